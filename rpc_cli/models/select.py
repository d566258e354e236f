"""Feature selection: screening, then fitting a penalised model to the variables that are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Floats, Index, first_of_each, group_numbers, unique
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Dataset, datasets
from rpc_cli.dataset.preprocessing import Preprocessor
from rpc_cli.dataset.subjects import note_held_out_subjects
from rpc_cli.messages import quoted
from rpc_cli.methods.diagnostics import OutlierCheck
from rpc_cli.methods.screen import Ranking, context_for
from rpc_cli.models.cross_validation import (
    Fold,
    Screened,
    Validation,
    cross_validate,
    screen_for_models,
    warn_of_harmful_covariates,
)
from rpc_cli.models.families import Family, Multiclass, Regression, family_for
from rpc_cli.models.measures import Measures
from rpc_cli.models.solver import PATH_LENGTH, Coefficients, make_problem, solver_bytes
from rpc_cli.options.analysis import PENALTY_NAMES, FitOptions, ScreenOptions
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

HELD_COPIES = 3  # of the columns of all folds: as read, reordered, and imputed
FOLD_COPIES = 6  # of one model's: the whole data's, and a fold's in each stage of standardising
GRAM_COPIES = 4
PATH_COPIES = 6  # a fold's predictors as they are made, and those and the losses of all folds


@dataclass(frozen=True, eq=False)
class Selection:
    """A penalised fit of one linear predictor to the screened variables, and how it was chosen."""

    cohort: Cohort
    ranking: Ranking
    folds: list[Fold]
    fit_options: FitOptions
    family: type[Regression]
    preprocessor: Preprocessor  # which holds only the variables whose coefficient is not zero
    coefficients: Coefficients
    baseline: Coefficients  # of the covariates alone
    strength: float
    validation: Validation | None
    kept: Index  # the rows of the ranking whose coefficient is not zero
    effects: Floats  # their coefficients per standard deviation, which can be compared
    stability: Floats  # the fraction of the folds whose model has each of them
    held_out_measures: Measures  # any cross-validated AUC or concordance
    converged: bool
    unbounded_covariates: bool
    is_separated: bool  # the fit puts the training samples in perfect order

    @property
    def name(self) -> str:
        return self.family.title + PENALTY_NAMES[self.fit_options.penalty]

    @property
    def baseline_name(self) -> str:
        return (
            "the covariates alone" if self.preprocessor.covariates else "a model with no variables"
        )


@dataclass(frozen=True, eq=False)
class SelectedModel:
    """The selection of each linear predictor: one, or for several classes one for each."""

    family: type[Family]
    response: Family  # of the training samples
    parts: Sequence[Selection]

    @property
    def index(self) -> Index:
        """The variables that any part uses, in the order in which they first appear."""
        index = np.concatenate([part.preprocessor.variables.index for part in self.parts])
        return index[first_of_each(group_numbers(index))]

    @property
    def classes(self) -> list[str]:
        """The class of each part, where there are several."""
        return [str(x.trait.level) for x in self.parts[0].cohort.responses]

    def predictor(self, samples: Index, of_baseline: bool = False) -> Floats:
        predictors = []
        for part in self.parts:
            data = part.preprocessor.apply(part.cohort, samples)
            coefficients = part.baseline if of_baseline else part.coefficients
            predictors.append(coefficients.predictor(data.variables, data.covariates))
        return self.family.joined(predictors)

    def held_out_confusion(self) -> Index | None:
        """Return the confusion matrix of several classes, if they were cross-validated."""
        validations = [part.validation for part in self.parts if part.validation]
        if not (validations and isinstance(self.response, Multiclass)):
            return None
        predictor = self.family.joined([each.predictors[:, each.best] for each in validations])
        return self.response.confusion(predictor, len(self.parts))


class Selector:
    """The screened columns of the whole data and of its folds, to which models can be fitted."""

    def __init__(
        self, cohort: Cohort, preprocessor: Preprocessor, screened: Screened, runtime: Runtime
    ) -> None:
        self._cohort, self._screened = cohort, screened
        lists = [screened.ranking.rows.index, *(fold.screened for fold in screened.folds)]
        self._index = unique(np.concatenate(lists))
        _require_room(preprocessor, len(self._index), max(map(len, lists)), runtime)
        self._preprocessor = preprocessor.with_variables(cohort, self._index)
        self._data = self._preprocessor.apply(cohort, self._preprocessor.training)

    def select(self, fit_options: FitOptions) -> Selection:
        cohort, data, whole = self._cohort, self._data, self._preprocessor
        ranking, folds = self._screened.ranking, self._screened.folds
        family = family_for(fit_options.family, cohort.event is not None).regression()

        def response_in(fold: Fold) -> Regression:
            """Return every sample's response, on the scale of the fold's training samples."""
            if not fit_options.is_nested:
                return family.of(data)
            return family(
                whole.response_in_fold(cohort, whole.training[~fold.held_out]), data.events
            )

        places = np.searchsorted(self._index, ranking.rows.index)
        problem = make_problem(
            data.variables[:, places], data.covariates, family.of(data), fit_options.penalty
        )
        strength, validation = fit_options.strength, None
        if strength is None:
            validation = cross_validate(
                data, self._index, folds, response_in, problem.strengths(), fit_options.penalty
            )
            strength = float(validation.strengths[validation.best])
        coefficients, converged = problem.solve(strength)
        kept = np.flatnonzero(coefficients.variables)
        coefficients = replace(coefficients, variables=coefficients.variables[kept])
        columns, response = data.variables[:, places[kept]], family.of(data)
        stability, held_out_measures = np.full(len(kept), np.nan), {}
        if validation:
            stability = validation.stability[places[kept], validation.best]
            pooled = _pooled_predictor(validation, folds[0].fold_of_sample)
            held_out_measures = _ranking_measures(response, pooled)
        fitted = coefficients.predictor(columns, data.covariates)
        return Selection(
            cohort=cohort,
            ranking=ranking,
            folds=folds,
            fit_options=fit_options,
            family=family,
            preprocessor=whole.keeping(places[kept]),
            coefficients=coefficients,
            baseline=replace(problem.baseline(), variables=np.zeros(len(kept))),
            strength=strength,
            validation=validation,
            kept=kept,
            effects=coefficients.variables * columns.std(axis=0, ddof=1),
            stability=stability,
            held_out_measures=held_out_measures,
            is_separated=1 in _ranking_measures(response, fitted).values(),
            converged=converged,
            unbounded_covariates=problem.unbounded_covariates,
        )


def _pooled_predictor(validation: Validation, fold_of_sample: Index) -> Floats:
    """Return the held-out η of all folds on one scale, rounded so that empty models tie."""
    best = validation.best
    predictor = validation.predictors[:, best] - validation.origins[fold_of_sample, best]
    with np.errstate(over="ignore"):
        return predictor.round(9)


def _ranking_measures(response: Regression, predictor: Floats) -> Measures:
    name = response.ranking_measure
    return {name: response.measures(predictor)[name]} if name else {}


def fit_models(
    cohort: Cohort,
    dataset: Dataset,
    screens: Sequence[Screened],
    fits: Sequence[FitOptions],
    runtime: Runtime,
) -> list[SelectedModel]:
    """Fit a model in each of these ways, from the screen of each response."""
    whole, by_response = dataset.preprocessor, []
    for number, screened in enumerate(screens):
        selector = Selector(cohort, whole.of_response(number), screened, runtime)
        by_response.append([selector.select(fit_options) for fit_options in fits])
        del selector  # before the next reads its own columns
    family = family_for(fits[0].family, cohort.event is not None)
    response = family.of(whole.apply(cohort, whole.training))
    return [SelectedModel(family, response, parts) for parts in zip(*by_response, strict=True)]


def _require_room(preprocessor: Preprocessor, held: int, longest: int, runtime: Runtime) -> None:
    n, q = len(preprocessor.training), len(preprocessor.covariates)
    k = longest + q
    column_count = max(HELD_COPIES * held, held + FOLD_COPIES * k) + q + PATH_COPIES * PATH_LENGTH
    size = 8 * (n * column_count + GRAM_COPIES * k * k)
    purpose = f"the {held:,} variables of a model and its folds (or lower -k)"
    runtime.memory.require(solver_bytes() + size, purpose)


def select_model(
    cohort: Cohort, options: ScreenOptions, fit_options: FitOptions, runtime: Runtime
) -> SelectedModel:
    (dataset,) = datasets(cohort, runtime)
    note_if_two_classes(dataset, fit_options, runtime.observer)
    screens = _screen(cohort, dataset, options, fit_options, runtime)
    with runtime.observer.stage("Fitting"):
        (selected,) = fit_models(cohort, dataset, screens, [fit_options], runtime)
        if fit_options.strength is None:
            note_held_out_subjects(cohort, dataset.preprocessor.training, runtime.observer)
            warn_of_harmful_covariates(cohort, dataset, fit_options, runtime.observer)
    for selection in selected.parts:
        _warn(selection, runtime.observer)
    return selected


def note_if_two_classes(dataset: Dataset, fit_options: FitOptions, observer: Observer) -> None:
    if fit_options.family is None and dataset.responses.observed[0].has_two_levels:
        observer.note(
            f"{dataset.responses.names[0]} has two levels, but is fitted by linear regression; "
            "for logistic regression, give --family binomial"
        )


def _screen(
    cohort: Cohort,
    dataset: Dataset,
    options: ScreenOptions,
    fit_options: FitOptions,
    runtime: Runtime,
) -> list[Screened]:
    """Make the screens.

    This is a function of its own so that the Gram matrix is freed on return.
    """
    context = context_for(cohort, dataset, options, runtime)
    context.eligible.report_imputed(runtime.observer)
    (screens,) = screen_for_models(cohort, dataset, context, [options], fit_options)
    ranked = [(each.ranking.response, each.ranking.rows.index) for each in screens]
    OutlierCheck(runtime).examine(cohort, context.eligible, ranked)
    return screens


def _warn(selection: Selection, observer: Observer) -> None:
    if not selection.converged:
        observer.warn(
            "the fit did not fully converge, as happens with nearly collinear variables and a "
            "weak penalty; raise --strength or lower -k"
        )
    if selection.unbounded_covariates:
        observer.warn(
            "a covariate separates the classes, as a level with only one class does, so its "
            "coefficient is merely large and has no meaning; drop it, or merge its rare levels"
        )
    if selection.validation and not selection.validation.is_clearly_better:
        response = selection.cohort.shown(selection.ranking.response)
        observer.warn(
            f"the model of {quoted(response)} is not clearly better than "
            f"{selection.baseline_name}: its gain on held-out samples is under "
            f"{selection.validation.clear_gain:.2g} standard errors, so any variables in it may be "
            "noise"
        )
