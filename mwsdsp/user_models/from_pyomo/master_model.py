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

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.errors import InputError
from mwsdsp.models.master import MasterData
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.interception import intercepted, is_watching, unwatched
from mwsdsp.support.named_sums import Uses
from mwsdsp.user_models.from_pyomo.constraint_reader import PyomoReader, unfixed
from mwsdsp.user_models.from_pyomo.matrix_form import condition
from mwsdsp.user_models.from_pyomo.model_function import UserModel
from mwsdsp.user_models.from_pyomo.stock_model import (
    StockModel,
    build_all,
    changed_parts,
    deferring,
    stock_parts,
)
from mwsdsp.user_models.from_pyomo.transformations import linearise, new_block, objective_of
from mwsdsp.user_models.inputs import ModelInputs
from mwsdsp.user_models.system import COUNT, System, SystemBuilder, variable_slices

#: Each use, and the sides that its index counts along.
USES = {"row_use": (0,), "col_use": (1,), "cell_use": (0, 1), "n_selected": ()}

#: A master that reads its candidates is tried on all submatrices up to this many, or else on a sample.
MOST_SAMPLES, SAMPLED_SIZES = 300, 6


#: What a function may name and still mean the same for all candidates.
GENERAL = {*USES, "total_weight", "limit", "k", "shape"}


