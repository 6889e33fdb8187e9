"""The fix-and-optimise search by itself, and its step, against brute force."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from mwsdsp import Block, solve
from mwsdsp.kernels import kernel_loader
from mwsdsp.models.mssp import mssp_model
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.compact import Neighbourhood
from mwsdsp.user_models.search.fix_and_optimise import FixAndOptimise
from mwsdsp.user_models.search.prices import read_prices
from mwsdsp.user_models.search.row_optimiser import RowOptimiser

pytestmark = pytest.mark.usefixtures("kernels")


def draw_matrix(seed, shape=(6, 4)):
    return np.random.default_rng(seed).integers(-5, 8, shape).astype(float)


def square(*data):
    m = mssp_model(*data)
    m.square = pyo.Constraint(expr=sum(m.takes_row.values()) == sum(m.takes_col.values()))
    return m


def three_rows(*data):
    m = mssp_model(*data)
    m.few = pyo.Constraint(expr=sum(m.takes_row.values()) <= 3)
    return m


def rows_follow(*data, inputs):
    """A submatrix has exactly the rows with a positive cell in one of its columns."""
    m = mssp_model(*data)
    cells = [(int(i), int(j)) for i, j in np.argwhere(inputs.weights > 0)]
    m.brings = pyo.Constraint(cells, rule=lambda m, i, j: m.takes_row[i] >= m.takes_col[j])
    m.needs = pyo.Constraint(
        m.ROWS, rule=lambda m, row: m.takes_row[row] <= sum(m.takes_col[j] for i, j in cells if i == row)
    )
    return m


def list_blocks(matrix, model):
    """The cells of each submatrix that the model allows."""
    row_sets, column_sets = (
        np.array(list(itertools.product([False, True], repeat=n))[1:]) for n in matrix.shape
    )
    checks = {
        square: lambda rows, columns: rows.sum() == columns.sum(),
        three_rows: lambda rows, columns: rows.sum() <= 3,
        rows_follow: lambda rows, columns: (rows == (matrix[:, columns] > 0).any(axis=1)).all(),
    }
    pairs = itertools.product(row_sets, column_sets)
    return np.array([np.outer(*pair).ravel() for pair in pairs if checks[model](*pair)], float)


def best_pair(matrix, model, overlap):
    cells = list_blocks(matrix, model)
    weights = cells @ matrix.ravel()
    values = weights[:, None] + weights - (cells * matrix.ravel()) @ cells.T
    if not overlap:
        values[cells @ cells.T > 0] = 0
    return max(values.max(), weights.max())


@pytest.fixture
def with_run(monkeypatch):
    """Return what a function makes of the run under a model, in the place of the search."""

    def call(function, matrix, k, **settings):
        results = []

        def slices(search):
            results.append(function(search._run))
            yield

        with monkeypatch.context() as patch:
            patch.setattr(FixAndOptimise, "slices", slices)
            solve(matrix, k, parts=["search"], iterations=1, threads=1, **settings)
        return results[0]

    return call


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("model", [square, three_rows, rows_follow])
def test_the_search_alone_finds_the_optimum(model, overlap, seed):
    matrix = draw_matrix(seed)
    result = solve(
        matrix, 2, pricing_model=model, overlap=overlap, parts=["search"], iterations=25, threads=1
    )
    assert result.objective == best_pair(matrix, model, overlap)
    assert result.statistics["parts"]["fix-and-optimise"]["calls"] > 0


def test_the_search_needs_no_kernel_to_begin(monkeypatch):
    monkeypatch.setattr(FixAndOptimise, "_load_kernels", lambda search: None)
    monkeypatch.setattr(kernel_loader, "is_loaded", lambda *names: "anneal_sets" not in names)
    monkeypatch.setattr(
        kernel_loader,
        "load",
        lambda deadline, *names: None if "anneal_sets" in names else kernel_loader._kernels,
    )
    matrix = draw_matrix(0)
    result = solve(matrix, 2, pricing_model=square, parts=["search"], iterations=15, threads=1)
    assert result.objective == best_pair(matrix, square, overlap=False)


@pytest.mark.parametrize("overlap", [False, True])
def test_fixing_the_rows_that_follow_leaves_the_answer_of_the_full_model(with_run, overlap):
    def compare(run):
        full = run.problem.user_model.create_optimiser(run.problem, 0.0)
        relaxed = RowOptimiser.relaxing(full, run.problem)
        values = []
        for sets in np.random.default_rng(0).random((6, 2, run.problem.shape[1])) < 0.4:
            neighbourhood = Neighbourhood.with_free_rows(sets, run.problem.shape)
            values.append([each.optimise(neighbourhood, Deadline()).value for each in (full, relaxed)])
        return np.array(values)

    values = with_run(compare, draw_matrix(1), 2, pricing_model=rows_follow, overlap=overlap)
    assert values.max() > 0
    assert values[:, 0] == pytest.approx(values[:, 1])


def test_a_limit_on_rows_is_priced_at_the_margin_and_kept_by_the_core(with_run, tune):
    tune(FIX_AND_OPTIMISE, core_lines=2)
    matrix = np.column_stack([np.arange(1.0, 81), np.ones(80)])

    def optimise(run):
        optimiser = run.problem.user_model.create_optimiser(run.problem, 0.0)
        model = optimiser.build_model(Neighbourhood.with_free_rows(np.array([[True, False]]), matrix.shape))
        relaxation = optimiser.relax(model, Deadline())
        (prices,) = read_prices(model, relaxation.duals)
        return prices.rows * run.problem.scale, optimiser.solve_core(relaxation, Deadline()).blocks

    row_prices, blocks = with_run(optimise, matrix, 1, pricing_model=three_rows)
    assert ((row_prices > 77 - 1e-6) & (row_prices < 78 + 1e-6)).all()
    assert [block.key for block in blocks] == [Block([77, 78, 79], [0]).key]


@pytest.mark.parametrize("shape", [(4, 9), (9, 4)])
def test_the_side_that_the_other_follows_from_is_searched(with_run, shape):
    def with_twins(*data, inputs):
        m = rows_follow(*data, inputs=inputs)
        m.twins = pyo.Constraint(expr=m.takes_row[0] <= m.takes_row[1] + m.takes_col[0])
        return m

    matrix = draw_matrix(2, (shape[0] + 4, shape[1] + 4))
    assert with_run(lambda run: run.problem.shape, matrix, 2, pricing_model=with_twins) == matrix.shape
