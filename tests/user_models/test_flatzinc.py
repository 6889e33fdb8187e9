"""MiniZinc models that are read into inequalities, against their meaning in plain Python."""

import itertools
import math
import operator
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from mwsdsp import InputError, solve
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.blocks import Block
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.model_files import read_model_files
from mwsdsp.user_models.from_minizinc.pricing_model import read_minizinc
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel

WEIGHTS = np.array([[2.0, -1, 3], [-2, 4, 1]])
RELATIONS = {"<=": operator.le, "<": operator.lt, "=": operator.eq, "!=": operator.ne, ">": operator.gt}
CONNECTIVES = {
    "/\\": lambda a, b: a and b,
    "\\/": lambda a, b: a or b,
    "->": lambda a, b: not a or b,
    "<->": operator.eq,
    "xor": operator.ne,
}


@pytest.fixture
def read(need, tmp_path):
    def read(text, weights=WEIGHTS, solver="gecode", deadline=None):
        need(solver)
        path = tmp_path / "m.mzn"
        path.write_text(f'include "mwsdsp_objective.mzn";\n{text}\n')
        user = read_model_files(str(path))
        if user.reads_inputs:
            labels = {"row_labels": ["r"] * len(weights), "column_labels": ["c"] * weights.shape[1]}
            user = replace(user, data={"weights": weights.tolist(), **labels})
        readings = []
        read_minizinc(
            StandaloneModel(installations()[solver], user, weights.shape),
            deadline or Deadline(),
            readings.append,
        )
        return readings[-1]

    return read


def all_blocks(shape):
    sides = [[np.array(taken) for taken in itertools.product((0, 1), repeat=n) if any(taken)] for n in shape]
    return list(itertools.product(*sides))


def allows(system, rows, columns):
    slack = system.slack([Block.where(rows > 0, columns > 0)])
    if not len(system.low):
        return bool((slack >= 0).all())
    constraints = LinearConstraint(system.coefficients.auxiliary.toarray(), ub=slack)
    bounds = Bounds(system.low, system.high)
    return milp(0 * system.low, constraints=constraints, integrality=system.is_integer, bounds=bounds).success


def assert_means(reading, meaning):
    assert reading.obstacle is None
    for rows, columns in all_blocks(reading.system.shape):
        assert allows(reading.system, rows, columns) == bool(meaning(rows, columns)), (rows, columns)


def truncated(numerator, divisor):
    return math.trunc(numerator / divisor)


def draw_integer(rng, depth):
    """The text of an integer expression, and its value for the rows r, the columns c and a variable x."""
    factors = rng.integers(-2, 4, 5)
    if not depth:
        return [
            (
                f"sum(n in 1..5)({factors.tolist()}[n] * (takes_row ++ takes_col)[n])",
                lambda r, c, x: int(factors @ [*r, *c]),
            ),
            ("sum(takes_col)", lambda r, c, x: int(c.sum())),
            ("x", lambda r, c, x: x),
            (f"({factors[0]})", lambda r, c, x: int(factors[0])),
        ][rng.integers(4)]
    (a, first), (b, second) = draw_integer(rng, depth - 1), draw_integer(rng, rng.integers(depth))
    p, holds = draw_condition(rng, depth - 1)
    return [
        (f"({a} - {b})", lambda *at: first(*at) - second(*at)),
        (f"({a} * {b})", lambda *at: first(*at) * second(*at)),
        (f"max({a}, {b})", lambda *at: max(first(*at), second(*at))),
        (f"min([{a}, {b}, 2])", lambda *at: min(first(*at), second(*at), 2)),
        (f"abs({a})", lambda *at: abs(first(*at))),
        (f"({a} div 2)", lambda *at: truncated(first(*at), 2)),
        (f"({a} mod (abs({b}) + 1))", lambda *at: int(math.fmod(first(*at), abs(second(*at)) + 1))),
        (f"(bool2int({p}) * {a})", lambda *at: holds(*at) * first(*at)),
        (f"(if {p} then {a} else {b} endif)", lambda *at: first(*at) if holds(*at) else second(*at)),
        (f"{factors.tolist()}[x + 2]", lambda r, c, x: int(factors[x + 1])),
        (f"[{a}, {b}, 1][sum(takes_row) + 1]", lambda *at: [first(*at), second(*at), 1][at[0].sum()]),
    ][rng.integers(11)]


