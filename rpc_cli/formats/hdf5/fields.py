"""The one-dimensional nodes of an HDF5 file, which hold names and annotations."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from rpc_cli.arrays import Array, as_text, has_long_integers, slices, strings
from rpc_cli.formats import labels
from rpc_cli.formats.hdf5.grids import (
    MISSING_ATTRIBUTES,
    coding_of,
    enumeration_codes,
    is_enumeration,
)
from rpc_cli.formats.hdf5.nodes import (
    Node,
    check_sources,
    explained,
    is_bare_dimension,
    is_matlab_char,
    is_matlab_object,
    is_matlab_text_cell,
    is_netcdf_char_array,
    read_matlab_cell,
    read_matlab_chars,
    text_attributes,
)
from rpc_cli.formats.source import decode
from rpc_cli.formats.table import Annotation, Axis, Layout
from rpc_cli.options.data import Orientation

TEXT_PIECE_BYTES = 512 << 10  # small enough to reuse its memory, since fresh pages are slow
OBJECT_BYTES = 64  # the least that a name takes as a Python object


@dataclass(frozen=True, eq=False)
class Field:
    """A vector in the file, with an entry for each row or each column of the matrix."""

    path: str
    length: int
    load: Callable[[], Array]
    is_text: bool
    categorical: bool = False


def fields_in(group: Node | None) -> dict[str, Field]:
    """Return the fields directly in a group, by their own names."""
    if not isinstance(group, h5py.Group):
        return {}
    fields = {}
    for label, node in group.items():
        field = as_field(node)
        if field is not None:
            fields[label] = field
    return fields


def field_at(path: str, node: Node | None) -> Field | None:
    """Return a node as a field under this path, which differs from its own if it is linked."""
    field = as_field(node)
    return None if field is None else replace(field, path=path)


def as_field(node: Node | None) -> Field | None:
    """Return a vector, or one of AnnData's encodings of a column, as a field; otherwise None."""
    if isinstance(node, h5py.Group):
        return _encoded_field(node)
    if isinstance(node, h5py.Dataset):
        return _vector_field(node)
    return None


def _encoded_field(group: h5py.Group) -> Field | None:
    if "codes" in group and "categories" in group:
        codes = group["codes"]
        return levels_field(group.name, len(codes), codes, group["categories"])
    if "mask" in group:
        return _masked_field(group)
    return None


def _masked_field(group: h5py.Group) -> Field | None:
    values = as_field(group.get("values"))
    if values is None:
        return None

    def load() -> Array:
        check_sources(group["mask"])
        loaded = values.load()
        if values.is_text or has_long_integers(loaded):
            return np.where(group["mask"][...], strings([""]), as_text(loaded))
        return np.where(group["mask"][...], np.nan, loaded)

    return Field(group.name, values.length, load, is_text=values.is_text)


def _vector_field(dataset: h5py.Dataset) -> Field | None:
    if not dataset.size or is_bare_dimension(dataset) or is_matlab_object(dataset):
        return None
    if is_netcdf_char_array(dataset):
        return _stored_field(dataset, len(dataset), _read_char_array, is_text=True)
    if is_matlab_char(dataset) and dataset.ndim == 2:
        return _stored_field(dataset, dataset.shape[1], read_matlab_chars, is_text=True)
    # A matrix of one row or of one column will do.
    length = dataset.size
    if length not in dataset.shape:
        return None
    if categories := _categories_of(dataset):
        return levels_field(dataset.name, length, dataset, categories)
    if h5py.check_string_dtype(dataset.dtype):
        return _stored_field(dataset, length, _read_text, is_text=True)
    if _is_factor(dataset):
        # Not as text, which could be taken for names.
        levels = _stored_field(dataset, length, _read_factor, is_text=False)
        return replace(levels, categorical=True)
    if dataset.dtype.kind in "fiub":
        return _stored_field(dataset, length, _read_numbers, is_text=False)
    if is_matlab_text_cell(dataset):
        return _stored_field(dataset, length, read_matlab_cell, is_text=True)
    return None


def _categories_of(codes: h5py.Dataset) -> Node | None:
    """Find the levels as AnnData 0.7 refers to them, or where SeuratDisk only puts them."""
    reference = codes.attrs.get("categories")
    if isinstance(reference, h5py.Reference):
        return codes.file[reference]
    folder, _, label = (codes.name or "").rpartition("/")
    return codes.file.get(f"{folder}/__categories/{label}") if codes.dtype.kind == "i" else None


def _stored_field(
    dataset: h5py.Dataset, length: int, read: Callable[[h5py.Dataset], Array], *, is_text: bool
) -> Field:
    def load() -> Array:
        check_sources(dataset)
        return read(dataset)

    return Field(dataset.name, length, load, is_text)


def levels_field(path: str, length: int, codes: Any, categories: Node) -> Field:
    """Return a field that is stored as a code for each entry, and a name for each code."""

    def load() -> Array:
        if isinstance(codes, h5py.Dataset):
            check_sources(codes)
        levels = as_field(categories)
        names = as_text(levels.load()) if levels else strings([])
        names_and_missing = np.append(names, strings([""]))  # a missing value has code -1
        return names_and_missing[codes[...]]

    return Field(path, length, load, is_text=True, categorical=True)


