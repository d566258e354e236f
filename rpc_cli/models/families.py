"""The model families: Gaussian, binomial, multiclass and Cox. η is the linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from rpc_cli.arrays import Floats, Index, Mask, unique
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.levels import with_every_class, with_two_classes
from rpc_cli.dataset.preprocessing import Preprocessed
from rpc_cli.dataset.survival import RiskSets
from rpc_cli.errors import DataError, UsageError
from rpc_cli.messages import counted
from rpc_cli.models.measures import (
    Measures,
    Resampled,
    area_under_curve,
    concordance,
    correlation_of,
    mean_of,
    ratio,
    variance_of,
)
from rpc_cli.options.analysis import PENALTY_NAMES, FamilyName, Penalty
from rpc_cli.runtime.observer import Observer

# A held-out probability counts as no nearer to 0 or 1 than 1e-5, as in glmnet, so that one
# confident mistake cannot decide the strength.
MAX_LOGIT = float(np.log((1 - 1e-5) / 1e-5))


class Family(ABC):
    """The response of some samples, under one model family."""

    name: ClassVar[str]
    quantity: ClassVar[str]  # what a prediction is
    measure_labels: ClassVar[dict[str, str]]  # the measures to show, the main one first
    extra_measures: ClassVar[tuple[str, ...]] = ()  # the columns that it adds to `evaluate`
    penalties: ClassVar[tuple[Penalty, ...]] = ("lasso",)
    has_intercept: ClassVar[bool] = True
    has_classes: ClassVar[bool] = False
    has_several_predictors: ClassVar[bool] = False  # if so, η has a last axis for the classes
    has_event: ClassVar[bool] = False

    def __init__(self, y: Floats, events: Mask | None = None) -> None:
        self.y, self.events = y, events

    @classmethod
    def of(cls, data: Preprocessed) -> Self:
        return cls(data.responses[:, 0], data.events)

    @classmethod
    @abstractmethod
    def regression(cls) -> type["Regression"]:
        """Return the family in which each linear predictor is fitted."""

    @staticmethod
    def encoded(cohort: Cohort, observer: Observer) -> Cohort:  # noqa: ARG004
        """Give the cohort a response for each linear predictor."""
        return cohort

    @classmethod
    def joined(cls, parts: Sequence[ArrayLike]) -> Floats:
        """Join a value, or an array, of each linear predictor."""
        stacked = np.stack(parts, axis=-1, dtype=float)
        return stacked if cls.has_several_predictors else stacked[..., 0]

    @classmethod
    def check_penalty(cls, penalty: Penalty) -> None:
        if penalty not in cls.penalties:
            raise UsageError(
                f"{PENALTY_NAMES[penalty]} is for --family gaussian, with no --event",
                "use the Lasso",
            )

    @classmethod
    def prediction_of(cls, response: str) -> str:
        """Say what a prediction of this response is, as in 'the probability of status=case'."""
        return f"the {cls.quantity} of {response}"

    def take(self, rows: Mask) -> Self:
        return type(self)(self.y[rows], None if self.events is None else self.events[rows])

    @staticmethod
    def prediction(predictor: Floats) -> Floats:
        """Convert η to the prediction that is reported."""
        return predictor

    @abstractmethod
    def strata(self) -> Index:
        """Return each sample's stratum, whose fraction every fold and split preserves."""

    @abstractmethod
    def resampled_measures(self, predictor: Floats, counts: Floats) -> Resampled:
        """Measure how well η predicts, in resamples that draw each sample so many times."""

    def measures(self, predictor: Floats) -> Measures:
        """Measure how well η predicts. A measure that these samples cannot give is NaN."""
        resampled = self.resampled_measures(predictor, np.ones((1, len(self.y))))
        return {name: float(value) for name, (value,) in resampled.items()}


class Regression(Family):
    """A family of one linear predictor, which a solver can fit."""

    title: ClassVar[str]  # goes before the penalty's name, as in "Cox Lasso"
    loss_name: ClassVar[str]
    ranking_measure: ClassVar[str | None] = None  # which depends only on the order of η
    has_sample_losses: ClassVar[bool] = True  # if not, a whole fold has one loss

    @classmethod
    def regression(cls) -> type["Regression"]:
        return cls

    @abstractmethod
    def check_enough_to_validate(self, fold_of_sample: Index) -> None:
        """Raise if leaving a fold out could leave nothing to fit."""

    @abstractmethod
    def held_out_losses(self, predictors: Floats, held_out: Mask, folds: int) -> Floats:
        """Return a fold's losses, independent units × strengths, from η of all samples × strengths.

        Their mean over the units of all folds is a loss per sample.
        """

    def origin(self, predictors: Floats) -> Floats:
        """Return the η of an average training sample, relative to which folds can be compared."""
        return predictors.mean(axis=0)


