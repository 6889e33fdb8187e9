"""A user's master. What it adds is known for every submatrix only if it never looks at the candidates."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.errors import InputError
from mwsdsp.models.master import MasterData
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.interception import intercepted, is_watching, unwatched
from mwsdsp.support.named_sums import Uses
from mwsdsp.user_models.from_pyomo.constraint_reader import PyomoReader, unfixed
from mwsdsp.user_models.from_pyomo.matrix_form import condition
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.from_pyomo.stock_model import (
    StockModel,
    build_all,
    changed_parts,
    deferring,
    place_of,
    stock_parts,
)
from mwsdsp.user_models.from_pyomo.transformations import linearise, new_block, objective_of
from mwsdsp.user_models.inputs import ModelInputs
from mwsdsp.user_models.system import COUNT, System, SystemBuilder

#: Each use, and the axes of the matrix that its index counts along.
USES = {"row_use": (0,), "col_use": (1,), "cell_use": (0, 1), "n_selected": ()}

#: What a function may name and still mean the same for all candidates.
GENERAL_NAMES = {*USES, "total_weight", "limit", "k", "shape"}

#: A master is read on all submatrices if there are at most this many, and else on a sample.
MAX_SAMPLES = 300

#: The sample has this many different numbers of rows, and of columns.
SAMPLED_SIZES = 6

#: An objective's coefficient may differ from a candidate's weight by this share, when it is read.
READING_TOLERANCE = 1e-12

#: The same when it is compared with sums of the terms that were read.
COMPARING_TOLERANCE = 1e-9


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
        One row: what the objective gains from each use, beyond the weight. Its limit is minus the constant.
    weight_factor
        The multiple of the weight that the objective holds. The ``terms`` make up the difference from 1.
    """

    constraints: System | None
    terms: System
    weight_factor: float
    warnings: tuple[str, ...]


class _Objective(NamedTuple):
    """A master's objective: the coefficients of some chosen variables, its other terms, and its constant."""

    coefficients: Floats
    terms: dict[int, float]
    constant: float


