"""Responses that are classes: two of them, or each against the rest or against a reference."""

from dataclasses import replace

import numpy as np

from rpc_cli.arrays import Index, is_text
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.design import describe_levels, named_level
from rpc_cli.dataset.suspects import warn_of_suspect_values
from rpc_cli.dataset.traits import Column
from rpc_cli.errors import DataError, UsageError
from rpc_cli.messages import listing, quoted
from rpc_cli.runtime.observer import Observer

MAX_LEVELS = 100


def with_each_level(cohort: Cohort, observer: Observer) -> Cohort:
    """Replace a response of several levels by one for each level that is to be compared."""
    responses = [
        each for column in cohort.responses for each in _by_level(column, cohort, observer)
    ]
    return replace(cohort, responses=responses)


def _by_level(column: Column, cohort: Cohort, observer: Observer) -> list[Column]:
    trait = column.trait
    if trait.of_survival or not (is_text(column.values) or trait.given_as_levels):
        return [column]
    used = np.flatnonzero(cohort.complete(column))
    if trait.reference is not None:
        return _against_reference(column, used, observer)
    if len(column.levels(used)) <= 2:
        return [column]
    observer.note(
        f"The rest pools several levels of {trait.name}; to compare with one, give --reference"
    )
    return _each_level(column, used, observer) if trait.level is None else [column]


def _against_reference(column: Column, used: Index, observer: Observer) -> list[Column]:
    """Compare the named level, or else each, with the reference. See Cohort.by_comparison."""
    trait, in_use = column.trait, column.take(used)

    def found(level: str | None) -> str:
        return named_level(replace(in_use, trait=replace(trait, level=level)), observer).levels[0]

    reference = found(trait.reference)
    levels = column.levels_by_value(used) if trait.level is None else [found(trait.level)]
    levels = [level for level in levels if level != reference]
    if not 0 < len(levels) <= MAX_LEVELS:
        raise DataError(
            f"{quoted(trait.label)} has {len(levels):,} levels to compare with the reference "
            f"{quoted(reference)}, and 1 to {MAX_LEVELS} are needed",
            f"name another level, as in --response {quoted(f'{trait.name}=LEVEL')}",
        )
    warn_of_suspect_values(column, used, observer)
    observer.note(
        f"Response {trait.name}, {'each level' if trait.level is None else levels[0]} against "
        f"{reference}: {describe_levels(column, used)}"
    )
    if len(column.levels(used)) > 2:
        observer.note("The samples of the other levels count in n, and help to estimate variances")
    return [
        replace(column, trait=replace(trait, level=level, reference=reference, is_described=True))
        for level in levels
    ]


def _each_level(column: Column, used: Index, observer: Observer) -> list[Column]:
    trait, levels = column.trait, column.levels_by_value(used)
    if len(levels) > MAX_LEVELS:
        raise DataError(
            f"the response {quoted(trait.name)} has {len(levels):,} levels ({listing(levels)}), "
            f"and up to {MAX_LEVELS} can each be set against the rest",
            "name one to set against the rest, as in --response "
            f"{quoted(f'{trait.name}={levels[0]}')}",
        )
    warn_of_suspect_values(column, used, observer)
    observer.note(
        f"Response {trait.name}, each level against the rest: {describe_levels(column, used)}"
    )
    return [Column(replace(trait, level=x, is_described=True), column.values) for x in levels]


def with_two_classes(cohort: Cohort) -> Cohort:
    """Encode the one response as two classes. Of two numbers, the larger is the positive class."""
    (column,) = cohort.responses
    if column.trait.level is not None or is_text(column.values):
        return cohort
    levels = column.levels_by_value(cohort.used_samples())
    if len(levels) > 2:
        raise DataError(
            f"--family binomial needs two classes, but {quoted(column.trait.name)} has "
            f"{len(levels):,} values ({listing(levels)})",
            "name one to set against the rest, as in --response "
            f"{quoted(f'{column.trait.name}=LEVEL')}, or give --family multiclass or gaussian",
        )
    if len(levels) < 2:
        return cohort  # to be refused, as any constant response is
    return replace(
        cohort, responses=[Column(replace(column.trait, level=levels[-1]), column.values)]
    )


def with_every_class(cohort: Cohort, observer: Observer) -> Cohort:
    """Encode the one response as each of its classes against the rest, even if they are numbers."""
    (column,) = cohort.responses
    name, used = quoted(column.trait.name), cohort.used_samples()
    if column.trait.level is not None:
        raise UsageError(
            f"--family multiclass takes every level of {name}",
            f"give --response {name}, or --family binomial for that one level",
        )
    count = len(column.levels(used))
    if count < 2:
        return cohort  # to be refused, as any constant response is
    if count > max(2, len(used) / 2):
        raise DataError(
            f"{name} has {count:,} values in {len(used):,} samples, which are too many for classes",
            "for a measurement, drop --family",
        )
    return replace(cohort, responses=_each_level(column, used, observer))
