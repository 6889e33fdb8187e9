"""Turning measurements into signed weights."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mwsdsp.blocks import Floats, Indices, row_runs
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.support.phrases import counted, place
from mwsdsp.support.sparse_storage import (
    Cropped,
    dense,
    dense_on_demand,
    entries,
    is_sparse,
    sparse_deviations,
)
from mwsdsp.support.validation import check_switch, finite_number, flag, line_count

STANDARDIZE_CHOICES = ("rows", "columns")
MISSING_CHOICES = ("zero", "forbid", "error")

#: What is said of weights that are all on one side of 0. It holds only where the objective is the weight.
SIGN_ADVICE = NONE_POSITIVE, ZERO_OR_ONE, NONE_NEGATIVE = (
    "no cell is positive, so nothing is worth choosing; try --quantile 0.9 or a lower --threshold",
    "the cells are all 0 or 1, so covering a 0 costs nothing; use --threshold 0.5 to make it cost",
    "no cell is negative, so the best answer takes all it can; "
    "use --threshold VALUE, --quantile 0.9 or --standardize rows to get signed weights",
)


@dataclass(frozen=True)
class Preparation:
    """The steps from measurements to weights, listed in the order in which they are applied.

    Attributes
    ----------
    log2
        Replace x by log2(1 + x), and a negative x by -log2(1 - x).
    top_rows
        Keep this many rows, those of largest variance, and forbid the others.
    standardize
        Give each of the ``"rows"`` or ``"columns"`` mean 0 and standard deviation 1.
    negate
        Change the sign, to look for low values.
    threshold, quantile
        Subtract this value, or this quantile of the cells. At most one of the two.
    missing
        A missing cell weighs ``"zero"``, may not be chosen (``"forbid"``) or is an ``"error"``.
    """

    log2: bool = False
    top_rows: int | None = None
    standardize: str | None = None
    negate: bool = False
    threshold: float | None = None
    quantile: float | None = None
    missing: str = "zero"

    def __post_init__(self) -> None:
        check_switch("--log2", self.log2)
        check_switch("--negate", self.negate)
        if self.top_rows is not None:
            object.__setattr__(self, "top_rows", line_count("--top-rows", self.top_rows, 1))
        if self.standardize not in (None, *STANDARDIZE_CHOICES):
            raise InputError(f"--standardize must be rows or columns, not {self.standardize!r}")
        if self.missing not in MISSING_CHOICES:
            raise InputError(f"--missing must be zero, forbid or error, not {self.missing!r}")
        for field in ("threshold", "quantile"):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, finite_number(flag(field), value, signed=True))
        if self.quantile is not None and not 0 <= self.quantile <= 1:
            raise InputError(f"--quantile must be between 0 and 1, such as 0.9, not {self.quantile:g}")
        if self.threshold is not None and self.quantile is not None:
            raise InputError("--threshold and --quantile both set the level to subtract: give one of them")


@dense_on_demand("weights")
@dataclass(frozen=True, eq=False)
class Prepared:
    """What the solvers work on.

    Attributes
    ----------
    weights
        Of the shape of the matrix as read. Finite, or -inf where a cell may not be chosen.
        It is the matrix's own array when no step changes it, so do not write to it.
        The rows that ``top_rows`` forbids take memory only when this is read.
    missing
        The number of missing cells in the matrix as read.
    warnings
        One-line remarks for the user.
    """

    weights: Floats
    missing: int
    warnings: tuple[str, ...]

    @property
    def stored(self) -> Any:
        """The weights as they are held: an array, or `Cropped`."""
        return vars(self)["weights"]


def prepare(matrix: LabelledMatrix, preparation: Preparation | None = None) -> Prepared:
    """Apply ``preparation`` to ``matrix``. Missing and forbidden cells enter no statistic.

    Raises
    ------
    InputError
        If a cell is missing and that is an error, or if a weight overflows.
    """
    steps = preparation or Preparation()
    stored = entries(matrix.stored)
    absent = np.isnan(stored)
    missing = int(np.count_nonzero(absent))
    warnings = []
    if missing:
        how_many = counted(missing, "missing cell")
        if steps.missing == "error":
            raise InputError(
                f"{how_many}, the first at {matrix.first_place(absent)}; give --missing zero or forbid"
            )
        warnings.append(
            f"{how_many} given weight 0; --missing forbid or error changes that"
            if steps.missing == "zero"
            else f"{how_many} kept out of every submatrix"
        )
    if steps.log2 and (negative := np.count_nonzero(stored < 0) - np.count_nonzero(stored == -np.inf)):
        warnings.append(
            f"--log2 met {counted(negative, 'negative cell')} and used -log2(1 - x) there; "
            "leave it out if the data are logarithms already"
        )
    count, rows = matrix.shape[0], _top_rows(matrix.stored, steps)
    weights = values = dense(matrix.stored if len(rows) == count else matrix.stored[rows])
    present = np.isfinite(values)
    if missing or steps != Preparation(missing=steps.missing):
        weights = _transform(np.where(present, values, 0.0), present, steps)
        if (overflowed := present & np.isinf(weights)).any():
            row, column = divmod(int(overflowed.argmax()), values.shape[1])
            cell = place(int(rows[row]), column, matrix.row_labels, matrix.column_labels)
            raise InputError(f"the weight at {cell} overflows; rescale the matrix")
        weights[~present] = -np.inf
        if steps.missing == "zero":
            weights[np.isnan(values)] = 0.0
    warnings += _sign_warnings(weights, present)
    kept: Any = weights if len(rows) == count else Cropped.of_rows(count, rows, weights)
    return Prepared(kept, missing, tuple(warnings))


def _top_rows(values: Any, steps: Preparation) -> Indices:
    """The rows that stay in play, in their order. Only those that may be among them are made dense."""
    count = values.shape[0]
    if steps.top_rows is None or steps.top_rows >= count:
        return np.arange(count)
    spreads, doubtful = np.zeros(count), np.arange(count)
    if is_sparse(values):
        spreads = sparse_deviations(values, lambda cells, _: _logged(cells.copy(), steps), values.shape[1])[1]
        # The sparse sums round differently, and may overflow, so near ties are settled as in a dense matrix.
        is_near = ~(spreads < np.sort(np.nan_to_num(spreads, posinf=0))[-steps.top_rows] * (1 - 1e-6))
        doubtful = np.flatnonzero(is_near & (np.diff(values.indptr) > 0))
    for part in row_runs(len(doubtful), values.shape[1]):
        present = np.isfinite(cells := dense(values[doubtful[part]]))
        cells = _logged(np.ascontiguousarray(np.where(present, cells, 0.0)), steps)
        spreads[doubtful[part]] = np.where(present.any(axis=1), _centre(cells, present, 1).ravel(), -1.0)
    return np.sort(np.argsort(-spreads, kind="stable")[: steps.top_rows])


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a preparation has learnt from one matrix, so that it can weigh other rows alike.

    A weight is ``slopes * x + offsets``, by column, where x has had the ``steps`` that need only its row.
    """

    steps: Preparation
    slopes: Floats
    offsets: Floats

    @staticmethod
    def needs_matrix(steps: Preparation) -> bool:
        """Whether these steps learn anything."""
        return steps.standardize == "columns" or steps.quantile is not None

    @classmethod
    def fit(cls, values: Any, steps: Preparation) -> "Calibration":
        """Learn each column's mean and deviation, and the level to subtract."""
        present = np.isfinite(values := dense(values[_top_rows(values, steps)]))
        own = Preparation(
            steps.log2, None, "rows" if steps.standardize == "rows" else None, missing=steps.missing
        )
        cells = _transform(np.where(present, values, 0.0), present, own)
        slopes, means = np.full(cells.shape[1], -1.0 if steps.negate else 1.0), np.zeros(cells.shape[1])
        if steps.standardize == "columns":
            means = (cells / np.maximum(present.sum(axis=0), 1)).sum(axis=0, where=present)
            deviations = _centre(cells.copy(), present, 0).ravel()
            slopes = np.divide(slopes, deviations, out=np.zeros_like(slopes), where=deviations > 0)
        level = steps.threshold or 0.0
        if steps.quantile is not None and present.any():
            level = 2 * float(np.quantile(((cells - means) * slopes)[present] / 2, steps.quantile))
        return cls(own, slopes, -means * slopes - level)

    def weights(self, matrix: LabelledMatrix) -> Floats:
        """The weights of new rows. Missing and forbidden cells are treated as in `prepare`."""
        cells, present = prepare(matrix, self.steps).weights, np.isfinite(matrix.values)
        return np.where(present, np.where(present, cells, 0) * self.slopes + self.offsets, cells)


