"""The form for at least as many variables as samples, on the n × n matrix W = XX' + λI."""

import numpy as np

from rpc_cli.arrays import Floats, column_squares, slices
from rpc_cli.dataset.dataset import Dataset, Responses
from rpc_cli.errors import UsageError
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.factor import PANEL, Factor, eigenvalue_floor
from rpc_cli.screening.form import INEXACT, Form
from rpc_cli.screening.ranking import Lists, Top
from rpc_cli.screening.scorers import Coefficient, PartialCorrelation
from rpc_cli.screening.sweep import Scorer, sweep


class WideForm(Form):
    def __init__(self, matrix: Floats, dataset: Dataset, runtime: Runtime) -> None:
        """Turn G, in place, into QGQ + c(I − Q), where Q projects out the intercept and covariates.

        The second term changes no score. It fills the null space of QGQ with a typical
        eigenvalue, which keeps W factorable however small λ is.
        """
        basis = dataset.design.basis
        product = matrix @ basis
        inner = basis.T @ product
        self._fill = float(np.trace(matrix) - np.trace(inner)) / dataset.design.freedom
        half = product - basis @ (inner + self._fill * np.eye(len(inner))) / 2
        for rows in slices(len(matrix), PANEL):
            matrix[rows] -= np.hstack([basis[rows], half[rows]]) @ np.hstack([half, basis]).T
        super().__init__(matrix, dataset, runtime)
        self._eigenvalue_floor: float | None = None

    def criteria(self, responses: Responses, lambdas: Floats) -> Floats:
        m, filled = self.dataset.design.freedom, self.dataset.design.basis.shape[1]
        rows = []
        for lambda_ in lambdas:
            factor = self.sound_factor(lambda_)
            quadratic = column_squares(factor.forward(responses.values.copy()))
            rest = _without_own(quadratic, responses)
            log_determinant = factor.log_determinant - filled * np.log(lambda_ + self._fill)
            rows.append(log_determinant + np.log(rest) + m * np.log(quadratic / rest))
        return np.array(rows)

    def rank(self, method: str, lists: Lists) -> list[Top]:
        scorer = self._partial_correlation(lists) if method == "rpc" else self._coefficient(lists)
        tops, self.seen = sweep(self.dataset, lists, scorer, self.runtime)
        return tops

    def _partial_correlation(self, lists: Lists) -> Scorer:
        if not lists.lambdas.all():
            raise UsageError(
                "--lambda 0 needs fewer variables than samples, or every score is ±1; "
                "give a positive value, or auto"
            )
        responses, factors = lists.responses, self.factors(lists.lambdas.tolist())
        groups = [(factor, np.flatnonzero(lists.lambdas == x)) for x, factor in factors.items()]
        weights = np.empty_like(responses.values)
        for factor, chosen in groups:
            weights[:, chosen] = factor.solve(responses.values[:, chosen])
        quadratic = np.einsum("ij,ij->j", weights, responses.values)
        return PartialCorrelation(
            weights / np.sqrt(quadratic),
            1 / np.sqrt(_without_own(quadratic, responses)),
            self._max_leverage(lists, factors),
            lists.lengths,
            groups,
            self.dataset.design.basis,
        )

    def _max_leverage(self, lists: Lists, factors: dict[float, Factor]) -> Floats:
        """h = x'W⁻¹x ≤ (n − 1) / (σ + λ), where σ is the least eigenvalue; and h ≤ 1."""
        if 2 * lists.lengths.min() > len(self.dataset.variables.index):
            return np.ones(len(lists))  # most columns are needed anyway
        if self._eigenvalue_floor is None:
            self.runtime.memory.require(2 * self.matrix.nbytes, "the Cholesky factor")
            with self.runtime.observer.stage("Factoring"):
                least = min(factors)
                self._eigenvalue_floor = eigenvalue_floor(self.matrix, factors[least], least)
        return np.minimum(1, len(self.matrix) / (self._eigenvalue_floor + lists.lambdas))

    def _coefficient(self, lists: Lists) -> Scorer:
        weights = np.empty_like(lists.responses.values)
        for lambda_ in np.unique(lists.lambdas):
            chosen = np.flatnonzero(lists.lambdas == lambda_)
            weights[:, chosen] = self._holp_weights(lists.responses.take(chosen), lambda_)
        return Coefficient(weights * lists.responses.deviation)

    def _holp_weights(self, responses: Responses, lambda_: float) -> Floats:
        """W⁺y, with each response's own column out of W."""
        y = responses.values
        factor = self.factors([lambda_])[lambda_] if lambda_ else self.factor(0)
        if factor and (lambda_ or factor.conditioning > INEXACT):
            weights = factor.solve(y)
            rest = _without_own(np.einsum("ij,ij->j", weights, y), responses)
            if lambda_ or rest.min() > INEXACT:
                return weights / rest
        return np.column_stack(
            [
                self.pseudo_solve(self.matrix - own * np.outer(column, column), column)
                for column, own in zip(y.T, responses.is_variable, strict=True)
            ]
        )


def _without_own(quadratic: Floats, responses: Responses) -> Floats:
    """1 − h for a response that is a column of X, whose leverage h is y'W⁻¹y; else 1."""
    return np.where(responses.is_variable, np.maximum(1 - quadratic, np.finfo(float).eps), 1)
