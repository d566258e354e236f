"""Plots of p-values: the Manhattan plot, the volcano plot and the Q–Q plot."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Mask, each, is_text, slices, unique
from rpc_cli.formats.labels import CHROMOSOME_LABELS, NO_CHROMOSOME, POSITION_LABELS
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted
from rpc_cli.methods.inference import USUAL_FDR, MixedTests, TestResults
from rpc_cli.output.plots.style import (
    BLUE,
    GREY,
    MAX_VECTOR_POINTS,
    ORANGE,
    PALE,
    SKY,
    WIDTH,
    label,
    names_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox


GENOME_WIDE = 5e-8  # the usual threshold of GWAS
ROMAN = ("I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI XVII XVIII XIX XX XXI").split()  # noqa: SIM905
LETTERED = ("X", "Y", "XY", "Z", "W", "M", "MT")
SPACE, ALL_SPACES = 0.006, 0.15  # the most that one space, and all, add to the length of the genome
MANHATTAN_HEIGHT = 2.6
# In printer's points. The axes are never smaller, so text that is apart at this size stays apart.
ACROSS, UP = 72 * (WIDTH - 0.8), 72 * (MANHATTAN_HEIGHT - 0.85)
TYPE_SIZE = 7
HEADROOM = 1.3  # for names above the highest point
MIN_PEAKS, MAX_PEAKS = 3, 8
MAX_NAMED = 12  # in a volcano plot
PEAK_WIDTH = 7  # points; a lower variable this near is part of the same peak
BATCH = 1 << 16
MAX_POINTS = 1500  # evenly spaced along the axis, which keeps each of the first hundred or so


@dataclass(frozen=True, eq=False)
class Track:
    """Some variables along the genome, which has a stretch for each of their chromosomes."""

    is_placed: Mask  # of those that were given; the rest is of these alone
    x: Floats  # of each variable
    stretch: Index  # of each variable
    names: list[str]  # of each stretch
    middles: Floats  # of each stretch


@dataclass(frozen=True, eq=False)
class Genome:
    """The chromosome and position of every variable of a matrix."""

    names: list[str]  # of the chromosomes, in their natural order
    chromosome: Index  # one past the last, for a variable that has no place
    position: Floats

    @classmethod
    def of(cls, variables: Axis) -> "Genome | None":
        """Read the chromosomes and positions, or return None unless the variables have both."""
        chromosomes = variables.annotation_like(CHROMOSOME_LABELS)
        positions = variables.annotation_like(POSITION_LABELS)
        if chromosomes is None or positions is None:
            return None
        names, chromosome = _chromosomes(chromosomes.load())
        position = _positions(positions.load())
        chromosome[~(np.isfinite(position) & (position > 0))] = len(names)  # PLINK writes 0
        return cls(names, chromosome, position)

    def track(self, index: Index) -> Track | None:
        """Lay the chromosomes end to end, and leave out the variables that have no place.

        A single chromosome keeps its own positions. If no variable is placed, there is no track.
        """
        is_placed = self.chromosome[index] < len(self.names)
        if not is_placed.any():
            return None
        chromosome, x = self.chromosome[index[is_placed]], self.position[index[is_placed]]
        is_used = np.bincount(chromosome, minlength=len(self.names)) > 0
        names = [self.names[number] for number in np.flatnonzero(is_used)]
        stretch = (np.cumsum(is_used) - 1)[chromosome]
        firsts, lengths = _extents(x, stretch, len(names))
        steps = lengths + max(lengths.sum(), 1) * min(SPACE, ALL_SPACES / len(names))
        starts = firsts[0] + np.cumsum(steps) - steps
        x += (starts - firsts)[stretch]
        return Track(is_placed, x, stretch, names, starts + lengths / 2)


def _extents(x: Floats, stretch: Index, count: int) -> tuple[Floats, Floats]:
    """Return the first position of each stretch, and its length."""
    firsts, lasts = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(firsts, stretch, x)
    np.maximum.at(lasts, stretch, x)
    return firsts, lasts - firsts


def _chromosomes(cells: Array) -> tuple[list[str], Index]:
    """Return the sorted chromosomes, and each cell's index: one past the last if missing."""
    if is_text(cells):
        seen: dict[str, int] = {}
        numbers = (seen.setdefault(_first_entry(cell), len(seen)) for cell in each(cells))
        spelling, spellings = np.fromiter(numbers, np.intp, len(cells)), list(seen)
    else:
        distinct = unique(cells)
        spelling, spellings = np.searchsorted(distinct, cells), list(map(str, distinct))
    bare = [re.sub(r"(?i)^chr(om(osome)?)?[_ ]?|(?<=\d)\.0$", "", text) for text in spellings]
    names = _in_natural_order({name for name in bare if name.casefold() not in NO_CHROMOSOME})
    number_of = {name: number for number, name in enumerate(names)}
    return names, np.array([number_of.get(name, len(names)) for name in bare])[spelling]


