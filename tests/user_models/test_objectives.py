"""Models that state a whole problem. The random ones are in test_random_models.py."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp import Config, InfeasibleError, InputError, solve, verify
from mwsdsp.exporting import export
from mwsdsp.models.master import master_model
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.user_models.from_minizinc.solve_item import restate_solve_item

pytestmark = pytest.mark.usefixtures("kernels")

MATRIX = np.random.default_rng(3).integers(-4, 7, (5, 4)).astype(float)
SQUARE = 'include "mwsdsp_objective.mzn";\nsolve maximize weight - 2 * sum(takes_col) * sum(takes_col);\n'


def best_with_square_cost(matrix):
    sets = np.arange(1, 2 ** matrix.shape[1])[:, None] >> np.arange(matrix.shape[1]) & 1
    return (np.maximum(sets @ matrix.T, 0).sum(axis=1) - 2 * sets.sum(axis=1) ** 2).max()


@pytest.mark.parametrize(
    ("item", "value", "adds_weight"),
    [
        ("weight - x", "0 - x", True),
        ("f(weight) + weight", "f(weight) + 0", True),
        ("let {int: a = 1;} in weight + a", None, False),
        ("x - weight", None, False),
        ("x * + weight", None, False),
        ("weight * 2", None, False),
        ("if c then 1 + weight + 1 else 0 endif", None, False),
    ],
)
def test_the_weight_is_taken_out_of_a_solve_item_only_as_a_plain_term(item, value, adds_weight):
    found = restate_solve_item(f'string: s = "solve";\nsolve :: hint maximize {item}; int: x;', "m.mzn", True)
    assert found == (
        f'string: s = "solve";\nany: mwsdsp_value = 0 + ( {value or item}); int: x;',
        True,
        adds_weight,
    )


def test_a_solve_item_must_maximize():
    with pytest.raises(InputError, match=r"m\.mzn, line 2: the solve item must maximize"):
        restate_solve_item("\nsolve minimize weight;", "m.mzn", True)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "greedy"}, {"method": "greedy", "pricing_solver": "chuffed"}]
)
def test_a_solve_item_reaches_each_solver_and_verify(need, tmp_path, settings):
    need(settings.get("pricing_solver", "gecode"))
    (model := tmp_path / "m.mzn").write_text(SQUARE)
    stages = {"pricing_stages": ["whole"]} if settings else {}
    result = solve(MATRIX, 1, pricing_model=str(model), **settings, **stages)
    assert (result.status, result.objective) == ("optimal", best_with_square_cost(MATRIX))
    assert result.bonus == -2 * len(result.submatrices[0].columns) ** 2
    model.write_text(SQUARE.replace("2 *", "3 *"))
    assert "the objective is said to be" in verify(MATRIX, result, pricing_model=str(model)).faults[0]


def test_a_cost_in_the_size_is_proven_where_the_sets_are_too_many_to_list(need, tmp_path, tune):
    need("gecode")
    tune(PRICING, max_enumerated_sets_if_hidden=10, max_listed_cells=10, max_solver_cells=10)
    (model := tmp_path / "m.mzn").write_text(SQUARE)
    matrix = np.random.default_rng(4).integers(-4, 6, (25, 10)).astype(float)
    result = solve(matrix, 1, pricing_model=str(model), iterations=300)
    assert (result.status, result.objective) == ("optimal", best_with_square_cost(matrix))


def charged(data, relaxed):
    m = master_model(data, relaxed)
    m.opened = pyo.Var(range(4), domain=pyo.Binary)
    m.tied = pyo.Constraint(range(4), rule=lambda m, j: m.col_use[j] <= data.k * m.opened[j])
    m.total_weight.expr -= 3 * sum(m.opened.values())
    return m


@pytest.mark.parametrize("overlap", [False, True])
def test_an_exported_master_counts_its_own_variables(tmp_path, overlap):
    config = Config().updated(
        {"master": f"{__file__}:charged", "overlap": overlap, "pricing_solver": "highs"}
    )
    written = export(MATRIX, 2, tmp_path / "m.lp", model="master", config=config)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(written.files[0]))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(float(written.notes[1].split()[-1][:-1]))


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("demand", [lambda m: m.n_selected >= 3, lambda m: m.cell_use[0, 0] >= 2])
def test_a_master_with_no_solution_is_infeasible(demand, method):
    def master(data, relaxed):
        m = master_model(data, relaxed)
        m.demand = pyo.Constraint(expr=demand(m))
        return m

    with pytest.raises(InfeasibleError, match="infeasible: no answer can meet"):
        solve(MATRIX, 2, master=master, method=method, pricing_stages=["enumeration"])


def each_row_twice(data, relaxed):
    m = master_model(data, relaxed)
    m.twice = pyo.Constraint(range(data.shape[0]), rule=lambda m, i: m.row_use[i] >= 2)
    return m


def reward_for_each(data, relaxed):
    m = master_model(data, relaxed)
    m.rewarded = pyo.Var(bounds=(0, 3))
    m.counted = pyo.Constraint(expr=m.rewarded <= m.n_selected)
    m.total_weight.expr += 5 * m.rewarded
    return m


@pytest.mark.parametrize("method", ["auto", "bnp", "cg"])
@pytest.mark.parametrize(
    ("master", "matrix", "k", "optimum"),
    [
        (each_row_twice, [[3, -9], [4, -9]], 2, 7),
        (each_row_twice, [[3], [4]], 2, 7),
        (reward_for_each, [[3, -9], [-9, -9]], 3, 18),
    ],
)
def test_with_overlap_the_best_answer_may_repeat_a_submatrix(master, matrix, k, optimum, method):
    matrix = np.array(matrix, float)
    result = solve(matrix, k, overlap=True, master=master, method=method)
    assert result.objective == pytest.approx(optimum)
    assert min(result.bounds.values()) >= optimum - 1e-9
    assert len(result.submatrices) == k
    assert len({(each.rows, each.columns) for each in result.submatrices}) == 1
    assert verify(matrix, result, master=master)
