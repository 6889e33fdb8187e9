"""What a model can read, what is refused, and the check of the answer in the model."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute import ruled_optimum
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, complements

from mwsdsp import Config, InputError, Result, SolverError, solve, verify
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.cli import main
from mwsdsp.exporting import export
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model
from mwsdsp.user_models.model import UserModel

pytestmark = pytest.mark.usefixtures("kernels")

MATRIX = np.array([[9, 3, -9, -2], [-7, 3, -5, 7], [-6, -2, 8, -4], [-9, 9, -7, 2.0]])
COLUMNS = ["liver", 'a "b"\\', "lüng", "skin"]
DATA = {
    "d.json": '{"tissue": [1, 1, 2, 2]}',
    "d.toml": "tissue = [1, 1, 2, 2]",
    "d.csv": "name,tissue\nw,1\nx,1\ny,2\nz,2\n",
    "d.dzn": "tissue = [1, 1, 2, 2];",
}
OWN = """
import pyomo.environ as pyo
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model

def one_tissue(*arguments, inputs):
    m, tissue = mssp_model(*arguments), inputs.data["tissue"]
    pairs = [(a, b) for a in m.COLS for b in m.COLS if tissue[a] < tissue[b]]
    m.own = pyo.Constraint(pairs, rule=lambda m, a, b: m.takes_col[a] + m.takes_col[b] <= 1)
    return m

def lung(data, relaxed, inputs):
    m = master_model(data, relaxed)
    m.total_weight.expr += inputs.weights[2, 2] * m.col_use[inputs.column_labels.index("lüng")]
    return m
"""
ONE_TISSUE = """include "submatrix.mzn";
array[COLS] of int: tissue;
constraint forall(a, b in COLS where tissue[a] < tissue[b])(not (takes_col[a] /\\ takes_col[b]));
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {**DATA, "own.py": OWN, "own.mzn": ONE_TISSUE}.items():
        Path(name).write_text(text, encoding="utf-8")
    pd.DataFrame(MATRIX, list("abcd"), COLUMNS).to_csv("m.csv", index_label="gene")


def changed(stock, change):
    def model(*arguments):
        change(m := stock(*arguments))
        return m

    return model


@pytest.mark.parametrize(
    ("model", "data"),
    [
        *(("own.mzn", name) for name in DATA),
        ("own.py:one_tissue", "d.csv"),
        ("own.py:one_tissue", {"tissue": "aabb"}),
    ],
    ids=str,
)
def test_a_model_reads_its_data(need, model, data):
    need("gecode")
    result = solve("m.csv", 2, pricing_model=model, data=data)
    best = ruled_optimum(MATRIX, 2, {}, lambda rows, columns: columns[-1] < 2 or columns[0] > 1)
    assert (result.status, result.objective) == ("optimal", best) and best < 33
    assert verify("m.csv", result, pricing_model=model, data=data).models == (model,)


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
def test_a_minizinc_model_reads_the_labels_and_the_prepared_weights(need, solver):
    need(solver)
    Path("read.mzn").write_text(
        'include "mwsdsp_inputs.mzn";\n'
        r'constraint forall(j in COLS)(column_labels[j] = "lüng" \/ column_labels[j] = "a \"b\"\\" \/ '
        "weights[2, j] > 5.5 -> not takes_col[j]);",
        encoding="utf-8",
    )
    result = solve("m.csv", 2, pricing_model="read.mzn", pricing_solver=solver, threshold=1)
    assert [each.column_labels for each in result.submatrices] == [("liver",)]


def test_a_master_reads_them_too_and_its_terms_count(capsys):
    assert (
        main(["solve", "m.csv", "-k", "2", "--master", "own.py:lung", "-o", "r.json", "--report", "r.html"])
        == 0
    )
    result = Result.load("r.json")
    assert (result.status, result.objective, result.bonus) == ("optimal", 38, 8)
    assert "38 (the weights with +8 from your model)" in capsys.readouterr().out
    assert "plus 8 from the model" in Path("r.html").read_text("utf-8")
    assert main(["verify", "m.csv", "r.json", "--master", "own.py:lung"]) == 0
    assert "verified: they obey own.py:lung" in capsys.readouterr().out
    forged = replace(
        result, objective=39.0, upper_bound=39.0, bounds={result.bound_source: 39.0}, bonus=9.0, gap=0.0
    )
    assert (
        verify("m.csv", forged)
        and "but in own.py:lung it is 38" in verify("m.csv", forged, master="own.py:lung").faults[0]
    )


