"""The operations for which Numba writes poor code, each defined here in plain Python or NumPy.

In a kernel, a few processor instructions take the place of each call. `CODE_GENERATORS` writes them.
"""

import numpy as np

from mwsdsp.kernels.array_types import Integers, Shorts

#: The number of rows in one vector instruction. Every column is padded to a multiple of this.
LANES = 16

#: The largest number of overlapping submatrices that `assign_column` is compiled for.
MAX_OVERLAPPING_BLOCKS = 4


def lowest_bit(bits: int) -> int:
    """Return the position of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


def count_bits(bits: int) -> int:
    """Return how many of the 64 bits are set."""
    return (int(bits) % 2**64).bit_count()


def _add_saturating(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sum, clipped to the range of a 16-bit integer."""
    limits = np.iinfo(np.int16)
    return np.clip(first.astype(np.int64) + second, limits.min, limits.max)


def branch_on_column(sums: Shorts, column: Shorts, row_floors: Shorts, child: Shorts) -> tuple[int, int]:
    """Set ``child`` to ``sums + column``, and return the totals of ``sums`` and of ``child``.

    In both totals, each row counts for at least its floor.
    """
    child[:] = _add_saturating(sums, column)
    total_without = int(np.maximum(sums, row_floors).sum())
    total_with = int(np.maximum(child, row_floors).sum())
    return total_without, total_with


def branch_and_evaluate(
    sums: Shorts, column: Shorts, row_floors: Shorts, child: Shorts
) -> tuple[int, int, int]:
    """Do what `branch_on_column` does, and also return the total of the positive rows of ``child``."""
    total_without, total_with = branch_on_column(sums, column, row_floors, child)
    return total_without, total_with, int(np.maximum(child, 0).sum())


def assign_column(
    sums: Shorts, column: Shorts, child: Shorts, next_column: Shorts, values: Integers, mask: int
) -> None:
    """Set ``child`` to the ``sums`` after the submatrices in ``mask`` have taken the ``column``.

    Also set ``values`` to the value of each nonzero mask for ``next_column``. A row has a sum for each
    nonzero mask of submatrices that it may join. The sums of `LANES` rows for all masks lie together.
    """
    masks = np.arange(1, len(values))

    def add_column(before: Shorts, cells: Shorts, column_mask: int) -> np.ndarray:
        is_covered = (masks & column_mask) > 0
        covered_cells = cells.reshape(-1, 1, LANES) * is_covered[:, None]
        return _add_saturating(before.reshape(-1, len(masks), LANES), covered_cells)

    child[:] = add_column(sums, column, mask).ravel()
    for next_mask in range(1, len(values)):
        next_sums = add_column(child, next_column, next_mask)
        values[next_mask] = next_sums.max(axis=1, initial=0).sum()
