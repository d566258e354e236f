"""The driver of a screen: it takes each dataset in turn, and ranks its responses in batches."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rpc_cli.arrays import Floats, Index, slices, spaced, without
from rpc_cli.dataset.cohort import Cohort, prepared
from rpc_cli.dataset.dataset import Dataset, Observed, Responses, datasets, nothing_to_rank
from rpc_cli.dataset.load import MemoryNeed, no_need
from rpc_cli.dataset.repeats import warn_of_shared_effect
from rpc_cli.dataset.subjects import independent_cohorts
from rpc_cli.dataset.transforms import TooFewCountsError
from rpc_cli.dataset.variables import EVERYTHING, Variables
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, listing, number_text
from rpc_cli.methods.diagnostics import (
    MAX_WARNINGS,
    OutlierCheck,
    warn_if_not_normal,
    warn_of_one_chromosome,
)
from rpc_cli.methods.ebic import ebic_paths, longest_ebic_list
from rpc_cli.methods.inference import ModeratedTests, TestResults
from rpc_cli.methods.summaries import Summaries
from rpc_cli.options.analysis import AnalysisOptions, ScreenOptions
from rpc_cli.options.checks import Expression
from rpc_cli.ridge.context import ScreenContext, context_from_gram, first_pass
from rpc_cli.ridge.gram import gram_bytes, spectrum_bytes
from rpc_cli.ridge.topk import RANKED_BYTES, Scored, Screens
from rpc_cli.runtime.observer import Observer, ignore_progress
from rpc_cli.runtime.runtime import EFFICIENT_WIDTH, Runtime

if TYPE_CHECKING:
    from rpc_cli.methods.evidence import Evidence


AUTO_SAMPLE = 200  # responses that choose the one λ of --all-responses
RESPONSE_COPIES = 6  # as read, imputed, as observed, projected, and without the explained

Answer = TypeVar("Answer")


MAX_BATCH = 512  # screens in one pass
BATCH_FRACTION = 0.25  # of the spare memory; the rest is for the factors and the chunks
VECTORS_PER_SCREEN = 8
TEST_BYTES = 96  # a variable's results, in pieces and joined, and its place in order


@dataclass(frozen=True, eq=False)
class Ranking:
    """The ranked list of one response, which is one block of the output."""

    response: str
    variable: int  # the response's position in the matrix, or NOT_A_VARIABLE
    observed: Observed
    method: str
    lambdas: tuple[float, ...]  # none for SIS and FR, and several for a union
    p: int
    rows: Scored
    rank: Index
    row_lambda: Floats  # the λ that gave each row, or NaN
    ebic: Floats | None = None  # for sizes 0, 1, …, where it chose the length
    every_test: TestResults | None = None  # of all p variables, where a plot needs them
    evidence: "Evidence | None" = None  # likewise
    summaries: Summaries | None = None  # of a list that is written out

    @property
    def n(self) -> int:
        return len(self.observed.samples)

    @property
    def digits(self) -> int | None:
        return self.rows.digits

    def take(self, chosen: Index | slice) -> "Ranking":
        return replace(
            self,
            rows=self.rows.take(chosen),
            rank=self.rank[chosen],
            row_lambda=self.row_lambda[chosen],
        )


def union(rankings: Sequence[Ranking]) -> Ranking:
    """Merge lists, giving each variable its best rank. The earlier λ wins a tie."""
    joined = replace(
        rankings[0],
        lambdas=tuple(value for ranking in rankings for value in ranking.lambdas),
        rows=Scored.joined([ranking.rows for ranking in rankings]),
        rank=np.concatenate([ranking.rank for ranking in rankings]),
        row_lambda=np.concatenate([ranking.row_lambda for ranking in rankings]),
        ebic=None,
    )
    by_rank = joined.take(np.argsort(joined.rank, kind="stable"))
    _, first_rows = np.unique(by_rank.rows.index, return_index=True)
    return by_rank.take(np.sort(first_rows))


def memory_need(options: AnalysisOptions) -> MemoryNeed:
    """Return the memory that these options take, besides the chunks, which shrink to fit."""
    if options.uses_spectrum:
        return spectrum_bytes
    return gram_bytes if options.uses_gram else no_need


def screen_cohort(
    stored: Cohort, options: ScreenOptions, runtime: Runtime, plotted: int = 0
) -> Iterator[Ranking]:
    """Yield each response's lists. The first few that are `plotted` keep what a plot shows."""
    check = OutlierCheck(runtime)

    def screen_dataset(cohort: Cohort, dataset: Dataset) -> Iterator[Ranking]:
        context, to_plot = context_for(cohort, dataset, options, runtime), plotted
        _describe_dataset(cohort, context.eligible, options, runtime.observer)
        summaries = Summaries(cohort, context.eligible, runtime)
        shared = None
        if not cohort.responses and not options.entry.gives_pvalues:  # a test needs its own λ
            shared = lambdas_for_all(cohort, context, options)
        for responses in response_batches(cohort, dataset, context, batch_size(context, options)):
            if shared is None:
                lambdas = choose_lambdas(context, options, responses)
            else:
                lambdas = np.tile(shared, (len(responses), 1))
            keep_every_test = to_plot > 0 and options.entry.gives_pvalues
            (rankings,) = rank_variants([(context, responses)], options, lambdas, keep_every_test)
            check.examine(cohort, context.eligible, [(x.response, x.rows.index) for x in rankings])
            for ranking in rankings[:MAX_WARNINGS]:
                if isinstance(ranking.rows, ModeratedTests):
                    warn_if_not_normal(summaries, ranking.rows.index, runtime.observer)
            for number, ranking in enumerate(rankings[:to_plot]):
                response = responses.take([number // options.lists_per_response])
                rankings[number] = _with_evidence(ranking, cohort, context, response, options)
                to_plot -= 1
            yield from (replace(ranking, summaries=summaries) for ranking in rankings)

    return run_each_dataset(stored, screen_dataset, options.lists_per_response, runtime)


def _describe_dataset(
    cohort: Cohort, eligible: Variables, options: ScreenOptions, observer: Observer
) -> None:
    if options.entry.imputes:
        eligible.report_imputed(observer)
    if options.entry.gives_pvalues:
        warn_of_shared_effect(cohort, eligible.samples, observer)
    if options.method_name == "lmm":
        warn_of_one_chromosome(cohort, eligible, observer)


def _with_evidence(
    ranking: Ranking,
    cohort: Cohort,
    context: ScreenContext,
    response: Responses,
    options: ScreenOptions,
) -> Ranking:
    from rpc_cli.methods.evidence import Evidence

    adjust = None
    if options.entry.adjustment:
        adjustment = resolve_name(f"{__package__}.{options.entry.adjustment}")
        adjust = partial(adjustment, context, response, (*ranking.lambdas, 0.0)[0])
    return replace(
        ranking, evidence=Evidence.of(cohort, ranking.observed, ranking.rows.index, adjust)
    )


def context_for(
    cohort: Cohort, dataset: Dataset, options: AnalysisOptions, runtime: Runtime
) -> ScreenContext:
    """Make the first pass that the method needs, or read it from a Gram file."""
    if options.gram:
        from rpc_cli.ridge.gram_file import read_gram  # which imports h5py

        gram = read_gram(options.gram, cohort, dataset, runtime)
        context = context_from_gram(dataset, gram, runtime)
    else:
        context = first_pass(dataset, options.uses_gram, runtime, options.precision)
    if cohort.rankable is None:
        return context
    context, path = replace(context, rankable=cohort.rankable), cohort.preprocessing.rank_only
    if not len(context.ranked):
        raise DataError(
            f"{path}: the list leaves no variable to rank",
            f"those of the data have names such as {listing(cohort.variable_axis.names, 3)}",
        )
    runtime.observer.note(
        f"Ranked only the {counted(len(context.ranked), 'variable')} of {path}, with all "
        f"{len(context.eligible):,} in the model"
    )
    return context


def run_each_dataset(
    stored: Cohort,
    answers_for: Callable[[Cohort, Dataset], Iterator[Answer]],
    per_response: int,
    runtime: Runtime,
) -> Iterator[Answer]:
    """Yield the answers of all datasets, in the order in which the user gave the responses.

    Each dataset has a generator of its own, so one Gram matrix is freed before the next is made.
    """
    waiting: dict[int, Answer | None] = {}
    due = 0
    for turn, answer in _answers_by_turn(stored, answers_for, per_response, runtime):
        waiting[turn] = answer
        while due in waiting:
            if (next_answer := waiting.pop(due)) is not None:
                yield next_answer
            due += 1


def _answers_by_turn(
    stored: Cohort,
    answers_for: Callable[[Cohort, Dataset], Iterator[Answer]],
    per_response: int,
    runtime: Runtime,
) -> Iterator[tuple[int, Answer | None]]:
    """Yield each answer with its place in the output. A cell type that is too rare has none."""

    def turns(places: Iterable[int]) -> list[int]:
        return [place * per_response + i for place in places for i in range(per_response)]

    def answers_of(cohort: Cohort, places: list[int]) -> Iterator[tuple[int, Answer]]:
        for dataset in datasets(cohort, runtime):
            its_turns = turns(places[place] for place in dataset.response_places)
            answers = answers_for(cohort, dataset)
            # Where every variable is a response, they come in order.
            yield from zip(its_turns, answers, strict=True) if its_turns else enumerate(answers)

    skipped = 0
    for places, independent in independent_cohorts(stored, runtime):
        try:
            with prepared(independent, runtime) as cohort:
                for its_places, part in cohort.by_comparison(places):
                    yield from answers_of(part, its_places)
        except TooFewCountsError as error:
            skipped += len(places)
            if skipped == len(stored.responses):
                raise
            names = listing(column.trait.label for column in independent.responses)
            runtime.observer.warn(f"there is no list for {names}, since {error.cause}")
            yield from ((turn, None) for turn in turns(places))


def response_batches(
    cohort: Cohort, dataset: Dataset, context: ScreenContext, size: int
) -> Iterator[Responses]:
    """Yield batches of the dataset's responses or, if it has none, of its eligible variables."""
    eligible = context.eligible.index
    if len(context.ranked) == 1:  # the one variable of --rank-only has no other to rank
        eligible = without(eligible, context.ranked)
    count = len(dataset.response_places) or len(eligible)
    of_all_batches = context.runtime.observer.stage("Responses", count, writes_results=True)
    # A single batch shows the progress of its own stages.
    stage = of_all_batches if count > size else nullcontext(ignore_progress)
    with stage as advance:
        for span in slices(count, size):
            if dataset.response_places:
                responses = dataset.batch(span)
            else:
                responses = as_responses(cohort, context, eligible[span])
            if len(responses):
                yield responses
            advance(span.stop - span.start)


def lambdas_for_all(cohort: Cohort, context: ScreenContext, options: ScreenOptions) -> Floats:
    """Return for each --lambda the median of the values that evenly spaced variables choose."""
    index = spaced(context.eligible.index, AUTO_SAMPLE)
    picks = choose_lambdas(context, options, as_responses(cohort, context, index))
    if not len(picks):
        raise nothing_to_rank()
    return np.sort(picks, axis=0)[(len(picks) - 1) // 2]


def as_responses(cohort: Cohort, context: ScreenContext, index: Index) -> Responses:
    runtime, variables = context.runtime, context.eligible.subset(index)
    runtime.memory.require(RESPONSE_COPIES * 8 * variables.n * len(index), "a batch of responses")
    chunk, names = variables.chunk(EVERYTHING), cohort.variable_axis.names
    observed = chunk.centred + chunk.stats.mean
    responses = Responses(
        names=names[index].tolist(),
        observed=[Observed(variables.samples, values) for values in observed.T],
        values=context.projection.apply(chunk.standardise()),
        sd=1 / chunk.scale,
        variable=index,
    )
    for name in names[index[responses.explained]]:
        runtime.observer.warn(f"skipped the response {name}, which the covariates explain")
    return responses.take(np.flatnonzero(~responses.explained))


def batch_size(context: ScreenContext, options: ScreenOptions) -> int:
    """Return how many responses to rank at a time."""
    n, p = context.eligible.n, len(context.eligible)
    screen_bytes = RANKED_BYTES * list_length(context, options.length, p)
    # A screen has a few vectors as long as a response, as a fit, and as a chunk is wide.
    screen_bytes += 8 * VECTORS_PER_SCREEN * (n + min(n, p) + EFFICIENT_WIDTH)
    if options.entry.gives_pvalues or context.eligible.goes_by_blocks:
        screen_bytes += TEST_BYTES * p
    room = BATCH_FRACTION * context.runtime.memory.spare()
    screens = min(MAX_BATCH, int(room // screen_bytes))
    return max(1, screens // len(options.lambdas))


def rank_one(context: ScreenContext, options: ScreenOptions, response: Responses) -> Ranking:
    """Return the one list of one response."""
    lambdas = choose_lambdas(context, options, response)
    ((ranking,),) = rank_variants([(context, response)], options, lambdas)
    return ranking


def rank_variants(
    variants: Sequence[tuple[ScreenContext, Responses]],
    options: ScreenOptions,
    lambdas: Floats,
    keep_every_test: bool = False,
) -> list[list[Ranking]]:
    """Return the lists of each response in turn, for each variant of one first pass.

    The folds of a model are such variants. `lambdas` is responses × the values of --lambda.
    """
    k = "all" if keep_every_test else options.length
    tasks = [(context, _screens(context, k, responses, lambdas)) for context, responses in variants]
    rank = resolve_name(f"{__package__}.{options.entry.ranking}")
    ranked = rank(tasks) if options.entry.ranks_together else [rank(*task) for task in tasks]
    return [
        _finished(context, options, screens, lists, keep_every_test)
        for (context, screens), lists in zip(tasks, ranked, strict=True)
    ]


def _screens(context: ScreenContext, k: str, responses: Responses, lambdas: Floats) -> Screens:
    repeated = responses.take(np.repeat(np.arange(len(responses)), lambdas.shape[1]))
    counts = eligible_counts(context, repeated).tolist()
    length_for = {p: list_length(context, k, p) for p in set(counts)}
    most = len(context.ranked) - np.isin(repeated.variable, context.ranked)
    if not most.all():
        raise DataError(
            f"--rank-only lists no variable but the response {repeated.names[most.argmin()]}",
            "add others to the list, or leave that response out",
        )
    lengths = np.minimum([length_for[p] for p in counts], most)
    return Screens(repeated, lambdas.ravel(), lengths, context.rankable)


def _finished(
    context: ScreenContext,
    options: ScreenOptions,
    screens: Screens,
    lists: list[Scored],
    keep_every_test: bool,
) -> list[Ranking]:
    counts = eligible_counts(context, screens.responses).tolist()
    rankings = [_ranking(options, screens, i, rows, counts[i]) for i, rows in enumerate(lists)]
    rankings = [_shortened(ranking, context, options, keep_every_test) for ranking in rankings]
    if options.length == "ebic":
        lists = [ranking.rows for ranking in rankings]
        sizes = [(ranking.n, ranking.p) for ranking in rankings]
        paths = ebic_paths(lists, sizes, screens.responses.values, context)
        rankings = [
            replace(ranking.take(slice(int(path.argmin()))), ebic=path)
            for ranking, path in zip(rankings, paths, strict=True)
        ]
    if options.union:
        return [union(rankings[span]) for span in slices(len(rankings), len(options.lambdas))]
    return rankings


def _ranking(
    options: ScreenOptions, screens: Screens, number: int, rows: Scored, p: int
) -> Ranking:
    lambda_ = float(screens.lambdas[number]) if options.has_lambda else math.nan
    return Ranking(
        response=screens.responses.names[number],
        variable=int(screens.responses.variable[number]),
        observed=screens.responses.observed[number],
        method=options.method_name,
        lambdas=(lambda_,) if options.has_lambda else (),
        p=rows.testable if isinstance(rows, ModeratedTests) else p,
        rows=rows,
        rank=np.arange(1, len(rows) + 1),
        row_lambda=np.full(len(rows), lambda_),
    )


def _shortened(
    ranking: Ranking, context: ScreenContext, options: ScreenOptions, keep_every_test: bool
) -> Ranking:
    """Cut a list of tests to -k and to --fdr."""
    rows = ranking.rows
    if not isinstance(rows, TestResults):
        return ranking
    length = min(list_length(context, options.length, ranking.p), len(rows))
    if options.fdr is not None:
        length = min(length, int(np.sum(rows.qvalue <= options.fdr)))
    every_test = rows if keep_every_test else None
    return replace(ranking.take(np.arange(length)), every_test=every_test)


def eligible_counts(context: ScreenContext, responses: Responses) -> Index:
    """Return the number p of variables that each response is screened against."""
    return len(context.eligible) - responses.is_variable.astype(np.intp)


def choose_lambdas(context: ScreenContext, options: ScreenOptions, responses: Responses) -> Floats:
    """Evaluate each --lambda for each response, as responses × values."""
    counts = eligible_counts(context, responses)
    lambdas = np.empty((len(responses), len(options.lambdas)))
    for p in set(counts.tolist()):
        alike = np.flatnonzero(counts == p)
        for column, text in enumerate(options.lambdas):
            if text == "auto":
                auto_lambdas = resolve_name(f"{__package__}.{options.entry.auto}")
                lambdas[alike, column] = auto_lambdas(context, responses.take(alike))
            else:
                lambdas[alike, column] = _fixed_lambda(context, options, text, p)
    return lambdas


def _fixed_lambda(context: ScreenContext, options: ScreenOptions, text: str, p: int) -> float:
    n = context.eligible.n
    value = Expression(text, "--lambda", least=0)(n, p)
    is_default = not options.lambda_ and not options.union
    nearly_interpolates = n / 5 < p < 5 * n and value < p / 10
    if options.uses_gram and nearly_interpolates and not is_default:
        context.runtime.observer.warn(
            f"with p = {p:,} near n = {n:,}, λ = {number_text(value)} nearly interpolates the "
            "response, so the ranking may be mostly noise; consider --lambda auto"
        )
    return value


def list_length(context: ScreenContext, k: str, p: int) -> int:
    """Evaluate -k. For eBIC, that is the longest list that it may choose."""
    if k == "all":
        return p
    if k == "ebic":
        return min(p, longest_ebic_list(context.projection))
    value = Expression(k, "-k", least=1)(context.eligible.n, p)
    return min(p, math.floor(value + 1e-9))  # n/3*3 may come to just under n
