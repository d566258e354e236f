"""The count, mean and spread of each variable, and whether it can be screened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpc_cli.arrays import Floats, Index, Mask, column_squares
from rpc_cli.messages import counted
from rpc_cli.options.data import Missing
from rpc_cli.runtime.observer import Observer

CONSTANT = 1e-14  # a spread this small beside the mean is rounding error
FAR_FROM_ZERO = 1e3  # a mean of this many standard deviations has rounding error that matters
SAME_VALUES = 1e-9  # of a variable's spread; another chunk size or machine rounds differently
_ARRAYS = ("count", "infinite", "mean", "squares", "checksums")  # the fields of ColumnStats


@dataclass(frozen=True, eq=False)
class ColumnStats:
    """The summary statistics of each variable, over n samples."""

    n: int
    count: NDArray[np.int32]  # the values that are present
    infinite: Mask  # a value is infinite, or too large to square
    mean: Floats
    squares: Floats  # about the mean
    # Weighted sums of the values and of the missing values, which tell apart values that are merely
    # reordered: variables × 2 for a Gram file, and otherwise variables × 0.
    checksums: Floats

    @classmethod
    def side_by_side(cls, parts: Sequence["ColumnStats"]) -> "ColumnStats":
        """Join those of different variables."""
        return cls(parts[0].n, *(np.concatenate([getattr(x, y) for x in parts]) for y in _ARRAYS))

    def with_more_samples(self, other: "ColumnStats") -> "ColumnStats":
        """Join those of different samples, by the pairwise update of Chan, Golub and LeVeque."""
        count = self.count + other.count
        other_fraction = other.count / np.maximum(count, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            step = other.mean - self.mean
            mean = self.mean + step * other_fraction
            squares = self.squares + other.squares + step**2 * self.count * other_fraction
            checksums = self.checksums + other.checksums
        infinite = self.infinite | other.infinite | ~np.isfinite(squares)
        return ColumnStats(self.n + other.n, count, infinite, mean, squares, checksums)

    def take(self, chosen: Index | Mask | slice) -> "ColumnStats":
        return ColumnStats(self.n, *(getattr(self, name)[chosen] for name in _ARRAYS))

    def put(self, columns: Index, other: "ColumnStats") -> None:
        """Replace the statistics of some variables."""
        for name in _ARRAYS:
            getattr(self, name)[columns] = getattr(other, name)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.squares / (self.n - 1))

    @property
    def observed_sd(self) -> Floats:
        """The standard deviation of the values that are present, which imputing does not shrink."""
        return np.sqrt(self.squares / np.maximum(self.count - 1, 1))

    @property
    def has_missing(self) -> Mask:
        return self.count < self.n

    @property
    def constant(self) -> Mask:
        return self.sd <= CONSTANT * np.abs(self.mean)

    def centre(self, values: Floats) -> Floats:
        """Centre some or all of the samples in place.

        Missing values become 0, which imputes the mean.
        """
        values -= self.mean
        incomplete = np.flatnonzero(self.has_missing)
        if len(incomplete):
            values[:, incomplete] = np.nan_to_num(values[:, incomplete])
        return values

    def differs_from(self, other: "ColumnStats") -> Mask:
        """Return which variables cannot have had the same values in both.

        A NaN checksum is unknown.
        """
        with np.errstate(invalid="ignore"):
            slack = SAME_VALUES * self.sd + 1e-13 * np.abs(self.mean)
            alike = (
                (self.count == other.count)
                & (np.abs(self.mean - other.mean) <= slack)
                & (np.abs(self.sd - other.sd) <= slack)
            )
            of_values, of_missing = np.abs(self.checksums - other.checksums).T
            reordered = (of_values > slack * self.n) | (of_missing > SAME_VALUES * self.n)
        either_infinite = self.infinite | other.infinite
        return np.where(either_infinite, self.infinite != other.infinite, ~alike | reordered)

    def usable(self, missing: Missing) -> Mask:
        """Return the mask of the variables that can be screened."""
        return ~(self.infinite | self._too_sparse(missing) | self.constant)

    def report_unusable(self, missing: Missing, observer: Observer) -> None:
        """Say what is left out, counting each variable under its first fault."""
        sparse = self._too_sparse(missing) & ~self.infinite
        constant = self.constant & ~self.infinite & ~sparse
        missing_count = (
            "more than half of the values missing" if missing == "mean" else "missing values"
        )
        observer.leave_out(int(self.infinite.sum()), "variable", "infinite values")
        observer.leave_out(int(sparse.sum()), "variable", missing_count)
        observer.leave_out(int(constant.sum()), "variable", "constant")

    def report_imputed(self, missing: Missing, observer: Observer) -> None:
        missing_count = self.n - self.count[self.usable(missing)].astype(np.int64)
        if missing_count.any():
            observer.note(
                f"Imputed {counted(int(missing_count.sum()), 'missing value')} in "
                f"{counted(int(np.count_nonzero(missing_count)), 'variable')} by the variable's "
                "mean"
            )

    def _too_sparse(self, missing: Missing) -> Mask:
        if missing == "mean":
            return self.count < self.n / 2
        return self.has_missing


def centre_columns(values: Floats, checksum_weights: Floats | None = None) -> ColumnStats:
    """Centre samples × variables in place, imputing the mean, and return their statistics."""
    n, p = values.shape
    count, infinite, checksums = np.full(p, n, np.int32), np.zeros(p, bool), np.empty((p, 0))
    with np.errstate(invalid="ignore", over="ignore"):
        mean = _column_means(values)
        if checksum_weights is not None:
            checksums = np.column_stack([checksum_weights @ values, np.zeros(p)])
        # Only a column whose mean is not finite needs a look at each of its values.
        flawed = np.flatnonzero(~np.isfinite(mean))
        if len(flawed):
            columns = values[:, flawed]
            if checksum_weights is not None:
                checksums[flawed, 0] = checksum_weights @ np.nan_to_num(columns)
                checksums[flawed, 1] = checksum_weights @ np.isnan(columns)
            infinite[flawed] = np.isinf(columns).any(axis=0)
            present = np.isfinite(columns)
            count[flawed] = present.sum(axis=0)
            mean[flawed] = np.sum(columns, axis=0, where=present) / np.maximum(count[flawed], 1)
            np.copyto(columns, mean[flawed], where=~present)
            values[:, flawed] = columns
        values -= mean
        squares = column_squares(values)
        # The mean was rounded at the size of the values; centre again at that of the spread.
        far = np.flatnonzero(mean**2 * n > FAR_FROM_ZERO**2 * squares)
        if len(far):
            rounding = _column_means(values[:, far])
            values[:, far] -= rounding
            mean[far] += rounding
            squares[far] = column_squares(values[:, far])
    return ColumnStats(n, count, infinite | ~np.isfinite(squares), mean, squares, checksums)


def _column_means(values: Floats) -> Floats:
    """Compute the column means as a product, which BLAS does faster than numpy's sum."""
    return np.ones(len(values)) @ values / len(values)


