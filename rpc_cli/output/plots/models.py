"""The plots of `rpc select` and `rpc predict`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Floats, Index, unique
from rpc_cli.messages import counted, number_text
from rpc_cli.models.accuracy import Accuracy
from rpc_cli.models.cross_validation import Validation
from rpc_cli.models.predict import Predictions
from rpc_cli.models.risk_groups import RiskGroups
from rpc_cli.models.select import SelectedModel, Selection
from rpc_cli.output.models import describe_risk, with_interval
from rpc_cli.output.plots.style import (
    BLUE,
    GREY,
    MAX_VECTOR_POINTS,
    NAMED_BARS,
    ORANGE,
    draw_bars,
    label,
    names_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


DARK_CELL = 0.6  # above this fraction of its row, white text is easier to read
CLASSES_SHOWN, BARS_PER_CLASS = 8, 10
COUNTED_CLASSES = 20  # a larger confusion matrix has no room for its counts


def draw_select(selected: SelectedModel, figure: "Figure") -> None:
    if selected.family.has_several_predictors:
        _draw_classes(selected, figure)
        return
    (selection,) = selected.parts
    figure.suptitle(
        f"{label(selection.cohort.shown(selection.ranking.response))} by {selection.name}, "
        f"at strength {number_text(selection.strength)}"
    )
    if selection.validation is None:
        figure.set_size_inches(6, 4.6)
        _draw_effects(figure.subplots(), selection)
        return
    figure.set_size_inches(10, 4.6)
    left, right = figure.subplots(1, 2)
    _draw_validation(left, selection, selection.validation)
    _draw_effects(right, selection)


def _draw_classes(selected: SelectedModel, figure: "Figure") -> None:
    """Draw any cross-validated confusion matrix, and the coefficients of the first classes."""
    parts, confusion = selected.parts[:CLASSES_SHOWN], selected.held_out_confusion()
    count = len(parts) + (confusion is not None)
    across = 2 if count in (2, 4) else 3
    down = math.ceil(count / across)
    figure.set_size_inches(3.4 * across, 0.4 + 2.9 * down)
    name = label(parts[0].cohort.responses[0].trait.name)
    figure.suptitle(f"{name}: a {parts[0].name} for each of {len(selected.parts):,} classes")
    panels = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    if confusion is not None:
        _draw_confusion(panels[0], confusion, selected.classes)
        panels[0].set_title(f"Held-out accuracy {np.trace(confusion) / confusion.sum():.2f}")
    for axes, part, level in zip(panels[-len(parts) :], parts, selected.classes, strict=False):
        _draw_effects(axes, part, label(level, 20), BARS_PER_CLASS)


def _draw_effects(
    axes: "Axes", selection: Selection, title: str = "Coefficients", most: int = NAMED_BARS
) -> None:
    effects = selection.effects
    largest = np.argsort(-np.abs(effects), kind="stable")[:most]
    names = names_of(
        selection.cohort.variable_axis, selection.ranking.rows.index[selection.kept[largest]]
    )
    draw_bars(axes, names, effects[largest], "coefficient × standard deviation")
    shown = f"the largest {len(largest)} of " if len(largest) < len(effects) else ""
    axes.set_title(f"{title}: {shown}{counted(len(effects), 'variable')}")


def _draw_confusion(axes: "Axes", confusion: Index, classes: Sequence[str]) -> None:
    """Draw the counts, shaded by their fraction of the observed class."""
    fractions = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    axes.imshow(fractions, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    size = min(8, 250 / len(classes))
    if len(classes) <= COUNTED_CLASSES:
        for (row, column), count in np.ndenumerate(confusion):
            colour = "white" if fractions[row, column] > DARK_CELL else "black"
            axes.text(column, row, f"{count:,}", ha="center", va="center", color=colour, size=size)
    places, names = range(len(classes)), [label(name, 20) for name in classes]
    axes.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor", size=size)
    axes.set_yticks(places, names, size=size)
    axes.set(xlabel="predicted", ylabel="observed")


def _legend_above(axes: "Axes", title: str) -> None:
    """Put the legend between the title and the axes, where no line can cross it."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0.1)
    axes.set_title(title, pad=20)


def _draw_validation(axes: "Axes", selection: Selection, validation: Validation) -> None:
    strengths, error = np.log10(validation.strengths), validation.error
    spread = validation.standard_error
    axes.fill_between(strengths, error - spread, error + spread, color=BLUE, alpha=0.2)
    axes.plot(strengths, error, color=BLUE)
    axes.axvline(strengths[validation.best], color=ORANGE, linestyle="--", label="chosen")
    axes.axhline(validation.baseline_error, color=GREY, label=selection.baseline_name)
    loss = selection.family.loss_name
    axes.set(xlabel="log10 of the strength", ylabel=f"{loss} ± standard error")
    if selection.fit_options.is_nested:
        _legend_above(axes, "Nested cross-validation")
    else:
        _legend_above(axes, "Cross-validation (optimistic: screening saw every sample)")


