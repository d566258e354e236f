"""Stratified folds and splits, which keep the samples of a subject together.

Subjects are numbered from 0. Where samples are independent, each is a subject of its own.
"""

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, unique
from rpc_cli.errors import DataError, UsageError
from rpc_cli.messages import counted

DEFAULT_FOLDS = 10


def stratified_folds(strata: Index, subjects: Index, folds: int | None, seed: int) -> Index:
    """Return each sample's fold. The subjects are dealt out in turn, one stratum after another."""
    of_subjects = _strata_of_subjects(strata, subjects)
    count, n = len(of_subjects), len(subjects)
    if count < 2:
        raise DataError(
            "all the training samples are of one subject, so none can be held out",
            "use more subjects, or give select a --strength",
        )
    folds = folds or min(DEFAULT_FOLDS, count)
    shuffle = np.random.default_rng(seed).permutation(count)
    fold_of_sample = (np.argsort(np.lexsort((shuffle, of_subjects))) % folds)[subjects]
    if folds > count or n - np.bincount(fold_of_sample).max() < 2:
        units = counted(count, "sample" if count == n else "subject")
        remedy = f"give 3 to {count}" if count > 2 else "use more subjects"
        raise UsageError(f"--folds {folds} does not suit {units}", remedy)
    return fold_of_sample


def stratified_split(
    strata: Index, subjects: Index, test_count: int, random: np.random.Generator
) -> Mask:
    """Return the samples of `test_count` random subjects, the same fraction of every stratum."""
    shuffled = random.permutation(subjects.max() + 1)
    of_subjects = _strata_of_subjects(strata, subjects)[shuffled]
    progress = np.empty(len(shuffled))  # through a subject's stratum, from 0 to 1
    for stratum in unique(of_subjects):
        count = np.count_nonzero(of_subjects == stratum)
        progress[of_subjects == stratum] = (np.arange(count) + 0.5) / count
    is_test = np.zeros(len(shuffled), bool)
    is_test[shuffled[np.argsort(progress, kind="stable")[:test_count]]] = True
    return is_test[subjects]


def _strata_of_subjects(strata: Index, subjects: Index) -> Floats:
    """Return the mean of each subject's distinct strata, which puts a pair between its classes."""
    width = strata.max() + 1
    subject_of, stratum_of = np.divmod(unique(subjects * width + strata), width)
    return np.bincount(subject_of, stratum_of) / np.bincount(subject_of)


def by_subject(losses: Floats, subjects: Index) -> Floats:
    """Reduce samples × columns to a row for each subject.

    The rows have the mean of the samples, and its cluster-robust standard error.
    """
    count = int(subjects.max()) + 1
    if count == len(subjects):
        return losses
    with np.errstate(over="ignore", invalid="ignore"):
        mean = losses.mean(axis=0)
        sums = np.zeros((count, losses.shape[1]))
        np.add.at(sums, subjects, losses - mean)
        return mean + sums * (count / len(subjects))
