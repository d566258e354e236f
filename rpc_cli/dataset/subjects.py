"""Repeated samples of a subject: merging them, and adjusting for them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import (
    Index,
    as_text,
    distinct_count,
    first_of_each,
    group_numbers,
    is_text,
    strings,
    unique,
    varies_within,
    without,
)
from rpc_cli.dataset.cohort import MIN_SAMPLES, Cohort, naming_cells
from rpc_cli.dataset.design import Indicator, covariate_terms, named_level, response_values
from rpc_cli.dataset.traits import MAX_NUMBERED_LEVELS, Column, Trait, variables_of
from rpc_cli.dataset.transforms import Transform
from rpc_cli.errors import DataError
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted, number_range, quoted
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

if TYPE_CHECKING:
    from rpc_cli.dataset.aggregate import Statistic

GROUPINGS_PER_PASS = 16
FEW_SUBJECTS = 5  # under this, a standard error over subjects is itself very uncertain


def describe_subjects(subject: Column, samples: Index) -> str:
    sizes = np.bincount(group_numbers(subject.values[samples]), minlength=1)
    return (
        f"{counted(len(samples), 'sample')} of {counted(int(np.count_nonzero(sizes)), 'subject')} "
        f"({subject.trait.name}; {number_range(sizes.min(), sizes.max())} each)"
    )


def note_held_out_subjects(cohort: Cohort, samples: Index, observer: Observer) -> None:
    """Say that a model holds out whole subjects, and warn if they are few."""
    if cohort.subject is None:
        return
    observer.note(f"Held out whole subjects, from {describe_subjects(cohort.subject, samples)}")
    count = int(cohort.subjects(samples).max()) + 1
    if 1 < count < FEW_SUBJECTS:
        observer.warn(
            f"with only {count} subjects, the held-out error and its standard error say little "
            "about new subjects"
        )


@dataclass(frozen=True, eq=False)
class _Grouping:
    """The samples that some responses use, and which of them are merged."""

    samples: Index
    groups: Index
    places: list[int]  # of those responses

    @property
    def count(self) -> int:
        return int(self.groups.max(initial=-1)) + 1

    @property
    def merges(self) -> bool:
        return self.count < len(self.samples)


def independent_cohorts(stored: Cohort, runtime: Runtime) -> Iterator[tuple[list[int], Cohort]]:
    """Yield cohorts that are ready to be prepared, each with the places of its responses."""
    for places, cohort in _by_grouping(stored, runtime):
        for alike, part in cohort.by_preparation():
            yield [places[number] for number in alike], part


def _by_grouping(stored: Cohort, runtime: Runtime) -> Iterator[tuple[list[int], Cohort]]:
    """Yield cohorts whose samples are independent, each with the places of its responses.

    Samples that share a subject and a response value are merged, unless the response is a
    measurement in the matrix that varies within subjects. If a subject still has several samples,
    the subject becomes a covariate.
    """
    if stored.subject is None:
        yield list(range(len(stored.responses))), stored
        return
    waiting: list[_Grouping] = []
    for grouping in _groupings(stored, runtime.observer):
        if not grouping.merges:
            cohort = stored.with_responses(grouping.places)
            yield grouping.places, _adjusted(cohort, grouping.samples, runtime.observer)
            continue
        waiting.append(grouping)
        is_large = sum(each.count for each in waiting) > len(stored.sample_axis) // 2
        if is_large or len(waiting) == GROUPINGS_PER_PASS:
            yield from _merged_cohorts(stored, waiting, runtime)
            waiting = []
    if waiting:
        yield from _merged_cohorts(stored, waiting, runtime)


def _groupings(cohort: Cohort, observer: Observer) -> Iterator[_Grouping]:
    """Yield each distinct grouping. They are not kept, since there may be a million cells."""
    from hashlib import sha256  # which loads OpenSSL

    if not cohort.responses:
        samples = cohort.used_samples()
        yield _Grouping(samples, np.arange(len(samples)), [])
    alike = defaultdict(list)
    for place, response in enumerate(cohort.responses):
        digest = sha256(np.concatenate(_groups_for(cohort, response, observer)).data).digest()
        alike[digest].append(place)
    for places in alike.values():
        yield _Grouping(*_groups_for(cohort, cohort.responses[places[0]], observer), places)


def _groups_for(cohort: Cohort, response: Column, observer: Observer) -> tuple[Index, Index]:
    """Return the samples that have this response, and the merged sample that each belongs to."""
    samples = np.flatnonzero(cohort.complete(response))
    subjects = cohort.subjects(samples)
    if cohort.event is not None:
        for column in (response, cohort.event):
            _require_constant(cohort, column, samples, subjects)
    values = response_values(response, samples, observer)
    if not varies_within(values, subjects).any():
        return samples, subjects
    if response.trait.is_measured_variable:  # equal counts of a gene do not make a visit
        return samples, np.arange(len(samples))
    visits = _visits(cohort, samples, subjects)
    if varies_within(values, visits).any():
        return samples, group_numbers(subjects, values)
    return samples, visits


def _visits(cohort: Cohort, samples: Index, subjects: Index) -> Index:
    """Number each subject's visits, as far as the covariates that have levels tell them apart.

    Where those decide the response, as in a trial, merging the visits of an untreated subject
    would leave nothing to tell the treatment from the passing of time.
    """
    levels = [
        column.values[samples]
        for column in cohort.covariates
        if column.trait.given_as_levels
        or is_text(column.values)
        or len(unique(column.values[samples])) <= MAX_NUMBERED_LEVELS
    ]
    return group_numbers(subjects, *levels)


def _require_constant(cohort: Cohort, column: Column, samples: Index, subjects: Index) -> None:
    assert cohort.subject
    differing = samples[varies_within(column.values[samples], subjects)]
    if len(differing):
        raise DataError(
            f"{quoted(column.trait.name)} differs among the samples of the subject "
            f"{quoted(cohort.subject.levels(differing[:1])[0])}, but a subject has one survival "
            "time and one event",
            "correct it, or keep one sample of each subject with --where or --keep",
        )


def _merged_cohorts(
    stored: Cohort, groupings: list[_Grouping], runtime: Runtime
) -> Iterator[tuple[list[int], Cohort]]:
    """Merge the samples in each of several ways, in one pass."""
    from rpc_cli.dataset.aggregate import NO_GROUP, merge  # which imports scipy

    used = reduce(np.union1d, [grouping.samples for grouping in groupings])
    starts = np.cumsum([0, *(grouping.count for grouping in groupings)])
    groups = np.full((len(groupings), len(used)), NO_GROUP)
    for row, grouping, start in zip(groups, groupings, starts, strict=False):
        row[np.searchsorted(used, grouping.samples)] = start + grouping.groups
    with naming_cells(stored):
        variables = replace(stored.variables, samples=used)
        totals = merge(variables, groups, _statistic(stored), stored.logged_variables, runtime)
    for grouping, start in zip(groupings, starts, strict=False):
        merged = np.arange(grouping.count)
        values = replace(totals, samples=start + merged)
        cohort = _merged_traits(stored, grouping, runtime.observer)
        cohort = replace(cohort, variables=replace(stored.variables, values=values, samples=merged))
        yield grouping.places, _adjusted(cohort, merged, runtime.observer)


def _statistic(cohort: Cohort) -> "Statistic":
    """Return what stands for merged samples. Under tmm, the number of counts matters."""
    return "complete sum" if cohort.preprocessing.transform == "tmm" else "mean"


def _merged_traits(stored: Cohort, grouping: _Grouping, observer: Observer) -> Cohort:
    assert stored.subject
    samples, responses = grouping.samples, [stored.responses[i] for i in grouping.places]
    stored.note_incomplete(samples, responses, observer)
    firsts = samples[first_of_each(grouping.groups)]
    is_summed = _statistic(stored) != "mean"

    def merged_like_variables(column: Column) -> Column:
        """Turn the means of a gene into sums, if the other genes are summed."""
        if not (is_summed and column.trait.is_measured_variable):
            return column
        return replace(column, values=column.values * np.bincount(grouping.groups))

    subject = stored.subject.take(firsts)
    responses = [merged_like_variables(column.take(firsts)) for column in responses]
    names, how = as_text(subject.values), "one for each subject"
    if len(subject.levels()) < len(firsts):
        responses = [_against_the_rest(column, observer) for column in responses]
        names = names + "_" + as_text(responses[0].values)
        how = f"one for each subject and value of {responses[0].trait.name}"
        if distinct_count(names) < len(names):
            how += " and of the covariates"
    merged = (
        f"Merged {describe_subjects(stored.subject, samples)} into {len(firsts):,} "
        f"{'sums' if is_summed else 'means'}, {how}"
    )
    if len(firsts) < MIN_SAMPLES:
        raise DataError(
            f"--subject leaves {len(firsts)} independent samples, and screening needs "
            f"{MIN_SAMPLES}: it m{merged[1:]}",
            "use more subjects, or drop --subject for a result that describes only these",
        )
    observer.note(merged)
    covariates = [x for column in stored.covariates for x in _averaged(column, grouping, observer)]
    fractions = without(variables_of(stored.covariates), variables_of(covariates))
    return replace(
        stored,
        sample_axis=Axis(names),
        unmerged=replace(stored.variables, samples=samples),
        other_labels=(*stored.other_labels, *fractions.tolist()),
        responses=responses,
        covariates=list(map(merged_like_variables, covariates)),
        event=stored.event and stored.event.take(firsts),
        subject=subject,
    )


def _against_the_rest(response: Column, observer: Observer) -> Column:
    """Give one name to the levels that name=level has merged."""
    trait = response.trait
    if trait.level is None or trait.reference is not None or len(response.levels()) <= 2:
        return response
    (level,) = named_level(response, observer).levels
    cells = as_text(response.values)
    return Column(response.trait, np.where(cells == level, cells, strings([f"not {level}"])))


def _averaged(covariate: Column, grouping: _Grouping, observer: Observer) -> list[Column]:
    """Average a covariate's columns, so that a level becomes a fraction of the merged samples."""
    samples, groups = grouping.samples, grouping.groups
    if not varies_within(covariate.values[samples], groups).any():
        return [covariate.take(samples[first_of_each(groups)])]
    return [
        Column(
            Trait(term.label) if isinstance(term, Indicator) else covariate.trait,
            np.bincount(groups, term.values(covariate, samples)) / np.bincount(groups),
        )
        for term in covariate_terms(covariate, samples, Transform(), observer)
    ]


