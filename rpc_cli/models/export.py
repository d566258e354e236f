"""Making a `Model` of a selection: names in place of positions, and nothing of the samples."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.design import Indicator, Term
from rpc_cli.dataset.preprocessing import FittedVariables
from rpc_cli.dataset.stats import centre_columns
from rpc_cli.dataset.traits import Column, variables_of
from rpc_cli.dataset.transforms import FittedRanks, Transform
from rpc_cli.errors import DataError
from rpc_cli.messages import quoted
from rpc_cli.models.alleles import annotated_alleles
from rpc_cli.models.matching import identify, known_trait
from rpc_cli.models.model import (
    Classes,
    KnownTrait,
    Model,
    ModelCovariate,
    ModelTerm,
    ModelVariable,
)
from rpc_cli.models.select import SelectedModel

LANDMARKS = 10


def fitted_model(selected: SelectedModel) -> Model:
    family, parts = selected.family, selected.parts
    cohort = parts[0].cohort
    preprocessor = parts[0].preprocessor.with_variables(cohort, selected.index)
    ((term, place),) = preprocessor.responses
    columns = [cohort.responses[place], *(cohort.covariates[i] for _, i in preprocessor.covariates)]
    _check_names_differ([*columns, cohort.event])
    data = preprocessor.apply(cohort, preprocessor.training)
    named = partial(_named_term, cohort, preprocessor.training)
    response = ModelTerm(*named(term, columns[0]))
    if family.has_several_predictors:
        response = replace(response, term=Classes(term.name, tuple(selected.classes)))
    covariates = zip(
        preprocessor.covariates,
        columns[1:],
        family.joined([part.coefficients.covariates for part in parts]),
        data.covariates.mean(axis=0).tolist(),
        strict=True,
    )
    event = None
    if preprocessor.event and cohort.event:
        event = ModelTerm(*named(preprocessor.event, cohort.event))
    variables = cohort.variable_axis
    alleles = annotated_alleles(
        variables, np.append(preprocessor.variables.index, variables_of(columns))
    )
    snps = identify(np.array(list(alleles), np.intp), variables)
    return Model(
        family=family,
        transform=cohort.variables.transform.name,
        training_samples=len(preprocessor.training),
        training_variables=len(variables),
        landmarks=variables.names[:: math.ceil(len(variables) / LANDMARKS)].tolist(),
        response=response,
        event=event,
        intercept=family.joined([part.coefficients.intercept for part in parts]),
        covariates=[
            ModelCovariate(*named(term, column), coefficient, mean)
            for (term, _), column, coefficient, mean in covariates
        ],
        variables=_model_variables(selected, preprocessor.variables, data.variables),
        alleles=dict(zip(snps, alleles.values(), strict=True)),
        blanks_are_zero=cohort.preprocessing.missing == "zero",
        labels=identify(cohort.labels, variables),
    )


def _check_names_differ(columns: Sequence[Column | None]) -> None:
    traits = [column.trait for column in columns if column and column.trait.annotation]
    by_name = {trait.name: trait for trait in traits}
    for trait in traits:
        if trait.annotation is not by_name[trait.name].annotation:
            raise DataError(
                f"two sample annotations of the model are named {quoted(trait.name)}, so they "
                "could not be told apart in new data",
                "rename one",
            )


def _model_variables(
    selected: SelectedModel, held: FittedVariables, prepared: Floats
) -> list[ModelVariable]:
    cohort, training = selected.parts[0].cohort, selected.parts[0].preprocessor.training
    by_part = [
        dict(zip(part.preprocessor.variables.index, part.coefficients.variables, strict=True))
        for part in selected.parts
    ]
    ranks = held.transform.training_values if isinstance(held.transform, FittedRanks) else None
    values = cohort.variables.raw_columns(training, held.index)
    if ranks is None:
        held.transform.apply(values, training, held.index)
    stats = centre_columns(np.where(np.isnan(values), np.nan, prepared))
    sds, observed_sds = stats.sd, stats.observed_sd
    return [
        ModelVariable(
            identity=identity,
            coefficient=selected.family.joined(
                [each.get(held.index[place], 0) for each in by_part]
            ),
            mean=float(held.means[place]),
            sd=float(sds[place]),
            observed_sd=float(observed_sds[place]),
            lowest=float(np.nanmin(values[:, place])),
            highest=float(np.nanmax(values[:, place])),
            ranks=None if ranks is None else ranks[place],
        )
        for place, identity in enumerate(identify(held.index, cohort.variable_axis))
    ]


def _named_term(
    cohort: Cohort, training: Index, term: Term, column: Column
) -> tuple[KnownTrait, Term]:
    trait, levels = column.trait, None
    if isinstance(term, Indicator):
        levels = tuple(sorted({*column.levels(training), *term.levels}))
    elif not isinstance(term.transform, FittedRanks):  # library sizes belong to these samples
        term = replace(term, transform=Transform())
    return replace(known_trait(trait, levels, cohort.variable_axis), unit=column.unit), term
