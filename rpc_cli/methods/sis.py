"""Sure independence screening (Fan and Lv 2008): marginal correlation, after the covariates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, column_squares
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Chunk
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import Scored, Screens, best_of, correlation_from, correlations


def rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    y = screens.responses.values
    if not context.eligible.goes_by_blocks:
        return context.score_pass(screens, Correlation(y, context.projection))
    products, squares = adjusted_moments(context, y)
    r = correlation_from(products, y, squares)
    return best_of(context.eligible.index, screens, r, r)


@dataclass(frozen=True, eq=False)
class Correlation:
    responses: Floats  # samples × screens
    projection: Projection

    def __call__(self, chunk: Chunk, _may_rank: Mask, _cutoffs: Floats) -> tuple[Index, Floats]:
        columns = np.arange(len(chunk.index))
        return columns, correlations(chunk, columns, self.responses, self.projection)


def adjusted_moments(context: ScreenContext, responses: Floats) -> tuple[Floats, Floats]:
    """Return y'x as responses × variables, and x'Qx, for every standardised eligible x."""
    eligible, basis = context.eligible, context.projection.covariate_basis
    vectors, count = np.hstack([responses, basis]), responses.shape[1]
    moments = eligible.products(vectors, context.runtime, "Scores", partial(_reduced, count)).T
    return moments[:-1], eligible.n - 1 - moments[-1]


def _reduced(count: int, products: Floats) -> Floats:
    """Keep the products with `count` responses, and the sum of squares of those with covariates."""
    return np.column_stack([products[:, :count], column_squares(products[:, count:].T)])
