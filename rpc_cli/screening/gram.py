"""Pass 1: the Gram matrix of the standardised variables, on whichever side is smaller."""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.variables import CHUNK_WIDTH, Variables
from rpc_cli.runtime.context import Runtime

LABEL = "Gram matrix"


@dataclass(frozen=True)
class Gram:
    matrix: Floats  # XX'; or X'X, where fewer variables than samples are usable
    census: Census

    def of_samples(self, n: int) -> bool:
        return len(self.matrix) == n


def gram_bytes(n: int, p: int) -> int:
    """The memory that the Gram matrix takes, with the copies made to factor it."""
    return 28 * min(n, p) ** 2


def compute_gram(variables: Variables, runtime: Runtime) -> Gram:
    n = variables.n
    # Constant variables may tip the balance, so look first when it is close.
    census = variables.survey(runtime) if len(variables.index) < 2 * n else None
    if census is None or census.usable(n, variables.missing).sum() >= n:
        # A chunk must be wide enough for its product to outweigh adding up n × n sums.
        widest = max(CHUNK_WIDTH, 2 * n)
        plan = variables.chunk_plan(runtime, "the Gram matrix", fixed=24 * n * n, widest=widest)
        matrix, parts = runtime.fold(LABEL, partial(_of_chunk, variables), _add, plan)
        census = Census.side_by_side(parts)
        if census.usable(n, variables.missing).sum() >= n:
            return Gram(matrix, census)
    usable = census.usable(n, variables.missing)
    kept = variables.subset(variables.index[usable])
    if not usable.any():
        return Gram(np.empty((0, 0)), census)
    kept = kept.by_samples(runtime)
    plan = kept.block_plan(runtime, "the Gram matrix", fixed=24 * len(kept.index) ** 2)
    step = partial(_of_block, kept, census.take(usable))
    return Gram(runtime.fold(LABEL, step, operator.iadd, plan), census)


def _of_chunk(variables: Variables, span: slice) -> tuple[Floats, list[Census]]:
    chunk = variables.chunk(span)
    values = chunk.standardise()
    return values @ values.T, [chunk.census]  # numpy sees the symmetry, and does half the work


def _add(
    total: tuple[Floats, list[Census]], part: tuple[Floats, list[Census]]
) -> tuple[Floats, list[Census]]:
    return operator.iadd(total[0], part[0]), operator.iadd(total[1], part[1])


def _of_block(variables: Variables, census: Census, span: slice) -> Floats:
    values = variables.block(census, span)
    return values.T @ values
