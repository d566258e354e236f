"""The Gram matrix X'X of sparse variables, without multiplying most of their zeros.

Detection is very uneven, so the variables are ordered from the commonest. Each tile of them meets
every variable that is no commoner: by BLAS if that is common too, and otherwise entry by entry.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, slices
from rpc_cli.dataset.sparse_blocks import SparseBlock
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.dataset.variables import ENTRY_BYTES, SPARSE_BLOCK, Variables
from rpc_cli.formats.sparse import Rows
from rpc_cli.ridge.tiles import TILE, add_products, aligned_zeros
from rpc_cli.runtime.runtime import Runtime
from rpc_cli.runtime.threads import buffer, for_each

COMMON = 0.3  # the fraction of non-zero values above which BLAS is faster
BLOCK_SAMPLES = 1000  # a tile of these stays in a core's own cache
STRIP = 4 * TILE  # variables in one task
BLOCKS_AT_ONCE = 8  # share one visit to the sums, which are far larger than any cache
PROBED_SAMPLES = 1000
COLUMN_BYTES = 12  # for an entry that waits


def sparse_gram(variables: Variables, runtime: Runtime) -> Floats:
    """Return X'X, for usable variables that are imputed and standardised."""
    p, entries = len(variables), variables.entries_per_sample()
    tiling = Tiling.of(variables, runtime)
    # The sums are half a matrix. On threads there is one, whatever their number.
    runtime.memory.require(4 * p * (p + STRIP), "the Gram matrix")
    total = TiledSum(tiling, [])
    if not runtime.cluster:
        total.allocate()  # now, so that the plan allows for it
    waiting_bytes = COLUMN_BYTES * entries + 8 * tiling.common
    item_bytes = ENTRY_BYTES * entries + (BLOCKS_AT_ONCE + 2) * waiting_bytes
    plan = runtime.plan("the Gram matrix", variables.n, BLOCK_SAMPLES, item_bytes, 32 * STRIP * p)
    step = partial(_block_sum, variables, tiling)
    total = runtime.map_reduce("Gram matrix", step, TiledSum.add, plan, total)
    runtime.memory.require(8 * p * p, "the Gram matrix")
    return total.into_matrix(variables.stats, runtime)


