"""Finding the names of an HDF5 matrix, in a known layout such as AnnData or in a plain file."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import h5py
import numpy as np

from rpc_cli.arrays import Array, each, strings
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.hdf5 import native
from rpc_cli.formats.hdf5.fields import (
    AxisFields,
    Description,
    Field,
    as_field,
    decoded,
    field_at,
    fields_in,
    levels_field,
)
from rpc_cli.formats.hdf5.grids import is_sparse, stored_shape
from rpc_cli.formats.hdf5.nodes import (
    Node,
    Place,
    Tree,
    absolute,
    dimension_scales,
    leaf,
    text_attribute,
    text_attributes,
)
from rpc_cli.formats.table import Layout, Raw, starts_with_counts
from rpc_cli.messages import listing
from rpc_cli.options.data import Orientation, ReadOptions

# The frames that describe the rows and the columns of the matrices in each slot.
_FRAMES_OF_SLOT = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw/X": ("obs", "raw/var"),
    "raw.X": ("obs", "raw.var"),
    "obsm": ("obs", None),
    "obsp": ("obs", "obs"),
    "varm": ("var", None),
    "raw/varm": ("raw/var", None),
    "varp": ("var", "var"),
}


_XML_ENTITY = re.compile(r"&(#\d{1,7}|#x[\da-fA-F]{1,6}|amp|lt|gt|quot|apos);")
_ARCHS4_SYMBOLS = ("genes", "symbol", "gene_symbol")
_ARCHS4_TRANSCRIPTS = ("ensembl_transcript_id", "transcript_id", "ensembl_id")
ROWS, COLUMNS = 0, 1  # HDF5's numbers for the dimensions


def is_anndata(node: Node) -> bool:
    if not isinstance(node, h5py.Group):
        return False
    return _is_anndata_frame(node.get("obs")) and _is_anndata_frame(node.get("var"))


def _is_anndata_frame(node: Node | None) -> bool:
    if isinstance(node, h5py.Dataset):
        return bool(node.dtype.names)
    return node is not None and "_index" in node.attrs


def _anndata(matrix: Place) -> Description | None:
    """Describe a matrix by the nearest AnnData group above it."""
    path = PurePosixPath(matrix.path)
    for parent in path.parents:
        group = matrix.file[str(parent)]
        if is_anndata(group):
            return _describe_in_anndata(group, path.relative_to(parent), matrix.node)
    return None


def _describe_in_anndata(
    group: h5py.Group, path: PurePosixPath, matrix: Node
) -> Description | None:
    slot = next(filter(path.is_relative_to, _FRAMES_OF_SLOT), None)
    row_frame, column_frame = _FRAMES_OF_SLOT[slot or "X"]
    rows = _anndata_frame(group[row_frame])
    columns = _anndata_frame(group[column_frame]) if column_frame else AxisFields()
    if slot is None and stored_shape(matrix) != (rows.length, columns.length):
        return None  # uns may hold anything
    symbols = ["feature_name"]  # as CELLxGENE has them
    if row_frame == "obs":
        is_logged, counts = str(path) == "X" and "uns/log1p" in group, partial(_counts_in, group)
        raw = _raw_of(group) if str(path) == "X" else None
        layout = Layout("AnnData", "rows", is_logged=is_logged, other_counts=counts, raw=raw)
        return Description(layout, rows, replace(columns, spare_symbols=symbols))
    layout = Layout("AnnData", samples_in="columns")
    return Description(layout, replace(rows, spare_symbols=symbols), columns)


def _raw_of(anndata: h5py.Group) -> Raw | None:
    stem = next((x for x in ("raw/", "raw.") if _is_anndata_frame(anndata.get(f"{x}var"))), None)
    if stem is None or f"{stem}X" not in anndata:
        return None
    frame = _anndata_frame(anndata[f"{stem}var"])

    def names() -> Array:
        texts = [field.load() for field in frame.fields.values() if field.is_text]
        return np.concatenate([strings([]), *texts])

    path = f"{anndata.name}/{stem}X".lstrip("/").removesuffix("/X")
    return Raw(path, frame.length or 0, names)


def _counts_in(anndata: h5py.Group) -> list[str]:
    paths = [*(f"layers/{name}" for name in anndata.get("layers", ())), "raw/X", "X"]
    found = {path: anndata.get(f"{path}/data", anndata.get(path)) for path in paths}
    return [
        f"{anndata.name}/{path}".lstrip("/")
        for path, values in found.items()
        if isinstance(values, h5py.Dataset) and values.ndim and starts_with_counts(values)
    ]


def _anndata_frame(node: Node) -> AxisFields:
    if isinstance(node, h5py.Group):
        return AxisFields(_anndata_columns(node), names=[text_attribute(node, "_index")])
    # Before 0.7 it is one compound dataset, with the levels of its columns under uns.
    fields = {}
    for label in node.dtype.names:
        path = f"{node.name}/{label}"
        categories = node.file.get(f"uns/{label}_categories")
        dtype = node.dtype[label]
        if categories is not None:
            fields[label] = levels_field(path, len(node), node.fields(label), categories)
        elif dtype.shape == ():
            load = partial(_compound_column, node, label)
            fields[label] = Field(path, len(node), load, is_text=dtype.kind in "SO")
    return AxisFields(fields, names=[node.dtype.names[0]])


def _anndata_columns(group: h5py.Group) -> dict[str, Field]:
    """Return a frame's columns.

    A label with a slash is stored as a path, which must be looked up.
    """
    fields = fields_in(group)
    for label in text_attributes(group, "column-order"):
        if "/" in label and (field := as_field(group.get(label))):
            fields[label] = field
    return fields


def _compound_column(dataset: h5py.Dataset, label: str) -> Array:
    return decoded(dataset.fields(label)[...])


def recognise_layout(matrix: Place) -> Description | None:
    for known_layout in _LAYOUTS:
        description = known_layout(matrix)
        if description is not None:
            return description
    return None


def _tenx(place: Place) -> Description | None:
    matrix = place.node
    if not (is_sparse(matrix) and "barcodes" in matrix):
        return None
    beside = fields_in(matrix)
    samples = AxisFields({"barcodes": beside["barcodes"]}, names=["barcodes"])
    if "features" in matrix:
        variables = AxisFields(fields_in(matrix["features"]), names=["id"], symbols=["name"])
    else:  # before Cell Ranger 3
        fields = {label: beside[label] for label in beside.keys() & {"genes", "gene_names"}}
        variables = AxisFields(fields, names=["genes"], symbols=["gene_names"])
    layout = Layout("10x Genomics", samples_in="columns")
    return Description.known(layout, samples=samples, variables=variables)


def _loom(matrix: Place) -> Description | None:
    file = matrix.file
    if not ("row_attrs" in file and "col_attrs" in file):
        return None
    return Description.known(
        Layout("loom", samples_in="columns"),
        samples=AxisFields(_loom_fields(file["col_attrs"]), names=["CellID", "obs_names"]),
        variables=AxisFields(_loom_fields(file["row_attrs"]), spare_symbols=["var_names"]),
    )


def _loom_fields(group: h5py.Group) -> dict[str, Field]:
    fields = fields_in(group)
    return {label: _unescaped(field) if field.is_text else field for label, field in fields.items()}


def _unescaped(field: Field) -> Field:
    """Decode the XML entities in which loom stores characters that are not ASCII."""

    def load() -> Array:
        import html

        texts = field.load()
        if (np.strings.find(texts, "&") < 0).all():
            return texts
        return strings(
            _XML_ENTITY.sub(lambda entity: html.unescape(entity[0]), text) for text in each(texts)
        )

    return replace(field, load=load)


def _gctx(matrix: Place) -> Description | None:
    file = matrix.file
    if "0/META/ROW" not in file:
        return None
    # The matrix is stored transposed, so its rows are what the file calls columns.
    return Description.known(
        Layout("GCTX", samples_in="rows", missing_code="-666"),
        samples=AxisFields(fields_in(file["0/META/COL"]), names=["id"]),
        variables=AxisFields(fields_in(file["0/META/ROW"]), names=["id"]),
    )


def _archs4(matrix: Place) -> Description | None:
    file = matrix.file
    if matrix.path != "/data/expression":
        return None
    shape = stored_shape(matrix.node)
    found = [
        _archs4_variables(file, kind, names)
        for kind, names in [("transcripts", _ARCHS4_TRANSCRIPTS), ("genes", ())]
        if f"meta/{kind}" in file
    ]
    if not found:
        return None
    variables = next((fields for fields in found if fields.length in shape), found[-1])
    if isinstance(file.get("meta/samples"), h5py.Group):
        samples = fields_in(file["meta/samples"])
    else:  # early releases keep everything in one group
        samples = {
            label.removeprefix("Sample_"): field
            for label, field in fields_in(file["meta"]).items()
            if "Sample_" in label
        }
    # Releases differ in which way round they are, and today's have genes in rows.
    return Description.known(
        Layout("ARCHS4", samples_in="columns" if variables.length == shape[0] else "rows"),
        samples=AxisFields(samples, names=["geo_accession"]),
        variables=variables,
    )


def _archs4_variables(file: h5py.File, kind: str, ids: tuple[str, ...]) -> AxisFields:
    """Name genes by their symbols, and transcripts, which share symbols, by their ids."""
    node = file[f"meta/{kind}"]
    vector = as_field(node)  # in early releases
    fields = {kind: vector} if vector else fields_in(node)
    return AxisFields(
        fields, names=["transcripts", *ids, *_ARCHS4_SYMBOLS], symbols=_ARCHS4_SYMBOLS
    )


_LAYOUTS: list[Callable[[Place], Description | None]] = [
    native.describe,
    _anndata,
    _tenx,
    _loom,
    _gctx,
    _archs4,
]


def describe_plain(name: str, place: Place, tree: Tree, reading: ReadOptions) -> Description:
    matrix = place.node
    shape = stored_shape(matrix)
    row_scale = _dimension_scale(matrix, ROWS)
    column_scale = _dimension_scale(matrix, COLUMNS)
    scale_paths = {scale.path for scale in (row_scale, column_scale) if scale}

    along: dict[int | None, list[Field]] = {ROWS: [], COLUMNS: [], None: []}
    for field in _fields_that_fit(place, tree, scale_paths):
        dimension = _declared_dimension(tree.nodes[field.path], matrix)
        if dimension is None:
            dimension = _dimension_of(field, shape, reading)
        along[dimension].append(field)
    could_be_either = [field.path for field in along[None] if field.is_text]
    has_names = scale_paths or any(field.is_text for field in along[ROWS] + along[COLUMNS])
    if could_be_either and not has_names:
        raise DataError(
            f"{name}: the matrix is square, so {listing(could_be_either)} could name its rows or "
            "its columns",
            "give --samples-in, and --variable-names unless the labels say which is which",
        )

    rows = _axis_fields(along[ROWS], row_scale)
    columns = _axis_fields(along[COLUMNS], column_scale)
    return Description(
        Layout(), rows, columns, labels_suggest=_labels_suggest(matrix, rows, columns)
    )


def _dimension_scale(matrix: Node, dimension: int) -> Field | None:
    if not isinstance(matrix, h5py.Dataset):
        return None
    for attached_to in (ROWS, COLUMNS):
        for scale in matrix.dims[attached_to].values():
            field = as_field(scale)
            if field and _named_dimension(scale, attached_to, matrix.shape) == dimension:
                return field
    return None


def _named_dimension(scale: h5py.Dataset, attached_to: int, shape: tuple[int, int]) -> int:
    """Return the dimension that a scale names. Bioconductor's HDF5Array numbers them in reverse."""
    other = COLUMNS if attached_to == ROWS else ROWS
    is_from_r = text_attribute(scale, "NAME") == "dimnames" and scale.size == shape[other]
    return other if is_from_r else attached_to


