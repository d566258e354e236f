"""Models and their predictions, as rows of the output and as the summary and report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rpc_cli.arrays import Array, Index, as_text, is_text, strings
from rpc_cli.messages import counted, number_text
from rpc_cli.methods.summaries import Summaries
from rpc_cli.models.accuracy import Accuracy
from rpc_cli.models.families import Family, Gaussian, Multiclass
from rpc_cli.models.model import Model
from rpc_cli.models.predict import Predictions
from rpc_cli.models.select import SelectedModel, Selection
from rpc_cli.options.analysis import FitOptions
from rpc_cli.output.results import ExtraColumns, symbols_of
from rpc_cli.output.tables import TSV_DIGITS, OutputRows, aligned, repeated
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

MODEL_COLUMNS = ("rank", "variable", "coefficient", "symbol")
TABULATED_CLASSES = 12  # a larger confusion matrix is left to the report


def added_columns(family: type[Family], fit_options: FitOptions) -> list[str]:
    """Return the columns of `select` that an option adds at the end."""
    wanted = {"class": family.has_several_predictors, "stability": fit_options.stability}
    return list(filter(wanted.get, wanted))


def model_blocks(
    selected: SelectedModel, extra: ExtraColumns, runtime: Runtime
) -> list[OutputRows]:
    """Return a block of rows for each linear predictor."""
    blocks: list[OutputRows] = []
    for selection, level in zip(selected.parts, selected.classes, strict=True):
        block = _coefficient_block(selection, extra, runtime)
        count = len(block["rank"])
        last = {
            "class": repeated(level, count),
            "stability": _below_blanks(count - len(selection.kept), selection.stability),
        }
        added = added_columns(selected.family, selection.fit_options)
        blocks.append({**block, **{label: last[label] for label in added}})
    return blocks


def _coefficient_block(selection: Selection, extra: ExtraColumns, runtime: Runtime) -> OutputRows:
    """Return any intercept, the covariates, and then the variables in the order of the screen."""
    variables = selection.cohort.variable_axis
    kept = selection.ranking.take(selection.kept)
    unpenalised = strings(selection.preprocessor.covariate_labels)
    values = selection.coefficients.covariates
    if selection.family.has_intercept:
        unpenalised = np.append(strings(["(intercept)"]), unpenalised)
        values = np.append(selection.coefficients.intercept, values)
    index, cohort = kept.rows.index, selection.cohort
    screened = cohort.variables.subset(np.sort(selection.ranking.rows.index))
    summaries = Summaries(cohort, replace(screened, samples=kept.observed.samples), runtime)
    described = {"symbol": symbols_of(variables, index), **extra.of(kept.rows, summaries)}
    return {
        "rank": _below_blanks(len(unpenalised), kept.rank),
        "variable": np.append(unpenalised, variables.names[kept.rows.index]),
        "coefficient": np.append(values, selection.coefficients.variables),
        **{label: _below_blanks(len(unpenalised), cells) for label, cells in described.items()},
    }


def _below_blanks(count: int, values: Array) -> Array:
    """Put empty cells above a column. It becomes text if floats would not print it exactly."""
    is_long = values.dtype.kind in "iu" and (np.abs(values.astype(float)) >= 10**TSV_DIGITS).any()
    if is_long or values.dtype == bool:
        values = as_text(values)
    return np.append(repeated("" if is_text(values) else np.nan, count), values)


def summarise_selected(selected: SelectedModel, observer: Observer) -> None:
    if not selected.family.has_several_predictors:
        for note in _selection_notes(selected.parts[0]):
            observer.note(note)
        return
    for selection in selected.parts:
        for note in _selection_notes(selection):
            observer.note(f"{selection.ranking.response}: {note}")
    observer.note(f"The classes use {counted(len(selected.index), 'variable')} in all")
    confusion = selected.held_out_confusion()
    if confusion is not None:
        observer.note(
            f"Held-out accuracy {_accuracy_of(confusion):.3g}: {np.trace(confusion):,} of "
            f"{confusion.sum():,} samples classified correctly"
        )
        _note_confusion(confusion, selected.classes, observer)


def _selection_notes(selection: Selection) -> Iterator[str]:
    if not len(selection.ranking.rows):
        yield f"The screen kept nothing, so the model is {selection.baseline_name}"
        return
    validation, family = selection.validation, selection.family
    kept = (
        f"{selection.name} kept {counted(len(selection.kept), 'variable')} "
        f"at strength {number_text(selection.strength)}"
    )
    if validation is None:
        yield kept
        return
    yield f"{kept} (cross-validated)"
    scheme = (
        "nested" if selection.fit_options.is_nested else "optimistic, as the screen saw them all"
    )
    gain, standard_error = validation.gain
    yield (
        f"Held-out {family.loss_name} ({validation.folds} folds, {scheme}): "
        f"{number_text(validation.error[validation.best])}, against "
        f"{number_text(validation.baseline_error)} for the baseline, {selection.baseline_name}; "
        f"a gain of {number_text(gain, 3)} ± {number_text(standard_error, 2)}"
    )
    for name, value in selection.held_out_measures.items():
        yield f"Held-out {family.measure_labels[name]}: {value:.3g}"
    if validation.was_still_improving and not selection.is_separated:
        yield (
            "The error was still falling at the end of the path, so a weaker penalty might do "
            f"better; try a --strength below {number_text(selection.strength)}"
        )


def describe_selected(selected: SelectedModel) -> dict[str, object]:
    """Return the report's `model`."""
    entries = [_describe_selection(selection) for selection in selected.parts]
    if not selected.family.has_several_predictors:
        return entries[0]
    entry = {
        "family": selected.family.name,
        "penalty": entries[0]["penalty"],
        "size": len(selected.index),
        "classes": dict(zip(selected.classes, entries, strict=True)),
    }
    confusion = selected.held_out_confusion()
    if confusion is not None:
        entry["cross_validated_accuracy"] = _accuracy_of(confusion)
        entry["confusion"] = _describe_confusion(confusion, selected.classes)
    return entry


