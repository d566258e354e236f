"""The preparation of counts for differential expression, for --transform tmm.

These are the steps of edgeR (Robinson, McCarthy and Smyth 2010) before limma-trend: filterByExpr,
and calcNormFactors by the trimmed mean of M-values (Robinson and Oshlack 2010). N is a sample's
library size, and y its counts.
"""

import operator
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, Strings
from rpc_cli.dataset.transforms import (
    CellError,
    Tmm,
    TooFewCountsError,
    refuse_cells,
    refuse_negative,
)
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, listing, number_range, quoted
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Plan, Runtime

MIN_TOTAL, MIN_COUNT = 15, 10
LARGE_GROUP, LARGE_GROUP_FRACTION = 10, 0.7
UNEQUAL_DEPTHS = 3  # the ratio of the groups' median N beyond which the least one sets the filter
M_TRIM, A_TRIM = 0.3, 0.05  # the fractions cut from each end
SAMPLE_VECTORS = 12  # as long as the genes, in finding one factor
FEW_GENES = 0.1  # of those whose counts reach MIN_TOTAL
BULK_DEPTH = 100_000  # the median N below which sparse samples are taken to be cells


def normalise(
    counts: Variables, groups: Index | None, sample_names: Strings, runtime: Runtime
) -> tuple[Index, Tmm]:
    """Return the genes that pass the filter, and the transform.

    `groups` numbers the levels that are compared, for each of the samples of `counts`.
    """
    observer, names = runtime.observer, sample_names[counts.samples]
    totals, plan = partial(_chunk_totals, counts), counts.chunk_plan(runtime)
    sizes = runtime.map_reduce("Library sizes", totals, operator.iadd, plan)
    _refuse_empty(sizes, names, "counts")
    depth = _filter_depth(sizes, groups)
    step = partial(
        _chunk_filter, counts, sizes * MIN_COUNT / depth, _samples_needed(counts.n, groups)
    )
    is_detected, passes = np.hstack(runtime.map_reduce("Filtering", step, operator.iadd, plan))
    genes = counts.where(passes)
    _report_filter(len(counts), len(genes), is_detected.sum(), depth, observer)

    summarise, plan = partial(_block_summaries, genes), _sample_plan(genes, runtime)
    sizes, quartiles, roots = np.array(
        runtime.map_reduce("Quartiles", summarise, operator.iadd, plan)
    ).T
    _refuse_empty(sizes, names, f"counts in the {counted(len(genes), 'gene')} kept")
    factors = _factors(genes, sizes, _reference(quartiles / sizes, roots), runtime)
    _report_factors(len(genes), sizes, factors, observer)
    effective = np.full(len(sample_names), np.nan)
    effective[counts.samples] = sizes * factors
    return genes.index, Tmm(effective, float(np.nanmean(effective)))


def refuse_single_cells(counts: Variables, runtime: Runtime) -> None:
    if np.median(counts.sample_totals(runtime)) < BULK_DEPTH:
        raise DataError(
            "--transform tmm needs whole samples, and these are sparse and shallow, as cells are",
            "sum each donor's cells with --subject and a response that groups them, or give "
            "--transform logcpm",
        )


def _chunk_totals(counts: Variables, span: slice) -> Floats:
    values, index = counts.read(counts.samples, counts.index[span]), counts.index[span]
    refuse_negative(values, counts.samples, index)
    totals = values.sum(axis=1)
    if not np.isfinite(totals).all():
        error = CellError(
            "is missing or infinite, and --transform tmm needs every count",
            "correct it, or give --transform logcpm",
        )
        refuse_cells(~np.isfinite(values), counts.samples, index, error)
    return totals


def _refuse_empty(sizes: Floats, names: Strings, what: str) -> None:
    if len(empty := names[sizes == 0]):
        raise TooFewCountsError(
            f"{counted(len(empty), 'sample')} ({listing(map(quoted, empty))}) cannot be "
            f"normalised, having no {what}",
            "leave out those, or the cells that they are summed from, with --remove or --where",
        )


def _filter_depth(sizes: Floats, groups: Index | None) -> float:
    """Return the N in which a gene must reach MIN_COUNT.

    edgeR always takes the median. But a gene that a shallow group cannot detect would then seem to
    differ in it, so a rare cell type would have most genes as markers.
    """
    if groups is not None:
        medians = [np.median(sizes[groups == group]) for group in range(groups.max() + 1)]
        if max(medians) > UNEQUAL_DEPTHS * min(medians):
            return float(min(medians))
    return float(np.median(sizes))


def _samples_needed(n: int, groups: Index | None) -> float:
    smallest = max(n / 10, 2) if groups is None else float(np.bincount(groups).min())
    return min(smallest, LARGE_GROUP + LARGE_GROUP_FRACTION * (smallest - LARGE_GROUP))


