"""How close a solution comes to the implanted submatrices."""

from collections.abc import Sequence

from mwsdsp.blocks import Block, memberships


def recovery(found: Sequence[Block], truth: Sequence[Block], shape: tuple[int, ...]) -> dict[str, float]:
    """Two scores from 0 to 1, for two sets of disjoint blocks of which ``truth`` is not empty.

    ``recovery`` is the consensus score: match the blocks one to one so that the Jaccard indices of their
    cells add up to the most, and divide by the size of the larger set. ``cell_recovery`` is the Jaccard
    index of all the cells, however they are divided into blocks.
    """
    # Imported here, so that it adds nothing to a run's start-up or to its memory while it solves.
    from sklearn.metrics import consensus_score

    ours, theirs = memberships(found, shape), memberships(truth, shape)
    shared = ((ours[0].astype(float) @ theirs[0].T) * (ours[1].astype(float) @ theirs[1].T)).sum()
    return {
        "recovery": float(consensus_score(ours, theirs)) if found else 0.0,
        "cell_recovery": float(shared / (sum(block.size for block in (*found, *truth)) - shared)),
    }
