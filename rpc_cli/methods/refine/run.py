"""Refining a dataset's responses, in batches that share each pass."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, slices, unique, without
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Dataset, Responses, nothing_to_rank
from rpc_cli.dataset.repeats import warn_of_shared_effect
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.methods.diagnostics import OutlierCheck, warn_if_unbalanced, warn_of_one_chromosome
from rpc_cli.methods.evidence import Evidence, against_all
from rpc_cli.methods.refine.gibbs import Chain, Refinement, Sampling, run_chains, summarise_chains
from rpc_cli.methods.refine.model import (
    PER_ROUND,
    ROUNDS,
    RotatedProblem,
    Target,
    add_candidates,
    posterior_bytes,
)
from rpc_cli.methods.screen import context_for, list_length, response_batches, run_each_dataset
from rpc_cli.methods.summaries import Summaries
from rpc_cli.options.analysis import RefineOptions
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.topk import Screens
from rpc_cli.runtime.processes import PROCESS_BYTES, map_in_processes
from rpc_cli.runtime.runtime import Runtime

CHAINS = 4
PILOT_SWEEPS = 100
MIN_DOF = 3
LEAST_LISTED_PIP = 0.5  # --fdr keeps no row below this, however probable the rows above it are
MAX_BATCH = 64
BATCH_FRACTION = 0.3  # of the spare memory; the rest is for the chunks and the sampler


def batch_size(context: ScreenContext) -> int:
    """Return how many responses to refine at a time."""
    size = len(context.form.matrix)
    own_form = 2.5 * size * size  # for a response that is a variable: G, its vectors, a factor
    count = PER_ROUND * ROUNDS * len(_pools(context))
    candidates = 2 * size * count  # as they are read, and rotated
    room = BATCH_FRACTION * context.runtime.memory.spare()
    return max(1, min(MAX_BATCH, int(room / (8 * (own_form + candidates)))))


def refine_batch(
    context: ScreenContext, options: RefineOptions, responses: Responses
) -> list[Refinement]:
    runtime, dof = context.runtime, context.projection.dof
    if dof < MIN_DOF:
        raise DataError(
            f"{context.eligible.n} samples leave {dof} degrees of freedom, and refine "
            f"needs {MIN_DOF}",
            "use more samples or fewer covariates, or rpc screen",
        )
    warn_if_unbalanced(responses, dof, runtime.observer)
    targets = [Target.of(responses.take([number]), context) for number in range(len(responses))]
    _choose_candidates(context, targets, options.seed)
    held = _hold(context, targets)
    problems = [target.problem(held) for target in targets]
    del held
    digits = _digits(context, responses, problems)
    seeds = [[options.seed, ROUNDS, chain] for chain in range(CHAINS)]
    chains = _sample(problems, seeds, options.sweeps, runtime)
    refinements = [
        summarise_chains(target, context.ranked, problem, its_chains, runtime.observer)
        for target, problem, its_chains in zip(targets, problems, chains, strict=True)
    ]
    return [
        replace(_shortened(refinement, context, options), digits=count)
        for refinement, count in zip(refinements, digits, strict=True)
    ]


def _pools(context: ScreenContext) -> list[ScreenContext]:
    """Return the sets that give candidates: all the variables, and any --rank-only list.

    The list alone would not do, since a cause outside it would lend its probability to whichever
    listed variable resembles it.
    """
    return [context] if context.rankable is None else [replace(context, rankable=None), context]


def _choose_candidates(context: ScreenContext, targets: list[Target], seed: int) -> None:
    """Take every variable if they are few, or else screen y and then two pilots' residuals."""
    if not all(len(without(context.ranked, x.response.variable)) for x in targets):
        raise nothing_to_rank()
    screened = []
    for pool in _pools(context):
        if len(pool.ranked) > PER_ROUND * ROUNDS:
            screened.append(pool)
            continue
        for target in targets:
            target.index = np.union1d(target.index, without(pool.ranked, target.response.variable))
    if not screened:
        context.eligible.verify(context.runtime)  # no scoring pass will do so
        return
    residuals = [target.response.values for target in targets]
    for round_number in range(ROUNDS):
        if round_number:
            residuals = _pilot_residuals(context, targets, [seed, round_number])
        for pool in screened:
            add_candidates(pool, targets, residuals)


