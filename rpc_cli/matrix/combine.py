"""Combining several DATA files: side by side on their samples, or stacked on their variables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from rpc_cli.arrays import TEXT, Array, Index, Strings, as_text, each, strings
from rpc_cli.errors import DataError
from rpc_cli.formats.labels import ALLELE_LABELS
from rpc_cli.formats.notation import MISSING
from rpc_cli.formats.table import Annotation, Axis
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.names import join, join_keys, substring_pairs
from rpc_cli.matrix.sample_files import FILE_LABEL, short_names
from rpc_cli.matrix.sample_table import family_names, has_families
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

_BARCODE = re.compile(r"[ACGT]{8,}")


def side_by_side(matrices: list[Matrix], observer: Observer) -> Matrix:
    """Join the matrices of several files on their samples, in the order of the first."""
    for matrix in matrices:
        if not matrix.samples.named:
            raise DataError(
                f"{matrix.source}: its samples have no names, and several files are matched by "
                "name",
                "give --sample-names, or --stack if the files hold different samples",
            )

    aligned = [matrices[0]]
    for matrix in matrices[1:]:
        first = aligned[0]
        ours, theirs = _comparable_names(first.samples, matrix.samples)
        if _look_stacked(first, matrix):
            raise DataError(
                f"{first.source} and {matrix.source} share their variables, but no sample",
                "give --stack to use the samples of both",
            )
        in_first, in_this = join(ours, theirs, (first.source, matrix.source), observer)
        aligned = [earlier.take_samples(in_first) for earlier in aligned]
        aligned.append(matrix.take_samples(in_this))
        observer.leave_out(len(first.samples) - len(in_first), "sample", f"not in {matrix.source}")

    return Matrix(
        samples=_described_by_all([matrix.samples for matrix in aligned]),
        variables=_concatenated([matrix.variables for matrix in aligned]),
        parts=[matrix.parts[0] for matrix in aligned],
        origins=[matrix.origins[0] for matrix in aligned],
    )


def _comparable_names(left: Axis, right: Axis) -> tuple[Strings, Strings]:
    """Return FID_IID where both files have family ids that agree, and otherwise the names."""
    ours, theirs = family_names(left), family_names(right)
    if ours is not None and theirs is not None and join_keys(ours) & join_keys(theirs):
        return ours, theirs
    return left.names, right.names


def _look_stacked(first: Matrix, other: Matrix) -> bool:
    ours, theirs = first.samples.names, other.samples.names
    if join_keys(ours) & join_keys(theirs) or substring_pairs(ours, theirs):
        return False
    shared = set(each(first.variables.names)).intersection(each(other.variables.names))
    return len(shared) > min(len(first.variables), len(other.variables)) / 2


def stacked(matrices: list[Matrix], observer: Observer) -> Matrix:
    """Put the samples of several files one after another, with the variables that all have."""
    matrices = _with_barcodes_qualified(matrices, observer)
    _check_different_samples(matrices)
    first = matrices[0]
    places = np.array([_places_of_variables(first, matrix, observer) for matrix in matrices])
    places = places[:, (places >= 0).all(axis=0)]
    if not places.size:
        raise DataError(
            f"no variable is in all of {listing(matrix.source for matrix in matrices)}, whose "
            f"first names are {listing(matrix.variables.names[0] for matrix in matrices)}",
            "make their names agree, perhaps with --variable-names; or drop --stack if the files "
            "hold different variables of the same samples",
        )

    aligned = [matrix.take_variables(x) for matrix, x in zip(matrices, places, strict=True)]
    for pair in combinations(aligned, 2):
        _check_same_alleles(*pair)
    for matrix, kept in zip(matrices, places, strict=True):
        lost = np.delete(matrix.variables.names, kept)
        if len(lost):
            observer.warn(
                f"{matrix.source}: left out {counted(len(lost), 'variable')} that another file "
                f"lacks ({listing(lost, 3)})"
            )

    samples = _concatenated(_with_files(matrices, observer))
    observer.note(f"Stacked {len(samples):,} samples of {places.shape[1]:,} variables")
    return Matrix(
        samples=samples,
        variables=_described_by_all([matrix.variables for matrix in aligned]),
        parts=[matrix.parts[0] for matrix in aligned],
        origins=[matrix.origins[0] for matrix in aligned],
        is_stacked=True,
    )


def _with_files(matrices: list[Matrix], observer: Observer) -> list[Axis]:
    """Annotate the samples with their file.

    An annotation of that name stays if it tells the files apart, as that of an earlier stack does.
    """
    own = [matrix.samples.annotations.get(FILE_LABEL) for matrix in matrices]
    levels = [set(each(as_text(column.load()))) for column in own if column]
    every_level = set().union(*levels) - MISSING
    may_stay = len(every_level) == sum(map(len, levels))
    if not may_stay:
        observer.note(f"The files' own annotation {FILE_LABEL} is now called own_{FILE_LABEL}")
    axes = []
    for matrix, column in zip(matrices, own, strict=True):
        files = _repeated(matrix.source, len(matrix.samples))
        annotations = {FILE_LABEL: files} | matrix.samples.annotations
        if column and not may_stay:
            annotations |= {FILE_LABEL: files, f"own_{FILE_LABEL}": column}
        axes.append(replace(matrix.samples, annotations=annotations))
    return axes


def _repeated(text: str, count: int) -> Annotation:
    return Annotation(lambda: strings([text] * count), lambda _: text, categorical=True)


def _with_barcodes_qualified(matrices: list[Matrix], observer: Observer) -> list[Matrix]:
    """Put each file's name before its barcodes, if runs share a few, as they do by chance."""
    owners = [set(each(matrix.samples.names)) for matrix in matrices]
    counts = Counter(name for names in owners for name in names)
    shared = {name for name, count in counts.items() if count > 1}
    if not shared or not all(map(_BARCODE.search, shared)):
        return matrices
    if any(2 * len(a & b) > min(len(a), len(b)) for a, b in combinations(owners, 2)):
        return matrices
    observer.note(f"Put each file's name before its barcodes, since {len(shared):,} are in several")
    prefixes = short_names([matrix.source for matrix in matrices]).tolist()
    return [
        replace(matrix, samples=replace(matrix.samples, names=f"{prefix}_" + matrix.samples.names))
        for matrix, prefix in zip(matrices, prefixes, strict=True)
    ]


