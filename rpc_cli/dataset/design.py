"""The design matrix: the columns that encode each trait, and the adjustment for covariates."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Mask, Strings, as_text, column_squares, is_text
from rpc_cli.dataset.stats import centre_columns
from rpc_cli.dataset.suspects import (
    warn_of_few_integers,
    warn_of_survival_time,
    warn_of_suspect_values,
)
from rpc_cli.dataset.traits import Column, plain_level
from rpc_cli.dataset.transforms import Transform
from rpc_cli.errors import DataError
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

COLLINEAR = 1e-14  # the fraction of a covariate's variance below which the others leave nothing


# cBioPortal follows the digit with a colon and a label, as in 1:DECEASED.
HAD_EVENT = re.compile(r"1(\.0*|:.*)?|true", re.IGNORECASE)
CENSORED = re.compile(r"0(\.0*|:.*)?|false", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Projection:
    """The projection Q = I − BB', for an orthonormal basis B of the intercept and q covariates."""

    basis: Floats  # n × (1 + q), the intercept first

    @classmethod
    def of_intercept(cls, n: int) -> "Projection":
        return cls(np.full((n, 1), n**-0.5))

    def among(self, is_ours: Mask) -> "Projection":
        """Extend the projection to more samples. It gives 0 for those that are not ours."""
        n, others = len(is_ours), np.flatnonzero(~is_ours)
        covariates = np.zeros((n, self.covariate_basis.shape[1]))
        covariates[is_ours] = self.covariate_basis
        markers = np.zeros((n, len(others)))
        markers[others, np.arange(len(others))] = 1
        intercept = Projection.of_intercept(n)
        markers = np.linalg.qr(intercept.apply(markers)).Q
        return Projection(np.column_stack([intercept.basis, covariates, markers]))

    @property
    def covariate_basis(self) -> Floats:
        """The part of B that is left to project out of centred values: n × q."""
        return self.basis[:, 1:]

    @property
    def dof(self) -> int:
        """The residual degrees of freedom, m = n − 1 − q."""
        return self.basis.shape[0] - self.basis.shape[1]

    def apply(self, values: Floats) -> Floats:
        """Return Qx for each column x."""
        return values - self.basis @ (self.basis.T @ values)


def orthonormalise(covariates: Floats) -> tuple[Projection, list[int]]:
    """Return the projection of samples × covariates, by Gram–Schmidt, and the columns that it uses.

    A column is left out if it is constant, or collinear with those before it.
    """
    n, q = covariates.shape
    basis = np.empty((n, 1 + q), order="F")
    basis[:, 0] = n**-0.5
    independent: list[int] = []
    for number in range(q):
        centred, so_far = covariates[:, [number]], Projection(basis[:, : 1 + len(independent)])
        if centre_columns(centred).constant[0]:
            continue
        new_part = so_far.apply(so_far.apply(centred))  # twice, to stay orthogonal
        if column_squares(new_part) > COLLINEAR * column_squares(centred):
            independent.append(number)
            basis[:, len(independent)] = new_part[:, 0] / np.linalg.norm(new_part)
    return Projection(basis[:, : 1 + len(independent)]), independent


@dataclass(frozen=True)
class Measurement:
    """A term that is a trait's numeric value, transformed if the trait is a variable."""

    name: str
    transform: Transform

    @property
    def label(self) -> str:
        return self.name

    def values(self, column: Column, samples: Index) -> Floats:
        values = column.values[samples, None]
        self.transform.apply(values, samples, np.array([column.trait.variable]))
        return values[:, 0]


@dataclass(frozen=True)
class Indicator:
    """A term that is 1 for the samples at some levels of a trait, and 0 for those at any other."""

    name: str
    levels: tuple[str, ...]  # only an event may have several

    @property
    def label(self) -> str:
        return f"{self.name}={' or '.join(self.levels)}"

    def values(self, column: Column, samples: Index) -> Floats:
        text = as_text(column.values[samples])
        return np.where(
            text == "", np.nan, np.any([text == level for level in self.levels], axis=0)
        )


Term = Measurement | Indicator


def response_term(
    column: Column, training: Index, transform: Transform, observer: Observer
) -> Term:
    """Encode a response. Of two levels, the larger number or the later text is 1."""
    name = column.trait.name
    if column.trait.is_described:
        return named_level(column, observer)
    warn_of_suspect_values(column, training, observer)
    warn_of_survival_time(column, observer)
    if column.trait.level is not None:
        return _with_levels_noted(
            "Response", named_level(column, observer), column, training, observer
        )
    if not (is_text(column.values) or column.trait.categorical):
        annotation = column.trait.annotation
        # Among PLINK's 1 and 2, a 0 has its own warning.
        if annotation and not (annotation.has_plink_codes and len(column.levels()) <= 3):
            warn_of_few_integers("response", name, column.values[training], observer)
        return fit_measurement(column, training, transform)
    levels = column.levels_by_value(training)
    if len(levels) > 2:
        raise DataError(
            f"the response {quoted(name)} has {len(levels):,} levels ({listing(levels, 12)})",
            "give --family multiclass, or name one to set against the rest, as in --response "
            + quoted(f"{name}={levels[0]}"),
        )
    term = _with_levels_noted(
        "Response", Indicator(name, (levels[-1],)), column, training, observer
    )
    observer.note(f"To reverse the signs, give -r {quoted(f'{name}={levels[0]}')}")
    return term


