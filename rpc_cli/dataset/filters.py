"""Choosing samples and variables by sample tables, lists, --min-count and --top-variance."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Index, Mask, Strings, each, strings, to_ten_digits
from rpc_cli.dataset.stats import Extremes
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.formats.table import Annotation, Axis
from rpc_cli.matrix import names
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.sample_table import SampleTable, family_names, has_families, read_names
from rpc_cli.messages import counted, listing
from rpc_cli.options.data import PreprocessOptions
from rpc_cli.runtime.runtime import Runtime

if TYPE_CHECKING:
    from rpc_cli.matrix.join import SampleRows

MIN_COUNT_STAGE = "Minimum counts"
HEAD_COUNTS = 3


@dataclass(frozen=True, eq=False)
class ChosenSamples:
    index: Index  # where they are in the whole matrix
    traits: list[dict[str, Annotation]]  # what each sample table says of them
    keys: dict[str, Annotation]  # and the columns that named them there
    matrix: Matrix  # of these samples, and without any variable that proved to name them


def choose_samples(
    matrix: Matrix,
    tables: Sequence[SampleTable],
    preprocessing: PreprocessOptions,
    has_subject: bool,
    runtime: Runtime,
) -> ChosenSamples:
    """Return the samples that every sample table has and the lists allow."""
    index = np.arange(len(matrix.samples))
    every_sample, table_rows = matrix.samples, list["SampleRows"]()
    for table in tables:
        from rpc_cli.matrix.join import join_sample_table  # other runs do not wait for it

        joined = join_sample_table(matrix, table, has_subject, runtime)
        ours = joined.samples
        runtime.observer.leave_out(len(index) - len(ours), "sample", f"not in {table.source}")
        matrix, index = joined.matrix.take_samples(ours), index[ours]
        table_rows = [*(earlier.take(ours) for earlier in table_rows), joined.rows]
    lists = preprocessing.keep, preprocessing.remove
    allowed = _allowed(matrix.samples, "sample", lists, runtime, every_sample)
    traits = []
    keys: dict[str, Annotation] = {}
    for rows in table_rows:
        columns = rows.take(allowed).merged().annotations
        traits.append({label: x for label, x in columns.items() if label not in rows.key_labels})
        keys |= {label: x for label, x in columns.items() if label in rows.key_labels}
    return ChosenSamples(index[allowed], traits, keys, matrix.take_samples(allowed))


def choose_variables(matrix: Matrix, preprocessing: PreprocessOptions, runtime: Runtime) -> Index:
    lists = preprocessing.extract, preprocessing.exclude
    return _allowed(matrix.variables, "variable", lists, runtime, matrix.variables)


def rankable_variables(axis: Axis, path: str | None, runtime: Runtime) -> Mask | None:
    """Return the mask of the variables that --rank-only lists, if it was given."""
    return _listed(axis, "variable", path, runtime, axis) if path else None


def _allowed(
    axis: Axis, noun: str, lists: tuple[str | None, str | None], runtime: Runtime, whole: Axis
) -> Index:
    """Return the entries that are in the first list file, and not in the second."""
    keep, drop = lists
    allowed = np.ones(len(axis), bool)

    def leave_out(unwanted: Mask, path: str, why: str) -> None:
        runtime.observer.leave_out(int((allowed & unwanted).sum()), noun, why)
        allowed[unwanted] = False
        if not allowed.any():
            raise DataError(
                f"{path}: the list leaves no {noun}",
                f"those of the data have names such as {listing(axis.names, 3)}",
            )

    if keep:
        leave_out(~_listed(axis, noun, keep, runtime, whole), keep, f"not listed in {keep}")
    if drop:
        leave_out(_listed(axis, noun, drop, runtime, whole), drop, f"listed in {drop}")
    return np.flatnonzero(allowed)


def _listed(axis: Axis, noun: str, path: str, runtime: Runtime, whole: Axis) -> Mask:
    """Return which entries a file lists. One that only a join has left out is not unknown."""
    entries = read_names(path, runtime)

    def matches(queries: list[str], among: Axis) -> dict[str, names.Match]:
        found = names.find(queries, among.names, among.symbols)
        if noun == "sample":
            found |= _as_plink_pairs([query for query in queries if query not in found], among)
        return found

    found = matches(entries, axis)
    loose = [entry for entry, match in found.items() if match.loose]
    if loose:
        runtime.observer.warn(
            f"{path}: {counted(len(loose), 'name')} matched only loosely: {listing(loose)}"
        )
    unknown = [entry for entry in entries if entry not in found]
    if unknown and len(whole) > len(axis):
        left_out = matches(unknown, whole)
        unknown = [entry for entry in unknown if entry not in left_out]
    if unknown:
        runtime.observer.warn(
            f"{path}: {counted(len(unknown), 'name')} matched no {noun}: {listing(unknown)}"
        )
    listed = np.zeros(len(axis), bool)
    for match in found.values():
        listed[match.positions] = True
    return listed


def _as_plink_pairs(entries: list[str], samples: Axis) -> dict[str, names.Match]:
    """Match the lines that give a family and an individual, which are PLINK's FID and IID."""
    lines = [entry for entry in entries if len(entry.split()) > 1]
    if not lines:
        return {}
    pairs = strings("_".join(line.split()[:2]) for line in lines)
    individuals = strings(line.split()[1] for line in lines)
    families = family_names(samples)

    def matches(queries: Strings, among: Strings) -> dict[str, names.Match]:
        found = names.find(each(queries), among)
        return {line: found[x] for line, x in zip(lines, each(queries), strict=True) if x in found}

    if families is None:  # the names are FID_IID, as in a .traw, or else just the IID
        return matches(pairs, samples.names) or matches(individuals, samples.names)
    by_pair = matches(pairs, families)
    if by_pair or (has_families(families, samples.names) and has_families(pairs, individuals)):
        return by_pair
    # One side's FID is only 0 or the IID, so an IID will do if just one sample has it.
    by_individual = matches(individuals, samples.names)
    return {line: match for line, match in by_individual.items() if len(match.positions) == 1}


