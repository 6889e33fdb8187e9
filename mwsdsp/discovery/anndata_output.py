"""`annotate` writes the modules of a result into an AnnData, and `write_h5ad` into a copy of its file."""

import io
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
from mwsdsp.reading.formats.annotated import get_feature_labels
from mwsdsp.reading.selection import find_positions
from mwsdsp.reading.streams import open_bytes, peek, translate_errors
from mwsdsp.reports.members import Member, get_gene_axis, list_members
from mwsdsp.reports.module_wording import describe_associations
from mwsdsp.reports.suffixes import check_output_format
from mwsdsp.result import Result
from mwsdsp.support.extras import require
from mwsdsp.support.files import PathLike, atomic_path
from mwsdsp.support.phrases import quote_value

#: The modules are written under this name, unless the user gives another.
DEFAULT_KEY = "mwsdsp"

#: Every HDF5 file starts with these bytes.
HDF5_SIGNATURE = b"\x89HDF"

#: These are the axes of a result, as indices into its shape.
ROW_AXIS = 0
COLUMN_AXIS = 1


def annotate(data: Any, result: Result, key: str = DEFAULT_KEY) -> None:
    """Write the modules of a result into an AnnData, in place, matching genes and samples by name.

    Both ``obs`` and ``var`` get the category ``key``: the first module that holds the line, or ``none``.
    ``key_1``, ``key_2`` and so on hold each member's score, and NaN for the others; a gene that falls has a
    negative one. For a result of `solve` members have 1. ``uns[key]`` holds the modules' figures.
    What an earlier call wrote under this key is replaced, and nothing else.

    Parameters
    ----------
    data
        The AnnData to change.
    result
        A result of `mwsdsp.discover` or `mwsdsp.solve` for those data.
    key
        The name under which the modules are written.

    Raises
    ------
    InputError
        If ``data`` is no AnnData, lacks a member of a module, leaves in doubt which line a member is, or has
        something else under one of those names. Nothing is changed then.

    Examples
    --------
    >>> import anndata
    >>> import numpy as np
    >>> import mwsdsp
    >>> logs = np.random.default_rng(0).normal(size=(12, 200))
    >>> logs[:4, :60] += 4
    >>> cells = anndata.AnnData(logs)
    >>> mwsdsp.annotate(cells, mwsdsp.discover(cells, model="subtypes", resamples=0))
    >>> cells.obs["mwsdsp"].tolist()
    ['1', '1', '1', '1', '2', '2', '2', '2', '2', '2', '2', '2']
    """
    if not all(hasattr(data, attribute) for attribute in ("obs", "var", "uns")):
        raise InputError(f"annotate takes an AnnData, not a {type(data).__name__}")
    conflicts = _find_conflicts(data, result, key)
    if conflicts:
        raise InputError(f"annotate would overwrite {conflicts[0]}; give it another key, or rename that")

    # The format says where var went, even if the user took the other side for the genes.
    var_side = result.input.get("genes") or get_gene_axis(result)
    if var_side == "columns":
        axes = {"obs": ROW_AXIS, "var": COLUMN_AXIS}
    else:
        axes = {"obs": COLUMN_AXIS, "var": ROW_AXIS}

    members = [list_members(result, index) for index in range(len(result.submatrices))]
    frames = {}
    for frame_name, axis in axes.items():
        frame = getattr(data, frame_name).drop(columns=_list_earlier_columns(data, key), errors="ignore")
        matcher = _LineMatcher(frame, frame_name, result, axis)
        matched = [matcher.match(module_members[axis]) for module_members in members]
        frames[frame_name] = _add_module_columns(frame, matched, key)

    # The data change only now that both sides have matched.
    data.obs = frames["obs"]
    data.var = frames["var"]
    data.uns[key] = _collect_figures(result)


def find_module_columns(names: Collection[str], key: str = DEFAULT_KEY) -> list[str]:
    """Return the ``names`` that look like the work of `annotate`: the key, and its numbers from 1 on."""
    if key not in names:
        return []
    module_count = 0
    while f"{key}_{module_count + 1}" in names:
        module_count += 1
    return _name_columns(key, module_count)


