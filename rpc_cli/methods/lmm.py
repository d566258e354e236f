"""A linear mixed model's test of each variable, with small random effects for all the others.

The test is the RPC score over the root of the leverage: r = score / sqrt(h) is the correlation
of x and y, once both are whitened by W without x's own column.
"""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from rpc_cli.arrays import Floats, Index, Mask, column_dots, column_squares
from rpc_cli.dataset.dataset import Responses, nothing_to_rank
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Variables
from rpc_cli.messages import number_text
from rpc_cli.methods.diagnostics import warn_if_unbalanced
from rpc_cli.methods.inference import (
    SMALLEST_PVALUE,
    MixedModel,
    MixedTests,
    benjamini_hochberg,
    correlation_pvalues,
)
from rpc_cli.methods.rpc import refuse_no_penalty, tall_partial_correlations
from rpc_cli.methods.saddlepoint import corrected, needs_correction
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import TallForm, WideForm, response_remainder
from rpc_cli.ridge.linalg import Factor, Rotated, Spectrum
from rpc_cli.ridge.topk import EXPLAINED_VARIABLE, SCORE_COPIES, Scored, Screens, correlation_from

PVE_GRID = np.arange(1, 991) / 1000
NULL_MEDIAN = 0.455  # of χ² on one degree of freedom
MAX_FACTORS = 2  # a rotation serves any number of λ, at the cost of two triangular solves
RESULT_COPIES = 6  # r, the correlation and the slope, in pieces and then joined
EPSILON = float(np.finfo(float).eps)


def auto_lambdas(context: ScreenContext, responses: Responses) -> Floats:
    """Estimate each response's λ = ē(1/PVE − 1) by restricted maximum likelihood (REML)."""
    form = context.form
    lambdas = np.empty(len(responses))
    means = _mean_eigenvalues(form.spectrum, responses)
    with context.runtime.observer.stage("Choosing λ"):
        for number, y in enumerate(form.rotate(responses)):
            lambdas[number] = reml_lambda(
                form.spectrum, y, means[number], responses.is_variable[number]
            )
    return lambdas


def reml_lambda(spectrum: Spectrum, y: Rotated, mean_eigenvalue: float, is_variable: bool) -> float:
    grid = mean_eigenvalue * (1 / PVE_GRID - 1)
    return float(grid[spectrum.criteria(y, grid, is_variable).argmin()])


def rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    form, responses = context.form, screens.responses
    observer = context.runtime.observer
    warn_if_unbalanced(responses, context.projection.dof, observer)
    if isinstance(form, TallForm):
        products = form.products(responses)
        rotated = form.rotate_products(products, responses)
        scores, correlations, slopes = tall_scores(form, screens, products)
    else:
        rotated = form.rotate(responses)
        scores, correlations, slopes = wide_scores(context.eligible, form, screens)
    means = _mean_eigenvalues(form.spectrum, responses)
    pves = means / (means + screens.lambdas)
    if pves.max() > PVE_GRID[-1] + 1e-9:
        observer.warn(
            f"λ = {number_text(screens.lambdas.min())} leaves under a hundredth of the variance to "
            "noise; "
            "unless that is so, the p-values are too small, so consider --lambda auto"
        )
    index = context.eligible.index
    slopes[scores == 0] = np.nan  # the covariates explain the variable
    slopes *= responses.sd[:, None] / context.eligible.stats.sd
    errors = np.abs(slopes / scores) * np.sqrt((1 - scores**2) / (form.spectrum.dof - 1))
    is_corrected = needs_correction(responses, context.eligible.samples, context.projection.dof)
    if is_corrected.any():
        skewed = responses.take(np.flatnonzero(is_corrected))
        scores[is_corrected] = corrected(
            scores[is_corrected], context.eligible, skewed, context.projection, context.runtime
        )
    lists: list[Scored] = []
    for number, may_rank in enumerate(screens.may_rank(index)):
        every = Scored(index, scores[number], correlations[number]).take(may_rank).best(len(index))
        pvalues = correlation_pvalues(every.score, form.spectrum.dof)
        of_all = pvalues
        if screens.rankable is not None:  # a region may be all signal, which is not inflation
            of_all = correlation_pvalues(
                scores[number, index != responses.variable[number]], form.spectrum.dof
            )
        model = MixedModel(
            pve=float(pves[number]),
            pve_pvalue=_pve_pvalue(
                form.spectrum,
                rotated[number],
                screens.lambdas[number],
                responses.is_variable[number],
            ),
            inflation=float(special.chdtri(1, np.median(of_all)) / NULL_MEDIAN),
            is_corrected=bool(is_corrected[number]),
        )
        places, qvalues = np.searchsorted(index, every.index), benjamini_hochberg(pvalues)
        effects = slopes[number, places], errors[number, places]
        results = MixedTests(
            every.index, every.score, every.correlation, pvalues, qvalues, model, *effects
        )
        lists.append(results.take(np.arange(screens.lengths[number])))
    return context.audited(lists, screens, form.spectrum, are_tests=True)


