"""Applying a model to new samples, a block of them at a time."""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from rpc_cli.arrays import (
    Floats,
    Index,
    Mask,
    Strings,
    as_text,
    group_numbers,
    is_text,
    strings,
    without,
)
from rpc_cli.dataset.cohort import library_sizes
from rpc_cli.dataset.design import Measurement, time_term
from rpc_cli.dataset.repeats import warn_of_repeats_among
from rpc_cli.dataset.samples import TraitValues
from rpc_cli.dataset.suspects import warn_of_suspect_values
from rpc_cli.dataset.traits import LARGEST, Column
from rpc_cli.dataset.transforms import (
    CellError,
    FittedRanks,
    Log2,
    LogCpm,
    NegativeValueError,
    Transform,
    refuse_cells,
    transform_named,
)
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.models.accuracy import Accuracy
from rpc_cli.models.alleles import with_training_alleles
from rpc_cli.models.matching import NewSamples, read_new_samples
from rpc_cli.models.model import KnownTrait, Model, ModelTerm
from rpc_cli.models.rescale import fit_rescaling
from rpc_cli.options.analysis import PredictOptions
from rpc_cli.options.data import Inputs
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

MAX_OUTSIDE_FRACTION = 1 / 3
TALLEST_BLOCK = 8192
BLOCK_COPIES = 4  # as read, reordered, imputed, and the masks
SAMPLE_BYTES = 128  # the results, as they are joined, and the work of measuring their accuracy
MAX_ABSENT_WEIGHT = 1 / 5
MIN_LIBRARY_FRACTION = 4 / 5
NEGATIVE = "is negative, but the model takes its logarithm"
USE_TRAINING_SCALE = "give values on the scale of the training data, before its transform"


@dataclass(frozen=True, eq=False)
class Predictions:
    model: Model
    response: str  # its symbol, if the new data has one, or else its label
    samples: Strings
    predictor: Floats  # η
    is_observed: Mask
    accuracy: Accuracy | None  # over the samples in `is_observed`; None if there is none

    @cached_property
    def prediction(self) -> Floats:
        return self.model.family.prediction(self.predictor)


@dataclass(frozen=True, eq=False)
class _Predicted:
    """The linear predictor of some samples, with counts of missing and out-of-range values."""

    predictor: Floats
    imputed_weight: Floats  # the weight of each sample's imputed variables
    missing_count: int
    outside: int  # values beyond their training range


@dataclass(frozen=True, eq=False)
class _Predictor:
    """The part of η that comes from the model's variables that the new data has."""

    model: Model
    is_present: Mask
    stored: Variables
    index: Index  # where they are in the new data
    transform: Transform  # of each value alone
    to_training_scale: Transform  # any ranks or rescaling, which follow that

    def __call__(self, span: slice) -> list[_Predicted]:
        samples = np.arange(span.start, span.stop)
        variables = list(compress(self.model.variables, self.is_present))
        means, lowest, highest = np.reshape(
            [(each.mean, each.lowest, each.highest) for each in variables], (-1, 3)
        ).T
        coefficients = np.reshape(
            [each.coefficient for each in variables], (-1, *self.model.intercept.shape)
        )
        values = self.stored.raw_columns(samples, self.index)
        self.transform.apply(values, samples, self.index)
        error = CellError(
            "is infinite, often from the log of zero", "fix it, or make it a missing value"
        )
        refuse_cells(np.isinf(values), samples, self.index, error)
        is_missing = np.isnan(values)
        outside = int(((values < lowest) | (values > highest)).sum())
        self.to_training_scale.apply(values, samples, self.index)
        with np.errstate(over="ignore", invalid="ignore"):  # refused once the blocks are joined
            predictor = np.where(is_missing, means, values) @ coefficients
        imputed_weight = (is_missing @ self.model.weights[self.is_present]).max(axis=1)
        return [_Predicted(predictor, imputed_weight, int(is_missing.sum()), outside)]


