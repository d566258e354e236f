"""Which way round a table is. The shape never decides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, permutations

from rpc_cli.arrays import each, strings
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.table import Axis, Table, numbered
from rpc_cli.matrix.names import find, in_annotation, lost_zeros, nearest
from rpc_cli.matrix.sample_table import Key, SampleTable, annotation_keys
from rpc_cli.messages import listing, quoted
from rpc_cli.options.data import Orientation, ReadOptions
from rpc_cli.runtime.observer import Observer


@dataclass(frozen=True, eq=False)
class Hints:
    """What the rest of the command says about the samples and variables."""

    sample_tables: Sequence[SampleTable] = ()
    responses: Sequence[str] = ()
    model_variables: Sequence[str] = ()


@dataclass(frozen=True)
class Decision:
    samples_in: Orientation
    reason: str


@dataclass(frozen=True)
class Evidence:
    """The number of names of some kind that suggest samples in rows, and samples in columns."""

    for_rows: int
    for_columns: int
    reason: str


def orientations(
    tables: Sequence[Table], reading: ReadOptions, hints: Hints, observer: Observer
) -> list[Decision]:
    """Decide for each table. One that is clear shows the others which names are which."""
    first_decisions = [_decide(table, reading, hints, observer) for table in tables]
    clear = [
        (table.source, *table.samples_and_variables(decision.samples_in))
        for table, decision in zip(tables, first_decisions, strict=True)
        if decision is not None
    ]
    decisions = []
    for table, decision in zip(tables, first_decisions, strict=True):
        for source, samples, variables in clear:
            decision = decision or _as_in(source, samples, variables, table, reading.stack)
        if decision is None:
            raise _undecided(table, reading, hints)
        decisions.append(decision)
    return decisions


def _as_in(
    source: str, samples: Axis, variables: Axis, table: Table, stack: bool
) -> Decision | None:
    """Decide by the samples that a table shares with a clear one, or if stacked the variables."""
    shared = variables if stack else samples
    if not shared.named:
        return None
    other = SampleTable(source, [Key.of(shared.names, None, {}, is_first=True)])
    in_rows, in_columns = (other.overlap(side.real_names) for side in (table.rows, table.columns))
    if in_rows == in_columns:
        return None
    return Decision("rows" if (in_rows > in_columns) != stack else "columns", f"as in {source}")


def _decide(
    table: Table, reading: ReadOptions, hints: Hints, observer: Observer
) -> Decision | None:
    by_layout = table.layout.samples_in
    if reading.samples_in:
        if by_layout and by_layout != reading.samples_in:
            observer.warn(
                f"{table.source}: this layout has its samples in {by_layout}, "
                f"but --samples-in says {reading.samples_in}"
            )
        return Decision(reading.samples_in, "--samples-in")
    if by_layout:
        return Decision(by_layout, "by its layout")

    by_labels = _by_labels(table)
    for evidence in _evidence(table, reading, hints):
        if evidence.for_rows == evidence.for_columns:
            continue
        found: Orientation = "rows" if evidence.for_rows > evidence.for_columns else "columns"
        if by_labels and by_labels != found:
            observer.warn(
                f"{table.source}: took the samples to be in {found} ({evidence.reason}), though "
                f"its labels suggest {by_labels}; give --samples-in to be sure"
            )
        return Decision(found, evidence.reason)
    if by_labels:
        return Decision(by_labels, "by its labels")
    for sample_table in hints.sample_tables:
        if samples_in := _by_other_columns(table, sample_table):
            return Decision(samples_in, f"as in {sample_table.source}")
    return None


def _by_labels(table: Table) -> Orientation | None:
    """Guess the orientation from the labels.

    A corner label may describe the columns, not the rows.
    """
    is_outvoted = (
        table.labels_suggest == "rows"
        and labels.read_as_samples(each(table.columns.names))
        and not labels.read_as_samples(each(table.rows.names))
    )
    return "columns" if is_outvoted else table.labels_suggest


def _by_other_columns(table: Table, sample_table: SampleTable) -> Orientation | None:
    """Return where the samples are, if something other than the usual names seems to match."""
    in_rows = _best_annotation_overlap(table.rows, sample_table)
    in_columns = _best_annotation_overlap(table.columns, sample_table)
    if in_rows == in_columns and (by_rows := sample_table.by_rows):
        in_rows, in_columns = (by_rows.overlap(x.real_names) for x in (table.rows, table.columns))
    if in_rows != in_columns:
        return "rows" if in_rows > in_columns else "columns"
    key_labels = [key.label for key in sample_table.keys if key.label and key.is_numbers]
    return "rows" if find(key_labels, table.columns.real_names, loose=False) else None


def _best_annotation_overlap(axis: Axis, sample_table: SampleTable) -> int:
    """Count the table's samples that the best annotation of distinct entries names."""
    keys = [key for key in annotation_keys(axis.annotations) if key.is_distinct]
    return max((sample_table.overlap(key.names) for key in keys), default=0)


