"""The score of each variable in a chunk, for RPC, HOLP and SIS."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, as_slice, column_squares
from rpc_cli.dataset.variables import Chunk
from rpc_cli.screening.factor import Factor
from rpc_cli.screening.sweep import correlations, kth_largest

MARGIN = 1e-6  # far above the rounding error of any problem that the shortcut applies to


@dataclass(frozen=True)
class Correlation:
    """SIS."""

    responses: Floats
    basis: Floats

    def __call__(self, chunk: Chunk, _allowed: Mask, _floor: Floats) -> tuple[Index, Floats]:
        columns = np.arange(len(chunk.index))
        return columns, correlations(chunk, columns, self.responses, self.basis)


@dataclass(frozen=True)
class Coefficient:
    """HOLP: x'w, where w = W⁻¹y."""

    weights: Floats  # samples × lists

    def __call__(self, chunk: Chunk, _allowed: Mask, _floor: Floats) -> tuple[Index, Floats]:
        return np.arange(len(chunk.index)), self.weights.T @ chunk.centred * chunk.scale


@dataclass(frozen=True)
class PartialCorrelation:
    """RPC: score = inflation × z / sqrt(z² + 1 − h), with z = x'w and leverage h = ‖L⁻¹x‖².

    z costs O(n) a column and h costs O(n²). Since 0 ≤ h ≤ h_max, z alone brackets the score,
    and h is found only for columns whose bracket reaches the list's floor.
    """

    weights: Floats  # W⁻¹y / sqrt(y'W⁻¹y), samples × lists
    inflation: Floats  # takes the response's own column back out of W
    max_leverage: Floats
    lengths: Index
    factors: list[tuple[Factor, Index]]  # each with the lists that use it
    basis: Floats

    def __call__(self, chunk: Chunk, allowed: Mask, floor: Floats) -> tuple[Index, Floats]:
        z = self.weights.T @ chunk.centred * chunk.scale
        hopeful = self._hopeful(np.where(allowed, np.abs(z), -1), floor)
        columns = np.flatnonzero(hopeful.any(axis=0))
        z, hopeful = z[:, as_slice(columns)], hopeful[:, as_slice(columns)]
        # A column that is not solved for keeps h = 0, and so stays below the floor.
        slack = np.ones(z.shape)
        for factor, lists in self.factors:
            needed = np.flatnonzero(hopeful[lists].any(axis=0))
            slack[np.ix_(lists, needed)] -= self._leverage(chunk, columns[needed], factor)
        scores = z / np.sqrt(z**2 + np.maximum(slack, np.finfo(float).eps))
        return columns, np.clip(scores * self.inflation[:, None], -1, 1)

    def _hopeful(self, sizes: Floats, floor: Floats) -> Mask:
        """|score| grows with |z| / sqrt(1 − h), so compare on that scale."""
        target = np.minimum(floor / self.inflation, 1 - MARGIN)
        reach = np.maximum(target / np.sqrt(1 - target**2), kth_largest(sizes, self.lengths, floor))
        return sizes >= (reach * np.sqrt(1 - self.max_leverage) * (1 - MARGIN))[:, None]

    def _leverage(self, chunk: Chunk, columns: Index, factor: Factor) -> Floats:
        values = chunk.copy_of(columns)
        if self.basis.shape[1] > 1:
            values -= self.basis @ (self.basis.T @ values)
        return column_squares(factor.forward(values)) * chunk.scale[columns] ** 2
