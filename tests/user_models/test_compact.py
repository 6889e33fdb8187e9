"""The compact model of any neighbourhood, against brute force."""

import itertools

import numpy as np
import pytest

from mwsdsp.backends import highs
from mwsdsp.blocks import Block
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.compact import FREE, IN, OUT, CompactData, CompactModel, Neighbourhood
from mwsdsp.user_models.system import SystemBuilder

SHAPE = (3, 3)
RULES = [
    Rules(),
    Rules(overlap=True),
    Rules(exclusive="rows"),
    Rules(exclusive="columns", min_rows=2),
    Rules(max_columns=2, min_columns=2),
]


def draw_system(rng, for_each):
    """One inequality in the lines and cells, with an integer that may be bought or sold."""
    builder = SystemBuilder(SHAPE, for_each)
    variables = [builder.row(0), builder.column(1), builder.cell(1, 2), builder.cell(2, 0)]
    lower = int(rng.integers(-1, 2))
    extra = builder.add_auxiliary(lower, lower + 1, True)
    terms = dict(zip([*variables, extra], rng.integers(-2, 3, 5).astype(float), strict=True))
    builder.require(terms, -np.inf, float(rng.integers(0, 3)), "drawn")
    builder.maximise({extra: float(rng.integers(-3, 4))})
    return builder.build(2)


def best_gain(system, blocks):
    slack = system.limits - system.usage(blocks).sum(axis=1)
    values = np.arange(system.low[0], system.high[0] + 1)
    gains = [
        system.gains[0] * x
        for x in values
        if (system.coefficients.auxiliary @ np.array([x]) <= slack + 1e-9).all()
    ]
    return max(gains, default=-np.inf)


def value_of(data, blocks):
    rules = data.rules
    if not all(map(rules.admits, blocks)) or rules.clashes(blocks, SHAPE).any():
        return -np.inf
    value = rules.net_weight(data.weights, blocks) + best_gain(data.master, blocks)
    for block in blocks:
        value += best_gain(data.pricing, [block]) - data.block_cost
        value -= data.row_costs[block.rows].sum() + data.column_costs[block.columns].sum()
    return value


def choices(row_states, column_states):
    """No submatrix, and each one that the states allow."""
    options = {OUT: [0], IN: [1], FREE: [0, 1]}
    sides = [
        itertools.product(*(options[state] for state in states)) for states in (row_states, column_states)
    ]
    blocks = [Block.where(np.array(rows), np.array(columns)) for rows, columns in itertools.product(*sides)]
    return [[], *([block] for block in blocks if block.size)]


@pytest.mark.parametrize("seed", range(60))
def test_the_model_finds_the_best_solution_of_a_neighbourhood(seed):
    rng = np.random.default_rng(seed)
    weights = rng.choice([-np.inf, -4, -1, 0, 2, 3, 5], SHAPE)
    costs = rng.integers(-1, 2, 3) * 1.0, rng.integers(-1, 2, 3) * 1.0, float(rng.integers(-1, 2))
    data = CompactData(weights, *costs, RULES[seed % 5], draw_system(rng, True), draw_system(rng, False))
    neighbourhood = Neighbourhood(*rng.choice([OUT, IN, FREE], (2, 2, 3), p=[0.15, 0.3, 0.55]))
    if seed < 5:
        neighbourhood = Neighbourhood.all_free(2, SHAPE)
    solutions = itertools.product(*map(choices, *neighbourhood))
    optimum = max(value_of(data, first + second) for first, second in solutions)

    model = CompactModel(data, neighbourhood)
    outcome = highs.solve_with_highs(model.program.task(), {}, Deadline(), None, [])
    assert outcome.objective == pytest.approx(optimum, abs=1e-5)
    if outcome.values:
        assert value_of(data, model.blocks_in(outcome.values["x"])) == pytest.approx(optimum)
