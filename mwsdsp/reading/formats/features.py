"""What single-cell formats say of their features: which are genes, and what they are called."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import as_label, checked_cells, read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.support.phrases import counted, listed, quoted

GENES, ALL = "Gene Expression", "all"
NAMES = {"symbols": "symbols", "ids": "identifiers"}


@dataclass(frozen=True)
class Features:
    """For each feature its label in the source, and if the source has them its symbol, identifier and type.

    ``are_raw`` says that the source is the output of 10x, which is read as scanpy reads it.
    """

    labels: Iterable[object] | None
    symbols: Iterable[object] | None = None
    ids: Iterable[object] | None = None
    types: Iterable[object] | None = None
    are_raw: bool = False


def made_unique(names: Sequence[str]) -> list[str]:
    """The second of a name gets -1, the third -2 and so on, as in AnnData."""
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        own = name
        while seen[name] and own in taken:
            own, seen[name] = f"{name}-{seen[name]}", seen[name] + 1
        seen[name] = seen[name] or 1
        taken.add(own)
        unique.append(own)
    return unique


def _kept(
    types: list[str] | None, wanted: str | None, notes: list[str], choice: str | None
) -> list[int] | None:
    """The features of the type that is ``wanted``, or else of our ``choice``; None for all."""
    counts = Counter(types)
    by_name = {name.casefold(): name for name in counts}
    if wanted and wanted.casefold() not in (ALL, *by_name):
        has = f"has {listed(list(counts))}" if counts else "gives its features no types"
        raise InputError(f"--features {quoted(wanted)} matches nothing; the source {has}")
    chosen = by_name.get((wanted or choice or ALL).casefold())
    if not types or len(counts) < 2:
        return None
    others = " and ".join(
        f"{count:,} of type {quoted(name)}" for name, count in counts.items() if name != chosen
    )
    if chosen is None:
        notes += [] if wanted else [f"The features are mixed: {others}; --features TYPE keeps one type."]
        return None
    kept = f"Kept {counted(counts[chosen], 'feature')} of type {quoted(chosen)}"
    notes.append(f"{kept}, and left out {others}; --features takes another type, or {ALL}.")
    return [place for place, name in enumerate(types) if name == chosen]


def read_features(
    cells: Any, features: Features, samples: Iterable[object] | None, options: ReadOptions, side: str = "rows"
) -> LabelledMatrix:
    """Read a matrix whose ``rows`` or ``columns`` are features, of the type and under the names asked for."""
    labels, symbols, ids, types = (
        None if each is None else list(map(as_label, each))
        for each in (features.labels, features.symbols, features.ids, features.types)
    )
    is_as_scanpy, named, notes = (
        features.are_raw and options.since(3),
        {"symbols": symbols, "ids": ids},
        list[str](),
    )
    if kind := options.gene_names or ("symbols" if is_as_scanpy and symbols else None):
        if not (labels := named[kind]):
            raise InputError(
                f"--gene-names {kind} cannot be met: the source has no {NAMES[kind]} that are known as such"
            )
        other = next(each for each in NAMES if each != kind)
        choice = f"; --gene-names {other} takes their {NAMES[other]}" if named[other] else ""
        notes.append(f"Features are labelled by their {NAMES[kind]}{choice}.")
    if (kept := _kept(types, options.features, notes, GENES if is_as_scanpy else None)) is not None:
        if (count := cells.shape[0 if side == "rows" else 1]) != len(types or ()):
            raise InputError(f"there are {len(types or ()):,} types for {counted(count, 'feature')}")
        cells = checked_cells(cells)
        cells = cells[np.array(kept)] if side == "rows" else cells[:, np.array(kept)]
        labels = labels and [labels[place] for place in kept]
    if kind and labels and len(set(labels)) < len(labels):
        labels = made_unique(labels)
        notes.append("Names of features that repeat get -1, -2 and so on.")
    sides = (labels, samples) if side == "rows" else (samples, labels)
    return read_array(cells, replace(options, features=None, gene_names=None), *sides).noted(first=notes)
