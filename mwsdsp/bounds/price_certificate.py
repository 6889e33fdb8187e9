"""The prices behind a Lagrangian bound, as a certificate holds them."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Indices, positive_sum
from mwsdsp.errors import InputError
from mwsdsp.rules import LineRules, Rules
from mwsdsp.support.sparse_storage import Cropped

#: With overlap, a cell's price may exceed its gain by this fraction, which is rounding error.
PRICE_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class PriceCertificate:
    """The dual solution of a Lagrangian bound in the user's units, with hints that speed up its check.

    Attributes
    ----------
    is_turned : bool
        Whether its rows are the columns of the user's matrix.
    rows, columns : numpy.ndarray of int
        The lines that a best solution may need, with the columns in the order of the search.
    cell_prices, row_prices, column_prices : numpy.ndarray
        The prices for those lines. Only exclusive lines have a price of their own.
    profit : float
        The claim: no submatrix weighs more than this, net of its costs and the prices.
    limit_price : float
        A price on every row that stands in for limits on their number.
    depths, shifts, dolls : numpy.ndarray
        For each Russian doll: the columns before it, its shifts, and its values without and with them.
    """

    is_turned: bool
    rows: Indices
    columns: Indices
    cell_prices: Floats
    row_prices: Floats
    column_prices: Floats
    profit: float
    limit_price: float
    depths: Indices
    shifts: Floats
    dolls: Floats

    def __post_init__(self) -> None:
        """Widen all arrays, since sums in a narrower type would overflow or lose what the bound needs."""
        wide_types = {"i": np.intp, "f": float}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.dtype.kind in wide_types:
                with np.errstate(over="ignore"):
                    widened = value.astype(wide_types[value.dtype.kind], copy=False)
                object.__setattr__(self, name, widened)

    @property
    def total(self) -> float:
        """The sum of all prices."""
        with np.errstate(over="ignore"):
            return positive_sum(self.cell_prices) + float(self.row_prices.sum() + self.column_prices.sum())

    def claim(self, k: int) -> float:
        """Return the bound on ``k`` submatrices that follows if the profit is right."""
        return self.total + k * max(self.profit, 0.0)

    def cut_from(self, weights: Floats | Cropped, rules: Rules) -> tuple[Floats, Rules]:
        """Return the weights and the rules for its lines, or raise an `InputError` if it gives no bound."""
        if self.is_turned:
            weights = weights.T
            rules = rules.transposed()
        self._check_form()
        _check_side("rows", self.rows, self.row_prices, rules.rows, weights.max(axis=1))
        _check_side("columns", self.columns, self.column_prices, rules.columns, weights.max(axis=0))
        cells = np.asarray(weights[self.rows[:, None], self.columns], float)
        if rules.overlap and (self.cell_prices > np.maximum(cells, 0) * (1 + PRICE_TOLERANCE)).any():
            raise InputError(
                "the certificate prices a cell above its gain, which gives no bound with overlap"
            )
        return cells, rules

    def _check_form(self) -> None:
        """Raise an `InputError` unless the arrays have the right types, shapes and signs."""
        indices = (self.rows, self.columns, self.depths)
        if not all(array.ndim == 1 and array.dtype.kind == "i" for array in indices):
            raise InputError("the certificate's lines and depths are not lists of whole numbers")
        row_count = len(self.rows)
        column_count = len(self.columns)
        doll_count = len(self.depths)
        scalars = np.array([self.profit, self.limit_price], float)
        arrays_and_shapes = [
            (self.cell_prices, (row_count, column_count)),
            (self.row_prices, (row_count,)),
            (self.column_prices, (column_count,)),
            (self.shifts, (doll_count, row_count)),
            (self.dolls, (doll_count, 2)),
            (scalars, (2,)),
        ]
        is_empty = row_count == 0 or column_count == 0
        if is_empty or any(array.shape != shape for array, shape in arrays_and_shapes):
            raise InputError("the certificate's prices and dolls do not match its lines")
        if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array, _ in arrays_and_shapes):
            raise InputError("the certificate's prices and dolls are not all finite numbers")
        prices = (self.cell_prices, self.row_prices, self.column_prices)
        if any((array < 0).any() for array in prices) or not np.isfinite(self.total):
            raise InputError("the certificate's prices are negative or too large")
        if not _are_distinct_within(self.depths, 1, column_count):
            raise InputError("the certificate's dolls do not lie within its columns")


def _check_side(name: str, lines: Indices, prices: Floats, side: LineRules, line_maxima: Floats) -> None:
    """Raise an `InputError` unless the rows or columns, whichever ``name`` says, and their prices are valid.

    ``line_maxima`` has the largest cell of each such line of the matrix.
    """
    if not _are_distinct_within(lines, 0, len(line_maxima)):
        raise InputError(f"the certificate's priced {name} are not {name} of this matrix")
    # A line with no gain can be left out of any submatrix, unless a minimum size needs it.
    max_omitted_cell = 0.0
    if side.least > 1:
        max_omitted_cell = -np.inf
    if (np.delete(line_maxima, lines) > max_omitted_cell).any():
        raise InputError(f"the certificate leaves out {name} that a solution may need")
    if prices.any() and not side.exclusive:
        raise InputError(f"the certificate has prices on {name} that are not exclusive")


def _are_distinct_within(indices: Indices, start: int, stop: int) -> bool:
    """Return whether the ``indices`` are distinct, at least ``start`` and below ``stop``."""
    return len(np.unique(indices)) == len(indices) and bool(((indices >= start) & (indices < stop)).all())
