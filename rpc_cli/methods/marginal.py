"""The moderated t-test of Smyth (2004), with a mean-variance trend, as limma-trend makes it.

Each variable is regressed on the response and the covariates. Its residual variance s² is then
shrunk towards a prior s₀², which is fitted to all the variables and is worth d₀ degrees of freedom.
As in limma's lmFit, a variable with missing values is fitted to the samples that have it.
"""

import operator
from functools import partial

import numpy as np
from scipy import special

from rpc_cli.arrays import (
    Floats,
    Index,
    Mask,
    as_slice,
    column_squares,
    slices,
    to_ten_digits,
    unique,
)
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.dataset.variables import Variables
from rpc_cli.methods.inference import USUAL_FDR, ModeratedTests, benjamini_hochberg, t_pvalues
from rpc_cli.methods.sis import adjusted_moments
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import EXPLAINED_VARIABLE, Scored, Screens

SPLINE_STEPS = (3, 6, 30)  # the numbers of variables at which the trend gains a column
LEAST_VARIANCE = 1e-5  # as a fraction of the median, in fitting the prior
SAME_MEAN = 1e-12  # as a fraction of a typical value
NOT_ESTIMABLE = 1e-10  # the fraction of a sum of squares that is only rounding error
TEST_COPIES = 20  # the vectors of one screen, with the spline's columns
FITTED_AT_ONCE = 1 << 18  # values, in the small matrices of the variables that have missing ones
NEWTON_STEPS = 50


def rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    eligible, responses = context.eligible, screens.responses
    size = 8 * len(eligible) * (TEST_COPIES + 3 * len(screens))
    context.runtime.memory.require(size, f"the tests of {len(eligible):,} variables")
    xy, yy, xx, dimensions = _moments(context, responses.values)
    lists: list[Scored] = []
    masks = zip(screens.others(eligible.index), screens.may_rank(eligible.index), strict=True)
    for number, (others, may_rank) in enumerate(masks):
        moments = xy[number, others], yy[number, others], xx[others], dimensions[others]
        tests = _tests(eligible.where(others), may_rank[others], responses.sd[number], moments)
        why = f"too many missing values to estimate an effect of {responses.names[number]}"
        context.runtime.observer.leave_out(may_rank.sum() - len(tests), "variable", why)
        lists.append(tests.take(np.arange(min(screens.lengths[number], len(tests)))))
    return lists