def _describe_selection(selection: Selection) -> dict[str, object]:
    family, validation = selection.family, selection.validation
    entry: dict[str, object] = {
        "family": family.name,
        "penalty": selection.fit_options.penalty,
        "strength": selection.strength,
        "size": len(selection.kept),
        "cross_validated_mse": None,
    }
    if validation is None:
        return entry
    error, (gain, standard_error) = float(validation.error[validation.best]), validation.gain
    return entry | {
        "cross_validated_mse": error if family is Gaussian else None,
        "cv": "nested" if selection.fit_options.is_nested else "after",
        "cross_validated_error": error,
        "baseline_error": validation.baseline_error,
        "gain": gain,
        "gain_se": standard_error,
        **{f"cross_validated_{name}": x for name, x in selection.held_out_measures.items()},
    }


def _accuracy_of(confusion: Index) -> float:
    return float(np.trace(confusion) / confusion.sum())


def _describe_confusion(confusion: Index, classes: Sequence[str]) -> dict[str, dict[str, int]]:
    """Return the count of each predicted class, within each observed one."""
    rows = (dict(zip(classes, row, strict=True)) for row in confusion.tolist())
    return dict(zip(classes, rows, strict=True))


def _note_confusion(confusion: Index, classes: Sequence[str], observer: Observer) -> None:
    if len(classes) > TABULATED_CLASSES:
        return
    block = {"observed": strings(classes)}
    block |= {f"as {name}": column for name, column in zip(classes, confusion.T, strict=True)}
    for line in aligned(block, list(block)):
        observer.note(line)


def prediction_block(predictions: Predictions) -> OutputRows:
    model, probabilities = predictions.model, {}
    prediction, observed = predictions.prediction, np.full(len(predictions.samples), np.nan)
    if predictions.accuracy:
        observed[predictions.is_observed] = predictions.accuracy.observed.y
    if model.family.has_several_predictors:
        probabilities = {f"p_{x}": p for x, p in zip(model.classes, prediction.T, strict=True)}
        names = strings([*model.classes, ""])
        prediction = names[Multiclass.most_probable(predictions.predictor)]
        observed = names[np.nan_to_num(observed, nan=-1).astype(np.intp)]
    return {
        "sample": predictions.samples,
        "prediction": prediction,
        "observed": observed,
        **probabilities,
    }


