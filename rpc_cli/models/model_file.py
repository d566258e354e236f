"""The model file, which is JSON. Values are checked as they are read; unknown keys are ignored."""

import codecs
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TextIO, TypeVar, get_args

import numpy as np

from rpc_cli.arrays import Floats
from rpc_cli.dataset.design import Indicator, Measurement
from rpc_cli.dataset.transforms import FittedRanks, Transform
from rpc_cli.errors import DataError
from rpc_cli.formats.source import Source, open_source
from rpc_cli.formats.table import check_version
from rpc_cli.messages import listing, quoted
from rpc_cli.models.families import FAMILIES
from rpc_cli.models.model import (
    Alleles,
    Classes,
    Identity,
    KnownTrait,
    Model,
    ModelCovariate,
    ModelTerm,
    ModelVariable,
)
from rpc_cli.options.data import TransformName
from rpc_cli.runtime.memory import Memory
from rpc_cli.runtime.runtime import Runtime

TEXT_COPIES = 10  # the bytes, and as text of up to four bytes a character, whole and in its parts
VALUE_BYTES = 100  # a Python object, and its place in another
LARGEST_COUNT = 2**53
REMEDY = "copy the file again, or write it again with rpc select --model"
_SURROGATE = re.compile(r"[\ud800-\udfff]")

Choice = TypeVar("Choice", bound=str)


TRANSFORMS = [name for name in get_args(TransformName) if name != "tmm"]
FORMAT, VERSION = "rpc model", 3
LARGEST_EFFECT = 1e200  # beyond any fit to values that can be squared, and still safe to add up

Entry = dict[str, object]
Shape = tuple[int, ...]  # of a coefficient


@dataclass(frozen=True)
class Node:
    value: object
    source: str
    place: str = ""  # as in variables[3].mean

    def error(self, problem: str) -> DataError:
        return DataError(f"{self.source}: {self.place or 'the content'} {problem}", f"{REMEDY}")

    def get(self, key: str) -> "Node | None":
        if not isinstance(self.value, dict):
            raise self.error("must be an object")
        value = self.value.get(key)
        return None if value is None else self._member(key, value)

    def __getitem__(self, key: str) -> "Node":
        member = self.get(key)
        if member is None:
            raise self._member(key, None).error("is missing")
        return member

    def entries(self) -> Iterator["Node"]:
        if not isinstance(self.value, list):
            raise self.error("must be a list")
        for number, value in enumerate(self.value):
            yield Node(value, self.source, f"{self.place}[{number}]")

    def text(self) -> str:
        if not isinstance(self.value, str) or _SURROGATE.search(self.value):
            raise self.error("must be text")
        return self.value

    def one_of(self, choices: Collection[Choice]) -> Choice:
        text = self.text()
        for choice in choices:
            if choice == text:
                return choice
        raise self.error(f"is {quoted(text)}, and must be one of {listing(choices, 12)}")

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.error("must be true or false")
        return self.value

    def number(self, least: float = -math.inf) -> float:
        if not isinstance(self.value, float) or not math.isfinite(self.value):
            raise self.error("must be a finite number")
        if self.value < least:
            raise self.error(f"is {self.value:g}, and must be at least {least:g}")
        return self.value

    def count(self, least: int = 1) -> int:
        number = self.number(least)
        if not number.is_integer() or number > LARGEST_COUNT:
            raise self.error(f"is {number:g}, and must be a count")
        return int(number)

    def _member(self, key: str, value: object) -> "Node":
        return Node(value, self.source, f"{self.place}.{key}".removeprefix("."))


def read_json(source: Source, memory: Memory) -> Node:
    """Parse JSON. Every number is read as a float, so that no integer is too long to convert."""
    name = source.name

    def without_repeats(members: list[tuple[str, object]]) -> dict[str, object]:
        for key, count in Counter(key for key, _ in members).items():
            if count > 1:
                raise DataError(f"{name}: an object has the key {quoted(key)} twice", f"{REMEDY}")
        return dict(members)

    try:
        text = _content(source, memory).decode("utf-8-sig")
        return Node(json.loads(text, parse_int=float, object_pairs_hook=without_repeats), name)
    except UnicodeDecodeError as error:
        raise DataError(f"{name}, byte {error.start:,}: this is not UTF-8", f"{REMEDY}") from None
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name}, line {error.lineno}, column {error.colno}: the file is truncated or damaged "
            f"({error.msg.removesuffix(' at')})",
            f"{REMEDY}",
        ) from None
    except RecursionError:
        raise DataError(f"{name}: the file is nested too deeply", f"{REMEDY}") from None


def _content(source: Source, memory: Memory) -> bytearray:
    """Read the bytes, for as long as there is memory to parse them."""
    content, values = bytearray(), 0
    for data in iter(source.stream.read, b""):
        content += data
        values += sum(map(data.count, (b",", b":", b"[", b"{")))
        size = max(len(content), source.size or 0)
        memory.require(TEXT_COPIES * size + VALUE_BYTES * values, f"the model in {source.name}")
    return content