def draw_condition(rng, depth):
    kind = rng.integers(8) if depth else rng.integers(3)
    if kind == 0:
        line = rng.integers(5)
        return f"(takes_row ++ takes_col)[{line + 1}]", lambda r, c, x: bool([*r, *c][line])
    if kind in (1, 2, 3):
        (a, first), (b, second) = draw_integer(rng, depth), draw_integer(rng, 0)
        sign, relation = list(RELATIONS.items())[rng.integers(5)]
        if kind == 1:
            return f"({a} {sign} {b})", lambda *at: relation(first(*at), second(*at))
        if kind == 2:
            return f"(0.5 * {a} {sign} 1.0)", lambda *at: relation(first(*at), 2)
        members = set(rng.integers(-2, 5, 3).tolist())
        return f"({a} in {members})", lambda *at: first(*at) in members
    (p, first), (q, second) = draw_condition(rng, depth - 1), draw_condition(rng, depth - 1)
    if kind == 4:
        return f"(not {p})", lambda *at: not first(*at)
    sign, connective = list(CONNECTIVES.items())[rng.integers(5)]
    return f"({p} {sign} {q})", lambda *at: connective(first(*at), second(*at))


@pytest.mark.parametrize("seed", range(40))
def test_random_logic_and_arithmetic_are_read_exactly(read, seed):
    """Chuffed comes with a later MiniZinc, which compiles differently."""
    rng = np.random.default_rng(seed)
    (p, first), (q, second) = draw_condition(rng, 2), draw_condition(rng, 3)
    solver = "chuffed" if seed % 10 == 0 and "0.5" not in p + q else "gecode"
    reading = read(
        f"var -1..2: x;\nconstraint {p} <-> (x != 1);\nconstraint takes_col[1] -> {q};", solver=solver
    )

    def meaning(r, c):
        return any(first(r, c, x) == (x != 1) and (not c[0] or second(r, c, x)) for x in range(-1, 3))

    assert_means(reading, meaning)


BANDS = {
    "in a range": "not (takes_row[i] /\\ takes_col[j]) \\/ round(weights[i, j]) - level[i] in 0..2",
    "an absolute value": "takes_row[i] /\\ takes_col[j] -> abs(weights[i, j] - 1 - level[i]) <= 1.0",
    "nested": "takes_row[i] -> (takes_col[j] -> level[i] <= weights[i, j] /\\ weights[i, j] <= level[i] + 2)",
}


@pytest.mark.parametrize("form", [*BANDS, "within a forall"])
def test_an_implication_costs_no_more_than_its_big_m_form(read, form):
    text = f"forall(i in ROWS, j in COLS)({BANDS.get(form)})"
    if form not in BANDS:
        inner = "takes_col[j] -> round(weights[i, j]) - level[i] in 0..2"
        text = f"forall(i in ROWS)(takes_row[i] -> forall(j in COLS)({inner}))"
    reading = read(f"array[ROWS] of var -9..9: level;\nconstraint {text};")
    assert (len(reading.system.low), len(reading.system)) == (2, 2 * WEIGHTS.size)
    assert_means(reading, lambda r, c: np.ptp(WEIGHTS[r > 0][:, c > 0], axis=1).max() <= 2)


def test_a_boolean_that_is_needed_in_one_direction_gets_one(read):
    reading = read("constraint sum(i in ROWS)(sum(j in COLS)(weights[i, j] * takes_col[j]) >= 1.5) >= 1;")
    assert (len(reading.system.low), len(reading.system)) == (2, 3)
    assert_means(reading, lambda r, c: (WEIGHTS @ c >= 1.5).any())


