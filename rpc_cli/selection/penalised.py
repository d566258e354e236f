"""A Lasso or SCAD model of a few columns, at a given strength or the cross-validated one."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.dataset.census import Census
from rpc_cli.errors import UsageError
from rpc_cli.selection.descent import descend
from rpc_cli.settings.experiments import Fitting

PATH_LENGTH = 100
DEFAULT_FOLDS = 10
# Relative to the response's deviation. The model that is reported is solved to the fine one.
COARSE, FINE = 1e-5, 1e-12
PATH_SWEEPS, FINAL_SWEEPS = 1000, 100_000


@dataclass(frozen=True)
class Model:
    """Coefficients on the original scale."""

    intercept: float
    covariates: Floats
    variables: Floats
    strength: float
    converged: bool

    def predict(self, x: Floats, covariates: Floats) -> Floats:
        return self.intercept + covariates @ self.covariates + x @ self.variables


@dataclass(frozen=True)
class Validation:
    """The mean squared error of prediction at each strength, and its standard error."""

    strengths: Floats
    error: Floats
    standard_error: Floats


class Problem:
    """Minimise RSS/(2n) + Σ penalty(β_j), on columns standardised with divisor n.

    The intercept and covariates are not penalised, which is the same as projecting them out.
    """

    def __init__(self, x: Floats, covariates: Floats, y: Floats) -> None:
        n = len(y)
        columns, fixed = np.column_stack([x, y]), covariates.copy()
        census, self._fixed_mean = Census.centring(columns), Census.centring(fixed).mean
        self._mean = census.mean
        # A variable may be constant within a fold; it then stays out of the model.
        varies = census.usable(n, "drop")[:-1]
        self._scale = np.divide(
            1, np.sqrt(census.squares[:-1] / n), np.zeros(x.shape[1]), where=varies
        )
        lengths = np.linalg.norm(fixed, axis=0) + np.finfo(float).tiny  # units must not matter
        self._on_fixed = np.linalg.lstsq(fixed / lengths, columns)[0] / lengths[:, None]
        columns -= fixed @ self._on_fixed
        z = columns[:, :-1] * self._scale
        self._gram, self._products = z.T @ z / n, z.T @ columns[:, -1] / n
        self._spread = float(np.sqrt(np.mean(columns[:, -1] ** 2)))
        self._ratio = 0.001 if x.shape[1] < n else 0.05

    def strengths(self) -> Floats:
        """From the smallest that gives the empty model, downwards."""
        largest = np.abs(self._products).max(initial=np.finfo(float).tiny)
        return largest * np.geomspace(1, self._ratio, PATH_LENGTH)

    def predictions(self, strengths: Floats, scad: bool, x: Floats, covariates: Floats) -> Floats:
        """Samples × strengths."""
        tolerances = np.full(len(strengths), COARSE * self._spread)
        path, _ = descend(self._gram, self._products, strengths, scad, tolerances, PATH_SWEEPS)
        intercept, fixed, beta = self._unscaled(path.T)
        return intercept + covariates @ fixed + x @ beta

    def model(self, strength: float, scad: bool) -> Model:
        """SCAD may have several minima; coming down the path picks the customary one."""
        above = self.strengths()
        strengths = np.append(above[above > strength], strength)
        tolerances = np.append(np.full(len(strengths) - 1, COARSE), FINE) * self._spread
        path, converged = descend(
            self._gram, self._products, strengths, scad, tolerances, FINAL_SWEEPS
        )
        intercept, fixed, beta = self._unscaled(path[-1:].T)
        return Model(float(intercept[0]), fixed[:, 0], beta[:, 0], strength, converged)

    def _unscaled(self, standardised: Floats) -> tuple[Floats, Floats, Floats]:
        beta = standardised * self._scale[:, None]
        fixed = self._on_fixed[:, -1:] - self._on_fixed[:, :-1] @ beta
        return self._mean[-1] - self._mean[:-1] @ beta - self._fixed_mean @ fixed, fixed, beta


def fit(
    x: Floats, covariates: Floats, y: Floats, fitting: Fitting
) -> tuple[Model, Validation | None]:
    problem, scad = Problem(x, covariates, y), fitting.penalty == "scad"
    if fitting.strength is not None:
        return problem.model(fitting.strength, scad), None
    n, strengths = len(y), problem.strengths()
    folds = fitting.folds or min(DEFAULT_FOLDS, n)
    if folds > n or n - -(-n // folds) < 2:
        raise UsageError(f"--folds {folds} does not suit {n:,} samples; give 3 to {n}")
    fold_of = np.random.default_rng(fitting.seed).permutation(n) % folds
    errors = np.empty((n, len(strengths)))
    for fold in range(folds):
        out, rest = fold_of == fold, fold_of != fold
        training = Problem(x[rest], covariates[rest], y[rest])
        errors[out] = (
            training.predictions(strengths, scad, x[out], covariates[out]) - y[out, None]
        ) ** 2
    validation = Validation(strengths, errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(n))
    return problem.model(float(strengths[validation.error.argmin()]), scad), validation
