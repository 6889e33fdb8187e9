"""What `mwsdsp.upper_bound` returns."""

from dataclasses import dataclass

from mwsdsp.bounds.certificate import Certificate


@dataclass(frozen=True)
class Bound:
    """No K disjoint submatrices weigh more than ``value``, as ``certificate`` proves."""

    value: float
    certificate: Certificate

    def __float__(self) -> float:
        return self.value
