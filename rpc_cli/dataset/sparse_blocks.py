"""A sparse block of samples, which touches only its stored entries.

Centring would fill in the zeros, so the mean is taken out of each result instead. That loses digits
only where the mean is far beyond the spread, and such a column has hardly a zero to keep.
"""

from collections.abc import Iterator

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices
from rpc_cli.dataset.blocks import DenseBlock
from rpc_cli.dataset.stats import ColumnStats, Extremes
from rpc_cli.dataset.transforms import Transform, refuse_negative
from rpc_cli.formats.sparse import Rows
from rpc_cli.options.data import Missing

# A limit on the squared mean over the variance, which is the factor by which rounding error grows.
FAR_FROM_ZERO_SQUARED = 10_000
TILE_VALUES = 1 << 18  # made dense at once


class SparseBlock:
    """It has the methods of `DenseBlock`, and serves for one call, which may overwrite it."""

    def __init__(self, stored: Rows, samples: Index, index: Index, transform: Transform) -> None:
        """Transform the stored entries in place. The transform must keep zeros."""
        self._rows, self._samples, self._index = stored, samples, index
        if transform.name != "none":
            self._refuse_negative()
        transform.apply_to_entries(stored.data, samples, np.diff(stored.indptr))

    def stats(self, missing: Missing, checksum_weights: Floats | None) -> ColumnStats:
        rows, (n, p) = self._rows, self._rows.shape
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._column_sums(rows.data) / n
            squares = self._column_sums(rows.data**2) - n * mean**2
            is_plain = np.isfinite(squares) & (n * mean**2 <= FAR_FROM_ZERO_SQUARED * squares)
        checksums = np.empty((p, 0))
        if checksum_weights is not None:
            checksums = np.column_stack([rows.T @ checksum_weights, np.zeros(p)])
        stats = ColumnStats(n, np.full(p, n, np.int32), np.zeros(p, bool), mean, squares, checksums)
        for columns, tile in self._tiles(np.flatnonzero(~is_plain)):
            stats.put(columns, tile.stats(missing, checksum_weights))
        return stats

    def extremes(self) -> Extremes:
        rows, (n, p) = self._rows, self._rows.shape
        columns = rows.indices.astype(np.intp)
        zeros = n - np.bincount(columns, minlength=p)

        def extreme(keep: np.ufunc) -> tuple[Floats, Index]:
            values = np.where(zeros > 0, 0.0, np.nan)
            with np.errstate(invalid="ignore"):
                keep.at(values, columns, rows.data)
            stored = np.bincount(columns[rows.data == values[columns]], minlength=p)
            return values, stored + zeros * (values == 0)

        (lowest, at_lowest), (highest, at_highest) = extreme(np.fmin), extreme(np.fmax)
        present = n - np.bincount(columns[np.isnan(rows.data)], minlength=p)
        return Extremes(present, lowest, highest, at_lowest, at_highest)

    def library_sizes(self) -> Floats:
        self._refuse_negative()
        self._rows.data[~np.isfinite(self._rows.data)] = 0
        return self._rows @ np.ones(len(self._index))

    def group_totals(self, members: Rows, is_logged: Mask) -> Floats:
        self._refuse_negative(is_logged)
        rows, is_missing = self._rows, np.isnan(self._rows.data)
        totals = np.zeros((2, members.shape[0], len(self._index)))
        if is_missing.any():
            rows.data[is_missing] = 0
            _add_rows(self._with_data(is_missing.astype(float)), members, totals[1])
        _add_rows(rows, members, totals[0])
        return totals

    def products(self, stats: ColumnStats, vectors: Floats) -> Floats:
        rows, means = self.imputed(stats)
        return (rows.T @ vectors - np.outer(means, vectors.sum(axis=0))) / stats.sd[:, None]

    def combinations(self, stats: ColumnStats, coefficients: Floats) -> Floats:
        rows, means = self.imputed(stats)
        scaled = coefficients / stats.sd[:, None]
        return rows @ scaled - means @ scaled

    def imputed(self, stats: ColumnStats) -> tuple[Rows, Floats]:
        """Impute, and centre the columns that are far from zero. Return the means that remain."""
        rows = self._rows
        if stats.has_missing.any():
            is_missing = np.isnan(rows.data)
            rows.data[is_missing] = stats.mean[rows.indices[is_missing]]
        shifts = np.where(np.abs(stats.mean) > FAR_FROM_ZERO_SQUARED**0.5 * stats.sd, stats.mean, 0)
        if shifts.any():
            rows = rows - Rows(np.ones((rows.shape[0], 1))) @ Rows(shifts[None])
        return rows, stats.mean - shifts

    def _with_data(self, data: Floats) -> Rows:
        return Rows((data, self._rows.indices, self._rows.indptr), shape=self._rows.shape)

    def _column_sums(self, data: Floats) -> Floats:
        return self._with_data(data).T @ np.ones(len(self._samples))

    def _tiles(self, columns: Index) -> Iterator[tuple[Index, DenseBlock]]:
        """Make some columns dense, a few at a time."""
        for span in slices(len(columns), max(1, TILE_VALUES // len(self._samples))):
            tile = columns[span]
            yield tile, DenseBlock(self._rows[:, tile].toarray, self._samples, self._index[tile])

    def _refuse_negative(self, among: Mask | None = None) -> None:
        negative = self._rows.indices[self._rows.data < 0]
        if among is not None:
            negative = negative[among[negative]]
        if len(negative):
            first = negative.min(keepdims=True)
            refuse_negative(self._rows[:, first].toarray(), self._samples, self._index[first])


def _add_rows(rows: Rows, members: Rows, out: Floats) -> None:
    """Sum the rows of each group. Joined end to end they have repeated entries, which add up."""
    in_order = rows[members.indices]
    Rows(
        (in_order.data, in_order.indices, in_order.indptr[members.indptr]), shape=out.shape
    ).toarray(out=out)
