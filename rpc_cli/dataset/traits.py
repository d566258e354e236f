"""Traits, which are the responses and covariates: finding them by name, and reading them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import (
    EXACT_INTEGERS,
    Array,
    Floats,
    Index,
    Mask,
    as_text,
    each,
    has_long_integers,
    is_text,
    strings,
    unique,
)
from rpc_cli.errors import DataError
from rpc_cli.formats.notation import (
    MAX_MISSING_WORDS,
    TRUTH_VALUES,
    Notation,
    is_fraction,
    is_number,
    is_word,
    stray_word,
)
from rpc_cli.formats.table import Annotation
from rpc_cli.matrix import names
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.messages import listing, quoted
from rpc_cli.runtime.observer import Observer

LARGEST, SMALLEST = 1e150, 1e-150  # beyond these, a sum of squares leaves the range of float64
MAX_NUMBERED_LEVELS = 12
_TRUTHS = {word: f"{value:g}" for word, value in TRUTH_VALUES.items()}
_WITH_UNIT = re.compile(r"(?P<number>[-+]?\d+([.,]\d+)?) ?(?P<unit>[^\W\d_][^\d]{0,15}|\w+/\w+)")


@dataclass(frozen=True, eq=False)
class Trait:
    """A response or covariate: an annotation of the samples, or a variable of the matrix."""

    name: str
    annotation: Annotation | None = None
    variable: int | None = None
    level: str | None = None  # from name=level: that level against the rest
    categorical: bool = False
    reference: str | None = None  # the level that it is compared with, in place of the rest
    is_described: bool = False  # its level was found in its column, which the summary has described
    of_survival: bool = False  # the time or the event
    is_numeric: bool = False  # a model knows it, however few values a new sample table has
    is_binary: bool = False  # it has at most two values, as it is stored
    copies: tuple[int, ...] = ()  # the variables that repeat values that a Python caller gave

    @property
    def given_as_levels(self) -> bool:
        return self.level is not None or self.categorical

    @property
    def label(self) -> str:
        return self.name if self.level is None else f"{self.name}={self.level}"

    @property
    def is_label(self) -> bool:
        """Whether its numbers describe the samples, and are not measured as the variables are.

        A label is a subject, an event or its time, a trait given as levels, or one with only two
        values. In the matrix it is never transformed, and never adds to a library size.
        """
        return self.given_as_levels or self.of_survival or self.is_binary

    @property
    def is_measured_variable(self) -> bool:
        return self.variable is not None and not self.is_label


@dataclass(frozen=True, eq=False)
class Column:
    """A trait's value for every sample. A missing number is NaN, and a missing level is ''."""

    trait: Trait
    values: Array
    unit: str = ""  # that followed each number

    @property
    def present(self) -> Mask:
        return self.values != "" if is_text(self.values) else ~np.isnan(self.values)

    def levels(self, samples: Index | slice = slice(None)) -> list[str]:
        """Return the distinct values among these samples, as text, in sorted order."""
        return sorted(set(as_text(self.values[samples]).tolist()) - {""})

    def levels_by_value(self, samples: Index) -> list[str]:
        """Return the levels among these samples, with 2 before 10 if all are numbers."""
        levels = self.levels(samples)
        numbers, words = Notation().numbers(levels)
        return levels if words else [levels[place] for place in np.argsort(numbers, kind="stable")]

    def take(self, samples: Index) -> "Column":
        return replace(self, values=self.values[samples])

    def marked_if_binary(self, samples: Index) -> "Column":
        """Record whether these samples, which must all have a value, have at most two."""
        is_binary = not is_text(self.values) and len(unique(self.values[samples])) <= 2
        return replace(self, trait=replace(self.trait, is_binary=is_binary))


def variables_of(columns: Iterable[Column]) -> Index:
    """Return the positions in the matrix of those traits that are variables."""
    variables = [column.trait.variable for column in columns]
    return np.array([variable for variable in variables if variable is not None], np.intp)


def annotation_column(trait: Trait, annotation: Annotation, notation: Notation) -> Column:
    """Read an annotation as numbers or as levels."""
    values, unit = annotation.load(), ""
    if trait.given_as_levels and has_long_integers(values):
        values = as_text(values)  # floats would merge such long ids
    if is_text(values):
        cells = _with_one_spelling([cell.strip() for cell in values.tolist()])
        notation = notation.for_column(cells, annotation.categorical)
        if not trait.given_as_levels:
            cells, unit = _without_unit(cells, notation, trait.is_numeric)
        if trait.given_as_levels or (
            not unit and _are_levels(cells, annotation.categorical, notation)
        ):
            levels = strings("" if cell in notation.missing else cell for cell in cells)
            return Column(trait, levels)
        values = _numbers(trait.name, cells, annotation, notation)
    is_missing = np.isnan(values) | np.isin(values, notation.codes(values.dtype))
    numbers = np.where(is_missing, np.nan, values.astype(float))
    return replace(numeric_column(trait, numbers, annotation.place), unit=unit)