@dataclass(frozen=True, eq=False)
class UserMaster:
    """A user's master for one matrix, in the user's orientation and units."""

    user: ModelFunction
    inputs: ModelInputs
    k: int
    rules: Rules

    def data(self, blocks: Sequence[Block]) -> MasterData:
        """Return the data for these candidates."""
        return MasterData(
            k=self.k,
            weights=self._net_weights(blocks),
            rows=[block.rows.tolist() for block in blocks],
            columns=[block.columns.tolist() for block in blocks],
            groups=self._overlap_groups(blocks),
            shape=self.inputs.weights.shape,
        )

    def _net_weights(self, blocks: Sequence[Block]) -> list[float]:
        return [block.weight(self.inputs.weights) - self.rules.cost(block) for block in blocks]

    def _overlap_groups(self, blocks: Sequence[Block]) -> list[list[int]]:
        """Return each distinct set of candidates that share a cell, if they must be kept from that."""
        if self.rules.exclusive or self.rules.overlap:
            return []
        rows, columns = memberships(blocks, self.inputs.weights.shape)
        holders_of_rows = np.unique(rows.T, axis=0)
        groups = set()
        for holders_of_column in np.unique(columns.T, axis=0):
            for holders in np.unique(holders_of_rows & holders_of_column, axis=0):
                groups.add(tuple(np.flatnonzero(holders).tolist()))
        return [list(members) for members in sorted(groups) if members]

    @property
    def samples_all(self) -> bool:
        """Whether the `samples` are all the submatrices that there are."""
        shape = self.inputs.weights.shape
        return sum(shape) < MAX_SAMPLES and math.prod(2**count - 1 for count in shape) <= MAX_SAMPLES

    def samples(self) -> list[Block]:
        """Return submatrices of all sizes that hold no forbidden cell."""
        weights = self.inputs.weights
        rng = np.random.default_rng(0)
        row_sets = self._sample_lines(weights.shape[0], rng)
        column_sets = self._sample_lines(weights.shape[1], rng)
        blocks = [Block(rows, columns) for rows in row_sets for columns in column_sets]
        if not self.samples_all:  # The others may all hold a forbidden cell.
            row, column = np.unravel_index(weights.argmax(), weights.shape)
            blocks.append(Block(np.array([row]), np.array([column])))
        return [block for block in blocks if block.weight(weights) > -np.inf]

    def _sample_lines(self, count: int, rng: np.random.Generator) -> list[Indices]:
        if self.samples_all:
            return [np.flatnonzero(taken) for taken in itertools.product((0, 1), repeat=count) if any(taken)]
        sizes = np.unique(np.geomspace(1, count, SAMPLED_SIZES).round().astype(int))
        return [rng.permutation(count)[:size] for size in sizes]

    def build(self, blocks: Sequence[Block], relaxed: bool = False, weights: Sequence[float] = ()) -> Any:
        """Return the user's model in which only ``blocks`` can be selected. They are its first candidates.

        Any ``weights`` replace theirs. Pyomo refuses a constraint over no candidate at all, so a function
        that fails gets the samples too.
        """

        def build_for(candidates: Sequence[Block]) -> Any:
            data = self.data(candidates)
            return self._call(replace(data, weights=[*weights, *data.weights[len(weights) :]]), relaxed)

        if blocks:
            with suppress(InputError):
                return build_for(blocks)
        known = {block.key for block in blocks}
        others = [block for block in self.samples() if block.key not in known]
        model = build_for([*blocks, *others])
        if others:
            selected = sum(model.selects[len(blocks) + number] for number in range(len(others)))
            new_block(model, "samples").unselected = pyo.Constraint(expr=selected <= 0)
        return model

    def _call(self, data: MasterData, relaxed: bool) -> Any:
        """Return the function's model, with ``_reads_candidates`` noted on it."""
        watched = _WatchedData(**vars(data))
        named: set[str] = set()
        object.__setattr__(watched, "named", named)

        def build_stock(build: Callable[..., Any], given: MasterData, is_relaxed: bool) -> Any:
            with unwatched():
                model = deferring(build, given, is_relaxed)
                build_all(model)
            model._has_our_data = given is watched and is_relaxed == relaxed
            return model

        with intercepted(build_stock):
            model = self.user.build((watched, relaxed), self.inputs)
        is_ours = getattr(model, "_has_our_data", False)
        model._reads_candidates = not is_ours or bool((named | model._named) - GENERAL_NAMES)
        return model

    def linear(self, blocks: Sequence[Block], values: Floats, terms: System, relaxed: bool = False) -> Any:
        """Return the model for a solver, with the ``values`` that a pricing model gives the blocks.

        It is refused unless its objective has the ``terms`` that were read.
        """
        model = self.build(blocks, relaxed)
        self._check_stock(model)
        reader = PyomoReader(self.user.name, terms.shape, for_each=False)
        stated = self._read_objective(reader, model, list(model.selects.values()))
        coefficients = stated.coefficients[: len(blocks)]
        weights = np.array(self._net_weights(blocks))
        errors = np.abs(coefficients - weights - terms.usage(blocks)[0])
        has_same_terms = (errors <= COMPARING_TOLERANCE * (np.abs(weights) + abs(terms.matrix).sum())).all()
        has_same_constant = math.isclose(stated.constant, -terms.limits[0])
        if (stated.terms and model._reads_candidates) or not (has_same_terms and has_same_constant):
            raise self._unknown_objective(model)

        objective = objective_of(model, self.user.name)
        for candidate, added in enumerate(values - coefficients):
            if abs(added) > COMPARING_TOLERANCE * abs(values[candidate]):
                objective.expr += float(added) * model.selects[candidate]
        linearise(model, self.user.name)
        condition(model, new_block(model, "conditioned"), objective, (model.selects,))
        if relaxed:
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
        return model

    def _read_objective(self, reader: PyomoReader, model: Any, variables: list[Any]) -> _Objective:
        """The ``variables`` get negative indices, which no variable of a system has."""
        for number, variable in enumerate(variables):
            reader.mean(variable, {-1 - number: 1.0})
        objective = objective_of(model, self.user.name)
        with unfixed(variables):
            terms, constant = reader.terms(objective.expr, objective)
        coefficients = np.array([terms.pop(-1 - number, 0.0) for number in range(len(variables))])
        return _Objective(coefficients, {index: gain for index, gain in terms.items() if gain}, constant)

    def read(self, deadline: Deadline | None = None) -> MasterReading:
        """Read the master on the `samples`. If it looks at them, only its objective is read."""
        data = self.data(self.samples())
        model = self._call(data, False)
        self._check_stock(model)
        selects = list(model.selects.values())
        if len(selects) != len(data.weights) or not all(variable.is_binary() for variable in selects):
            raise InputError(f"{self.user.name}: selects must be a binary variable for each candidate")

        reader = PyomoReader(self.user.name, self.inputs.weights.shape, for_each=False, deadline=deadline)
        warnings = self._read_uses(reader, model)
        weight = self._weight_variable(model)
        linearise(model, self.user.name)
        objective = self._read_objective(reader, model, [weight, *selects])
        weight_factor = self._weight_factor(model, objective.coefficients, np.array(data.weights))
        terms = self._terms_beyond_weight(reader.builder, objective, weight_factor)

        constraints = None
        if not model._reads_candidates:
            reader.forget(selects)
            reader.mean(weight, lambda: self._weight_in_constraint(reader.builder))
            reader.read_constraints(model, but=stock_parts(model))
            if not any(map(reader.has_met, selects)):
                constraints = reader.builder.build(self.k)
        if constraints is None and max(objective.terms, default=0) >= reader.builder.first_auxiliary:
            raise self._unknown_objective(model)
        if constraints is None and self.rules.overlap:
            raise InputError(
                f"{self.user.name} looks at the candidates, but with --overlap a master may use only "
                "row_use, col_use, cell_use and n_selected"
            )
        return MasterReading(constraints, terms, weight_factor, warnings)

    def _weight_factor(self, model: Any, coefficients: Floats, weights: Floats) -> float:
        """Return the multiple of the weight in an objective, from the coefficients of it and ``selects``."""
        of_weight = float(coefficients[0])
        of_selects = coefficients[1:]
        if not of_selects.any():
            return of_weight
        heaviest = np.abs(weights).argmax()
        factor = float(of_selects[heaviest] / (weights[heaviest] or 1.0))
        if not np.allclose(of_selects, factor * weights, READING_TOLERANCE, 0):
            raise self._unknown_objective(model)
        if math.isclose(of_weight + factor, 1, rel_tol=READING_TOLERANCE):
            return 1.0
        return of_weight + factor

    def _terms_beyond_weight(
        self, builder: SystemBuilder, objective: _Objective, weight_factor: float
    ) -> System:
        cells = range(builder.cell(0, 0), builder.first_auxiliary)
        if self.rules.overlap and any(variable in cells for variable in objective.terms):
            raise InputError(
                f"{self.user.name} changes what a cell is worth, but with --overlap a cell counts once "
                "however many submatrices cover it; change the matrix instead"
            )
        terms = dict(objective.terms)
        if weight_factor != 1:
            for variable, coefficient in self._net_weight_terms(builder).items():
                terms[variable] = terms.get(variable, 0.0) + (weight_factor - 1) * coefficient
        return builder.maximise(terms, objective.constant)

    def _weight_variable(self, model: Any) -> Any:
        """Put a variable in the place of the stock objective, wherever the user has put that."""
        weights = self.inputs.weights
        max_costs = weights.size * (self.rules.row_cost + self.rules.column_cost)
        max_size = np.abs(weights[np.isfinite(weights)]).sum() + max_costs
        block = new_block(model, "weight")
        block.total = pyo.Var(bounds=(-max_size, max_size))
        if isinstance(model, StockModel) and not model._reads_candidates:
            model._sums["total_weight"].set_value(block.total)
        return block.total

    def _weight_in_constraint(self, builder: SystemBuilder) -> dict[int, float]:
        if self.rules.overlap:
            raise InputError(f"{self.user.name}: with --overlap, no constraint may hold total_weight")
        return self._net_weight_terms(builder)

    def _net_weight_terms(self, builder: SystemBuilder) -> dict[int, float]:
        """Return the stock objective in the uses."""
        weights = self.inputs.weights
        cells = np.nonzero(np.isfinite(weights))
        terms = dict(zip(builder.cell(*cells).tolist(), weights[cells].tolist(), strict=True))
        terms |= {builder.row(row): -self.rules.row_cost for row in range(weights.shape[0])}
        return terms | {builder.column(column): -self.rules.column_cost for column in range(weights.shape[1])}

    def _read_uses(self, reader: PyomoReader, model: Any) -> tuple[str, ...]:
        """Put a variable of known meaning in the place of each use. Return warnings about absent lines."""
        if not isinstance(model, StockModel):
            return ()
        shape = self.inputs.weights.shape
        builder = reader.builder
        index_of: dict[str, Callable[..., int]] = {
            "row_use": builder.row,
            "col_use": builder.column,
            "cell_use": builder.cell,
            "n_selected": lambda: COUNT,
        }
        block = new_block(model, "uses")
        block.use = pyo.VarList(bounds=(0, self.k))
        warnings: dict[str, str] = {}
        for name, axes in USES.items():
            for lines, use in self._named_uses(model, name).items():
                if any(line >= shape[axis] for line, axis in zip(lines, axes, strict=True)):
                    warnings.setdefault(
                        name, f"{self.user.name}: {name}{list(lines)} is outside the matrix, and so 0"
                    )
                    use.set_value(0)
                else:
                    variable = block.use.add()
                    use.set_value(variable)
                    reader.mean(variable, {index_of[name](*lines): 1.0})
        return tuple(warnings.values())

    def _named_uses(self, model: StockModel, name: str) -> dict[tuple[int, ...], Any]:
        """Return the sums of one kind of use that the function has named, by their lines."""
        component = model.component(name)
        if USES[name] and isinstance(component, Uses):
            sums = dict(component.sums)
        elif not USES[name] and isinstance(component, pyo.Expression):
            sums = {(): model._sums[name]}
        else:
            raise InputError(f"{self.user.name} replaces {name}; name your own components otherwise")
        for lines, use in sums.items():
            label = f"{name}{list(lines) or ''}"
            if _entry_of(component, lines).expr is not use:
                raise InputError(f"{self.user.name} changes {label}; only add to the stock master")
            if not all(isinstance(line, Integral) and int(line) >= 0 for line in lines):
                raise InputError(f"{self.user.name}: {label} names no line; lines are counted from 0")
        return sums

    def _check_stock(self, model: Any) -> None:
        changed = changed_parts(model, but=("total_weight",))
        if changed:
            raise InputError(f"{self.user.name} changes {changed[0]}; only add to the stock master")

    def _unknown_objective(self, model: Any) -> InputError:
        place = place_of(objective_of(model, self.user.name), self.user.name)
        return InputError(
            f"{place}: the objective must be a sum of fixed multiples of total_weight, row_use, col_use, "
            "cell_use, n_selected and, if the master never looks at the candidates, its own variables; "
            "no bound holds for another"
        )


def _entry_of(component: Any, lines: tuple[int, ...]) -> Any:
    """Return the entry of a use for no line, one line or two. Pyomo indexes each case in another way."""
    if not lines:
        return component
    if len(lines) == 1:
        return component[lines[0]]
    return component[lines]