def _moments(context: ScreenContext, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return x'y and y'y, as responses × variables, then x'x, and the dimensions that are left.

    Each is after the covariates, and over the samples that have the standardised variable x.
    """
    eligible, runtime, basis = context.eligible, context.runtime, context.projection.basis
    xy, xx = adjusted_moments(context, y)
    yy = np.repeat(column_squares(y)[:, None], len(xx), axis=1)
    dimensions = np.full(len(xx), float(context.projection.dof))
    if (lacks := eligible.stats.has_missing).any():
        incomplete = eligible.where(lacks).ready_for_chunks(runtime)
        plan = incomplete.chunk_plan(
            runtime, variable_bytes=8 * 4 * y.shape[1], worker_bytes=8 * 8 * FITTED_AT_ONCE
        )
        step = partial(_chunk_moments, incomplete, basis, y)
        parts = np.hstack(runtime.map_reduce("Missing values", step, operator.iadd, plan))
        xx[lacks], dimensions[lacks] = parts[:2]
        xy[:, lacks], yy[:, lacks] = np.split(parts[2:], 2)
    return xy, yy, xx, dimensions


def _chunk_moments(variables: Variables, basis: Floats, y: Floats, span: slice) -> list[Floats]:
    values = variables.read(variables.samples, variables.index[span])
    stats = variables.stats.take(span)
    values -= stats.mean
    values /= stats.sd
    width = basis.shape[1] + y.shape[1]
    size = width * (width + stats.n - stats.count.min())
    batches = slices(values.shape[1], FITTED_AT_ONCE // size + 1)
    return [_observed_moments(values[:, batch], basis, y) for batch in batches]


def _observed_moments(x: Floats, basis: Floats, y: Floats) -> Floats:
    """Return the rows x'x, the dimensions, x'y and y'y, for columns x that have missing values.

    Over all the samples B'B = I and B'y = 0. So the products over those that are present follow
    from the few rows that are missing, which are padded with zeros to one number for all.
    """
    is_missing, x = np.isnan(x.T), np.nan_to_num(x)
    counts = is_missing.sum(axis=1)
    rows = np.argsort(~is_missing, axis=1, kind="stable")[:, : counts.max()]
    is_real = (np.arange(counts.max()) < counts[:, None])[..., None]
    lost_basis, lost_y = basis[rows] * is_real, y[rows] * is_real
    sizes, axes = np.linalg.eigh(np.eye(basis.shape[1]) - lost_basis.mT @ lost_basis)
    remains = sizes > NOT_ESTIMABLE
    # This turns the rows of B that are present into an orthonormal basis.
    rotation = (axes * (remains / np.sqrt(np.maximum(sizes, NOT_ESTIMABLE)))[:, None]).mT
    fitted_x, fitted_y = rotation @ (x.T @ basis)[..., None], -rotation @ (lost_basis.mT @ lost_y)
    xx = column_squares(x) - (fitted_x**2).sum(axis=(1, 2))
    xy = x.T @ y - (fitted_x * fitted_y).sum(axis=1)
    yy = column_squares(y) - (lost_y**2).sum(axis=1) - (fitted_y**2).sum(axis=1)
    yy[yy < NOT_ESTIMABLE * column_squares(y)] = 0
    return np.vstack([xx, len(x) - counts - remains.sum(axis=1), xy.T, yy.T])


def _tests(
    variables: Variables, may_rank: Mask, y_sd: float, moments: tuple[Floats, ...]
) -> ModeratedTests:
    """Test each variable that may be ranked and can be estimated. The others inform the prior."""
    xy, yy, xx, dimensions = moments
    stats, is_estimable = variables.stats, yy > 0
    yy, dof = np.where(is_estimable, yy, np.inf), dimensions - is_estimable
    r = np.clip(xy / np.sqrt(yy * np.where(xx > EXPLAINED_VARIABLE * stats.n, xx, np.inf)), -1, 1)
    lengths = np.sqrt(np.maximum(xx, 0)) * stats.sd  # of x after the covariates, in its own units
    variances, prior_dof = moderate(lengths**2 * (1 - r**2) / np.maximum(dof, 1), dof, stats)
    y_lengths = np.sqrt(yy) * y_sd
    effect, se = r * lengths / y_lengths, np.sqrt(variances) / y_lengths
    t = np.divide(effect, se, out=np.zeros(len(r)), where=se > 0)

    is_testable = is_estimable & (dof + prior_dof > 0)
    tested = np.flatnonzero(may_rank & is_testable)
    order = tested[np.argsort(-to_ten_digits(np.abs(t[tested])), kind="stable")]
    pvalues = t_pvalues(t[order], np.minimum(dof[order] + prior_dof, dof.sum()))
    if np.ptp(dof):  # then a larger t may have the larger p-value
        by_pvalue = np.argsort(to_ten_digits(pvalues), kind="stable")
        order, pvalues = order[by_pvalue], pvalues[by_pvalue]
    qvalues = benjamini_hochberg(pvalues)
    passing = effect[order[qvalues <= USUAL_FDR]]
    return ModeratedTests(
        index=variables.index[order],
        score=t[order],
        correlation=r[order],
        pvalue=pvalues,
        qvalue=qvalues,
        effect=effect[order],
        se=se[order],
        dof=int(dof.max()),
        prior_dof=prior_dof,
        testable=int(is_testable.sum()),
        up=int(np.sum(passing > 0)),
        down=int(np.sum(passing < 0)),
    )


def moderate(variances: Floats, dof: Floats, stats: ColumnStats) -> tuple[Floats, float]:
    """Return the posterior variances (d₀s₀² + d s²)/(d₀ + d), and d₀."""
    variances = np.maximum(variances, np.finfo(float).eps * stats.sd**2)  # less is rounding error
    known = np.flatnonzero(dof)
    if len(known) < 2:
        return variances, 0
    floored = np.maximum(variances[known], LEAST_VARIANCE * np.median(variances[known]))
    halves, places, counts = np.unique(dof[known] / 2, return_inverse=True, return_counts=True)
    logs = np.log(floored) - _log_bias(halves)[places]
    basis = _spline_basis(stats, known)
    coefficients, _, column_count, _ = np.linalg.lstsq(basis[as_slice(known)], logs)
    trend = basis @ coefficients
    spread = np.sum((logs - trend[known]) ** 2) / (len(logs) - column_count)
    excess = spread - np.average(special.polygamma(1, halves), weights=counts)
    if excess <= 0:  # the variances differ from the trend no more than chance would have them
        return (np.exp(trend) if column_count > 1 else np.full(len(dof), floored.mean())), np.inf
    prior_dof = 2 * _inverse_trigamma(excess)
    prior = np.exp(trend + _log_bias(np.array(prior_dof / 2)))
    return (prior_dof * prior + dof * variances) / (prior_dof + dof), prior_dof


def _log_bias(halves: Floats) -> Floats:
    """Return the mean of log(χ²/d), given half of the degrees of freedom d."""
    return special.digamma(halves) - np.log(halves)


def _spline_basis(stats: ColumnStats, known: Index) -> Floats:
    """Return the columns of a natural cubic spline of the means, with knots among the known."""
    unit = SAME_MEAN * np.median(np.abs(stats.mean) + stats.sd)
    rounded = np.round(stats.mean[known] / unit) * unit  # normal scores, for one, all have mean 0
    count = min(1 + sum(len(known) >= step for step in SPLINE_STEPS), len(unique(rounded)))
    if count < 2:
        return np.ones((len(stats.mean), 1))
    knots = unique(np.quantile(rounded, np.linspace(0, 1, count)))
    x, knots = (stats.mean - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    beyond = np.maximum(x - knots[:, None], 0)
    cubes = beyond * beyond * beyond  # several times faster than a power
    cubes = (cubes[:-1] - cubes[-1]) / (1 - knots[:-1, None])
    basis = np.vstack([np.ones(len(x)), x, cubes[:-1] - cubes[-1:]]).T
    return basis / np.linalg.norm(basis, axis=0)


def _inverse_trigamma(value: float) -> float:
    """Solve ψ'(x) = value by Newton's method on 1/ψ', which is nearly linear."""
    x = 0.5 + 1 / value
    for _ in range(NEWTON_STEPS):
        trigamma = special.polygamma(1, x)
        step = trigamma * (1 - trigamma / value) / special.polygamma(2, x)
        x += step
        if abs(step) < 1e-13 * x:
            break
    return float(x)
