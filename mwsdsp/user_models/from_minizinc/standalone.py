"""MiniZinc on a user's model alone, with none of our pricing around it. Searches run in a worker."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.minizinc_data import data_text
from mwsdsp.backends.minizinc_files import DATA, SATISFY, MiniZincFiles, words_in
from mwsdsp.backends.minizinc_process import COMPILE_FLAGS, Installation, Output, Search, run
from mwsdsp.backends.minizinc_solvers import LARGEST_SAFE_INTEGER
from mwsdsp.blocks import Floats, Mask
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.parameters import fit_value, size_assertions

#: Gecode 6.2 prints a float of one digit as in 3e-05.0, which MiniZinc cannot read. So a float is multiplied
#: by this for the output, which gives it more digits.
MANY_DIGITS = 1.23456789

#: The best value of a solve item. An integer is cut off at the solver's limit, which the range that MiniZinc
#: computes for it may exceed. The compiler may drop a variable's own name from the output, but not an array.
BEST_VALUE = """function var int: mwsdsp_reported(var int: value) =
  if is_fixed(value) then value
  else let {{ var -{limit}..{limit}: cut_off; constraint cut_off <= value; }} in cut_off
  endif;
function var float: mwsdsp_reported(var float: value) =
  let {{ var float: scaled; constraint scaled = {many_digits} * value; }} in scaled;
function ann: mwsdsp_search(var int: value) = int_search([value], input_order, indomain_reverse_split);
function ann: mwsdsp_search(var float: value) = seq_search([]);
any: mwsdsp_values :: add_to_output = [mwsdsp_reported(mwsdsp_value)];
solve :: mwsdsp_search(mwsdsp_values[1]) maximize mwsdsp_values[1];
"""

#: One side is fixed. Of the other, some lines are free, and the rest are left out.
CHOOSING = """{other} = {fixed};
{free}
array[int] of int: mwsdsp_gain = {gains};
constraint sum({side}) in {least}..{most};
solve :: int_search([bool2int({side}[line]) | line in {order}], input_order, indomain_max)
  maximize sum(line in index_set({side}))(mwsdsp_gain[line] * {side}[line]);
"""

#: The gains of a choice are rounded to whole numbers whose sizes total this.
GAIN_SCALE = 1e6

#: Gecode splits a domain by adding its ends, and that sum must fit 32 bits.
LARGEST_SPLIT_BY_GECODE = 2**30 - 1

#: Debian 12 pairs MiniZinc with an older Gecode, whose library does not compile as a whole.
GLOBALS_HINT = 'If globals.mzn is the cause, include only the files that you need, such as "regular.mzn"'

#: The characters of an error in the library that are quoted before that hint.
QUOTED_LENGTH = 120


class Choice(NamedTuple):
    """Take ``least`` to ``most`` free lines of one side for the most gain, with the other side fixed."""

    is_of_rows: bool
    fixed: Mask
    is_free: Mask
    gains: Floats
    least: int
    most: int


def _leave_out_others(side: str, is_free: Mask) -> str:
    """Return the item that leaves out the lines that are not free. MiniZinc refuses an array of all _."""
    if is_free.all():
        return ""
    return f"{side} = [{', '.join(np.where(is_free, '_', 'false'))}];\n"


def _places_in(message: Mapping[str, Any]) -> list[tuple[str, int]]:
    """Return the file and the line of each step that led to a message of MiniZinc's, innermost last."""
    locations = [step["location"] for step in (*message.get("stack", ()), message) if "location" in step]
    return [(Path(location["filename"] or "").name, location["firstLine"]) for location in locations]


