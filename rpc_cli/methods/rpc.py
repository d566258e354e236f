"""Ridge partial correlation (Wang, Nguyen, Dutta and Roy 2025).

For a matrix X of n samples × p variables, a response y and a penalty λ, the algorithm is:

    # 1. Standardise. Variables.chunk does so, to some columns at a time.
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    y = y - y.mean()
    # 2. Add up XX' over the chunks (gram.compute_gram), and factor it once (linalg.factored).
    W = X @ X.T + λ * np.eye(n)
    L = np.linalg.cholesky(W)
    # 3. Solve for the response (_wide_scorer), and for each column (Factor.forward).
    t = np.linalg.solve(L, y)
    U = np.linalg.solve(L, X)
    # 4. Score each column (PartialCorrelation), and keep the top k (topk.score_pass).
    z = U.T @ t / np.linalg.norm(t)
    h = (U**2).sum(axis=0)
    scores = z / np.sqrt(z**2 + 1 - h)
    top = np.argsort(-np.abs(scores))[:k]

That is the wide form, which comes first here. The choice of λ follows, and then the tall form, for
fewer variables than samples. docs/method.md derives both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, as_slice, column_dots, column_squares, slices
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Chunk
from rpc_cli.errors import UsageError
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import RidgeFit, TallForm, WideForm, auto_grid, response_remainder
from rpc_cli.ridge.linalg import Factor
from rpc_cli.ridge.topk import MANY_SCREENS, NOT_RANKED, Scored, Scoring, Screens, last_place

MARGIN = 1e-6  # far above the rounding error of any problem that the shortcut applies to
SOLVED_AT_ONCE = 512  # columns, which then stay in the cache from one panel to the next
SPARE_PLACES = 8  # so that chance seldom leaves even a list of one short of its likely cutoff


def rank_together(tasks: Sequence[tuple[ScreenContext, Screens]]) -> list[list[Scored]]:
    """Return the lists of each task. In the wide form, all share one pass over the data."""
    lists, scorings = [], []
    for context, screens in tasks:
        form = context.form
        if isinstance(form, TallForm):
            lists.append(context.audited(_rank_tall(form, screens), screens, form))
        else:
            scorings.append(
                _wide_scoring(form, screens, len(context.eligible), len(context.ranked))
            )
    if scorings:
        context, _ = tasks[0]
        return context.score_pass_together(scorings)
    return lists


def _wide_scoring(form: WideForm, screens: Screens, p: int, ranked: int) -> Scoring:
    scorer = _wide_scorer(form, screens, ranked)
    scoring = Scoring(screens, scorer, form.projection)
    if len(screens) >= MANY_SCREENS and ranked == p:
        scoring.cutoffs[:] = _likely_cutoffs(scorer, screens, p)
    return scoring


def _wide_scorer(form: WideForm, screens: Screens, p: int) -> "PartialCorrelation":
    refuse_no_penalty(screens)
    y, by_lambda = screens.responses.values, screens.by_lambda()
    factors = form.factors(by_lambda)
    weights = form.solve(y, screens.lambdas)
    quadratic = column_dots(weights, y)
    if 2 * screens.lengths.min() > p:  # most columns are needed, so a tighter bound saves little
        max_leverage = np.ones(len(screens))
    else:
        max_leverage = form.max_leverage(screens.lambdas)
    return PartialCorrelation(
        weights=weights / np.sqrt(quadratic),
        rescaling=1 / np.sqrt(response_remainder(quadratic, screens.responses)),
        max_leverage=max_leverage,
        lengths=screens.lengths,
        factors=[(factors[lambda_], alike) for lambda_, alike in by_lambda.items()],
        projection=form.projection,
    )


@dataclass(frozen=True, eq=False)
class PartialCorrelation:
    """The scorer rescaling × z / sqrt(z² + 1 − h), with z = x'w and the leverage h = ‖L⁻¹x‖².

    z costs O(n) a column and h costs O(n²). Since 0 ≤ h ≤ h_max, z alone brackets the score,
    and h is found only for the contenders: the columns whose bracket reaches a screen's cutoff.
    """

    weights: Floats  # w = W⁻¹y / sqrt(y'W⁻¹y), samples × screens
    rescaling: Floats  # 1 / sqrt(1 − h_j), which takes the response's own column out of W
    max_leverage: Floats
    lengths: Index
    factors: list[tuple[Factor, Index]]  # each with the screens that use it
    projection: Projection

    def __call__(self, chunk: Chunk, may_rank: Mask, cutoffs: Floats) -> tuple[Index, Floats]:
        z = chunk.products(self.weights)
        z_sizes = np.where(may_rank, np.abs(z), NOT_RANKED)
        contends = z_sizes >= self._needed_z(z_sizes, cutoffs)[:, None]
        columns = np.flatnonzero(contends.any(axis=0))
        z, contends = z[:, as_slice(columns)], contends[:, as_slice(columns)]
        # Where a column is not solved for, h = 0 keeps it below the cutoff.
        leverage = np.zeros(z.shape)
        for factor, screens in self.factors:
            needed = np.flatnonzero(contends[screens].any(axis=0))
            leverage[np.ix_(screens, needed)] = self._leverage(chunk, columns[needed], factor)
        scores = z / np.sqrt(z**2 + np.maximum(1 - leverage, np.finfo(float).eps))
        return columns, np.clip(scores * self.rescaling[:, None], -1, 1)

    def _needed_z(self, z_sizes: Floats, cutoffs: Floats) -> Floats:
        """Return the |z| that each screen's contenders need, since |z| / sqrt(1 − h) decides."""
        unscaled = np.minimum(cutoffs / self.rescaling, 1 - MARGIN)
        needed_ratio = unscaled / np.sqrt(1 - unscaled**2)
        if (cutoffs == 0).any():  # a list is not full yet
            # A ratio is at least its |z|, so this chunk alone shows what last place reaches.
            needed_ratio = np.maximum(needed_ratio, last_place(z_sizes, self.lengths))
        return needed_ratio * np.sqrt(1 - self.max_leverage) * (1 - MARGIN)

    def _leverage(self, chunk: Chunk, columns: Index, factor: Factor) -> Floats:
        squares = np.empty(len(columns))
        for batch in slices(len(columns), SOLVED_AT_ONCE):
            values = chunk.copy_of(columns[batch])
            if self.projection.covariate_basis.size:
                basis = self.projection.basis
                values -= basis @ (basis.T @ values)
            squares[batch] = column_squares(factor.forward(values))
        return squares * chunk.scale[columns] ** 2


