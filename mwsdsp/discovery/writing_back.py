"""Writing modules into an AnnData."""

import io
import itertools
import logging
import os
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.formats.annotated import labels_in
from mwsdsp.reading.selection import positions
from mwsdsp.reading.streams import open_bytes, parsing, peek
from mwsdsp.reports.members import Member, genes_side, members_of
from mwsdsp.reports.module_wording import associations
from mwsdsp.reports.suffixes import checked_format
from mwsdsp.result import Result
from mwsdsp.support.extras import require
from mwsdsp.support.files import PathLike, atomic_path
from mwsdsp.support.phrases import quoted

KEY = "mwsdsp"


def written_columns(names: Collection[str], key: str = KEY) -> list[str]:
    """The ``names`` that look like the work of `annotate`: the key, and its numbers from 1 on."""
    numbered = (f"{key}_{number}" for number in itertools.count(1))
    return [key, *itertools.takewhile(names.__contains__, numbered)] if key in names else []


def _columns(key: str, modules: int) -> list[str]:
    return [key, *(f"{key}_{number}" for number in range(1, modules + 1))]


def _earlier_columns(data: Any, key: str) -> list[str]:
    """The columns that an earlier call wrote, which only its entry in ``uns`` can vouch for."""
    figures = data.uns.get(key)
    if not (isinstance(figures, Mapping) and {"weight", "gap"} <= figures.keys()):
        return []
    return _columns(key, len(figures["weight"]))


def _in_the_way(data: Any, result: Result, key: str) -> list[str]:
    """What the user has under the names that would be written."""
    earlier = _earlier_columns(data, key)
    places = [
        f"{part}[{name!r}]"
        for part in ("obs", "var")
        for name in _columns(key, len(result.submatrices))
        if name in getattr(data, part) and name not in earlier
    ]
    return [*places, f"uns[{key!r}]"] if key in data.uns and not earlier else places


def annotate(data: Any, result: Result, key: str = KEY) -> None:
    """Write the modules of ``result`` into the AnnData ``data``, in place, matching by name.

    Both ``obs`` and ``var`` get the category ``key``: the first module that holds the line, or ``none``.
    ``key_1``, ``key_2`` and so on hold each member's score, and NaN for the others; a gene that falls has a
    negative one. For a result of `solve` members have 1. ``uns[key]`` holds the modules' figures.
    What an earlier call wrote under this key is replaced, and nothing else.

    Raises
    ------
    InputError
        If ``data`` is no AnnData, lacks a member of a module, leaves in doubt which line a member is, or has
        something else under one of those names. Nothing is changed then.
    """
    import pandas

    if not all(hasattr(data, part) for part in ("obs", "var", "uns")):
        raise InputError(f"annotate takes an AnnData, not a {type(data).__name__}")
    if taken := _in_the_way(data, result, key):
        raise InputError(f"annotate would overwrite {taken[0]}; give it another key, or rename that")
    # The format says where obs went, even if the user took the other side for the genes.
    sides = (0, 1) if (result.input.get("genes") or genes_side(result)) == "columns" else (1, 0)
    members = [members_of(result, number) for number in range(len(result.submatrices))]
    filled = {}
    for part, side in zip(("obs", "var"), sides, strict=True):
        frame = getattr(data, part)
        frame = frame.drop(columns=_earlier_columns(data, key), errors="ignore")
        lines, first, scores = _Matching(frame, part, result, side), np.full(len(frame), len(members)), {}
        for number, both in enumerate(members):
            found = lines.of(both[side])
            places = list(found)
            first[places] = np.minimum(first[places], number)
            scores[f"{key}_{number + 1}"] = column = np.full(len(frame), np.nan)
            column[places] = [1.0 if each.score is None else each.score for each in found.values()]
        levels = pandas.Index([*map(str, range(1, len(members) + 1)), "none"], dtype=object)
        filled[part] = frame.assign(**{key: pandas.Categorical.from_codes(first, levels)}, **scores)
    data.obs, data.var = filled["obs"], filled["var"]
    data.uns[key] = _figures(result)


