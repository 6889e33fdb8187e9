"""Turning measurements into signed weights."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mwsdsp.blocks import Floats, Indices, row_slabs
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.support.phrases import describe_cell, format_count
from mwsdsp.support.sparse_storage import (
    Cropped,
    dense_on_demand,
    is_sparse,
    sparse_deviations,
    stored_entries,
    to_dense,
)
from mwsdsp.support.validation import check_switch, flag, validate_finite, validate_line_count

STANDARDIZE_CHOICES = ("rows", "columns")
MISSING_CHOICES = ("zero", "forbid", "error")

#: The warnings for weights that are all on one side of 0. They apply only if the objective is the weight.
NONE_POSITIVE = "no cell is positive, so nothing is worth choosing; try --quantile 0.9 or a lower --threshold"
ZERO_OR_ONE = "the cells are all 0 or 1, so covering a 0 costs nothing; use --threshold 0.5 to make it cost"
NONE_NEGATIVE = (
    "no cell is negative, so the best answer takes all it can; "
    "use --threshold VALUE, --quantile 0.9 or --standardize rows to get signed weights"
)
SIGN_ADVICE = (NONE_POSITIVE, ZERO_OR_ONE, NONE_NEGATIVE)

#: The standard deviations of two sparse rows count as tied if they differ by less than this fraction.
TIE_TOLERANCE = 1e-6

#: The standard deviation that is given to a row with no value, so that it ranks below a constant row.
EMPTY_ROW_DEVIATION = -1.0


@dataclass(frozen=True)
class Preparation:
    """The steps that turn measurements into signed weights, in the order in which they are applied.

    Attributes
    ----------
    log2
        Whether to replace x by log2(1 + x), and a negative x by -log2(1 - x).
    top_rows
        The number of rows to keep. Those of largest variance are kept, and the others are forbidden.
    standardize
        Either ``"rows"`` or ``"columns"``, to give each of them mean 0 and standard deviation 1.
    negate
        Whether to change the sign, in order to look for low values.
    threshold
        A value to subtract from every cell.
    quantile
        A quantile of the cells, from 0 to 1, to subtract from every cell in the place of ``threshold``.
    missing
        Whether a missing cell weighs ``"zero"``, may not be chosen (``"forbid"``) or is an ``"error"``.

    Raises
    ------
    InputError
        If a setting is out of range, or if both ``threshold`` and ``quantile`` are given.

    Examples
    --------
    >>> from mwsdsp import read_matrix
    >>> counts = read_matrix([[0, 1], [3, 7]])
    >>> prepare(counts, Preparation(log2=True, threshold=1.5)).weights.round(6).tolist()
    [[-1.5, -0.5], [0.5, 1.5]]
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
            object.__setattr__(self, "top_rows", validate_line_count("--top-rows", self.top_rows, 1))
        if self.standardize not in (None, *STANDARDIZE_CHOICES):
            raise InputError(f"--standardize must be rows or columns, not {self.standardize!r}")
        if self.missing not in MISSING_CHOICES:
            raise InputError(f"--missing must be zero, forbid or error, not {self.missing!r}")
        for field in ("threshold", "quantile"):
            value = getattr(self, field)
            if value is not None:
                object.__setattr__(self, field, validate_finite(flag(field), value, signed=True))
        if self.quantile is not None and not 0 <= self.quantile <= 1:
            raise InputError(f"--quantile must be between 0 and 1, such as 0.9, not {self.quantile:g}")
        if self.threshold is not None and self.quantile is not None:
            raise InputError("--threshold and --quantile both set the level to subtract: give one of them")


