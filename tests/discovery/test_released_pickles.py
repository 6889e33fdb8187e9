"""Pickles of an earlier release name the scoring classes by their old modules, and must still work."""

import pickle
import warnings
from pathlib import Path

import pytest
from sklearn.exceptions import InconsistentVersionWarning

import mwsdsp

PICKLE = Path(__file__).parents[1] / "released" / "discovery_objects.pickle"


@pytest.fixture
def stored():
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads(PICKLE.read_bytes())


def test_a_recipe_is_one_of_today(stored):
    assert stored["recipe"] == mwsdsp.Recipe(values="counts", top_rows=40)


def test_a_module_finder_scores_samples_as_it_did(stored):
    assert stored["scores"].shape == (12, 2)
    assert stored["finder"].transform(stored["counts"].T) == pytest.approx(stored["scores"])


def test_an_instance_gives_its_weights_and_its_bound(stored):
    instance = stored["instance"]
    result = stored["finder"].result_
    assert instance.weighed.positive_sum == pytest.approx(result.upper_bound)
    assert mwsdsp.verify(instance, result)
    assert len(mwsdsp.gene_table(result, instance)) == 2 * 60
    assert instance.weights == pytest.approx(stored["weights"])
