"""The edges of rpc network, against the dense definition and against known biology."""

import json
import re
from itertools import combinations, pairwise
from pathlib import Path

import anndata
import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from dense import Study, simulate, with_missing
from scipy import sparse
from support import SAMPLE, SHARED, assert_close, frame, needs_shared, refused, rpc, write_hdf5

from rpc_cli import DataError, network, screen

COLUMNS = ["variable", "partner", "score", "correlation", "rank", "partner_rank"]
FORMS = pytest.mark.parametrize(("n", "p"), [(24, 70), (80, 30)], ids=["wide", "tall"])


def assert_edges(found, x, lam, k, covariates=None, asked=None, allowed=None):  # noqa: PLR0913
    found = found if isinstance(found, pd.DataFrame) else found.to_arrow().to_pandas()
    asked, allowed = (y and sorted(x.columns.get_indexer(y)) for y in (asked, allowed))
    expected = oracle.network(x.to_numpy(), lam, k, covariates, asked, allowed)
    expected = pd.DataFrame(expected, columns=COLUMNS)
    for column in COLUMNS[:2]:
        assert list(found[column]) == list(x.columns[expected[column]])
    for column in COLUMNS[2:]:
        np.testing.assert_allclose(found[column], expected[column], 0, 1e-9, err_msg=column)


@FORMS
@pytest.mark.parametrize("transform", ["logcpm", "rank"])
@pytest.mark.parametrize("asked", [None, ["g9", "g5", "g1"]], ids=["all", "named"])
@pytest.mark.parametrize("allowed", [None, ["g1", "g2", "g5", "g11", "g12", "g20", "g27"]])
def test_with_covariates_and_missing_values(n, p, transform, asked, allowed):
    matrix, table = simulate(n, p)
    matrix = with_missing(matrix.drop(columns="stage"), ["g5", "g6"], 3)
    study = Study(
        matrix, with_missing(table, ["age"], 1), ("age", "site", "g3"), transform=transform
    )
    Path("list.txt").write_text("\n".join(allowed or ()))
    options = {"rank_only": allowed and "list.txt", "chunk_size": 13, **study.write()}
    found = network("data.csv", asked or (), lambda_="p", k=4, **options)
    prepared = study.prepare("trait")
    assert_edges(found, prepared.x, p - 1, 4, prepared.arrays()[2], asked, allowed)