def write_model(file: TextIO, model: Model) -> None:
    """Write a model. Python gives each float the fewest digits that restore it exactly."""
    content = _present(
        format=FORMAT,
        version=VERSION,
        family=model.family.name,
        transform=model.transform,
        training_samples=model.training_samples,
        training_variables=model.training_variables,
        landmarks=model.landmarks,
        labels=[_identity_entry(identity) for identity in model.labels],
        blanks_are_zero=model.blanks_are_zero or None,
        response=_term_entry(model.response, model.alleles),
        event=None if model.event is None else _event_entry(model.event),
        intercept=model.intercept,
        covariates=[
            _term_entry(covariate, model.alleles)
            | {"coefficient": covariate.coefficient, "mean": covariate.mean}
            for covariate in model.covariates
        ],
        variables=[
            _variable_entry(variable) | _allele_entry(model.alleles.get(variable.identity))
            for variable in model.variables
        ],
    )
    json.dump(content, file, indent=2, allow_nan=False, default=lambda array: array.tolist())
    file.write("\n")


def _present(**members: object) -> Entry:
    return {key: value for key, value in members.items() if value is not None}


def _identity_entry(identity: Identity) -> Entry:
    return {
        "name": identity.name,
        "occurrence": identity.occurrence,
        "namesakes": identity.duplicates,
    }


def _trait_entry(trait: KnownTrait) -> Entry:
    return _identity_entry(trait.identity) | _present(
        in_matrix=trait.in_matrix,
        levels=trait.levels,
        homonyms=trait.homonyms,
        unit=trait.unit or None,
    )


def _event_entry(event: ModelTerm) -> Entry:
    assert isinstance(event.term, Indicator)
    return _trait_entry(event.trait) | {"event_levels": event.term.levels}


def _term_entry(named: ModelTerm, alleles: Mapping[Identity, Alleles]) -> Entry:
    entry, term = _trait_entry(named.trait), named.term
    if isinstance(term, Classes):
        entry["classes"] = term.levels
    elif isinstance(term, Indicator):
        (entry["level"],) = term.levels
    elif isinstance(term.transform, FittedRanks):
        (entry["ranks"],) = term.transform.training_values
    if named.trait.in_matrix:
        entry |= _allele_entry(alleles.get(named.trait.identity))
    return entry


def _allele_entry(alleles: Alleles | None) -> Entry:
    return {"allele": alleles.counted, "other_allele": alleles.other} if alleles else {}


def _variable_entry(variable: ModelVariable) -> Entry:
    numbers = {
        "coefficient": variable.coefficient,
        "mean": variable.mean,
        "deviation": variable.sd,
        "observed_deviation": variable.observed_sd,
        "lowest": variable.lowest,
        "highest": variable.highest,
    }
    return _identity_entry(variable.identity) | numbers | _present(ranks=variable.ranks)


def read_model(path: str, runtime: Runtime) -> Model:
    source = open_source(path, runtime)
    # Judged by its start, so that a matrix given in its place is not read to the end.
    if not source.stream.start.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
        raise _no_model(source.name)
    root = read_json(source, runtime.memory)
    declared = root.get("format")
    if declared is None or declared.value != FORMAT:
        raise _no_model(source.name)
    check_version(source.name, root["version"].count(), VERSION)
    return _model(root)


def _no_model(name: str) -> DataError:
    return DataError(
        f"{name}: this is not a model, which is JSON with the format {quoted(FORMAT)}",
        "give the file that rpc select --model wrote, and then DATA",
    )


def _model(root: Node) -> Model:
    family = FAMILIES[root["family"].one_of(FAMILIES)]
    transform: TransformName = root["transform"].one_of(TRANSFORMS)
    ranked, labels = transform == "rank", _labels(root)
    shape: Shape = ()
    if family.has_several_predictors:
        trait = _trait(root["response"], has_levels=True)
        classes = _levels(root["response"]["classes"], trait)
        response, shape = ModelTerm(trait, Classes(trait.name, classes)), (len(classes),)
    else:
        response = _term(root["response"], ranked, labels)
    has_levels, where = response.trait.levels is not None, f"in a {family.name} model"
    if family.has_classes and not has_levels:
        raise root["response"].error(f"must have levels, {where}")
    if family.has_event and has_levels:
        raise root["response"].error(f"must be a time, {where}")
    if not family.has_event and root.get("event"):
        raise root["event"].error(f"does not belong {where}")
    if not family.has_intercept and root["intercept"].number():
        raise root["intercept"].error(f"must be 0, {where}")
    return Model(
        family=family,
        transform=transform,
        training_samples=root["training_samples"].count(),
        training_variables=root["training_variables"].count(),
        landmarks=[entry.text() for entry in root["landmarks"].entries()],
        response=response,
        event=_event(root["event"]) if family.has_event else None,
        intercept=_coefficient(root["intercept"], 1, shape),
        covariates=[_covariate(x, ranked, labels, shape) for x in root["covariates"].entries()],
        variables=_variables(root["variables"], ranked, shape),
        alleles=_alleles(root),
        labels=labels,
        blanks_are_zero=bool((node := root.get("blanks_are_zero")) and node.flag()),
    )


