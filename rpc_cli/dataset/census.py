"""What a pass learns of each variable: its mean and spread, and whether it can be screened."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_cli.arrays import Array, Floats, Index, Mask, column_squares
from rpc_cli.runtime.observer import Observer
from rpc_cli.settings.screen import Missing

CONSTANT = 1e-14  # a spread this small beside the mean is rounding error
FAR_FROM_ZERO = 1e3  # a mean of this many deviations has rounding error that matters


@dataclass(frozen=True)
class Census:
    """For each variable, over the samples seen so far."""

    count: NDArray[np.int32]  # values that are present; -1 if one is infinite
    mean: Floats
    squares: Floats  # about the mean
    checksum: Floats  # a weighted sum, which tells apart values that are merely reordered

    @classmethod
    def centring(cls, values: Floats, weights: Floats | None = None) -> "Census":
        """Centre the columns in place, with gaps at the mean, and describe them."""
        ones = np.ones(len(values))
        count = np.full(values.shape[1], len(values), np.int32)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = ones @ values / len(values)
            checksum = np.zeros(len(mean)) if weights is None else weights @ values
            flawed = np.flatnonzero(~np.isfinite(mean))
            if len(flawed):
                if weights is not None:
                    checksum[flawed] = weights @ np.nan_to_num(values[:, flawed])
                values[:, flawed], count[flawed], mean[flawed] = _filled(values[:, flawed])
            values -= mean
            squares = column_squares(values)
            # The mean was rounded at the size of the values; centre again at that of the spread.
            far = np.flatnonzero(mean**2 * len(values) > FAR_FROM_ZERO**2 * squares)
            if len(far):
                error = ones @ values[:, far] / len(values)
                values[:, far] -= error
                mean[far] += error
                squares[far] = column_squares(values[:, far])
        count[~np.isfinite(squares)] = -1
        return cls(count, mean, squares, checksum)

    @classmethod
    def side_by_side(cls, parts: list["Census"]) -> "Census":
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def centre(self, values: Floats, n: int) -> Floats:
        """Centre, in place, some or all of the n samples that this describes."""
        values -= self.mean
        if len(gappy := np.flatnonzero(self.count < n)):
            values[:, gappy] = np.nan_to_num(values[:, gappy])
        return values

    def with_more_samples(self, other: "Census") -> "Census":
        """The pairwise update of Chan, Golub and LeVeque."""
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            step = other.mean - self.mean
            squares = self.squares + other.squares + step**2 * self.count * share
            count[(self.count < 0) | (other.count < 0)] = -1
            return Census(count, self.mean + step * share, squares, self.checksum + other.checksum)

    def arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, index: Index | Mask | slice) -> "Census":
        return Census(*(array[index] for array in self.arrays()))

    def deviation(self, n: int) -> Floats:
        return np.sqrt(self.squares / (n - 1))

    def usable(self, n: int, missing: Missing) -> Mask:
        return ~np.logical_or.reduce(list(self._faults(n, missing).values()))

    def report(self, n: int, missing: Missing, observer: Observer) -> None:
        """Say what is left out."""
        for why, faulty in self._faults(n, missing).items():
            observer.leave_out(int(faulty.sum()), "variable", why)

    def report_gaps(self, n: int, missing: Missing, observer: Observer) -> None:
        gaps = n - self.count[self.usable(n, missing)].astype(np.int64)
        if gaps.any():
            observer.note(
                f"Filled {gaps.sum():,} missing value(s) in {np.count_nonzero(gaps):,} "
                "variable(s) with the variable's mean"
            )

    def _faults(self, n: int, missing: Missing) -> dict[str, Mask]:
        infinite = self.count < 0
        sparse = ~infinite & (self.count < (n / 2 if missing == "mean" else n))
        constant = ~infinite & ~sparse & (self.deviation(n) <= CONSTANT * np.abs(self.mean))
        gaps = "more than half of the values missing" if missing == "mean" else "missing values"
        return {"infinite values": infinite, gaps: sparse, "constant": constant}


def _filled(values: Floats) -> tuple[Floats, NDArray[Any], Floats]:
    present = np.isfinite(values)
    count = present.sum(axis=0)
    infinite = np.isinf(values).any(axis=0)
    mean = np.sum(values, axis=0, where=present) / np.maximum(count, 1)
    np.copyto(values, mean, where=~present)
    return values, np.where(infinite, -1, count), mean
