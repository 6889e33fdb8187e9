"""The gap between a weight and its bound, and when it counts as closed."""

#: Gaps below this are floating-point rounding, so they count as closed even when gap 0 is asked for.
GAP_FLOOR = 1e-9


def relative_gap(objective: float, upper_bound: float) -> float:
    """How far the optimum can lie above ``objective``, as a share of it; 1 while nothing is found."""
    if objective:
        return max(0.0, upper_bound - objective) / abs(objective)
    return float(upper_bound > 0)


def allowance(objective: float, gap: float) -> float:
    """How far above ``objective`` a bound may lie and still close the relative ``gap``."""
    return abs(objective) * max(gap, GAP_FLOOR)


def exceeds(value: float, limit: float, tolerance: float = GAP_FLOOR) -> bool:
    """Whether ``value`` lies above ``limit`` by more than this share of its size, whatever their signs."""
    return not value <= limit + tolerance * abs(limit)


def is_closed(objective: float, upper_bound: float, gap: float) -> bool:
    """Whether ``upper_bound`` proves ``objective`` optimal to the relative ``gap``."""
    return upper_bound - objective <= allowance(objective, gap)