class Classification(Family):
    """A family whose y is the number of a class."""

    has_classes = True

    @staticmethod
    def prediction(predictor: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -predictor))

    @staticmethod
    @abstractmethod
    def most_probable(predictor: Floats) -> Index: ...

    def strata(self) -> Index:
        return self.y.astype(np.intp)

    def confusion(self, predictor: Floats, classes: int) -> Index:
        """Return the confusion matrix: observed × predicted classes."""
        cells = self.strata() * classes + self.most_probable(predictor)
        return np.bincount(cells, minlength=classes**2).reshape(classes, classes)


class Likelihood(Regression):
    """A family that is fitted by Newton's method."""

    @abstractmethod
    def deviance(self, predictor: Floats) -> float:
        """Return the deviance: twice the log likelihood's shortfall from a saturated fit."""

    @abstractmethod
    def residuals(self, predictor: Floats) -> Floats:
        """Return the gradient of the log likelihood in η."""

    @abstractmethod
    def information(self, predictor: Floats, columns: Floats) -> Floats:
        """Return the observed information matrix for the coefficients of these columns."""


def _errors_of(predicted: Floats, observed: Floats, counts: Floats) -> Resampled:
    return {
        "correlation": correlation_of(predicted, observed, counts),
        "mspe": mean_of((predicted - observed) ** 2, counts),
    }


def _no_errors(counts: Floats) -> Resampled:
    """Stand in for the errors of a prediction that is not on the scale of the response."""
    return dict.fromkeys(["correlation", "mspe"], np.full(len(counts), np.nan))


class Gaussian(Regression):
    """Linear regression, whose loss is (y − η)²."""

    name = "gaussian"
    title = ""
    loss_name = "mean squared error"
    quantity = "predicted value"
    measure_labels: ClassVar = {
        "correlation": "correlation",
        "mspe": "mean squared error",
        "r2": "R²",
    }
    penalties = ("lasso", "scad")

    @classmethod
    def prediction_of(cls, response: str) -> str:
        return response

    def strata(self) -> Index:
        return np.zeros(len(self.y), np.intp)

    def check_enough_to_validate(self, fold_of_sample: Index) -> None:
        """Accept any samples, since even a constant response has a mean."""

    def held_out_losses(self, predictors: Floats, held_out: Mask, folds: int) -> Floats:  # noqa: ARG002
        return (predictors[held_out] - self.y[held_out, None]) ** 2

    def resampled_measures(self, predictor: Floats, counts: Floats) -> Resampled:
        errors = _errors_of(predictor, self.y, counts)
        return errors | {"r2": 1 - ratio(errors["mspe"], variance_of(self.y, counts))}


class Binomial(Classification, Likelihood):
    """Logistic regression, in which y is 0 or 1 and P(y = 1) = μ = 1 / (1 + exp(−η))."""

    name = "binomial"
    title = "Logistic "
    loss_name = "deviance"
    quantity = "probability"
    measure_labels: ClassVar = {"auc": "AUC", "accuracy": "accuracy", "log_loss": "log loss"}
    extra_measures = ("auc", "accuracy", "log_loss")
    ranking_measure = "auc"

    @staticmethod
    def encoded(cohort: Cohort, observer: Observer) -> Cohort:  # noqa: ARG004
        return with_two_classes(cohort)

    @staticmethod
    def most_probable(predictor: Floats) -> Index:
        return (predictor > 0).astype(np.intp)

    def origin(self, predictors: Floats) -> Floats:
        """Return the prior log odds, which a fold shifts against the class that it holds out."""
        return np.full(predictors.shape[1], np.log(self.y.mean() / (1 - self.y.mean())))

    def deviance(self, predictor: Floats) -> float:
        return 2 * float(_log_losses(self.y, predictor).sum())

    def residuals(self, predictor: Floats) -> Floats:
        return self.y - self.prediction(predictor)

    def information(self, predictor: Floats, columns: Floats) -> Floats:
        """Return X' diag(μ(1 − μ)) X."""
        weights = self.prediction(predictor) * self.prediction(-predictor)
        weighted = columns * np.sqrt(weights)[:, None]
        return weighted.T @ weighted

    def check_enough_to_validate(self, fold_of_sample: Index) -> None:
        for members in (self.y == 1, self.y == 0):
            facts = f"one class has only {members.sum():,} of the {len(self.y):,} training samples"
            _require_two_folds(fold_of_sample[members], facts)

    def held_out_losses(self, predictors: Floats, held_out: Mask, folds: int) -> Floats:  # noqa: ARG002
        bounded = np.clip(predictors[held_out], -MAX_LOGIT, MAX_LOGIT)
        return 2 * _log_losses(self.y[held_out, None], bounded)

    def resampled_measures(self, predictor: Floats, counts: Floats) -> Resampled:
        return _errors_of(self.prediction(predictor), self.y, counts) | {
            "auc": area_under_curve(predictor, self.y == 1, counts),
            "accuracy": mean_of(self.most_probable(predictor) == self.y, counts),
            "log_loss": mean_of(_log_losses(self.y, predictor), counts),
        }


