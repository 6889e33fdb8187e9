"""The cores that this process may use."""


def available_cores() -> int:
    """Those that its affinity and its container's quota allow, which can be fewer than the machine has."""
    from joblib import cpu_count  # Solvers' processes never ask, and start sooner without it.

    return int(cpu_count())
