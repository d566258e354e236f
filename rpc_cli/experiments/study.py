"""The simulation study: how often each method keeps the true variables."""

import operator
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Index, standard_error
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Responses, datasets
from rpc_cli.dataset.stats import CONSTANT
from rpc_cli.dataset.traits import Column, Trait
from rpc_cli.dataset.variables import Variables
from rpc_cli.experiments.designs import Simulation
from rpc_cli.formats.grid import ArrayGrid
from rpc_cli.formats.table import Axis
from rpc_cli.matrix.values import GridValues
from rpc_cli.methods.refine.model import PER_ROUND, ROUNDS, posterior_bytes
from rpc_cli.methods.refine.run import refine_batch
from rpc_cli.methods.screen import rank_one
from rpc_cli.options.analysis import RefineOptions, ScreenOptions
from rpc_cli.options.experiments import ComparisonOptions, StudyOptions
from rpc_cli.ridge.context import ScreenContext, first_pass
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.runtime import Runtime

Row = dict[str, object]


def run_study(study: StudyOptions, runtime: Runtime) -> list[Row]:
    """Return a row for each scenario and method, in percent."""
    scenarios, methods = study.scenarios(), list(study.method_options())
    count, size = len(scenarios) * study.replicates, replicate_bytes(study.n, study.p, study)
    plan = runtime.plan("a simulated data set", count, widest=1, item_bytes=size)
    step = partial(_replicate, study, runtime.for_tasks(size, plan.workers))
    fractions = runtime.map_reduce("Data sets", step, operator.iadd, plan)
    by_scenario = np.reshape(fractions, (len(scenarios), study.replicates, len(methods)))
    rows: list[Row] = []
    for scenario, by_replicate in zip(scenarios, by_scenario, strict=True):
        setting: Row = {"errors": scenario.errors, "r2": scenario.r2, "design": scenario.design}
        for method, fraction in zip(methods, by_replicate.T, strict=True):
            tpr, tpr_se = mean_and_error(100 * fraction)
            cp, cp_se = mean_and_error(100.0 * (fraction == 1))
            rows.append(dict(setting, method=method, tpr=tpr, cp=cp, tpr_se=tpr_se, cp_se=cp_se))
    return rows


def _replicate(study: StudyOptions, new_runtime: Callable[[], Runtime], span: slice) -> list[float]:
    """Return the fraction of the true variables that each method keeps, in one data set."""
    number, replicate = divmod(span.start, study.replicates)
    scenario = study.scenarios()[number]
    # Seeded by what it is, so that a cell is the same whatever else is run beside it.
    cell = zlib.crc32(f"{scenario.design} {scenario.errors} {scenario.r2}".encode())
    runtime = new_runtime()
    fractions = []
    with runtime.cleanup:
        simulation = Simulation(scenario, (cell, replicate, study.seed))
        (dataset,) = datasets(_cohort(simulation), runtime)
        context = first_pass(dataset, study.uses_gram, runtime)
        for options in study.method_options().values():
            kept = _kept_by(options, context, dataset.responses)
            is_true = kept <= scenario.true_count  # they follow the response, which is at 0
            fractions.append(np.count_nonzero(is_true) / scenario.true_count)
    return fractions


def _kept_by(
    options: ScreenOptions | RefineOptions, context: ScreenContext, response: Responses
) -> Index:
    if isinstance(options, RefineOptions):
        (refinement,) = refine_batch(context, options, response)
        return refinement.rows.index
    return rank_one(context, options, response).rows.index


def _cohort(simulation: Simulation) -> Cohort:
    samples, everything = np.arange(simulation.scenario.n), np.arange(simulation.scenario.p + 1)
    values = np.empty((len(everything), len(samples)))
    simulation.read(samples, everything, values.T)
    stored = GridValues(
        ArrayGrid(values), samples_are_lines=False, samples=samples, variables=everything
    )
    return Cohort(
        sample_axis=Axis.unnamed(len(samples)),
        variable_axis=Axis.unnamed(len(everything)),
        variables=Variables(stored, samples, index=everything[1:]),
        allowed=everything[1:],
        responses=[Column(Trait("y"), values[0])],
    )


def replicate_bytes(n: int, p: int, comparison: ComparisonOptions) -> int:
    """Return the memory that one replicate should have."""
    matrices = int(2.5 * 8 * n * p)  # as drawn, as held for FR and BITS, and chunks of it
    squares = 25 * 8 * n * min(n, p)  # Gram matrices, factors, and the paths of FR and BITS
    sampler = 0
    if "refine" in comparison.method_options():
        sampler = posterior_bytes(min(n, p), min(p, PER_ROUND * ROUNDS))
    return matrices + squares + sampler + 64 * MIB


def mean_and_error(values: Floats) -> tuple[float, float]:
    """Return the mean of the values that exist, and its standard error."""
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan
    if len(values) == 1:
        return float(values[0]), np.nan
    mean = float(values.mean())
    differ = np.ptp(values) > CONSTANT * abs(mean)  # by more than rounding
    return mean, float(standard_error(values)) if differ else 0.0
