"""What the command writes, where, and how it fails."""

import gzip
import json
import os
import pty
import re
import shlex
import subprocess
import sysconfig
import termios
import venv
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import oracle
import pytest
from support import (
    ENVIRONMENT,
    RPC,
    SAMPLE,
    assert_close,
    frame,
    in_file_order,
    refused,
    rpc,
    run,
    split,
    write_hdf5,
)

import rpc_cli
from rpc_cli.options.experiments import PAPER_METHODS

AWKWARD = [
    "=1+2",
    "[red]x",
    "$x$",
    "a\tb",
    "a\nb",
    "\x1b[31mred",
    "@SUM(A1)",
    "-1+A1",
    '"=1"',
    "-5",
    "$\\bad{$",
    "基因",
]
SCREEN = "screen", "data.h5", "-r", "y"


@pytest.fixture(autouse=True)
def data():
    data = frame(24, 200)
    write_hdf5(data, "data.h5")
    return data


def on_terminal(*arguments, stdout=None, width=100):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (40, width))
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "100"}
    stdout = theirs if stdout is None else stdout
    with subprocess.Popen([RPC, *arguments], stdout=stdout, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal
            while piece := os.read(ours, 1 << 16):
                shown += piece
    os.close(ours)
    return shown.decode()


@pytest.mark.parametrize("name", ["data.h5", "data.parquet", "data.csv.gz"])
def test_the_sample_data_shows_why_the_tool_exists(name):
    command = "screen", SAMPLE / name, "--response", "TRIM32", "-k", 100
    found = rpc(*command, "--lambda", "p/n").table.variable
    assert sorted(found[:5]) == [f"planted_{number}" for number in range(1, 6)]
    assert "planted" not in rpc(*command, "--method", "sis").out


def test_the_tsv_and_the_report(data):
    ran = rpc(*SCREEN, "--lambda", "p/n", "--report", "report.json")
    scores, correlations = oracle.rpc(*split(data), 200 / 24), oracle.sis(*split(data))
    best = np.abs(scores).argmax()
    numbers = f"{scores[best]:.10g}\t{correlations[best]:.10g}"
    expected = f"1\tg{best}\t{numbers}\tNA\t{best + 1}\ty\trpc\t8.333333333"
    assert ran.out.splitlines()[1] == expected
    assert len(ran.table) == 24
    assert "24 samples in rows" in ran.err
    assert "n = 24, p = 200, λ = 8.333" in ran.err
    report = json.loads(Path("report.json").read_text())
    assert report["screens"] == [
        {
            "response": "y",
            "method": "rpc",
            "lambda": 200 / 24,
            "samples": 24,
            "variables": 200,
            "k": 24,
        }
    ]
    assert report["command"][:3] == ["rpc", "screen", "data.h5"]
    assert report["inputs"][0]["samples_in"] == "rows"
    assert {"Gram matrix", "Scores"} <= report["seconds"].keys()
    assert 20e6 < report["peak_memory_bytes"] < 300e6


def test_destinations():
    expected = rpc(*SCREEN).out
    quiet = rpc(*SCREEN, "-q", "-o", "out.tsv.gz")
    assert (quiet.out, quiet.err) == ("", "")
    assert gzip.decompress(Path("out.tsv.gz").read_bytes()).decode() == expected
    assert rpc(*SCREEN, "-o", "/dev/stdout").out == expected
    Path("link").symlink_to("target")
    rpc(*SCREEN, "-o", "link")
    assert Path("link").is_symlink()
    assert Path("target").read_text() == expected


@pytest.mark.parametrize(
    ("text", "rows"), [("n/3*3", 24), ("n/log(n)", 7), ("2^3^0+sqrt(p)", 16), ("1e6", 200)]
)
def test_expressions(text, rows):
    assert rpc_cli.screen("data.h5", "y", k=text).screens[0]["k"] == rows


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("absent.h5 -r y", 1, "absent.h5: cannot open"),
        ("data.h5 -r g1x9", 1, "named 'g1x9'.*nearest are .*g19"),
        ("data.h5 -r @999", 1, "@1 to @201"),
        ("data.h5 -r y --memory 10M", 1, r"needs about \d+M, and 10M is allowed"),
        ("data.h5 -r y --tmpdir absent", 1, "no such folder"),
        ("data.h5 -r y --report absent/r.json", 1, "absent/r.json: cannot write"),
        ("data.h5", 2, "--response"),
        ("data.h5 -r y --lambda p//n", 2, "not an expression"),
        ("data.h5 -r y --lambda __import__('os')", 2, "not an expression"),
        ("data.h5 -r y --lambda 9^9^9^9", 2, "no finite value"),
        ("data.h5 -r y --lambda n-p", 2, "is -176 at n = 24, p = 200"),
        ("data.h5 -r y -k 0", 2, "at least 1"),
        ("data.h5 -r y --memory lots", 2, "512M"),
        ("data.h5 -r y --threads 0", 2, "at least 1"),
        ("data.h5 -r y --report ./data.h5", 2, "would be overwritten"),
        ("data.h5 -r y --report out.tsv", 2, "same path"),
    ],
)
def test_a_failure_is_one_message_and_changes_nothing(arguments, code, message):
    Path("out.tsv").write_text("earlier")
    assert re.search(message, refused("screen", *arguments.split(), "-o", "out.tsv", code=code))
    assert Path("out.tsv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["data.h5", "out.tsv"]


def test_debug_shows_the_traceback():
    assert "Traceback" in run("screen", "absent", "-r", "y", "--debug").err


def test_a_closed_pipe_is_quiet():
    command = "rpc screen data.h5 --all-responses | head -1; exit ${PIPESTATUS[0]}"
    done = subprocess.run(["bash", "-c", command], env=ENVIRONMENT, capture_output=True)
    assert (done.returncode, done.stderr, done.stdout[:4]) == (141, b"", b"rank")


def test_a_terminal_gets_a_table_and_progress():
    shown = on_terminal(*SCREEN, "-k", "3")
    assert re.search(r"rank +variable +score +correlation +file_index\x1b", shown)
    assert "Gram matrix" in shown
    assert "\t" not in shown


def test_a_narrow_terminal_loses_columns_and_no_row_wraps():
    shown = on_terminal(*SCREEN, "-k", "3", "-q", width=30)
    assert re.search(r"rank +variable +score\x1b", shown)
    assert "no room for correlation" in shown


@pytest.mark.parametrize(
    ("options", "shown", "total"),
    [("-k all", 20, 1200), ("-r g0 -r g1 -r g2 -k 400", 820, 1600)],
)
def test_a_terminal_is_not_flooded(options, shown, total):
    write_hdf5(frame(24, 1200), "data.h5")
    text = on_terminal("screen", "data.h5", "-r", "y", "-q", *options.split())
    assert len(re.findall(r"^ +\d+  \w", text, re.M)) == shown
    assert f"(the first {shown} of {total:,} rows; -o FILE" in text


def test_the_summary_breaks_at_spaces_on_a_terminal():
    lines = on_terminal(*SCREEN, "-o", "out.tsv", width=45).rpartition("Read data")[2].splitlines()
    assert max(map(len, lines)) <= 45
    assert " ".join(lines).split() == rpc(*SCREEN).err.rpartition("Read data")[2].split()


@pytest.mark.parametrize(("k", "times"), [("3", 1), ("40", 2)])
def test_a_warning_is_repeated_below_a_long_table(k, times):
    assert on_terminal("screen", "data.h5", "-r", "Y", "-k", k).count("matched loosely") == times


@pytest.mark.parametrize(
    ("command", "warns"),
    [
        ("network data.h5 -r y -o edges.graphml", True),
        ("screen data.h5 -r y -o out.CSV.gz", True),
        ("convert data.h5 -o out.h5 --sample-table samples.csv", True),
        ("screen data.h5 -r y -o out.txt", False),
    ],
)
def test_a_table_that_is_named_as_another_format(command, warns):
    assert ("will hold tab-separated text" in rpc(*command.split()).err) == warns


def test_no_bar_runs_into_results_that_stream_to_a_terminal():
    write_hdf5(frame(24, 600), "data.h5")  # more responses than one batch holds
    command = "screen", "data.h5", "--all-responses", "-k", "1"
    assert "Responses" in on_terminal(*command, stdout=subprocess.DEVNULL)
    shown = on_terminal(*command)
    assert "g599" in shown
    assert "Responses" not in shown


def test_names_stay_text_everywhere():
    data = frame(24, len(AWKWARD))
    data.columns = [*AWKWARD[:6], "y", *AWKWARD[6:]]
    write_hdf5(data, "data.h5")
    table = rpc(*SCREEN, "--plot", "plot.svg").table
    escaped = ["a\\tb", "a\\nb", "\\x1b[31mred"]
    assert list(in_file_order(table, "variable")) == [
        "'=1+2",
        "[red]x",
        "$x$",
        *escaped,
        "'@SUM(A1)",
        "'-1+A1",
        '\'"=1"',
        *AWKWARD[-3:],
    ]
    names, shown = rpc(*SCREEN, "--names-only").out, on_terminal(*SCREEN)
    drawn = list(ElementTree.parse("plot.svg").getroot().itertext())
    assert all(f"{name}\n" in names for name in AWKWARD)
    for name in ["=1+2", "[red]x", "$x$", "$\\bad{$", *escaped]:
        assert name in shown
        assert name in drawn
    assert "\x1b[31mred" not in shown
    assert "'[red]\\x1b[31m'" in refused("screen", "data.h5", "-r", "[red]\x1b[31m")


@pytest.mark.parametrize(
    ("installer", "advice"),
    [
        ("pip", "{python} -m pip install distributed"),
        ("pipx", "pipx inject rpc-screen distributed"),
        ("uv", "uv pip install --python {python} distributed"),
    ],
)
def test_the_advice_for_installing_dask_suits_the_environment(installer, advice):
    """The environment has our packages but for Dask, and pip only if that installed it."""
    environment = Path("rpc-screen").absolute()
    venv.create(environment)
    (packages,) = environment.glob("lib/*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if entry.name not in ("distributed", "pip"):
            (packages / entry.name).symlink_to(entry)
    if installer != "uv":
        (packages / "pip.py").touch()
    if installer == "pipx":
        (environment / "pipx_metadata.json").touch()
    python = environment / "bin" / "python"
    command = python, "-m", "rpc_cli", *SCREEN, "--cluster", "local:1"
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith(f"install it with: {advice.format(python=python)}\n")


@pytest.mark.parametrize("name", ["RPC1", "rpc2", "RPC3", "URPC", "UBITS", "RPC-auto"])
def test_a_name_from_the_paper_is_answered_with_its_options(name):
    command = "screen", write_hdf5(frame(), "data.h5"), "-r", "y"
    options = shlex.split(refused(*command, "--method", name, code=2).partition("give ")[2])
    request = PAPER_METHODS[{key.lower(): key for key in PAPER_METHODS}[name.lower()]]
    expected = rpc_cli.screen(
        "data.h5", "y", method=request.method, lambda_=request.lambdas, union=request.union
    )
    assert_close(rpc(*command, *options).table.score, expected.columns["score"], 1e-9)


def test_a_file_that_is_quick_to_decode_gets_no_hint_to_convert():
    frame().to_csv("data.csv")
    assert "convert" not in rpc("screen", "data.csv", "-r", "y").err


def test_help_loads_nothing_that_starts_threads():
    ran = rpc("screen", "--help", env={"PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "200"})
    assert "not a measure of evidence" in ran.out
    assert "typer" in ran.err
    assert not re.search("numpy|pyarrow|h5py", ran.err)
    assert rpc("--version").out == f"rpc {rpc_cli.__version__}\n"


def test_shell_completion():
    words = {"_RPC_COMPLETE": "complete_bash", "COMP_WORDS": "rpc screen --res", "COMP_CWORD": "2"}
    assert rpc(env=words).out.split() == ["--response", "--responses"]


def test_the_python_function_gives_what_the_command_does(data, capfd):
    table = rpc(*SCREEN, "-r", "g1", "-k", 5).table
    arrow = rpc_cli.screen(Path("data.h5"), ["y", "g1"], k=5).to_arrow()
    assert arrow.column_names == list(table)
    assert arrow["variable"].to_pylist() == list(table.variable)
    assert arrow["symbol"].null_count == 10
    assert_close(arrow["score"], table.score)
    x, y = split(data)
    before = x.copy()
    assert_close(rpc_cli.screen(x, y, k=5).columns["score"], table.score[:5])
    assert np.array_equal(x, before)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(rpc_cli.UsageError, match="no option lamda"):
        rpc_cli.screen(x, y, lamda=1)
    with pytest.raises(rpc_cli.UsageError, match="must be one of"):
        rpc_cli.screen(x, y, transform="log10")
    with pytest.raises(rpc_cli.DataError, match="one value for each"):
        rpc_cli.screen(x, y[1:])


def test_a_large_lambda_has_no_exponent():
    ran = rpc("screen", SAMPLE / "data.h5", "-r", "TRIM32", "--lambda", 27970.4, "-k", 1)
    assert "λ = 27,970, k = 1" in ran.err
