"""The split experiment: screen and fit on training samples, and predict the others."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, slices
from rpc_cli.dataset.cohort import MIN_SAMPLES, Cohort
from rpc_cli.dataset.dataset import CannotScreenError, datasets, datasets_over
from rpc_cli.dataset.subjects import note_held_out_subjects
from rpc_cli.errors import DataError, RpcError, UsageError
from rpc_cli.experiments.study import Row, mean_and_error, replicate_bytes
from rpc_cli.messages import counted, listing
from rpc_cli.models.cross_validation import screen_for_models, warn_of_harmful_covariates
from rpc_cli.models.families import Family
from rpc_cli.models.measures import split_interval
from rpc_cli.models.resampling import stratified_split
from rpc_cli.models.select import fit_models, note_if_two_classes
from rpc_cli.models.solver import load_solver, solver_bytes
from rpc_cli.options.analysis import FitOptions, ScreenOptions
from rpc_cli.options.experiments import EvaluateOptions
from rpc_cli.ridge.context import first_pass
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Plan, Runtime

KEY_COLUMNS = ("split", "method", "penalty")
BASELINE: Row = {"method": "baseline", "penalty": "none"}  # the covariates alone


def run_splits(
    evaluation: EvaluateOptions, family: type[Family], cohort: Cohort, runtime: Runtime
) -> tuple[list[Row], float]:
    """Return a row for each split, method and penalty, and a row for each split's baseline.

    With them comes the ratio of test to training subjects, on which the intervals depend.
    """
    (whole,) = datasets(cohort, runtime)  # gives the notes and warnings, once
    fits = evaluation.fits(family.penalties)
    note_if_two_classes(whole, fits[0], runtime.observer)
    strata = family.of(whole.preprocessor.apply(cohort, whole.variables.samples)).strata()
    n, p = whole.variables.n, len(whole.variables)
    subjects = cohort.subjects(whole.variables.samples)
    count, held_out = int(subjects.max()) + 1, _test_subjects(evaluation, subjects)
    note_held_out_subjects(cohort, whole.variables.samples, runtime.observer)
    runtime.observer.note(
        f"Evaluated {cohort.shown(whole.responses.names[0])} on "
        f"{counted(evaluation.splits, 'split')} into {count - held_out:,} training and "
        f"{held_out:,} test {'samples' if count == n else 'subjects'}"
    )
    runtime.memory.require(solver_bytes(), "the solver")
    load_solver()  # now, so that the plan allows for it
    warn_of_harmful_covariates(cohort, whole, fits[0], runtime.observer)
    # Splits run side by side where each can hold its matrix; else one at a time, streaming.
    spare = runtime.memory.spare()
    that_fit = spare // replicate_bytes(n, p, evaluation)
    workers = max(1, min(runtime.threads, evaluation.splits, that_fit))
    new_runtime = runtime.for_tasks(spare // workers, workers)
    step = Splitter(
        evaluation,
        fits,
        cohort,
        whole.variables.samples,
        partial(stratified_split, strata, subjects, held_out),
        new_runtime,
    )
    plan = Plan(list(slices(evaluation.splits, 1)), workers)
    splits = runtime.map_reduce("Splits", step, operator.iadd, plan)
    return _with_failures(splits, runtime.observer), held_out / (count - held_out)


def _test_subjects(evaluation: EvaluateOptions, subjects: Index) -> int:
    """Return how many subjects hold about as many samples as --test-size asks for."""
    n, count = len(subjects), int(subjects.max()) + 1
    samples = evaluation.test_count(n)
    if count < MIN_SAMPLES:
        raise DataError(
            f"the samples are of {counted(count, 'subject')}, and evaluate needs one to test on "
            "and two to cross-validate with",
            "use more subjects",
        )
    held_out = max(1, round(samples * count / n))
    if not 2 <= samples <= n - MIN_SAMPLES or held_out > count - 2:
        raise UsageError(
            f"--test-size holds out {samples:,} of {n:,} samples",
            f"hold out at least 2, and leave at least {MIN_SAMPLES}"
            + (", of 2 subjects" if count < n else ""),
        )
    return held_out


def _with_failures(splits: list[list[Row] | RpcError], observer: Observer) -> list[Row]:
    """Join the rows of the splits. Those of a split that failed have no measures."""
    errors = {number: x for number, x in enumerate(splits, start=1) if isinstance(x, RpcError)}
    template = next((rows for rows in splits if isinstance(rows, list)), None)
    if template is None:
        raise errors[1]
    if errors:
        observer.warn(
            f"{len(errors):,} of the {len(splits):,} splits ({listing(errors)}) have NA for every "
            "measure, and are left out of the means, because their training samples cannot be "
            f"screened: {errors[min(errors)]}"
        )
    blank = [{key: row[key] if key in KEY_COLUMNS else np.nan for key in row} for row in template]
    return [
        row | {"split": number}
        for number, rows in enumerate(splits, start=1)
        for row in (rows if isinstance(rows, list) else blank)
    ]


@dataclass(frozen=True, eq=False)
class Splitter:
    """The step that evaluates one split, which is decided by its number and the seed."""

    evaluation: EvaluateOptions
    fits: list[FitOptions]
    cohort: Cohort
    samples: Index
    draw_test: Callable[[np.random.Generator], Mask]
    new_runtime: Callable[[], Runtime]

    def __call__(self, span: slice) -> list[list[Row] | RpcError]:
        """Return the split's rows, or the reason why its training samples cannot be screened."""
        runtime = self.new_runtime()
        with runtime.cleanup:
            try:
                return [list(self._rows(span.start, runtime))]
            except CannotScreenError as error:
                return [error.with_traceback(None)]  # which would keep the split's data alive

    def _rows(self, number: int, runtime: Runtime) -> Iterator[Row]:
        evaluation, cohort = self.evaluation, self.cohort
        random = np.random.default_rng([number, evaluation.seed])
        is_test = self.draw_test(random)
        training, test = self.samples[~is_test], self.samples[is_test]
        fold_seed = int(random.integers(2**32))
        fits = [replace(fit_options, seed=fold_seed) for fit_options in self.fits]
        method_options = {
            name: options
            for name, options in evaluation.method_options().items()
            if isinstance(options, ScreenOptions)
        }
        (dataset,) = datasets_over(cohort, training, list(range(len(cohort.responses))), runtime)
        context = first_pass(dataset, evaluation.uses_gram, runtime)
        screens = screen_for_models(
            cohort, dataset, context, list(method_options.values()), fits[0]
        )
        del context
        data = dataset.preprocessor.apply(cohort, test)
        for method, screened in zip(method_options, screens, strict=True):
            for selected in fit_models(cohort, dataset, screened, fits, runtime):
                labels = number + 1, method, selected.parts[0].fit_options.penalty
                measures = _measures(selected.family.of(data), selected.predictor(test))
                yield (
                    dict(zip(KEY_COLUMNS, labels, strict=True))
                    | measures
                    | {"size": len(selected.index)}
                )
        # Every model has the same baseline, so the last one's serves.
        predictor = selected.predictor(test, of_baseline=True)
        yield {"split": number + 1} | BASELINE | _measures(selected.family.of(data), predictor)


def _measures(observed: Family, predictor: Floats) -> Row:
    """Return the measures in the order of the output, where a family's own follow the size."""
    measures = observed.measures(predictor)
    columns = "correlation", "mspe", "size", *observed.extra_measures
    return {name: measures.get(name, 0) for name in columns}


def is_baseline(row: Mapping[str, object]) -> bool:
    return BASELINE.items() <= row.items()


def summary(rows: Sequence[Row], test_per_training: float) -> Iterator[dict[str, Any]]:
    """Yield the mean, standard error and interval of each measure, for each method and penalty."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["method"], row["penalty"]].append(row)
    measures = [label for label in rows[0] if label not in KEY_COLUMNS]
    for (method, penalty), alike in groups.items():
        entry: Row = {"method": method, "penalty": penalty}
        intervals = {}
        for measure in measures:
            values = np.array([row[measure] for row in alike], float)
            entry[measure], entry[f"{measure}_se"] = mean_and_error(values)
            if len(known := values[~np.isnan(values)]) > 1:
                intervals[measure] = split_interval(measure, known, test_per_training)
        yield {**entry, "intervals": intervals}
