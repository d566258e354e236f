"""Matching the names that users give to the names in a file, and the sample names of two files."""

import difflib
import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product

import numpy as np

from rpc_cli.arrays import Index, Strings, as_text, each
from rpc_cli.errors import DataError
from rpc_cli.formats.table import Axis
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

LARGE_LOSS = 0.1  # the fraction of samples that a join may lose without a warning
FEW_QUERIES = 8
SHORTLIST_LENGTH = 200
_NOT_IN_R_NAMES = re.compile(r"[^\w.]")
_R_PREFIX = re.compile(r"x(?=[0-9_.])")
_BRACKETED = re.compile(r"(.+) \((.+)\)")
_ENSEMBL_VERSION = re.compile(r"(ens[a-z]*[0-9]+)\.[0-9]+", re.IGNORECASE)
_BETWEEN_PARTS = re.compile(r"\||[_:-](?=ENS[A-Z]*[0-9]{11})|(?<=[0-9]{11})[_:-]")
NAMES_PROBED = 2000
MAX_WORDS = 16  # in a name that is held; without a limit, free text would take quadratic time
_SEPARATOR = re.compile(r"[._]")
_BARE_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]*)?")
_AS_POINTS = str.maketrans("/\\- ()[]{}", "." * 10)


def loose_key(name: str) -> str:
    """Normalise a name, so that letter case and the changes of R's make.names do not matter."""
    key = _NOT_IN_R_NAMES.sub(".", name.casefold())
    return key[1:] if _R_PREFIX.match(key) else key


def _unversioned(name: str) -> str:
    versioned = _ENSEMBL_VERSION.fullmatch(name)
    return loose_key(versioned[1] if versioned else name)


def _loose_keys(name: str) -> set[str]:
    """Return the keys that find a name loosely. 'TP53 (7157)' is also found by either part."""
    keys = {_unversioned(name)}
    bracketed = _BRACKETED.fullmatch(name)
    if bracketed:
        keys.update(map(_unversioned, bracketed.groups()))
    return keys


def _keys_of_parts(name: str) -> set[str]:
    """Return the keys by which either part of 'TP53|7157' or 'TP53_ENSG00000141510' finds it."""
    parts = _BETWEEN_PARTS.split(name) if "|" in name or "ENS" in name else [name]
    return {_unversioned(part) for part in parts if part} if len(parts) > 1 else set()


@dataclass(frozen=True)
class Match:
    positions: list[int]
    loose: bool


def find(
    queries: Iterable[str],
    names: Strings | None,
    symbols: Strings | None = None,
    loose: bool = True,
) -> dict[str, Match]:
    """Match each query by name, by symbol, loosely, and last by a part of SYMBOL|id.

    Those not found are left out.
    """
    columns = [column for column in (names, symbols) if column is not None]
    ways = (None, _loose_keys, _keys_of_parts) if loose else (None,)

    found: dict[str, Match] = {}
    pending = set(queries)
    for keys_of, column in product(ways, columns):
        if not pending:
            break
        hits = _loose_hits(pending, column, keys_of) if keys_of else _exact_hits(pending, column)
        for query, positions in hits.items():
            found[query] = Match(positions, loose=keys_of is not None)
            pending.remove(query)
    return found


def _exact_hits(queries: Collection[str], names: Strings) -> dict[str, list[int]]:
    # numpy compares ten times as fast as Python lists the names, but only valid text.
    if len(queries) <= FEW_QUERIES and all(query.isprintable() for query in queries):
        places = {query: np.flatnonzero(names == query).tolist() for query in queries}
        return {query: positions for query, positions in places.items() if positions}
    hits = defaultdict(list)
    for position, name in enumerate(each(names)):
        if name in queries:
            hits[name].append(position)
    return hits


def _loose_hits(
    queries: Collection[str], names: Strings, keys_of: Callable[[str], set[str]]
) -> dict[str, list[int]]:
    queries_by_key = defaultdict(list)
    for query in queries:
        queries_by_key[_unversioned(query)].append(query)
    hits = defaultdict(list)
    for position, name in enumerate(each(names)):
        for key in keys_of(name):
            for query in queries_by_key.get(key, ()):
                hits[query].append(position)
    return hits


