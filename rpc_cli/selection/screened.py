"""The screened variables of a cohort as a small regression problem, and its fit."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.dataset.design import code_response
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.ranking import Ranking
from rpc_cli.selection.penalised import Model, Validation, fit
from rpc_cli.settings.experiments import Fitting, Penalty

COPIES = 5  # of the columns: the cohort's, the training samples', a fold's, and its standardised


@dataclass(frozen=True)
class Screened:
    """Values for the whole cohort. Transforms and gap filling learn from `training` alone."""

    x: Floats
    covariates: Floats
    y: Floats
    training: Index

    @classmethod
    def of(cls, cohort: Cohort, dataset: Dataset, index: Index, runtime: Runtime) -> "Screened":
        training, k = dataset.variables.samples, len(index)
        size = 8 * k * (COPIES * len(cohort.samples) + 2 * k)
        runtime.memory.require(size, f"a model of {k:,} variables (or lower -k)")
        ascending, places = np.unique(index, return_inverse=True)
        x = (
            cohort.held_out(training, ascending)[:, places]
            if k
            else np.empty((len(cohort.samples), 0))
        )
        x = np.where(np.isfinite(x), x, np.nanmean(x[training], axis=0))
        response = cohort.transformed(cohort.responses[0], training)
        return cls(
            x,
            dataset.design.values,
            code_response(response, training, runtime.observer)[1],
            training,
        )

    def fit(self, fitting: Fitting) -> tuple[Model, Validation | None]:
        return fit(
            self.x[self.training], self.covariates[self.training], self.y[self.training], fitting
        )


@dataclass(frozen=True)
class Selection:
    ranking: Ranking
    penalty: Penalty
    covariates: list[str]
    model: Model
    validation: Validation | None
    kept: Index  # the rows of the ranking whose coefficient is not zero
    effects: Floats  # their coefficients per standard deviation, which can be compared

    @property
    def penalty_name(self) -> str:
        return {"lasso": "Lasso", "scad": "SCAD"}[self.penalty]


def select_model(
    cohort: Cohort, dataset: Dataset, ranking: Ranking, fitting: Fitting, runtime: Runtime
) -> Selection:
    with runtime.observer.stage("Fitting"):
        screened = Screened.of(cohort, dataset, ranking.top.index, runtime)
        model, validation = screened.fit(fitting)
    if not model.converged:
        runtime.observer.warn(
            "the fit did not fully converge, as happens with nearly collinear variables and a "
            "weak penalty; raise --strength or lower -k"
        )
    kept = np.flatnonzero(model.variables)
    effects = (model.variables * screened.x[screened.training].std(axis=0, ddof=1))[kept]
    return Selection(
        ranking, fitting.penalty, dataset.design.labels, model, validation, kept, effects
    )
