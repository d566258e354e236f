"""The cohort, which is all that a command has read, and the setting up of its transform."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, Strings, group_numbers, is_text, unique, without
from rpc_cli.dataset.design import response_values
from rpc_cli.dataset.suspects import glance, looks_like_counts
from rpc_cli.dataset.traits import Column, variables_of
from rpc_cli.dataset.transforms import CellError, LogCpm, Tmm, Transform, transform_named
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import Axis
from rpc_cli.matrix.matrix import cell_name
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import PreprocessOptions
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

MIN_SAMPLES = 3
SIZEABLE_COUNT = 10  # below this, a count is mostly noise, and says little of the library
STANDARD_ERRORS = 4


@dataclass(frozen=True, eq=False)
class Cohort:
    """The samples, with their variables and traits. It is as stored until it is `prepared`."""

    sample_axis: Axis
    variable_axis: Axis
    variables: Variables  # for every sample: all of them, or once prepared, the allowed ones
    allowed: Index  # the variables that may be ranked, as far as the options say
    responses: Sequence[Column]  # none, where every variable is one in turn
    covariates: Sequence[Column] = ()
    event: Column | None = None  # with one, the only response is a survival time
    subject: Column | None = None
    rankable: Mask | None = None  # of all the variables, under --rank-only
    preprocessing: PreprocessOptions = field(default_factory=PreprocessOptions)
    notation: Notation = field(default_factory=Notation)
    source_of: Callable[[int], str] = str  # the file of a variable, for messages
    unmerged: Variables | None = None  # where each sample stands for several of a subject
    # Labels that are no trait's: STAR's summary rows, and levels that became fractions in merging.
    other_labels: tuple[int, ...] = ()

    @property
    def response_count(self) -> int:
        """The number of responses, or its upper bound if every variable is a response."""
        return len(self.responses) or len(self.variable_axis)

    @property
    def traits(self) -> list[Column]:
        return [x for x in (*self.responses, *self.covariates, self.event, self.subject) if x]

    @cached_property
    def _symbols(self) -> dict[str, str]:
        index, axis = variables_of(self.traits), self.variable_axis
        return dict(zip(axis.names[index].tolist(), axis.shown(index), strict=True))

    def shown(self, trait_name: str) -> str:
        """Return a trait's symbol, by which users know it, or else its name."""
        return self._symbols.get(trait_name, trait_name)

    @property
    def labels(self) -> Index:
        """The positions of the labels in the matrix, which no pass over the variables includes."""
        positions = [place for column in self.traits for place in self._labels_of(column)]
        return unique(np.array([*positions, *self.other_labels], np.intp))

    def _labels_of(self, column: Column) -> tuple[int, ...]:
        trait = column.trait
        if trait.variable is None:
            return trait.copies if trait.is_label else ()
        # With no transform, binary responses such as markers can stay, and share a Gram matrix.
        is_only_binary = not (trait.given_as_levels or trait.of_survival)
        may_stay = is_only_binary and self.preprocessing.transform == "none"
        return (trait.variable,) if trait.is_label and not may_stay else ()

    @property
    def logged_variables(self) -> Index:
        """The variables whose logarithm is taken, alone or as part of a library size."""
        transform = self.preprocessing.transform
        used = unique(np.append(self.allowed, variables_of(self.traits)))
        if transform in ("logcpm", "tmm"):
            return without(self.variables.index, self.labels)
        return without(used, self.labels) if transform == "log2" else used[:0]

    def with_responses(self, places: Sequence[int]) -> "Cohort":
        return replace(self, responses=[self.responses[place] for place in places])

    def by_preparation(self) -> Iterator[tuple[list[int], "Cohort"]]:
        """Yield the cohorts of the responses that are prepared alike, each with their places.

        So each response gets the result that it would get alone.
        """
        groups = defaultdict(list)
        for place, response in enumerate(self.responses):
            groups[self._preparation_of(response)].append(place)
        for places in groups.values() or [[]]:
            yield places, self.with_responses(places)

    def by_comparison(self, places: list[int]) -> Iterator[tuple[list[int], "Cohort"]]:
        """Part the responses at these places, if --reference gives each covariates of its own."""
        if all(response.trait.reference is None for response in self.responses):
            yield places, self
            return
        for place, response in zip(places, self.responses, strict=True):
            covariates = [*self.covariates, *self._other_levels(response)]
            yield [place], replace(self, responses=[response], covariates=covariates)

    def _preparation_of(self, response: Column) -> Hashable:
        if self.preprocessing.transform != "tmm":
            return self._labels_of(response)
        groups = self.groups_of(response)
        grouping = self.complete(response).tobytes(), groups is not None and groups.tobytes()
        return self._labels_of(response), grouping

    def groups_of(self, response: Column) -> Index | None:
        """Number the levels that a response compares, over its samples. A measurement has none."""
        has_levels = response.trait.is_label or is_text(response.values)
        if response.trait.of_survival or not has_levels:
            return None
        samples = np.flatnonzero(self.complete(response))
        return group_numbers(response_values(response, samples, Observer()))

    def _other_levels(self, response: Column) -> list[Column]:
        """Return as covariates the levels that are neither the response nor its reference."""
        trait = response.trait
        levels = response.levels(np.flatnonzero(self.complete(response)))
        others = [level for level in levels if level not in (trait.level, trait.reference)]
        return [replace(response, trait=replace(trait, level=level)) for level in others]

    def complete(self, response: Column | None = None) -> Mask:
        """Return the mask of the samples that have this response and every other trait."""
        complete = np.ones(len(self.sample_axis), bool)
        for column in (*self.covariates, self.event, self.subject, response):
            if column is not None:
                complete &= column.present
        return complete

    def used_samples(self) -> Index:
        """Return the samples that are used for at least one response."""
        has_one = np.any([x.present for x in self.responses] or True, axis=0)
        return np.flatnonzero(self.complete() & has_one)

    def subjects(self, samples: Index) -> Index:
        """Number the subjects of these samples. Without --subject, each sample is one."""
        if self.subject is None:
            return np.arange(len(samples))
        return group_numbers(self.subject.values[samples])

    def note_incomplete(self, used: Index, responses: Sequence[Column], observer: Observer) -> None:
        """Note the samples that these responses do not use, for want of a value."""
        lacking = [column.trait.name for column in (self.event, self.subject) if column]
        if responses:
            lacking.insert(0, listing(dict.fromkeys(column.trait.name for column in responses)))
        if self.covariates:
            lacking.append("a covariate")
        left_out = len(self.sample_axis) - len(used)
        observer.leave_out(left_out, "sample", f"no value of {' or '.join(lacking)}")


