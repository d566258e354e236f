"""The panels that show the samples: each top-ranked variable against the response."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, unique
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Observed
from rpc_cli.dataset.suspects import MIN_SAMPLES_TO_JUDGE, OUTLIER_FRACTION
from rpc_cli.formats.table import Axis
from rpc_cli.methods.evidence import Evidence
from rpc_cli.output.plots.style import (
    BLUE,
    GREY,
    MAX_VECTOR_POINTS,
    ORANGE,
    label,
    names_of,
    split_across,
    split_down,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

COLUMNS, ROWS = 5, 2
ROW_HEIGHT, CAPTION_HEIGHT = 1.25, 0.3
MAX_JOINED = 200  # samples
NAME_LENGTH = 18
MAX_LEVELS = 3  # as genotypes have
JITTER = 0.2  # to either side, as a fraction of the step between levels


def evidence_height(evidence: Evidence) -> float:
    if evidence.residuals is not None:
        return 2 * (CAPTION_HEIGHT + ROW_HEIGHT)
    return CAPTION_HEIGHT + ROW_HEIGHT * math.ceil(len(evidence.index) / COLUMNS)


def draw_evidence(
    panel: "SubFigure",
    response: str,
    observed: Observed,
    evidence: Evidence,
    columns: int = COLUMNS,
) -> None:
    """Plot the top-ranked variables as they are, and below that as the method adjusts them."""
    evidence, observed = evidence.of_compared(observed)
    count = min(len(evidence.index), columns * (ROWS if evidence.residuals is None else 1))
    if count < columns:
        spare = 0.4 * (columns - count)
        _, panel, _ = split_across(panel, [spare, columns - 2 * spare, spare])
        columns = count
    if evidence.residuals is not None:
        panel, below = split_down(panel, [1, 1])
        _draw_added_variables(below, evidence.residuals[:count], observed)
    cohort, grid = evidence.cohort, _grid(panel, count, columns)
    heights = _jittered(observed.values, seed=0)
    subjects = _subjects_to_join(cohort, observed)
    names = names_of(cohort.variable_axis, evidence.index)
    for number, axes in enumerate(grid):
        axes.set_title(f"{number + 1}. {label(names[number], NAME_LENGTH)}", size=7.5, pad=3)
        values = evidence.values[:, number]
        x = _jittered(values, seed=1)
        for members in subjects:
            axes.plot(x[members], heights[members], color=GREY, linewidth=0.4, alpha=0.6, zorder=1)
        _draw_points(axes, x, heights, observed)
        _mark_levels(axes, values, observed)
        _mark_outlier(axes, values, np.column_stack([x, heights]), observed, cohort.sample_axis)
    _mark_response(grid[0], response, observed, cohort)
    is_survival = observed.events is not None
    panel.supylabel("deviance residual" if is_survival else label(response), size=8)
    caption = _caption(cohort, evidence.values[:, :count], bool(subjects))
    panel.supxlabel(f"{caption}\n● event   ○ censored" if is_survival else caption, size=8)


def _grid(panel: "SubFigure", count: int, columns: int) -> list["Axes"]:
    """Make panels that share their vertical axis."""
    places = panel.add_gridspec(math.ceil(count / columns), columns, hspace=0.03)
    grid: list[Axes] = []
    for number in range(count):
        axes = panel.add_subplot(places[number], sharey=grid[0] if grid else None)
        axes.tick_params(labelsize=7, length=2, pad=2, labelleft=number % columns == 0)
        axes.locator_params(nbins=3)
        grid.append(axes)
    return grid


def _draw_added_variables(panel: "SubFigure", residuals: Floats, observed: Observed) -> None:
    for axes, pair in zip(_grid(panel, len(residuals), len(residuals)), residuals, strict=True):
        sds = pair.std(axis=0)
        x, y = (pair / np.where(sds, sds, 1)).T
        r = np.mean(x * y)
        _draw_points(axes, x, y, observed)
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, r * ends, color="black", linewidth=0.7)
        axes.set_title(f"adjusted: r = {r:.2f}".replace("-", "−"), size=7.5, pad=3)
    panel.supylabel("response, adjusted", size=8)
    panel.supxlabel("the same, adjusted for the other variables (standardised residuals)", size=8)


def _draw_points(axes: "Axes", x: Floats, y: Floats, observed: Observed) -> None:
    n = len(x)
    style = {
        "ms": np.clip(30 / math.sqrt(n), 1.3, 3.5),
        "alpha": np.clip(15 / math.sqrt(n), 0.3, 0.8),
        "rasterized": n * ROWS * COLUMNS > MAX_VECTOR_POINTS,
    }
    filled: Mask = np.ones(n, bool) if observed.events is None else observed.events
    axes.plot(x[~filled], y[~filled], "o", mfc="none", mec="dimgrey", mew=0.5, **style)
    axes.plot(x[filled], y[filled], "o", color=BLUE, mew=0, **style)
    axes.margins(0.08)


def _subjects_to_join(cohort: Cohort, observed: Observed) -> list[Index]:
    """Return the samples of each subject that has several, in order of the response, if few."""
    if cohort.subject is None or len(observed.samples) > MAX_JOINED:
        return []
    subjects, order = cohort.subjects(observed.samples), np.argsort(observed.values)
    repeated = np.flatnonzero(np.bincount(subjects) > 1)
    return [order[subjects[order] == subject] for subject in repeated]


def _mark_levels(axes: "Axes", values: Floats, observed: Observed) -> None:
    """Join the response's means at a variable's levels, if it has few."""
    levels = _levels(values)
    if len(levels):
        axes.set_xticks(levels, [f"{level:.3g}" for level in levels])
        means = [observed.values[values == level].mean() for level in levels]
        axes.plot(levels, means, "_-", color="black", ms=9, linewidth=0.6)


def _mark_outlier(
    axes: "Axes", values: Floats, points: Floats, observed: Observed, samples: Axis
) -> None:
    """Circle and name any sample that holds over half of a variable's variance."""
    squares = np.nan_to_num(values - np.nanmean(values)) ** 2
    outlier = int(squares.argmax())
    fraction = squares[outlier] / squares.sum()
    if round(fraction, 10) > OUTLIER_FRACTION and len(values) >= MIN_SAMPLES_TO_JUDGE:
        sample = observed.samples[outlier]
        name = samples.names[sample] if samples.named else f"sample {sample + 1}"
        axes.plot(*points[outlier], "o", ms=7, mfc="none", mec=ORANGE, clip_on=False)
        words = f"{label(name, 22)}\nholds {fraction:.0%} of the variance"
        axes.set_xlabel(words, color=ORANGE, size=6.5, labelpad=2)


