"""What the plots say, read from the text of SVG files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import STORED, frame, rpc

from rpc_cli import select
from rpc_cli.arrays import strings
from rpc_cli.formats.table import Annotation, Axis
from rpc_cli.output.plots.manhattan import Genome

PLOT = ("data.csv", "-r", "y", "--plot", "plot.svg")
LMM = ("screen", *PLOT, "--method", "lmm")


def drawn():
    texts = ElementTree.parse("plot.svg").iterfind(".//{*}text")
    return ["".join(text.itertext()) for text in texts]


def from_the_top(names):
    texts = ElementTree.parse("plot.svg").iterfind(".//{*}text")
    heights = {text.text: float(text.get("y")) for text in texts if text.text in names}
    return sorted(heights, key=heights.get)


def planted(n=60, p=90):
    """y follows g7 closely."""
    data = frame(n, p)
    noise = np.random.default_rng(1).normal(size=n)
    return data.assign(y=data.g7 / data.g7.std() + 0.3 * noise)


def write_noise():
    frame(40, 200).assign(y=np.random.default_rng(9).normal(size=40)).to_csv("data.csv")


def test_p_values_lie_along_the_genome_with_the_peak_named():
    table = planted().rename(columns={"g7": "$g7$"}).T.rename_axis("gene")
    table.insert(0, "Start", [f"{100 * row};5" for row in range(len(table))])
    table.insert(0, "Chr", np.resize(["chrX;chrX", "NA", "chr10", "chr2"], len(table)))
    table.to_csv("data.csv")
    ran = rpc(*LMM, "--fdr", 0.05)
    texts = drawn()
    assert texts[:3] == ["2", "10", "X"]
    assert "without a position are not shown" in texts[3]
    assert "p = 5 × 10⁻⁸" in texts
    assert not any("λ" in text for text in texts)
    assert list(ran.table.variable) == ["$g7$"]
    assert {"$g7$", "1. $g7$", "q = 0.05", "1 variable with q ≤ 0.05"} <= set(texts)
    assert f"Q–Q plot: inflation {ran.err.split('inflation factor is ')[1][:4]}" in texts


def test_p_values_are_drawn_against_the_correlation_though_none_passes():
    write_noise()
    rpc(*LMM, "--fdr", 0.05)
    texts = set(drawn())
    assert {"marginal correlation", "No variable has q ≤ 0.05", "expected −log₁₀ p"} <= texts
    assert "The list is empty: no variable passes --fdr." in texts
    assert "q = 0.05" not in texts


def track_of(**columns):
    annotations = {
        label: Annotation(partial(strings if isinstance(cells[0], str) else np.array, cells), str)
        for label, cells in columns.items()
    }
    count = len(next(iter(columns.values())))
    return Genome.of(replace(Axis.unnamed(count), annotations=annotations)).track(np.arange(count))


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        ([1.0, 2.0, 10.0, np.nan], ["1", "2", "10"]),
        (["Chr2L", "chr10", "chrY", "chrM", "c_9", "c_10"], ["2L", "10", "Y", "M", "c_9", "c_10"]),
        (["chrII", "chrV", "chrIX", "chrX", "chrM"], ["II", "V", "IX", "X", "M"]),
    ],
)
def test_chromosomes_come_in_their_natural_order(cells, names):
    track = track_of(chrom=cells[::-1], bp=list(range(1, 1 + len(cells))))
    assert track.names == names
    assert (np.diff(track.x) < 0).all()


def test_one_chromosome_keeps_its_positions():
    assert list(track_of(**{"#Chr": [22, 22, 22], "pos": [900, 300, 500]}).x) == [900, 300, 500]


def test_top_variables_show_the_levels_and_a_sample_that_drives_one():
    data = planted()
    data["y"] = np.where(data.y > data.y.median(), "ill", "well")
    data.loc["s5", "g0"], data.loc["s2", "g0"] = 40, np.nan
    data[["y", "g0", "g7"]].to_csv("data.csv")
    rpc("screen", *PLOT)
    squares = (data.g0 - data.g0.mean()) ** 2
    texts, first = drawn(), points()
    assert {"1. g7", "2. g0", "ill", "well", "s5"} <= set(texts)
    holds = [text for text in texts if text.startswith("holds")]
    assert holds == [f"holds {squares.max() / squares.sum():.0%} of the variance"]
    rpc("screen", *PLOT)
    assert points() == first


def points():
    marks = ElementTree.parse("plot.svg").iterfind(".//{*}use")
    return [(mark.get("x"), mark.get("y")) for mark in marks]


def test_refine_draws_the_members_of_a_group_together():
    data = planted()
    y = data.y + data.g20 / data.g20.std()
    alike = data.g7 + 0.3 * data.g7.std() * np.random.default_rng(2).normal(size=len(data))
    data.assign(alike=alike, copy20=data.g20, y=y).to_csv("data.csv")
    table = rpc("refine", *PLOT, "--sweeps", 50).table
    by_group = table.sort_values(["group", "rank"])
    assert list(by_group.variable) != list(table.variable)
    assert from_the_top(set(table.variable)) == list(by_group.variable)
    texts = drawn()
    start = texts.index("1.00")
    chances = by_group.drop_duplicates("group").group_probability
    shown = pd.to_numeric(texts[start : start + len(chances)])
    np.testing.assert_allclose(shown, chances, atol=0.006)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("screen -k ebic", "eBIC is least with no variable"),
        ("refine --fdr 0.1 --sweeps 50", "no variable passes --fdr"),
    ],
)
def test_an_empty_list_is_said_in_words(command, reason):
    write_noise()
    rpc(*command.split(), *PLOT)
    assert f"The list is empty: {reason}." in drawn()
    assert "axes_1" not in Path("plot.svg").read_text()


@pytest.mark.parametrize(
    ("family", "words"),
    [("gaussian", "correlation"), ("binomial", "sensitivity"), ("cox", "higher risk")],
)
def test_predictions_are_drawn_by_family(family, words):
    model, samples = STORED / f"model-v1-{family}.json", STORED / "model-v1-samples.csv"
    rpc("predict", model, samples, "--plot", "p.svg")
    assert words in Path("p.svg").read_text()


def test_a_volcano_names_the_best_of_each_side_by_their_symbols():
    random, group = np.random.default_rng(0), np.arange(20) % 2
    effects = np.concatenate([np.full(30, -9.0), [3], np.zeros(40)])
    names = [f"gene{number}_ENSG{number:011}" for number in range(71)]
    data = pd.DataFrame(random.normal(size=(20, 71)) + np.outer(group, effects), columns=names)
    data.assign(group=np.array(["a", "b"])[group]).to_csv("data.csv", index_label="sample")
    rpc("screen", "data.csv", "-r", "group", "--method", "marginal", "--plot", "plot.svg")
    assert {"gene30", "group=b by moderated t-tests: 20 samples, 71 variables"} <= set(drawn())
    assert any(text.endswith("for group=b against a") for text in drawn())


@pytest.mark.parametrize("command", ["screen", "refine --sweeps 10 --threads 1"])
def test_all_responses_are_drawn_as_their_strongest_pairs(command):
    planted(30, 9).to_csv("data.csv", index_label="sample")
    table = rpc(*command.split(), "data.csv", "--all-responses", "-k1", "--plot=plot.svg").table
    pairs = set(map(frozenset, zip(table.response, table.variable, strict=True)))
    assert drawn()[0] == f"The {len(pairs)} strongest pairs: n = 30, p = 9"
    assert set(table.response) <= set(drawn())


def test_all_responses_are_drawn_though_no_pair_passes():
    pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4))).add_prefix("g").to_csv("data.csv")
    options = "--samples-in rows --all-responses --method lmm --fdr 1e-6 --plot plot.svg"
    rpc("screen", "data.csv", *options.split())
    assert drawn()[0].startswith("The 0 strongest pairs")


@pytest.mark.parametrize(
    ("command", "said", "title"),
    [
        ("screen data.csv -r G7 -r G8 --lambda 9 -k 1", "Screened G7, G8 by RPC", "G7 by RPC"),
        ("select data.csv -r G7 --strength 0.1 --transform rank", "rank too: G7", "G7 by Lasso"),
        ("evaluate data.csv -r G7 --splits 1 --method SIS", "Evaluated G7", ""),
        ("predict model.json data.csv", "Predicted G7", "G7: 30 samples"),
    ],
    ids=lambda text: text.partition(" ")[0],
)
def test_summaries_and_titles_call_a_response_by_its_symbol(command, said, title):
    table = planted(30, 20).T.rename_axis("gene")
    table.insert(0, "symbol", table.index.str.upper())
    table.to_csv("data.csv")
    select("data.csv", "G7", strength=0.1, model="model.json")
    ran = rpc(*command.split(), *["--plot=plot.svg"] * bool(title))
    assert said in ran.err
    assert ran.err.count("g7") == ran.err.count("G7 is g7")
    assert "G7" not in list(ran.table.get("response", []))
    assert not title or any(text.startswith(title) for text in drawn())


@pytest.mark.parametrize("method", ["marginal", "lmm"])
def test_a_plot_shows_only_the_level_and_its_reference(method):
    frame().assign(kind=["a", "b", "c"] * 8).to_csv("data.csv")
    options = f"-r kind=c --reference a --method {method} --plot plot.svg"
    rpc("screen", "data.csv", *options.split())
    assert {"a", "c"} <= set(drawn())
    assert "others" not in drawn()
    assert not any("covariates" in text for text in drawn())
