"""HDF5, Parquet, Feather, MATLAB, ARFF, BIOM and zip, and the formats that are only named."""

import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from mwsdsp import InputError, MwsdspError
from mwsdsp.reading.formats import datasets

VALUES, GENES, CELLS = np.array([[0.1, 0, -2], [0, 4, 1 / 3]]), ("x", "y"), ("a", "b", "c")
FRAME = pd.DataFrame(VALUES, GENES, CELLS)


def packed(group, cells):
    return {f"{group}/{part}": getattr(cells, part) for part in ("data", "indices", "indptr")}


def hdf5(content, **options):
    with pytest.importorskip("h5py").File(stream := io.BytesIO(), "w", **options) as file:
        for path, cells in content.items():
            file[path] = np.array(cells, "S") if isinstance(cells, tuple) else cells
    return stream.getvalue()


def written(write, needs="pandas"):
    pytest.importorskip(needs)
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def biom(kind, data):
    sides = {"rows": [{"id": name} for name in GENES], "columns": [{"id": name} for name in CELLS]}
    return json.dumps({"id": None, "matrix_type": kind, "data": data, **sides})


CSC, CSR = sparse.csc_array(VALUES), sparse.csr_array(VALUES)
NAMES = {"genes": np.array(GENES, object), "cells": np.array(CELLS, object), "n": 3}
FILES = {
    "10x": lambda: hdf5(packed("matrix", CSC) | {"matrix/barcodes": CELLS, "matrix/features/id": GENES}),
    "10x 2": lambda: hdf5(packed("mm10", CSC) | {"mm10/barcodes": CELLS, "mm10/genes": GENES}),
    "loom": lambda: hdf5({"matrix": VALUES, "row_attrs/Gene": GENES, "col_attrs/CellID": CELLS}),
    "gctx": lambda: hdf5({"0/DATA/0/matrix": VALUES.T, "0/META/ROW/id": GENES, "0/META/COL/id": CELLS}),
    "BIOM 2": lambda: hdf5(
        packed("observation/matrix", CSR) | {"observation/ids": GENES, "sample/ids": CELLS}
    ),
    "BIOM sparse": lambda: biom("sparse", [[0, 0, 0.1], [0, 2, -2], [1, 1, 4], [1, 2, 1 / 3]]),
    "BIOM dense": lambda: biom("dense", VALUES.tolist()),
    "Parquet": lambda: written(FRAME.to_parquet, "pyarrow"),
    "Feather": lambda: written(FRAME.reset_index(names="gene").assign(Length=[5, 9]).to_feather, "pyarrow"),
    "MATLAB": lambda: written(lambda stream: savemat(stream, {"X": VALUES, **NAMES})),
    "MATLAB sparse": lambda: written(lambda stream: savemat(stream, {"X": CSC, **NAMES})),
    "zip": lambda: zipped({"README.txt": "hello", "__MACOSX/._t": "", "d/t.csv": FRAME.to_csv()}),
    "zip of gz": lambda: zipped({"t.gz": gzip.compress(FRAME.to_csv().encode())}),
    "zip of xlsx": lambda: zipped({"t.xlsx": written(FRAME.to_excel)}),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_container_gives_its_matrix_and_labels_and_is_refused_when_cut(read, kind):
    matrix = read(content := FILES[kind]())
    assert_array_equal(matrix.values, VALUES)
    assert (matrix.row_labels, matrix.column_labels) == (GENES, CELLS)
    assert read(content, keep_columns="b:c").column_labels == CELLS[1:]
    with pytest.raises(InputError):
        read(content[: len(content) // 2])


def test_arrays_and_members_are_chosen_by_name(read):
    matlab = (
        b"MATLAB 7.3 MAT-file".ljust(512) + hdf5({"A": VALUES.T, "B": -VALUES.T}, userblock_size=512)[512:]
    )
    archive = zipped({"A": FRAME.to_csv(), "B": (-FRAME).to_csv()})
    for content in (matlab, hdf5({"A": VALUES, "B": -VALUES}), archive):
        with pytest.raises(InputError, match="'A', 'B' with --sheet"):
            read(content)
        assert_array_equal(read(content, sheet="B").values, -VALUES)


def test_a_large_dense_dataset_of_zeros_is_held_sparse(read, monkeypatch):
    monkeypatch.setattr(datasets, "SLAB_CELLS", 100)
    monkeypatch.setattr("mwsdsp.reading.layout.postprocessing.MAX_SMALL_CELLS", 100)
    matrix = read(hdf5({"matrix": np.eye(40), "row_attrs/other": np.arange(40)}))
    assert matrix.stored.nnz == 40 and np.array_equal(matrix.values, np.eye(40))


def test_a_long_parquet_file_is_pivoted(read):
    long = FRAME.rename_axis("gene").reset_index().melt("gene")
    assert_array_equal(read(written(long.to_parquet, "pyarrow")).values, VALUES)


def test_arff_gives_its_numbers(read):
    heading = (
        "% made up\n@RELATION r\n@attribute 'a b' real\n@attribute on {0,1}\n@attribute kind {2,3}\n@data\n"
    )
    matrix = read(heading + "1.5,0,2\n?,1,3\n")
    assert_array_equal(matrix.values, [[1.5, 0], [np.nan, 1]])
    assert matrix.column_labels == ("a b", "on")
    with pytest.raises(InputError, match=r"ARFF.*save it as CSV"):
        read(heading + "{0 1.5}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(b"X\n\0\0\0\3"), r"\.rds file.*readRDS"),
        (lambda: gzip.compress(b"RDX3\nX\n"), r"\.RData file.*write\.csv"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1", r"\.xls.*save it as xlsx"),
        (lambda: zipped({"content.xml": ""}), "OpenDocument"),
        (lambda: b'{"a": [1, 2]}', "JSON"),
    ],
)
def test_other_formats_are_named_with_the_way_out(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())


def test_a_missing_library_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(MwsdspError, match=r"\[arrow\]"):
        read(b"PAR1\x15")


def test_matrix_market_is_judged_by_its_heading(read):
    banner = "%%MatrixMarket matrix coordinate real general\n"
    with pytest.raises(InputError, match="limit of 20,000,000 rows"):
        read(banner + "99000000 2 1\nnot even numbers")
    with pytest.raises(InputError, match="far longer than its 1 declared"):
        read(banner + "2 2 1\n" + "\n" * 10**7)
