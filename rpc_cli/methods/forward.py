"""Forward regression (Wang 2009) and BITS (Wang, Dutta and Roy): FR is the case λ = 0.

A ridge fit is least squares on the columns (x, √λ e) with the response (y, 0). Each step
orthogonalises the chosen column against those before it, giving v, and one product X'v then
updates every eligible variable's remaining squares d and its inner product c with the residual.
"""

import numpy as np

from rpc_cli.arrays import Floats, Mask, slices
from rpc_cli.errors import UsageError
from rpc_cli.messages import counted
from rpc_cli.methods.sis import adjusted_moments
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import Scored, Screens, correlation_from

NEGLIGIBLE = 1e-10  # of y'y or x'x: what is left below this is rounding noise
TIE = 1e-10
VECTORS_PER_PATH = 8  # c, d, and the temporaries of a step, each as long as the eligible variables


def rank_by_fr(context: ScreenContext, screens: Screens) -> list[Scored]:
    lists = _rank(context, screens)
    for scored, length in zip(lists, screens.lengths, strict=True):
        if len(scored) < length:
            context.runtime.observer.note(
                f"FR stopped after {counted(len(scored), 'step')}: "
                "more would only fit rounding noise"
            )
    return lists


def rank_by_bits(context: ScreenContext, screens: Screens) -> list[Scored]:
    if (screens.lambdas == 0).any():
        raise UsageError("--method bits needs a positive --lambda", "with none, it is --method fr")
    return _rank(context, screens)


def _rank(context: ScreenContext, screens: Screens) -> list[Scored]:
    """Run as many paths side by side as fit, so that they share each pass over the variables."""
    memory = context.runtime.memory
    n, p, k = context.eligible.n, len(context.eligible), int(screens.lengths.max())
    context.products.hold_if_it_fits()
    squares = np.full(p, n - 1.0)
    if context.projection.covariate_basis.size:
        _, squares = adjusted_moments(context, np.empty((n, 0)))
    path_bytes = 8 * (k * (n + k) + VECTORS_PER_PATH * p)
    memory.require(path_bytes, f"{k:,} steps (or lower -k)")
    side_by_side = max(1, memory.spare() // 2 // path_bytes)
    lists = []
    for batch in slices(len(screens), side_by_side):
        lists += _follow_paths(context, screens.take(np.arange(len(screens))[batch]), squares)
    return lists


def _follow_paths(context: ScreenContext, screens: Screens, squares: Floats) -> list[Scored]:
    """Run one path for each screen. `squares` is x'Qx for each variable."""
    index, y = context.eligible.index, screens.responses.values
    products, may_rank = context.products.of(y.T), screens.may_rank(index)
    paths = [
        Path(
            y[:, number],
            lambda_=float(screens.lambdas[number]),
            length=int(screens.lengths[number]),
            dof=context.projection.dof,
            remaining=Remaining(products[number], squares, may_rank[number]),
        )
        for number in range(len(screens))
    ]
    longest = max(path.length for path in paths)
    with context.runtime.observer.stage("Steps", longest) as advance:
        while _step(context, paths):
            advance(1)
    correlation = correlation_from(products, y, squares)
    return [
        Scored(index[path.chosen], np.array(path.scores), correlation[number, path.chosen])
        for number, path in enumerate(paths)
    ]


def _step(context: ScreenContext, paths: list["Path"]) -> bool:
    """Lengthen every path that is not complete, and say whether there was one."""
    choices = {path: path.next_choice() for path in paths}
    moves = {path: place for path, place in choices.items() if place is not None}
    if not moves:
        return False
    columns = context.projection.apply(context.products.columns(list(moves.values())).T)
    directions = [path.add(moves[path], x) for path, x in zip(moves, columns.T, strict=True)]
    for path, products in zip(moves, context.products.of(np.array(directions)), strict=True):
        path.update(products)
    return True


class Remaining:
    """The state of each variable in one path, given the variables that the path has chosen."""

    def __init__(self, products: Floats, squares: Floats, available: Mask) -> None:
        self.products = products.copy()  # c
        self.squares = squares.copy()  # d
        self.available = available


class Path:
    """One response's growing model."""

    def __init__(
        self, y: Floats, lambda_: float, length: int, dof: int, remaining: Remaining
    ) -> None:
        self._lambda, self._dof, self._n = lambda_, dof, len(y)
        # With no penalty, the last free dimension would fit any response exactly.
        self.length = length if lambda_ else min(length, dof - 1)
        self._remaining = remaining
        self._remaining.squares += lambda_
        self._directions = np.zeros((self.length, self._n + self.length))  # each step's v
        self._residual = np.append(y, np.zeros(self.length))
        self._total_squares = float(y @ y)
        self._last_explained = 0.0  # v'r of the latest step
        self.chosen: list[int] = []
        self.scores: list[float] = []

    def next_choice(self) -> int | None:
        """Return the best variable, or None if the path is complete or has nothing left to find."""
        remaining, rss = self._remaining, float(self._residual @ self._residual)
        if not self._lambda:
            if rss < NEGLIGIBLE * self._total_squares:
                return None
            remaining.available &= remaining.squares > NEGLIGIBLE * (self._n - 1)
        if len(self.chosen) == self.length or not remaining.available.any():
            return None
        merit = self._merit(rss)
        merit[~remaining.available] = -np.inf
        # Duplicate variables differ by rounding alone, and the first should win.
        best = merit.max()
        return int((merit >= best - TIE * abs(best)).argmax())

    def _merit(self, rss: float) -> Floats:
        """Score each variable: FR by f = c²/(d RSS), and BITS by −log(d)/m − log(1 − f)."""
        d = np.maximum(self._remaining.squares, self._lambda or NEGLIGIBLE)
        removed = self._remaining.products**2 / (d * rss)
        if not self._lambda:
            return removed
        return -np.log(d) / self._dof - np.log(np.maximum(1 - removed, np.finfo(float).tiny))

    def add(self, place: int, column: Floats) -> Floats:
        """Add a variable to the model, and return the samples' part of v."""
        step = len(self.chosen)
        direction = np.concatenate([column, np.zeros(step), [np.sqrt(self._lambda)]])
        in_use = slice(len(direction))
        earlier, residual = self._directions[:step, in_use], self._residual[in_use]
        for _ in range(2):  # once leaves errors that grow over hundreds of steps
            direction -= earlier.T @ (earlier @ direction)
        direction /= np.linalg.norm(direction)
        self._directions[step, in_use] = direction
        self._last_explained = float(direction @ residual)
        self.scores.append(self._last_explained / float(np.linalg.norm(residual)))
        residual -= self._last_explained * direction
        self.chosen.append(place)
        self._remaining.available[place] = False
        return direction[: self._n]

    def update(self, products: Floats) -> None:
        """Finish the step that `add` began, given X'v."""
        self._remaining.products -= self._last_explained * products
        self._remaining.squares -= products**2
