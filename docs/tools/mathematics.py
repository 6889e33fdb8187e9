"""The symbols and equations of a Pyomo model, from the syntax tree of its file.

Pyomo's own LaTeX printer cannot sum over an indexed set, which the master does. Reading the rules
themselves covers every model, and keeps the terms in the order of the source.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from markup import format_table

#: LaTeX for the names in a model; each <index> stands for the next subscript. Other names print as text.
COMMON = {"ROWS": "R", "COLS": "C"}
COMPACT = COMMON | {
    "SUBMATRICES": r"\mathcal K",
    "weight": "M_{<i>,<j>}",
    "takes_row": "T_{<i>}^{<k>}",
    "takes_col": "U_{<j>}^{<k>}",
    "covers": "v_{<i>,<j>}^{<k>}",
}
SIZES = {
    "min_rows": r"\underline m",
    "max_rows": r"\overline m",
    "min_cols": r"\underline n",
    "max_cols": r"\overline n",
}
EXCLUSIVE = {"EXCLUSIVE_ROWS": r"R^\ast", "EXCLUSIVE_COLS": r"C^\ast"}
SINGLE = COMMON | {"takes_row": "T_{<i>}", "takes_col": "U_{<j>}"}
SYMBOLS = {
    "big_m": COMPACT | {"least_sum": "M_{<i>}^-", "greatest_sum": "M_{<i>}^+", "row_gain": "r_{<i>}^{<k>+}"},
    "tight": COMPACT | {"FOLLOWERS": r"\mathcal K'"},
    "coverage": COMPACT | {"FOLLOWERS": r"\mathcal K'", "covered": "z_{<i>,<j>}"},
    "covering_master": {
        "c": "l",
        "CANDIDATES": "L'",
        "GROUPS": "G",
        "MEMBERS": "S_{<g>}",
        "gain": "P_{<g>}",
        "loss": "N_{<g>}",
        "cost": "c_{<l>}",
        "limit": "K",
        "selects": "x_{<l>}",
        "earns": "y_{<g>}",
        "pays": "z_{<g>}",
    },
    "master": {
        "c": "l",
        "CANDIDATES": "L'",
        "GROUPS": "G",
        "REQUIRED": "Q",
        "MEMBERS": "S_{<g>}",
        "COVERERS": "A_{<r>}",
        "weight": "w_{<l>}",
        "limit": "K",
        "price": r"\pi",
        "selects": "x_{<l>}",
        "shortfall": "s_{<r>}",
        "row_use": "u^R_{<i>}",
        "col_use": "u^C_{<j>}",
        "cell_use": "u_{<i>,<j>}",
        "n_selected": "u",
    },
    "master_rules": EXCLUSIVE
    | {"c": "l", "ROW_HOLDERS": "H_{<i>}", "COL_HOLDERS": "H'_{<j>}", "selects": "x_{<l>}"},
    "milp_rules": COMPACT
    | SIZES
    | EXCLUSIVE
    | {"row_cost": "c_R", "col_cost": "c_C", "used": "y^{<k>}", "gross_weight": "W"},
    "mssp_rules": SINGLE
    | SIZES
    | {
        "BRINGS": r"\mathcal T'",
        "BARS": r"\mathcal A'",
        "SEEN": r"\mathcal S",
        "row_price": r"\pi_{<i>}",
        "col_price": r"\rho_{<j>}",
        "held": "h_{<s>,<j>}",
        "gross_profit": "P",
    },
    "assignment": COMPACT | SIZES | {"CONFLICTS": r"\mathcal X", "gain": "g_{<i>}^{<k>}"},
    "mssp": SINGLE
    | {
        "GAINS": "E^+",
        "LOSSES": "E^-",
        "CELLS": "E",
        "FORBIDDEN": "F",
        "TOGETHER": r"\mathcal T",
        "APART": r"\mathcal A",
        "profit": "p_{<i>,<j>}",
        "covers": "B_{<i>,<j>}",
    },
}
KINDS = {
    "Set": "set",
    "RangeSet": "set",
    "Param": "data",
    "Expression": "expression",
    "Uses": "expression",
    "Binary": "binary variable",
    "Reals": "free variable",
    "NonNegativeReals": "variable from 0",
    "NonNegativeIntegers": "integer variable from 0",
    "UnitInterval": "variable from 0 to 1",
}
OPERATORS = {
    ast.Add: " + ",
    ast.Sub: " - ",
    ast.Mult: r" \, ",
    ast.LtE: r" \le ",
    ast.GtE: r" \ge ",
    ast.Eq: " = ",
}
INDEX = re.compile(r"<(\w)>")

#: The plain-text symbol that opens a ``doc=``, after any equation number.
DOC_SYMBOL = re.compile(r"^(\(\w+\) )?\S+( - \S+)?: ")


@dataclass(frozen=True)
class Component:
    """One declaration: ``m.name = pyo.Kind(...)``, or a rule under ``@m.Kind(...)``."""

    name: str
    call: ast.Call
    rule: ast.FunctionDef | None = None

    @property
    def kind(self) -> str:
        return _get_last_name(self.call.func)

    @property
    def options(self) -> dict[str | None, ast.expr]:
        return {keyword.arg: keyword.value for keyword in self.call.keywords}

    @property
    def doc(self) -> str:
        return str(ast.literal_eval(self.options["doc"]))


def _get_last_name(node: ast.expr) -> str:
    """Return the end of a dotted name, such as ``Binary`` of ``pyo.Binary``."""
    return ast.unparse(node).split(".")[-1]


def _read_components(path: Path) -> Iterator[Component]:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    for function in functions:
        for statement in function.body:
            match statement:
                case ast.Assign([ast.Attribute(ast.Name("m"), name)], ast.Call() as call):
                    yield Component(name, call)
                case ast.FunctionDef(name=name, decorator_list=[ast.Call() as call]):
                    yield Component(name, call, statement)


class Printer:
    """A translator of the rules of one model into LaTeX."""

    def __init__(self, symbols: dict[str, str]) -> None:
        self._symbols = symbols

    def format_symbol(self, name: str, subscripts: list[str] | None = None) -> str:
        """Return the symbol with the given subscripts, or else with its usual ones."""
        if name in self._symbols:
            remaining = iter(subscripts or ())
            return INDEX.sub(lambda placeholder: next(remaining, placeholder[1]), self._symbols[name])
        text = name
        if len(name) > 1:
            text = rf"\text{{{name.replace('_', ' ')}}}"
        if subscripts:
            text += f"({', '.join(subscripts)})"
        return text

    def format_expression(self, node: ast.expr) -> str:
        """Return an expression in LaTeX. Syntax that has no translation is an error, and is never guessed."""
        match node:
            case ast.Constant(value):
                return str(value)
            case ast.Name(name) | ast.Attribute(ast.Name("m"), name):
                return self.format_symbol(name)
            case ast.Tuple(items):
                return f"({', '.join(self._format_all(items))})"
            case ast.Subscript(ast.Attribute(ast.Name("m"), name), ast.Tuple(indices)):
                return self.format_symbol(name, self._format_all(indices))
            case ast.Subscript(ast.Attribute(ast.Name("m"), name), index):
                return self.format_symbol(name, self._format_all([index]))
            case ast.Compare(left, [relation], [right]) if type(relation) in OPERATORS:
                return (
                    self.format_expression(left) + OPERATORS[type(relation)] + self.format_expression(right)
                )
            case ast.BinOp(left, ast.Mult(), right):
                return self._format_factor(left) + OPERATORS[ast.Mult] + self._format_factor(right)
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return self.format_expression(left) + OPERATORS[type(operator)] + self._format_factor(right)
            case ast.Call(ast.Name("min" | "max" as name), items) if len(items) > 1:
                return f"\\{name}{self.format_expression(ast.Tuple(items))}"
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp(term, loops)]) if not _has_filter(loops):
                ranges = [self._format_membership(loop.target, loop.iter) for loop in loops]
                sum_signs = "".join(rf"\sum_{{{index_range}}} " for index_range in ranges)
                return sum_signs + self._format_factor(term)
        raise ValueError(f"line {node.lineno}: no LaTeX for {ast.unparse(node)}; see {Path(__file__).name}")

    def format_equation(self, component: Component) -> str | None:
        """Return the component's rule over its index sets, or None if it has none or only copies data."""
        if component.rule is None:
            return None
        (statement,) = component.rule.body
        assert isinstance(statement, ast.Return) and statement.value
        if ast.unparse(statement.value).startswith("float("):
            return None

        text = self.format_expression(statement.value)
        if component.kind == "Objective":
            sense = _get_last_name(component.options["sense"])
            return rf"\text{{{sense}}} \quad {text}"

        # A rule's first parameter is the model, and the others are its indices.
        indices: list[ast.expr] = [ast.Name(parameter.arg) for parameter in component.rule.args.args[1:]]
        if component.kind == "Param":
            text = f"{self.format_symbol(component.name, self._format_all(indices))} = {text}"
        ranges = self._format_ranges(indices, component.call.args)
        if ranges:
            text += rf" \qquad \forall {ranges}"
        return text

    def _format_all(self, nodes: list[ast.expr]) -> list[str]:
        return [self.format_expression(node) for node in nodes]

    def _format_factor(self, node: ast.expr) -> str:
        """Return the expression, in brackets if it is a sum or a difference."""
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mult):
            return f"({self.format_expression(node)})"
        return self.format_expression(node)

    def _format_membership(self, index: ast.expr, index_set: ast.expr) -> str:
        return rf"{self.format_expression(index)} \in {self.format_expression(index_set)}"

    def _format_ranges(self, indices: list[ast.expr], index_sets: list[ast.expr]) -> str:
        """Return the set of each index. If there are more indices than sets, the last set holds tuples."""
        if len(indices) > len(index_sets):
            last = len(index_sets) - 1
            indices = [*indices[:last], ast.Tuple(indices[last:])]
        return r",\ ".join(
            self._format_membership(index, index_set)
            for index, index_set in zip(indices, index_sets, strict=True)
        )


