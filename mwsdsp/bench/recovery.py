"""The scores of how close a solution comes to the implanted submatrices."""

from collections.abc import Sequence

from mwsdsp.blocks import Block, memberships


def measure_recovery(
    solution: Sequence[Block], truth: Sequence[Block], shape: tuple[int, ...]
) -> dict[str, float]:
    """Return two scores from 0 to 1, for two sets of disjoint blocks of which ``truth`` is not empty.

    ``recovery`` is the consensus score: match the blocks one to one so that the Jaccard indices of their
    cells add up to the most, and divide by the size of the larger set. ``cell_recovery`` is the Jaccard
    index of all the cells, however they are divided into blocks.
    """
    # Imported here, so that it adds nothing to a run's start-up or to its memory while it solves.
    from sklearn.metrics import consensus_score

    rows, columns = memberships(solution, shape)
    true_rows, true_columns = memberships(truth, shape)
    consensus = 0.0
    if solution:
        consensus = float(consensus_score((rows, columns), (true_rows, true_columns)))

    # These have an entry for each pair of a block of the solution and a true block.
    shared_rows = rows.astype(float) @ true_rows.T
    shared_columns = columns.astype(float) @ true_columns.T
    intersection = (shared_rows * shared_columns).sum()
    union = sum(block.size for block in (*solution, *truth)) - intersection
    return {"recovery": consensus, "cell_recovery": float(intersection / union)}
