"""Noticing that one of our own model files was edited.

The solvers run the files in ``models/`` and ``minizinc/``, but the searches and proofs in compiled code and
NumPy restate the problem. They agree with the files only as those stood when their checksums were recorded.
"""

import hashlib
import json
from functools import cache
from pathlib import Path

from mwsdsp.support.files import write_text
from mwsdsp.support.package_paths import PACKAGE

CHECKSUMS = Path(__file__).with_name("stock_files.json")

#: The pattern for the model files of each language, and what starts a comment in it.
COMMENT_MARKS = {"models/*.py": b"#", "minizinc/*.mzn": b"%"}


def _checksum(path: Path, comment_mark: bytes) -> str:
    """Return a checksum that ignores line ends, blank lines, and lines that hold only a comment."""
    lines = [line.rstrip() for line in path.read_bytes().splitlines()]
    statements = [line for line in lines if line and not line.lstrip().startswith(comment_mark)]
    return hashlib.sha256(b"\n".join(statements)).hexdigest()


def _current_checksums() -> dict[str, str]:
    checksums = {}
    for pattern, comment_mark in COMMENT_MARKS.items():
        for path in sorted(PACKAGE.glob(pattern)):
            checksums[path.relative_to(PACKAGE).as_posix()] = _checksum(path, comment_mark)
    return checksums


@cache
def edited_file_warnings() -> tuple[str, ...]:
    """Return a warning for each of our model files that differs from its recorded checksum."""
    recorded = json.loads(CHECKSUMS.read_bytes())
    current = _current_checksums()
    return tuple(
        f"{name} was edited, but only a solver that runs this file follows the edit; the other searches "
        "and proofs ignore it, so the answer and its bound may too; to change the problem, give a model of "
        "your own with --pricing-model, --master or --formulation"
        for name, checksum in recorded.items()
        if current.get(name) != checksum
    )


def record_checksums() -> None:
    """Declare that the rest of the package agrees with the model files as they are now."""
    write_text(CHECKSUMS, json.dumps(_current_checksums(), indent=2) + "\n")
