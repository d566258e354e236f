"""Nested cross-validation: a screen in each fold, and the held-out error of each strength."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices, standard_error, unique
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import CannotScreenError, Dataset, Responses, fold_dataset
from rpc_cli.dataset.preprocessing import DESIGN_COPIES, Preprocessed, Preprocessor
from rpc_cli.errors import DataError, RpcError, UsageError
from rpc_cli.methods.screen import Ranking, choose_lambdas, rank_variants
from rpc_cli.models.families import Regression, family_for
from rpc_cli.models.resampling import by_subject, stratified_folds
from rpc_cli.models.solver import make_problem
from rpc_cli.options.analysis import FitOptions, Penalty, ScreenOptions
from rpc_cli.options.data import Precision
from rpc_cli.ridge.context import ScreenContext, first_pass
from rpc_cli.ridge.forms import WideForm
from rpc_cli.runtime.observer import Observer

CLEAR_GAIN = 2  # standard errors
LAST_STRENGTHS, STILL_FALLING = 10, 0.1
BATCH_FRACTION = 0.6  # of the spare memory; the rest is for factoring, and the chunks

Variant = tuple[ScreenContext, Responses]


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold. There may be one for each sample, so it stores nothing as long as the samples."""

    fold_of_sample: Index  # shared by all the folds
    subjects: Index  # likewise
    number: int
    screened: Index  # the variables of its model, by their positions in the matrix

    @property
    def held_out(self) -> Mask:
        return self.fold_of_sample == self.number


