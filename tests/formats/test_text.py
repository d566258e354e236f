"""Delimited text, as programs write it and as people and spreadsheets save it."""

import bz2
import csv
import gzip
import lzma
import re
import subprocess
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pyarrow as pa
import pytest
from support import (
    ENVIRONMENT,
    assert_close,
    assert_screens_as,
    frame,
    in_file_order,
    refused,
    rpc,
    split,
)

from rpc_cli import DataError, screen

DATA = frame(12, 20).rename(columns={"g3": "gène 3"}, index={"s2": "sé2"})


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def each_line(table, change):
    return "".join(change(line) + "\n" for line in table.to_csv().splitlines())


def with_line(table, number, line):
    lines = table.to_csv().splitlines()
    return "\n".join([*lines[:number], line, *lines[number:]]) + "\n"


def padding(table):
    return "," * table.shape[1]


SAVED = {
    "clean": lambda t: t.to_csv(),
    "tabs": lambda t: t.to_csv(sep="\t"),
    "semicolons": lambda t: t.to_csv(sep=";"),
    "write.csv2": lambda t: t.to_csv(sep=";", decimal=","),
    "tabs, decimal commas": lambda t: t.to_csv(sep="\t", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "write.table": lambda t: t.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "write.table, tabs": lambda t: t.to_csv(sep="\t", index_label=False),
    "aligned": lambda t: t.to_csv(sep="\t", quoting=csv.QUOTE_NONNUMERIC).replace("\t", "   "),
    "all quoted": lambda t: t.to_csv(quoting=csv.QUOTE_ALL),
    "exponents": lambda t: t.to_csv(float_format="%+.8E"),
    "spaces around": lambda t: t.to_csv().replace(",", " , "),
    "bom": lambda t: t.to_csv().encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16, no mark": lambda t: t.to_csv().encode("utf-16-be"),
    "utf-32": lambda t: t.to_csv().encode("utf-32"),
    "code page": lambda t: t.to_csv().encode("cp1252"),
    "crlf": lambda t: t.to_csv(lineterminator="\r\n"),
    "cr": lambda t: t.to_csv(lineterminator="\r"),
    "crcrlf": lambda t: t.to_csv(lineterminator="\r\r\n"),
    "no final line end": lambda t: t.to_csv().rstrip(),
    "title": lambda t: "Rat eyes; second batch\n\n" + t.to_csv(),
    "title, no gap": lambda t: "Measurements\n" + t.to_csv(),
    "padded title": lambda t: f"Rat eyes{padding(t)}\n{padding(t)}\n" + t.to_csv(),
    "sep line": lambda t: "sep=;\n" + t.to_csv(sep=";"),
    "comments": lambda t: "# version 2\n# a, b\n" + with_line(t, 4, "# checked to here"),
    "commented header": lambda t: "# made today\n" + t.to_csv(index_label="#id"),
    "empty rows": lambda t: with_line(t, 3, f"\n  \n{padding(t)}") + f"{padding(t)}\n\n",
    "trailing empty columns": lambda t: each_line(t, lambda line: line + ",,"),
    "rows end in a separator": lambda t: each_line(t, lambda line: line + ",").replace(
        ",\n", "\n", 1
    ),
    "header ends in a separator": lambda t: t.to_csv().replace("\n", ",\n", 1),
    "leading empty column": lambda t: each_line(t, lambda line: "," + line),
    "row numbers": lambda t: t.reset_index(names="id").to_csv(),
    "names last": lambda t: t.assign(ID=t.index).to_csv(index=False),
    "notes with separators": lambda t: t.assign(note='a, "b"\nc').to_csv(),
    "commas in a tsv": lambda t: t.assign(note='5" a,b,c,d').to_csv(
        sep="\t", quoting=csv.QUOTE_NONE
    ),
    "totals": lambda t: pd.concat([t, t.sum().to_frame("Total").T]).to_csv(),
    "gzip members": lambda t: b"".join(map(gzip.compress, t.to_csv().encode().splitlines(True))),
    "bzip2": lambda t: bz2.compress(t.to_csv().encode()),
    "xz": lambda t: lzma.compress(t.to_csv().encode()),
    "zstd": lambda t: zstd(t.to_csv().encode()),
}


def save(content, path="data"):
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", SAVED)
def test_a_matrix_saved_in_another_way(way):
    turned = list(SAVED).index(way) % 2  # the orientation is decided after the text is read
    assert_screens_as(DATA, save(SAVED[way](DATA.T if turned else DATA)))


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("traits", [["y"], ["g0", "y", "g1"]])
def test_a_sample_table_saved_in_another_way(way, traits):
    DATA.drop(columns="y").T.to_csv("data")
    result = assert_screens_as(DATA, "data", pheno=save(SAVED[way](DATA[traits][::-1]), "sheet"))
    assert result.screens[0]["samples"] == 12


@pytest.mark.parametrize("source", ["cat data.gz | rpc screen -", "rpc screen <(gzip -dc data.gz)"])
def test_pipes(source):
    save(gzip.compress(DATA.to_csv().encode()), "data.gz")
    command = f"{source} -r y --lambda 7 -k all -o out.tsv"
    subprocess.run(["bash", "-c", command], env=ENVIRONMENT, check=True)
    assert_close(in_file_order(pd.read_table("out.tsv")), oracle.rpc(*split(DATA), 7))


def test_names_stay_text():
    names = ["007", "1e5", "NA", "7.10", *DATA.columns[4:]]
    data = DATA.set_axis(names, axis=1)
    assert_screens_as(data, save(data.to_csv()))
    assert_screens_as(data, save(data.T.to_csv()))


@pytest.mark.parametrize("corner", ["", "sample", "animal number"])
def test_a_header_of_numbers(corner):
    data = DATA.set_axis([f"{j:03}" for j in range(21)], axis=1)
    assert_screens_as(data, save(data.to_csv(index_label=corner)), "010")


def test_no_names_at_all():
    data = DATA.set_axis([f"V{j + 1}" for j in range(21)], axis=1)
    save(data.to_csv(index=False, header=False))
    assert_screens_as(data, "data", "V11", samples_in="rows")
    with pytest.raises(DataError, match=r"no names and no known layout.*--samples-in"):
        screen("data", "V11")
    save("\n".join(DATA.columns), "names")
    assert_screens_as(DATA, "data", samples_in="rows", variable_names="names")


def test_a_numeric_first_column_is_a_variable_unless_labelled_as_names():
    assert_screens_as(DATA, save(DATA.to_csv(index=False)))
    assert_screens_as(DATA, save(DATA.set_axis(range(100, 112)).to_csv(index_label="Patient ID")))


def test_a_first_column_of_groups_holds_no_names():
    status = np.resize(["case", "control"], 12)
    table = DATA.reset_index(names="sample").set_index(pd.Index(status, name="status"))
    save("\n".join(DATA.index[1:]), "keep")
    expected = DATA.assign(status=status == "control")[1:]
    assert_screens_as(expected, save(table.to_csv()), "status", keep="keep")


def test_a_first_row_that_could_be_a_header():
    save("a,11,12,13,14\nb,3,1,4,1\nc,5,9,2,6\nd,5,3,5,8\n")
    with pytest.raises(DataError, match=r"line 1.*--header yes or --header no"):
        screen("data", "b")
    assert screen("data", "b", header="yes").screens[0]["variables"] == 2
    assert screen("data", "b", header="no").screens[0]["variables"] == 3


@pytest.mark.parametrize(
    ("separator", "mark", "option"), [("\t", ",", "comma"), (";", ".", "point")]
)
def test_a_mark_that_could_separate_thousands(separator, mark, option):
    data = (DATA.abs() * 200 + 100).round().astype(int)
    cells = data.map(lambda value: f"{value:,}".replace(",", mark))
    save(cells.to_csv(sep=separator))
    with pytest.raises(DataError, match=f"thousands separator.*--decimal {option}"):
        screen("data", "y")
    assert_screens_as(data.where(data < 1000, data / 1000), "data", decimal=option)


@pytest.mark.parametrize("turned", [False, True])
def test_many_blocks_and_lines_of_megabytes(turned):
    """Whole numbers until the very last cell, and a text column that starts out empty."""
    values = np.random.default_rng(0).integers(10**8, 10**9, (5, 250_000)).astype(object)
    values[-1, -1] = 0.5
    header = ["sample", *(f"g{j}" for j in range(250_000))]
    rows = [header, *([f"s{i}", *map(str, row)] for i, row in enumerate(values))]
    rows = list(map(list, zip(*rows, strict=True))) if turned else rows
    notes = ["note", *[""] * (len(rows) - 2), "late"]
    save("".join(",".join([*row, note]) + "\n" for row, note in zip(rows, notes, strict=True)))
    result = screen("data", "g0", method="sis", k="all", threads=3)
    x = oracle.standardise(values.astype(float))
    assert_close(in_file_order(result), x[:, 0] @ x[:, 1:] / 4)


@pytest.mark.parametrize("word", ["oops", "#DIV/0!", "1,234.5", "12%", "1_000", "0x10", "<0.1"])
@pytest.mark.parametrize("row", [0, 7, 11])
def test_a_stray_word(word, row):
    table = DATA.astype(object)
    table.iloc[row, 4] = word
    with pytest.raises(DataError, match=re.escape(f"line {row + 2}, column 6 (g4): '{word}'")):
        screen(save(table.to_csv()), "y")
    assert_screens_as(DATA.drop(columns="g4"), "data", ignore_column="g4")


def test_a_stray_word_far_down():
    lines = ["gene,a,b,c", *(f"g{j},1.25,{j},3.5" for j in range(120_000))]
    lines[100_000] = "bad,1.25,two,3.5"
    message = refused("screen", save("\n".join(lines)), "-r", "g1")
    assert re.search(r"line 100001, column 3 \(b\): 'two'.*--na 'two'", message)


def test_a_column_that_is_mostly_one_word_is_warned_of():
    save(DATA.assign(g4=["ND"] * 7 + list(DATA.g4[7:])).to_csv())
    assert "--na 'ND'" in assert_screens_as(DATA.drop(columns="g4"), "data").warnings[0]


def test_a_column_of_formatted_numbers_is_not_taken_for_text():
    with pytest.raises(DataError, match="without thousands separators"):
        screen(save(DATA.assign(g4=[f"1,{i:03}.5" for i in range(12)]).to_csv()), "y")


@pytest.mark.parametrize("row", [1, 5, 12])
@pytest.mark.parametrize("change", [lambda line: line + ",1", lambda line: line.rpartition(",")[0]])
def test_a_ragged_row(row, change):
    lines = DATA.to_csv().splitlines()
    lines[row] = change(lines[row])
    with pytest.raises(DataError, match=f"line {row + 1}: the row has 2[13] fields where .* 22"):
        screen(save("\n".join(lines)), "y")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zstd])
