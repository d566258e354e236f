"""The nodes of an HDF5 file: their attributes, external links, and MATLAB and netCDF marks."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple, TypeAlias

import h5py
import numpy as np

from rpc_cli.arrays import Array, Strings, as_text, strings
from rpc_cli.errors import DataError
from rpc_cli.formats.source import decode

Node: TypeAlias = h5py.Dataset | h5py.Group


SAME_FILE = "."
MAX_DEPTH = 8  # of virtual datasets whose sources are virtual
_FLOAT_FILL = 1.875 * 2.0**122  # about 9.97e36, and exact in both precisions
_DEFAULT_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": _FLOAT_FILL,
    "f8": _FLOAT_FILL,
}
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")


class UnreadableError(DataError):
    """An intact file cannot be read. `explained` adds the file's name."""


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever h5py raises on a damaged file into one message."""
    try:
        yield
    except UnreadableError as error:
        raise error.at(name) from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{name}: the HDF5 file is truncated, damaged or still being written ({error})",
            "download or write it again",
        ) from error


def open_file(source: str | IO[bytes], **options: Any) -> h5py.File:
    """Open a file to read, without a lock if possible.

    Many cluster file systems have no locks, and another process may hold one. But if this process
    has the file open already, HDF5 insists on the setting that it was opened with.
    """
    for locking in (False, "best-effort"):
        try:
            return h5py.File(source, "r", locking=locking, **options)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(source, "r", locking=True, **options)


def text_attribute(node: Node, name: str) -> str:
    """Return an attribute as one string. R stores a string as an array of length one."""
    return next(iter(text_attributes(node, name)), "")


def text_attributes(node: Node, name: str) -> list[str]:
    """Return all the strings of an attribute."""
    values = np.ravel(node.attrs.get(name, [])).tolist()
    return [decode(value) if isinstance(value, bytes) else str(value) for value in values]


def leaf(path: str) -> str:
    """Return the last part of a path."""
    return path.rpartition("/")[2]


def absolute(path: str) -> str:
    """Normalise a path that a user gave to HDF5's absolute form."""
    return "/" + path.strip("/")


class Place(NamedTuple):
    """A node, and the path by which a file reaches it."""

    file: h5py.File
    path: str
    node: Node

    @property
    def is_linked(self) -> bool:
        return bool(self.node.id.fileno != self.file.id.fileno)

    def at_home(self) -> "Place":
        """Return the same node in the file that stores it."""
        return Place(self.node.file, self.node.name, self.node)


@dataclass(frozen=True)
class Tree:
    """The nodes of an HDF5 file by path, including those that it links to in other files.

    A linked node knows only its path in its own file, so paths are kept beside the nodes.
    """

    file: h5py.File
    nodes: dict[str, Node] = field(default_factory=dict)
    links: dict[str, h5py.ExternalLink] = field(default_factory=dict)

    def place(self, path: str) -> Place:
        return Place(self.file, path, self.file[path])

    def broken_links(self) -> dict[str, str]:
        """Describe each link that leads nowhere, by its path."""
        return {
            path: f"{path} is a link to {link.path} in {link.filename}, which cannot be opened"
            for path, link in self.links.items()
            if path not in self.nodes
        }

    def require_links(self, path: str) -> None:
        """Refuse a path if a broken link lies on the way to it, or inside it."""
        wanted = path.rstrip("/") + "/"
        for link_path, problem in self.broken_links().items():
            if wanted.startswith(f"{link_path}/") or link_path.startswith(wanted):
                raise UnreadableError(f"{problem}", "put that file beside this one")

    @contextmanager
    def blaming_links(self) -> Iterator[None]:
        """Blame a broken link, and not damage to the file, for a node that cannot be opened."""
        try:
            yield
        except KeyError:
            self.require_links("/")
            raise


def read_tree(file: h5py.File) -> Tree:
    tree = Tree(file)
    _add_group(tree, "", file, entered={file["/"]})
    return tree


