"""The plots of `rpc evaluate` and `rpc study`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.experiments.evaluate import is_baseline
from rpc_cli.models.families import Family
from rpc_cli.options.analysis import PENALTY_NAMES
from rpc_cli.output.plots.style import GREY, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Rows = Sequence[Mapping[str, Any]]
DARK_CELL = 60  # percent; above it, white text is easier to read


def _distinct(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _values(rows: Rows, key: str, **wanted: object) -> Floats:
    """Return one column of the rows that have the wanted entries."""
    return np.array([row[key] for row in rows if wanted.items() <= row.items()], float)


def draw_evaluate(rows: Rows, family: type[Family], figure: "Figure") -> None:
    """Draw box plots of each measure, with the baseline below the methods of each penalty."""
    baseline = [row for row in rows if is_baseline(row)]
    rows = [row for row in rows if not is_baseline(row)]
    methods, penalties = _distinct(rows, "method"), _distinct(rows, "penalty")
    titles = {key: f"test {name}" for key, name in family.measure_labels.items() if key in rows[0]}
    titles["size"] = "model size"
    figure.set_size_inches(2 + 3 * len(titles), 0.5 + len(penalties) * (1.3 + 0.28 * len(methods)))
    figure.suptitle(f"Prediction of held-out samples, over {len(_distinct(rows, 'split'))} splits")
    grid = figure.subplots(len(penalties), len(titles), sharex="col", sharey=True, squeeze=False)
    for penalty, panels in zip(penalties, grid, strict=True):
        panels[0].set_ylabel(PENALTY_NAMES[penalty], fontweight="bold")
        for (measure, title), axes in zip(titles.items(), panels, strict=True):
            groups = {x: _values(rows, measure, method=x, penalty=penalty) for x in methods}
            _draw_boxes(axes, groups | {"baseline": _values(baseline, measure)}, title)


def _draw_boxes(axes: "Axes", groups: Mapping[str, Floats], quantity: str) -> None:
    axes.boxplot(
        [values[~np.isnan(values)] for values in groups.values()],
        orientation="horizontal",
        manage_ticks=False,
        widths=0.6,
        medianprops={"color": ORANGE, "linewidth": 1.5},
        flierprops={"markersize": 2.5, "markeredgecolor": GREY},
    )
    axes.set_yticks(range(1, len(groups) + 1), list(groups))
    axes.set(ylim=(len(groups) + 0.6, 0.4), xlabel=quantity)
    axes.tick_params(labelbottom=True)
    axes.locator_params(axis="x", nbins=6)


def draw_study(rows: Rows, figure: "Figure") -> None:
    settings = list(dict.fromkeys((row["errors"], row["r2"]) for row in rows))
    methods, designs = _distinct(rows, "method"), _distinct(rows, "design")
    across = min(len(settings), 2)
    down = math.ceil(len(settings) / across)
    panel_width, panel_height = max(5, 1.2 + 0.9 * len(designs)), 1 + 0.3 * len(methods)
    figure.set_size_inches(across * panel_width, 0.4 + down * panel_height)
    figure.suptitle("True positive rate, in percent, on simulated data")
    for number, (errors, r2) in enumerate(settings, start=1):
        rates = _values(rows, "tpr", errors=errors, r2=r2).reshape(len(designs), len(methods)).T
        axes = figure.add_subplot(down, across, number)
        axes.imshow(rates, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        for (row, column), rate in np.ndenumerate(rates):
            colour = "white" if rate > DARK_CELL else "black"
            axes.text(column, row, f"{rate:.1f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(designs)), designs)
        axes.set_yticks(range(len(methods)), methods)
        axes.set_title(f"R² = {r2:g}, {errors} errors")
