"""The posterior of a set S of candidates, with β and σ² integrated out.

    y = X_S β + noise,    Var(noise) = σ²K,    K = (G + λI) / (ē + λ),    β_j ~ N(0, gσ²)

With C = X'K⁻¹X, c = X'K⁻¹y and Q = y'K⁻¹y + ν y'y, the log likelihood is

    −½ [ log det K + log det(I + g C_SS) + m log(Q − c_S'(C_SS + I/g)⁻¹c_S) ].
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_squares, without
from rpc_cli.dataset.dataset import NOT_A_VARIABLE, Responses, nothing_to_rank
from rpc_cli.dataset.variables import Variables
from rpc_cli.methods.inference import log_correlation_pvalues
from rpc_cli.methods.rpc import rank_together
from rpc_cli.methods.saddlepoint import corrected, needs_correction
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import TallForm, WideForm, auto_grid
from rpc_cli.ridge.linalg import Rotated
from rpc_cli.ridge.topk import EXPLAINED_VARIABLE, Screens

RANDOM_EFFECT_PVES = np.array([0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
EFFECT_VARIANCES = np.array([0.01, 0.04, 0.16, 0.64])  # g
SIZE_WEIGHT = 0.8  # a set of size s has prior weight 0.8^s
MAX_SLOTS = 100
# Without this floor on ē, the random effects of a few variables are as large as fixed ones.
MIN_MEAN_EIGENVALUE = 1000
TINY = float(np.finfo(float).tiny)
PER_ROUND = 300
ROUNDS = 3
# Once a variable separates two classes, the model would otherwise chase single samples.
TWO_LEVEL_NOISE = 0.05
LEAST_PVALUE_TIMES_BAYES_FACTOR = 1e-3  # it is about 0.01 to 0.1 where the model credits all


@dataclass(frozen=True, eq=False)
class RotatedProblem:
    """One response and its k candidates, in the basis U of the r eigenvectors that G has."""

    eigenvalues: Floats  # e
    candidates: Floats  # U'X, r × k
    response: Floats  # U'y
    outside: float  # the part of y'y that is not in U'y
    added_noise: float  # ν
    dof: int  # m
    p: int  # all the variables, candidates or not
    log_weights: Floats | None = None  # of each candidate's prior odds, from the saddlepoint method

    @property
    def slots(self) -> int:
        """The number of slots L, which is the most variables that S may hold."""
        return min(MAX_SLOTS, self.dof // 3, self.p)

    @property
    def mean_eigenvalue(self) -> float:
        return float(self.eigenvalues.sum()) / self.dof

    @property
    def lambdas(self) -> Floats:
        """The λ for each proportion of variance that the random effects may explain."""
        return max(self.mean_eigenvalue, MIN_MEAN_EIGENVALUE) * (1 / RANDOM_EFFECT_PVES - 1)

    def null_terms(self) -> tuple[Floats, Floats, Floats]:
        """Return, for each λ, K⁻¹ along each eigenvector, Q, and log det K."""
        y, lambdas = self.response, self.lambdas
        scales = self.mean_eigenvalue + lambdas
        precision = scales[:, None] / (self.eigenvalues + lambdas[:, None])
        outside_precision = scales / lambdas
        added = self.added_noise * (y @ y + self.outside)
        totals = precision @ y**2 + outside_precision * self.outside + added
        of_outside = (self.dof - len(self.eigenvalues)) * np.log(outside_precision)
        return precision, totals, -np.log(precision).sum(axis=1) - of_outside

    def log_bayes_factors(self) -> Floats:
        """Return the evidence for each candidate alone, against no variable, over all λ and g."""
        precision, totals, log_determinants = self.null_terms()
        g = EFFECT_VARIANCES[:, None, None]
        growth = 1 + g * (precision @ self.candidates**2)  # g × λ × candidates
        explained = g * ((precision * self.response) @ self.candidates) ** 2 / growth
        rss = np.maximum(totals[:, None] - explained, TINY)
        alone = -0.5 * (log_determinants[:, None] + np.log(growth) + self.dof * np.log(rss))
        empty = -0.5 * (log_determinants + self.dof * np.log(totals))
        of_each_g = np.logaddexp.reduce(alone, axis=1) - np.logaddexp.reduce(empty)
        return np.logaddexp.reduce(of_each_g) - np.log(len(g))

    def whitened_products(self, pve_index: int) -> Floats:
        """Return the k × k matrix C at one value of λ."""
        lambda_ = self.lambdas[pve_index]
        precision = (self.mean_eigenvalue + lambda_) / (self.eigenvalues + lambda_)
        whitened = self.candidates * np.sqrt(precision)[:, None]
        return whitened.T @ whitened


def posterior_bytes(r: int, k: int) -> int:
    """Return the memory of C for each λ and one more, and of U'X as sent, kept and whitened."""
    return 8 * ((len(RANDOM_EFFECT_PVES) + 1) * k * k + 3 * r * k)


