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
from mwsdsp.support.validation import check_choice, whole_number

FAMILIES = ("planted", "trap", "noise")
LAYOUTS = ("diagonal", "staircase", "comb", "zigzag")

#: The mean and the standard deviation of the cells.
BACKGROUND = {"planted": (-1.0, 1.0), "trap": (-1.0, 0.1), "noise": (0.0, 1.0)}
IMPLANTED = {"planted": (1.0, 0.5), "trap": (1.0, 0.1)}

#: Neighbours share this part of their lines. Above one half, the shared strip outweighs either of them,
#: so the greedy method takes it and cuts both.
SHARED = 0.6

#: With fewer lines, a submatrix cannot share more than half of them and still keep one of its own.
TRAP_LINES = 3

#: Cells are rounded, so that a text file holds exactly the same matrix as a binary one.
DECIMALS = 4


class Generated(NamedTuple):
    """A matrix and its ground truth: the cell-disjoint submatrices that were implanted."""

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
    family
        ``"planted"``: N(1, 0.5) on N(-1, 1). ``"trap"``: N(1, 0.1) on N(-1, 0.1), laid out so that the
        greedy method misses the optimum. ``"noise"``: N(0, 1) with nothing implanted.
    layout
        Which lines the submatrices share. By default ``"diagonal"``, or ``"staircase"`` for a trap.
    scale
        The paper's s, 1 by default: a submatrix has ``rows * s / k`` rows and ``columns * s / k``
        columns, rounded down.

    Raises
    ------
    InputError
        If an argument is out of range, or the submatrices would be too small for the family.
    """
    shape = whole_number("rows", rows, 1), whole_number("columns", columns, 1)
    k = whole_number("K", k, 1)
    check_choice("family", family, FAMILIES)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    try:
        matrix = rng.normal(*BACKGROUND[family], shape)
    except (MemoryError, ValueError) as error:
        raise InputError(f"a {rows} x {columns} matrix does not fit in memory") from error
    truth = []
    if family != "noise":
        row_order, column_order = map(rng.permutation, shape)
        for place in _places(shape, k, family, layout, 1.0 if scale is None else scale):
            block = Block(row_order[place.rows], column_order[place.columns])
            matrix[block.cells] = rng.normal(*IMPLANTED[family], (len(block.rows), len(block.columns)))
            truth.append(block)
    elif layout is not None or scale is not None:
        raise InputError("the family noise implants nothing, so it takes no layout and no scale")
    return Generated(matrix.round(DECIMALS, out=matrix), tuple(truth))


def _places(shape: tuple[int, int], k: int, family: str, layout: str | None, scale: float) -> list[Block]:
    """The submatrices before shuffling."""
    if layout is None:
        layout = "staircase" if family == "trap" else "diagonal"
    check_choice("layout", layout, LAYOUTS)
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < scale <= 1:
        raise InputError(f"scale must be above 0 and at most 1, not {scale!r}")
    if family == "trap" and (layout == "diagonal" or k < 2):
        raise InputError("a trap needs K of at least 2 and a layout that shares lines, so not diagonal")
    height, width = (math.floor(round(side * scale / k, 9)) for side in shape)
    least = (TRAP_LINES, TRAP_LINES if layout == "zigzag" else 1) if family == "trap" else (1, 1)
    if height < least[0] or width < least[1]:
        raise InputError(
            f"{shape[0]} x {shape[1]} with K={k} and scale {scale:g} gives blocks of {height} x {width}, "
            f"but they must be at least {least[0]} x {least[1]}; enlarge the matrix or the scale, or lower K"
        )
    own_rows, own_columns = (max(1, side - math.ceil(SHARED * side)) for side in (height, width))
    places, top, left = [], 0, 0
    for number in range(k):
        block_rows = top + np.arange(height)
        if layout == "comb":
            block_rows[: height - own_rows] -= top
        places.append(Block(block_rows, left + np.arange(width)))
        shares_columns = layout == "zigzag" and number % 2
        top += height if shares_columns or layout == "diagonal" else own_rows
        left += own_columns if shares_columns else width
    return places


def save_truth(truth: Sequence[Block], path: PathLike) -> None:
    """Write 0-based rows and columns as JSON, under the same keys as a result has."""
    submatrices = [{"rows": each.rows.tolist(), "columns": each.columns.tolist()} for each in truth]
    write_text(path, json.dumps({"submatrices": submatrices}) + "\n")


def load_truth(path: PathLike, shape: tuple[int, ...]) -> tuple[Block, ...]:
    """Read what `save_truth` wrote, or a result, and check that it fits a matrix of this shape."""
    try:
        sides = [
            (each["rows"], each["columns"]) for each in json.loads(Path(path).read_bytes())["submatrices"]
        ]
        fits = all(
            side and all(type(index) is int and 0 <= index < count for index in side)
            for pair in sides
            for side, count in zip(pair, shape, strict=True)
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not JSON that lists submatrices with rows and columns") from error
    if not fits:
        raise InputError(f"{path}: a submatrix is empty or outside the {shape[0]} x {shape[1]} matrix")
    truth = tuple(Block(*pair) for pair in sides)
    if overlaps(truth, shape).any():
        raise InputError(f"{path}: two submatrices share a cell")
    return truth
