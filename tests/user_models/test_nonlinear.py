"""Nonlinear values of a submatrix: their expressions, their over-estimates and their true gains."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import random_models as models
from scipy.optimize import Bounds, LinearConstraint, milp

from mwsdsp import InputError, ModelInputs, solve, verify
from mwsdsp.blocks import Block
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.from_pyomo.pricing_model import read_pricing
from mwsdsp.user_models.linearisation import over_estimate
from mwsdsp.user_models.nonlinear import FORMULAS, Applied, Argument, Curve, Interval, Maximum, Product, Sum

MATRIX = np.array([[8, 2, -7], [-6, 4, 6], [5, -2, 7.0]])
CURVES = [Curve(name) for name in FORMULAS if name not in ("power", "exponential")]
CURVES += [Curve("power", exponent) for exponent in (-2, -1, -0.5, 0.5, 2, 3)] + [Curve("exponential", 0.5)]


@pytest.mark.parametrize("curve", CURVES, ids=str)
def test_an_enclosure_holds_all_values_and_slopes(curve):
    rng = np.random.default_rng(0)
    inner = Maximum((Argument(0), Sum(((-0.5, Argument(1)),), 0.2)))
    expression = Product(Applied(curve, inner), Argument(1))
    for _ in range(40):
        ends = np.sort(rng.normal(0.5, 2, (2, 2)).round(rng.integers(2))) + 0.0
        values, slopes = expression.enclose([Interval(*pair) for pair in ends.tolist()])
        points = np.array([np.linspace(*ends[0], 30), np.full(30, rng.uniform(*ends[1]))])
        found = expression.evaluate(points)
        defined = found[np.isfinite(found)]
        assert (values.low - 1e-9 <= defined).all() and (defined <= values.high + 1e-9).all()
        if len(defined) == 30 and ends[0, 0] < ends[0, 1]:
            low, high = slopes.get(0, (0, 0))
            secants = np.diff(found) / np.diff(points[0])
            assert (low - 1e-6 <= secants).all() and (secants <= high + 1e-6).all()


def read(function, matrix):
    return read_pricing(ModelFunction("pricing_model", "m", function), ModelInputs(matrix, (), (), {}))


def blocks_of(shape):
    sides = [[np.flatnonzero(t) for t in itertools.product((0, 1), repeat=n) if any(t)] for n in shape]
    return [Block(rows, columns) for rows, columns in itertools.product(*sides)]


def linear_gain(system, block):
    constraints = LinearConstraint(system.coefficients.auxiliary.toarray(), ub=system.slack([block]))
    bounds = Bounds(system.low, system.high)
    return -milp(-system.gains, constraints=constraints, integrality=system.is_integer, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_is_never_below_the_value(seed, monkeypatch):
    monkeypatch.setattr(over_estimate, "MAX_BRACKETS", [3, 12][seed % 2])
    matrix = MATRIX[:2] * [1, 0.001, 300][seed % 3]
    drawn = models.draw_nonlinear_value(np.random.default_rng(seed), matrix)
    system, terms = read(drawn.settings["pricing_model"], matrix)
    is_exact = system.nonlinear is None or system.nonlinear.is_estimate_exact
    for block in blocks_of(matrix.shape):
        value = drawn.bonus([(block.rows, block.columns)]) - terms.usage([block]).item()
        estimate = linear_gain(system, block)
        assert estimate >= value - 1e-6 * (1 + abs(value))
        assert not is_exact or estimate == pytest.approx(value, rel=1e-5, abs=1e-5)


def valued(value, helper=None):
    def model(*arguments):
        m = mssp_model(*arguments)
        m.n_rows = pyo.Expression(expr=sum(m.takes_row.values()))
        m.n_cols = pyo.Expression(expr=sum(m.takes_col.values()))
        if helper:
            m.side = pyo.Var(domain=helper, bounds=(0, 3))
            m.shorter = pyo.Constraint([0, 1], rule=lambda m, s: m.side <= [m.n_rows, m.n_cols][s])
        m.total_profit.expr = value(m, m.total_profit.expr)
        return m

    return model


def density(m, weight):
    return weight / pyo.sqrt(m.n_rows * m.n_cols)


def test_the_gain_and_its_slopes_follow_the_system_when_it_is_turned():
    system, _ = read(valued(lambda m, weight: weight / m.n_rows), MATRIX[:2])
    turned = system.transposed()
    sums = turned.nonlinear.sums.usage([Block(np.array([0, 2]), np.array([0, 1]))])[:, 0]
    assert turned.nonlinear_gain(sums) == pytest.approx(0.5)
    slopes = turned.nonlinear_slopes(sums)
    assert slopes.cells == pytest.approx(MATRIX[:2].T / 2)
    assert slopes.columns == pytest.approx([-0.25, -0.25])
    assert not slopes.rows.any()


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (valued(density), lambda w, r, c: w / np.sqrt(r * c)),
        (valued(lambda m, w: w / (m.n_rows - 1)), lambda w, r, c: w / (r - 1) if r > 1 else -np.inf),
        (valued(lambda m, w: pyo.sqrt(w)), lambda w, r, c: np.sqrt(w) if w >= 0 else -np.inf),
        (valued(lambda m, w: pyo.Expr_if(m.n_cols >= 2, w, w / 4)), lambda w, r, c: w if c >= 2 else w / 4),
        (
            valued(lambda m, w: w + 4 * pyo.sqrt(m.side), pyo.Reals),
            lambda w, r, c: w + 4 * np.sqrt(min(r, c)),
        ),
        (valued(lambda m, w: w * m.side, pyo.Integers), lambda w, r, c: max(w, 0) * min(r, c)),
    ],
)
def test_the_best_submatrix_gets_its_true_value(kernels, model, value):
    best = max(value(b.weight(MATRIX), len(b.rows), len(b.columns)) for b in blocks_of(MATRIX.shape))
    result = solve(MATRIX, 1, pricing_model=model, iterations=30)
    assert result.objective == pytest.approx(best)
    assert result.upper_bound >= best - 1e-9
    assert all("over-estimate" in warning for warning in result.warnings)
    assert verify(MATRIX, result, pricing_model=model)
    assert not verify(MATRIX, result, pricing_model=valued(lambda m, w: 2.1 * density(m, w)))


def test_a_weak_bound_is_explained(kernels, monkeypatch):
    monkeypatch.setattr(over_estimate, "MAX_BRACKETS", 1)
    result = solve(MATRIX, 2, pricing_model=valued(density), iterations=30)
    values = [each.weight / np.sqrt(len(each.rows) * len(each.columns)) for each in result.submatrices]
    assert result.objective == pytest.approx(sum(values))
    assert result.status == "feasible"
    assert "is not linear, so the bound rests on" in result.warnings[0]


def test_a_value_without_a_limit_is_refused():
    with pytest.raises(InputError, match=r"no limit.*denominator"):
        solve(MATRIX + 0.5, 1, pricing_model=valued(lambda m, weight: 1 / weight))


def test_a_nonlinear_constraint_is_refused_with_its_line():
    def model(*arguments):
        m = mssp_model(*arguments)
        m.both = pyo.Constraint(expr=m.takes_col[0] * m.takes_col[1] <= 0)
        return m

    line = model.__code__.co_firstlineno + 2
    with pytest.raises(InputError, match=rf"test_nonlinear\.py, line {line}: both is not linear"):
        solve(MATRIX, 1, pricing_model=model)


def test_two_objectives_are_not_mixed():
    def fewest(data, relaxed):
        m = master_model(data, relaxed)
        m.total_weight.expr = -m.n_selected
        return m

    with pytest.raises(InputError, match="state the objective in only one"):
        solve(MATRIX, 1, pricing_model=valued(density), master=fewest)
