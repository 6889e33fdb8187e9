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


def blanked(text: str) -> str:
    """The ``text`` with spaces in the place of its strings."""
    return STRING.sub(lambda found: " " * len(found[0]), text)


def _outermost(text: str) -> str:
    """The ``text`` up to the end of its item, with spaces in the place of what stands in brackets."""
    depth, kept = 0, []
    for character in text:
        if character == ";" and not depth:
            break
        depth -= character in ")]}"
        kept.append(" " if depth else character)
        depth += character in "([{"
    return "".join(kept)


def restated(text: str, path: str, may_solve: bool) -> Restated:
    """Pricing knows the weight already, so a weight that is only added costs no floats and no compiling."""
    if not (found := SOLVE.search(code := blanked(text))):
        return Restated(text)
    place = f"{path}, line {text.count(chr(10), 0, found.start()) + 1}"
    if not may_solve:
        raise InputError(
            f'{place}: remove the solve item, or include "{OBJECTIVE}" to have it value a submatrix'
        )
    if found[1] == "minimize":
        raise InputError(f"{place}: the solve item must maximize, as in `solve maximize weight - cost;`")
    outer = _outermost(code[found.end() :])
    end, lines = found.end() + len(outer), "\n" * found[0].count("\n")
    if SOLVE.search(code, end):
        raise InputError(f"{place}: a model has one solve item, and this is not the last")
    value, term = text[found.end() : end], _added_weight(outer)
    if found[1] == "satisfy" or value.strip() == "weight":
        return Restated(text[: found.start()] + lines + "\n" * value.count("\n") + text[end + 1 :])
    if term:
        value = f"{value[: term.start()]}0{value[term.end() :]}"
    return Restated(
        f"{text[: found.start()]}{lines}any: mwsdsp_value = 0 + ({value});{text[end + 1 :]}", True, bool(term)
    )


def _added_weight(outer: str) -> re.Match[str] | None:
    """The weight as a term of its own, if the expression is a sum that has one."""
    for name in () if LOOSE.search(outer) else WEIGHT.finditer(outer):
        if re.fullmatch(r"(.*[\w)\]}]\s*\+)?\s*", outer[: name.start()], re.DOTALL) and re.match(
            r"\s*([-+]|$)", outer[name.end() :]
        ):
            return name
    return None
