"""Penalised regression on a few columns: the Lasso and SCAD, by coordinate descent."""

from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.dataset.design import orthonormalise
from rpc_cli.dataset.stats import centre_columns
from rpc_cli.models.families import Family, Likelihood
from rpc_cli.options.analysis import Penalty
from rpc_cli.runtime.memory import kernel_bytes

PATH_LENGTH = 100


# Tolerances and limits: along a path, and for the model that is reported.
COARSE, FINE = 1e-5, 1e-12
PATH_CYCLES, FINAL_CYCLES = 1000, 100_000
KERNEL_MODULE = "rpc_cli.models.descent"
MAX_STEPS, MAX_HALVINGS = 100, 30
CONVERGED_STEP = (
    100  # times the descent's tolerance: the step after one this small would be rounding
)
SATURATED = 0.001  # of the null deviance
# A covariate that separates the classes would have no finite coefficient. This ridge gives it one,
# and moves any other by less than the solver's tolerance along a path.
RIDGE = 1e-9
NO_CURVATURE = 1e-12


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Coefficients on the original scale. Along a path, each has a last axis for the strengths."""

    intercept: Floats
    covariates: Floats
    variables: Floats

    def predictor(self, variables: Floats, covariates: Floats) -> Floats:
        return self.intercept + covariates @ self.covariates + variables @ self.variables


class Standardised:
    """Columns that are centred, and scaled with divisor n.

    Within a fold, a column may be constant, or a covariate collinear; its coefficient is then 0.
    """

    def __init__(self, variables: Floats, covariates: Floats) -> None:
        self.variables, self._variable_mean, self._variable_scale = _standardise(variables)
        self._covariate_count = covariates.shape[1]
        self._independent = orthonormalise(covariates)[1]
        self.covariates, self._covariate_mean, self._covariate_scale = _standardise(
            covariates[:, self._independent]
        )

    def path_from(self, strongest: float) -> Floats:
        """Return the path of strengths, downwards from the least that gives the empty model."""
        n, k = self.variables.shape
        min_ratio = 0.001 if k < n else 0.05
        return max(strongest, np.finfo(float).tiny) * np.geomspace(1, min_ratio, PATH_LENGTH)

    def coefficients(self, constant: Floats | None, alpha: Floats, beta: Floats) -> Coefficients:
        """Convert any constant term, and the standardised coefficients, to the original scale.

        Along a path, each has a first axis for the strengths.
        """
        variables, independent = beta * self._variable_scale, alpha * self._covariate_scale
        covariates = np.zeros((*alpha.shape[:-1], self._covariate_count))
        covariates[..., self._independent] = independent
        if constant is None:
            intercept = np.zeros(alpha.shape[:-1])
        else:
            intercept = constant - variables @ self._variable_mean
            intercept = intercept - independent @ self._covariate_mean
        return Coefficients(intercept, covariates.T, variables.T)


def _standardise(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the new columns, and the mean and the scale of each."""
    centred = columns.copy()
    stats = centre_columns(centred)
    varies = ~stats.constant
    scale = np.zeros(centred.shape[1])
    scale[varies] = np.sqrt(stats.n / stats.squares[varies])
    centred *= scale
    return centred, stats.mean, scale


def solver_bytes() -> int:
    return kernel_bytes(KERNEL_MODULE)


def load_solver() -> None:
    import_module(KERNEL_MODULE)


class Descent:
    """Coordinate descent on β'Gβ/2 − β'c + Σ penalty(β_j), with warm starts.

    G's diagonal must be at most 1, so that a step of length 1 never overshoots.
    """

    def __init__(
        self,
        gram: Floats,
        gradient: Floats,
        beta: Floats,
        *,
        scad: bool = False,
        penalty_factors: Floats | None = None,
    ) -> None:
        """Start from this β, at which the gradient is c − Gβ."""
        self._gram, self._scad = np.ascontiguousarray(gram), scad
        self._gradient, self.beta = gradient.copy(), beta.copy()
        self._factors = np.ones(len(beta)) if penalty_factors is None else penalty_factors

    def solve(self, strength: float, tolerance: float, cycles: int) -> bool:
        """Move `beta` to the minimum, and say whether it converged."""
        from rpc_cli.models.descent import descend

        strengths = strength * self._factors
        return descend(
            self._gram, self.beta, self._gradient, strengths, self._scad, tolerance, cycles
        )


