"""A user's master. What it adds is known for every submatrix only if it never looks at the candidates."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mwsdsp.blocks import Block, memberships
from mwsdsp.errors import InputError
from mwsdsp.modelling.functions import UserModel
from mwsdsp.modelling.inputs import ModelInputs
from mwsdsp.modelling.linearising import linearise, new_block, objective_of
from mwsdsp.modelling.pyomo_reader import PyomoReader, unfixed
from mwsdsp.modelling.stock import changed_parts, noting
from mwsdsp.modelling.system import COUNT, System, SystemBuilder, places
from mwsdsp.models.master import MasterData
from mwsdsp.rules import Rules
from mwsdsp.support.interception import intercepted

#: Each use, and the sides that its index counts along.
USES = {"row_use": (0,), "col_use": (1,), "cell_use": (0, 1), "n_selected": ()}

#: A master that reads its candidates is tried on all submatrices up to this many, or else on a sample.
MOST_SAMPLES, SAMPLED_SIZES = 300, 6


class _Unknown:
    """Stands for a list of candidates. Any look at it fails."""

    def __bool__(self) -> bool:
        raise LookupError("the outline has no candidates")


class MasterReading(NamedTuple):
    """What a master adds.

    Attributes
    ----------
    constraints
        None if they depend on the candidates.
    terms
        One line: what the objective gains from each use. Its limit is minus the constant.
    """

    constraints: System | None
    terms: System
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class UserMaster:
    """A user's master for one matrix, in the user's orientation and units."""

    user: UserModel
    inputs: ModelInputs
    k: int
    rules: Rules

    def data(self, blocks: Sequence[Block]) -> MasterData:
        """The data for these candidates."""
        weights = self.inputs.weights
        groups: set[tuple[int, ...]] = set()
        if not self.rules.exclusive:
            rows, columns = (np.unique(side.T, axis=0) for side in memberships(blocks, weights.shape))
            for column in columns:
                groups.update(
                    tuple(np.flatnonzero(each).tolist()) for each in np.unique(rows & column, axis=0)
                )
        return MasterData(
            k=self.k,
            weights=[block.weight(weights) - self.rules.cost(block) for block in blocks],
            rows=[block.rows.tolist() for block in blocks],
            columns=[block.columns.tolist() for block in blocks],
            groups=[list(members) for members in sorted(groups) if members],
        )

    @property
    def samples_all(self) -> bool:
        """Whether the `samples` are all the submatrices that there are."""
        shape = self.inputs.weights.shape
        return sum(shape) < MOST_SAMPLES and math.prod(2**count - 1 for count in shape) <= MOST_SAMPLES

    def samples(self) -> list[Block]:
        """Submatrices of all sizes that hold no forbidden cell."""
        shape, rng = self.inputs.weights.shape, np.random.default_rng(0)
        if self.samples_all:
            sides = [list(map(np.flatnonzero, itertools.product((0, 1), repeat=n)))[1:] for n in shape]
        else:
            sizes = (np.unique(np.geomspace(1, count, SAMPLED_SIZES).round().astype(int)) for count in shape)
            sides = [
                [rng.permutation(n)[:size] for size in each] for n, each in zip(shape, sizes, strict=True)
            ]
        blocks = itertools.starmap(Block, itertools.product(*sides))
        return [block for block in blocks if block.weight(self.inputs.weights) > -np.inf]

    def build(self, blocks: Sequence[Block], relaxed: bool = False) -> Any:
        """The user's model in which only ``blocks`` can be selected. They are its first candidates.

        Pyomo refuses a constraint over no candidate at all, so a function that fails gets the samples too.
        """
        with suppress(InputError):
            if blocks:
                return self._built(self.data(blocks), relaxed)
        known = {block.key for block in blocks}
        others = [block for block in self.samples() if block.key not in known]
        model = self._built(self.data([*blocks, *others]), relaxed)
        if others:
            unselected = sum(model.selects[len(blocks) + place] for place in range(len(others))) <= 0
            new_block(model, "samples").unselected = pyo.Constraint(expr=unselected)
        return model

    def _built(self, data: MasterData, relaxed: bool) -> Any:
        with intercepted(noting):
            return self.user.build((data, relaxed), self.inputs)

    def linear(self, blocks: Sequence[Block], terms: System, relaxed: bool = False) -> Any:
        """The same for a solver. It is refused unless its objective has the ``terms`` that were read."""
        model = self.build(blocks, relaxed)
        self._check_stock(model)
        reader = PyomoReader(self.user.name, terms.shape, for_each=False)
        stated, others, constant = self._objective(reader, model, list(model.selects.values()))
        weights = [block.weight(self.inputs.weights) - self.rules.cost(block) for block in blocks]
        errors = np.abs(stated[: len(blocks)] - weights - terms.usage(blocks)[0])
        is_same = (errors <= 1e-9 * (np.abs(weights) + abs(terms.matrix).sum())).all()
        if others or not (is_same and math.isclose(constant, -terms.limits[0])):
            raise self._other_objective()
        linearise(model, self.user.name)
        return model

    def _objective(
        self, reader: PyomoReader, model: Any, variables: list[Any]
    ) -> tuple[np.ndarray, dict[int, float], float]:
        """The coefficients of the ``variables`` in the objective, its other terms, and its constant."""
        for place, each in enumerate(variables):
            reader.mean(each, {-1 - place: 1.0})
        with unfixed(variables):
            terms, constant = reader.terms(objective_of(model, self.user.name).expr, "the objective")
        stated = np.array([terms.pop(-1 - place, 0.0) for place in range(len(variables))])
        return stated, {place: value for place, value in terms.items() if value}, constant

    def read(self) -> MasterReading:
        """Read the master on an outline with no candidates. If it needs some, only its objective is read."""
        shape = self.inputs.weights.shape
        reader, model = PyomoReader(self.user.name, shape, for_each=False), self._outline()
        if is_outline := model is not None:
            variables, weights = [model._weight], [1.0]
        else:
            model = self._built(data := self.data(self.samples()), False)
            variables, weights = list(model.selects.values()), list(data.weights)
            self._check_stock(model)
            if len(variables) != len(weights) or not all(each.is_binary() for each in variables):
                raise InputError(f"{self.user.name}: selects must be a binary variable for each candidate")
        remarks = self._read_uses(reader, model)
        linearise(model, self.user.name)
        stated, terms, constant = self._objective(reader, model, variables)
        if max(terms, default=0) >= places(shape).own.start or not np.allclose(stated, weights, 1e-12, 0):
            raise self._other_objective()
        objective = SystemBuilder(shape, for_each=False)
        objective.require(terms, -math.inf, -constant, "the objective")
        if not is_outline:
            return MasterReading(None, objective.system(), remarks)
        reader.mean(model._weight, lambda: self._net_weight(reader.builder))
        reader.read_constraints(model)
        return MasterReading(reader.builder.system(), objective.system(), remarks)

    def _net_weight(self, builder: SystemBuilder) -> dict[int, float]:
        """The stock objective in the uses, for a constraint that mentions it."""
        weights, cells = self.inputs.weights, np.nonzero(np.isfinite(self.inputs.weights))
        terms = dict(zip(builder.cell(*cells).tolist(), weights[cells].tolist(), strict=True))
        terms |= {builder.row(row): -self.rules.row_cost for row in range(len(weights))}
        return terms | {builder.column(column): -self.rules.column_cost for column in range(weights.shape[1])}

    def _outline(self) -> Any:
        """The user's additions to a master that has only the uses; None if the function needs more."""
        unknown: Any = _Unknown()
        data = MasterData(self.k, unknown, unknown, unknown, unknown)

        def outline(_: Callable[..., Any], given: MasterData, relaxed: bool) -> Any:
            if given is not data or relaxed:
                raise LookupError("the outline is for the data as they are")
            m = pyo.ConcreteModel()
            m.limit, m._weight = pyo.Param(initialize=self.k), pyo.Var()
            for name, sides in USES.items():
                indices = [pyo.Any] if sides else []
                m.add_component(name, pyo.Expression(*indices, rule=lambda *_: m._weight))
            m.total_weight = pyo.Objective(expr=m._weight, sense=pyo.maximize)
            return m

        with suppress(InputError), intercepted(outline):
            model = self.user.build((data, False), self.inputs, is_outline=True)
            return model if model.component("_weight") is not None else None
        return None

    def _read_uses(self, reader: PyomoReader, model: Any) -> tuple[str, ...]:
        """Put a variable of known meaning in the place of each use. Return remarks on absent lines."""
        shape, builder = self.inputs.weights.shape, reader.builder
        remarks: dict[str, str] = {}
        variable_of: dict[str, Any] = dict(
            zip(USES, (builder.row, builder.column, builder.cell), strict=False)
        )
        block = new_block(model, "uses")
        block.use = pyo.VarList(bounds=(0, self.k))
        for name, sides in USES.items():
            if getattr(uses := model.component(name), "ctype", None) is not pyo.Expression:
                if hasattr(model, "_stock") or model.component("_weight") is not None:
                    raise InputError(f"{self.user.name} replaces {name}; name your own components otherwise")
                continue
            for index, use in uses.items():
                lines = () if index is None else index if isinstance(index, tuple) else (index,)
                if len(lines) != len(sides) or not all(
                    isinstance(at, Integral) and int(at) >= 0 for at in lines
                ):
                    raise InputError(f"{self.user.name}: {use.name} names no line; lines are counted from 0")
                if any(line >= shape[side] for line, side in zip(lines, sides, strict=True)):
                    remarks.setdefault(name, f"{self.user.name}: {use.name} is outside the matrix, and so 0")
                    use.set_value(0)
                else:
                    use.set_value(variable := block.use.add())
                    reader.mean(variable, {variable_of[name](*lines) if lines else COUNT: 1.0})
        return tuple(remarks.values())

    def _check_stock(self, model: Any) -> None:
        if changed := changed_parts(model, but=("total_weight",)):
            raise InputError(f"{self.user.name} changes {changed[0]}; only add to the stock master")

    def _other_objective(self) -> InputError:
        return InputError(
            f"{self.user.name}: the objective must be the weight plus fixed multiples of row_use, col_use, "
            "cell_use and n_selected, since no bound holds for another"
        )
