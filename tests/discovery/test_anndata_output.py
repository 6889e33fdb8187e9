"""`annotate` marks the right lines or refuses, and loses nothing of the user's."""

import numpy as np
import pandas as pd
import pytest

import mwsdsp
from mwsdsp.discovery.anndata_output import write_h5ad

anndata, h5py = pytest.importorskip("anndata"), pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("ignore:Observation names are not unique")

MARKS = ["none"] * 8 + ["1"] * 4


@pytest.fixture
def cells():
    """Two batches with the same barcodes. The submatrix is in the second."""
    values = -np.ones((12, 5))
    values[8:, :2] = 3
    obs = pd.DataFrame({"mwsdsp_2020": range(12)}, [f"AC{j % 6}" for j in range(12)])
    with anndata.settings.override(allow_write_nullable_strings=True):
        yield anndata.AnnData(values, obs, pd.DataFrame({"gene_symbols": list("VWXYZ")}, list("vwxyz")))


def solved(source, **settings):
    return mwsdsp.solve(source, 1, method="greedy", pricing_stages=["alternation"], **settings)


@pytest.mark.parametrize("settings", [{}, {"drop_rows": "1"}, {"gene_names": "symbols"}], ids=str)
def test_barcodes_that_repeat_are_told_by_their_order(cells, settings):
    mwsdsp.annotate(cells, solved(cells, **settings))
    assert cells.obs["mwsdsp"].tolist() == MARKS and cells.var["mwsdsp"].tolist() == ["1", "1"] + ["none"] * 3


def test_barcodes_that_repeat_are_refused_in_another_order(cells):
    result = solved(cells)
    for changed in (cells[1:], cells[:6], cells[::-1]):
        with pytest.raises(mwsdsp.InputError, match="names several lines"):
            mwsdsp.annotate(changed.copy(), result)
    cells.obs_names_make_unique()
    mwsdsp.annotate(cells, result)
    assert cells.obs["mwsdsp"].tolist() == MARKS


def test_only_what_an_earlier_call_wrote_is_replaced(cells):
    result = solved(cells)
    for _ in range(2):
        mwsdsp.annotate(cells, result)
    assert list(cells.obs) == ["mwsdsp_2020", "mwsdsp", "mwsdsp_1"]
    cells.obs["own_1"] = 7
    with pytest.raises(mwsdsp.InputError, match=r"would overwrite obs\['own_1'\]"):
        mwsdsp.annotate(cells, result, "own")


def test_a_copy_keeps_the_compression_and_the_users_columns(cells, tmp_path):
    cells.obs["mwsdsp"] = 5
    cells.write_h5ad(tmp_path / "x.h5ad", compression="gzip", compression_opts=7)
    write_h5ad(solved(tmp_path / "x.h5ad"), tmp_path / "x.h5ad", tmp_path / "y.h5ad")
    copy = anndata.read_h5ad(tmp_path / "y.h5ad")
    assert set(copy.obs["mwsdsp"]) == {5} and copy.obs["mwsdsp_modules"].tolist() == MARKS
    with h5py.File(tmp_path / "y.h5ad") as file:
        assert (file["X"].compression, file["X"].compression_opts) == ("gzip", 7)
