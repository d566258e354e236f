"""Choosing how many variables to keep by the extended BIC of Chen and Chen (2008)."""

from collections.abc import Sequence

import numpy as np

from rpc_cli.arrays import Floats, Index, unique
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Variables
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import Scored

DEPENDENT = 1e-7  # of a standardised column's length
EXACT_FIT = 1e-20  # of y'y


def longest_ebic_list(projection: Projection) -> int:
    """Return the longest list that eBIC may choose. Past m/2, a nearly saturated fit wins."""
    return (projection.dof + 1) // 2


def ebic_paths(
    lists: Sequence[Scored],
    sizes: Sequence[tuple[int, int]],
    responses: Floats,
    context: ScreenContext,
) -> list[Floats]:
    """Return the criterion for the first s = 0, 1, … variables of each list:

        eBIC(s) = log(RSS/n) + (s + 1)(log n + 2 log p)/n.

    `sizes` has the n and p of each list, and `responses` is samples × lists.
    """
    paths = []
    with context.runtime.observer.stage("eBIC"):
        ranked = unique(np.concatenate([rows.index for rows in lists]))
        variables = context.eligible.subset(ranked)
        if len(variables):
            variables = variables.spooled(context.runtime)  # one read serves all the lists
        for rows, (n, p), y in zip(lists, sizes, responses.T, strict=True):
            rss = _residual_path(_r_factor(rows.index, y, variables, context), n)
            penalty = np.arange(1, len(rss) + 1) * (np.log(n) + 2 * np.log(p)) / n
            paths.append(np.log(np.maximum(rss, EXACT_FIT * rss[0]) / n) + penalty)
    return paths


def _r_factor(ranked: Index, y: Floats, variables: Variables, context: ScreenContext) -> Floats:
    """Return R of the QR decomposition of [ranked variables, y], adjusted, by blocks of samples."""
    if not len(ranked):
        return np.array([[np.linalg.norm(y)]])
    ascending, places = np.unique(ranked, return_inverse=True)
    variables, basis = variables.subset(ascending), context.projection.basis
    fixed = basis.shape[1]
    width = fixed + len(ranked) + 1
    plan = context.runtime.plan(
        "-k ebic",
        count=len(y),
        widest=max(2 * width, 2048),
        item_bytes=6 * 8 * width,  # a sample as read, reordered, stacked twice, and in LAPACK
        worker_bytes=5 * 8 * width**2,  # the triangle, stacked, in LAPACK, and made anew
    )
    r_factor = np.empty((0, width))
    for span in plan.spans:
        block = np.column_stack([basis[span], variables.standardised(span)[:, places], y[span]])
        r_factor = np.asarray(np.linalg.qr(np.vstack([r_factor, block]), mode="r"))
    return r_factor[fixed:, fixed:]


def _residual_path(r_factor: Floats, n: int) -> Floats:
    """Return the RSS of the last column on the first 0, 1, … of the others.

    This is Gram–Schmidt in ranked order, skipping a variable that depends on earlier ones.
    """
    residual = r_factor[:, -1].copy()
    directions, found = np.zeros((r_factor.shape[1], len(r_factor))), 0
    rss = [residual @ residual]
    for column in r_factor.T[:-1]:
        earlier = directions[:found]
        for _ in range(2):  # twice, to stay orthogonal
            column = column - earlier.T @ (earlier @ column)
        length = np.linalg.norm(column)
        if length > DEPENDENT * np.sqrt(n):
            directions[found] = column / length
            residual -= directions[found] * (directions[found] @ residual)
            found += 1
        rss.append(residual @ residual)
    return np.array(rss)
