"""--transform tmm, against its dense definition and against edgeR."""

import json
from itertools import compress
from pathlib import Path

import anndata
import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support import (
    SAMPLE,
    SHARED,
    assert_close,
    in_file_order,
    needs_linux,
    needs_shared,
    read_tsv,
    refused,
    rpc,
    write_hdf5,
)

from rpc_cli import DataError, refine, screen

MARGINAL = {"transform": "tmm", "method": "marginal", "k": "all"}


def study(n=36, p=90, seed=0):
    """Counts from under 1 to thousands. The kind c is shallow, and has a few abundant genes."""
    random = np.random.default_rng(seed)
    kind = np.array(list("abc"))[random.permutation(n) % 3]
    means = np.outer(random.lognormal(0, 0.4, n), np.exp(random.normal(2.5, 2, p)))
    means[:, :4] = 200
    means[kind == "c"] *= np.where(np.arange(p) < 4, 1, 0.1)
    counts = random.poisson(means * random.lognormal(0, 0.3, (n, p))).astype(float)
    table = {"kind": kind, "age": random.normal(50, 9, n), "donor": np.arange(n) % 7}
    table |= {"sex": np.where(np.arange(n) % 7 % 2, "f", "m"), "use": np.arange(n) % 11 > 0}
    samples = pd.Index([f"s{i}" for i in range(n)], name="sample")
    return pd.DataFrame(counts, samples).add_prefix("g"), pd.DataFrame(table, samples)


def dense(counts, table, response, covariates=(), subject=False, reference=None):
    """The names and values of the genes that are ranked, the response, and the covariates."""
    name, _, level = response.partition("=")
    if level:
        table = table.assign(group=table[name] if reference else table[name] == level)
    if subject and level:
        by = table.groupby(["donor", "group"])
        counts, table = counts.groupby(by.ngroup()).sum(), table.groupby(by.ngroup()).first()
        table["age"] = by.age.mean().to_numpy()
    passes, logs = oracle.tmm(counts.to_numpy(), table.group.to_numpy() if level else None)
    data = table.join(pd.DataFrame(logs, counts.index, counts.columns))
    fixed = [data[x] for x in covariates]
    if subject and table.donor.duplicated().any():
        fixed += [table.donor == x for x in table.donor.unique()[1:]]
    if reference:
        fixed += [table[name] == x for x in set(table[name]) - {level, reference}]
    genes = [gene for gene in counts.columns[passes] if gene not in (name, *covariates)]
    y = data.group == (level if reference else True) if level else data[name]
    fixed = np.reshape(np.array(fixed, float), (-1, len(y))).T
    return genes, data[genes].to_numpy(), y.to_numpy(float), fixed


def assert_as_dense(found, *arguments, **options):
    genes, x, y, fixed = dense(*arguments, **options)
    assert list(in_file_order(found, "variable")) == genes
    for column, values in zip(
        ("effect", "se", "pvalue"), oracle.moderated(x, y, fixed), strict=True
    ):
        assert_allclose(in_file_order(found, column), values, 1e-7, 1e-12, err_msg=column)


FEATURES = ("where", "subject", "reference", "covariates", "stack", "chunks", "sparse", "tall")


@pytest.mark.parametrize("seed", range(24))
def test_a_combination(seed):
    chosen = set(compress(FEATURES, np.random.default_rng(seed).random(len(FEATURES)) < 0.5))
    counts, table = study(*((150, 24) if "tall" in chosen else (42, 90)), seed)
    is_sparse = {"sparse", "subject"} <= chosen
    reference = "a" if "reference" in chosen else None
    responses = ["kind=c", "kind=b"]
    if not reference:
        responses += ["sex=f", *["g0", "g1"] * (not is_sparse)]
    paths = []
    for part in [counts[:20], counts[20:]] if "stack" in chosen else [counts]:
        paths.append(f"data{len(paths)}.h5ad")
        values = sparse.csr_matrix(part) if is_sparse else part.to_numpy()
        anndata.AnnData(values, part[[]], part.T[[]]).write_h5ad(paths[-1])
    options = {"covariates": ["age", "g3"] * ("covariates" in chosen), "reference": reference}
    if "subject" in chosen and "covariates" in chosen and not reference:
        responses.remove("sex=f")  # seven donors are too few
    found = screen(
        paths,
        responses,
        pheno=table,
        covariate=options["covariates"],
        reference=reference,
        subject="donor" if "subject" in chosen else None,
        where=["use=True"] * ("where" in chosen),
        stack="stack" in chosen,
        chunk_size=3 if "chunks" in chosen else None,
        **MARGINAL,
    )
    used = table.use | ("where" not in chosen)
    lists = dict(list(pd.DataFrame(found.columns).groupby("response", sort=False)))
    assert list(lists) == responses
    for response, rows in lists.items():
        subject = "subject" in chosen
        assert_as_dense(rows, counts[used], table[used], response, subject=subject, **options)


