"""What users' scripts rely on. Add to these lists; never take from them."""

import re

import pytest
from support import ROOT, SAMPLE, rpc, run

import rpc_cli

READING = (
    "--samples-in --dataset --variable-names --sample-names --ignore-column --na --header --decimal"
)
COHORT = (
    f"{READING} -r --response --pheno --covariate --covar --categorical --keep --remove --extract "
    "--exclude --transform --top-variance --missing --tmpdir --chunk-size -o --output"
)
RANKING = "--method --lambda -k --top --union --gram --report --plot"
EXPERIMENT = "--method -k --top --seed --report --plot"
SCENARIO = "--design -n -p --r2 --errors --seed -o --output"
OPTIONS = {
    "screen": f"{COHORT} {RANKING} --responses --all-responses --names-only --cluster",
    "select": f"{COHORT} {RANKING} --penalty --strength --folds --seed",
    "evaluate": f"{COHORT} {EXPERIMENT} --penalty --folds --splits --test-size",
    "inspect": f"{READING} --json --tmpdir",
    "convert": f"{READING} -o --output --tmpdir --chunk-size",
    "gram": f"{COHORT} --responses --cluster",
    "simulate": f"{SCENARIO} --chunk-size",
    "study": f"{SCENARIO} {EXPERIMENT} --replicates --cluster --tmpdir",
}
EVERYWHERE = "--memory --threads -q --quiet --debug"
DATA = f"{SAMPLE / 'data.h5'} -r TRIM32 -k 3"
COLUMNS = {
    f"screen {DATA}": "rank variable score correlation symbol file_index response method lambda",
    f"select {DATA}": "rank variable coefficient symbol",
    f"evaluate {DATA} --splits 1 --method SIS": "split method penalty correlation mspe size",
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


@pytest.mark.parametrize("command", COLUMNS, ids=lambda command: command.split()[0])
def test_columns(command):
    assert list(rpc(*command.split()).table) == COLUMNS[command].split()


def test_exit_codes():
    assert run("screen", "absent", "-r", "y").code == 1
    assert run("screen", "absent", "--no-such-option").code == 2


def test_python_names():
    names = {"DataError", "Result", "RpcError", "UsageError", "__version__", "screen"}
    assert names <= set(rpc_cli.__all__)
    assert all(hasattr(rpc_cli, name) for name in names)
