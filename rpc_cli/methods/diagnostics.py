"""Warnings about a result: a rare class, values that suit no t-test, and outlying samples."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Floats, Index, as_text, unique
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Responses
from rpc_cli.dataset.suspects import OUTLIER_FRACTION, warn_of_far_code
from rpc_cli.dataset.variables import Variables
from rpc_cli.formats.labels import CHROMOSOME_LABELS, NO_CHROMOSOME
from rpc_cli.messages import listing, quoted
from rpc_cli.methods.saddlepoint import MIN_CORRECTED_DOF
from rpc_cli.methods.summaries import Summaries
from rpc_cli.runtime.observer import OUTLIER_STAGE, Observer
from rpc_cli.runtime.runtime import EFFICIENT_WIDTH, Plan, Runtime

if TYPE_CHECKING:
    from rpc_cli.methods.network.edges import Pairs

CHANCE_SAMPLES = 24  # two ordinary samples seldom weigh as much as this many average ones
MIN_CLASS_FRACTION = 1 / 3
EXAMINED = 20
MIN_SAMPLES = 20  # among fewer, an ordinary sample may hold half of the variance
MAX_WARNINGS = 5
SAMPLES_FOR_CODES = 5000


def warn_if_unbalanced(responses: Responses, dof: int, observer: Observer) -> None:
    """Warn of a rare class or few events, where samples are too few for the saddlepoint method."""
    if dof >= MIN_CORRECTED_DOF:
        return
    rare = []
    for name, observed in zip(responses.names, responses.observed, strict=True):
        compared = observed.of_compared()
        count, n = compared.rarer_count, len(compared.samples)
        if count is not None and count < MIN_CLASS_FRACTION * n:
            rare.append(f"{name} ({count:,} of {n:,})")
    if rare:
        observer.warn(
            "the rarer class, or the events, are under a third of the samples for "
            f"{listing(rare)}, and the samples are too few to correct for that, so p-values and "
            "PIPs are anti-conservative (they overstate the evidence)"
        )


def warn_if_not_normal(summaries: Summaries, listed: Index, observer: Observer) -> None:
    if summaries.are_discrete(listed):
        observer.warn(
            "most of the listed variables take few values or are often 0, as genotypes and single "
            "cells are; --method marginal does not suit those, and its p-values may be far too "
            "small, so use --method lmm, or merge large groups of cells with --subject"
        )


def warn_of_one_chromosome(cohort: Cohort, eligible: Variables, observer: Observer) -> None:
    """Warn of a region alone, whose variables are adjusted for each other and hide their signal."""
    annotation = cohort.variable_axis.annotation_like(CHROMOSOME_LABELS)
    if annotation is None:
        return
    chromosomes = annotation.load()[eligible.index]
    name = as_text(chromosomes[:1])[0]
    if name.casefold() not in NO_CHROMOSOME and (chromosomes == chromosomes[0]).all():
        observer.warn(
            f"all the variables are on chromosome {name}, and each is adjusted for the others, so "
            "a signal there can hide itself; give the whole genome, with this region as --rank-only"
        )


def warn_of_fragile_pairs(
    pairs: "Pairs", cohort: Cohort, eligible: Variables, runtime: Runtime
) -> None:
    """Warn of strong pairs whose correlation two samples alone would give, as knockouts do."""
    if eligible.n < MIN_SAMPLES or eligible.transform.compares_samples:
        return
    index, ends = np.unique([pairs.variable, pairs.partner], return_inverse=True)
    variables = eligible.subset(index)
    step = partial(_largest_products, variables, ends.reshape(2, -1), np.sign(pairs.score))
    plan = variables.block_plan(runtime, dense=True)
    largest = runtime.map_reduce(OUTLIER_STAGE, step, _largest_two, plan)
    of_two = largest.sum(axis=0) / (eligible.n - 1)
    fragile = np.flatnonzero(of_two > np.clip(CHANCE_SAMPLES / eligible.n, OUTLIER_FRACTION, 0.9))
    if len(fragile):
        shown = [cohort.variable_axis.shown(x[fragile]) for x in (pairs.variable, pairs.partner)]
        examples = listing(map("–".join, zip(*shown, strict=True)), 3)
        runtime.observer.warn(
            f"one or two samples make most of the correlation of {len(fragile)} of the "
            f"{len(of_two)} strongest pairs ({examples}), as a gene's knockouts do; "
            "consider --transform rank"
        )


def _largest_products(variables: Variables, ends: Index, signs: Floats, span: slice) -> Floats:
    values = variables.standardised(span)
    return _largest_two(values[:, ends[0]] * values[:, ends[1]] * signs)


def _largest_two(*parts: Floats) -> Floats:
    return np.sort(np.vstack(parts), axis=0)[-2:]


class OutlierCheck:
    """A check for top-ranked variables that one outlying sample drives. It warns of a few lists."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._warned_of: set[str] = set()
        self._has_sought_codes = False

    def examine(
        self, cohort: Cohort, eligible: Variables, lists: Sequence[tuple[str, Index]]
    ) -> None:
        """Check some lists, each of which is a response's name and its variables in order."""
        self._warn_of_codes(cohort, eligible, [ranked for _, ranked in lists[:MAX_WARNINGS]])
        if eligible.n < MIN_SAMPLES or len(self._warned_of) >= MAX_WARNINGS:
            return
        tops = [ranked[:EXAMINED] for _, ranked in lists]
        top = eligible.subset(unique(np.concatenate(tops)))
        if not len(top):
            return
        outlier_of = _outlying_samples(top.ready_for_blocks(self._runtime), self._runtime)
        for response, ranked in lists:
            first = ranked[:EXAMINED].tolist()
            driven = {x: outlier_of[x] for x in first if x in outlier_of}
            if driven and len(self._warned_of) < MAX_WARNINGS:
                self._warned_of.add(response)
                self._warn(cohort, cohort.shown(response), driven, examined=len(first))

    def _warn_of_codes(self, cohort: Cohort, eligible: Variables, lists: list[Index]) -> None:
        """Warn of a code such as 999 in the first lists. Sparse counts have none."""
        if self._has_sought_codes or cohort.variables.values.is_sparse or not lists:
            return
        self._has_sought_codes = True
        top = unique(np.concatenate([ranked[:EXAMINED] for ranked in lists]))
        stored = cohort.variables.raw_columns(eligible.samples[:SAMPLES_FOR_CODES], top)
        for name, values in zip(cohort.variable_axis.names[top], stored.T, strict=True):
            warn_of_far_code(name, unique(values[np.isfinite(values)]), self._runtime.observer)

    def _warn(
        self, cohort: Cohort, response: str, outlier_of: dict[int, int], examined: int
    ) -> None:
        variables, samples = cohort.variable_axis.shown(outlier_of), cohort.sample_axis.names
        cases = listing(
            f"{variable} in sample {quoted(samples[sample])}"
            for variable, sample in zip(variables, outlier_of.values(), strict=True)
        )
        self._runtime.observer.warn(
            f"one sample holds over half of the variance of {len(outlier_of)} of the first "
            f"{examined} variables for {quoted(response)} ({cases}), which may be artefacts; "
            "consider --min-count, --transform rank, or leaving the sample out with --remove"
        )


def _outlying_samples(variables: Variables, runtime: Runtime) -> dict[int, int]:
    """Map each variable to the sample that holds over half of its variance, if one does."""
    plan = variables.block_plan(runtime, dense=True)
    if len(variables) < EFFICIENT_WIDTH and not variables.is_sparse:
        plan = Plan(plan.spans, workers=1)  # their many small reads would only contend for the GIL
    return runtime.map_reduce(
        OUTLIER_STAGE, partial(_outliers_in_block, variables), operator.ior, plan
    )


def _outliers_in_block(variables: Variables, span: slice) -> dict[int, int]:
    squares = np.square(variables.centred_block(span))
    driven = np.flatnonzero(
        squares.max(axis=0) > OUTLIER_FRACTION * variables.stats.squares * (1 + 1e-9)
    )
    samples = variables.samples[span][squares[:, driven].argmax(axis=0)]
    return dict(zip(variables.index[driven].tolist(), samples.tolist(), strict=True))
