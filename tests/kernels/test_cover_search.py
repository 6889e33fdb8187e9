"""The exact search for submatrices that may overlap, against a plain reference."""

import itertools

import numpy as np
import pytest

from mwsdsp.kernels.cover_search import CoverTree
from mwsdsp.kernels.doll_search import UNKNOWN_BOUND
from mwsdsp.kernels.intrinsics import LANES

CASES = pytest.mark.parametrize(("k", "width"), [(2, 6), (3, 4), (4, 3)])
SEEDS = pytest.mark.parametrize("seed", range(4))


def value(columns, masks, k):
    """Each column lies in the submatrices of its mask, and each row joins the submatrices that gain most."""
    is_covered = (np.arange(2**k)[:, None] & np.array(masks, int)) > 0
    return int((is_covered @ columns.astype(int)).max(axis=0).sum())


def optimum(columns, k):
    """Try every mask for every column, with no bound and no regard for symmetry."""
    return max(value(columns, masks, k) for masks in itertools.product(range(2**k), repeat=len(columns)))


def random_columns(seed, width):
    """The rows fill two vectors. Odd seeds have small weights, and so many ties."""
    largest = [900, 2][seed % 2]
    return np.random.default_rng(seed).integers(-largest, largest + 1, (width, 2 * LANES)).astype(np.int16)


def exact_dolls(columns, k):
    """For each column, the optimum of the columns after it."""
    return [optimum(columns[first:], k) for first in range(1, len(columns) + 1)]


def finish(kernels, tree):
    """Search to the end in slices of three nodes, and return the number of nodes."""
    nodes = 0
    while tree.depth[0] >= 0:
        nodes += kernels.search_covers(tree, False, 3)
    return nodes


@CASES
@SEEDS
def test_the_search_finds_the_optimum_and_dolls_only_save_nodes(kernels, k, width, seed):
    columns = random_columns(seed, width)
    unpruned = CoverTree.root(columns, [UNKNOWN_BOUND] * width, k, 0)
    pruned = CoverTree.root(columns, exact_dolls(columns, k), k, 0)
    assert finish(kernels, pruned) < finish(kernels, unpruned)
    assert pruned.cutoff[0] == unpruned.cutoff[0] == optimum(columns, k)


@CASES
@SEEDS
def test_a_floor_just_below_the_optimum_leaves_only_optimal_leaves(kernels, k, width, seed):
    columns = random_columns(seed, width)
    best = optimum(columns, k)
    tree = CoverTree.root(columns, exact_dolls(columns, k), k, best - 1)
    leaf_values = set()
    while tree.depth[0] >= 0:
        kernels.search_covers(tree, True, 3)
        if tree.depth[0] == len(tree.masks):
            leaf_values.add(value(columns, tree.masks[1:], k))
    assert leaf_values == {best}


@CASES
@SEEDS
def test_the_branches_of_a_split_search_hold_the_optimum(kernels, k, width, seed):
    columns = random_columns(seed, width)
    trees = [CoverTree.root(columns, [UNKNOWN_BOUND] * (width - 1) + [0], k, 0)]
    for tree in trees:
        while tree.depth[0] >= 0:
            kernels.search_covers(tree, False, 3)
            branch = tree.split()
            if branch is not None:
                trees.append(branch)
    assert len(trees) > 1
    assert max(tree.cutoff[0] for tree in trees) == optimum(columns, k)
