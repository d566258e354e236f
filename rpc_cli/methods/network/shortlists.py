"""Each variable's strongest pairs so far, kept as tiles of approximate scores go by."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from rpc_cli.arrays import Array, Index, Mask, as_slice, slices
from rpc_cli.runtime.threads import buffer

NOBODY = -1  # the partner in an empty place
EMPTY = -1.0  # the size of its score, and of a pair that may not be listed
MERGED_AT_ONCE = 1 << 18  # places

_updating = threading.Lock()  # not a field, since a shortlist must travel to a cluster


@dataclass(frozen=True, eq=False)
class Shortlists:
    """The partners of largest score for each variable, in no order: variables × places.

    No pair that was offered and is not held has a score larger in size than the variable's cutoff.
    """

    partners: Array
    scores: Array
    cutoffs: Array

    @classmethod
    def empty(cls, count: int, places: int, dtype: DTypeLike) -> "Shortlists":
        partners = np.full((count, places), NOBODY, np.int32)
        return cls(partners, np.zeros((count, places), dtype), np.full(count, EMPTY, dtype))

    def sizes(self, variables: Index | slice) -> Array:
        return _sizes(self.partners[variables], self.scores[variables])

    def offer(self, tile: Array, rows: Index, columns: Index, mirrored: Mask) -> None:
        """Offer the variable of each row all the columns but its own.

        The variable of each column is offered the rows that are `mirrored`.
        """
        sizes = np.abs(tile, out=buffer("sizes", tile.shape, tile.dtype))
        if rows[0] <= columns[-1] and columns[0] <= rows[-1]:
            sizes[np.intersect1d(rows, columns, assume_unique=True, return_indices=True)[1:]] = (
                EMPTY
            )
        self._offer(tile, sizes, rows, columns)
        if mirrored.any():
            chosen = as_slice(np.flatnonzero(mirrored))
            self._offer(tile[chosen].T, sizes[chosen].T, columns, rows[chosen])

    def merge(self, other: "Shortlists") -> "Shortlists":
        """Add the pairs of another machine. The threads of this one share their shortlists."""
        if other is not self:
            for span in slices(len(self.cutoffs), MERGED_AT_ONCE // self.scores.shape[1] + 1):
                self._insert(span, other.partners[span], other.scores[span])
        return self

    def _offer(self, tile: Array, sizes: Array, variables: Index, partners: Index) -> None:
        places = self.scores.shape[1]
        # Another thread may be raising these, and a stale one only lets more pairs through.
        beats = sizes > self.cutoffs[variables, None]
        if np.count_nonzero(beats) > 4 * places * len(variables):  # as in the first tile
            least = np.partition(np.ascontiguousarray(sizes), -places, axis=1)[:, -places]
            beats &= sizes >= least[:, None]
        rows, columns = _nonzero(beats)
        if not len(rows):
            return
        # Lay each variable's new pairs side by side, as those that it holds are.
        touched, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
        at = (
            np.repeat(np.arange(len(touched)), counts),
            np.arange(len(rows)) - firsts.repeat(counts),
        )
        new = Shortlists.empty(len(touched), int(counts.max()), tile.dtype)
        new.partners[at], new.scores[at] = partners[columns], tile[rows, columns]
        with _updating:
            self._insert(variables[touched], new.partners, new.scores)

    def _insert(self, variables: Index | slice, partners: Array, scores: Array) -> None:
        places = self.scores.shape[1]
        partners = np.hstack([self.partners[variables], partners])
        scores = np.hstack([self.scores[variables], scores])
        sizes = _sizes(partners, scores)
        kept = np.argpartition(sizes, -places, axis=1)[:, -places:]
        kept += np.arange(len(sizes))[:, None] * sizes.shape[1]
        self.partners[variables], self.scores[variables] = partners.take(kept), scores.take(kept)
        self.cutoffs[variables] = sizes.take(kept[:, 0])


def _sizes(partners: Array, scores: Array) -> Array:
    return np.where(partners == NOBODY, EMPTY, np.abs(scores))


def _nonzero(mask: Mask) -> tuple[Index, Index]:
    """Return what np.nonzero does, many times faster, by searching in the order of the memory."""
    if mask.flags.c_contiguous:
        return np.divmod(np.flatnonzero(mask), mask.shape[1])
    columns, rows = np.divmod(np.flatnonzero(mask.T), len(mask))
    by_row = np.argsort(rows)
    return rows[by_row], columns[by_row]