def _name_columns(key: str, module_count: int) -> list[str]:
    return [key] + [f"{key}_{number}" for number in range(1, module_count + 1)]


def _list_earlier_columns(data: Any, key: str) -> list[str]:
    """Return the columns that an earlier call wrote. Only its entry in ``uns`` shows that there was one."""
    figures = data.uns.get(key)
    if isinstance(figures, Mapping) and "weight" in figures and "gap" in figures:
        return _name_columns(key, len(figures["weight"]))
    return []


def _find_conflicts(data: Any, result: Result, key: str) -> list[str]:
    """Return the places where the user has something of their own under a name that would be written."""
    earlier_columns = _list_earlier_columns(data, key)
    conflicts = []
    for frame_name in ("obs", "var"):
        for column in _name_columns(key, len(result.submatrices)):
            if column in getattr(data, frame_name) and column not in earlier_columns:
                conflicts.append(f"{frame_name}[{column!r}]")
    if key in data.uns and not earlier_columns:
        conflicts.append(f"uns[{key!r}]")
    return conflicts


def _add_module_columns(frame: Any, modules: Sequence[Mapping[int, Member]], key: str) -> Any:
    """Return a copy of ``obs`` or ``var`` with the columns for the modules, each given as members by line."""
    import pandas

    # The code after the last module stands for "none".
    first_module = np.full(len(frame), len(modules))
    score_columns = {}
    for index, members in enumerate(modules):
        lines = list(members)
        first_module[lines] = np.minimum(first_module[lines], index)
        scores = np.full(len(frame), np.nan)
        scores[lines] = [1.0 if member.score is None else member.score for member in members.values()]
        score_columns[f"{key}_{index + 1}"] = scores

    module_names = [str(number) for number in range(1, len(modules) + 1)]
    categories = pandas.Index([*module_names, "none"], dtype=object)
    category_column = {key: pandas.Categorical.from_codes(first_module, categories)}
    return frame.assign(**category_column, **score_columns)


class _LineMatcher:
    """A matcher finds the members on one ``axis`` of a result among the lines of ``obs`` or ``var``."""

    def __init__(self, frame: Any, frame_name: str, result: Result, axis: int) -> None:
        reading = ReadOptions.recorded(result.input["reading"])
        names = [str(name) for name in frame.index]
        if frame_name == "var" and reading.gene_names:
            names = get_feature_labels(frame, reading.gene_names) or names
        self._frame_name = frame_name
        self._names = names
        self._line_of_name = {name: line for line, name in enumerate(names)}

        self._ambiguous_names = {name for name, count in Counter(names).items() if count > 1}
        if "repeated" in result.input:
            self._ambiguous_names.update(result.input["repeated"][axis])
        # Raw often has genes that were filtered out of var since.
        self._may_lack_members = frame_name == "var" and reading.sheet in ("raw", "raw.X")

        self._searched_lines = np.arange(len(names))
        if frame_name == "obs" and len(names) != result.shape[axis] and reading.drop_rows:
            dropped = find_positions("drop_rows", reading.drop_rows, names, len(names))
            self._searched_lines = np.delete(self._searched_lines, dropped)
        self._has_searched_size = len(self._searched_lines) == result.shape[axis]

    def match(self, members: Sequence[Member]) -> dict[int, Member]:
        """Return the members by their lines. For a name that repeats, only an unchanged order tells which."""
        if self._has_searched_size:
            by_position = {int(self._searched_lines[member.position]): member for member in members}
            if all(self._has_label(line, member.label) for line, member in by_position.items()):
                return by_position
        return self._match_by_name(members)

    def _has_label(self, line: int, label: str) -> bool:
        """Return whether a line has this label, perhaps with the number that making names unique adds."""
        name = self._names[line]
        name_without_number, _, _ = name.rpartition("-")
        return label == name or (label in self._ambiguous_names and label == name_without_number)

    def _match_by_name(self, members: Sequence[Member]) -> dict[int, Member]:
        frame_name = self._frame_name
        by_line = {}
        for member in members:
            if member.label in self._ambiguous_names:
                raise InputError(
                    f"{quote_value(member.label)} names several lines, "
                    f"and {frame_name} is not as it was in the "
                    f"search; call {frame_name}_names_make_unique() first, or annotate the unchanged AnnData"
                )
            if member.label in self._line_of_name:
                by_line[self._line_of_name[member.label]] = member
            elif not self._may_lack_members:
                raise InputError(
                    f"the AnnData's {frame_name} has no {quote_value(member.label)}, which is in a module"
                )
        return by_line


