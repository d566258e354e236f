"""Options that say what to read, how to prepare it, where to write and what the run may use."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rpc_cli.errors import UsageError
from rpc_cli.messages import quoted
from rpc_cli.options.checks import OptionGroup, require_at_least

Orientation = Literal["rows", "columns"]
Missing = Literal["mean", "zero", "drop", "error"]
Precision = Literal["double", "single"]
TransformName = Literal["none", "log2", "logcpm", "tmm", "rank"]

UNIT_BYTES = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


@dataclass(frozen=True)
class ReadOptions(OptionGroup):
    """The options that say how to read DATA."""

    samples_in: Orientation | None = None
    dataset: str | None = None
    variable_names: str | None = None
    sample_names: str | None = None
    columns: Sequence[str] = ()
    ignore_column: Sequence[str] = ()
    na: Sequence[str] = ()
    header: Literal["yes", "no"] | None = None
    decimal: Literal["point", "comma"] | None = None
    stack: bool = False

    @property
    def paths(self) -> list[str | None]:
        """The options that may name an input file."""
        return [self.variable_names, self.sample_names]


@dataclass(frozen=True)
class TraitOptions(OptionGroup):
    """The responses and covariates, and where to find them."""

    response: Sequence[str] = ()
    responses: str | None = None
    all_responses: bool = False
    pheno: str | None = None
    covariate: Sequence[str] = ()
    covar: str | None = None
    categorical: Sequence[str] = ()
    event: str | None = None
    subject: str | None = None
    join_on: Sequence[str] = ()
    reference: str | None = None

    def __post_init__(self) -> None:
        if self.all_responses and (self.response or self.responses):
            raise UsageError(
                "--all-responses already takes every variable", "drop --response and --responses"
            )

    def require_response(self) -> None:
        if not (self.response or self.responses or self.all_responses):
            raise UsageError("name the response with --response NAME")

    def require_one_response(self) -> None:
        if len(set(self.response)) != 1:
            raise UsageError("a model has one response", "name it with --response NAME")


def split_worksheet(path: str) -> tuple[str, str | None]:
    """Split book.xlsx:Worksheet in two, unless a file has that very name."""
    book, _, worksheet = path.rpartition(":")  # a worksheet's name cannot hold a colon
    if os.path.exists(path) or not os.path.exists(book):
        return path, None
    return book, worksheet


class Condition(NamedTuple):
    """A condition of --where."""

    name: str
    operator: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = re.fullmatch(r"(.*?)(!=|<=|>=|==|=|<|>)(.*)", text, re.DOTALL)
        if not (match and match[1].strip() and match[3].strip()):
            raise UsageError(
                f"--where {quoted(text)} is not a condition",
                "give a name, one of = != < <= > >=, and a value, in quotes as in 'age>=50'",
            )
        return cls(match[1].strip(), match[2].replace("==", "="), match[3].strip())

    def __str__(self) -> str:
        return "".join(self)


@dataclass(frozen=True)
class PreprocessOptions(OptionGroup):
    """The options that choose the samples and variables, and preprocess their values."""

    where: Sequence[str] = ()
    keep: str | None = None
    remove: str | None = None
    extract: str | None = None
    exclude: str | None = None
    rank_only: str | None = None
    transform: TransformName = "none"
    top_variance: int | None = None
    missing: Missing = "mean"
    min_count: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.conditions()  # which check themselves
        require_at_least("--top-variance", self.top_variance, 1)
        if self.min_count is not None and not 0 <= self.min_count < math.inf:
            raise UsageError(
                "--min-count must be a positive number of samples, or a fraction such as 0.05, "
                f"not {self.min_count:g}"
            )

    def require_transform_of_one_sample(self) -> None:
        if self.transform == "tmm":
            raise UsageError(
                "--transform tmm normalises the samples together, so a model could not apply it to "
                "a new one",
                "give --transform logcpm",
            )

    def conditions(self) -> list[Condition]:
        return [Condition.parse(text) for text in self.where]


@dataclass(frozen=True)
class Inputs:
    """The data, and all that the user says about reading and preparing it."""

    data: Any  # a list of paths; or from Python, an object that holds the values
    reading: ReadOptions
    traits: TraitOptions
    preprocessing: PreprocessOptions

    @property
    def paths(self) -> list[str | None]:
        """Every file that may be read, which no output may replace."""
        traits, preprocessing = self.traits, self.preprocessing
        tables = [split_worksheet(path)[0] for path in (traits.pheno, traits.covar) if path]
        for_traits = [traits.responses, *tables]
        filters = [
            preprocessing.keep,
            preprocessing.remove,
            preprocessing.extract,
            preprocessing.exclude,
            preprocessing.rank_only,
        ]
        files = self.data if isinstance(self.data, list) else []
        return [*files, *self.reading.paths, *for_traits, *filters]


@dataclass(frozen=True)
class OutputOptions:
    """The options that say where results go."""

    output: str | None = None
    report: str | None = None
    plot: str | None = None
    names_only: bool = False
    annotate: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.names_only and self.annotate:
            raise UsageError("--names-only writes no columns", "drop it or --annotate")


@dataclass(frozen=True)
class InspectOptions:
    """The options that say what `inspect` writes."""

    as_json: bool = False
    names_only: bool = False

    def __post_init__(self) -> None:
        if self.names_only and self.as_json:
            raise UsageError("--names-only writes a plain list", "drop it or --json")


@dataclass(frozen=True)
class ResourceOptions(OptionGroup):
    """The resources that the run may use. None defers to the job's own limits."""

    memory: str | None = None
    threads: int | None = None
    tmpdir: str | None = None
    chunk_size: int | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        require_at_least("--threads", self.threads, 1)
        require_at_least("--chunk-size", self.chunk_size, 1)

    @property
    def memory_bytes(self) -> int | None:
        if self.memory is None:
            return None
        size = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?([KMGT])(?:I?B)?", self.memory.upper())
        if not size:
            raise UsageError(f"--memory {quoted(self.memory)} is not a size such as 512M or 4G")
        number, unit = size.groups()
        return int(float(number) * UNIT_BYTES[unit])
