"""The kernels that keep a user's inequalities, against plain references."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from mwsdsp.blocks import unpack_sets
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.propagation import Domains, SideConstraints
from mwsdsp.kernels.set_annealing import ScoredSets, SetAnnealing
from mwsdsp.kernels.tabu_search import TENURE, TabuSearchState
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver
from mwsdsp.user_models.system import SystemBuilder

SEEDS = pytest.mark.parametrize("seed", range(5))


def all_sets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))


def side_constraints(factors, limits, most=1):
    """The constraints ``factors @ x <= limits`` for integer x from 0 to ``most``, and their domains."""
    by_line, by_variable = sparse.csr_array(factors), sparse.csc_array(factors)
    count = by_line.shape[1]
    constraints = SideConstraints(
        starts=by_line.indptr.astype(np.int64),
        variables=by_line.indices.astype(np.int64),
        coefficients=by_line.data.astype(float),
        limits=np.array(limits, float),
        first_uses=by_variable.indptr.astype(np.int64),
        uses=by_variable.indices.astype(np.int64),
        low=np.zeros(count),
        high=np.full(count, float(most)),
        is_integer=np.ones(count, bool),
        gains=np.zeros(count),
    )
    return constraints, Domains.of(constraints)


def survives(factors, limits, left):
    """Strike out each value that breaks an inequality at its best, and say whether all variables keep one."""
    while all(left):
        least = np.minimum(factors * list(map(min, left)), factors * list(map(max, left)))
        room = (limits - least.sum(axis=1))[:, None] + least
        kept = [{x for x in each if (factors[:, j] * x <= room[:, j]).all()} for j, each in enumerate(left)]
        if kept == left:
            return True
        left = kept
    return False


@SEEDS
@pytest.mark.parametrize("decided", [2, 4, 7])
def test_screening_rules_out_what_plain_propagation_does_and_nothing_allowed(kernels, seed, decided):
    rng = np.random.default_rng(seed)
    factors, limits = rng.integers(-3, 4, (6, 7)) * (rng.random((6, 7)) < 0.6), rng.integers(0, 3, 6)
    order, sets, verdicts = rng.permutation(7)[:decided], all_sets(decided), np.zeros(2**decided, bool)
    kernels.screen(*side_constraints(factors, limits), order, sets, verdicts)
    allowed = all_sets(7)[(all_sets(7) @ factors.T <= limits).all(axis=1)]
    for each, verdict in zip(sets, verdicts, strict=True):
        values = dict(zip(order, map(int, each), strict=True))
        assert verdict == survives(
            factors, limits, [{values[j]} if j in values else {0, 1} for j in range(7)]
        )
        assert verdict or not (allowed[:, order] == each).all(axis=1).any()


def tabu_path(value, taken, flips, least, most, steps):
    """Take the best of the ``flips`` that are not tabu at each step."""
    path, free_from = [taken], np.zeros(len(taken))
    for step in range(1, steps + 1):
        options = [path[-1] ^ flip for flip in flips if (free_from[flip] <= step).all()]
        path.append(max((each for each in options if least <= each.sum() <= most), key=value))
        free_from[path[-1] != path[-2]] = step + 1 + TENURE
    return np.array(path)


@SEEDS
@pytest.mark.parametrize(("least", "most"), [(0, 16), (3, 9)])
@pytest.mark.parametrize("pairs", [0, 3])
def test_a_climb_is_a_plain_tabu_search_in_which_tied_columns_move_together(
    kernels, seed, least, most, pairs
):
    rng, count, rows, steps = np.random.default_rng(seed), 16, 30, 12
    columns, prices, start = (
        rng.integers(-99, 99, shape).astype(np.float32) for shape in ((count, rows), count, rows)
    )
    flips, ties = np.eye(count, dtype=bool), np.zeros((pairs, count))
    for pair in range(pairs):
        flips[2 * pair : 2 * pair + 2, 2 * pair : 2 * pair + 2] = True
        ties[pair, 2 * pair : 2 * pair + 2] = 1, -1
    sums, trial_sums = np.zeros((2, rows), np.float32)
    scratch = sums, np.zeros(count, np.int64), np.zeros(count, bool), trial_sums
    path, values = np.zeros((steps + 1, count), bool), np.zeros(steps + 1, np.float32)
    path[0, -5:] = True
    constraints = side_constraints(np.vstack([ties, -ties]), np.zeros(2 * pairs))
    kernels.run_tabu_search(
        TabuSearchState(columns, prices, start, least, most, *scratch),
        *constraints,
        np.array([seed]),
        path,
        values,
    )

    def value(taken):
        return np.maximum(start + taken @ columns, 0).sum() - taken @ prices

    assert (path == tabu_path(value, path[0], flips, least, most, steps)).all()
    assert values.tolist() == list(map(value, path))


def set_annealing(rng, slots, count, rows, exclusive_rows):
    """Profits and prices for each slot. Row 0 is barred from a set with column 0."""
    sets = np.zeros((slots, count), bool)
    return SetAnnealing(
        profits=rng.integers(-4, 7, (slots, count, rows)).astype(np.float32),
        shared_weights=np.zeros((0, rows), np.float32),
        row_gains=-rng.integers(3, size=(slots, rows)).astype(np.float32),
        column_prices=rng.integers(4, size=(slots, count)).astype(float),
        set_prices=rng.integers(4, size=slots).astype(float),
        exclusive_rows=exclusive_rows,
        row_penalty=0.0,
        trial=ScoredSets.of(sets, rows),
        accepted=ScoredSets.of(sets, rows),
        best_sets=sets.copy(),
        best_value=np.array([-np.inf]),
        row_slots=np.zeros(rows, np.int32),
    )


def value_of_sets(state, sets):
    """Each row takes its best choice of the used sets that share no column."""
    used, choices = sets.any(axis=1), all_sets(len(sets)).astype(int)
    scores = (state.row_gains + np.einsum("kj,kji->ki", sets, state.profits)) * used[:, None]
    scores[sets[:, 0], 0] = 0
    is_allowed = ((choices @ sets).max(axis=1) <= 1) & (
        (choices.sum(axis=1) <= 1) | (not state.exclusive_rows)
    )
    paid = (state.column_prices * sets).sum() + state.set_prices @ used
    return (choices[is_allowed] @ scores).max(axis=0).sum() - paid


@SEEDS
@pytest.mark.parametrize("exclusive_rows", [False, True])
@pytest.mark.parametrize("most_uses", [3, 8])
def test_annealing_sets_finds_the_best_that_both_models_allow(kernels, seed, exclusive_rows, most_uses):
    state = set_annealing(np.random.default_rng(seed), 2, 4, 12, exclusive_rows)
    # A set has at most one of columns 0 and 1, and column 3 if it has column 2.
    factors, limits = np.array([[1, 1, 0, 0], [0, 0, 1, -1]]), [1, 0]
    master = side_constraints(np.array([[1, 1, 1, 1, 0]]), [most_uses], most=2)
    room = ResponseWorkspace.empty(*state.row_gains.shape)
    builder = SystemBuilder((12, 4), for_each=True)
    builder.require({builder.row(0): 1, builder.column(0): 1}, -np.inf, 1, "apart")
    solver = RowSubproblemSolver(builder.build())
    kernels.anneal_sets(
        state,
        solver.subproblems,
        solver.new_workspace(),
        room,
        *side_constraints(factors, limits),
        *master,
        np.array([seed]),
        3000,
        20.0,
        5.0,
    )
    allowed = [each for each in all_sets(4) if (factors @ each <= limits).all()]
    values = {
        sets.tobytes(): value_of_sets(state, sets)
        for sets in map(np.array, itertools.product(allowed, repeat=2))
        if sets.sum() <= most_uses
    }
    assert state.best_value[0] == values[state.best_sets.tobytes()] == max(values.values())
    assert (
        state.trial.sums == state.row_gains + np.einsum("kj,kji->ki", state.trial.sets, state.profits)
    ).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_row_subproblems_give_each_set_its_best_rows_and_auxiliary_values(kernels, seed):
    """Each row has two small integers in two inequalities, and so have the columns."""
    rng, rows, count = np.random.default_rng(seed), 3, 4
    loads, factors = rng.integers(-1, 3, (rows + 1, 2, count + 1)), rng.integers(-2, 3, (rows + 1, 2, 2)) | 1
    loads[:rows, :, count] |= 1
    gains, limits, weights = (
        rng.integers(-2, 3, (rows + 1, 2)),
        rng.integers(4, size=(rows + 1, 2)),
        rng.normal(size=(count, rows)),
    )
    builder, objective = SystemBuilder((rows, count), for_each=True), {}
    for subproblem in range(rows + 1):
        own = [builder.add_auxiliary(0, 2, True) for _ in range(2)]
        places = [
            *own,
            *map(builder.column, range(count)),
            *([builder.row(subproblem)] if subproblem < rows else []),
        ]
        objective |= dict(zip(own, gains[subproblem], strict=True))
        for line in range(2):
            terms = dict(zip(places, [*factors[subproblem, line], *loads[subproblem, line]], strict=False))
            builder.require(terms, -np.inf, limits[subproblem, line], "")
    builder.maximise(objective)

    def worth(subproblem, columns, is_taken):
        room = limits[subproblem] - loads[subproblem] @ [*columns, is_taken]
        values = map(np.array, itertools.product(range(3), repeat=2))
        return max(
            (gains[subproblem] @ x for x in values if (factors[subproblem] @ x <= room).all()),
            default=-np.inf,
        )

    sets, system = all_sets(count), builder.build()
    solver = RowSubproblemSolver(system.subsystem(np.ones(len(system), bool)))
    best = [
        worth(rows, one, 0)
        + sum(max(worth(i, one, 1) + one @ weights[:, i], worth(i, one, 0)) for i in range(rows))
        for one in sets
    ]
    adjusted, constants = solver.adjusted(sets, sets @ weights)
    assert np.maximum(adjusted, 0).sum(axis=1) + constants == pytest.approx(best)
    bounds = solver.bounds(np.packbits(sets, axis=1), weights, np.zeros(rows), np.ones(count))
    assert bounds == pytest.approx(best - sets.sum(axis=1))


@SEEDS
def test_listing_gives_the_sets_of_fit_size_that_keep_the_side_constraints(kernels, seed):
    factors, limits = np.random.default_rng(seed).integers(-1, 3, (2, 10)) * (np.arange(10) < 6), [2, 3]
    (constraints, _), packed = side_constraints(factors, limits), np.zeros((1000, 2), np.uint8)
    arguments = constraints, Domains.of(constraints, 7), np.arange(10), (2, 4)
    found = kernels.list_sets(*arguments, 10**6, np.zeros(10, np.int64), packed)
    wanted = [one.tolist() for one in all_sets(10) if 2 <= one.sum() <= 4 and (factors @ one <= limits).all()]
    assert sorted(unpack_sets(packed[:found], 10).tolist()) == wanted
    assert kernels.list_sets(*arguments, 10**6, np.zeros(10, np.int64), packed[:3]) == -1