def is_connected(c, edges):
    reached = {int(c.argmax())}
    for _ in c:
        reached |= {b for edge in edges for a, b in (edge, edge[::-1]) if a in reached and c[b]}
    return len(reached) == c.sum()


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (
            'include "connected.mzn"; array[1..3] of var bool: e;'
            "constraint connected([1, 4, 2], [3, 3, 4], takes_col, e);",
            lambda r, c: is_connected(c, [(0, 2), (3, 2), (1, 3)]),
        ),
        (
            'include "reachable.mzn"; array[1..3] of var bool: e; var 1..2: root;'
            "constraint dreachable(4, 3, [1, 4, 2], [3, 3, 4], root, takes_col, e);",
            lambda r, c: tuple(c) in [(1, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 0), (0, 1, 0, 1), (0, 1, 1, 1)],
        ),
        (
            'include "regular.mzn";'
            "constraint regular([takes_col[j] + 1 | j in COLS], 3, 2, [|1, 2|3, 2|3, 0|], 1, {3});",
            lambda r, c: not c[-1] and np.diff(np.flatnonzero(c)).max(initial=1) == 1,
        ),
        (
            'include "table.mzn"; constraint table([sum(takes_col), takes_col[1]], [|1, 0|3, 1|4, 0|]);',
            lambda r, c: (c.sum(), c[0]) in [(1, 0), (3, 1)],
        ),
        (
            "var set of COLS: s; constraint forall(j in COLS)(j in s <-> takes_col[j]) /\\ card(s) = 2;",
            lambda r, c: c.sum() == 2,
        ),
    ],
)
def test_global_constraints_and_sets_are_read_exactly(read, text, meaning, solver):
    assert_means(read(text, np.ones((1, 4)), solver), meaning)


def test_a_limit_on_a_ratio_needs_no_auxiliary_variable(read):
    reading = read("constraint weight / (sum(takes_row) * sum(takes_col)) >= 1.5;")
    assert not len(reading.system.low)
    assert_means(reading, lambda r, c: r @ WEIGHTS @ c >= 1.5 * r.sum() * c.sum())


@pytest.mark.parametrize(
    "value", ["2 * min(left, weight - left)", "weight - 0.5 * sum(takes_col) * sum(takes_col)"]
)
def test_a_concave_value_needs_one_variable_and_no_estimate(read, value):
    left = "var float: left = sum(i in ROWS)(weights[i, 1] * (takes_row[i] * takes_col[1]));"
    reading = read(f"{left}\nsolve maximize {value};")
    assert (reading.obstacle, reading.system.nonlinear, len(reading.system.low)) == (None, None, 1)


NOT_LINEAR = (
    "var 0.0..2.0: a; var 0.0..2.0: b;\nconstraint takes_col[1];\nconstraint a * b >= sum(takes_col);\n"
)


def test_a_warning_names_the_line_that_is_not_linear(kernels, need, tmp_path):
    need("gecode")
    path = tmp_path / "m.mzn"
    path.write_text(f'include "submatrix.mzn";\n{NOT_LINEAR}')
    result = solve([[1.0, 2, -1]], 1, pricing_model=str(path), method="greedy")
    assert result.objective == 3
    assert "m.mzn, line 4: the model multiplies two terms" in result.warnings[0]


def test_a_refusal_names_the_line_that_is_not_linear(need, tmp_path):
    need("gecode")
    path = tmp_path / "m.mzn"
    path.write_text(f'include "mwsdsp_objective.mzn";\n{NOT_LINEAR}solve maximize weight - a;')
    with pytest.raises(InputError, match=r"m\.mzn, line 4: the model multiplies .* a solve item needs"):
        solve(WEIGHTS, 1, pricing_model=str(path))


def test_a_reading_that_is_late_blames_the_time(read):
    assert "time limit" in read("constraint takes_col[1];", deadline=Deadline(0)).obstacle
