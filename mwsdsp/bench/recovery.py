"""How close a solution comes to the implanted submatrices."""

from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Block, memberships


def recovery(found: Sequence[Block], truth: Sequence[Block], shape: tuple[int, ...]) -> dict[str, float]:
    """Two scores from 0 to 1, for two sets of disjoint blocks of which ``truth`` is not empty.

    ``recovery`` is the consensus score: match the blocks one to one so that the Jaccard indices of their
    cells add up to the most, and divide by the size of the larger set. ``cell_recovery`` is the Jaccard
    index of all the cells, however they are divided into blocks.
    """
    # Imported here, so that it adds nothing to a run's start-up or to its memory while it solves.
    from scipy.optimize import linear_sum_assignment

    shared = np.ones((len(found), len(truth)))
    for ours, theirs in zip(memberships(found, shape), memberships(truth, shape), strict=True):
        shared *= ours.astype(float) @ theirs.T
    found_sizes, true_sizes = (np.array([block.size for block in each]) for each in (found, truth))
    jaccard = shared / (found_sizes[:, None] + true_sizes - shared)
    return {
        "recovery": float(jaccard[linear_sum_assignment(jaccard, maximize=True)].sum() / max(shared.shape)),
        "cell_recovery": float(shared.sum() / (found_sizes.sum() + true_sizes.sum() - shared.sum())),
    }