@dataclass(frozen=True, eq=False)
class Tiling:
    order: Index  # of the variables, from the commonest
    places: Array  # of each variable in that order
    common: int  # how many of them go to BLAS, in whole strips
    threads: int

    @classmethod
    def of(cls, variables: Variables, runtime: Runtime) -> "Tiling":
        """Order the variables by evenly spaced samples. A poor order costs only time."""
        probed = variables.samples[:: math.ceil(variables.n / PROBED_SAMPLES)]
        counts = np.zeros(len(variables), np.intp)
        for span in slices(len(probed), max(1, SPARSE_BLOCK // variables.entries_per_sample())):
            rows = variables.values.entries(probed[span], variables.index)
            counts += np.bincount(rows.indices, minlength=len(variables))
        order = np.argsort(-counts, kind="stable")
        common = min(len(counts), STRIP * round(np.sum(counts > COMMON * len(probed)) / STRIP))
        threads = 1 if runtime.cluster else runtime.threads
        return cls(order, np.argsort(order).astype(np.int32), common, threads)

    @property
    def strips(self) -> list[slice]:
        return list(slices(len(self.order), STRIP))


@dataclass(frozen=True, eq=False)
class Columns:
    """A block of samples, ready for the kernel."""

    compressed: tuple[Array, Array, Floats]
    common: Floats  # the common variables, dense
    totals: Floats  # of each variable


def _block_sum(variables: Variables, tiling: Tiling, span: slice) -> "TiledSum":
    block = variables.block(span)
    assert isinstance(block, SparseBlock)
    rows, _ = block.imputed(variables.stats)
    totals = rows.T @ np.ones(rows.shape[0])
    columns = Rows(
        (rows.data, tiling.places.take(rows.indices), rows.indptr), shape=rows.shape
    ).tocsc()
    compressed = (
        columns.indptr.astype(np.int32, copy=False),
        columns.indices.astype(np.int32, copy=False),
        columns.data,
    )
    return TiledSum(tiling, [Columns(compressed, _first_columns(columns, tiling.common), totals)])


def _first_columns(columns: Any, count: int) -> Floats:
    """Make the first columns dense, without the copy that slicing would make."""
    stop = columns.indptr[count]
    arrays = columns.data[:stop], columns.indices[:stop], columns.indptr[: count + 1]
    return Rows(arrays, shape=(count, columns.shape[0])).toarray().T


@dataclass(eq=False)
class TiledSum:
    """A sum of the products of blocks. They wait, and then all threads add them, a strip each."""

    tiling: Tiling
    waiting: list[Columns]
    strips: list[Floats] = field(default_factory=list)  # tiles × rows from the diagonal down × TILE
    totals: Floats | float = 0.0

    def allocate(self) -> None:
        if not self.strips:
            p = len(self.tiling.order)
            self.strips = [
                aligned_zeros(STRIP // TILE, p - span.start, TILE) for span in self.tiling.strips
            ]

    def add(self, other: "TiledSum") -> "TiledSum":
        self.waiting += other.waiting
        if other.strips:  # from another worker of a cluster
            self.allocate()
            for ours, theirs in zip(self.strips, other.strips, strict=True):
                ours += theirs
            self.totals = self.totals + other.totals
        if len(self.waiting) >= BLOCKS_AT_ONCE:
            self._add_waiting(self.tiling.threads)
        return self

    def _add_waiting(self, threads: int) -> None:
        self.allocate()
        for_each(self._add_to_strip, self.tiling.strips, threads)
        self.totals = self.totals + sum(block.totals for block in self.waiting)
        self.waiting = []

    def _add_to_strip(self, span: slice) -> None:
        strip = self.strips[span.start // STRIP]
        common_rows = max(self.tiling.common - span.start, 0)
        products = np.zeros((common_rows, STRIP))
        if common_rows:
            for block in self.waiting:
                products[:, : span.stop - span.start] += (
                    block.common[:, span.start :].T @ block.common[:, span]
                )
        tile = aligned_zeros(max((len(block.common) for block in self.waiting), default=0), TILE)
        for sums, columns in zip(strip, slices(span.stop - span.start, TILE), strict=False):
            sums[:common_rows] += products[:, columns.start : columns.start + TILE]
            for block in self.waiting:
                add_products(
                    sums[common_rows:], tile, *block.compressed, span.start + columns.start
                )

    def into_matrix(self, stats: ColumnStats, runtime: Runtime) -> Floats:
        """Centre and scale the sums, and put them in the order of the variables."""
        self._add_waiting(runtime.threads)
        order, totals, scale = self.tiling.order, np.asarray(self.totals), 1 / stats.sd
        means = totals / stats.n
        places, matrix = self.tiling.places, np.empty((len(order), len(order)))

        def write_rows(span: slice) -> None:
            number, ours = span.start // STRIP, order[span]
            rows = buffer("rows", (len(ours), len(self.strips) * STRIP // TILE, TILE))
            for i, strip in enumerate(self.strips[:number]):
                tiles = slice(i * len(strip), (i + 1) * len(strip))
                rows[:, tiles] = strip[:, span.start - i * STRIP :][:, : len(ours)].swapaxes(0, 1)
            rows = rows.reshape(len(ours), -1)
            for sums, within in zip(self.strips[number], slices(len(ours), TILE), strict=False):
                rows[within, span.start : len(order)] = sums.T[: within.stop - within.start]
            for variable, row in zip(ours, rows, strict=True):  # each stays in the cache
                centred = row.take(places) - totals[variable] * means
                np.multiply(centred, scale[variable] * scale, out=matrix[variable])

        for_each(write_rows, self.tiling.strips, runtime.threads)
        self.strips = []
        return matrix
