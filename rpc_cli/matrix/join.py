"""Joining a sample table to DATA: choosing the pair of keys, and merging repeated rows.

The kinds of link are tried in turn. Among the links of the first kind that matches any sample,
the one of the highest strength wins, and a tie between links that disagree is an error.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpc_cli.arrays import Array, Index, as_text, each
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import EDGE_COLUMNS, Annotation, Axis
from rpc_cli.matrix import names
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.names import find, loose_key, substring_pairs
from rpc_cli.matrix.sample_table import (
    NEARLY_ALL,
    Key,
    KeyStrength,
    SampleTable,
    annotation_keys,
    as_names,
    family_names,
    has_families,
)
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime


@dataclass(frozen=True, eq=False)
class Link:
    ours: Key  # of DATA
    theirs: Key  # of the sample table
    is_by_annotation: bool = False  # ours is not the samples' names

    @cached_property
    def count(self) -> int:
        """The number of distinct names that are matched."""
        return len(self.ours.spellings & self.theirs.spellings)

    @property
    def fraction(self) -> float:
        """The count, as a fraction of the most that could be matched."""
        return self.count / min(len(self.ours.spellings), len(self.theirs.spellings))

    @cached_property
    def pairs(self) -> dict[int, int]:
        """The first row in the sample table of each sample that is matched."""
        row_of: dict[str, int] = {}
        for row, name in enumerate(each(self.theirs.names)):
            row_of.setdefault(loose_key(name), row)
        spellings = enumerate(map(loose_key, each(self.ours.names)))
        return {sample: row_of[name] for sample, name in spellings if name and name in row_of}

    @cached_property
    def strength(self) -> KeyStrength:
        """That of the sample table's key. Row numbers rise if they match every sample."""
        if self.theirs.counts_rows and len(self.pairs) == len(self.ours.names):
            is_exact = set(each(self.theirs.names)).issuperset(each(self.ours.names))
            return KeyStrength.NAMES if is_exact else KeyStrength.NUMBERS
        is_alike = self.theirs.label and self.theirs.label == self.ours.label
        if is_alike and self.theirs.strength == KeyStrength.ID:
            return KeyStrength.SAME_ID
        return self.theirs.strength

    @property
    def is_convincing(self) -> bool:
        """Whether its match can hardly be chance, as that of unlabelled numbers can."""
        if self.theirs.is_numbers:  # repeated ids are often those of cages or batches
            return self.strength >= KeyStrength.ID and self.theirs.is_distinct
        return self.strength >= KeyStrength.ID or self.count > 1

    def agrees_with(self, other: "Link") -> bool:
        """Return whether one of them only adds samples to what the other pairs."""
        these, those = self.pairs.items(), other.pairs.items()
        return these <= those or those <= these

    def __str__(self) -> str:
        return (
            f"{self.theirs} with DATA's {self.ours}" if self.is_by_annotation else str(self.theirs)
        )


class SubstringLink(Link):
    """A link in which the names of one key contain those of the other."""

    @cached_property
    def count(self) -> int:
        return len(set(self.pairs.values()))

    @cached_property
    def pairs(self) -> dict[int, int]:
        first_rows: dict[int, int] = {}
        for sample, row in substring_pairs(self.ours.names, self.theirs.names):
            first_rows.setdefault(sample, row)
        return first_rows


