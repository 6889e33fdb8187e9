"""A user's own models decide the answer and its proof."""

import csv
import itertools
import textwrap

import numpy as np
import pytest
from brute import check_ruled, ruled_optimum

from mwsdsp import Block, InputError, Priced, Result, restricting, solve, sweep, verify
from mwsdsp.cli import main

pytestmark = pytest.mark.usefixtures("kernels")

TALL = np.random.default_rng(3).normal(0.4, 1, (6, 4)).round(2)

PYOMO = """
import pyomo.environ as pyo
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model

def apart(*arguments):
    m = mssp_model(*arguments)
    m.own = pyo.Constraint(expr=m.takes_col[0] + m.takes_col[1] + m.takes_col[3] == 1)
    return m

def square(*arguments):
    m = mssp_model(*arguments)
    m.own = pyo.Constraint(expr=sum(m.takes_row.values()) == sum(m.takes_col.values()))
    return m

def budget(data, relaxed):
    m = master_model(data, relaxed)
    m.own = pyo.Constraint(expr=sum(m.row_use[i] for i in range(4)) + 2*m.cell_use[1, 2] + m.n_selected <= 5)
    return m

def balanced(data, relaxed):
    m = master_model(data, relaxed)
    m.own = pyo.Constraint(expr=m.col_use[0] == m.n_selected)
    return m

def narrow(data, relaxed):
    m = master_model(data, relaxed)
    wide = [c for c in m.CANDIDATES if len(data.columns[c]) > 1]
    m.own = pyo.Constraint(wide, rule=lambda m, c: m.selects[c] == 0)
    return m

def formulation(weights, k):
    m = big_m_model(weights, k)
    m.own = pyo.Constraint(m.SUBMATRICES, rule=lambda m, s: sum(m.takes_col[j, s] for j in (0, 1, 3)) == 1)
    return m

def faulty(*arguments):
    return mssp_model(*arguments).nonsense

"""
MINIZINC = {
    "apart": 'include "parts/groups.mzn"; % total, solve\nconstraint sum(j in GROUP)(takes_col[j]) = 1;',
    "square": "constraint sum(takes_row) = sum(takes_col);",
}
ALLOWS = {
    "apart": lambda rows, columns: len({0, 1, 3} & set(columns)) == 1,
    "square": lambda rows, columns: len(rows) == len(columns),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(PYOMO)
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/groups.mzn").write_text("set of int: GROUP = {1, 2, 4};")
    for name, text in MINIZINC.items():
        (tmp_path / f"{name}.mzn").write_text(f'include "submatrix.mzn";\n{text}\n')
    np.savetxt("m.tsv", TALL)
    return tmp_path


def check_allowed(matrix, k, rules, result, allows, exact=True):
    assert all(allows(each.rows, each.columns) for each in result.submatrices)
    best = ruled_optimum(matrix, k, rules, allows)
    assert best < ruled_optimum(matrix, k, rules)
    check_ruled(matrix, k, rules, result, best, exact)


@pytest.mark.parametrize("name", ALLOWS)
@pytest.mark.parametrize("model", ["{}.mzn", "own.py:{}"])
@pytest.mark.parametrize(
    ("matrix", "k", "rules"),
    [
        (TALL, 2, {}),
        (TALL, 1, {}),
        (TALL.T + 0.6, 2, {"row_cost": 0.3}),
        (TALL, 3, {"exclusive": "rows", "max_rows": 3}),
    ],
)
def test_a_pricing_model_is_obeyed_and_its_optimum_proven(need, name, model, matrix, k, rules):
    need("gecode")
    check_allowed(matrix, k, rules, solve(matrix, k, pricing_model=model.format(name), **rules), ALLOWS[name])


@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({"method": "bnp", "pricing_solver": "gecode"}, True),
        ({"method": "bnp", "root_enumeration": False}, True),
        ({"method": "cg"}, False),
        ({"method": "greedy", "pricing_solver": "chuffed"}, False),
    ],
    ids=str,
)
def test_every_method_that_prices_obeys_the_model(need, settings, exact):
    need(settings.get("pricing_solver", "gecode"))
    result = solve(TALL, 2, pricing_model="apart.mzn", **settings)
    check_allowed(TALL, 2, {}, result, ALLOWS["apart"], exact)
    assert result.objective > 0.7 * ruled_optimum(TALL, 2, {}, ALLOWS["apart"])


@pytest.mark.parametrize("model", ["apart.mzn", "own.py:apart"])
def test_a_model_of_columns_works_on_a_matrix_too_large_to_state(need, model):
    need("gecode")
    matrix = np.random.default_rng(0).normal(-0.5, 1, (2100, 100))
    matrix[:300, :6] += 3
    result = solve(matrix, 1, method="greedy", pricing_model=model)
    assert ALLOWS["apart"]((), columns := result.submatrices[0].columns) and {2, 4, 5} < set(columns)


