"""The shapes that can be read."""

from collections.abc import Sequence

from mwsdsp.errors import InputError

MAX_CELLS = 500_000_000


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a shape that is not that of a matrix, is empty or is too large. Call it before allocating."""
    if len(shape) != 2:
        raise InputError(f"a matrix has 2 dimensions, but this has {len(shape)}: its shape is {tuple(shape)}")
    rows, columns = map(int, shape)
    if min(rows, columns) < 1:
        raise InputError(f"the matrix is empty: its shape is {rows} x {columns}")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} x {columns:,} is over the limit of {MAX_CELLS:,} cells, zeros included; "
            "keep fewer rows or columns"
        )


def check_entries(entries: int, shape: Sequence[int]) -> None:
    """Like `check_shape`, for a sparse file that also declares how many entries it stores."""
    check_shape(shape)
    if entries > int(shape[0]) * int(shape[1]):
        raise InputError(f"{entries:,} entries are declared for a matrix of {shape[0]:,} x {shape[1]:,}")
