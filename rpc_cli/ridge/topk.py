"""Pass 2: score each chunk of variables, and keep the top k of every screen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_squares, to_ten_digits
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import WIDEST_CHUNK, Chunk, Variables
from rpc_cli.ridge.linalg import gram_product
from rpc_cli.runtime.runtime import Runtime

EXPLAINED_VARIABLE = 1e-12  # the fraction of its variance below which covariates leave nothing
ROUNDING = 1e-9  # scores this close may print alike, and then the earlier variable wins
RANKED_BYTES = 128  # a ranked variable, with the copies made to sort it
SCORE_COPIES = 8
MANY_SCREENS = 20
SLACK = 1.25  # the variables are pruned once there are this many times as many as are wanted
NOT_RANKED = -1.0  # the size given to a variable that a screen may not rank


@dataclass(frozen=True, eq=False)
class Screens:
    """The screens to make in one go. Each has a response, a λ, and the length of its list."""

    responses: Responses
    lambdas: Floats
    lengths: Index
    rankable: Mask | None = None  # of all the matrix's variables, under --rank-only

    @classmethod
    def joined(cls, parts: Sequence["Screens"]) -> "Screens":
        return cls(
            Responses.joined([part.responses for part in parts]),
            np.concatenate([part.lambdas for part in parts]),
            np.concatenate([part.lengths for part in parts]),
            parts[0].rankable,
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def take(self, chosen: Index) -> "Screens":
        responses = self.responses.take(chosen)
        return Screens(responses, self.lambdas[chosen], self.lengths[chosen], self.rankable)

    def by_lambda(self) -> dict[float, Index]:
        """Return the screens that have each λ."""
        distinct = sorted(set(self.lambdas.tolist()))
        return {lambda_: np.flatnonzero(self.lambdas == lambda_) for lambda_ in distinct}

    def others(self, eligible: Index) -> Mask:
        """Return screens × variables, true unless the variable is the screen's own response."""
        return eligible != self.responses.variable[:, None]

    def may_rank(self, eligible: Index) -> Mask:
        """Return screens × variables, true for those of the others that --rank-only allows."""
        others = self.others(eligible)
        return others if self.rankable is None else others & self.rankable[eligible]