class _WatchedData(MasterData):
    """The data, which note in ``named`` the fields that are read."""

    def __getattribute__(self, name: str) -> Any:
        state = object.__getattribute__(self, "__dict__")
        if is_watching.get() and "named" in state and (name in state or name == "__dict__"):
            state["named"].add(name)
        return object.__getattribute__(self, name)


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
        if not (self.rules.exclusive or self.rules.overlap):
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
            shape=weights.shape,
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
        blocks = list(itertools.starmap(Block, itertools.product(*sides)))
        if not self.samples_all:  # The others may all hold one.
            blocks.append(Block(*np.transpose([np.unravel_index(self.inputs.weights.argmax(), shape)])))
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
        """The model, with ``_reads_candidates`` noted on it."""
        watched, named = _WatchedData(**vars(data)), set[str]()
        object.__setattr__(watched, "named", named)

        def stock(build: Callable[..., Any], given: MasterData, is_relaxed: bool) -> Any:
            with unwatched():
                build_all(model := deferring(build, given, is_relaxed))
            model._has_our_data = given is watched and is_relaxed == relaxed
            return model

        with intercepted(stock):
            model = self.user.build((watched, relaxed), self.inputs)
        is_ours = getattr(model, "_has_our_data", False)
        model._reads_candidates = not is_ours or bool((named | model._named) - GENERAL)
        return model

    def linear(self, blocks: Sequence[Block], values: Floats, terms: System, relaxed: bool = False) -> Any:
        """The same for a solver, with these ``values`` of the blocks, which a pricing model may change.

        It is refused unless its objective has the ``terms`` that were read.
        """
        model = self.build(blocks, relaxed)
        self._check_stock(model)
        reader = PyomoReader(self.user.name, terms.shape, for_each=False)
        stated, others, constant = self._objective(reader, model, list(model.selects.values()))
        weights = [block.weight(self.inputs.weights) - self.rules.cost(block) for block in blocks]
        errors = np.abs(stated[: len(blocks)] - weights - terms.usage(blocks)[0])
        is_same = (errors <= 1e-9 * (np.abs(weights) + abs(terms.matrix).sum())).all()
        if (others and model._reads_candidates) or not (is_same and math.isclose(constant, -terms.limits[0])):
            raise self._other_objective()
        for place, added in enumerate(values - stated[: len(blocks)]):
            if abs(added) > 1e-9 * abs(values[place]):
                objective_of(model, self.user.name).expr += float(added) * model.selects[place]
        linearise(model, self.user.name)
        condition(
            model, new_block(model, "conditioned"), objective_of(model, self.user.name), (model.selects,)
        )
        if relaxed:
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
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

    def read(self, deadline: Deadline | None = None) -> MasterReading:
        """Read the master on the `samples`. If it looks at them, only its objective is read."""
        shape, data = self.inputs.weights.shape, self.data(self.samples())
        reader = PyomoReader(self.user.name, shape, for_each=False, deadline=deadline)
        self._check_stock(model := self._built(data, False))
        selects = list(model.selects.values())
        if len(selects) != len(data.weights) or not all(each.is_binary() for each in selects):
            raise InputError(f"{self.user.name}: selects must be a binary variable for each candidate")
        remarks, weight = self._read_uses(reader, model), self._weight_variable(model)
        linearise(model, self.user.name)
        stated, terms, constant = self._objective(reader, model, [weight, *selects])
        stated = stated[0] * np.array(data.weights) + stated[1:]
        if not np.allclose(stated, data.weights, 1e-12, 0):
            raise self._other_objective()
        line, together = reader.builder.maximise(terms, constant), None
        if not model._reads_candidates:
            reader.forget(selects)
            reader.mean(weight, lambda: self._net_weight(reader.builder))
            reader.read_constraints(model, but=stock_parts(model))
            together = None if any(map(reader.has_met, selects)) else reader.builder.build(self.k)
        if together is None and max(terms, default=0) >= variable_slices(shape).auxiliary.start:
            raise self._other_objective()
        if together is None and self.rules.overlap:
            raise InputError(
                f"{self.user.name} looks at the candidates, but with --overlap a master may use only "
                "row_use, col_use, cell_use and n_selected"
            )
        return MasterReading(together, line, remarks)

    def _weight_variable(self, model: Any) -> Any:
        """A variable in the place of the stock objective, wherever the user has put that."""
        weights, rules = self.inputs.weights, self.rules
        most = np.abs(weights[np.isfinite(weights)]).sum() + weights.size * (
            rules.row_cost + rules.column_cost
        )
        (block := new_block(model, "weight")).total = pyo.Var(bounds=(-most, most))
        if isinstance(model, StockModel) and not model._reads_candidates:
            model._sums["total_weight"].set_value(block.total)
        return block.total

    def _net_weight(self, builder: SystemBuilder) -> dict[int, float]:
        """The stock objective in the uses, for a constraint that mentions it."""
        if self.rules.overlap:
            raise InputError(f"{self.user.name}: with --overlap, no constraint may hold total_weight")
        weights, cells = self.inputs.weights, np.nonzero(np.isfinite(self.inputs.weights))
        terms = dict(zip(builder.cell(*cells).tolist(), weights[cells].tolist(), strict=True))
        terms |= {builder.row(row): -self.rules.row_cost for row in range(len(weights))}
        return terms | {builder.column(column): -self.rules.column_cost for column in range(weights.shape[1])}

    def _read_uses(self, reader: PyomoReader, model: Any) -> tuple[str, ...]:
        """Put a variable of known meaning in the place of each use. Return remarks on absent lines."""
        shape, builder = self.inputs.weights.shape, reader.builder
        remarks: dict[str, str] = {}
        variable_of: dict[str, Any] = dict(
            zip(USES, (builder.row, builder.column, builder.cell), strict=False)
        )
        block = new_block(model, "uses")
        block.use = pyo.VarList(bounds=(0, self.k))
        for name, sides in USES.items() if isinstance(model, StockModel) else ():
            if not isinstance(uses := model.component(name), Uses if sides else pyo.Expression):
                raise InputError(f"{self.user.name} replaces {name}; name your own components otherwise")
            for lines, use in uses.sums.items() if sides else [((), model._sums[name])]:
                label = f"{name}{list(lines) or ''}"
                if uses[lines[0] if len(lines) == 1 else lines or None].expr is not use:
                    raise InputError(f"{self.user.name} changes {label}; only add to the stock master")
                if not all(isinstance(at, Integral) and int(at) >= 0 for at in lines):
                    raise InputError(f"{self.user.name}: {label} names no line; lines are counted from 0")
                if any(line >= shape[side] for line, side in zip(lines, sides, strict=True)):
                    remarks.setdefault(name, f"{self.user.name}: {label} is outside the matrix, and so 0")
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
            "cell_use, n_selected and, if the master never looks at the candidates, its own variables; "
            "no bound holds for another"
        )