def _adjusted(cohort: Cohort, samples: Index, observer: Observer) -> Cohort:
    """Make the subject a covariate, if any has several of these samples."""
    subject, subjects = cohort.subject, cohort.subjects(samples)
    assert subject
    count, described = int(subjects.max(initial=-1)) + 1, describe_subjects(subject, samples)
    if count == len(samples):
        if not cohort.unmerged:
            observer.note(f"Nothing to merge or adjust for, in {described}")
        return cohort
    observer.note(f"Adjusted for the subject, in {described}")
    if count == 1:
        observer.warn("all the samples are of one subject, so the result holds for that one alone")
    elif count == 2:
        observer.warn("with only two subjects, the result says little about other subjects")
    for response in cohort.responses:
        is_varying = varies_within(response_values(response, samples, observer), subjects)
        informative = len(unique(subjects[is_varying]))
        if informative < count / 2:
            observer.warn(
                f"{quoted(response.trait.label)} varies within only {informative:,} of the "
                f"{count:,} subjects, and only those inform the result; to compare subjects with "
                "each other, keep one kind of sample with --where"
            )
    # It comes first, so that a covariate which it explains is the one that is left out.
    others = [x for x in cohort.covariates if x.trait.label != subject.trait.label]
    return replace(cohort, covariates=[subject, *others])
