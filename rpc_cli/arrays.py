"""The array types that every layer shares."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Strings = NDArray[Any]  # of dtype TEXT: a quarter of the memory of a list of str
Order = Literal["C", "F"]

TEXT = np.dtypes.StringDType()
EXACT_INTEGERS = 2**53  # from here on, neighbouring integers are the same float


def strings(texts: Iterable[str]) -> Strings:
    return np.array(list(texts), dtype=TEXT)


def each(names: Strings) -> Iterator[str]:
    """Iterate over the names as str, without holding millions of those at once."""
    return chain.from_iterable(names[part].tolist() for part in slices(len(names), 1 << 16))


def distinct_count(names: Strings) -> int:
    return len(set(each(names)))


def unique(values: Any) -> Array:
    """Return the sorted distinct values. Plain np.unique imports numpy.ma, 3% of a small run."""
    return np.unique(values, return_counts=True)[0]


def is_text(values: Array) -> bool:
    return values.dtype.kind == "T"


def as_text(values: Array) -> Strings:
    """Convert values to exact text. Whole numbers get no decimal point, and NaN becomes ''."""
    if values.dtype.kind != "f":
        return values.astype(TEXT, copy=False)
    return strings("" if math.isnan(x) else repr(x).removesuffix(".0") for x in values.tolist())


def has_long_integers(values: Array) -> bool:
    return values.dtype.kind in "iu" and bool((np.abs(values) >= EXACT_INTEGERS).any())


def quiet_nans(values: Array) -> Array:
    """Make every NaN quiet, in place. R's NA is a signalling NaN, on which arithmetic warns."""
    with np.errstate(invalid="ignore"):
        return np.multiply(values, 1, out=values)


def as_slice(index: Index) -> Index | slice:
    """Return the same selection as a slice where possible, which numpy takes without a copy."""
    if not len(index):
        return index
    start, stop = int(index[0]), int(index[-1]) + 1
    is_run = stop - start == len(index) and (np.diff(index) == 1).all()
    return slice(start, stop) if is_run else index


def without(index: Index, unwanted: Index) -> Index:
    """Remove the unwanted entries from an index.

    It may be large, so it is copied only if need be.
    """
    return index[~np.isin(index, unwanted)] if len(unwanted) else index


def slices(count: int, width: int, start: int = 0) -> Iterator[slice]:
    """Cover `count` items, or those from `start` on, in runs of at most `width`."""
    return (slice(first, min(first + width, count)) for first in range(start, count, width))


def order_of(values: Array) -> Order:
    return "C" if values.flags.c_contiguous else "F"


def column_dots(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each column with its counterpart, without a temporary."""
    return np.einsum("ij,ij->j", left, right)


def column_squares(values: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return column_dots(values, values)


def to_ten_digits(sizes: Floats) -> Floats:
    """Round non-negative numbers as the output does, so that rounding error cannot order them."""
    with np.errstate(divide="ignore"):
        unit = 10.0 ** np.maximum(np.floor(np.log10(sizes)) - 9, -300)
    return np.round(sizes / unit) * unit


def standard_error(values: Floats) -> Floats:
    """Return the standard error of each column's mean, without squaring anything huge or tiny."""
    with np.errstate(over="ignore", invalid="ignore"):
        scale = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0))[1])  # a power of 2 is exact
        return (values / scale).std(axis=0, ddof=1) / np.sqrt(len(values)) * scale


def group_numbers(*columns: Array) -> Index:
    """Number the distinct combinations of these columns' values, in order of first appearance."""
    groups = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        seen: dict[object, int] = {}
        codes = np.fromiter((seen.setdefault(x, len(seen)) for x in each(column)), np.intp)
        _, first, groups = np.unique(
            groups * len(seen) + codes, return_index=True, return_inverse=True
        )
        groups = np.argsort(np.argsort(first))[groups]
    return groups


def first_of_each(groups: Index) -> Index:
    """Return the position of each group's first member."""
    return np.unique(groups, return_index=True)[1]


def varies_within(values: Array, groups: Index) -> Mask:
    """Return which values differ from the first of their group. NaN is equal to NaN."""
    firsts = values[first_of_each(groups)][groups]
    return (values != firsts) & ((values == values) | (firsts == firsts))


def places_in(index: Index) -> Index:
    """Invert a selection: return the position of each selected item within it."""
    places = np.zeros(index.max() + 1, np.intp)
    places[index] = np.arange(len(index))
    return places


def spaced(index: Index, count: int) -> Index:
    """Return at most so many of the positions, evenly spaced from the first to the last."""
    return index[np.linspace(0, len(index) - 1, min(count, len(index))).round().astype(np.intp)]
