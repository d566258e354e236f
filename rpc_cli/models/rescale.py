"""Putting the variables of a new cohort on the scale of the training samples, for --rescale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.transforms import Rank, Transform
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, listing
from rpc_cli.models.matching import NewSamples
from rpc_cli.models.model import Model, ModelCovariate
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

MIN_SAMPLES = 10
RANK_COPIES = 3  # as read, reordered and sorted


@dataclass(frozen=True, eq=False)
class Rescaled(Transform):
    """The linear map from one mean and standard deviation of each column to another."""

    old_means: Floats
    factors: Floats
    new_means: Floats

    def apply(self, values: Floats, samples: Index, variables: Index) -> None:  # noqa: ARG002
        values[...] = (values - self.old_means) * self.factors + self.new_means


def fit_rescaling(
    model: Model, new: NewSamples, transform: Transform, runtime: Runtime
) -> tuple[NewSamples, Transform]:
    """Return the samples without the variables that do not vary, and the map for the others.

    The map follows `transform`. For a model of ranks, it ranks within the new cohort.
    """
    n = new.stored.n
    if n < MIN_SAMPLES:
        raise DataError(
            f"{new.source}: --rescale estimates each variable's mean and standard deviation, which "
            f"takes {MIN_SAMPLES} samples, and there {'is' if n == 1 else 'are'} only {n}",
            "give the whole cohort, or drop --rescale",
        )
    _warn_of_covariates(model.covariates, runtime.observer)
    if not new.places:
        return new, Transform()
    variables = [variable for variable in model.variables if variable.identity in new.places]
    ascending, places = np.unique([new.places[x.identity] for x in variables], return_inverse=True)
    stats = replace(new.stored.subset(ascending), transform=transform).compute_stats(runtime)
    varies = ~stats.constant[places] & (stats.count[places] >= MIN_SAMPLES / 2)
    if not varies.all():
        unusable = [variable.identity.label for variable in compress(variables, ~varies)]
        runtime.observer.warn(
            f"{new.source}: {counted(len(unusable), 'variable')} of the model cannot be rescaled, "
            f"being constant or nearly all missing, and will count as absent: {listing(unusable)}"
        )
    variables, places = list(compress(variables, varies)), places[varies]
    new = replace(new, places={x.identity: new.places[x.identity] for x in variables})
    runtime.observer.note(
        f"Rescaled {counted(len(variables), 'variable')} within these {n:,} samples, which assumes "
        "a mix of classes or values like that of training"
    )
    if model.transform == "rank":
        runtime.memory.require(RANK_COPIES * 8 * n * len(places), "the ranks of the new samples")
        return new, Rank().fit(new.stored.raw_columns_by_blocks(ascending[places], runtime))
    means, sds = np.reshape([(x.mean, x.observed_sd) for x in variables], (-1, 2)).T
    return new, Rescaled(stats.mean[places], sds / stats.observed_sd[places], means)


def _warn_of_covariates(covariates: Sequence[ModelCovariate], observer: Observer) -> None:
    traits = [covariate.trait for covariate in covariates]
    if names := [trait.name for trait in traits if trait.in_matrix and trait.levels is None]:
        observer.warn(
            f"--rescale leaves the covariates as they are ({listing(names)}); if one is measured "
            "on the platform, as a gene is, select again without it"
        )
