"""The warnings about traits that are confounded with those which the user adjusts for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mwsdsp.discovery.criteria import TINY
from mwsdsp.discovery.scoring.designs import build_basis, encode_trait
from mwsdsp.support.phrases import quote_value

#: Traits are confounded if one explains more than this fraction of the other's variance, beyond chance.
CONFOUNDED_R_SQUARED = 0.25

#: Two values of R² are equal if they come this close.
R_SQUARED_TOLERANCE = 1e-6

Trait = Mapping[str, Any]


def describe_confounding(traits: Sequence[Trait], adjust: Sequence[str]) -> list[str]:
    """Return a warning for each trait whose effect is taken out along with those named in ``adjust``."""
    adjusted = [trait for trait in traits if trait["name"] in adjust]
    if not adjusted:
        return []
    warnings = []
    for trait in traits:
        if trait["name"] not in adjust:
            warning = _describe_confounded_trait(trait, adjusted)
            if warning is not None:
                warnings.append(warning)
    return warnings


def _describe_confounded_trait(trait: Trait, adjusted: list[Trait]) -> str | None:
    """Return the warning for one trait, or None if the ``adjusted`` traits explain little of it."""
    # Several traits may explain together what none does alone. A single one is named if it does as well.
    candidates = [[cause] for cause in adjusted] + [adjusted]
    r_squares = [_compute_adjusted_r_squared(trait, causes) for causes in candidates]
    best = max(r_squares)
    for causes, r_squared in zip(candidates, r_squares, strict=True):
        if r_squared > CONFOUNDED_R_SQUARED and r_squared >= best - R_SQUARED_TOLERANCE:
            return _word_warning(trait, causes, is_complete=best > 1 - R_SQUARED_TOLERANCE)
    return None


def _word_warning(trait: Trait, causes: Sequence[Trait], is_complete: bool) -> str:
    name = quote_value(trait["name"])
    cause_names = " and ".join(quote_value(cause["name"]) for cause in causes)
    if is_complete:
        return (
            f"{name} follows wholly from {cause_names}, so --adjust takes out its effect too; "
            "no analysis can tell them apart"
        )
    return (
        f"{name} goes with {cause_names}, so --adjust takes out a part of its effect too; "
        "its groups may be wrong or missing, so compare with a run without --adjust"
    )


def _compute_adjusted_r_squared(trait: Trait, predictors: Sequence[Trait]) -> float:
    """Return the adjusted R² of a trait on others. For a category it is that of its best explained level."""
    values = np.array(trait["values"], float)
    present = ~np.isnan(values)
    responses = encode_trait({**trait, "values": values[present]})
    responses -= responses.mean(axis=0)
    sample_count = len(responses)
    basis = build_basis(sample_count, [encode_trait(predictor)[present] for predictor in predictors])
    degrees_of_freedom = sample_count - basis.shape[1]
    if degrees_of_freedom < 1:
        return 0.0
    explained_squares = np.square(basis.T @ responses).sum(axis=0)
    total_squares = np.maximum(np.square(responses).sum(axis=0), TINY)
    unexplained = 1 - explained_squares / total_squares
    return float(1 - unexplained.min() * (sample_count - 1) / degrees_of_freedom)
