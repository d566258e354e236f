"""Where a graph's labels and edges go, so that none hides another.

Everything is in inches, so that a label's size is known before it is drawn.
"""

import math
from collections.abc import Sequence
from functools import cache

import networkx as nx
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

from rpc_cli.arrays import Floats, Mask
from rpc_cli.output.plots.style import WIDTH

FONT_SIZE = 8
LABEL_HEIGHT, PADDING, GAP = 0.19, 0.12, 0.09
SPACING, LATTICE = 0.7, 0.03
RING_RADIUS = 0.5  # for each square root of its nodes
BENDS = np.array(sorted(np.arange(-12, 13) * 0.05, key=abs))  # of an edge's middle
EDGE_POINTS = 60

Places = dict[int, Floats]


def label_width(name: str) -> float:
    """Return the width of a label in bold, with its frame."""
    path = TextPath((0, 0), f"|{name}|".replace("$", "S"), FONT_SIZE, FontProperties(weight="bold"))
    return float(np.ptp(path.vertices[:, 0])) / 72 + PADDING / 2


def lay_out(graph: nx.Graph, widths: dict[int, float], centre: int, top: float) -> Places:
    """Lay out each connected part alone, and set the parts in rows, largest first."""
    places: Places = {}
    row: list[int] = []
    left = bottom = 0.0
    for nodes in sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True):
        sizes = np.array([(widths[node], LABEL_HEIGHT) for node in nodes]) + GAP
        wanted = _spread(graph.subgraph(nodes), nodes, sizes)
        if centre in nodes and len(nodes) > 2:
            wanted = _ring(wanted, nodes.index(centre), sizes)
        centres = _apart(wanted, sizes)
        centres -= (centres - sizes / 2).min(axis=0)
        width, height = (centres + sizes / 2).max(axis=0) + GAP
        if left + width > WIDTH and row:
            _shift(places, row, (WIDTH - left) / 2)
            row, left, top = [], 0.0, bottom
        places |= dict(zip(nodes, centres + np.array([left, top]), strict=True))
        row, left, bottom = [*row, *nodes], left + width, max(bottom, top + height)
    _shift(places, row, (WIDTH - left) / 2)
    return places


def _shift(places: Places, nodes: Sequence[int], distance: float) -> None:
    for node in nodes:
        places[node][0] += distance + GAP / 2


def _spread(part: nx.Graph, nodes: Sequence[int], sizes: Floats) -> Floats:
    """Place the nodes by Kamada and Kawai's method, at a scale that suits their labels."""
    if len(nodes) < 3:
        return np.outer(np.arange(len(nodes)), [0, LABEL_HEIGHT + 2 * GAP])
    found = nx.kamada_kawai_layout(part, weight=None)
    centres = np.array([found[node] for node in nodes])
    centres = (centres - centres.mean(axis=0)) @ np.linalg.svd(centres - centres.mean(axis=0))[2].T
    side = SPACING * math.sqrt(len(nodes)) * (len(nodes) / 8) ** 0.25
    width = min(side * max(1.3, 2 * sizes[:, 0].mean()), WIDTH - sizes[:, 0].max() - 2 * GAP)
    return centres / np.ptp(centres[:, 0]) * [width, 0.8 * side]


def _ring(spread: Floats, centre: int, sizes: Floats) -> Floats:
    """Set the nodes on an ellipse, in their order around the one at its centre."""
    x, y = np.delete(spread - spread[centre], centre, axis=0).T
    radius = min(RING_RADIUS * math.sqrt(len(x)), (WIDTH - sizes[:, 0].max()) / 2 - GAP)
    angles = np.radians(np.arange(361))
    ellipse = radius * np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
    # Labels are wide, so they need more of the ellipse at its top and bottom.
    room = np.cumsum(np.hypot(*(np.diff(ellipse, axis=0) / np.sqrt(sizes.mean(axis=0))).T))
    fractions = np.argsort(np.argsort(np.arctan2(y, x))) / len(x)
    return np.insert(ellipse[room.searchsorted(fractions * room[-1])], centre, 0, axis=0)


def _apart(wanted: Floats, sizes: Floats) -> Floats:
    """Move each label in turn to the nearest point where it covers none of those before it."""
    centres = wanted - [(wanted[:, 0].max() + wanted[:, 0].min()) / 2, 0]
    for node, size in enumerate(sizes):
        for moves in _moves():
            points = centres[node] + moves
            is_free = np.abs(points[:, 0]) <= (WIDTH - size[0] - GAP) / 2
            is_free &= ~_is_within(points, centres[:node], (sizes[:node] + size) / 2)
            if is_free.any():
                centres[node] = points[is_free.argmax()]
                break
    return centres


@cache
def _moves() -> list[Floats]:
    """Return the steps of a lattice, shortest first, in batches."""
    steps = LATTICE * np.arange(-int(WIDTH / 2 / LATTICE), int(WIDTH / 2 / LATTICE))
    moves = np.column_stack([axis.ravel() for axis in np.meshgrid(steps, steps)])
    return np.array_split(moves[np.argsort(np.hypot(*moves.T), kind="stable")], len(steps))


def _is_within(points: Floats, centres: Floats, reaches: Floats) -> Mask:
    """Return which points are in any of some boxes."""
    across, down = (np.abs(points[..., [i]] - centres[:, i]) < reaches[:, i] for i in range(2))
    return np.count_nonzero(across & down, axis=-1) > 0


def routes(graph: nx.Graph, places: Places, widths: dict[int, float]) -> list[Floats]:
    """Return the points of each edge, bent as little as will keep it clear of other labels.

    An edge that passed behind a label would read as two pairs that are not there.
    """
    nodes = np.array(list(places))
    centres = np.array(list(places.values()))
    reaches = (np.array([(widths[node], LABEL_HEIGHT) for node in places]) + GAP / 2) / 2
    along = np.linspace(0, 1, EDGE_POINTS)[:, None]
    bulges = BENDS[:, None, None] * 4 * along * (1 - along)
    chosen = []
    for a, b in graph.edges:
        step, is_other = places[b] - places[a], (nodes != a) & (nodes != b)
        curves = places[a] + along * step + bulges * (step[::-1] * [1, -1] / np.hypot(*step))
        is_hidden = _is_within(curves, centres[is_other], reaches[is_other])
        chosen.append(curves[is_hidden.sum(axis=1).argmin()])
    return chosen