def _fields_that_fit(matrix: Place, tree: Tree, scale_paths: set[str]) -> list[Field]:
    """Return the fields, other than its scales, that are as long as a side of the matrix."""
    shape = stored_shape(matrix.node)
    fitting = []
    for path, node in tree.nodes.items():
        field = field_at(path, node)
        if field is None or field.length not in shape or field.path in scale_paths:
            continue
        is_part_of_matrix = field.path.startswith(f"{matrix.path}/")
        if not is_part_of_matrix:
            fitting.append(field)
    # Fields beside the matrix hide those of other matrices, elsewhere in the file.
    group_path = matrix.path.removesuffix(leaf(matrix.path))
    beside = [field for field in fitting if field.path.startswith(group_path)]
    return beside or fitting


def _dimensions(node: Node) -> list[h5py.Dataset | None]:
    return dimension_scales(node) if isinstance(node, h5py.Dataset) else [None, None]


def _declared_dimension(vector: Node, matrix: Node) -> int | None:
    """Return the one side of the matrix with which a vector shares a scale."""
    scales = [scale for scale in _dimensions(vector) if scale is not None]
    shared = [side for side, scale in enumerate(_dimensions(matrix)) if scale in scales]
    return shared[0] if len(shared) == 1 else None


def _dimension_of(field: Field, shape: tuple[int, int], reading: ReadOptions) -> int | None:
    """Return the dimension that a field runs along. For a square matrix that may be unknown."""
    height, width = shape
    if height != width:
        return ROWS if field.length == height else COLUMNS
    numbered = re.fullmatch(r"(?:dim|axis)([01])", labels.plain(leaf(field.path)))
    if numbered:
        return int(numbered[1])
    role = _role_of_field(field, reading)
    if role is None or reading.samples_in is None:
        return None
    if role == "sample":
        return ROWS if reading.samples_in == "rows" else COLUMNS
    return COLUMNS if reading.samples_in == "rows" else ROWS