def test_data_follows_a_config_file_and_an_export(need):
    need("gecode")
    Path("sub").mkdir()
    Path("sub/c.toml").write_text('data = "../d.csv"\n[pricing]\nmodel = "../own.mzn"\n')
    written = export(MATRIX, 2, "out.mzn", model="pricing", config=Config.load("sub/c.toml"))
    assert json.loads(written.files[2].read_text()) == {"tissue": [1, 1, 2, 2]}
    with pytest.raises(InputError, match="which is a model of yours or its data"):
        export(
            MATRIX,
            2,
            "d.mzn",
            model="pricing",
            config=Config(data="d.dzn").updated({"pricing_model": "own.mzn"}),
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data": "d.json"}, "no model reads the data in d.json"),
        ({"data": "d.json", "master": changed(master_model, id)}, "no model reads the data"),
        ({"data": {"other": 1}, "pricing_model": "own.mzn"}, "no model reads the data"),
        ({"data": "d.dzn", "pricing_model": "own.py:one_tissue"}, "d.dzn is for a MiniZinc model"),
        ({"data": "own.py", "pricing_model": "own.mzn"}, "cannot tell the format of own.py"),
        ({"data": "m.json", "pricing_model": "own.mzn"}, "cannot read m.json"),
        ({"pricing_model": "own.mzn"}, "own.mzn.*tissue"),
        ({"pricing_model": "own.py:one_tissue"}, "own.py, line 7: KeyError: 'tissue'"),
    ],
)
def test_data_that_is_missing_or_unused_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(MATRIX, 2, **settings)


def add(name, make):
    return lambda m: m.add_component(name, make(m))


def extend(objective, term):
    return lambda m: m.component(objective).set_value(m.component(objective).expr + term(m))


def with_no_limit(objective):
    def change(m):
        m.free = pyo.Var()
        m.component(objective).expr += m.free

    return change


REFUSED = [
    (
        mssp_model,
        add("c", lambda m: pyo.Constraint(expr=m.takes_col[0] * m.takes_col[1] == 0)),
        "c is not linear",
    ),
    (mssp_model, add("d", lambda m: Disjunct()), "d is in no active Disjunction"),
    (mssp_model, add("v", lambda m: pyo.Var(domain=pyo.Set(initialize=[1, 5, 6]))), "the domain of v"),
    (mssp_model, add("v", lambda m: pyo.Var(bounds=(2, 1))), "v can have no value"),
    (mssp_model, add("o", lambda m: pyo.Objective(expr=m.takes_col[0])), "2 active objectives"),
    (mssp_model, with_no_limit("total_profit"), "the objective has no limit"),
    (mssp_model, lambda m: m.loss_is_paid.deactivate(), "changes loss_is_paid"),
    (
        mssp_model,
        add("p", lambda m: Complementarity(expr=complements(m.takes_col[0] >= 0, m.takes_col[1] >= 0))),
        "p is a Complementarity",
    ),
    (master_model, lambda m: m.within_limit.deactivate(), "changes within_limit"),
    (master_model, lambda m: m.total_weight.set_sense(pyo.minimize), "must be maximised"),
    (master_model, extend("total_weight", lambda m: m.selects[3]), "a sum of fixed multiples"),
    (master_model, extend("total_weight", lambda m: m.n_selected**2), "total_weight is not linear"),
    (master_model, with_no_limit("total_weight"), "the objective has no limit"),
    (master_model, add("c", lambda m: pyo.Constraint(expr=m.col_use[-1] <= 0)), "names no line"),
    (
        master_model,
        add("c", lambda m: pyo.Constraint(expr=m.col_use[0] * m.col_use[1] <= 0)),
        "c is not linear",
    ),
    (tight_model, lambda m: m.total_weight.set_sense(pyo.minimize), "must be maximised"),
]
ROLES = {mssp_model: "pricing_model", master_model: "master", tight_model: "formulation"}


