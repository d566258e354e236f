"""Forward regression and BITS: one recursion, of which FR is the case λ = 0.

A ridge fit is least squares on the columns (x, √λ e) with the response (y, 0). Each step
orthogonalises the chosen column against those before it, giving v, and one product X'v then
updates every candidate's remaining length d and its inner product c with the residual.
"""

import operator
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Mask, column_squares, slices
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import UsageError
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.ranking import Lists, Top
from rpc_cli.screening.sweep import correlation_from

NEGLIGIBLE = 1e-10  # of y'y or x'x: what is left below this is rounding noise
TIE = 1e-10
RESIDENT_SHARE = 0.7  # of the spare memory, for holding the matrix
VECTORS_PER_PATH = 8
FEW_VECTORS = 4  # a matrix product first copies the matrix, which costs as much as this many


class Path:
    """One response's growing model."""

    def __init__(self, y: Floats, lambda_: float, length: int, freedom: int) -> None:
        self._lambda, self._freedom, self._n = lambda_, freedom, len(y)
        self.length = length
        self._basis = np.zeros((length, len(y) + length))
        self._residual = np.append(y, np.zeros(length))
        self._total = float(y @ y)
        self.chosen: list[int] = []
        self.scores: list[float] = []

    def start(self, products: Floats, squares: Floats, allowed: Mask) -> None:
        self._c, self._d, self._open = products.copy(), squares + self._lambda, allowed

    def best(self) -> int | None:
        """The next variable; None when the path is complete, or has nothing left to find."""
        rss = float(self._residual @ self._residual)
        if not self._lambda:
            self._open &= self._d > NEGLIGIBLE * (self._n - 1)
        exhausted = not self._lambda and rss < NEGLIGIBLE * self._total
        if len(self.chosen) == self.length or exhausted or not self._open.any():
            return None
        d = np.maximum(self._d, self._lambda or NEGLIGIBLE)
        gain = self._c**2 / (d * rss)
        if self._lambda:
            gain = -np.log(d) / self._freedom - np.log(np.maximum(1 - gain, np.finfo(float).tiny))
        gain[~self._open] = -np.inf
        # Duplicate variables differ by rounding alone, and the first should win.
        return int((gain >= gain.max() - TIE * abs(gain.max())).argmax())

    def add(self, place: int, column: Floats) -> Floats:
        """Take a variable into the model, and return v."""
        step = len(self.chosen)
        vector = np.concatenate([column, np.zeros(step), [np.sqrt(self._lambda)]])
        used = slice(len(vector))
        basis, residual = self._basis[:step, used], self._residual[used]
        for _ in range(2):  # once leaves errors that grow over hundreds of steps
            vector -= basis.T @ (basis @ vector)
        self._basis[step, used] = vector = vector / np.linalg.norm(vector)
        self._explained = float(vector @ residual)
        self.scores.append(self._explained / float(np.linalg.norm(residual)))
        residual -= self._explained * vector
        self.chosen.append(place)
        self._open[place] = False
        return vector[: self._n]

    def update(self, products: Floats) -> None:
        self._c -= self._explained * products
        self._d -= products**2


class Greedy:
    """Runs paths side by side, so that they share each pass over the variables."""

    def __init__(self, dataset: Dataset, runtime: Runtime) -> None:
        self._dataset, self._runtime = dataset, runtime
        self._variables = dataset.variables
        self._resident: Floats | None = None  # variables × samples
        size = 8 * self._variables.n * len(self._variables.index)
        if not runtime.cluster and size < RESIDENT_SHARE * runtime.memory.spare():
            self._hold()
        explained = self._products(dataset.design.basis[:, 1:].T)
        self._squares = self._variables.n - 1 - column_squares(explained)

    def rank(self, method: str, lists: Lists) -> list[Top]:
        if method == "bits" and not lists.lambdas.all():
            raise UsageError(
                "--method bits needs a positive --lambda; with none, it is --method fr"
            )
        n, p, k = self._variables.n, len(self._squares), int(lists.lengths.max())
        path_bytes = 8 * (k * (n + k) + VECTORS_PER_PATH * p)
        self._runtime.memory.require(path_bytes, f"{k:,} steps of {method} (or lower -k)")
        together = max(1, self._runtime.memory.spare() // 2 // path_bytes)
        batches = (np.arange(len(lists))[span] for span in slices(len(lists), together))
        return [top for batch in batches for top in self._run(lists.take(batch))]

    def _run(self, lists: Lists) -> list[Top]:
        design, index, y = self._dataset.design, self._variables.index, lists.responses.values
        products = self._products(y.T)
        rankable = ~np.isin(index, self._dataset.covariate_variables)
        paths = []
        for number, (lambda_, length) in enumerate(zip(lists.lambdas, lists.lengths, strict=True)):
            most = length if lambda_ else min(length, design.freedom - 1)
            paths.append(Path(y[:, number], float(lambda_), int(most), design.freedom))
            allowed = rankable & (index != lists.responses.own[number])
            paths[-1].start(products[number], self._squares, allowed)
        with self._runtime.observer.stage("Steps", max(path.length for path in paths)) as advance:
            while self._step(paths):
                advance(1)
        correlation = correlation_from(products, y, self._squares)
        return [
            Top(index[path.chosen], np.array(path.scores), correlation[number, path.chosen])
            for number, path in enumerate(paths)
        ]

    def _step(self, paths: list[Path]) -> bool:
        moves = [(path, place) for path in paths if (place := path.best()) is not None]
        if not moves:
            return False
        basis = self._dataset.design.basis
        columns = self._columns([place for _, place in moves])
        columns -= columns @ basis @ basis.T
        vectors = [path.add(place, x) for (path, place), x in zip(moves, columns, strict=True)]
        for (path, _), products in zip(moves, self._products(np.array(vectors)), strict=True):
            path.update(products)
        return True

    def _hold(self) -> None:
        variables, runtime = self._variables, self._runtime
        resident = np.empty((len(variables.index), variables.n))

        def fill(span: slice) -> None:
            resident[span] = variables.chunk(span).standardise().T

        resident.fill(0)  # untouched pages would not count against the plan
        plan = variables.chunk_plan(runtime, "a chunk of variables")
        runtime.fold("Loading", fill, lambda *_: None, plan)
        self._resident = resident
        runtime.memory.on_shortage(self._release)

    def _release(self) -> None:
        self._resident = None

    def _columns(self, places: list[int]) -> Floats:
        if self._resident is not None:
            return self._resident[places]
        return self._variables.columns(self._variables.index[places]).T

    def _products(self, vectors: Floats) -> Floats:
        """v'X for each row v."""
        if not len(vectors):
            return np.empty((0, len(self._variables.index)))
        if self._resident is not None and len(vectors) <= FEW_VECTORS:
            return np.array([self._resident @ vector for vector in vectors])
        if self._resident is not None:
            return vectors @ self._resident.T
        plan = self._variables.chunk_plan(self._runtime, "a chunk of variables", 16 * len(vectors))
        step = partial(_chunk_products, self._variables, vectors)
        return np.hstack(self._runtime.fold("Products", step, operator.iadd, plan))


def _chunk_products(variables: Variables, vectors: Floats, span: slice) -> list[Floats]:
    chunk = variables.chunk(span)
    return [vectors @ chunk.centred * chunk.scale]
