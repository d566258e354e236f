"""Choosing samples by the conditions of --where."""

import operator
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from rpc_cli.arrays import EXACT_INTEGERS, Floats, Index, Mask, is_text
from rpc_cli.dataset.design import named_level
from rpc_cli.dataset.traits import (
    MAX_NUMBERED_LEVELS,
    Column,
    Trait,
    annotation_column,
    plain_level,
)
from rpc_cli.errors import DataError
from rpc_cli.formats.notation import Notation, StrayWordError
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.options.data import Condition
from rpc_cli.runtime.observer import Observer

COMPARISONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def as_compared(condition: Condition, trait: Trait, notation: Notation) -> Trait:
    """Read a trait as text if it has levels such as 10%, or an id that a float would round."""
    is_text_only = condition.value.isdecimal() and float(condition.value) >= EXACT_INTEGERS
    if trait.annotation and condition.operator in ("=", "!="):
        try:
            annotation_column(trait, trait.annotation, notation)
        except StrayWordError:
            is_text_only = True
    return replace(trait, categorical=True) if is_text_only else trait


def meeting_conditions(
    conditions: Sequence[Condition], columns: Sequence[Column], observer: Observer
) -> Index:
    """Return the samples that meet every condition. Several = on one column mean any of them."""
    alternatives = defaultdict(list)
    for condition, column in zip(conditions, columns, strict=True):
        of_column = column.trait.name, column.trait.variable
        alternatives[of_column if condition.operator == "=" else condition].append(
            (condition, column)
        )
    kept = np.ones(len(columns[0].values), bool)
    for either in alternatives.values():
        meets = np.any([_meets(*pair, observer) for pair in either], axis=0)
        text = " or ".join(quoted(condition) for condition, _ in either)
        if not (kept & meets).any():
            _, column = either[0]
            raise DataError(
                f"--where {text} keeps none of the {counted(int(kept.sum()), 'sample')} left, in "
                f"which {quoted(column.trait.name)} is {_range_of(column, np.flatnonzero(kept))}",
                "change a condition",
            )
        observer.leave_out(int((kept & ~meets).sum()), "sample", f"failing --where {text}")
        kept &= meets
    return np.flatnonzero(kept)


def _meets(condition: Condition, column: Column, observer: Observer) -> Mask:
    """Return which samples meet a condition. A missing value never does."""
    compare = COMPARISONS[condition.operator]
    if is_text(column.values) and condition.operator in ("=", "!="):
        named = Column(replace(column.trait, level=condition.value), column.values)
        (level,) = named_level(named, observer).levels
        return compare(column.values, level) & column.present
    values = _as_numbers(condition, column)
    if column.trait.categorical and is_text(column.values):  # see as_compared
        exact = (Decimal(cell or 0) for cell in column.values.tolist())
        return np.array([compare(x, Decimal(condition.value)) for x in exact]) & column.present
    bound = _bound(
        condition._replace(value=condition.value.removesuffix(column.unit).strip()), values
    )
    if condition.operator in ("=", "!=") and bound not in values:
        levels = column.levels_by_value(np.arange(len(values)))
        if len(levels) <= MAX_NUMBERED_LEVELS:
            raise DataError(
                f"{quoted(column.trait.name)} has no level {quoted(condition.value)}",
                f"choose from {listing(levels, MAX_NUMBERED_LEVELS)}",
            )
    return compare(values, bound) & column.present


def _as_numbers(condition: Condition, column: Column) -> Floats:
    if not is_text(column.values):
        return column.values
    values, words = Notation().numbers(column.values.tolist())
    if words:
        raise DataError(
            f"--where {quoted(condition)} compares numbers, but {quoted(column.trait.name)} has "
            f"levels ({listing(column.levels(), 12)})",
            "give a condition with = for each level that is wanted",
        )
    return values


def _bound(condition: Condition, values: Floats) -> float:
    """Read a condition's number, rounded as the values were: 0.1 is another number in float32."""
    (bound,), _ = Notation().numbers([plain_level(condition.value)])
    if np.isnan(bound):
        raise DataError(
            f"--where {quoted(condition)} compares numbers, and {quoted(condition.value)} is not "
            "one",
            "give a number with a decimal point; missing values fail every condition",
        )
    with np.errstate(over="ignore"):
        narrow = np.float32(bound)
        are_narrow = np.array_equal(values.astype(np.float32), values, equal_nan=True)
    return float(narrow if are_narrow and float(str(narrow)) == bound else bound)


def _range_of(column: Column, samples: Index) -> str:
    levels = column.levels_by_value(samples)
    if is_text(column.values) or len(levels) <= 2:
        return listing(levels, 12) or "missing"
    return f"from {levels[0]} to {levels[-1]}"
