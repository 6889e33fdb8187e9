"""Names for the variables and constraints of a model that every reader of LP and MPS files takes as names."""

import re
from collections import Counter
from typing import Any

import pyomo.environ as pyo

#: The words that some reader of LP or MPS files takes for the start of a section or a bound, in any case.
KEYWORD = re.compile(
    r"(max|min)(imi[sz]e|imum)?|subject|such|to|that|st|bounds?|free|bin(ary|aries)?|gen(erals?)?|int(egers?)?"
    r"|semis?|sos[12]?|s[12]|end|lazy|user|cuts|constraints|pwl|pwlobj|gencons|problem"
    r"|name|objsense?|objname|rows|usercuts|lazycons|delayedrows|modelcuts|columns|marker|rhs|ranges|sets"
    r"|q(section|matrix|cmatrix|uadobj)|csection|indicators|pwlnam|pwlcon|endata",
    re.IGNORECASE,
)

#: Readers take these beginnings for a number, and Pyomo gives the last to the rows of its constraints.
RESERVED_START = re.compile(r"[\d(]|e(\d|$)|inf|nan|[cr]_[elu]_", re.IGNORECASE)

#: CBC reads names of up to 100 characters. This leaves space for a number and for Pyomo's affixes.
MAX_STEM_LENGTH = 80

#: Pyomo adds a variable of this name, which carries the constant of the objective.
CONSTANT = "ONE_VAR_CONSTANT"

#: The punctuation of Pyomo's names, and what stands for it in a file.
PUNCTUATION = str.maketrans("[],.", "()__")


def legal_name(name: str) -> str:
    """Return a short name in ASCII that is neither a keyword nor a number."""
    legal = re.sub(r"[^A-Za-z0-9_()]", "_", name.translate(PUNCTUATION))
    if KEYWORD.fullmatch(legal) or RESERVED_START.match(legal):
        legal = f"_{legal}"
    return legal[:MAX_STEM_LENGTH]


class Symbols:
    """A labeler for Pyomo's writers, which gives each component a legal name of its own.

    Attributes
    ----------
    renamed
        The name in the model for each symbol that differs from it by more than punctuation.
    """

    def __init__(self) -> None:
        self.renamed: dict[str, str] = {}
        self._taken = {CONSTANT}
        self._clashes: Counter[str] = Counter()

    def __call__(self, component: Any) -> str:
        """Return the symbol of a variable, a constraint or the objective."""
        name = component.getname(fully_qualified=True)
        if component.parent_block() is None and name == CONSTANT:
            return CONSTANT
        stem = legal_name(name)
        if component.ctype is pyo.Objective and stem.isalpha():
            stem = f"_{stem}"  # It starts a line, where GLPK takes even the beginning of a keyword for one.
        symbol = stem
        while symbol in self._taken:
            self._clashes[stem] += 1
            symbol = f"{stem}_{self._clashes[stem] + 1}"
        self._taken.add(symbol)
        if symbol != name.translate(PUNCTUATION):
            self.renamed[symbol] = name
        return symbol