def _add_group(tree: Tree, path: str, group: h5py.Group, entered: set[h5py.Group]) -> None:
    """Add a group's nodes. Links may form a loop, so `entered` has the groups they have led to."""
    links = {}

    def note_link(inner: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            links[inner] = link

    group.visititems(lambda inner, node: tree.nodes.update({f"{path}/{inner}": node}))
    group.visititems_links(note_link)
    for inner, link in links.items():
        tree.links[f"{path}/{inner}"] = link
        node = group.get(inner)
        if node is None:
            continue
        tree.nodes[f"{path}/{inner}"] = node
        if isinstance(node, h5py.Group) and node not in entered:
            entered.add(node)
            _add_group(tree, f"{path}/{inner}", node, entered)


def source_names(dataset: h5py.Dataset) -> list[str]:
    """Return the names of the other files that a dataset refers to."""
    if dataset.is_virtual:
        names = [mapping.file_name for mapping in dataset.virtual_sources()]
        return [name for name in names if name != SAME_FILE]
    return [name for name, _, _ in dataset.external or ()]


def source_paths(dataset: h5py.Dataset) -> list[str]:
    """Return the paths of those of a dataset's other files that exist."""
    find = _virtual_path if dataset.is_virtual else _external_path
    return [path for name in source_names(dataset) if (path := find(dataset, name))]


def check_sources(dataset: h5py.Dataset, depth: int = 0) -> None:
    """Check the other files in which a virtual or an external dataset keeps its values.

    Where one is absent or short, HDF5 silently returns zeros.
    """
    if depth > MAX_DEPTH:
        raise UnreadableError(
            f"the virtual dataset {dataset.name} is its own source", "write the file again"
        )
    if dataset.is_virtual:
        for mapping in dataset.virtual_sources():
            _check_mapping(dataset, mapping, depth)
    elif dataset.external:
        _check_external(dataset)


def _check_external(dataset: h5py.Dataset) -> None:
    unplaced_bytes = dataset.size * dataset.id.get_type().get_size()
    for name, offset, capacity in dataset.external:
        size = min(capacity, unplaced_bytes)
        if not size:
            continue
        unplaced_bytes -= size
        path = _external_path(dataset, name)
        if path is None:
            raise UnreadableError(
                f"{dataset.name} keeps its values in {name}, which is not found",
                "HDF5 seeks it from the working folder, so run rpc where it is",
            )
        if os.path.getsize(path) < offset + size:
            raise _short(dataset, name)


def _check_mapping(dataset: h5py.Dataset, mapping: Any, depth: int) -> None:
    name = mapping.file_name
    if "%b" in name + mapping.dset_name:  # a numbered series, which ends where its files do
        return
    if name == SAME_FILE:
        _check_source(dataset, mapping, dataset.file, depth)
        return
    path = _virtual_path(dataset, name)
    if path is None:
        raise _absent(dataset, name)
    try:
        file = open_file(path)
    except OSError:
        raise _absent(dataset, name) from None
    with file:
        _check_source(dataset, mapping, file, depth)


def _check_source(dataset: h5py.Dataset, mapping: Any, file: h5py.File, depth: int) -> None:
    source = file.get(mapping.dset_name)
    place = f"{mapping.dset_name} in {file.filename}"
    if not isinstance(source, h5py.Dataset):
        raise _absent(dataset, place)
    wanted = _selected_within(mapping.vspace, dataset.shape)
    if _selected_within(mapping.src_space, source.shape) < wanted:
        raise _short(dataset, place)
    check_sources(source, depth + 1)


def _selected_within(space: Any, shape: tuple[int, ...]) -> int:
    """Count the entries of a selection that lie inside a dataset of this shape."""
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return math.prod(shape)
    if space.get_simple_extent_ndims() != len(shape):
        return 0
    if space.is_regular_hyperslab():  # only these may be unlimited
        sides = zip(shape, *space.get_regular_hyperslab(), strict=True)
        return math.prod(_selected_along(*side) for side in sides)
    _, last = space.get_select_bounds()
    return space.get_select_npoints() if np.less(last, shape).all() else 0


def _selected_along(length: int, start: int, stride: int, count: int, block: int) -> int:
    """Count how many of `length` positions lie in `count` blocks that begin `stride` apart."""
    room = max(0, length - start)
    if count == 1:
        return min(room, block)
    whole_strides, rest = divmod(room, stride)
    return min(count * block, whole_strides * block + min(rest, block))


def _virtual_path(dataset: h5py.Dataset, name: str) -> str | None:
    return next(filter(os.path.isfile, _virtual_search_paths(dataset, name)), None)


def _virtual_search_paths(dataset: h5py.Dataset, name: str) -> Iterator[str]:
    """Yield the paths at which HDF5 looks for a virtual dataset's source, in its order."""
    name = name.replace("%%", "%")
    if os.path.isabs(name):
        yield name
        name = os.path.basename(name)
    own_path = dataset.file.filename
    for folder in (
        *filter(None, _prefix(dataset, "HDF5_VDS_PREFIX").split(os.pathsep)),
        os.path.dirname(own_path),
        "",
        os.path.dirname(os.path.realpath(own_path)),
    ):
        yield os.path.join(folder, name)


def _external_path(dataset: h5py.Dataset, name: str) -> str | None:
    path = os.path.join(_prefix(dataset, "HDF5_EXTFILE_PREFIX"), name)
    return path if os.path.isfile(path) else None


def _prefix(dataset: h5py.Dataset, variable: str) -> str:
    origin = os.path.dirname(os.path.abspath(dataset.file.filename))
    return os.environ.get(variable, "").replace("${ORIGIN}", origin)


def _absent(dataset: h5py.Dataset, source: str) -> UnreadableError:
    return UnreadableError(
        f"{dataset.name} takes values from {source}, which cannot be opened",
        "put that file beside this one",
    )


def _short(dataset: h5py.Dataset, source: str) -> UnreadableError:
    return UnreadableError(
        f"{dataset.name} takes more values from {source} than that holds",
        "copy or write that file again",
    )


def is_matlab_char(node: Node) -> bool:
    return text_attribute(node, "MATLAB_class") == "char"


def is_matlab_object(node: Node) -> bool:
    """Return whether a node is a MATLAB string array or table, whose encoding is not published."""
    return "MATLAB_object_decode" in node.attrs


def is_matlab_text_cell(dataset: h5py.Dataset) -> bool:
    """Return whether a cell array holds text.

    Each entry is a dataset, so only the first is read.
    """
    if text_attribute(dataset, "MATLAB_class") != "cell" or not h5py.check_ref_dtype(dataset.dtype):
        return False
    return is_matlab_char(dataset.file[dataset[(0,) * dataset.ndim]])


def read_matlab_chars(dataset: h5py.Dataset) -> Strings:
    """Read a MATLAB character matrix, which has a word in each column, padded with spaces."""
    return strings(_matlab_word(column).rstrip(" ") for column in dataset[...].T)


def read_matlab_cell(dataset: h5py.Dataset) -> Strings:
    file = dataset.file
    return strings(_matlab_entry(file[reference]) for reference in dataset[...].ravel())


def _matlab_entry(node: Node) -> str:
    if "MATLAB_empty" in node.attrs:
        return ""
    values = node[...].ravel()
    return _matlab_word(values) if is_matlab_char(node) else " ".join(as_text(values))


def _matlab_word(units: Array) -> str:
    return units.astype("<u2").tobytes().decode("utf-16-le", "replace")


def is_netcdf_variable(dataset: h5py.Dataset) -> bool:
    """Return whether netCDF wrote it.

    Old versions leave their mark only on some of its dimensions.
    """
    marked = (dataset.file, dataset, *dimension_scales(dataset))
    return any(mark in node.attrs for node in marked if node is not None for mark in _NETCDF_MARKS)


def dimension_scales(dataset: h5py.Dataset) -> list[h5py.Dataset | None]:
    """Return the first scale of each side, which in netCDF is its dimension."""
    try:
        return [side[0] if len(side) else None for side in dataset.dims]
    except (RuntimeError, KeyError, ValueError):  # it was copied without its scales
        return [None] * dataset.ndim


def netcdf_default_fill(dataset: h5py.Dataset) -> float | None:
    """Return the code for a missing value in a netCDF variable that declares no _FillValue."""
    fill = _DEFAULT_FILLS.get(dataset.dtype.str[1:])
    if "_FillValue" in dataset.attrs or not is_netcdf_variable(dataset):
        return None
    # Bytes have no value to spare, unless the writer did fill with it.
    if dataset.dtype.itemsize == 1 and dataset.fillvalue != fill:
        return None
    return fill


def is_bare_dimension(dataset: h5py.Dataset) -> bool:
    """Return whether it only stands for a dimension that has no names, and holds nothing."""
    return text_attribute(dataset, "NAME").startswith("This is a netCDF dimension but not")


def is_netcdf_char_array(dataset: h5py.Dataset) -> bool:
    """Return whether this is a netCDF character array, which has a word in each row."""
    return dataset.ndim == 2 and dataset.dtype == np.dtype("S1") and is_netcdf_variable(dataset)
