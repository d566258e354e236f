"""How a file writes numbers and missing values."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rpc_cli.arrays import Floats, Strings, strings
from rpc_cli.errors import DataError
from rpc_cli.formats.labels import plain
from rpc_cli.messages import quoted
from rpc_cli.options.data import ReadOptions

UNKNOWN, MISSING_PHENOTYPE = 0, -9
CASE_CONTROL_CODES = (MISSING_PHENOTYPE, UNKNOWN, 1, 2)
RAW_LABELS = ["fid", "iid", "pat", "mat", "sex", "phenotype"]


def _in_any_case(*words: str) -> frozenset[str]:
    """Return the words in every mix of upper and lower case, since Arrow matches them exactly."""
    spellings: set[str] = set()
    for word in words:
        choices = [{letter.lower(), letter.upper()} for letter in word]
        spellings.update("".join(letters) for letters in product(*choices))
    return frozenset(spellings)


def _number_pattern(mark: str) -> re.Pattern[str]:
    digits = rf"[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    exponent = r"e[-+]?[0-9]+"
    return re.compile(
        rf"[-+−]?(?:(?:{digits})(?:{exponent})?|inf|infinity|nan)", re.IGNORECASE | re.ASCII
    )


_NULL = _in_any_case("null")
_BRACKETED = (
    "[Not Available]",
    "[Not Applicable]",
    "[Not Evaluated]",
    "[Unknown]",
    "[Discrepancy]",
)
# From TCGA and the GDC. Every mix of cases would make thousands of spellings.
CLINICAL_MISSING = frozenset(
    {"--", "'--", *_BRACKETED, *map(str.lower, _BRACKETED), *map(str.upper, _BRACKETED)}
)
MISSING = _in_any_case("", "na", "nan", "n/a", "#n/a", ".") | _NULL | CLINICAL_MISSING
TRUTH_VALUES = {"false": 0.0, "true": 1.0}
MAX_MISSING_WORDS = 3  # a column with more different words than this is ordinary text
_SIGNS = re.compile(r"[-+]+")
MARKS = {"point": ".", "comma": ","}
_NUMBERS = {mark: _number_pattern(mark) for mark in MARKS.values()}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What a spreadsheet shows for a number, and we refuse to guess at: 1,234.5 or 12% or (3).
_FORMATTED = re.compile(r"[-+(]?[$€£]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-%)€]?")
_ANY_NUMBER = re.compile(
    "|".join([_FORMATTED.pattern, *(f"(?ai:{x.pattern})" for x in _NUMBERS.values())])
)


def is_number(cell: str) -> bool:
    """Return whether the cell is meant as a number, in any notation."""
    return bool(_ANY_NUMBER.fullmatch(cell))


def is_fraction(cell: str) -> bool:
    """Return whether the cell is a plain number, with either decimal mark, that is not whole."""
    (value,), _ = Notation().numbers([cell.replace(",", ".")])
    return bool(np.isfinite(value)) and not value.is_integer()


def is_word(cell: str) -> bool:
    """Return whether the cell is neither a number nor a usual code for a missing value."""
    return cell not in MISSING and not is_number(cell)


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers and missing values."""

    missing: frozenset[str] = MISSING
    mark: str | None = None  # the decimal mark, once something has shown it
    stated_mark: str | None = None  # from --decimal, for a file that could have either
    stated_missing: frozenset[str] = frozenset()  # from --na, which holds in every column

    @classmethod
    def given(cls, reading: ReadOptions) -> "Notation":
        stated_mark = MARKS[reading.decimal] if reading.decimal else None
        stated = frozenset(reading.na)
        return cls(missing=MISSING | stated, stated_mark=stated_mark, stated_missing=stated)

    def for_column(self, cells: Iterable[str], categorical: bool = False) -> "Notation":
        """Drop the missing codes that are values here: -- beside +-, or null in a categorical."""
        values = set(_NULL) if categorical else set()
        if any(map(_SIGNS.fullmatch, set(cells) - self.missing)):
            values.add("--")
        return replace(self, missing=self.missing - (values - self.stated_missing))

    def codes(self, dtype: np.dtype[np.generic]) -> list[float]:
        """Return the missing-value codes that are numbers, such as -9.

        They apply in every format.
        """
        values, _ = Notation().numbers(sorted(self.missing - MISSING))
        codes = values[~np.isnan(values)]
        if dtype.kind != "f":
            return codes.tolist()
        with np.errstate(over="ignore"):  # -9.99 is another number in float32
            stored, narrow = codes.astype(dtype), codes.astype(np.float32)
        # Columns of float32 are widened to join others. 1e8 does not print as 99999999, so is none.
        widened = narrow[(narrow != stored) & (narrow.astype(str).astype(float) == codes)]
        return stored.tolist() + widened.tolist()

    def with_mark_from(self, cells: Sequence[str], place: str, separator: str) -> "Notation":
        """Settle the decimal mark from these cells, if they show it."""
        if self.mark:
            return self
        with_point = _numbers_with(".", cells)
        with_comma = _numbers_with(",", cells)
        if len(with_comma) > len(with_point):
            mark, examples = ",", with_comma
        else:
            mark, examples = ".", with_point
        if not examples:
            return self

        # Against the custom, 1,234 may be a thousand; so may 1.234, among plain hundreds.
        if mark == customary_mark(separator) or not all(map(_MAYBE_THOUSANDS.fullmatch, examples)):
            return replace(self, mark=mark)
        if self.stated_mark:
            return replace(self, mark=self.stated_mark)
        has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
        if mark == "," or has_hundreds:
            raise DataError(
                f"{place}: {quoted(examples[0])} may have a decimal mark or a thousands separator",
                "save the file without thousands separators, or give --decimal "
                f"{'comma' if mark == ',' else 'point'}",
            )
        return replace(self, mark=mark)

    def numbers(self, cells: Sequence[str]) -> tuple[Floats, list[int]]:
        """Return the cells as numbers, and the positions of any words, which give NaN."""
        is_plain_number = _NUMBERS[self.mark or "."].fullmatch
        values = np.full(len(cells), np.nan)
        word_positions = []
        for position, cell in enumerate(cells):
            if cell in self.missing:
                continue
            if is_plain_number(cell):
                values[position] = float(cell.replace(",", ".").replace("−", "-"))
            else:
                word_positions.append(position)
        return values, word_positions

    def is_text(self, cells: Iterable[str]) -> bool:
        """Return whether most of the filled cells are not numbers."""
        number_count = word_count = 0
        for cell in cells:
            if cell in self.missing:
                continue
            if is_number(cell):
                number_count += 1
            else:
                word_count += 1
        return word_count > number_count