def _mean_eigenvalues(spectrum: Spectrum, responses: Responses) -> Floats:
    """Return ē for each response: the trace of G without its own column, over m."""
    own_squares = np.where(responses.is_variable, column_squares(responses.values), 0)
    traces = spectrum.eigenvalues.sum() - own_squares
    if (traces <= EXPLAINED_VARIABLE * len(responses.values)).any():
        raise nothing_to_rank()
    return traces / spectrum.dof


def _pve_pvalue(spectrum: Spectrum, y: Rotated, lambda_: float, is_variable: bool) -> float:
    """Test that the proportion of variance explained is zero, by the restricted likelihood ratio.

    Zero lies on the boundary, so this is half the χ²₁ tail of the criterion's drop.
    """
    if not lambda_:
        return np.nan
    without_variables = spectrum.dof * np.log(y.coordinates @ y.coordinates + y.outside)
    (criterion,) = spectrum.criteria(y, np.array([lambda_]), is_variable)
    tail = special.chdtrc(1, max(without_variables - criterion, 0))
    return max(float(tail) / 2, SMALLEST_PVALUE)


def tall_scores(form: TallForm, screens: Screens, products: Floats) -> tuple[Floats, ...]:
    """Return what `wide_scores` does, in the tall form, where the leverage is h = 1 − λA_ii."""
    responses, lambdas = screens.responses, screens.lambdas
    form.check_conditioning_by_spectrum(float(lambdas.min()))
    form.runtime.memory.require(form.matrix.nbytes, "the squares of the eigenvectors")
    fit = form.fit(partial(form.spectrum.solve, lambdas=lambdas), responses, products)
    diagonal = fit.without_response(form.spectrum.inverse_diagonals(lambdas), responses)
    leverage = np.maximum(1 - lambdas * diagonal, EPSILON)
    r = tall_partial_correlations(fit, diagonal) / np.sqrt(leverage)
    squares = form.matrix.diagonal()
    correlation = correlation_from(products.T, responses.values, squares)
    return (
        _bounded(r.T, squares, len(responses.values)),
        correlation,
        (fit.coefficients / leverage).T,
    )


def wide_scores(eligible: Variables, form: WideForm, screens: Screens) -> tuple[Floats, ...]:
    """Return r, the marginal correlation and the slope x'W⁻¹y / x'W⁻¹x, from one pass."""
    refuse_no_penalty(screens)
    runtime, spectrum, responses = form.runtime, form.spectrum, screens.responses
    # Every eigenvector takes part: in single precision, those of eigenvalue 0 are only nearly null.
    weights = form.projection.apply(spectrum.solve(responses.values, screens.lambdas))
    quadratic = column_dots(weights, responses.values)
    step = WideTest(
        eligible=eligible,
        projection=form.projection,
        responses=responses.values,
        is_variable=responses.is_variable,
        weights=weights,
        quadratic=quadratic,
        remainder=response_remainder(quadratic, responses),
        leverage=_leverage_for(form, screens),
    )
    result_bytes = 8 * RESULT_COPIES * len(screens) * len(eligible)
    runtime.memory.require(result_bytes, f"the tests of {len(eligible):,} variables")
    plan = eligible.chunk_plan(
        runtime,
        variable_bytes=8 * (SCORE_COPIES * len(screens) + 2 * eligible.n),
        worker_bytes=result_bytes // 2 // runtime.threads,
    )
    pieces = runtime.map_reduce("Scores", step, operator.iadd, plan)
    return tuple(map(np.hstack, zip(*pieces, strict=True)))


