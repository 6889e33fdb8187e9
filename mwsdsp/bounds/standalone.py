"""The low-rank bound alone, to judge any tool's answer."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.bounds.certificate import Certificate
from mwsdsp.driver import solve
from mwsdsp.signals import signal_scope


@dataclass(frozen=True)
class Bound:
    """No K disjoint submatrices weigh more than ``value``, as ``certificate`` proves."""

    value: float
    certificate: Certificate

    def __float__(self) -> float:
        return self.value


def upper_bound(matrix: Any, k: int, **settings: Any) -> Bound:
    """Prove a bound on the weight of any ``k`` disjoint submatrices of ``matrix``.

    It stops once the bound has converged, or at ``time_limit``. ``settings`` are as for `solve`.
    A `Bound` cannot say that it was cut short, so Ctrl-C and SIGTERM go on to the program.
    """
    fixed = {"method": "auto", "parts": ["low-rank"], "pricing_solver": "highs"}
    with signal_scope(hand_on=True), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.npz"
        result = solve(matrix, k, certificate=path, **settings | fixed)
        return Bound(result.upper_bound, Certificate.load(path))
