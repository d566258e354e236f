"""The arguments and the result of the Python functions."""

import inspect
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rpc_cli.arrays import Array, is_text
from rpc_cli.dataset.samples import TraitValues
from rpc_cli.errors import UsageError
from rpc_cli.formats.in_memory import Frame, Vector, as_frame, as_vector
from rpc_cli.matrix.open import Data
from rpc_cli.models.model import Model
from rpc_cli.options.data import (
    Inputs,
    PreprocessOptions,
    ReadOptions,
    ResourceOptions,
    TraitOptions,
)
from rpc_cli.runtime.memory import resident
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime, open_runtime
from rpc_cli.workflows import Findings

if TYPE_CHECKING:
    import pyarrow
    from _typeshed import DataclassInstance


Path = str | os.PathLike[str]
Names = str | Sequence[str]  # one, or several
Formula = str | float  # a number, or an expression in n and p


MIN_LABELS = 4  # a shorter list is taken for names, and not for a value of each sample


class Tabular(Protocol):
    """A pandas or polars DataFrame, an Arrow table, an AnnData, or a scipy sparse matrix."""

    @property
    def shape(self) -> tuple[int, ...]: ...


DataLike = Path | Sequence[Path] | ArrayLike | Tabular
Covariates = Names | ArrayLike | Tabular | Mapping[str, ArrayLike]

