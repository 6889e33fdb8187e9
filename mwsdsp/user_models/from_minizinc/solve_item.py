"""The solve item of a user's MiniZinc model, which becomes the definition of a variable."""

import re
from typing import NamedTuple

from mwsdsp.backends.minizinc_files import OBJECTIVE
from mwsdsp.errors import InputError

STRING = re.compile(r'"(?:\\.|[^"\\\n])*"')
SOLVE = re.compile(r"\bsolve\b.*?\b(maximize|minimize|satisfy)\b", re.DOTALL)
WEIGHT = re.compile(r"\bweight\b")

#: What binds more loosely than a sum.
LOOSE = re.compile(r"\b(if|let|in|xor|not|default)\b|[<>=\\]")


class Restated(NamedTuple):
    """A file's text with ``mwsdsp_value`` in the place of its solve item.

    Attributes
    ----------
    has_value, adds_weight
        Whether it has that variable, and whether the submatrix's weight is left out of it and must be added.
    """

    text: str
    has_value: bool = False
    adds_weight: bool = False


def _without_strings(text: str) -> str:
    """Return the ``text`` with spaces in the place of its strings."""
    return STRING.sub(lambda string: " " * len(string[0]), text)


def _outermost(text: str) -> str:
    """Return the ``text`` up to the end of its item, with spaces in the place of what stands in brackets."""
    depth = 0
    kept = []
    for character in text:
        if character == ";" and not depth:
            break
        if character in ")]}":
            depth -= 1
        kept.append(" " if depth else character)
        if character in "([{":
            depth += 1
    return "".join(kept)


def restate_solve_item(text: str, path: str, may_solve: bool) -> Restated:
    """Return a file's text with a variable for the value of its solve item. All lines keep their numbers.

    Pricing knows the weight already, so a weight that is only added is left out. It then needs no floats.
    """
    code = _without_strings(text)
    head = SOLVE.search(code)
    if not head:
        return Restated(text)
    before = text[: head.start()]
    line = before.count("\n") + 1
    place = f"{path}, line {line}"
    if not may_solve:
        raise InputError(
            f'{place}: remove the solve item, or include "{OBJECTIVE}" to have it value a submatrix'
        )
    if head[1] == "minimize":
        raise InputError(f"{place}: the solve item must maximize, as in `solve maximize weight - cost;`")
    outer = _outermost(code[head.end() :])
    end = head.end() + len(outer)
    if SOLVE.search(code, end):
        raise InputError(f"{place}: a model has one solve item, and this is not the last")

    before += "\n" * head[0].count("\n")
    value = text[head.end() : end]
    after = text[end + 1 :]
    if head[1] == "satisfy" or value.strip() == "weight":
        return Restated(before + "\n" * value.count("\n") + after)
    weight = _find_added_weight(outer)
    if weight:
        value = f"{value[: weight.start()]}0{value[weight.end() :]}"
    return Restated(f"{before}any: mwsdsp_value = 0 + ({value});{after}", True, adds_weight=bool(weight))


def _find_added_weight(outer: str) -> re.Match[str] | None:
    """Return the weight as a term of its own, if the expression is a sum that has one."""
    if LOOSE.search(outer):
        return None
    for weight in WEIGHT.finditer(outer):
        starts_term = re.fullmatch(r"(.*[\w)\]}]\s*\+)?\s*", outer[: weight.start()], re.DOTALL)
        ends_term = re.match(r"\s*([-+]|$)", outer[weight.end() :])
        if starts_term and ends_term:
            return weight
    return None