@contextmanager
def prepared(stored: Cohort, runtime: Runtime) -> Iterator[Cohort]:
    """Set up the transform, and keep the allowed variables."""
    with naming_cells(stored):
        variables, transform = _with_transform(stored, runtime)
        cohort = replace(stored, variables=variables)
        _explain_transform(transform, cohort, runtime.observer)
        yield replace(cohort, variables=replace(variables, transform=transform))


def _with_transform(stored: Cohort, runtime: Runtime) -> tuple[Variables, Transform]:
    """Return the variables that may be ranked, and their transform."""
    variables, used, names = stored.variables, stored.used_samples(), stored.sample_axis.names
    counts, name = variables.subset(stored.logged_variables), stored.preprocessing.transform
    if name != "tmm":
        sizes = partial(library_sizes, counts, used, names, runtime)
        return variables.subset(stored.allowed), transform_named(name, sizes)
    from rpc_cli.dataset import tmm

    require_samples(len(used))
    counts = replace(counts, samples=used)
    if counts.is_sparse:  # its zeros will not stay zeros
        if stored.unmerged is None:
            tmm.refuse_single_cells(counts, runtime)
        variables = variables.ready_for_chunks(runtime)
        counts = replace(counts, values=variables.values)
    groups = stored.groups_of(stored.responses[0]) if stored.responses else None
    kept, transform = tmm.normalise(counts, groups, names, runtime)
    return variables.subset(stored.allowed[np.isin(stored.allowed, kept)]), transform


