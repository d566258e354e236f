"""The plots of `rpc screen` and `rpc refine`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import unique
from rpc_cli.dataset.transforms import Log2, LogCpm, Tmm
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted
from rpc_cli.methods.inference import HIGH_PIP, MixedTests, ModeratedTests, TestResults
from rpc_cli.methods.refine.gibbs import PosteriorSummary, Refinement
from rpc_cli.methods.screen import Ranking
from rpc_cli.output.plots.manhattan import (
    MANHATTAN_HEIGHT,
    Genome,
    draw_manhattan,
    draw_quantiles,
    draw_volcano,
)
from rpc_cli.output.plots.samples import draw_evidence, evidence_height, level_names
from rpc_cli.output.plots.style import (
    BAR_HEIGHT,
    BLUE,
    GREY,
    MAX_VECTOR_POINTS,
    NAMED_BARS,
    ORANGE,
    PALE,
    draw_bars,
    label,
    names_of,
    say,
    sign_colours,
    split_across,
    split_down,
    stacked,
)
from rpc_cli.output.results import ranking_headline, sizes_of, verdict
from rpc_cli.ridge.topk import Scored
from rpc_cli.runtime.memory import Memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


QUANTILES_HEIGHT = 3.0
BESIDE_QUANTILES = 3  # columns of top-ranked variables
POINT_BYTES = 48  # for each p-value, while its place is found and the dull ones are thinned
GROUP_SPACE = 0.35  # of a row
SHORT_LIST = 3  # a list of no more is said to be short


def draw_screen(
    rankings: Sequence[Ranking], variables: Axis, memory: Memory, figure: "Figure"
) -> None:
    tests = sum(len(ranking.every_test or ()) for ranking in rankings)
    memory.require(POINT_BYTES * tests, f"a plot of {tests:,} p-values")
    genome = Genome.of(variables) if isinstance(rankings[0].rows, MixedTests) else None
    heights = [_ranking_heights(ranking) for ranking in rankings]
    for ranking, parts, panel in zip(rankings, heights, stacked(figure, heights), strict=True):
        headline = ranking_headline(ranking)
        if ranking.every_test is not None:  # beside p-values, p and λ mean other things
            sizes = f"{counted(ranking.n, 'sample')}, {counted(ranking.p, 'variable')}"
            headline = headline.replace(sizes_of(ranking), sizes).replace("λ", "ridge penalty")
        panel.suptitle(f"{label(ranking.response)} {headline}")
        if ranking.every_test is not None:
            above, below = split_down(panel, parts)
            _draw_tests(above.subplots(), ranking, ranking.every_test, genome, variables)
            left, right = split_across(below, [1, 2.1])
            draw_quantiles(left.subplots(), ranking.every_test)
            if ranking.evidence:
                draw_evidence(
                    right, ranking.response, ranking.observed, ranking.evidence, BESIDE_QUANTILES
                )
            else:
                say(right, _why_empty(ranking))
        elif ranking.evidence:
            above, below = split_down(panel, parts)
            _draw_scores(above, ranking.rows, variables)
            draw_evidence(below, ranking.response, ranking.observed, ranking.evidence)
        else:
            say(panel, _why_empty(ranking))


def _ranking_heights(ranking: Ranking) -> list[float]:
    count = len(ranking.rows)
    if ranking.every_test is not None:
        return [MANHATTAN_HEIGHT, QUANTILES_HEIGHT]
    if not ranking.evidence:
        return [0.5]
    least_bars = 4 if count <= SHORT_LIST else 10  # the room that the panel beside them needs
    bars = min(max(count, least_bars), NAMED_BARS)
    return [0.75 + BAR_HEIGHT * bars, evidence_height(ranking.evidence)]


def _why_empty(ranking: Ranking) -> str:
    if ranking.ebic is not None:
        return "The list is empty: eBIC is least with no variable."
    return "The list is empty: no variable passes --fdr."


def _draw_tests(
    axes: "Axes", ranking: Ranking, tests: TestResults, genome: Genome | None, variables: Axis
) -> None:
    if isinstance(tests, ModeratedTests):
        draw_volcano(axes, tests, tests.effect, _effect_name(ranking), variables)
    elif genome and (track := genome.track(tests.index)):
        draw_manhattan(axes, tests, track, variables)
    else:
        draw_volcano(axes, tests, tests.correlation, "marginal correlation", variables)


def _effect_name(ranking: Ranking) -> str:
    """Name the effect. It is known to be a fold change only if we took the logarithms."""
    response, evidence = label(ranking.response), ranking.evidence
    if not ranking.observed.has_two_levels or np.ptp(ranking.observed.values) != 1:
        unit = response if ranking.observed.events is None else "deviance residual"
        return f"effect of one unit of {unit}"
    if evidence:
        observed = ranking.observed.of_compared()
        if names := level_names(ranking.response, observed, evidence.cohort):
            response += f" against {label(names[0])}"
    if evidence and isinstance(evidence.cohort.variables.transform, Log2 | LogCpm | Tmm):
        return f"log₂ fold change, for {response}"
    return f"difference in means (the log₂ fold change, for log₂ data), for {response}"


def _draw_scores(panel: "SubFigure", rows: Scored, variables: Axis) -> None:
    named = rows.take(slice(NAMED_BARS))
    if len(rows) <= SHORT_LIST:
        bars = panel.subplots()
    else:
        bars, scatter = panel.subplots(1, 2)
        bars.set_title(f"Top {len(named)}")
        _draw_against_correlation(scatter, rows, named)
    draw_bars(bars, names_of(variables, named.index), named.score, "score")


def _draw_against_correlation(axes: "Axes", rows: Scored, named: Scored) -> None:
    rasterized = len(rows) > MAX_VECTOR_POINTS
    axes.plot(rows.correlation, rows.score, "o", color=GREY, ms=2.5, mew=0, rasterized=rasterized)
    axes.scatter(named.correlation, named.score, s=14, color=sign_colours(named.score), zorder=3)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(xlabel="marginal correlation", ylabel="score")
    axes.locator_params(nbins=5)
    in_colour = f"; top {len(named)} in colour" if len(named) < len(rows) else ""
    axes.set_title(f"{len(rows):,} ranked{in_colour}")


def draw_refine(refinements: Sequence[Refinement], variables: Axis, figure: "Figure") -> None:
    heights = [_refinement_heights(refinement) for refinement in refinements]
    for refined, parts, panel in zip(refinements, heights, stacked(figure, heights), strict=True):
        panel.suptitle(f"{label(refined.response)}, refined: {sizes_of(refined)}")
        if not refined.evidence:
            say(panel, f"The list is empty: no variable passes --fdr.\n{verdict(refined)}.")
            continue
        above, below = split_down(panel, parts)
        axes = above.subplots()
        axes.set_title(verdict(refined))
        _draw_groups(axes, refined.rows.take(slice(NAMED_BARS)), variables)
        _draw_key(above)
        draw_evidence(below, refined.response, refined.observed, refined.evidence)


def _refinement_heights(refined: Refinement) -> list[float]:
    if not refined.evidence:
        return [0.7]
    named = refined.rows.take(slice(NAMED_BARS))
    lines = len(named) + GROUP_SPACE * len(unique(named.group))
    return [1.05 + BAR_HEIGHT * lines, evidence_height(refined.evidence)]


def _draw_groups(axes: "Axes", rows: PosteriorSummary, variables: Axis) -> None:
    """Draw a bar for each variable's PIP, on a wider bar for its group's."""
    _, leads, group, sizes = np.unique(
        rows.group, return_index=True, return_inverse=True, return_counts=True
    )
    places = np.argsort(np.argsort(group, kind="stable")) + GROUP_SPACE * group
    middles, pips = places[leads] + (sizes - 1) / 2, rows.group_pip[leads]
    axes.barh(middles, pips, height=sizes, color=PALE)
    axes.barh(places, rows.pip, height=0.6, color=sign_colours(rows.effect))
    axes.axvline(HIGH_PIP, color="black", linewidth=0.6, linestyle=":")
    axes.set_yticks(places, [label(name) for name in names_of(variables, rows.index)])
    axes.set(xlim=(0, 1), ylim=(places.max() + 0.8, -0.8))
    axes.set_xlabel("posterior inclusion probability (PIP)")
    axes.tick_params(axis="y", length=0)

    margin = axes.secondary_yaxis("right")
    margin.set_ticks(middles, [f"{pip:.2f}" for pip in pips])
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    axes.annotate("group", (1, 1), (2, 2), "axes fraction", "offset points", size=8)


def _draw_key(panel: "SubFigure") -> None:
    from matplotlib.patches import Patch

    key = {"positive effect": BLUE, "negative effect": ORANGE, "any of its group": PALE}
    handles = [Patch(color=colour, label=meaning) for meaning, colour in key.items()]
    panel.legend(handles=handles, loc="outside lower center", ncols=len(key), handlelength=1)
