import itertools
from dataclasses import replace

import numpy as np
import pytest

from mwsdsp import InputError, SolverError
from mwsdsp.bench.attempt import solve_trial
from mwsdsp.bench.baselines import BaselineRun
from mwsdsp.bench.isolation import run_isolated
from mwsdsp.bench.study import load_study
from mwsdsp.blocks import Block

SPECTRAL = ["spectral-biclustering", "spectral-coclustering"]


@pytest.fixture
def trial(tmp_path):
    def make(baseline, instance="shape = [40, 20], k = 2", settings="time_limit = 600\nthreads = 1"):
        if baseline not in SPECTRAL:
            pytest.importorskip("ortools")
        if not isinstance(instance, str):
            np.save(tmp_path / "m.npy", instance)
            instance = 'file = "m.npy", k = 2'
        text = f'instances = [{{ {instance} }}]\n[configurations.a]\nbaseline = "{baseline}"\n{settings}'
        (tmp_path / "s.toml").write_text(text)
        return load_study(tmp_path / "s.toml")[0]

    return make


def here(trial):
    return solve_trial(trial, lambda: None)


def apart(trial):
    return run_isolated(trial, lambda: False)


def best_pair(matrix):
    """The optimum for K = 2: try both sets of columns, and let each row choose."""
    subsets = np.array(list(itertools.product([False, True], repeat=matrix.shape[1])))
    best = 0
    for first, second in itertools.product(subsets, repeat=2):
        gains = np.maximum([matrix[:, first].sum(axis=1), matrix[:, second].sum(axis=1)], 0)
        best = max(best, (gains.max(axis=0) if (first & second).any() else gains).sum())
    return best


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_cp_sat_finds_the_optimum_and_bounds_it(trial, unit):
    matrix = np.random.default_rng(0).normal(0.3, 1, size=(6, 5)) * unit
    matrix[0, 0] = -np.inf
    record, optimum = apart(trial("cp-sat", matrix, "time_limit = 600")), best_pair(matrix)
    assert (record["status"], record["config"]["mip"]["solver"]) == ("optimal", "cp-sat")
    assert {point["source"] for point in record["trace"]} <= {"start", "lines", "milp", "end"}
    assert record["objective"] == record["trace"][-1]["objective"] == pytest.approx(optimum, rel=1e-4, abs=0)
    assert optimum <= record["upper_bound"] < np.maximum(matrix, 0).sum()


def test_cp_sat_refuses_a_model_that_cannot_be_built_in_time(trial):
    record = here(trial("cp-sat", "shape = [2000, 500], k = 10", "time_limit = 5"))
    assert record["status"] == "refused"
    assert "too large" in record["message"]


def test_cp_sat_names_a_bad_option(trial):
    record = apart(trial("cp-sat", settings="time_limit = 9\noptions = { speed = 1 }"))
    assert (record["status"], record["message"]) == ("failed", "CP-SAT does not take the option speed = 1")


@pytest.mark.parametrize("baseline", SPECTRAL)
def test_spectral_methods_recover_clear_blocks_and_claim_no_bound(trial, baseline):
    record = here(trial(baseline, "shape = [60, 40], k = 2, scale = 0.7"))
    assert record["recovery"] > 0.9
    assert (record["status"], record["upper_bound"]) == ("feasible", None)


def test_spectral_methods_cope_with_forbidden_cells_and_no_gain(trial):
    matrix = np.kron(np.eye(2), np.full((4, 4), 2.0)) - 1
    matrix[0, 0] = -np.inf
    assert here(trial(SPECTRAL[1], matrix))["objective"] == 28
    assert here(trial(SPECTRAL[1], -np.ones((3, 3))))["objective"] == 0


def test_spectral_methods_name_a_bad_option(trial):
    with pytest.raises(SolverError, match="speed"):
        here(trial(SPECTRAL[1], settings="time_limit = 9\noptions = { speed = 1 }"))


def test_an_illegal_answer_is_caught(trial, monkeypatch):
    planned = trial(SPECTRAL[1], np.ones((3, 3)))
    offer = BaselineRun.offer
    monkeypatch.setattr(BaselineRun, "offer", lambda self, _: offer(self, [Block([0], [0])] * 2))
    with pytest.raises(SolverError, match="share a cell"):
        here(planned)


def test_an_instance_that_changes_during_the_study_is_noticed(trial):
    planned = trial(SPECTRAL[1])
    with pytest.raises(InputError, match="not the one that was read"):
        here(replace(planned, case=replace(planned.case, digest="earlier")))
