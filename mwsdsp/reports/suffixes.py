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


def check_output_format(kind: str, path: PathLike) -> str:
    """Return the format that ``path`` asks for, such as ``png``, or refuse a path that cannot be written."""
    check_writable(path)
    accepted_suffixes = SUFFIXES[kind]
    suffix = Path(path).suffix.lower()
    if suffix in accepted_suffixes:
        return suffix.removeprefix(".")
    if is_stream(path):
        return accepted_suffixes[0].removeprefix(".")
    name = kind.replace("_", " ")
    endings = " or ".join(accepted_suffixes)
    raise InputError(f"cannot write {path}: the name of the {name} file must end in {endings}")