class _Matching:
    """Finds the members of a result's rows (``side`` 0) or columns among the lines of ``obs`` or ``var``."""

    def __init__(self, frame: Any, part: str, result: Result, side: int) -> None:
        reading, self._part = ReadOptions.recorded(result.input["reading"]), part
        self._names = names = list(map(str, frame.index))
        if part == "var" and reading.gene_names:
            self._names = names = labels_in(frame, reading.gene_names) or names
        self._places = {name: place for place, name in enumerate(names)}
        self._doubtful = {name for name, count in Counter(names).items() if count > 1}
        self._doubtful.update(result.input.get("repeated", ((), ()))[side])
        # Raw often has genes that were filtered out of var since.
        self._may_lack = part == "var" and reading.sheet in ("raw", "raw.X")
        self._kept = np.arange(len(names))
        if part == "obs" and len(names) != result.shape[side] and reading.drop_rows:
            self._kept = np.delete(self._kept, positions("drop_rows", reading.drop_rows, names, len(names)))
        self._is_whole = len(self._kept) == result.shape[side]

    def _is_named(self, place: int, label: str) -> bool:
        """Making names unique adds a number to those that repeat."""
        name = self._names[place]
        return label == name or (label in self._doubtful and label == name.rpartition("-")[0])

    def of(self, members: Sequence[Member]) -> dict[int, Member]:
        """The members by their places. For a name that repeats, only an unchanged order tells which."""
        if self._is_whole:
            found = {int(self._kept[each.position]): each for each in members}
            if all(self._is_named(at, each.label) for at, each in found.items()):
                return found
        for each in members:
            if each.label in self._doubtful:
                raise InputError(
                    f"{quoted(each.label)} names several lines, and {self._part} is not as it was in the "
                    f"search; call {self._part}_names_make_unique() first, or annotate the unchanged AnnData"
                )
            if each.label not in self._places and not self._may_lack:
                raise InputError(
                    f"the AnnData's {self._part} has no {quoted(each.label)}, which is in a module"
                )
        return {self._places[each.label]: each for each in members if each.label in self._places}


def _figures(result: Result) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "weight": np.array([each.weight for each in result.submatrices]),
        "gap": result.gap,
    }
    if found := result.discovery:
        for name in ("log10_p", "stability", "factor", "separation"):
            figures[name] = np.array([module.get(name) for module in found["modules"]], float)
        traits = ["; ".join(associations(result, number)) for number in range(len(result.submatrices))]
        figures |= {"traits": traits, "model": found["model"], "choices": list(found["choices"])}
    return figures


def check_h5ad(source: PathLike) -> None:
    """Refuse a ``source`` that `write_h5ad` could not copy."""
    if (path := Path(os.path.expanduser(source))).is_file():
        with open_bytes(path) as stream:
            if peek(stream).startswith(b"\x89HDF"):
                with require("h5py", "anndata", "writing h5ad").File(stream, "r") as file:
                    if "obs" in file and "mod" not in file:
                        return
    raise InputError("--h5ad writes a copy of the input, which must be an h5ad file")


def _compression(file: Any) -> dict[str, Any]:
    """That of the largest dataset, as keywords for writing."""
    datasets: list[Any] = []
    file.visititems(lambda _, item: datasets.append(item) if hasattr(item, "compression") else None)
    largest = max(datasets, key=lambda each: each.size or 0)
    if largest.compression not in ("gzip", "lzf"):
        return {}
    return {"compression": largest.compression, "compression_opts": largest.compression_opts}


def write_h5ad(result: Result, source: PathLike, path: PathLike) -> None:
    """Write a copy of the h5ad file ``source`` with the modules in it, and with its compression."""
    checked_format("h5ad", path)
    anndata, h5py = (require(name, "anndata", "writing h5ad") for name in ("anndata", "h5py"))

    with warnings.catch_warnings(action="ignore"):
        with parsing("h5ad file"), open_bytes(Path(os.path.expanduser(source))) as stream:
            with h5py.File(stream, "r") as file:
                compression = _compression(file)
            data = anndata.read_h5ad(stream)
        keys = (KEY + "_modules" * count for count in itertools.count())
        if (key := next(each for each in keys if not _in_the_way(data, result, each))) != KEY:
            logging.getLogger("mwsdsp").warning(
                f"the input has its own {_in_the_way(data, result, KEY)[0]}, so the modules are under {key}"
            )
        annotate(data, result, key)
        # HDF5 can crash on a full disk, so it writes to memory and Python writes the file.
        content = io.BytesIO()
        with anndata.settings.override(allow_write_nullable_strings=True), h5py.File(content, "w") as file:
            anndata.io.write_elem(file, "/", data, dataset_kwargs=compression)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getbuffer())
