"""Pass 1: the Gram matrix of the standardised variables, on whichever side is smaller."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, slices
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.variables import Variables
from rpc_cli.runtime.context import Runtime

LABEL = "Gram matrix"
BAND = 1024


@dataclass(frozen=True)
class Gram:
    matrix: Floats  # XX'; or X'X, where fewer variables than samples are usable
    census: Census

    def of_samples(self, n: int) -> bool:
        return len(self.matrix) == n


def gram_bytes(n: int, p: int) -> int:
    """The memory that the Gram matrix takes, with the copies made to factor it."""
    return 28 * min(n, p) ** 2


@dataclass
class Sum:
    """A sum of products ZZ', as the blocks on and below the diagonal: half the memory and half
    the traffic of the whole, and no mirroring for each chunk."""

    blocks: list[Floats]
    census: list[Census]

    @classmethod
    def of(cls, z: Floats, census: list[Census]) -> "Sum":
        # On the diagonal numpy sees the symmetry, and does half the work.
        return cls([z[rows] @ z[columns].T for rows, columns in _blocks(len(z))], census)

    @staticmethod
    def worker_bytes(size: int) -> int:
        """Two sums in flight, and a share of the total."""
        return 10 * size * (size + min(size, BAND))

    def add(self, other: "Sum") -> "Sum":
        for ours, theirs in zip(self.blocks, other.blocks, strict=True):
            ours += theirs
        self.census += other.census
        return self

    def matrix(self, size: int) -> Floats:
        matrix = np.empty((size, size))
        for rows, columns in _blocks(size):
            block = self.blocks.pop(0)
            matrix[rows, columns], matrix[columns, rows] = block, block.T
        return matrix


def _blocks(size: int) -> Iterator[tuple[slice, slice]]:
    for rows in slices(size, BAND):
        yield from ((rows, slice(rows.start)), (rows, rows))


def compute_gram(variables: Variables, runtime: Runtime) -> Gram:
    n = variables.n
    # Constant variables may tip the balance, so look first when it is close.
    census = variables.survey(runtime) if len(variables.index) < 2 * n else None
    if census is None or census.usable(n, variables.missing).sum() >= n:
        plan = variables.chunk_plan(runtime, "the Gram matrix", fixed=Sum.worker_bytes(n))
        total = runtime.fold(LABEL, partial(_of_chunk, variables), Sum.add, plan)
        census, total.census = Census.side_by_side(total.census), []
        if census.usable(n, variables.missing).sum() >= n:
            return Gram(total.matrix(n), census)
    kept = variables.usable(census)
    if not (p := len(kept.index)):
        return Gram(np.empty((0, 0)), census)
    kept = kept.by_samples(runtime)
    plan = kept.block_plan(runtime, "the Gram matrix", fixed=Sum.worker_bytes(p))
    return Gram(runtime.fold(LABEL, partial(_of_block, kept), Sum.add, plan).matrix(p), census)


def _of_chunk(variables: Variables, span: slice) -> Sum:
    chunk = variables.chunk(span)
    return Sum.of(chunk.standardise(), [chunk.census])


def _of_block(variables: Variables, span: slice) -> Sum:
    return Sum.of(variables.block(span).T, [])
