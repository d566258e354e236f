"""The steps of each command, which the command line and the Python functions both call.

An analysis returns its `Findings`, whose rows may be computed as they are read.
What only some commands need is imported on use, because imports are most of a small run.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from rpc_cli.arrays import Strings
from rpc_cli.dataset.cohort import Cohort, prepared
from rpc_cli.dataset.dataset import datasets
from rpc_cli.dataset.levels import with_each_level
from rpc_cli.dataset.load import MemoryNeed, as_ids, no_need, open_cohort
from rpc_cli.dataset.repeats import warn_of_repeats
from rpc_cli.dataset.samples import NO_TRAIT_VALUES, TraitValues, open_samples
from rpc_cli.dataset.subjects import independent_cohorts
from rpc_cli.dataset.traits import without_codes
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import NAME_BYTES, Axis, Contents, numbered
from rpc_cli.matrix.matrix import Origin
from rpc_cli.matrix.measurements import check_matrix
from rpc_cli.matrix.orientation import Hints
from rpc_cli.matrix.values import Values
from rpc_cli.messages import counted
from rpc_cli.methods.screen import memory_need, screen_cohort
from rpc_cli.options.analysis import (
    FitOptions,
    NetworkOptions,
    PredictOptions,
    RefineOptions,
    ScreenOptions,
)
from rpc_cli.options.checks import require_at_least
from rpc_cli.options.data import Inputs, OutputOptions
from rpc_cli.options.experiments import EvaluateOptions, Scenario, StudyOptions
from rpc_cli.output.files import Outputs
from rpc_cli.output.results import (
    REFINEMENT_COLUMNS,
    Answer,
    ExtraColumns,
    ListSummary,
    columns_for,
    ranking_block,
    refinement_block,
)
from rpc_cli.output.tables import OutputRows, block_of, warn_of_other_format
from rpc_cli.ridge.gram import compute_gram, gram_bytes
from rpc_cli.runtime.observer import READING_STAGE, Observer
from rpc_cli.runtime.runtime import Runtime

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpc_cli.models.model import Model
    from rpc_cli.models.select import SelectedModel

MAX_PLOTTED = 6
SLOW_READING = 2  # seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What an analysis found, ready to be written to files or returned to a Python caller."""

    columns: list[str]
    blocks: Iterable[OutputRows]
    minor_columns: Sequence[str] = ()  # a terminal omits these if they hold only one value
    draw: Callable[["Figure"], None]
    report: Callable[[], dict[str, Any]]  # complete once all the blocks have been read
    origins: Sequence[Origin] = ()
    selected: "SelectedModel | None" = None


def screen(
    inputs: Inputs,
    options: ScreenOptions,
    to: OutputOptions,
    runtime: Runtime,
    given: TraitValues = NO_TRAIT_VALUES,
) -> Findings:
    if inputs.preprocessing.rank_only and options.method_name in ("fr", "bits"):
        raise UsageError(
            f"--method {options.method_name} adjusts only for what it ranks",
            "give --extract in place of --rank-only",
        )
    cohort, origins = _open_for_lists(inputs, options, runtime, given)
    if options.entry.gives_pvalues:
        warn_of_repeats(cohort, True, runtime.observer)
    if options.method_name == "marginal" and inputs.preprocessing.transform == "logcpm":
        runtime.observer.warn(
            "--transform logcpm neither filters genes nor corrects for composition, so t-tests of "
            "counts can be badly wrong; give --transform tmm, and for single cells --subject too"
        )
    if not cohort.responses or any(x.trait.is_measured_variable for x in cohort.responses):
        runtime.observer.note(
            "A screen asks what predicts a variable; for its partners, such as the genes of its "
            "pathway, use rpc network"
        )
    elif options.method_name == "rpc" and inputs.preprocessing.transform in ("tmm", "logcpm"):
        runtime.observer.note(
            "This ranks what each gene adds to all the others; for the genes that differ, with "
            "fold changes and p-values, give --transform tmm --method marginal"
        )
    variables, columns = cohort.variable_axis, columns_for(options)
    count = cohort.response_count * options.lists_per_response
    plotted = _plotted_count(count, cohort, to, runtime.observer)
    extra = ExtraColumns.named(to.annotate, variables, columns, options.method_name)
    summary = ListSummary(options.fdr, cohort, runtime.observer)
    rankings = summary.record_each(screen_cohort(cohort, options, runtime, plotted))
    rankings, draw_pairs = _with_pairs_plot(rankings, cohort, to)
    first = _first_lists(rankings, count, plotted)

    def draw(figure: "Figure") -> None:
        from rpc_cli.output.plots.ranking import draw_screen

        draw_screen(list(map(summary.titled, first)), variables, runtime.memory, figure)

    return Findings(
        columns=[*columns, *extra.by_label],
        blocks=(ranking_block(each, variables, extra) for each in chain(first, rankings)),
        minor_columns=["method"] if count > 1 else ["response", "method", "lambda"],
        draw=draw_pairs or draw,
        report=summary.report,
        origins=origins,
    )