@dataclass(frozen=True, eq=False)
class _Search:
    """The search for the link between DATA and a sample table."""

    matrix: Matrix
    table: SampleTable
    runtime: Runtime

    def link(self) -> Link:
        """Return the best link of the first kind that matches."""
        by_names = [
            link
            for link in _matching(Link(self._names, key) for key in self.table.keys)
            # Numbered cells match numbered donors by chance, so DATA's own donors come first.
            if not ((link.theirs.is_numbers or self.table.is_stated) and self._twins(link.theirs))
        ]
        firm = [link for link in by_names if link.theirs.strength > KeyStrength.NUMBERS]
        # Row numbers and other plain numbers are a last resort, and rivals at every step.
        weak = [link for link in by_names if link not in firm and link.fraction > 0.5]
        links = next(filter(None, map(_matching, self._steps(firm))), []) + weak
        # Where a row names the samples, each column matches just one of them.
        is_poor = all(link.count < 2 for link in links)
        if is_poor and (by_rows := self.table.by_rows) and by_rows.overlap(self._names.names) > 1:
            return _Search(self.matrix, by_rows, self.runtime).link()
        if not links:
            raise _nothing_shared(self.matrix, self.table)
        return _best_link(links, self.table.source, self.runtime.observer)

    def _steps(self, by_names: list[Link]) -> Iterator[Iterable[Link]]:
        """Yield the links of each kind, in the order of the manual."""
        ours, table = self._names, self.table
        yield self._by_families()
        yield by_names
        yield (Link(ours, key) for key in table.pair_keys(ours.spellings))
        by_columns = self._by_columns()
        yield (link for link in by_columns if link.ours.is_distinct)
        if self.matrix.samples.named and not ours.is_numbers:
            yield (SubstringLink(ours, key) for key in table.substring_keys(ours.names))
        yield (link for link in by_columns if link.theirs.is_distinct)

    def _by_families(self) -> list[Link]:
        table, ours = self.table, family_names(self.matrix.samples)
        if ours is None or len(table.plink_ids) != 2:
            return []
        theirs = table.keys[0] if table.is_stated else table.key_of(table.plink_ids)
        link = Link(Key(ours, ("FID", "IID"), KeyStrength.SAMPLE), theirs)
        if link.count or table.is_stated:
            return [link]
        individuals = table.columns[table.plink_ids[1]].load()
        if has_families(ours, self._names.names) and has_families(theirs.names, individuals):
            self.runtime.observer.warn(
                f"no sample has the same FID and IID in {self.matrix.source} and {table.source}, "
                "so the FID is ignored; check that they are of one study"
            )
        return []

    def _by_columns(self) -> list[Link]:
        """Link DATA's other columns. Two of the same label that match are paired with no other."""
        keys = [key for key in self.table.keys if not key.counts_rows]
        twins = [link for key in keys for link in self._twins(key)]
        paired = {link.ours.label for link in twins}
        ours = [key for key in self._columns if key.label not in paired]
        theirs = [key for key in keys if key.label not in paired]
        return twins + [link for key in theirs for link in _by_annotations(ours, key)]

    def _twins(self, key: Key) -> list[Link]:
        """Link a key to DATA's column of the same label, if there is one and they match."""
        if key.label not in self._shared_labels:
            return []
        return _by_annotations((ours for ours in self._columns if ours.label == key.label), key)

    @cached_property
    def _names(self) -> Key:
        return Key.of(self.matrix.samples.names, self.matrix.samples.names_label, {}, is_first=True)

    @cached_property
    def _shared_labels(self) -> set[str]:
        theirs = {key.label for key in self.table.keys} - {""}
        of_variables = find(theirs, self.matrix.variables.names, loose=False)
        return (theirs & self.matrix.samples.annotations.keys()) | of_variables.keys()

    @cached_property
    def _columns(self) -> list[Key]:
        return _other_keys(self.matrix, self._shared_labels, self.runtime)


def _matching(links: Iterable[Link]) -> list[Link]:
    return [link for link in links if link.count]


def _by_annotations(ours: Iterable[Key], theirs: Key) -> list[Link]:
    links = _matching(Link(key, theirs, is_by_annotation=True) for key in ours)
    return list(filter(_is_beyond_chance, links))


def _is_beyond_chance(link: Link) -> bool:
    """Return whether a link matches more than chance would, as two columns of ages share values."""
    ours, theirs = link.ours, link.theirs
    if not theirs.is_numbers:
        return link.count > 1
    if labels.plain(ours.label) == labels.plain(theirs.label):
        return link.fraction > 0.5
    is_named = ours.strength >= KeyStrength.ID or theirs.strength >= KeyStrength.NAMES
    return link.fraction >= NEARLY_ALL and is_named and ours.is_distinct and theirs.is_distinct


def _best_link(links: list[Link], source: str, observer: Observer) -> Link:
    if any(link.is_convincing for link in links):
        links = [link for link in links if link.strength > KeyStrength.NUMBERS]
    most = max(link.count for link in links)
    links = [link for link in links if link.count > most / 2]
    chosen = max(links, key=lambda link: (link.strength, link.count))
    rivals = [link for link in links if link is not chosen and not chosen.agrees_with(link)]

    is_plain = chosen.theirs.is_numbers and chosen.strength < KeyStrength.ID
    # Row numbers that match every sample, if only loosely, yield to no other plain numbers.
    tied = [
        link
        for link in rivals
        if link.strength == chosen.strength
        or (link.theirs.counts_rows and link.strength > KeyStrength.ROW_NUMBERS and is_plain)
    ]
    if tied:
        contenders = sorted([chosen, *tied], key=lambda link: not link.theirs.counts_rows)
        raise DataError(
            f"{source}: several columns ({listing(contenders)}) could hold the sample names, and "
            "they pair the samples differently",
            _how_to_choose(contenders),
        )
    doubts = [
        link
        for link in rivals
        if link.count > chosen.count or link.theirs.counts_rows or not _is_by_first_column(chosen)
    ]
    if doubts and is_plain:
        observer.warn(
            f"{source}: joined the samples by {chosen}, but {listing(doubts)} would pair them "
            f"differently; {_how_to_choose([chosen, *doubts])}"
        )
    return chosen


