"""The Cholesky factor with its blocked triangular solves, and the eigendecomposition."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, column_squares, slices
from rpc_cli.runtime.observer import Advance, ignore_progress

PANEL = 128
BAND = 4 * PANEL  # rows whose products are made at once, which BLAS does a third faster
IDENTITY_COLUMNS = 512
POWER_STEPS = 12
NULL_EIGENVALUE = 1e-12  # relative to the largest
EIGH_COPIES = 4  # LAPACK's copy of the matrix, twice that to work in, and the result


def band_bytes(order: int) -> int:
    """Return the memory that factoring takes: the squares on the diagonal, and a band's work."""
    band = min(order, BAND)
    return 8 * (order * (2 * band + PANEL) + 2 * band**2)


@contextmanager
def factored(
    matrix: Floats, shift: float, advance: Advance = ignore_progress
) -> Iterator["Factor"]:
    """Factor matrix + shift I within its own lower triangle, and restore that from the upper one.

    Each band of rows is one forward substitution, L_k< = W_k< L⁻ᵀ, and then a small factorisation.
    It raises LinAlgError unless W is definite. `advance` is told of order³ units of work in all.
    """
    factor, largest = Factor(shift), matrix.diagonal().max() + shift
    done: list[tuple[slice, Floats]] = []
    try:
        for rows in slices(len(matrix), BAND):
            done.append((rows, matrix[rows, rows].copy()))
            factor.extend(matrix[rows, : rows.stop], largest)
            advance(rows.stop**3 - rows.start**3)
        yield factor
    finally:
        for rows, square in done:
            matrix[rows, rows] = square
            for columns in slices(rows.start, PANEL):  # in pieces that stay in the cache
                matrix[rows, columns] = matrix[columns, rows].T