def _levels(values: Floats) -> Floats:
    """Return the distinct values if they are few and well apart, and otherwise none."""
    levels = unique(values[~np.isnan(values)])
    are_levels = 1 < len(levels) <= MAX_LEVELS and np.diff(levels).min() > np.ptp(levels) / 5
    return levels if are_levels else levels[:0]


def _jittered(values: Floats, seed: int) -> Floats:
    """Spread levels into strips, so that samples do not hide each other.

    Measurements do not move.
    """
    levels = _levels(values)
    if not len(levels):
        return values
    reach = JITTER * np.diff(levels).min()
    return values + np.random.default_rng(seed).uniform(-reach, reach, len(values))


def _mark_response(axes: "Axes", response: str, observed: Observed, cohort: Cohort) -> None:
    levels = _levels(observed.values)
    if not len(levels):
        return
    names = level_names(response, observed, cohort) or [f"{level:.3g}" for level in levels]
    axes.set_yticks(levels, [textwrap.fill(label(name, 24), 12) for name in names])
    room = 1.5 * JITTER * np.diff(levels).min()
    axes.set_ylim(levels[0] - room, levels[-1] + room)


def level_names(response: str, observed: Observed, cohort: Cohort) -> list[str]:
    """Return what 0 and 1 stand for, if the response is a level of a trait."""
    for column in cohort.responses:
        is_its_level = response.startswith(f"{column.trait.name}=") and (
            column.trait.level is None or response.casefold() == column.trait.label.casefold()
        )
        if observed.has_two_levels and is_its_level:
            held = [column.levels(observed.samples[observed.values == value]) for value in (0, 1)]
            return [texts[0] if len(texts) == 1 else "others" for texts in held]
    return []


VALUE_NAMES = {
    "none": "value",
    "log2": "log₂ value",
    "logcpm": "log₂ CPM",
    "tmm": "log₂ CPM",
    "rank": "normal score",
}


def _caption(cohort: Cohort, values: Floats, joins_subjects: bool) -> str:
    transform = cohort.variables.transform.name
    caption = VALUE_NAMES[transform]
    is_adjusted = any(column.trait.reference is None for column in cohort.covariates)
    caption += ", not adjusted for covariates" if is_adjusted else " of each top-ranked variable"
    if joins_subjects:
        caption += "; grey lines join a subject's samples"
    elif any(len(_levels(column)) for column in values.T):
        caption += "; lines join means"
    return caption
