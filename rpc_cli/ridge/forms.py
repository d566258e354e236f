"""The wide and tall forms of the ridge computation, on the n × n or the p × p Gram matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_dots, column_squares
from rpc_cli.dataset.dataset import CannotScreenError, Responses
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Variables
from rpc_cli.ridge.linalg import (
    EIGH_COPIES,
    IDENTITY_COLUMNS,
    NULL_EIGENVALUE,
    Factor,
    Rotated,
    Spectrum,
    band_bytes,
    eigenvalue_floor,
    factored,
    subtract_product,
)
from rpc_cli.ridge.topk import Scored, Screens, best_of, correlation_from
from rpc_cli.runtime.memory import SMALLER_PROBLEM_ADVICE
from rpc_cli.runtime.observer import Advance
from rpc_cli.runtime.runtime import Runtime

AUTO_GRID = 9
SEARCHED_FROM = 4000  # the order at which a search saves enough to assume that there is one minimum
SEARCH_STEPS = 5
SINGULAR, INEXACT = 1e-13, 1e-8  # thresholds on Factor.conditioning


def auto_grid(n: int, p: int) -> Floats:
    """Return the values among which auto chooses."""
    return np.geomspace(p / n, 10 * p, AUTO_GRID)


def fibonacci_search(criteria_at: Callable[[int], Floats], response: int, count: int) -> int:
    """Find the one minimum among up to twelve places, by looking at five of them."""
    before, near, far = -1, 5, 8
    while near < far:
        left, right = before + near, before + far
        if right < count and criteria_at(right)[response] < criteria_at(left)[response]:
            before = left
        near, far = far - near, near
    return before + 1


class Form(ABC):
    """The eligible variables' Gram matrix, adjusted for the covariates, for any response and λ."""

    def __init__(self, matrix: Floats, projection: Projection, runtime: Runtime) -> None:
        self.matrix, self.projection, self.runtime = matrix, projection, runtime
        self._factors: dict[float, Factor] = {}

    @abstractmethod
    def _criterion_of(self, responses: Responses) -> Callable[[Factor], Floats]:
        """Return the function that gives each response's log det W + m log y'W⁻¹y (REML)."""

    def best_lambdas(self, responses: Responses, grid: Floats) -> Floats:
        """Return each response's λ of least criterion, and keep the factor of the first one's."""
        criterion, order = self._criterion_of(responses), len(self.matrix)
        criteria: dict[int, Floats] = {}
        most = SEARCH_STEPS if order >= SEARCHED_FROM and len(responses) == 1 else len(grid)
        with self.runtime.observer.stage("Choosing λ", most * order**3) as advance:

            def criteria_at(place: int) -> Floats:
                if place not in criteria:
                    with self._factored(grid[place], advance) as factor:
                        criteria[place] = criterion(factor)
                        if place == min(criteria, key=lambda known: criteria[known][0]):
                            self._factors.clear()
                            self._factors[grid[place]] = self._kept(factor)
                return criteria[place]

            if order < SEARCHED_FROM:
                return grid[np.argmin([criteria_at(place) for place in range(len(grid))], axis=0)]
            return grid[
                [fibonacci_search(criteria_at, i, len(grid)) for i in range(len(responses))]
            ]

    @abstractmethod
    def rotate(self, responses: Responses) -> list[Rotated]:
        """Rotate each response into the basis U of the eigenvectors of XX'."""

    @abstractmethod
    def rotate_variables(self, variables: Variables) -> Floats:
        """Return U'X, for some eligible variables that are ready for blocks."""

    @abstractmethod
    def _decompose(self) -> Spectrum: ...

    @cached_property
    def spectrum(self) -> Spectrum:
        self.runtime.memory.require(
            EIGH_COPIES * self.matrix.nbytes, "the eigendecomposition", SMALLER_PROBLEM_ADVICE
        )
        with self.runtime.observer.stage("Eigenvalues"):
            return self._decompose()

    def factors(self, lambdas: Collection[float]) -> dict[float, Factor]:
        """Return the factors at these λ, and keep only them for the next batch."""
        for unwanted in self._factors.keys() - lambdas:
            del self._factors[unwanted]
        new = set(lambdas) - self._factors.keys()
        with self.runtime.observer.stage("Factoring", len(new) * len(self.matrix) ** 3) as advance:
            for lambda_ in new:
                with self._factored(lambda_, advance) as factor:
                    self._factors[lambda_] = self._kept(factor)
        return self._factors

    def factor(self, lambda_: float) -> Factor:
        return self.factors([lambda_])[lambda_]

    def holds(self, lambda_: float) -> bool:
        return lambda_ in self._factors

    def solve(self, values: Floats, lambdas: Floats) -> Floats:
        """Return (matrix + λI)⁺x, for each column x with its own λ."""
        factors = self.factors(set(lambdas.tolist()) - {0})
        solved = np.empty_like(values)
        for lambda_ in set(lambdas.tolist()):
            alike = lambdas == lambda_
            factor = factors[lambda_] if lambda_ else self.unpenalised_factor()
            if factor is None:
                solved[:, alike] = self.pseudo_solve(self.matrix, values[:, alike])
            else:
                solved[:, alike] = factor.solve(values[:, alike])
        return solved

    @contextmanager
    def _factored(self, lambda_: float, advance: Advance) -> Iterator[Factor]:
        """Factor within the matrix, which cannot be used meanwhile."""
        self.require_room_to_factor()
        try:
            with factored(self.matrix, lambda_, advance) as factor:
                self._check_conditioning(lambda_, factor.conditioning)
                yield factor
        except np.linalg.LinAlgError:
            self._check_conditioning(lambda_, 0)

    def _kept(self, factor: Factor) -> Factor:
        self.runtime.memory.require(self.matrix.nbytes // 2, "the Cholesky factor")
        return factor.kept()

    def check_conditioning_by_spectrum(self, lambda_: float) -> None:
        """Refuse or warn of a λ as its factor would, where none is made."""
        least, largest = self.spectrum.all_eigenvalues[[0, -1]]
        self._check_conditioning(lambda_, (least + lambda_) / (largest + lambda_))

    def _check_conditioning(self, lambda_: float, conditioning: float) -> None:
        if conditioning <= SINGULAR:
            raise CannotScreenError(
                f"λ = {lambda_:g} is too small for this data, in which some samples or variables "
                "are combinations of others",
                "give a larger --lambda, or auto",
            )
        if conditioning < INEXACT:
            digits = round(15 + np.log10(conditioning))
            self.runtime.observer.warn(
                f"λ = {lambda_:g} leaves the problem nearly singular, so scores may have only "
                f"{digits} correct digits; give a larger one"
            )

    def unpenalised_factor(self) -> Factor | None:
        """Return the factor at λ = 0, unless the matrix is too near singular for an exact one."""
        self.require_room_to_factor()
        with suppress(np.linalg.LinAlgError), factored(self.matrix, 0) as factor:
            return self._kept(factor) if factor.conditioning > INEXACT else None
        return None

    def pseudo_solve(self, matrix: Floats, values: Floats) -> Floats:
        """Multiply the values by the Moore–Penrose pseudo-inverse of the matrix."""
        self.runtime.memory.require(5 * matrix.nbytes, "a pseudo-inverse")
        return np.linalg.pinv(matrix, NULL_EIGENVALUE, hermitian=True) @ values

    def require_room_to_factor(self) -> None:
        self.runtime.memory.require(band_bytes(len(self.matrix)), "the Cholesky factor")


class WideForm(Form):
    """The form for at least as many variables as samples, on the n × n matrix W = XX' + λI."""

    def __init__(self, gram: Floats, projection: Projection, runtime: Runtime) -> None:
        """Turn G, in place, into QGQ + ē(I − Q), where ē is the mean eigenvalue of QGQ.

        The second term changes no score. It fills the null space of QGQ, which keeps W factorable
        however small λ is. With Q = I − BB', the whole is G − BH' − HB', for
        H = GB − B(B'GB + ēI)/2.
        """
        basis = projection.basis
        gram_basis = gram @ basis
        inner = basis.T @ gram_basis
        self.mean_eigenvalue = float(np.trace(gram) - np.trace(inner)) / projection.dof
        half = gram_basis - basis @ (inner + self.mean_eigenvalue * np.eye(len(inner))) / 2
        subtract_product(gram, np.hstack([basis, half]), np.hstack([half, basis]))
        super().__init__(gram, projection, runtime)
        self._eigenvalue_floor: float | None = None

    def _criterion_of(self, responses: Responses) -> Callable[[Factor], Floats]:
        return partial(self._criterion, responses)

    def _criterion(self, responses: Responses, factor: Factor) -> Floats:
        filled_dimensions = self.projection.basis.shape[1]
        of_filling = filled_dimensions * np.log(factor.shift + self.mean_eigenvalue)
        quadratic = column_squares(factor.forward(responses.values.copy()))
        remainder = response_remainder(quadratic, responses)
        log_determinant = factor.log_determinant - of_filling + np.log(remainder)
        return log_determinant + self.projection.dof * np.log(quadratic / remainder)

    def without(self, response: Responses) -> "WideForm":
        """Return the form of the other eligible variables, for one response that is a variable."""
        return self.variant(response.values, self.projection, self.runtime)

    def variant(self, columns: Floats, projection: Projection, runtime: Runtime) -> "WideForm":
        """Return a copy without some standardised columns, under a wider projection."""
        runtime.memory.require(self.matrix.nbytes, "the Gram matrix")
        matrix = self.matrix.copy()
        subtract_product(matrix, columns, columns)
        return WideForm(matrix, projection, runtime)

    def rotate(self, responses: Responses) -> list[Rotated]:
        return self.spectrum.rotated(self.spectrum.vectors.T @ responses.values, responses.values)

    def rotate_variables(self, variables: Variables) -> Floats:
        """Return U'X. U is orthogonal to the covariates, so they need not be projected out."""
        vectors = self.spectrum.vectors
        result_bytes = 8 * vectors.shape[1] * len(variables)
        plan = variables.block_plan(self.runtime, worker_bytes=2 * result_bytes, dense=True)
        coordinates = np.zeros((vectors.shape[1], len(variables)))
        for span in plan.spans:
            coordinates += vectors[span].T @ variables.standardised(span)
        return coordinates

    def _decompose(self) -> Spectrum:
        """Decompose QGQ, for which the term ē(I − Q) is taken out and then put back."""
        basis = self.projection.basis
        subtract_product(self.matrix, basis, self.mean_eigenvalue * basis)
        spectrum = Spectrum.of(self.matrix, self.projection.dof)
        subtract_product(self.matrix, basis, -self.mean_eigenvalue * basis)
        return spectrum

    def max_leverage(self, lambdas: Floats) -> Floats:
        """Return for each λ, a bound on h = x'W⁻¹x for any standardised eligible variable x.

        h ≤ 1, and h ≤ x'x / (σ + λ), where σ is the least eigenvalue of the matrix.
        """
        if self._eigenvalue_floor is None:
            factor = self.factors(lambdas.tolist())[float(lambdas.min())]
            self._eigenvalue_floor = self._prove_eigenvalue_floor(factor)
        n = len(self.matrix)
        return np.minimum(1, n / (self._eigenvalue_floor + lambdas))

    def _prove_eigenvalue_floor(self, factor: Factor) -> float:
        self.require_room_to_factor()
        with self.runtime.observer.stage("Factoring"):
            return eigenvalue_floor(self.matrix, factor)


def response_remainder(quadratic: Floats, responses: Responses) -> Floats:
    """Return 1 − h_j for a response that is column j of X, with h_j = y'W⁻¹y, and otherwise 1.

    Taking that column out of W multiplies det W by this, and divides W⁻¹y by it.
    """
    return np.where(responses.is_variable, np.maximum(1 - quadratic, np.finfo(float).eps), 1)


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """The ridge regression of each response on the variables other than itself."""

    coefficients: Floats  # b = AX'y, variables × responses
    residual: Floats  # S = y'y − y'Xb
    response_inverse: Floats  # A_jj for a response that is variable j, and 1 for the others

    def without_response(self, diagonal: Floats, responses: Responses) -> Floats:
        """Return the diagonal of A with each response's own column out of X: variables × responses.

        Taking variable j out lowers A_ii by A_ij²/A_jj, and b_i = −A_ij/A_jj.
        """
        lowering = np.where(responses.is_variable, self.coefficients**2 * self.response_inverse, 0)
        return np.maximum(diagonal - lowering, np.finfo(float).tiny ** 0.5)


class TallForm(Form):
    """The form for fewer variables than samples, on the p × p matrix X'X + λI, whose inverse is A.

    No n × n matrix is needed, and nothing cancels as λ goes to 0.
    """

    def __init__(
        self, matrix: Floats, eligible: Variables, projection: Projection, runtime: Runtime
    ) -> None:
        """Wrap X'QX, and eligible variables that are ready for blocks."""
        super().__init__(matrix, projection, runtime)
        self.eligible = eligible
        self._inverse_diagonals: dict[float, Floats] = {}

    @classmethod
    def from_gram(
        cls, gram: Floats, eligible: Variables, projection: Projection, runtime: Runtime
    ) -> "TallForm":
        """Turn X'X, in place, into X'QX = X'X − (X'B)(X'B)'."""
        eligible = eligible.ready_for_blocks(runtime)
        if projection.covariate_basis.size:
            explained = eligible.products(projection.covariate_basis, runtime)
            subtract_product(gram, explained, explained)
        return cls(gram, eligible, projection, runtime)

    def without(self, response: Responses) -> "TallForm":
        """Return the form of the other eligible variables, for one response that is a variable."""
        self.runtime.memory.require(self.matrix.nbytes, "the Gram matrix")
        others = self.eligible.index != response.variable[0]
        matrix = self.matrix[np.ix_(others, others)]
        return TallForm(matrix, self.eligible.where(others), self.projection, self.runtime)

    def rotate(self, responses: Responses) -> list[Rotated]:
        return self.rotate_products(self.products(responses), responses)

    def rotate_products(self, products: Floats, responses: Responses) -> list[Rotated]:
        """Compute U'y from X'y, since U = XV diag(e)^(−½) where X'X = V diag(e) V'."""
        spectrum = self.spectrum
        coordinates = spectrum.vectors.T @ products / np.sqrt(spectrum.eigenvalues)[:, None]
        return spectrum.rotated(coordinates, responses.values)

    def rotate_variables(self, variables: Variables) -> Floats:
        """Return U'X = diag(e)^½ V', for which no column is read."""
        rows = np.searchsorted(self.eligible.index, variables.index)
        return (self.spectrum.vectors[rows] * np.sqrt(self.spectrum.eigenvalues)).T

    def _decompose(self) -> Spectrum:
        return Spectrum.of(self.matrix, self.projection.dof)

    def _criterion_of(self, responses: Responses) -> Callable[[Factor], Floats]:
        return partial(self._criterion, responses, self.products(responses))

    def _criterion(self, responses: Responses, products: Floats, factor: Factor) -> Floats:
        """Use det W = λ^(m − p) det(X'X + λI) and y'W⁻¹y = S/λ, in which the factors λ^m cancel."""
        fit = self.fit(factor.solve, responses, products)
        p = len(self.matrix) - responses.is_variable
        log_determinant = factor.log_determinant + np.log(fit.response_inverse)
        m = self.projection.dof
        return log_determinant - p * np.log(factor.shift) + m * np.log(fit.residual)

    def products(self, responses: Responses) -> Floats:
        """Return X'y, variables × responses. X'X has it for a response that is a variable."""
        products = np.empty((len(self.matrix), len(responses)))
        inside, rows = self._rows_of(responses)
        products[:, inside] = self.matrix[:, rows]
        outside = ~responses.is_variable
        if outside.any():
            vectors = responses.values[:, outside]
            products[:, outside] = self.eligible.products(vectors, self.runtime)
        return products

    def fit(
        self, solve: Callable[[Floats], Floats], responses: Responses, products: Floats
    ) -> RidgeFit:
        """Fit each response, where `solve` multiplies by A. For variable j, b_i = −A_ij/A_jj."""
        inside, rows = self._rows_of(responses)
        targets = np.where(responses.is_variable, 0, products)
        targets[rows, inside] = 1
        coefficients = solve(targets)
        response_inverse = np.ones(len(responses))
        response_inverse[inside] = coefficients[rows, inside]
        coefficients[:, inside] /= -response_inverse[inside]
        coefficients[rows, inside] = 0
        total = column_squares(responses.values)
        residual = total - column_dots(products, coefficients)
        residual = np.maximum(residual, np.finfo(float).eps * total)
        return RidgeFit(coefficients, residual, response_inverse)

    def inverse_diagonal(self, factor: Factor, wanted: Mask) -> Floats:
        """Return A_ii where it is wanted or was found earlier, and infinity elsewhere."""
        diagonal = self._inverse_diagonals.setdefault(factor.shift, np.full(len(wanted), np.inf))
        rows = np.flatnonzero(wanted & np.isinf(diagonal))
        self.runtime.memory.require(
            8 * len(wanted) * min(len(rows), IDENTITY_COLUMNS), "the scores"
        )
        with self.runtime.observer.stage("Scores", len(rows)) as advance:
            diagonal[rows] = factor.inverse_diagonal(rows, advance)
        return diagonal

    def top_k(self, screens: Screens, scores: Floats, products: Floats) -> list[Scored]:
        """Return the top k of each screen, given its scores and X'y as variables × screens."""
        correlation = correlation_from(products.T, screens.responses.values, self.matrix.diagonal())
        return best_of(self.eligible.index, screens, scores.T, correlation)

    def _rows_of(self, responses: Responses) -> tuple[Index, Index]:
        """Return which responses are variables, and their rows in the matrix."""
        inside = np.flatnonzero(responses.is_variable)
        return inside, np.searchsorted(self.eligible.index, responses.variable[inside])
