"""Seeded matrices with implanted submatrices, after section 3.1 of the paper.

The paper gives the size of the submatrices and the distributions of its second data set. The layouts and
the other distributions are our reconstruction; docs/experiments.md draws them.
"""

import json
import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Floats, overlaps
from mwsdsp.errors import InputError
from mwsdsp.support.files import PathLike, write_text
from mwsdsp.support.validation import check_choice, validate_integer

FAMILIES = ("planted", "trap", "noise")
LAYOUTS = ("diagonal", "staircase", "comb", "zigzag")

#: The mean and the standard deviation of the cells outside and inside the submatrices, by family.
BACKGROUND = {"planted": (-1.0, 1.0), "trap": (-1.0, 0.1), "noise": (0.0, 1.0)}
IMPLANTED = {"planted": (1.0, 0.5), "trap": (1.0, 0.1)}

#: Neighbouring submatrices share this fraction of their lines. Above one half, the shared strip outweighs
#: either of them, so the greedy method takes it and cuts both.
SHARED_FRACTION = 0.6

#: With fewer lines, a submatrix cannot share more than half of them and still keep one of its own.
MIN_TRAP_LINES = 3

#: Cells are rounded to this many decimals, so that a text file holds exactly the same matrix as a binary one.
DECIMALS = 4

#: A size is rounded to this many decimals before it is rounded down, so that 28.999999999999996 gives 29.
SIZE_DECIMALS = 9


class Generated(NamedTuple):
    """A generated matrix and its ground truth.

    Attributes
    ----------
    matrix
        The weights.
    truth
        The cell-disjoint submatrices that were implanted.
    """

    matrix: Floats
    truth: tuple[Block, ...]


def generate(
    rows: int,
    columns: int,
    k: int = 1,
    *,
    family: str = "planted",
    layout: str | None = None,
    scale: float | None = None,
    seed: int = 0,
) -> Generated:
    """Implant ``k`` submatrices in noise, and shuffle the rows and the columns.

    Parameters
    ----------
    rows, columns
        The shape of the matrix.
    k
        The number of submatrices to implant.
    family
        The distributions of the cells. ``"planted"`` is N(1, 0.5) on N(-1, 1). ``"trap"`` is N(1, 0.1) on
        N(-1, 0.1), laid out so that the greedy method misses the optimum. ``"noise"`` is N(0, 1) with
        nothing implanted.
    layout
        Which lines the submatrices share: ``"diagonal"``, ``"staircase"``, ``"comb"`` or ``"zigzag"``.
        The default is ``"diagonal"``, or ``"staircase"`` for a trap.
    scale
        The paper's s, 1 by default. A submatrix has ``rows * s / k`` rows and ``columns * s / k``
        columns, rounded down.
    seed
        The seed of the random numbers.

    Returns
    -------
    Generated
        A named tuple of the ``matrix`` and the ``truth``, which lists the implanted submatrices.

    Raises
    ------
    InputError
        If an argument is out of range, or the submatrices would be too small for the family.

    Examples
    --------
    >>> matrix, truth = generate(20, 10, k=2, seed=1)
    >>> matrix.shape
    (20, 10)
    >>> [(len(block.rows), len(block.columns)) for block in truth]
    [(10, 5), (10, 5)]
    """
    row_count = validate_integer("rows", rows, 1)
    column_count = validate_integer("columns", columns, 1)
    shape = (row_count, column_count)
    k = validate_integer("K", k, 1)
    check_choice("family", family, FAMILIES)
    rng = np.random.default_rng(validate_integer("seed", seed, 0))
    mean, deviation = BACKGROUND[family]
    try:
        matrix = rng.normal(mean, deviation, shape)
    except (MemoryError, ValueError) as error:
        raise InputError(f"a {rows} x {columns} matrix does not fit in memory") from error

    truth = []
    if family != "noise":
        row_order = rng.permutation(row_count)
        column_order = rng.permutation(column_count)
        mean, deviation = IMPLANTED[family]
        for unshuffled in _lay_out_blocks(shape, k, family, layout, scale):
            block = Block(row_order[unshuffled.rows], column_order[unshuffled.columns])
            matrix[block.cells] = rng.normal(mean, deviation, (len(block.rows), len(block.columns)))
            truth.append(block)
    elif layout is not None or scale is not None:
        raise InputError("the family noise implants nothing, so it takes no layout and no scale")
    matrix.round(DECIMALS, out=matrix)
    return Generated(matrix, tuple(truth))


