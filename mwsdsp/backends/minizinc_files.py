"""A user's MiniZinc file with the files that it includes, and what can be told about it by reading."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mwsdsp.backends.minizinc_objective import OBJECTIVE, restated
from mwsdsp.errors import InputError
from mwsdsp.support.package_paths import MINIZINC

#: A string, which is kept, or a comment.
STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|%[^\n]*|/\*.*?\*/', re.DOTALL)
INCLUDE = re.compile(r'\binclude(\s*)"([^"\n]*)"')

#: The names in our models that mean the same in every round of pricing.
STABLE_NAMES = {"n_rows", "n_cols", "ROWS", "COLS", "takes_row", "takes_col"}
DECLARATION = re.compile(r"^(?:int|bool|ann|set|array|var)\b[^:]*: (\w+)", re.MULTILINE)

#: The file that a user includes to read the weights and the labels.
INPUTS = "mwsdsp_inputs.mzn"

#: The file in which a run gets its values.
DATA = "data.json"

#: What can bring floats into a model: their type, a literal, a division, the weights, or a function.
FLOAT_SOURCE = re.compile(
    r"float|\d\.\d|\b\d+[eE]|(?<!\\)/(?!\\)|\b(weights|sqrt|exp|ln|log\d*|a?(sin|cos|tan)h?)\b"
)


@dataclass(frozen=True)
class MiniZincFiles:
    """The texts by a name that is unique in one folder, the user's own file first, and each one's path.

    Attributes
    ----------
    data
        The values of the user's parameters by name, as JSON takes them.
    source
        Where the user's data come from.
    has_value, adds_weight
        See `Restated`.
    """

    texts: Mapping[str, str]
    paths: Mapping[str, str]
    data: Mapping[str, Any] = field(default_factory=dict)
    source: str = ""
    has_value: bool = False
    adds_weight: bool = False

    @classmethod
    def read(cls, path: str, dzn: str | None = None) -> "MiniZincFiles":
        """Read ``path`` and any ``dzn`` file, and refuse what could not be a constraint on a submatrix."""
        texts: dict[str, str] = {}
        paths: dict[str, str] = {}
        first = _gather(Path(path), texts, paths)
        if dzn:  # Assignments are items of a model too.
            include = f'include "{_gather(Path(dzn), texts, paths)}"; '
            texts[first] = include + texts[first]
        for name, text in texts.items():
            for number, line in enumerate(text.split("\n"), 1):
                if unstable := sorted(_words(line) & _unstable_names()):
                    raise InputError(
                        f"{paths[name]}, line {number}: {unstable[0]} belongs to mwsdsp's models, where it "
                        f'changes with the duals; constrain takes_row and takes_col, include "{INPUTS}" for '
                        "the weights, and name your own variables otherwise"
                    )
        found = [restated(text, paths[name], _includes(texts, OBJECTIVE)) for name, text in texts.items()]
        texts = {name: each.text for name, each in zip(texts, found, strict=True)}
        words = set().union(*(re.findall(r"\w+", text) for text in texts.values()))
        if "weight" not in words:  # What the model does not name would only slow each compiling down.
            needed = INPUTS if words & {"weights", "row_labels", "column_labels"} else "submatrix.mzn"
            texts = {name: text.replace(f'"{OBJECTIVE}"', f'"{needed}"') for name, text in texts.items()}
        return cls(texts, paths, {}, dzn or "", *max(each[1:] for each in found))

    @property
    def name(self) -> str:
        """The path that the user gave."""
        return next(iter(self.paths.values()))

    @property
    def reads_inputs(self) -> bool:
        """Whether the weights and the labels must be supplied."""
        return _includes(self.texts, INPUTS) or _includes(self.texts, OBJECTIVE)

    @property
    def may_have_floats(self) -> bool:
        """False only if the model cannot compute with floats."""
        return _includes(self.texts, OBJECTIVE) or any(
            FLOAT_SOURCE.search(STRING_OR_COMMENT.sub("", text)) for text in self.texts.values()
        )

    @property
    def has_enums(self) -> bool:
        """Whether text among the data may name the members of an enum."""
        return any("enum" in _words(text) for text in self.texts.values())

    @property
    def supplied(self) -> set[str]:
        """The names that the user's data give a value."""
        dzn = "".join(self.texts[name] for name, path in self.paths.items() if path == self.source)
        ours = (
            DECLARATION.findall((MINIZINC / INPUTS).read_text(encoding="utf-8")) if self.reads_inputs else ()
        )
        return {*self.data, *re.findall(r"(?:^|;)\s*(\w+)\s*=", dzn)} - {*ours}

    def among(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """The part of ``data`` whose names the model mentions."""
        words = set().union(*map(_words, self.texts.values())) - STABLE_NAMES
        return {name: value for name, value in data.items() if name in words}


def _includes(texts: Mapping[str, str], name: str) -> bool:
    return any(found[2] == name for text in texts.values() for found in INCLUDE.finditer(text))


def _words(text: str) -> set[str]:
    """A string can hold an expression, as in "\\(total)", but that constrains nothing."""
    return set(re.findall(r"\w+", STRING_OR_COMMENT.sub("", text)))


@functools.cache
def _unstable_names() -> set[str]:
    files = (file for file in MINIZINC.glob("*.mzn") if file.name not in (INPUTS, OBJECTIVE))
    return {
        name for file in files for name in DECLARATION.findall(file.read_text(encoding="utf-8"))
    } - STABLE_NAMES


def _gather(path: Path, texts: dict[str, str], paths: dict[str, str]) -> str:
    """Add a file, without its comments, and those that it includes from beside it; return its new name."""
    for name, known in paths.items():
        if Path(known).resolve() == path.resolve():
            return name
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text: {error}") from error
    name = f"user_{len(paths)}.mzn"
    paths[name], texts[name] = str(path), ""

    def renamed(include: re.Match[str]) -> str:
        target = path.parent / include[2]
        if (stock := MINIZINC / target.name).is_file():
            if target.is_file() and target.read_bytes() != stock.read_bytes():
                raise InputError(f"{target} differs from mwsdsp's file of that name; give it another name")
            # The search is added for each call.
            ours = target.name if target.name in (INPUTS, OBJECTIVE) else "submatrix.mzn"
            return f'include{include[1]}"{ours}"'
        # A file that includes its own name means the library's file.
        is_local = target.is_file() and not target.samefile(path)
        return f'include{include[1]}"{_gather(target, texts, paths)}"' if is_local else include[0]

    text = STRING_OR_COMMENT.sub(lambda part: part[1] or " " + "\n" * part[0].count("\n"), text)
    texts[name] = INCLUDE.sub(renamed, text)
    return name


def in_one_text(names: Sequence[str], user: MiniZincFiles | None) -> str:
    """Our files of these ``names`` and the user's, with each included file written out once in its place."""
    texts = {file.name: file.read_text(encoding="utf-8") for file in MINIZINC.glob("*.mzn")} | dict(
        user.texts if user else {}
    )
    written = set()

    def whole(name: str) -> str:
        if name in written:
            return ""
        written.add(name)
        return re.sub(
            rf"%[^\n]*|{INCLUDE.pattern}\s*;",
            lambda part: whole(part[2]) if part[2] in texts else part[0],
            texts[name],
        )

    return "\n".join(map(whole, [*names, *list(user.texts if user else ())[:1]]))
