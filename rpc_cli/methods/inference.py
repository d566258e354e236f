"""P-values and false discovery rates."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.ridge.topk import Scored

SMALLEST_PVALUE = 1e-300
USUAL_FDR = 0.05  # for summaries and plots
HIGH_PIP = 0.9  # the posterior inclusion probability that the summary counts as high


@dataclass(frozen=True)
class MixedModel:
    """The estimates of the mixed model, which hold for a whole screen."""

    pve: float  # of the response's variance, that all the variables explain together
    pve_pvalue: float  # for that being zero
    inflation: float  # the genomic inflation factor
    is_corrected: bool  # by the saddlepoint approximation


@dataclass(frozen=True, eq=False)
class TestResults(Scored):
    pvalue: Floats
    qvalue: Floats


@dataclass(frozen=True, eq=False)
class MixedTests(TestResults):
    model: MixedModel
    beta: Floats  # the change in the response for one unit of the variable
    beta_se: Floats


@dataclass(frozen=True, eq=False)
class ModeratedTests(TestResults):
    effect: Floats
    se: Floats
    dof: int  # of a variable's own variance, if it has no missing value
    prior_dof: float  # what the other variables add to that
    testable: int  # variables, whether or not they may be ranked
    up: int  # how many of them pass USUAL_FDR with a positive effect
    down: int


def t_pvalues(t: Floats, dof: Floats | float) -> Floats:
    from scipy import special  # a screen without p-values does not wait for scipy

    return np.maximum(2 * special.stdtr(dof, -np.abs(t)), SMALLEST_PVALUE)


def correlation_pvalues(r: Floats, m: int) -> Floats:
    """Test correlations by F = (m − 1) r² / (1 − r²), on 1 and m − 1 degrees of freedom."""
    with np.errstate(divide="ignore"):
        return t_pvalues(r * np.sqrt((m - 1) / (1 - r**2)), m - 1)


def log_correlation_pvalues(r: Floats, m: int) -> Floats:
    """Return the logarithms of those p-values. The least are the first term of their series."""
    from scipy import special

    pvalues, a = correlation_pvalues(r, m), (m - 1) / 2
    logs, tiny = np.log(pvalues), pvalues == SMALLEST_PVALUE
    logs[tiny] = (
        a * np.log1p(-(r[tiny] ** 2)) - np.log(a * np.abs(r[tiny])) - special.betaln(a, 0.5)
    )
    return logs


def benjamini_hochberg(ascending: Floats) -> Floats:
    """Adjust sorted p-values by the Benjamini–Hochberg method."""
    count = len(ascending)
    adjusted = ascending * count / np.arange(1, count + 1)
    return np.minimum.accumulate(adjusted[::-1])[::-1]
