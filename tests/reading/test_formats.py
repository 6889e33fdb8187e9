"""Workbooks, NumPy files, Matrix Market, h5ad, and real files where they are at hand."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from mwsdsp.errors import InputError
from mwsdsp.preparation import prepare
from mwsdsp.reading import ReadOptions, read_matrix

VALUES = np.array([[0.1, 0, -2], [0, 4, 1 / 3]])
HUGE = (10**6, 10**6)
# A folder of public files, which are not distributed.


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Study"], [], ["Idx", "name", "a", "b", "c"], [1, "x", 0.1, "NA", -2], [2, "y", "7", 4]):
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    for name in ("Data", 2, None):
        matrix = read_matrix(path, ReadOptions(sheet=name))
        assert_array_equal(matrix.values, [[0.1, np.nan, -2], [7, 4, np.nan]])
        assert (matrix.row_labels, matrix.column_labels) == (("x", "y"), ("a", "b", "c"))
    with pytest.raises(InputError, match="--sheet chooses another: 'Data'"):
        read_matrix(path, ReadOptions(sheet=1))
    with pytest.raises(InputError, match="'Peak' matches nothing"):
        read_matrix(path, ReadOptions(sheet="Peak"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("m.npy", np.save),
        ("m.npz", lambda path, values: np.savez_compressed(path, m=values, other=np.arange(3))),
        ("m.npz", lambda path, values: sparse.save_npz(path, sparse.csr_array(values))),
        ("m.mtx", io.mmwrite),
        ("m.mtx", lambda path, values: io.mmwrite(path, sparse.coo_array(values))),
    ],
)
def test_array_files_are_read_whole_and_refused_when_cut(tmp_path, name, write):
    write(path := tmp_path / name, VALUES)
    assert_array_equal(read_matrix(path).values, VALUES)
    with pytest.raises(InputError, match="--separator does not apply"):
        read_matrix(path, ReadOptions(separator=","))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"not a readable|is no entry"):
        read_matrix(path)


def test_npz_with_several_matrices_needs_a_choice(tmp_path):
    np.savez(path := tmp_path / "m.npz", a=VALUES, b=-VALUES)
    with pytest.raises(InputError, match="'a', 'b' with --sheet"):
        read_matrix(path)
    assert_array_equal(read_matrix(path, ReadOptions(sheet="b")).values, -VALUES)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(path := tmp_path / "m.npy", VALUES.astype(object))
    with pytest.raises(InputError, match="type object"):
        read_matrix(path)


@pytest.mark.parametrize(("prefix", "genes"), [("", "features.tsv.gz"), ("GSM1_", "genes.tsv")])
def test_10x_folder(tmp_path, prefix, genes):
    io.mmwrite(path := tmp_path / f"{prefix}matrix.mtx", sparse.coo_array(VALUES))
    (tmp_path / f"{prefix}{genes}").write_bytes(gzip.compress(b"E1\tTP53\nE2\tMYC\n"))
    (barcodes := tmp_path / f"{prefix}barcodes.tsv").write_text("A-1\nC-1\nG-1\n")
    for source in (tmp_path, path):
        matrix = read_matrix(source)
        assert_array_equal(matrix.values, VALUES)
        assert (matrix.row_labels, matrix.column_labels) == (("TP53", "MYC"), ("A-1", "C-1", "G-1"))
    barcodes.write_text("A-1\n")
    with pytest.raises(InputError, match="1 labels for 3 columns"):
        read_matrix(tmp_path)


def test_matrix_market_values_are_never_cut_short(tmp_path):
    start = "%%MatrixMarket matrix coordinate integer general\n% a, b\n1 1 1\n"
    (path := tmp_path / "m.mtx").write_text(start + "1 1 2.5")
    assert read_matrix(path).values.tolist() == [[2.5]]
    path.write_text(start + "1 1 2,5\n")
    with pytest.raises(InputError, match="line 4: ','"):
        read_matrix(path)


@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix])
def test_anndata_in_memory_and_on_disk(tmp_path, store):
    data = pytest.importorskip("anndata").AnnData(store(VALUES), layers={"negated": store(-VALUES)})
    data.obs_names, data.var_names = ["x", "y"], ["a", "b", "c"]
    data.write_h5ad(path := tmp_path / "m.h5ad")
    for source in (data, path):
        matrix = read_matrix(source)
        assert_array_equal(matrix.values, VALUES)
        assert (matrix.row_labels, matrix.column_labels) == (("x", "y"), ("a", "b", "c"))
        assert_array_equal(read_matrix(source, ReadOptions(sheet="negated")).values, -VALUES)


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": HUGE})


def huge_npz(path):
    with path.open("wb") as file:
        sparse.save_npz(file, sparse.coo_array(HUGE))


def huge_mtx(path):
    path.write_text("%%MatrixMarket matrix coordinate real general\n1000000 1000000 1\n1 1 1\n")


def huge_h5ad(path):
    pytest.importorskip("anndata")
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_group("obs")
        file.create_group("var")
        file.create_dataset("X", shape=HUGE, dtype="f4", chunks=(10, 10))


@pytest.mark.parametrize("write", [huge_npy, huge_npz, huge_mtx, huge_h5ad])
def test_a_huge_declared_shape_is_refused(tmp_path, write):
    write(path := tmp_path / "huge")
    with pytest.raises(InputError, match="1,000,000 x 1,000,000 is over the limit"):
        prepare(read_matrix(path))


def test_a_huge_declared_count_of_entries_is_refused(tmp_path):
    (path := tmp_path / "m.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 9000000000\n")
    with pytest.raises(InputError, match="9,000,000,000 entries"):
        read_matrix(path)


def test_paths_without_a_matrix(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("barcodes.tsv", "1")
    for name, message in (("absent", "No such file"), (".", "no matrix.mtx"), ("a.zip", "unpack")):
        with pytest.raises(InputError, match=message):
            read_matrix(tmp_path / name)


#: Small tables in the layouts of public files, and the first row and column label of each.
LAYOUTS = {
    "padded.txt": (" 161  -1 139\n 208 139  69\n", []),
    "binary.txt": ("1 0 0\n0 1 1\n", []),
    "classes.txt": ("GENES\tA\tA\tB\n7001\t-0.3\t0.5\t0.2\n7005\t0.6\t-0.4\t0.1\n", ["7001", "A"]),
    "padded.gct": (
        "#1.2\t\t\t\t\n2\t3\t\t\t\nName\tDescription\ta\tb\tc\np_at\tp (x)\t-21\t13\t10\nq_at\tq\t5\t-1\t7\n",
        ["p_at", "a"],
    ),
    "categories.txt": (
        "\t\tLine: a\tLine: b\tLine: c\n\t\tKind: x\tKind: y\tKind: x\n\t\tSex: m\tSex: f\tSex: m\n"
        "Gene: p\tType: new\t-0.7\t0.5\t0.1\nGene: q\tType: old\t0.2\t-0.1\t5.4",
        ["Gene: p", "Line: a"],
    ),
    "features.out": (
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\tx/a.bam\tx/b.bam\tx/c.bam\n"
        "p\tc1\t14\t146\t+\t133\t11\t20\t15\nq\tc1\t171\t283\t-\t113\t35\t54\t58\n",
        ["p", "x/a.bam"],
    ),
    "dataset.soft.gz": (
        "^DATABASE = Geo\n!dataset_title = t\n#ID_REF = probe\n!dataset_table_begin\n"
        "ID_REF\tIDENTIFIER\tGSM1\tGSM2\tGSM3\np_at\tP\t42.0\t52.2\t40.5\nq_at\tP\t17.2\t12.7\t10.5\n"
        "!dataset_table_end\n",
        ["p_at", "GSM1"],
    ),
    "series_matrix.txt.gz": (
        '!Series_title\t"5 \N{MICRO SIGN}m"\n\n!Sample_title\t"a"\t"b"\t"c"\n!series_matrix_table_begin\n'
        '"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n1\t25.9\t30.3\t29.9\n2\t29.4\t32.2\t30.7\n!series_matrix_table_end\n',
        ["1", "GSM1"],
    ),
    "written_by_r.txt": ("ATGC\tCATG\tGAAC\nP1\t0\t0\t2\nQ2\t1\t0\t4\n", ["P1", "ATGC"]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_layouts_of_public_files_need_no_flag(name, tmp_path):
    text, first_labels = LAYOUTS[name]
    (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    matrix = read_matrix(tmp_path / name)
    assert matrix.values.shape == (2, 3)
    assert [labels[0] for labels in (matrix.row_labels, matrix.column_labels) if labels] == first_labels
