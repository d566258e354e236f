"""Opening the samples: DATA, its sample tables, and any values that a Python caller gives."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rpc_cli.arrays import TEXT, Array, Floats, Index, Strings, is_text, unique
from rpc_cli.dataset.filters import choose_samples
from rpc_cli.dataset.traits import Column, Trait, TraitFinder, annotation_column, numeric_column
from rpc_cli.dataset.variables import Variables
from rpc_cli.dataset.zeros import AsZero
from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats.in_memory import Frame, Vector, frame_cells, is_instance
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import Annotation, Axis, TableRequest
from rpc_cli.matrix import names
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.open import open_matrix
from rpc_cli.matrix.orientation import Hints
from rpc_cli.matrix.sample_table import (
    SampleTable,
    names_as_annotation,
    read_sample_table,
    table_of_cells,
)
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Inputs, split_worksheet
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime


@dataclass(frozen=True, eq=False)
class TraitValues:
    response: Vector | None = None
    event: Vector | None = None
    subject: Vector | None = None
    covariates: Sequence[Vector] = ()  # each has a name
    tables: Mapping[str, Frame] = field(default_factory=dict)  # given as pheno or as covar


NO_TRAIT_VALUES = TraitValues()


def aligned(
    vector: Vector, role: str, samples: Axis, has_default_index: bool, observer: Observer
) -> Annotation:
    """Align a vector with the samples: by name where both have names, and otherwise by position.

    With `has_default_index`, the samples are the rows of a data frame with the index 0, 1, 2, ….
    """
    annotation = vector.annotation(role)
    if vector.labels is not None and _shares_a_name(samples, vector.labels):
        if np.array_equal(samples.names, vector.labels):  # then even repeated names are no doubt
            return annotation
        return _by_name(vector, role, samples.names, observer)
    if vector.values.shape != (len(samples),):
        raise DataError(
            f"the {role} has shape {vector.values.shape}, but there are {len(samples):,} samples",
            "give one value for each",
        )
    data_is_shuffled = vector.has_default_index and _are_shuffled_counts(samples.real_names)
    vector_is_shuffled = has_default_index and _are_shuffled_counts(vector.labels)
    if samples.named and vector.labels is not None:
        observer.warn(f"the {role} and the data share no sample name, and are paired by position")
    elif data_is_shuffled or vector_is_shuffled:
        observer.warn(
            f"the {role} and the data are paired by position, though their indexes hold the same "
            "numbers in another order; if those are labels, sort both by index"
        )
    return annotation


def _shares_a_name(samples: Axis, labels: Strings) -> bool:
    return samples.named and bool(names.join_keys(samples.names) & names.join_keys(labels))


def _by_name(vector: Vector, role: str, sample_names: Strings, observer: Observer) -> Annotation:
    assert vector.labels is not None
    ours, theirs = names.join(sample_names, vector.labels, ("the data", f"the {role}"), observer)
    values: Array
    if is_text(vector.values):
        values = np.full(len(sample_names), "", TEXT)
    else:
        values = np.full(len(sample_names), np.nan, np.result_type(vector.values, np.float32))
    values[ours] = vector.values[theirs]
    return Annotation(
        lambda: values, lambda sample: f"the {role} of {sample_names[sample]}", vector.categorical
    )


def _are_shuffled_counts(labels: Strings | None) -> bool:
    return labels is not None and set(labels.tolist()) == set(map(str, range(len(labels))))


@dataclass(frozen=True, eq=False)
class OpenedSamples:
    """The chosen samples, and what the sample tables say of them."""

    matrix: Matrix
    pheno: dict[str, Annotation]
    covar: dict[str, Annotation]
    keys: dict[str, Annotation]  # the columns that name the samples, in DATA or in a sample table
    every_sample: Axis  # before any was left out
    chosen: Index  # among those
    has_default_index: bool  # the samples are rows of a pandas frame with the index 0, 1, 2, …
    blanks_are_zero: bool
    is_file: bool

    def take(self, samples: Index) -> "OpenedSamples":
        return replace(
            self,
            matrix=self.matrix.take_samples(samples),
            pheno={label: entry.take(samples) for label, entry in self.pheno.items()},
            covar={label: entry.take(samples) for label, entry in self.covar.items()},
            keys={label: entry.take(samples) for label, entry in self.keys.items()},
            chosen=self.chosen[samples],
        )

    @property
    def annotated_samples(self) -> Axis:
        """The samples, with the columns of --pheno among their annotations."""
        samples = self.matrix.samples
        return replace(samples, annotations=samples.annotations | self.pheno)

    def find(self, queries: Sequence[str], role: str, observer: Observer) -> list[Trait]:
        if not self.is_file:
            queries = [_by_number_if_unknown(query, self) for query in queries]
        return TraitFinder(self.matrix, self.pheno, self.keys, observer).find(queries, role)

    def variables(self, matrix: Matrix, runtime: Runtime) -> Variables:
        """Return the values of our matrix or of a part of it, with any blanks as the user says."""
        stored = Variables.of(matrix, runtime)
        if self.blanks_are_zero:
            return replace(stored, values=AsZero(stored.values, of_blanks=True))
        return stored

    def columns(
        self, traits: Sequence[Trait], notation: Notation, runtime: Runtime
    ) -> list[Column]:
        """Read a few traits, without decoding the rest of the matrix."""
        index = unique([x.variable for x in traits if x.variable is not None]).astype(np.intp)
        few = self.variables(self.matrix.take_variables(index), runtime)
        values = few.raw_columns_by_blocks(few.index, runtime).T
        return _columns(traits, dict(zip(index, values, strict=True)), self.matrix, notation)

    def optional_trait(
        self, query: str | None, vector: Vector | None, role: str, observer: Observer
    ) -> Trait | None:
        """Return the trait that is given by its values or by its name, if either is given."""
        if vector is not None:
            return self.trait_of(vector, role, observer)
        return None if query is None else self.find([query], role, observer)[0]

    def annotation_of(self, vector: Vector, role: str, observer: Observer) -> Annotation:
        of_every_sample = aligned(vector, role, self.every_sample, self.has_default_index, observer)
        return of_every_sample.take(self.chosen)

    def trait_of(self, vector: Vector, role: str, observer: Observer) -> Trait:
        return Trait(vector.name or role, self.annotation_of(vector, role, observer))


def open_samples(
    inputs: Inputs, hints: Hints, runtime: Runtime, given: TraitValues = NO_TRAIT_VALUES
) -> OpenedSamples:
    """Open DATA, join its sample tables, and choose the samples."""
    traits, observer = inputs.traits, runtime.observer
    sample_tables = _sample_tables(inputs, hints, given, runtime)
    whole = open_matrix(
        inputs.data,
        inputs.reading,
        replace(hints, sample_tables=list(sample_tables.values())),
        runtime,
    )
    for role, frame in given.tables.items():
        if not _can_join(whole.samples, sample_tables[role], frame):
            del sample_tables[role]
    tables, has_subject = list(sample_tables.values()), bool(traits.subject or given.subject)
    samples = choose_samples(whole, tables, inputs.preprocessing, has_subject, runtime)
    joined = dict(zip(sample_tables, samples.traits, strict=True))
    is_pandas = is_instance(inputs.data, "pandas", "DataFrame")
    opened = OpenedSamples(
        matrix=samples.matrix,
        pheno={},
        covar={},
        keys=names_as_annotation(samples.matrix.samples) | samples.keys,
        every_sample=whole.samples,
        chosen=samples.index,
        has_default_index=is_pandas and not whole.samples.named,
        is_file=isinstance(inputs.data, list),
        blanks_are_zero=inputs.preprocessing.missing == "zero",
    )
    for role, frame in given.tables.items():
        joined[role] = _frame_annotations(role, frame, joined.get(role), opened, observer)
    opened = replace(opened, pheno=joined.get("pheno", {}), covar=joined.get("covar", {}))
    if conditions := inputs.preprocessing.conditions():
        from rpc_cli.dataset.conditions import as_compared, meeting_conditions

        found = opened.find([condition.name for condition in conditions], "condition", observer)
        notation = Notation.given(inputs.reading)
        compared = [as_compared(*pair, notation) for pair in zip(conditions, found, strict=True)]
        columns = opened.columns(compared, notation, runtime)
        opened = opened.take(meeting_conditions(conditions, columns, observer))
    names = opened.matrix.samples.names
    observer.note(
        f"Samples: {names[0]} to {names[-1]}" if len(names) > 1 else f"Sample: {names[0]}"
    )
    return opened


def _sample_tables(
    inputs: Inputs, hints: Hints, given: TraitValues, runtime: Runtime
) -> dict[str, SampleTable]:
    """Read the sample tables, by their role, each with any key that --join-on gives."""
    traits = inputs.traits
    sought = [*hints.responses, *traits.covariate, *filter(None, [traits.event, traits.subject])]
    tables = {
        role: table_of_cells(frame_cells(frame, role)) for role, frame in given.tables.items()
    }
    for role, text in (("pheno", traits.pheno), ("covar", traits.covar)):
        if text:
            path, worksheet = split_worksheet(text)
            request = TableRequest(
                worksheet,
                traits=[name.partition("=")[0] for name in sought if role == "pheno"],
                data_worksheet=(inputs.reading.dataset or "") if _is_data(path, inputs) else None,
                may_lack_header=role == "covar",
            )
            tables[role] = read_sample_table(path, request, runtime)

    tables = {role: tables[role].keyed_by(traits.join_on) for role in sorted(tables, reverse=True)}
    if traits.join_on and not tables:
        raise UsageError("--join-on names a column of a sample table", "give --pheno or --covar")
    if traits.join_on and not any(table.is_stated for table in tables.values()):
        table = next(iter(tables.values()))
        absent = [label for label in traits.join_on if label not in table.columns]
        raise DataError(
            f"{table.source}: there is no column {quoted(absent[0])}, for --join-on",
            f"choose from {listing(table.columns, 20)}",
        )
    return tables


def _is_data(path: str, inputs: Inputs) -> bool:
    files = inputs.data if isinstance(inputs.data, list) else []
    return os.path.realpath(path) in map(os.path.realpath, files)


def _can_join(samples: Axis, sample_table: SampleTable, frame: Frame) -> bool:
    """Return whether to join a data frame by name. If not, its rows are paired by position."""
    has_names = sample_table.is_stated or (samples.named and frame.index is not None)
    return has_names or frame.row_count != len(samples) or sample_table.overlap(samples.names) > 0


def _frame_annotations(
    role: str,
    frame: Frame,
    joined: dict[str, Annotation] | None,
    opened: OpenedSamples,
    observer: Observer,
) -> dict[str, Annotation]:
    """Return a data frame's columns for the chosen samples, whether it was `joined` or not."""
    columns = {label: frame.column(place) for place, label in enumerate(frame.labels)}
    if joined is not None:
        # As a sample table it was all text, which does not say what is a category.
        return {
            label: replace(annotation, categorical=label in columns and columns[label].categorical)
            for label, annotation in joined.items()
            if role == "pheno" or label in columns  # the index is never a covariate
        }
    if opened.every_sample.named and frame.has_name_column:
        observer.warn(f"{role} and the data share no sample name, and are paired by position")
    else:
        observer.note(f"Paired the rows of {role} with the samples by position, for want of names")
    return {
        label: opened.annotation_of(column, role, observer) for label, column in columns.items()
    }


