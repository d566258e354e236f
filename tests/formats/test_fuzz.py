"""Any bytes give a result or a clear error: no other exception, and no warning."""

import math
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import frame
from workbooks import write_workbook

from rpc_cli import RpcError, UsageError, screen
from rpc_cli.options.checks import Expression

TABLE = "y,1.5,2,-3,4e1\na,2,1,7,3\nb,0.25,NA,1,9\nc,5,3,2,2\n"
SEEDS = [
    "gene,s1,s2,s3,s4\n" + TABLE,
    '"s1" "s2" "s3" "s4"\n' + TABLE.replace(",", " "),
    "sample;y;a;site\ns1;1,5;2;u\ns2;3;1;v\ns3;2,25;7;u\ns4;9;4;v\n",
    "#1.3\n4,4,0,1\nid,s1,s2,s3,s4\nage,1,2,3,5\n" + TABLE,
    '!Sample_characteristics_ch1,"k: 1","k: 2"\n'
    + "!series_matrix_table_begin\nID_REF,s1,s2,s3,s4\n"
    + TABLE
    + "!series_matrix_table_end\n",
    "^SUBSET = 1\n!subset_sample_id = GSM1\n!dataset_table_begin\n"
    + "ID_REF,IDENTIFIER,GSM1,GSM2,GSM3\n"
    + TABLE
    + "!dataset_table_end\n",
    "#chr\tstart\tend\tid\ts1\ts2\ts3\n1\t2\t3\ty\t1\t2\t4\n1\t2\t3\ta\t3\t1\t4\n",
]
PIECES = st.binary(max_size=3) | st.sampled_from(
    [
        *',;\t \n\r"#!.-e0y=',
        "NA",
        "inf",
        "1e999",
        "1e200",
        "1,234",
        "\ufeff",
        "²",
        "٣",
        "−",
        "\n\n",
        ",,",
        "id",
        "Total",
        "\x1f",
    ]
).map(str.encode)


@st.composite
def damaged(draw, seeds):
    content = bytearray(draw(st.sampled_from(seeds)).encode())
    for _ in range(draw(st.integers(0, 6))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.sampled_from([0, 0, 1, 1, 3, 12, 99]))] = draw(PIECES)
    return bytes(content)


CONTENTS = damaged(SEEDS) | st.lists(PIECES, max_size=30).map(b"".join) | st.binary(max_size=60)


def assert_result_or_error(*arguments, **options):
    try:
        scores = screen(*arguments, **options).columns["score"]
    except RpcError as error:
        message = str(error)
    else:
        assert len(scores)
        assert (np.abs(scores) <= 1).all()
        return
    assert ";" in message, "an error gives a remedy"


@given(CONTENTS, st.sampled_from([None, None, "rows", "columns"]), st.sampled_from(["y", "@1"]))
def test_any_matrix(content, samples_in, response):
    Path("data").write_bytes(content)
    assert_result_or_error("data", response, samples_in=samples_in)


@given(CONTENTS, st.sampled_from(["pheno", "covar", "keep", "exclude", "sample_names"]))
def test_any_sample_table_or_list(content, option):
    Path("side").write_bytes(content)
    frame(6, 4).to_csv("data")
    assert_result_or_error("data", "y", **{option: "side"})


ENTRIES = "%\n3 4 7\n1 1 2\n1 2 5\n2 2 1\n3 4 7\n2 3 4\n1 4 1\n3 1 3\n"
TENX = {
    "matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n" + ENTRIES,
    "barcodes.tsv": "s1\ns2\ns3\ns4\n",
    "features.tsv": "y\tY\tGene Expression\na\tA\tGene Expression\nb\tB\tPeaks\n",
}


@given(st.sampled_from(["matrix.mtx", *TENX]), st.data())
def test_any_10x_folder(victim, data):
    for name, content in TENX.items():
        Path(name).write_text(content)
    Path(victim).write_bytes(data.draw(damaged([TENX[victim]])))
    assert_result_or_error(".", "y")


# Each example starts a process.
SMALLER_PROBLEM_ADVICE = settings(max_examples=settings().max_examples // 5)


@cache
def sound_workbook(kind):
    rows = [["gene", "s1", "s2", "s3"], ["y", 1.5, 2, -3], ["a", 2, 1, 7], ["b", True, None, 1]]
    return Path(write_workbook(f"sound.{kind}", {"x": rows})).read_bytes()


@SMALLER_PROBLEM_ADVICE
@given(st.sampled_from(["xls", "xls", "xlsx", "ods"]), st.data())
def test_any_bytes_of_a_workbook(kind, data):
    content = bytearray(sound_workbook(kind))
    in_use = [place for place, byte in enumerate(content) if byte not in (0x00, 0x20, 0xFF)]
    for place in data.draw(st.lists(st.sampled_from(in_use), max_size=4)):
        content[place] = data.draw(st.integers(0, 255))
    Path("data").write_bytes(content)
    assert_result_or_error("data", "y")


@SMALLER_PROBLEM_ADVICE
@given(st.sampled_from([("xlsx", "xl/worksheets/sheet1.xml"), ("ods", "content.xml")]), st.data())
def test_any_xml_in_a_workbook(target, data):
    kind, victim = target
    Path("sound").write_bytes(sound_workbook(kind))
    with zipfile.ZipFile("sound") as sound, zipfile.ZipFile("data", "w") as archive:
        for part in sound.namelist():
            content = sound.read(part)
            if part == victim:
                content = data.draw(damaged([content.decode()]))
            archive.writestr(part, content)
    assert_result_or_error("data", "y")


@given(st.text() | st.lists(st.sampled_from([*"np+-*/^(). 019e", "log", "sqrt"])).map("".join))
def test_any_expression(text):
    try:
        value = Expression(text, "-k", least=0)(7, 11)
    except UsageError:
        return
    assert 0 <= value < math.inf


@pytest.mark.parametrize(
    "text", ["(" * 99 + "n" + ")" * 99, "-" * 198 + "n", "007", " N ", "2*3+1", "11-2^2"]
)
def test_odd_spellings_of_seven(text):
    assert Expression(text, "-k", least=0)(7, 11) == 7
