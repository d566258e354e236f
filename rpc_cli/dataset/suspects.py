"""Warnings of traits and values that are probably not what they are taken for."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from rpc_cli.arrays import Floats, Index, Strings, is_text, unique
from rpc_cli.dataset.traits import Column
from rpc_cli.dataset.variables import Variables
from rpc_cli.formats.labels import plain
from rpc_cli.formats.notation import StrayWordError
from rpc_cli.matrix.matrix import Origin
from rpc_cli.messages import counted, listing, quoted
from rpc_cli.runtime.observer import Observer

OUTLIER_SDS = 5
OUTLIER_FRACTION = 0.5  # of the variance, in one sample
MIN_SAMPLES_TO_JUDGE = 8
FEW_INTEGERS = range(3, 13)
SUSPECT_CODES = (-9, -999)
_UNIT = "(days?|weeks?|months?|years?)"
_DURATION = f"(time|(time)?(in)?{_UNIT})"
_SURVIVAL = "(overall|diseasespecific|(disease|event|progression|recurrence|relapse)free)?survival"
# For a whole name, in lower case and without punctuation.
SURVIVAL_TIME = re.compile(
    f"time((in)?{_UNIT})?"
    f"|({_SURVIVAL}|surv|os|pfs|dfs|rfs|dmfs){_DURATION}?"
    f"|(efs|dss|pfi|dfi|fu|followup|event){_DURATION}"  # alone, EFS is a gene
    f"|{_DURATION}to(death|event|progression|recurrence|relapse|lastfollowup)"
)
# For a whole level, in the same form.
UNKNOWN_LEVEL = re.compile(
    "unk|missing|nodata|(dont|donot)know|(data)?(un|not)"
    "(known|reported|available|applicable|assessed|collected|determined|done|evaluated|"
    "measured|performed|provided|recorded|specified|stated|tested)"
)
NINES = re.compile(r"-?9{2,}(\.9+)?")
FAR_CODE_RANGES = 3  # times the range of the other values
GLANCE_SAMPLES, GLANCE_VARIABLES = 20, 500
LARGEST_GENOTYPE = 2
LARGEST_LOGARITHM = 30


def warn_of_suspect_values(column: Column, samples: Index, observer: Observer) -> None:
    """Warn of levels that are nearly the same, and of likely codes for a missing value."""
    name, values = column.trait.name, column.values[samples]
    if is_text(values):
        _warn_of_levels(column, samples, observer)
        return
    if column.unit:
        observer.note(f"{name} is read as numbers, without their unit {quoted(column.unit)}")

    distinct = unique(values[~np.isnan(values)])
    negative = distinct[distinct < 0]
    if len(negative) == 1 and negative[0] in SUSPECT_CODES:
        observer.warn(
            f"the only negative value of {quoted(name)} is {negative[0]:g}; "
            f"if that marks a missing value, give --na {negative[0]:g}"
        )
    else:
        warn_of_far_code(name, distinct, observer)
    _warn_of_plink_codes(column, distinct.tolist(), observer)


def _warn_of_levels(column: Column, samples: Index, observer: Observer) -> None:
    name, levels = column.trait.name, column.levels(samples)
    forms = {unicodedata.normalize("NFKC", level).casefold().removesuffix(".") for level in levels}
    if len(forms) < len(levels):
        observer.warn(
            f"some levels of {quoted(name)} differ only in letter case, Unicode form or a final "
            f"full stop, and count as different: {listing(levels, 12)}"
        )
    for level in levels:
        if UNKNOWN_LEVEL.fullmatch(plain(level)) and level != column.trait.level:
            count = int((column.values[samples] == level).sum())
            observer.warn(
                f"{quoted(level)} counts as a level of {quoted(name)}, in "
                f"{counted(count, 'sample')}; if it marks a missing value, give --na "
                f"{quoted(level)}"
            )
    _warn_of_plink_codes(column, [float(x) if x.isdecimal() else np.nan for x in levels], observer)


def warn_of_far_code(name: str, distinct: Floats, observer: Observer) -> None:
    """Warn of a code such as 999 at either end of the sorted values, and far from the others."""
    if len(distinct) < 3:
        return
    for code, others in ((distinct[-1], distinct[:-1]), (distinct[0], distinct[1:])):
        text = f"{code:.7g}"
        if NINES.fullmatch(text) and np.abs(others - code).min() > FAR_CODE_RANGES * np.ptp(others):
            observer.warn(
                f"{quoted(name)} has the value {text}, far from its others ({others[0]:.4g} to "
                f"{others[-1]:.4g}); if that marks a missing value, give --na {text}"
            )


def _warn_of_plink_codes(column: Column, distinct: list[float], observer: Observer) -> None:
    name, annotation = column.trait.name, column.trait.annotation
    if annotation and annotation.has_plink_codes and distinct == [0, 1, 2]:
        observer.warn(
            f"{quoted(name)} has 0 beside 1 and 2, which PLINK takes as missing but rpc as a "
            f"value; if it is missing, give --where {quoted(f'{name}!=0')}, or --na 0 if no "
            "other trait has real zeros"
        )
    if annotation and plain(name) == "phenotype" and distinct == [1]:
        observer.warn(
            f"{quoted(name)} is only 1, since PLINK takes 0 as missing and 1 as control; if 0 is "
            "control and 1 is case, as in GEMMA, give them in a --pheno table with a header"
        )


def warn_of_few_integers(role: str, name: str, values: Floats, observer: Observer) -> None:
    distinct = unique(values)
    if len(distinct) in FEW_INTEGERS and (distinct == distinct.round()).all():
        observer.warn(
            f"the {role} {quoted(name)} takes {len(distinct)} whole values and is used as "
            f"a number; if they are labels, add --categorical {quoted(name)}"
        )


def warn_of_survival_time(column: Column, observer: Observer) -> None:
    """Warn of a response that is named like a survival time, but comes without an event."""
    name = column.trait.name
    if is_text(column.values) or column.trait.level is not None:
        return
    if SURVIVAL_TIME.fullmatch(plain(name)) and len(column.levels()) > 2:
        observer.warn(
            f"the response {quoted(name)} is named like a survival time, but is used as a plain "
            "number; if some times are censored, give --event NAME"
        )


def warn_of_outlier(
    name: str, standardised: Floats, adjusted: Floats, sample_names: Strings, observer: Observer
) -> None:
    """Warn of a sample that dominates a response, before or after the covariates."""
    distance, fractions = np.abs(standardised), adjusted**2 / (adjusted @ adjusted)
    if distance.max() > OUTLIER_SDS and len(unique(standardised)) > 2:
        observer.warn(
            f"the response {quoted(name)} is {distance.max():.1f} standard deviations from its "
            f"mean in sample {quoted(sample_names[distance.argmax()])}, which may drive the ranking"
        )
    if len(adjusted) >= MIN_SAMPLES_TO_JUDGE and round(fractions.max(), 9) > OUTLIER_FRACTION:
        observer.warn(
            f"the sample {quoted(sample_names[fractions.argmax()])} holds {fractions.max():.0%} of "
            f"the variance of {quoted(name)}, after any covariates, so the result rests on that "
            "one sample"
        )


def glance(raw: Variables) -> Floats:
    """Read a small, evenly spaced part of the matrix."""
    if not raw.n or not len(raw):
        return np.empty((0, 0))
    samples = raw.samples[:: math.ceil(raw.n / GLANCE_SAMPLES)]
    index = raw.index[:: math.ceil(len(raw) / GLANCE_VARIABLES)]
    try:
        return raw.read(samples, index).copy()
    except StrayWordError:  # it may be in a row or column that is not used
        return np.empty((0, 0))


def looks_like_counts(seen: Floats) -> bool:
    values = np.nan_to_num(seen)
    values = values[:, values.any(axis=0)]
    if not values.size:
        return False
    # A table may hold a measured trait beside its counts, or an age beside its genotypes.
    whole = ((values >= 0) & (values == np.floor(values))).all(axis=0)
    large = whole & (values.max(axis=0) > LARGEST_GENOTYPE)
    return bool(whole.mean() >= 0.9 and large.mean() > 0.05 and large.sum() > 2)


def warn_of_logarithms(
    origins: Sequence[Origin], seen: Floats, option: str, observer: Observer
) -> None:
    """Warn if an option that is meant for counts is given their logarithms."""
    why = [f"{x.path}: uns/log1p says that X holds logarithms" for x in origins if x.is_logged]
    if not why and option != "--transform log2":  # which may be for small amounts
        values = np.nan_to_num(seen)
        if (values % 1).any() and values.max() <= LARGEST_LOGARITHM:
            why = [f"the values look like logarithms (fractions, none over {LARGEST_LOGARITHM})"]
    if why:
        counts = [path for origin in origins for path in origin.other_counts()]
        remedy = f"give --dataset {counts[0]}, which holds counts" if counts else "use the counts"
        observer.warn(f"{why[0]}, but {option} is for counts; drop it, or {remedy}")


def warn_of_scaled_subset(origins: Sequence[Origin], seen: Floats, observer: Observer) -> None:
    """Warn of an X that holds only the variable genes, scaled, as scanpy and Seurat leave it."""
    for origin in origins:
        if origin.raw and origin.raw.count > origin.variables and (seen < 0).any():
            observer.warn(
                f"{origin.path}: X holds scaled values of {origin.variables:,} variables, and raw "
                f"holds {origin.raw.count:,}; to use them all, give --dataset {origin.raw.path}"
            )
