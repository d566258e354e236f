"""The transforms of --transform. Each leaves missing values missing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices
from rpc_cli.errors import DataError
from rpc_cli.options.data import TransformName

RANK_BATCH = 1 << 17  # values ranked at once; ranking needs ten times their memory
PRIOR_COUNT = 2  # in a library of the mean size


class CellError(DataError):
    """A value that cannot be used. Passes carry no names, so those are added where it is caught."""

    sample: int
    variable: int


class NegativeValueError(CellError):
    """A transform takes the logarithm of a negative value."""


class TooFewCountsError(DataError):
    """These samples have too few counts. Other responses may group them better."""


def refuse_cells(bad: Mask, samples: Index, variables: Index, error: CellError) -> None:
    """Raise the error for the first bad cell of the first variable that has one."""
    if bad.any():
        column = bad.any(axis=0).argmax()
        error.sample, error.variable = int(samples[bad[:, column].argmax()]), int(variables[column])
        raise error


class Transform:
    """The identity transform, which is the base of the others."""

    name: ClassVar[TransformName] = "none"
    # Whether a value's result depends on the other samples. If so, it must be given all of them
    # at once, and every variable comes out with much the same variance.
    compares_samples: ClassVar[bool] = False

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:
        """Transform, in place, the values of these samples × these variables."""

    def apply_to_entries(self, values: Floats, samples: Index, counts: Index) -> None:
        """Transform, in place, sparse entries that are not negative: so many of each sample."""

    def fit(self, training: Floats) -> "Transform":  # noqa: ARG002
        """Return the transform that treats any samples as `apply` treats these training samples."""
        return self

    def of_columns(self, places: Index) -> "Transform":  # noqa: ARG002
        """Restrict a fitted transform to some of its columns."""
        return self


class IsNonZero(Transform):
    """1 for a value that is not 0. It is no choice of --transform."""

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:  # noqa: ARG002
        np.abs(np.sign(values, out=values), out=values)

    apply_to_entries = apply  # type: ignore[assignment]


class Log2(Transform):
    """The transform log2(x + 1)."""

    name = "log2"

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:
        refuse_negative(values, samples, variables)
        _log2_of_one_plus(values)

    def apply_to_entries(self, values: Floats, samples: Index, counts: Index) -> None:  # noqa: ARG002
        _log2_of_one_plus(values)


@dataclass(frozen=True, eq=False)
class LogCpm(Transform):
    """The transform log2(counts per million + 1)."""

    name = "logcpm"
    library_sizes: Floats  # of every sample in the matrix

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:
        refuse_negative(values, samples, variables)
        values *= 1e6 / self.library_sizes[samples, None]
        _log2_of_one_plus(values)

    def apply_to_entries(self, values: Floats, samples: Index, counts: Index) -> None:
        values *= np.repeat(1e6 / self.library_sizes[samples], counts)
        _log2_of_one_plus(values)


@dataclass(frozen=True, eq=False)
class Tmm(Transform):
    """Log2 counts per million as edgeR takes them, with a prior count that follows the depth."""

    name = "tmm"
    library_sizes: Floats  # of every sample in the matrix, times its factor
    mean_size: float

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:  # noqa: ARG002
        sizes = self.library_sizes[samples, None]
        prior = PRIOR_COUNT * sizes / self.mean_size
        values += prior
        values *= 1e6 / (sizes + 2 * prior)
        np.log2(values, out=values)


class Rank(Transform):
    """The rank-based inverse normal transform of each variable."""

    name = "rank"
    compares_samples = True

    def __init__(self) -> None:
        import_module("scipy.stats")  # now, so that the memory budget sees it

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:  # noqa: ARG002
        for batch in slices(values.shape[1], max(1, RANK_BATCH // len(values))):
            values[:, batch] = normal_scores(values[:, batch])

    def fit(self, training: Floats) -> "FittedRanks":
        return FittedRanks([np.sort(column[np.isfinite(column)]) for column in training.T])


@dataclass(frozen=True, eq=False)
class FittedRanks(Transform):
    """Normal scores that are interpolated between those of the training values."""

    name = "rank"
    training_values: Sequence[Floats]  # of each column, ascending

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:  # noqa: ARG002
        for column, training in zip(values.T, self.training_values, strict=True):
            distinct, first = np.unique(training, return_index=True)
            scores = normal_scores(training[:, None])[first, 0]
            present = ~np.isnan(column)
            column[present] = np.interp(column[present], distinct, scores)

    def of_columns(self, places: Index) -> "FittedRanks":
        return FittedRanks([self.training_values[place] for place in places])


def transform_named(name: TransformName, library_sizes: Callable[[], Floats]) -> Transform:
    """Make any transform but tmm. Library sizes take a pass, so only logcpm asks for them."""
    if name == "logcpm":
        return LogCpm(library_sizes())
    return {"none": Transform, "log2": Log2, "rank": Rank}[name]()


def normal_scores(values: Floats) -> Floats:
    """Return Φ⁻¹((average rank − ½) / n) in each column, where n counts its finite values."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    finite = np.isfinite(values)
    ranks = rankdata(np.where(finite, values, np.inf), axis=0)
    n = np.maximum(finite.sum(axis=0), 1)
    return np.where(finite, ndtri((ranks - 0.5) / n), values)


def refuse_negative(
    values: Floats, samples: Index, variables: Index, among: Mask | None = None
) -> None:
    error = NegativeValueError(
        "is negative, and has no logarithm",
        "if the data is transformed already, drop --transform, and if it is raw intensities less "
        "a background, give --transform rank",
    )
    refuse_cells(values < 0 if among is None else (values < 0) & among, samples, variables, error)


def _log2_of_one_plus(values: Floats) -> None:
    np.log1p(values, out=values)
    values *= 1 / np.log(2)