def nearest(query: str, names: Iterable[str]) -> list[str]:
    """Return the few names that are most like the query, to suggest in its place."""
    query = query.casefold()
    letter_pairs = {query[start : start + 2] for start in range(max(1, len(query) - 1))}

    def rough_likeness(name: str) -> float:
        # With map the loop runs in C, which counts at millions of names.
        shared_pairs = sum(map(name.casefold().__contains__, letter_pairs))
        return shared_pairs - min(abs(len(name) - len(query)) / 8, 0.9)

    # difflib is too slow for millions of names, so it only sees a shortlist.
    shortlist = heapq.nlargest(SHORTLIST_LENGTH, names, key=rough_likeness)
    by_lower_case = {name.casefold(): name for name in shortlist}
    holding = [name for name in by_lower_case if query in re.split(r"[\W_]", name)]
    closest = difflib.get_close_matches(query, by_lower_case, n=5, cutoff=0.5)
    return [by_lower_case[lower_case] for lower_case in dict.fromkeys(holding + closest)][:5]


def in_annotation(query: str, variables: Axis) -> str | None:
    """Say how to use a name that only an annotation of the variables holds, if one does."""
    for label, annotation in variables.annotations.items():
        with suppress(DataError):
            if (as_text(annotation.load()) == query).any():
                return (
                    f"it is in the annotation {quoted(label)}; to name the variables by that, give "
                    f"--variable-names {quoted(label)}"
                )
    return None


def join_keys(names: Strings) -> set[str]:
    """Return the names as a join compares them."""
    return set(map(loose_key, set(each(names)))) - {""}


def join(
    left: Strings,
    right: Strings,
    sources: tuple[str, str],
    observer: Observer,
    by: str = "",
    may_share: bool = False,
) -> tuple[Index, Index]:
    """Return the positions on each side of the samples in both, in the order of the left.

    `by` says, for the note, where the names are from. With `may_share`, a name on the right may
    serve several on the left.
    """
    left_source, right_source = sources
    left_side = _Unpaired.all_of(left, left_source, may_repeat=may_share)
    right_side = _Unpaired.all_of(right, right_source, may_repeat=False)
    exact = _pairs(left_side, right_side, key=str)
    inexact = _pairs(left_side.without(exact.keys()), right_side.without(exact.values()), loose_key)
    how = "loosely"
    if not exact and not inexact:
        inexact = _pairs_by_substring(left, right, sources, may_share)
        how = "as part of a longer name"
    if inexact:
        in_left, in_right = next(iter(inexact.items()))
        observer.warn(
            f"{counted(len(inexact), 'sample name')} matched only {how}, such as "
            f"{quoted(left[in_left])} in {left_source} and "
            f"{quoted(right[in_right])} in {right_source}"
        )
    pairs = exact | inexact
    if not pairs:
        raise no_shared_name(left, right, sources)
    left_positions = sorted(pairs)
    right_positions = [pairs[position] for position in left_positions]

    matched = len(set(right_positions))
    note = f"Matched {matched:,} of the {len(right):,} samples in {right_source}"
    if by:
        note += f", by {by}"
    left_over, right_over = np.delete(left, left_positions), np.delete(right, right_positions)
    unmatched = listing(right_over, 3)
    observer.note_inclusion(f"{note}; not {unmatched}" if unmatched else note)
    possible = min(len(left), len(right))
    if hint := lost_zeros(left_over, right_over):
        observer.warn(f"some samples of {left_source} and {right_source} are left out: {hint}")
    elif len(pairs) < (1 - LARGE_LOSS) * possible:
        observer.warn(
            f"only {len(pairs):,} of {possible:,} possible samples are in both {left_source} and "
            f"{right_source}; check that the names are spelled alike"
        )
    return np.array(left_positions), np.array(right_positions)


def no_shared_name(left: Strings, right: Strings, sources: tuple[str, str]) -> DataError:
    return DataError(
        f"no sample name is in both {sources[0]} ({listing(left, 3)}) and {sources[1]} "
        f"({listing(right, 3)})",
        lost_zeros(left, right)
        or "samples are joined by name, so make the names agree, or rename those of DATA with "
        "--sample-names",
    )


def lost_zeros(left: Strings, right: Strings) -> str | None:
    """Describe two names that differ as text but are equal as numbers, if there are such."""
    numbers = {Decimal(x.replace(",", ".")): x for x in filter(_BARE_NUMBER.fullmatch, each(right))}
    for name in filter(_BARE_NUMBER.fullmatch, each(left)) if numbers else ():
        other = numbers.get(Decimal(name.replace(",", ".")), name)
        if other != name:
            return (
                f"{quoted(name)} and {quoted(other)} are equal only as numbers, so a spreadsheet "
                "may have dropped leading zeros or trailing ones; restore them, and save the names "
                "as text"
            )
    return None


