"""Gathering a user's MiniZinc file and the files that it includes."""

import functools
import re
from pathlib import Path

from mwsdsp.backends.minizinc_files import (
    DECLARATION,
    INCLUDE,
    INPUTS,
    OBJECTIVE,
    STABLE_NAMES,
    STRING_OR_COMMENT,
    MiniZincFiles,
    includes,
    words_in,
)
from mwsdsp.errors import InputError
from mwsdsp.support.package_paths import MINIZINC
from mwsdsp.user_models.from_minizinc.solve_item import restate_solve_item


def read_model_files(path: str, dzn: str | None = None) -> MiniZincFiles:
    """Read ``path`` and any ``dzn`` file, and refuse what could not be a constraint on a submatrix."""
    texts: dict[str, str] = {}
    paths: dict[str, str] = {}
    first = _gather(Path(path), texts, paths)
    if dzn:  # Assignments are items of a model too.
        data_file = _gather(Path(dzn), texts, paths)
        texts[first] = f'include "{data_file}"; {texts[first]}'
    for name, text in texts.items():
        _refuse_unstable_names(text, paths[name])

    may_solve = includes(texts, OBJECTIVE)
    files = {name: restate_solve_item(text, paths[name], may_solve) for name, text in texts.items()}
    return MiniZincFiles(
        texts=_without_unused_includes({name: file.text for name, file in files.items()}),
        paths=paths,
        source=dzn or "",
        has_value=any(file.has_value for file in files.values()),
        adds_weight=any(file.adds_weight for file in files.values()),
    )


def _refuse_unstable_names(text: str, path: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        unstable = words_in(line) & _unstable_names()
        if unstable:
            raise InputError(
                f"{path}, line {number}: {min(unstable)} belongs to mwsdsp's models, where it "
                f'changes with the duals; constrain takes_row and takes_col, include "{INPUTS}" for '
                "the weights, and name your own variables otherwise"
            )


@functools.cache
def _unstable_names() -> set[str]:
    """Return the names in our pricing models that change from round to round."""
    names = set()
    for file in MINIZINC.glob("*.mzn"):
        if file.name not in (INPUTS, OBJECTIVE):
            names.update(DECLARATION.findall(file.read_text(encoding="utf-8")))
    return names - STABLE_NAMES


def _without_unused_includes(texts: dict[str, str]) -> dict[str, str]:
    """Leave out the weight, and the matrix too, if the model never names them. They are slow to compile."""
    words = set(re.findall(r"\w+", "\n".join(texts.values())))
    if "weight" in words:
        return texts
    needed = "submatrix.mzn"
    if words & {"weights", "row_labels", "column_labels"}:
        needed = INPUTS
    return {name: text.replace(f'"{OBJECTIVE}"', f'"{needed}"') for name, text in texts.items()}


def _gather(path: Path, texts: dict[str, str], paths: dict[str, str]) -> str:
    """Add a file, without its comments, and those that it includes from beside it. Return its new name."""
    for name, known in paths.items():
        if Path(known).resolve() == path.resolve():
            return name
    text = STRING_OR_COMMENT.sub(_blank_comment, _read_text(path))
    name = f"user_{len(paths)}.mzn"
    paths[name] = str(path)
    texts[name] = ""  # It keeps its place before the files that it includes.

    def rename_include(include: re.Match[str]) -> str:
        target = path.parent / include[2]
        if (MINIZINC / target.name).is_file():
            return f'include{include[1]}"{_stock_file_for(target)}"'
        # A file that includes its own name means the library's file.
        if target.is_file() and not target.samefile(path):
            return f'include{include[1]}"{_gather(target, texts, paths)}"'
        return include[0]

    texts[name] = INCLUDE.sub(rename_include, text)
    return name


def _read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text: {error}") from error


def _blank_comment(string_or_comment: re.Match[str]) -> str:
    """Keep a string, and of a comment only its line breaks."""
    if string_or_comment[1]:
        return string_or_comment[1]
    return " " + "\n" * string_or_comment[0].count("\n")


def _stock_file_for(target: Path) -> str:
    """Return the file of ours to include. It holds no search, since that is added for each call."""
    if target.is_file() and target.read_bytes() != (MINIZINC / target.name).read_bytes():
        raise InputError(f"{target} differs from mwsdsp's file of that name; give it another name")
    if target.name in (INPUTS, OBJECTIVE):
        return target.name
    return "submatrix.mzn"
