"""Compiling a user's MiniZinc model to the FlatZinc that we read."""

import re
from contextlib import suppress
from pathlib import Path
from subprocess import TimeoutExpired
from typing import NamedTuple

import numpy as np

from mwsdsp.backends.minizinc_files import INPUTS, OBJECTIVE, SATISFY
from mwsdsp.backends.minizinc_process import COMPILE_FLAGS, run
from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.flatzinc import Constraint
from mwsdsp.user_models.from_minizinc.flatzinc_reader import LINES, VALUE, WEIGHT
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel

#: The library would state a nested implication in both directions, unless the half-reified form is declared.
MARKERS = f"""predicate bool_clause_imp(array[int] of var bool: a, array[int] of var bool: b, var bool: c);
predicate {LINES}(array[int] of var int: taken);
constraint {LINES}([bool2int(taken) | taken in takes_row ++ takes_col]);
"""

VALUE_MARKER = f"""predicate {VALUE}_int(var int: value);
predicate {VALUE}(var int: value) = {VALUE}_int(value);
predicate {VALUE}_float(var float: value);
predicate {VALUE}(var float: value) = {VALUE}_float(value);
constraint {VALUE}(mwsdsp_value);
"""

#: We know the terms of the weight, and the compiler would take seconds to write them out.
MARKED_WEIGHT = f"""include "{INPUTS}";
var {{low!r}}..{{high!r}}: weight;
predicate {WEIGHT}(var float: total);
constraint {WEIGHT}(weight);
"""

DECOMPOSITIONS = Path(__file__).with_name("decompositions.mzn")
DECOMPOSED_CALL = re.compile(r"\b(regular|d?connected|d?reachable)(?=\s*\()")
DECOMPOSED_NAME_DEFINED = re.compile(rf"(\bpredicate\s|\btest\s|:)\s*{DECOMPOSED_CALL.pattern}")

SET_VARIABLE = re.compile(r"\bvar\s+set\b")

#: One step of the path by which the compiler came to a constraint: a file and a line.
PATH_STEP = re.compile(r"(user_\d+\.mzn)\|(\d+)\|")


class Compiled(NamedTuple):
    """The FlatZinc of a model, the compiler's warnings about the model, and the files that it was given."""

    flatzinc: str
    warnings: list[str]
    texts: dict[str, str]


def compile_model(model: StandaloneModel, weights: Floats, deadline: Deadline) -> Compiled:
    """Compile under the standard library. Raise `InputError` for a mistake, and `TimeoutExpired` if late."""
    items = MARKERS + model.assertions + SATISFY
    if model.user.has_value:
        items += VALUE_MARKER
    user_text = "\n".join(model.user.texts.values())
    if SET_VARIABLE.search(user_text):
        items += 'include "nosets.mzn";\n'
    texts = model.user.standalone_texts(model.shape, items)
    low = float(np.minimum(weights, 0).sum())
    high = float(np.maximum(weights, 0).sum())
    texts[OBJECTIVE] = MARKED_WEIGHT.format(low=low, high=high)

    if DECOMPOSED_CALL.search(user_text) and not DECOMPOSED_NAME_DEFINED.search(user_text):
        with suppress(InputError):  # The library has forms that ours lack, and better messages.
            return _compile(model, _with_our_decompositions(model, texts), deadline)
    return _compile(model, texts, deadline)


def _with_our_decompositions(model: StandaloneModel, texts: dict[str, str]) -> dict[str, str]:
    changed = {name: DECOMPOSED_CALL.sub(r"mwsdsp_\1", text) for name, text in model.user.texts.items()}
    changed["main.mzn"] = texts["main.mzn"] + DECOMPOSITIONS.read_text(encoding="utf-8")
    return texts | changed


def _compile(model: StandaloneModel, texts: dict[str, str], deadline: Deadline, *flags: str) -> Compiled:
    output = run(model.installation, texts, *COMPILE_FLAGS, "-G", "std", *flags, seconds=deadline.remaining())
    return Compiled(output.text, model.warnings_in(output), texts)


def place_of(
    constraint: Constraint | None, model: StandaloneModel, compiled: Compiled, deadline: Deadline
) -> str:
    """Return the file and the line that a constraint comes from, or else just the user's file.

    Keeping the paths slows the compiler down, so it runs again for this.
    """
    if constraint is None:
        return model.user.name
    try:
        annotated = _compile(model, compiled.texts, deadline, "--keep-paths").flatzinc
    except (InputError, SolverError, TimeoutExpired):
        return model.user.name
    items = re.findall(r"^constraint (.*)", annotated, re.MULTILINE)
    item = "".join(items[constraint.position : constraint.position + 1])
    steps = PATH_STEP.findall(item)
    if not (steps and item.startswith(f"{constraint.kind}(")):
        return model.user.name
    name, line = steps[-1]
    return f"{model.user.paths[name]}, line {line}"