def describe_model(model: Model) -> dict[str, object]:
    """Return the report's `model`."""
    return {
        "family": model.family.name,
        "response": model.response.term.label,
        "transform": model.transform,
        "size": len(model.variables),
    }


def describe_accuracy(predictions: Predictions) -> dict[str, Any] | None:
    """Return the report's `accuracy`."""
    accuracy, model = predictions.accuracy, predictions.model
    if accuracy is None:
        return None
    entry: dict[str, Any] = {"samples": len(accuracy.observed.y), **accuracy.measures}
    if accuracy.observed.events is not None:
        entry["events"] = int(accuracy.observed.events.sum())
    if model.family.has_classes:
        confusion = accuracy.confusion(model.classes)
        entry["correct"] = int(np.trace(confusion))
        entry["confusion"] = _describe_confusion(confusion, model.classes)
    return entry | {"intervals": accuracy.intervals}


def summarise_predictions(predictions: Predictions, observer: Observer) -> None:
    model, accuracy = predictions.model, predictions.accuracy
    trait, meaning = model.response.trait, model.family.prediction_of(predictions.response)
    if trait.in_matrix and trait.levels is None and not model.event and model.transform != "none":
        meaning += f", on the {model.transform} scale,"
    observer.note(
        f"Predicted {meaning} for {counted(len(predictions.samples), 'sample')}, by a model of "
        f"{counted(len(model.variables), 'variable')} from "
        f"{counted(model.training_samples, 'training sample')}"
    )
    if accuracy is None:
        observer.note(f"No sample has a value of {trait.name} to compare with")
        return
    observed, measures = accuracy.observed, accuracy.measures
    facts = [
        f"{label} {with_interval(measures[name], accuracy.intervals.get(name))}"
        for name, label in observed.measure_labels.items()
        if not np.isnan(measures[name])
    ]
    if observed.events is not None:
        facts.insert(0, counted(int(observed.events.sum()), "event"))
    if observed.has_classes:
        facts.insert(0, f"{np.trace(accuracy.confusion(model.classes)):,} classified correctly")
    observer.note(f"Observed in {counted(len(observed.y), 'sample')}: {', '.join(facts)}")
    if accuracy.intervals:
        exact = "; the accuracy's is exact binomial" if measures.get("accuracy") in (0, 1) else ""
        observer.note(f"Brackets hold 95% confidence intervals, by the bootstrap{exact}")
    if observed.has_classes:
        _note_confusion(accuracy.confusion(model.classes), model.classes, observer)
    if accuracy.risk_groups:
        observer.note(f"Above the median risk, against the rest: {describe_risk(accuracy)}")


def describe_risk(accuracy: Accuracy) -> str:
    ratio, pvalue = accuracy.measures["hazard_ratio"], accuracy.measures["logrank_pvalue"]
    if np.isnan(pvalue):
        return "too few events or distinct risks to compare"
    estimate = "no finite hazard ratio"
    if interval := accuracy.intervals.get("hazard_ratio"):
        estimate = f"hazard ratio {with_interval(ratio, interval)}"
    return f"{estimate}, log-rank p = {pvalue:.2g}"


def with_interval(value: float, interval: Sequence[float] | None) -> str:
    """Format a measure as in '0.913 (0.867 to 0.953)'. An interval of no width would mislead."""
    low, high = (number_text(limit, 3) for limit in interval or (value, value))
    return number_text(value, 3) + (f" ({low} to {high})" if low != high else "")


def summarise_splits(
    entries: Sequence[dict[str, Any]], family: type[Family], observer: Observer
) -> None:
    """Note a table of the mean of each measure, for each method and the baseline."""
    block = {label: strings(entry[label] for entry in entries) for label in ("method", "penalty")}
    for name, label in (family.measure_labels | {"size": "variables"}).items():
        if name in entries[0]:
            intervals = [x["intervals"].get(name) if name != "size" else None for x in entries]
            block[label] = strings(map(with_interval, (x[name] for x in entries), intervals))
    for line in aligned(block, list(block)):
        observer.note(line)
    if entries[-1]["intervals"]:
        observer.note(
            "These are means over the splits, with 95% confidence intervals that allow for their "
            "shared samples"
        )
