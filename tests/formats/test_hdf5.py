"""HDF5 and its layouts, written by h5py, anndata and pandas."""

import re
import subprocess
import sys
from pathlib import Path

import anndata
import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_screens_as, frame, in_file_order, refused, rpc, write_hdf5

from rpc_cli import DataError, screen

DATA = frame(14, 25)
DATA = DATA.where(DATA.quantile(0.4) < DATA, 0)
GENES, SAMPLES = list(DATA.columns), list(DATA.index)
SYMBOLS = [f"Sym{j}" for j in range(26)]
TRAIT = np.cos(np.arange(14.0))


def write(nodes, **options):
    with h5py.File("data", "w", **options) as file:
        for path, values in nodes.items():
            file[path] = values
    return "data"


def fixed_width(names):
    return np.char.encode(names)


def compressed(group, matrix):
    return {f"{group}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": (1, 26), "compression": "gzip", "shuffle": True},
        {"chunks": (14, 2), "compression": "lzf"},
        {"chunks": (4, 5)},
        {**hdf5plugin.Blosc()},
        {**hdf5plugin.Zstd()},
        {"dtype": ">f8"},
    ],
    ids=["gzip", "lzf", "chunked", "blosc", "zstd", "big-endian"],
)
def test_storage(options):
    write_hdf5(DATA, "data", **options)
    expected = assert_screens_as(DATA, "data").columns["variable"]
    # A new process has not registered the plugins' filters.
    assert rpc(
        "screen", "data", "-r", "y", "--lambda", 7, "-k", "all", "--names-only"
    ).out.split() == list(expected)


@pytest.mark.parametrize("dtype", ["i1", "u2", "i8", "f2", "f4", "?"])
def test_numeric_types(dtype):
    data = DATA.abs().astype(dtype)
    data = data.loc[:, data.astype(float).std() > 0]
    assert_screens_as(data, write_hdf5(data, "data"))


def test_a_user_block_shifts_the_values():
    assert_screens_as(DATA, write({"x": DATA, "a": GENES, "b": SAMPLES}, userblock_size=512))


def test_names_by_label_and_annotations_by_length():
    write(
        {
            "g/x": DATA.T,
            "g/Gene_ID": GENES,
            "g/gene name": SYMBOLS,
            "g/type": ["coding"] * 26,
            "g/age": TRAIT,
        }
    )
    assert (
        list(in_file_order(assert_screens_as(DATA.assign(age=TRAIT), "data", "age"), "symbol"))
        == SYMBOLS
    )
    renamed = DATA.set_axis(SYMBOLS, axis=1)
    assert_screens_as(renamed, "data", "Sym0", variable_names="g/gene name")


def test_a_square_matrix_needs_scales_or_the_option():
    data = DATA.iloc[:, :14]
    write({"x": data.T, "genes": GENES[:14], "samples": SAMPLES})
    with pytest.raises(DataError, match=r"square.*--samples-in"):
        screen("data", "y")
    assert_screens_as(data, "data", samples_in="columns")
    with h5py.File("data", "a") as file:
        for side, name in enumerate(["genes", "samples"]):
            file[name].make_scale()
            file["x"].dims[side].attach_scale(file[name])
    assert_screens_as(data, "data")


@pytest.mark.parametrize("width", [17, 14], ids=["oblong", "square"])
@pytest.mark.parametrize("has_sample_names", [True, False])
def test_hdf5array_attaches_its_names_in_the_order_of_r(width, has_sample_names):
    data = DATA.iloc[:, :width]
    dimnames = [GENES[:width], SAMPLES] if has_sample_names else [GENES[:width]]
    with h5py.File("data", "w") as file:
        file["counts"] = data
        for side, names in enumerate(dimnames):
            scale = file.create_dataset(f".counts_dimnames/{side + 1}", data=fixed_width(names))
            scale.make_scale("dimnames")
            file["counts"].dims[side].attach_scale(scale)
    assert_screens_as(data, "data")


def test_rhdf5_has_names_transposed_and_its_own_integer_missing_value():
    data = (100 * DATA).round()
    data.iloc[3, 3] = np.nan
    stored = data.fillna(-(2**31)).astype(np.int32)
    write({"m": stored, "rownames": fixed_width(GENES), "colnames": fixed_width(SAMPLES)})
    assert_screens_as(data.fillna(data.mean()), "data")


def test_several_matrices():
    write({"a/x": DATA**2, "a/genes": SYMBOLS, "b/x": DATA, "b/genes": GENES})
    with pytest.raises(DataError, match="2 matrices; choose with --dataset from a/x, b/x"):
        screen("data", "y")
    assert_screens_as(DATA, "data", dataset="b/x")
    with pytest.raises(DataError, match="no matrix at 'c'"):
        screen("data", "y", dataset="c")


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata(kind):
    count = pd.array([None, *range(13)], "Int64")
    cluster = pd.Categorical(np.resize(["0", "1", "2"], 14))
    obs = pd.DataFrame({"age": TRAIT, "count": count, "cluster": cluster}, SAMPLES)
    data = anndata.AnnData(
        kind(DATA.to_numpy()), obs, pd.DataFrame({"gene_symbols": SYMBOLS}, GENES)
    )
    data.raw = data
    data = data[:, :20].copy()
    data.layers["squared"], data.obsm["X_pca"] = kind(DATA.to_numpy()[:, :20] ** 2), np.eye(14)
    data.write_h5ad("data.h5ad", compression="gzip")
    kept = DATA.iloc[:, :20]
    assert (
        list(in_file_order(assert_screens_as(kept.assign(age=TRAIT), "data.h5ad", "age"), "symbol"))
        == SYMBOLS[:20]
    )
    assert_screens_as(kept**2, "data.h5ad", dataset="layers/squared")
    assert_screens_as(DATA, "data.h5ad", dataset="raw")
    assert_screens_as(kept[1:].assign(count=range(13)), "data.h5ad", "count")
    assert (
        "Covariate cluster: 3 levels: 0 (5), 1 (5), 2 (4)"
        in screen("data.h5ad", "y", covariate="cluster").notes
    )


