"""The form of ``result.json``. Whatever reads a loaded result may rely on it.

A field that some release did not write is optional. Whether the figures are true is for `verify` to say.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from mwsdsp.support.json_schema import (
    FINITE,
    NUMBER,
    SWITCH,
    TEXT,
    Form,
    integer,
    list_of,
    number,
    one_of,
    or_null,
    record,
    scalar,
    table_of,
)

#: No stated time is further from 0 than this, so that it can be drawn and formatted.
MAX_SECONDS = 1e12


def _is_index(value: Any) -> bool:
    return type(value) is int and abs(value) < sys.maxsize


def _is_figure(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < sys.maxsize)


def _is_file_name(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


_COUNT = integer(0)
_NONNEGATIVE_INTEGER = integer(0, math.inf)
_POSITIVE_INTEGER = integer(1, math.inf)
_TEXTS = list_of(TEXT)
_SIDE = one_of("rows", "columns")
_INDICES = list_of(scalar("an index", _is_index))
_SECONDS = number("a number of seconds", -MAX_SECONDS, MAX_SECONDS)
_PROBABILITY = number("a probability", 0, 1)
_ANY_TABLE = record({})

#: A figure that is only shown. A statistic of too few cells may be NaN.
_FIGURE = scalar("a number", _is_figure)

_INPUT = record(
    required={
        "source": or_null(scalar("a file's name", _is_file_name)),
        "reading": record({}, optional={"reader_version": integer(1)}),
        "preparation": _ANY_TABLE,
        "missing": _COUNT,
        "notes": _TEXTS,
    },
    optional={
        "genes": _SIDE,
        "repeated": list_of(_TEXTS, length=2),
        "recipe": record({}, optional={"genes": _SIDE}),
    },
)

_SOLVER_OPTION = scalar("text, a number or a switch", lambda value: isinstance(value, str | int | float))
_ROLE_FIELDS = {"solver": or_null(TEXT), "options": table_of(_SOLVER_OPTION)}
_PRICING_FIELDS = {"model": TEXT, "stages": or_null(_TEXTS), "core_size": or_null(_POSITIVE_INTEGER)}

#: The rules are among the settings too, and `Rules` checks those.
_CONFIG = record(
    required={},
    optional={
        "method": TEXT,
        "time_limit": or_null(FINITE),
        "iterations": or_null(_POSITIVE_INTEGER),
        "threads": or_null(_POSITIVE_INTEGER),
        "seed": _NONNEGATIVE_INTEGER,
        "verbose": _NONNEGATIVE_INTEGER,
        "presolve": or_null(SWITCH),
        "root_enumeration": SWITCH,
        "stabilise": SWITCH,
        "parts": _TEXTS,
        "lp": record({}, optional=_ROLE_FIELDS),
        "mip": record({}, optional=_ROLE_FIELDS),
        "gap": number("a finite number that is not negative", 0, sys.float_info.max),
        "pricing": record({}, optional=_ROLE_FIELDS | _PRICING_FIELDS),
        "formulation": TEXT,
        "master": or_null(TEXT),
        "data": or_null(TEXT),
        "log": or_null(TEXT),
    },
)

_SUBMATRIX = record(
    {"rows": _INDICES, "columns": _INDICES, "row_labels": _TEXTS, "column_labels": _TEXTS, "weight": FINITE}
)

_PROGRESS_FIELDS = {"time": _SECONDS, "objective": FINITE, "upper_bound": FINITE}
_TRACE_POINT = record(_PROGRESS_FIELDS | {"source": TEXT})
_ROUND = record(
    _PROGRESS_FIELDS | {"lp_value": or_null(_FIGURE), "candidates": _COUNT, "stage": TEXT, "node": _COUNT}
)

_RESULT = record(
    required={
        "status": TEXT,
        "stop_reason": TEXT,
        "bound_source": TEXT,
        "objective": FINITE,
        "upper_bound": FINITE,
        "gap": FINITE,
        "k": integer(1, sys.float_info.max),
        "shape": list_of(integer(1), length=2),
        "seconds": _SECONDS,
        "submatrices": list_of(_SUBMATRIX),
        "bounds": table_of(FINITE),
        "warnings": _TEXTS,
        "input": _INPUT,
        "config": _CONFIG,
        "versions": table_of(or_null(TEXT)),
        "statistics": table_of(table_of(table_of(_FIGURE))),
        "trace": list_of(_TRACE_POINT, may_be_empty=False),
    },
    optional={
        "rounds": list_of(_ROUND),
        "discovery": or_null(_ANY_TABLE),
        "bonus": or_null(FINITE),
        "wrong_cells": or_null(_COUNT),
    },
)

_MODULE_ASSOCIATION = record(
    {
        "trait": TEXT,
        "level": or_null(TEXT),
        "higher": SWITCH,
        "samples_inside": _COUNT,
        "samples_outside": _COUNT,
        "inside": _FIGURE,
        "outside": _FIGURE,
        "p": _PROBABILITY,
        "q": _PROBABILITY,
    }
)
_FACTOR_ASSOCIATION = record({"trait": TEXT, "matches": SWITCH, "p": _PROBABILITY, "q": _PROBABILITY})
_ENRICHMENT = record(
    {"set": TEXT, "direction": TEXT, "genes": _TEXTS, "size": _COUNT, "expected": _FIGURE, "q": _PROBABILITY}
)
_GENE_SETS = record({"sets": _COUNT, "tested_sets": _COUNT, "genes": _COUNT})


def check_result(content: Mapping[str, Any]) -> None:
    """Raise a `ValueError` that names the first field which is missing or of the wrong form."""
    _RESULT(content, "")
    if content.get("discovery") is not None or "recipe" in content["input"]:
        _check_discovery(content)
        _check_modules(content["submatrices"], content["discovery"])


def _check_discovery(content: Mapping[str, Any]) -> None:
    """Check the fields that `discover` adds, whose forms depend on the numbers of modules and samples."""
    module_count = len(content["submatrices"])
    row_count, column_count = content["shape"]
    gene_side = content["input"].get("recipe", {}).get("genes", "rows")
    sample_count = column_count if gene_side == "rows" else row_count
    input_form = record(
        required={"recipe": _ANY_TABLE, "down": list_of(_INDICES, module_count)},
        optional={"adjusted": list_of(_trait_form(sample_count, may_be_missing=False))},
    )
    check = record({"discovery": _discovery_form(module_count, sample_count), "input": input_form})
    check(content, "")


def _discovery_form(module_count: int, sample_count: int) -> Form:
    """Return the form of the field ``discovery``, but for the contents of its modules."""
    factor = record(
        required={
            "groups": list_of(integer(-sample_count, sample_count), sample_count),
            "modules": list_of(integer(1, module_count), may_be_empty=False),
            "rivals": list_of(_COUNT),
        },
        optional={"associations": list_of(_FACTOR_ASSOCIATION)},
    )
    annotations = record(
        {
            "traits": list_of(_trait_form(sample_count, may_be_missing=True)),
            "matched": _COUNT,
            "tests": _COUNT,
            "skipped": _TEXTS,
        }
    )
    return record(
        required={
            "model": TEXT,
            "choices": _TEXTS,
            "alpha": _PROBABILITY,
            "resamples": _COUNT,
            "not_significant": integer(-module_count),
            "modules": list_of(_ANY_TABLE, module_count),
        },
        optional={
            "factors": list_of(factor),
            "annotations": or_null(annotations),
            "gene_sets": or_null(_GENE_SETS),
        },
    )


def _trait_form(sample_count: int, may_be_missing: bool) -> Form:
    """Return the form of a trait, which has a number or the index of a level for each sample."""
    check_heading = record({"name": TEXT, "levels": or_null(_TEXTS)})

    def check(trait: Any, place: str) -> None:
        check_heading(trait, place)
        value_form = NUMBER
        if trait["levels"] is not None:
            value_form = integer(0, len(trait["levels"]) - 1)
        if may_be_missing:
            value_form = or_null(value_form)
        check_values = record({"values": list_of(value_form, sample_count)})
        check_values(trait, place)
        if len(set(trait["values"]) - {None}) < 2:
            raise ValueError(f"{place}.values do not vary")

    return check


def _check_modules(submatrices: Sequence[Any], discovery: Mapping[str, Any]) -> None:
    """Check each module against the size of its submatrix."""
    for index, (submatrix, module) in enumerate(zip(submatrices, discovery["modules"], strict=True)):
        row_count = len(submatrix["rows"])
        column_count = len(submatrix["columns"])
        check_labels = record(
            {"row_labels": list_of(TEXT, row_count), "column_labels": list_of(TEXT, column_count)}
        )
        check_labels(submatrix, f"submatrices[{index}]")
        check_module = _module_form(row_count, column_count, len(submatrices), discovery.get("factors"))
        check_module(module, f"discovery.modules[{index}]")


def _module_form(row_count: int, column_count: int, module_count: int, factors: Any) -> Form:
    """Return the form of a module. Only in a result with ``factors`` must it say where it stands in one."""
    required = {
        "row_scores": list_of(_FIGURE, row_count),
        "column_scores": list_of(_FIGURE, column_count),
        "log10_p": number("the logarithm of a p-value", -math.inf, 1),
        "stability": or_null(_FIGURE),
    }
    optional = {"associations": list_of(_MODULE_ASSOCIATION), "enriched": list_of(_ENRICHMENT)}
    factor_count = module_count if factors is None else len(factors)
    factor_fields = {
        "factor": integer(1, factor_count),
        "group": _COUNT,
        "separation": _FIGURE,
        "distinct": SWITCH,
        "mirror_of": or_null(integer(1, module_count)),
    }
    if factors is None:
        return record(required, optional | factor_fields)
    return record(required | factor_fields, optional)
