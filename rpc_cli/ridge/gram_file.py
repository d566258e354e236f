"""A saved Gram matrix, with enough about its data to refuse any other."""

import hashlib
import json
from dataclasses import replace
from functools import partial
from itertools import combinations

import h5py
import numpy as np

from rpc_cli.arrays import Strings, each
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.dataset.variables import Variables
from rpc_cli.errors import DataError
from rpc_cli.formats.hdf5.nodes import explained, text_attribute
from rpc_cli.formats.registry import HDF5, format_of
from rpc_cli.formats.source import open_source
from rpc_cli.formats.table import check_version
from rpc_cli.ridge.gram import Gram
from rpc_cli.runtime.runtime import Runtime

GRAM_FORMAT = "rpc gram"
GRAM_VERSION = 2
INFINITE_COUNT = -1  # how the file marks a variable that has an infinite value

_REMEDIES = {
    "samples": (
        "a response, event or covariate with missing values leaves samples out, so give rpc gram "
        "those too"
    ),
    "variables": (
        "give rpc gram the same filters, which for a network include its --min-count of 10 or a "
        "tenth of the samples; and with --top-variance or --transform tmm, the response, event and "
        "covariates too"
    ),
}
_LIBRARY_REMEDY = (
    "library sizes leave out the time and the event, like any label in the matrix, so give rpc "
    "gram the response, event and covariates too"
)


def write_gram(file: h5py.File, gram: Gram, cohort: Cohort) -> None:
    stats = gram.variables.stats
    file.attrs.update(_identity(cohort, gram.variables), format=GRAM_FORMAT, version=GRAM_VERSION)
    file["usable"] = gram.variables.usable
    # Checksummed, since a damaged entry would spoil every score unnoticed.
    file.create_dataset("gram", data=gram.matrix, fletcher32=True)
    file["count"] = np.where(stats.infinite, INFINITE_COUNT, stats.count)
    file["mean"] = stats.mean
    file["squares"] = stats.squares
    file["checksum"], file["gap_checksum"] = stats.checksums.T


def read_gram(path: str, cohort: Cohort, dataset: Dataset, runtime: Runtime) -> Gram:
    """Read a Gram file. Names and options are compared now, and values as passes read them."""
    source = open_source(path, runtime)
    if format_of(source) is not HDF5:
        raise _not_gram(path)
    _, handle = source.seekable(runtime)
    with explained(path), h5py.File(handle, "r") as file:
        if text_attribute(file, "format") != GRAM_FORMAT:
            raise _not_gram(path)
        check_version(path, file.attrs["version"], GRAM_VERSION)
        variables = _saved_variables(file, cohort, dataset)
        _check_identity(path, file, _identity(cohort, variables))
        stats = _read_stats(file, variables.n)
        if not np.array_equal(file["usable"], stats.usable(variables.missing)):
            raise _refusal(path, "--missing")
        runtime.memory.require(file["gram"].nbytes, "the Gram matrix")
        matrix = file["gram"][...]
    changes_libraries = variables.transform.name == "logcpm" and len(cohort.labels)
    mismatch_error = partial(_values_differ, path, _LIBRARY_REMEDY if changes_libraries else None)
    claimed = replace(variables, known_stats=stats, checksummed=True, mismatch_error=mismatch_error)
    return Gram(matrix, claimed)


def _saved_variables(file: h5py.File, cohort: Cohort, dataset: Dataset) -> Variables:
    """Return the variables of the file, which may include a trait that the dataset withholds."""
    variables = dataset.variables
    surplus = len(file["usable"]) - len(variables)
    if surplus > 0:
        for held in combinations(dataset.withheld_variables, surplus):
            saved = variables.subset(np.union1d(variables.index, held))
            if text_attribute(file, "variables") == _identity(cohort, saved)["variables"]:
                return saved
    return variables


def _identity(cohort: Cohort, variables: Variables) -> dict[str, str]:
    """Identify a Gram matrix's data, as far as names and options can."""
    return {
        "transform": variables.transform.name,
        "samples": _digest(cohort.sample_axis.names[variables.samples]),
        "variables": _digest(cohort.variable_axis.as_stored().take(variables.index).names),
    }


def _digest(names: Strings) -> str:
    """Return the number of names, and then their hash in brackets."""
    text = json.dumps(list(each(names)))
    return f"{len(names):,} ({hashlib.sha256(text.encode()).hexdigest()})"


def _check_identity(path: str, file: h5py.File, identity: dict[str, str]) -> None:
    for key, ours in identity.items():
        theirs = text_attribute(file, key)
        if theirs != ours:
            there, here = theirs.split()[0], ours.split()[0]  # without the hashes
            detail = "other names or order" if there == here else f"{there} there, {here} here"
            raise _refusal(path, f"{key} ({detail})", _REMEDIES.get(key))


def _read_stats(file: h5py.File, n: int) -> ColumnStats:
    count = file["count"][...]
    missing_checksum = file["gap_checksum"][...] if file.attrs["version"] > 1 else count * np.nan
    return ColumnStats(
        n=n,
        count=np.maximum(count, 0),
        infinite=count == INFINITE_COUNT,
        mean=file["mean"][...],
        squares=file["squares"][...],
        checksums=np.column_stack([file["checksum"][...], missing_checksum]),
    )


def _not_gram(path: str) -> DataError:
    return DataError(f"{path}: this is not a Gram file", "make one with rpc gram")


def _values_differ(path: str, remedy: str | None, variable: int) -> DataError:
    return _refusal(path, f"values (those of @{variable + 1}, for one)", remedy)


def _refusal(path: str, what: str, hint: str | None = None) -> DataError:
    return DataError(
        f"{path}: the Gram matrix was made for other data or preparation, and differs in its "
        f"{what}",
        "run rpc gram again with this DATA and these options" + (f" ({hint})" if hint else ""),
    )