def _role_of_field(field: Field, reading: ReadOptions) -> labels.Role | None:
    if reading.variable_names and absolute(reading.variable_names) == field.path:
        return "variable"
    if reading.sample_names and absolute(reading.sample_names) == field.path:
        return "sample"
    role = _role_of_path(field.path)
    if role is None and not field.is_text:
        return "sample"  # most likely a response
    return role


def _role_of_path(path: str) -> labels.Role | None:
    """Return whether a path refers to samples or to variables. Its last part counts first."""
    for part in reversed(path.split("/")):
        role = labels.role(part)
        if role is not None:
            return role
    return None


def _axis_fields(found: list[Field], scale: Field | None) -> AxisFields:
    fields: dict[str, Field] = {}
    for field in found:
        label = leaf(field.path)
        if label in fields:
            label = field.path
        fields[label] = field
    if scale is not None:
        return AxisFields(fields | {scale.path: scale}, names=[scale.path])
    names_label = _likeliest_names(fields)
    return AxisFields(fields, names=[names_label] if names_label else [])


def _likeliest_names(fields: dict[str, Field]) -> str | None:
    text_labels = [label for label, field in fields.items() if field.is_text]
    best_text = labels.best_name(text_labels)
    if best_text:
        return best_text
    for label in fields:
        if re.fullmatch(r"(dim|axis)_?\d", label):
            return label
    # Numbers are names only if their label says so.
    id_labels = [label for label in fields if labels.plain(label).endswith(("id", "ids", "names"))]
    best_id = labels.best_name(id_labels)
    if best_id:
        return best_id
    return text_labels[0] if len(text_labels) == 1 else None


def _labels_suggest(matrix: Node, rows: AxisFields, columns: AxisFields) -> Orientation | None:
    """Return where the paths of the names say that the samples are, unless they disagree."""
    row_dimension, column_dimension = _dimensions(matrix)
    row_role = _role_of_axis(rows, row_dimension)
    column_role = _role_of_axis(columns, column_dimension)
    in_rows = row_role == "sample" or column_role == "variable"
    in_columns = row_role == "variable" or column_role == "sample"
    if in_rows == in_columns:
        return None
    return "rows" if in_rows else "columns"


def _role_of_axis(axis: AxisFields, dimension: h5py.Dataset | None) -> labels.Role | None:
    role = _role_of_path(axis.fields[axis.names[0]].path) if axis.names else None
    if role is None and dimension is not None:
        return _role_of_path(dimension.name)
    return role