def require_samples(count: int) -> None:
    if count < MIN_SAMPLES:
        raise DataError(
            f"screening needs {MIN_SAMPLES} samples, and the data has only {count} left",
            "check --samples-in, the sample lists, and for missing values in the response or "
            "covariates",
        )


@contextmanager
def naming_cells(cohort: Cohort) -> Iterator[None]:
    """Make an error about a cell name its sample and variable."""
    try:
        yield
    except CellError as error:
        cell = cell_name(cohort.variable_axis, error.variable, cohort.sample_axis, error.sample)
        place = f"{cohort.source_of(error.variable)}: {cell}"
        raise DataError(f"{place} {error.cause}", error.remedy) from None


def _explain_transform(transform: Transform, cohort: Cohort, observer: Observer) -> None:
    """Note which traits are transformed, and warn if the transform does not suit them."""
    used = cohort.used_samples()
    transformed = [column for column in cohort.traits if column.trait.is_measured_variable]
    if transform.name == "none" or not len(used) or not transformed:
        return
    in_use = replace(cohort.variables, samples=used)
    observer.note(
        f"As a variable of the matrix, each of these is transformed by {transform.name} too: "
        + listing(cohort.shown(column.trait.name) for column in transformed)
    )
    among_counts = not transform.compares_samples and looks_like_counts(glance(in_use))
    for column in transformed:
        if _unlike_counts(column, used, transform, among_counts):
            observer.warn(
                f"{quoted(column.trait.name)} does not look like the counts beside it, but "
                f"--transform {transform.name} changes it too, which can make noise look like "
                "signal; if it is a trait, move it from the matrix to a --pheno table"
            )


def _unlike_counts(column: Column, used: Index, transform: Transform, among_counts: bool) -> bool:
    samples = used[column.present[used]]
    values = column.values[samples]
    if among_counts and (values != np.floor(values)).any():
        return True
    if isinstance(transform, LogCpm | Tmm):
        return ignores_library_size(values, transform.library_sizes[samples])
    return False


def ignores_library_size(values: Floats, library_sizes: Floats) -> bool:
    """Return whether these values clearly fail to grow with the library, as a gene's counts would.

    The slope of log value on log library size is about 1 for a gene, and 0 for an age.
    """
    positive = values > 0
    n = int(positive.sum())
    if n < 3 or np.median(values[positive]) < SIZEABLE_COUNT:
        return False
    x, y = np.log(library_sizes[positive]), np.log(values[positive])
    x, y = x - x.mean(), y - y.mean()
    if not x.any():
        return False
    slope = x @ y / (x @ x)
    standard_error = np.linalg.norm(y - slope * x) / np.sqrt((n - 2) * (x @ x))
    return bool(slope < 0.5 and 1 - slope > STANDARD_ERRORS * standard_error)


def library_sizes(raw: Variables, used: Index, sample_names: Strings, runtime: Runtime) -> Floats:
    """Return each sample's total over all the variables, or NaN for a sample that is not `used`."""
    sizes = np.full(raw.n, np.nan)
    if len(used) and len(raw):
        sizes[used] = replace(raw, samples=used).sample_totals(runtime)
    empty = sizes == 0
    if empty.any():
        more = sample_names[empty][1:]
        others = f", and nor have {len(more):,} more ({listing(more)})" if len(more) else ""
        raise DataError(
            f"the sample {quoted(sample_names[empty.argmax()])} has no counts, so it has no "
            f"counts per million{others}",
            "leave any such sample out with --remove or --where",
        )
    return sizes
