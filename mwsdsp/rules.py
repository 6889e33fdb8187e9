"""The rules that a solution can be asked to keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mwsdsp.blocks import Block, Floats, Mask, covered_weight, disjoint_subset, overlaps
from mwsdsp.errors import InputError
from mwsdsp.support.sparse_storage import kept_cells
from mwsdsp.support.validation import check_choice, check_switch, flag, validate_finite, validate_line_count

EXCLUSIVE_CHOICES = ("rows", "columns", "both")

_TRANSPOSED_EXCLUSIVE = {None: None, "rows": "columns", "columns": "rows", "both": "both"}


class LineRules(NamedTuple):
    """The rules for the rows, or for the columns.

    Attributes
    ----------
    least, most
        The minimum and the maximum number of these lines in a submatrix. The maximum may be None.
    cost
        What a submatrix pays for each of them.
    exclusive
        Whether each of them may be in only one submatrix.
    """

    least: int
    most: int | None
    cost: float
    exclusive: bool

    @property
    def is_limited(self) -> bool:
        """Whether a size limit keeps the lines of this side from being chosen independently."""
        return self.least > 1 or self.most is not None

    @property
    def forced(self) -> int:
        """The number of lines that a submatrix keeps even at a loss.

        It is 0 for the minimum 1, since a last line that loses is dropped with its submatrix.
        """
        if self.least > 1:
            return self.least
        return 0

    def admits(self, count: Any) -> Any:
        """Return whether a submatrix may have ``count`` lines. For an array of counts, return an array."""
        max_count = self.most or np.inf
        return (count >= self.least) & (count <= max_count)


@dataclass(frozen=True)
class Rules:
    """The size limits, exclusive lines, costs and overlap that a solution must respect.

    Each field is also a setting of `Config` and a keyword of `solve`, and ``result.rules`` gives those of
    a result. The object is false if all its fields have their defaults, and prints as command-line flags.

    Attributes
    ----------
    min_rows, min_columns
        Each submatrix has at least this many, even if some of them lose weight. The default is 1.
    max_rows, max_columns
        Each submatrix has at most this many. The default, None, sets no limit.
    exclusive
        With ``"rows"`` no row is in two submatrices, with ``"columns"`` no column is, and with ``"both"``
        neither is. The default, None, keeps only the cells apart.
    row_cost, column_cost
        What each submatrix pays for each of its rows and columns, in prepared weights. It is at least 0,
        which is the default.
    overlap
        Whether submatrices may share cells, in which case a covered cell counts once. The default is
        False, and True cannot go with ``exclusive``.

    Raises
    ------
    InputError
        If a value is not allowed, or a minimum is above its maximum.

    Examples
    --------
    >>> from mwsdsp import Block, Rules
    >>> rules = Rules(min_rows=2, row_cost=0.5)
    >>> print(rules)
    --min-rows 2 --row-cost 0.5
    >>> block = Block(rows=[0, 1, 4], columns=[2])
    >>> rules.admits(block), rules.cost(block)
    (True, 1.5)
    """

    min_rows: int = 1
    max_rows: int | None = None
    min_columns: int = 1
    max_columns: int | None = None
    exclusive: str | None = None
    row_cost: float = 0.0
    column_cost: float = 0.0
    overlap: bool = False

    def __post_init__(self) -> None:
        self._validate_side("min_rows", "max_rows", "row_cost")
        self._validate_side("min_columns", "max_columns", "column_cost")
        if self.exclusive is not None:
            check_choice("exclusive side", self.exclusive, EXCLUSIVE_CHOICES)
        check_switch("overlap", self.overlap)
        if self.overlap and self.exclusive:
            raise InputError(
                f"--overlap cannot go with --exclusive {self.exclusive}, under which no cell is shared"
            )

    def _validate_side(self, min_field: str, max_field: str, cost_field: str) -> None:
        """Check the three named fields of the rows or the columns, and store them as plain numbers."""
        minimum = validate_line_count(min_field, getattr(self, min_field), 1)
        object.__setattr__(self, min_field, minimum)
        cost = validate_finite(cost_field, getattr(self, cost_field))
        object.__setattr__(self, cost_field, cost)
        if getattr(self, max_field) is None:
            return
        maximum = validate_line_count(max_field, getattr(self, max_field), 1)
        object.__setattr__(self, max_field, maximum)
        if maximum < minimum:
            raise InputError(
                f"no submatrix can meet {flag(min_field)} {minimum} and {flag(max_field)} {maximum}"
            )

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Rules":
        """Return the rules that are among some settings.

        Parameters
        ----------
        settings
            Values by name, such as the ``config`` of a result. Names that are no rule are ignored.
        """
        names = [field.name for field in fields(cls)]
        return cls(**{name: settings[name] for name in names if name in settings})

    def __bool__(self) -> bool:
        return self != NO_RULES

    @property
    def binds_lines(self) -> bool:
        """Whether there is a size limit, a cost or an exclusive side."""
        return bool(replace(self, overlap=False))

    def __str__(self) -> str:
        flags = []
        for name, value in vars(self).items():
            if value == getattr(NO_RULES, name):
                continue
            if value is True:
                flags.append(flag(name))
            else:
                flags.append(f"{flag(name)} {value}".removesuffix(".0"))
        return " ".join(flags)

    @property
    def rows(self) -> LineRules:
        """The rules for the rows."""
        is_exclusive = self.exclusive in ("rows", "both")
        return LineRules(self.min_rows, self.max_rows, self.row_cost, is_exclusive)

    @property
    def columns(self) -> LineRules:
        """The rules for the columns."""
        is_exclusive = self.exclusive in ("columns", "both")
        return LineRules(self.min_columns, self.max_columns, self.column_cost, is_exclusive)

    def transposed(self) -> "Rules":
        """Return the same rules for the transposed matrix."""
        return Rules(
            min_rows=self.min_columns,
            max_rows=self.max_columns,
            min_columns=self.min_rows,
            max_columns=self.max_rows,
            exclusive=_TRANSPOSED_EXCLUSIVE[self.exclusive],
            row_cost=self.column_cost,
            column_cost=self.row_cost,
            overlap=self.overlap,
        )

    def within(self, shape: tuple[int, ...]) -> "Rules":
        """Return the rules without any maximum that a matrix cannot exceed.

        Parameters
        ----------
        shape
            The shape of the matrix.
        """
        row_count, column_count = shape
        max_rows = _binding_maximum(self.max_rows, row_count)
        max_columns = _binding_maximum(self.max_columns, column_count)
        return replace(self, max_rows=max_rows, max_columns=max_columns)

    def sizes(self, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
        """Return the minimum and maximum number of rows, and then those of columns.

        Parameters
        ----------
        shape
            The shape of the matrix, which stands in for a maximum that is not set.
        """
        max_rows = self.max_rows or shape[0]
        max_columns = self.max_columns or shape[1]
        return self.min_rows, max_rows, self.min_columns, max_columns

    def check_sizes(self, shape: tuple[int, ...]) -> None:
        """Check that a matrix has enough lines for the minimums.

        Parameters
        ----------
        shape
            The shape of the matrix.

        Raises
        ------
        InputError
            If it has too few rows or columns.
        """
        row_count, column_count = shape
        _check_minimum("rows", self.min_rows, row_count)
        _check_minimum("columns", self.min_columns, column_count)

    def check_possible(self, weights: Floats) -> None:
        """Check that a matrix has enough lines, and enough allowed cells in them, for the minimums.

        Parameters
        ----------
        weights
            The matrix, with -inf for a forbidden cell.

        Raises
        ------
        InputError
            If counting shows that no submatrix can meet the minimums. Passing does not prove that one can.
        """
        self.check_sizes(weights.shape)
        if self.min_rows == self.min_columns == 1:
            return
        is_allowed = kept_cells(weights) > -np.inf
        if len(is_allowed) < self.min_rows:
            raise InputError(
                f"no submatrix can meet --min-rows {self.min_rows} and --top-rows {len(is_allowed)}"
            )
        # Drop the lines with too few allowed cells, until no more can be dropped.
        previous_shape = None
        while is_allowed.shape != previous_shape:
            previous_shape = is_allowed.shape
            is_allowed = is_allowed[is_allowed.sum(axis=1) >= self.min_columns]
            is_allowed = is_allowed[:, is_allowed.sum(axis=0) >= self.min_rows]
        if not is_allowed.size:
            raise InputError(
                f"no submatrix can meet --min-rows {self.min_rows} and --min-columns {self.min_columns}: "
                "each one of that size holds a forbidden cell"
            )

    def cost(self, block: Any) -> float:
        """Return what a submatrix pays for its rows and columns.

        Parameters
        ----------
        block
            A `Block` or a `Submatrix`.
        """
        return self.row_cost * len(block.rows) + self.column_cost * len(block.columns)

    def net_weight(self, weights: Floats, blocks: Sequence[Block]) -> float:
        """Return the objective of a solution: the weight of its cells, each counted once, less its costs.

        Parameters
        ----------
        weights
            The matrix.
        blocks
            The solution.
        """
        if self.overlap:
            return covered_weight(weights, blocks) - sum(self.cost(block) for block in blocks)
        return float(sum(block.weight(weights) - self.cost(block) for block in blocks))

    def admits(self, block: Any) -> bool:
        """Return whether a submatrix keeps the size limits.

        Parameters
        ----------
        block
            A `Block` or a `Submatrix`.
        """
        return bool(self.rows.admits(len(block.rows)) and self.columns.admits(len(block.columns)))

    def clashes(self, blocks: Sequence[Block], shape: tuple[int, ...]) -> Mask:
        """Return, for each pair of different blocks, whether they cannot both be in a solution.

        Parameters
        ----------
        blocks
            The blocks to compare.
        shape
            The shape of the matrix.
        """
        if self.overlap:
            return np.zeros((len(blocks), len(blocks)), bool)
        return overlaps(blocks, shape, (self.rows.exclusive, self.columns.exclusive))

    def compatible(self, blocks: Sequence[Block], shape: tuple[int, ...], limit: int) -> list[Block]:
        """Return blocks that keep the rules together, chosen greedily.

        Parameters
        ----------
        blocks
            The blocks to choose from, in the order of preference.
        shape
            The shape of the matrix.
        limit
            The maximum number of blocks to return.
        """
        admitted = [block for block in blocks if self.admits(block)]
        return disjoint_subset(admitted, self.clashes(admitted, shape), limit)

    def without(self, weights: Floats, blocks: Sequence[Block], dtype: DTypeLike = float) -> Floats:
        """Return a copy of the weights as a further block sees them; `forbid` says how they differ.

        Parameters
        ----------
        weights
            The matrix.
        blocks
            The blocks that are already in the solution.
        dtype
            The type of the copy.
        """
        with np.errstate(over="ignore"):  # A cell too negative for single precision is as good as forbidden.
            return self.forbid(weights.astype(dtype), blocks)

    def forbid(self, weights: Floats, blocks: Sequence[Block]) -> Floats:
        """Forbid the cells and the exclusive lines of some blocks, or with overlap set their cells to 0.

        Parameters
        ----------
        weights
            The matrix, which is changed in place and returned.
        blocks
            The blocks that are already in the solution.
        """
        used_weight = 0 if self.overlap else -np.inf
        for block in blocks:
            weights[block.cells] = used_weight
            if self.rows.exclusive:
                weights[block.rows] = -np.inf
            if self.columns.exclusive:
                weights[:, block.columns] = -np.inf
        return weights

    def trimmed(self, block: Block, weights: Floats) -> Block:
        """Return a block without the lines that do not pay their cost, as far as the minimums allow.

        Parameters
        ----------
        block
            The block. With overlap it is returned as it is, since what a line adds depends on other blocks.
        weights
            The matrix.
        """
        if self.overlap:
            return block
        costs = (self.row_cost, self.column_cost)
        return block.trimmed(weights, costs, least=(self.rows.forced, self.columns.forced))


def _binding_maximum(maximum: int | None, count: int) -> int | None:
    """Return ``maximum`` if it is below the ``count`` of lines in the matrix, and otherwise None."""
    if maximum and maximum < count:
        return maximum
    return None


def _check_minimum(side: str, minimum: int, count: int) -> None:
    if minimum > count:
        raise InputError(f"no submatrix can meet --min-{side} {minimum}: the matrix has {count} {side}")


NO_RULES = Rules()