def _evidence(table: Table, reading: ReadOptions, hints: Hints) -> Iterator[Evidence]:
    """Yield the evidence, the strongest first. The later kinds cost more, and are seldom needed."""
    rows, columns = table.rows, table.columns
    yield Evidence(
        for_rows=_given_labels_found(reading, samples=rows, variables=columns),
        for_columns=_given_labels_found(reading, samples=columns, variables=rows),
        reason="by the names given",
    )
    for loose in (False, True):
        yield Evidence(
            for_rows=len(find(hints.model_variables, columns.real_names, columns.symbols, loose)),
            for_columns=len(find(hints.model_variables, rows.real_names, rows.symbols, loose)),
            reason="by the model's variable names",
        )
    for sample_table in hints.sample_tables:
        yield Evidence(
            for_rows=sample_table.overlap(rows.real_names),
            for_columns=sample_table.overlap(columns.real_names),
            reason=f"as in {sample_table.source}",
        )
    queries = _queries(hints.responses)
    for loose in (False, True):
        yield Evidence(
            for_rows=_responses_found(queries, samples=rows, variables=columns, loose=loose),
            for_columns=_responses_found(queries, samples=columns, variables=rows, loose=loose),
            reason="by where the response is",
        )


def _queries(responses: Sequence[str]) -> set[str]:
    """Return each response as it is, and as the name in name=level."""
    return {*responses, *(response.partition("=")[0] for response in responses)}


def _given_labels_found(reading: ReadOptions, *, samples: Axis, variables: Axis) -> int:
    found = [samples.has_label(reading.sample_names), variables.has_label(reading.variable_names)]
    return found.count(True)


def _responses_found(queries: set[str], *, samples: Axis, variables: Axis, loose: bool) -> int:
    as_variables = find(queries, variables.real_names, variables.symbols, loose=loose)
    as_annotations = find(queries, strings(samples.annotations), loose=loose)
    return len(as_variables.keys() | as_annotations.keys())


def _undecided(table: Table, reading: ReadOptions, hints: Hints) -> DataError:
    sides = {"rows": table.rows, "columns": table.columns}
    seen = "; ".join(
        f"{side}: {listing(axis.names, 3)}" for side, axis in sides.items() if axis.named
    )
    seen = seen or "it has no names and no known layout"
    trouble = _trouble_either_way(table, reading, hints)
    if trouble:
        cause, remedy = trouble
        return DataError(f"{table.source}: {cause}; the file's names are in {seen}", remedy)
    return DataError(
        f"{table.source}: cannot tell whether the samples are in rows or columns ({seen})",
        "give --samples-in rows or --samples-in columns",
    )


def _trouble_either_way(table: Table, reading: ReadOptions, hints: Hints) -> tuple[str, str] | None:
    """Return the cause and remedy of a failure that --samples-in would only postpone."""
    sides = table.rows, table.columns
    if not any(side.named for side in sides) or reading.sample_names or reading.variable_names:
        return None  # the names are yet to come
    as_samples = [_with_names(side, "S") for side in sides]
    as_variables = [_with_names(side, "V") for side in sides]
    for sample_table in hints.sample_tables:
        if not any(sample_table.overlap(side.names) for side in as_samples):
            theirs = sample_table.keys[0].names
            hints_of_zeros = (lost_zeros(side.names, theirs) for side in as_samples)
            return (
                f"no name is among the samples of {sample_table.source} ({listing(theirs, 3)})",
                next(filter(None, hints_of_zeros), "name the samples alike in both files"),
            )
    if hints.model_variables:
        if any(find(hints.model_variables, side.names, side.symbols) for side in as_variables):
            return None
        return (
            f"neither side stands out by the model's names ({listing(hints.model_variables, 3)})",
            "name the variables as the model does, or give --variable-names",
        )
    if hints.sample_tables or not hints.responses or hints.responses[0].startswith("@"):
        return None

    response = hints.responses[0]
    for samples, variables in permutations(as_variables):
        if _responses_found(_queries([response]), samples=samples, variables=variables, loose=True):
            return None
    return f"nothing is named {quoted(response)}", _where_to_look(response, sides)


def _where_to_look(response: str, sides: Sequence[Axis]) -> str:
    for side in sides:
        if remedy := in_annotation(response, side):
            return remedy
    near = nearest(response, chain.from_iterable(each(side.names) for side in sides if side.named))
    remedy = f"check its spelling (nearest: {listing(near)})" if near else "check its spelling"
    return f"{remedy}, or give its sample table with --pheno"


def _with_names(axis: Axis, prefix: str) -> Axis:
    """Give an unnamed axis the numbered names that it would get later."""
    return axis if axis.named else replace(axis, names=numbered(prefix, 1, len(axis)), named=True)
