import itertools
import json
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp.backends.minizinc_files import DECLARATION, in_one_text
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.models.assignment import assignment_model
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.coverage import coverage_model
from mwsdsp.models.covering_master import CoveringData, covering_master_model
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.master_rules import add_master_rules
from mwsdsp.models.milp_rules import add_milp_rules
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.mssp_rules import add_pricing_rules
from mwsdsp.models.tight import tight_model
from mwsdsp.support.package_paths import MINIZINC

WEIGHTS = np.array([[3.0, -1.0], [2.0, 4.0]])
PROFITS = np.array([[3.0, -1.0, -np.inf], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]])

# The profits of sample.dzn.
SAMPLE = np.array([[3, 2, -4, 1], [4, 1, -2, -3], [-5, 2, 6, 2], [2, 3, -1, -2], [9, -2, 3, -1]])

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

# The first two candidates share a row, and the last two a column.
SHARING = MasterData(k=3, weights=[5.0, 4.0, 3.0], rows=[[0], [0], [1]], columns=[[0], [1], [1]], groups=[])

COVERING = CoveringData(1, [0, 0], [[0], [1]], [[0], [0]], groups=[[0], [1]], gains=[2, 3], losses=[1, 1])


def with_own_constraints_only(base, add, *rules):
    """The cases of a base model are listed under its own name."""
    known = [each.name for each in base.component_objects(pyo.Constraint)]
    model = add(base, *rules)
    model.inherited = known
    return model


def ruled_milp():
    base = big_m_model(np.ones((4, 4)), 2)
    return with_own_constraints_only(base, add_milp_rules, (1, 2, 1, 2), (True, True), (0.5, 0.25))


def ruled_pricing():
    base, prices = mssp_model(np.ones((5, 5))), (np.full(5, 0.5), np.full(5, 0.25))
    pairs = [(1, 1, 2, 2)], [(0, 3, 3, 4)], [np.arange(5) == 4]
    return with_own_constraints_only(base, add_pricing_rules, (1, 2, 1, 2), prices, *pairs)


def ruled_master():
    base = master_model(SHARING, relaxed=False)
    return with_own_constraints_only(base, add_master_rules, [[0, 1], [2]], [[0], [1, 2]])


MODELS = {
    "milp_rules": ruled_milp,
    "mssp_rules": ruled_pricing,
    "master_rules": ruled_master,
    "assignment": lambda: assignment_model(np.array([[4.0, 3, 2, 1], [-1, -2, -3, -4]]), [(0, 1)], 1, 2),
    "big_m": lambda: big_m_model(WEIGHTS, 2),
    "tight": lambda: tight_model(WEIGHTS, 2),
    "coverage": lambda: coverage_model(WEIGHTS, 2),
    "covering_master": lambda: covering_master_model(COVERING, relaxed=False),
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
    ("coverage", "cover_needs_row"): f"{COLUMN} {CELL} covered[0,0]",
    ("coverage", "cover_needs_col"): f"{ROW} {CELL} covered[0,0]",
    ("coverage", "both_force_cover"): f"{ROW} {COLUMN}",
    ("coverage", "count_needs_cover"): "covered[0,0]",
    ("coverage", "cover_counts"): f"{ROW} {COLUMN} {CELL}",
    ("coverage", "widest_first"): "takes_col[0,1]",
    ("covering_master", "gain_needs_cover"): "earns[0]",
    ("covering_master", "loss_is_paid"): "selects[0]",
    ("covering_master", "within_limit"): "selects[0] selects[1] pays[0] pays[1]",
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
    ("milp_rules", "enough_rows"): f"used[0] {COLUMN}",
    ("milp_rules", "not_too_many_rows"): f"used[0] {COLUMN} {ROW} takes_row[1,0] takes_row[2,0]",
    ("milp_rules", "enough_cols"): f"used[0] {ROW}",
    ("milp_rules", "not_too_many_cols"): f"used[0] {ROW} {COLUMN} takes_col[1,0] takes_col[2,0]",
    ("milp_rules", "row_taken_once"): f"used[0] used[1] {ROW} {COLUMN} takes_row[0,1] takes_col[1,1]",
    ("milp_rules", "col_taken_once"): f"used[0] used[1] {ROW} {COLUMN} takes_row[1,1] takes_col[0,1]",
    ("mssp_rules", "enough_rows"): "takes_col[0]",
    ("mssp_rules", "not_too_many_rows"): "takes_row[0] takes_row[1] takes_row[2] takes_col[0]",
    ("mssp_rules", "enough_cols"): "takes_row[0]",
    ("mssp_rules", "not_too_many_cols"): "takes_row[0] takes_col[0] takes_col[1] takes_col[2]",
    ("mssp_rules", "cell_brings_row"): "takes_row[1] takes_col[1] takes_col[2]",
    ("mssp_rules", "cell_brings_col"): "takes_row[1] takes_col[1] takes_row[2]",
    ("mssp_rules", "cells_kept_apart"): "takes_row[0] takes_col[3] takes_row[3] takes_col[4]",
    ("mssp_rules", "columns_are_new"): "takes_row[0] takes_col[4]",
    ("master_rules", "row_held_once"): "selects[0] selects[1]",
    ("master_rules", "col_held_once"): "selects[1] selects[2]",
    ("assignment", "conflict_avoided"): f"{ROW} takes_row[0,1]",
    ("assignment", "enough_rows"): ROW,
    ("assignment", "not_too_many_rows"): f"{ROW} takes_row[1,0] takes_row[2,0] takes_row[3,1]",
}