def test_anndata_without_x():
    anndata.AnnData(layers={"counts": DATA.to_numpy()}, shape=DATA.shape).write_h5ad("data.h5ad")
    with pytest.raises(DataError, match=r"no X.*--dataset from layers/counts"):
        screen("data.h5ad", "y")


def test_anndata_before_version_0_7():
    codes = np.resize([0, 1], 14)
    obs = np.rec.fromarrays([fixed_width(SAMPLES), codes], names="index,kind")
    var = np.rec.fromarrays([fixed_width(GENES)], names="index")
    write(
        {"obs": obs, "var": var, "uns/kind_categories": ["b", "a"]}
        | compressed("X", sparse.csr_matrix(DATA))
    )
    with h5py.File("data", "a") as file:
        file["X"].attrs.update(h5sparse_format="csr", h5sparse_shape=DATA.shape)
    assert_screens_as(DATA.assign(kind=1 - codes), "data", "kind")


TENX = {"m/barcodes": SAMPLES, "m/shape": DATA.T.shape} | compressed("m", sparse.csc_matrix(DATA.T))
LAYOUTS = {
    "10x v2": TENX | {"m/genes": GENES, "m/gene_names": SYMBOLS},
    "10x v3": TENX | {"m/features/id": GENES, "m/features/name": SYMBOLS},
    "loom": {
        "matrix": DATA.T,
        "layers/spliced": DATA.T**2,
        "row_attrs/Accession": GENES,
        "row_attrs/Gene": SYMBOLS,
        "col_attrs/CellID": SAMPLES,
    },
    "GCTX": {
        "0/DATA/0/matrix": DATA,
        "0/META/ROW/id": GENES,
        "0/META/ROW/pr_gene_symbol": SYMBOLS,
        "0/META/COL/id": SAMPLES,
    },
    "ARCHS4": {
        "data/expression": DATA.T,
        "meta/genes/symbol": GENES,
        "meta/samples/geo_accession": SAMPLES,
    },
    "early ARCHS4": {
        "data/expression": DATA,
        "meta/genes": GENES,
        "meta/Sample_geo_accession": SAMPLES,
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_fix_the_orientation_and_the_names(layout):
    Path("keep").write_text("\n".join(SAMPLES[2:]))
    result = assert_screens_as(DATA[2:], write(LAYOUTS[layout]), "@13", keep="keep")
    assert result.columns["symbol"][0] in ([""] if "ARCHS4" in layout else SYMBOLS)


def test_gctx_metadata_has_its_own_missing_value():
    write(LAYOUTS["GCTX"] | {"0/META/COL/dose": [-666, *TRAIT[1:]]})
    assert_screens_as(DATA.assign(dose=TRAIT)[1:], "data", "dose")


def test_pandas():
    DATA.T.to_hdf("data", key="d", complib="blosc", complevel=5)
    assert_screens_as(DATA, "data")
    mixed = DATA.assign(g1=range(14), g20=DATA.g20.astype("f4"))
    mixed.assign(site="eye").to_hdf("data", key="d", mode="w")
    assert "pickled" in assert_screens_as(mixed, "data").warnings[0]
    DATA.to_hdf("data", key="d", mode="w", format="table")
    with pytest.raises(DataError, match=r"pickle.*format='fixed'"):
        screen("data", "y")


def test_from_a_pipe():
    content = write_hdf5(DATA, Path("data")).read_bytes()
    assert rpc("screen", "-", "-r", "y", input=content).out == rpc("screen", "data", "-r", "y").out


def test_a_file_that_another_process_holds_open():
    write_hdf5(DATA, "data")
    code = "import h5py; file = h5py.File('data', 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        assert_screens_as(DATA, "data")
        holder.communicate(b"\n")


@pytest.mark.parametrize("damage", ["truncated", "chunk", "index"])
def test_damage(damage):
    content = bytearray(write_hdf5(DATA, Path("data"), compression="gzip").read_bytes())
    with h5py.File("data") as file:
        start = file["x"].id.get_chunk_info(0).byte_offset
    content[start + 20 : start + 60] = bytes(40)
    Path("data").write_bytes(content[:-500] if damage == "truncated" else content)
    if damage == "index":
        write(LAYOUTS["10x v3"] | {"m/indices": TENX["m/indices"] + 1})
    assert re.search("^rpc: error: data.*damaged.*again$", refused("screen", "data", "-r", "y"))


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_caller_has_open(mode, locking):
    data = frame()
    with h5py.File(write_hdf5(data, "data.h5"), mode, locking=locking) as file:
        dataset = file["x"]
        if mode == "r+":  # HDF5 still holds this in its buffer
            dataset[3, 4] = data.iloc[3, 4] = 99
        assert_screens_as(data, "data.h5")
        assert dataset[3, 4] == data.iloc[3, 4]


@pytest.mark.parametrize(("place", "change"), [(0, 1), (-1, -1)])
def test_entries_outside_the_pointers_are_damage(place, change):
    anndata.AnnData(sparse.csr_matrix(frame().to_numpy())).write_h5ad("data.h5ad")
    with h5py.File("data.h5ad", "r+") as file:
        file["X/indptr"][place] += change
    assert "indptr does not fit the data" in refused("screen", "data.h5ad", "-r", "@1")
