"""Coordinate descent for Lasso and SCAD on a Gram matrix, compiled by numba."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from rpc_cli.arrays import Floats

SCAD_GAMMA = 3.7
Function = TypeVar("Function", bound=Callable[..., object])


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # nowhere to cache: a read-only install, and a read-only home
        return cast(Function, numba.njit(nogil=True)(function))


@_compiled
def _threshold(z: float, strength: float, scad: bool) -> float:
    """The β that minimises (β − z)²/2 + penalty(β)."""
    size = abs(z)
    if not scad or size <= 2 * strength:
        size = max(size - strength, 0.0)
    elif size <= SCAD_GAMMA * strength:
        size = ((SCAD_GAMMA - 1) * size - SCAD_GAMMA * strength) / (SCAD_GAMMA - 2)
    return size if z >= 0 else -size


@_compiled
def descend(
    gram: Floats, products: Floats, strengths: Floats, scad: bool, tolerances: Floats, sweeps: int
) -> tuple[Floats, bool]:
    """Minimise β'Gβ/2 − β'c + Σ penalty(β_j) at each strength, starting from the one before.

    G = X'X/n and c = X'y/n, for columns whose mean square is at most 1, so that a step of
    length 1 never overshoots. Returns strengths × variables, and whether the last converged.
    """
    p = len(products)
    path, beta, gradient = np.zeros((len(strengths), p)), np.zeros(p), products.copy()
    converged = True
    for step in range(len(strengths)):
        converged = False
        for _ in range(sweeps):
            largest = 0.0
            for j in range(p):
                change = _threshold(beta[j] + gradient[j], strengths[step], scad) - beta[j]
                if change != 0.0:
                    beta[j] += change
                    for i in range(p):
                        gradient[i] -= change * gram[j, i]
                    largest = max(largest, abs(change))
            if largest <= tolerances[step]:
                converged = True
                break
        path[step] = beta
    return path, converged
