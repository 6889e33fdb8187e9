"""The tree chooses its pricing stages by what their entries in the registry can do."""

import pytest
from brute import optimum, small_case

from mwsdsp import Priced
from mwsdsp.exact.tree_stages import select_stages_around_enumeration, select_stages_beyond_enumeration
from mwsdsp.support.registry import METHODS, STAGES, Stage

DEFAULT = METHODS["bnp"].stages
PRICED = []


def record_problem(run, problem):
    PRICED.append(problem)
    return Priced()


@pytest.fixture
def add_stage(monkeypatch):
    def add(name, **abilities):
        monkeypatch.setitem(STAGES, name, Stage(f"{__name__}:record_problem", **abilities))

    PRICED.clear()
    return add


@pytest.mark.parametrize(
    ("configured", "is_cheap", "expected"),
    [
        (DEFAULT, True, ["enumeration", "whole"]),
        (DEFAULT, False, ["alternation", "enumeration", "whole"]),
        (["enumeration"], False, ["enumeration", "whole"]),
        (["whole", "enumeration", "alternation"], False, ["alternation", "enumeration", "whole"]),
    ],
)
def test_the_stock_stages_go_from_cheap_to_exact(configured, is_cheap, expected):
    assert select_stages_around_enumeration(configured, is_cheap) == expected


def test_only_a_complete_stage_can_replace_the_enumeration(add_stage):
    add_stage("mine", proves=True, is_complete=True)
    assert select_stages_beyond_enumeration(DEFAULT) == ["alternation", "core", "whole"]
    assert select_stages_beyond_enumeration(["alternation", "enumeration"]) is None
    assert select_stages_beyond_enumeration(["enumeration", "mine"]) == ["mine"]
    assert select_stages_around_enumeration(["mine", "enumeration"], True) == ["enumeration", "mine"]


@pytest.mark.parametrize("abilities", [{}, {"uses_solver": True}, {"uses_solver": True, "proves": True}])
def test_an_added_stage_is_kept(add_stage, abilities):
    add_stage("mine", **abilities)
    assert select_stages_around_enumeration(["mine", *DEFAULT], True) == ["mine", "enumeration", "whole"]


def test_an_added_stage_prices_under_branching_decisions(kernels, add_stage, solve_to_branch):
    add_stage("mine")
    settings = {"method": "bnp", "parts": ["exact"], "root_enumeration": False, "gap": 0}
    for seed in range(12):
        matrix, k = small_case(seed)
        result = solve_to_branch(matrix, k, pricing_stages=["mine", *DEFAULT], **settings)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(matrix, k)))
    assert any(problem.rules for problem in PRICED)