def time_term(column: Column, training: Index, sample_names: Strings) -> Measurement:
    name = column.trait.name
    if column.trait.level is not None or is_text(column.values):
        raise DataError(
            f"with --event the response is a time, but {quoted(name)} is given as levels "
            f"({listing(column.levels(training))})",
            "give a column of numbers as --response",
        )
    negative = training[column.values[training] < 0]
    if len(negative):
        raise DataError(
            f"the time {quoted(name)} is negative in {counted(len(negative), 'sample')}, first "
            f"{quoted(sample_names[negative[0]])} ({column.values[negative[0]]:g})",
            "fix it, leave the sample out with --remove, or if that marks a missing value, give "
            "it as --na",
        )
    return Measurement(name, Transform())


def event_term(column: Column, training: Index, observer: Observer) -> Indicator:
    name = column.trait.name
    warn_of_suspect_values(column, training, observer)
    if column.trait.level is None:
        event = Indicator(name, _coded_as_events(column))
    else:
        event = named_level(column, observer)
    if not event.values(column, training).any():
        raise DataError(
            f"there are no events among the {len(training):,} samples used, where {quoted(name)} "
            f"is only {listing(column.levels(training))}",
            "check --event and the sample lists",
        )
    return event


def _coded_as_events(column: Column) -> tuple[str, ...]:
    """Return the levels that are coded as events, such as 1. A guess could reverse every sign."""
    name, levels = column.trait.name, column.levels()
    if all(HAD_EVENT.fullmatch(level) or CENSORED.fullmatch(level) for level in levels):
        return tuple(level for level in levels if HAD_EVENT.fullmatch(level))
    if len(levels) > 2:
        raise DataError(
            f"the event {quoted(name)} has {len(levels):,} values ({listing(levels, 12)}), not "
            "just 0 and 1",
            f"name the one that is the event with --event {quoted(f'{name}=LEVEL')}, which makes "
            "the rest censored, and give any that marks a missing value as --na",
        )
    choices = " or ".join(f"--event {quoted(f'{name}={level}')}" for level in levels)
    raise DataError(
        f"the event {quoted(name)} is not coded as 0 and 1",
        f"say which level is the event: {choices}",
    )


def covariate_terms(
    column: Column, training: Index, transform: Transform, observer: Observer
) -> list[Term]:
    """Encode a covariate. Of several levels, the first is the reference and has no term."""
    trait = column.trait
    if trait.is_described:
        return [named_level(column, observer)]
    warn_of_suspect_values(column, training, observer)
    if trait.level is not None:
        return [
            _with_levels_noted(
                "Covariate", named_level(column, observer), column, training, observer
            )
        ]
    if trait.categorical or is_text(column.values):
        levels = column.levels(training)
        observer.note(f"Covariate {trait.name}: {describe_levels(column, training)}")
        return [Indicator(trait.name, (level,)) for level in levels[1:]]
    measurement = fit_measurement(column, training, transform)
    warn_of_few_integers("covariate", trait.name, measurement.values(column, training), observer)
    return [measurement]


def _with_levels_noted(
    role: str, indicator: Indicator, column: Column, training: Index, observer: Observer
) -> Indicator:
    """Note the levels on each side of an indicator, which reveals any that means 'missing'."""
    others = _level_counts(column, training)
    count = others.pop(indicator.levels[0], 0)
    observer.note(
        f"{role} {indicator.label}: {counted(count, 'sample')}, "
        f"against {_listing_of(others) or 'none'}"
    )
    return indicator


def describe_levels(column: Column, samples: Index) -> str:
    counts = _level_counts(column, samples)
    return f"{counted(len(counts), 'level')}: {_listing_of(counts)}"


def _level_counts(column: Column, samples: Index) -> dict[str, int]:
    return dict(sorted(Counter(as_text(column.values[samples]).tolist()).items()))


def _listing_of(counts: dict[str, int]) -> str:
    return listing((f"{level} ({count:,})" for level, count in counts.items()), 12)


def fit_measurement(column: Column, training: Index, transform: Transform) -> Measurement:
    if not column.trait.is_measured_variable:
        return Measurement(column.trait.name, Transform())
    return Measurement(column.trait.name, transform.fit(column.values[training, None]))


def response_values(response: Column, samples: Index, observer: Observer) -> Array:
    """Return a response's values. Against the rest, those are only the level and the rest."""
    if response.trait.level is None or response.trait.reference is not None:
        return response.values[samples]
    return named_level(response, observer).values(response, samples)


def named_level(column: Column, observer: Observer) -> Indicator:
    """Return the indicator for name=level. The level may occur in any sample, training or not."""
    name, wanted = column.trait.name, str(column.trait.level)
    if column.trait.is_described:
        return Indicator(name, (wanted,))
    levels = column.levels()
    same = [level for level in levels if plain_level(level) == plain_level(wanted)]
    if same:
        return Indicator(name, (same[0],))
    alike = [level for level in levels if level.casefold() == wanted.casefold()]
    if len(alike) != 1:
        raise DataError(
            f"{quoted(name)} has no level {quoted(wanted)}", f"choose from {listing(levels, 20)}"
        )
    observer.warn(f"the level {quoted(wanted)} was matched loosely, to {quoted(alike[0])}")
    return Indicator(name, (alike[0],))
