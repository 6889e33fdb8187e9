import json
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model
from mwsdsp.support.layout import MINIZINC

WEIGHTS = np.array([[3.0, -1.0], [2.0, 4.0]])
PROFITS = np.array([[3.0, -1.0, -np.inf], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]])

# Candidates 0 and 1 share a cell, which is required.
CANDIDATES = MasterData(
    k=2,
    weights=[5.0, 4.0, 3.0, 2.0],
    rows=[[0], [0, 1], [2], [3]],
    columns=[[0]] * 4,
    groups=[[0, 1], [1], [2], [3]],
    required=[[0, 1]],
    shortfall_price=10.0,
)

MODELS = {
    "big_m": lambda: big_m_model(WEIGHTS, 2),
    "tight": lambda: tight_model(WEIGHTS, 2),
    "master": lambda: master_model(CANDIDATES, relaxed=False),
    "mssp": lambda: mssp_model(PROFITS, together=[(1, 0, 1)], apart=[(2, 0, 1)]),
}

ROW, COLUMN, CELL = "takes_row[0,0]", "takes_col[0,0]", "covers[0,0,0]"
CELL_AGAIN = "takes_row[0,1] takes_col[0,1] covers[0,0,1]"

# For each constraint, a wrong answer that it alone rules out: the variables that are 1. All others are 0.
RULED_OUT = {
    ("big_m", "gain_within_row_sum"): f"{ROW} row_gain[0,0]",
    ("big_m", "gain_needs_row"): f"{COLUMN} row_gain[0,0]",
    ("big_m", "cover_needs_both"): f"{ROW} {CELL}",
    ("big_m", "both_force_cover"): f"{ROW} {COLUMN}",
    ("big_m", "cell_used_once"): f"{ROW} {COLUMN} {CELL} {CELL_AGAIN}",
    ("tight", "cover_needs_row"): f"{COLUMN} {CELL}",
    ("tight", "cover_needs_col"): f"{ROW} {CELL}",
    ("tight", "both_force_cover"): f"{ROW} {COLUMN}",
    ("tight", "cell_used_once"): f"{ROW} {COLUMN} {CELL} {CELL_AGAIN}",
    ("tight", "heaviest_first"): CELL_AGAIN,
    ("master", "group_used_once"): "selects[0] selects[1]",
    ("master", "within_limit"): "selects[0] selects[2] selects[3]",
    ("master", "required_covered"): "selects[2] selects[3]",
    ("mssp", "gain_needs_row"): "takes_col[0] covers[0,0]",
    ("mssp", "gain_needs_col"): "takes_row[0] covers[0,0]",
    ("mssp", "loss_is_paid"): "takes_row[0] takes_col[1]",
    ("mssp", "forbidden_avoided"): "takes_row[0] takes_col[2]",
    ("mssp", "first_brings_second"): "takes_row[1] takes_col[0]",
    ("mssp", "second_brings_first"): "takes_row[1] takes_col[1]",
    ("mssp", "pair_kept_apart"): "takes_row[2] takes_col[0] takes_col[1]",
}


def constraints():
    return [
        (name, each.name)
        for name, build in MODELS.items()
        for each in build().component_objects(pyo.Constraint)
    ]


@pytest.mark.parametrize(("name", "constraint"), constraints())
def test_each_constraint_alone_rules_out_a_wrong_answer(name, constraint):
    model = MODELS[name]()
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(0)
    for variable in RULED_OUT[name, constraint].split():
        model.find_component(variable).set_value(1)
    broken = {
        each.parent_component().name
        for each in model.component_data_objects(pyo.Constraint)
        if each.slack() < 0
    }
    assert broken == {constraint}


def test_no_constraint_has_gone():
    assert set(RULED_OUT) == set(constraints())


@pytest.mark.parametrize(("name", "optimum"), [("big_m", 9), ("tight", 9), ("master", 8), ("mssp", 3)])
def test_the_constraints_together_leave_the_optimum(name, optimum):
    model = MODELS[name]()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == pytest.approx(optimum)


def test_the_relaxed_master_has_no_upper_bound_to_take_dual_value():
    assert {each.bounds for each in master_model(CANDIDATES, relaxed=True).selects.values()} == {(0, None)}


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
@pytest.mark.parametrize("model", sorted(MINIZINC.glob("*.mzn")), ids=lambda path: path.stem)
def test_a_minizinc_model_runs_alone_on_the_sample(model, solver, need):
    need(solver)
    found = installations()[solver]
    command = [found.executable, "--solver", found.identifier, "--json-stream", "--output-mode", "json"]
    output = subprocess.run(
        [*command, model, MINIZINC / "sample.dzn"], capture_output=True, check=True
    ).stdout
    messages = {each["type"]: each for each in map(json.loads, output.splitlines())}
    assert messages["status"]["status"] == "OPTIMAL_SOLUTION"
    assert messages["solution"]["output"]["json"] == {
        "takes_col": [True, True, False, False],
        "takes_row": [True, True, False, True, False],
        "total": 15,
    }