def draw_predict(predictions: Predictions, figure: "Figure") -> None:
    model, accuracy = predictions.model, predictions.accuracy
    count = len(accuracy.predictor if accuracy else predictions.samples)
    figure.suptitle(f"{label(predictions.response)}: {counted(count, 'sample')}")
    figure.set_size_inches(4.8, 4.6)
    if accuracy is None:
        _draw_distribution(figure.subplots(), predictions)
    elif accuracy.risk_groups:
        _draw_survival(figure, accuracy, accuracy.risk_groups)
    elif not model.family.has_classes:
        _draw_against_observed(figure.subplots(), accuracy)
    else:
        # A ROC curve needs two classes, and both among the samples.
        has_curve = not model.family.has_several_predictors and bool(np.ptp(accuracy.observed.y))
        side = float(np.clip(2 + 0.5 * len(model.classes), 4.2, 10))
        figure.set_size_inches(side + 4.2 * has_curve, side)
        panels = figure.subplots(1, 1 + has_curve, squeeze=False)[0]
        if has_curve:
            _draw_roc(panels[0], accuracy)
        _draw_confusion(panels[-1], accuracy.confusion(model.classes), model.classes)
        panels[-1].set_title(_measured(accuracy, "accuracy"))


def _measured(accuracy: Accuracy, name: str) -> str:
    value = with_interval(accuracy.measures[name], accuracy.intervals.get(name))
    return f"{accuracy.observed.measure_labels[name]} {value}".replace("(", "(95% CI ")


def _draw_distribution(axes: "Axes", predictions: Predictions) -> None:
    model, values = predictions.model, predictions.prediction
    if model.family.has_several_predictors:
        counts = np.bincount(values.argmax(axis=1), minlength=len(model.classes))
        draw_bars(axes, model.classes, counts.astype(float), "samples predicted")
        axes.locator_params(axis="x", integer=True)
        return
    axes.hist(values, bins=int(np.clip(np.sqrt(len(values)), 5, 50)), color=BLUE, edgecolor="white")
    axes.set(xlabel=model.family.quantity, ylabel="samples")
    axes.locator_params(axis="y", integer=True)


def _draw_against_observed(axes: "Axes", accuracy: Accuracy) -> None:
    predicted, observed = accuracy.predictor, accuracy.observed
    rasterized = len(predicted) > MAX_VECTOR_POINTS
    axes.scatter(observed.y, predicted, s=14, color=BLUE, alpha=0.8, rasterized=rasterized)
    middle = float(observed.y.mean())
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, label="a perfect prediction")
    axes.set(xlabel="observed", ylabel="predicted")
    axes.set_aspect("equal", adjustable="datalim")
    _legend_above(axes, _measured(accuracy, "correlation"))


def _draw_roc(axes: "Axes", accuracy: Accuracy) -> None:
    predictor, observed = accuracy.predictor, accuracy.observed
    thresholds = np.append(np.inf, unique(predictor)[::-1])

    def fraction_reaching(of_class: int) -> Floats:
        values = np.sort(predictor[observed.y == of_class])
        return 1 - np.searchsorted(values, thresholds) / len(values)

    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label="chance")
    axes.plot(fraction_reaching(0), fraction_reaching(1), color=BLUE, label="the model")
    axes.set(xlabel="1 − specificity", ylabel="sensitivity", aspect="equal")
    _legend_above(axes, _measured(accuracy, "auc"))


def _draw_survival(figure: "Figure", accuracy: Accuracy, groups: RiskGroups) -> None:
    """Draw the Kaplan–Meier curve of each risk group, above its numbers at risk."""
    figure.set_size_inches(5.4, 5)
    axes, table = figure.subplots(2, sharex=True, height_ratios=[8, 1])
    curves = [("lower risk", groups.lower, BLUE), ("higher risk", groups.higher, ORANGE)]
    if not len(groups.higher.times):
        curves = [("all", groups.lower, BLUE)]
    last = accuracy.observed.y.max() or 1
    axes.set(xlim=(-0.04 * last, 1.04 * last), ylim=(-0.02, 1.02))
    ticks = np.array([tick for tick in axes.get_xticks() if 0 <= tick <= last])
    for row, (name, group, colour) in enumerate(curves):
        steps, surviving = group.kaplan_meier()
        axes.step(steps, surviving, where="post", color=colour, label=f"predicted {name}")
        censored = unique(group.times[~group.events])
        heights = surviving[np.searchsorted(steps, censored, side="right") - 1]
        axes.plot(censored, heights, "|", color=colour)
        for tick, count in zip(ticks, group.at_risk(ticks), strict=True):
            table.text(tick, row, f"{count:,}", ha="center", va="center", color=colour, size=8)
    axes.set(xlabel="time (a tick marks censoring)", ylabel="survival probability", xticks=ticks)
    axes.tick_params(labelbottom=True)
    comparison = describe_risk(accuracy).replace("(", "(95% CI ")
    _legend_above(axes, f"{_measured(accuracy, 'concordance')}\n{comparison}")
    table.set_title("Number at risk", loc="left")
    table.set_yticks(range(len(curves)), [name for name, _, _ in curves])
    table.set(ylim=(1.5, -0.5), frame_on=False)
    table.tick_params(length=0, labelbottom=False)