def _in_natural_order(names: set[str]) -> list[str]:
    """Sort as 1, 2, 2L, 10, X, Y, MT, and then contigs such as 1_random or scaffold_9."""
    known = [*ROMAN, *LETTERED] if "II" in names else list(LETTERED)

    def key(name: str) -> tuple[int, str, str]:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
        if re.fullmatch(r"\d+[A-Za-z]?", name):
            return -1, padded, name
        return known.index(name.upper()) if name.upper() in known else len(known), padded, name

    return sorted(names, key=key)


def _positions(cells: Array) -> Floats:
    """Convert positions to numbers, with NaN for a missing one."""
    if is_text(cells):
        return np.fromiter(map(_position, each(cells)), float, len(cells))
    return cells.astype(float, copy=False)


def _position(cell: str) -> float:
    try:
        return float(_first_entry(cell))
    except ValueError:
        return math.nan


def _first_entry(cell: str) -> str:
    """Take the first of several entries. featureCounts gives one for each exon, as in 1;1;1."""
    return cell.partition(";")[0].strip()


def draw_manhattan(axes: "Axes", tests: TestResults, track: Track, variables: Axis) -> None:
    """Draw a Manhattan plot. `tests` are in order of p-value, and `track` has their positions."""
    margin = 0.015 * np.ptp(track.x) or 1
    axes.set_xlim(track.x.min() - margin, track.x.max() + margin)
    every_test, tests = tests, tests.take(track.is_placed)
    passes = tests.qvalue <= USUAL_FDR
    shades = np.where(passes, 2, track.stretch % 2)
    least_top = -np.log10(GENOME_WIDE)
    axes.axhline(least_top, color="black", linewidth=0.6, linestyle=":", label="p = 5 × 10⁻⁸")
    drawn, points = _draw_pvalues(axes, tests, track.x, shades, [BLUE, SKY, ORANGE], least_top)
    _draw_threshold(axes, every_test)
    _mark_places(axes, track, ACROSS / np.ptp(axes.get_xlim()))
    if unplaced := len(every_test) - len(tests):
        axes.set_xlabel(f"{axes.get_xlabel()} ({unplaced:,} without a position are not shown)")
    peaks = _peaks(points[drawn < max(passes.sum(), MIN_PEAKS), 0])
    _name_peaks(axes, points, peaks, names_of(variables, tests.index[drawn[peaks]]))