class LeastSquares:
    """The problem of minimising RSS/(2n) + Σ penalty(β_j).

    The intercept and covariates are not penalised, which is the same as projecting them out.
    """

    unbounded_covariates = False

    def __init__(self, columns: Standardised, y: Floats, scad: bool) -> None:
        self._columns, self._scad = columns, scad
        x, z, centred = columns.variables, columns.covariates, y[:, None].copy()
        self._y_mean = centre_columns(centred).mean[0]
        on_covariates = np.linalg.lstsq(z, np.column_stack([x, centred]))[0]
        self._x_on_z, self._y_on_z = on_covariates[:, :-1], on_covariates[:, -1]
        x_left, y_left = x - z @ self._x_on_z, centred[:, 0] - z @ self._y_on_z
        self._gram, self._products = x_left.T @ x_left / len(y), x_left.T @ y_left / len(y)
        self._spread = float(np.sqrt(np.mean(y_left**2)))  # tolerances are relative to it

    def baseline(self) -> Coefficients:
        return self._coefficients(np.zeros(len(self._products)))

    def strengths(self) -> Floats:
        return self._columns.path_from(np.abs(self._products).max(initial=0))

    def path(self, strengths: Floats) -> Coefficients:
        descent = self._start()
        betas = np.empty((len(strengths), len(self._products)))
        for step, strength in enumerate(strengths):
            descent.solve(strength, COARSE * self._spread, PATH_CYCLES)
            betas[step] = descent.beta
        return self._coefficients(betas)

    def solve(self, strength: float) -> tuple[Coefficients, bool]:
        """Solve at one strength.

        SCAD may have several minima, and the path leads to the usual one.
        """
        descent, strengths = self._start(), self.strengths()
        for stronger in strengths[strengths > strength]:
            descent.solve(stronger, COARSE * self._spread, FINAL_CYCLES)
        converged = descent.solve(strength, FINE * self._spread, FINAL_CYCLES)
        return self._coefficients(descent.beta), converged

    def _start(self) -> Descent:
        return Descent(self._gram, self._products, np.zeros(len(self._products)), scad=self._scad)

    def _coefficients(self, beta: Floats) -> Coefficients:
        """Complete the coefficients from β, or from strengths × β."""
        alpha = self._y_on_z - beta @ self._x_on_z.T
        return self._columns.coefficients(self._y_mean, alpha, beta)


@dataclass(frozen=True, eq=False)
class Point:
    alpha: Floats  # of the unpenalised columns: any intercept, and then the covariates
    beta: Floats
    predictor: Floats

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(
            self.alpha + length * step.alpha,
            self.beta + length * step.beta,
            self.predictor + length * step.predictor,
        )


