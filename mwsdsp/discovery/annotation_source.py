"""The source of a discovery's traits: the user's sample sheet, or else the ``obs`` of an AnnData."""

import os
from collections.abc import Sequence
from typing import Any

from mwsdsp.discovery.anndata_output import find_module_columns
from mwsdsp.discovery.confounding import describe_confounding
from mwsdsp.discovery.request import Request
from mwsdsp.discovery.traits import describe_mismatches, match_traits
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.sample_sheet import read_sample_sheet


def load_annotations(
    request: Request, source: Any, matrix: LabelledMatrix, samples: Sequence[str], gene_side: str
) -> tuple[dict[str, Any] | None, list[str]]:
    """Return the annotations matched to the ``samples``, or None if there are none, and any warnings.

    ``source`` is the table as the user gave it, and ``matrix`` is what was read from that.
    """
    sheet_source = request.annotations
    uses_obs = sheet_source is None or sheet_source is True
    if uses_obs and gene_side == matrix.genes:
        sheet_source = _locate_obs(source, matrix)
    if sheet_source is None or isinstance(sheet_source, bool):
        if request.adjust:
            raise InputError("--adjust names traits, so it needs --annotations")
        return None, []

    try:
        sheet = read_sample_sheet(sheet_source, samples, request.reading.encoding)
        ignored_names = []
        if uses_obs:
            # The modules of an earlier run would only confirm themselves.
            ignored_names = find_module_columns([column.name for column in sheet.columns])
        columns = [column for column in sheet.columns if column.name not in ignored_names]
        annotations = match_traits(columns, samples, request.adjust)
    except InputError as error:
        if request.adjust or not uses_obs:
            raise
        return None, [f"obs is not used: {error}"]

    if uses_obs:
        # Samples that the user left out of their own AnnData are no surprise.
        annotations["only_in_annotations"] = []
    warnings = [
        *sheet.warnings,
        *describe_mismatches(annotations),
        *describe_confounding(annotations["traits"], request.adjust),
    ]
    if uses_obs and not annotations["traits"]:
        return None, warnings
    return annotations, warnings


def _locate_obs(source: Any, matrix: LabelledMatrix) -> Any:
    """Return the file that the matrix was read from, or else the ``obs`` of an AnnData, or else None."""
    if matrix.source is not None and os.path.exists(os.path.expanduser(matrix.source)):
        return matrix.source
    return getattr(source, "obs", None)