def customary_mark(separator: str) -> str:
    """Return the usual decimal mark: a comma beside semicolons, and otherwise a point."""
    return "," if separator == ";" else "."


def _numbers_with(mark: str, cells: Sequence[str]) -> list[str]:
    pattern = _NUMBERS[mark]
    return [cell for cell in cells if mark in cell and pattern.fullmatch(cell)]


class StrayWordError(DataError):
    """A read met a word among numbers. It has stored NaN for the word, and read everything else."""


def stray_word(place: str, word: str, alternative: str | None = None) -> StrayWordError:
    """Make the error for a word in a column of numbers. `alternative` is a second remedy."""
    if is_number(word):
        remedy = (
            "save the file with plain numbers and one decimal mark, without thousands separators"
        )
    else:
        remedy = f"correct it, or give --na {quoted(word)} if it marks a missing value"
    return StrayWordError(
        f"{place}: {quoted(word)} is not a plain number, in a column of numbers",
        f"{remedy}; {alternative}" if alternative else remedy,
    )


def decode_sex(cells: Strings) -> Strings:
    """Make any number but 1 (male) and 2 (female) missing. Words such as M and F stay levels."""
    numbers, _ = Notation().numbers(cells.tolist())
    return np.where(np.isnan(numbers) | np.isin(numbers, [1, 2]), cells, strings([""]))


def decode_phenotype(cells: Strings) -> Strings:
    """Make −9 missing, and also 0 if the other values are only controls (1) and cases (2)."""
    numbers, _ = Notation().numbers(cells.tolist())
    is_case_control = np.isin(numbers[~np.isnan(numbers)], CASE_CONTROL_CODES).all()
    missing_codes = [MISSING_PHENOTYPE, UNKNOWN] if is_case_control else [MISSING_PHENOTYPE]
    return np.where(np.isin(numbers, missing_codes), strings([""]), cells)


def coded_columns(header: Sequence[str] | None) -> dict[int, Callable[[Strings], Strings]]:
    """Return a decoder for each column that has PLINK's codes, if this is the header of a .raw."""
    if header is None or list(map(plain, header[: len(RAW_LABELS)])) != RAW_LABELS:
        return {}
    return {4: decode_sex, 5: decode_phenotype}


def plink_id_count(header: Sequence[str]) -> int:
    """Return how many ids start a header that declares PLINK's codes, or 0 for any other header."""
    first, second = (label.upper() for label in [*header, "", ""][:2])
    if first.removeprefix("#") == "FID" and second == "IID":
        return 2
    return int(first == "#IID")


def decode_plink_trait(cells: Strings) -> Strings:
    """Make −9 missing, and NONE, which plink2 writes for a missing category."""
    numbers, _ = Notation().numbers(cells.tolist())
    return np.where((numbers == MISSING_PHENOTYPE) | (cells == "NONE"), strings([""]), cells)