def _labels(root: Node) -> list[Identity]:
    """Read the labels. Before version 3, only a time and its event were treated as such."""
    if root["version"].count() >= 3:
        return [_identity(entry) for entry in root["labels"].entries()]
    survival = [root["response"], root["event"]] if root.get("event") else []
    return [_identity(node) for node in survival if node["in_matrix"].flag()]


def _alleles(root: Node) -> dict[Identity, Alleles]:
    return {
        _identity(node): Alleles(node["allele"].text(), node["other_allele"].text())
        for node in (root["response"], *root["covariates"].entries(), *root["variables"].entries())
        if node.get("allele") or node.get("other_allele")
    }


def _identity(node: Node) -> Identity:
    occurrence = node["occurrence"].count()
    return Identity(node["name"].text(), occurrence, node["namesakes"].count(least=occurrence))


def _trait(node: Node, has_levels: bool) -> KnownTrait:
    levels = None
    if has_levels:
        levels = tuple(entry.text() for entry in node["levels"].entries())
        if not levels or "" in levels or len(set(levels)) < len(levels):
            raise node["levels"].error("must be one or more levels, none empty or repeated")
    listed = node.get("homonyms")
    homonyms = None if listed is None else tuple(entry.text() for entry in listed.entries())
    unit = node["unit"].text() if node.get("unit") else ""
    return KnownTrait(_identity(node), node["in_matrix"].flag(), levels, homonyms, unit)


def _term(node: Node, ranked: bool, labels: Collection[Identity]) -> ModelTerm:
    trait = _trait(node, has_levels=bool(node.get("levels") or node.get("level")))
    ranks = _ranks(node, ranked and trait.is_transformed(labels))
    if trait.levels is not None:
        return ModelTerm(trait, Indicator(trait.name, (node["level"].one_of(trait.levels),)))
    return ModelTerm(
        trait, Measurement(trait.name, Transform() if ranks is None else FittedRanks([ranks]))
    )


def _event(node: Node) -> ModelTerm:
    trait = _trait(node, has_levels=True)
    return ModelTerm(trait, Indicator(trait.name, _levels(node["event_levels"], trait)))


def _levels(node: Node, trait: KnownTrait) -> tuple[str, ...]:
    levels = tuple(entry.one_of(trait.levels or ()) for entry in node.entries())
    if not levels or len(set(levels)) < len(levels):
        raise node.error("repeats a level" if levels else "is empty")
    return levels


def _covariate(
    node: Node, ranked: bool, labels: Collection[Identity], shape: Shape
) -> ModelCovariate:
    mean, named = node["mean"].number(), _term(node, ranked, labels)
    return ModelCovariate(
        named.trait, named.term, _coefficient(node["coefficient"], abs(mean), shape), mean
    )


def _variables(node: Node, ranked: bool, shape: Shape) -> list[ModelVariable]:
    variables = {}
    for entry in node.entries():
        variable = _variable(entry, ranked, shape)
        key = variable.identity.name, variable.identity.occurrence
        if key in variables:
            raise entry.error(f"repeats the variable {quoted(variable.identity.name)}")
        variables[key] = variable
    return list(variables.values())


def _variable(node: Node, ranked: bool, shape: Shape) -> ModelVariable:
    mean, sd = node["mean"].number(), node["deviation"].number(least=0)
    lowest = node["lowest"].number()
    return ModelVariable(
        identity=_identity(node),
        coefficient=_coefficient(node["coefficient"], max(abs(mean), sd), shape),
        mean=mean,
        sd=sd,
        observed_sd=(node.get("observed_deviation") or node["deviation"]).number(least=0),
        lowest=lowest,
        highest=node["highest"].number(least=lowest),
        ranks=_ranks(node, ranked),
    )


def _coefficient(node: Node, size: float, shape: Shape) -> Floats:
    """Read a coefficient, or one for each class, which multiplies values of about this size."""
    entries = list(node.entries()) if shape else [node]
    if len(entries) != math.prod(shape):
        raise node.error(f"must have a number for each of the {math.prod(shape):,} classes")
    for entry in entries:
        if abs(entry.number()) * size > LARGEST_EFFECT:
            raise entry.error(
                f"is {entry.number():g}, which is absurd for values of about {size:g}"
            )
    return np.reshape([entry.number() for entry in entries], shape)


def _ranks(owner: Node, ranked: bool) -> Floats | None:
    if not ranked:
        if owner.get("ranks"):
            raise owner["ranks"].error("belongs only with values that the transform ranks")
        return None
    ranks = np.fromiter((entry.number() for entry in owner["ranks"].entries()), float)
    if not len(ranks) or (ranks[1:] < ranks[:-1]).any():
        raise owner["ranks"].error("must be one or more numbers, in ascending order")
    return ranks