def network(
    inputs: Inputs,
    options: NetworkOptions,
    to: OutputOptions,
    runtime: Runtime,
    given: TraitValues = NO_TRAIT_VALUES,
) -> Findings:
    from rpc_cli.methods.network.run import find_network
    from rpc_cli.output import network as edges

    if to.plot:  # now, so that the memory budget sees networkx
        from rpc_cli.output.plots.network import draw_network

    cohort, origins = _open(inputs, runtime, memory_need(options), given)
    found, variables = find_network(cohort, options, runtime), cohort.variable_axis
    edges.summarise_network(found, variables, runtime.observer)
    plotted = found.named[: _plotted_count(len(found.named), cohort, to, runtime.observer)]
    return Findings(
        columns=list(edges.EDGE_COLUMNS),
        blocks=edges.edge_blocks(found, variables, runtime.observer),
        draw=lambda figure: draw_network(found, plotted, variables, figure),
        report=lambda: {"screens": [edges.describe_network(found)]},
        origins=origins,
    )


def refine(
    inputs: Inputs,
    options: RefineOptions,
    to: OutputOptions,
    runtime: Runtime,
    given: TraitValues = NO_TRAIT_VALUES,
) -> Findings:
    from rpc_cli.methods.refine.run import refine_cohort
    from rpc_cli.output.plots.ranking import draw_refine

    cohort, origins = _open_for_lists(inputs, options, runtime, given)
    warn_of_repeats(cohort, True, runtime.observer)
    variables, count = cohort.variable_axis, cohort.response_count
    plotted = _plotted_count(count, cohort, to, runtime.observer)
    extra = ExtraColumns.named(to.annotate, variables, taken=REFINEMENT_COLUMNS)
    summary = ListSummary(options.fdr, cohort, runtime.observer)
    refinements = summary.record_each(refine_cohort(cohort, options, runtime, plotted))
    refinements, draw_pairs = _with_pairs_plot(refinements, cohort, to)
    first = _first_lists(refinements, count, plotted)
    return Findings(
        columns=[*REFINEMENT_COLUMNS, *extra.by_label],
        blocks=(refinement_block(each, variables, extra) for each in chain(first, refinements)),
        minor_columns=[] if count > 1 else ["response"],
        draw=draw_pairs or partial(draw_refine, list(map(summary.titled, first)), variables),
        report=summary.report,
        origins=origins,
    )


