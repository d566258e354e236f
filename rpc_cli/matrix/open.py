"""Opening DATA as one matrix: read each file, orient it, name its sides, and combine the files."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rpc_cli.arrays import Strings, as_text, strings
from rpc_cli.errors import DataError, UsageError
from rpc_cli.formats.grid import Spool
from rpc_cli.formats.in_memory import object_table
from rpc_cli.formats.registry import read_table
from rpc_cli.formats.source import open_source
from rpc_cli.formats.table import Axis, Table, notation_of_values, numbered
from rpc_cli.matrix.checks import (
    check_no_label_rows,
    check_not_long,
    check_not_one_sample,
    warn_of_dates,
    warn_of_other_features,
    warn_of_poor_names,
)
from rpc_cli.matrix.columns import (
    check_ignored_columns_exist,
    check_no_refused_columns,
    check_patterns_match,
    interpret_text_columns,
    set_aside_annotations,
)
from rpc_cli.matrix.combine import side_by_side, stacked
from rpc_cli.matrix.matrix import Matrix, Origin
from rpc_cli.matrix.orientation import Decision, Hints, orientations
from rpc_cli.matrix.sample_files import as_one_sample, read_stack
from rpc_cli.matrix.sample_table import joined_names, read_names
from rpc_cli.matrix.values import table_values
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import ReadOptions
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

Data = Any  # a list of paths; or from Python, an object that holds the values


def open_matrix(data: Data, reading: ReadOptions, hints: Hints, runtime: Runtime) -> Matrix:
    as_read, tables = _read_tables(data, reading, hints, runtime)
    check_ignored_columns_exist(as_read, reading.ignore_column)
    check_patterns_match(as_read, reading.columns)
    for table in filter(_has_no_known_layout, tables):
        check_not_long(table)
    decisions = orientations(tables, reading, hints, runtime.observer)

    matrices = []
    for table, decision in zip(tables, decisions, strict=True):
        header = table.columns.real_names if _has_no_known_layout(table) else None
        if table in as_read:
            table = set_aside_annotations(table, decision.samples_in, reading)
        if decision.samples_in == "columns":
            check_not_one_sample(table)
        else:
            check_no_label_rows(table)
        check_no_refused_columns(table)
        matrices.append(_as_matrix(table, decision, header, reading, runtime))
    matrices = _numbered_if_unnamed(matrices, reading.stack)
    if reading.stack:
        return stacked(matrices, runtime.observer)
    return side_by_side(matrices, runtime.observer) if len(matrices) > 1 else matrices[0]


def _read_tables(
    data: Data, reading: ReadOptions, hints: Hints, runtime: Runtime
) -> tuple[list[Table], list[Table]]:
    """Return the tables as they were read, and then with those of one sample each joined."""
    if not isinstance(data, list):
        if reading.stack:
            raise UsageError("stack is for a list of files", "concatenate objects in memory first")
        table = interpret_text_columns(object_table(data, reading), runtime.observer)
        tables = [replace(table, labels_suggest=table.labels_suggest or "rows")]
        return tables, tables
    distinct_files = {os.path.realpath(path) for path in data}
    if len(distinct_files) < len(data):
        raise UsageError("a DATA file is given twice", "give each once")
    read = partial(_read_file, reading)
    if reading.stack:
        return read_stack(data, read, reading, hints.sample_tables, runtime)
    tables = [read(path, runtime) for path in data[:2]]
    if len(tables) > 1 and all(as_one_sample(table, reading) for table in tables):
        _check_are_variables(tables, reading, hints)
    tables += [read(path, runtime) for path in data[2:]]
    return tables, tables


def _check_are_variables(tables: list[Table], reading: ReadOptions, hints: Hints) -> None:
    """Offer --stack for files of one column, unless something shows that each is a variable."""
    with suppress(DataError):
        if orientations(tables, reading, hints, Observer())[0].samples_in == "rows":
            return
    raise DataError(
        f"{tables[0].source} and {tables[1].source} have one column of values each",
        "if each file is a sample, give --stack; if it is a variable, give --samples-in rows",
    )


def _read_file(reading: ReadOptions, path: str, runtime: Runtime) -> Table:
    table = read_table(open_source(path, runtime), reading, runtime)
    return interpret_text_columns(table, runtime.observer)


def _has_no_known_layout(table: Table) -> bool:
    return table.free_form or table.layout.name is None


def _as_matrix(
    table: Table, decision: Decision, header: Strings | None, reading: ReadOptions, runtime: Runtime
) -> Matrix:
    samples, variables = table.samples_and_variables(decision.samples_in)
    given_codes = notation_of_values(table.layout, reading).codes(table.grid.dtype)
    values = table_values(table, decision.samples_in, [*table.missing_codes, *given_codes])
    origin = Origin(
        path=table.source,
        format=table.format,
        samples_in=decision.samples_in,
        reason=decision.reason,
        samples=len(samples),
        variables=len(variables),
        slow=_is_decoded_on_every_run(table) and not values.stays_sparse,
        header=header,
        annotation_columns=table.annotation_columns,
        is_logged=table.layout.is_logged,
        other_counts=table.layout.other_counts,
        raw=table.layout.raw,
        label_rows=table.label_rows,
        stray_example=table.stray_example,
    )
    observer = runtime.observer
    observer.note(f"Read {origin}")

    source = table.source
    samples = _renamed(samples, reading.sample_names, "--sample-names", source, runtime)
    variables = _renamed(variables, reading.variable_names, "--variable-names", source, runtime)
    variables = _with_snps_named(variables)
    warn_of_dates(source, variables, observer)
    if reading.variable_names is None:
        warn_of_poor_names(table.names_source or source, variables, observer)
    if table.layout.samples_in is not None:
        warn_of_other_features(source, variables, observer)
    else:  # a known layout settles what is annotation
        for side, axis in (("Sample", samples), ("Variable", variables)):
            if axis.annotations:
                observer.note(f"{side} annotations: {listing(axis.annotations, 12)}")
    return Matrix(samples, variables, parts=[values], origins=[origin])


def _is_decoded_on_every_run(table: Table) -> bool:
    """Return whether a table needs decoding, as text does, whether or not another grid wraps it."""
    is_parsed_text = isinstance(table.grid, Spool) or bool(table.mixed_columns)
    return is_parsed_text or table.grid.slab is not None


def _renamed(axis: Axis, given: str | None, option: str, source: str, runtime: Runtime) -> Axis:
    """Take the names from the column, HDF5 path or list file that the user gives."""
    if given is None or given == axis.names_label:
        return axis
    annotations = dict(axis.annotations)
    if given in annotations:
        names = as_text(annotations.pop(given).load())
    elif os.path.exists(given):
        names = strings(read_names(given, runtime))
    else:
        choices = [label for label in (axis.names_label, *annotations) if label]
        alternative = f" or one of {listing(choices, 12)}" if choices else ""
        raise DataError(
            f"{source}: {option} {quoted(given)} is neither a file nor a column or dataset of the "
            "right length",
            f"give a list file{alternative}",
        )
    if len(names) != len(axis):
        raise DataError(
            f"{given}: it has {len(names):,} names, and {option} needs {len(axis):,} for {source}",
            "give one name a line, with no header",
        )
    return replace(axis, names=names, annotations=annotations, named=True)


def _with_snps_named(variables: Axis) -> Axis:
    """Name each SNP whose id is '.' as chr:position, so that it is not matched by its order."""
    chromosome = variables.annotation_like(("chr", "chrom"))
    position = variables.annotation_like(("position", "pos"))
    if not (chromosome and position and (is_dot := variables.names == ".").any()):
        return variables
    places = joined_names([chromosome.load(), position.load()], ":")
    names = np.where(is_dot, places, variables.names)
    return replace(variables, names=names, stored_names=variables.names)


def _numbered_if_unnamed(matrices: list[Matrix], stack: bool) -> list[Matrix]:
    """Call them S1, S2, … and V1, V2, …, counting on where files follow one another."""
    named, first_sample, first_variable = [], 1, 1
    for matrix in matrices:
        samples, variables = matrix.samples, matrix.variables
        if not samples.named:
            samples = replace(samples, names=numbered("S", first_sample, len(samples)))
        if not variables.named:
            variables = replace(variables, names=numbered("V", first_variable, len(variables)))
        named.append(replace(matrix, samples=samples, variables=variables))
        first_sample += len(samples) if stack else 0
        first_variable += 0 if stack else len(variables)
    return named