@dataclass(frozen=True, eq=False)
class Extremes:
    """Each variable's lowest and highest values, and how many samples have them."""

    present: Index
    lowest: Floats  # NaN where no value is present
    highest: Floats
    at_lowest: Index
    at_highest: Index

    @classmethod
    def of(cls, values: Floats) -> "Extremes":
        """Find the extremes of a samples × variables matrix, in which NaN is a missing value."""
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        return cls(
            present=len(values) - np.isnan(values).sum(axis=0),
            lowest=lowest,
            highest=highest,
            at_lowest=(values == lowest).sum(axis=0),
            at_highest=(values == highest).sum(axis=0),
        )

    def with_more_samples(self, other: "Extremes") -> "Extremes":
        lowest, highest = np.fmin(self.lowest, other.lowest), np.fmax(self.highest, other.highest)
        return Extremes(
            present=self.present + other.present,
            lowest=lowest,
            highest=highest,
            at_lowest=self.at_lowest * (self.lowest == lowest)
            + other.at_lowest * (other.lowest == lowest),
            at_highest=self.at_highest * (self.highest == highest)
            + other.at_highest * (other.highest == highest),
        )

    def reach(self, needed: int) -> Mask:
        return self.present - np.maximum(self.at_lowest, self.at_highest) >= needed
