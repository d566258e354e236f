"""The saddlepoint correction of a test, for a response that is not normal (Bi et al. 2020).

With a rare class or an outlier, a skewed variable v that picks out the same few samples looks
significant. So the tail of Σ v_i e_i is taken with each e_i drawn from the response's own values,
by the empirical cumulant generating function K₀(t) = log mean exp(t e).
"""

import math
import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_squares, slices
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Variables
from rpc_cli.runtime.runtime import EFFICIENT_WIDTH, Runtime

MIN_CORRECTED_DOF = 30
MAX_SKEWNESS, MAX_KURTOSIS = 0.7, 1
CORRECTED_BELOW = 0.01  # the p-value
LARGEST_SADDLEPOINT = 200
NODE_STEP = 0.01  # in asinh t, so that nodes are closest where K₀ bends most
TABULATED_AT_ONCE = 1 << 18  # values
SOLVED_AT_ONCE = 1 << 15  # values, which then stay in the cache
MAX_STEPS, TOLERANCE = 100, 1e-7
SOLVER_COPIES = 12


def needs_correction(responses: Responses, samples: Index, dof: int) -> Mask:
    """Return which responses, after the covariates, are too far from normal for an F-test."""
    needed = np.zeros(len(responses), bool)
    if dof >= MIN_CORRECTED_DOF:
        for number in range(len(responses)):
            e = _residuals(responses, number, samples)
            squares = e * e
            skewness, kurtosis = np.mean(squares * e), np.mean(squares * squares) - 3
            needed[number] = abs(skewness) > MAX_SKEWNESS or kurtosis > MAX_KURTOSIS
    return needed


def _residuals(responses: Responses, number: int, samples: Index) -> Floats:
    """Return a response with variance 1, without the zeros of any samples that a fold holds out."""
    values, own = responses.values[:, number], responses.observed[number].samples
    if len(own) < len(samples):
        values = values[np.isin(samples, own)]
    return values / np.sqrt(np.mean(values**2))


def corrected(
    r: Floats, variables: Variables, responses: Responses, projection: Projection, runtime: Runtime
) -> Floats:
    """Correct the tests' correlations, which are responses × variables, in one pass."""
    from scipy import special

    m = projection.dof
    t = special.stdtrit(m - 1, CORRECTED_BELOW / 2)
    is_tested = r**2 > t**2 / (m - 1 + t**2)
    is_tested &= variables.index != responses.variable[:, None]
    columns = np.flatnonzero(is_tested.any(axis=0))
    if not len(columns):
        return r
    tested = variables.subset(variables.index[columns]).ready_for_chunks(runtime)
    tables = [Cumulants.of(_residuals(responses, i, tested.samples)) for i in range(len(r))]
    sizes = np.where(is_tested[:, columns], np.sqrt(m) * np.abs(r[:, columns]), 0)
    plan = tested.chunk_plan(
        runtime,
        variable_bytes=2 * 8 * tested.n,
        worker_bytes=SOLVER_COPIES * 8 * max(SOLVED_AT_ONCE, tested.n),
        widest=EFFICIENT_WIDTH,
    )
    step = partial(_chunk_deviates, tested, projection, tables, sizes)
    deviates = np.hstack(runtime.map_reduce("Saddlepoint", step, operator.iadd, plan))
    r = r.copy()
    r[:, columns] = np.clip(r[:, columns], -deviates / np.sqrt(m), deviates / np.sqrt(m))
    return r


