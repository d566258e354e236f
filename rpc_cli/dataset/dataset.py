"""The dataset that a method is given: variables, responses and covariates over one set of samples.

Responses share a dataset, and so a Gram matrix, if they have the same samples and variables.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, as_text, column_squares, slices, unique, without
from rpc_cli.dataset.cohort import Cohort, require_samples
from rpc_cli.dataset.filters import VarianceFilter, reaches_count, samples_needed
from rpc_cli.dataset.preprocessing import MIN_DOF, Preprocessed, Preprocessor
from rpc_cli.dataset.stats import centre_columns
from rpc_cli.dataset.survival import RiskSets, fit_cox
from rpc_cli.dataset.suspects import warn_of_outlier
from rpc_cli.dataset.traits import Column, variables_of
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, quoted
from rpc_cli.runtime.runtime import Runtime

NOT_A_VARIABLE = -1
EXPLAINED_RESPONSE = 1e-20  # the fraction of its variance that is only the projection's rounding
CHECKED_AT_ONCE = 1 << 18  # values of the responses
COVARIATE_COPIES = 4  # recombined, centred, their means over the risk sets, and a temporary
COX_VECTORS = 12  # of the risk sets, and the sums over them
ZERO_RESIDUAL = 1e-8  # residuals are otherwise of the order of 1


class CannotScreenError(DataError):
    """These samples cannot be screened. That ends a run, but only empties a fold."""


def nothing_to_rank() -> CannotScreenError:
    return CannotScreenError(
        "no variable is left to rank, once the response, covariates, constant variables and those "
        "with missing values are set aside",
        "check --samples-in, --missing and the filters",
    )


@dataclass(frozen=True, eq=False)
class Observed:
    """A response on its own scale, before the covariates."""

    samples: Index
    values: Floats  # for a survival time, the deviance residuals
    events: Mask | None = None  # for a survival time, which samples had the event
    compared: Mask | None = None  # under --reference, those of the level or the reference

    @property
    def has_two_levels(self) -> bool:
        return self.events is None and len(unique(self.values)) == 2

    @property
    def rarer_count(self) -> int | None:
        """The number of events, or of samples in the rarer class. It is None for a measurement."""
        if self.events is not None:
            return int(self.events.sum())
        if self.has_two_levels:
            return int(np.unique(self.values, return_counts=True)[1].min())
        return None

    def of_compared(self) -> "Observed":
        """Leave out the samples of the levels that --reference does not compare."""
        kept = self.compared
        return self if kept is None else Observed(self.samples[kept], self.values[kept])


@dataclass(frozen=True, eq=False)
class Responses:
    names: list[str]
    observed: list[Observed]
    values: Floats  # samples × responses: standardised, then with the covariates projected out
    sd: Floats  # on the original scale
    variable: Index  # each one's place in the matrix, if it is among the dataset's variables

    @classmethod
    def joined(cls, parts: Sequence["Responses"]) -> "Responses":
        return cls(
            names=[name for part in parts for name in part.names],
            observed=[observed for part in parts for observed in part.observed],
            values=np.hstack([part.values for part in parts]),
            sd=np.concatenate([part.sd for part in parts]),
            variable=np.concatenate([part.variable for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.names)

    def take(self, chosen: Index | list[int]) -> "Responses":
        return Responses(
            names=[self.names[number] for number in chosen],
            observed=[self.observed[number] for number in chosen],
            values=self.values[:, chosen],
            sd=self.sd[chosen],
            variable=self.variable[chosen],
        )

    @property
    def is_variable(self) -> Mask:
        return self.variable != NOT_A_VARIABLE

    @property
    def explained(self) -> Mask:
        """The mask of the responses that the covariates explain entirely."""
        return column_squares(self.values) <= EXPLAINED_RESPONSE * len(self.values)


@dataclass(frozen=True, eq=False)
class Dataset:
    """The variables, responses and covariates of one set of samples.

    Responses and covariates stay among `variables`, so that one Gram matrix serves them all.
    """

    variables: Variables
    preprocessor: Preprocessor
    # A hundred levels of a million cells would not fit, so they are encoded a batch at a time.
    encode: Callable[[Preprocessor], Responses]
    response_variables: Index  # those of `variables` that are responses
    covariate_variables: Index  # likewise
    # Labels, and copies of a trait. They are not among `variables`, but a saved Gram matrix may
    # still hold them.
    withheld_variables: Index

    @property
    def response_places(self) -> list[int]:
        """The position of each response among those that the user gave."""
        return [place for _, place in self.preprocessor.responses]

    @cached_property
    def responses(self) -> Responses:
        return self.encode(self.preprocessor)

    def batch(self, span: slice) -> Responses:
        return self.encode(replace(self.preprocessor, responses=self.preprocessor.responses[span]))


def datasets(cohort: Cohort, runtime: Runtime) -> Iterator[Dataset]:
    """Yield the datasets of a cohort.

    A response uses every sample that has it and the covariates.
    """
    for samples, responses in _grouped_by_samples(cohort):
        columns = [cohort.responses[place] for place in responses]
        cohort.note_incomplete(samples, columns, runtime.observer)
        yield from datasets_over(cohort, samples, responses, runtime)


def datasets_over(
    cohort: Cohort, samples: Index, responses: list[int], runtime: Runtime
) -> Iterator[Dataset]:
    """Yield the datasets of these responses, with preprocessing fitted to these samples alone."""
    require_samples(len(samples))
    preprocessor = Preprocessor.fit(cohort, samples, responses, runtime)
    variables = _with_min_count(
        cohort, replace(cohort.variables, samples=samples), responses, runtime
    )
    for filtered, alike in _grouped_by_filter(cohort, variables, responses, runtime):
        terms = [(term, place) for term, place in preprocessor.responses if place in alike]
        yield _dataset(cohort, filtered, replace(preprocessor, responses=terms), runtime)


def fold_dataset(
    cohort: Cohort, eligible: Variables, preprocessor: Preprocessor, runtime: Runtime
) -> Dataset:
    """Make the dataset of a fold's training samples. The variables are not filtered again."""
    if preprocessor.projection.dof < MIN_DOF:
        raise CannotScreenError("there are too few samples to screen")
    variables = replace(
        eligible,
        samples=preprocessor.training,
        known_stats=None,
        checksummed=False,
        mismatch_error=None,
    )
    none = np.empty(0, np.intp)
    encode = partial(_responses, cohort, variables, runtime)
    return Dataset(variables, preprocessor, encode, none, none, none)