def test_one_line_of_the_summary_spans_the_filters_of_all_responses():
    counts, table = study()
    notes = screen(counts, "kind", pheno=table, subject="donor", **MARGINAL).notes
    kept = [len(dense(counts, table, f"kind={level}", subject=True)[0]) for level in "abc"]
    (left_out,), (normalised,) = ([x for x in notes if word in x] for word in ("Left", "TMM"))
    assert left_out.startswith(f"Left out up to {90 - min(kept)} variables for a response")
    assert normalised.startswith(f"Normalised {min(kept)} to {max(kept)} genes")


@pytest.mark.parametrize(("n", "p"), [(30, 90), (120, 30)])
def test_the_other_analyses_and_a_gram_file(n, p):
    counts, table = study(n, p)
    counts.join(table[["kind"]]).to_csv("data.csv")
    genes, x, y, _ = dense(counts, table, "kind=c")
    options = "data.csv", "-r", "kind=c", "--transform", "tmm"
    rpc("gram", *options, "-o", "data.gram")
    found = rpc("screen", *options, "--lambda", 7, "-k", "all", "--gram", "data.gram").table
    assert_close(in_file_order(found), oracle.rpc(x, y, 7), 1e-9)
    sampling = {"k": "all", "sweeps": 10, "threads": 1}
    refined = refine("data.csv", "kind=c", transform="tmm", **sampling)
    expected = refine(pd.DataFrame(x, columns=genes), y, **sampling)
    assert_close(refined.columns["probability"], expected.columns["probability"], 1e-8)


def with_ties(counts):
    return counts.clip(upper=12) // 3 * 10


def with_an_almost_empty_sample(counts):
    return counts.mul((counts.index != "s0")[:, None] | (counts.columns == "g0"))


def with_mostly_zeros(counts):
    return 30 * counts * (np.random.default_rng(0).random(counts.shape) < 0.2)


@pytest.mark.parametrize(
    "change", [with_ties, with_an_almost_empty_sample, with_mostly_zeros, lambda x: x * 0.937]
)
@pytest.mark.parametrize("response", ["sex=f", "kind=alone", "age"])
def test_odd_counts_and_a_level_of_one_sample(change, response):
    counts, table = study()
    counts, table.loc["s5", "kind"] = change(counts), "alone"
    if change is with_mostly_zeros and response == "sex=f":
        with pytest.raises(DataError, match="no gene has enough counts"):
            screen(counts, response, pheno=table, **MARGINAL)
    else:
        assert_as_dense(screen(counts, response, pheno=table, **MARGINAL), counts, table, response)


def test_a_gene_that_fails_the_filter_can_be_the_response_and_extract_changes_no_factor():
    counts, table = study()
    counts["g9"] = np.arange(len(counts)) % 4
    genes, x, y, _ = dense(counts, table, "g9")
    Path("few.txt").write_text("\n".join(genes[:5]))
    found = screen(counts, "g9", extract="few.txt", **MARGINAL)
    assert_close(in_file_order(found, "effect"), oracle.moderated(x[:, :5], y)[0])


def test_deep_samples_may_be_stored_as_sparse():
    counts, table = study()
    data = anndata.AnnData(sparse.csc_matrix(100 * counts), table, counts.T[[]])
    assert_as_dense(screen(data, "kind=c", **MARGINAL), 100 * counts, table, "kind=c")


