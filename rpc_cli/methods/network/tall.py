"""The scores of pairs with fewer variables than samples, from the Gram matrix G alone.

With A = (G + λI)⁻¹, the product u_i'u_j is the entry of I − λA. So the data is not read again, and
sparse cells stay sparse.
"""

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Mask, as_slice, slices
from rpc_cli.methods.network.shortlists import Shortlists
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import TallForm
from rpc_cli.ridge.linalg import BAND
from rpc_cli.ridge.topk import Scored, Screens

CANCELLED = 1e-4  # below this, 1 − λA_ii has lost more than four digits
BAND_COPIES = 5  # of the scores of a band: those, a step of the solve, and what shortlists them
TINY = float(np.finfo(float).tiny)


class TallPairs:
    shortlist_type = np.float64
    error = 0.0

    def __init__(self, context: ScreenContext, lambda_: float) -> None:
        assert isinstance(context.form, TallForm)
        self._form, self._factor = context.form, context.form.factor(lambda_)
        self._index, self._runtime = context.eligible.index, context.runtime
        gram, p = self._form.matrix, len(self._index)
        self._runtime.memory.require(BAND_COPIES * 8 * p * min(p, BAND), "the scores")
        squares = 1 - lambda_ * self._form.inverse_diagonal(self._factor, np.ones(p, bool))
        cancelled = np.flatnonzero(squares < CANCELLED)
        for batch in slices(len(cancelled), BAND):  # I − λA is also AG
            places = cancelled[batch]
            squares[places] = self._factor.solve(gram[:, places])[places].diagonal()
        self._lengths = np.sqrt(np.maximum(squares, TINY))

    def lists(self, screens: Screens) -> list[Scored]:
        scores = self._scores(np.searchsorted(self._index, screens.responses.variable))
        return self._form.top_k(screens, scores, self._form.products(screens.responses))

    def among(self, index: Index) -> Floats:
        places = np.searchsorted(self._index, index)
        return self._scores(places)[places]

    def shortlist(self, shortlists: Shortlists, may_be_partner: Mask) -> Shortlists:
        """Offer every pair, from the lower triangle, a band of columns at a time."""
        p = len(self._index)
        with self._runtime.observer.stage("Pairs", p**3) as advance:
            for band in slices(p, BAND):
                rows = np.arange(band.start, p)
                columns = rows[: band.stop - band.start]
                scores = self._scores(columns, band.start)
                below = slice(len(columns), None)
                for tile, variables, partners in (
                    (scores, rows, columns),
                    (scores[below].T, columns, rows[below]),
                ):
                    if len(allowed := np.flatnonzero(may_be_partner[partners])):
                        chosen, mirrored = as_slice(allowed), np.zeros(len(variables), bool)
                        shortlists.offer(tile[:, chosen], variables, partners[chosen], mirrored)
                advance((p - band.start) ** 3 - (p - band.stop) ** 3)
        return shortlists

    def exact(self, variables: slice, partners: Array, scores: Array) -> Floats:
        """Return the scores, and then the correlations, of these variables × their partners."""
        gram = self._form.matrix
        squares = np.maximum(gram.diagonal()[variables, None] * gram.diagonal()[partners], TINY)
        products = np.take_along_axis(gram[variables], partners, axis=1)
        return np.stack([scores, products / np.sqrt(squares)])

    def _scores(self, places: Index, first: int = 0) -> Floats:
        """Return the scores of the variables from `first` on, × some of them."""
        values = np.zeros((len(self._index), len(places)))
        values[places, np.arange(len(places))] = -self._factor.shift / self._lengths[places]
        values = self._factor.backward(self._factor.forward(values, first), first)[first:]
        values[places - first, np.arange(len(places))] = 0  # no variable is its own partner
        values /= self._lengths[first:, None]
        return np.clip(values, -1, 1, out=values)