def _logged(cells: Floats, steps: Preparation) -> Floats:
    """Take logarithms in place, if that is a step."""
    return np.copysign(np.log1p(np.abs(cells)) / math.log(2), cells, out=cells) if steps.log2 else cells


def _transform(cells: Floats, present: NDArray[np.bool_], steps: Preparation) -> Floats:
    """Transform the ``cells`` of the rows in play, in place."""
    _logged(cells, steps)
    if steps.standardize is not None:
        _centre(cells, present, 1 if steps.standardize == "rows" else 0)
    if steps.negate:
        np.negative(cells, out=cells)
    with np.errstate(over="ignore"):
        if steps.threshold is not None:
            cells -= steps.threshold
        elif steps.quantile is not None and present.any():
            # Halving is exact, and keeps the interpolation between two cells finite.
            cells -= 2 * np.quantile(cells[present] / 2, steps.quantile, overwrite_input=True)
    return cells


def _centre(cells: Floats, present: NDArray[np.bool_], axis: int) -> Floats:
    """Turn ``cells`` into z-scores along ``axis``, in place, and return the standard deviations."""
    cells *= present
    # Scaling keeps the squares in range, and makes a constant line exactly 1 or -1, so that it centres to 0.
    scale = np.abs(cells).max(axis=axis, keepdims=True)
    cells /= np.where(scale > 0, scale, 1.0)
    count = np.maximum(present.sum(axis=axis, keepdims=True), 1)
    cells -= cells.sum(axis=axis, keepdims=True) / count
    cells *= present
    deviation = np.sqrt(np.square(cells).sum(axis=axis, keepdims=True) / count)
    cells /= np.where(deviation > 0, deviation, 1.0)
    return deviation * scale


def _sign_warnings(weights: Floats, present: NDArray[np.bool_]) -> list[str]:
    """Say so if the weights are all on one side of 0, which makes the answer trivial."""
    if weights.max() <= 0:
        return [NONE_POSITIVE]
    is_tiling = weights.min() == -np.inf and np.all(weights == 1, where=present)
    if is_tiling or weights.min(where=present, initial=0) < 0:
        return []
    if np.all((weights == 0) | (weights == 1), where=present):
        return [ZERO_OR_ONE]
    return [NONE_NEGATIVE]