def _chunk_deviates(
    tested: Variables, projection: Projection, tables: list["Cumulants"], sizes: Floats, span: slice
) -> list[Floats]:
    """Return the normal deviate of each test in a chunk, and infinity where none is needed."""
    v = projection.apply(tested.chunk(span).centred)
    v /= np.sqrt(column_squares(v))
    deviates = np.full((len(tables), v.shape[1]), np.inf)
    for table, its_sizes, row in zip(tables, sizes[:, span], deviates, strict=True):
        columns = np.flatnonzero(its_sizes)
        for batch in slices(len(columns), max(1, SOLVED_AT_ONCE // len(v))):
            chosen = columns[batch]
            row[chosen] = table.deviates(np.ascontiguousarray(v[:, chosen].T), its_sizes[chosen])
    return [deviates]


@dataclass(frozen=True, eq=False)
class Cumulants:
    """A table of K₀ and its first three derivatives, at the nodes t = unit × sinh(j × step)."""

    unit: float
    nodes: Floats
    derivatives: Floats  # 4 × nodes

    @classmethod
    def of(cls, residuals: Floats) -> "Cumulants":
        e, counts = np.unique(residuals, return_counts=True)
        unit = 1 / np.abs(e).max()
        reach = math.ceil(np.arcsinh(LARGEST_SADDLEPOINT / unit) / NODE_STEP)
        nodes = unit * np.sinh(np.arange(-reach, reach + 1) * NODE_STEP)
        derivatives = np.empty((4, len(nodes)))
        for span in slices(len(nodes), max(1, TABULATED_AT_ONCE // len(e))):
            t = nodes[span, None]
            largest = np.maximum(t * e[0], t * e[-1])
            weights = np.exp(t * e - largest) * (counts / len(residuals))
            totals = weights.sum(axis=1)
            weights /= totals[:, None]
            means = weights @ e
            centred = e - means[:, None]
            weights *= centred * centred
            logs, thirds = largest[:, 0] + np.log(totals), np.vecdot(weights, centred)
            derivatives[:, span] = logs, means, weights.sum(axis=1), thirds
        return cls(unit, nodes, derivatives)

    def deviates(self, v: Floats, sizes: Floats) -> Floats:
        """Return the z whose two-sided normal tail is P(|Σ v_i e_i| ≥ T), for each row v and T."""
        from scipy import special

        log_tails = np.logaddexp(self._log_tails(v, sizes), self._log_tails(-v, sizes))
        return np.maximum(-special.ndtri_exp(log_tails - np.log(2)), 0)

    def _log_tails(self, v: Floats, sizes: Floats) -> Floats:
        """Return log P(Σ v_i e_i ≥ T) by Barndorff-Nielsen's formula, or −∞ if out of reach."""
        from scipy import special

        s, (k, slope, curvature) = self._saddlepoints(v, sizes)
        w, u = np.sqrt(2 * (s * sizes - k)), s * np.sqrt(curvature)
        is_out_of_reach = (s == LARGEST_SADDLEPOINT) & (slope < sizes)
        return np.where(is_out_of_reach, -np.inf, special.log_ndtr(-w - np.log(u / w) / w))

    def _saddlepoints(self, v: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Solve K'(s) = T by Newton's method in a bracket. Return s, and K, K' and K'' there."""
        s, at_s = np.minimum(sizes, LARGEST_SADDLEPOINT), np.empty((3, len(v)))
        low, high = np.zeros(len(v)), np.full(len(v), np.inf)
        rows, trial = np.arange(len(v)), s.copy()
        for _ in range(MAX_STEPS):
            s[rows], at_s[:, rows] = trial, self._of_sum(v[rows], trial)
            shortfall = sizes[rows] - at_s[1, rows]
            low[rows[shortfall > 0]] = trial[shortfall > 0]
            high[rows[shortfall < 0]] = trial[shortfall < 0]
            newton = np.minimum(trial + shortfall / at_s[2, rows], LARGEST_SADDLEPOINT)
            is_inside = (newton >= low[rows]) & (newton < high[rows])
            trial = np.where(is_inside, newton, (low[rows] + high[rows]) / 2)
            is_moving = np.abs(trial - s[rows]) > TOLERANCE * trial
            rows, trial = rows[is_moving], trial[is_moving]
            if not len(rows):
                break
        return s, at_s

    def _of_sum(self, v: Floats, s: Floats) -> Floats:
        """Return K(s) = Σ K₀(s v_i), K' and K'' for each row v, from the nearest nodes."""
        t = s[:, None] * v
        node = (np.arcsinh(t / self.unit) / NODE_STEP + len(self.nodes) / 2).astype(np.intp)
        t -= self.nodes.take(node)
        k0, k1, k2, k3 = self.derivatives.take(node, axis=1)
        k3 *= t
        values = (k0 + t * (k1 + t * (k2 / 2 + k3 / 6))).sum(axis=1)
        slopes = np.vecdot(v, k1 + t * (k2 + k3 / 2))
        curvatures = np.maximum(np.vecdot(v * v, k2 + k3), 1e-100)
        return np.array([values, slopes, curvatures])
