"""Files of one sample each, as HTSeq, featureCounts and GEO's archives give, read as one table.

There may be thousands. So each is closed once its values are copied, and they share their names.
"""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from rpc_cli.arrays import Strings, distinct_count, strings
from rpc_cli.formats.grid import Spool
from rpc_cli.formats.table import Annotation, Axis, Table
from rpc_cli.matrix.columns import check_no_refused_columns, set_aside_annotations
from rpc_cli.matrix.sample_table import SampleTable
from rpc_cli.matrix.values import table_values
from rpc_cli.options.data import ReadOptions
from rpc_cli.runtime.runtime import Runtime

FILE_LABEL = "file"


@dataclass(eq=False)
class _Run:
    """Successive files of one sample, which list the same variables."""

    first: Table
    values: Spool  # a line for each file
    paths: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)

    def add(self, table: Table) -> None:
        line = np.empty((1, len(table.rows)))
        values = table_values(table, "columns", table.missing_codes)
        values.read(np.arange(1), np.arange(len(table.rows)), line)
        self.values.extend([line])
        self.paths.append(table.source)
        self.labels.append(table.columns.names[0])

    def table(self, name_of: dict[str, str]) -> Table:
        files = Annotation(strings(self.paths).copy, self.paths.__getitem__, categorical=True)
        more = f" and {len(self.paths) - 1:,} more" if len(self.paths) > 1 else ""
        return Table(
            source=self.first.source + more,
            format=f"{self.first.format}, a file for each sample",
            grid=self.values,
            rows=self.first.rows,
            columns=Axis(strings(map(name_of.__getitem__, self.paths)), None, {FILE_LABEL: files}),
            column_places=np.arange(len(self.paths)),
            rows_are_lines=False,
            layout=replace(self.first.layout, name=self.first.format, samples_in="columns"),
        )


def read_stack(
    paths: Sequence[str],
    read: Callable[[str, Runtime], Table],
    reading: ReadOptions,
    sample_tables: Sequence[SampleTable],
    runtime: Runtime,
) -> tuple[list[Table], list[Table]]:
    """Return the tables as far as they are kept as read, and then with the runs joined."""
    kept: list[Table] = []
    items: list[Table | _Run] = []
    for path in paths:
        its_files = runtime.cleanup.enter_context(ExitStack())
        table = read(path, replace(runtime, cleanup=its_files))
        sample, last = as_one_sample(table, reading), items[-1] if items else None
        if sample and isinstance(last, _Run) and _have_same_rows(last.first, sample):
            last.add(sample)
            its_files.close()
            continue
        kept.append(table)
        if sample:
            items.append(run := _Run(sample, Spool(len(sample.rows), np.float64, runtime)))
            run.add(sample)
        else:
            items.append(table)
    name_of = _sample_names([item for item in items if isinstance(item, _Run)], sample_tables)
    return kept, [item.table(name_of) if isinstance(item, _Run) else item for item in items]


def as_one_sample(table: Table, reading: ReadOptions) -> Table | None:
    """Return the table's one column of values, if it could be a sample with named variables."""
    samples_in = reading.samples_in or table.layout.samples_in
    is_text = table.rows_are_lines and not table.grid.slab and not table.columns.annotations
    if samples_in == "rows" or not (is_text and table.rows.named and len(table.rows) > 1):
        return None
    table = set_aside_annotations(table, "columns", reading)
    if len(table.columns) != 1:
        return None
    check_no_refused_columns(table)
    return table


def _have_same_rows(one: Table, other: Table) -> bool:
    return np.array_equal(one.rows.names, other.rows.names)


def _sample_names(runs: Sequence[_Run], sample_tables: Sequence[SampleTable]) -> dict[str, str]:
    """Name each sample by its label or, if those are absent, repeat or match nothing, its file."""
    paths = [path for run in runs for path in run.paths]
    names, by_file = strings(label for run in runs for label in run.labels), short_names(paths)

    def match(candidates: Strings) -> bool:
        return any(table.overlap(candidates) for table in sample_tables)

    are_distinct = distinct_count(names) == len(names) and all(names.tolist())
    if not are_distinct or (not match(names) and match(by_file)):
        names = by_file
    return dict(zip(paths, names.tolist(), strict=True))


def short_names(paths: Sequence[str]) -> Strings:
    """Name files without their folders, if that tells them apart, and without a shared ending."""
    paths = [os.path.abspath(path) for path in paths]
    names = [os.path.basename(path) for path in paths]
    if len(set(names)) < len(names):
        names = [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
    ending = os.path.commonprefix([name[::-1] for name in names])[::-1]  # noqa: RUF071
    ending = re.sub(r"^[^\W_]+", "", ending)  # lib01.txt and lib11.txt keep their 1
    return strings(name.removesuffix(ending) or name for name in names)
