"""HOLP (Wang and Leng 2016): the coefficients X'G⁺y, or with a λ those of ridge regression."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_dots
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.variables import Chunk
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import INEXACT, TallForm, WideForm, response_remainder
from rpc_cli.ridge.topk import Scored, Screens


def rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    """Rank by the regression coefficients, which are in the units of the response."""
    form, responses = context.form, screens.responses
    if isinstance(form, TallForm):
        products = form.products(responses)
        coefficients = np.empty_like(products)
        for lambda_, alike in screens.by_lambda().items():
            coefficients[:, alike] = _tall_coefficients(
                form, screens.take(alike), products[:, alike], lambda_
            )
        lists = form.top_k(screens, coefficients * responses.sd, products)
        return context.audited(lists, screens, form)
    weights = np.empty_like(responses.values)
    for lambda_, alike in screens.by_lambda().items():
        weights[:, alike] = _wide_weights(form, responses.take(alike), lambda_)
    return context.score_pass(screens, Coefficient(weights * responses.sd))


@dataclass(frozen=True, eq=False)
class Coefficient:
    """The scorer whose score is the coefficient x'w."""

    weights: Floats  # w, samples × screens

    def __call__(self, chunk: Chunk, _may_rank: Mask, _cutoffs: Floats) -> tuple[Index, Floats]:
        return np.arange(len(chunk.index)), chunk.products(self.weights)


def _wide_weights(form: WideForm, responses: Responses, lambda_: float) -> Floats:
    """Return w = W⁺y, samples × responses, with each response's own column out of W."""
    factor = form.factor(lambda_) if lambda_ else form.unpenalised_factor()
    if factor is not None:
        weights = factor.solve(responses.values)
        quadratic = column_dots(weights, responses.values)
        remainder = response_remainder(quadratic, responses)
        # With no penalty, W may turn singular once the response's column is out.
        if lambda_ or remainder.min() > INEXACT:
            return weights / remainder
    weights = np.empty_like(responses.values)
    for number, y in enumerate(responses.values.T):
        matrix = form.matrix - np.outer(y, y) if responses.is_variable[number] else form.matrix
        weights[:, number] = form.pseudo_solve(matrix, y)
    return weights


def _tall_coefficients(
    form: TallForm, screens: Screens, products: Floats, lambda_: float
) -> Floats:
    """Return b = (X'X + λI)⁺X'y, variables × screens, with each response's own column out of X."""
    factor = form.factor(lambda_) if lambda_ else form.unpenalised_factor()
    if factor is not None:
        return form.fit(factor.solve, screens.responses, products).coefficients
    coefficients = np.zeros_like(products)
    for number, others in enumerate(screens.others(form.eligible.index)):
        matrix = form.matrix[np.ix_(others, others)]
        coefficients[others, number] = form.pseudo_solve(matrix, products[others, number])
    return coefficients