def _is_by_first_column(link: Link) -> bool:
    """Return whether plain numbers join as ids usually do: in the first column, to DATA's names."""
    return link.theirs.strength == KeyStrength.NAMES and not link.is_by_annotation


def _how_to_choose(links: Sequence[Link]) -> str:
    remedy = "give --join-on COLUMN, or label the right one 'sample'"
    if len({link.ours for link in links}) > 1:
        remedy += ", and give DATA's with --sample-names"
    return remedy


def _nothing_shared(matrix: Matrix, table: SampleTable) -> DataError:
    samples, origin = matrix.samples, matrix.origins[0]
    keys = [key for key in table.keys if not key.counts_rows] or table.keys
    if samples.named:
        key = next((x for x in keys if names.lost_zeros(samples.names, x.names)), keys[0])
        return names.no_shared_name(samples.names, key.names, (origin.path, table.source))
    return DataError(
        f"{origin.path} ({origin.format}): its samples have no names, so no sample name is in both "
        f"it and {table.source} ({listing(keys[0].names, 3)})",
        "name them with --sample-names, from a column or a list",
    )


def _other_keys(matrix: Matrix, table_labels: set[str], runtime: Runtime) -> list[Key]:
    """Return DATA's sample annotations and numeric columns that could be keys."""
    annotations = matrix.samples.annotations
    keys = annotation_keys(annotations)
    # Numbers that repeat, as those of donors do, count only under the sample table's own label.
    for label in sorted((annotations.keys() & table_labels) - {key.label for key in keys}):
        key = Key.of(as_text(annotations[label].load()), label, {}, is_first=False)
        if key.is_numbers:
            keys.append(key)
    if matrix.origins[0].samples_in == "columns":
        return keys

    columns, samples = _likely_columns(matrix, table_labels), np.arange(len(matrix.samples))
    stored, values = matrix.take_variables(columns).values(runtime), np.empty((len(samples), 1))
    for place, variable in enumerate(columns.tolist()):
        stored.read(samples, np.array([place]), values)
        label = matrix.variables.names[variable]
        found = as_text(values[:, 0]) if label in table_labels else as_names(values[:, 0])
        if found is not None and (key := Key.of(found, label, {}, is_first=False)).is_numbers:
            keys.append(replace(key, variable=variable))
    return keys


def _likely_columns(matrix: Matrix, table_labels: Iterable[str]) -> Index:
    """Return the columns near either end of the first file, or labelled as in the sample table.

    Among thousands of columns of counts, some would match a sample table's numbers by chance.
    """
    every_column = range(len(matrix.parts[0].variables))
    columns = {*every_column[:EDGE_COLUMNS], *every_column[-EDGE_COLUMNS:]}
    names = matrix.variables.names[: len(every_column)]
    for match in find(filter(None, table_labels), names, loose=False).values():
        columns.update(match.positions)
    return np.array(sorted(columns))


def first_rows(view: Axis) -> Index:
    """Return, for each row, the first row that has its name. A row without a name stands alone."""
    first: dict[str, int] = {}
    rows = (
        first.setdefault(name, row) if name else row for row, name in enumerate(each(view.names))
    )
    return np.fromiter(rows, np.intp, len(view))


@dataclass(frozen=True, eq=False)
class SampleRows:
    view: Axis  # all of the sample table
    key_labels: set[str]  # of the columns that name the samples, and so are not their traits
    first: Index  # as `first_rows` gives it
    of_samples: Index  # the first row of each sample in use

    def take(self, samples: Index) -> "SampleRows":
        return replace(self, of_samples=self.of_samples[samples])

    def merged(self) -> Axis:
        """Merge each sample's rows into one.

        They must agree, but only in a column that is loaded.
        """
        is_repeat = self.first != np.arange(len(self.first))
        repeats = np.flatnonzero(is_repeat & np.isin(self.first, self.of_samples))
        annotations = {
            label: self._checked(annotation, label, repeats)
            for label, annotation in self.view.annotations.items()
        }
        return replace(self.view, annotations=annotations).take(self.of_samples)

    def _checked(self, annotation: Annotation, label: str, repeats: Index) -> Annotation:
        def load() -> Array:
            values = annotation.load()
            earlier, later = as_text(values[self.first[repeats]]), as_text(values[repeats])
            for place in np.flatnonzero(earlier != later):
                if _meaning(earlier[place]) != _meaning(later[place]):
                    row = repeats[place]
                    raise DataError(
                        f"{annotation.place(row)}: the rows of the sample "
                        f"{quoted(self.view.names[row])} disagree in {quoted(label)}, with "
                        f"{quoted(earlier[place])} and {quoted(later[place])}",
                        "correct one, or keep only one row of that sample",
                    )
            return values

        return replace(annotation, load=load)


