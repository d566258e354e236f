"""A file for each sample, and runs that share a barcode, under --stack."""

import gzip
import resource
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from dense import simulate
from support import assert_close, refused, rpc

from rpc_cli import DataError, screen

COUNTS = (
    simulate(12, 40)[0].drop(columns="stage").astype(int).rename(index=lambda x: f"lib{x[1:]}1")
)
TRAITS = pd.DataFrame({"y": np.arange(12.0) ** 0.5}, COUNTS.index.rename("sample"))
NO_GENE = pd.Series(10**5, ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"])


def htseq(counts):
    return pd.concat([counts, pd.Series({"__no_feature": 10**6})]).to_csv(sep="\t", header=False)


def star(counts):
    strands = [pd.concat([NO_GENE, x]) for x in (counts + 1, counts * 0 + 1, counts)]
    return pd.concat(strands, axis=1).to_csv(sep="\t", header=False)


def feature_counts(counts):
    place = dict.fromkeys(["Chr", "Start", "End", "Strand", "Length"], 1)
    table = pd.DataFrame(place | {"Aligned.bam": counts}).rename_axis("Geneid")
    return "# Program:featureCounts\n" + table.to_csv(sep="\t")


def salmon(counts):
    columns = {"Length": 900, "EffectiveLength": 750.5, "TPM": counts / 7, "NumReads": counts}
    return pd.DataFrame(columns).rename_axis("Name").to_csv(sep="\t")


def unknown_label(counts):
    return counts.rename(f"run{counts.sum()}").rename_axis("gene").to_csv()


def write(writer, name="{}.counts.txt.gz"):
    paths = [Path(name.format(sample)) for sample in COUNTS.index]
    for path, (_, counts) in zip(paths, COUNTS.iterrows(), strict=True):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(gzip.compress(writer(counts).encode()))
    TRAITS[::-1].to_csv("traits.csv")
    return paths


def assert_as_one_table(paths, **options):
    options |= {"transform": "logcpm", "k": "all", "stack": True, "pheno": "traits.csv"}
    found = screen(paths, "y", **options)
    expected = screen(COUNTS, TRAITS.y, transform="logcpm", k="all").columns
    assert list(found.columns["variable"]) == list(expected["variable"])
    assert_close(found.columns["score"], expected["score"])
    assert not found.warnings


@pytest.mark.parametrize("name", ["{}.counts.txt.gz", "{}/quant.sf"])
@pytest.mark.parametrize("writer", [htseq, feature_counts, unknown_label])
def test_each_sample_is_named_by_its_file(writer, name):
    assert_as_one_table(write(writer, name))


@pytest.mark.parametrize(("writer", "measure"), [(star, "stranded_second"), (salmon, "NumReads")])
def test_the_advice_for_several_measures(writer, measure):
    paths = write(writer)
    with pytest.raises(DataError, match=f"{measure}.*--stack.*--columns"):
        screen(paths, "y", stack=True, pheno="traits.csv")
    assert_as_one_table(paths, columns=measure)


def test_labels_that_match_are_kept_and_the_order_of_genes_may_differ():
    def shuffled(counts):
        return counts[:: 1 if counts.name < "lib5" else -1].rename_axis("gene").to_csv()

    assert_as_one_table(write(shuffled, "{}x.csv"))


def test_stack_is_offered_and_few_files_stay_open():
    paths = write(htseq)
    assert "give --stack" in refused("screen", *paths, "--pheno", "traits.csv", "-r", "y")

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (14, 14))

    ran = rpc("screen", *paths, "--stack", "--pheno", "traits.csv", "-r", "y", preexec_fn=limit)
    assert "n = 12, p = 40" in ran.err


@pytest.mark.parametrize("shared", [1, 4])
def test_runs_may_share_a_barcode_but_not_most(shared):
    barcodes = ["ACGTACGT" + "".join("ACGT"[int(x)] for x in f"{i:04b}") + "-1" for i in range(12)]
    for name, start in (("a", 0), ("b", 6)):
        data = anndata.AnnData(COUNTS[start : start + 6].astype(float))
        data.obs_names = barcodes[start - shared * (start > 0) :][:6]
        data.write_h5ad(f"{name}.h5ad")
    if shared > 3:
        with pytest.raises(DataError, match="is in both"):
            screen(["a.h5ad", "b.h5ad"], "g0", stack=True)
        return
    found = screen(["a.h5ad", "b.h5ad"], "g0", stack=True)
    assert_close(found.columns["score"], screen(COUNTS, "g0").columns["score"])
    assert f"Samples: a_{barcodes[0]} to b_{barcodes[10]}" in found.notes