@pytest.mark.parametrize("seed", range(3))
def test_branching_across_rows_completes_the_proof(solve_to_branch, seed):
    matrix = np.random.default_rng(seed).normal(0.6, 1, (4, 4)).round(1)
    result = solve_to_branch(matrix, 3, pricing_model="own.py:square", root_enumeration=False)
    check_allowed(matrix, 3, {}, result, ALLOWS["square"])


def within_budget(blocks):
    return sum(len({0, 1, 2, 3} & set(r)) + 2 * (1 in r and 2 in c) + 1 for r, c in blocks) <= 5


@pytest.mark.parametrize("root_enumeration", [True, False])
@pytest.mark.parametrize("rules", [{}, {"exclusive": "rows", "column_cost": 0.2}], ids=str)
@pytest.mark.parametrize(
    ("name", "together"),
    [("budget", within_budget), ("balanced", lambda blocks: all(0 in columns for _, columns in blocks))],
)
def test_the_duals_of_added_master_constraints_reach_pricing(
    solve_to_branch, name, together, rules, root_enumeration
):
    for matrix in (TALL, -TALL.T + 0.6):
        result = solve_to_branch(
            matrix, 2, master=f"own.py:{name}", root_enumeration=root_enumeration, **rules
        )
        assert together([(each.rows, each.columns) for each in result.submatrices]) and not result.warnings
        check_ruled(matrix, 2, rules, result, ruled_optimum(matrix, 2, rules, together=together))


def test_a_master_file_reaches_a_solver_in_another_process(need):
    need("glpk")
    result = solve(TALL, 2, master="own.py:budget", method="cg", lp_solver="glpk", pricing_solver="highs")
    check_ruled(TALL, 2, {}, result, best := ruled_optimum(TALL, 2, {}, together=within_budget), False)
    assert best <= result.upper_bound < ruled_optimum(TALL, 2, {})


@pytest.mark.parametrize(("method", "exact"), [("auto", True), ("cg", False)])
def test_a_constraint_that_pricing_cannot_see_is_named_and_still_met(method, exact):
    result = solve(TALL, 2, master="own.py:narrow", method=method)
    check_allowed(TALL, 2, {}, result, lambda rows, columns: len(columns) == 1, exact)
    assert result.objective == pytest.approx(ruled_optimum(TALL, 2, {"max_columns": 1}))
    assert "own.py:narrow looks at the candidates, so pricing cannot see" in result.warnings[0]


@pytest.mark.parametrize("rules", [{}, {"max_rows": 3, "row_cost": 0.1}], ids=str)
def test_a_formulation_is_solved_with_the_rules_added(rules):
    result = solve(TALL, 2, formulation="own.py:formulation", **rules)
    check_allowed(TALL, 2, rules, result, ALLOWS["apart"])
    assert result.config["method"] == "milp"


def single_columns(problem):
    blocks = problem.completed(np.eye(problem.profits.shape[1], dtype=bool))
    return Priced(blocks, max(0, *map(problem.profit, blocks)))


def test_a_pricer_can_declare_that_it_restricts(refuted_bounds):
    matrix = TALL.T + 0.3
    result = solve(matrix, 2, pricer=restricting(single_columns))
    check_allowed(matrix, 2, {}, result, lambda rows, columns: len(columns) == 1)
    assert not refuted_bounds
    assert "mwsdsp.restricting" in " ".join(solve(matrix, 2, pricer=single_columns).warnings)
    refuted_bounds.clear()  # Without the declaration, the pricer's bound is false.


def test_a_restricting_pricer_has_its_blocks_left_as_they_are():
    offered = [Block(range(6), [column]) for column in range(4)]
    result = solve(TALL, 2, pricer=restricting(lambda problem: Priced(offered)), method="cg")
    assert [len(each.rows) for each in result.submatrices] == [6, 6]