@dataclass(frozen=True, eq=False)
class Validation:
    """Losses on held-out samples. A unit is a sample or subject, or for Cox's model a fold."""

    strengths: Floats
    losses: Floats  # units × strengths
    baseline_losses: Floats  # of the covariates alone, for each unit
    folds: int
    predictors: Floats  # each sample's η from the fold that holds it out: samples × strengths
    origins: Floats  # of each fold's η: folds × strengths
    stability: Floats  # the fraction of the folds whose model has each variable, by strength

    @property
    def error(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.losses.mean(axis=0)

    @property
    def standard_error(self) -> Floats:
        return standard_error(self.losses)

    @property
    def baseline_error(self) -> float:
        return float(self.baseline_losses.mean())

    @property
    def best(self) -> int:
        """The index of the strength with the least finite error."""
        error = self.error
        finite = np.flatnonzero(np.isfinite(error))
        if not len(finite):
            raise DataError(
                "cross-validation gave no finite error, since a held-out value is extreme",
                "leave that sample out with --remove, or give --transform rank or --strength",
            )
        return int(finite[error[finite].argmin()])

    @property
    def gain(self) -> tuple[float, float]:
        """The best model's mean paired gain over the baseline, and its standard error."""
        return paired_gain(self.baseline_losses, self.losses[:, self.best])

    @property
    def clear_gain(self) -> float:
        """The standard errors that a clear gain exceeds. Few units give an uncertain one."""
        from scipy.special import stdtrit

        return max(CLEAR_GAIN, float(stdtrit(len(self.losses) - 1, 0.975)))

    @property
    def is_clearly_better(self) -> bool:
        gain, error = self.gain
        return gain > self.clear_gain * error

    @property
    def was_still_improving(self) -> bool:
        """Whether the path ended while its error was falling."""
        error = self.error
        earlier = error[max(0, len(error) - 1 - LAST_STRENGTHS)]
        return self.best == len(error) - 1 and bool(error[-1] < (1 - STILL_FALLING) * earlier)


def paired_gain(before: Floats, after: Floats) -> tuple[float, float]:
    """Return the mean by which the units' losses fall, and its standard error."""
    differences = before - after
    # An empty model is the baseline, but for rounding, which must not pass for a gain.
    differences[np.abs(differences) < 1e-7 * abs(before.mean())] = 0
    return float(differences.mean()), float(standard_error(differences))


def cross_validate(
    data: Preprocessed,
    index: Index,
    folds: Sequence[Fold],
    response_in: Callable[[Fold], Regression],
    strengths: Floats,
    penalty: Penalty,
) -> Validation:
    """Fit the path without each fold in turn, and return its losses on that fold.

    `data` has the variables of every fold, whose ascending positions in the matrix are `index`.
    """
    by_fold, origins = [], []
    held_out = np.empty((len(data.responses), len(strengths)))
    selected = np.zeros((len(index), len(strengths)))
    for fold in folds:
        places = np.searchsorted(index, fold.screened)
        x, z = data.variables[:, places], data.covariates
        response, training = response_in(fold), ~fold.held_out
        problem = make_problem(x[training], z[training], response.take(training), penalty)
        models = [problem.baseline(), *([problem.path(strengths)] if len(strengths) else [])]
        with np.errstate(over="ignore", invalid="ignore"):  # see Validation.best
            predictors = np.column_stack([model.predictor(x, z) for model in models])
            by_fold.append(response.held_out_losses(predictors, ~training, len(folds)))
            origins.append(response.take(training).origin(predictors[training, 1:]))
        held_out[~training] = predictors[~training, 1:]
        for path in models[1:]:
            selected[places] += path.variables != 0
        del problem  # before the next fold makes its own
    losses = np.vstack(by_fold)
    if response.has_sample_losses:
        in_order_of_folds = np.argsort(folds[0].fold_of_sample, kind="stable")
        losses = by_subject(losses, folds[0].subjects[in_order_of_folds])
    return Validation(
        strengths=strengths,
        losses=losses[:, 1:],
        baseline_losses=losses[:, 0],
        folds=len(folds),
        predictors=held_out,
        origins=np.array(origins),
        stability=selected / len(folds),
    )


def empty_folds(cohort: Cohort, preprocessor: Preprocessor, fit_options: FitOptions) -> list[Fold]:
    """Return the folds, with no variable screened yet. The classes of a response share them."""
    family = family_for(fit_options.family, cohort.event is not None)
    data = preprocessor.apply(cohort, preprocessor.training)
    subjects = cohort.subjects(preprocessor.training)
    fold_of_sample = stratified_folds(
        family.of(data).strata(), subjects, fit_options.folds, fit_options.seed
    )
    for label, y in zip(preprocessor.response_labels, data.responses.T, strict=True):
        try:
            family.regression()(y, data.events).check_enough_to_validate(fold_of_sample)
        except DataError as error:
            raise error.at(label) from None
    none = np.empty(0, np.intp)
    return [
        Fold(fold_of_sample, subjects, number, none) for number in range(fold_of_sample.max() + 1)
    ]


def warn_of_harmful_covariates(
    cohort: Cohort, dataset: Dataset, fit_options: FitOptions, observer: Observer
) -> None:
    """Warn if the covariates alone predict clearly worse than nothing, as the ids of pairs do."""
    data = dataset.preprocessor.apply(cohort, dataset.preprocessor.training)
    if not data.covariates.size:
        return
    family = family_for(fit_options.family, cohort.event is not None).regression()
    folds = empty_folds(cohort, dataset.preprocessor, fit_options)

    def losses(y: Floats, covariates: Floats) -> Floats:
        return cross_validate(
            replace(data, covariates=covariates),
            folds[0].screened,
            folds,
            lambda _: family(y, data.events),
            np.empty(0),
            "lasso",
        ).baseline_losses

    adjusted, plain = (
        np.mean([losses(y, covariates) for y in data.responses.T], axis=0)
        for covariates in (data.covariates, data.covariates[:, :0])
    )
    harm, error = paired_gain(adjusted, plain)
    if harm > CLEAR_GAIN * error:
        remedy = "give that as --subject instead" if cohort.subject is None else "drop it"
        observer.warn(
            f"the covariates alone predict clearly worse than no covariates (held-out "
            f"{family.loss_name} {adjusted.mean():.3g}, against {plain.mean():.3g}), so a gain "
            f"over them may mean nothing; if one names each sample's patient, donor or animal, "
            f"{remedy}"
        )


def _screen_folds(
    cohort: Cohort,
    dataset: Dataset,
    context: ScreenContext,
    method_options: Sequence[tuple[ScreenOptions, Floats]],
    fold_of_sample: Index,
) -> list[list[list[Index]]]:
    """Return the variables that are kept, for each screen with its λ, each response and each fold.

    With at least as many variables as samples, holding a sample out is the same as adjusting for a
    covariate that marks it alone. So the folds share the means, the scales and the Gram matrix, and
    differ only in what they project out. With fewer variables, each fold makes its own first pass.
    """
    observer = context.runtime.observer
    silent = replace(context.runtime, observer=Observer())  # it has all been said once
    is_other = context.eligible.index != dataset.responses.variable[0]
    others = ScreenContext.of(context.eligible.where(is_other), context.projection, silent)
    whole, count = dataset.preprocessor, int(fold_of_sample.max()) + 1
    kept = [[[np.empty(0, np.intp)] * count for _ in whole.responses] for _ in method_options]
    fold_bytes = DESIGN_COPIES * whole.projection.basis.nbytes
    with observer.stage("Folds", count) as advance:
        for batch in slices(count, _batch_size(context, method_options)):
            variants = {}
            for number in range(batch.start, batch.stop):
                silent.memory.require(fold_bytes, "the covariates of a fold")
                preprocessor = whole.for_fold(cohort, whole.training[fold_of_sample != number])
                try:
                    fold = fold_dataset(cohort, others.eligible, preprocessor, silent)
                    variants[number] = _variant(context, dataset.responses, others, fold)
                except CannotScreenError as error:
                    _warn_of_empty_fold(error, observer)
            for by_response, (options, lambdas) in zip(kept, method_options, strict=True):
                lists = _rank_folds(list(variants.values()), options, lambdas, observer)
                for number, rankings in zip(variants, lists, strict=True):
                    for by_fold, ranking in zip(by_response, rankings, strict=False):
                        by_fold[number] = ranking.rows.index
            advance(batch.stop - batch.start)
    return kept


def _rank_folds(
    variants: list[Variant], options: ScreenOptions, lambdas: Floats, observer: Observer
) -> list[list[Ranking]]:
    """Rank the folds in one pass, or else each alone. One that cannot be screened has no list."""
    try:
        return rank_variants(variants, options, lambdas)
    except (CannotScreenError, UsageError) as error:  # a λ may suit all the samples, but not fewer
        if len(variants) > 1:
            return [_rank_folds([each], options, lambdas, observer)[0] for each in variants]
        _warn_of_empty_fold(error, observer)
        return [[]]


def _warn_of_empty_fold(error: RpcError, observer: Observer) -> None:
    observer.warn(
        f"a fold keeps no variable, because its training samples cannot be screened: {error.cause}"
    )


def _is_shared(context: ScreenContext) -> bool:
    if context.gram_form is None:
        return len(context.eligible) >= context.eligible.n
    return isinstance(context.gram_form, WideForm)


def _batch_size(
    context: ScreenContext, method_options: Sequence[tuple[ScreenOptions, Floats]]
) -> int:
    """Return how many folds to hold at once. Only those that share a Gram matrix gain by it."""
    if not isinstance(context.gram_form, WideForm):
        return 1
    copies = max(_matrices_per_fold(*asked) for asked in method_options)
    matrix_bytes = context.gram_form.matrix.nbytes
    room = BATCH_FRACTION * context.runtime.memory.spare() - 4 * matrix_bytes
    # A fold's projection has a column for each covariate and each held-out sample: under n in all.
    return max(1, int(room / ((copies + 1) * matrix_bytes)))


def _matrices_per_fold(options: ScreenOptions, lambdas: Floats) -> float:
    """Count a fold's matrices: its own, any eigenvectors, and half a matrix for each factor."""
    eigenvectors = 1 if options.uses_spectrum else 0
    return 1 + eigenvectors + len(unique(lambdas)) / 2


def _variant(
    whole: ScreenContext, response: Responses, others: ScreenContext, fold: Dataset
) -> Variant:
    """Make a fold's context. `others` has the whole data's eligible variables but the response."""
    runtime = others.runtime
    if not _is_shared(whole):
        precision: Precision = "single" if whole.is_rounded else "double"
        context = first_pass(fold, whole.gram_form is not None, runtime, precision)
        return replace(context, is_rounded=False), fold.responses  # the whole data is audited
    is_training = np.isin(others.eligible.samples, fold.preprocessor.training)
    projection = fold.preprocessor.projection.among(is_training)
    values = np.zeros((len(is_training), len(response)))
    values[is_training] = fold.responses.values
    form = None
    if isinstance(whole.gram_form, WideForm):
        own_column = response.values[:, response.is_variable]
        form = whole.gram_form.variant(own_column, projection, runtime)
    context = replace(others, projection=projection, gram_form=form)
    return context, replace(fold.responses, values=values)


@dataclass(frozen=True, eq=False)
class Screened:
    ranking: Ranking
    folds: list[Fold]  # none, if the strength is given


def screen_for_models(
    cohort: Cohort,
    dataset: Dataset,
    context: ScreenContext,
    method_options: Sequence[ScreenOptions],
    fit_options: FitOptions,
) -> list[list[Screened]]:
    """Make each screen of each response, on all the samples and, if nested, within each fold."""
    folds, responses = [], dataset.responses
    if fit_options.strength is None:
        folds = empty_folds(cohort, dataset.preprocessor, fit_options)
    asked = [(options, choose_lambdas(context, options, responses)) for options in method_options]
    rankings = [rank_variants([(context, responses)], *each)[0] for each in asked]
    if fit_options.is_nested:
        lists = _screen_folds(cohort, dataset, context, asked, folds[0].fold_of_sample)
    else:
        lists = [[[ranking.rows.index] * len(folds) for ranking in each] for each in rankings]

    def screened(ranking: Ranking, by_fold: list[Index]) -> Screened:
        # An empty screen has no path of strengths, so a fold's variables would get no penalty.
        if not len(ranking.rows):
            return Screened(ranking, folds)
        return Screened(
            ranking, [replace(x, screened=kept) for x, kept in zip(folds, by_fold, strict=True)]
        )

    return [list(map(screened, *pair)) for pair in zip(rankings, lists, strict=True)]
