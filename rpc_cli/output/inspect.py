"""What `rpc inspect` says of a matrix."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, TextIO

import numpy as np

from rpc_cli.arrays import is_text
from rpc_cli.dataset.samples import OpenedSamples
from rpc_cli.dataset.traits import Trait, annotation_column
from rpc_cli.errors import DataError
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import NAME_BYTES, Annotation
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.messages import counted, listing, printable, size_text
from rpc_cli.output.report import describe_input
from rpc_cli.ridge.gram import gram_bytes
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.runtime import EFFICIENT_WIDTH, NARROWEST_WIDTH

NAMES_SHOWN = 5
ANNOTATIONS_SHOWN = 100
BASE_BYTES = 192 * MIB  # Python, the libraries, and a slab of the file
KERNEL_BYTES = 160 * MIB  # numba, and the blocks that wait for it
NAME_COPIES = 4  # a screen holds about this many times the names and indexes of the reader
CHUNK_VALUE_BYTES = 24  # about three float64 arrays of a chunk's size
LEVELS_SHOWN = 6


def inspection(opened: OpenedSamples, notation: Notation, join: list[str]) -> dict[str, Any]:
    """Gather the facts as --json gives them. `join` has the notes on joining a sample table."""
    matrix = opened.matrix
    traits = islice((matrix.samples.annotations | opened.pheno).items(), ANNOTATIONS_SHOWN)
    samples, variables = matrix.samples, matrix.variables
    symbols = None
    if variables.symbols is not None:
        symbols = variables.symbols[:NAMES_SHOWN].tolist()
    return {
        "inputs": [describe_input(origin) | {"reason": origin.reason} for origin in matrix.origins],
        "samples": len(samples),
        "variables": len(variables),
        "sample_names": samples.names[:NAMES_SHOWN].tolist(),
        "sample_annotations": list(samples.annotations),
        "variable_names": variables.names[:NAMES_SHOWN].tolist(),
        "variable_annotations": list(variables.annotations),
        "symbols": symbols,
        "memory_bytes": _memory_of_a_screen(matrix),
        "scratch_bytes": _scratch_bytes(matrix),
        "sparse": any(part.stays_sparse for part in matrix.parts),
        "last_sample": samples.names[-1],
        "join": join,
        "traits": {label: describe_trait(label, entry, notation) for label, entry in traits},
    }


def _memory_of_a_screen(matrix: Matrix) -> int:
    n, p = len(matrix.samples), len(matrix.variables)
    size = BASE_BYTES + NAME_COPIES * NAME_BYTES * (n + p) + gram_bytes(n, p)
    if n > p and any(part.stays_sparse for part in matrix.parts):
        return size + KERNEL_BYTES
    return size + CHUNK_VALUE_BYTES * (EFFICIENT_WIDTH * min(n, p) + NARROWEST_WIDTH * n)


def _scratch_bytes(matrix: Matrix) -> int:
    """Return the size of the files that must be decoded, once they are."""
    total = 0
    for part, origin in zip(matrix.parts, matrix.origins, strict=True):
        if part.stays_sparse:
            from rpc_cli.matrix.sparse_values import scratch_bytes

            total += scratch_bytes(part, is_wide=len(matrix.variables) >= len(matrix.samples))
        elif origin.slow:
            total += len(part.samples) * len(part.variables) * part.grid.dtype.itemsize
    return total


def write_inspection(file: TextIO, facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        file.write(json.dumps(facts, indent=2) + "\n")
        return
    for label, text in _labelled_lines(facts):
        file.write(f"{label:<15}{printable(text)}\n")


def _labelled_lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for entry in facts["inputs"]:
        yield "File", entry["path"]
        yield "Format", entry["format"]
        yield "Orientation", f"samples in {entry['samples_in']} ({entry['reason']})"
    for line in facts["join"]:
        yield "Join", line
    samples = _count_and_names(facts["samples"], facts["sample_names"])
    yield "Samples", f"{samples}, {facts['last_sample']}" if samples.endswith("…") else samples
    yield "  annotations", listing(facts["sample_annotations"], ANNOTATIONS_SHOWN) or "none"
    for label, trait in facts["traits"].items():
        yield "", f"{label}: {trait_line(trait)}"
    yield "Variables", _count_and_names(facts["variables"], facts["variable_names"])
    yield "  annotations", listing(facts["variable_annotations"], ANNOTATIONS_SHOWN) or "none"
    if facts["symbols"]:
        yield "  symbols", listing(facts["symbols"])
    yield "Memory", f"a screen needs about {size_text(facts['memory_bytes'])}"
    if facts["scratch_bytes"]:
        scratch = size_text(facts["scratch_bytes"])
        advice = "" if facts["sparse"] else "; none after rpc convert to .h5"
        yield "Scratch", f"{scratch}, in memory if it fits{advice}"


def _count_and_names(count: int, first_names: list[str]) -> str:
    more = ", …" if count > len(first_names) else ""
    return f"{count:,}: {listing(first_names)}{more}"


def describe_trait(label: str, annotation: Annotation, notation: Notation) -> dict[str, object]:
    """Describe a trait as a response would be read: its kind, missing count, and values."""
    try:
        column = annotation_column(Trait(label, annotation), annotation, notation)
    except DataError as error:
        return {"kind": "unreadable", "problem": str(error)}
    present = column.values[column.present]
    missing_count = len(column.values) - len(present)
    if not len(present):
        return {"kind": "empty", "gaps": missing_count}
    if not is_text(present):
        return {
            "kind": "numbers",
            "gaps": missing_count,
            "range": [np.min(present), np.max(present)],
        }
    counts = Counter(present.tolist())
    commonest = dict(counts.most_common(LEVELS_SHOWN))
    return {"kind": "levels", "gaps": missing_count, "distinct": len(counts), "levels": commonest}


def trait_line(facts: dict[str, Any]) -> str:
    match facts["kind"]:
        case "unreadable":
            return f"cannot be used: {facts['problem']}"
        case "empty":
            return "empty"
        case "numbers":
            text = "numbers from {:.6g} to {:.6g}".format(*facts["range"])
        case _:
            levels = (f"{level} ({count:,})" for level, count in facts["levels"].items())
            more = ", …" if facts["distinct"] > LEVELS_SHOWN else ""
            text = f"{counted(facts['distinct'], 'level')}: {listing(levels, LEVELS_SHOWN)}{more}"
    return f"{text}; {counted(facts['gaps'], 'missing value')}" if facts["gaps"] else text
