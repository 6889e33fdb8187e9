"""Single-cell sources: the types and names of features, raw, and the stores of AnnData."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from mwsdsp import InputError, ReadOptions, read_matrix

h5py, anndata = pytest.importorskip("h5py"), pytest.importorskip("anndata")

COUNTS = np.arange(12.0).reshape(4, 3)
IDS, SYMBOLS = ["E1", "E2", "E3", "CD4_ab"], ["TBCE", "CD4", "TBCE", "CD4"]
TYPES = ["Gene Expression"] * 3 + ["Antibody Capture"]


@pytest.fixture(params=["folder", "h5"])
def tenx(request, tmp_path):
    if request.param == "folder":
        scipy.io.mmwrite(tmp_path / "matrix.mtx", sparse.coo_array(COUNTS))
        (tmp_path / "features.tsv").write_text(
            "".join("\t".join(each) + "\n" for each in zip(IDS, SYMBOLS, TYPES, strict=True))
        )
        (tmp_path / "barcodes.tsv").write_text("a\nb\nc\n")
        return tmp_path
    cells = sparse.csc_array(COUNTS)
    parts = {
        "data": cells.data,
        "indices": cells.indices,
        "indptr": cells.indptr,
        "shape": [4, 3],
        "barcodes": list("abc"),
    }
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name, content in (
            parts | {"features/id": IDS, "features/name": SYMBOLS, "features/feature_type": TYPES}
        ).items():
            file[f"matrix/{name}"] = content
    return tmp_path / "x.h5"


@pytest.mark.parametrize(
    ("options", "rows", "labels"),
    [
        ({}, [0, 1, 2], ("TBCE", "CD4", "TBCE-1")),
        ({"gene_names": "ids"}, [0, 1, 2], ("E1", "E2", "E3")),
        ({"features": "antibody capture"}, [3], ("CD4",)),
        ({"features": "all"}, [0, 1, 2, 3], ("TBCE", "CD4", "TBCE-1", "CD4-1")),
        ({"reader_version": 2}, [0, 1, 2, 3], tuple(IDS)),
    ],
)
def test_10x_gives_the_symbols_of_genes(tenx, options, rows, labels):
    matrix = read_matrix(tenx, ReadOptions(**options))
    assert (matrix.values.tolist(), matrix.row_labels) == (COUNTS[rows].tolist(), labels)


def test_what_is_left_out_of_10x_is_said(tenx):
    assert any("left out 1 of type 'Antibody Capture'" in note for note in read_matrix(tenx).notes)
    with pytest.raises(InputError, match="'Peaks' matches nothing; the source has 'Gene Expression', 'Anti"):
        read_matrix(tenx, ReadOptions(features="Peaks"))


@pytest.fixture
def cells():
    var = pd.DataFrame({"gene_symbols": SYMBOLS, "feature_types": TYPES}, IDS)
    data = anndata.AnnData(sparse.csr_matrix(COUNTS.T), pd.DataFrame(index=list("abc")), var)
    data.raw = data
    data = data[:, :2].copy()
    data.X = COUNTS.T[:, :2] - 2
    with anndata.settings.override(allow_write_nullable_strings=True):
        yield data


def stored(data, kind, folder):
    path = folder / "x"
    if kind == "h5ad":
        data.write_h5ad(path)
    elif kind == "h5mu":
        with h5py.File(path, "w") as file:
            anndata.io.write_elem(file, "mod", {"prot": data[:, :1].copy(), "rna": data})
            anndata.io.write_elem(file, "obs", data.obs)
            anndata.io.write_elem(file, "var", data.var)
    elif kind != "memory":
        data.write_zarr(path)
        if kind != "zarr":
            return shutil.make_archive(folder / "y", "zip", *([path] if kind == "zip" else [folder, "x"]))
    return data if kind == "memory" else path


@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("kind", ["memory", "h5ad", "h5mu", "zarr", "zip", "zipped folder"])
def test_raw_is_mentioned_and_can_be_chosen(cells, kind, tmp_path):
    source, sheet = stored(cells, kind, tmp_path), "rna/raw" if kind == "h5mu" else "raw"
    scaled = read_matrix(source)
    assert_array_equal(scaled.values, cells.X)
    assert any(f"seems scaled; --sheet {sheet} reads" in note for note in scaled.notes)
    raw = read_matrix(source, ReadOptions(sheet=sheet))
    assert (raw.values.tolist(), raw.column_labels, raw.genes) == (COUNTS.T.tolist(), tuple(IDS), "columns")
    assert any("The features are mixed" in note for note in raw.notes)
    genes = read_matrix(source, ReadOptions(sheet=sheet, features="Gene Expression", gene_names="symbols"))
    assert (genes.values.tolist(), genes.column_labels) == (
        COUNTS.T[:, :3].tolist(),
        ("TBCE", "CD4", "TBCE-1"),
    )


def test_raw_itself_a_backed_view_and_dask(cells, tmp_path):
    assert_array_equal(read_matrix(cells.raw).values, COUNTS.T)
    for number, data in enumerate([cells, cells.raw.to_adata()]):
        data.write_h5ad(tmp_path / f"{number}.h5ad")
        backed = anndata.read_h5ad(tmp_path / f"{number}.h5ad", backed="r")
        whole = read_matrix(data).values
        assert_array_equal(read_matrix(backed).values, whole)
        assert_array_equal(read_matrix(backed[[2, 0], [1, 0]]).values, whole[[2, 0]][:, [1, 0]])
        assert_array_equal(read_matrix(backed.raw or backed).values, COUNTS.T)
    arrays = pytest.importorskip("dask.array")
    for content in (COUNTS, sparse.csr_matrix(COUNTS)):
        lazy = arrays.from_array(content, chunks=(2, 3), asarray=False)
        assert_array_equal(read_matrix(anndata.AnnData(lazy)).values, COUNTS)


def test_the_table_in_an_artifact_of_qiime_is_read(tmp_path):
    cells, top = sparse.csr_array(COUNTS), "12345678-0000-4000-8000-123456789abc"
    with h5py.File(tmp_path / "t.biom", "w") as file:
        file["observation/ids"], file["sample/ids"] = IDS, list("abc")
        for name in ("data", "indices", "indptr"):
            file[f"observation/matrix/{name}"] = getattr(cells, name)
    with zipfile.ZipFile(tmp_path / "t.qza", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "t.biom", f"{top}/data/feature-table.biom")
        for name in ("metadata.yaml", "VERSION", "provenance/action/action.yaml"):
            archive.writestr(f"{top}/{name}", "a: 1")
    assert_array_equal(read_matrix(tmp_path / "t.qza").values, COUNTS)