@pytest.mark.parametrize(("stock", "change", "message"), REFUSED, ids=[each[2] for each in REFUSED])
def test_what_is_not_understood_is_refused(stock, change, message):
    with pytest.raises(InputError, match=message):
        solve(MATRIX, 2, **{ROLES[stock]: changed(stock, change)})


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_master_sees_the_users_units(scale):
    def model(data, relaxed):
        m = master_model(data, relaxed)
        heavy = [c for c in m.CANDIDATES if data.weights[c] > 10.5 * scale]
        m.own = pyo.Constraint(heavy, rule=lambda m, c: m.selects[c] == 0)
        return m

    assert solve(MATRIX * scale, 2, master=model).objective == pytest.approx(20 * scale)


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_a_pyomo_pricing_model_runs_on_any_mip_solver(need, solver):
    need(solver)
    result = solve(MATRIX, 2, pricing_model=mssp_model, pricing_solver=solver, mip_solver=solver, method="cg")
    assert (result.status, result.objective, result.warnings) == ("optimal", 33, ())


def test_a_model_may_have_the_name_of_the_library_file_that_it_includes(need):
    need("gecode")
    Path("regular.mzn").write_text(
        'include "submatrix.mzn";\ninclude "regular.mzn";\n'
        "constraint regular([1 + takes_col[j] | j in COLS], 2, 2, [|1, 2|2, 0|], 1, {2});"
    )
    assert {len(each.columns) for each in solve(MATRIX, 2, pricing_model="regular.mzn").submatrices} == {1}
    Path("table.mzn").write_text("int: most = 1;")
    Path("mine.mzn").write_text(
        'include "submatrix.mzn";\ninclude "table.mzn";\nconstraint sum(takes_col) <= most;'
    )
    assert (
        "table.mzn hides MiniZinc's own table.mzn" in solve(MATRIX, 2, pricing_model="mine.mzn").warnings[0]
    )


def one_column(m):
    m.own = pyo.Constraint(expr=sum(m.takes_col.values()) <= 1)


def few_columns(m):
    m.own = pyo.Constraint(expr=sum(m.col_use[j] for j in range(4)) <= 2)


GIVEN = [
    {"pricing_model": "own.mzn", "data": "d.json"},
    {"pricing_model": changed(mssp_model, one_column)},
    {"master": changed(master_model, few_columns)},
    {"formulation": changed(tight_model, one_column)},
]


@pytest.mark.parametrize("given", GIVEN, ids=lambda given: next(iter(given)))
def test_verify_rejects_an_answer_that_breaks_the_given_model(need, given):
    need("gecode")
    assert verify(MATRIX, solve(MATRIX, 2, **given), **given)
    assert not verify(MATRIX, solve(MATRIX, 2), **given)


@pytest.mark.parametrize("given", GIVEN[:3], ids=lambda given: next(iter(given)))
def test_a_fault_in_the_solve_cannot_get_past_the_model(need, monkeypatch, given):
    need("gecode")
    monkeypatch.setattr(UserModel, "_find_best_gain", lambda *_: 0.0)
    result = solve(MATRIX, 2, **given)
    assert "failed the last check" in result.warnings[0] and result.submatrices
    assert verify(MATRIX, result, **given)


def test_a_failed_call_costs_that_call_and_a_run_with_nothing_fails(monkeypatch):
    calls, real = iter(range(10**6)), LinearSolver.solve

    def failing(self, *arguments):
        if next(calls) in broken:
            raise SolverError("highs crashed")
        return real(self, *arguments)

    monkeypatch.setattr(LinearSolver, "solve", failing)
    broken, model = range(1, 3), ["--pricing-model", "own.py:one_tissue", "--data", "d.json"]
    assert main(["solve", "m.csv", "-k", "2", *model, "-o", "r.json", "--iterations", "300"]) == 0
    assert Result.load("r.json").status == "optimal" and "highs crashed" in Result.load("r.json").warnings[0]
    broken = range(10**6)
    assert main(["solve", "m.csv", "-k", "2", *model, "--method", "greedy", "--pricing-solver", "highs"]) == 3
