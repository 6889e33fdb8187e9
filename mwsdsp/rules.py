"""The rules that a solution can be asked to keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mwsdsp.blocks import Block, Floats, Mask, covered_weight, disjoint_subset, overlaps
from mwsdsp.errors import InputError
from mwsdsp.support.sparse_storage import in_play
from mwsdsp.support.validation import check_choice, check_switch, finite_number, flag, line_count

EXCLUSIVE_CHOICES = ("rows", "columns", "both")


class LineRules(NamedTuple):
    """The rules for the rows, or for the columns."""

    least: int
    most: int | None
    cost: float
    exclusive: bool

    @property
    def is_limited(self) -> bool:
        """Whether the lines of this side cannot choose independently."""
        return self.least > 1 or self.most is not None

    @property
    def forced(self) -> int:
        """How many lines a submatrix keeps even at a loss. A last losing line goes with its submatrix."""
        return self.least if self.least > 1 else 0

    def admits(self, count: Any) -> Any:
        """Whether a submatrix may have ``count`` lines; for an array, whether each may."""
        return (count >= self.least) & (count <= (self.most or np.inf))


@dataclass(frozen=True)
class Rules:
    """Limits on each submatrix's size, lines that no two may share, what each pays for a line, and
    whether they may overlap.

    They are settings of `Config`, and docs/rules.md describes them.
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
        for line in ("row", "column"):
            low, high, cost = f"min_{line}s", f"max_{line}s", f"{line}_cost"
            object.__setattr__(self, low, least := line_count(low, getattr(self, low), 1))
            object.__setattr__(self, cost, finite_number(cost, getattr(self, cost)))
            if getattr(self, high) is not None:
                object.__setattr__(self, high, most := line_count(high, getattr(self, high), 1))
                if most < least:
                    raise InputError(f"no submatrix can meet {flag(low)} {least} and {flag(high)} {most}")
        if self.exclusive is not None:
            check_choice("exclusive side", self.exclusive, EXCLUSIVE_CHOICES)
        check_switch("overlap", self.overlap)
        if self.overlap and self.exclusive:
            raise InputError(
                f"--overlap cannot go with --exclusive {self.exclusive}, under which no cell is shared"
            )

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Rules":
        """The rules among other ``settings``, such as the ``config`` of a result."""
        return cls(**{each.name: settings[each.name] for each in fields(cls) if each.name in settings})

    def __bool__(self) -> bool:
        return self != NO_RULES

    @property
    def binds_lines(self) -> bool:
        """Whether there is a limit, a cost or an exclusive side."""
        return bool(replace(self, overlap=False))

    def __str__(self) -> str:
        given = [(name, value) for name, value in vars(self).items() if value != getattr(NO_RULES, name)]
        return " ".join(
            f"{flag(name)} {value}".removesuffix(".0").removesuffix(" True") for name, value in given
        )

    @property
    def rows(self) -> LineRules:
        """The rules for the rows."""
        return LineRules(self.min_rows, self.max_rows, self.row_cost, self.exclusive in ("rows", "both"))

    @property
    def columns(self) -> LineRules:
        """The rules for the columns."""
        exclusive = self.exclusive in ("columns", "both")
        return LineRules(self.min_columns, self.max_columns, self.column_cost, exclusive)

    def transposed(self) -> "Rules":
        """The same rules for the transposed matrix."""
        exclusive = {"rows": "columns", "columns": "rows"}.get(self.exclusive or "", self.exclusive)
        sizes = (self.min_columns, self.max_columns, self.min_rows, self.max_rows)
        return Rules(*sizes, exclusive, self.column_cost, self.row_cost, self.overlap)

    def within(self, shape: tuple[int, ...]) -> "Rules":
        """The rules without a maximum that a matrix of this shape cannot exceed."""
        rows, columns = (
            side.most if side.most and side.most < count else None
            for side, count in zip((self.rows, self.columns), shape, strict=True)
        )
        return replace(self, max_rows=rows, max_columns=columns)

    def sizes(self, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
        """The least and the most rows, then columns, in a matrix of this shape."""
        return self.min_rows, self.max_rows or shape[0], self.min_columns, self.max_columns or shape[1]

    def check_sizes(self, shape: tuple[int, ...]) -> None:
        """Raise an `InputError` if a matrix of this shape has too few lines for the minimums."""
        for name, least, count in zip(
            ("rows", "columns"), (self.min_rows, self.min_columns), shape, strict=True
        ):
            if least > count:
                raise InputError(f"no submatrix can meet --min-{name} {least}: the matrix has {count} {name}")

    def check_possible(self, weights: Floats) -> None:
        """Raise an `InputError` if too few lines, or too few allowed cells in them, reach the minimums."""
        self.check_sizes(weights.shape)
        if self.min_rows == self.min_columns == 1:
            return
        allowed, shape = in_play(weights) > -np.inf, None
        if len(allowed) < self.min_rows:
            raise InputError(
                f"no submatrix can meet --min-rows {self.min_rows} and --top-rows {len(allowed)}"
            )
        while allowed.shape != shape:
            shape = allowed.shape
            allowed = allowed[allowed.sum(axis=1) >= self.min_columns]
            allowed = allowed[:, allowed.sum(axis=0) >= self.min_rows]
        if not allowed.size:
            raise InputError(
                f"no submatrix can meet --min-rows {self.min_rows} and --min-columns {self.min_columns}: "
                "each one of that size holds a forbidden cell"
            )

    def cost(self, block: Any) -> float:
        """What a block or a submatrix pays for its rows and columns."""
        return self.row_cost * len(block.rows) + self.column_cost * len(block.columns)

    def net_weight(self, weights: Floats, blocks: Sequence[Block]) -> float:
        """The objective of a solution: the weight of its cells, each counted once, less its costs."""
        if self.overlap:
            return covered_weight(weights, blocks) - sum(map(self.cost, blocks))
        return float(sum(block.weight(weights) - self.cost(block) for block in blocks))

    def admits(self, block: Any) -> bool:
        """Whether a block or a submatrix keeps the size limits."""
        return bool(self.rows.admits(len(block.rows)) and self.columns.admits(len(block.columns)))

    def clashes(self, blocks: Sequence[Block], shape: tuple[int, ...]) -> Mask:
        """For each pair of different blocks, whether they cannot both be in a solution."""
        if self.overlap:
            return np.zeros((len(blocks), len(blocks)), bool)
        return overlaps(blocks, shape, (self.rows.exclusive, self.columns.exclusive))

    def compatible(self, blocks: Sequence[Block], shape: tuple[int, ...], limit: int) -> list[Block]:
        """Up to ``limit`` blocks, in their order, that keep the rules together."""
        blocks = [block for block in blocks if self.admits(block)]
        return disjoint_subset(blocks, self.clashes(blocks, shape), limit)

    def without(self, weights: Floats, blocks: Sequence[Block], dtype: DTypeLike = float) -> Floats:
        """The ``weights`` for a further block: the cells of ``blocks`` are forbidden, or with overlap 0."""
        with np.errstate(over="ignore"):  # A cell too negative for single precision is as good as forbidden.
            return self.forbid(weights.astype(dtype), blocks)

    def forbid(self, weights: Floats, blocks: Sequence[Block]) -> Floats:
        """The same in place."""
        for block in blocks:
            weights[block.cells] = 0 if self.overlap else -np.inf
            if self.rows.exclusive:
                weights[block.rows] = -np.inf
            if self.columns.exclusive:
                weights[:, block.columns] = -np.inf
        return weights

    def trimmed(self, block: Block, weights: Floats) -> Block:
        """The block without the lines that do not pay their cost, as far as the minimums allow."""
        if self.overlap:  # What a line adds depends on the other blocks.
            return block
        return block.trimmed(
            weights, (self.row_cost, self.column_cost), (self.rows.forced, self.columns.forced)
        )


NO_RULES = Rules()
