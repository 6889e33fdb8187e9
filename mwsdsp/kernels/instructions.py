"""What kernels call that Numba cannot write well. Each function here says in NumPy what it does.

In a kernel, `lowering` puts a few of the processor's instructions in the place of the call.
"""

import numpy as np

from mwsdsp.kernels.array_types import Integers, Shorts

#: The rows that are taken at a time. Every column is padded to a multiple of this.
LANES = 16

#: The most overlapping submatrices that `grow` is compiled for.
MOST_COVERS = 4


def lowest(bits: int) -> int:
    """The place of the lowest set bit."""
    return (bits & -bits).bit_length() - 1


def count_bits(bits: int) -> int:
    """How many of the 64 bits are set."""
    return (int(bits) % 2**64).bit_count()


def _saturated_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.clip(first.astype(np.int64) + second, -(2**15), 2**15 - 1)


def fork(sums: Shorts, column: Shorts, floors: Shorts, child: Shorts) -> tuple[int, int]:
    """Set ``child`` to ``sums + column``, and return the totals of both with no row below its floor."""
    child[:] = _saturated_sum(sums, column)
    return int(np.maximum(sums, floors).sum()), int(np.maximum(child, floors).sum())


def fork_with_value(sums: Shorts, column: Shorts, floors: Shorts, child: Shorts) -> tuple[int, int, int]:
    """`fork`, and the total of the positive rows of ``child``."""
    return *fork(sums, column, floors, child), int(np.maximum(child, 0).sum())


def grow(sums: Shorts, column: Shorts, child: Shorts, following: Shorts, values: Integers, mask: int) -> None:
    """Set ``child`` to the ``sums`` after the submatrices in ``mask`` took the ``column``.

    Set ``values`` to the value with each mask but 0 for the ``following`` column. A row has a sum for each
    mask but 0 that it may take, and the sums of `LANES` rows for all masks lie together.
    """
    masks = np.arange(1, len(values))

    def added(before: Shorts, cells: Shorts, takers: int) -> np.ndarray:
        meets = (masks & takers > 0)[:, None]
        return _saturated_sum(before.reshape(-1, len(masks), LANES), cells.reshape(-1, 1, LANES) * meets)

    child[:] = added(sums, column, mask).ravel()
    values[1:] = [added(child, following, int(each)).max(axis=1, initial=0).sum() for each in masks]
