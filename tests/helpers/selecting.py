"""Simulated studies for each family, and the steps of `select` and `evaluate` run on them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from dense import Classes, Study, Survival, arguments, simulate, with_missing
from support import rpc

from rpc_cli import workflows
from rpc_cli.api.arguments import inputs_from, options_from, runtime_from
from rpc_cli.models.select import Selection
from rpc_cli.options.analysis import FitOptions, ScreenOptions
from rpc_cli.options.data import OutputOptions

N, FOLDS, K = 54, 3, 5
WIDE, TALL = 70, 14
FAMILIES = {
    "gaussian": ("trait", {}),
    "binomial": ("status=case", {"family": "binomial"}),
    "cox": ("time", {"event": "died"}),
}
NOT_CLEARLY_BETTER = "not clearly better"


@dataclass
class Selected:
    selection: Selection
    coefficients: pd.Series
    report: dict
    notes: str
    warnings: str


def selected(response, **options):
    """The workflow of `rpc select` on data.csv. A process would cost over a second."""
    given = {"data": "data.csv", "response": response, "threads": 1} | options
    request, fitting = options_from(ScreenOptions, given), options_from(FitOptions, given)
    with runtime_from(given) as runtime:
        found = workflows.select(inputs_from(given)[0], request, fitting, OutputOptions(), runtime)
        (block,) = found.blocks
    coefficients = pd.Series(block["coefficient"], block["variable"].tolist())
    said = "\n".join(runtime.observer.notes.values()), "\n".join(runtime.observer.warnings)
    return Selected(found.selected.parts[0], coefficients, found.report()["model"], *said)


def screened_folds(response, **options):
    """The folds, and the names that each has kept."""
    selection = selected(response, **options).selection
    names = selection.cohort.variable_axis.names
    return selection.folds, [names[fold.screened].tolist() for fold in selection.folds]


def simulated(p, n=N, gaps=False, **preparation):
    """With a `time`, which has ties and falls with `trait`, and its event `died`."""
    matrix, sample_table = simulate(n, p)
    random = np.random.default_rng(1)
    sample_table["time"] = np.ceil(
        (sample_table.trait + 0.4 * random.normal(size=n)).rank(ascending=False) / 2
    )
    sample_table["died"] = (random.random(n) < 0.7).astype(int)
    if gaps:
        matrix = with_missing(with_missing(matrix, ["g1", "g4", "g5"], 5), ["g0", "g3"], 1)
        sample_table = with_missing(sample_table, ["trait", "age"], 1)
    return Study(matrix, sample_table, **preparation)


def likelihood_of(study, response, prepared):
    if response == "time":
        return Survival(
            prepared.y.to_numpy(), study.sample_table.died[prepared.y.index].to_numpy() == 1
        )
    return Classes(prepared.y.to_numpy())


PREPARATIONS = {
    "sheet": ("trait", {"covariate": ["age", "site"], "gaps": True, "missing": "drop"}),
    "log2": ("g0", {"transform": "log2", "covariate": ["g3", "stage=2"]}),
    "logcpm": ("g0", {"transform": "logcpm", "gaps": True, "top_variance": 60}),
    "rank": ("g0", {"transform": "rank", "covariate": ["g3", "site"], "gaps": True}),
    "classes": ("status=case", {"transform": "log2", "covariate": ["age"], "gaps": True}),
    "survival": ("time", {"transform": "rank", "covariate": ["age", "site"], "gaps": True}),
}


def case(name, p):
    response, preparation = PREPARATIONS[name]
    study = simulated(p, **preparation)
    family = dict(FAMILIES.values()).get(response, {})
    return study, response, study.write() | family | {"folds": FOLDS, "k": K}


def drawn_split(strata, number, test_size, seed=0):
    """Which samples are held out, and the seed of the folds, as rpc draws them."""
    random = np.random.default_rng([number - 1, seed])
    shuffled = pd.Series(np.asarray(strata)).iloc[random.permutation(len(strata))]
    by_stratum = shuffled.groupby(shuffled)
    progress = (by_stratum.cumcount() + 0.5) / by_stratum.transform("size")
    test = progress.sort_values(kind="stable").index[:test_size]
    return np.isin(np.arange(len(strata)), test), int(random.integers(2**32))


def evaluated(study, response, options, strata):
    """The table and report of two splits; and of each, its test samples and their η by select."""
    options = study.write() | options | {"folds": FOLDS}
    only_here = {"top": K, "method": "rpc", "splits": 2, "test_size": 12, "report": "r.json"}
    only_here |= {} if {"family", "event"} & set(options) else {"penalty": "lasso"}
    table = rpc("evaluate", "data.csv", "-r", response, *arguments(options | only_here)).table
    splits = []
    for number in (1, 2):
        test, seed = drawn_split(strata, number, 12)
        Path("training.txt").write_text("\n".join(study.matrix.index[~test]))
        model = selected(response, **options, k=K, seed=seed, keep="training.txt").coefficients
        prepared = study.prepare(response, study.matrix.index[~test])
        columns = prepared.x.join(prepared.covariates).assign(**{"(intercept)": 1})
        splits.append((test, (columns[model.index] @ model).to_numpy()[test]))
    return table, json.loads(Path("r.json").read_text()), splits


def rare_site(*covariates):
    """y is made of g0, g1 and g2. Only the sample s7 is of site c."""
    random = np.random.default_rng(1)
    matrix, sample_table = simulate(60, 80)
    matrix = pd.DataFrame(random.normal(size=(60, 80)), matrix.index).add_prefix("g").round(4)
    matrix["y"] = (matrix.g0 + matrix.g1 + matrix.g2 + 0.3 * random.normal(size=60)).round(4)
    sample_table["site"] = np.resize(list("abde"), 60)
    sample_table.loc["s7", "site"] = "c"
    return Study(matrix, sample_table, covariates)