def draw_volcano(
    axes: "Axes", tests: TestResults, x: Floats, quantity: str, variables: Axis
) -> None:
    """Draw the p-values against a signed quantity, and name the best."""
    reach = 1.12 * np.abs(x).max() or 1
    axes.set(xlim=(-reach, reach), xlabel=quantity)
    axes.axvline(0, color=PALE, linewidth=0.6, zorder=0)
    passes = tests.qvalue <= USUAL_FDR
    drawn, points = _draw_pvalues(axes, tests, x, passes * (1 + (x > 0)), [GREY, ORANGE, BLUE])
    _draw_threshold(axes, tests)
    # Each side gets half of the names, since the markers of a cell type are all on one.
    is_worthy = drawn < max(passes.sum(), MIN_PEAKS)
    sides = (np.flatnonzero(is_worthy & ((x[drawn] > 0) == is_up)) for is_up in (False, True))
    best = sorted(place for side in sides for place in side[: MAX_NAMED // 2].tolist())
    _name_peaks(axes, points, best, names_of(variables, tests.index[drawn[best]]))


def _draw_pvalues(
    axes: "Axes",
    tests: TestResults,
    x: Floats,
    shades: Index,
    colours: Sequence[str],
    least_top: float = 2,
) -> tuple[Index, Floats]:
    """Draw the tests that others do not hide. Return those, and their places in points."""
    left, right = axes.get_xlim()
    top = HEADROOM * max(-np.log10(tests.pvalue[0]), least_top)
    axes.set(ylim=(0, top), ylabel="−log₁₀ p")
    axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    scale = ACROSS / (right - left)
    drawn = _visible(x, tests.pvalue, left, scale, UP / top)
    x, y = x[drawn], -np.log10(tests.pvalue[drawn])
    for shade, colour in enumerate(colours):
        chosen = shades[drawn] == shade
        rasterized = chosen.sum() > MAX_VECTOR_POINTS / 2
        axes.plot(x[chosen], y[chosen], "o", color=colour, ms=2.8, mew=0, rasterized=rasterized)
    return drawn, np.column_stack([(x - left) * scale, y * UP / top])


def _visible(x: Floats, pvalue: Floats, left: float, x_scale: float, y_scale: float) -> Index:
    """Return the best test in each square of one printer's point, since it hides the others."""
    best = np.full((int(ACROSS) + 1, int(UP) + 1), len(x))
    for part in slices(len(x), BATCH):
        column = ((x[part] - left) * x_scale).astype(np.intp)
        row = (-np.log10(pvalue[part]) * y_scale).astype(np.intp)
        np.minimum.at(best, (column, row), np.arange(part.start, part.stop))
    return np.sort(best[best < len(x)])


def _draw_threshold(axes: "Axes", tests: TestResults) -> None:
    """Draw the Benjamini–Hochberg threshold, which passes the k tests with p ≤ FDR × k / count."""
    passing = int(np.sum(tests.qvalue <= USUAL_FDR))
    title = f"{counted(passing, 'variable')} with" if passing else "No variable has"
    axes.set_title(f"{title} q ≤ {USUAL_FDR}", loc="left")
    if passing:
        height = -np.log10(USUAL_FDR * passing / len(tests))
        axes.axhline(height, color="dimgrey", lw=0.7, linestyle="--", label=f"q = {USUAL_FDR}")
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2)
        legend.set_in_layout(False)


def _mark_places(axes: "Axes", track: Track, scale: float) -> None:
    from matplotlib.ticker import MaxNLocator

    if len(track.names) < 2:
        axes.set_xlabel(f"position on chromosome {label(track.names[0])}")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        return
    places, names, free_from = [], [], -np.inf
    for middle, name in zip(track.middles, track.names, strict=True):
        if middle * scale < free_from:
            continue  # without measuring it, for there may be thousands
        text = label(name, 14)
        half = _text_width(text) / 2 + 1.5
        if middle * scale - half >= free_from:
            places.append(middle)
            names.append(text)
            free_from = middle * scale + half
    axes.set_xticks(places, names, fontsize=TYPE_SIZE)
    axes.set_xlabel("chromosome")


def _peaks(x: Floats) -> list[int]:
    """Return the highest few points that have no higher one beside them.

    They come highest first.
    """
    peaks: list[int] = []
    is_free = np.ones(len(x), bool)
    while is_free.any() and len(peaks) < MAX_PEAKS:
        peaks.append(int(is_free.argmax()))
        is_free &= np.abs(x - x[peaks[-1]]) > PEAK_WIDTH
    return peaks


def _name_peaks(axes: "Axes", points: Floats, peaks: Sequence[int], names: Sequence[str]) -> None:
    """Label the peaks, leaving out any name that has no room near its peak."""
    taken: list[Bbox] = []
    for peak, name in zip(points[list(peaks)], names, strict=True):
        text = label(name, 24)
        box = _free_box(peak, _text_width(text), points, taken)
        if box is None:
            continue
        foot = np.clip(peak, box.min, box.max)
        taken += [box, _box_around(peak, foot)]
        x, y = box.get_points().mean(axis=0) / (ACROSS, UP)
        on_axes: dict[str, Any] = {"transform": axes.transAxes, "in_layout": False}
        axes.text(x, y, text, size=TYPE_SIZE, ha="center", va="center", **on_axes)
        line = np.array([peak, foot]) / (ACROSS, UP)
        axes.plot(*line.T, color=GREY, linewidth=0.5, zorder=1, **on_axes)


def _free_box(peak: Floats, width: float, points: Floats, taken: Sequence["Bbox"]) -> "Bbox | None":
    """Return the nearest room for a name, preferably above the peak, clear of points and names."""
    size = np.array([width + 3, TYPE_SIZE + 2])
    for rise in (*range(4, 40, 5), -4, -14):
        for shift in (-size[0] / 2, 3, -size[0] - 3):
            corner = np.array([np.clip(peak[0] + shift, 1, ACROSS - size[0]), peak[1] + rise])
            box = _box_around(corner, corner + size)
            line = _box_around(peak, np.clip(peak, box.min, box.max))
            is_crossed = any(box.overlaps(other) or line.overlaps(other) for other in taken)
            is_inside = box.y0 >= 0 and box.y1 <= UP
            if is_inside and not is_crossed and not box.padded(1.5).count_contains(points):
                return box
    return None


def _box_around(one: Floats, other: Floats) -> "Bbox":
    from matplotlib.transforms import Bbox

    return Bbox(np.sort([one, other], axis=0))


def _text_width(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=TYPE_SIZE)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def draw_quantiles(axes: "Axes", tests: TestResults) -> None:
    """Draw a Q–Q plot with a 95% band.

    The i-th least of p independent uniform values is Beta(i, p + 1 − i), of mean i/(p + 1).
    """
    from scipy.special import betaincinv

    p = len(tests)
    rank = unique(np.geomspace(1, p, MAX_POINTS).round().astype(np.intp))
    expected, observed = -np.log10(rank / (p + 1)), -np.log10(tests.pvalue[rank - 1])
    low, high = -np.log10(betaincinv(rank, p + 1 - rank, [[0.975], [0.025]]))
    axes.fill_between(expected, low, high, color=PALE, linewidth=0, label="95% null band")
    axes.plot([0, expected[0]], [0, expected[0]], color="black", linewidth=0.6)
    axes.plot(expected, observed, "o", color=BLUE, ms=2.8, mew=0)
    axes.set(xlabel="expected −log₁₀ p", ylabel="observed −log₁₀ p")
    axes.set(xlim=(0, 1.05 * expected[0]), ylim=(0, 1.15 * max(observed[0], high[0])))
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    inflation = f": inflation {tests.model.inflation:.2f}" if isinstance(tests, MixedTests) else ""
    axes.set_title(f"Q–Q plot{inflation}")
    axes.legend(loc="upper left", handlelength=1, borderaxespad=0.1)
