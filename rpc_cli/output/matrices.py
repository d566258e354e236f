"""Writing a matrix, a chunk of variables at a time, as HDF5, Parquet or TSV."""

from collections.abc import Callable

import numpy as np

from rpc_cli.arrays import Array, each, is_text
from rpc_cli.errors import UsageError
from rpc_cli.formats.table import Axis, Chunks, Contents
from rpc_cli.matrix.values import Values
from rpc_cli.messages import listing
from rpc_cli.output.files import Outputs
from rpc_cli.output.tables import EMPTY, safe_text
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime

CHUNK_BYTES = 16 << 20
CHUNK_COPIES = 5  # held at once, between reading a chunk and writing it

Writer = Callable[[Contents, Values, str, Outputs, Runtime], None]


def writer_for(path: str) -> Writer:
    for endings, writer in _WRITERS.items():
        if path.lower().endswith(endings):
            return writer
    raise UsageError(
        f"-o {path}: the name gives the format", "end it in .h5, .parquet, .tsv or .tsv.gz"
    )


def _write_hdf5(
    contents: Contents, values: Values, path: str, outputs: Outputs, runtime: Runtime
) -> None:
    from rpc_cli.formats.hdf5 import native

    with outputs.hdf5(path) as file:
        native.write_matrix(file, contents, _chunks(contents, values, runtime))


def _write_parquet(
    contents: Contents, values: Values, path: str, outputs: Outputs, runtime: Runtime
) -> None:
    from rpc_cli.formats.parquet import native

    chunks = _chunks(
        contents,
        values,
        runtime,
        chunk_bytes=native.ROW_GROUP_BYTES,
        writer_bytes=native.COLUMN_WRITER_BYTES * len(contents.samples),
    )
    with outputs.binary(path) as file:
        native.write_matrix(file, contents, chunks)


def _write_tsv(
    contents: Contents, values: Values, path: str, outputs: Outputs, runtime: Runtime
) -> None:
    variables, samples = contents.variables, contents.samples
    with outputs.text(path) as file:
        if contents.description:
            file.write(f"# {contents.description}\n")
        header = ["variable", *map(safe_text, each(samples.names))]
        file.write("\t".join(header) + "\n")
        for span, chunk in _chunks(contents, values, runtime):
            for name, row in zip(each(variables.names[span]), chunk, strict=True):
                file.write("\t".join([safe_text(name), *_exact_cells(row)]) + "\n")


def warn_of_lost_annotations(
    contents: Contents, path: str, has_sample_table: bool, observer: Observer
) -> None:
    of_samples = [] if has_sample_table else list(contents.samples.annotations)
    symbols = [] if contents.variables.symbols is None else ["symbols"]
    lost = [*symbols, *of_samples, *contents.variables.annotations]
    if lost and writer_for(path) is _write_tsv:
        also = ", and --sample-table FILE writes those of the samples" if of_samples else ""
        observer.warn(
            f"a plain TSV leaves out {listing(lost, 12)}; .h5 and .parquet keep them{also}"
        )


def write_sample_table(samples: Axis, path: str, outputs: Outputs) -> None:
    """Write a row for each sample, in the order of the matrix, as --pheno and R read it."""
    heading = "sample"
    while heading in samples.annotations:
        heading += "_name"
    columns = {heading: samples.names}
    columns |= {label: annotation.load() for label, annotation in samples.annotations.items()}
    with outputs.text(path) as file:
        file.write("\t".join(map(safe_text, columns)) + "\n")
        cells = map(_exact_cells, columns.values())
        file.writelines("\t".join(row) + "\n" for row in zip(*cells, strict=True))


def _exact_cells(column: Array) -> list[str]:
    """Format text safely, and each number as the shortest text that reads back as the same."""
    if is_text(column):
        return list(map(safe_text, each(column)))
    # Editing one text is faster than editing each number.
    numbers = " ".join(map(repr, column.tolist())) + " "
    return numbers.replace(".0 ", " ").replace("nan", EMPTY).split()


_WRITERS: dict[tuple[str, ...], Writer] = {
    (".h5", ".hdf5"): _write_hdf5,
    (".parquet", ".pq"): _write_parquet,
    (".tsv", ".tsv.gz"): _write_tsv,
}


def _chunks(
    contents: Contents,
    values: Values,
    runtime: Runtime,
    *,
    chunk_bytes: int = CHUNK_BYTES,
    writer_bytes: int = 0,
) -> Chunks:
    """Read the values in chunks of at most `chunk_bytes`, leaving the writer `writer_bytes`."""
    sample_count = len(contents.samples)
    variable_bytes = sample_count * np.dtype(contents.dtype).itemsize
    plan = runtime.plan(
        "a chunk of variables",
        count=len(contents.variables),
        widest=chunk_bytes // variable_bytes,
        item_bytes=CHUNK_COPIES * variable_bytes,
        worker_bytes=writer_bytes,
    )

    def read(span: slice) -> tuple[slice, Array]:
        variables = np.arange(span.start, span.stop)
        chunk = np.empty((len(variables), sample_count), contents.dtype)
        values.read(np.arange(sample_count), variables, chunk.T)
        return span, chunk

    with runtime.observer.stage("Writing", len(plan.spans)) as advance:
        for span_and_chunk in runtime.map(read, plan.spans, plan.workers):
            yield span_and_chunk
            advance(1)
    runtime.inputs.check()