def _check_different_samples(matrices: list[Matrix]) -> None:
    by_family = [family_names(matrix.samples) for matrix in matrices]
    all_have_families = all(
        pairs is not None and has_families(pairs, matrix.samples.names)
        for matrix, pairs in zip(matrices, by_family, strict=True)
    )
    file_of: dict[str, str] = {}
    for matrix, pairs in zip(matrices, by_family, strict=True):
        names = pairs if all_have_families and pairs is not None else matrix.samples.names
        for name in each(names):
            if file_of.setdefault(name, matrix.source) != matrix.source:
                raise DataError(
                    f"the sample {quoted(name)} is in both {file_of[name]} and {matrix.source}",
                    "if they are different samples, give each file's names a prefix; "
                    "drop --stack if the files hold different variables",
                )


def _places_of_variables(first: Matrix, other: Matrix, observer: Observer) -> Index:
    """Return where each variable of the first file is in the other, or −1."""
    ours, theirs = first.variables, other.variables
    if np.array_equal(ours.names, theirs.names):
        return np.arange(len(ours))
    if not (ours.named and theirs.named):
        raise DataError(
            f"{first.source} has {len(ours):,} variables and {other.source} {len(theirs):,}, which "
            "cannot be matched, since one of the files does not name them",
            "name them with --variable-names",
        )

    place_of = {identity: place for place, identity in enumerate(_occurrences(theirs.names))}
    places = np.fromiter((place_of.get(x, -1) for x in _occurrences(ours.names)), np.intp)
    repeated = [name for name, count in place_of if count == 2]
    repeated += [name for name, count in _occurrences(ours.names) if count == 2]
    if repeated:
        observer.warn(
            f"some variables of {first.source} or {other.source} have the same name "
            f"({listing(dict.fromkeys(repeated), 3)}), and are matched in the order in which they "
            "come; name them by a unique id with --variable-names"
        )
    return places


