"""A fitted model, which is all that prediction needs.

It knows its variables and traits by name and not by position, so that it can meet other data.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Floats, Index, as_text, each
from rpc_cli.dataset.design import Measurement, Term
from rpc_cli.dataset.traits import Column
from rpc_cli.models.families import Family
from rpc_cli.options.data import TransformName

# PLINK cannot name an allele that none of a file's samples has.
UNKNOWN = frozenset({"", "0", "."})


@dataclass(frozen=True)
class Identity:
    """A name, and which of the variables that share it is meant."""

    name: str
    occurrence: int = 1
    duplicates: int = 1  # itself included

    @property
    def label(self) -> str:
        return self.name if self.duplicates == 1 else f"{self.name} (number {self.occurrence})"


@dataclass(frozen=True)
class KnownTrait:
    """A response, event or covariate, as it was in training."""

    identity: Identity
    in_matrix: bool  # it was a variable, not an annotation or a column of a sample table
    levels: tuple[str, ...] | None  # all that training saw; None for numbers
    # The names of the training variables that this annotation's name would also find, as the gene
    # APOE beside a genotype APOE. They cannot stand in for it. Older model files do not say.
    homonyms: tuple[str, ...] | None = ()
    unit: str = ""  # that followed each number, as in '45 years'

    @property
    def name(self) -> str:
        return self.identity.name

    def is_transformed(self, labels: Collection[Identity]) -> bool:
        """Return whether training transformed it, given the model's labels."""
        return self.in_matrix and self.levels is None and self.identity not in labels


@dataclass(frozen=True)
class Alleles:
    counted: str
    other: str

    def __str__(self) -> str:
        return f"{self.counted or '?'}/{self.other or '?'}"

    @property
    def swapped(self) -> "Alleles":
        return Alleles(self.other, self.counted)

    def agree_with(self, theirs: "Alleles") -> bool:
        """Return whether all that both name are the same, and there is one such at least."""
        pairs = [(self.counted, theirs.counted), (self.other, theirs.other)]
        matches = [a.upper() == b.upper() for a, b in pairs if UNKNOWN.isdisjoint((a, b))]
        return bool(matches) and all(matches)


@dataclass(frozen=True, eq=False)
class ModelVariable:
    identity: Identity
    coefficient: Floats  # like every coefficient of a model, one number or one for each class
    mean: float  # this and the standard deviation are after the transform
    sd: float
    observed_sd: float  # without the imputed values
    # The range of the training values: after a log transform, but before a rank transform, whose
    # scores never leave their range.
    lowest: float
    highest: float
    ranks: Floats | None  # for the rank transform, the training values in ascending order


@dataclass(frozen=True)
class Classes:
    """The response of a multiclass model, whose value is the number of a level."""

    name: str
    levels: tuple[str, ...]

    @property
    def label(self) -> str:
        return self.name

    def values(self, column: Column, samples: Index) -> Floats:
        numbers = {level: number for number, level in enumerate(self.levels)}
        cells = each(as_text(column.values[samples]))
        return np.fromiter((numbers.get(cell, np.nan) for cell in cells), float)


@dataclass(frozen=True, eq=False)
class ModelTerm:
    """A trait, and the term that encodes it. The term's only transform is any fitted ranks."""

    trait: KnownTrait
    term: Term | Classes


@dataclass(frozen=True, eq=False)
class ModelCovariate(ModelTerm):
    coefficient: Floats
    mean: float


@dataclass(frozen=True, eq=False)
class Model:
    family: type[Family]
    transform: TransformName
    training_samples: int
    training_variables: int
    landmarks: Sequence[str]  # a few names of variables, so that even an empty model knows some
    response: ModelTerm
    event: ModelTerm | None
    intercept: Floats
    covariates: Sequence[ModelCovariate]
    variables: Sequence[ModelVariable]
    alleles: Mapping[Identity, Alleles]  # of the variables and traits that are SNPs
    labels: Sequence[Identity]  # of the training matrix, which were not transformed or counted
    blanks_are_zero: bool = False  # as under --missing zero

    @property
    def traits(self) -> list[KnownTrait]:
        """The response, the covariates and any event, each once."""
        terms = [self.response, *self.covariates, self.event]
        return list(dict.fromkeys(term.trait for term in terms if term))

    @property
    def weights(self) -> Floats:
        """The fractions of Σ |coefficient| × standard deviation: variables × linear predictors."""
        sizes = [np.abs(variable.coefficient) * variable.sd for variable in self.variables]
        weights = np.reshape(sizes, (-1, self.intercept.size))
        return weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1)

    @property
    def classes(self) -> Sequence[str]:
        """The name of each class of a logistic model, by its number."""
        term, levels = self.response.term, self.response.trait.levels
        assert levels
        assert not isinstance(term, Measurement)
        if isinstance(term, Classes):
            return term.levels
        others = [level for level in levels if level not in term.levels]
        return (others[0] if len(others) == 1 else f"not {term.levels[0]}", *term.levels)
