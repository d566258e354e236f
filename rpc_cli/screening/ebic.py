"""Choosing how many variables to keep by the extended BIC of Chen and Chen (2008)."""

from dataclasses import replace

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.dataset import Dataset, Responses
from rpc_cli.dataset.design import Design
from rpc_cli.dataset.variables import Variables
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.ranking import Ranking

DEPENDENT = 1e-7  # of a standardised column's length
EXACT_FIT = 1e-20  # of y'y


def longest(design: Design) -> int:
    """Past half of the samples, a nearly saturated fit always wins."""
    return (design.freedom + 1) // 2


def cut(
    rankings: list[Ranking],
    responses: Responses,
    dataset: Dataset,
    runtime: Runtime,
) -> list[Ranking]:
    """Keep the first s of each ranking, for the s that minimises

    eBIC(s) = log(RSS/n) + (s + 1)(log n + 2 log p)/n.
    """
    n, result = dataset.variables.n, []
    with runtime.observer.stage("eBIC"):
        ranked = np.unique(np.concatenate([ranking.top.index for ranking in rankings]))
        variables = dataset.variables.subset(ranked).spooled(runtime)  # one read for all lists
        for ranking, y in zip(rankings, responses.values.T, strict=True):
            triangle = _triangle(ranking.top.index, y, variables, dataset.design, runtime)
            rss = _residual_path(triangle, n)
            penalty = np.arange(1, len(rss) + 1) * (np.log(n) + 2 * np.log(ranking.variables)) / n
            path = np.log(np.maximum(rss, EXACT_FIT * rss[0]) / n) + penalty
            result.append(replace(ranking.head(int(path.argmin())), ebic=path))
    return result


def _triangle(
    ranked: Index, y: Floats, variables: Variables, design: Design, runtime: Runtime
) -> Floats:
    """R of the QR of [ranked variables, y] after the covariates, built up by blocks of samples."""
    ascending, places = np.unique(ranked, return_inverse=True)
    variables = variables.subset(ascending)
    fixed = design.basis.shape[1]
    width = fixed + len(ranked) + 1
    plan = runtime.plan("-k ebic", len(y), max(2 * width, 2048), 48 * width, 40 * width**2)
    triangle = np.empty((0, width))
    for span in plan.spans:
        block = [design.basis[span], variables.block(span)[:, places], y[span]]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, np.column_stack(block)]), "r"))
    return triangle[fixed:, fixed:]


def _residual_path(triangle: Floats, n: int) -> Floats:
    """Gram–Schmidt in ranked order, skipping a variable that depends on earlier ones."""
    residual = triangle[:, -1].copy()
    basis, count = np.zeros((triangle.shape[1], len(triangle))), 0
    rss = [residual @ residual]
    for column in triangle.T[:-1]:
        for _ in range(2):
            column = column - basis[:count].T @ (basis[:count] @ column)
        if (length := np.linalg.norm(column)) > DEPENDENT * np.sqrt(n):
            basis[count] = column / length
            residual -= basis[count] * (basis[count] @ residual)
            count += 1
        rss.append(residual @ residual)
    return np.array(rss)
