"""What `mwsdsp.upper_bound` returns."""

from dataclasses import dataclass

from mwsdsp.bounds.certificate import Certificate


@dataclass(frozen=True)
class Bound:
    """A proven upper bound with its evidence. ``float(bound)`` gives its value.

    Attributes
    ----------
    value : float
        No K disjoint submatrices weigh more than this.
    certificate : Certificate
        The multipliers that prove it.
    """

    value: float
    certificate: Certificate

    def __float__(self) -> float:
        return self.value
