"""What users' scripts rely on. Add to these lists; never take from them."""

import inspect
import re

import pytest
from support import ROOT, SAMPLE, rpc, run

import rpc_cli

READING = (
    "--samples-in --dataset --variable-names --sample-names --ignore-column --na --header "
    "--decimal --columns --stack"
)
SAMPLES = f"{READING} --pheno --join-on --where --keep --remove"
COHORT = (
    f"{SAMPLES} -r --response --covariate --covar --categorical --extract "
    "--exclude --transform --top-variance --missing --tmpdir --chunk-size -o --output --event "
    "--min-count --subject"
)
LIST = "-k --top --fdr --gram --precision --annotate --report --plot"
RANKING = f"{LIST} --method --lambda --union"
LISTS = "--responses --all-responses --names-only --cluster"
EXPERIMENT = "--method -k --top --seed --report --plot"
FITTING = "--penalty --folds --family --cv"
APPLYING = "--covar --rescale --subject --seed"
SCENARIO = "--design -n -p --r2 --errors --seed -o --output"
OPTIONS = {
    "screen": f"{COHORT} {RANKING} {LISTS} --reference --rank-only",
    "network": f"{COHORT.replace('--event', '')} --responses --rank-only --lambda -k --top --gram "
    "--report --plot --cluster",
    "refine": f"{COHORT} {LIST} {LISTS} --sweeps --seed --reference --rank-only",
    "select": f"{COHORT} {RANKING} {FITTING} --strength --seed --model --stability",
    "predict": f"{SAMPLES} {APPLYING} -o --output --report --plot --tmpdir",
    "evaluate": f"{COHORT} {EXPERIMENT} {FITTING} --splits --test-size",
    "inspect": f"{READING} --json --names-only --tmpdir --pheno --join-on",
    "convert": f"{SAMPLES} --sum-by --sample-table -o --output --tmpdir --chunk-size",
    "gram": f"{COHORT} --responses --cluster --reference",
    "simulate": f"{SCENARIO} --chunk-size",
    "study": f"{SCENARIO} {EXPERIMENT} --replicates --cluster --tmpdir",
}
EVERYWHERE = "--memory --threads -q --quiet --debug"
DATA = f"{SAMPLE / 'data.h5'} -r TRIM32 -k 3"
SHEET = f"{SAMPLE / 'data.h5'} --pheno {SAMPLE / 'pheno.csv'} -k 3 --splits 1 --method SIS"
CLASSES = f"{SAMPLE / 'cells.h5ad'} -r cell_type --where donor=D01 --family multiclass -k 3"
SCREENED = "rank variable score correlation symbol file_index response method lambda"
EVALUATED = "split method penalty correlation mspe size"
COLUMNS = {
    f"screen {DATA}": SCREENED,
    f"screen {DATA} --precision single": SCREENED,
    f"screen {DATA} --method lmm": f"{SCREENED} pvalue qvalue",
    f"screen {DATA} --method marginal": f"{SCREENED} pvalue qvalue effect se",
    f"screen {DATA} --method lmm --annotate mean,detected,beta,beta_se": (
        f"{SCREENED} pvalue qvalue mean detected beta beta_se"
    ),
    f"network {DATA}": "variable partner score correlation rank partner_rank symbol partner_symbol",
    f"refine {DATA} --sweeps 10": (
        "rank variable probability effect fdr group group_probability symbol file_index response"
    ),
    f"evaluate {SHEET} -r status --family binomial": f"{EVALUATED} auc accuracy log_loss",
    f"evaluate {SHEET} -r months --event died": f"{EVALUATED} concordance",
    f"select {DATA}": "rank variable coefficient symbol",
    f"select {DATA} --stability": "rank variable coefficient symbol stability",
    f"select {CLASSES}": "rank variable coefficient symbol class",
    f"evaluate {CLASSES} --splits 1 --method SIS": f"{EVALUATED} auc accuracy",
    f"evaluate {DATA} --splits 1 --method SIS": EVALUATED,
    "study -n 9 -p 30 --replicates 1": "errors r2 design method tpr cp tpr_se cp_se",
}


