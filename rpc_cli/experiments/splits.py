"""The split experiment: screen and fit on training samples, and predict the others."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, slices
from rpc_cli.dataset.cohort import MIN_SAMPLES, Cohort
from rpc_cli.errors import UsageError
from rpc_cli.experiments.methods import Row, mean_and_error, replicate_bytes, screen_by_each
from rpc_cli.runtime.context import Plan, Runtime
from rpc_cli.selection.screened import Screened
from rpc_cli.settings.experiments import Evaluation

MEASURES = ("correlation", "mspe", "size")


def run_splits(evaluation: Evaluation, cohort: Cohort, runtime: Runtime) -> list[Row]:
    """A row for each split, method and penalty."""
    (whole,) = cohort.datasets(runtime)  # gives the notes and warnings, once
    samples, p = whole.variables.samples, len(whole.variables.index)
    n, held_out = len(samples), evaluation.test_count(len(samples))
    if not 2 <= held_out <= n - MIN_SAMPLES:
        raise UsageError(
            f"--test-size holds out {held_out:,} of {n:,} samples; "
            f"hold out at least 2, and leave at least {MIN_SAMPLES}"
        )
    runtime.observer.note(
        f"Evaluated {whole.responses.names[0]} on {evaluation.splits:,} split(s) into "
        f"{n - held_out:,} training and {held_out:,} test samples"
    )
    # Splits run side by side where each can hold its matrix; else one at a time, streaming.
    spare = runtime.memory.spare()
    workers = max(1, min(runtime.threads, evaluation.splits, spare // replicate_bytes(n, p)))
    step = partial(
        _split, evaluation, cohort, samples, runtime.for_tasks(spare // workers, workers)
    )
    plan = Plan(list(slices(evaluation.splits, 1)), workers)
    return runtime.fold("Splits", step, operator.iadd, plan)


def _split(
    evaluation: Evaluation,
    cohort: Cohort,
    samples: Index,
    new_runtime: Callable[[], Runtime],
    span: slice,
) -> list[Row]:
    random, runtime = np.random.default_rng([span.start, evaluation.seed]), new_runtime()
    held_out = evaluation.test_count(len(samples))
    test, training = map(np.sort, np.split(random.permutation(samples), [held_out]))
    fold_seed = int(random.integers(2**32))
    rows: list[Row] = []
    with runtime.cleanup:
        (dataset,) = cohort.over(training, [0], runtime)
        for method, index in screen_by_each(dataset, evaluation, runtime):
            screened = Screened.of(cohort, dataset, index, runtime)
            for fitting in evaluation.fittings():
                model, _ = screened.fit(replace(fitting, seed=fold_seed))
                predicted = model.predict(screened.x[test], screened.covariates[test])
                rows.append(
                    {
                        "split": span.start + 1,
                        "method": method,
                        "penalty": fitting.penalty,
                        "correlation": _correlation(predicted, screened.y[test]),
                        "mspe": float(np.mean((predicted - screened.y[test]) ** 2)),
                        "size": int(np.count_nonzero(model.variables)),
                    }
                )
    return rows


def _correlation(predicted: Floats, observed: Floats) -> float:
    """NaN where the model is empty, and so predicts a constant."""
    varies = np.ptp(predicted) and np.ptp(observed)
    return float(np.corrcoef(predicted, observed)[0, 1]) if varies else np.nan


def summary(rows: Sequence[Row]) -> Iterator[Row]:
    """For each method and penalty, the mean of each measure and its standard error."""
    for method, penalty in dict.fromkeys((row["method"], row["penalty"]) for row in rows):
        alike = [row for row in rows if (row["method"], row["penalty"]) == (method, penalty)]
        entry: Row = {"method": method, "penalty": penalty}
        for measure in MEASURES:
            values = np.array([row[measure] for row in alike], float)
            entry[measure], entry[f"{measure}_se"] = mean_and_error(values)
        yield entry