def _by_number_if_unknown(query: str, opened: OpenedSamples) -> str:
    """Read a name such as V7 as the seventh variable, unless something really has that name."""
    name, equals, level = query.partition("=")
    matrix = opened.matrix
    if not re.fullmatch(r"V[0-9]+", name) or name in (*opened.pheno, *matrix.samples.annotations):
        return query
    if names.find([name], matrix.variables.names, matrix.variables.symbols, loose=False):
        return query
    return f"@{name.removeprefix('V')}{equals}{level}"


def trait_columns(
    traits: Sequence[Trait],
    matrix: Matrix,
    variables: Variables,
    notation: Notation,
    runtime: Runtime,
) -> list[Column]:
    index = [trait.variable for trait in traits if trait.variable is not None]
    stored = variables.raw_columns_by_blocks(np.array(index, np.intp), runtime)
    return _columns(traits, dict(zip(index, stored.T, strict=True)), matrix, notation)


def _columns(
    traits: Sequence[Trait], values_of: Mapping[int, Floats], matrix: Matrix, notation: Notation
) -> list[Column]:
    columns = []
    for trait in traits:
        if trait.annotation is not None:
            columns.append(annotation_column(trait, trait.annotation, notation))
        elif trait.variable is not None:
            place = partial(matrix.cell_place, trait.variable)
            columns.append(numeric_column(trait, values_of[trait.variable], place))
    return columns