def without_codes(annotation: Annotation, notation: Notation) -> Annotation:
    """Make missing what --na marks, for a file that will be read without that option."""

    def load() -> Array:
        values = annotation.load()
        try:
            is_missing = ~annotation_column(Trait(""), annotation, notation).present
        except DataError:  # which is left for a run that uses the column
            is_missing = np.isin(as_text(values), list(notation.stated_missing))
        if is_text(values) or has_long_integers(values):
            return np.where(is_missing, strings([""]), as_text(values))
        return np.where(is_missing, np.nan, values) if is_missing.any() else values

    return replace(annotation, load=load) if notation.stated_missing else annotation


def plain_level(level: str) -> str:
    """Spell True, TRUE and 1.0 as 1, and so on, since programs write a value in all those ways."""
    whole = level.removesuffix(".0")
    return whole if whole.lstrip("-").isdecimal() else _TRUTHS.get(level.casefold(), level)


def _with_one_spelling(cells: list[str]) -> list[str]:
    """Respell the cells if they write some value in two ways, as stacked files may."""
    spelling = {cell: plain_level(cell) for cell in set(cells)}
    return cells if len(set(spelling.values())) == len(spelling) else [spelling[x] for x in cells]


def plain_unit(unit: str) -> str:
    return unit.casefold().removesuffix("s")


def _without_unit(cells: list[str], notation: Notation, is_numeric: bool) -> tuple[list[str], str]:
    """Take a shared unit off many distinct numbers, as in '45 years' or '58Y', and return it."""
    distinct = set(cells) - notation.missing
    found = list(filter(None, map(_WITH_UNIT.fullmatch, distinct)))
    units = Counter(plain_unit(match["unit"]) for match in found)
    unit = max(sorted(units), key=units.__getitem__, default=None)
    found = [match for match in found if plain_unit(match["unit"]) == unit]
    numbers = {match[0]: match["number"] for match in found}
    if len(numbers) <= (0 if is_numeric else MAX_NUMBERED_LEVELS):
        return cells, ""
    if sum(map(is_word, distinct - numbers.keys())) > MAX_MISSING_WORDS:
        return cells, ""
    return [numbers.get(cell, cell) for cell in cells], max(match["unit"] for match in found)


def _are_levels(cells: list[str], categorical: bool, notation: Notation) -> bool:
    """Decide whether text holds levels.

    Numbers with a few words for 'missing' are still numbers.
    """
    distinct = set(cells) - {""}
    numbers = set(filter(is_number, distinct - notation.missing))
    words = distinct - notation.missing - numbers
    # A word among numbers is enough for AnnData to store them as a categorical. So the file is
    # taken at its word only if there is none, or if the numbers count groups, as of clusters.
    if categorical and (numbers == distinct or _are_group_numbers(numbers)):
        return True
    are_measured = len(numbers) > MAX_NUMBERED_LEVELS or any(map(is_fraction, numbers))
    if are_measured and len(words) <= MAX_MISSING_WORDS:
        return False
    return categorical or notation.is_text(cells)


def _are_group_numbers(numbers: set[str]) -> bool:
    """Return whether these are 0, 1, 2, … or 1, 2, 3, …."""
    first = 0 if "0" in numbers else 1
    return numbers == {str(first + step) for step in range(len(numbers))}


def _numbers(name: str, cells: list[str], annotation: Annotation, notation: Notation) -> Floats:
    notation = notation.with_mark_from(cells, annotation.place(0), annotation.separator)
    values, words = notation.numbers(cells)
    if words:
        raise stray_word(
            annotation.place(words[0]),
            cells[words[0]],
            f"if the column holds levels, give {quoted(f'{name}=LEVEL')}, or --categorical for a "
            "covariate",
        )
    return values


def numeric_column(trait: Trait, values: Floats, place: Callable[[int], str]) -> Column:
    """Check that the values can be squared. `place` says where a value is, for messages."""
    sizes = np.where(np.isnan(values), 0, np.abs(values))
    sample = int(sizes.argmax())
    largest = sizes[sample]
    if np.isinf(largest):
        raise DataError(
            f"{place(sample)} is infinite, often from the log of zero",
            "fix it, or leave the sample out with --remove",
        )
    if largest > LARGEST or 0 < largest < SMALLEST:
        raise DataError(
            f"{place(sample)} is {values[sample]:.3g}, the largest of its column, which cannot be "
            "squared",
            f"fix it, or change the unit to lie between {SMALLEST:g} and {LARGEST:g}",
        )
    if trait.given_as_levels and largest >= EXACT_INTEGERS:
        raise DataError(
            f"{place(sample)} is too long to tell from its neighbours, once read as a number",
            f"store it as text; for a column of a table, give --ignore-column {quoted(trait.name)}",
        )
    return Column(trait, values)


