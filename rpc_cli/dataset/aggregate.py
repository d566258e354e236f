"""Sums and means over groups of samples, as in a pseudobulk of cells."""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from rpc_cli.arrays import (
    Array,
    Floats,
    Index,
    Mask,
    as_text,
    first_of_each,
    group_numbers,
    slices,
    strings,
    varies_within,
    without,
)
from rpc_cli.dataset.suspects import glance, warn_of_logarithms
from rpc_cli.dataset.traits import Column, variables_of
from rpc_cli.dataset.variables import EVERYTHING, Variables
from rpc_cli.errors import DataError
from rpc_cli.formats.grid import Spool
from rpc_cli.formats.sparse import Rows
from rpc_cli.formats.table import Annotation, Axis, Contents
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.values import GridValues, Values
from rpc_cli.messages import counted, listing, number_range, quoted
from rpc_cli.runtime.runtime import NARROWEST_WIDTH, Runtime

NO_GROUP = -1
TOTAL_COPIES = 4  # of the sums and counts: two in flight, a part of the total, and a temporary
BAND_FRACTION = 0.5  # of the spare memory; the rest is for the blocks
SIZE_LABEL = "n_samples"
SMALL_GROUP = 3  # samples on average, below which the means are about as sparse as they are

# The first two ignore missing values, and the last is missing if any value is.
Statistic = Literal["mean", "sum", "complete sum"]


def _finished(sums: Floats, present: Floats, sizes: Index, statistic: Statistic) -> Floats:
    """Make the statistic from the sums of the values that are present, and their number."""
    is_known = present == sizes if statistic == "complete sum" else present > 0
    divisor = np.maximum(present, 1) if statistic == "mean" else 1
    return np.where(is_known, sums / divisor, np.nan)


@dataclass(frozen=True, eq=False)
class SparseGroups(Values):
    """Small groups of sparse samples, which stay sparse, and are merged as they are read."""

    stored: Variables
    members: Rows  # groups × the stored samples
    samples: Index  # the groups that are in use
    statistic: Statistic

    order = "C"
    is_sparse = True

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        out[...] = self.entries(samples, variables).toarray()

    def entries(self, samples: Index, variables: Index) -> Rows:
        members = self.members[self.samples[samples]]
        rows = self.stored.values.entries(self.stored.samples[members.indices], variables)
        # The real part of each total is the sum, and its imaginary part counts missing values.
        rows.data = np.where(np.isnan(rows.data), 1j, rows.data)
        totals = Rows((members.data, np.arange(members.nnz), members.indptr)) @ rows
        sizes = np.repeat(np.diff(members.indptr), np.diff(totals.indptr))
        totals.data = _finished(totals.data.real, sizes - totals.data.imag, sizes, self.statistic)
        return totals

    def entry_counts(self, samples: Index) -> Index:
        counts = self.stored.values.entry_counts(self.stored.samples)
        return (self.members[self.samples[samples]] @ counts).astype(np.intp)


def merge(
    stored: Variables, groups: Index, statistic: Statistic, logged: Index, runtime: Runtime
) -> GridValues | SparseGroups:
    """Return what `aggregate` does, but keep sparse values sparse if few samples are merged."""
    count = int(groups.max()) + 1
    if stored.is_sparse and count > stored.n / SMALL_GROUP:
        if len(logged):
            stored.subset(logged).sample_totals(runtime)  # which refuses a negative value
        return SparseGroups(stored, _members(groups, count), np.arange(count), statistic)
    return aggregate(stored, groups, statistic, logged, runtime)


def aggregate(
    stored: Variables, groups: Index, statistic: Statistic, logged: Index, runtime: Runtime
) -> GridValues:
    """Return each group's statistic, which must not hide a negative value that is `logged`.

    `groups` is groupings × samples, so that one pass serves several ways to group. Its numbers run
    on from one grouping to the next. `stored` must hold every variable of its matrix.
    """
    count = int(groups.max()) + 1
    spool = Spool(count, np.float64, runtime, len(stored))
    sizes = np.bincount(groups[groups != NO_GROUP])[:, None]
    for sums, present in _totals(stored, groups, np.isin(stored.index, logged), runtime):
        sums[np.isnan(sums)] = np.inf  # from opposite infinities, which must not pass for missing
        spool.extend([_finished(sums, present, sizes, statistic).T])
    return GridValues(
        spool, samples_are_lines=False, samples=np.arange(count), variables=stored.index
    )


