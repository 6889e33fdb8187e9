"""Writing modules into an AnnData."""

import io
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.streams import open_bytes, parsing
from mwsdsp.reports.members import Member, genes_side, members_of
from mwsdsp.reports.module_wording import associations
from mwsdsp.reports.suffixes import checked_format
from mwsdsp.result import Result
from mwsdsp.support.extras import require
from mwsdsp.support.files import PathLike, atomic_path
from mwsdsp.support.phrases import quoted


def is_written(name: object, key: str = "mwsdsp") -> bool:
    """Whether `annotate` writes a column of this name."""
    return bool(re.fullmatch(rf"{re.escape(key)}(_\d+)?", str(name)))


def annotate(data: Any, result: Result, key: str = "mwsdsp") -> None:
    """Write the modules of ``result`` into the AnnData ``data``, in place, matching by name.

    Both ``obs`` and ``var`` get the category ``key``: the first module that holds the line, or ``none``.
    ``key_1``, ``key_2`` and so on hold each member's score, and NaN for the others; a gene that falls has a
    negative one. For a result of `solve` members have 1. ``uns[key]`` holds the modules' figures.
    What an earlier call wrote under this key is replaced.

    Raises
    ------
    InputError
        If ``data`` is no AnnData, or lacks a member of a module. Nothing is changed then.
    """
    import pandas

    if not all(hasattr(data, part) for part in ("obs", "var", "uns")):
        raise InputError(f"annotate takes an AnnData, not a {type(data).__name__}")
    # The format says where obs went, even if the user took the other side for the genes.
    sides = (0, 1) if (result.input.get("genes") or genes_side(result)) == "columns" else (1, 0)
    members = [members_of(result, number) for number in range(len(result.submatrices))]
    filled = {}
    for part, side in zip(("obs", "var"), sides, strict=True):
        frame = getattr(data, part)
        frame = frame.drop(columns=[name for name in frame if is_written(name, key)])
        names, first, scores = list(map(str, frame.index)), np.full(len(frame), len(members)), {}
        for number, both in enumerate(members):
            places = _places(both[side], names, part)
            first[places] = np.minimum(first[places], number)
            scores[f"{key}_{number + 1}"] = column = np.full(len(frame), np.nan)
            column[places] = [1.0 if each.score is None else each.score for each in both[side]]
        levels = pandas.Index([*map(str, range(1, len(members) + 1)), "none"], dtype=object)
        filled[part] = frame.assign(**{key: pandas.Categorical.from_codes(first, levels)}, **scores)
    data.obs, data.var = filled["obs"], filled["var"]
    data.uns[key] = _figures(result)


def _places(members: Sequence[Member], names: list[str], part: str) -> list[int]:
    """Names may repeat, so the position decides wherever it has the right name."""
    if all(each.position < len(names) and names[each.position] == each.label for each in members):
        return [each.position for each in members]
    places = {name: place for place, name in reversed(list(enumerate(names)))}
    for each in members:
        if each.label not in places:
            raise InputError(f"the AnnData's {part} has no {quoted(each.label)}, which is in a module")
    return [places[each.label] for each in members]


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


def write_h5ad(result: Result, source: PathLike, path: PathLike) -> None:
    """Write a copy of the h5ad file ``source`` with the modules in it, atomically."""
    checked_format("h5ad", path)
    anndata = require("anndata", "anndata", "writing h5ad")

    with warnings.catch_warnings(action="ignore"):
        with parsing("h5ad file"), open_bytes(Path(os.path.expanduser(source))) as stream:
            data = anndata.read_h5ad(stream)
        annotate(data, result)
        # HDF5 can crash on a full disk, so it writes to memory and Python writes the file.
        content = io.BytesIO()
        with (
            anndata.settings.override(allow_write_nullable_strings=True),
            require("h5py", "anndata", "writing h5ad").File(content, "w") as file,
        ):
            anndata.io.write_elem(file, "/", data)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getbuffer())
