"""The transforms of --transform, and the error that names a cell which cannot be used."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices
from rpc_cli.errors import DataError
from rpc_cli.settings.screen import TransformName

RANK_BATCH = 1 << 17  # values ranked at once; ranking needs ten times their memory


class CellError(DataError):
    """A bad value, by position. Passes carry no names, so those are added where it is caught."""

    def __init__(self, sample: int, variable: int, problem: str) -> None:
        super().__init__(sample, variable, problem)
        self.sample, self.variable, self.problem = sample, variable, problem


def refuse(bad: Mask, samples: Index, variables: Index, problem: str) -> None:
    """Raise for the first bad cell of the first variable that has one."""
    if bad.any():
        column = bad.any(axis=0).argmax()
        raise CellError(int(samples[bad[:, column].argmax()]), int(variables[column]), problem)


def refuse_negative(values: Floats, samples: Index, variables: Index) -> None:
    problem = "is negative, so the data is probably transformed already; drop --transform"
    refuse(values < 0, samples, variables, problem)


@dataclass(frozen=True)
class Transform:
    name: TransformName = "none"
    library_sizes: Floats | None = None  # of every sample, for logcpm

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:
        """Transform in place. Gaps stay gaps, and infinite values stay infinite."""
        if self.name == "rank":
            for part in slices(values.shape[1], max(1, RANK_BATCH // len(values))):
                values[:, part] = normal_scores(values[:, part])
        elif self.name != "none":
            refuse_negative(values, samples, variables)
            if self.library_sizes is not None:
                values *= 1e6 / self.library_sizes[samples, None]
            np.log1p(values, out=values)
            values *= 1 / np.log(2)


def normal_scores(values: Floats) -> Floats:
    """Φ⁻¹((average rank − ½) / n) in each column, where n counts the values present."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    finite = np.isfinite(values)
    ranks = rankdata(np.where(finite, values, np.inf), axis=0)
    return np.where(finite, ndtri((ranks - 0.5) / np.maximum(finite.sum(axis=0), 1)), values)