@dataclass(frozen=True, eq=False)
class TraitFinder:
    matrix: Matrix
    pheno: dict[str, Annotation]
    keys: dict[str, Annotation]  # which name the samples, and are taken only if nothing else is
    observer: Observer

    def find(self, queries: Sequence[str], role: str) -> list[Trait]:
        """Find each trait. Exact matches, whole or as name=level, come before loose ones."""
        found: dict[str, Trait] = {}
        for loose in (False, True):
            for look_up in (self._whole_names, self._names_with_levels):
                found |= look_up([query for query in queries if query not in found], loose)
        found = among_annotations(self.keys, list(queries), loose=False) | found
        for query in queries:
            if query not in found:
                raise self._unknown(query, role)
        return [found[query] for query in queries]

    def _names_with_levels(self, queries: list[str], loose: bool) -> dict[str, Trait]:
        halves = {query: query.split("=", 1) for query in queries if "=" in query}
        traits = self._whole_names([name for name, _ in halves.values()], loose)
        return {
            query: replace(traits[name], level=level)
            for query, (name, level) in halves.items()
            if name in traits
        }

    def _whole_names(self, queries: list[str], loose: bool) -> dict[str, Trait]:
        numbered = {query: self._by_file_index(query) for query in queries if _is_index(query)}
        queries = [query for query in queries if query not in numbered]
        found = among_annotations(self.matrix.samples.annotations, queries, loose)
        found |= among_annotations(self.pheno, queries, loose)
        variables = self.matrix.variables
        for query, match in names.find(queries, variables.names, variables.symbols, loose).items():
            if query in found:
                self.observer.warn(
                    f"{quoted(query)} is both a sample annotation and a variable; the annotation "
                    f"is used, and the variable, @{match.positions[0] + 1}, is still ranked"
                )
            else:
                found[query] = self._only_variable(query, match.positions)
        if loose:
            for query, trait in found.items():
                self.observer.warn(f"{quoted(query)} was matched loosely, to {quoted(trait.name)}")
        return numbered | found

    def _by_file_index(self, query: str) -> Trait:
        variables, number = self.matrix.variables, int(query.removeprefix("@"))
        if not 1 <= number <= len(variables):
            raise DataError(f"there is no variable {query}", f"choose from @1 to @{len(variables)}")
        return Trait(variables.names[number - 1], variable=number - 1)

    def _only_variable(self, query: str, positions: list[int]) -> Trait:
        all_names = self.matrix.variables.names
        if len(positions) > 1:
            choices = (f"@{position + 1} ({all_names[position]})" for position in positions)
            raise DataError(
                f"{self.matrix.source_of(positions[0])}: {quoted(query)} matches {len(positions)} "
                "variables",
                f"choose one of {listing(choices, 20)}",
            )
        (position,) = positions
        if all_names[position] != query:
            self.observer.note(f"{query} is {all_names[position]}")
        return Trait(all_names[position] or query, variable=position)

    def _unknown(self, query: str, role: str) -> DataError:
        labels = [*self.pheno, *self.matrix.samples.annotations]
        nearest = names.nearest(query, self._every_name(labels))
        elsewhere = names.in_annotation(query, self.matrix.variables)
        for origin in self.matrix.origins:
            if origin.raw and names.find([query], origin.raw.names()):
                elsewhere = f"it is only in raw, so give --dataset {origin.raw.path}"
        if elsewhere:
            remedy = elsewhere
        elif nearest:
            remedy = f"the nearest are {listing(nearest)}"
        elif labels:
            remedy = f"the sample annotations are {listing(labels, 12)}"
        else:
            remedy = "rpc inspect shows the names"
        if not (elsewhere or nearest or self.pheno):
            remedy += "; if it is in a separate table, give that as --pheno FILE"
        return DataError(
            f"{self.matrix.source}: no variable or sample annotation is named {quoted(query)}, "
            f"for the {role}",
            f"{remedy}",
        )

    def _every_name(self, labels: list[str]) -> Iterator[str]:
        yield from labels
        yield from each(self.matrix.variables.names)
        if self.matrix.variables.symbols is not None:
            yield from each(self.matrix.variables.symbols)


def among_annotations(
    annotations: dict[str, Annotation], queries: list[str], loose: bool
) -> dict[str, Trait]:
    labels, found = strings(annotations), {}
    for query, match in names.find(queries, labels, loose=loose).items():
        if len(match.positions) > 1:
            raise DataError(
                f"{quoted(query)} could be any of {listing(labels[match.positions])}",
                "give the exact name",
            )
        label = labels[match.positions[0]]
        found[query] = Trait(label, annotations[label])
    return found


def _is_index(query: str) -> bool:
    return bool(re.fullmatch(r"@[0-9]{1,18}", query))