def _lay_out_blocks(
    shape: tuple[int, int], k: int, family: str, layout: str | None, scale: float | None
) -> list[Block]:
    """Check the layout and the scale, and return the submatrices as they lie before shuffling."""
    if layout is None:
        layout = "staircase" if family == "trap" else "diagonal"
    if scale is None:
        scale = 1.0
    check_choice("layout", layout, LAYOUTS)
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < scale <= 1:
        raise InputError(f"scale must be above 0 and at most 1, not {scale!r}")
    if family == "trap" and (layout == "diagonal" or k < 2):
        raise InputError("a trap needs K of at least 2 and a layout that shares lines, so not diagonal")
    height, width = _compute_block_shape(shape, k, family, layout, scale)
    unshared_rows = _count_unshared_lines(height)
    unshared_columns = _count_unshared_lines(width)

    blocks = []
    top = 0
    left = 0
    for number in range(k):
        block_rows = top + np.arange(height)
        if layout == "comb":  # All blocks share the first rows of the matrix.
            block_rows[: height - unshared_rows] -= top
        blocks.append(Block(block_rows, left + np.arange(width)))
        if layout == "diagonal":  # The next block shares nothing with this one.
            top += height
            left += width
        elif layout == "zigzag" and number % 2 == 1:  # It shares columns.
            top += height
            left += unshared_columns
        else:  # It shares rows.
            top += unshared_rows
            left += width
    return blocks


def _compute_block_shape(
    shape: tuple[int, int], k: int, family: str, layout: str, scale: float
) -> tuple[int, int]:
    """Return the height and the width of each submatrix, or raise `InputError` if they are too small."""
    row_count, column_count = shape
    height = math.floor(round(row_count * scale / k, SIZE_DECIMALS))
    width = math.floor(round(column_count * scale / k, SIZE_DECIMALS))
    min_height = 1
    min_width = 1
    if family == "trap":
        min_height = MIN_TRAP_LINES
        if layout == "zigzag":
            min_width = MIN_TRAP_LINES
    if height < min_height or width < min_width:
        raise InputError(
            f"{row_count} x {column_count} with K={k} and scale {scale:g} gives blocks of "
            f"{height} x {width}, but they must be at least {min_height} x {min_width}; "
            "enlarge the matrix or the scale, or lower K"
        )
    return height, width


def _count_unshared_lines(line_count: int) -> int:
    """Return how many of its rows, or columns, a submatrix does not share with the next one."""
    return max(1, line_count - math.ceil(SHARED_FRACTION * line_count))


def save_truth(truth: Sequence[Block], path: PathLike) -> None:
    """Write 0-based rows and columns as JSON, under the same keys as a result has."""
    submatrices = [{"rows": block.rows.tolist(), "columns": block.columns.tolist()} for block in truth]
    write_text(path, json.dumps({"submatrices": submatrices}) + "\n")


def load_truth(path: PathLike, shape: tuple[int, ...]) -> tuple[Block, ...]:
    """Read what `save_truth` wrote, or a result, and check that it fits a matrix of this shape."""
    try:
        submatrices = json.loads(Path(path).read_bytes())["submatrices"]
        lines = [(submatrix["rows"], submatrix["columns"]) for submatrix in submatrices]
        row_count, column_count = shape
        fits = all(
            _are_valid_indices(rows, row_count) and _are_valid_indices(columns, column_count)
            for rows, columns in lines
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not JSON that lists submatrices with rows and columns") from error
    if not fits:
        raise InputError(f"{path}: a submatrix is empty or outside the {shape[0]} x {shape[1]} matrix")
    truth = tuple(Block(rows, columns) for rows, columns in lines)
    if overlaps(truth, shape).any():
        raise InputError(f"{path}: two submatrices share a cell")
    return truth


def _are_valid_indices(indices: list[int], count: int) -> bool:
    """Return whether there is at least one index, and all are integers from 0 to ``count - 1``."""
    return bool(indices) and all(type(index) is int and 0 <= index < count for index in indices)
