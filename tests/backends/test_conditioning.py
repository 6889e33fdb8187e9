import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from mwsdsp.backends.conditioning import STEP_SLACK, condition_program, implied_ranges
from mwsdsp.backends.program import Program

POINTS = np.array(list(itertools.product(range(2), range(2), range(2), range(3))))


def program_of(factors, limit, high=(1, 1, 1, 2), is_integer=(True,) * 4):
    ranges = np.zeros(len(high)), np.array(high, float), np.array(is_integer)
    return Program(
        np.zeros(len(high)), sparse.csr_array([factors], dtype=float), np.array([limit], float), *ranges
    )


@pytest.mark.parametrize("is_strict", [False, True])
def test_the_integer_solutions_stay_and_no_tolerance_adds_one(is_strict):
    rng = np.random.default_rng(0)
    for _ in range(300):
        unit = Fraction(10) ** int(rng.integers(-9, 10))
        factors, limit = (
            [unit * int(each) for each in rng.integers(-9, 10, 4)],
            unit * int(rng.integers(-9, 20)),
        )
        if rng.random() < 0.5:
            factors[0] = unit * int(rng.choice([-(10**9), 10**9]))
            limit += factors[0] * int(rng.integers(2))
        stated = program_of(list(map(float, factors)), float(limit))
        program, _ = condition_program(stated, np.zeros(4, bool), np.array([is_strict]), STEP_SLACK)
        excess = POINTS.astype(object) @ np.array(factors) - limit
        holds = (program.matrix @ POINTS.T)[0] <= program.right_hand_sides[0] + 1e-5
        assert holds.tolist() == (excess < 0 if is_strict else excess <= 0).tolist()
        assert np.abs(program.matrix.data).max(initial=0) < 1000


def test_a_real_variable_gets_a_unit_of_its_own_size():
    program, units = condition_program(program_of([1e-8, -1], 0, (1, 1.5e-8), (True, False)))
    assert units[0] == 1 and 0.5 < program.high[1] < 3 and (np.abs(program.matrix.data) > 0.5).all()


def test_implied_ranges_lose_no_solution_and_are_exact_for_one_inequality():
    rng = np.random.default_rng(0)
    for _ in range(200):
        factors = rng.integers(-4, 5, 4)
        limit = rng.integers(-3, 6)
        solutions = POINTS[POINTS @ factors <= limit]
        low, high = implied_ranges(program_of(factors, limit))
        assert (low <= high).all()
        if len(solutions):
            assert low.tolist() == solutions.min(axis=0).tolist()
            assert high.tolist() == solutions.max(axis=0).tolist()


def test_a_bound_passes_along_a_chain_of_unbounded_variables_at_any_scale():
    # The constraints say z <= y <= x, and only x has a bound.
    matrix = sparse.csr_array([[0.0, -1, 1], [-1, 1, 0]])
    high = np.array([1e-9, np.inf, np.inf])
    program = Program(np.zeros(3), matrix, np.zeros(2), np.full(3, -np.inf), high, np.zeros(3, bool))
    low, high = implied_ranges(program)
    assert (low == -np.inf).all()
    assert (high >= 1e-9).all() and high == pytest.approx(1e-9, rel=1e-9, abs=0)


def test_only_the_movable_variables_are_narrowed():
    program, _ = condition_program(program_of([2, 2, 1, 1], 1), np.array([True, False, False, True]))
    assert program.high.tolist() == [0, 1, 1, 1]
