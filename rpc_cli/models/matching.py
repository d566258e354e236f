"""Finding a model's variables and traits, by name, in new data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Array, Index, as_text, is_text, strings, without
from rpc_cli.dataset.load import as_ids
from rpc_cli.dataset.samples import NO_TRAIT_VALUES, TraitValues, open_samples, trait_columns
from rpc_cli.dataset.traits import (
    Column,
    Trait,
    among_annotations,
    plain_level,
    plain_unit,
    variables_of,
)
from rpc_cli.dataset.variables import Variables
from rpc_cli.dataset.zeros import AsZero, has_corrected_counts, summary_rows
from rpc_cli.errors import DataError
from rpc_cli.formats.notation import Notation, StrayWordError, is_word, stray_word
from rpc_cli.formats.table import Annotation, Axis, are_row_numbers
from rpc_cli.matrix import names
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.measurements import check_matrix
from rpc_cli.matrix.orientation import Hints
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.models.model import Identity, KnownTrait, Model
from rpc_cli.options.data import Inputs
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime


@dataclass(frozen=True)
class Found:
    variable: int
    exact: bool
    duplicates: int  # in the data where it was found


def identify(index: Index, variables: Axis) -> list[Identity]:
    """Return the identities of the variables at these positions."""
    their_names = variables.names[index].tolist()
    matches = names.find(their_names, variables.names, loose=False)
    return [
        Identity(name, matches[name].positions.index(place) + 1, len(matches[name].positions))
        for name, place in zip(their_names, index.tolist(), strict=True)
    ]


def known_trait(trait: Trait, levels: tuple[str, ...] | None, variables: Axis) -> KnownTrait:
    """Return what a model must remember of a trait, to find it and nothing else in new data."""
    if trait.variable is not None:
        (identity,) = identify(np.array([trait.variable]), variables)
        return KnownTrait(identity, in_matrix=True, levels=levels)
    match = names.find([trait.name], variables.names, variables.symbols).get(trait.name)
    columns = [column for column in (variables.names, variables.symbols) if column is not None]
    homonyms = {column[place] for column in columns for place in (match.positions if match else ())}
    return KnownTrait(Identity(trait.name), False, levels, tuple(sorted(homonyms - {""})))


def locate(wanted: Sequence[Identity], variables: Axis) -> dict[Identity, Found]:
    """Find variables by name, or failing that by symbol or loosely.

    No two get the same variable.
    """
    exact = names.find({identity.name for identity in wanted}, variables.names, loose=False)
    rest = {identity.name for identity in wanted} - exact.keys() - {""}
    inexact = names.find(rest, variables.names, variables.symbols)
    taken = {position for match in exact.values() for position in match.positions}
    found = {}
    for identity in wanted:
        if identity.name in exact:
            positions = exact[identity.name].positions
            if identity.occurrence <= len(positions):
                variable = positions[identity.occurrence - 1]
                found[identity] = Found(variable, exact=True, duplicates=len(positions))
        elif identity.name in inexact:
            positions = [place for place in inexact[identity.name].positions if place not in taken]
            # With any other count, such as several probes of one symbol, a choice is a guess.
            if len(positions) == identity.duplicates:
                variable = positions[identity.occurrence - 1]
                found[identity] = Found(variable, exact=False, duplicates=len(positions))
    claims = Counter(place.variable for place in found.values())
    return {identity: place for identity, place in found.items() if claims[place.variable] == 1}


@dataclass(frozen=True, eq=False)
class NewSamples:
    matrix: Matrix
    stored: Variables  # all of the matrix, untransformed
    notation: Notation
    runtime: Runtime
    places: dict[Identity, int]  # of the model's variables that it has
    trait_places: dict[KnownTrait, int]  # of the traits that are among its variables
    columns: dict[KnownTrait, Column]  # of the traits that it has, with the levels of training
    annotations: dict[str, Annotation]  # of the samples, with the columns of --pheno
    subject: Column | None
    labels: list[int]  # the variables that are labels, here or in training

    @property
    def source(self) -> str:
        return self.matrix.source

    def with_traits(self, traits: Mapping[KnownTrait, Trait]) -> "NewSamples":
        """Read these traits too."""
        typed = [_typed_as(known, trait) for known, trait in traits.items()]
        columns = zip(
            traits,
            trait_columns(typed, self.matrix, self.stored, self.notation, self.runtime),
            strict=True,
        )
        as_trained = {known: _as_trained(known, column) for known, column in columns}
        places = {known: x.variable for known, x in traits.items() if x.variable is not None}
        return replace(
            self, trait_places=self.trait_places | places, columns=self.columns | as_trained
        )


def read_new_samples(
    inputs: Inputs, model: Model, runtime: Runtime, given: TraitValues = NO_TRAIT_VALUES
) -> NewSamples:
    """Open new data and find the model's variables and traits.

    A given response overrides the data's.
    """
    known_traits, observer = model.traits, runtime.observer
    identities = [variable.identity for variable in model.variables]
    variable_names = [*(identity.name for identity in identities), *model.landmarks]
    hints = Hints(responses=[known.name for known in known_traits], model_variables=variable_names)
    if model.blanks_are_zero:
        inputs = replace(inputs, preprocessing=replace(inputs.preprocessing, missing="zero"))
    opened = open_samples(inputs, hints, runtime, given)
    matrix = opened.matrix
    if "." in (x.name for x in (*identities, *(known.identity for known in known_traits))):
        matrix = replace(matrix, variables=matrix.variables.as_stored())
        observer.warn(
            "the model names some SNPs '.', so they are matched by their order; train it again, "
            "and it will name them by chromosome and position"
        )
    _check_count_if_unnamed(matrix, model)
    check_matrix(matrix, observer, np.empty(0, np.intp), {known.name for known in known_traits})
    annotations = opened.keys | matrix.samples.annotations | opened.pheno | opened.covar
    for vector in given.covariates:
        annotations[str(vector.name)] = opened.annotation_of(vector, "covariate", observer)

    places, traits = _find(identities, known_traits, matrix, annotations, runtime.observer)
    stored = opened.variables(matrix, runtime)
    notation, subject = Notation.given(inputs.reading), None
    if found := opened.optional_trait(inputs.traits.subject, given.subject, "subject", observer):
        (subject,) = opened.columns([as_ids(found, "--subject")], notation, runtime)
    labels = [x.variable for x in locate(model.labels, matrix.variables).values()]
    labels += variables_of([subject] if subject else []).tolist()
    labels += summary_rows(matrix.variables.names).tolist()
    new = NewSamples(
        matrix, stored, notation, runtime, places, {}, {}, annotations, subject, labels
    ).with_traits(traits)
    new = _with_corrected_counts(new, model)
    if given.response is None:
        return new
    return new.with_traits(
        {model.response.trait: opened.trait_of(given.response, "response", observer)}
    )


def _with_corrected_counts(new: NewSamples, model: Model) -> NewSamples:
    """Read counts between −1 and 0 as 0 under a logarithm, as training does."""
    logged = without(new.stored.index, np.array(new.labels, np.intp))
    is_logged = model.transform in ("log2", "logcpm")
    try:
        if not (is_logged and has_corrected_counts(new.stored.subset(logged), new.runtime)):
            return new
    except StrayWordError:  # the model may not use that column
        return new
    values = AsZero(new.stored.values, of_blanks=False)
    columns = {
        trait: values.column(column) if trait.is_transformed(model.labels) else column
        for trait, column in new.columns.items()
    }
    return replace(new, stored=replace(new.stored, values=values), columns=columns)


def _check_count_if_unnamed(matrix: Matrix, model: Model) -> None:
    """Refuse numbered variables of another count than in training, since they would shift."""
    variables = matrix.variables
    count, expected = len(variables), model.training_variables
    is_numbered = not variables.named
    # AnnData and pandas name variables 0, 1, 2, … by default, perhaps beside some named traits.
    traits = [trait for trait in model.traits if not trait.name.isdigit()]
    is_trait = np.zeros(count, bool)
    for trait in traits:
        is_trait |= variables.names == trait.name
    if not is_trait.all() and are_row_numbers(variables.names[~is_trait]):
        is_numbered, count = True, count - int(is_trait.sum())
        expected -= sum(trait.in_matrix for trait in traits)
    if is_numbered and count != expected:
        raise DataError(
            f"{matrix.source}: its {count:,} variables have no names, and the training data had "
            f"{expected:,}",
            "give the same variables in the same order, or name them with --variable-names",
        )


def _find(
    variables: Sequence[Identity],
    known_traits: Sequence[KnownTrait],
    matrix: Matrix,
    annotations: dict[str, Annotation],
    observer: Observer,
) -> tuple[dict[Identity, int], dict[KnownTrait, Trait]]:
    used = locate(variables, matrix.variables)
    places = {identity: found.variable for identity, found in used.items()}
    located = locate([known.identity for known in known_traits], matrix.variables)
    # A trait that is named like one of the model's variables is not that variable.
    taken = set(places.values())
    free = {identity: found for identity, found in located.items() if found.variable not in taken}
    traits = {}
    for known in known_traits:
        found = free.get(known.identity)
        if found and matrix.variables.names[found.variable] in (known.homonyms or ()):
            found = None
        annotation = among_annotations(annotations, [known.name], loose=True).get(known.name)
        if found and (annotation is None or _prefers_variable(known, found, annotation)):
            if known.homonyms is None and not known.in_matrix:
                observer.warn(
                    f"{quoted(known.name)} was a sample annotation in training, but is taken from "
                    "the variable of that name; if that is something else, such as a gene, give "
                    "the sample table with --pheno"
                )
            used[known.identity] = found
            traits[known] = Trait(known.name, variable=found.variable)
        elif annotation:
            if annotation.name != known.name:
                observer.warn(
                    f"{quoted(known.name)} was matched loosely, to {quoted(annotation.name)}"
                )
            traits[known] = annotation
    _warn_of_doubtful_matches(used, matrix, observer)
    return places, traits


def _prefers_variable(known: KnownTrait, variable: Found, annotation: Trait) -> bool:
    """Choose between a variable and an annotation: by exact match, and then as in training."""
    if variable.exact == (annotation.name == known.name):
        return known.in_matrix
    return variable.exact


def _warn_of_doubtful_matches(
    used: dict[Identity, Found], matrix: Matrix, observer: Observer
) -> None:
    inexact = [
        f"{quoted(identity.name)} to {quoted(matrix.variables.names[found.variable])}"
        for identity, found in used.items()
        if not found.exact
    ]
    if inexact:
        observer.warn(
            f"{matrix.source}: {counted(len(inexact), 'name')} of the model matched only "
            f"loosely or by symbol: {listing(inexact, 3)}"
        )
    recounted = dict.fromkeys(  # each name once
        f"{quoted(identity.name)} ({identity.duplicates:,} then, {found.duplicates:,} now)"
        for identity, found in used.items()
        if found.duplicates != identity.duplicates
    )
    if recounted:
        observer.warn(
            f"{matrix.source}: some names occur more or less often than in training, and are "
            f"matched in the order in which they come: {listing(recounted, 3)}"
        )


def _typed_as(known: KnownTrait, trait: Trait) -> Trait:
    """Read a trait as levels or as numbers, as training did. A few new samples could not tell."""
    if known.levels is not None:
        return replace(trait, categorical=True)
    annotation = trait.annotation and replace(trait.annotation, categorical=False)
    return replace(trait, annotation=annotation, categorical=False, is_numeric=True)


def _as_trained(known: KnownTrait, column: Column) -> Column:
    if known.levels is not None:
        return replace(column, values=_matched_levels(known.levels, column))
    if is_text(column.values):
        assert column.trait.annotation
        sample = next(place for place, cell in enumerate(column.values) if is_word(cell))
        raise stray_word(column.trait.annotation.place(sample), column.values[sample])
    if known.unit and column.unit and plain_unit(known.unit) != plain_unit(column.unit):
        raise DataError(
            f"{quoted(known.name)} is in {quoted(column.unit)}, but in training it was in "
            f"{quoted(known.unit)}",
            f"convert it to {quoted(known.unit)}, and write that unit or none",
        )
    return column


def _matched_levels(levels: Sequence[str], column: Column) -> Array:
    """Respell levels as in training, since 1, 1.0 and TRUE are one level. Unknown levels stay."""
    by_number: dict[float | None, list[str]] = {}
    for level in levels:
        number = _as_number(level)
        if number is not None:
            by_number.setdefault(number, []).append(level)
    spelling = {}
    for level in set(column.levels()) - set(levels):
        alike = by_number.get(_as_number(level), [])
        if len(alike) == 1:
            spelling[level] = alike[0]
    return strings(spelling.get(cell, cell) for cell in as_text(column.values).tolist())


def _as_number(level: str) -> float | None:
    (number,), _ = Notation().numbers([plain_level(level)])
    return None if np.isnan(number) else float(number)