def _read_numbers(dataset: h5py.Dataset) -> Array:
    return coding_of(dataset).decode(_read_stored(dataset))


def _read_stored(dataset: h5py.Dataset) -> Array:
    if is_enumeration(dataset):
        return enumeration_codes(dataset, [slice(0, length) for length in dataset.shape]).ravel()
    return dataset[...].ravel()


def _is_factor(dataset: h5py.Dataset) -> bool:
    """Return whether it is an enumeration whose codes would mislead as numbers, as two cannot."""
    members = h5py.check_enum_dtype(dataset.dtype) or {}
    return len(members.keys() - {"NA"}) > 2


def _read_factor(dataset: h5py.Dataset) -> Array:
    levels = {code: level for level, code in h5py.check_enum_dtype(dataset.dtype).items()}
    return strings(levels.get(code, "") for code in _read_stored(dataset).tolist())


def _read_char_array(dataset: h5py.Dataset) -> Array:
    words = dataset[...].view(f"S{dataset.shape[1]}").ravel()
    return np.strings.rstrip(decoded(words), " ")  # Fortran pads with spaces


def _read_text(dataset: h5py.Dataset) -> Array:
    """Read text in pieces, since a fixed width or an object for each name takes much memory."""
    row_bytes = max(OBJECT_BYTES, dataset.dtype.itemsize * dataset.size // len(dataset))
    rows_at_once = max(1, TEXT_PIECE_BYTES // row_bytes)
    pieces = [decoded(dataset[rows].ravel()) for rows in slices(len(dataset), rows_at_once)]
    texts = np.concatenate(pieces)
    for name in MISSING_ATTRIBUTES:
        for code in text_attributes(dataset, name):
            texts[texts == code] = ""
    return texts


def decoded(values: Array) -> Array:
    """Decode bytes as text, and leave numbers as they are."""
    if values.dtype.kind not in "SO":
        return values
    # Not astype: some versions of numpy would spell out b'…', or let invalid UTF-8 through.
    try:
        return strings(map(bytes.decode, values.tolist()))
    except UnicodeDecodeError:
        return strings(map(decode, values.tolist()))


@dataclass(frozen=True, eq=False)
class AxisFields:
    """The fields of one axis by label, and the labels that its names and symbols may have."""

    fields: dict[str, Field] = field(default_factory=dict)
    names: Sequence[str] = ()
    symbols: Sequence[str] = ()
    spare_symbols: Sequence[str] = ()  # where no label says 'symbol'

    @property
    def length(self) -> int | None:
        """The length of the names, or else of the first field."""
        label = _first_among([*self.names, *self.fields], self.fields)
        return None if label is None else self.fields[label].length


@dataclass(frozen=True, eq=False)
class Description:
    layout: Layout
    rows: AxisFields
    columns: AxisFields
    labels_suggest: Orientation | None = None  # where paths such as /gene_id put the samples

    @classmethod
    def known(cls, layout: Layout, *, samples: AxisFields, variables: AxisFields) -> "Description":
        if layout.samples_in == "rows":
            return cls(layout, rows=samples, columns=variables)
        return cls(layout, rows=variables, columns=samples)


def read_axis(name: str, described: AxisFields, length: int, layout: Layout) -> Axis:
    """Load the names and symbols. The other fields of the right length become annotations."""
    fitting = {label: entry for label, entry in described.fields.items() if entry.length == length}
    text_labels = [label for label, entry in fitting.items() if entry.is_text]

    names_label = _first_among(described.names, described.fields)
    if not names_label and layout.name is not None:  # all fields surely belong to this axis
        names_label = labels.best_name(text_labels)
    if names_label and names_label not in fitting:
        misfit = described.fields[names_label]
        raise ValueError(f"{misfit.path} has {misfit.length:,} names for {length:,}")
    like_symbols = [
        label for label in text_labels if labels.is_symbol(label) and label != names_label
    ]
    symbols_label = _first_among(
        [*described.symbols, *like_symbols, *described.spare_symbols], text_labels
    )

    annotations = {
        label: _annotation(name, entry).with_missing_code(layout.missing_code)
        for label, entry in fitting.items()
    }
    symbols = None
    if symbols_label and symbols_label != names_label:
        symbols = as_text(annotations[symbols_label].load())
        if symbols_label in described.symbols:  # one that was only guessed stays an annotation too
            del annotations[symbols_label]
    if not names_label:
        return replace(Axis.unnamed(length), symbols=symbols, annotations=annotations)
    names = as_text(annotations.pop(names_label).load())
    return Axis(names, symbols, annotations, names_label=names_label)


def _first_among(wanted: Iterable[str], present: Container[str]) -> str | None:
    for label in wanted:
        if label in present:
            return label
    return None


def _annotation(name: str, stored: Field) -> Annotation:
    def load() -> Array:
        with explained(f"{name}, {stored.path}"):
            return stored.load()

    return Annotation(
        load=load,
        place=lambda entry: f"{name}, {stored.path}, entry {entry + 1}",
        categorical=stored.categorical,
    )