class Factor:
    """The Cholesky factor L of W = matrix + shift I.

    Forward substitution finds one panel of rows after another: u_k = L_kk⁻¹ (x_k − L_k< u_<).
    Each step is kept as the one matrix [−L_kk⁻¹ L_k<, L_kk⁻¹], so a solve is only matrix
    products, which release the GIL where LAPACK's wrappers hold it. A band holds a few steps.
    """

    def __init__(self, shift: float) -> None:
        self.shift = shift
        self.conditioning = 1.0  # rounding errors grow as this shrinks
        self.log_determinant = 0.0
        self._bands: list[Floats] = []

    def extend(self, band: Floats, largest: float) -> None:
        """Turn the next rows of the matrix, up to the diagonal, into steps, in place."""
        start = band.shape[1] - len(band)
        left, square = band[:, :start], band[:, start:]
        if start:
            self.forward(left.T)
            square -= left @ left.T
        square[np.diag_indices(len(band))] += self.shift
        # It is symmetric, and its transpose is already in the order that LAPACK wants.
        square[...] = np.linalg.cholesky(square.T)
        self.conditioning = min(self.conditioning, float(square.diagonal().min() ** 2 / largest))
        self.log_determinant += 2 * float(np.log(square.diagonal()).sum())
        for panel, step in _steps(band):
            inverse = np.linalg.inv(step[:, panel])
            step[:, : panel.start] = -inverse @ step[:, : panel.start]
            step[:, panel] = inverse
        self._bands.append(band)

    def kept(self) -> "Factor":
        """Return a copy that outlasts the context of `factored`."""
        copied = copy(self)
        copied._bands = [band.copy() for band in self._bands]
        return copied

    def forward(self, values: Floats, first: int = 0) -> Floats:
        """Overwrite the columns x with L⁻¹x. They must be 0 above the row `first`."""
        for band in self._bands[first // BAND :]:
            start = band.shape[1] - len(band)
            # Results are in the memory order of the values, for a quick copy.
            solved = np.empty_like(values[start : band.shape[1]])
            if first < start:
                np.matmul(band[:, first:start], values[first:start], out=solved)
            for panel, step in _steps(band):
                within = np.empty_like(values[panel])
                np.matmul(step[:, start:], values[start : panel.stop], out=within)
                if first < start:
                    within += solved[panel.start - start : panel.stop - start]
                values[panel] = within
        return values

    def inverse_diagonal(self, rows: Index, advance: Advance) -> Floats:
        """Return (W⁻¹)_ii = ‖L⁻¹e_i‖², for ascending rows i."""
        diagonal, order = np.empty(len(rows)), self._bands[-1].shape[1]
        for span in slices(len(rows), IDENTITY_COLUMNS):
            units = np.zeros((order, span.stop - span.start))
            units[rows[span], np.arange(units.shape[1])] = 1
            diagonal[span] = column_squares(self.forward(units, int(rows[span.start])))
            advance(units.shape[1])
        return diagonal

    def backward(self, values: Floats, first: int = 0) -> Floats:
        """Overwrite the columns t with L⁻ᵀt: the same steps, transposed and in reverse.

        It may stop at the row `first`, if a band starts there.
        """
        steps = [step for band in self._bands[first // BAND :] for step in _steps(band)]
        for panel, step in reversed(steps):
            update = step[:, first:].T @ values[panel]
            values[panel] = 0
            values[first : panel.stop] += update
        return values

    def solve(self, values: Floats) -> Floats:
        """Return W⁻¹x, as a new array."""
        return self.backward(self.forward(values.copy()))


def _steps(band: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield each panel of a band: its rows in the matrix, and its part up to the diagonal."""
    start = band.shape[1] - len(band)
    for rows in slices(len(band), PANEL):
        yield slice(start + rows.start, start + rows.stop), band[rows, : start + rows.stop]


def eigenvalue_floor(matrix: Floats, factor: Factor) -> float:
    """Return a proven lower bound on the eigenvalues of a positive semidefinite matrix.

    Inverse iteration with its factor estimates the least, from above. If the matrix minus a
    fraction of that estimate can be factored, every eigenvalue lies above that fraction.
    """
    vector = np.cos(np.arange(len(matrix))[:, None] ** 2.0)  # as good as random
    for _ in range(POWER_STEPS):
        vector = factor.solve(vector / np.linalg.norm(vector))
    shifted_estimate = 1 / float(np.linalg.norm(vector))
    for fraction in (0.75, 0.25):
        guess = fraction * shifted_estimate - factor.shift
        if guess > 0 and is_positive_definite(matrix, -guess):
            return guess
    return 0.0


def is_positive_definite(matrix: Floats, shift: float) -> bool:
    try:
        with factored(matrix, shift):
            return True
    except np.linalg.LinAlgError:
        return False


@dataclass(frozen=True, eq=False)
class Rotated:
    """A response y, in the basis U of the r eigenvectors of XX' whose eigenvalue is not 0."""

    coordinates: Floats  # t = U'y
    outside: float  # y'y − t't: the squares in the m − r dimensions that X does not reach


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigendecomposition of XX' in the wide form, or of X'X in the tall form."""

    all_eigenvalues: Floats  # ascending
    all_vectors: Floats
    rank: int  # r
    dof: int  # m

    @classmethod
    def of(cls, matrix: Floats, dof: int) -> "Spectrum":
        try:
            eigenvalues, vectors = np.linalg.eigh(matrix.T)
            with np.errstate(all="ignore"):
                if not np.isclose(vectors[:, -1] @ vectors[:, -1], 1):
                    raise MemoryError  # numpy 2.2 only leaves its results unwritten
        except MemoryError:  # 32-bit LAPACK cannot count this driver's workspace from order 32,767
            from scipy.linalg import eigh

            eigenvalues, vectors = eigh(matrix.T, driver="evr", check_finite=False)
        rank = min(dof, int(np.sum(eigenvalues > NULL_EIGENVALUE * eigenvalues[-1])))
        eigenvalues[: len(matrix) - rank] = 0
        return cls(eigenvalues, vectors, rank, dof)

    @property
    def eigenvalues(self) -> Floats:
        """The r eigenvalues e that are not 0."""
        return self.all_eigenvalues[len(self.all_eigenvalues) - self.rank :]

    @property
    def vectors(self) -> Floats:
        return self.all_vectors[:, len(self.all_eigenvalues) - self.rank :]

    def rotated(self, coordinates: Floats, responses: Floats) -> list[Rotated]:
        """Make the rotated responses from U'y and y, which have a column for each."""
        outside = np.maximum(column_squares(responses) - column_squares(coordinates), 0)
        if self.rank == self.dof:
            outside[:] = 0  # not rounding error, which a small λ would magnify
        return [Rotated(t, float(left)) for t, left in zip(coordinates.T, outside, strict=True)]

    def log_determinants(self, lambdas: Floats) -> Floats:
        """Return log det W = Σ log(e + λ) + (m − r) log λ, for each λ."""
        inside = np.log(self.eigenvalues + lambdas[:, None]).sum(axis=1)
        return inside + (self.dof - self.rank) * np.log(lambdas)

    def quadratics(self, y: Rotated, lambdas: Floats) -> Floats:
        """Return y'W⁻¹y = Σ t²/(e + λ) + outside/λ, for each λ."""
        return (1 / (self.eigenvalues + lambdas[:, None])) @ y.coordinates**2 + y.outside / lambdas

    def criteria(self, y: Rotated, lambdas: Floats, is_variable: bool) -> Floats:
        """Return log det W + m log y'W⁻¹y (REML) for each λ, with y's column out of W."""
        quadratic = self.quadratics(y, lambdas)
        remainder = np.maximum(1 - quadratic, np.finfo(float).eps) if is_variable else 1
        log_determinant = self.log_determinants(lambdas) + np.log(remainder)
        return log_determinant + self.dof * np.log(quadratic / remainder)

    def solve(self, values: Floats, lambdas: Floats) -> Floats:
        """Return (matrix + λI)⁻¹x, for each column x with its own λ."""
        rotated = self.all_vectors.T @ values
        return self.all_vectors @ (rotated / (self.all_eigenvalues[:, None] + lambdas))

    def inverse_diagonals(self, lambdas: Floats) -> Floats:
        """Return the diagonal of (matrix + λI)⁻¹, with a column for each λ."""
        return self.all_vectors**2 @ (1 / (self.all_eigenvalues[:, None] + lambdas))


def subtract_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """Subtract left right' from the matrix, a panel at a time, to avoid a temporary of its size."""
    for rows in slices(len(matrix), PANEL):
        matrix[rows] -= left[rows] @ right.T


def gram_product(centred: Floats, scale: Floats, weights: Floats) -> Floats:
    """Return some columns' part of XX'w, samples × screens."""
    with np.errstate(over="ignore", invalid="ignore"):  # which ends in a warning of no digits
        return centred @ (weights.T @ centred * scale**2).T
