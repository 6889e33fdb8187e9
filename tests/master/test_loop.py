"""The loop of column generation, with a scripted master and pricer and duals worked out by hand."""

import math

import numpy as np
import pytest

from mwsdsp import Block, InputError, Priced, solve
from mwsdsp.master.loop import Generation, generate_columns, smoothing
from mwsdsp.master.restricted import Relaxation
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.kinds import create_problem
from mwsdsp.support.slices import run_to_completion

PROBLEM = create_problem(np.array([[4.0, 3.0]]), 2, presolve=False)
LEFT, RIGHT, BOTH = (Block([0], columns) for columns in ([0], [1], [0, 1]))


class Script:
    """Gives the listed duals in turn, and prices exactly."""

    def __init__(self, *duals, proves=True):
        self.duals, self.proves, self.pool, self.points = iter(duals), proves, [], []

    def relax(self):
        cells = next(self.duals, None)
        return cells and Relaxation(sum(cells), np.zeros(0), 0.0, np.zeros(0), np.array([cells], float), 0.0)

    def add(self, blocks):
        self.pool += (new := [block for block in blocks if block not in self.pool])
        return new

    def price(self, point, _):
        self.points.append(point.duals[0].round(9).tolist())
        best = max((LEFT, RIGHT, BOTH), key=lambda block: PROBLEM.profit(block, point))
        return Priced([best], PROBLEM.profit(best, point) if self.proves else math.inf)

    def run(self, stabiliser=smoothing, rule=lambda _: None, **state):
        self.state, self.bounds = Generation(PROBLEM, **state), []
        loop = generate_columns(self, self.price, stabiliser, rule, self.state)
        return run_to_completion(loop, lambda: self.bounds.append(round(self.state.bound, 9)))


def test_the_centre_follows_the_best_bound_and_the_lp_has_the_last_word():
    script = Script([0, 0], [7, 0], [4, 3])
    assert script.run() == "converged"
    # The bound at (a, b) is a + b + 2 * the best profit: 14 at (0, 0), 10.2 at (4.2, 0), 7 at (4, 3).
    assert script.points[:3] == [[0, 0], [1.4, 0], [4.2, 0]]
    assert script.points[-1] == [4, 3]
    assert script.pool == [BOTH, RIGHT]
    assert script.bounds == [14, 10.2, 7]


def test_finding_nothing_proves_nothing():
    script = Script([4, 3], proves=False)
    assert script.run() == "stalled"
    assert script.state.bound == math.inf


def test_a_master_without_time_ends_the_loop():
    assert Script([0, 0]).run() == "time_limit"


def test_the_stopping_rule_comes_before_each_pricing():
    script = Script([4, 3])
    centre = DualSolution(np.zeros((1, 2)), 0.0)
    assert script.run(rule=lambda state: "enough" if state.tries == 2 else None, centre=centre) == "enough"
    assert len(script.points) == 2


def test_negative_duals_of_a_stabiliser_cannot_lower_the_bound():
    script = Script([4, 3])
    script.run(lambda _: [np.array([[9.0, -50.0]])])
    assert script.points == [[9, 0], [4, 3]]


@pytest.mark.parametrize("points", [None, [1.5], [np.zeros(2)], [np.full((1, 2), np.nan)], ["0.5"]])
def test_a_point_that_is_not_understood_is_refused(points):
    with pytest.raises(InputError, match="stabiliser"):
        Script([0, 0]).run(lambda _: points)


@pytest.mark.parametrize("overlap", [False, True])
def test_any_stabiliser_leaves_the_bound_valid(overlap):
    rng, calls = np.random.default_rng(1), []
    matrix = rng.normal(size=(7, 5))

    def wild(state):
        calls.append(state.iteration)
        return [rng.normal(size=matrix.shape), rng.random()]

    result = solve(matrix, 3, stabiliser=wild, pricing_stages=["enumeration"], overlap=overlap, iterations=60)
    assert calls
    assert result.objective - 1e-9 <= solve(matrix, 3, overlap=overlap).objective <= result.upper_bound + 1e-9


def test_a_stopping_rule_ends_cg_and_no_other_method_takes_one():
    matrix = np.random.default_rng(2).normal(size=(12, 9))
    result = solve(matrix, 3, stopping_rule=lambda state: state.iteration > 2, pricing_stages=["alternation"])
    assert (result.stop_reason, len(result.rounds)) == ("stopping_rule", 2)
    with pytest.raises(InputError, match="needs the method cg"):
        solve(matrix, 3, stopping_rule=bool, method="milp")
