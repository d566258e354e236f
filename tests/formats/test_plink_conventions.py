"""PLINK's conventions for ids, missing values and headers, in the files that go with genotypes."""

import json
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from bed_reader import to_bed
from support import assert_close, assert_screens_as, in_file_order, refused, rpc, run, split

from rpc_cli import predict, screen, select

N, P = 30, 40
RANDOM = np.random.default_rng(0)
SNPS = pd.DataFrame(RANDOM.binomial(2, 0.4, (N, P)), columns=[f"rs{j}" for j in range(P)])
DATA = SNPS.assign(y=(SNPS.rs0 + RANDOM.normal(size=N)).round(3))
FID, IID = [f"F{i // 3}" for i in range(N)], [str(i % 3 + 1) for i in range(N)]
UNIQUE = [f"s{i}" for i in range(N)]


def write_bed(name="geno", rows=slice(None), snps=slice(None), **properties):
    by_sample = {"fid": FID, "iid": IID, "pheno": DATA.y.astype(str)}
    by_snp = {
        "sid": SNPS.columns,
        "chromosome": ["1"] * P,
        "bp_position": 100 + np.arange(P),
        "allele_1": ["A"] * P,
        "allele_2": ["G"] * P,
    }
    chosen = {
        key: np.array(properties.get(key, usual))[rows if key in by_sample else snps]
        for key, usual in (by_sample | by_snp).items()
    }
    to_bed(f"{name}.bed", SNPS.to_numpy(float)[rows, snps].copy(), properties=chosen)
    return f"{name}.bed"


def write_table(path="pheno", fid=FID, iid=IID, header=True, sep=" ", **columns):
    table = pd.DataFrame({"FID": fid, "IID": iid} | (columns or {"y": DATA.y}))
    table.iloc[::-1].to_csv(path, sep=sep, index=False, header=header)
    return path


def write_traw():
    table = SNPS.set_axis([f"{a}_{b}" for a, b in zip(FID, IID, strict=True)]).T
    leading = {"CHR": 1, "SNP": SNPS.columns, "(C)M": 0, "POS": 1, "COUNTED": "A", "ALT": "G"}
    pd.DataFrame(leading, table.index).join(table).to_csv("geno.traw", sep="\t", index=False)
    return "geno.traw"


@pytest.mark.parametrize("write", [write_bed, write_traw])
def test_a_sample_is_its_family_and_individual(write):
    path, pheno = write(), write_table()
    assert assert_screens_as(DATA, path, pheno=pheno).warnings == []
    assert_screens_as(DATA, path, pheno=pheno, join_on=["FID", "IID"])
    Path("list").write_text("F1 1\nF9\t3\nF99 2\n")
    result = assert_screens_as(DATA.drop(index=[3, 29]), path, pheno=pheno, remove="list")
    assert result.warnings == ["list: 1 name matched no sample: F99 2"]


def test_chromosomes_are_joined_by_family_and_individual():
    paths = write_bed("a", snps=slice(9)), write_bed("b", slice(None, None, -1), slice(9, None))
    assert_screens_as(DATA, paths, "phenotype")


def test_stacked_genotypes_must_count_the_same_alleles():
    paths = write_bed("a", slice(10)), write_bed("b", slice(10, None))
    assert_screens_as(DATA, paths, pheno=write_table(), stack=True)
    write_bed("b", slice(10, None), allele_1=["G"] * P, allele_2=["A"] * P)
    assert "different alleles of 40 SNPs" in refused("inspect", *paths, "--stack")


@pytest.mark.parametrize(("fid", "is_warned"), [(0, False), (UNIQUE, False), ("other", True)])
def test_family_ids_that_match_nothing_are_ignored(fid, is_warned):
    result = assert_screens_as(DATA, write_bed(iid=UNIQUE), pheno=write_table(fid=fid, iid=UNIQUE))
    assert any("FID is ignored" in warning for warning in result.warnings) == is_warned


@pytest.mark.parametrize(("line", "removed"), [("0 s4", [4]), ("s4 s4", [4]), ("F7 s4", [])])
def test_a_list_needs_the_family_only_if_it_gives_one(line, removed):
    Path("list").write_text(line)
    assert_screens_as(DATA.drop(index=removed), write_bed(iid=UNIQUE), "phenotype", remove="list")


@pytest.mark.parametrize("start", ["FID IID", "#FID\tIID", "FID  IID"])
def test_the_header_declares_missing_codes_and_any_blanks(start):
    y, group = DATA.y.mask(DATA.index == 2, -9), np.where(DATA.index == 5, "NONE", "a")
    write_table(sep="\t", header=False, y=y, group=group)
    Path("pheno").write_text(f"{start} y group\n" + Path("pheno").read_text())
    assert_screens_as(DATA.drop(index=[2, 5]), write_bed(), pheno="pheno", where="group=a")
    assert "NONE" not in rpc("inspect", "geno.bed", "--pheno", "pheno").out