@dataclass(frozen=True, eq=False)
class SlotConditional:
    """The full conditional distribution of one slot, given the variables in the others."""

    probabilities: Floats  # of each candidate; what is left of 1 is that of staying empty
    probability_of_any: float
    effects: Floats  # each one's posterior mean of β, were it taken


class Posterior:
    """The posterior of one problem. The first axis of each array is for the values of λ."""

    def __init__(self, problem: RotatedProblem) -> None:
        self._m, self._p, self.slots = problem.dof, problem.p, problem.slots
        precision, self._totals, self._log_determinants = problem.null_terms()
        self.size = problem.candidates.shape[1]
        self._log_weights = 0.0 if problem.log_weights is None else problem.log_weights
        self._products = np.empty((len(precision), self.size, self.size))  # C
        for pve_index in range(len(precision)):
            self._products[pve_index] = problem.whitened_products(pve_index)
        self._squares = self._products.diagonal(axis1=1, axis2=2).copy()
        self._with_response = (precision * problem.response) @ problem.candidates  # c

    def conditional(self, others: list[int], pve_index: int, g: float) -> SlotConditional:
        """Return the full conditional of a slot. With R the k others and M = (C_RR + I/g)⁻¹, j has

            d = C_jj + 1/g − C_jR M C_Rj,    t = c_j − C_jR M c_R,    RSS = Q − c_R' M c_R,

        and its odds against an empty slot are its prior odds times

            (g d)^(−½) (1 − t²/(d RSS))^(−m/2).
        """
        k, c = len(others), self._with_response[pve_index]
        rows = self._products[pve_index, others]  # C_Rj, k × candidates
        inner = rows[:, others]
        inner.flat[:: k + 1] += 1 / g
        inverse = np.linalg.inv(inner)  # M
        solved = inverse @ rows
        d = np.maximum(self._squares[pve_index] - np.einsum("ij,ij->j", rows, solved), 0) + 1 / g
        c_others = c[others]
        t = c - c_others @ solved
        rss = self._totals[pve_index] - c_others @ inverse @ c_others
        effects = t / d
        unexplained = np.maximum(1 - effects * t / rss, TINY)
        prior_odds = SIZE_WEIGHT * (k + 1) / ((self._p - k) * (self.slots - k))
        log_odds = -0.5 * (np.log(d * (g / prior_odds**2)) + self._m * np.log(unexplained))
        log_odds += self._log_weights
        log_odds[others] = -np.inf
        largest = max(log_odds.max(), 0.0)  # an empty slot has log odds of 0
        weights = np.exp(log_odds - largest)
        of_any = weights.sum()
        total = of_any + np.exp(-largest)
        return SlotConditional(weights / total, float(of_any / total), effects)

    def log_likelihoods(self, chosen: list[int]) -> Floats:
        """Return the log likelihood for each λ and g, by the eigendecomposition of each C_SS."""
        index = np.array(chosen, np.intp)
        eigenvalues, vectors = np.linalg.eigh(self._products[:, index[:, None], index])
        rotated = np.einsum("bi,bij->bj", self._with_response[:, index], vectors)
        g = EFFECT_VARIANCES[:, None]
        growth = 1 + g * eigenvalues[:, None, :]  # λ × g × S
        explained = (g * rotated[:, None, :] ** 2 / growth).sum(axis=2)
        rss = np.maximum(self._totals[:, None] - explained, TINY)
        log_determinants = self._log_determinants[:, None] + np.log(growth).sum(axis=2)
        return -0.5 * (log_determinants + self._m * np.log(rss))