def samples_needed(min_count: float, n: int) -> int:
    """Convert --min-count to a number of samples. Below 1, it is a fraction of the n samples."""
    if min_count >= 1:
        return math.ceil(min_count)
    return max(1, math.ceil(round(min_count * n, 6)))  # 0.07 × 100 is a little over 7


def reaches_count(variables: Variables, needed: int, runtime: Runtime) -> Mask:
    """Return which variables have `needed` values above their lowest, and below their highest."""
    stored = variables.untransformed()
    head = stored.samples[: HEAD_COUNTS * needed]
    if stored.is_sparse or 2 * len(head) > stored.n:
        return _reaches_count(stored, needed, runtime)
    # What passes in some samples passes in all, and most measurements do so in the first few.
    passes = _reaches_count(replace(stored, samples=head), needed, runtime)
    if not passes.all():
        passes[~passes] = _reaches_count(stored.where(~passes), needed, runtime)
    return passes


def _reaches_count(stored: Variables, needed: int, runtime: Runtime) -> Mask:
    if stored.goes_by_blocks:
        step, plan = partial(_block_extremes, stored), stored.block_plan(runtime)
        extremes = runtime.map_reduce(MIN_COUNT_STAGE, step, Extremes.with_more_samples, plan)
        return extremes.reach(needed)
    judge, plan = partial(_judge_chunk, stored, needed), stored.chunk_plan(runtime)
    return np.concatenate(runtime.map_reduce(MIN_COUNT_STAGE, judge, operator.iadd, plan))


def _block_extremes(stored: Variables, span: slice) -> Extremes:
    return stored.block(span).extremes()


def _judge_chunk(stored: Variables, needed: int, span: slice) -> list[Mask]:
    return [stored.block(variables=span).extremes().reach(needed)]


@dataclass(frozen=True, eq=False)
class VarianceFilter:
    count: int
    by_variance: Index  # the usable variables other than covariates, the most variable first

    @classmethod
    def fit(
        cls, count: int, variables: Variables, covariates: Index, runtime: Runtime
    ) -> "VarianceFilter":
        if variables.transform.compares_samples:
            variables = variables.untransformed()
        stats = variables.compute_stats(runtime)
        stats.report_unusable(variables.missing, runtime.observer)
        eligible = stats.usable(variables.missing) & ~np.isin(variables.index, covariates)
        # Rounded, so that equal variances are ordered by position whatever the chunks were.
        squares = to_ten_digits(stats.squares[eligible])
        return cls(count, variables.index[eligible][np.argsort(-squares, kind="stable")])

    def count_for(self, response: int | None) -> int:
        """Return how many variables pass.

        A response among them does not count towards the limit.
        """
        is_among_them = response is not None and response in self.by_variance[: self.count + 1]
        count = self.count + 1 if is_among_them else self.count
        return min(count, len(self.by_variance))

    def most_variable(self, count: int) -> Index:
        """Return that many of the most variable variables, in the order of the file."""
        return np.sort(self.by_variance[:count])
