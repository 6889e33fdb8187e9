"""A user's MiniZinc files as a solver gets them: texts with no comments, by names that are unique."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mwsdsp.backends.minizinc_data import data_text
from mwsdsp.support.package_paths import MINIZINC

#: A string, which is kept, or a comment.
STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|%[^\n]*|/\*.*?\*/', re.DOTALL)
INCLUDE = re.compile(r'\binclude(\s*)"([^"\n]*)"')
DECLARATION = re.compile(r"^(?:int|bool|ann|set|array|var)\b[^:]*: (\w+)", re.MULTILINE)

#: The names in our models that mean the same in every round of pricing.
STABLE_NAMES = {"n_rows", "n_cols", "ROWS", "COLS", "takes_row", "takes_col"}

#: The file that a user includes to read the weights and the labels.
INPUTS = "mwsdsp_inputs.mzn"

#: The file that a user includes to write a solve item.
OBJECTIVE = "mwsdsp_objective.mzn"

#: The file in which a run gets its values.
DATA = "data.json"

#: All that a user's model may know of submatrix.mzn.
OUTLINE = """int: n_rows = {}; int: n_cols = {}; set of int: ROWS = 1..n_rows; set of int: COLS = 1..n_cols;
array[ROWS] of var bool: takes_row :: add_to_output; array[COLS] of var bool: takes_col :: add_to_output;
"""

SATISFY = "solve satisfy;\n"

#: What can bring floats into a model: their type, a literal, a division, the weights, or a function.
FLOAT_SOURCE = re.compile(
    r"float|\d\.\d|\b\d+[eE]|(?<!\\)/(?!\\)|\b(weights|sqrt|exp|ln|log\d*|a?(sin|cos|tan)h?)\b"
)


@dataclass(frozen=True)
class MiniZincFiles:
    """A user's model with the files that it includes.

    Attributes
    ----------
    texts, paths
        The text and the path of each file, by a name that is unique in one folder. The user's own is first.
    data
        The values of the user's parameters by name, as JSON takes them.
    source
        Where the user's data come from.
    has_value
        Whether the model has a solve item, whose expression is now the variable ``mwsdsp_value``.
    adds_weight
        Whether the submatrix's weight was left out of that variable, and must be added to it.
    """

    texts: Mapping[str, str]
    paths: Mapping[str, str]
    data: Mapping[str, Any] = field(default_factory=dict)
    source: str = ""
    has_value: bool = False
    adds_weight: bool = False

    @property
    def name(self) -> str:
        """The path that the user gave."""
        return next(iter(self.paths.values()))

    @property
    def reads_inputs(self) -> bool:
        """Whether the weights and the labels must be supplied."""
        return includes(self.texts, INPUTS) or includes(self.texts, OBJECTIVE)

    @property
    def may_have_floats(self) -> bool:
        """False only if the model cannot compute with floats."""
        if includes(self.texts, OBJECTIVE):
            return True
        return any(FLOAT_SOURCE.search(STRING_OR_COMMENT.sub("", text)) for text in self.texts.values())

    @property
    def has_enums(self) -> bool:
        """Whether text among the data may name the members of an enum."""
        return any("enum" in words_in(text) for text in self.texts.values())

    @property
    def supplied(self) -> set[str]:
        """The names to which the user's data give a value."""
        dzn = "".join(self.texts[name] for name, path in self.paths.items() if path == self.source)
        names = {*self.data, *re.findall(r"(?:^|;)\s*(\w+)\s*=", dzn)}
        if self.reads_inputs:
            names -= set(DECLARATION.findall((MINIZINC / INPUTS).read_text(encoding="utf-8")))
        return names

    def among(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return the part of ``data`` whose names the model mentions."""
        words = words_in("\n".join(self.texts.values())) - STABLE_NAMES
        return {name: value for name, value in data.items() if name in words}

    def standalone_texts(self, shape: tuple[int, ...], items: str) -> dict[str, str]:
        """Return the files that run this model with more ``items``, and with none of our pricing."""
        texts = {
            "main.mzn": f'include "submatrix.mzn";\ninclude "{next(iter(self.texts))}";\n{items}',
            "submatrix.mzn": OUTLINE.format(*shape),
        }
        for name in (INPUTS, OBJECTIVE):
            texts[name] = (MINIZINC / name).read_text(encoding="utf-8")
        texts.update(self.texts)
        if self.data:
            texts[DATA] = data_text(self.data)
        return texts


def includes(texts: Mapping[str, str], name: str) -> bool:
    """Return whether any of the ``texts`` includes the file of that ``name``."""
    return any(include[2] == name for text in texts.values() for include in INCLUDE.finditer(text))


def words_in(text: str) -> set[str]:
    """Return the words outside comments and strings. An expression within a string constrains nothing."""
    return set(re.findall(r"\w+", STRING_OR_COMMENT.sub("", text)))


def in_one_text(names: Sequence[str], user: MiniZincFiles | None) -> str:
    """Return our files of these ``names`` and the user's, with each included file written out once."""
    texts = {file.name: file.read_text(encoding="utf-8") for file in MINIZINC.glob("*.mzn")}
    top_files = list(names)
    if user:
        texts.update(user.texts)
        top_files.append(next(iter(user.texts)))
    written = set()

    def write_out(name: str) -> str:
        if name in written:
            return ""
        written.add(name)
        return re.sub(rf"%[^\n]*|{INCLUDE.pattern}\s*;", expand_include, texts[name])

    def expand_include(comment_or_include: re.Match[str]) -> str:
        if comment_or_include[2] in texts:
            return write_out(comment_or_include[2])
        return comment_or_include[0]

    return "\n".join(write_out(name) for name in top_files)
