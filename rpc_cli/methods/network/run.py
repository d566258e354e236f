"""The driver of a network: it chooses λ, and lists the partners of some variables or of all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices, to_ten_digits, unique, without
from rpc_cli.dataset.cohort import Cohort, prepared
from rpc_cli.dataset.dataset import Dataset, datasets, nothing_to_rank
from rpc_cli.dataset.load import with_corrected_counts
from rpc_cli.dataset.subjects import independent_cohorts
from rpc_cli.dataset.traits import variables_of
from rpc_cli.errors import DataError, UsageError
from rpc_cli.messages import listing, quoted
from rpc_cli.methods.diagnostics import warn_of_fragile_pairs
from rpc_cli.methods.network.edges import PLACE_BYTES, Edges, PartnerLists
from rpc_cli.methods.network.shortlists import EMPTY, NOBODY, Shortlists
from rpc_cli.methods.network.tall import TallPairs
from rpc_cli.methods.network.wide import WidePairs
from rpc_cli.methods.screen import (
    as_responses,
    batch_size,
    context_for,
    lambdas_for_all,
    list_length,
)
from rpc_cli.methods.sis import adjusted_moments
from rpc_cli.options.analysis import NetworkOptions, ScreenOptions
from rpc_cli.options.checks import Expression
from rpc_cli.ridge.context import ScreenContext, first_pass
from rpc_cli.ridge.forms import TallForm
from rpc_cli.ridge.topk import EXPLAINED_VARIABLE, ROUNDING, Screens
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

DEFAULT_MIN_COUNT = 10
SPARE_PLACES = 6  # and a quarter of k: with these, rounding seldom leaves a list in doubt
SHORTLIST_BYTES = 12
RESCORED_AT_ONCE = 1024  # variables
RESCORED_BYTES = 96  # for each place, and for two entries of the variable's own column
EXAMINED_PAIRS = 100


@dataclass(frozen=True, eq=False)
class Network:
    edges: Edges
    named: Index  # the variables that were asked for, in that order, or none
    n: int
    p: int
    lambda_: float
    scores_among: Callable[[Index], Floats]


def find_network(stored: Cohort, options: NetworkOptions, runtime: Runtime) -> Network:
    named = _named_variables(stored)
    gains_samples = not all(response.present.all() for response in stored.responses)
    stored = _with_default_min_count(replace(stored, responses=[]))
    if gains_samples:
        stored = with_corrected_counts(stored, runtime)
    ((_, independent),) = independent_cohorts(stored, runtime)
    with prepared(independent, runtime) as cohort:
        (dataset,) = datasets(cohort, runtime)
        with_named = _including(named, dataset, cohort, runtime)
        if with_named is not dataset and options.penalty == "auto":
            # λ is that of the whole network, whichever variables are asked for.
            silent = replace(runtime, observer=Observer())
            lambda_ = _choose_lambda(cohort, first_pass(dataset, True, silent), options)
            options = replace(options, lambda_=repr(lambda_))
        context = context_for(cohort, with_named, options, runtime)
        context.eligible.report_imputed(runtime.observer)
        has_list, context = _without_explained(context, len(cohort.variable_axis))
        variables = context.eligible.index[has_list]
        if len(named):
            named = _usable(named, variables, cohort, runtime)
            variables = unique(named)
        p = len(context.eligible)
        k = min(list_length(context, options.length, p - 1), len(context.ranked))
        size = len(variables) * (PLACE_BYTES * k + SHORTLIST_BYTES * _places(k))
        runtime.memory.require(size, f"{len(variables) * k:,} pairs", "lower -k")

        lambda_ = _choose_lambda(cohort, context, options)
        form = TallPairs if isinstance(context.form, TallForm) else WidePairs
        pairs = form(context, lambda_)
        if len(named):
            lists, in_doubt = PartnerLists.empty(variables, k), variables
        else:
            lists, in_doubt = _all_lists(pairs, context, has_list, k)
        _list_exactly(in_doubt, lists, pairs, cohort, context)
        with runtime.observer.stage("Edges"):
            edges = Edges.of(lists)
        if not len(edges):
            raise nothing_to_rank()
        warn_of_fragile_pairs(edges.take(slice(EXAMINED_PAIRS)), cohort, context.eligible, runtime)
    return Network(edges, named, context.eligible.n, p, lambda_, pairs.among)


def _named_variables(cohort: Cohort) -> Index:
    for response in cohort.responses:
        trait = response.trait
        if trait.variable is None or trait.level is not None:
            raise UsageError(
                f"a network is among the variables, and {quoted(trait.label)} is not one",
                "to rank the variables against it, use rpc screen",
            )
    return np.array(list(dict.fromkeys(x.trait.variable for x in cohort.responses)), np.intp)


def _with_default_min_count(cohort: Cohort) -> Cohort:
    """Filter by default, or the strongest pairs would be of genes that one sample has."""
    if cohort.preprocessing.min_count is not None:
        return cohort
    count = min(DEFAULT_MIN_COUNT, math.ceil(len(cohort.used_samples()) / 10))
    return replace(cohort, preprocessing=replace(cohort.preprocessing, min_count=count))


def _including(named: Index, dataset: Dataset, cohort: Cohort, runtime: Runtime) -> Dataset:
    """Put back the named variables that a filter has left out."""
    filtered = without(named, np.append(dataset.variables.index, cohort.labels))
    if not len(filtered):
        return dataset
    runtime.observer.warn(
        f"kept {listing(cohort.variable_axis.shown(filtered))} as asked for, which the filters "
        "would leave out; that slightly changes every score"
    )
    variables = replace(cohort.variables, samples=dataset.variables.samples)
    variables = variables.subset(np.union1d(dataset.variables.index, filtered))
    if variables.transform.compares_samples:
        variables = variables.ready_for_chunks(runtime)
    covariates = np.intersect1d(variables_of(cohort.covariates), variables.index)
    return replace(dataset, variables=variables, covariate_variables=covariates)


def _without_explained(context: ScreenContext, count: int) -> tuple[Mask, ScreenContext]:
    """Return which eligible variables have a list: not those that the covariates explain."""
    eligible = context.eligible
    squares = np.full(len(eligible), np.inf)
    if isinstance(context.form, TallForm):
        squares = context.form.matrix.diagonal()
    elif context.projection.covariate_basis.size:
        _, squares = adjusted_moments(context, np.empty((eligible.n, 0)))
    has_list = squares > EXPLAINED_VARIABLE * eligible.n
    context.runtime.observer.leave_out(
        int(np.sum(~has_list)), "variable", "explained by the covariates"
    )
    rankable = np.zeros(count, bool)
    rankable[np.intersect1d(eligible.index[has_list], context.ranked, assume_unique=True)] = True
    if not rankable.any():
        raise nothing_to_rank()
    return has_list, replace(context, rankable=rankable)


def _usable(named: Index, variables: Index, cohort: Cohort, runtime: Runtime) -> Index:
    unusable = without(named, variables)
    if len(unusable):
        cause = (
            f"there are no partners for {listing(cohort.variable_axis.shown(unusable))}, which is "
            "constant, has too many missing values, or is explained by the covariates"
        )
        if len(unusable) == len(named):
            raise DataError(cause, "choose another variable")
        runtime.observer.warn(cause)
    return without(named, unusable)


def _choose_lambda(cohort: Cohort, context: ScreenContext, options: NetworkOptions) -> float:
    n, p = context.eligible.n, len(context.eligible)
    if options.penalty == "auto":
        # REML alone whitens the noise too in bulk data, and a fixed λ does so in cells.
        (by_reml,) = lambdas_for_all(cohort, context, ScreenOptions())
        return float(2 * by_reml + max(n, p) / 3)
    lambda_ = Expression(options.penalty, "--lambda", least=0)(n, p)
    if not lambda_:
        raise UsageError("a network needs a positive --lambda", "give one, or auto")
    return lambda_


def _places(k: int) -> int:
    return k + k // 4 + SPARE_PLACES


def _all_lists(
    pairs: WidePairs | TallPairs, context: ScreenContext, has_list: Mask, k: int
) -> tuple[PartnerLists, Index]:
    """Return every variable's list, and the variables whose list rounding error leaves in doubt."""
    runtime, index = context.runtime, context.eligible.index
    shortlists = Shortlists.empty(len(index), _places(k), pairs.shortlist_type)
    shortlists = pairs.shortlist(shortlists, np.isin(index, context.ranked))
    lists = PartnerLists.empty(index, k)
    order = len(context.form.matrix)
    item_bytes = RESCORED_BYTES * (_places(k) + order // 2)
    plan = runtime.plan("exact scores", len(index), RESCORED_AT_ONCE, item_bytes, 16 * order * k)
    step, is_in_doubt = partial(_rescore, pairs, shortlists, lists), np.empty(len(index), bool)
    with runtime.observer.stage("Exact scores", len(plan.spans)) as advance:
        for span, doubts in zip(
            plan.spans, runtime.map(step, plan.spans, plan.workers), strict=True
        ):
            is_in_doubt[span] = doubts
            advance(1)
    lists.partners[~has_list] = NOBODY
    return lists, index[is_in_doubt & has_list]


def _rescore(
    pairs: WidePairs | TallPairs, shortlists: Shortlists, lists: PartnerLists, span: slice
) -> Mask:
    """Fill some lists from their shortlists, and return which may still lack a partner."""
    k, sizes = lists.partners.shape[1], shortlists.sizes(span)
    order = np.argsort(-sizes, axis=1)
    sizes = np.take_along_axis(sizes, order, axis=1)
    may_reach = sizes[:, :-1] >= (sizes[:, k - 1 : k] - 2 * pairs.error) * (1 - ROUNDING)
    width = max(k, int(may_reach.sum(axis=1).max()))
    partners = np.take_along_axis(shortlists.partners[span], order[:, :width], axis=1)
    approximate = np.take_along_axis(shortlists.scores[span], order[:, :width], axis=1)
    exact = np.clip(pairs.exact(span, np.maximum(partners, 0), approximate), -1, 1)
    printed = np.where(partners == NOBODY, EMPTY, to_ten_digits(np.abs(exact[0])))
    best = np.arange(len(sizes))[:, None], np.lexsort((partners, -printed))[:, :k]
    lists.partners[span] = np.where(partners == NOBODY, NOBODY, lists.variables[partners])[best]
    lists.scores[span], lists.correlations[span] = exact[0][best], exact[1][best]
    # No pair that was not scored again is larger than the next on the shortlist.
    next_size, last = sizes[:, width], printed[best][:, -1]
    return (next_size != EMPTY) & (next_size + pairs.error >= last * (1 - ROUNDING))


def _list_exactly(
    variables: Index,
    lists: PartnerLists,
    pairs: WidePairs | TallPairs,
    cohort: Cohort,
    context: ScreenContext,
) -> None:
    """Fill some lists as a screen would, in float64 throughout."""
    k = lists.partners.shape[1]
    for batch in slices(len(variables), batch_size(context, ScreenOptions(k=str(k)))):
        responses = as_responses(cohort, context, variables[batch])
        lengths = np.full(len(responses), k)
        screens = Screens(responses, np.zeros(len(responses)), lengths, context.rankable)
        rows = np.searchsorted(lists.variables, responses.variable)
        for row, found in zip(rows, pairs.lists(screens), strict=True):
            filled = row, slice(len(found))
            lists.partners[filled], lists.scores[filled] = found.index, found.score
            lists.correlations[filled] = found.correlation