def predict_samples(
    model: Model, inputs: Inputs, options: PredictOptions, runtime: Runtime, given: TraitValues
) -> tuple[Predictions, Matrix]:
    new = with_training_alleles(
        model, read_new_samples(inputs, model, runtime, given), runtime.observer
    )
    try:
        return _predict(model, new, options, runtime), new.matrix
    except CellError as error:
        place = new.matrix.cell_place(error.variable, error.sample)
        if isinstance(error, NegativeValueError):
            raise DataError(f"{place} {NEGATIVE}", USE_TRAINING_SCALE) from None
        raise DataError(f"{place} {error.cause}", error.remedy) from None


def _predict(
    model: Model, new: NewSamples, options: PredictOptions, runtime: Runtime
) -> Predictions:
    observer, names = runtime.observer, new.matrix.samples.names
    _check_absent_variables(model, new, Observer())  # a refusal comes before any other
    traits = dict.fromkeys(covariate.trait for covariate in model.covariates)
    covariates = {trait: _covariate(trait, new, observer) for trait in traits}
    outcome = _outcome(model, new, observer)
    for column in new.columns.values():
        if not is_text(column.values):  # levels are checked against those of training
            warn_of_suspect_values(column, new.stored.samples, observer)

    transform = Transform()  # the model holds its own ranks
    if model.transform != "rank":
        transform = transform_named(model.transform, partial(_library_sizes, model, new, runtime))
    size = SAMPLE_BYTES * len(names) * model.intercept.size
    runtime.memory.require(size, f"the predictions of {len(names):,} samples")
    predictor = _of_variables(model, new, transform, options.rescale, runtime)
    with np.errstate(over="ignore", invalid="ignore"):
        for covariate in model.covariates:
            values = _encoded(model, covariate, covariates[covariate.trait], transform)
            values = np.where(np.isnan(values), covariate.mean, values)
            predictor += np.multiply.outer(values, covariate.coefficient)
    too_large = np.argwhere(~(np.abs(predictor) <= LARGEST))  # NaN is from an overflow
    if len(too_large):
        raise DataError(
            f"{new.source}: the prediction for sample {quoted(names[too_large[0, 0]])} is "
            f"beyond {LARGEST:g}",
            "check its values, and that the model is meant for this data",
        )

    encoded = [_encoded(model, *pair, transform) for pair in outcome]
    is_observed = np.isnan(encoded).sum(axis=0) == 0 if outcome else np.zeros(len(names), bool)
    accuracy = None
    if is_observed.any():
        events = encoded[1][is_observed] == 1 if model.event else None
        observed = model.family(encoded[0][is_observed], events)
        subjects = _subjects(model, new, np.flatnonzero(is_observed), observer)
        accuracy = Accuracy.of(observed, predictor[is_observed], subjects, options.seed, runtime)
    response, place = model.response.term.label, new.trait_places.get(model.response.trait)
    if place is not None and response == new.matrix.variables.names[place]:
        (response,) = new.matrix.variables.shown([place])
    return Predictions(model, response, names, predictor, is_observed, accuracy)


def _of_variables(
    model: Model, new: NewSamples, transform: Transform, rescale: bool, runtime: Runtime
) -> Floats:
    """Return the part of η that comes from the intercept and the variables."""
    to_training_scale = Transform()
    if rescale:
        new, to_training_scale = fit_rescaling(model, new, transform, runtime)
    is_present = _check_absent_variables(model, new, runtime.observer)
    present = list(compress(model.variables, is_present))
    if model.transform == "rank" and not rescale:
        to_training_scale = FittedRanks([x.ranks for x in present if x.ranks is not None])
    index = np.array([new.places[variable.identity] for variable in present], np.intp)
    step = _Predictor(model, is_present, new.stored, index, transform, to_training_scale)
    plan = runtime.plan(
        "a block of samples", new.stored.n, TALLEST_BLOCK, 8 * BLOCK_COPIES * len(index)
    )
    blocks: list[_Predicted] = runtime.map_reduce("Predicting", step, operator.iadd, plan)
    _warn_of_imputation(blocks, new, runtime.observer)
    if not rescale:
        _warn_of_ranges(blocks, new, runtime.observer)
    absent = compress(model.variables, ~is_present)  # each takes its training mean
    constant = model.intercept + sum(x.coefficient * x.mean for x in absent)
    with np.errstate(over="ignore", invalid="ignore"):
        return constant + np.concatenate([block.predictor for block in blocks])