def _require_two_folds(folds: Index, facts: str) -> None:
    """Refuse samples that one fold would hold out all together."""
    if len(unique(folds)) < 2:
        together = ", all of one subject or fold" if len(folds) > 1 else ""
        raise DataError(
            f"{facts}{together}, and cross-validation needs 2",
            "use more samples or subjects, leave a rare class out with --where, or give select a "
            "--strength",
        )


def _log_losses(y: Floats, predictor: Floats) -> Floats:
    """Return −log P(y) = log(1 + exp(∓η))."""
    return np.logaddexp(0, (1 - 2 * y) * predictor)


class Multiclass(Classification):
    """A logistic regression for each class against the rest (one-vs-rest)."""

    name = "multiclass"
    quantity = "class"
    measure_labels: ClassVar = {"accuracy": "accuracy", "auc": "mean AUC"}
    extra_measures = ("auc", "accuracy")
    has_several_predictors = True

    @classmethod
    def of(cls, data: Preprocessed) -> Self:
        return cls(data.responses.argmax(axis=1).astype(float))

    @classmethod
    def prediction_of(cls, response: str) -> str:
        return f"the most probable {response}"

    @classmethod
    def regression(cls) -> type[Regression]:
        return Binomial

    @staticmethod
    def encoded(cohort: Cohort, observer: Observer) -> Cohort:
        return with_every_class(cohort, observer)

    @staticmethod
    def most_probable(predictor: Floats) -> Index:
        return predictor.argmax(axis=1)

    def resampled_measures(self, predictor: Floats, counts: Floats) -> Resampled:
        """Return the accuracy, and the mean AUC of the classes that have one."""
        areas = [area_under_curve(eta, self.y == i, counts) for i, eta in enumerate(predictor.T)]
        return _no_errors(counts) | {
            "auc": ratio(np.nansum(areas, axis=0), np.isfinite(areas).sum(axis=0)),
            "accuracy": mean_of(self.most_probable(predictor) == self.y, counts),
        }


class Cox(Likelihood):
    """Cox's proportional hazards model, in which y is the time and η the log relative hazard."""

    name = "cox"
    title = "Cox "
    loss_name = "partial likelihood deviance"
    quantity = "log relative hazard"
    measure_labels: ClassVar = {"concordance": "concordance"}
    extra_measures = ("concordance",)
    ranking_measure = "concordance"
    has_event = True
    has_sample_losses = False
    has_intercept = False

    def __init__(self, y: Floats, events: Mask | None = None) -> None:
        assert events is not None
        super().__init__(y, events)
        self._risk_sets = RiskSets.of(y, events)
        tied = self._risk_sets.tied
        self._perfect_log_likelihood = -float(tied @ np.log(tied))

    def deviance(self, predictor: Floats) -> float:
        return 2 * (self._perfect_log_likelihood - self._risk_sets.log_likelihood(predictor))

    def residuals(self, predictor: Floats) -> Floats:
        return self._risk_sets.events - self._risk_sets.expected_events(predictor)

    def information(self, predictor: Floats, columns: Floats) -> Floats:
        return self._risk_sets.information(predictor, columns)

    def strata(self) -> Index:
        return self._risk_sets.events.astype(np.intp)

    def check_enough_to_validate(self, fold_of_sample: Index) -> None:
        events = self._risk_sets.events
        facts = f"the {len(self.y):,} training samples have only {counted(events.sum(), 'event')}"
        _require_two_folds(fold_of_sample[events], facts)

    def held_out_losses(self, predictors: Floats, held_out: Mask, folds: int) -> Floats:
        """Return one unit: the deviance of all the samples, minus that of the training samples.

        A fold's own risk sets are too small to judge by (Verweij and van Houwelingen 1993).
        """
        training = self.take(~held_out)
        losses = [self.deviance(eta) - training.deviance(eta[~held_out]) for eta in predictors.T]
        return np.array([losses]) * folds / len(self.y)

    def resampled_measures(self, predictor: Floats, counts: Floats) -> Resampled:
        events = self._risk_sets.events
        return _no_errors(counts) | {"concordance": concordance(predictor, self.y, events, counts)}


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "multiclass": Multiclass,
    "cox": Cox,
}


def family_for(name: FamilyName | None, has_event: bool) -> type[Family]:
    """Return the family that --family and --event ask for."""
    if has_event and name is not None:
        raise UsageError("--event means Cox's model", "drop it or --family")
    return Cox if has_event else FAMILIES[name or Gaussian.name]