@dataclass(frozen=True, eq=False)
class LeverageByFactors:
    """The leverage h = ‖L⁻¹x‖², from Cholesky factors."""

    factors: list[tuple[Factor, Index]]  # each with the screens that use it

    def __call__(self, values: Floats) -> Floats:
        """Return the leverages, screens × columns, and overwrite the values."""
        screen_count = sum(len(screens) for _, screens in self.factors)
        leverage = np.empty((screen_count, values.shape[1]))
        for factor, screens in self.factors[:-1]:
            leverage[screens] = column_squares(factor.forward(values.copy()))
        factor, screens = self.factors[-1]
        leverage[screens] = column_squares(factor.forward(values))
        return leverage


@dataclass(frozen=True, eq=False)
class LeverageByRotation:
    """The leverage h = Σ (U'x)² / (e + λ), from the eigendecomposition."""

    vectors: Floats  # U
    reciprocals: Floats  # 1 / (e + λ), screens × eigenvalues

    def __call__(self, values: Floats) -> Floats:
        coordinates = self.vectors.T @ values
        return self.reciprocals @ np.square(coordinates, out=coordinates)


def _leverage_for(form: WideForm, screens: Screens) -> LeverageByFactors | LeverageByRotation:
    by_lambda = screens.by_lambda()
    if len(by_lambda) > MAX_FACTORS:
        reciprocals = 1 / (form.spectrum.all_eigenvalues + screens.lambdas[:, None])
        return LeverageByRotation(form.spectrum.all_vectors, reciprocals)
    factors = form.factors(by_lambda)
    return LeverageByFactors([(factors[lambda_], alike) for lambda_, alike in by_lambda.items()])


@dataclass(frozen=True, eq=False)
class WideTest:
    """The step of the pass: r = a / sqrt(h (a² + y'W⁻¹y (1 − h))), where a = x'W⁻¹y.

    Taking the response's own column j out of W divides a and y'W⁻¹y by 1 − h_j, and adds
    a²/(1 − h_j) to h.
    """

    eligible: Variables
    projection: Projection
    responses: Floats  # samples × screens
    is_variable: Mask
    weights: Floats  # W⁻¹y, samples × screens
    quadratic: Floats  # y'W⁻¹y
    remainder: Floats  # 1 − h_j
    leverage: LeverageByFactors | LeverageByRotation

    def __call__(self, span: slice) -> list[tuple[Floats, ...]]:
        chunk = self.eligible.chunk(span)
        values, n = chunk.centred, self.eligible.n
        a, products = chunk.products(self.weights), chunk.products(self.responses)
        explained = self.projection.covariate_basis.T @ values
        if len(explained):
            values -= self.projection.covariate_basis @ explained
        squares = n - 1 - column_squares(explained) * chunk.scale**2
        h = self.leverage(values) * chunk.scale**2

        remainder = self.remainder[:, None]
        h[self.is_variable] += (a**2 / remainder)[self.is_variable]
        a, quadratic = a / remainder, self.quadratic[:, None] / remainder
        r = whitened_correlation(a, h, quadratic)
        correlation = correlation_from(products, self.responses, squares)
        return [(_bounded(r, squares, n), correlation, a / np.maximum(h, EPSILON**2))]


def whitened_correlation(a: Floats, h: Floats, quadratic: Floats) -> Floats:
    """Return r, from a = x'W⁻¹y, h = x'W⁻¹x and y'W⁻¹y, where W holds x's column."""
    squared_scale = h * (a**2 + quadratic * np.maximum(1 - h, EPSILON))
    return a / np.sqrt(np.maximum(squared_scale, np.finfo(float).tiny))


def _bounded(r: Floats, squares: Floats, n: int) -> Floats:
    """Clip r to ±1, and give 0 for a variable that the covariates explain, where r is 0/0."""
    return np.where(squares > EXPLAINED_VARIABLE * n, np.clip(r, -1, 1), 0)
