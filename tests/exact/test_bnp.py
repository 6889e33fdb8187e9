import numpy as np
import pytest
from brute import check, optimum, separate_blocks, small_case

from mwsdsp import Block, solve
from mwsdsp.exact.branching import BranchingDecisions, branch_on_pair, choose_pair
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.exact.root_enumeration import rule_out
from mwsdsp.exact.tree import Tree
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.proofs import DUAL_DESCENT

pytestmark = pytest.mark.usefixtures("kernels")

# With no search to start from, the exact method has to find the optimum itself.
ALONE = {"method": "bnp", "parts": ["exact"]}


def nodes(result):
    return result.statistics.get("tree", {}).get("nodes", {}).get("calls", 0)


@pytest.mark.parametrize(
    ("first", "root_enumeration"), [(0, True), (80, True), (160, True), (240, True), (0, False)]
)
def test_bnp_equals_brute_force(solve_to_branch, first, root_enumeration):
    branched = enumerated = 0
    for seed in range(first, first + 80):
        matrix, k = small_case(seed)
        best = optimum(matrix, k)
        result = solve_to_branch(matrix, k, gap=0, root_enumeration=root_enumeration, **ALONE)
        check(matrix, k, result, best)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best)), seed
        branched += nodes(result) > 1 and result.bound_source == "branch-and-price"
        enumerated += result.bound_source == "root-enumeration"
    assert enumerated if root_enumeration else branched


@pytest.mark.parametrize("root_enumeration", [True, False])
@pytest.mark.parametrize(
    ("solver", "seeds"),
    [("gecode", (22, 3, 1, 2)), ("chuffed", (118,)), ("highs", (22, 3, 1, 2)), ("glpk", (22, 1, 2))],
)
def test_one_solver_as_the_only_pricer(need, tune, solver, seeds, root_enumeration):
    need(solver)
    if solver == "chuffed":  # Each descent ends with a call, which takes the WebAssembly build a second.
        tune(DUAL_DESCENT, max_descents=1)
    elif not root_enumeration:
        tune(DUAL_DESCENT, max_descents=2)
    branched = listed = False
    for seed in seeds:
        matrix, k = small_case(seed, (4, 6), (4, 5))
        result = solve(matrix, k, method="bnp", pricing_solver=solver, root_enumeration=root_enumeration)
        check(matrix, k, result)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(matrix, k)))
        stages = set(result.statistics.get("pricing", ()))
        assert stages <= ({"whole", "listing"} if root_enumeration else {"whole"})
        branched |= nodes(result) > 1
        listed |= "listing" in stages and result.bound_source == "root-enumeration"
    assert listed if root_enumeration else branched


@pytest.mark.parametrize("root_enumeration", [True, False])
def test_stopped_early_the_bound_is_global(root_enumeration):
    matrix, k = small_case(16, (6, 13), (5, 7))
    best = optimum(matrix, k)
    for iterations in (1, 10, 40, 80, 160):
        result = solve(matrix, k, iterations=iterations, root_enumeration=root_enumeration, **ALONE)
        check(matrix, k, result, best)
        assert result.stop_reason in ("iteration_limit", "gap_closed")


def test_the_tree_never_loses_the_node_that_holds_the_optimum(make_run, monkeypatch):
    """The run keeps no solution and stays just below the optimum, so only that node holds the bound up."""
    branched = 0
    for seed in range(0, 80, 4):
        matrix, k = small_case(seed)
        run = make_run(matrix, k, gap=0, root_enumeration=False, pricing_stages=["enumeration"])
        best = optimum(run.problem.weights, k)
        run.objective = best - 1e-3
        monkeypatch.setattr(run, "offer", lambda *_: 0.0)
        list(Tree(run, StagedPricer(run, ["enumeration"]), None, np.inf, []).slices())
        assert best - 1e-12 <= run.bounds["branch-and-price"] <= best + 1e-3, seed
        branched += nodes(run) > 1
    assert branched


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("seed", range(8))
def test_root_enumeration_is_exact_under_any_duals(make_run, seed, share):
    """With the share 1 no column set has any profit, and none of them may be left out."""
    matrix, k = small_case(seed)
    run = make_run(matrix, k, gap=0, pricing_stages=["enumeration"])
    duals = share * np.maximum(matrix, 0)
    list(rule_out(run, ExactPricer(run, np.inf), DualSolution(duals, optimum(matrix - duals, 1)), 0.0))
    assert run.is_optimal
    assert run.objective == pytest.approx(optimum(matrix, k))
    assert run.bounds["root-enumeration"] == pytest.approx(run.objective)


@pytest.mark.parametrize("seed", range(3))
def test_root_enumeration_keeps_a_set_that_only_just_reaches_the_target(make_run, seed):
    matrix, weights = separate_blocks(seed)
    run = make_run(matrix, 2, gap=0, pricing_stages=["enumeration"])
    centre = DualSolution(np.zeros(matrix.shape), max(weights))
    list(rule_out(run, ExactPricer(run, np.inf), centre, sum(weights) - 1e-6))
    assert run.objective == pytest.approx(sum(weights))


def test_an_odd_cycle_within_a_row_is_branched_on():
    sets = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
    first, second = choose_pair(np.array([[1.0, 2, 3]]), np.full((3, 1), 0.5), sets)
    assert (first, second) == ((0, 1), (0, 2))
    blocks = [Block([0], np.flatnonzero(each)) for each in sets]
    together, apart = branch_on_pair(BranchingDecisions(), first, second)
    assert [block.size for block in together.select_blocks(blocks, (1, 3))] == [0, 2, 0]
    assert [block.size for block in apart.select_blocks(blocks, (1, 3))] == [2, 0, 2]
    assert together.required == ((0, 1),)