def flags(text):
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z0-9-]*", text))


@pytest.mark.parametrize("command", OPTIONS)
def test_options_are_offered_and_documented(command):
    shown = rpc(command, "--help", env={"COLUMNS": "200"}).out
    offered = flags(" ".join(re.findall(r"^\W+ (-.*?)  +[A-Za-z]", shown, re.M))) - {
        "-h",
        "--help",
    }
    assert flags(f"{OPTIONS[command]} {EVERYWHERE}") <= offered
    assert offered <= flags((ROOT / "docs/reference.md").read_text())
    assert f"Example: rpc {command}" in shown


@pytest.mark.parametrize("command", OPTIONS)
def test_the_short_help_fits_one_screen(command):
    shown = rpc(command, "-h").out
    assert len(shown.splitlines()) <= 40
    assert max(map(len, shown.splitlines())) <= 80
    assert f"Example: rpc {command}" in shown
    assert "--memory" in shown
    assert not re.search(r"[^\\]\n    \S", shown), "a broken example needs a backslash"


@pytest.mark.parametrize("command", COLUMNS, ids=lambda command: command.split()[0])
def test_columns(command):
    assert list(rpc(*command.split()).table) == COLUMNS[command].split()
    reference = (ROOT / "docs/reference.md").read_text()
    section = reference.partition(f"### Columns of `{command.split()[0]}`")[2].partition("###")[0]
    assert set(COLUMNS[command].split()) <= set(re.findall(r"`(\w+)`", section))


def test_columns_of_predict():
    rpc("select", *DATA.split(), "--model", "model.json")
    table = rpc("predict", "model.json", SAMPLE / "new.csv.gz").table
    assert list(table) == ["sample", "prediction", "observed"]
    rpc("select", *CLASSES.split(), "--model", "model.json")
    table = rpc("predict", "model.json", SAMPLE / "cells.h5ad").table
    assert list(table) == ["sample", "prediction", "observed", "p_B", "p_NK", "p_T"]


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("screen --method m", "marginal"),
        ("evaluate --method U", "URPC UBITS"),
        ("study --design f", "factor"),
    ],
)
def test_tab_completion(words, offered):
    asking = {"_RPC_COMPLETE": "complete_bash", "COMP_WORDS": f"rpc {words}", "COMP_CWORD": "3"}
    assert rpc(env=asking).out.split() == offered.split()


def test_exit_codes():
    assert run("screen", "absent", "-r", "y").code == 1
    assert run("screen", "absent", "--no-such-option").code == 2


def test_python_names():
    names = {"DataError", "Result", "RpcError", "UsageError", "__version__", "screen"}
    names |= {"network", "refine", "select", "predict"}
    assert names <= set(rpc_cli.__all__)
    assert all(hasattr(rpc_cli, name) for name in names)


@pytest.mark.parametrize("command", ["screen", "network", "refine", "select", "predict"])
def test_python_takes_the_options_of_the_command(command):
    only_on_the_command_line = flags(
        "-o --output -r --top --report --plot --names-only -q --quiet --debug"
    )
    options = flags(f"{OPTIONS[command]} {EVERYWHERE}") - only_on_the_command_line
    keywords = {
        option.lstrip("-").replace("-", "_").replace("lambda", "lambda_") for option in options
    }
    assert keywords <= set(inspect.signature(getattr(rpc_cli, command)).parameters)


def test_the_fields_of_a_result():
    result = rpc_cli.screen(SAMPLE / "data.h5", "TRIM32", k=3)
    fields = "columns screens notes warnings model accuracy to_arrow"
    assert set(fields.split()) <= set(dir(result))


def test_the_version():
    assert rpc("--version").out == f"rpc {rpc_cli.__version__}\n"
    assert f"\nversion: {rpc_cli.__version__}\n" in (ROOT / "CITATION.cff").read_text()