@dataclass(frozen=True)
class StandaloneModel:
    """A user's model for a matrix of this ``shape``. ``assertions`` are items that its data must pass."""

    installation: Installation
    user: MiniZincFiles
    shape: tuple[int, ...]
    assertions: str = ""

    def _texts(self, items: str) -> dict[str, str]:
        return self.user.standalone_texts(self.shape, items)

    def warnings_in(self, output: Output) -> list[str]:
        """Raise for an error in the model, and return the warnings about it, each with its place."""
        paths = self.user.paths
        warnings = []
        for message in output.messages:
            lines = [f"{paths[name]}, line {number}" for name, number in _places_in(message) if name in paths]
            text = " ".join(message.get("message", "").split())
            if message["type"] == "error":
                raise InputError(self._explain_error(message, text, lines))
            if message["type"] == "warning" and lines:
                warnings.append(f"{lines[-1]}: {text}")
        return list(dict.fromkeys(warnings))

    def _explain_error(self, error: Mapping[str, Any], text: str, lines: list[str]) -> str:
        place = self.user.name
        if lines:
            place = lines[-1]
        elif any('"globals.mzn"' in file for file in self.user.texts.values()):
            text = f"{text[:QUOTED_LENGTH]} ... {GLOBALS_HINT}"
        fault = f"{place}: {error['what']}: {text}"
        parameter = self._parameter_at_fault(error)
        if parameter:
            return f"the value of {parameter} in {self.user.source} does not fit the model: {fault}"
        return fault

    def _parameter_at_fault(self, error: Mapping[str, Any]) -> str | None:
        """Return the parameter whose value an error is about: by its words, or by the item that it is in."""
        user = self.user
        places = _places_in(error)
        descriptions = [step.get("description", "") for step in reversed(error.get("stack", ()))]
        names = re.findall(r"[`'](\w+)'", " ".join([error.get("message", ""), *descriptions]))
        texts = self._texts("")
        for file, number in reversed(places):
            if file == DATA or user.paths.get(file) == user.source:
                assignment = r'^"(\w+)":' if file == DATA else r"(\w+)\s*="
                before = "\n".join(texts[file].split("\n")[:number])
                names += re.findall(assignment, before, re.MULTILINE)[-1:]
        if names and not any(file in user.paths for file, _ in places):  # Such as a word that no enum has.
            word = f'"{names[0]}"'
            names += [name for name, value in user.data.items() if word in data_text({"": value})]
        supplied = user.supplied
        return next((name for name in names if name in supplied), None)

    def with_fitting_data(self) -> "StandaloneModel":
        """Return the model with each of the user's values as the type of its parameter, or raise."""
        user = self.user
        names = sorted(user.supplied & user.data.keys())
        if not names:
            return self
        declared = self._open_parameters()
        # A table may have a column with the name of a variable, of a loop's index or of a function.
        if declared.keys().isdisjoint(names):
            raise InputError(f"{user.name} leaves no parameter open for {', '.join(names)} in {user.source}")
        data = dict(user.data)
        assertions = ""
        for name in names:
            value = data.pop(name)
            try:
                if name in declared:
                    data[name] = fit_value(value, {**declared[name], "may_be_enum": user.has_enums}, name)
                    assertions += size_assertions(data[name], declared[name], name)
                elif any(re.search(rf":\s*{name}\s*=", text) for text in user.texts.values()):
                    raise InputError(f"{name} has a value in the model already")
            except InputError as error:
                message = f"the value of {name} in {user.source} does not fit {user.name}: {error}"
                raise InputError(message) from error
        return replace(self, user=replace(user, data=data), assertions=assertions)

    def _open_parameters(self) -> dict[str, Any]:
        """Return MiniZinc's description of each parameter to which the model gives no value."""
        without_data = replace(self, user=replace(self.user, data={}))
        output = run(self.installation, without_data._texts(SATISFY), "--model-interface-only")
        without_data.warnings_in(output)
        return dict(output.of_type("interface")[0]["input"])

    def check_types(self) -> list[str]:
        """Raise unless the model's types fit the solver's library. Warn of files that hide the library's."""
        self.warnings_in(run(self.installation, self._texts(SATISFY), "--instance-check-only"))
        warnings = []
        for path in list(self.user.paths.values())[1:]:
            name = Path(path).name
            if name.endswith(".mzn") and self._is_in_library(name):
                warnings.append(
                    f"{path} hides MiniZinc's own {name}; give it another name if you mean that one"
                )
        return warnings

    def check_compilation(self) -> list[str]:
        """Raise unless the model compiles under the solver's library, and return the compiler's warnings."""
        return self.warnings_in(
            run(self.installation, self._texts(self.assertions + SATISFY), *COMPILE_FLAGS)
        )

    def _is_in_library(self, name: str) -> bool:
        output = run(self.installation, {"mwsdsp_probe.mzn": f'include "{name}";\n{SATISFY}'}, *COMPILE_FLAGS)
        return not any(error["what"] == "include error" for error in output.of_type("error"))

    @property
    def _minds_ties(self) -> bool:
        return self.user.may_have_floats and self.installation.takes_floats

    def choose(self, choice: Choice, search: Search, deadline: Deadline, _: Any) -> tuple[Mask | None, bool]:
        """Return the best lines that the solver finds, and whether its search was complete."""
        gains = np.rint(choice.gains * GAIN_SCALE / (np.abs(choice.gains).sum() or 1)).astype(int)
        gaining_lines = np.argsort(-gains, kind="stable")[: max(1, (gains > 0).sum())]
        side = "takes_col"
        other = "takes_row"
        if choice.is_of_rows:
            side, other = other, side
        items = CHOOSING.format(
            side=side,
            other=other,
            fixed=json.dumps(choice.fixed.tolist()),
            free=_leave_out_others(side, choice.is_free),
            gains=gains.tolist(),
            order=(gaining_lines + 1).tolist(),
            least=choice.least,
            most=choice.most,
        )
        search = replace(search, options={"-f": True, **search.options})
        output = search.run(self._texts(items), deadline, minds_ties=self._minds_ties).raise_on_error()
        if not output.solutions:
            return None, output.is_complete
        return np.array(output.solutions[-1][side], bool), output.is_complete

    def value(self, rows: Mask, columns: Mask, deadline: Deadline) -> float | None:
        """Return the best value of this submatrix: -inf if it is not allowed, and None if unknown."""
        value: float | None = 0.0
        if self.user.has_value:
            value = self._best_value(rows, columns, deadline)
            # The compiler may have let a tie pass for a strict inequality, but only in a constraint.
            has_constraints = any("constraint" in words_in(text) for text in self.user.texts.values())
            if value is not None and not (self._minds_ties and has_constraints):
                return value
        try:
            is_allowed = self.allows(rows, columns, deadline)
        except SolverError:
            # The solver may lack a function, such as a power, that the compiler evaluated for fixed lines.
            if value is None or not self.user.has_value:
                raise
            return value
        if is_allowed is None:
            return None
        if not is_allowed:
            return -math.inf
        return value

    def _best_value(self, rows: Mask, columns: Mask, deadline: Deadline) -> float | None:
        """Maximise the solve item for this submatrix. Return None if the solver finds no maximum."""
        limit = LARGEST_SAFE_INTEGER
        if self.installation.refuses_large_integers:
            limit = LARGEST_SPLIT_BY_GECODE
        items = data_text({"takes_row": rows.tolist(), "takes_col": columns.tolist()}, ".dzn")
        items += BEST_VALUE.format(limit=limit, many_digits=MANY_DIGITS)
        output = Search(self.installation, max_solutions=0).run(self._texts(items), deadline)
        self.warnings_in(output)
        if not (output.is_complete and output.solutions):
            return None
        reported = output.solutions[-1]["mwsdsp_values"][0]
        if isinstance(reported, float):
            return reported / MANY_DIGITS
        if reported == limit:
            return None
        return float(reported)

    def allows(self, rows: Mask, columns: Mask, deadline: Deadline, _: Any = None) -> bool | None:
        """Return whether the solver can complete this submatrix to a solution, or None if it cannot tell."""
        sides = {"takes_row": rows, "takes_col": columns}
        first_items = SATISFY
        last_items = ""
        if self._minds_ties:  # The compiler would add up the floats of fixed lines, and see no tie.
            for side, lines in sides.items():
                if lines.any():
                    first_items += _leave_out_others(side, lines)
                last_items += f"constraint {side} = {json.dumps(lines.tolist())};\n"
        else:
            last_items = data_text({side: lines.tolist() for side, lines in sides.items()}, ".dzn")
        search = Search(self.installation, max_solutions=0)
        output = search.run(self._texts(first_items), deadline, None, self._minds_ties, last_items)
        self.warnings_in(output)
        if output.of_type("solution"):
            return True
        if any(message["status"] == "UNSATISFIABLE" for message in output.of_type("status")):
            return False
        return None