def _pairs_by_substring(
    left: Strings, right: Strings, sources: tuple[str, str], may_share: bool
) -> dict[int, int]:
    """Pair each name with the one that holds it whole, or that it holds."""
    pairs = substring_pairs(left, right)
    _check_one_partner(pairs, left, right, sources)
    if not may_share:
        _check_one_partner([pair[::-1] for pair in pairs], right, left, (sources[1], sources[0]))
    return dict(pairs)


def _check_one_partner(
    pairs: list[tuple[int, int]], names: Strings, partners: Strings, sources: tuple[str, str]
) -> None:
    partner_of: dict[int, int] = {}
    for position, partner in pairs:
        first = partner_of.setdefault(position, partner)
        if first != partner:
            raise DataError(
                f"{sources[0]}: the sample name {quoted(names[position])} matches both "
                f"{quoted(partners[first])} and {quoted(partners[partner])} in {sources[1]}",
                "give each sample the same whole name in both files, or a sample table's key with "
                "--join-on",
            )


@dataclass(frozen=True)
class _Unpaired:
    """The names on one side of a join that have no partner yet."""

    names: dict[int, str]  # by position
    source: str
    may_repeat: bool

    @classmethod
    def all_of(cls, names: Strings, source: str, may_repeat: bool) -> "_Unpaired":
        filled = {position: name for position, name in enumerate(each(names)) if name}
        return cls(filled, source, may_repeat)

    def without(self, paired: Iterable[int]) -> "_Unpaired":
        names = dict(self.names)
        for position in set(paired):
            del names[position]
        return replace(self, names=names)


def _pairs(left: _Unpaired, right: _Unpaired, key: Callable[[str], str]) -> dict[int, int]:
    """Map each position on the left to the one on the right whose name has the same key."""
    left_keys = {position: key(name) for position, name in left.names.items()}
    right_keys = {position: key(name) for position, name in right.names.items()}
    shared = set(left_keys.values()) & set(right_keys.values())
    _check_unique(left, left_keys, shared)
    _check_unique(right, right_keys, shared)

    right_position_of = {name_key: position for position, name_key in right_keys.items()}
    return {
        position: right_position_of[name_key]
        for position, name_key in left_keys.items()
        if name_key in shared
    }


def _check_unique(side: _Unpaired, keys: dict[int, str], shared: set[str]) -> None:
    """Refuse a repeated name, but only if the other side has it too."""
    counts = Counter(keys.values())
    for position, key in keys.items():
        if counts[key] > 1 and key in shared and not side.may_repeat:
            raise DataError(
                f"{side.source}: the sample name {quoted(side.names[position])} occurs "
                f"{counts[key]} times, so samples cannot be matched",
                "make the names unique",
            )


def substring_pairs(left: Strings, right: Strings) -> list[tuple[int, int]]:
    """Return the positions of every pair in which one name contains the other, sorted."""
    pairs = set(_substring_matches(left, right))
    pairs.update((held, holder) for holder, held in _substring_matches(right, left))
    return sorted(pairs)


def seems_to_contain(holders: Strings, names: Strings) -> bool:
    """Return whether any of an even spread of the holders holds a name.

    It is quick with millions.
    """
    probed = holders[:: len(holders) // NAMES_PROBED + 1]
    any_length = range(max(map(len, each(probed)), default=0))
    pieces = {
        piece for holder in each(probed) for piece in _pieces(_normalised(holder), any_length)
    }
    pieces = {piece for piece in pieces if piece and not _BARE_NUMBER.fullmatch(piece)}
    return bool(pieces) and not pieces.isdisjoint(map(_normalised, each(names)))


def _substring_matches(holders: Strings, names: Strings) -> Iterator[tuple[int, int]]:
    positions = defaultdict(list)
    for position, name in enumerate(each(names)):
        if name and not _BARE_NUMBER.fullmatch(name):
            positions[_normalised(name)].append(position)
    lengths = set(map(len, positions))
    for holder, name in enumerate(each(holders)):
        for piece in _pieces(_normalised(name), lengths):
            for held in positions.get(piece, ()):
                yield holder, held


def _normalised(name: str) -> str:
    """Drop the letter case, and put points for the separators that R turns into points."""
    return name.casefold().translate(_AS_POINTS)


def _pieces(name: str, lengths: Collection[int]) -> Iterator[str]:
    """Yield the parts of a name, between separators or its ends, that have these lengths."""
    ends = [separator.start() for separator in _SEPARATOR.finditer(name)]
    starts = [0, *(end + 1 for end in ends)]
    ends.append(len(name))
    for first, start in enumerate(starts):
        for end in ends[first : first + MAX_WORDS]:
            if end - start in lengths and end - start < len(name):
                yield name[start:end]
