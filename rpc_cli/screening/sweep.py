"""Pass 2: score each chunk of variables, and keep the leaders of every list."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_squares, to_ten_digits
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.dataset.variables import WIDEST, Chunk, Variables
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.ranking import Lists, Top

ROUNDING = 1e-9  # scores this close may print alike, and then the earlier variable wins
EXPLAINED = 1e-12  # the share of a variable's variance below which covariates leave nothing
ENTRY_BYTES = 128  # a leader, with the copies made to sort it
SCORE_COPIES = 8
MANY_LISTS = 20

# From a chunk, the variables that each list may rank, and the score that each list needs:
# the columns that may reach it, and their scores (lists × columns).
Scorer = Callable[[Chunk, Mask, Floats], tuple[Index, Floats]]


@dataclass
class Leaders:
    """The candidates of all lists so far."""

    lengths: Index
    # The score that each list is known to reach at its full length. It is shared with the sweep
    # and only ever rises, so a worker that reads it late merely keeps more than it needs.
    floor: Floats
    lists: list[Index]
    tops: list[Top]
    census: list[Census]

    def merge(self, other: "Leaders") -> "Leaders":
        self.lists += other.lists
        self.tops += other.tops
        self.census += other.census
        if sum(map(len, self.lists)) > 1.25 * self.lengths.sum():
            self._prune()
        return self

    def result(self) -> list[Top]:
        self._prune()
        bounds = np.searchsorted(self.lists[0], np.arange(len(self.lengths) + 1))
        return [self.tops[0].take(slice(*span)) for span in pairwise(bounds)]

    def _prune(self) -> None:
        lists, top = np.concatenate(self.lists), Top.joined(self.tops)
        size = to_ten_digits(np.abs(top.score))
        order = np.lexsort((top.index, -size, lists))
        lists = lists[order]
        room = self.lengths[lists] - (np.arange(len(lists)) - np.searchsorted(lists, lists))
        last = room == 1
        self.floor[lists[last]] = np.maximum(self.floor[lists[last]], size[order[last]])
        self.lists, self.tops = [lists[room > 0]], [top.take(order[room > 0])]


@dataclass(frozen=True)
class Sweep:
    variables: Variables
    covariate_variables: Index
    basis: Floats
    lists: Lists
    scorer: Scorer
    floor: Floats

    def __call__(self, span: slice) -> Leaders:
        chunk = self.variables.chunk(span)
        allowed = chunk.index != self.lists.responses.own[:, None]
        if len(self.covariate_variables):
            allowed &= ~np.isin(chunk.index, self.covariate_variables)
        floor = self.floor * (1 - ROUNDING)
        columns, scores = self.scorer(chunk, allowed, floor)
        sizes = np.where(allowed[:, columns], np.abs(scores), -1)
        floor = np.where(
            floor > 0, floor, kth_largest(sizes, self.lists.lengths, floor) * (1 - ROUNDING)
        )
        lists, places = np.nonzero(sizes >= floor[:, None])
        wanted, among = np.unique(columns[places], return_inverse=True)
        correlation = correlations(chunk, wanted, self.lists.responses.values, self.basis)
        top = Top(chunk.index[columns[places]], scores[lists, places], correlation[lists, among])
        return Leaders(self.lists.lengths, self.floor, [lists], [top], [chunk.census])


def kth_largest(sizes: Floats, lengths: Index, floor: Floats) -> Floats:
    """A size that each list reaches within this chunk alone, for want of a floor; else 0."""
    k = int(lengths.max())
    if k > sizes.shape[1] or floor.all():
        return np.zeros(len(sizes))
    return np.maximum(np.partition(sizes, -k, axis=1)[:, -k], 0)


def correlations(chunk: Chunk, columns: Index, responses: Floats, basis: Floats) -> Floats:
    """Pearson correlations after the covariates, responses × columns."""
    values = chunk.centred if len(columns) == len(chunk.index) else chunk.copy_of(columns)
    scale = chunk.scale[columns]
    squares = len(values) - 1 - column_squares(basis[:, 1:].T @ values) * scale**2
    return correlation_from(responses.T @ values * scale, responses, squares)


def correlation_from(products: Floats, responses: Floats, squares: Floats) -> Floats:
    """From y'x, and the sums of squares that the covariates leave of standardised variables."""
    squares = np.where(squares > EXPLAINED * len(responses), squares, np.inf)
    return np.clip(products / np.sqrt(np.outer(column_squares(responses), squares)), -1, 1)


def sweep(
    dataset: Dataset, lists: Lists, scorer: Scorer, runtime: Runtime
) -> tuple[list[Top], list[Census]]:
    """Each list's best variables, and the census of each chunk."""
    variables, held = dataset.variables, ENTRY_BYTES * int(lists.lengths.sum())
    runtime.memory.require(held, f"{lists.lengths.sum():,} ranked variables")
    extra = 8 * (SCORE_COPIES * len(lists) + 2 * variables.n)  # and the copies to solve in
    # Floors lag by the chunks in flight, and with many lists most columns in those are solved.
    widest = WIDEST if len(lists) < MANY_LISTS else WIDEST // 2
    plan = variables.chunk_plan(
        runtime, "a chunk of variables", extra, held // runtime.threads, widest
    )
    basis, floor = dataset.design.basis, np.zeros(len(lists))
    step = Sweep(variables, dataset.covariate_variables, basis, lists, scorer, floor)
    leaders = runtime.fold("Scores", step, Leaders.merge, plan)
    return leaders.result(), leaders.census
