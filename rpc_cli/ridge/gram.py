"""Pass 1: the Gram matrix of the standardised variables, on whichever side is smaller."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rpc_cli.arrays import Array, Floats, order_of, slices
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.dataset.variables import Variables
from rpc_cli.options.data import Precision
from rpc_cli.ridge.linalg import EIGH_COPIES, band_bytes
from rpc_cli.runtime.memory import kernel_bytes
from rpc_cli.runtime.runtime import Runtime
from rpc_cli.runtime.threads import buffer

LABEL = "Gram matrix"
TILE_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Gram:
    matrix: Floats  # XX'; or X'X, where fewer variables than samples are usable
    variables: Variables  # with their statistics; X is the usable ones

    @property
    def is_wide(self) -> bool:
        return len(self.matrix) == self.variables.n


def gram_bytes(n: int, p: int) -> int:
    """Return the memory of the Gram matrix, and of half as much again: its sums, or a factor."""
    order = min(n, p)
    return 12 * order**2 + band_bytes(order)


def spectrum_bytes(n: int, p: int) -> int:
    """Return the memory of the Gram matrix, and of its eigendecomposition."""
    return (1 + EIGH_COPIES) * 8 * min(n, p) ** 2


def compute_gram(variables: Variables, runtime: Runtime, precision: Precision = "double") -> Gram:
    """Compute the Gram matrix. Single precision makes products in float32, and sums in float64."""
    # Unusable variables may tip the balance, so the statistics come first when it is close.
    if len(variables) < 2 * variables.n or variables.is_sparse:
        stats = variables.compute_stats(runtime)
        if not _has_enough_for_wide(variables, stats):
            return _tall_gram(variables, stats, precision, runtime)
    variables = variables.ready_for_chunks(runtime)
    matrix, stats = _sum_over_chunks(variables, precision, runtime)
    if not _has_enough_for_wide(variables, stats):
        del matrix
        return _tall_gram(variables, stats, precision, runtime)
    return Gram(matrix, replace(variables, known_stats=stats))


def _has_enough_for_wide(variables: Variables, stats: ColumnStats) -> bool:
    return bool(stats.usable(variables.missing).sum() >= variables.n)


def _sum_over_chunks(
    variables: Variables, precision: Precision, runtime: Runtime
) -> tuple[Floats, ColumnStats]:
    """Return XX', and the statistics that the same pass computes."""
    worker_bytes = ProductSum.worker_bytes(variables.n)
    rounded_bytes = 4 * variables.n if precision == "single" else 0
    plan = variables.chunk_plan(
        runtime, "the Gram matrix", variable_bytes=rounded_bytes, worker_bytes=worker_bytes
    )
    total = runtime.map_reduce(
        LABEL, partial(_chunk_product, variables, precision), ProductSum.add, plan
    )
    stats = ColumnStats.side_by_side(total.chunk_stats)
    total.chunk_stats.clear()
    return total.into_matrix(variables.n), stats


def _tall_gram(
    variables: Variables, stats: ColumnStats, precision: Precision, runtime: Runtime
) -> Gram:
    variables = replace(variables, known_stats=stats)
    usable = variables.where(variables.usable)
    p = len(usable)
    if not p:
        return Gram(np.empty((0, 0)), variables)
    if usable.is_sparse:
        runtime.memory.require(kernel_bytes("rpc_cli.ridge.tiles"), "the sparse kernel")
        from rpc_cli.ridge.sparse_gram import sparse_gram

        if precision == "single":
            runtime.observer.note(
                "The values are sparse, so the Gram matrix is in double precision"
            )
        return Gram(sparse_gram(usable, runtime), variables)
    usable = usable.ready_for_blocks(runtime)
    plan = usable.block_plan(runtime, "the Gram matrix", worker_bytes=ProductSum.worker_bytes(p))
    total = runtime.map_reduce(
        LABEL, partial(_block_product, usable, precision), ProductSum.add, plan
    )
    return Gram(total.into_matrix(p), variables)


def _chunk_product(variables: Variables, precision: Precision, span: slice) -> "ProductSum":
    chunk = variables.chunk(span)
    return ProductSum.of(_standardised(chunk.centred, chunk.scale, precision), [chunk.stats])


def _block_product(variables: Variables, precision: Precision, span: slice) -> "ProductSum":
    centred, scale = variables.centred_block(span), 1 / variables.stats.sd
    return ProductSum.of(_standardised(centred, scale, precision).T, [])


def _standardised(centred: Floats, scale: Floats, precision: Precision) -> Array:
    """Scale, and only then round, since float32 would lose a small spread beside a large mean."""
    if precision == "double":
        return np.multiply(centred, scale, out=centred)
    rounded = buffer("rounded", centred.shape, np.float32, order_of(centred))
    return np.multiply(centred, scale, out=rounded)


@dataclass(eq=False)
class ProductSum:
    """A sum of products ZZ', stored as the tiles on and below the diagonal.

    That halves the memory and the traffic, and saves mirroring each chunk's product.
    """

    tiles: list[Array]  # of float64, once two have been added
    chunk_stats: list[ColumnStats]  # of the chunks that were added

    @classmethod
    def of(cls, z: Array, chunk_stats: list[ColumnStats]) -> "ProductSum":
        # On the diagonal numpy sees the symmetry, and does half the work.
        return cls([z[rows] @ z[columns].T for rows, columns in _tiles(len(z))], chunk_stats)

    @staticmethod
    def worker_bytes(size: int) -> int:
        """Return a worker's memory: two sums in flight, and its part of the total."""
        one_sum = 8 * size * (size + min(size, TILE_ROWS)) // 2
        return int(2.5 * one_sum)

    def add(self, other: "ProductSum") -> "ProductSum":
        for number, theirs in enumerate(other.tiles):
            self.tiles[number] = self.tiles[number].astype(np.float64, copy=False)
            self.tiles[number] += theirs
        self.chunk_stats += other.chunk_stats
        return self

    def into_matrix(self, size: int) -> Floats:
        """Assemble the whole symmetric matrix, freeing each tile once it is copied."""
        matrix = np.empty((size, size))
        for rows, columns in _tiles(size):
            tile = self.tiles.pop(0)
            matrix[rows, columns] = tile
            matrix[columns, rows] = tile.T
        return matrix


def _tiles(size: int) -> Iterator[tuple[slice, slice]]:
    """Yield, for each band of rows, the tile left of the diagonal and then the square on it."""
    for rows in slices(size, TILE_ROWS):
        yield rows, slice(rows.start)
        yield rows, rows
