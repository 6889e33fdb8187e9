"""Stating the value of a submatrix: exactly where that is cheap, and else as a nonlinear expression."""

from mwsdsp.user_models import nonlinear
from mwsdsp.user_models.linearisation.arithmetic import Function, Maximum, Product, Quotient, in_any_submatrix
from mwsdsp.user_models.linearisation.encoder import Encoder
from mwsdsp.user_models.linearisation.over_estimate import add_over_estimate
from mwsdsp.user_models.linearisation.sums import Auxiliary, Linear, Variable
from mwsdsp.user_models.nonlinear import Expression
from mwsdsp.user_models.system import COUNT, System


def maximise(encoder: Encoder, value: Linear) -> System:
    """Make ``value`` the objective. Return its terms in the lines, the cells and the count, as one row."""
    linear_terms: dict[Variable, float] = {}
    nonlinear_terms: dict[Variable, float] = {}
    for variable, coefficient in value.terms.items():
        if _is_cheaply_linear(variable, coefficient):
            linear_terms[variable] = coefficient
        else:
            nonlinear_terms[variable] = coefficient
    gains = encoder.index_terms(linear_terms, signs=(1,))
    gains[COUNT] = value.constant
    if nonlinear_terms:
        translator = _Translator(encoder)
        expression = translator.translate(Linear.of_terms(nonlinear_terms))
        gains[add_over_estimate(encoder, expression, translator.arguments)] = 1.0
    return encoder.builder.maximise(gains)


def _is_cheaply_linear(variable: Variable, coefficient: float) -> bool:
    """Return whether a term can be maximised exactly without telling the values of a sum apart."""
    if isinstance(variable, int):
        return True
    match variable.definition:
        case Maximum(operands=operands):
            return all(_has_cheap_terms(operand, coefficient) for operand in operands)
        case Product(first=first, second=second):
            is_switch = first.is_boolean or second.is_boolean
            return is_switch and all(_has_cheap_terms(factor, 1, -1) for factor in (first, second))
        case Quotient():
            return False
        case Function(curve=curve, operand=operand) as function if curve:
            return function.has_chords(1 if coefficient > 0 else -1) and _has_cheap_terms(operand, 1, -1)
    return True


def _has_cheap_terms(total: Linear, *factors: float) -> bool:
    return all(
        _is_cheaply_linear(variable, factor * coefficient)
        for variable, coefficient in total.terms.items()
        for factor in factors
    )


class _Translator:
    """Turns a sum, with the definitions of its variables, into an expression in linear ``arguments``."""

    def __init__(self, encoder: Encoder) -> None:
        self.arguments: list[Linear] = []
        self._encoder = encoder
        self._numbers: dict[frozenset[tuple[Variable, float]], int] = {}

    def translate(self, total: Linear) -> Expression:
        """Return the expression for a sum."""
        operands: list[tuple[float, Expression]] = []
        plain_terms: dict[Variable, float] = {}
        for variable, coefficient in total.terms.items():
            formula = None
            if isinstance(variable, Auxiliary):
                formula = self._formula_of(variable)
            if formula is None:
                plain_terms[variable] = coefficient
            else:
                operands.append((coefficient, formula))
        if plain_terms:
            argument = Linear.of_terms(plain_terms)
            if not operands:
                argument = argument.within(total.low - total.constant, total.high - total.constant)
            operands.append((1.0, self._argument_for(argument)))
        return nonlinear.Sum(tuple(operands), total.constant)

    def _formula_of(self, variable: Auxiliary) -> Expression | None:
        match variable.definition:
            case Maximum(operands=operands):
                return nonlinear.Maximum(tuple(map(self.translate, operands)))
            case Product(first=first, second=second):
                return nonlinear.Product(self.translate(first), self.translate(second))
            case Quotient(numerator=numerator, denominator=denominator):
                reciprocal = nonlinear.Applied(nonlinear.RECIPROCAL, self.translate(denominator))
                return nonlinear.Product(self.translate(numerator), reciprocal)
            case Function(curve=curve, operand=operand) if curve:
                return nonlinear.Applied(curve, self.translate(operand))
        return None

    def _argument_for(self, total: Linear) -> Expression:
        """A sum that occurs twice is one argument, with all that is known of its range."""
        number = self._numbers.setdefault(frozenset(total.terms.items()), len(self.arguments))
        if number == len(self.arguments):
            self.arguments.append(in_any_submatrix(self._encoder, total))
        self.arguments[number] = self.arguments[number].within(total.low, total.high)
        return nonlinear.Argument(number)
