"""Warnings that samples are not as independent as p-values and held-out errors take them to be."""

from collections.abc import Mapping, Sequence

from rpc_cli.arrays import Index, group_numbers, is_text, varies_within
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.design import response_values
from rpc_cli.dataset.traits import Column, Trait, annotation_column
from rpc_cli.errors import DataError
from rpc_cli.formats import labels
from rpc_cli.formats.notation import Notation
from rpc_cli.formats.table import Annotation
from rpc_cli.matrix.sample_table import names_as_annotation
from rpc_cli.messages import quoted
from rpc_cli.runtime.observer import Observer

MIN_CLUSTERS, CLUSTER_SIZE = 4, 20  # levels, and the samples of each on average
PROBED_SAMPLES = 2000  # which rule out most annotations of a million cells
MANY_PER_SUBJECT = 3  # samples


def warn_of_repeats(cohort: Cohort, covariates_suffice: bool, observer: Observer) -> None:
    """Warn of an annotation that seems to name subjects with several samples each."""
    if cohort.subject is None:
        traits = [*cohort.responses, *(cohort.covariates if covariates_suffice else ())]
        in_use = {column.trait.name for column in traits}
        columns = cohort.sample_axis.annotations | names_as_annotation(cohort.sample_axis)
        others = {label: x for label, x in columns.items() if label not in in_use}
        used = cohort.used_samples()
        warn_of_repeats_among(others, cohort.responses, used, cohort.notation, observer)


def warn_of_repeats_among(
    annotations: Mapping[str, Annotation],
    responses: Sequence[Column],
    used: Index,
    notation: Notation,
    observer: Observer,
) -> None:
    """Warn of one that is named like subjects, or that has large levels which share a response."""

    def subjects(label: str, samples: Index) -> Index | None:
        trait = Trait(label, categorical=True)
        try:
            ids = annotation_column(trait, annotations[label].take(samples), notation)
        except DataError:  # a column that cannot be read is an error only where it is asked for
            return None
        groups, samples = group_numbers(ids.values[ids.present]), samples[ids.present]
        count = groups.max(initial=-1) + 1
        if labels.names_subjects(label):
            return groups if 2 <= count < len(groups) else None
        is_suspect = MIN_CLUSTERS <= count <= len(used) / CLUSTER_SIZE and (
            labels.names_specimens(label) or any(_is_shared(x, samples, groups) for x in responses)
        )
        return groups if is_suspect else None

    named = list(filter(labels.names_subjects, annotations))
    if len(used) >= MIN_CLUSTERS * CLUSTER_SIZE:
        probed = used[:: len(used) // PROBED_SAMPLES + 1]
        named += [label for label in annotations if subjects(label, probed) is not None]
    for label in named:
        if (groups := subjects(label, used)) is not None:
            observer.warn(
                f"{quoted(label)} has only {groups.max() + 1:,} values in {len(groups):,} samples, "
                "but the samples are taken to be independent, which can give findings that are "
                "not there; if it names each sample's patient, donor or animal, give --subject "
                + quoted(label)
            )
            return


def _is_shared(response: Column, samples: Index, groups: Index) -> bool:
    """Return whether each group has one response, unless the groups only rename its levels."""
    is_present = response.take(samples).present
    samples, groups = samples[is_present], group_numbers(groups[is_present])
    count = groups.max(initial=-1) + 1
    is_renaming = is_text(response.values) and len(response.levels(samples)) == count
    if count < MIN_CLUSTERS or is_renaming:
        return False
    return not varies_within(response_values(response, samples, Observer()), groups).any()


def warn_of_shared_effect(cohort: Cohort, samples: Index, observer: Observer) -> None:
    """Warn where p-values rest on many samples of each subject."""
    count = int(cohort.subjects(samples).max()) + 1
    if count > 1 and len(samples) > MANY_PER_SUBJECT * count:
        observer.warn(
            f"the evidence rests on {len(samples):,} samples of {count:,} subjects, and assumes "
            "one effect for all subjects; p-values are too small if each has an effect of its "
            "own, so check the top variables by subject, or keep two levels with --where"
        )
