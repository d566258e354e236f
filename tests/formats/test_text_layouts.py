"""The text files of particular programs and repositories."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_screens_as, frame, in_file_order

from rpc_cli import DataError, screen

DATA = frame(10, 15).rename(index=lambda name: f"GSM{name[1:]}")
GENES = DATA.T
SYMBOLS = [f"Sym{j}" for j in range(16)]
TRAIT = DATA.g2**2
WITH_TRAIT = DATA.assign(age=TRAIT)


def table(**leading):
    """The genes in rows, after these columns. None stands for their names."""
    cells = GENES.copy()
    for place, (label, values) in enumerate(leading.items()):
        cells.insert(place, label, GENES.index if values is None else values)
    return cells.to_csv(sep="\t", index=False)


def save(*parts):
    Path("data").write_text("".join(parts))
    return "data"


def row(*cells):
    return "\t".join(map(str, cells)) + "\n"


def series_matrix():
    # The keys are out of step between samples, as they often are.
    first = [f'"age: {age}"' if i % 2 else '"tissue: eye"' for i, age in enumerate(TRAIT)]
    second = ['"tissue: ear"' if i % 2 else f'"age: {age}"' for i, age in enumerate(TRAIT)]
    return (
        '!Series_title\t"Eyes, and ears"\n\n'
        + row("!Sample_characteristics_ch1", *first)
        + row("!Sample_characteristics_ch1", *second)
        + "!series_matrix_table_begin\n"
        + table(ID_REF=None)
    )


def test_geo_series_matrix():
    save(series_matrix(), "!series_matrix_table_end\n")
    assert_screens_as(DATA, "data")
    assert_screens_as(WITH_TRAIT, "data", "age")
    assert_screens_as(DATA.assign(tissue=np.resize([1, 0], 10)), "data", "tissue")


def test_geo_series_cut_short_or_without_values():
    with pytest.raises(DataError, match=r"without !series_matrix_table_end.*truncated"):
        screen(save(series_matrix()), "y")
    with pytest.raises(DataError, match=r"no expression table.*supplementary"):
        screen(save(series_matrix().partition("\ng0")[0], "\n!series_matrix_table_end\n"), "y")


def test_geo_dataset():
    subsets = (
        f"^SUBSET = GDS1_{number}\n!subset_description = {level}\n"
        f"!subset_sample_id = {','.join(DATA.index[number::2])}\n!subset_type = disease state\n"
        for number, level in enumerate(["healthy", "sick"])
    )
    cells = GENES.assign(**{"Gene ID": range(16), "GI": range(16)})
    cells.insert(0, "IDENTIFIER", SYMBOLS)
    body = cells.to_csv(sep="\t", index_label="ID_REF")
    save(
        "^DATASET = GDS1\n",
        *subsets,
        "#ID_REF = probe\n!dataset_table_begin\n",
        body,
        "!dataset_table_end\n",
    )
    result = assert_screens_as(
        DATA.assign(**{"disease state": np.resize([0, 1], 10)}), "data", "disease state"
    )
    assert list(in_file_order(result, "symbol")) == SYMBOLS


def test_gct():
    assert_screens_as(DATA, save("#1.2\n16\t10\n", table(Name=None, Description=range(16))))
    header, body = table(id=None, pr_gene_id=range(16), pr_gene_symbol=SYMBOLS).split("\n", 1)
    samples = row("age", "na", "na", -666, *TRAIT[1:]) + row("cell", "na", "na", *"ab" * 5)
    save("#1.3\n16\t10\t2\t2\n", header, "\n", samples, body)
    assert_screens_as(WITH_TRAIT[1:], "data", "age")
    assert screen("data", "Sym7").screens[0]["response"] == "y"
    for sizes, message in [
        ("17\t10\t2\t2", "has 18 rows in all"),
        ("16\t9\t2\t2", "declares 9 samples"),
    ]:
        with pytest.raises(DataError, match=message):
            screen(save(f"#1.3\n{sizes}\n", header, "\n", samples, body), "y")


POSITIONS = {"start": range(16), "end": range(1, 17)}
LAYOUTS = {
    "featureCounts": "# Program:featureCounts v2\n"
    + table(Geneid=None, Chr=1, Start="5;9", End="7;12", Strand="+;+", Length=range(16)),
    "BED": table(**{"#chr": [1] * 15 + ["X"]}, **POSITIONS, phenotype_id=None),
    "QTLtools BED": table(**{"#Chr": 1}, **POSITIONS, pid=None, gid=".", strand="+"),
    "salmon": table(gene_id=None, gene_name=SYMBOLS),
    "RSEM": table(gene_id=None, **{"transcript_id(s)": "t1,t2"}),
    "cBioPortal": table(Hugo_Symbol=None, Entrez_Gene_Id=range(16)),
    "coordinates": table(probe=None, Chromosome=[1] * 15 + ["X"], Start=range(16), Length=9),
    "DESeq2": table(gene=None, baseMean=range(16), log2FoldChange=0.5, padj=0.1),
    "samples named like labels": table(gene=None).replace("GSM0", "Mouse").replace("GSM1", "Donor"),
    "Xena": table(sample=None).replace("GSM", "TCGA-"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_genes_in_rows_without_a_hint_from_the_response(layout):
    assert not assert_screens_as(DATA, save(LAYOUTS[layout]), "@8").warnings


def test_with_samples_in_rows_length_is_a_variable():
    data = DATA.rename(columns={"g1": "Length", "g2": "End"})
    assert_screens_as(data, save(data.to_csv()))


def test_the_summary_rows_of_an_aligner_are_warned_of():
    save(table(gene=None).replace("g0", "N_unmapped"))
    assert "N_unmapped" not in screen("data", "y", k="all").columns["variable"]


def test_plink_raw():
    leading = {"FID": 1, "IID": DATA.index, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": DATA.y}
    cells = DATA.assign(**leading)[[*leading, *DATA.columns.drop("y")]]
    assert_screens_as(DATA, save(cells.to_csv(sep=" ", index=False)), "PHENOTYPE")


def test_one_samples_quantification():
    save("Name\tLength\tEffectiveLength\tTPM\tNumReads\n", row("a", 9, 8.5, 1, 2) * 4)
    with pytest.raises(DataError, match=r"one sample's.*--stack"):
        screen("data", "a")


def test_names_from_another_column():
    save(table(number=range(16), probe=SYMBOLS, code=None))
    assert_screens_as(DATA, "data", variable_names="code", ignore_column="number")
    with pytest.raises(DataError, match="'numbr' names no column"):
        screen("data", "y", ignore_column="numbr")
