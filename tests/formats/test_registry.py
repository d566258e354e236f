"""Knowing a format by its content, and the commands that convert those that are not read."""

import gzip
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import assert_screens_as, frame

from rpc_cli import DataError, screen


@pytest.mark.parametrize(
    ("size", "compress"), [(2**12, bytes), (2**21, bytes), (2**13, gzip.compress)]
)
def test_a_user_block(size, compress):
    data = frame(8, 5)
    with h5py.File("data", "w", userblock_size=size) as file:
        file["x"], file["genes"], file["samples"] = data, list(data.columns), list(data.index)
    content = Path("data").read_bytes()
    Path("data").write_bytes(compress(b"notes\n" + content[6:]))
    assert_screens_as(data, "data")


def advised_command(path):
    with pytest.raises(DataError) as refusal:
        screen(path, "y")
    return shlex.split(str(refusal.value).partition("with: ")[2])


def follow_python_advice(path, monkeypatch):
    _, _, program, *arguments = advised_command(path)
    monkeypatch.setattr(sys, "argv", ["-c", *arguments])
    exec(program, {})


def test_the_advice_for_parquet_parts(monkeypatch):
    data = frame(8, 5).rename_axis("sample")
    Path("my parts").mkdir()
    data[:4].to_parquet("my parts/part.0.parquet")
    data[4:].to_parquet("my parts/part.1.parquet")
    follow_python_advice("my parts", monkeypatch)
    assert_screens_as(data, "converted.parquet")


@pytest.mark.filterwarnings("ignore:.*zarr")
def test_the_advice_for_anndata_in_zarr(monkeypatch):
    import anndata

    data = anndata.AnnData(frame(8, 5))
    data.obs["note"] = pd.array([None, *"abcdefg"], "string")
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_zarr("data.zarr")
    with anndata.settings.override(allow_write_nullable_strings=False):
        follow_python_advice("data.zarr", monkeypatch)
    assert_screens_as(frame(8, 5), "converted.h5ad")


def test_the_advice_for_a_zarr_array(monkeypatch):
    import zarr

    data = frame(8, 5).set_axis([f"V{j}" for j in range(1, 7)], axis=1)
    zarr.save_array("data.zarr", data.to_numpy())
    follow_python_advice("data.zarr", monkeypatch)
    assert_screens_as(data, "converted.h5", "V3", samples_in="rows")


def write_vcf(chromosome="scaffold1"):
    """Returns the counts of the alternative allele."""
    counts = np.random.default_rng(0).integers(0, 3, (9, 4))
    data = pd.DataFrame(counts, [f"s_{i}_a" for i in range(9)], ["y", "rs1", "rs2", "rs3"])
    lines = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"]
    lines[1] += " " + " ".join(data.index)
    for position, name in enumerate(data, start=1):
        calls = " ".join(["0/0", "0/1", "1/1"][count] for count in data[name])
        lines.append(f"{chromosome} {position} {name} A G . . . GT {calls}")
    Path("calls.vcf.gz").write_bytes(
        gzip.compress("\n".join([*lines, ""]).replace(" ", "\t").encode())
    )
    return data


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="needs plink 1.9")
@pytest.mark.parametrize(("chromosome", "path"), [("1A", "calls.vcf.gz"), ("29", "calls.hmp")])
def test_the_advice_for_vcf_and_hapmap(chromosome, path):
    data = write_vcf(chromosome)
    Path("calls.hmp").write_text("rs#\talleles\tpos\ts1\nrs1\tA/G\t1\tAA\nrs2\tA/G\t2\tAG\n")
    _, *arguments = (x.replace("FILE", "calls.vcf.gz") for x in advised_command(path))
    subprocess.run(["plink1.9", *arguments, "--memory", "64"], check=True, capture_output=True)
    assert_screens_as(data, "converted.bed")


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink 2")
@pytest.mark.parametrize("compression", ["", "vzs"])
def test_the_advice_for_pgen_keeps_the_dosages(compression):
    data = write_vcf("29") * 0.75
    with gzip.open("calls.vcf.gz", "rt") as file:
        text = file.read().replace("GT", "DS").replace("0/0", "0").replace("0/1", "0.75")
    declared = '\n##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n'
    Path("calls.vcf").write_text(text.replace("1/1", "1.5").replace("\n", declared, 1))
    make = f"plink2 --vcf calls.vcf dosage=DS --chr-set 29 --out calls --make-pgen {compression}"
    subprocess.run([*make.split(), "--memory", "640"], check=True, capture_output=True)
    export = advised_command("calls.pgen")
    subprocess.run([*export, "--memory", "640"], check=True, capture_output=True)
    assert_screens_as(2 - data, "converted.traw")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("saved", ["table", "t(table)"])
def test_the_advice_for_rds(saved):
    data = frame(8, 5)
    data.to_csv("data.csv")
    program = f"table <- read.csv('data.csv', row.names = 1); saveRDS({saved}, 'data.rds')"
    subprocess.run(["Rscript", "-e", program], check=True, capture_output=True)
    subprocess.run(advised_command("data.rds"), check=True, capture_output=True)
    assert_screens_as(data, "converted.csv")


def test_pgen_is_not_taken_for_a_bed():
    Path("chr1.pgen").write_bytes(b"\x6c\x1b\x10" + bytes(20))
    assert advised_command("chr1.pgen")[:3] == ["plink2", "--pfile", "chr1"]


def test_a_class_file_and_the_prefix_of_a_bed():
    Path("labels.cls").write_text("4 2 1\n# a b\na a b b\n")
    with pytest.raises(DataError, match="GSEA"):
        screen(frame(4, 9), "class", pheno="labels.cls")
    Path("study.bed").touch()
    with pytest.raises(DataError, match=r"give study\.bed"):
        screen("study", "y")
