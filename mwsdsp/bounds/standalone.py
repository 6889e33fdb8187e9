"""The low-rank bound alone, to judge any tool's answer."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.bounds.certificate import Certificate
from mwsdsp.driver import solve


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
    """
    fixed = {"method": "auto", "parts": ["low-rank"], "pricing_solver": "highs"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.npz"
        result = solve(matrix, k, certificate=path, **settings | fixed)
        return Bound(result.upper_bound, Certificate.load(path))