@pytest.mark.parametrize(
    ("value", "subject", "message"),
    [
        (np.nan, None, r"'g2' \(@3\) in sample 's4' is missing"),
        (np.nan, "donor", r"'g2' \(@3\) in sample '4' is missing"),
        (-3, None, "'s4' is negative"),
        (-3, "donor", "'s4' is negative"),
    ],
)
def test_a_count_that_cannot_be_used(value, subject, message):
    counts, table = study()
    counts.loc["s4", "g2"] = value
    with pytest.raises(DataError, match=message):
        screen(counts, "sex", pheno=table, subject=subject, **MARGINAL)


def test_an_empty_sample_cells_and_models_are_refused():
    counts, table = study()
    counts.loc["s4"] = 0
    counts.join(table.sex).to_csv("data.csv")
    options = "data.csv", "-r", "sex", "--transform", "tmm"
    assert "1 sample ('s4') cannot be normalised" in refused("screen", *options)
    for command in ("select", "evaluate"):
        assert "give --transform logcpm" in refused(command, *options, code=2)
    message = refused("screen", SAMPLE / "cells.h5ad", "-r", "disease", "--transform", "tmm")
    assert "--subject" in message
    assert "logcpm" in message


def test_a_rare_type_gets_a_warning_and_one_with_no_gene_no_list():
    random = np.random.default_rng(0)
    kind = np.array(["common", "rare", "rarest"])[np.arange(18) % 3]
    depth = np.array([1, 0.01, 0.0005])[np.arange(18) % 3, None]
    counts = random.poisson(depth * np.exp(random.normal(4, 1.5, 300)).clip(max=5000))
    found = screen(counts, kind, **MARGINAL)
    assert [entry["response"] for entry in found.screens] == ["response=common", "response=rare"]
    assert any("no list for response=rarest" in warning for warning in found.warnings)
    assert any("have enough counts to be tested" in warning for warning in found.warnings)


def test_random_labels_of_few_cells_find_nothing_where_logcpm_finds_much():
    cells = anndata.read_h5ad(SAMPLE / "cells.h5ad")
    rare = np.random.default_rng(0).random(len(cells)) < 0.05
    options = {"subject": "donor", "method": "marginal", "fdr": 0.05}
    plain = screen(cells, rare, transform="logcpm", **options)
    assert plain.screens[0]["k"] > 20
    assert any("give --transform tmm" in warning for warning in plain.warnings)
    assert screen(cells, rare, transform="tmm", **options).screens[0]["k"] == 0


@needs_linux
def test_it_streams_within_the_memory():
    """As float64, the counts would take 190 MB."""
    counts = np.random.default_rng(0).integers(200, size=(400, 60_000), dtype=np.int16)
    write_hdf5(pd.DataFrame(counts).add_prefix("g").rename("s{}".format), "data.h5")
    options = "-r g0 --transform tmm --method marginal --memory 180M --report r.json"
    rpc("screen", "data.h5", *options.split())
    assert json.loads(Path("r.json").read_text())["peak_memory_bytes"] <= 180 << 20


@needs_shared
def test_edger_and_limma_on_mammary_glands():
    options = "--where cell_type=luminal -r status --reference pregnant --transform tmm"
    path = SHARED / "data/studies/mammary.csv.gz"
    ran = rpc("screen", path, *options.split(), "--method", "marginal", "-k", "all")
    expected = read_tsv(SHARED / "reference/mammary_limma.tsv.gz").set_index("variable")
    found = ran.table.query("response == 'status=lactate'").set_index("variable")
    assert (len(found), "warning" in ran.err) == (len(expected), False)
    found = found.rename(columns={"score": "t"}).loc[expected.index, expected.columns]
    assert_allclose(found, expected, 1e-6, 1e-12)


def test_one_gram_file_serves_every_level_against_a_reference():
    counts, table = study()
    table[["kind"]].join(counts).to_csv("data.csv")
    options = ["data.csv", "-r", "kind", "--reference", "a", "--transform", "tmm"]
    rpc("gram", *options, "-o", "data.gram")
    found = rpc("screen", *options, "--gram", "data.gram").table
    assert_close(found.score, rpc("screen", *options).table.score, 1e-8)
