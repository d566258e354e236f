"""Making new samples count the same allele of each SNP as the training samples did."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Array, Index, Order, as_text, each, is_text, strings
from rpc_cli.dataset.traits import Column, Trait
from rpc_cli.formats.labels import ALLELE_LABELS
from rpc_cli.formats.table import Axis
from rpc_cli.matrix.values import Values
from rpc_cli.messages import counted, listing
from rpc_cli.models.matching import NewSamples
from rpc_cli.models.model import Alleles, Identity, KnownTrait, Model, ModelVariable
from rpc_cli.runtime.observer import Observer

_EXPORTED_NAME = re.compile(r"(?P<snp>.+)_(?P<counted>[^_()]+)(\(/(?P<other>[^_()]+)\))?")
FLIPPED_LEVELS = {"0": "2", "2": "0"}


def has_alleles(variables: Axis) -> bool:
    return bool(_labels_in(variables))


def annotated_alleles(variables: Axis, index: Index) -> dict[int, Alleles]:
    """Return the alleles of those of the selected variables that have any."""
    if not len(index):
        return {}
    found: dict[int, Alleles] = {}
    for labels in _labels_in(variables):
        counted, other = (as_text(variables.annotations[label].load()[index]) for label in labels)
        for place, first, second in zip(index.tolist(), counted, other, strict=True):
            if first or second:
                found.setdefault(place, Alleles(first, second))
    return found


def _labels_in(variables: Axis) -> list[tuple[str, str]]:
    """Return the pairs of labels that hold alleles. Each of several files may have its own."""
    return [pair for pair in ALLELE_LABELS if variables.annotations.keys() >= set(pair)]


def split_exported_name(name: str) -> tuple[str, Alleles] | None:
    """Return the SNP and alleles in rs123_A or rs123_A(/G), as plink --recode A writes them."""
    parts = _EXPORTED_NAME.fullmatch(name)
    return (parts["snp"], Alleles(parts["counted"], parts["other"] or "")) if parts else None


@dataclass(frozen=True)
class _Pairing:
    """A SNP of the model, and its position in the new data."""

    identity: Identity
    place: int
    then: Alleles
    now: Alleles | None

    @property
    def is_flipped(self) -> bool:
        if self.now is None or self.then.agree_with(self.now):
            return False
        return self.then.agree_with(self.now.swapped)

    @property
    def has_other_alleles(self) -> bool:
        return self.now is not None and not (self.then.agree_with(self.now) or self.is_flipped)

    @property
    def is_of_a_snp(self) -> bool:
        """Whether this really is a SNP.

        Names such as dose_1 and dose_2 look like an export's too.
        """
        are_bases = set(self.then.counted) <= set("ACGT")
        return are_bases or bool(self.then.other) or not self.has_other_alleles


@dataclass(frozen=True, eq=False)
class _FlippedValues(Values):
    """Values in which some SNPs are flipped to 2 − x."""

    stored: Values
    flipped: Index

    @property
    def order(self) -> Order:
        return self.stored.order

    def read(self, samples: Index, variables: Index, out: Array) -> None:
        self.stored.read(samples, variables, out)
        np.subtract(2, out, out=out, where=np.isin(variables, self.flipped))


def with_training_alleles(model: Model, new: NewSamples, observer: Observer) -> NewSamples:
    """Flip the SNPs whose alleles are swapped, and drop those that have other alleles."""
    pairings = _under_the_same_name(model, new) + _under_an_exported_name(model, new)
    if not pairings:
        return new
    _report(pairings, new.source, observer)
    paired = {pairing.identity: pairing.place for pairing in pairings}
    new = new.with_traits(
        {
            trait: Trait(trait.name, variable=paired[trait.identity])
            for trait in _absent_traits(model, new)
            if trait.identity in paired
        }
    )
    flipped = np.array([pairing.place for pairing in pairings if pairing.is_flipped], np.intp)
    unusable = {pairing.place for pairing in pairings if pairing.has_other_alleles}
    places = new.places | paired
    return replace(
        new,
        stored=replace(new.stored, values=_FlippedValues(new.stored.values, flipped)),
        places={
            identity: places[identity]
            for identity in (variable.identity for variable in model.variables)
            if identity in places and places[identity] not in unusable
        },
        columns={
            trait: _flipped(column) if new.trait_places.get(trait, -1) in flipped else column
            for trait, column in new.columns.items()
            if new.trait_places.get(trait) not in unusable
        },
    )


def _absent_traits(model: Model, new: NewSamples) -> list[KnownTrait]:
    """Return the traits that were variables in training, and have not been found."""
    return [trait for trait in model.traits if trait.in_matrix and trait not in new.columns]


def _under_the_same_name(model: Model, new: NewSamples) -> list[_Pairing]:
    of_traits = {trait.identity: place for trait, place in new.trait_places.items()}
    found = of_traits | new.places
    places = {identity: found[identity] for identity in model.alleles if identity in found}
    now = annotated_alleles(new.matrix.variables, np.array(list(places.values()), np.intp))
    return [
        _Pairing(identity, place, model.alleles[identity], now.get(place))
        for identity, place in places.items()
    ]


def _under_an_exported_name(model: Model, new: NewSamples) -> list[_Pairing]:
    """Pair the SNPs that are absent by name because one side, or both, calls rs123 rs123_A."""
    entries: list[ModelVariable | KnownTrait] = [*model.variables, *_absent_traits(model, new)]
    wanted = {}
    for identity in (entry.identity for entry in entries):
        snp = None if identity in new.places else _snp_in_training(identity, model)
        if snp:
            wanted[identity] = snp
    if not wanted:
        return []

    variables = new.matrix.variables
    places = _places_of_snps({identity: snp for identity, (snp, _) in wanted.items()}, variables)
    claims = Counter([*places.values(), *new.places.values(), *new.trait_places.values()])
    now = _alleles_now(variables, list(places.values()))
    pairings = [
        _Pairing(identity, place, wanted[identity][1], now[place])
        for identity, place in places.items()
        if claims[place] == 1 and place in now
    ]
    return [pairing for pairing in pairings if pairing.is_of_a_snp]


def _snp_in_training(identity: Identity, model: Model) -> tuple[str, Alleles] | None:
    if identity in model.alleles:
        return identity.name, model.alleles[identity]
    return split_exported_name(identity.name)


def _places_of_snps(snps: dict[Identity, str], variables: Axis) -> dict[Identity, int]:
    """Find SNPs by id. One that occurs more or less often than in training is left out."""
    ids = each(variables.names)
    if not has_alleles(variables):
        ids = map(_exported_snp, ids)
    places: dict[str, list[int]] = {snp: [] for snp in snps.values()}
    for place, snp in enumerate(ids):
        if snp in places:
            places[snp].append(place)
    return {
        identity: places[snp][identity.occurrence - 1]
        for identity, snp in snps.items()
        if len(places[snp]) == identity.duplicates
    }


def _exported_snp(name: str) -> str:
    parts = split_exported_name(name)
    return parts[0] if parts else ""


def _alleles_now(variables: Axis, places: list[int]) -> dict[int, Alleles]:
    if has_alleles(variables):
        return annotated_alleles(variables, np.array(places, np.intp))
    split = {place: split_exported_name(variables.names[place]) for place in places}
    return {place: parts[1] for place, parts in split.items() if parts}


def _flipped(column: Column) -> Column:
    if not is_text(column.values):
        return replace(column, values=2 - column.values)
    levels = (FLIPPED_LEVELS.get(level, level) for level in column.values.tolist())
    return replace(column, values=strings(levels))


def _report(pairings: list[_Pairing], source: str, observer: Observer) -> None:
    flipped = [pairing.identity.label for pairing in pairings if pairing.is_flipped]
    if flipped:
        observer.note(
            f"Flipped {counted(len(flipped), 'SNP')} whose alleles are swapped: "
            f"{listing(flipped, 3)}"
        )
    different = [
        f"{pairing.identity.label} ({pairing.then} then, {pairing.now} now)"
        for pairing in pairings
        if pairing.has_other_alleles
    ]
    if different:
        observer.warn(
            f"{source}: {counted(len(different), 'SNP')} of the model cannot be matched by "
            f"allele, and will count as absent: {listing(different, 3)}; check the strand, or "
            "for a text export, give its .bed"
        )
    unchecked = [pairing.identity.label for pairing in pairings if pairing.now is None]
    if unchecked:
        observer.warn(
            f"{source}: it names no alleles for {counted(len(unchecked), 'SNP')} of the model "
            f"({listing(unchecked, 3)}); check that it counts the same alleles as the model file"
        )
