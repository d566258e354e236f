"""The form for fewer variables than samples, on the p × p matrix X'X + λI.

With A its inverse, b = AX'y and S = y'y − y'Xb, the RPC score is b / sqrt(S A_ii + b²), and
HOLP is b. No n × n matrix is needed, and nothing cancels as λ goes to 0.
"""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, column_squares, slices
from rpc_cli.dataset.dataset import Dataset, Responses
from rpc_cli.dataset.variables import Variables
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.factor import Factor
from rpc_cli.screening.form import INEXACT, Form
from rpc_cli.screening.ranking import Lists, Top
from rpc_cli.screening.sweep import correlation_from

IDENTITY_COLUMNS = 512


@dataclass(frozen=True)
class Fit:
    """The ridge regression of each response on the variables other than itself."""

    coefficients: Floats  # b, variables × responses
    residual: Floats  # S
    own_inverse: Floats  # A_jj for a response that is variable j, and 1 for the others


class TallForm(Form):
    def __init__(self, gram: Floats, dataset: Dataset, runtime: Runtime) -> None:
        """The dataset's variables are the usable ones, which the Gram matrix is of."""
        variables = dataset.variables
        ranked = ~np.isin(variables.index, dataset.covariate_variables)
        matrix = gram if ranked.all() else gram[np.ix_(ranked, ranked)]
        super().__init__(matrix, dataset, runtime)
        self._variables = variables.subset(variables.index[ranked]).by_samples(runtime)
        self._diagonals: dict[float, Floats] = {}
        if dataset.design.labels:
            explained = self._pass_for_products(dataset.design.basis[:, 1:])
            runtime.memory.require(matrix.nbytes, "the Gram matrix")
            matrix -= explained @ explained.T

    def criteria(self, responses: Responses, lambdas: Floats) -> Floats:
        m, products = self.dataset.design.freedom, self._products(responses)
        p = len(self.matrix) - responses.is_variable
        rows = []
        for lambda_ in lambdas:
            factor = self.sound_factor(lambda_)
            fit = self._fit(factor, responses, products)
            log_determinant = factor.log_determinant + np.log(fit.own_inverse)
            rows.append(log_determinant - p * np.log(lambda_) + m * np.log(fit.residual))
        return np.array(rows)

    def rank(self, method: str, lists: Lists) -> list[Top]:
        products, index = self._products(lists.responses), self._variables.index
        correlation = correlation_from(products.T, lists.responses.values, self.matrix.diagonal())
        scores = np.empty_like(products)
        score = self._partial_correlations if method == "rpc" else self._coefficients
        for lambda_ in np.unique(lists.lambdas).tolist():
            chosen = np.flatnonzero(lists.lambdas == lambda_)
            scores[:, chosen] = score(lists.responses.take(chosen), products[:, chosen], lambda_)
        return [
            Top(index, scores[:, number], correlation[number]).take(index != own).best(length)
            for number, (own, length) in enumerate(
                zip(lists.responses.own, lists.lengths, strict=True)
            )
        ]

    def _partial_correlations(
        self, responses: Responses, products: Floats, lambda_: float
    ) -> Floats:
        factor = self.factors([lambda_])[lambda_]
        if lambda_ not in self._diagonals:
            self._diagonals[lambda_] = self._inverse_diagonal(factor)
        fit = self._fit(factor, responses, products)
        b = fit.coefficients
        # Taking variable j out of A changes A_ii by −A_ij²/A_jj, and b_i = −A_ij/A_jj.
        diagonal = (
            self._diagonals[lambda_][:, None] - b**2 * fit.own_inverse * responses.is_variable
        )
        return b / np.sqrt(fit.residual * np.maximum(diagonal, np.finfo(float).tiny ** 0.5) + b**2)

    def _coefficients(self, responses: Responses, products: Floats, lambda_: float) -> Floats:
        factor = self.factors([lambda_])[lambda_] if lambda_ else self.factor(0)
        if factor and (lambda_ or factor.conditioning > INEXACT):
            return self._fit(factor, responses, products).coefficients * responses.deviation
        coefficients = np.zeros_like(products)
        for number, own in enumerate(responses.own):
            others = self._variables.index != own
            matrix = self.matrix[np.ix_(others, others)]
            coefficients[others, number] = self.pseudo_solve(matrix, products[others, number])
        return coefficients * responses.deviation

    def _fit(self, factor: Factor, responses: Responses, products: Floats) -> Fit:
        numbers, places = self._own_places(responses)
        targets = np.where(responses.is_variable, 0, products)
        targets[places, numbers] = 1
        b = factor.solve(targets)
        own_inverse = np.ones(len(responses))
        own_inverse[numbers] = b[places, numbers]
        b[:, numbers] /= -own_inverse[numbers]
        b[places, numbers] = 0
        total = column_squares(responses.values)
        residual = total - np.einsum("ij,ij->j", products, b)
        return Fit(b, np.maximum(residual, np.finfo(float).eps * total), own_inverse)

    def _inverse_diagonal(self, factor: Factor) -> Floats:
        p = len(self.matrix)
        blocks = (
            np.eye(p, span.stop - span.start, -span.start) for span in slices(p, IDENTITY_COLUMNS)
        )
        with self.runtime.observer.stage("Scores"):
            return np.concatenate([column_squares(factor.forward(block)) for block in blocks])

    def _own_places(self, responses: Responses) -> tuple[Index, Index]:
        numbers = np.flatnonzero(responses.is_variable)
        return numbers, np.searchsorted(self._variables.index, responses.own[numbers])

    def _products(self, responses: Responses) -> Floats:
        """X'y. For a response that is a variable, the Gram matrix has it already."""
        products = np.empty((len(self.matrix), len(responses)))
        numbers, places = self._own_places(responses)
        products[:, numbers] = self.matrix[:, places]
        if (outside := ~responses.is_variable).any():
            products[:, outside] = self._pass_for_products(responses.values[:, outside])
        return products

    def _pass_for_products(self, vectors: Floats) -> Floats:
        result_bytes = 24 * len(self.matrix) * vectors.shape[1]
        plan = self._variables.block_plan(self.runtime, "a block of samples", result_bytes)
        step = partial(_block_products, self._variables, vectors)
        return self.runtime.fold("Products", step, operator.iadd, plan)


def _block_products(variables: Variables, vectors: Floats, span: slice) -> Floats:
    return variables.block(span).T @ vectors[span]
