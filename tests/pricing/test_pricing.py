import itertools
import math

import numpy as np
import pytest
from brute import optimum
from hypothesis import given
from strategies import matrices

from mwsdsp import Block, InputError, Priced, PricingProblem, solve
from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.blocks import with_finite_weights
from mwsdsp.pricing.minizinc_model import build_minizinc_model
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.subproblem import RowPairDecision


def all_values(profits, rules):
    """The best profit of every column set."""
    for chosen in itertools.product((False, True), repeat=profits.shape[1]):
        gains = np.maximum(profits[:, list(chosen)].sum(axis=1), 0)
        for row, first, second, together in rules:
            if chosen[first] + chosen[second] == (1 if together else 2):
                gains[row] = 0
        yield gains.sum()


def random_problem(seed, shape=(7, 5), **fields):
    rng = np.random.default_rng(seed)
    profits = rng.normal(0.2, 1, shape) * [1, 1e-4, 1e4][seed % 3]
    profits[rng.random(shape) < 0.1] = -np.inf
    pairs = [rng.choice(shape[1], 2, replace=False).tolist() for _ in range(4 * (seed % 2))]
    rules = [
        RowPairDecision(int(rng.integers(shape[0])), *pair, bool(at % 2)) for at, pair in enumerate(pairs)
    ]
    return PricingProblem(profits, rules=rules, **fields)


@pytest.mark.parametrize(
    ("solver", "model", "seeds"),
    [
        *((solver, "natural", 6) for solver in ("highs", "cbc", "glpk", "scip", "gecode")),
        ("gecode", "relaxed", 1),
        ("gecode", "dolls", 6),
        ("chuffed", "natural", 2),
    ],
)
def test_every_solver_prices_exactly(make_run, need, solver, model, seeds):
    need(solver)
    run = make_run(np.ones((7, 5)), 1, pricing_solver=solver, pricing_model=model)
    pricer = StagedPricer(run, ["whole"])
    for seed in range(seeds):
        problem = random_problem(seed)
        best = max(all_values(problem.profits, problem.rules))
        priced = pricer.price(problem)
        assert priced.candidates[0].weight(problem.profits) == pytest.approx(best, rel=1e-9)
        assert best <= priced.bound <= best * (1 + 1e-4)
    beaten = pricer.price(random_problem(seed, threshold=1.01 * best))
    assert beaten.candidates == []
    assert best <= beaten.bound <= 1.011 * best
    assert run.warnings == []


@pytest.mark.parametrize("solver", ["gecode", "chuffed", "highs"])
def test_k_1_is_solved_by_the_named_solver(need, solver):
    need(solver)
    matrix = np.random.default_rng(1).normal(size=(5, 9))
    result = solve(matrix, 1, method="greedy", pricing_solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(matrix, 1)))
    assert list(result.statistics["pricing"]) == ["whole"]
    assert result.statistics["pricing"]["whole"]["candidates"] >= 1
    assert solver in result.versions


def test_the_core_stage_finds_a_block_and_proves_nothing(make_run, need):
    need("gecode")
    profits = np.random.default_rng(0).normal(-1, 0.3, (80, 30))
    profits[:60, :20] += 2
    run = make_run(profits, 1, pricing_solver="gecode", pricing_core_size=5)
    priced = StagedPricer(run, ["core"]).price(PricingProblem(profits))
    assert priced.candidates[0].key == Block(range(60), range(20)).key
    assert priced.bound == math.inf


@given(matrices())
def test_taming_keeps_the_optimum(matrix):
    tamed = with_finite_weights(matrix)
    assert np.isfinite(tamed).all() and (tamed >= matrix).all()
    assert optimum(tamed, 2) == optimum(matrix, 2)


@given(matrices())
def test_minizinc_data_fits_and_rounds_up(matrix):
    _, data, factor = build_minizinc_model(PricingProblem(matrix), "dolls")
    profit = np.array(data["profit"])
    assert 4 * max(np.maximum(profit, 0).sum(), -np.minimum(profit, 0).sum(axis=1).min()) < 5e8
    assert (profit / factor >= matrix).all()


@pytest.fixture
def files_run(monkeypatch):
    """The model files of each call of a constraint solver."""
    calls = []
    original_solve = ConstraintSolver.solve

    def recording_solve(solver, files, *arguments, **keywords):
        calls.append(files)
        return original_solve(solver, files, *arguments, **keywords)

    monkeypatch.setattr(ConstraintSolver, "solve", recording_solve)
    return calls


@pytest.mark.parametrize("model", ["natural", "relaxed"])
def test_the_papers_model_prices_when_there_are_no_rules_and_no_branching(model, need, files_run):
    need("gecode")
    matrix = np.array([[5.0, 4.0, -9.0], [4.0, 5.0, 2.0], [-9.0, 2.0, 3.0]])
    result = solve(matrix, 2, method="greedy", pricing_solver="gecode", pricing_model=model)
    # The second submatrix is priced with the cells of the first forbidden.
    assert [submatrix.weight for submatrix in result.submatrices] == [18, 5]
    assert files_run == [("mssp.mzn",), ("mssp.mzn",)]


@pytest.mark.parametrize(
    "addition",
    [{"rules": [RowPairDecision(0, 0, 1, True)]}, {"row_prices": 0.5}, {"threshold": -1.0}],
    ids=["branching", "prices", "negative threshold"],
)
def test_what_the_papers_model_cannot_state_goes_to_the_model_with_rules(addition):
    files, _, _ = build_minizinc_model(PricingProblem(np.ones((3, 2)), **addition), "natural")
    assert files == ("mssp_rules.mzn",)


@pytest.mark.parametrize("scale", [1e-9, 0.3, 1.0, 1e12])
def test_stand_ins_shut_their_row_out_and_fit_32_bits(scale):
    profits = np.full((300, 300), -scale)
    profits[0, :150] = scale
    profits[0, 150:] = -np.inf
    profits[1, 0] = -np.inf
    files, data, _ = build_minizinc_model(PricingProblem(profits), "natural")
    integers = np.array(data["profit"])
    row_gains = np.maximum(integers, 0).sum(axis=1, keepdims=True)
    assert files == ("mssp.mzn",)
    assert ((integers + row_gains)[np.isneginf(profits)] < 0).all()
    assert np.minimum(integers, 0).sum(axis=1).min() > -4e8


def test_a_pricer_cannot_smuggle_in_a_wrong_answer(refuted_bounds):
    matrix = np.random.default_rng(2).normal(size=(6, 5))
    with pytest.raises(InputError, match="outside the"):
        solve(matrix, 2, pricer=lambda problem: Priced([Block([0], [7])]))
    with pytest.raises(InputError, match=r"must return mwsdsp\.Priced"):
        solve(matrix, 2, pricer=lambda problem: [])
    result = solve(matrix, 2, pricer=lambda problem: Priced(bound=0.0))
    assert result.upper_bound >= optimum(matrix, 2)
    assert any("beats the lagrangian bound" in warning for warning in result.warnings)
    assert set(refuted_bounds) <= set(result.warnings) and refuted_bounds
    refuted_bounds.clear()