def _likely_cutoffs(scorer: "PartialCorrelation", screens: Screens, p: int) -> Floats:
    """Guess each cutoff as the score that twice the wanted number would reach, if z were normal.

    Until a cutoff has risen, nearly every column contends in one of many screens. The spread of
    z is known: Σz² = w'Gw = 1 − λw'w, of which a response's own column has h_j.
    """
    from statistics import NormalDist

    own_squares = 1 - scorer.rescaling**-2
    squares = 1 - screens.lambdas * column_squares(scorer.weights) - own_squares
    tails = np.minimum((screens.lengths + SPARE_PLACES) / p, 0.5)
    quantiles = np.array([-NormalDist().inv_cdf(tail) for tail in tails])
    z = quantiles * np.sqrt(np.maximum(squares, 0) / p)
    return scorer.rescaling * z / np.sqrt(z**2 + 1)


def refuse_no_penalty(screens: Screens) -> None:
    """Refuse λ = 0, which has no meaning in the wide form."""
    if (screens.lambdas == 0).any():
        raise UsageError(
            "--lambda 0 needs fewer variables than samples, or every score is ±1",
            "give a positive value, or auto",
        )


def auto_lambdas(context: ScreenContext, responses: Responses) -> Floats:
    """Choose each response's λ among nine values from p/n to 10p, by restricted likelihood."""
    p = len(context.eligible) - int(responses.is_variable[0])
    return context.form.best_lambdas(responses, auto_grid(context.eligible.n, p))


def _rank_tall(form: TallForm, screens: Screens) -> list[Scored]:
    products = form.products(screens.responses)
    scores = np.empty_like(products)
    # A factor that auto has kept comes first, since the next one replaces it.
    for lambda_, alike in sorted(screens.by_lambda().items(), key=lambda x: not form.holds(x[0])):
        scores[:, alike] = _tall_scores(form, lambda_, screens.take(alike), products[:, alike])
    return form.top_k(screens, scores, products)


def _tall_scores(form: TallForm, lambda_: float, screens: Screens, products: Floats) -> Floats:
    """Return the scores, variables × screens, with 0 for any that cannot reach its top k.

    A_ii ≥ 1/(G_ii + λ) bounds each score from above. So A_ii is solved for in order of that bound,
    until the k-th best score beats every bound that is left.
    """
    responses, factor = screens.responses, form.factor(lambda_)
    fit = form.fit(factor.solve, responses, products)
    least = 1 / (form.matrix.diagonal()[:, None] + lambda_)
    may_rank = screens.may_rank(form.eligible.index).T
    bounds = np.abs(tall_partial_correlations(fit, least)) * may_rank
    places = np.argsort(np.argsort(-bounds, axis=0), axis=0)
    depths, contends = screens.lengths + SPARE_PLACES, may_rank
    scores = np.zeros_like(bounds)
    while contends.any():
        depths = 2 * depths
        wanted = np.asarray((contends & (places < depths)).any(axis=1))
        solved = form.inverse_diagonal(factor, wanted)[:, None]
        scores = tall_partial_correlations(
            fit, np.maximum(fit.without_response(solved, responses), least)
        )
        cutoffs = np.sort(np.abs(scores) * may_rank, axis=0)[
            -np.minimum(screens.lengths, len(scores)), np.arange(len(screens))
        ]
        contends = may_rank & np.isinf(solved) & (bounds >= cutoffs * (1 - MARGIN))
    return scores


def tall_partial_correlations(fit: RidgeFit, diagonal: Floats) -> Floats:
    """Return b_i / sqrt(S A_ii + b_i²), variables × responses."""
    b = fit.coefficients
    return b / np.sqrt(fit.residual * diagonal + b**2)
