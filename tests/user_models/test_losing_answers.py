"""Models under which the best answer loses weight, so that no cost or loss may be cut short."""

import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp import solve
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model

pytestmark = pytest.mark.usefixtures("kernels")

LOSSES = -np.array([[9.0, 3, 9], [7, 2, 5], [6, 4, 8]])

#: Its best two submatrices are single cells of 5 and 4, whatever a row costs.
TWO_GAINS = np.array([[5.0, -3, -9], [-7, -2, 4], [-6, -4, -8]])


def exactly_two(data, relaxed):
    model = master_model(data, relaxed)
    model.demand = pyo.Constraint(expr=model.n_selected == 2)
    return model


@pytest.mark.parametrize(
    ("matrix", "row_cost", "best"),
    [
        (LOSSES, 2, -9),
        (LOSSES - 0.1, 0, -5.2),
        (LOSSES * 1e40, 0, -5e40),
        (LOSSES * 1e-12, 0, -5e-12),
        (TWO_GAINS, 1000, -1991),
        (TWO_GAINS, 1e100, -2e100),
    ],
)
def test_demanded_submatrices_pay_their_costs_and_losses_in_full(matrix, row_cost, best):
    result = solve(matrix, 2, master=exactly_two, row_cost=row_cost)
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == pytest.approx(best, rel=1e-9, abs=0)


@pytest.mark.parametrize(("column_cost", "best"), [(200, 305), (1e100, 0)])
def test_a_rewarded_submatrix_pays_its_costs_in_full(column_cost, best):
    def rewarding(*data):
        model = mssp_model(*data)
        model.total_profit.expr += 500 * model.takes_row[0]
        return model

    result = solve(TWO_GAINS, 1, pricing_model=rewarding, column_cost=column_cost)
    assert (result.status, result.objective, result.warnings) == ("optimal", best, ())


def test_the_bound_of_a_formulation_is_not_rounded_to_the_step_of_the_weights():
    def rewarding(weights, k):
        model = tight_model(weights, k)
        model.total_weight.expr += 0.5 * model.takes_row[1, 0]
        return model

    points = []
    result = solve([[5, -9], [-9, 5]], 1, formulation=rewarding, progress=points.append)
    assert (result.status, result.objective) == ("optimal", 5.5)
    assert min(each.upper_bound for each in [*points, *result.trace, result]) >= 5.5
