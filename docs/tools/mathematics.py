"""The symbols and equations of a Pyomo model, from the syntax tree of its file.

Pyomo's own LaTeX printer cannot sum over an indexed set, which the master does. Reading the rules
themselves covers every model, and keeps the terms in the order of the source.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from markup import table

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
        return _last_name(self.call.func)

    @property
    def options(self) -> dict[str | None, ast.expr]:
        return {keyword.arg: keyword.value for keyword in self.call.keywords}

    @property
    def doc(self) -> str:
        return str(ast.literal_eval(self.options["doc"]))


def _last_name(node: ast.expr) -> str:
    return ast.unparse(node).rpartition(".")[2]


def _components(path: Path) -> Iterator[Component]:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
        for node in function.body:
            match node:
                case ast.Assign([ast.Attribute(ast.Name("m"), name)], ast.Call() as call):
                    yield Component(name, call)
                case ast.FunctionDef(name=name, decorator_list=[ast.Call() as call]):
                    yield Component(name, call, node)


class Printer:
    """Turns the rules of one model into LaTeX."""

    def __init__(self, symbols: dict[str, str]) -> None:
        self._symbols = symbols

    def symbol(self, name: str, indices: list[str] | None = None) -> str:
        """The symbol with the given subscripts, or else with its usual ones."""
        if name not in self._symbols:
            text = name if len(name) == 1 else rf"\text{{{name.replace('_', ' ')}}}"
            return f"{text}({', '.join(indices)})" if indices else text
        rest = iter(indices or ())
        return INDEX.sub(lambda usual: next(rest, usual[1]), self._symbols[name])

    def expression(self, node: ast.expr) -> str:
        """Raise on syntax that has no translation, rather than print something else."""
        match node:
            case ast.Constant(value):
                return str(value)
            case ast.Name(name) | ast.Attribute(ast.Name("m"), name):
                return self.symbol(name)
            case ast.Tuple(items):
                return f"({', '.join(map(self.expression, items))})"
            case ast.Subscript(ast.Attribute(ast.Name("m"), name), index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return self.symbol(name, list(map(self.expression, indices)))
            case ast.Compare(left, [relation], [right]) if type(relation) in OPERATORS:
                return self.expression(left) + OPERATORS[type(relation)] + self.expression(right)
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                first = self._factor(left) if isinstance(operator, ast.Mult) else self.expression(left)
                return first + OPERATORS[type(operator)] + self._factor(right)
            case ast.Call(ast.Name("min" | "max" as name), items) if len(items) > 1:
                return f"\\{name}{self.expression(ast.Tuple(items))}"
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp(term, loops)]) if not any(x.ifs for x in loops):
                ranges = (self._member(loop.target, loop.iter) for loop in loops)
                return "".join(rf"\sum_{{{each}}} " for each in ranges) + self._factor(term)
        raise ValueError(f"line {node.lineno}: no LaTeX for {ast.unparse(node)}; see {Path(__file__).name}")

    def _factor(self, node: ast.expr) -> str:
        is_sum = isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mult)
        return f"({self.expression(node)})" if is_sum else self.expression(node)

    def _member(self, index: ast.expr, indices: ast.expr) -> str:
        return rf"{self.expression(index)} \in {self.expression(indices)}"

    def equation(self, component: Component) -> str | None:
        """The component's rule over its index sets; None if it only copies data."""
        if component.rule is None:
            return None
        (statement,) = component.rule.body
        assert isinstance(statement, ast.Return) and statement.value
        if ast.unparse(statement.value).startswith("float("):
            return None
        text, sets = self.expression(statement.value), component.call.args
        indices: list[ast.expr] = [ast.Name(each.arg) for each in component.rule.args.args[1:]]
        if component.kind == "Objective":
            return rf"\text{{{_last_name(component.options['sense'])}}} \quad {text}"
        if component.kind == "Param":
            text = f"{self.symbol(component.name, list(map(self.expression, indices)))} = {text}"
        if len(indices) > len(sets):  # The last set holds tuples.
            indices[len(sets) - 1 :] = [ast.Tuple(indices[len(sets) - 1 :])]
        ranges = r",\ ".join(self._member(*pair) for pair in zip(indices, sets, strict=True))
        return rf"{text} \qquad \forall {ranges}" if ranges else text


def _kind(component: Component) -> str:
    match component.options.get("domain", component.call.func):
        case ast.IfExp(condition, then, otherwise):
            return f"{KINDS[_last_name(otherwise)]}; if `{ast.unparse(condition)}`, {KINDS[_last_name(then)]}"
        case domain:
            return KINDS[_last_name(domain)]


def _meaning(component: Component) -> str:
    text = DOC_SYMBOL.sub(r"\1", component.doc)
    return text[0].upper() + text[1:]


def formulation(path: Path, heading: str = "##") -> str:
    """A table of the model's symbols, then each equation under its name and its ``doc=``."""
    printer = Printer(SYMBOLS.get(path.stem, {}))
    symbols, equations = [], []
    for each in _components(path):
        is_symbol = each.kind not in ("Objective", "Constraint")
        if is_symbol:
            symbols.append([f"${printer.symbol(each.name)}$", f"`{each.name}`", _kind(each), _meaning(each)])
        if equation := printer.equation(each):
            equations.append(
                f"`{each.name}`{'' if is_symbol else f': {each.doc}'}\n\n```math\n{equation}\n```"
            )
    listing = table(["Symbol", "In the source", "Kind", "Meaning"], symbols)
    return "\n\n".join([f"{heading} Symbols", listing, f"{heading} Equations", *equations])