@dense_on_demand("weights")
@dataclass(frozen=True, eq=False)
class Prepared:
    """The signed weights that the solvers work on, as `prepare` returns them.

    Attributes
    ----------
    weights
        An array of the shape of the matrix as read. A weight is finite, or -inf if its cell may not be
        chosen. This is the matrix's own array when no step changes it, so do not write to it.
        The rows that ``top_rows`` forbids take memory only when this attribute is read.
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
        """The weights as they are held, which is an array or a `Cropped`."""
        return vars(self)["weights"]


def prepare(matrix: LabelledMatrix, preparation: Preparation | None = None) -> Prepared:
    """Turn the measurements of a matrix into signed weights.

    Missing and forbidden cells enter no statistic.

    Parameters
    ----------
    matrix
        The measurements, as `read_matrix` returns them. They are never changed.
    preparation
        The steps to apply. By default the values are the weights, and a missing cell weighs 0.

    Returns
    -------
    Prepared
        The weights, the number of missing cells and any warnings.

    Raises
    ------
    InputError
        If a cell is missing and that is an error, or if a weight overflows.

    Examples
    --------
    >>> from mwsdsp import read_matrix
    >>> prepared = prepare(read_matrix([[1, 5], [None, 3]]), Preparation(threshold=2))
    >>> prepared.weights.tolist()
    [[-1.0, 3.0], [0.0, 1.0]]
    >>> prepared.missing
    1
    """
    steps = preparation or Preparation()
    missing_count, warnings = _check_values(matrix, steps)

    row_count = matrix.shape[0]
    rows = _select_top_rows(matrix.stored, steps)
    keeps_all_rows = len(rows) == row_count
    values = matrix.stored
    if not keeps_all_rows:
        values = values[rows]
    values = to_dense(values)

    present = np.isfinite(values)
    weights = values
    has_steps = steps != Preparation(missing=steps.missing)
    if missing_count or has_steps:
        weights = _transform(np.where(present, values, 0.0), present, steps)
        _check_overflow(weights, present, rows, matrix)
        weights[~present] = -np.inf
        if steps.missing == "zero":
            weights[np.isnan(values)] = 0.0
    warnings += _warn_about_signs(weights, present)

    storage: Any = weights
    if not keeps_all_rows:
        storage = Cropped.of_rows(row_count, rows, weights)
    return Prepared(storage, missing_count, tuple(warnings))


def _check_values(matrix: LabelledMatrix, steps: Preparation) -> tuple[int, list[str]]:
    """Return the number of missing cells, and warnings about those and about logarithms of negative cells."""
    stored = stored_entries(matrix.stored)
    is_missing = np.isnan(stored)
    missing_count = int(np.count_nonzero(is_missing))
    warnings = []
    if missing_count:
        how_many = format_count(missing_count, "missing cell")
        if steps.missing == "error":
            raise InputError(
                f"{how_many}, the first at {matrix.first_place(is_missing)}; give --missing zero or forbid"
            )
        if steps.missing == "zero":
            warnings.append(f"{how_many} given weight 0; --missing forbid or error changes that")
        else:
            warnings.append(f"{how_many} kept out of every submatrix")
    if steps.log2:
        negative_count = np.count_nonzero(stored < 0) - np.count_nonzero(stored == -np.inf)
        if negative_count:
            warnings.append(
                f"--log2 met {format_count(negative_count, 'negative cell')} and used -log2(1 - x) there; "
                "leave it out if the data are logarithms already"
            )
    return missing_count, warnings


def _check_overflow(
    weights: Floats, present: NDArray[np.bool_], rows: Indices, matrix: LabelledMatrix
) -> None:
    """Raise `InputError` if a finite cell got an infinite weight. The weights are those of these ``rows``."""
    overflowed = present & np.isinf(weights)
    if overflowed.any():
        row, column = divmod(int(overflowed.argmax()), weights.shape[1])
        cell = describe_cell(int(rows[row]), column, matrix.row_labels, matrix.column_labels)
        raise InputError(f"the weight at {cell} overflows; rescale the matrix")


def _select_top_rows(values: Any, steps: Preparation) -> Indices:
    """Return the rows that ``top_rows`` keeps, in their order.

    Of a sparse matrix, only the rows that may be among them are made dense.
    """
    row_count, column_count = values.shape
    if steps.top_rows is None or steps.top_rows >= row_count:
        return np.arange(row_count)
    if is_sparse(values):
        _, deviations = sparse_deviations(
            values, lambda cells, _: _apply_log2(cells.copy(), steps), column_count
        )
        # The sparse sums round differently, and may overflow, so near ties are settled as in a dense matrix.
        cutoff = np.sort(np.nan_to_num(deviations, posinf=0))[-steps.top_rows]
        is_far_below = deviations < cutoff * (1 - TIE_TOLERANCE)
        has_entries = np.diff(values.indptr) > 0
        contenders = np.flatnonzero(~is_far_below & has_entries)
    else:
        deviations = np.zeros(row_count)
        contenders = np.arange(row_count)
    for batch in row_slabs(len(contenders), column_count):
        rows = contenders[batch]
        cells = to_dense(values[rows])
        present = np.isfinite(cells)
        cells = np.ascontiguousarray(np.where(present, cells, 0.0))
        _apply_log2(cells, steps)
        row_deviations = _standardize(cells, present, axis=1).ravel()
        deviations[rows] = np.where(present.any(axis=1), row_deviations, EMPTY_ROW_DEVIATION)
    by_deviation = np.argsort(-deviations, kind="stable")
    return np.sort(by_deviation[: steps.top_rows])


@dataclass(frozen=True, eq=False)
class Calibration:
    """The statistics that a preparation took from one matrix, with which it prepares further rows alike.

    Attributes
    ----------
    steps
        The steps that need only a cell's own row. They are applied first, and turn the cell into x.
    slopes, offsets
        One number for each column. The weight of the cell is ``slope * x + offset``.
    """

    steps: Preparation
    slopes: Floats
    offsets: Floats

    @staticmethod
    def needs_matrix(steps: Preparation) -> bool:
        """Return whether these steps use a statistic of more than one row."""
        return steps.standardize == "columns" or steps.quantile is not None

    @classmethod
    def fit(cls, values: Any, steps: Preparation) -> "Calibration":
        """Learn each column's mean and standard deviation, and the level to subtract."""
        values = to_dense(values[_select_top_rows(values, steps)])
        present = np.isfinite(values)
        row_steps = Preparation(
            log2=steps.log2,
            standardize="rows" if steps.standardize == "rows" else None,
            missing=steps.missing,
        )
        cells = _transform(np.where(present, values, 0.0), present, row_steps)

        sign = -1.0 if steps.negate else 1.0
        slopes = np.full(cells.shape[1], sign)
        means = np.zeros(cells.shape[1])
        if steps.standardize == "columns":
            counts = np.maximum(present.sum(axis=0), 1)
            means = (cells / counts).sum(axis=0, where=present)
            deviations = _standardize(cells.copy(), present, axis=0).ravel()
            slopes = np.divide(slopes, deviations, out=np.zeros_like(slopes), where=deviations > 0)

        level = steps.threshold or 0.0
        if steps.quantile is not None and present.any():
            # Halving is exact, and keeps the interpolation between two cells finite.
            halves = ((cells - means) * slopes)[present] / 2
            level = 2 * float(np.quantile(halves, steps.quantile))
        return cls(row_steps, slopes, -means * slopes - level)

    def weights(self, matrix: LabelledMatrix) -> Floats:
        """Return the weights of new rows. Missing and forbidden cells are treated as in `prepare`."""
        cells = prepare(matrix, self.steps).weights
        present = np.isfinite(matrix.values)
        calibrated = np.where(present, cells, 0) * self.slopes + self.offsets
        return np.where(present, calibrated, cells)


