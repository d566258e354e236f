"""The simulated data of the paper: seven designs and three error laws, at any p.

Variables are drawn in fixed blocks, each from a random stream of its own, so that any range can
be made alone and comes out the same however the ranges are cut.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Order
from rpc_cli.settings.experiments import Scenario

BLOCK = 64  # above every count of true variables, so that those all lie in the first block
FACTORS = 10
SPARSE_FACTORS = 5
T_FREEDOM = 20
_VARIABLES, _SHARED, _LOADINGS, _NOISE = range(4)


@dataclass(frozen=True)
class Simulation:
    """The values of one data set. Variable 0 is the response, and 1 to p are the predictors."""

    scenario: Scenario
    seed: tuple[int, ...]

    @property
    def order(self) -> Order:
        return "F"

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        blocks = (variables - 1) // BLOCK
        for block in np.unique(blocks).tolist():
            span = slice(*np.searchsorted(blocks, [block, block + 1]))
            values = (
                self._response()[None]
                if block < 0
                else self._block(block)[(variables[span] - 1) % BLOCK]
            )
            out[:, span] = values[:, samples].T

    def _normal(self, stream: int, block: int, shape: tuple[int, int]) -> Floats:
        return np.random.default_rng([stream, block, *self.seed]).standard_normal(shape)

    @cached_property
    def _shared(self) -> Floats:
        """The latent variables that the predictors of a design have in common."""
        return self._normal(_SHARED, 0, (FACTORS, self.scenario.n))

    def _own(self, block: int) -> Floats:
        return self._normal(_VARIABLES, block, (BLOCK, self.scenario.n))

    def _block(self, block: int) -> Floats:
        """Variables × samples."""
        if self.scenario.design == "ar":
            return self._autoregressive(block)
        loadings, spread = self._structure(block)
        return loadings @ self._shared + spread[:, None] * self._own(block)

    def _structure(self, block: int) -> tuple[Floats, Floats]:
        """F and d, for x = Fz + de, with z the shared variables and e each one's own noise."""
        loadings, spread = np.zeros((BLOCK, FACTORS)), np.ones(BLOCK)
        true = np.arange(self.scenario.true_count if block == 0 else 0)
        match self.scenario.design:
            case "compound":
                loadings[:, 0] = spread[:] = 0.5**0.5
            case "factor":
                loadings = self._normal(_LOADINGS, block, loadings.shape)
            case "group":
                loadings[true, true // 3], spread[true] = 1, 0.1
            case "extreme":
                loadings[:, :9] = spread[:] = 0.5
                loadings[true] = 0
                loadings[true, true] = spread[true] = 0.5**0.5
            case "sparse-factor":
                drawn = self._normal(_LOADINGS, 0, (len(true), 1))[:, 0]
                loadings[true, true // SPARSE_FACTORS], spread[:] = drawn, 0.1
        return loadings, spread

    def _autoregressive(self, block: int) -> Floats:
        """Starts a block early: what came before that has decayed by 2⁻⁶⁴, below rounding."""
        noise = np.vstack([self._own(number) for number in range(max(0, block - 1), block + 1)])
        for row in range(1, len(noise)):
            noise[row] = 0.5 * noise[row - 1] + 0.75**0.5 * noise[row]
        return noise[-BLOCK:]

    def _signal_variance(self) -> float:
        """The population variance of the sum of the true variables."""
        count = self.scenario.true_count
        if self.scenario.design == "ar":
            return float(np.sum(0.5 ** np.abs(np.subtract.outer(range(count), range(count)))))
        loadings, spread = self._structure(0)
        return float(np.sum(loadings[:count].sum(axis=0) ** 2) + np.sum(spread[:count] ** 2))

    def _response(self) -> Floats:
        n, r2 = self.scenario.n, self.scenario.r2
        random = np.random.default_rng([_NOISE, 0, *self.seed])
        noise = {
            "normal": lambda: random.standard_normal(n),
            "exponential": lambda: random.standard_exponential(n) - 1,
            "t": lambda: random.standard_t(T_FREEDOM, n) * np.sqrt(1 - 2 / T_FREEDOM),
        }[self.scenario.errors]()
        signal = self._block(0)[: self.scenario.true_count].sum(axis=0)
        return signal + noise * np.sqrt(self._signal_variance() * (1 - r2) / r2)
