import itertools
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import highspy
import numpy as np
import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest
from brute import fits, optimum, ruled_optimum

import mwsdsp
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.cli import main
from mwsdsp.exporting import export
from mwsdsp.user_models import start

TINY = Path(__file__).parents[1] / "examples/tiny.csv"
WEIGHTS = mwsdsp.read_matrix(TINY).values
OPTIMUM = 33
EXACT = mwsdsp.Config().updated({"pricing_stages": ["enumeration"], "pricing_solver": "highs"})
SIGNS = {".lp": 1, ".mps": -1}


@pytest.fixture
def cbc(need):
    """The maximum of an exported file, by the stand-alone program."""
    need("cbc")

    def maximum(path):
        answer = path.with_suffix(".txt")
        subprocess.run(["cbc", path, "solve", "solution", answer], capture_output=True, check=True)
        return SIGNS[path.suffix] * float(re.match(r"Optimal - objective value (\S+)", answer.read_text())[1])

    return maximum


@pytest.fixture
def gecode(need):
    """What MiniZinc prints for an export, and the scale factor that its data file states."""
    need("gecode")

    def run(files):
        command = [installations()["gecode"].executable, "--solver", "gecode", *files]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return output, Fraction(re.search(r"scale factor is ([\d/]+):", files[1].read_text())[1])

    return run


def rounds(weights):
    seen = []
    mwsdsp.solve(weights, 2, config=EXACT, iterations=9, observer=seen.append)
    return seen


def best_profit(profits):
    sets = itertools.product([False, True], repeat=profits.shape[1])
    return max(np.maximum(profits.sum(axis=1, where=columns), 0).sum() for columns in sets)


