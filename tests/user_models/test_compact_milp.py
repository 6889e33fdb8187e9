"""The compact model as a method, as a part of the default method, and as an exported file."""

import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp import Config, InfeasibleError, InputError, solve
from mwsdsp.exporting import export
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model
from mwsdsp.user_models.compact_milp import COMPACT

pytestmark = pytest.mark.compact_model

EXAMPLES = Path(__file__).parents[2] / "examples"
MATRIX = np.random.default_rng(4).integers(-5, 7, (6, 5)).astype(float)


def narrow(*data):
    m = mssp_model(*data)
    m.width = pyo.Var(bounds=(0, 2), domain=pyo.Integers)
    m.counted = pyo.Constraint(expr=sum(m.takes_col.values()) == m.width)
    m.total_profit.expr -= m.width
    return m


def budget(data, relaxed):
    m = master_model(data, relaxed)
    m.budget = pyo.Constraint(expr=sum(m.row_use.values()) <= 7)
    m.total_weight.expr += 10 - 2 * m.col_use[1]
    return m


def odd_shape(data, relaxed):
    """The uses alone have a solution, but no submatrices give them."""
    m = master_model(data, relaxed)
    m.one = pyo.Constraint(expr=m.n_selected == 1)
    m.diagonal = pyo.Constraint(expr=m.cell_use[0, 0] + m.cell_use[1, 1] - m.cell_use[0, 1] == 2)
    return m


def reads_candidates(data, relaxed):
    m = master_model(data, relaxed)
    m.small = pyo.Constraint(expr=sum(len(data.rows[c]) ** 2 * m.selects[c] for c in m.CANDIDATES) <= 9)
    return m


MODELS = {"pricing_model": f"{__file__}:narrow", "master": f"{__file__}:budget"}


def optimum_in(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    solver.run()
    return abs(solver.getInfo().objective_function_value)


@pytest.mark.parametrize("rules", [{}, {"overlap": True}, {"exclusive": "rows", "row_cost": 0.5}])
def test_the_method_the_export_and_the_decomposition_agree(rules, tmp_path, kernels):
    decomposed = solve(MATRIX, 2, method="bnp", **MODELS, **rules)
    compact = solve(MATRIX, 2, method="milp", **MODELS, **rules)
    assert (compact.status, compact.bound_source) == ("optimal", "compact-model")
    assert decomposed.objective <= compact.objective + 1e-9 <= decomposed.upper_bound + 1e-6
    for name in ("whole.lp", "whole.mps"):
        export(MATRIX, 2, tmp_path / name, config=Config().updated(MODELS | rules))
        assert optimum_in(tmp_path / name) == pytest.approx(compact.objective)
    text = (tmp_path / "whole.lp").read_text()
    assert all(name in text for name in ("takes_row(5_1)", "counted", "budget"))


@pytest.mark.parametrize("solver", ["cbc", "glpk", "scip", "cp-sat"])
def test_any_solver_takes_a_minizinc_model(need, solver):
    need("gecode", solver)
    model = str(EXAMPLES / "models" / "consecutive.mzn")
    result = solve(EXAMPLES / "series.csv", 3, pricing_model=model, method="milp", mip_solver=solver)
    assert (result.status, result.objective, result.bound_source) == ("optimal", 39, "compact-model")


@pytest.mark.parametrize("solver", ["highs", "cp-sat"])
def test_an_interim_solution_is_judged_while_the_solver_is_busy(need, monkeypatch, solver):
    need(solver)
    monkeypatch.setattr("mwsdsp.backends.roles.MAX_NONZEROS_IN_PROCESS", 0)

    def two_columns(*arguments):
        m = mssp_model(*arguments)
        m.width = pyo.Var(bounds=(0, 2), domain=pyo.Integers)
        m.counted = pyo.Constraint(expr=sum(m.takes_col.values()) == m.width)
        return m

    matrix = np.random.default_rng(0).normal(size=(6, 4)).round(2)
    result = solve(matrix, 2, pricing_model=two_columns, method="milp", mip_solver=solver, time_limit=60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(matrix, 2, max_columns=2, gap=0).objective)


def test_a_tiny_problem_needs_no_compiled_code(need):
    need("gecode")
    program = (
        "import sys, mwsdsp; from mwsdsp.user_models.compact_milp import COMPACT;"
        "vars(COMPACT)['tiny_seconds'] = 60;"  # The test must not depend on the machine's speed.
        "result = mwsdsp.solve(sys.argv[1], 3, pricing_model=sys.argv[2]);"
        "print(result.status, result.objective, result.bound_source, 'numba' in sys.modules)"
    )
    files = [EXAMPLES / "series.csv", EXAMPLES / "models" / "consecutive.mzn"]
    done = subprocess.run([sys.executable, "-c", program, *files], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["optimal", "39.0", "compact-model", "False"]


def test_a_larger_compact_model_runs_beside_the_other_parts(tune, kernels):
    tune(COMPACT, max_tiny_nonzeros=0)
    result = solve(MATRIX, 2, parts=["compact-model"], time_limit=60, **MODELS)
    assert (result.status, result.bound_source) == ("optimal", "compact-model")


def test_a_named_pricing_solver_is_not_bypassed(kernels):
    result = solve(MATRIX, 2, pricing_solver="highs", **MODELS)
    assert result.status == "optimal"
    assert "compact-model" not in result.statistics["parts"]


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_infeasibility_is_proven(method):
    with pytest.raises(InfeasibleError, match="odd_shape"):
        solve(MATRIX, 2, master=odd_shape, method=method)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"master": reads_candidates}, "needs models that were read in full, but .* looks at the candidates"),
        ({"master": budget, "formulation": tight_model}, "does not know your pricing model or master"),
        ({"pricing_model": narrow, "formulation": "tight"}, "does not know your pricing model or master"),
    ],
)
def test_what_has_no_compact_model_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(MATRIX, 2, method="milp", **settings)


def test_a_compact_model_that_cannot_be_loaded_is_refused():
    with pytest.raises(InputError, match=r"compact model .* is too large"):
        solve(MATRIX, 10**8, method="milp", overlap=True, pricing_model=narrow)