def test_a_truncated_download(compress):
    save(compress(frame(40, 200).to_csv().encode())[:-300])
    assert re.search("data: .*truncated.* byte.*download", refused("screen", "data", "-r", "y"))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"", "is empty"),
        (b"gene,a,b\n", "only a header"),
        (b"#chr,start,end,id,a,b,c\n1,2,3,y,1,2,4\n1,2,,3,1,4\n", "line 3: the row has 6"),
        (b"gene,a,b\nx,AA,AB\ny,BB,AA\n", "no column holds numbers"),
        (b"PK\x03\x04....[Content_Types].xml", "xlsx.*CSV"),
        (gzip.compress(b"X\n\x00\x00\x00\x03\x00\x04", mtime=0), "rds.*write.csv"),
        (b"%%MatrixMarket matrix coordinate\n", "not a Matrix Market banner"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\n<!DOCTYPE html><html>404", "HTML.*download"),
        (b"\x80\x04\x95", "pickle"),
        (b"\x01\x02\x00\x03" + bytes(range(256)), "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read(start, message):
    assert re.search(message, refused("screen", save(start, "data.csv"), "-r", "y"))


def test_a_zarr_store():
    Path("store").mkdir()
    save("{}", "store/.zgroup")
    assert "zarr" in refused("screen", "store", "-r", "y")


def test_orientation_comes_from_labels_and_never_from_the_shape():
    assert (
        "12 samples in columns (by its labels)"
        in rpc("screen", save(DATA.T.to_csv(index_label="gene_id")), "-r", "@1").err
    )
    assert (
        "12 samples in rows (by its labels)"
        in rpc("screen", save(DATA.to_csv(index_label="Sample")), "-r", "@1").err
    )
    assert "--samples-in" in refused("screen", save(DATA.to_csv()), "-r", "@1")