@dataclass(eq=False)
class Target:
    """One response, with the candidates that it has so far."""

    response: Responses
    form: WideForm | TallForm  # without the response's own column
    p: int
    index: Index = field(default_factory=lambda: np.empty(0, np.intp))  # ascending

    @classmethod
    def of(cls, response: Responses, context: ScreenContext) -> "Target":
        form, p = context.form, len(context.eligible)
        if response.is_variable[0]:
            return cls(response, form.without(response), p - 1)
        return cls(response, form, p)

    def as_response(self, values: Floats) -> Responses:
        """Wrap these values as a response that is not a variable of the form."""
        return replace(self.response, values=values, variable=np.array([NOT_A_VARIABLE]))

    def problem(self, held: Variables) -> RotatedProblem:
        """Rotate the response and its candidates, which `held` must include."""
        spectrum = self.form.spectrum
        (y,) = self.form.rotate(self.as_response(self.response.values))
        candidates = self.form.rotate_variables(held.subset(self.index))
        # Of a variable that the covariates explain, only rounding error is left to correlate.
        is_explained = column_squares(candidates) <= EXPLAINED_VARIABLE * held.n
        if is_explained.all():
            raise nothing_to_rank()
        candidates[:, is_explained] = 0
        problem = RotatedProblem(
            eigenvalues=spectrum.eigenvalues,
            candidates=candidates,
            response=y.coordinates,
            outside=y.outside,
            added_noise=TWO_LEVEL_NOISE if self.response.observed[0].has_two_levels else 0,
            dof=spectrum.dof,
            p=self.p,
        )
        if not needs_correction(self.response, held.samples, spectrum.dof)[0]:
            return problem
        return replace(problem, log_weights=self._log_weights(problem, y, held.subset(self.index)))

    def _log_weights(self, problem: RotatedProblem, y: Rotated, candidates: Variables) -> Floats:
        """Return the log of each candidate's p-value in `lmm`, over its corrected p-value.

        The model credits only so much of a correlation near 1, and to take back more than that
        would rule out a perfect marker. So the p-value has a floor, from the Bayes factor.
        """
        from rpc_cli.methods.lmm import reml_lambda, whitened_correlation  # which imports scipy

        form, m = self.form, problem.dof
        lambda_ = reml_lambda(form.spectrum, y, problem.mean_eigenvalue, is_variable=False)
        reciprocals, x = 1 / (problem.eigenvalues + lambda_), problem.candidates
        a, h = (reciprocals * y.coordinates) @ x, reciprocals @ x**2
        r = np.clip(
            whitened_correlation(a, h, form.spectrum.quadratics(y, np.array([lambda_]))), -1, 1
        )
        (smaller,) = corrected(r[None], candidates, self.response, form.projection, form.runtime)
        floor = np.log(LEAST_PVALUE_TIMES_BAYES_FACTOR) - problem.log_bayes_factors()
        uncorrected = np.maximum(log_correlation_pvalues(r, m), floor)
        return np.minimum(uncorrected - log_correlation_pvalues(smaller, m), 0)

    def residual(self, held: Variables, coefficients: Floats) -> Floats:
        """Return y − Xβ, adjusted for the covariates, as one column."""
        fitted = held.subset(self.index).combinations(coefficients[:, None], self.form.runtime)
        return self.response.values - self.form.projection.apply(fitted)


def add_candidates(
    context: ScreenContext, targets: Sequence[Target], residuals: Sequence[Floats]
) -> None:
    """Screen each residual by RPC at auto, in one pass, and add the best that are new."""
    by_form = defaultdict(list)
    for target, residual in zip(targets, residuals, strict=True):
        by_form[target.form].append((target, _screen(target, residual, context.rankable)))
    unaudited = replace(context, is_rounded=False)  # these scores only choose candidates
    tasks = [
        (replace(unaudited, gram_form=form), Screens.joined([screen for _, screen in pairs]))
        for form, pairs in by_form.items()
    ]
    for pairs, lists in zip(by_form.values(), rank_together(tasks), strict=True):
        for (target, _), scored in zip(pairs, lists, strict=True):
            new = without(scored.index, np.append(target.index, target.response.variable))
            target.index = np.union1d(target.index, new[:PER_ROUND])


def _screen(target: Target, residual: Floats, rankable: Mask | None) -> Screens:
    response = target.as_response(residual)
    grid = auto_grid(len(residual), target.p)
    (y,) = target.form.rotate(response)
    lambda_ = grid[target.form.spectrum.criteria(y, grid, is_variable=False).argmin()]
    # The pass also reads the candidates so far, and the response's own column.
    length = len(target.index) + 1 + PER_ROUND
    return Screens(response, np.array([lambda_]), np.array([length]), rankable)