@pytest.mark.parametrize("suffix", SIGNS)
@pytest.mark.parametrize("formulation", ["big-m", "tight"])
def test_cbc_and_glpk_solve_the_milp(formulation, suffix, cbc, need, tmp_path, capsys):
    need("glpk")
    path = tmp_path / f"model{suffix}"
    assert main(["export", str(TINY), "-k", "2", "--formulation", formulation, "-o", str(path)]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(f"The {formulation} MILP") and printed.endswith(f"Wrote {path}.\n")
    assert ("change the sign" in printed) == (suffix == ".mps")
    assert ("heaviest_first" in path.read_text()) == (formulation == "tight")
    assert cbc(path) == pytest.approx(OPTIMUM)
    command = ["glpsol", "--lp" if suffix == ".lp" else "--freemps", path, "-o", tmp_path / "glpk.txt"]
    subprocess.run(command, capture_output=True, check=True)
    assert f"total_weight = {SIGNS[suffix] * OPTIMUM} " in (tmp_path / "glpk.txt").read_text()


@pytest.mark.parametrize("suffix", SIGNS)
def test_cbc_gets_the_values_of_every_iteration(suffix, cbc, tmp_path):
    path, states = tmp_path / f"model{suffix}", rounds(WEIGHTS)
    assert len(states) > 1
    for state in states:
        values = {
            "master": state.relaxation.value,
            "integer-master": state.objective,
            "pricing": best_profit(state.pricing.profits),
        }
        for model, value in values.items():
            export(WEIGHTS, 2, path, model=model, iteration=state.iteration, config=EXACT)
            assert cbc(path) == pytest.approx(value), (model, state.iteration)


def test_only_the_integer_master_is_binary(tmp_path):
    for model in ("master", "integer-master"):
        text = export(WEIGHTS, 2, tmp_path / "m.lp", model=model, config=EXACT).files[0].read_text()
        assert ("\nbinary\n" in text) == (model == "integer-master")
        assert "\\ selects(0): rows [0, 1, 3], columns [1, 3]\n" in text


@pytest.mark.parametrize("model", ["natural", "relaxed"])
@pytest.mark.parametrize("wide", [False, True])
def test_minizinc_gets_the_value_of_pricing(model, wide, gecode, tmp_path):
    weights = np.column_stack([WEIGHTS, [-1, -np.inf, -2, -1]]) if wide else WEIGHTS
    config = EXACT.updated({"pricing_model": model})
    written = export(weights, 2, tmp_path / "p.mzn", model="pricing", config=config)
    assert sorted(tmp_path.iterdir()) == sorted(written.files)
    assert any("transposed" in note for note in written.notes) == wide
    output, factor = gecode(written.files)
    assert "==========" in output
    excess = (
        int(re.search(r"total = (\d+);", output)[1])
        - best_profit(rounds(weights)[0].pricing.profits) * factor
    )
    assert -1e-6 <= excess <= weights.size


@pytest.mark.parametrize("scale", [2.0**30, 2.0**-30])
def test_values_are_in_the_users_units_although_the_driver_rescales(scale, gecode, tmp_path):
    weights, path = WEIGHTS * scale, tmp_path / "model.lp"
    for model, term in (("milp", "takes_col(2_0)"), ("master", "selects(0)"), ("pricing", "covers(2_2)")):
        export(weights, 2, path, model=model, config=EXACT)
        factors = {
            abs(float(each)) for each in re.findall(rf"^(\S+) {re.escape(term)}$", path.read_text(), re.M)
        }
        assert (22 if model == "master" else 8) * scale in factors
    output, factor = gecode(export(weights, 2, tmp_path / "p.mzn", model="pricing", config=EXACT).files)
    profit = int(re.search(r"total = (\d+);", output)[1]) / factor / scale
    inner = rounds(weights)[0].pricing.profits  # No candidate covers the 8, so it shows the driver's unit.
    assert profit == pytest.approx(best_profit(inner) * 8 / inner[2, 2], rel=1e-5)


@pytest.mark.parametrize("suffix", SIGNS)
@pytest.mark.parametrize("formulation", ["big-m", "tight"])
@pytest.mark.parametrize(
    ("weights", "best"), [([[2, -np.inf], [3, 4]], 9), ([[0, 0]], 0), ([[-1], [-2]], 0), ([[5]], 5)]
)
def test_the_milp_of_an_odd_matrix(weights, best, formulation, suffix, cbc, tmp_path):
    path = tmp_path / f"model{suffix}"
    export(np.array(weights, float), 2, path, config=mwsdsp.Config(formulation=formulation))
    assert cbc(path) == pytest.approx(best)


@pytest.mark.parametrize(("model", "name"), [("milp", "m.lp"), ("master", "m.mps"), ("pricing", "m.mzn")])
def test_labels_leave_no_trace(model, name, tmp_path):
    labels = ["a b", "x <= 1;\nend", "基因", "*\\ %"]
    texts = [
        [each.read_text() for each in export(matrix, 2, tmp_path / name, model=model, config=EXACT).files]
        for matrix in (WEIGHTS, pd.DataFrame(WEIGHTS, labels, labels))
    ]
    assert texts[0] == texts[1]


def test_preparation_applies(cbc, tmp_path):
    assert main(["export", str(TINY), "-k", "1", "--threshold", "8", "-o", str(tmp_path / "m.lp")]) == 0
    assert cbc(tmp_path / "m.lp") == pytest.approx(1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o m.txt", "m.txt: its name must end in .lp, .mps or .mzn"),
        ("-o m.mzn", "only pricing has a MiniZinc model"),
        ("-o absent/m.lp", "the folder absent does not exist"),
        ("-o taken.mzn --model pricing", "taken.dzn: it is a folder"),
        ("-o m.lp -k 0", "K must be a whole number"),
        ("-o m.lp --iteration 2", "the MILP has no iterations"),
        ("-o m.lp --model master --iteration 0", "iteration must be a whole number of at least 1"),
        ("-o m.lp --model master --iterations 2", "name it with --iteration"),
        ("-o m.lp --model master --method bnp", "belongs to the method cg, not to bnp"),
        ("-o m.lp --presolve", "presolve must be off"),
        ("-o m.lp --model master --iteration 99 --pricing-stages enumeration", "ended with iteration "),
        ("-o m.lp --model pricing -k 4", "ended before its first iteration (gap_closed)"),
    ],
)
def test_a_bad_request_gets_one_message_and_no_file(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("taken.dzn").mkdir()
    assert main(["export", str(TINY), "-k", "2", "--pricing-solver", "highs", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [each.name for each in tmp_path.iterdir()] == ["taken.dzn"]


@pytest.mark.parametrize("model", ["milp", "pricing"])
def test_a_model_too_large_for_the_memory_is_refused(model, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000))
    with pytest.raises(mwsdsp.InputError, match="memory"):
        export(WEIGHTS, 2, tmp_path / "m.lp", model=model, config=EXACT)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(model, name, **options):
        Path(name).write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "m.lp"
    path.write_text("old")
    monkeypatch.setattr(pyo.ConcreteModel, "write", fill_the_disk)
    with pytest.raises(mwsdsp.InputError, match="No space left"):
        export(WEIGHTS, 2, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


NOISE = np.random.default_rng(2).normal(0.3, 1, (5, 4)).round(2)
RULES = [
    {"max_rows": 2, "min_columns": 2, "column_cost": 0.25},
    {"exclusive": "rows", "min_rows": 2, "row_cost": 0.3},
    {"exclusive": "both", "max_columns": 2},
]
OWN = """
import pyomo.environ as pyo
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model

def pricing(*arguments):
    m = mssp_model(*arguments)
    m.own = pyo.Constraint(expr=sum(m.takes_col.values()) == 1)
    return m

def master(data, relaxed):
    m = master_model(data, relaxed)
    m.own = pyo.Constraint(expr=m.n_selected <= 1)
    return m

def partition(data, relaxed):
    m = master_model(data, relaxed)
    m.own = pyo.Constraint(range(data.shape[0]), rule=lambda m, i: m.row_use[i] == 1)
    m.two = pyo.Constraint(expr=m.n_selected == 2)
    return m

def formulation(weights, k):
    m = big_m_model(weights, k)
    m.own = pyo.Constraint(m.SUBMATRICES, rule=lambda m, s: sum(m.takes_col[:, s]) <= 1)
    return m
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    Path("own.mzn").write_text(
        'include "submatrix.mzn";\ninclude "part.mzn";\nconstraint sum(takes_col) = n;'
    )
    Path("part.mzn").write_text("int: n = 1;")


def first_round(weights, config):
    seen = []
    mwsdsp.solve(weights, 2, config=config, iterations=1, observer=seen.append)
    return seen[0]


def best_priced(pricing, rules):
    sides = (itertools.product([False, True], repeat=count) for count in pricing.profits.shape)
    blocks = (mwsdsp.Block.where(*map(np.array, each)) for each in itertools.product(*sides))
    return max(pricing.profit(each) for each in blocks if fits(each.rows, each.columns, rules))


def check_minizinc(gecode, written, pricing, best):
    output, factor = gecode(written.files)
    assert best > pricing.threshold and "==========" in output
    assert int(re.search(r"total = (\d+);", output)[1]) / factor == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("formulation", "suffix"), [("big-m", ".lp"), ("tight", ".mps")])
@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_milp_keeps_the_rules(rules, formulation, suffix, cbc, tmp_path):
    config = mwsdsp.Config(formulation=formulation, **rules)
    written = export(NOISE, 2, tmp_path / f"m{suffix}", config=config)
    assert cbc(written.files[0]) == pytest.approx(ruled_optimum(NOISE, 2, rules))
    assert str(config.rules) in written.notes[0]


@pytest.mark.parametrize("weights", [NOISE, NOISE.T], ids=["tall", "wide"])
@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_master_and_pricing_keep_the_rules(rules, weights, cbc, gecode, tmp_path):
    state = first_round(weights, config := EXACT.updated(rules))
    pool = set(zip(map(tuple, state.master.rows), map(tuple, state.master.columns), strict=True))
    best = best_priced(state.pricing, rules)
    values = {
        "master": state.relaxation.value,
        "integer-master": ruled_optimum(weights, 2, rules, lambda *block: block in pool),
        "pricing": best,
    }
    for model, value in values.items():
        (path,) = export(weights, 2, tmp_path / "m.lp", model=model, config=config).files
        assert cbc(path) == pytest.approx(value), model
        assert ("row_held_once" in path.read_text()) == ("exclusive" in rules and model != "pricing")
    written = export(weights, 2, tmp_path / "p.mzn", model="pricing", config=config)
    check_minizinc(gecode, written, state.pricing, best)


def test_a_users_formulation_is_written_with_the_rules(own, cbc):
    config = mwsdsp.Config(formulation="own.py:formulation", row_cost=0.2)
    best = ruled_optimum(NOISE, 2, {"max_columns": 1, "row_cost": 0.2})
    assert cbc(export(NOISE, 2, "m.lp", config=config).files[0]) == pytest.approx(best)


@pytest.mark.parametrize("model", ["master", "integer-master"])
def test_a_users_master_is_written(own, cbc, model):
    config = EXACT.updated({"master": "own.py:master"})
    (path,) = export(NOISE, 2, "m.lp", model=model, config=config).files
    assert "selects(1)" in path.read_text() and cbc(path) == pytest.approx(optimum(NOISE, 1))


@pytest.mark.parametrize(("model", "name"), [("own.py:pricing", "p.lp"), ("own.mzn", "p.mzn")])
def test_a_users_pricing_model_is_written(own, cbc, gecode, model, name):
    config = mwsdsp.Config(row_cost=0.1).updated({"pricing_model": model})
    pricing = first_round(NOISE.T, config).pricing
    best = best_priced(pricing, {"max_columns": 1})
    assert best < best_priced(pricing, {})
    written = export(NOISE.T, 2, name, model="pricing", config=config)
    Path("part.mzn").unlink()
    if name == "p.lp":
        assert cbc(written.files[0]) == pytest.approx(best)
    else:
        check_minizinc(gecode, written, pricing, best)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("own.mzn", "pricing", "which is a model of yours"),
        ("part.mzn", "pricing", "which is a model of yours"),
        ("p.lp", "pricing", "cannot be written as .lp"),
    ],
)
def test_a_users_model_is_neither_left_out_nor_overwritten(own, name, model, message):
    with pytest.raises(mwsdsp.InputError, match=message):
        export(NOISE, 2, name, model=model, config=mwsdsp.Config().updated({"pricing_model": "own.mzn"}))


@pytest.mark.parametrize("model", ["master", "integer-master", "pricing"])
def test_an_iteration_is_written_before_any_answer_meets_the_equalities(own, model, monkeypatch):
    monkeypatch.setattr(start, "fall_back", lambda run: None)
    weights = np.random.default_rng(0).normal(size=(14, 7)).round(2)
    config = mwsdsp.Config(master="own.py:partition")
    with pytest.raises(mwsdsp.NoSolutionError):
        mwsdsp.solve(weights, 2, config=config, method="cg", iterations=1)
    (path,) = export(weights, 2, "m.lp", model=model, config=config).files
    assert ("c_e_own(13)_:" in path.read_text()) == (model != "pricing")


# Each variable adds 1 to the optimum, and one that a reader loses or frees changes that.
ODD_NAMES = """
import pyomo.environ as pyo
from mwsdsp.models.tight import tight_model

WORDS = (
    "bound Bounds end st subject free inf inflow nan e1 E max binary general semi sos RHS COLUMNS NAME "
    "MARKER ENDATA OBJSENSE ONE_VAR_CONSTANT 2x a+ a- a_ \\u03b2 \\u03b3"
).split() + ["a b", "a\\nb", "x" * 300, "x" * 301]
LEVELS = ["CD4+", "CD4-", "\\u57fa", "\\u56e0"]

def formulation(weights, k):
    m = tight_model(weights, k)
    m.name = "\\u03b2\\nend"
    m.level = pyo.Var(LEVELS, domain=pyo.Binary)
    m.held = pyo.Constraint(LEVELS, rule=lambda m, level: m.level[level] <= 1)
    m.total_weight.expr += sum(m.level.values()) + 100
    for word in WORDS:
        m.add_component(word, pyo.Var(domain=pyo.Integers, bounds=(0, 1)))
        m.total_weight.expr += m.component(word)
    m.b = pyo.Objective(expr=m.total_weight.expr, sense=pyo.maximize)
    m.total_weight.deactivate()
    return m
"""
ODD_OPTIMUM = OPTIMUM + 100 + 33 + 4

#: With these, Python's default encoding is ASCII.
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def export_in_ascii_locale(*flags):
    command = [sys.executable, "-m", "mwsdsp", "export", TINY, "-k", "2", *flags]
    done = subprocess.run(command, env=os.environ | ASCII_LOCALE, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("suffix", SIGNS)
def test_every_solver_reads_odd_names_as_names(suffix, own, cbc, need):
    need("glpk", "scip")
    import pyscipopt

    Path("odd.py").write_text(ODD_NAMES)
    path = Path(f"m{suffix}")
    export_in_ascii_locale("--formulation", "odd.py:formulation", "-o", path)
    text = path.read_text(encoding="utf-8")
    assert " _bound stands for bound\n" in text and " stands for \u03b2\n" in text
    assert re.search(r"level\(CD4_\)_2 stands for level\[CD4[+-]\]", text)
    assert cbc(path) == pytest.approx(ODD_OPTIMUM)
    stated = SIGNS[suffix] * ODD_OPTIMUM
    command = ["glpsol", "--lp" if suffix == ".lp" else "--freemps", path, "-o", "glpk.txt"]
    subprocess.run(command, capture_output=True, check=True)
    assert f"_b = {stated} " in Path("glpk.txt").read_text()
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(stated)
    scip = pyscipopt.Model()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(stated)


def test_a_minizinc_export_is_utf8_in_any_locale(own, need):
    need("gecode")
    Path("part.mzn").write_text('int: n = 1;\nstring: note = "\u03b2";', encoding="utf-8")
    export_in_ascii_locale("--model", "pricing", "--pricing-model", "own.mzn", "-o", "p.mzn")
    assert '"\u03b2"' in Path("p.mzn").read_text(encoding="utf-8")
