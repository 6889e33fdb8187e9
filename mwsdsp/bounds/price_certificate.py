"""The prices behind a Lagrangian bound, as a certificate holds them."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Indices, positive_sum
from mwsdsp.errors import InputError
from mwsdsp.rules import Rules
from mwsdsp.support.sparse_storage import Cropped


@dataclass(frozen=True, eq=False)
class PriceCertificate:
    """In the user's units. If it ``is_turned``, its rows are the columns of the user's matrix.

    Attributes
    ----------
    rows, columns
        The lines that a best solution may need, with the columns in the order of the search.
    cell_prices, row_prices, column_prices
        For those lines. Only exclusive lines have a price.
    profit
        The claim: no submatrix weighs more than this, net of its costs and the prices.
    limit_price
        A price on every row that stands in for limits on their number.
    depths, shifts, dolls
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
        """Sums in a narrower type would overflow, or lose what the bound needs."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.dtype.kind in "if":
                with np.errstate(over="ignore"):
                    wide = value.astype(np.intp if value.dtype.kind == "i" else float, copy=False)
                object.__setattr__(self, name, wide)

    @property
    def total(self) -> float:
        """The sum of all prices."""
        with np.errstate(over="ignore"):
            return positive_sum(self.cell_prices) + float(self.row_prices.sum() + self.column_prices.sum())

    def claim(self, k: int) -> float:
        """The bound that follows if the profit is right."""
        return self.total + k * max(self.profit, 0.0)

    def cut_from(self, weights: Floats | Cropped, rules: Rules) -> tuple[Floats, Rules]:
        """The weights and the rules for its lines. Raise an `InputError` unless its prices give a bound."""
        weights, rules = (weights.T, rules.transposed()) if self.is_turned else (weights, rules)
        self._check_form()
        sides = (
            ("rows", self.rows, rules.rows, self.row_prices),
            ("columns", self.columns, rules.columns, self.column_prices),
        )
        for axis, (name, lines, side, prices) in enumerate(sides):
            largest = weights.max(axis=1 - axis)
            if len(np.unique(lines)) < len(lines) or not ((lines >= 0) & (lines < len(largest))).all():
                raise InputError(f"the certificate's priced {name} are not {name} of this matrix")
            # A line with no gain can be left out of any submatrix, unless a minimum size needs it.
            if (np.delete(largest, lines) > (-np.inf if side.least > 1 else 0)).any():
                raise InputError(f"the certificate leaves out {name} that a solution may need")
            if prices.any() and not side.exclusive:
                raise InputError(f"the certificate has prices on {name} that are not exclusive")
        cells = np.asarray(weights[self.rows[:, None], self.columns], float)
        if rules.overlap and (self.cell_prices > np.maximum(cells, 0) * (1 + 1e-12)).any():
            raise InputError(
                "the certificate prices a cell above its gain, which gives no bound with overlap"
            )
        return cells, rules

    def _check_form(self) -> None:
        indices, prices = (
            (self.rows, self.columns, self.depths),
            (self.cell_prices, self.row_prices, self.column_prices),
        )
        numbers = (*prices, self.shifts, self.dolls, np.array([self.profit, self.limit_price], float))
        if not all(each.ndim == 1 and each.dtype.kind == "i" for each in indices):
            raise InputError("the certificate's lines and depths are not lists of whole numbers")
        rows, columns, depths = map(len, indices)
        shapes = [(rows, columns), (rows,), (columns,), (depths, rows), (depths, 2), (2,)]
        if [each.shape for each in numbers] != shapes or not (rows and columns):
            raise InputError("the certificate's prices and dolls do not match its lines")
        if not all(each.dtype.kind == "f" and np.isfinite(each).all() for each in numbers):
            raise InputError("the certificate's prices and dolls are not all finite numbers")
        if any((each < 0).any() for each in prices) or not np.isfinite(self.total):
            raise InputError("the certificate's prices are negative or too large")
        if len(np.unique(self.depths)) < depths or not ((self.depths > 0) & (self.depths < columns)).all():
            raise InputError("the certificate's dolls do not lie within its columns")