def _grouped_by_samples(cohort: Cohort) -> list[tuple[Index, list[int]]]:
    if not cohort.responses:
        return [(cohort.used_samples(), [])]
    groups = defaultdict(list)
    for place, response in enumerate(cohort.responses):
        groups[cohort.complete(response).tobytes()].append(place)
    return [(np.flatnonzero(np.frombuffer(mask, bool)), places) for mask, places in groups.items()]


def _with_min_count(
    cohort: Cohort, variables: Variables, responses: list[int], runtime: Runtime
) -> Variables:
    """Apply --min-count, to traits too, so that one Gram matrix serves any choice of them.

    They are read on their own, so one that fails can still be used.
    """
    if not cohort.preprocessing.min_count:
        return variables
    needed = samples_needed(cohort.preprocessing.min_count, variables.n)
    passes = reaches_count(variables, needed, runtime)
    rule = f"fewer than {counted(needed, 'sample')} above the lowest value or below the highest"
    if not passes.any():
        raise DataError(
            f"--min-count leaves no variable: over the {variables.n:,} samples used, each has "
            f"{rule}",
            "lower it",
        )
    traits = variables_of([*cohort.covariates, *(cohort.responses[place] for place in responses)])
    failed = without(variables.index[~passes], np.append(traits, cohort.labels))
    runtime.observer.leave_out(len(failed), "variable", f"below --min-count, with {rule}")
    return variables.where(passes)


def _grouped_by_filter(
    cohort: Cohort, variables: Variables, responses: list[int], runtime: Runtime
) -> Iterator[tuple[Variables, list[int]]]:
    """Yield the variables that pass --top-variance, with the responses that share them."""
    if cohort.preprocessing.top_variance is None:
        yield variables, responses
        return
    variables = _leaving_out(cohort.labels, variables)
    covariates = variables_of(cohort.covariates)
    variance = VarianceFilter.fit(cohort.preprocessing.top_variance, variables, covariates, runtime)
    groups: dict[int, list[int]] = defaultdict(list)
    if not responses:
        groups[variance.count_for(None)] = []
    for place in responses:
        groups[variance.count_for(cohort.responses[place].trait.variable)].append(place)
    for count, alike in groups.items():
        passed = variance.most_variable(count)
        # A response is not ranked in any case, so the filter does not leave it out.
        below = without(
            variance.by_variance[count:], variables_of(cohort.responses[place] for place in alike)
        )
        runtime.observer.leave_out(len(below), "variable", "below --top-variance")
        yield variables.subset(passed), alike


