import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_biclusters
from sklearn.metrics import consensus_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import check_estimator

from mwsdsp import InputError, estimator, instance, read_matrix
from mwsdsp.estimator import DisjointSubmatrices

QUICK = DisjointSubmatrices(2, method="greedy", settings={"pricing_stages": ["alternation"], "threads": 1})
MATRIX = np.array([[5.0, -9, 4], [-9, 2, -9], [3, -9, 3]])


def test_scikit_learns_own_checks_pass():
    check_estimator(QUICK, on_skip=None)


@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_its_checks_of_feature_names_pass(check):
    getattr(estimator_checks, check)("DisjointSubmatrices", QUICK)


@pytest.mark.parametrize("matrix", [np.array([[1j]]), np.array([[{}]]), np.empty((2, 0))])
def test_a_bad_matrix_is_an_input_error(matrix):
    with pytest.raises(InputError):
        clone(QUICK).fit(matrix)


def test_planted_biclusters_are_recovered():
    data, rows, columns = make_biclusters((40, 30), 3, noise=1, minval=50, maxval=60, random_state=0)
    model = clone(QUICK).set_params(n_clusters=3, threshold=40, random_state=0).fit(data)
    assert consensus_score(model.biclusters_, (rows, columns)) == 1
    assert model.weights_.sum() == pytest.approx(model.result_.objective)
    assert (pickle.loads(pickle.dumps(model)).rows_ == model.rows_).all()
    assert not hasattr(clone(model), "rows_")


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame, sparse.csr_array, np.ndarray.tolist])
def test_a_bicluster_is_cut_from_any_kind_of_matrix(kind):
    model = clone(QUICK).fit(kind(MATRIX))
    assert [side.tolist() for side in model.get_indices(0)] == [[0, 2], [0, 2]]
    assert (model.get_shape(1), model.n_features_in_) == ((1, 1), 3)
    assert sparse.csr_array(model.get_submatrix(0, kind(MATRIX))).toarray().tolist() == [[5, 4], [3, 3]]


def test_missing_and_forbidden_cells_are_allowed():
    matrix = [[2, -np.inf], [np.nan, -1]]
    assert clone(QUICK).fit(matrix).get_submatrix(0, matrix).tolist() == [[2]]


def test_fit_reads_once_with_the_options_of_a_file_and_of_keywords(tmp_path, monkeypatch):
    table, config, reads = tmp_path / "table.csv", tmp_path / "config.toml", []
    np.savetxt(table, MATRIX[:2], delimiter=",")
    config.write_text("transpose = true\n")
    for module in (estimator, instance):
        monkeypatch.setattr(module, "read_matrix", lambda *given: reads.append(given) or read_matrix(*given))
    model = clone(QUICK).set_params(threshold=1, settings={**QUICK.settings, "config": config}).fit(table)
    assert (len(reads), model.n_features_in_, model.weights_.tolist()) == (1, 2, [7, 1])


def test_no_bicluster_is_empty():
    model = clone(QUICK).fit(-np.ones((3, 2)))
    assert (model.rows_.shape, model.columns_.shape) == ((0, 3), (0, 2))


def test_it_ends_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), clone(QUICK)).fit(MATRIX + 100)
    assert pipeline[-1].rows_.tolist() == [[True, False, True], [False, True, False]]


def test_random_state_gives_the_seed():
    def seed(**parameters):
        return DisjointSubmatrices(3, **parameters).fit(MATRIX).result_.config["seed"]

    assert seed(random_state=7) == seed(settings={"seed": 7}) == 7
    assert seed(random_state=np.random.RandomState(1)) == seed(random_state=np.random.RandomState(1))
    assert seed() != seed()


@pytest.mark.parametrize(
    "parameters", [{"n_clusters": 0}, {"random_state": "x"}, {"settings": 3}, {"method": "best"}]
)
def test_a_bad_parameter_is_named_at_fit(parameters):
    model = DisjointSubmatrices(**parameters)
    with pytest.raises(InputError, match=next(iter(parameters))):
        model.fit(MATRIX)
