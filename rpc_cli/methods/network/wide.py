"""The scores of pairs with at least as many variables as samples: u_i'u_j / (‖u_i‖ ‖u_j‖).

Each column is whitened once, as u = L⁻¹x, and stored with length 1. Tiles of their products, in
float32, then shortlist each variable's partners, which are scored again in float64.
"""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Mask, as_slice, column_squares, slices
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Chunk
from rpc_cli.formats.grid import Spool
from rpc_cli.methods.network.shortlists import Shortlists
from rpc_cli.methods.rpc import SOLVED_AT_ONCE
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.linalg import Factor
from rpc_cli.ridge.topk import Scored, Screens
from rpc_cli.runtime.memory import reuse_freed_pages
from rpc_cli.runtime.runtime import Plan
from rpc_cli.runtime.threads import buffer

# Wide tiles multiply faster, and many narrow ones are shared more evenly.
NARROWEST_TILE, WIDEST_TILE, ENOUGH_SIDES = 1700, 2560, 16
TILES_PER_STEP = 4  # they share their columns; more would make Ctrl-C and the progress bar slow
TILE_ENTRY_BYTES = 16  # its score, its size, whether it beats a cutoff, and a copy to partition
CACHED_VALUES = 1 << 18  # of the partners that are scored again at once
TINY = float(np.finfo(float).tiny)


