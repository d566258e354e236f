"""One Cholesky factor, and the blocked triangular solves against it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rpc_cli.arrays import Floats, slices

PANEL = 128
POWER_STEPS = 12


@contextmanager
def _shifted(matrix: Floats, shift: float) -> Iterator[Floats]:
    """matrix + shift I, without a copy."""
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, diagonal + shift)
    try:
        yield matrix
    finally:
        np.fill_diagonal(matrix, diagonal)


class Factor:
    """L, where LL' = W = matrix + shift I. Raises LinAlgError if W is not positive definite.

    Forward substitution finds one panel of rows after another: u_k = L_kk⁻¹ (x_k − L_k< u_<).
    Each step is kept as the one matrix [−L_kk⁻¹ L_k<, L_kk⁻¹], so a solve is only matrix
    products, which release the GIL where LAPACK's wrappers hold it.
    """

    def __init__(self, matrix: Floats, shift: float) -> None:
        with _shifted(matrix, shift) as shifted:
            # W is symmetric, and its transpose is already in the order that LAPACK wants.
            lower = np.linalg.cholesky(shifted.T)
            # Rounding errors grow as this shrinks; it is 1 for orthogonal columns.
            self.conditioning = float(lower.diagonal().min() ** 2 / shifted.diagonal().max())
        self.log_determinant = 2 * float(np.log(lower.diagonal()).sum())
        self._steps: list[tuple[slice, Floats]] = []
        for panel in slices(len(lower), PANEL):
            inverse = np.linalg.inv(lower[panel, panel])
            self._steps.append(
                (panel, np.hstack([-inverse @ lower[panel, : panel.start], inverse]))
            )

    def forward(self, values: Floats) -> Floats:
        """Overwrite the columns x with L⁻¹x."""
        for panel, step in self._steps:
            values[panel] = np.matmul(step, values[: panel.stop], out=np.empty_like(values[panel]))
        return values

    def backward(self, values: Floats) -> Floats:
        """Overwrite the columns t with L⁻ᵀt: the same steps, transposed and in reverse."""
        for panel, step in reversed(self._steps):
            update = step.T @ values[panel]
            values[panel] = 0
            values[: panel.stop] += update
        return values

    def solve(self, values: Floats) -> Floats:
        """W⁻¹x, as a new array."""
        return self.backward(self.forward(values.copy()))


def eigenvalue_floor(matrix: Floats, factor: Factor, shift: float) -> float:
    """A proven lower bound on the eigenvalues of a positive semidefinite matrix.

    Inverse iteration with the factor of matrix + shift I makes a guess. If the matrix less the
    guess can be factored, every eigenvalue lies above it.
    """
    vector = np.cos(np.arange(len(matrix))[:, None] ** 2.0)
    for _ in range(POWER_STEPS):
        vector = factor.solve(vector / np.linalg.norm(vector))
    for share in (0.75, 0.25):
        guess = share / float(np.linalg.norm(vector)) - shift
        if guess <= 0:
            break
        try:
            with _shifted(matrix, -guess) as shifted:
                np.linalg.cholesky(shifted.T)
        except np.linalg.LinAlgError:
            continue
        return guess
    return 0.0
