"""What the two forms of the ridge computation share: their factors, and the choice of λ."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.dataset import Dataset, Responses
from rpc_cli.errors import DataError
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.factor import Factor
from rpc_cli.screening.ranking import Lists, Top

AUTO_GRID = 9
SINGULAR, INEXACT = 1e-13, 1e-8  # thresholds on Factor.conditioning
NULL_EIGENVALUE = 1e-12  # relative to the largest


class Form(ABC):
    """The Gram matrix with the covariates projected out, ready for any response and λ."""

    def __init__(self, matrix: Floats, dataset: Dataset, runtime: Runtime) -> None:
        self.matrix, self.dataset, self.runtime = matrix, dataset, runtime
        self.seen: list[Census] = []  # of each chunk, by the latest pass over variables
        self._factors: dict[float, Factor] = {}

    @abstractmethod
    def criteria(self, responses: Responses, lambdas: Floats) -> Floats:
        """log det W + m log y'W⁻¹y, λ × responses, with W on the m dimensions that are left."""

    @abstractmethod
    def rank(self, method: str, lists: Lists) -> list[Top]:
        """By RPC or HOLP."""

    def auto_lambdas(self, responses: Responses, p: int) -> Floats:
        """Each response's best of nine values from p/n to 10p, by restricted likelihood."""
        grid = np.geomspace(p / self.dataset.variables.n, 10 * p, AUTO_GRID)
        with self.runtime.observer.stage("Choosing λ"):
            return grid[self.criteria(responses, grid).argmin(axis=0)]

    def factor(self, lambda_: float) -> Factor | None:
        """None where W is singular, as far as float64 can tell."""
        self.runtime.memory.require(2 * self.matrix.nbytes, "the Cholesky factor")
        try:
            factor = Factor(self.matrix, lambda_)
        except np.linalg.LinAlgError:
            return None
        return factor if factor.conditioning > SINGULAR else None

    def sound_factor(self, lambda_: float) -> Factor:
        if (factor := self.factor(lambda_)) is None:
            raise DataError(
                f"λ = {lambda_:g} is too small for this data, in which some samples or variables "
                "are combinations of others; give a larger --lambda, or auto"
            )
        if factor.conditioning < INEXACT:
            self.runtime.observer.warn(
                f"λ = {lambda_:g} leaves the problem nearly singular, so scores may have only "
                f"{round(15 + np.log10(factor.conditioning))} correct digits; give a larger one"
            )
        return factor

    def factors(self, lambdas: Iterable[float]) -> dict[float, Factor]:
        """These factors, kept for the next batch of responses in place of any others."""
        self._factors = {x: self._factors[x] for x in lambdas if x in self._factors}
        with self.runtime.observer.stage("Factoring"):
            for lambda_ in set(lambdas) - self._factors.keys():
                self._factors[lambda_] = self.sound_factor(lambda_)
        return self._factors

    def pseudo_solve(self, matrix: Floats, values: Floats) -> Floats:
        self.runtime.memory.require(5 * matrix.nbytes, "a pseudo-inverse")
        return np.linalg.pinv(matrix, NULL_EIGENVALUE, hermitian=True) @ values
