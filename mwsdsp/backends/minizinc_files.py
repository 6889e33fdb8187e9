"""A user's MiniZinc file with the files that it includes, and what can be told about it by reading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mwsdsp.errors import InputError
from mwsdsp.support.layout import MINIZINC

#: A string, which is kept, or a comment.
STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|%[^\n]*|/\*.*?\*/', re.DOTALL)
INCLUDE = re.compile(r'\binclude(\s*)"([^"\n]*)"')

#: The names in our models that mean the same in every round of pricing.
STABLE_NAMES = {"n_rows", "n_cols", "ROWS", "COLS", "takes_row", "takes_col"}
DECLARATION = re.compile(r"^(?:int|bool|ann|set|array|var)\b[^:]*: (\w+)", re.MULTILINE)


@dataclass(frozen=True)
class MiniZincFiles:
    """The texts by a name that is unique in one folder, the user's own file first, and each one's path.

    Attributes
    ----------
    ties_rows
        Whether they mention the rows that a submatrix takes.
    """

    texts: Mapping[str, str]
    paths: Mapping[str, str]
    ties_rows: bool

    @classmethod
    def read(cls, path: str) -> "MiniZincFiles":
        """Read ``path``, and refuse what could not be a constraint on a submatrix."""
        texts: dict[str, str] = {}
        paths: dict[str, str] = {}
        _gather(Path(path), texts, paths)
        ours = {name for file in MINIZINC.glob("*.mzn") for name in DECLARATION.findall(file.read_text())}
        words = set()
        for name, text in texts.items():
            for number, line in enumerate(text.split("\n"), 1):
                # A string can hold an expression, as in "\(total)", but that constrains nothing.
                found = set(re.findall(r"\w+", STRING_OR_COMMENT.sub("", line)))
                if unstable := sorted(found & (ours - STABLE_NAMES)):
                    raise InputError(
                        f"{paths[name]}, line {number}: {unstable[0]} belongs to mwsdsp's models, where it "
                        "changes with the duals; constrain takes_row and takes_col, and name your own "
                        "variables otherwise"
                    )
                if "solve" in found:
                    raise InputError(f"{paths[name]}, line {number}: remove the solve item; mwsdsp adds it")
                words |= found
        return cls(texts, paths, "takes_row" in words)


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
            return f'include{include[1]}"submatrix.mzn"'  # The search is added for each call.
        return f'include{include[1]}"{_gather(target, texts, paths)}"' if target.is_file() else include[0]

    text = STRING_OR_COMMENT.sub(lambda part: part[1] or " " + "\n" * part[0].count("\n"), text)
    texts[name] = INCLUDE.sub(renamed, text)
    return name


def in_one_text(names: Sequence[str], user: MiniZincFiles | None) -> str:
    """Our files of these ``names`` and the user's, with each included file written out once in its place."""
    texts = {file.name: file.read_text() for file in MINIZINC.glob("*.mzn")} | dict(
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