def own_constraints(model):
    names = [each.name for each in model.component_objects(pyo.Constraint)]
    return [name for name in names if name not in getattr(model, "inherited", ())]


def constraints():
    return [(name, each) for name, build in MODELS.items() for each in own_constraints(build())]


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
    assert broken & set(own_constraints(model)) == {constraint}


def test_no_constraint_has_gone():
    assert set(RULED_OUT) == set(constraints())
    assert set(MODELS) == {path.stem for path in (MINIZINC.parent / "models").glob("[!_]*.py")}


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("big_m", 9),
        ("tight", 9),
        ("master", 8),
        ("mssp", 3),
        ("milp_rules", 5),
        ("mssp_rules", 2.5),
        ("master_rules", 8),
        ("assignment", 4),
    ],
)
def test_the_constraints_together_leave_the_optimum(name, optimum):
    model = MODELS[name]()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(next(model.component_data_objects(pyo.Objective, active=True))) == pytest.approx(optimum)


def test_the_relaxed_master_has_no_upper_bound_to_take_dual_value():
    assert {each.bounds for each in master_model(CANDIDATES, relaxed=True).selects.values()} == {(0, None)}


def run_alone(solver, *names):
    """The final status and all solutions."""
    found = installations()[solver]
    command = [found.executable, "--solver", found.identifier, "--json-stream", "--output-mode", "json"]
    output = subprocess.run([*command, *names], cwd=MINIZINC, capture_output=True, check=True).stdout
    messages = list(map(json.loads, output.splitlines()))
    (status,) = (each["status"] for each in messages if each["type"] == "status")
    return status, [each["output"]["json"] for each in messages if each["type"] == "solution"]


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
@pytest.mark.parametrize(
    ("files", "rows", "total"),
    [
        ("mssp.mzn sample.dzn", [True, True, False, True, True], 22),
        ("mssp_rules.mzn sample.dzn sample_rules.dzn", [True, True, False, False, False], 9),
    ],
)
def test_a_minizinc_model_runs_alone_on_the_sample(files, rows, total, solver, need):
    need(solver)
    status, solutions = run_alone(solver, *files.split())
    assert status == "OPTIMAL_SOLUTION"
    assert solutions[-1] == {"takes_col": [True, True, False, False], "takes_row": rows, "total": total}


# In place of sample_rules.dzn: only its forbidden cell and its first branching decision. The optimum is 15.
NO_LIMITS = """
forbidden = [{}, {}, {}, {}, {1}];
min_rows = 0; max_rows = 5; min_cols = 0; max_cols = 4;
row_price = [0, 0, 0, 0, 0]; col_price = [0, 0, 0, 0];
rows_follow = true; cols_follow = true;
n_row_decisions = 1; row_decision_row = [3]; row_decision_together = [false];
row_decision_first_col = [3]; row_decision_second_col = [4];
n_cell_decisions = 0; cell_decision_together = [];
cell_decision_first_row = []; cell_decision_first_col = [];
cell_decision_second_row = []; cell_decision_second_col = [];
"""
SAMPLE_RULES = (MINIZINC / "sample_rules.dzn").read_text()