def _chunk_filter(counts: Variables, least: Floats, needed: float, span: slice) -> list[Mask]:
    """Return which genes reach MIN_TOTAL, and which also reach `least` in the samples `needed`."""
    values = counts.read(counts.samples, counts.index[span])
    slack = 1 - 1e-12  # so that rounding never fails a count that is exactly enough
    is_detected = values.sum(axis=0) >= slack * MIN_TOTAL
    is_common = (values >= slack * least[:, None]).sum(axis=0) >= slack * needed
    return [np.array([is_detected, is_detected & is_common])]


def _report_filter(count: int, kept: int, detected: int, depth: float, observer: Observer) -> None:
    why = (
        f"a gene needs {MIN_COUNT} counts in a library of {depth:,.0f}, which is the median of the "
        "samples or of their shallowest group, such as a rare cell type"
    )
    if not kept:
        raise TooFewCountsError(
            f"no gene has enough counts for --transform tmm: {why}",
            "check that the values are raw counts, or merge rare levels",
        )
    observer.leave_out(count - kept, "variable", "too few counts for --transform tmm")
    if kept < FEW_GENES * detected:
        observer.warn(
            f"only {kept:,} of the {detected:,} detected genes have enough counts to be tested, so "
            f"others that differ will be missed: {why}",
            topic="too few counts",
        )


def _report_factors(kept: int, sizes: Floats, factors: Floats, observer: Observer) -> None:
    genes = number_range(*map(round, observer.range_so_far("genes kept", kept)))
    depths = number_range(*map(round, observer.range_so_far("library sizes", *sizes)))
    least, most = observer.range_so_far("TMM factors", *factors)
    observer.note(
        f"Normalised {genes} genes by TMM: the library sizes are {depths}, and their factors "
        f"{least:.2f} to {most:.2f}",
        topic="TMM",
    )


def _sample_plan(genes: Variables, runtime: Runtime) -> Plan:
    return genes.block_plan(runtime, worker_bytes=8 * SAMPLE_VECTORS * len(genes))


def _rows(genes: Variables, span: slice) -> Floats:
    return np.ascontiguousarray(genes.read(genes.samples[span], genes.index))


def _block_summaries(genes: Variables, span: slice) -> list[tuple[float, float, float]]:
    """Return each sample's N, its upper quartile, and its sum of square roots.

    N is summed in extended precision, as R does, since its last digit can decide a tie in M.
    """
    rows = _rows(genes, span)
    return [
        (float(y.sum(dtype=np.longdouble)), np.quantile(y, 0.75), np.sqrt(y).sum()) for y in rows
    ]


def _reference(quartiles: Floats, roots: Floats) -> int:
    """Choose the sample of the most typical quartile or, if those say nothing, the deepest."""
    if np.median(quartiles):
        return int(np.abs(quartiles - quartiles.mean()).argmin())
    return int(roots.argmax())


def _factors(genes: Variables, sizes: Floats, reference: int, runtime: Runtime) -> Floats:
    """Return each sample's factor. Their geometric mean is 1."""
    (counts,) = genes.raw_columns(genes.samples[[reference]], genes.index)
    shared = genes.where(counts > 0)
    step = partial(_block_factors, shared, sizes, counts[counts > 0], sizes[reference])
    logs = runtime.map_reduce("TMM factors", step, operator.iadd, _sample_plan(shared, runtime))
    return 2 ** (logs - np.mean(logs))


def _block_factors(
    genes: Variables, sizes: Floats, reference: Floats, reference_size: float, span: slice
) -> list[float]:
    """Return the log2 of each sample's factor: the weighted mean of its trimmed M-values."""
    fractions = reference / reference_size
    logs, variances = np.log2(fractions), (reference_size - reference) / reference_size / reference
    means = []
    for row, size in zip(_rows(genes, span), sizes[span], strict=True):
        shared = np.flatnonzero(row)
        y = row[shared]
        # These are edgeR's forms of M and A, since rounding decides which of them tie.
        m, a = np.log2(y / size / fractions[shared]), (np.log2(y / size) + logs[shared]) / 2
        kept = np.flatnonzero(_within_ranks(m, M_TRIM) & _within_ranks(a, A_TRIM))
        v = (size - y[kept]) / size / y[kept] + variances[shared[kept]]
        means.append(np.average(m[kept], weights=1 / v) if len(v) and v.all() else 0.0)
    return means


def _within_ranks(values: Floats, trim: float) -> Mask:
    """Return which values have an average rank that lies outside both trimmed ends."""
    if not len(values):
        return np.zeros(0, bool)
    ordered, cut = np.sort(values), int(trim * len(values))
    low, high = ends = ordered[[cut, -1 - cut]]
    # The average ranks, from 0, of the values at the two limits: their ties stay or go together.
    first, last = (ordered.searchsorted(ends) + ordered.searchsorted(ends, "right") - 1) / 2
    top = len(values) - 1 - cut
    above = values >= low if cut <= first <= top else values > low
    return above & (values <= high if cut <= last <= top else values < high)
