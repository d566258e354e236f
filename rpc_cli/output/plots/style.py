"""What every plot shares: its style, its file, and the way that it shows names."""

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.errors import UsageError
from rpc_cli.formats.table import Axis
from rpc_cli.messages import printable, shortened
from rpc_cli.output.files import Outputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


NAMED_BARS = 25  # bars with a name each
LABEL_LENGTH = 36
_ENSEMBL_ENDING = re.compile(r"(?<=.)[_|]ENS[A-Z]*[0-9]{11}(\.[0-9]+)?$")
WIDTH = 7.2  # inches: the text of a journal's page, so that type is printed at its own size
HEADING_HEIGHT = 0.35  # inches, as are all heights
BAR_HEIGHT = 0.135
MAX_VECTOR_POINTS = 5000  # more are drawn as pixels, to keep an SVG or PDF small
# The hues are Okabe and Ito's, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE = "#0072b2", "#56b4e9", "#d55e00"
GREY, PALE = "#9a9a9a", "#dedede"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x$ is no formula
    "text.usetex": False,
    "font.size": 9,
    "figure.titlesize": 10,
    "figure.titleweight": "bold",
    "figure.labelsize": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    "savefig.dpi": 200,
}


def prepare(path: str) -> None:
    """Fail before the long work, and load matplotlib while the memory budget can see it."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(
            f"--plot {path}: the name gives the format", "end it in .png, .svg or .pdf"
        )
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports a read-only home
    import_module("matplotlib.figure")


def save(path: str, outputs: Outputs, draw: Callable[["Figure"], None]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE), warnings.catch_warnings(), outputs.binary(path) as file:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        draw(figure)
        figure.savefig(file, format=Path(path).suffix[1:].lower())


def stacked(figure: "Figure", heights: Sequence[Sequence[float]]) -> list["SubFigure"]:
    """Stack a panel for each list, with room for a heading and for parts of these heights."""
    totals = [HEADING_HEIGHT + sum(parts) for parts in heights]
    figure.set_size_inches(WIDTH, sum(totals))
    return split_down(figure, totals)


def split_down(panel: "Figure | SubFigure", heights: Sequence[float]) -> list["SubFigure"]:
    return list(panel.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0])


def split_across(panel: "SubFigure", widths: Sequence[float]) -> list["SubFigure"]:
    return list(panel.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0])


def say(panel: "SubFigure", words: str) -> None:
    """Write words in a panel whose plot would be empty."""
    panel.text(0.5, 0.4, words, ha="center", va="center")


def label(text: str, length: int = LABEL_LENGTH) -> str:
    return shortened(printable(text), length)


def names_of(variables: Axis, index: Iterable[int]) -> list[str]:
    """Return the variables' symbols where they have any, and otherwise their names."""
    return [_ENSEMBL_ENDING.sub("", name) for name in variables.shown(index)]


def sign_colours(values: Floats) -> list[str]:
    return [BLUE if value > 0 else ORANGE for value in values]


def draw_bars(axes: "Axes", names: Sequence[str], values: Floats, quantity: str) -> None:
    if not len(values):
        axes.set_axis_off()
        axes.text(0.5, 0.5, "no variable was kept", ha="center", transform=axes.transAxes)
        return
    places = np.arange(len(values))
    spare = max(5 - len(values), 0) / 2  # so that a few bars are not very thick
    axes.barh(places, values, color=sign_colours(values))
    axes.set_yticks(places, [label(name) for name in names])
    axes.set_ylim(len(values) - 0.4 + spare, -0.6 - spare)  # from the top down
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_xlabel(quantity)
    axes.locator_params(axis="x", nbins=6)
