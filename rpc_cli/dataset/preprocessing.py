"""Preprocessing, which is fitted to training samples and can then be applied to any samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.design import (
    Indicator,
    Measurement,
    Projection,
    Term,
    covariate_terms,
    event_term,
    fit_measurement,
    orthonormalise,
    response_term,
    time_term,
)
from rpc_cli.dataset.stats import centre_columns
from rpc_cli.dataset.traits import Column
from rpc_cli.dataset.transforms import Transform
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.runtime import Runtime

MIN_DOF = 2

DESIGN_COPIES = 2  # the covariates' values, and their basis

Terms = Sequence[tuple[Term, int]]  # each with the place of its trait among the cohort's


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """The preprocessed values of some samples. Each matrix is samples × columns."""

    variables: Floats
    covariates: Floats
    responses: Floats
    events: Mask | None = None  # with these, the response is a survival time


@dataclass(frozen=True, eq=False)
class FittedVariables:
    """The transform that was fitted to a few variables, and their means for imputation."""

    index: Index = field(default_factory=lambda: np.empty(0, np.intp))
    transform: Transform = field(default_factory=Transform)
    means: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def fit(cls, cohort: Cohort, training: Index, index: Index) -> "FittedVariables":
        values = cohort.variables.raw_columns(training, index)
        transform = cohort.variables.transform.fit(values)
        transform.apply(values, training, index)
        return cls(index, transform, centre_columns(values).mean)

    def apply(self, cohort: Cohort, samples: Index) -> Floats:
        values = cohort.variables.raw_columns(samples, self.index)
        self.transform.apply(values, samples, self.index)
        return np.where(np.isfinite(values), values, self.means)


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """The preprocessing that was fitted to some training samples.

    A screen needs only the traits, since it standardises the variables chunk by chunk. A model then
    adds the few variables that it uses.
    """

    training: Index
    responses: Terms
    covariates: Terms
    projection: Projection  # of those covariates, over the training samples
    event: Indicator | None = None
    variables: FittedVariables = field(default_factory=FittedVariables)

    @classmethod
    def fit(
        cls, cohort: Cohort, training: Index, responses: Sequence[int], runtime: Runtime
    ) -> "Preprocessor":
        """Fit the terms of the covariates, and of the cohort's responses at these positions."""
        observer = runtime.observer
        covariates, projection = _fit_covariates(cohort, training, runtime)
        if cohort.event is not None:
            (place,) = responses
            time = time_term(cohort.responses[place], training, cohort.sample_axis.names)
            event = event_term(cohort.event, training, observer)
            return cls(training, [(time, place)], covariates, projection, event)
        transform = cohort.variables.transform
        terms = [
            (response_term(cohort.responses[place], training, transform, observer), place)
            for place in responses
        ]
        return cls(training, terms, covariates, projection)

    def with_variables(self, cohort: Cohort, index: Index) -> "Preprocessor":
        return replace(self, variables=FittedVariables.fit(cohort, self.training, index))

    def keeping(self, places: Index) -> "Preprocessor":
        """Keep only the fitted variables at these positions."""
        held = self.variables
        transform = held.transform.of_columns(places)
        return replace(
            self, variables=FittedVariables(held.index[places], transform, held.means[places])
        )

    def for_fold(self, cohort: Cohort, training: Index) -> "Preprocessor":
        """Refit the response's scale and the projection to a fold's training samples.

        The covariates keep their terms, which were fitted without the response.
        """
        projection, _ = orthonormalise(_values_of(self.covariates, cohort.covariates, training))
        responses = self._refitted_responses(cohort, training)
        return replace(self, training=training, responses=responses, projection=projection)

    def response_in_fold(self, cohort: Cohort, training: Index) -> Floats:
        """Return the response of all our samples, on the scale of a fold's training samples."""
        terms = self._refitted_responses(cohort, training)
        return _values_of(terms, cohort.responses, self.training)[:, 0]

    def _refitted_responses(self, cohort: Cohort, training: Index) -> Terms:
        transform = cohort.variables.transform
        return [
            (fit_measurement(cohort.responses[place], training, transform), place)
            if isinstance(term, Measurement)
            else (term, place)
            for term, place in self.responses
        ]

    def of_response(self, number: int) -> "Preprocessor":
        return replace(self, responses=[self.responses[number]])

    def apply(self, cohort: Cohort, samples: Index) -> Preprocessed:
        events = None
        if self.event is not None:
            assert cohort.event
            events = self.event.values(cohort.event, samples) == 1
        return Preprocessed(
            variables=self.variables.apply(cohort, samples),
            covariates=_values_of(self.covariates, cohort.covariates, samples),
            responses=_values_of(self.responses, cohort.responses, samples),
            events=events,
        )

    @property
    def covariate_labels(self) -> list[str]:
        return [term.label for term, _ in self.covariates]

    @property
    def response_labels(self) -> list[str]:
        return [term.label for term, _ in self.responses]


def _values_of(terms: Terms, columns: Sequence[Column], samples: Index) -> Floats:
    values = np.empty((len(samples), len(terms)), order="F")
    for number, (term, place) in enumerate(terms):
        values[:, number] = term.values(columns[place], samples)
    return values


def _fit_covariates(cohort: Cohort, training: Index, runtime: Runtime) -> tuple[Terms, Projection]:
    """Fit the covariates' terms, leaving out any that is collinear with those before it."""
    n, transform, observer = len(training), cohort.variables.transform, runtime.observer
    terms = [
        (term, place)
        for place, column in enumerate(cohort.covariates)
        for term in covariate_terms(column, training, transform, observer)
    ]
    if numeric := [term.label for term, _ in terms if isinstance(term, Measurement)]:
        observer.note(f"Covariate{'s' * (len(numeric) > 1)} {listing(numeric, 8)}: numeric")
    runtime.memory.require(
        DESIGN_COPIES * 8 * n * len(terms), f"{len(terms):,} columns of covariates"
    )
    projection, independent = orthonormalise(_values_of(terms, cohort.covariates, training))
    if projection.dof < MIN_DOF:
        count = n - MIN_DOF
        raise DataError(
            f"too many covariates for {n:,} samples: {counted(count, 'column')}, up to "
            f"{quoted(terms[independent[count - 1]][0].label)}, leave nothing to screen",
            "use fewer covariates or fewer levels",
        )
    for number in sorted(set(range(len(terms))) - set(independent)):
        why = f"{terms[number][0].label}, constant or collinear with others"
        observer.leave_out(1, "covariate", why)
    return [terms[number] for number in independent], projection
