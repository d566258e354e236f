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
from rpc_cli.runtime.runtime import Plan
from rpc_cli.runtime.threads import buffer

TILE = 1536  # variables along a side
TILES_PER_STEP = 4  # they share their columns; more would make Ctrl-C and the progress bar slow
TILE_ENTRY_BYTES = 16  # its score, its size, whether it beats a cutoff, and a copy to partition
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
        self._store_whitened()
        partners, rest = np.flatnonzero(may_be_partner), np.flatnonzero(~may_be_partner)
        order = np.concatenate([partners, rest])
        item_bytes = 3 * 4 * n + TILE_ENTRY_BYTES * min(TILE, len(order))
        plan = runtime.plan("tiles of pairs", len(order), TILE, item_bytes)
        side = plan.spans[0].stop
        sides = [*slices(len(partners), side), *slices(len(order), side, start=len(partners))]
        tiles = Tiles(self._rounded, order, sides, len(partners), shortlists)
        steps = Plan(tiles.steps(), min(plan.workers, len(sides)))
        return runtime.map_reduce("Pairs", tiles.offer, Shortlists.merge, steps)

    def exact(self, variables: slice, partners: Array, _approximate: Array) -> Floats:
        """Return the scores, and then the correlations, of these variables × their partners."""
        n = self._context.eligible.n
        theirs = buffer("partners", (partners.size, 2 * n))
        self._exact.read(partners.ravel().astype(np.intp), np.arange(2 * n), theirs)
        own = self._exact[variables].reshape(-1, 1, 2, n)
        return np.moveaxis(np.vecdot(theirs.reshape(*partners.shape, 2, n), own), -1, 0)

    @property
    def pair_bytes(self) -> int:
        """The memory that `exact` takes for each pair."""
        return 2 * 2 * 8 * self._context.eligible.n

    def _store_whitened(self) -> None:
        """Store u in float32, and u beside x in float64, in memory or else in scratch files."""
        eligible, runtime = self._context.eligible, self._context.runtime
        n, p = eligible.n, len(eligible)
        self._rounded = Spool(n, np.float32, runtime, p)
        self._exact = Spool(2 * n, np.float64, runtime, p)
        Spool.reserve([self._rounded, self._exact], p)
        plan = eligible.chunk_plan(runtime, variable_bytes=6 * 8 * n, widest=SOLVED_AT_ONCE)
        with runtime.observer.stage("Whitening", len(plan.spans)) as advance:
            for lines in runtime.map(self._whitened_lines, plan.spans, plan.workers):
                self._exact.extend([lines])
                self._rounded.extend([lines[:, :n]])
                advance(1)
        runtime.inputs.check()

    def _whitened_lines(self, span: slice) -> Floats:
        values = _adjusted(self._context.eligible.chunk(span).centred, self._context.projection)
        lines = np.empty((values.shape[1], 2, len(values)))
        lines[:, 1] = _unit(values).T
        lines[:, 0] = _unit(self._factor.forward(values)).T
        return lines.reshape(len(lines), -1)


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
