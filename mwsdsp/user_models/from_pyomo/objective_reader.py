"""Reading the objective of a Pyomo pricing model, which may be any expression."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from mwsdsp.user_models.from_pyomo.constraint_reader import PyomoReader
from mwsdsp.user_models.linearisation import arithmetic
from mwsdsp.user_models.linearisation.encoder import Encoder
from mwsdsp.user_models.linearisation.sums import (
    AllOf,
    Auxiliary,
    Condition,
    Linear,
    Variable,
    combine,
    compare,
    equal,
)
from mwsdsp.user_models.nonlinear import FORMULAS, Curve, power

#: The functions that have another name or form among the curves.
CURVES = {"sqrt": power(0.5), "exp": Curve("exponential", math.e)}


class ObjectiveReader:
    """Turns an objective into a sum whose variables may stand for nonlinear functions."""

    def __init__(self, reader: PyomoReader, encoder: Encoder, objective: Any) -> None:
        self._reader = reader
        self._encoder = encoder
        self._objective = objective
        self._auxiliaries: dict[int, Auxiliary] = {}

    def read(self, node: Any) -> Linear:
        """Return the sum for a part of the objective."""
        if nodes.polynomial_degree(node) in (0, 1):
            return self._read_linear(node)
        encoder = self._encoder
        if node.is_named_expression_type():
            return self.read(node.expr)
        if isinstance(node, nodes.Expr_ifExpression):
            condition, if_true, if_false = node.args
            truth = encoder.truth_of(self._read_condition(condition))
            options = [self.read(if_false), self.read(if_true)]
            return arithmetic.select(encoder, truth, options[int(truth.low) : int(truth.high) + 1])
        operands = [self.read(argument) for argument in node.args]
        result = self._apply(node, operands)
        if result is None:
            raise self._reader.refusal(self._objective, f"holds a {node.getname()} that mwsdsp cannot bound")
        return result

    def _apply(self, node: Any, operands: list[Linear]) -> Linear | None:
        encoder = self._encoder
        match node:
            case nodes.SumExpression():
                return combine((1.0, operand) for operand in operands)
            case nodes.NegationExpression():
                return operands[0].scaled(-1.0)
            case nodes.ProductExpression():
                return arithmetic.multiply(encoder, *operands)
            case nodes.DivisionExpression():
                return arithmetic.divide(encoder, *operands)
            case nodes.PowExpression():
                return arithmetic.raise_to(encoder, *operands)
            case nodes.MaxExpression():
                return arithmetic.maximum(encoder, operands)
            case nodes.MinExpression():
                return arithmetic.minimum(encoder, operands)
            case nodes.UnaryFunctionExpression():
                return self._apply_function(node.getname(), operands[0])
        return None

    def _apply_function(self, name: str, operand: Linear) -> Linear | None:
        encoder = self._encoder
        if name == "abs":
            return arithmetic.absolute(encoder, operand)
        if name == "tan":
            return arithmetic.tangent(encoder, operand)
        if name == "log10":
            return arithmetic.apply(encoder, Curve("log"), operand).scaled(1 / math.log(10))
        if name in CURVES or name in FORMULAS:
            return arithmetic.apply(encoder, CURVES.get(name, Curve(name)), operand)
        return None

    def _read_condition(self, node: Any) -> Condition:
        if not nodes.is_potentially_variable(node):
            return Linear.of_number(float(bool(pyo.value(node))))
        match node:
            case nodes.EqualityExpression():
                return equal(*map(self.read, node.args))
            case nodes.InequalityExpression():
                return self._read_inequality(node.args[0], node.args[1], node.strict)
            case nodes.RangedExpression():
                low, middle, high = node.args
                above_low = self._read_inequality(low, middle, node.strict[0])
                return AllOf([above_low, self._read_inequality(middle, high, node.strict[1])])
        return equal(self.read(node), Linear.of_number(0.0)).negated()

    def _read_inequality(self, smaller: Any, larger: Any, is_strict: bool) -> Condition:
        return compare(self.read(smaller).minus(self.read(larger)), 1, 0.0, is_strict)

    def _read_linear(self, node: Any) -> Linear:
        terms, constant = self._reader.terms(node, self._objective)
        return Linear.of_terms(
            {self._variable(index): gain for index, gain in terms.items() if gain}, constant
        )

    def _variable(self, index: int) -> Variable:
        builder = self._reader.builder
        if index < builder.first_auxiliary:
            return index
        if index not in self._auxiliaries:
            self._auxiliaries[index] = Auxiliary(*builder.range_of(index))
            self._auxiliaries[index].index = index
        return self._auxiliaries[index]