def _pilot_residuals(
    context: ScreenContext, targets: list[Target], seed: list[int]
) -> list[Floats]:
    held = _hold(context, targets)
    pilots = _sample([x.problem(held) for x in targets], [seed], PILOT_SWEEPS, context.runtime)
    return [
        x.residual(held, pilot.coefficients) for x, (pilot,) in zip(targets, pilots, strict=True)
    ]


def _digits(
    context: ScreenContext, responses: Responses, problems: list[RotatedProblem]
) -> Sequence[int | None]:
    """Audit single precision at the least λ that the sampler may draw, where it matters most."""
    if not context.is_rounded:
        return [None] * len(responses)
    least = np.full(len(responses), min(problem.lambdas.min() for problem in problems))
    screens = Screens(responses, least, np.ones(len(responses), np.intp))
    return context.digits(screens, context.form)


def _hold(context: ScreenContext, targets: list[Target]) -> Variables:
    """Read the candidates of all the targets at once, ready for blocks of samples."""
    index = unique(np.concatenate([target.index for target in targets]))
    wanted = context.eligible.subset(index)
    is_most_of_the_matrix = 2 * len(wanted) > len(context.eligible)
    if is_most_of_the_matrix or wanted.is_sparse:
        return wanted.ready_for_blocks(context.runtime)
    return wanted.spooled(context.runtime)


def _sample(
    problems: list[RotatedProblem], seeds: list[list[int]], sweeps: int, runtime: Runtime
) -> list[list[Chain]]:
    """Run a chain for each seed, for each problem."""
    size = max(posterior_bytes(*problem.candidates.shape) for problem in problems)
    runtime.memory.require(size, "the sampler")
    that_fit = runtime.memory.spare() // (PROCESS_BYTES + size)
    workers = max(1, min(runtime.threads, that_fit, len(problems) * len(seeds)))
    # Chains that run together share their C, so they are parted only to occupy the workers.
    parts = math.ceil(workers / len(problems))
    spans = list(slices(len(seeds), math.ceil(len(seeds) / parts)))
    tasks = [Sampling(problem, seeds[span], sweeps) for problem in problems for span in spans]
    with runtime.observer.stage("Sampling", len(problems) * len(seeds) * sweeps) as advance:
        outcomes = map_in_processes(run_chains, tasks, min(workers, len(tasks)), advance)
    chains = [chain for outcome in outcomes for chain in outcome]
    return [chains[span] for span in slices(len(chains), len(seeds))]


def _shortened(
    refinement: Refinement, context: ScreenContext, options: RefineOptions
) -> Refinement:
    rows = refinement.rows.take(slice(list_length(context, options.length, refinement.p)))
    if options.fdr is not None:
        rows = rows.take((rows.fdr <= options.fdr) & (rows.pip >= LEAST_LISTED_PIP))
    return replace(refinement, rows=rows)


def refine_cohort(
    stored: Cohort, options: RefineOptions, runtime: Runtime, plotted: int = 0
) -> Iterator[Refinement]:
    """Yield each response's result. The first few that are `plotted` keep their evidence."""
    check = OutlierCheck(runtime)

    def refine_dataset(cohort: Cohort, dataset: Dataset) -> Iterator[Refinement]:
        context, to_plot = context_for(cohort, dataset, options, runtime), plotted
        context.eligible.report_imputed(runtime.observer)
        warn_of_shared_effect(cohort, dataset.variables.samples, runtime.observer)
        warn_of_one_chromosome(cohort, context.eligible, runtime.observer)
        summaries = Summaries(cohort, context.eligible, runtime)
        for responses in response_batches(cohort, dataset, context, batch_size(context)):
            refinements = refine_batch(context, options, responses)
            check.examine(
                cohort, context.eligible, [(x.response, x.rows.index) for x in refinements]
            )
            for number, refined in enumerate(refinements[:to_plot]):
                adjust = partial(against_all, context, responses.take([number]), refined.lambda_)
                evidence = Evidence.of(cohort, refined.observed, refined.rows.index, adjust)
                refinements[number] = replace(refined, evidence=evidence)
                to_plot -= 1
            yield from (replace(refined, summaries=summaries) for refined in refinements)

    return run_each_dataset(stored, refine_dataset, 1, runtime)