class WidePairs:
    shortlist_type = np.float32

    def __init__(self, context: ScreenContext, lambda_: float) -> None:
        self._context, self._factor = context, context.form.factor(lambda_)
        # A sum of n products of rounded numbers errs by at most γ Σ|a||b|, and Σ|a||b| ≤ 1 here
        # (Higham 2002, section 3.1). It holds in any order of summation.
        roundings = (context.eligible.n + 2) * np.finfo(np.float32).eps / 2
        self.error = float(roundings / (1 - roundings))

    def lists(self, screens: Screens) -> list[Scored]:
        """Return the exact partners of a few variables, from one pass over the data."""
        scorer = WhitenedCorrelation.of(screens.responses, self._factor, self._context.projection)
        return self._context.score_pass(screens, scorer)

    def among(self, index: Index) -> Floats:
        """Return the scores of all pairs of a few variables."""
        context = self._context
        unit = _unit(
            self._factor.forward(context.projection.apply(context.eligible.columns(index)))
        )
        return unit.T @ unit

    def shortlist(self, shortlists: Shortlists, may_be_partner: Mask) -> Shortlists:
        """Offer every pair. The triangle of those that may be partners serves both ways."""
        runtime, n = self._context.runtime, self._context.eligible.n
        reuse_freed_pages()
        self._store_whitened()
        partners, rest = np.flatnonzero(may_be_partner), np.flatnonzero(~may_be_partner)
        order = np.concatenate([partners, rest])
        widest = min(max(len(order) // ENOUGH_SIDES, NARROWEST_TILE), WIDEST_TILE, len(order))
        plan = runtime.plan("the tiles", len(order), widest, 3 * 4 * n + TILE_ENTRY_BYTES * widest)
        side = plan.spans[0].stop
        sides = [*slices(len(partners), side), *slices(len(order), side, start=len(partners))]
        tiles = Tiles(self._rounded, order, sides, len(partners), shortlists)
        steps = Plan(tiles.steps(), min(plan.workers, len(sides)))
        return runtime.map_reduce("Pairs", tiles.offer, Shortlists.merge, steps)

    def exact(self, variables: slice, partners: Array, _approximate: Array) -> Floats:
        """Return the scores, and then the correlations, of these variables × their partners.

        Since x_i'x_j = (L'Lu_i)'u_j, both come from one read of each partner.
        """
        own = self._exact[variables]
        n, width = own.shape[1], partners.shape[1]
        unwhitened = np.matmul(own, self._unwhitening, out=buffer("unwhitened", own.shape))
        products, everything = np.empty((2, *partners.shape)), np.arange(n)
        for batch in slices(len(own), CACHED_VALUES // (n * width) + 1):
            lines = partners[batch].ravel().astype(np.intp)
            theirs = buffer("partners", (len(lines), n))
            self._exact.read(lines, everything, theirs)
            for out, ours in zip(products, (own, unwhitened), strict=True):
                np.vecdot(theirs.reshape(-1, width, n), ours[batch, None], out=out[batch])
        products[1] *= self._shrinkage[variables, None] * self._shrinkage[partners]
        return products

    def _store_whitened(self) -> None:
        """Store each u in float32 and in float64, in memory or else in scratch files."""
        eligible, runtime = self._context.eligible, self._context.runtime
        n, p = eligible.n, len(eligible)
        runtime.memory.require(2 * 8 * n * n, "the correlations")
        transposed = self._context.form.matrix.copy()
        transposed[np.diag_indices(n)] += self._factor.shift
        self._factor.forward(transposed)  # L⁻¹W = L'
        self._unwhitening = transposed @ transposed.T
        del transposed
        self._exact, self._rounded = (Spool(n, dtype, runtime, p) for dtype in ("f8", "f4"))
        Spool.reserve([self._exact, self._rounded], p)
        self._shrinkage = np.empty(p)  # ‖u‖ / ‖x‖
        plan = eligible.chunk_plan(runtime, variable_bytes=4 * 8 * n, widest=SOLVED_AT_ONCE)
        with runtime.observer.stage("Whitening", len(plan.spans)) as advance:
            for lines in runtime.map(self._whitened_lines, plan.spans, plan.workers):
                self._exact.extend([lines])
                self._rounded.extend([lines])
                advance(1)
        runtime.inputs.check()

    def _whitened_lines(self, span: slice) -> Floats:
        values = _adjusted(self._context.eligible.chunk(span).centred, self._context.projection)
        lengths = _lengths(self._factor.forward(_unit(values)))
        self._shrinkage[span] = lengths
        return np.divide(values.T, lengths[:, None], order="C")


@dataclass(frozen=True, eq=False)
class Tiles:
    """The pass over all pairs. Tile number i × len(sides) + j has side i as columns, j as rows."""

    rounded: Spool
    order: Index  # the variables, starting with those that may be partners
    sides: list[slice]  # of that order
    partner_count: int
    shortlists: Shortlists

    def steps(self) -> list[slice]:
        count = len(self.sides)
        return [
            span
            for i, side in enumerate(self.sides)
            if side.start < self.partner_count
            for span in slices((i + 1) * count, TILES_PER_STEP, start=i * count + i)
        ]

    def offer(self, span: slice) -> Shortlists:
        i, first = divmod(span.start, len(self.sides))
        columns = self.order[self.sides[i]]
        right = self._lines(columns)
        for j in range(first, first + span.stop - span.start):
            rows = self.order[self.sides[j]]
            # On the diagonal numpy sees the symmetry, and does half the work.
            left = right if i == j else self._lines(rows)
            tile = np.matmul(left, right.T, out=buffer("tile", (len(rows), len(columns)), "f4"))
            is_mirrored = i != j and self.sides[j].start < self.partner_count
            self.shortlists.offer(tile, rows, columns, np.full(len(rows), is_mirrored))
        return self.shortlists

    def _lines(self, places: Index) -> Array:
        if isinstance(run := as_slice(places), slice):
            return self.rounded[run]
        lines = np.empty((len(places), self.rounded.shape[1]), np.float32)
        self.rounded.read(places, np.arange(lines.shape[1]), lines)
        return lines


@dataclass(frozen=True, eq=False)
class WhitenedCorrelation:
    """The scorer of a few variables against each chunk."""

    unit: Floats  # their whitened columns
    factor: Factor
    projection: Projection

    @classmethod
    def of(
        cls, responses: Responses, factor: Factor, projection: Projection
    ) -> "WhitenedCorrelation":
        return cls(_unit(factor.forward(responses.values.copy())), factor, projection)

    def __call__(self, chunk: Chunk, may_rank: Mask, _cutoffs: Floats) -> tuple[Index, Floats]:
        columns = np.flatnonzero(may_rank.any(axis=0))
        scores = np.empty((len(may_rank), len(columns)))
        for batch in slices(len(columns), SOLVED_AT_ONCE):
            u = self.factor.forward(_adjusted(chunk.copy_of(columns[batch]), self.projection))
            scores[:, batch] = self.unit.T @ u / _lengths(u)
        return columns, np.clip(scores, -1, 1)


def _adjusted(centred: Floats, projection: Projection) -> Floats:
    """Project the covariates out, in place."""
    if projection.covariate_basis.size:
        centred -= projection.basis @ (projection.basis.T @ centred)
    return centred


def _unit(values: Floats) -> Floats:
    """Give each column the length 1, in place."""
    return np.multiply(values, 1 / _lengths(values), out=values)


def _lengths(values: Floats) -> Floats:
    return np.sqrt(np.maximum(column_squares(values), TINY))