def _totals(
    stored: Variables, groups: Index, is_logged: Mask, runtime: Runtime
) -> Iterator[Floats]:
    """Yield the sums and counts, 2 × groups × variables, for successive ranges of variables."""
    count = int(groups.max()) + 1
    label, variable_bytes = "Merging samples", TOTAL_COPIES * 2 * 8 * count
    if stored.goes_by_blocks:
        room = BAND_FRACTION * runtime.memory.spare() / runtime.threads
        for span in slices(len(stored), max(NARROWEST_WIDTH, int(room / variable_bytes))):
            band = stored.subset(stored.index[span])
            plan = band.block_plan(runtime, label.lower(), worker_bytes=variable_bytes * len(band))
            step = partial(_part_totals, band, groups, count, is_logged[span], EVERYTHING)
            yield runtime.map_reduce(label, step, operator.iadd, plan)
        return
    plan = stored.chunk_plan(runtime, label.lower(), variable_bytes=variable_bytes)
    step = partial(_part_totals, stored, groups, count, is_logged, samples=EVERYTHING)
    with runtime.observer.stage(label, len(plan.spans)) as advance:
        for totals in runtime.map(step, plan.spans, plan.workers):
            yield totals
            advance(1)


def _part_totals(
    stored: Variables, groups: Index, count: int, is_logged: Mask, variables: slice, samples: slice
) -> Floats:
    members = _members(groups[:, samples], count)
    totals = stored.block(samples, variables).group_totals(members, is_logged[variables])
    totals[1] = members.sum(axis=1)[:, None] - totals[1]
    return totals


def _members(groups: Index, count: int) -> Rows:
    """Return the indicator matrix of groups × samples."""
    is_member = groups != NO_GROUP
    places = groups[is_member], np.nonzero(is_member)[1]
    return Rows((np.ones(len(places[0])), places), (count, groups.shape[1]))


def summed(matrix: Matrix, by: Sequence[Column], runtime: Runtime) -> tuple[Contents, GridValues]:
    """Sum the samples in each combination of these columns, for `convert --sum-by`."""
    samples = np.flatnonzero(np.all([column.present for column in by], axis=0))
    labels = " or ".join(column.trait.name for column in by)
    if not len(samples):
        raise DataError(f"every sample lacks a value of {labels}", "check --sum-by")
    runtime.observer.leave_out(
        len(matrix.samples) - len(samples), "sample", f"no value of {labels}"
    )
    by = [column.take(samples) for column in by]
    measured = without(np.arange(len(matrix.variables)), variables_of(by))
    matrix = matrix.take_samples(samples).take_variables(measured)
    groups = group_numbers(*(column.values for column in by))
    sums = _axis_of_sums(matrix.samples, by, groups)
    stored = Variables.of(matrix, runtime)
    warn_of_logarithms(matrix.origins, glance(stored), "--sum-by", runtime.observer)
    sizes = np.bincount(groups)
    runtime.observer.note(
        f"Summed {counted(len(samples), 'sample')} by {listing(x.trait.name for x in by)}: "
        f"{number_range(sizes.min(), sizes.max())} in each sum"
    )
    values = aggregate(stored, groups[None], "sum", measured[:0], runtime)
    return Contents(sums, matrix.variables, np.float64), values


def _axis_of_sums(samples: Axis, by: Sequence[Column], groups: Index) -> Axis:
    """Name each sum by its values, and keep the annotations that are constant within every sum."""
    firsts = first_of_each(groups)
    cells = [as_text(column.values[firsts]).tolist() for column in by]
    names = ["_".join(values) for values in zip(*cells, strict=True)]
    ((commonest, count),) = Counter(names).most_common(1)
    if count > 1:
        raise DataError(
            f"{count} sums would be named {quoted(commonest)}", "give --sum-by in another order"
        )
    annotations = {}
    for label, annotation in samples.annotations.items():
        with suppress(DataError):  # a column that cannot be read is an error only if asked for
            if not varies_within(annotation.load(), groups).any():
                annotations[label] = annotation.take(firsts)
    for column, texts in zip(by, cells, strict=True):
        annotations.setdefault(column.trait.name, Annotation(strings(texts).copy, str, True))
    annotations[SIZE_LABEL] = Annotation(np.bincount(groups).copy, str)
    return Axis(strings(names), annotations=annotations)