def test_a_table_of_tabs_keeps_the_spaces_in_its_values():
    write_table(sep="\t", y=DATA.y, site=["New York", "Oslo"] * 15)
    assert_screens_as(DATA[::2], write_bed(), pheno="pheno", where="site=New York")


@pytest.mark.parametrize("write", [write_bed, write_traw])
def test_a_zero_among_one_and_two_gets_advice_that_works(write):
    y = np.resize([1, 2, 2, 1, 0], N)
    path, pheno = write(), write_table(y=y)
    assert "--where 'y!=0', or --na 0" in screen(path, "y", pheno=pheno).warnings[0]
    for advice in ({"where": "y!=0"}, {"na": 0}):
        assert not assert_screens_as(SNPS.assign(y=y)[y > 0], path, pheno=pheno, **advice).warnings


@pytest.mark.parametrize("width", [1, 4])
def test_covariates_need_no_header_and_are_no_fam(width):
    random = np.random.default_rng(1)
    columns = [*random.integers(0, 2, (2, N)), random.integers(1, 3, N), random.normal(size=N)]
    covariates = np.column_stack(columns)[:, -width:].round(4)
    write_table(
        "covar", iid=UNIQUE, header=False, **{f"c{j}": x for j, x in enumerate(covariates.T)}
    )
    Path("covar").write_text(
        "F0 absent" + " 1" * width + "\n" + Path("covar").read_text().replace(".0 ", " ")
    )
    result = screen(write_bed(iid=UNIQUE), "phenotype", covar="covar", lambda_=7, k="all")
    assert_close(in_file_order(result), oracle.rpc(*split(DATA), 7, covariates))


def test_a_pedigree_is_a_fam_under_any_name():
    lines = (f"{FID[i]} {IID[i]} {'1 2' if i % 3 == 2 else '0 0'} {i % 2 + 1} -9" for i in range(N))
    Path("people").write_text("\n".join(line[:-2] + "1.5" for line in lines))
    notes = screen(write_bed(), "rs3", covar="people").notes
    assert "Covariates sex, phenotype: numeric" in notes


def test_a_bim_may_lack_the_centimorgans():
    write_bed()
    bim = pd.read_csv("geno.bim", sep="\t", header=None).drop(columns=2)
    bim.to_csv("geno.bim", sep="\t", header=False, index=False)
    result = assert_screens_as(DATA, "geno.bed", "phenotype", annotate="position")
    assert list(in_file_order(result, "position")) == [str(100 + j) for j in range(P)]


def test_a_fam_of_zeros_and_ones_is_explained():
    ran = run("screen", write_bed(pheno=np.resize(["0", "1"], N)), "-r", "phenotype")
    assert ran.code == 1
    assert "PLINK takes 0 as missing and 1 as control" in ran.err


def test_snps_without_ids_are_named_by_place_and_older_models_still_apply():
    path, dots = write_bed(sid=["."] * P), {"sid": ["."] * P}
    named = DATA.set_axis([*(f"1:{100 + j}" for j in range(P)), "y"], axis=1)
    assert assert_screens_as(named, path, "phenotype").warnings == []
    select(path, "phenotype", k=5, strength=0.05, model="model.json")
    expected = predict("model.json", path).columns["prediction"]
    reordered = write_bed("other", snps=slice(None, None, -1), **dots)
    assert_close(predict("model.json", reordered).columns["prediction"], expected)

    model = json.loads(Path("model.json").read_text())
    for variable in model["variables"]:
        variable.update(name=".", occurrence=int(variable["name"][2:]) - 99, namesakes=P)
    Path("model.json").write_text(json.dumps(model))
    result = predict("model.json", path)
    assert_close(result.columns["prediction"], expected)
    assert "matched by their order" in result.warnings[0]


@pytest.mark.parametrize(
    ("alleles", "agree"), [("0G", True), ("A0", True), ("0A", False), ("AC", False)]
)
def test_an_allele_that_one_file_never_saw(alleles, agree):
    first = write_bed("a", slice(9), allele_1=[alleles[0]] * P, allele_2=[alleles[1]] * P)
    assert run("inspect", first, write_bed("b", slice(9, None)), "--stack").code == (not agree)


def test_stacked_files_that_treat_family_ids_differently():
    first = write_bed("a", fid=UNIQUE, iid=UNIQUE)
    assert "is in both" in refused(
        "inspect", first, write_bed("b", fid=["0"] * N, iid=UNIQUE), "--stack"
    )
    SNPS.set_axis(UNIQUE)[9:].to_csv("b.csv", index_label="sample")
    paths = write_bed("a", slice(9), iid=UNIQUE), "b.csv"
    assert_screens_as(DATA, paths, pheno=write_table(iid=UNIQUE), stack=True)


def test_a_table_of_families_is_joined_on_the_family():
    y = DATA.y.groupby(FID).transform("mean").round(3)
    families = [str(i // 3 + 1) for i in range(N)]
    pd.DataFrame({"FID": families, "y": y}).drop_duplicates().to_csv("pheno", index=False)
    assert_screens_as(DATA.assign(y=y), write_bed(fid=families), pheno="pheno", join_on="FID")
