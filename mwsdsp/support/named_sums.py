"""Pyomo expressions that can be found again inside whatever a user builds from them."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from itertools import product
from math import prod
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, IndexedExpression

from mwsdsp.support.interception import unwatched


class NamedSum(ExpressionData):
    """An expression that stays in one piece. Pyomo's own dissolve into their terms under ``+=``."""

    __slots__ = ()
    __iadd__ = ExpressionData.__add__
    __imul__ = ExpressionData.__mul__
    __itruediv__ = ExpressionData.__truediv__
    __ipow__ = ExpressionData.__pow__

    def create_node_with_local_data(self, values: Sequence[Any], classtype: Any = None) -> "NamedSum":
        """Return a new sum. Pyomo's own method would ask the parent component, and there is none."""
        return NamedSum(*values)

    def __deepcopy__(self, memo: dict[Any, Any]) -> "NamedSum":
        return NamedSum(deepcopy(self.expr, memo))


class Uses(IndexedExpression):
    """An expression for each line or each cell of a matrix, which is built when it is first accessed.

    Attributes
    ----------
    sizes
        The length of each dimension. An index beyond them may be accessed too.
    sums
        The expressions that were built so far, by index.
    """

    def __init__(self, *sizes: int, rule: Callable[..., Any], doc: str) -> None:
        def build_sum(model: Any, *index: Any) -> NamedSum:
            with unwatched():
                named_sum = NamedSum(rule(model, *index))
                model.component(self.local_name).sums[index] = named_sum
            return named_sum

        self.sizes = sizes
        self.sums: dict[tuple[Any, ...], NamedSum] = {}
        self._has_been_constructed = False
        super().__init__(pyo.Any, rule=build_sum, doc=doc)

    def construct(self, data: Any = None) -> None:
        """Construct the component, without building any of its expressions."""
        super().construct(data)
        self._has_been_constructed = True

    def keys(self, *_: Any, **__: Any) -> Iterator[Any]:
        """Return the indices of all lines or cells, in their order."""
        ranges = [range(size) for size in self.sizes]
        if len(ranges) == 1:
            return iter(ranges[0])
        return product(*ranges)

    def index_set(self) -> Any:
        """Return the indices as a Pyomo set, for indexing further components."""
        if not self._has_been_constructed:
            return pyo.Any  # Pyomo would otherwise build every expression.
        return pyo.SetOf(list(self.keys()))

    def __len__(self) -> int:
        return prod(self.sizes)

    def __contains__(self, index: Any) -> bool:
        if not isinstance(index, tuple):
            index = (index,)
        if len(index) != len(self.sizes):
            return False
        return all(line in range(size) for line, size in zip(index, self.sizes, strict=True))
