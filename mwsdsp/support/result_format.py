"""The form of ``result.json``. Whatever reads a loaded result may rely on it.

A field that some release did not write is optional. Whether the figures are true is for `verify` to say.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

from mwsdsp.support.json_schema import (
    FINITE,
    NUMBER,
    SWITCH,
    TEXT,
    Form,
    list_of,
    number,
    one_of,
    or_null,
    record,
    single,
    table_of,
    whole,
)

_COUNT, _TEXTS, _SIDE = whole(0), list_of(TEXT), one_of("rows", "columns")
_INDICES = list_of(single("an index", lambda value: type(value) is int and abs(value) < sys.maxsize))
_SECONDS = number("a number of seconds", -1e12, 1e12)
_CHANCE = number("a probability", 0, 1)
#: A figure that is only shown. A statistic of too few cells may be NaN.
_FIGURE = single(
    "a number",
    lambda value: isinstance(value, float) or (isinstance(value, int) and abs(value) < sys.maxsize),
)
_STATE = {"time": _SECONDS, "objective": FINITE, "upper_bound": FINITE}

_INPUT = record(
    {
        "source": or_null(
            single("a file's name", lambda value: isinstance(value, str) and "\0" not in value)
        ),
        "reading": record({}, {"reader_version": whole(1)}),
        "preparation": record({}),
        "missing": _COUNT,
        "notes": _TEXTS,
    },
    {"genes": _SIDE, "repeated": list_of(_TEXTS, 2), "recipe": record({}, {"genes": _SIDE})},
)
_OPTION = single("text, a number or a switch", lambda value: isinstance(value, str | int | float))
_ROLE = {"solver": or_null(TEXT), "options": table_of(_OPTION)}
_POSITIVE_COUNT = whole(1, math.inf)
#: The rules are among the settings too, and `Rules` checks those.
_CONFIG = record(
    {},
    {
        "method": TEXT,
        "time_limit": or_null(FINITE),
        **dict.fromkeys(("iterations", "threads"), or_null(_POSITIVE_COUNT)),
        **dict.fromkeys(("seed", "verbose"), whole(0, math.inf)),
        "presolve": or_null(SWITCH),
        **dict.fromkeys(("root_enumeration", "stabilise"), SWITCH),
        "parts": _TEXTS,
        **dict.fromkeys(("lp", "mip"), record({}, _ROLE)),
        "gap": number("a finite number that is not negative", 0, sys.float_info.max),
        "pricing": record(
            {}, _ROLE | {"model": TEXT, "stages": or_null(_TEXTS), "core_size": or_null(_POSITIVE_COUNT)}
        ),
        "formulation": TEXT,
        **dict.fromkeys(("master", "data", "log"), or_null(TEXT)),
    },
)
_SUBMATRIX = record(
    {"rows": _INDICES, "columns": _INDICES, "row_labels": _TEXTS, "column_labels": _TEXTS, "weight": FINITE}
)
_ROUND = record(_STATE | {"lp_value": or_null(_FIGURE), "candidates": _COUNT, "stage": TEXT, "node": _COUNT})
_RESULT = record(
    {
        **dict.fromkeys(("status", "stop_reason", "bound_source"), TEXT),
        **dict.fromkeys(("objective", "upper_bound", "gap"), FINITE),
        "k": whole(1, sys.float_info.max),
        "shape": list_of(whole(1), 2),
        "seconds": _SECONDS,
        "submatrices": list_of(_SUBMATRIX),
        "bounds": table_of(FINITE),
        "warnings": _TEXTS,
        "input": _INPUT,
        "config": _CONFIG,
        "versions": table_of(or_null(TEXT)),
        "statistics": table_of(table_of(table_of(_FIGURE))),
        "trace": list_of(record(_STATE | {"source": TEXT}), may_be_empty=False),
    },
    {
        "rounds": list_of(_ROUND),
        "discovery": or_null(record({})),
        "bonus": or_null(FINITE),
        "wrong_cells": or_null(_COUNT),
    },
)

_ASSOCIATION = record(
    {
        "trait": TEXT,
        "level": or_null(TEXT),
        "higher": SWITCH,
        **dict.fromkeys(("samples_inside", "samples_outside"), _COUNT),
        **dict.fromkeys(("inside", "outside"), _FIGURE),
        **dict.fromkeys(("p", "q"), _CHANCE),
    }
)
_ENRICHMENT = record(
    {"set": TEXT, "direction": TEXT, "genes": _TEXTS, "size": _COUNT, "expected": _FIGURE, "q": _CHANCE}
)


def check_result(content: Mapping[str, Any]) -> None:
    """Raise a `ValueError` that names the first field which is missing or of the wrong form."""
    _RESULT(content, "")
    if content.get("discovery") is not None or "recipe" in content["input"]:
        _check_discovery(content)


def _trait(samples: int, may_lack: bool) -> Form:
    """A number for each sample, or an index into the levels."""

    def check(trait: Any, place: str) -> None:
        record({"name": TEXT, "levels": or_null(_TEXTS)})(trait, place)
        value = NUMBER if trait["levels"] is None else whole(0, len(trait["levels"]) - 1)
        record({"values": list_of(or_null(value) if may_lack else value, samples)})(trait, place)
        if len(set(trait["values"]) - {None}) < 2:
            raise ValueError(f"{place}.values do not vary")

    return check


def _check_discovery(content: Mapping[str, Any]) -> None:
    """The parts of a discovery refer to one another, so their forms depend on its sizes."""
    count, genes = len(content["submatrices"]), content["input"].get("recipe", {}).get("genes", "rows")
    samples = content["shape"][1 if genes == "rows" else 0]
    factor = {
        "groups": list_of(whole(-samples, samples), samples),
        "modules": list_of(whole(1, count), may_be_empty=False),
        "rivals": list_of(_COUNT),
    }
    whole_test = record({"trait": TEXT, "matches": SWITCH, "p": _CHANCE, "q": _CHANCE})
    annotations = {
        "traits": list_of(_trait(samples, may_lack=True)),
        "matched": _COUNT,
        "tests": _COUNT,
        "skipped": _TEXTS,
    }
    discovery = record(
        {
            "model": TEXT,
            "choices": _TEXTS,
            "alpha": _CHANCE,
            "resamples": _COUNT,
            "not_significant": whole(-count),
            "modules": list_of(record({}), count),
        },
        {
            "factors": list_of(record(factor, {"associations": list_of(whole_test)})),
            "annotations": or_null(record(annotations)),
            "gene_sets": or_null(record(dict.fromkeys(("sets", "tested_sets", "genes"), _COUNT))),
        },
    )
    weighing = record(
        {"recipe": record({}), "down": list_of(_INDICES, count)},
        {"adjusted": list_of(_trait(samples, may_lack=False))},
    )
    record({"discovery": discovery, "input": weighing})(content, "")
    found = content["discovery"]
    for index, (submatrix, module) in enumerate(zip(content["submatrices"], found["modules"], strict=True)):
        sizes = {axis: len(submatrix[f"{axis}s"]) for axis in ("row", "column")}
        labels = {f"{axis}_labels": list_of(TEXT, size) for axis, size in sizes.items()}
        record(labels)(submatrix, f"submatrices[{index}]")
        _module(sizes, found.get("factors"), count)(module, f"discovery.modules[{index}]")


def _module(sizes: Mapping[str, int], factors: Any, count: int) -> Form:
    """Only a result with ``factors`` must say where a module stands in its factor."""
    required = {f"{axis}_scores": list_of(_FIGURE, size) for axis, size in sizes.items()}
    required |= {"log10_p": number("the logarithm of a p-value", -math.inf, 1), "stability": or_null(_FIGURE)}
    optional = {"associations": list_of(_ASSOCIATION), "enriched": list_of(_ENRICHMENT)}
    standing = {
        "factor": whole(1, count if factors is None else len(factors)),
        "group": _COUNT,
        "separation": _FIGURE,
        "distinct": SWITCH,
        "mirror_of": or_null(whole(1, count)),
    }
    return record(required, optional | standing) if factors is None else record(required | standing, optional)