@pytest.mark.parametrize(
    "model",
    [
        {"pricing_model": "apart.mzn"},
        {"formulation": "own.py:formulation"},
        {"master": "own.py:narrow"},
    ],
)
def test_a_start_counts_only_if_the_model_allows_it(need, model):
    need("gecode")
    allows = ALLOWS["apart"] if "master" not in model else lambda rows, columns: len(columns) == 1
    own = solve(TALL, 2, start=solve(TALL, 2), **model)
    check_allowed(TALL, 2, {}, own, allows)
    if "pricing_model" in model:
        assert solve(TALL, 2, start=own, **model).trace[0].objective == pytest.approx(own.objective)
    assert sweep(TALL, [1, 2], **model)[-1].objective == pytest.approx(own.objective)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("constraint sum(takes_cl) <= 2;", "bad.mzn, line 3: type error: undefined identifier `takes_cl'"),
        ("constraint sum(takes_col) <= ;", "bad.mzn, line 3: syntax error"),
        ("constraint takes_col[9];", "no submatrix can meet bad.mzn; bad.mzn, line 3: .*out of bounds"),
        ("constraint sum(takes_col) > 4;", "no submatrix can meet bad.mzn"),
        ("constraint total > 4;", "bad.mzn, line 3: total belongs to mwsdsp's models"),
        ("solve satisfy;", "bad.mzn, line 3: remove the solve item"),
        ('include "absent.mzn";', "bad.mzn, line 3: include error"),
    ],
)
def test_a_mistake_in_minizinc_gives_file_line_and_message(need, folder, text, message):
    need("gecode")
    (folder / "bad.mzn").write_text(f'include "submatrix.mzn";\n% Mine.\n{text}\n')
    with pytest.raises(InputError, match=message):
        solve(TALL, 2, pricing_model="bad.mzn")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pricing_model": "own.py:faulty"}, r"own.py, line 39: AttributeError: .*nonsense"),
        ({"formulation": "own.py:faulty"}, r"own.py, line 39: \w+Error"),
        ({"master": "broken.py:f"}, "broken.py, line 2: SyntaxError"),
        ({"master": "own.py:absent"}, "own.py has no function absent"),
        ({"master": "absent.py:f"}, "cannot read absent.py"),
        ({"master": "own.py"}, "the choices are FILE.py:function"),
        ({"master": lambda data, relaxed: None}, "must return a Pyomo model"),
        ({"formulation": "own.py:formulation", "method": "bnp"}, "a formulation needs the method milp"),
        ({"formulation": "own.py:formulation", "master": "own.py:budget"}, "does not know your pricing"),
        ({"pricing_model": "apart.mzn", "pricing_solver": "highs"}, "highs cannot run apart.mzn"),
        ({"pricing_model": "own.py:apart", "pricing_solver": "gecode"}, "gecode cannot run own.py:apart"),
        ({"pricing_model": "apart.mzn", "pricing_stages": ["alternation"]}, "alternation does not know"),
        ({"pricing_model": "apart.mzn", "presolve": True}, "presolve could break"),
    ],
)
def test_a_model_is_never_ignored(folder, settings, message):
    (folder / "broken.py").write_text("\ndef f(:\n")
    with pytest.raises(InputError, match=message):
        solve(TALL, 2, **settings)


def test_a_stored_result_never_runs_the_model_it_names(folder, capsys):
    (folder / "parts/c.toml").write_text('master = "../own.py:budget"\n')
    assert main(["solve", "m.tsv", "-k", "2", "--config", "parts/c.toml", "-o", "r.json", "-q"]) == 0
    (folder / "own.py").write_text(textwrap.dedent("open('ran', 'w')"))
    result = Result.load("r.json")
    assert verify("m.tsv", result) and main(["verify", "m.tsv", "r.json"]) == 0
    assert "not verified: that they obey parts/../own.py:budget" in capsys.readouterr().out
    assert solve("m.tsv", 2, start=result).status == "optimal"
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    "flags",
    [["--method", "cg", "--no-stabilise"], ["--method", "bnp", "--no-root-enumeration", "--gap", "0"]],
)
def test_each_round_is_printed_logged_and_kept(capfd, flags):
    np.savetxt("m.tsv", np.random.default_rng(1).normal(size=(7, 5)))
    common = ["--pricing-solver", "highs", "--log", "log.csv", "-o", "r.json", "-vv"]
    assert main(["solve", "m.tsv", "-k", "3", *flags, *common]) == 0
    with open("log.csv") as file:
        lines = list(csv.DictReader(file))
    result, errors = Result.load("r.json"), capfd.readouterr().err
    assert list(lines[0]) == [
        "round",
        "time",
        "lp_value",
        "upper_bound",
        "objective",
        "candidates",
        "stage",
        "node",
    ]
    assert [float(line["upper_bound"]) for line in lines] == [each.upper_bound for each in result.rounds]
    assert all(a.upper_bound >= b.upper_bound >= b.objective for a, b in itertools.pairwise(result.rounds))
    assert any(each.lp_value and each.candidates and each.stage == "whole" for each in result.rounds)
    assert "LP value" in errors and f"\n{len(lines):>6} " in errors and "HiGHS" in errors