def _subjects(model: Model, new: NewSamples, observed: Index, observer: Observer) -> Index:
    """Number the subjects of the observed samples. A sample without one is its own."""
    if new.subject is None:
        others = {k: x for k, x in new.annotations.items() if k != model.response.trait.name}
        response = new.columns[model.response.trait]
        warn_of_repeats_among(others, [response], observed, new.notation, observer)
        return np.arange(len(observed))
    alone = np.where(new.subject.present[observed], -1, observed)
    subjects = group_numbers(as_text(new.subject.values[observed]), alone)
    observer.note(
        f"Resampled whole subjects: {counted(len(observed), 'sample')} of "
        f"{counted(int(subjects.max()) + 1, 'subject')} ({new.subject.trait.name})"
    )
    return subjects


def _warn_of_imputation(blocks: list[_Predicted], new: NewSamples, observer: Observer) -> None:
    if missing_count := sum(block.missing_count for block in blocks):
        observer.note(f"Imputed {counted(missing_count, 'missing value')} by the training mean")
    weights = np.concatenate([block.imputed_weight for block in blocks])
    sparse = new.matrix.samples.names[weights > MAX_ABSENT_WEIGHT]
    if len(sparse):
        observer.warn(
            f"in {counted(len(sparse), 'sample')} ({listing(sparse, 3)}), the imputed variables "
            "carry over a fifth of the model's weight (|coefficient| × standard deviation), which "
            "pulls the prediction towards the mean"
        )


def _warn_of_ranges(blocks: list[_Predicted], new: NewSamples, observer: Observer) -> None:
    outside = sum(block.outside for block in blocks)
    values = new.stored.n * len(new.places) - sum(block.missing_count for block in blocks)
    if outside > MAX_OUTSIDE_FRACTION * values:
        observer.warn(
            f"{new.source}: {outside / values:.0%} of the values of the model's variables lie "
            "outside their training ranges, which suggests another scale or platform, so the "
            "predictions may mean little; if the cohort is like that of training, give --rescale"
        )


def _check_absent_variables(model: Model, new: NewSamples, observer: Observer) -> Mask:
    """Refuse or warn of the variables that the new data lacks, and return which it has."""
    is_present = np.array([variable.identity in new.places for variable in model.variables], bool)
    absent = np.flatnonzero(~is_present)
    if not len(absent):
        return is_present
    weight = model.weights[absent].sum(axis=0).max()
    whose = "one class's" if model.family.has_several_predictors else "its"
    facts = (
        f"{new.source}: it lacks {len(absent):,} of the model's "
        f"{counted(len(model.variables), 'variable')} "
        f"({listing(model.variables[place].identity.label for place in absent.tolist())}), which "
        f"carry {weight:.1%} of {whose} weight (|coefficient| × standard deviation)"
    )
    if weight > MAX_ABSENT_WEIGHT:
        raise DataError(
            f"{facts}, and a fifth is the most that may be absent",
            f"if its names ({listing(new.matrix.variables.names, 3)}) are of another kind, give "
            "--variable-names; or else list them with rpc inspect NEW --names-only > names.txt, "
            "and select again with --extract names.txt",
        )
    observer.warn(f"{facts}; each takes its training mean")
    return is_present


