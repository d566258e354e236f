"""The two risk groups of a survival model: their Kaplan–Meier curves, and their comparison."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, first_of_each, group_numbers, unique
from rpc_cli.models.measures import UPPER

MAX_STEPS, CONVERGED_STEP = 100, 1e-10


@dataclass(frozen=True, eq=False)
class Survival:
    times: Floats
    events: Mask

    def at_risk(self, times: Floats) -> Index:
        return len(self.times) - np.searchsorted(np.sort(self.times), times)

    def events_at(self, times: Floats) -> Index:
        ours = np.sort(self.times[self.events])
        return np.searchsorted(ours, times, "right") - np.searchsorted(ours, times)

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """Return each time from 0, and the estimate Π (1 − events / at risk) up to it."""
        times = unique(self.times)
        surviving = np.cumprod(1 - self.events_at(times) / self.at_risk(times))
        return np.append(0, times), np.append(1, surviving)


@dataclass(frozen=True, eq=False)
class RiskGroups:
    """Those whose predicted hazard is above the median, and the rest."""

    lower: Survival
    higher: Survival

    @classmethod
    def of(cls, hazards: Floats, outcome: Survival, subjects: Index) -> "RiskGroups":
        """Make the groups. A subject's samples with one outcome count once, at their mean."""
        cases = group_numbers(subjects, outcome.times, outcome.events)
        firsts = first_of_each(cases)
        hazards = np.bincount(cases, hazards - hazards[0]) / np.bincount(cases)
        is_high = hazards > np.median(hazards)
        lower, higher = firsts[~is_high], firsts[is_high]
        return cls(*(Survival(outcome.times[x], outcome.events[x]) for x in (lower, higher)))

    def _table(self) -> tuple[Floats, Floats]:
        """Return the numbers at risk and of events, each as 2 groups × the times of events."""
        groups = self.lower, self.higher
        times = unique(np.concatenate([group.times[group.events] for group in groups]))
        at_risk = np.array([group.at_risk(times) for group in groups], float)
        return at_risk, np.array([group.events_at(times) for group in groups], float)

    def logrank_pvalue(self) -> float:
        at_risk, events = self._table()
        n, tied = at_risk.sum(axis=0), events.sum(axis=0)
        fraction = at_risk[1] / n
        excess = np.sum(events[1] - tied * fraction)
        variance = np.sum(tied * fraction * (1 - fraction) * (n - tied) / np.maximum(n - 1, 1))
        return math.erfc(abs(excess) / math.sqrt(2 * variance)) if variance else math.nan

    def hazard_ratio(self) -> tuple[float, list[float]] | None:
        """Return Cox's hazard ratio with its Wald interval, or None if it is not finite.

        Ties follow Efron, as in R's coxph and in lifelines.
        """
        at_risk, events = self._table()
        if not (events * at_risk[::-1]).any(axis=1).all():
            return None  # a group has no event while the other is at risk
        tied = events.sum(axis=0).astype(np.intp)
        time = np.repeat(np.arange(len(tied)), tied)
        gone = (np.arange(len(time)) - first_of_each(time)[time]) / tied[time]
        lower, higher = at_risk[:, time] - gone * events[:, time]
        log_ratio = 0.0
        for _ in range(MAX_STEPS):
            fraction = higher / (higher + lower * math.exp(-log_ratio))
            information = fraction @ (1 - fraction)
            step = (events[1].sum() - fraction.sum()) / information
            log_ratio += math.asinh(step)  # which shortens a step that could overshoot
            if abs(step) < CONVERGED_STEP:
                break
        margin = NormalDist().inv_cdf(UPPER) / math.sqrt(information)
        return math.exp(log_ratio), [math.exp(log_ratio - margin), math.exp(log_ratio + margin)]