def _dataset(
    cohort: Cohort, variables: Variables, preprocessor: Preprocessor, runtime: Runtime
) -> Dataset:
    copies = [place for column in cohort.traits for place in column.trait.copies]
    withheld = _among(np.array([*cohort.labels, *copies], np.intp), variables)
    variables = _leaving_out(withheld, variables)
    if variables.transform.compares_samples:
        variables = variables.ready_for_chunks(runtime)
    responses = [cohort.responses[place] for _, place in preprocessor.responses]
    dataset = Dataset(
        variables=variables,
        preprocessor=preprocessor,
        encode=partial(_responses, cohort, variables, runtime),
        response_variables=_among(variables_of(responses), variables),
        covariate_variables=_among(variables_of(cohort.covariates), variables),
        withheld_variables=withheld,
    )
    for span in slices(len(responses), CHECKED_AT_ONCE // variables.n + 1):
        dataset.batch(span)  # so that any error comes before the long pass
    return dataset


def _responses(
    cohort: Cohort, variables: Variables, runtime: Runtime, preprocessor: Preprocessor
) -> Responses:
    samples, names = preprocessor.training, preprocessor.response_labels
    columns = [cohort.responses[place] for _, place in preprocessor.responses]
    training = preprocessor.apply(cohort, samples)
    if preprocessor.event is None:
        values = training.responses
        observed = [
            Observed(samples, y.copy(), compared=_compared(column, samples))
            for column, y in zip(columns, values.T, strict=True)
        ]
    else:
        observed = [deviance_response(preprocessor, training, runtime)]
        values = observed[0].values[:, None].copy()
    stats = centre_columns(values)
    if stats.constant.any():
        raise CannotScreenError(
            f"the response {quoted(names[stats.constant.argmax()])} is constant over the "
            f"{len(samples):,} samples used, so nothing can predict it",
            "choose another",
        )
    values /= stats.sd
    places = [column.trait.variable for column in columns]
    in_matrix = np.array([NOT_A_VARIABLE if x is None else x for x in places], np.intp)
    responses = Responses(
        names=names,
        observed=observed,
        values=preprocessor.projection.apply(values),
        sd=stats.sd,
        variable=np.where(np.isin(in_matrix, variables.index), in_matrix, NOT_A_VARIABLE),
    )
    if responses.explained.any():
        raise CannotScreenError(
            f"the covariates explain the response {quoted(names[responses.explained.argmax()])} "
            "entirely",
            "drop the one that repeats it",
        )
    sample_names = cohort.sample_axis.names[samples]
    for name, y, adjusted in zip(names, values.T, responses.values.T, strict=True):
        warn_of_outlier(name, y, adjusted, sample_names, runtime.observer)
    return responses


def _compared(response: Column, samples: Index) -> Mask | None:
    trait = response.trait
    if trait.reference is None:
        return None
    levels = as_text(response.values[samples])
    return (levels == trait.level) | (levels == trait.reference)


def _leaving_out(unwanted: Index, variables: Variables) -> Variables:
    rest = variables.subset(without(variables.index, unwanted))
    if not len(rest):
        raise nothing_to_rank()
    return rest


def _among(index: Index, variables: Variables) -> Index:
    return unique(index[np.isin(index, variables.index)])


def deviance_response(
    preprocessor: Preprocessor, training: Preprocessed, runtime: Runtime
) -> Observed:
    """Return the deviance residuals of the training samples."""
    assert preprocessor.event
    assert training.events is not None
    (name,), (n, q) = preprocessor.response_labels, training.covariates.shape
    runtime.memory.require(8 * n * (COVARIATE_COPIES * q + COX_VECTORS), "Cox's model")
    risk_sets = RiskSets.of(training.responses[:, 0], training.events)
    fit = fit_cox(risk_sets, preprocessor.projection.covariate_basis)
    if not fit.converged:
        term, _ = preprocessor.covariates[_most_involved(training.covariates, fit.last_step)]
        raise CannotScreenError(
            f"Cox's model of {quoted(name)} on the covariates does not converge: the effect of "
            f"{quoted(term.name)} grows without limit, as when a level has no events or its "
            "values put the events in order",
            "drop that covariate, or merge its rare levels",
        )
    residuals = risk_sets.deviance_residuals(fit.predictor)
    if np.abs(residuals).max() < ZERO_RESIDUAL:
        raise CannotScreenError(
            f"no sample survives past an event in {quoted(name)}, so there are no hazards to "
            "compare",
            "check that the response is the time, and which level --event names",
        )
    runtime.observer.note(
        f"Survival: {counted(int(training.events.sum()), 'event')} ({preprocessor.event.label}) "
        f"in {n:,} samples; the response is the deviance residuals of {name}, so positive "
        "means a higher hazard"
    )
    return Observed(preprocessor.training, residuals, training.events)


def _most_involved(covariates: Floats, step: Floats) -> int:
    """Return the column that contributes most to a step in the linear predictor."""
    sds = covariates.std(axis=0)  # 0 for a level that a fold lacks
    standardised = (covariates - covariates.mean(axis=0)) / np.where(sds, sds, 1)
    return int(np.abs(np.linalg.lstsq(standardised, step)[0]).argmax())
