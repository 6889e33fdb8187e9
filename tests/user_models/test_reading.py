"""What a user's function gets, what reading it may cost, and what becomes of an answer that it rejects."""

import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import ruled_optimum

from mwsdsp import InputError, NoSolutionError, solve, verify
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model
from mwsdsp.support.interception import intercepted
from mwsdsp.user_models.from_pyomo.stock_model import deferring

pytestmark = pytest.mark.usefixtures("kernels")

MATRIX = np.array([[8, 2, -7, -1], [-6, 4, -5, 6], [-5, -2, 7, -3], [-9, 8, -6, 3.0]])


def changed(stock, change):
    def model(*arguments):
        change(m := stock(*arguments))
        return m

    return model


def listing(model):
    return sorted(
        (each.name, str(getattr(each, "expr", ""))) for each in model.component_data_objects(pyo.Constraint)
    )


@pytest.mark.parametrize("route", [lambda m: m, lambda m: m.clone(), lambda m: (m.covers, m)[1]])
def test_a_deferred_model_is_the_stock_model(route):
    with intercepted(deferring):
        model = mssp_model(MATRIX, [(0, 1, 2)])
    assert listing(route(model)) == listing(mssp_model(MATRIX, [(0, 1, 2)]))


def test_a_part_is_built_when_it_is_named():
    with intercepted(deferring):
        model = mssp_model(MATRIX)
    assert len(model.takes_col) == 4 and "covers" not in vars(model)
    assert hasattr(model, "covers") and len(model.component("gain_needs_row")) == 7
    assert "loss_is_paid" not in vars(model)


def in_a_loop(m):
    used = m.col_use[0]
    for j in (1, 2, 3):
        used += m.col_use[j]
    return used


@pytest.mark.parametrize(
    "total",
    [
        in_a_loop,
        lambda m: sum(m.col_use.values()),
        lambda m: sum(m.col_use[:]),
        lambda m: pyo.summation(m.col_use),
        lambda m: sum(m.col_use[j] for j in m.col_use.index_set()),
    ],
)
def test_the_uses_are_whole_indexed_components(total):
    def change(m):
        m.few = pyo.Constraint(expr=total(m) <= 2)
        m.none = pyo.Constraint(expr=sum(m.cell_use[3, :]) + m.col_use[0] <= 0)

    def together(blocks):
        return sum(len(c) for _, c in blocks) <= 2 and not any(3 in r or 0 in c for r, c in blocks)

    result = solve(MATRIX, 2, master=changed(master_model, change))
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == ruled_optimum(MATRIX, 2, {}, together=together)


def test_a_use_cannot_be_redefined():
    with pytest.raises(InputError, match=r"changes col_use\[1\]"):
        solve(MATRIX, 2, master=changed(master_model, lambda m: m.col_use[1].set_value(0)))


def test_pyomos_warnings_reach_the_user():
    def change(m):
        for j in (0, 1):
            m.out = pyo.Constraint(expr=m.takes_col[j] == 0)

    (warning,) = solve(MATRIX, 2, pricing_model=changed(mssp_model, change)).warnings
    assert "test_reading.py, line" in warning and "replacing the Component attribute out" in warning


@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_piecewise_function(form):
    def change(m):
        m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
        m.f = pyo.Piecewise(
            m.y, m.x, pw_pts=[0, 1, 2, 4], f_rule=[0, 2, 1, 3], pw_constr_type="EQ", pw_repn=form
        )
        m.tied = pyo.Constraint(expr=m.x == sum(m.takes_col.values()))
        m.most = pyo.Constraint(expr=sum(m.takes_row.values()) <= m.y)

    result = solve(MATRIX, 2, pricing_model=changed(mssp_model, change))
    best = ruled_optimum(MATRIX, 2, {}, lambda rows, columns: len(rows) <= [0, 2, 1, 2, 3][len(columns)])
    assert (result.status, result.objective, result.warnings) == ("optimal", best, ())


def test_a_formulation_that_is_not_linear(need):
    need("scip")

    def change(m):
        m.small = pyo.Constraint(
            m.SUBMATRICES, rule=lambda m, s: sum(m.takes_row[:, s]) * sum(m.takes_col[:, s]) <= 2
        )

    model = changed(tight_model, change)
    result = solve(MATRIX, 2, formulation=model, mip_solver="scip")
    best = ruled_optimum(MATRIX, 2, {}, lambda rows, columns: len(rows) * len(columns) <= 2)
    assert (result.objective, result.warnings) == (best, ()) and verify(MATRIX, result, formulation=model)
    assert not verify(MATRIX, solve(MATRIX, 2, mip_solver="scip"), formulation=model)


def test_a_rejected_answer_gives_way_to_the_best_valid_one():
    """Adding up the terms loses the 1e-8 beside the 1e9, so only the last check sees the constraint."""

    def change(m):
        m.alone = pyo.Constraint(expr=1e-8 * sum(m.takes_col.values()) <= 1e-8 + 1e9 * (1 - m.takes_col[3]))

    result = solve(MATRIX, 2, pricing_model=changed(mssp_model, change))
    best = ruled_optimum(MATRIX, 2, {}, lambda rows, columns: 3 not in columns or len(columns) == 1)
    assert result.objective == best < result.upper_bound and "failed the last check" in result.warnings[0]


def test_the_time_limit_covers_reading_and_progress_is_shown():
    released, seen = threading.Event(), set()
    try:
        with pytest.raises(
            NoSolutionError, match=r"no solution found: the time limit ran out while .* was read"
        ):
            model = changed(mssp_model, lambda _: released.wait())
            solve(MATRIX, 2, pricing_model=model, time_limit=0.01, progress=lambda now: seen.add(now.source))
    finally:
        released.set()
    assert seen == {"reading"}
