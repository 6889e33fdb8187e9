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
    """One that stays whole. Pyomo's own dissolve into their terms under ``+=`` and the like."""

    __slots__ = ()
    __iadd__, __imul__ = ExpressionData.__add__, ExpressionData.__mul__
    __itruediv__, __ipow__ = ExpressionData.__truediv__, ExpressionData.__pow__

    def create_node_with_local_data(self, values: Sequence[Any], classtype: Any = None) -> "NamedSum":
        """Pyomo's would ask the parent component, and there is none."""
        return NamedSum(*values)

    def __deepcopy__(self, memo: dict[Any, Any]) -> "NamedSum":
        return NamedSum(deepcopy(self.expr, memo))


class Uses(IndexedExpression):
    """An expression for each line or cell of these ``sizes``, which is built when it is first named.

    An index beyond them may be named too. ``sums`` has what was built so far.
    """

    def __init__(self, *sizes: int, rule: Callable[..., Any], doc: str) -> None:
        def built(model: Any, *index: Any) -> NamedSum:
            with unwatched():
                model.component(self.local_name).sums[index] = found = NamedSum(rule(model, *index))
            return found

        self.sizes, self._is_open = sizes, False
        self.sums: dict[tuple[Any, ...], NamedSum] = {}
        super().__init__(pyo.Any, rule=built, doc=doc)

    def construct(self, data: Any = None) -> None:
        """Build nothing yet."""
        super().construct(data)
        self._is_open = True

    def keys(self, *_: Any, **__: Any) -> Iterator[Any]:
        """All lines or cells, in their order."""
        return iter(range(*self.sizes)) if len(self.sizes) == 1 else product(*map(range, self.sizes))

    def index_set(self) -> Any:
        """The same as a set, for indexing further components."""
        return pyo.SetOf(list(self.keys())) if self._is_open else pyo.Any

    def __len__(self) -> int:
        return prod(self.sizes)

    def __contains__(self, index: Any) -> bool:
        lines = index if isinstance(index, tuple) else (index,)
        return len(lines) == len(self.sizes) and all(map(range.__contains__, map(range, self.sizes), lines))
