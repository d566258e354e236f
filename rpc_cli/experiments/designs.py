"""The simulated data of the paper: seven designs and three error laws, at any p.

Variables are drawn in fixed blocks, each from a random stream of its own, so that any range can
be made alone and comes out the same however the ranges are cut.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Order, unique
from rpc_cli.matrix.values import Values
from rpc_cli.options.experiments import Scenario

BLOCK = 64  # above every count of true variables, so that those all lie in the first block
FACTORS = 10
SPARSE_FACTORS = 5
T_DOF = 20
GROUP_SIZE = 3
# The random streams. Their numbers are part of the seed, so to change one changes the data.
_VARIABLES, _SHARED, _LOADINGS, _NOISE = range(4)


@dataclass(frozen=True)
class Simulation(Values):
    """The values of one data set. Variable 0 is the response, and 1 to p are the predictors."""

    scenario: Scenario
    seed: tuple[int, ...]

    @property
    def order(self) -> Order:
        return "F"

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        """Fill `out`, samples × variables. `variables` is in ascending order."""
        blocks, places_in_block = np.divmod(variables - 1, BLOCK)
        for block in unique(blocks).tolist():
            start, stop = np.searchsorted(blocks, [block, block + 1])
            if block == -1:  # variable 0
                values = self._response()[np.newaxis]
            else:
                values = self._block(block)[places_in_block[start:stop]]
            out[:, start:stop] = values[:, samples].T

    def _generator(self, stream: int, block: int = 0) -> np.random.Generator:
        return np.random.default_rng([stream, block, *self.seed])

    @cached_property
    def _shared(self) -> Floats:
        """The latent factors z that the predictors have in common, FACTORS × n."""
        return self._generator(_SHARED).standard_normal((FACTORS, self.scenario.n))

    def _own_noise(self, block: int) -> Floats:
        """Draw the noise e that each predictor shares with no other, BLOCK × n."""
        return self._generator(_VARIABLES, block).standard_normal((BLOCK, self.scenario.n))

    def _block(self, block: int) -> Floats:
        """Return the predictors of a block, BLOCK × n: x = Fz + de, in every design but ar."""
        if self.scenario.design == "ar":
            return self._autoregressive(block)
        loadings, spread = self._structure(block)
        return loadings @ self._shared + spread[:, np.newaxis] * self._own_noise(block)

    def _structure(self, block: int) -> tuple[Floats, Floats]:
        """Return the loadings F, BLOCK × FACTORS, and each noise term's standard deviation d."""
        design, true_count = self.scenario.design, self.scenario.true_count
        true_rows = np.arange(true_count if block == 0 else 0)
        loadings = np.zeros((BLOCK, FACTORS))  # as they stay in the iid design
        spread = np.ones(BLOCK)
        if design == "compound":  # every pair has correlation 1/2
            loadings[:, 0] = 0.5**0.5
            spread[:] = 0.5**0.5
        elif design == "factor":
            loadings = self._generator(_LOADINGS, block).standard_normal((BLOCK, FACTORS))
        elif design == "group":  # the true variables of a group are near copies of one factor
            loadings[true_rows, true_rows // GROUP_SIZE] = 1
            spread[true_rows] = 0.1
        elif design == "extreme":  # a true variable has one factor, and a false one all of those
            loadings[:, :true_count] = 0.5
            spread[:] = 0.5
            loadings[true_rows] = 0
            loadings[true_rows, true_rows] = 0.5**0.5
            spread[true_rows] = 0.5**0.5
        elif design == "sparse-factor":  # only the true variables have a factor, one each
            drawn = self._generator(_LOADINGS).standard_normal(len(true_rows))
            loadings[true_rows, true_rows // SPARSE_FACTORS] = drawn
            spread[:] = 0.1
        return loadings, spread

    def _autoregressive(self, block: int) -> Floats:
        """Return xⱼ = xⱼ₋₁ / 2 + √(3/4) eⱼ, as BLOCK × n.

        Starts a block early: what came before that has decayed by 2⁻⁶⁴, below rounding.
        """
        values = self._own_noise(block)
        if block > 0:
            values = np.vstack([self._own_noise(block - 1), values])
        for row in range(1, len(values)):
            values[row] = 0.5 * values[row - 1] + 0.75**0.5 * values[row]
        return values[-BLOCK:]

    def _signal_variance(self) -> float:
        """Return the population variance of the sum of the true variables.

        It is Σᵢⱼ 2^−|i − j| in the ar design, and ‖Σⱼ Fⱼ‖² + Σⱼ dⱼ² in the others.
        """
        count = self.scenario.true_count
        if self.scenario.design == "ar":
            lags = np.abs(np.subtract.outer(range(count), range(count)))
            return float(np.sum(0.5**lags))
        loadings, spread = self._structure(0)
        from_factors = np.sum(loadings[:count].sum(axis=0) ** 2)
        from_own_noise = np.sum(spread[:count] ** 2)
        return float(from_factors + from_own_noise)

    def _errors(self) -> Floats:
        """Draw n errors from the scenario's distribution, with mean 0 and variance 1."""
        n, random = self.scenario.n, self._generator(_NOISE)
        if self.scenario.errors == "normal":
            return random.standard_normal(n)
        if self.scenario.errors == "exponential":
            return random.standard_exponential(n) - 1
        return random.standard_t(T_DOF, n) * np.sqrt(1 - 2 / T_DOF)

    def _response(self) -> Floats:
        """Return y = s + σε, where s sums the true variables and σ² = var(s) (1 − R²) / R²."""
        r2 = self.scenario.r2
        signal = self._block(0)[: self.scenario.true_count].sum(axis=0)
        error_spread = np.sqrt(self._signal_variance() * (1 - r2) / r2)
        return signal + error_spread * self._errors()