@dataclass(frozen=True, eq=False)
class Scored:
    """Some variables, each with its score and its marginal correlation."""

    index: Index
    score: Floats
    correlation: Floats
    digits: int | None = field(default=None, kw_only=True)  # that single precision kept

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        return cls(
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.score for part in parts]),
            np.concatenate([part.correlation for part in parts]),
            digits=min((part.digits for part in parts if part.digits is not None), default=None),
        )

    def __len__(self) -> int:
        return len(self.index)

    def take(self, chosen: Index | Mask | slice) -> Self:
        arrays = {name: x[chosen] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def printed_sizes(self) -> Floats:
        return to_ten_digits(np.abs(self.score))

    def best(self, count: int) -> "Scored":
        """Return the best, by the size of the printed score and then by position in the file."""
        order = np.lexsort((self.index, -self.printed_sizes()))
        return self.take(order[:count])


def correlation_from(products: Floats, responses: Floats, squares: Floats) -> Floats:
    """Return y'x / sqrt(y'y x'Qx), responses × variables, or 0 where the covariates explain x.

    `products` is y'x and `squares` is x'Qx, for standardised x; `responses` is n × responses.
    """
    n = len(responses)
    squares = np.where(squares > EXPLAINED_VARIABLE * n, squares, np.inf)
    return np.clip(products / np.sqrt(np.outer(column_squares(responses), squares)), -1, 1)


def best_of(index: Index, screens: Screens, scores: Floats, correlations: Floats) -> list[Scored]:
    """Return the top k of each screen, from the scores of all variables, screens × variables."""
    rows = zip(scores, correlations, screens.may_rank(index), screens.lengths, strict=True)
    return [Scored(index, score, r).take(may_rank).best(k) for score, r, may_rank, k in rows]


class Scorer(Protocol):
    def __call__(self, chunk: Chunk, may_rank: Mask, cutoffs: Floats, /) -> tuple[Index, Floats]:
        """Return the columns of the chunk that may reach a screen's cutoff, and their scores.

        `may_rank` and the scores are screens × columns. A score that falls short of its cutoff
        need not be exact, as long as it stays short.
        """


def score_pass(
    eligible: Variables, scorings: Sequence["Scoring"], audit_weights: Floats, runtime: Runtime
) -> tuple[list[list[Scored]], Floats]:
    """Return the top k of each screen of each scoring, and XX'w for the audit weights w.

    All share one pass. A scoring may start from cutoffs that are only likely. A list that comes
    out full is exact all the same, and one that does not needs a second pass.
    """
    result = _one_pass(eligible, scorings, audit_weights, runtime)
    lists = [top_k.by_screen() for top_k in result.top_k]
    for number, scoring in enumerate(scorings):
        is_short = np.array([len(rows) for rows in lists[number]]) < scoring.screens.lengths
        if (is_short & (scoring.cutoffs > 0)).any():
            scoring.cutoffs[is_short] = 0
            (again,) = _one_pass(eligible, [scoring], audit_weights[:, :0], runtime).top_k
            lists[number] = again.by_screen()
    return lists, result.gram_product


def _one_pass(
    eligible: Variables, scorings: Sequence["Scoring"], audit_weights: Floats, runtime: Runtime
) -> "PassResult":
    wanted = sum(int(scoring.screens.lengths.sum()) for scoring in scorings)
    most_screens = max(len(scoring.screens) for scoring in scorings)
    runtime.memory.require(RANKED_BYTES * wanted, f"{wanted:,} ranked variables")
    score_bytes = 8 * SCORE_COPIES * most_screens
    solve_bytes = 8 * 2 * eligible.n  # a column's copy, and what is projected out of it
    plan = eligible.chunk_plan(
        runtime,
        variable_bytes=score_bytes + solve_bytes,
        worker_bytes=RANKED_BYTES * wanted // runtime.threads,
        # With many screens, the scores of a chunk should stay in the cache.
        widest=WIDEST_CHUNK if most_screens < MANY_SCREENS else WIDEST_CHUNK // 2,
    )
    step = partial(_score_chunk, eligible, scorings, audit_weights)
    return runtime.map_reduce("Scores", step, PassResult.merge, plan)


def _score_chunk(
    eligible: Variables, scorings: Sequence["Scoring"], audit_weights: Floats, span: slice
) -> "PassResult":
    chunk = eligible.chunk(span)
    top_k = [scoring.top_k_of(chunk) for scoring in scorings]
    return PassResult(top_k, gram_product(chunk.centred, chunk.scale, audit_weights))


@dataclass(eq=False)
class PassResult:
    """The result of the scoring pass over some chunks."""

    top_k: list["TopK"]  # of each scoring
    gram_product: Floats  # XX'w, for the weights of the audit

    def merge(self, other: "PassResult") -> "PassResult":
        pairs = zip(self.top_k, other.top_k, strict=True)
        top_k = [ours.merge(theirs) for ours, theirs in pairs]
        return PassResult(top_k, self.gram_product + other.gram_product)


class Scoring:
    """Some screens, and how to score a chunk for them."""

    def __init__(self, screens: Screens, scorer: Scorer, projection: Projection) -> None:
        self.screens, self.scorer, self.projection = screens, scorer, projection
        # The size of score that each screen's last place is taken to reach, or 0. Merging only
        # raises it, in place, so a worker that reads it late only keeps more than it needs.
        self.cutoffs = np.zeros(len(screens))

    def top_k_of(self, chunk: Chunk) -> "TopK":
        screens = self.screens
        may_rank = screens.may_rank(chunk.index)
        cutoffs = self.cutoffs * (1 - ROUNDING)
        columns, scores = self.scorer(chunk, may_rank, cutoffs)
        sizes = np.where(may_rank[:, columns], np.abs(scores), NOT_RANKED)
        if (cutoffs == 0).any():  # a list is not full yet
            within_chunk = last_place(sizes, screens.lengths) * (1 - ROUNDING)
            cutoffs = np.maximum(cutoffs, within_chunk)
        screen_of, place_of = np.nonzero(sizes >= cutoffs[:, None])
        column_of = columns[place_of]
        distinct, among_distinct = np.unique(column_of, return_inverse=True)
        correlation = correlations(chunk, distinct, screens.responses.values, self.projection)
        top_k = Scored(
            index=chunk.index[column_of],
            score=scores[screen_of, place_of],
            correlation=correlation[screen_of, among_distinct],
        )
        return TopK(screens.lengths, self.cutoffs, [screen_of], [top_k])


@dataclass(eq=False)
class TopK:
    """The variables that may still be in the top k, for all the screens together."""

    lengths: Index
    cutoffs: Floats  # shared with the scoring
    screen_of: list[Index]  # in pieces, which are joined when they are pruned
    scored: list[Scored]

    def merge(self, other: "TopK") -> "TopK":
        self.screen_of += other.screen_of
        self.scored += other.scored
        if sum(map(len, self.scored)) > SLACK * self.lengths.sum():
            self._prune()
        return self

    def by_screen(self) -> list[Scored]:
        self._prune()
        (screen_of,), (scored,) = self.screen_of, self.scored
        bounds = np.searchsorted(screen_of, np.arange(len(self.lengths) + 1))
        return [scored.take(slice(start, stop)) for start, stop in pairwise(bounds)]

    def _prune(self) -> None:
        """Sort by screen and then by rank, cut each screen to its length, and raise its cutoff."""
        screen_of, scored = np.concatenate(self.screen_of), Scored.joined(self.scored)
        sizes = scored.printed_sizes()
        order = np.lexsort((scored.index, -sizes, screen_of))
        screen_of = screen_of[order]
        first_of_screen = np.searchsorted(screen_of, screen_of)
        rank = np.arange(1, len(order) + 1) - first_of_screen
        length = self.lengths[screen_of]
        is_last = rank == length
        full = screen_of[is_last]
        self.cutoffs[full] = np.maximum(self.cutoffs[full], sizes[order[is_last]])
        kept = rank <= length
        self.screen_of, self.scored = [screen_of[kept]], [scored.take(order[kept])]


def last_place(sizes: Floats, lengths: Index) -> Floats:
    """Return a size that each screen's k-th best reaches among these screens × columns, or 0."""
    longest = int(lengths.max())
    if longest > sizes.shape[1]:
        return np.zeros(len(sizes))
    return np.maximum(np.partition(sizes, -longest, axis=1)[:, -longest], 0)


def correlations(chunk: Chunk, columns: Index, responses: Floats, projection: Projection) -> Floats:
    """Return Pearson correlations after the covariates, responses × columns."""
    values = chunk.centred if len(columns) == len(chunk.index) else chunk.copy_of(columns)
    scale = chunk.scale[columns]
    explained = column_squares(projection.covariate_basis.T @ values) * scale**2
    n = len(values)
    return correlation_from(responses.T @ values * scale, responses, n - 1 - explained)