def select(
    inputs: Inputs,
    options: ScreenOptions,
    fit_options: FitOptions,
    to: OutputOptions,
    runtime: Runtime,
    given: TraitValues = NO_TRAIT_VALUES,
) -> Findings:
    from rpc_cli.models.families import family_for
    from rpc_cli.models.select import select_model
    from rpc_cli.models.solver import solver_bytes
    from rpc_cli.output import models
    from rpc_cli.output.plots.models import draw_select

    if given.response is None:
        inputs.traits.require_one_response()
    options.require_one_list()
    inputs.preprocessing.require_transform_of_one_sample()
    for text in options.lambda_:
        if re.fullmatch(r"[0-9.e+-]+", text.strip().lower()):
            runtime.observer.warn(
                f"--lambda {text} is the ridge penalty of the screen; the strength of the Lasso "
                "or SCAD, which glmnet calls lambda, is --strength"
            )
    family = family_for(
        fit_options.family, inputs.traits.event is not None or given.event is not None
    )
    family.check_penalty(fit_options.penalty)

    def need(n: int, p: int) -> int:
        """Return the larger need, since the solver loads after the screen has freed its own."""
        return max(memory_need(options)(n, p), solver_bytes())

    stored, origins = _open(inputs, runtime, need, given)
    if fit_options.strength is None:
        warn_of_repeats(stored, False, runtime.observer)
    taken = [*models.MODEL_COLUMNS, *models.added_columns(family, fit_options)]
    extra = ExtraColumns.named(to.annotate, stored.variable_axis, taken, options.method_name)
    with prepared(family.encoded(stored, runtime.observer), runtime) as cohort:
        selected = select_model(cohort, options, fit_options, runtime)
    summary = ListSummary(options.fdr, cohort, runtime.observer)
    list(summary.record_each(part.ranking for part in selected.parts))
    models.summarise_selected(selected, runtime.observer)
    blocks = models.model_blocks(selected, extra, runtime)
    return Findings(
        columns=list(blocks[0]),
        blocks=blocks,
        draw=partial(draw_select, selected),
        report=lambda: summary.report() | {"model": models.describe_selected(selected)},
        origins=origins,
        selected=selected,
    )


def save_model(findings: Findings, path: str | None, outputs: Outputs) -> "Model":
    """Return the model that `select` found, and write it to the path if there is one."""
    from rpc_cli.models.export import fitted_model
    from rpc_cli.models.model_file import write_model

    assert findings.selected
    model = fitted_model(findings.selected)
    if path:
        with outputs.text(path) as file:
            write_model(file, model)
    return model


def predict(
    model: "Model | str",
    inputs: Inputs,
    options: PredictOptions,
    runtime: Runtime,
    given: TraitValues = NO_TRAIT_VALUES,
) -> Findings:
    """Apply a model, or the model file at a path."""
    from rpc_cli.models.model_file import read_model
    from rpc_cli.models.predict import predict_samples
    from rpc_cli.output import models
    from rpc_cli.output.plots.models import draw_predict

    if isinstance(model, str):
        model = read_model(model, runtime)
    predictions, matrix = predict_samples(model, inputs, options, runtime, given)
    models.summarise_predictions(predictions, runtime.observer)
    block = models.prediction_block(predictions)
    return Findings(
        columns=list(block),
        blocks=[block],
        draw=partial(draw_predict, predictions),
        report=lambda: {
            "model": models.describe_model(model),
            "accuracy": models.describe_accuracy(predictions),
        },
        origins=matrix.origins,
    )


def evaluate(inputs: Inputs, evaluation: EvaluateOptions, runtime: Runtime) -> Findings:
    from rpc_cli.experiments.evaluate import is_baseline, run_splits, summary
    from rpc_cli.models.families import family_for
    from rpc_cli.output.models import summarise_splits
    from rpc_cli.output.plots.experiments import draw_evaluate

    inputs.traits.require_one_response()
    inputs.preprocessing.require_transform_of_one_sample()
    family = family_for(evaluation.family, inputs.traits.event is not None)
    for fit_options in evaluation.fits(family.penalties):
        family.check_penalty(fit_options.penalty)
    stored, origins = _open(inputs, runtime, no_need)
    warn_of_repeats(stored, False, runtime.observer)
    with prepared(family.encoded(stored, runtime.observer), runtime) as cohort:
        rows, test_per_training = run_splits(evaluation, family, cohort, runtime)
    *means, baseline = summary(rows, test_per_training)
    summarise_splits([*means, baseline], family, runtime.observer)
    return Findings(
        columns=list(rows[0]),
        blocks=[block_of([row for row in rows if not is_baseline(row)])],
        draw=partial(draw_evaluate, rows, family),
        report=lambda: {"summary": means, "baseline": baseline},
        origins=origins,
    )


