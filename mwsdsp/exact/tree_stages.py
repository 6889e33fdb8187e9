"""The choice of the pricing stages for the branch-and-price tree, by what their registry entries can do."""

from collections.abc import Sequence

from mwsdsp.support.registry import STAGES, find_complete_stage


def select_stages_around_enumeration(configured: Sequence[str], is_pricing_cheap: bool) -> list[str]:
    """Return the tree's stages, from cheap to exact, where the compiled enumeration does the exact pricing.

    A configured stage is left out only if its entry says that the enumeration makes it useless. A complete
    stage always comes last, since the enumeration cannot price under decisions that tie two rows.
    """
    names = []
    for name in dict.fromkeys([*configured, find_complete_stage(configured)]):
        stage = STAGES[name]
        is_useless = stage.is_neighbourhood_search or (stage.only_saves_time and is_pricing_cheap)
        if not is_useless:
            names.append(name)
    return sorted(names, key=lambda name: (STAGES[name].is_complete, STAGES[name].proves))


def select_stages_beyond_enumeration(configured: Sequence[str]) -> list[str] | None:
    """Return the tree's stages where the enumeration would take too long, or None if none can replace it."""
    if not any(STAGES[name].is_complete for name in configured):
        return None
    return [name for name in configured if not STAGES[name].enumerates]
