"""A network as a graph: each named variable among its partners, or else the strongest pairs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from rpc_cli.arrays import Floats, Index
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted
from rpc_cli.methods.network.run import Network
from rpc_cli.methods.network.shortlists import NOBODY
from rpc_cli.output.network import network_headline
from rpc_cli.output.plots.graph_layout import (
    FONT_SIZE,
    LABEL_HEIGHT,
    Places,
    label_width,
    lay_out,
    routes,
)
from rpc_cli.output.plots.style import BLUE, GREY, ORANGE, WIDTH, label, names_of, sign_colours
from rpc_cli.output.results import Answer, sizes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DRAWN_PARTNERS, DRAWN_PAIRS, NAME_LENGTH = 30, 80, 20
HEADING, FOOTER = 0.35, 0.3  # inches
THINNEST, THICKEST = 0.3, 3.2  # points


Panel = tuple[str, nx.Graph, int]  # a heading, a graph, and the variable that it is about


def draw_network(network: Network, named: Index, variables: Axis, figure: "Figure") -> None:
    panels = [_partners_panel(network, int(place), variables) for place in named]
    pairs = network.edges.take(slice(DRAWN_PAIRS))
    strongest = zip(pairs.variable.tolist(), pairs.partner.tolist(), pairs.score, strict=True)
    panels = panels or [_strongest_panel(list(strongest))]
    _draw_panels(panels, network_headline(network), variables, figure)


class StrongestPairs:
    """The strongest pairs in the lists of all the variables, kept as those go by."""

    def __init__(self) -> None:
        self._scores: dict[tuple[int, int], float] = {}
        self._sizes = ""

    def record_each(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        for answer in answers:
            top = answer.rows.take(slice(DRAWN_PAIRS))
            for partner, score in zip(top.index.tolist(), top.score.tolist(), strict=True):
                pair = min(partner, answer.variable), max(partner, answer.variable)
                self._scores[pair] = max(score, self._scores.get(pair, 0), key=abs)
            by_size = sorted(self._scores.items(), key=lambda entry: -abs(entry[1]))
            self._scores, self._sizes = dict(by_size[:DRAWN_PAIRS]), sizes_of(answer)
            yield answer

    def draw(self, variables: Axis, figure: "Figure") -> None:
        panel = _strongest_panel([(*pair, score) for pair, score in self._scores.items()])
        _draw_panels([panel], self._sizes, variables, figure)


def _draw_panels(panels: list[Panel], sizes: str, variables: Axis, figure: "Figure") -> None:
    figure.set_layout_engine("none")
    axes, top = figure.add_axes((0, 0, 1, 1)), 0.0
    scores = (abs(score) for _, graph, _ in panels for *_, score in graph.edges(data="score"))
    strongest = max(scores, default=0) or 1
    for title, graph, centre in panels:
        heading = f"{title}: {sizes}"
        axes.text(WIDTH / 2, top + HEADING / 2, heading, ha="center", va="center", weight="bold")
        names = dict(zip(graph, names_of(variables, graph), strict=True))
        names = {node: label(name, NAME_LENGTH) for node, name in names.items()}
        widths = {node: label_width(name) for node, name in names.items()}
        places = lay_out(graph, widths, centre, top + HEADING)
        lines = routes(graph, places, widths)
        _draw_edges(axes, graph, lines, centre, strongest)
        _draw_labels(axes, places, names, centre)
        top = np.vstack([[0, top + HEADING], *places.values(), *lines])[:, 1].max() + LABEL_HEIGHT
    figure.set_size_inches(WIDTH, top + FOOTER)
    axes.set(xlim=(0, WIDTH), ylim=(top + FOOTER, 0))
    axes.set_axis_off()
    _draw_key(axes, strongest, has_centre=panels[0][2] != NOBODY)


def _draw_key(axes: "Axes", strongest: float, has_centre: bool) -> None:
    keys = [
        (f"score {strongest:.2g}", BLUE, _thickness(1), 0.85),
        (f"{strongest / 2:.2g}", BLUE, _thickness(0.5), 0.85),
        (f"−{strongest / 2:.2g}", ORANGE, _thickness(0.5), 0.85),
    ]
    if has_centre:
        keys.append(("between two partners", BLUE, 1.5, 0.3))
    handles = [Line2D([], [], label=x, color=c, lw=width, alpha=a) for x, c, width, a in keys]
    axes.legend(handles=handles, loc="lower center", ncols=len(handles), borderaxespad=0.2)


def _partners_panel(network: Network, place: int, variables: Axis) -> Panel:
    """Join a variable to its partners, and any two of those that are as close as the last."""
    lists = network.edges.lists
    row = np.searchsorted(lists.variables, place)
    partners = lists.partners[row, :DRAWN_PARTNERS]
    nodes = np.append(place, partners[partners != NOBODY])
    scores = network.scores_among(nodes)
    least = np.abs(scores[0, 1:]).min(initial=1)
    graph = nx.Graph()
    graph.add_node(place)
    for i, j in zip(*np.nonzero(np.triu(np.abs(scores) >= least, 1)), strict=True):
        graph.add_edge(int(nodes[i]), int(nodes[j]), score=scores[i, j])
    (name,) = names_of(variables, [place])
    heading = f"The top {counted(len(nodes) - 1, 'partner')} of {label(name, NAME_LENGTH)}"
    return heading, graph, place


def _strongest_panel(pairs: Sequence[tuple[int, int, float]]) -> Panel:
    graph = nx.Graph()
    graph.add_weighted_edges_from(pairs, weight="score")
    return f"The {len(pairs)} strongest pairs", graph, NOBODY


def _thickness(fraction: float) -> float:
    """Return the width in points of an edge that has this fraction of the strongest score."""
    return THINNEST + THICKEST * fraction**2


def _draw_edges(
    axes: "Axes", graph: nx.Graph, lines: list[Floats], centre: int, strongest: float
) -> None:
    edges = list(graph.edges(data="score"))
    scores = np.array([score for *_, score in edges])
    is_main = np.array([centre in (a, b, NOBODY) for a, b, _ in edges], bool)
    crowding = max(1, len(edges) / max(len(graph), 1) / 1.5)
    widths = np.array([_thickness(score / strongest) for score in scores])
    collection = LineCollection(
        lines,
        colors=sign_colours(scores),
        linewidths=np.where(is_main, widths, np.maximum(widths / crowding, THINNEST)),
        alpha=np.where(is_main, 0.85, 0.3) if edges else None,
    )
    axes.add_collection(collection)


def _draw_labels(axes: "Axes", places: Places, names: dict[int, str], centre: int) -> None:
    for node, name in names.items():
        fill, weight = ("#fff3bf", "bold") if node == centre else ("white", "normal")
        frame = {
            "boxstyle": "round,pad=0.25",
            "facecolor": fill,
            "edgecolor": GREY,
            "linewidth": 0.5,
        }
        x, y = places[node]
        axes.text(x, y, name, ha="center", va="center", size=FONT_SIZE, weight=weight, bbox=frame)