def _occurrences(names: Strings) -> Iterator[tuple[str, int]]:
    counts: Counter[str] = Counter()
    for name in each(names):
        counts[name] += 1
        yield name, counts[name]


def _check_same_alleles(first: Matrix, other: Matrix) -> None:
    """Refuse SNPs that two files count by different alleles, since 0 and 2 would be swapped."""
    ours, theirs = _alleles(first.variables), _alleles(other.variables)
    if ours is None or theirs is None:
        return
    # PLINK writes 0 for an allele that a file never saw, and then only the other one tells.
    differ = (ours != theirs) & (ours != "0") & (theirs != "0")
    are_swapped = (ours == theirs[::-1]) & (ours != "0")
    differing = first.variables.names[(differ | are_swapped).any(axis=0)]
    if len(differing):
        raise DataError(
            f"{first.source} and {other.source} count different alleles of "
            f"{counted(len(differing), 'SNP')} ({listing(differing, 3)})",
            "merge the files with plink --bmerge, which aligns the alleles; if it finds some on "
            "the other strand, give its .missnp to plink --flip for one file, and merge again",
        )


def _alleles(variables: Axis) -> Strings | None:
    """Return a row of the counted alleles, and a row of the others."""
    for pair in ALLELE_LABELS:
        if variables.annotations.keys() >= set(pair):
            return np.stack([as_text(variables.annotations[label].load()) for label in pair])
    return None


def _described_by_all(axes: list[Axis]) -> Axis:
    """Merge what several files say of the same entries. The first file to say a thing wins."""
    annotations: dict[str, Annotation] = {}
    for axis in reversed(axes):
        annotations.update(axis.annotations)
    symbols = next((axis.symbols for axis in axes if axis.symbols is not None), None)
    return replace(axes[0], symbols=symbols, annotations=annotations)


def _concatenated(axes: list[Axis]) -> Axis:
    symbols = stored_names = None
    if any(axis.symbols is not None for axis in axes):
        symbols = _end_to_end(axes, [axis.symbols for axis in axes])
    if any(axis.stored_names is not None for axis in axes):
        stored_names = np.concatenate([axis.as_stored().names for axis in axes])
    every_label = dict.fromkeys(label for axis in axes for label in axis.annotations)
    return Axis(
        names=np.concatenate([axis.names for axis in axes]),
        symbols=symbols,
        annotations={label: _concatenated_annotation(axes, label) for label in every_label},
        names_label=axes[0].names_label,
        named=any(axis.named for axis in axes),
        stored_names=stored_names,
    )


def _concatenated_annotation(axes: list[Axis], label: str) -> Annotation:
    columns = [axis.annotations.get(label) for axis in axes]

    def load() -> Array:
        pieces = [column.load() if column else None for column in columns]
        kinds = {None if piece is None else piece.dtype for piece in pieces}
        if len(kinds) == 1:
            return np.concatenate([piece for piece in pieces if piece is not None])
        return _end_to_end(axes, pieces)

    present = list(filter(None, columns))
    return replace(
        present[0],
        load=load,
        place=lambda entry: f"{quoted(label)}, entry {entry + 1:,}",
        categorical=any(column.categorical for column in present),
    )


def _end_to_end(axes: list[Axis], pieces: Sequence[Array | None]) -> Strings:
    """Join a piece for each axis as text, with missing values where an axis has none."""
    texts: list[Strings] = []
    for axis, piece in zip(axes, pieces, strict=True):
        if piece is None:
            texts.append(np.full(len(axis), "", TEXT))
        elif piece.dtype == np.float32:  # so that 0.1 stays 0.1
            texts.append(as_text(piece.astype(str).astype(float)))
        else:
            texts.append(as_text(piece))
    return np.concatenate(texts)
