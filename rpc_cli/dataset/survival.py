"""Cox's proportional hazards model, with Breslow's method for ties and without a penalty."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask

LOG_RANGE = 300  # exp of this, times any count and value, is still a float64
MAX_STEPS = 100
CONVERGED_STEP = 1e-7  # a step in the log hazard; the one after it would be about its square
NO_INFORMATION = 1e-10  # as a fraction of what is usual
ROUNDING = 1e-11  # of the log likelihood


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The risk set at each distinct event time t, which is the samples whose time is t or later.

    Below, η is the linear predictor of the n samples, d_t the number of events at t, and S_t the
    sum of exp(η) over those at risk. Sums are taken of logarithms, so no η overflows.
    """

    events: Mask
    latest_first: Index  # the samples, so ordered that each risk set is a leading run of them
    sizes: Index  # of each risk set, the earliest first
    tied: Index  # d_t
    memberships: Index  # for each sample, how many of the risk sets it is in

    @classmethod
    def of(cls, times: Floats, events: Mask) -> "RiskSets":
        order = np.argsort(times, kind="stable")
        event_times, tied = np.unique(times[events], return_counts=True)
        return cls(
            events=events,
            latest_first=order[::-1],
            sizes=len(times) - np.searchsorted(times[order], event_times),
            tied=tied,
            memberships=np.searchsorted(event_times, times, side="right"),
        )

    def log_likelihood(self, predictor: Floats) -> float:
        """Return the partial log likelihood: Σ η over the events, minus Σ_t d_t log S_t."""
        return float(predictor[self.events].sum() - self.tied @ self._log_sums(predictor))

    def expected_events(self, predictor: Floats) -> Floats:
        """Return E_i = exp(η_i) Σ d_t / S_t, over the risk sets that hold sample i.

        The gradient of the log likelihood in η is `events` − E.
        """
        return np.exp(self._log_expected(predictor))

    def information(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the observed information matrix for the coefficients of X (n × k).

        X' diag(E) X − Σ_t d_t m_t m_t', where m_t is X's mean over those at risk, weighted by
        exp(η).
        """
        centred = columns - columns.mean(axis=0)  # the same result, with less cancellation
        means = self._weighted_means(predictor, centred)
        centred *= np.sqrt(self.expected_events(predictor))[:, None]
        means *= np.sqrt(self.tied)[:, None]
        return centred.T @ centred - means.T @ means

    def deviance_residuals(self, predictor: Floats) -> Floats:
        """Return sign(δ − E) √(2 (E − δ − δ log E)), with δ = 1 for an event and otherwise 0."""
        log_expected = self._log_expected(predictor)
        expected = np.exp(log_expected)
        halves = np.where(self.events, np.expm1(log_expected) - log_expected, expected)
        return np.sign(self.events - expected) * np.sqrt(2 * np.maximum(halves, 0))

    def _weighted_means(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the means of the columns over each risk set, weighted by exp(η).

        Weights are relative to a reference near the largest so far, so none overflows, and no
        total underflows. Unless η is extreme, one reference serves for all the samples.
        """
        logs = predictor[self.latest_first]
        sums = np.column_stack([np.ones(len(logs)), columns[self.latest_first]])
        largest = np.maximum.accumulate(logs)
        references = logs[0] + LOG_RANGE * np.floor((largest - logs[0]) / LOG_RANGE)
        sums *= np.exp(logs - references)[:, None]
        starts = np.flatnonzero(np.diff(references)) + 1
        for start, stop in pairwise([0, *starts, len(logs)]):
            if start:
                sums[start] += sums[start - 1] * np.exp(references[start - 1] - references[start])
            np.cumsum(sums[start:stop], axis=0, out=sums[start:stop])
        at_events = sums[self.sizes - 1]
        return at_events[:, 1:] / at_events[:, :1]

    def _log_sums(self, logs: Floats) -> Floats:
        """Return log Σ exp(logs), over each risk set."""
        return np.logaddexp.accumulate(logs[self.latest_first])[self.sizes - 1]

    def _log_expected(self, predictor: Floats) -> Floats:
        log_hazards = np.log(self.tied) - self._log_sums(predictor)
        log_cumulative = np.logaddexp.accumulate(np.append(-np.inf, log_hazards))
        return predictor + log_cumulative[self.memberships]


@dataclass(frozen=True, eq=False)
class CoxFit:
    predictor: Floats  # each sample's log relative hazard
    last_step: Floats  # in the predictor: without convergence, the way that it is running off

    @property
    def converged(self) -> bool:
        return bool(np.abs(self.last_step).max() < CONVERGED_STEP)


def fit_cox(risk_sets: RiskSets, basis: Floats) -> CoxFit:
    """Maximise the partial likelihood over the span of orthonormal columns, n × q.

    Where the likelihood is monotone, it levels off though the steps do not shrink. So convergence
    is judged by the steps, and the search is given up when the curvature is gone.
    """
    columns = _informative_columns(risk_sets, basis)
    fit = CoxFit(np.zeros(len(basis)), np.full(len(basis), np.inf))
    for _ in range(MAX_STEPS):
        information = risk_sets.information(fit.predictor, columns)
        if (np.linalg.eigvalsh(information) < NO_INFORMATION).any():
            break
        gradient = columns.T @ (risk_sets.events - risk_sets.expected_events(fit.predictor))
        step = columns @ np.linalg.solve(information, gradient)
        fit = CoxFit(_uphill(risk_sets, fit.predictor, step), step)
        if fit.converged:
            break
    return fit


def _informative_columns(risk_sets: RiskSets, basis: Floats) -> Floats:
    """Return combinations of the columns whose information at zero is the identity.

    One that varies only among samples censored before the first event has none, and is dropped.
    """
    sizes, directions = np.linalg.eigh(risk_sets.information(np.zeros(len(basis)), basis))
    kept = sizes > NO_INFORMATION * risk_sets.events.mean()
    return basis @ (directions[:, kept] / np.sqrt(sizes[kept]))


def _uphill(risk_sets: RiskSets, predictor: Floats, step: Floats) -> Floats:
    """Take the step, halved for as long as that does better.

    It is not enough to beat the start: far past the maximum there is no curvature to return by.
    """
    reached = risk_sets.log_likelihood(predictor + step)
    slack = ROUNDING * (1 + abs(risk_sets.log_likelihood(predictor)))
    while (halfway := risk_sets.log_likelihood(predictor + step / 2)) > reached + slack:
        step, reached = step / 2, halfway
    return predictor + step
