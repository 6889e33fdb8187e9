"""The gap between a weight and its bound, and when it counts as closed."""

#: Gaps below this are floating-point rounding, so they count as closed even when gap 0 is asked for.
GAP_FLOOR = 1e-9


def relative_gap(objective: float, upper_bound: float) -> float:
    """Return how far the optimum can lie above ``objective``, as a fraction of its size.

    For the objective 0 this is 1 if the bound is positive, and otherwise 0.
    """
    if objective:
        return max(0.0, upper_bound - objective) / abs(objective)
    if upper_bound > 0:
        return 1.0
    return 0.0


def allowed_absolute_gap(objective: float, gap: float) -> float:
    """Return how far above ``objective`` a bound may lie and still close the relative ``gap``."""
    return abs(objective) * max(gap, GAP_FLOOR)


def exceeds(value: float, limit: float, tolerance: float = GAP_FLOOR) -> bool:
    """Return whether ``value`` is NaN, or lies above ``limit`` by more than the relative ``tolerance``."""
    return not value <= limit + tolerance * abs(limit)


def is_closed(objective: float, upper_bound: float, gap: float) -> bool:
    """Return whether ``upper_bound`` proves ``objective`` optimal to the relative ``gap``."""
    return upper_bound - objective <= allowed_absolute_gap(objective, gap)