def _apply_log2(cells: Floats, steps: Preparation) -> Floats:
    """Take signed logarithms in place, if that is one of the steps, and return the cells."""
    if steps.log2:
        np.copysign(np.log1p(np.abs(cells)) / math.log(2), cells, out=cells)
    return cells


def _transform(cells: Floats, present: NDArray[np.bool_], steps: Preparation) -> Floats:
    """Apply all steps but ``top_rows`` and ``missing`` in place, and return the cells."""
    _apply_log2(cells, steps)
    if steps.standardize == "rows":
        _standardize(cells, present, axis=1)
    elif steps.standardize == "columns":
        _standardize(cells, present, axis=0)
    if steps.negate:
        np.negative(cells, out=cells)
    with np.errstate(over="ignore"):
        if steps.threshold is not None:
            cells -= steps.threshold
        elif steps.quantile is not None and present.any():
            # Halving is exact, and keeps the interpolation between two cells finite.
            cells -= 2 * np.quantile(cells[present] / 2, steps.quantile, overwrite_input=True)
    return cells


def _standardize(cells: Floats, present: NDArray[np.bool_], axis: int) -> Floats:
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


def _warn_about_signs(weights: Floats, present: NDArray[np.bool_]) -> list[str]:
    """Return a warning if the weights are all on one side of 0, which makes the answer trivial."""
    if weights.max() <= 0:
        return [NONE_POSITIVE]
    # Ones among forbidden cells ask for a tiling, which is not trivial.
    is_tiling = weights.min() == -np.inf and np.all(weights == 1, where=present)
    if is_tiling or weights.min(where=present, initial=0) < 0:
        return []
    if np.all((weights == 0) | (weights == 1), where=present):
        return [ZERO_OR_ONE]
    return [NONE_NEGATIVE]
