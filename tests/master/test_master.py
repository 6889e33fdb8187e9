import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mwsdsp import Block, solve
from mwsdsp.backends import highs
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master, NodeRequirements
from mwsdsp.problems.duals import lagrangian_bound
from mwsdsp.problems.kinds import create_problem

# Three candidates on two rows, each with two of the first three columns, which sum to 4, 6 and 8.
MATRIX = np.array([[1.0, 2, 3, -1], [3, 4, 5, -1]])
TRIANGLE = [Block([0, 1], columns) for columns in ([0, 1], [1, 2], [0, 2])]


def pool_of(matrix, blocks):
    return Pool(create_problem(matrix, 2, presolve=False), blocks)


def test_groups_by_hand():
    pool = pool_of(MATRIX, TRIANGLE)
    assert pool.weights == [10, 14, 12]
    groups = pool.groups()
    assert [groups[group] for group in pool.group_of[0, :3]] == [[0, 2], [0, 1], [1, 2]]
    assert pool.group_sizes.tolist() == [2, 2, 2]
    assert pool.group_of[:, 3].tolist() == [-1, -1]
    assert pool.extend([Block([1, 0], [1, 0]), Block([], [1])]) == []


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_duals_by_hand(make_run, need, solver):
    """Half of each candidate fills every column, so each group's dual is its column's sum."""
    need(solver)
    run = make_run(MATRIX, 2, lp_solver=solver, mip_solver=solver)
    master = Master(run, pool_of(MATRIX, TRIANGLE))
    relaxation = master.relax(run.deadline)
    assert relaxation.value == pytest.approx(18)
    assert relaxation.shares == pytest.approx([0.5, 0.5, 0.5])
    assert relaxation.theta == pytest.approx(0)
    assert relaxation.duals == pytest.approx(np.array([[2, 3, 4, 0], [2, 3, 4, 0]]))
    master.solve_integer(run.deadline)
    assert run.objective == 14


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_the_limit_has_a_positive_dual(make_run, need, solver):
    """With K = 1, theta lies between the best candidate and the one left out."""
    need(solver)
    run = make_run(MATRIX, 1, lp_solver=solver)
    relaxation = Master(run, pool_of(MATRIX, [Block([0, 1], [1]), Block([0, 1], [2])])).relax(run.deadline)
    assert 6 - 1e-6 <= relaxation.theta <= 8 + 1e-6
    assert relaxation.theta + relaxation.duals.sum() == pytest.approx(8)


def test_a_required_cell_keeps_the_master_feasible(make_run):
    run = make_run(MATRIX, 2)
    relaxation = Master(run, pool_of(MATRIX, TRIANGLE), NodeRequirements([(0, 3)], penalty=50)).relax(
        run.deadline
    )
    assert (relaxation.value, relaxation.shortfall, relaxation.duals[0, 3]) == pytest.approx((-32, 1, -50))


def test_the_lagrangian_bound_never_counts_a_negative_profit():
    duals = np.array([[1.0, 2.0]])
    assert lagrangian_bound(duals, 3, 2.0) == pytest.approx(9)
    assert lagrangian_bound(duals, 3, -2.0) == pytest.approx(3)


@given(st.lists(st.tuples(*[st.sets(st.integers(0, 4), min_size=1)] * 2), min_size=1, max_size=8))
def test_refining_gives_the_groups_of_equation_8(sides):
    pool = pool_of(np.ones((5, 5)), [Block(sorted(rows), sorted(columns)) for rows, columns in sides])
    groups = pool.groups()
    assert len({tuple(group) for group in groups}) == len(groups)
    for (i, j), group in np.ndenumerate(pool.group_of):
        coverers = [at for at, block in enumerate(pool.blocks) if i in block.rows and j in block.columns]
        assert coverers == (groups[group] if group >= 0 else [])
    assert pool.spread(np.ones(len(groups))).sum() == pytest.approx(len(groups))


@pytest.mark.parametrize("required", [[], [(0, 0), (3, 2)]])
@pytest.mark.parametrize(
    "rules", [{}, {"exclusive": "rows", "row_cost": 0.1}, {"exclusive": "both"}], ids=str
)
def test_highs_keeps_the_master_and_a_grown_one_equals_a_fresh_one(make_run, monkeypatch, rules, required):
    rng, loaded, configured = np.random.default_rng(0), [], highs.create_highs
    matrix = rng.normal(0.7, 1, (8, 6))
    growing, fresh = (make_run(matrix, 3, **rules) for _ in range(2))
    monkeypatch.setattr(highs, "create_highs", lambda options: loaded.append(options) or configured(options))
    pool, values = Pool(growing.problem), []
    for _ in range(12):
        pool.extend(Block(rng.permutation(8)[:3], rng.permutation(6)[:2]) for _ in range(3))
        grown = Master(growing, pool, NodeRequirements(required, penalty=9.0)).relax(growing.deadline)
        anew = Master(fresh, Pool(fresh.problem, pool.blocks), NodeRequirements(required, penalty=9.0)).relax(
            fresh.deadline
        )
        assert grown.value == pytest.approx(anew.value)
        # Optimal duals need not be the same, but each must sit in its own place.
        assert grown.duals.sum() + grown.prices.dual_constant + 3 * grown.theta == pytest.approx(grown.value)
        for block, weight in zip(pool.blocks, pool.weights, strict=True):
            assert block.weight(grown.duals) + grown.prices.of_lines(block) + grown.theta >= weight - 1e-7
        values.append(grown.value)
    assert len(set(values)) > 3
    assert len(loaded) == 1 + len(values)


def test_column_generation_loads_one_lp(monkeypatch):
    loads, configured = [], highs.create_highs
    monkeypatch.setattr(highs, "create_highs", lambda options: loads.append(options) or configured(options))
    settings = {
        "pricing_stages": ["enumeration"],
        "pricing_solver": "highs",
        "lp_options": {"presolve": "on"},
    }
    result = solve(np.random.default_rng(0).normal(size=(14, 9)), 3, method="cg", iterations=6, **settings)
    assert result.statistics["master"]["lp"]["calls"] == 7
    assert sum("presolve" in options and "threads" in options for options in loads) == 1
