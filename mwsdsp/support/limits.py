"""The limits on the size of a matrix that can be read."""

from collections.abc import Sequence

from mwsdsp.errors import InputError

#: The maximum number of cells in a dense matrix, and of entries in a sparse one.
MAX_CELLS = 500_000_000

#: The maximum number of rows, and of columns, in a sparse matrix.
MAX_LINES = 20_000_000


def _unpack_shape(shape: Sequence[int]) -> tuple[int, int]:
    """Return the numbers of rows and columns, or raise if this is not the shape of a matrix with cells."""
    if len(shape) != 2:
        raise InputError(f"a matrix has 2 dimensions, but this has {len(shape)}: its shape is {tuple(shape)}")
    rows, columns = map(int, shape)
    if min(rows, columns) < 1:
        raise InputError(f"the matrix is empty: its shape is {rows} x {columns}")
    return rows, columns


def check_shape(shape: Sequence[int], advice: str = "keep fewer rows or columns") -> None:
    """Refuse a shape that is not that of a matrix, is empty or is too large. Call it before allocating."""
    rows, columns = _unpack_shape(shape)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} x {columns:,} is over the limit of {MAX_CELLS:,} cells, zeros included; {advice}"
        )


def check_entries(entries: int, shape: Sequence[int]) -> None:
    """Refuse a sparse matrix with so many ``entries`` if it is malformed, empty or too large."""
    rows, columns = _unpack_shape(shape)
    if max(rows, columns) > MAX_LINES:
        raise InputError(f"{rows:,} x {columns:,} is over the limit of {MAX_LINES:,} rows or columns")
    if entries > rows * columns:
        raise InputError(f"{entries:,} entries are declared for a matrix of {rows:,} x {columns:,}")
    if entries > MAX_CELLS:
        raise InputError(f"{entries:,} entries are over the limit of {MAX_CELLS:,}")
