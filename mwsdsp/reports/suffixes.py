"""The file names that each kind of output accepts."""

from pathlib import Path

from mwsdsp.errors import InputError
from mwsdsp.support.files import PathLike, check_writable, is_stream

#: A pipe or a device has no suffix, and gets the first format.
SUFFIXES = {
    "report": (".html", ".htm"),
    "plot": (".png", ".svg", ".pdf"),
    "table": (".tsv", ".csv"),
    "gmt": (".gmt",),
    "scores": (".tsv", ".csv"),
    "gene_table": (".tsv", ".csv"),
    "h5ad": (".h5ad",),
}


def checked_format(kind: str, path: PathLike) -> str:
    """The format that ``path`` asks for, such as ``png``; an `InputError` if it cannot be written."""
    check_writable(path)
    choices, suffix = SUFFIXES[kind], Path(path).suffix.lower()
    if suffix in choices:
        return suffix[1:]
    if is_stream(path):
        return choices[0][1:]
    name = kind.replace("_", " ")
    raise InputError(f"cannot write {path}: the name of the {name} file must end in {' or '.join(choices)}")
