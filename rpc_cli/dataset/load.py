"""Loading a cohort: finding its traits among the opened samples, and reading them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpc_cli.arrays import Index, is_text, without
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.filters import choose_variables, rankable_variables
from rpc_cli.dataset.samples import (
    NO_TRAIT_VALUES,
    OpenedSamples,
    TraitValues,
    open_samples,
    trait_columns,
)
from rpc_cli.dataset.suspects import (
    glance,
    looks_like_counts,
    warn_of_logarithms,
    warn_of_scaled_subset,
)
from rpc_cli.dataset.traits import Column, Trait, annotation_column, variables_of
from rpc_cli.dataset.zeros import (
    AsZero,
    has_corrected_counts,
    summary_rows,
    warn_of_blanks,
    warn_of_empty_samples,
)
from rpc_cli.errors import UsageError
from rpc_cli.formats.notation import Notation
from rpc_cli.matrix.matrix import Matrix, Origin
from rpc_cli.matrix.measurements import check_matrix
from rpc_cli.matrix.names import loose_key
from rpc_cli.matrix.orientation import Hints
from rpc_cli.matrix.sample_table import read_names
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Inputs
from rpc_cli.runtime.memory import SMALLER_PROBLEM_ADVICE
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

COMPARED_AT_ONCE = 1 << 16  # values

MemoryNeed = Callable[[int, int], int]  # the bytes that some work takes for n and p


def no_need(_n: int, _p: int) -> int:
    return 0


class _Traits(NamedTuple):
    responses: list[Trait]
    covariates: list[Trait]
    event: Trait | None
    subject: Trait | None


def open_cohort(
    inputs: Inputs, runtime: Runtime, need: MemoryNeed, given: TraitValues = NO_TRAIT_VALUES
) -> tuple[Cohort, Matrix]:
    """Read DATA and the files beside it, as they are stored."""
    opened, found = _find_traits(inputs, given, runtime)
    matrix, notation = opened.matrix, Notation.given(inputs.reading)
    allowed = choose_variables(matrix, inputs.preprocessing, runtime)
    traits = [x for x in (*found.responses, *found.covariates, found.event, found.subject) if x]
    in_matrix = [trait.variable for trait in traits if trait.variable is not None]
    ranked = without(allowed, np.array(in_matrix, np.intp))
    check_matrix(matrix, runtime.observer, ranked, {trait.name for trait in traits})
    # Judged from the shape, so that a refusal comes before the values are decoded.
    n = _most_samples(matrix, found.responses, notation)
    p = min(len(allowed), inputs.preprocessing.top_variance or len(allowed))
    runtime.memory.require(need(n, p), f"{n:,} samples × {p:,} variables", SMALLER_PROBLEM_ADVICE)

    variables = replace(opened.variables(matrix, runtime), missing=inputs.preprocessing.missing)
    column_of = dict(
        zip(traits, trait_columns(traits, matrix, variables, notation, runtime), strict=True)
    )
    cohort = Cohort(
        sample_axis=opened.annotated_samples,
        variable_axis=matrix.variables,
        variables=variables,
        allowed=allowed,
        responses=[column_of[trait] for trait in found.responses],
        covariates=[column_of[trait] for trait in found.covariates],
        event=column_of[found.event] if found.event else None,
        subject=column_of[found.subject] if found.subject else None,
        rankable=rankable_variables(matrix.variables, inputs.preprocessing.rank_only, runtime),
        preprocessing=inputs.preprocessing,
        notation=notation,
        source_of=matrix.source_of,
    )
    cohort = _with_binary_marked(cohort)
    if given.response or given.event or given.subject:
        cohort = _with_copies(cohort, opened.is_file, runtime)
    if len(summaries := without(summary_rows(matrix.variables.names), variables_of(cohort.traits))):
        why = f"{listing(matrix.variables.names[summaries])}, which count reads of no gene"
        runtime.observer.leave_out(len(summaries), "variable", why)
        cohort = replace(cohort, other_labels=tuple(summaries.tolist()))
    _warn_of_values(cohort, ranked, matrix.origins, runtime.observer)
    return with_corrected_counts(cohort, runtime), matrix


def _warn_of_values(
    cohort: Cohort, ranked: Index, origins: Sequence[Origin], observer: Observer
) -> None:
    """Warn of what a glance at the stored values shows."""
    transform, used = cohort.preprocessing.transform, cohort.used_samples()
    raw = replace(cohort.variables, samples=used, index=ranked)
    seen = glance(raw)
    if transform == "none" and looks_like_counts(seen):
        observer.warn(
            "the values look like raw counts; for the genes that differ give --transform tmm "
            "--method marginal, and otherwise --transform logcpm or --transform log2"
        )
    if transform in ("log2", "logcpm", "tmm"):
        warn_of_logarithms(origins, seen, f"--transform {transform}", observer)
    if cohort.preprocessing.missing == "mean":
        warn_of_blanks(seen, observer)
    warn_of_scaled_subset(origins, seen, observer)
    warn_of_empty_samples(raw, seen, cohort.sample_axis.names, observer)


def with_corrected_counts(cohort: Cohort, runtime: Runtime) -> Cohort:
    """Read counts between −1 and 0 as 0, if the samples in use have any under a logarithm."""
    logged = replace(cohort.variables, samples=cohort.used_samples(), index=cohort.logged_variables)
    if not has_corrected_counts(logged, runtime):
        return cohort
    values = AsZero(cohort.variables.values, of_blanks=False)
    return replace(
        cohort,
        variables=replace(cohort.variables, values=values),
        responses=list(map(values.column, cohort.responses)),
        covariates=list(map(values.column, cohort.covariates)),
    )


def _find_traits(
    inputs: Inputs, given: TraitValues, runtime: Runtime
) -> tuple[OpenedSamples, _Traits]:
    """Open the samples, and find their traits."""
    traits, observer = inputs.traits, runtime.observer
    queries = list(traits.response)
    if traits.responses:
        queries += read_names(traits.responses, runtime)
    queries = list(dict.fromkeys(queries))
    has_event = traits.event is not None or given.event is not None
    response_count = len(queries) if given.response is None else len(queries) + 1
    if has_event and response_count != 1:
        raise UsageError("--event goes with one response, the time", "name it with --response NAME")
    opened = open_samples(inputs, Hints(responses=queries), runtime, given)
    responses = opened.find(queries, "response", observer)
    if given.response is not None:
        responses.append(opened.trait_of(given.response, "response", observer))
    event = opened.optional_trait(traits.event, given.event, "event", observer)
    if event is not None:
        responses = [_as_time(responses[0], event)]
        event = replace(event, of_survival=True)
    if traits.reference is not None:
        if event is not None or not responses:
            raise UsageError("--reference is for a response that has levels", "name one with -r")
        responses = [replace(x, reference=traits.reference, categorical=True) for x in responses]
    covariate_queries = list(dict.fromkeys(traits.covariate))
    covariates = opened.find(covariate_queries, "covariate", observer)
    covariates += [Trait(label, annotation) for label, annotation in opened.covar.items()]
    covariates += [opened.trait_of(vector, "covariate", observer) for vector in given.covariates]
    asked_as = dict(zip(responses, queries, strict=False)) | dict(
        zip(covariates, covariate_queries, strict=False)
    )
    marked = _with_categorical([*responses, *covariates], asked_as, traits.categorical)
    subject = opened.optional_trait(traits.subject, given.subject, "subject", observer)
    count = len(responses)
    return opened, _Traits(
        marked[:count], marked[count:], event, subject and as_ids(subject, "--subject")
    )


def as_ids(trait: Trait, option: str) -> Trait:
    """Read a trait as the ids of groups of samples, even if they are numbers."""
    if trait.level is not None:
        raise UsageError(
            f"{option} takes a whole column, and not one of its levels",
            f"give {option} {quoted(trait.name)}, and choose samples with --where",
        )
    return replace(trait, categorical=True)


def _as_time(time: Trait, event: Trait) -> Trait:
    if (event.name, event.variable) == (time.name, time.variable):
        raise UsageError(
            f"{quoted(time.name)} is both the response and the event", "give the time as --response"
        )
    return replace(time, of_survival=True)


def _with_categorical(
    traits: list[Trait], asked_as: Mapping[Trait, str], categorical: Sequence[str]
) -> list[Trait]:
    """Mark the traits that --categorical names, as they were asked for or as they were found."""
    spellings = [{loose_key(x.name), loose_key(asked_as.get(x, x.name))} for x in traits]
    for name in categorical:
        if not any(loose_key(name) in known for known in spellings):
            raise UsageError(
                f"--categorical {quoted(name)} is not among the covariates or responses "
                f"({listing(asked_as.get(trait, trait.name) for trait in traits) or 'none'})",
                "add it with --covariate",
            )
    wanted = set(map(loose_key, categorical))
    return [
        replace(trait, categorical=True) if known & wanted else trait
        for trait, known in zip(traits, spellings, strict=True)
    ]


def _most_samples(matrix: Matrix, responses: Sequence[Trait], notation: Notation) -> int:
    """Return the most samples that any response has, as far as annotations show."""
    counts = []
    for trait in responses:
        if trait.annotation is None:
            return len(matrix.samples)
        counts.append(int(annotation_column(trait, trait.annotation, notation).present.sum()))
    return max(counts, default=len(matrix.samples))


def _with_binary_marked(cohort: Cohort) -> Cohort:
    """Mark the binary traits now, since merging samples may give one other values."""
    used = cohort.used_samples()
    return replace(
        cohort,
        responses=[x.marked_if_binary(used[x.present[used]]) for x in cohort.responses],
        covariates=[x.marked_if_binary(used) for x in cohort.covariates],
    )


def _with_copies(cohort: Cohort, is_file: bool, runtime: Runtime) -> Cohort:
    """Find the variables that equal the response, event or subject, as with response=data["y"].

    The name must match too in a file, where a search would take a pass, and for a binary response,
    which a real marker may equal.
    """

    def with_copies(column: Column, role: str = "response or event") -> Column:
        if column.trait.variable is not None or is_text(column.values):
            return column
        suspects, samples = cohort.variables.index, np.flatnonzero(column.present)
        if is_file or len(column.levels()) <= 2:
            suspects = suspects[cohort.variable_axis.names == column.trait.name]
        while len(suspects) and len(samples):  # the first few samples rule out nearly all
            first, samples = np.split(samples, [1 + COMPARED_AT_ONCE // len(suspects)])
            is_equal = cohort.variables.raw_columns(first, suspects) == column.values[first, None]
            suspects = suspects[is_equal.all(axis=0)]
        runtime.observer.leave_out(len(suspects), "variable", f"a copy of the {role}")
        return replace(column, trait=replace(column.trait, copies=tuple(suspects.tolist())))

    return replace(
        cohort,
        responses=list(map(with_copies, cohort.responses)),
        event=cohort.event and with_copies(cohort.event),
        subject=cohort.subject and with_copies(cohort.subject, "subject"),
    )