def _has_filter(loops: list[ast.comprehension]) -> bool:
    return any(loop.ifs for loop in loops)


def _describe_kind(component: Component) -> str:
    domain = component.options.get("domain", component.call.func)
    if isinstance(domain, ast.IfExp):
        usual_kind = KINDS[_get_last_name(domain.orelse)]
        other_kind = KINDS[_get_last_name(domain.body)]
        return f"{usual_kind}; if `{ast.unparse(domain.test)}`, {other_kind}"
    return KINDS[_get_last_name(domain)]


def _describe_meaning(component: Component) -> str:
    """Return the component's ``doc=`` without its plain-text symbol, and with a capital first letter."""
    text = DOC_SYMBOL.sub(r"\1", component.doc)
    return text[0].upper() + text[1:]


def format_formulation(path: Path, heading: str = "##") -> str:
    """Return a table of the model's symbols, then each equation under its name and its ``doc=``."""
    printer = Printer(SYMBOLS.get(path.stem, {}))
    symbol_rows = []
    equations = []
    for component in _read_components(path):
        name = f"`{component.name}`"
        if component.kind in ("Objective", "Constraint"):
            caption = f"{name}: {component.doc}"
        else:
            caption = name
            symbol = f"${printer.format_symbol(component.name)}$"
            symbol_rows.append([symbol, name, _describe_kind(component), _describe_meaning(component)])
        equation = printer.format_equation(component)
        if equation:
            equations.append(f"{caption}\n\n```math\n{equation}\n```")
    symbol_table = format_table(["Symbol", "In the source", "Kind", "Meaning"], symbol_rows)
    return "\n\n".join([f"{heading} Symbols", symbol_table, f"{heading} Equations", *equations])
