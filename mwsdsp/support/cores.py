"""The cores that this process may use."""


def available_cores() -> int:
    """Return the number of cores that the affinity of the process and its container's quota allow."""
    from joblib import cpu_count  # Solvers' processes never ask, and start sooner without it.

    return int(cpu_count())