def _covariate(trait: KnownTrait, new: NewSamples, observer: Observer) -> Column:
    if trait not in new.columns:
        reason = "no variable or sample annotation has that name"
        if trait.homonyms:
            reason = "no sample annotation has that name (the variable so named is something else)"
        raise DataError(
            f"{new.source}: the model needs the covariate {quoted(trait.name)}, and {reason}",
            "give a table with that column as --pheno or --covar",
        )
    column, sample_names = new.columns[trait], new.matrix.samples.names
    unseen = _unseen(trait, column)
    if unseen.any():
        sample = unseen.argmax()
        raise DataError(
            f"the covariate {quoted(trait.name)} is {quoted(column.values[sample])} in sample "
            f"{quoted(sample_names[sample])}, a level that training never saw "
            f"({listing(trait.levels or (), 12)})",
            "fix it, or leave such samples out with --remove",
        )
    missing_count = sample_names[~column.present]
    if len(missing_count):
        observer.warn(
            f"the covariate {quoted(trait.name)} is missing in "
            f"{counted(len(missing_count), 'sample')} ({listing(missing_count, 3)}), where it "
            "takes its training mean"
        )
    return column


def _unseen(trait: KnownTrait, column: Column) -> Mask:
    if trait.levels is None:
        return np.zeros(len(column.values), bool)
    known = {"", *trait.levels}
    return np.array([level not in known for level in column.values.tolist()], bool)


def _outcome(model: Model, new: NewSamples, observer: Observer) -> list[tuple[ModelTerm, Column]]:
    """Return the response and any event with their values, or nothing if the data lacks one."""
    response = _observed(model.response.trait, new, observer)
    if response is None:
        return []
    if model.event is None:
        return [(model.response, response)]
    event = _observed(model.event.trait, new, observer)
    if event is None:
        observer.warn(
            f"the data has the time {quoted(model.response.term.label)} but not the event "
            f"{quoted(model.event.trait.name)}, so nothing counts as observed; add it with --pheno"
        )
        return []
    time_term(response, new.stored.samples, new.matrix.samples.names)  # refuses negative times
    return [(model.response, response), (model.event, event)]


def _observed(trait: KnownTrait, new: NewSamples, observer: Observer) -> Column | None:
    column = new.columns.get(trait)
    if column is None:
        return None
    unseen = _unseen(trait, column)
    if not unseen.any():
        return column
    observer.warn(
        f"{quoted(trait.name)} has a level that training never saw "
        f"({listing(column.levels(np.flatnonzero(unseen)))}) in "
        f"{counted(int(unseen.sum()), 'sample')}, where observed is NA"
    )
    return replace(column, values=np.where(unseen, strings([""]), column.values))


def _library_sizes(model: Model, new: NewSamples, runtime: Runtime) -> Floats:
    """Compute the library sizes. A trait in the matrix counts only if it did in training."""
    fewer, more = sorted([len(new.stored), model.training_variables])
    if fewer < MIN_LIBRARY_FRACTION * more:
        runtime.observer.warn(
            f"{new.source}: logcpm takes the library sizes from its "
            f"{counted(len(new.stored), 'variable')}, but the training data had "
            f"{model.training_variables:,}, so the values may be too "
            f"{'large' if fewer == len(new.stored) else 'small'}; give all the counts that "
            "training had, and no others"
        )
    annotations = [place for trait, place in new.trait_places.items() if not trait.in_matrix]
    uncounted = np.array([*new.labels, *annotations], np.intp)
    counts = new.stored.subset(without(new.stored.index, uncounted))
    return library_sizes(counts, counts.samples, new.matrix.samples.names, runtime)


def _encoded(model: Model, named: ModelTerm, column: Column, transform: Transform) -> Floats:
    """Return a term's values. They are transformed as in training, wherever they come from now."""
    term = named.term
    if (
        isinstance(term, Measurement)
        and named.trait.is_transformed(model.labels)
        and isinstance(transform, Log2 | LogCpm)
    ):
        negative = column.values < 0
        if column.trait.annotation and negative.any():
            place = column.trait.annotation.place(int(negative.argmax()))
            raise DataError(f"{place} {NEGATIVE}", USE_TRAINING_SCALE)
        term = replace(term, transform=transform)
    return term.values(column, np.arange(len(column.values)))