def study(plan: StudyOptions, runtime: Runtime) -> Findings:
    from rpc_cli.experiments.study import run_study
    from rpc_cli.output.plots.experiments import draw_study

    rows = run_study(plan, runtime)
    runtime.observer.note(
        f"Simulated {counted(plan.replicates, 'data set')} for each of "
        f"{counted(len(plan.scenarios()), 'setting')}: n = {plan.n:,}, p = {plan.p:,}, k = "
        f"{plan.k}, seed {plan.seed}"
    )
    return Findings(
        columns=list(rows[0]),
        blocks=[block_of(rows)],
        draw=partial(draw_study, rows),
        report=lambda: {"summary": rows},
    )


def inspect(inputs: Inputs, runtime: Runtime) -> tuple[dict[str, Any], Strings]:
    """Return the facts about the data, and the names of all its variables."""
    from rpc_cli.output.inspect import inspection

    opened = open_samples(inputs, Hints(), runtime)
    check_matrix(opened.matrix, runtime.observer)
    facts = inspection(opened, Notation.given(inputs.reading), runtime.observer.inclusion_notes)
    return facts, opened.matrix.variables.names


def convert(
    inputs: Inputs,
    sum_by: Sequence[str],
    paths: tuple[str, str | None],
    outputs: Outputs,
    runtime: Runtime,
) -> None:
    """Write the matrix to the first path, and the samples' annotations to any second."""
    from rpc_cli.output.matrices import warn_of_lost_annotations, write_sample_table, writer_for

    path, sample_table = paths
    write = writer_for(path)
    opened = open_samples(inputs, Hints(), runtime)
    samples, notation = opened.annotated_samples, Notation.given(inputs.reading)
    annotations = {label: without_codes(x, notation) for label, x in samples.annotations.items()}
    matrix = replace(opened.matrix, samples=replace(samples, annotations=annotations))
    check_matrix(matrix, runtime.observer)
    values: Values
    if sum_by:
        from rpc_cli.dataset.aggregate import summed

        found = opened.find(list(dict.fromkeys(sum_by)), "sums", runtime.observer)
        traits = [as_ids(trait, "--sum-by") for trait in found]
        by = opened.columns(traits, notation, runtime)
        contents, values = summed(matrix, by, runtime)
    else:
        values = Variables.of(matrix, runtime).ready_for_chunks(runtime).values
        # Take the smallest floating-point type that holds NaN and every value exactly.
        is_narrow = all(np.can_cast(part.grid.dtype, np.float32) for part in matrix.parts)
        contents = Contents(
            matrix.samples, matrix.variables, np.float32 if is_narrow else np.float64
        )
    if sample_table:
        warn_of_other_format(sample_table, runtime.observer)
        write_sample_table(contents.samples, sample_table, outputs)
    warn_of_lost_annotations(contents, path, bool(sample_table), runtime.observer)
    write(contents, values, path, outputs, runtime)
    runtime.observer.note(
        f"Wrote {' and '.join(filter(None, paths))}: "
        f"{len(contents.samples):,} samples, {len(contents.variables):,} variables"
    )


def gram(inputs: Inputs, path: str, outputs: Outputs, runtime: Runtime) -> None:
    from rpc_cli.ridge.gram_file import write_gram

    stored, _ = _open(inputs, runtime, no_need if inputs.traits.subject else gram_bytes)
    stored = with_each_level(stored, runtime.observer)
    (_, independent), *other_cohorts = independent_cohorts(stored, runtime)
    with prepared(independent, runtime) as cohort:
        dataset, *others = datasets(cohort, runtime)
        if others or other_cohorts:
            raise DataError(
                "these responses differ in their samples or variables, so they cannot share a "
                "Gram matrix",
                "run rpc gram for each group",
            )
        computed = compute_gram(replace(dataset.variables, checksummed=True), runtime)
        computed.variables.report_unusable(runtime.observer)
        computed.variables.report_imputed(runtime.observer)
        n, p = computed.variables.n, computed.variables.usable.sum()
        if not p:
            raise DataError("no variable is left", "check --samples-in, --missing and the filters")
        with outputs.hdf5(path) as file:
            write_gram(file, computed, cohort)
    runtime.observer.note(f"Saved the Gram matrix of n = {n:,}, p = {p:,} as {path}")


