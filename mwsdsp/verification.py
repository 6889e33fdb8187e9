"""Re-checking a stored result with plain linear algebra and no solver."""

import math
from dataclasses import dataclass
from typing import Any

from mwsdsp.bounds.certificate import Certificate
from mwsdsp.engine.problem import Problem
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.result import Result
from mwsdsp.support.checking import solution_faults
from mwsdsp.support.files import PathLike
from mwsdsp.support.gaps import is_closed, relative_gap

#: How far, relatively, a recomputed bound may lie above the stated one because of its rounding margin.
BOUND_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Verdict:
    """What `verify` found.

    Attributes
    ----------
    faults
        Empty if the result is accepted.
    verified_bound
        The best bound that was proven anew: the certificate's, or the sum of the positive cells.
    bound_confirmed
        Whether that covers the result's ``upper_bound``. A tighter bound from a solver or from
        enumeration can only be checked by solving again.
    """

    faults: tuple[str, ...]
    verified_bound: float
    bound_confirmed: bool

    def __bool__(self) -> bool:
        return not self.faults


def _claim_faults(result: Result) -> list[str]:
    """Whether status, gap and bound follow from one another."""
    objective, bound, faults = result.objective, result.upper_bound, []
    if bound < objective:
        faults.append(f"the upper bound {bound} is below the objective {objective}")
    listed = result.bounds.get(result.bound_source)
    if listed is None or bound != max(objective, listed):
        faults.append(f"the upper bound {bound} is not the {result.bound_source} bound, which is {listed}")
    if not math.isclose(result.gap, relative_gap(objective, bound), abs_tol=1e-12):
        faults.append(f"the gap is said to be {result.gap}, but is {relative_gap(objective, bound)}")
    gap = result.config.get("gap")
    closed = isinstance(gap, int | float) and is_closed(objective, bound, gap)
    if result.status not in ("feasible", "optimal" if closed else "feasible"):
        faults.append(f"the status {result.status!r} does not follow from the bound")
    return faults


def _label_faults(result: Result, instance: Instance) -> list[str]:
    return [
        f"the labels of submatrix {number} are not those of its rows and columns"
        for number, each in enumerate(result.submatrices, 1)
        if (each.row_labels, each.column_labels) != instance.labels(each.rows, each.columns)
    ]


def verify(
    matrix: Any, result: Result | PathLike, certificate: Certificate | PathLike | None = None
) -> Verdict:
    """Check disjointness, rules, weights, labels and bounds against ``matrix``, read as recorded.

    A model of the user's that the result names is never run, and so not checked.
    """
    result = result if isinstance(result, Result) else Result.load(result)
    instance, rules = Instance.replay(result, matrix), result.rules
    faults = solution_faults(instance.stored, result.k, result.submatrices, result.objective, rules)
    faults = (faults or _label_faults(result, instance)) + _claim_faults(result)

    # The bound of a discovery is for all the directions that its genes could have taken.
    searched = instance.weighed.oriented(instance.weighed.searched()) if instance.weighed else instance.stored
    problem = Problem.of(searched, result.k, presolve=False, rules=rules)
    proven = {"positive-sum": problem.safe_bound(problem.positive_sum) * problem.scale}
    if certificate is not None:
        certificate = certificate if isinstance(certificate, Certificate) else Certificate.load(certificate)
        try:
            bound = certificate.bound(searched, result.k)
            proven["low-rank"] = problem.safe_bound(bound / problem.scale) * problem.scale
        except InputError as error:
            faults.append(str(error))
    for source, bound in proven.items():
        if bound > (stated := result.bounds.get(source, proven["positive-sum"])) * (1 + BOUND_TOLERANCE):
            faults.append(f"the {source} bound is said to be {stated}, but only {bound} is proven")
    best = min(proven.values())
    return Verdict(tuple(faults), best, best <= result.upper_bound * (1 + BOUND_TOLERANCE))