def with_sample_dolls(rules, folder, understated=0):
    """Write the model under ``rules`` with a plain and a shifted doll, both valued by brute force."""
    order, depths, shifts = np.array([1, 0, 3, 2]), [1, 2], np.array([[0, 0, 0, 0, 0], [1, 0, 2, 0, 1]])
    values = [
        max(
            np.maximum(SAMPLE[:, order[depth:]] @ taken - shift, 0).sum()
            for taken in itertools.product([0, 1], repeat=len(order) - depth)
        )
        for depth, shift in zip(depths, shifts, strict=True)
    ]
    path = folder / "with_dolls.mzn"
    path.write_text(
        in_one_text(("mssp_rules.mzn", "dolls.mzn"), None) + rules + "\n"
        f"doll_order = {(order + 1).tolist()}; n_dolls = 2; doll_depth = {depths};"
        f"doll_shift = array2d(1..2, 1..5, {shifts.ravel().tolist()});"
        f"doll_value = {[int(value) - understated for value in values]};"
    )
    return path


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
@pytest.mark.parametrize(("rules", "total"), [(NO_LIMITS, 15), (SAMPLE_RULES, 9)], ids=["no limits", "rules"])
def test_the_dolls_leave_the_optimum_of_the_sample(rules, total, solver, need, tmp_path):
    need(solver)
    status, solutions = run_alone(solver, with_sample_dolls(rules, tmp_path), "sample.dzn")
    assert (status, solutions[-1]["total"]) == ("OPTIMAL_SOLUTION", total)


def test_a_doll_whose_value_is_too_low_cuts_the_optimum_off(need, tmp_path):
    need("gecode")
    model = with_sample_dolls(NO_LIMITS, tmp_path, understated=17)
    status, solutions = run_alone("gecode", model, "sample.dzn")
    assert status in ("OPTIMAL_SOLUTION", "UNSATISFIABLE")
    assert all(each["total"] < 15 for each in solutions)


def above_the_sample_threshold():
    """What sample.dzn and sample_rules.dzn allow, from 0."""
    for flags in itertools.product([False, True], repeat=9):
        rows, columns = np.array(flags[:5]), np.array(flags[5:])
        covers = np.outer(rows, columns)
        total = SAMPLE[covers].sum() - rows[2:4].sum() - columns[0]
        barred = covers[4, 0] or (covers[2, 2] and (covers[2, 3] or covers[4, 2]))
        if total > 5 and not barred and 1 <= rows.sum() <= 2 and columns.sum() >= 2:
            yield flags, total


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
def test_the_listing_model_runs_alone_and_lists_everything(solver, need):
    need(solver)
    files = ("mssp_listing.mzn", "sample.dzn", "sample_rules.dzn")
    status, solutions = run_alone(solver, "--all-solutions", *files)
    listed = [((*each["takes_row"], *each["takes_col"]), each["total"]) for each in solutions]
    assert status == "ALL_SOLUTIONS" and sorted(listed) == list(above_the_sample_threshold()) != []


def test_no_runnable_minizinc_model_is_left_out():
    runnable = {path.stem for path in MINIZINC.glob("*.mzn") if "minizinc --solver" in path.read_text()}
    assert runnable == {"mssp", "mssp_rules", "mssp_listing"}


def test_the_papers_pricing_model_includes_nothing():
    assert "include" not in (MINIZINC / "mssp.mzn").read_text()


def test_the_papers_pricing_model_takes_no_further_name_from_users_models():
    """A user's model is refused if it has a name that one of our files declares."""
    declared = {path.name: set(DECLARATION.findall(path.read_text())) for path in MINIZINC.glob("*.mzn")}
    assert set() < declared["mssp.mzn"] <= declared["submatrix.mzn"] | declared["dominance.mzn"]
