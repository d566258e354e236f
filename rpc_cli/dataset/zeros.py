"""Values that stand for zero, zeros that stand for nothing, and rows that count no gene."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Order, Strings
from rpc_cli.dataset.suspects import LARGEST_GENOTYPE, glance
from rpc_cli.dataset.traits import Column
from rpc_cli.dataset.variables import Variables
from rpc_cli.formats.notation import StrayWordError
from rpc_cli.matrix.values import Values
from rpc_cli.messages import counted, listing
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

if TYPE_CHECKING:
    from rpc_cli.formats.sparse import Rows

LARGE_COUNT = 100  # no logarithm is as large
MANY_BLANKS = 0.1
NEAR_ZERO = 0.25  # of the median; logarithms of intensities never come so low
SEARCHED_AT_ONCE = 1 << 15  # values
MIN_VARIABLES = 50  # among fewer, a sample may be all zeros by chance
_OF_STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
_OF_HTSEQ = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"]
# Early versions of HTSeq wrote no underscores, and R puts an X before them.
SUMMARY_ROWS = {*_OF_STAR, *(start + name for name in _OF_HTSEQ for start in ("", "__", "X__"))}


def summary_rows(names: Strings) -> Index:
    """Return the rows in which STAR and HTSeq count the reads that belong to no gene."""
    is_marked = np.strings.startswith(names, "N_") | (np.strings.find(names, "__", 0, 3) >= 0)
    is_marked[-len(_OF_HTSEQ) :] = True
    return np.array([x for x in np.flatnonzero(is_marked) if names[x] in SUMMARY_ROWS], np.intp)


@dataclass(frozen=True, eq=False)
class AsZero(Values):
    """Values whose blanks are read as 0, or whose values between −1 and 0 are."""

    stored: Values
    of_blanks: bool

    @property
    def order(self) -> Order:
        return self.stored.order

    @property
    def is_sparse(self) -> bool:
        return self.stored.is_sparse

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        self.stored.read(samples, variables, out)
        self._apply(out)

    def entries(self, samples: Index, variables: Index) -> "Rows":
        rows = self.stored.entries(samples, variables)
        self._apply(rows.data)
        return rows

    def entry_counts(self, samples: Index) -> Index:
        return self.stored.entry_counts(samples)

    def column(self, column: Column) -> Column:
        """Read a trait likewise if it is a measurement in the matrix. A label stays as it is."""
        if not column.trait.is_measured_variable:
            return column
        return replace(column, values=self._apply(column.values.copy()))

    def _apply(self, values: Array) -> Array:
        values[np.isnan(values) if self.of_blanks else (values < 0) & (values > -1)] = 0
        return values


def has_corrected_counts(logged: Variables, runtime: Runtime) -> bool:
    """Find counts between −1 and 0, which batch correction on the scale of log(x + 1) leaves."""
    if not len(logged) or not logged.n or not (np.nan_to_num(glance(logged), posinf=0) % 1).any():
        return False
    plan = logged.block_plan(runtime) if logged.goes_by_blocks else logged.chunk_plan(runtime)
    ends = runtime.map_reduce("Range", partial(_range, logged), operator.iadd, plan)
    lowest, highest = np.fmin.reduce(ends), np.fmax.reduce(ends)
    if not (-1 < lowest < 0 and highest > LARGE_COUNT):
        return False
    runtime.observer.warn(
        f"some counts lie between −1 and 0 (down to {lowest:.2g}), as batch correction leaves "
        "them, and are taken as 0"
    )
    return True


def _range(variables: Variables, span: slice) -> list[Floats]:
    block = variables.block(span) if variables.goes_by_blocks else variables.block(variables=span)
    extremes = block.extremes()
    return [np.fmin.reduce(extremes.lowest), np.fmax.reduce(extremes.highest)]


def warn_of_blanks(seen: Floats, observer: Observer) -> None:
    """Warn if a glance has many blanks, where its other values come near 0 but never reach it."""
    present = np.sort(seen[~np.isnan(seen)])
    if not len(present) or len(present) > (1 - MANY_BLANKS) * seen.size:
        return
    if 0 < present[0] < NEAR_ZERO * present[len(present) // 2]:
        observer.warn(
            f"about {1 - len(present) / seen.size:.0%} of the values are missing, and none is 0, "
            "so a blank may mean zero, as in Expression Atlas; if it does, give --missing zero"
        )


def warn_of_empty_samples(raw: Variables, seen: Floats, names: Strings, observer: Observer) -> None:
    """Warn of samples that are all zeros, unless the glance shows genotypes, where some may be."""
    is_few = np.isin(seen[~np.isnan(seen)], np.arange(LARGEST_GENOTYPE + 1)).all()
    if len(raw) < MIN_VARIABLES or is_few:
        return
    empty, rest = raw.samples, raw.index
    if raw.values.is_sparse:
        empty, rest = empty[raw.values.entry_counts(empty) == 0], rest[:0]
    try:
        while len(empty) and len(rest):  # the first few variables rule out nearly all
            first, rest = np.split(rest, [1 + SEARCHED_AT_ONCE // len(empty)])
            empty = empty[~raw.raw_columns(empty, first).any(axis=1)]
    except StrayWordError:  # which the first pass reports
        return
    if len(empty):
        observer.warn(
            f"the values are all 0 in {counted(len(empty), 'sample')} ({listing(names[empty])}); "
            "if nothing was measured there, list such samples in a file and give it as --remove"
        )