def _meaning(cell: str) -> str | float | None:
    """Normalise a cell, so that 2.5 agrees with 2.50 and all missing values agree."""
    (number,), words = Notation().numbers([cell.strip()])
    if words:
        return cell.strip()
    return None if np.isnan(number) else float(number)


@dataclass(frozen=True, eq=False)
class Joined:
    matrix: Matrix  # without any variable that proved to be the key
    samples: Index  # those that the sample table has
    rows: SampleRows


def join_sample_table(
    matrix: Matrix, table: SampleTable, has_subject: bool, runtime: Runtime
) -> Joined:
    link, observer = _Search(matrix, table, runtime).link(), runtime.observer
    key = link.theirs
    _check_header(link, table.source)
    view = Axis(key.names, annotations=dict(key.traits))
    first = first_rows(view)
    distinct = np.flatnonzero(first == np.arange(len(first)))
    sources = matrix.origins[0].path, table.source
    samples, places = names.join(
        link.ours.names, key.names[distinct], sources, observer, str(link), may_share=True
    )
    rows = distinct[places]
    if (np.bincount(rows) > 1).any():
        _check_shared_rows(link, rows, first, table.source)
        _report_shared_rows(key, rows, table.source, has_subject, observer)
    if link.is_by_annotation and link.ours.is_distinct:
        matrix = _keyed_by(matrix, link.ours)
    return Joined(matrix, samples, SampleRows(view, {*key.labels, *table.plink_ids}, first, rows))


def _check_header(link: Link, source: str) -> None:
    label = link.theirs.label
    if label and not labels.is_identifier(label) and (link.ours.names == label).any():
        raise DataError(
            f"{source}: the first line is the sample {quoted(label)}",
            "add a header above it, such as 'FID IID trait'",
        )


def _check_shared_rows(link: Link, rows: Index, first: Index, source: str) -> None:
    """Refuse a name that several samples and several rows have, since it pairs none of them."""
    samples_of_row = np.bincount(rows, minlength=len(first))
    rows_alike = np.bincount(first, minlength=len(first))
    for row in np.flatnonzero((samples_of_row > 1) & (rows_alike > 1)):
        raise DataError(
            f"{source}: the name {quoted(link.theirs.names[row])} of {link} occurs "
            f"{rows_alike[row]:,} times, and matches {samples_of_row[row]:,} samples, so they "
            "cannot be paired",
            "make the names unique, or give the columns that tell the samples apart with --join-on",
        )


def _report_shared_rows(
    key: Key, rows: Index, source: str, has_subject: bool, observer: Observer
) -> None:
    counts = np.bincount(rows)
    text = (
        f"{source}: one row serves several samples, as {quoted(key.names[counts.argmax()])} does "
        f"{counts.max():,}; in all, {counted(int(np.count_nonzero(counts)), 'row')} for "
        f"{len(rows):,} samples"
    )
    if has_subject:
        observer.note(text)
    else:
        name = quoted(key.label) if len(key.labels) == 1 and key.label else "NAME"
        observer.warn(f"{text}. If they are of one patient, donor or animal, give --subject {name}")


def _keyed_by(matrix: Matrix, key: Key) -> Matrix:
    """Remove the key from the variables, and name the samples by it if they had no real names."""
    samples = matrix.samples
    if not samples.named or Key.of(samples.names, samples.names_label, {}, True).counts_rows:
        samples = replace(samples, names=key.names, names_label=key.label, named=True)
    if key.variable is None:
        return replace(matrix, samples=samples)
    # Another sample table may need it too.
    column = Annotation(key.names.copy, place=lambda _: f"{matrix.origins[0].path}, {key}")
    samples = replace(samples, annotations=samples.annotations | {key.label: column})
    others = np.delete(np.arange(len(matrix.variables)), key.variable)
    return replace(matrix, samples=samples).take_variables(others)
