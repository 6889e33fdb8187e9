"""The sizes that can be read."""

from collections.abc import Sequence

from mwsdsp.errors import InputError

#: The cells of a dense matrix, and the entries of a sparse one.
MAX_CELLS = 500_000_000

#: The rows, and the columns, of a sparse matrix.
MAX_LINES = 20_000_000


def _sides(shape: Sequence[int]) -> tuple[int, int]:
    if len(shape) != 2:
        raise InputError(f"a matrix has 2 dimensions, but this has {len(shape)}: its shape is {tuple(shape)}")
    rows, columns = map(int, shape)
    if min(rows, columns) < 1:
        raise InputError(f"the matrix is empty: its shape is {rows} x {columns}")
    return rows, columns


def check_shape(shape: Sequence[int], advice: str = "keep fewer rows or columns") -> None:
    """Refuse a shape that is not that of a matrix, is empty or is too large. Call it before allocating."""
    rows, columns = _sides(shape)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} x {columns:,} is over the limit of {MAX_CELLS:,} cells, zeros included; {advice}"
        )


def check_entries(entries: int, shape: Sequence[int]) -> None:
    """Like `check_shape`, for a sparse matrix with so many entries."""
    rows, columns = _sides(shape)
    if max(rows, columns) > MAX_LINES:
        raise InputError(f"{rows:,} x {columns:,} is over the limit of {MAX_LINES:,} rows or columns")
    if entries > rows * columns:
        raise InputError(f"{entries:,} entries are declared for a matrix of {rows:,} x {columns:,}")
    if entries > MAX_CELLS:
        raise InputError(f"{entries:,} entries are over the limit of {MAX_CELLS:,}")
