"""Responses and covariates as numbers: levels coded, covariates projected out, oddities noted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, as_text, column_squares, is_text
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.traits import Column
from rpc_cli.errors import DataError
from rpc_cli.phrases import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

EXPLAINED = 1e-20  # a sum of squares that projection shrinks this much is rounding error
COLLINEAR = 1e-14
OUTLIER_DEVIATIONS = 5
FEW_INTEGERS = range(3, 13)
SUSPECT_CODES = (-9, -999)


def _levels(values: Array) -> list[str]:
    return sorted(set(as_text(values).tolist()) - {""})


def _indicator(values: Array, level: str) -> Floats:
    text = as_text(values)
    return np.where(text == "", np.nan, text == level)


def _chosen_level(column: Column, observer: Observer) -> str:
    trait, levels = column.trait, _levels(column.values)
    if trait.level in levels:
        return str(trait.level)
    alike = [level for level in levels if level.casefold() == str(trait.level).casefold()]
    if len(alike) != 1:
        raise DataError(
            f"{quoted(trait.name)} has no level {quoted(trait.level)}; "
            f"choose from {listing(levels, 20)}"
        )
    observer.warn(f"the level {quoted(trait.level)} was matched loosely, to {quoted(alike[0])}")
    return alike[0]


def _warn_of_spelling(column: Column, observer: Observer) -> None:
    if is_text(column.values):
        levels = _levels(column.values)
        if len({level.casefold() for level in levels}) < len(levels):
            observer.warn(
                f"some levels of {quoted(column.trait.name)} differ only in letter case, and "
                f"count as different: {listing(levels, 12)}"
            )
        return
    negative = list(set(column.values[column.values < 0].tolist()))
    if len(negative) == 1 and negative[0] in SUSPECT_CODES:
        observer.warn(
            f"the only negative value of {quoted(column.trait.name)} is {negative[0]:g}; "
            f"if that marks a missing value, give --na {negative[0]:g}"
        )


def code_response(column: Column, samples: Index, observer: Observer) -> tuple[str, Floats]:
    """A response's name and numbers. Its levels are those that occur among `samples`."""
    name = column.trait.name
    used = Column(column.trait, column.values[samples])
    _warn_of_spelling(used, observer)
    if column.trait.level is not None:
        level = _chosen_level(used, observer)
    elif not is_text(column.values):
        return name, column.values
    elif len(levels := _levels(used.values)) > 2:
        raise DataError(
            f"the response {quoted(name)} has {len(levels):,} levels ({listing(levels, 12)}); "
            f"name one to set against the rest, as in --response {quoted(f'{name}={levels[0]}')}"
        )
    else:
        level = levels[-1]
    return f"{name}={level}", _indicator(column.values, level)


def warn_of_outlier(name: str, values: Floats, sample_names: Array, observer: Observer) -> None:
    distance = np.abs(values - values.mean()) / values.std(ddof=1)
    if distance.max() > OUTLIER_DEVIATIONS and len(np.unique(values)) > 2:
        observer.warn(
            f"the response {quoted(name)} is {distance.max():.1f} standard deviations from its "
            f"mean in sample {quoted(sample_names[distance.argmax()])}, which may drive the ranking"
        )


@dataclass(frozen=True)
class Design:
    """The covariates over some samples, and an orthonormal basis of them and the intercept."""

    labels: list[str]
    values: Floats  # for every sample of the cohort × labels; no column depends on others
    basis: Floats  # the samples used × (1 + labels)

    @classmethod
    def of(
        cls, covariates: Sequence[Column], samples: Index, total: int, observer: Observer
    ) -> "Design":
        n = len(samples)
        labels, kept, basis = [], [], np.full((n, 1), n**-0.5)
        for covariate in covariates:
            for label, values in _coded(covariate, samples, observer):
                centred = values[samples, None]
                varies = Census.centring(centred).usable(n, "drop")[0]
                rest = project_out(basis, project_out(basis, centred))  # twice, to stay orthogonal
                if not varies or column_squares(rest) <= COLLINEAR * column_squares(centred):
                    observer.leave_out(
                        1, "covariate", f"{label}, constant or collinear with others"
                    )
                    continue
                labels.append(label)
                kept.append(values)
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                if n - basis.shape[1] < 2:
                    raise DataError(
                        f"too many covariates for {n:,} samples: {counted(len(labels), 'column')}, "
                        f"up to {quoted(label)}, leave nothing to screen; use fewer covariates or "
                        "fewer levels"
                    )
        return cls(labels, np.array(kept).reshape(len(kept), total).T, basis)

    @property
    def freedom(self) -> int:
        """m: the dimensions that are left."""
        return self.basis.shape[0] - self.basis.shape[1]


def project_out(basis: Floats, values: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _coded(column: Column, samples: Index, observer: Observer) -> Iterable[tuple[str, Floats]]:
    trait, used = column.trait, Column(column.trait, column.values[samples])
    _warn_of_spelling(used, observer)
    if trait.level is not None:
        observer.note(f"Covariate {trait.label}: that level against the rest")
        return [(trait.label, _indicator(column.values, _chosen_level(used, observer)))]
    if trait.categorical or is_text(column.values):
        levels = _levels(used.values)
        observer.note(
            f"Covariate {trait.name}: {counted(len(levels), 'level')} ({listing(levels)})"
        )
        text = as_text(column.values)
        return ((f"{trait.name}={level}", _indicator(text, level)) for level in levels[1:])
    observer.note(f"Covariate {trait.name}: numeric")
    distinct = np.unique(used.values)
    if len(distinct) in FEW_INTEGERS and (distinct == distinct.round()).all():
        observer.warn(
            f"the covariate {quoted(trait.name)} takes {len(distinct)} whole values and is used as "
            f"a number; if they are labels, add --categorical {quoted(trait.name)}"
        )
    return [(trait.name, column.values)]