@FORMS
def test_auto_follows_the_screen_whichever_variables_are_asked_for(n, p):
    data = frame(n, p).drop(columns="y")
    picks = [oracle.auto_lambda(data.drop(columns=x).to_numpy(), data[x].to_numpy()) for x in data]
    lam = 2 * np.sort(picks)[(p - 1) // 2] + max(n, p) / 3
    assert_edges(network(data), data, lam, 10)
    assert_edges(network(data, "g7"), data, lam, 10, asked=["g7"])
    data.assign(rare=(np.arange(n) < 2) * 1.0).to_csv("data.csv")
    named = rpc("network", "data.csv", "-r", "rare")  # which the default --min-count leaves out
    assert_edges(named.table, pd.read_csv("data.csv", index_col=0), lam, 10, asked=["rare"])


def close_calls(n, p):
    """Copies and negatives tie exactly, and twenty near copies tie in float32."""
    data, random = frame(n, p).drop(columns="y"), np.random.default_rng(1)
    data.iloc[:, 3:25:2] = np.outer(data.g1, [1, -1] * 5 + [3])
    data.iloc[:, 26:46] = data[["g0"]].to_numpy() + 1e-7 * random.normal(size=(n, 20))
    data["g2"] = data.g0 + 0.5 * random.normal(size=n)
    return data


@pytest.mark.parametrize(("n", "p"), [(24, 70), (90, 60)], ids=["wide", "tall"])
@pytest.mark.parametrize("k", [1, 3, 25])
@pytest.mark.parametrize(("threads", "chunk_size"), [(1, None), (2, 7), (3, 32)])
def test_ties_and_close_calls_whatever_the_threads_and_tiles(n, p, k, threads, chunk_size):
    data = close_calls(n, p)
    assert_edges(
        network(data, lambda_=50, k=k, threads=threads, chunk_size=chunk_size), data, 50, k
    )


@pytest.mark.parametrize(("n", "p"), [(30, 1800), (620, 600)], ids=["wide", "tall"])
def test_several_full_tiles_and_bands(n, p):
    x = np.random.default_rng(0).normal(size=(n, p))
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    products = z.T @ np.linalg.solve(z @ z.T + 99 * np.eye(n), z)
    scores = products / np.sqrt(np.outer(*2 * [products.diagonal()])) - np.eye(p)
    best = np.argsort(-np.abs(scores))[:, :2]
    found = network(x, lambda_=99, k=2).columns
    ends = [np.strings.lstrip(found[end], "V").astype(int) - 1 for end in COLUMNS[:2]]
    assert set(map(frozenset, zip(*ends, strict=True))) == {
        frozenset([i, j]) for i, row in enumerate(best) for j in row
    }
    assert_close(found["score"], scores[tuple(ends)])


@FORMS
def test_more_partners_than_variables_gives_every_pair(n, p):
    assert_edges(network(frame(n, p), lambda_=50, k=500), frame(n, p), 50, 500)


@FORMS
def test_a_large_penalty_gives_the_marginal_correlation(n, p):
    found = network(frame(n, p), lambda_=1e15).columns
    assert_close(found["score"], found["correlation"], 1e-9)


@pytest.mark.parametrize(("n", "p"), [(40, 90), (300, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize("transform", ["logcpm", "rank"])
def test_sparse_cells_of_several_donors(n, p, transform):
    random = np.random.default_rng(0)
    counts = pd.DataFrame(random.poisson(1.5, (n, p)).astype(float)).add_prefix("g")
    counts.g4 = np.arange(n) < 3  # which the default --min-count leaves out
    counts, donor = counts.astype(float).rename(index=str), np.arange(n) % 4
    obs = pd.DataFrame({"donor": donor}, counts.index)
    anndata.AnnData(sparse.csr_array(counts), obs, counts.T[[]]).write_h5ad("cells.h5ad")
    command = f"network cells.h5ad --transform {transform} --subject donor --lambda 70 -k 3".split()
    x = Study(counts, obs, transform=transform).prepare("donor").x
    donors = np.eye(4)[donor, 1:]
    assert_edges(rpc(*command).table, x.drop(columns="g4"), 70, 3, donors)
    assert_edges(rpc(*command, "--min-count=0").table, x, 70, 3, donors)
    named = rpc(*command, "-r", "g4")
    assert_edges(named.table, x, 70, 3, donors, asked=["g4"])
    assert "kept g4" in named.err


def test_tmm():
    counts = simulate(20, 40)[0].drop(columns="stage")
    _, logs = oracle.tmm(counts.to_numpy())
    x = pd.DataFrame(logs, columns=counts.columns)
    assert_edges(network(counts, transform="tmm", lambda_=30), x, 30, 10)


@FORMS
def test_formats_and_a_gram_file_give_one_list_that_networkx_loads(n, p):
    data = frame(n, p)
    data.T.to_parquet("data.parquet")
    write_hdf5(data, "data.h5")
    rpc("gram", "data.h5", "-o", "data.gram")
    for source in ("data.parquet --samples-in columns", "data.h5 --gram data.gram"):
        rpc("network", *source.split(), "--lambda=40", "-o", "edges.tsv", "--report=report.json")
        edges = pd.read_csv("edges.tsv", sep="\t")
        assert_edges(edges, data, 40, 10)
    graph = nx.from_pandas_edgelist(edges, "variable", "partner", "score")
    assert (
        graph.number_of_edges()
        == json.loads(Path("report.json").read_text())["screens"][0]["pairs"]
    )
    assert min(degree for _, degree in graph.degree) >= 10


def test_a_cluster_gives_the_same_edges():
    data = close_calls(24, 70)
    data.to_csv("data.csv")
    options = "--samples-in rows --lambda 50 -k 3 --chunk-size 9 --cluster local:2"
    assert_edges(rpc("network", "data.csv", *options.split()).table, data, 50, 3)


def test_scratch_files_give_the_same_edges_within_a_small_memory():
    write_hdf5(frame(300, 6000), "data.h5")
    small = rpc("network", "data.h5", "--memory", "120M", "--report=report.json")
    assert json.loads(Path("report.json").read_text())["peak_memory_bytes"] <= 120 << 20
    pd.testing.assert_frame_equal(small.table, rpc("network", "data.h5").table, rtol=1e-9)
    assert "pairs" in refused("network", "data.h5", "-k", "all", "--memory", "300M")


@FORMS
def test_a_variable_that_the_covariates_explain_has_no_partners(n, p):
    data = frame(n, p)
    options = {"covariate": {"copy": 2 * data.g3.to_numpy()}, "lambda_": 9, "k": "all"}
    assert_edges(network(data, **options), data.drop(columns="g3"), 9, p, data[["g3"]].to_numpy())
    with pytest.raises(DataError, match="no partners for g3"):
        network(data, "g3", **options)


def test_refusals_and_the_pointer_from_screen():
    command = ["network", SAMPLE / "data.h5", "--pheno", SAMPLE / "pheno.csv"]
    assert "use rpc screen" in refused(*command, "-r", "weight", code=2)
    assert "positive" in refused(*command, "--lambda", 0, code=2)
    assert "for a screen" in refused(*command, "-k", "ebic", code=2)
    data = frame()
    assert "rpc network" in " ".join(screen(data, "y").notes)
    assert "rpc network" not in " ".join(screen(data, np.arange(24.0)).notes)


def test_pairs_that_rest_on_two_samples_get_a_warning():
    data = frame(60, 80)
    assert not network(data).warnings
    data.loc[["s1", "s2"], ["g4", "g9"]] -= 60
    (warning,) = network(data).warnings
    assert "g4–g9" in warning
    assert not network(data, transform="rank").warnings


def outlines(svg, pattern):
    paths = re.findall(f'<path d="({pattern})"', svg)
    return [np.array(re.findall(r"[\d.]+", path), float).reshape(-1, 2) for path in paths]


@pytest.mark.parametrize("asked", [[], ["-r", "TRIM32", "-r", "gene_0001", "-k", "40"]])
def test_no_label_of_a_plot_covers_another(asked):
    rpc("network", SAMPLE / "data.h5", *asked, "--plot", "plot.svg")
    corners = outlines(Path("plot.svg").read_text(), 'M[^"]*Q[^"]*')
    assert len(corners) >= 62
    for a, b in combinations(corners, 2):
        assert ((a.min(0) > b.max(0)) | (b.min(0) > a.max(0))).any()
    assert max(x[:, 0].max() for x in corners) < 7.2 * 72


def test_no_edge_of_a_plot_passes_behind_a_label():
    rpc("network", SAMPLE / "pathways.csv", "-r", "repair_1", "-k", 12, "--plot", "plot.svg")
    svg = Path("plot.svg").read_text()
    frames = outlines(svg, 'M[^"]*Q[^"]*')
    edges = outlines(svg.partition("LineCollection_1")[2].partition("</g>")[0], 'M[^"]*')
    assert (len(frames), len(edges) > 20) == (13, True)
    for edge in edges:
        points = np.vstack([np.linspace(a, b, 100) for a, b in pairwise(edge)])
        touched = [((points > x.min(0)) & (points < x.max(0))).all(1).any() for x in frames]
        assert sum(touched) == 2


def test_the_key_of_a_plot_gives_the_score_of_the_thickest_edge():
    ran = rpc("network", SAMPLE / "pathways.csv", "-k", 1, "--plot", "plot.svg")
    assert f">score {abs(ran.table.score[0]):.2g}<" in Path("plot.svg").read_text()


@needs_shared
def test_known_partners():
    folder = SHARED / "data/networks"
    found = network(folder / "ecoli.csv.gz", "lexA", k=3).columns
    assert list(found["partner_symbol"]) == ["recA", "recN", "sulA"]
    found = network(folder / "endometrium_proteins.tsv.gz", "MCM2", k=5).columns
    assert set(found["partner"]) == {f"MCM{number}" for number in range(3, 8)}