class Newton:
    """A proximal Newton solver that minimises −log likelihood / n + strength × Σ|β_j|."""

    def __init__(self, columns: Standardised, family: Likelihood) -> None:
        self._columns, self._family, self._x = columns, family, columns.variables
        self._n, k = self._x.shape
        self._unpenalised = columns.covariates
        start = np.zeros(self._n)
        alpha = np.zeros(columns.covariates.shape[1])
        if family.has_intercept:
            self._unpenalised = np.column_stack([np.ones(self._n), columns.covariates])
            log_odds = np.log(family.y.mean() / (1 - family.y.mean()))
            start, alpha = start + log_odds, np.append(log_odds, alpha)
        self._null_deviance = family.deviance(start)
        null = Point(alpha, np.zeros(k), start)
        self._baseline, _ = self._minimise(null, np.finfo(float).max, FINE, FINAL_CYCLES)

    @property
    def unbounded_covariates(self) -> bool:
        """Whether only the ridge keeps some covariate's coefficient finite."""
        information = self._family.information(self._baseline.predictor, self._unpenalised)
        is_flat = np.linalg.eigvalsh(information / self._n) < 100 * RIDGE
        return bool(is_flat.any() and np.ptp(self._baseline.predictor) > -np.log(RIDGE) / 4)

    def baseline(self) -> Coefficients:
        return self._coefficients(self._baseline.alpha, self._baseline.beta)

    def strengths(self) -> Floats:
        """Return the path, up to where the fit to the training samples is saturated."""
        strengths = self._whole_path()
        return strengths[: len(self._follow(strengths))]

    def path(self, strengths: Floats) -> Coefficients:
        """Fit each strength. A path that saturates early keeps its last coefficients."""
        points = self._follow(strengths)
        points += [points[-1]] * (len(strengths) - len(points))
        alphas, betas = [point.alpha for point in points], [point.beta for point in points]
        return self._coefficients(np.array(alphas), np.array(betas))

    def solve(self, strength: float) -> tuple[Coefficients, bool]:
        strengths = self._whole_path()
        stronger = self._follow(strengths[strengths > strength])
        start = stronger[-1] if stronger else self._baseline
        point, converged = self._minimise(start, strength, FINE, FINAL_CYCLES)
        return self._coefficients(point.alpha, point.beta), converged

    def _whole_path(self) -> Floats:
        gradient = self._x.T @ self._family.residuals(self._baseline.predictor) / self._n
        # A little above the least, so that rounding cannot let a variable into the first model.
        return self._columns.path_from(np.abs(gradient).max(initial=0) * (1 + 1e-9))

    def _follow(self, strengths: Floats) -> list[Point]:
        points, point = [], self._baseline
        for strength in strengths:
            point, _ = self._minimise(point, strength, COARSE, PATH_CYCLES)
            points.append(point)
            if self._family.deviance(point.predictor) < SATURATED * self._null_deviance:
                break
        return points

    def _minimise(
        self, point: Point, strength: float, tolerance: float, cycles: int
    ) -> tuple[Point, bool]:
        """Return the minimum, starting from this point, and whether it was reached."""
        for _ in range(MAX_STEPS):
            step, size, converged = self._step(point, strength, tolerance, cycles)
            if size <= CONVERGED_STEP * tolerance:
                return point.moved(step, 1), converged
            point = self._downhill(point, step, strength)
        return point, False

    def _step(
        self, point: Point, strength: float, tolerance: float, cycles: int
    ) -> tuple[Point, float, bool]:
        """Return the step δ to the local quadratic's minimum, sqrt(δ'Hδ), and whether it converged.

        Only the variables that are in the model, or whose gradient would let them in, take part.
        The unpenalised columns u are eliminated first: the others then have the Hessian
        H_ww − H_wu H_uu⁻¹ H_uw and the gradient g_w − H_wu H_uu⁻¹ g_u.
        """
        residuals = self._family.residuals(point.predictor) / self._n
        gradient = self._x.T @ residuals
        working = np.flatnonzero((point.beta != 0) | (np.abs(gradient) > strength))
        q, columns = len(point.alpha), np.column_stack([self._unpenalised, self._x[:, working]])
        hessian = self._family.information(point.predictor, columns) / self._n
        hessian[:q, :q] += RIDGE * np.eye(q)
        unpenalised_gradient = self._unpenalised.T @ residuals - RIDGE * point.alpha
        solved = np.linalg.solve(
            hessian[:q, :q], np.column_stack([unpenalised_gradient, hessian[:q, q:]])
        )
        alpha_alone, alpha_per_beta = solved[:, 0], solved[:, 1:]
        reduced = hessian[q:, q:] - hessian[q:, :q] @ alpha_per_beta
        # The descent takes steps of length 1, so each column is scaled to a curvature of 1.
        scale = np.maximum(reduced.diagonal(), NO_CURVATURE) ** -0.5
        descent = Descent(
            gram=reduced * scale * scale[:, None],
            gradient=(gradient[working] - hessian[q:, :q] @ alpha_alone) * scale,
            beta=point.beta[working] / scale,
            penalty_factors=scale,
        )
        converged = descent.solve(strength, tolerance, cycles)
        beta_step = np.zeros(len(point.beta))
        beta_step[working] = descent.beta * scale - point.beta[working]
        alpha_step = alpha_alone - alpha_per_beta @ beta_step[working]
        change = np.append(alpha_step, beta_step[working])
        size = np.sqrt(max(change @ hessian @ change, 0))
        return Point(alpha_step, beta_step, columns @ change), float(size), converged

    def _downhill(self, point: Point, step: Point, strength: float) -> Point:
        """Take the step, halved until it does no worse than standing still."""
        ceiling = self._objective(point, strength) * (1 + 1e-12)
        for halvings in range(MAX_HALVINGS):
            moved = point.moved(step, 0.5**halvings)
            if self._objective(moved, strength) <= ceiling:
                return moved
        return point

    def _objective(self, point: Point, strength: float) -> float:
        penalty = strength * np.abs(point.beta).sum() + RIDGE * (point.alpha @ point.alpha) / 2
        return self._family.deviance(point.predictor) / (2 * self._n) + float(penalty)

    def _coefficients(self, alpha: Floats, beta: Floats) -> Coefficients:
        if self._family.has_intercept:
            return self._columns.coefficients(alpha[..., 0], alpha[..., 1:], beta)
        return self._columns.coefficients(None, alpha, beta)


class PenalisedProblem(Protocol):
    @property
    def unbounded_covariates(self) -> bool:
        """Whether the likelihood would give some covariate an infinite coefficient."""

    def baseline(self) -> Coefficients:
        """Return the model of the covariates alone."""

    def strengths(self) -> Floats:
        """Return the path of strengths, downwards from the least that gives the empty model."""

    def path(self, strengths: Floats) -> Coefficients:
        """Return the models at these strengths, solved closely enough to compare them."""

    def solve(self, strength: float) -> tuple[Coefficients, bool]:
        """Return the model at one strength, solved in full, and whether it converged."""


def make_problem(
    variables: Floats, covariates: Floats, family: Family, penalty: Penalty
) -> PenalisedProblem:
    columns = Standardised(variables, covariates)
    if isinstance(family, Likelihood):
        return Newton(columns, family)
    return LeastSquares(columns, family.y, scad=penalty == "scad")
