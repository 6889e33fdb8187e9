"""The features of single-cell formats: which of them are genes, and what they are called."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import format_label, read_array, to_checked_csr
from mwsdsp.reading.options import ReadOptions
from mwsdsp.support.phrases import format_count, format_list, quote_value

#: The type that 10x gives to genes, and the value of ``--features`` that keeps every type.
GENE_TYPE = "Gene Expression"
ALL_TYPES = "all"

#: The word in messages for each value of ``--gene-names``.
NAME_KINDS = {"symbols": "symbols", "ids": "identifiers"}


@dataclass(frozen=True)
class Features:
    """What a source says about each of its features.

    Attributes
    ----------
    labels
        The labels that the features have in the source.
    symbols, ids, types
        Their gene symbols, identifiers and types, if the source has them.
    is_10x
        Whether the source is the output of 10x, which is read as scanpy reads it.
    """

    labels: Iterable[object] | None
    symbols: Iterable[object] | None = None
    ids: Iterable[object] | None = None
    types: Iterable[object] | None = None
    is_10x: bool = False


def make_unique(names: Sequence[str]) -> list[str]:
    """Append -1 to the second occurrence of a name, -2 to the third and so on, as AnnData does."""
    taken = set(names)
    next_suffix: dict[str, int] = {}
    unique_names = []
    for name in names:
        unique_name = name
        if name in next_suffix:
            while unique_name in taken:
                unique_name = f"{name}-{next_suffix[name]}"
                next_suffix[name] += 1
            taken.add(unique_name)
        else:
            next_suffix[name] = 1
        unique_names.append(unique_name)
    return unique_names


def read_features(
    cells: Any, features: Features, samples: Iterable[object] | None, options: ReadOptions, side: str = "rows"
) -> LabelledMatrix:
    """Read a matrix whose ``rows`` or ``columns`` are features, of the type and under the names asked for."""
    labels = _format_labels(features.labels)
    names = {"symbols": _format_labels(features.symbols), "ids": _format_labels(features.ids)}
    types = _format_labels(features.types)
    name_kind = options.gene_names
    default_type = ALL_TYPES
    if features.is_10x and options.since(3):  # These are the defaults of scanpy.
        default_type = GENE_TYPE
        if not name_kind and names["symbols"]:
            name_kind = "symbols"

    notes: list[str] = []
    if name_kind:
        labels = _choose_names(names, name_kind, notes)
    kept = _select_type(types or [], options.features, default_type, notes)
    if kept is not None:
        cells = _keep_features(cells, kept, len(types or ()), side)
        if labels:
            labels = [labels[position] for position in kept]
    if name_kind and labels and len(set(labels)) < len(labels):
        labels = make_unique(labels)
        notes.append("Names of features that repeat get -1, -2 and so on.")

    options = replace(options, features=None, gene_names=None)
    if side == "rows":
        matrix = read_array(cells, options, row_labels=labels, column_labels=samples)
    else:
        matrix = read_array(cells, options, row_labels=samples, column_labels=labels)
    return matrix.noted(first=notes)


def _format_labels(values: Iterable[object] | None) -> list[str] | None:
    """Return the values as text, or None if the source has none."""
    if values is None:
        return None
    return [format_label(value) for value in values]


def _choose_names(names: dict[str, list[str] | None], kind: str, notes: list[str]) -> list[str]:
    """Return the names of this kind and add a note, or raise `InputError` if the source has none."""
    labels = names[kind]
    if not labels:
        raise InputError(
            f"--gene-names {kind} cannot be met: the source has no {NAME_KINDS[kind]} that are known as such"
        )
    other_kind = "ids" if kind == "symbols" else "symbols"
    advice = ""
    if names[other_kind]:
        advice = f"; --gene-names {other_kind} takes their {NAME_KINDS[other_kind]}"
    notes.append(f"Features are labelled by their {NAME_KINDS[kind]}{advice}.")
    return labels


def _select_type(types: list[str], requested: str | None, default: str, notes: list[str]) -> list[int] | None:
    """Return the positions of the features of the requested or else the default type, or None to keep all."""
    counts = Counter(types)
    by_folded_name = {name.casefold(): name for name in counts}
    if requested and requested.casefold() not in (ALL_TYPES, *by_folded_name):
        available = "gives its features no types"
        if counts:
            available = f"has {format_list(list(counts))}"
        raise InputError(f"--features {quote_value(requested)} matches nothing; the source {available}")
    if len(counts) < 2:
        return None
    chosen = by_folded_name.get((requested or default).casefold())
    others = " and ".join(
        f"{count:,} of type {quote_value(name)}" for name, count in counts.items() if name != chosen
    )
    if chosen is None:
        if not requested:
            notes.append(f"The features are mixed: {others}; --features TYPE keeps one type.")
        return None
    kept = f"Kept {format_count(counts[chosen], 'feature')} of type {quote_value(chosen)}"
    notes.append(f"{kept}, and left out {others}; --features takes another type, or {ALL_TYPES}.")
    return [position for position, name in enumerate(types) if name == chosen]


def _keep_features(cells: Any, kept: list[int], type_count: int, side: str) -> Any:
    """Return the cells of the ``kept`` features, after checking that the source has a type for each."""
    axis = 0 if side == "rows" else 1
    feature_count = cells.shape[axis]
    if feature_count != type_count:
        raise InputError(f"there are {type_count:,} types for {format_count(feature_count, 'feature')}")
    cells = to_checked_csr(cells)
    if side == "rows":
        return cells[np.array(kept)]
    return cells[:, np.array(kept)]
