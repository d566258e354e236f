"""The moderated t-test of Smyth (2004), with a mean-variance trend, as limma-trend makes it.

Each variable is regressed on the response and the covariates. Its residual variance s² is then
shrunk towards a prior s₀², which is fitted to all the variables and is worth d₀ degrees of freedom.
"""

import numpy as np
from scipy import special

from rpc_cli.arrays import Floats, to_ten_digits, unique
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.methods.inference import ModeratedTests, benjamini_hochberg, t_pvalues
from rpc_cli.methods.sis import adjusted_moments
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import Scored, Screens, correlation_from

MIN_MODERATED = 3  # variables
MIN_FOR_TREND = 30  # distinct means
KNOTS = np.linspace(0, 1, 4)  # as quantiles of the means
LEAST_VARIANCE = 1e-5  # as a fraction of the median, in fitting the prior
SAME_MEAN = 1e-12  # as a fraction of a typical value
TEST_COPIES = 20  # the vectors of one screen, with the spline's columns
NEWTON_STEPS = 50


def rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    eligible, responses = context.eligible, screens.responses
    size = 8 * len(eligible) * (TEST_COPIES + 2 * len(screens))
    context.runtime.memory.require(size, f"the tests of {len(eligible):,} variables")
    products, squares = adjusted_moments(context, responses.values)
    correlations = correlation_from(products, responses.values, squares)
    dof = context.projection.dof - 1
    lists: list[Scored] = []
    for number, may_rank in enumerate(screens.may_rank(eligible.index)):
        stats, r = eligible.stats.take(may_rank), correlations[number, may_rank]
        lengths = np.sqrt(np.maximum(squares[may_rank], 0)) * stats.sd  # of Qx, in its own units
        variances, prior_dof = moderate(lengths**2 * (1 - r**2) / dof, dof, stats)
        y_length = np.linalg.norm(responses.values[:, number]) * responses.sd[number]
        effect, se = r * lengths / y_length, np.sqrt(variances) / y_length
        t = np.divide(effect, se, out=np.zeros(len(r)), where=se > 0)
        order = np.argsort(-to_ten_digits(np.abs(t)), kind="stable")
        pvalues = t_pvalues(t[order], min(dof + prior_dof, len(t) * dof))
        tests = ModeratedTests(
            index=eligible.index[may_rank][order],
            score=t[order],
            correlation=r[order],
            pvalue=pvalues,
            qvalue=benjamini_hochberg(pvalues),
            effect=effect[order],
            se=se[order],
            dof=dof,
            prior_dof=prior_dof,
        )
        lists.append(tests.take(np.arange(screens.lengths[number])))
    return lists


def moderate(variances: Floats, dof: int, stats: ColumnStats) -> tuple[Floats, float]:
    """Return the posterior variances (d₀s₀² + d s²)/(d₀ + d), and d₀."""
    variances = np.maximum(variances, np.finfo(float).eps * stats.sd**2)  # less is rounding error
    if len(variances) < MIN_MODERATED:
        return variances, 0
    floored = np.maximum(variances, LEAST_VARIANCE * np.median(variances))
    logs = np.log(floored) - _log_bias(dof)
    basis = _spline_basis(stats)
    coefficients, _, column_count, _ = np.linalg.lstsq(basis, logs)
    trend = basis @ coefficients
    excess = np.sum((logs - trend) ** 2) / (len(logs) - column_count) - special.polygamma(
        1, dof / 2
    )
    if excess <= 0:  # the variances differ from the trend no more than chance would have them
        return np.exp(trend), np.inf
    prior_dof = 2 * _inverse_trigamma(excess)
    prior = np.exp(trend + _log_bias(prior_dof))
    return (prior_dof * prior + dof * variances) / (prior_dof + dof), prior_dof


def _log_bias(dof: float) -> float:
    """Return the mean of log(χ²/d) on d degrees of freedom."""
    return float(special.digamma(dof / 2) - np.log(dof / 2))


def _spline_basis(stats: ColumnStats) -> Floats:
    """Return the columns of a natural cubic spline of the means, or of a constant."""
    unit = SAME_MEAN * np.median(np.abs(stats.mean) + stats.sd)
    rounded = np.round(stats.mean / unit) * unit  # normal scores, for one, all have a mean of 0
    if len(unique(rounded)) < MIN_FOR_TREND:
        return np.ones((len(rounded), 1))
    knots = unique(np.quantile(rounded, KNOTS))
    x, knots = (stats.mean - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    beyond = np.maximum(x - knots[:-1, None], 0)
    cubes = beyond * beyond * beyond / (1 - knots[:-1, None])  # several times faster than a power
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