Group = TypeVar("Group", bound="DataclassInstance")
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def refusing_unknown_options(
    function: Callable[Parameters, Returned],
) -> Callable[Parameters, Returned]:
    """Make a misspelt option a UsageError, like any other bad option."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        unknown = [name for name in options if name not in known]
        if unknown:
            raise UsageError(f"{function.__name__}() has no option {', '.join(unknown)}")
        return function(*arguments, **options)

    return checked


def inputs_from(arguments: Mapping[str, Any]) -> tuple[Inputs, TraitValues]:
    """Return the inputs as the command line would have them, and what is given as objects."""
    given, rest = take_objects(arguments)
    inputs = Inputs(
        data=_as_data(rest["data"]),
        reading=options_from(ReadOptions, rest),
        traits=options_from(TraitOptions, rest),
        preprocessing=options_from(PreprocessOptions, rest),
    )
    return inputs, given


def runtime_from(arguments: Mapping[str, Any]) -> AbstractContextManager[Runtime]:
    """Open a runtime whose `memory` limits what the call adds to the process."""
    return open_runtime(
        options_from(ResourceOptions, arguments), Observer(), already_used=resident()
    )


def options_from(group: type[Group], arguments: Mapping[str, Any]) -> Group:
    """Build an option group from the arguments. One that is absent or None takes its default."""
    given = {
        field.name: _converted(field.name, arguments[field.name], field.type)
        for field in fields(group)
        if arguments.get(field.name) is not None
    }
    return group(**given)


def _converted(name: str, value: Any, kind: object) -> object:
    """Return the value as the command line would give it, for a field of that type."""
    if kind == Sequence[str]:
        several = value if np.ndim(value) else [value]
        return [str(entry) for entry in several]
    if kind in (str, str | None):
        return str(value)
    if kind in (float, float | None):
        if not isinstance(value, numbers.Real):
            raise UsageError(f"{name} must be a number, not {value!r}")
        return float(value)
    if kind in (int, int | None):
        if not isinstance(value, numbers.Real) or not float(value).is_integer():
            raise UsageError(f"{name} must be a whole number, not {value!r}")
        return int(float(value))
    return value


def _as_data(data: Any) -> Data:
    paths = data if isinstance(data, list | tuple) else [data]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return [os.fspath(path) for path in paths]
    return np.asarray(data) if isinstance(data, list | tuple) else data


def take_objects(arguments: Mapping[str, Any]) -> tuple[TraitValues, dict[str, Any]]:
    """Separate the arguments that hold values from those that hold names or paths."""
    rest = dict(arguments)
    response, event = _values_or_none(rest.get("response")), _values_or_none(rest.get("event"))
    if response is not None:
        rest["response"] = ()
    if event is not None:
        rest["event"] = None
    subject = None
    if np.ndim(rest.get("subject", "")):
        subject = _one_column(rest.pop("subject"))
    covariates, rest["covariate"] = _covariates(rest.get("covariate"))
    tables = {}
    for role in ("pheno", "covar"):
        frame = as_frame(rest.get(role))
        if frame is None:
            continue
        value = rest.pop(role)
        if role == "pheno" or frame.has_name_column or _has_columns(frame, rest.get("join_on")):
            tables[role] = frame
        else:  # no covariate may be mistaken for the samples' names
            covariates += _columns_of(value)
    for option in ("pheno", "covar"):
        if not isinstance(rest.get(option), str | os.PathLike | None):
            raise UsageError(f"{option} must be a path or a data frame")
    named = [
        replace(vector, name=vector.name or f"covariate{number}")
        for number, vector in enumerate(covariates, start=1)
    ]
    return TraitValues(response, event, subject, named, tables), rest


def _has_columns(frame: Frame, labels: Names | None) -> bool:
    wanted = [labels] if isinstance(labels, str) else list(labels or ())
    return bool(wanted) and set(wanted) <= set(frame.labels)


def _values_or_none(argument: Any) -> Vector | None:
    """Return the argument as values, or None if it is names. Text is values only if it repeats."""
    if argument is None or isinstance(argument, str):
        return None
    if as_frame(argument) is not None:
        return _one_column(argument)
    if not hasattr(argument, "__len__") or not len(argument):
        return None
    vector = as_vector(argument)
    if vector.categorical or not is_text(vector.values):
        return vector
    count, distinct = len(vector.values), len(set(vector.values.tolist()) - {""})
    return vector if count >= MIN_LABELS and distinct <= count / 2 else None


def _one_column(argument: Any) -> Vector:
    if as_frame(argument) is None:
        return as_vector(argument)
    columns = _columns_of(argument)
    if len(columns) != 1:
        raise UsageError("give one column of values", "for several, use pheno and their names")
    return columns[0]


def _covariates(argument: Any) -> tuple[list[Vector], Any]:
    """Return the covariates that are given as values, and the names of the others."""
    if as_frame(argument) is not None:
        return _columns_of(argument), ()
    if isinstance(argument, Mapping):
        return [replace(as_vector(x), name=str(name)) for name, x in argument.items()], ()
    if isinstance(argument, np.ndarray) and argument.ndim == 2:
        return [as_vector(column) for column in argument.T], ()
    if isinstance(argument, list | tuple) and any(map(_is_column, argument)):
        names = [entry for entry in argument if not _is_column(entry)]
        return [as_vector(entry) for entry in argument if _is_column(entry)], names
    vector = _values_or_none(argument)
    # A short list of numbers names variables, as Entrez ids do.
    is_ids = isinstance(argument, list | tuple) and len(argument) < MIN_LABELS
    if vector is None or is_ids:
        return [], argument
    return [vector], ()


def _is_column(entry: Any) -> bool:
    return hasattr(entry, "__len__") and not isinstance(entry, str)


def _columns_of(value: Any) -> list[Vector]:
    frame = as_frame(value)
    assert frame is not None
    return [frame.column(place) for place in range(len(frame.labels))]


@dataclass(frozen=True)
class Result:
    """The result of `screen`, `network`, `refine`, `select` or `predict`.

    `columns` holds the columns of the command's output as arrays, and `screens` has an entry
    for each list, as in the report. `notes` and `warnings` are the summary, which is not printed.
    `select` and `predict` add the report's `model`, and `predict` its `accuracy`.
    """

    columns: dict[str, Array]
    screens: list[dict[str, object]]
    notes: list[str]
    warnings: list[str]
    model: dict[str, object] | None = None
    accuracy: dict[str, Any] | None = None
    fitted: Model | None = field(default=None, repr=False)  # for `predict` alone to read

    @classmethod
    def of(cls, findings: Findings, observer: Observer) -> "Result":
        blocks = list(findings.blocks)
        report = findings.report()
        return cls(
            columns={
                label: np.concatenate([block[label] for block in blocks]) for label in blocks[0]
            },
            screens=report.get("screens", []),
            notes=list(observer.notes.values()),
            warnings=observer.warnings,
            model=report.get("model"),
            accuracy=report.get("accuracy"),
        )

    def to_arrow(self) -> "pyarrow.Table":
        """Return the columns as an Arrow table, with nulls for empty fields."""
        import pyarrow as pa

        arrays = {}
        for label, values in self.columns.items():
            if is_text(values):
                arrays[label] = pa.array([text or None for text in values.tolist()], pa.string())
            else:
                arrays[label] = pa.array(values, from_pandas=True)  # which makes NaN a null
        return pa.table(arrays)