def _collect_figures(result: Result) -> dict[str, Any]:
    """Return the entry for ``uns``."""
    figures: dict[str, Any] = {
        "weight": np.array([submatrix.weight for submatrix in result.submatrices]),
        "gap": result.gap,
    }
    discovery = result.discovery
    if discovery:
        for name in ("log10_p", "stability", "factor", "separation"):
            figures[name] = np.array([module.get(name) for module in discovery["modules"]], float)
        module_count = len(result.submatrices)
        figures["traits"] = ["; ".join(describe_associations(result, index)) for index in range(module_count)]
        figures["model"] = discovery["model"]
        figures["choices"] = list(discovery["choices"])
    return figures


def check_h5ad(source: PathLike) -> None:
    """Refuse a ``source`` that `write_h5ad` could not copy."""
    if not _is_h5ad(Path(os.path.expanduser(source))):
        raise InputError("--h5ad writes a copy of the input, which must be an h5ad file")


def _is_h5ad(path: Path) -> bool:
    if not path.is_file():
        return False
    with open_bytes(path) as stream:
        if not peek(stream).startswith(HDF5_SIGNATURE):
            return False
        h5py = require("h5py", "anndata", "writing h5ad")
        with h5py.File(stream, "r") as file:
            # A file with "mod" is a MuData, which holds several tables.
            return "obs" in file and "mod" not in file


def _detect_compression(file: Any) -> dict[str, Any]:
    """Return the compression of the largest dataset in an HDF5 file, as keywords for writing."""
    datasets = []

    def collect_dataset(name: str, item: Any) -> None:
        if hasattr(item, "compression"):
            datasets.append(item)

    file.visititems(collect_dataset)
    largest = max(datasets, key=lambda dataset: dataset.size or 0)
    if largest.compression not in ("gzip", "lzf"):
        return {}
    return {"compression": largest.compression, "compression_opts": largest.compression_opts}


def _choose_free_key(data: Any, result: Result) -> str:
    """Return a key that overwrites nothing of the user's, with a warning if it is not the default one."""
    key = DEFAULT_KEY
    while _find_conflicts(data, result, key):
        key += "_modules"
    if key != DEFAULT_KEY:
        conflict = _find_conflicts(data, result, DEFAULT_KEY)[0]
        logging.getLogger("mwsdsp").warning(
            f"the input has its own {conflict}, so the modules are under {key}"
        )
    return key


def write_h5ad(result: Result, source: PathLike, path: PathLike) -> None:
    """Write a copy of the h5ad file ``source`` with the modules in it, and with its compression."""
    check_output_format("h5ad", path)
    anndata = require("anndata", "anndata", "writing h5ad")
    h5py = require("h5py", "anndata", "writing h5ad")

    with warnings.catch_warnings(action="ignore"):
        with translate_errors("h5ad file"), open_bytes(Path(os.path.expanduser(source))) as stream:
            with h5py.File(stream, "r") as file:
                compression = _detect_compression(file)
            data = anndata.read_h5ad(stream)
        annotate(data, result, _choose_free_key(data, result))
        # HDF5 can crash on a full disk, so it writes to memory and Python writes the file.
        content = io.BytesIO()
        with anndata.settings.override(allow_write_nullable_strings=True), h5py.File(content, "w") as file:
            anndata.io.write_elem(file, "/", data, dataset_kwargs=compression)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getbuffer())
