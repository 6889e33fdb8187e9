"""MiniZinc on a user's model alone, with none of our pricing around it. Searches run in a worker."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.minizinc_data import data_text, fitted, size_assertions
from mwsdsp.backends.minizinc_files import DATA, SATISFY, MiniZincFiles
from mwsdsp.backends.minizinc_floats import with_comparisons_hidden
from mwsdsp.backends.minizinc_process import COMPILE_FLAGS, Installation, Output, Search, run
from mwsdsp.backends.minizinc_solvers import LARGEST_SAFE_INTEGER
from mwsdsp.blocks import Floats, Mask
from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline

#: The compiler renames and merges variables. A constraint that it cannot look into keeps track of ours.
LINES = "mwsdsp_lines"
MARKER = f"""predicate {LINES}(array[int] of var int: taken);
constraint {LINES}([bool2int(taken) | taken in takes_row ++ takes_col]);
"""

#: Another keeps track of the value that the user's solve item gives.
VALUE = "mwsdsp_value_is"
VALUE_MARKER = f"""predicate {VALUE}_int(var int: value);
predicate {VALUE}(var int: value) = {VALUE}_int(value);
predicate {VALUE}_float(var float: value);
predicate {VALUE}(var float: value) = {VALUE}_float(value);
constraint {VALUE}(mwsdsp_value);
"""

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

LINEAR = ("-G", "linear", "-D", "fMIPdomains=false")

#: Gecode splits a domain by adding its ends, and that sum must fit 32 bits.
LARGEST_SPLIT_BY_GECODE = 2**30 - 1

#: Debian 12 pairs MiniZinc with an older Gecode, whose library does not compile as a whole.
GLOBALS_HINT = 'If globals.mzn is the cause, include only the files that you need, such as "regular.mzn"'


class Choice(NamedTuple):
    """Take ``least`` to ``most`` free lines of one side for the most gain, with the other side fixed."""

    is_of_rows: bool
    fixed: Mask
    is_free: Mask
    gains: Floats
    least: int
    most: int


def _only(side: str, is_free: Mask) -> str:
    """The item that leaves out the other lines. MiniZinc refuses an array of all _."""
    return "" if is_free.all() else f"{side} = [{', '.join('_' if each else 'false' for each in is_free)}];\n"


@dataclass(frozen=True)
class StandaloneModel:
    """A user's model for a matrix of this ``shape``. ``assertions`` are items that its data must pass."""

    installation: Installation
    user: MiniZincFiles
    shape: tuple[int, ...]
    assertions: str = ""

    def _texts(self, items: str) -> dict[str, str]:
        return self.user.standalone_texts(self.shape, items)

    @property
    def _marked(self) -> dict[str, str]:
        return self._texts(MARKER + (VALUE_MARKER if self.user.has_value else "") + SATISFY)

    def _remarks(self, output: Output) -> list[str]:
        """Raise for an error in the model, and return the warnings about it, each with its place."""
        paths, remarks = self.user.paths, []
        for message in output.messages:
            places = [
                (Path(each["location"]["filename"] or "").name, each["location"]["firstLine"])
                for each in (*message.get("stack", ()), message)
                if "location" in each
            ]
            lines = [f"{paths[name]}, line {number}" for name, number in places if name in paths]
            text = " ".join(message.get("message", "").split())
            if message["type"] == "error":
                if not lines and any('"globals.mzn"' in each for each in self.user.texts.values()):
                    text = f"{text[:120]} ... {GLOBALS_HINT}"
                fault = f"{lines[-1] if lines else self.user.name}: {message['what']}: {text}"
                if name := self._misfit(message, places):
                    fault = f"the value of {name} in {self.user.source} does not fit the model: {fault}"
                raise InputError(fault)
            if message["type"] == "warning" and lines:
                remarks.append(f"{lines[-1]}: {text}")
        return list(dict.fromkeys(remarks))

    def _misfit(self, error: Mapping[str, Any], places: list[tuple[str, int]]) -> str | None:
        """The parameter whose value an error is about: by its words, or by the item in which it arose."""
        descriptions = [each.get("description", "") for each in reversed(error.get("stack", ()))]
        names = re.findall(r"[`'](\w+)'", " ".join([error.get("message", ""), *descriptions]))
        texts = self._texts("")
        for file, number in reversed(places):
            if file == DATA or self.user.paths.get(file) == self.user.source:
                before = "\n".join(texts[file].split("\n")[:number])
                names += re.findall(r'^"(\w+)":' if file == DATA else r"(\w+)\s*=", before, re.MULTILINE)[-1:]
        if not any(file in self.user.paths for file, _ in places):  # Such as a word that no enum has.
            values = {name: data_text({"": value}) for name, value in self.user.data.items()}
            names += [name for name, text in values.items() if any(f'"{word}"' in text for word in names[:1])]
        return next(filter(self.user.supplied.__contains__, names), None)

    def with_fitting_data(self) -> "StandaloneModel":
        """The same with each of the user's values as the type of its parameter. Raise if one cannot be."""
        user = self.user
        if not (names := user.supplied & {*user.data}):
            return self
        bare = replace(self, user=replace(user, data={}))
        output = run(self.installation, bare._texts(SATISFY), "--model-interface-only")
        bare._remarks(output)
        declared, data = output.of_type("interface")[0]["input"], dict(user.data)
        # A table may have a column with the name of a variable, of a loop's index or of a function.
        if not names & {*declared}:
            raise InputError(
                f"{user.name} leaves no parameter open for {', '.join(sorted(names))} in {user.source}"
            )
        for name in sorted(names):
            value = data.pop(name)
            try:
                if name in declared:
                    data[name] = fitted(value, {**declared[name], "may_be_enum": user.has_enums}, name)
                elif any(re.search(rf":\s*{name}\s*=", text) for text in user.texts.values()):
                    raise InputError(f"{name} has a value in the model already")
            except InputError as error:
                raise InputError(
                    f"the value of {name} in {user.source} does not fit {user.name}: {error}"
                ) from error
        assertions = (
            size_assertions(data[name], declared[name], name) for name in sorted(names & {*declared})
        )
        return replace(self, user=replace(user, data=data), assertions="".join(assertions))

    def _compiled(self, texts: Mapping[str, str], *flags: str, seconds: float = math.inf) -> str:
        output = run(self.installation, texts, *COMPILE_FLAGS, *flags, seconds=seconds)
        self._remarks(output)
        return output.text

    def flattened(self, seconds: float) -> str:
        """The FlatZinc under the standard library. Raise `TimeoutExpired` if it is late."""
        return self._compiled(self._marked, "-G", "std", seconds=seconds)

    def linearised(self, seconds: float, flattened: str | None = None, margin: float = 0.0) -> str:
        """The FlatZinc under the linear library, which tightens a strict float inequality by the ``margin``.

        If it starts from what was ``flattened``, the model's own comparisons of floats stay as they are.
        """
        texts = {"flat.mzn": with_comparisons_hidden(flattened)} if flattened else self._marked
        return self._compiled(texts, *LINEAR, "-D", f"float_EPS={margin}", seconds=seconds)

    def vet(self) -> list[str]:
        """Raise if the model does not compile. Return the warnings, and name files that hide others."""
        return self._remarks(
            run(self.installation, self._texts(self.assertions + SATISFY), *COMPILE_FLAGS)
        ) + [
            f"{path} hides MiniZinc's own {name}; give it another name if you mean that one"
            for path in list(self.user.paths.values())[1:]
            if (name := Path(path).name).endswith(".mzn") and self._is_in_library(name)
        ]

    def _is_in_library(self, name: str) -> bool:
        output = run(self.installation, {"mwsdsp_probe.mzn": f'include "{name}";\n{SATISFY}'}, *COMPILE_FLAGS)
        return not any(each["what"] == "include error" for each in output.of_type("error"))

    @property
    def _minds_ties(self) -> bool:
        return self.user.may_have_floats and self.installation.takes_floats

    def choose(self, choice: Choice, search: Search, deadline: Deadline, _: Any) -> tuple[Mask | None, bool]:
        """A worker's job: the best lines that the solver finds, and whether its search was complete."""
        gains = np.rint(choice.gains * GAIN_SCALE / (np.abs(choice.gains).sum() or 1)).astype(int)
        side, other = ("takes_row", "takes_col") if choice.is_of_rows else ("takes_col", "takes_row")
        items = CHOOSING.format(
            side=side,
            other=other,
            fixed=json.dumps(choice.fixed.tolist()),
            free=_only(side, choice.is_free),
            gains=gains.tolist(),
            order=(np.argsort(-gains, kind="stable")[: max(1, (gains > 0).sum())] + 1).tolist(),
            least=choice.least,
            most=choice.most,
        )
        search = replace(search, options={"-f": True, **search.options})
        output = search.run(self._texts(items), deadline, minds_ties=self._minds_ties).raise_on_error()
        return np.array(output.solutions[-1][side], bool) if output.solutions else None, output.is_complete

    def value(self, rows: Mask, columns: Mask, deadline: Deadline) -> float | None:
        """The best of any solve item for this submatrix: -inf if it is not allowed, and None if not known."""
        value: float | None = 0.0
        if self.user.has_value:
            value = self._best_value(rows, columns, deadline)
            if value is not None and not self._minds_ties:
                return value
        is_allowed = self.allows(rows, columns, deadline)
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
        self._remarks(output)
        if not (output.is_complete and output.solutions):
            return None
        reported = output.solutions[-1]["mwsdsp_values"][0]
        if isinstance(reported, float):
            return reported / MANY_DIGITS
        if reported == limit:
            return None
        return float(reported)

    def allows(self, rows: Mask, columns: Mask, deadline: Deadline, _: Any = None) -> bool | None:
        """Whether the solver can complete this submatrix to a solution; None if it cannot tell in time."""
        sides = {"takes_row": rows, "takes_col": columns}
        if self._minds_ties:  # The compiler would add up the floats of fixed lines, and see no tie.
            first = "".join(_only(side, lines) for side, lines in sides.items() if lines.any())
            last = "".join(
                f"constraint {side} = {json.dumps(lines.tolist())};\n" for side, lines in sides.items()
            )
        else:
            first, last = "", data_text({side: lines.tolist() for side, lines in sides.items()}, ".dzn")
        search = Search(self.installation, max_solutions=0)
        output = search.run(self._texts(first + SATISFY), deadline, None, self._minds_ties, last)
        self._remarks(output)
        if output.of_type("solution"):
            return True
        return False if any(each["status"] == "UNSATISFIABLE" for each in output.of_type("status")) else None