def simulate(scenario: Scenario, seed: int, path: str, outputs: Outputs, runtime: Runtime) -> None:
    from rpc_cli.experiments.designs import Simulation
    from rpc_cli.output.matrices import writer_for

    require_at_least("--seed", seed, 0)
    write = writer_for(path)
    description = (
        f"Simulated data: design {scenario.design}, n = {scenario.n}, p = {scenario.p}, "
        f"R² = {scenario.r2:g}, {scenario.errors} errors, seed {seed}. "
        f"The response is y, and the true variables are V1 to V{scenario.true_count}."
    )
    runtime.memory.require(NAME_BYTES * (scenario.n + scenario.p), "the names")
    samples = numbered("S", first=1, count=scenario.n)
    variables = numbered("V", first=0, count=scenario.p + 1)
    variables[0] = "y"  # the response comes first, in the place of V0
    contents = Contents(Axis(samples), Axis(variables), np.float32, description)
    write(contents, Simulation(scenario, (seed,)), path, outputs, runtime)
    runtime.observer.note(description)


def _open(
    inputs: Inputs, runtime: Runtime, need: MemoryNeed, given: TraitValues = NO_TRAIT_VALUES
) -> tuple[Cohort, Sequence[Origin]]:
    """Open the cohort, and suggest converting a file that was slow to decode."""
    cohort, matrix = open_cohort(inputs, runtime, need, given)
    seconds = runtime.observer.seconds.get(READING_STAGE, 0)
    is_slow = isinstance(inputs.data, list) and any(origin.slow for origin in matrix.origins)
    if is_slow and seconds >= SLOW_READING:
        runtime.observer.note(
            f"Decoding took {seconds:.0f} s; to save that on later runs, use rpc convert DATA "
            "-o data.h5"
        )
    return cohort, matrix.origins


def _open_for_lists(
    inputs: Inputs, options: ScreenOptions | RefineOptions, runtime: Runtime, given: TraitValues
) -> tuple[Cohort, Sequence[Origin]]:
    if given.response is None:
        inputs.traits.require_response()
    elif inputs.traits.all_responses:
        raise UsageError("all_responses already takes every variable", "give no response")
    may_merge = inputs.traits.subject is not None or given.subject is not None
    cohort, origins = _open(inputs, runtime, no_need if may_merge else memory_need(options), given)
    return with_each_level(cohort, runtime.observer), origins


def _plotted_count(count: int, cohort: Cohort, to: OutputOptions, observer: Observer) -> int:
    """Check that the outputs can hold this many lists, and return how many are plotted."""
    if to.names_only and count > 1:
        raise UsageError(
            f"--names-only cannot tell {count:,} lists apart",
            "give one response and one λ (or --union), or take the names with cut -f2",
        )
    if not (to.plot and cohort.responses):
        return 0
    if count > MAX_PLOTTED:
        observer.note(f"The plot shows the first {MAX_PLOTTED} of the {count:,} lists")
    return min(count, MAX_PLOTTED)


def _with_pairs_plot(
    lists: Iterator[Answer], cohort: Cohort, to: OutputOptions
) -> tuple[Iterator[Answer], Callable[["Figure"], None] | None]:
    """Plot the strongest pairs in place of the first lists, if every variable is a response."""
    if cohort.responses or not to.plot:
        return lists, None
    from rpc_cli.output.plots.network import StrongestPairs

    pairs = StrongestPairs()
    return pairs.record_each(lists), partial(pairs.draw, cohort.variable_axis)


def _first_lists(lists: Iterator[Answer], count: int, plotted: int) -> list[Answer]:
    """Finish the lists that come before the output is opened: all of a few, or else the first."""
    return list(lists if count <= MAX_PLOTTED else islice(lists, max(plotted, 1)))
