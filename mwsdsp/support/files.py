"""Reading TOML, and writing files so that a reader sees the old content or the new, never a part."""

import os
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from mwsdsp.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
Answer = TypeVar("Answer")

#: The number of random characters in the name of a scratch file.
SCRATCH_NAME_LENGTH = 12


def is_stream(path: PathLike) -> bool:
    """Return whether ``path`` is a device or a pipe, which can be written but not replaced."""
    target = Path(path)
    return target.exists() and not target.is_file() and not target.is_dir()


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now, before any work is done, if ``path`` could not be written later."""
    if is_stream(path):
        return
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {Path(path).parent}")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` if the block succeeds."""
    check_writable(path)
    try:
        if is_stream(path):
            yield Path(path)
            return
        target = Path(path).resolve()
        scratch = target.with_name(f".{uuid.uuid4().hex[:SCRATCH_NAME_LENGTH]}{target.suffix}")
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends unchanged."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", errors="backslashreplace"))


class OutputFiles:
    """The writing of one answer's files, in which a failure loses neither the other files nor the answer.

    Attributes
    ----------
    failures
        The error message for each path that could not be written.
    """

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}

    def attempt(self, path: PathLike | None, write: Callable[[PathLike], object]) -> None:
        """Call ``write`` with ``path``, if there is one. Only the last attempt at a path counts."""
        if path is None:
            return
        try:
            write(path)
        except InputError as error:
            self.failures[os.fspath(path)] = str(error)
        else:
            self.failures.pop(os.fspath(path), None)

    def collect_answer(self, call: Callable[[], Answer]) -> Answer:
        """Return the answer of ``call`` even if it could not write its files, and note those failures."""
        try:
            return call()
        except OutputError as error:
            self.failures |= error.failures
            return cast(Answer, error.result)

    def finish(self, answer: object) -> None:
        """Raise an `OutputError` that carries ``answer`` if a file is missing."""
        if self.failures:
            raise OutputError(self.failures, answer)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Parse a TOML file, with or without a byte-order mark."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}") from error
