"""Re-checking a stored result with plain linear algebra, and in the user's models if they are given."""

import math
from dataclasses import dataclass
from typing import Any

from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.backends.roles import unavailable
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.config import STOCK_MODELS, Config
from mwsdsp.engine.arguments import name_objects
from mwsdsp.engine.plugins import Plugins
from mwsdsp.engine.problem import Problem
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.modelling.confirming import confirm
from mwsdsp.result import Result
from mwsdsp.support.checking import blocks_of, solution_faults
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import PathLike
from mwsdsp.support.gaps import is_closed, relative_gap

#: How far, relatively, a recomputed bound may lie above the stated one because of its rounding margin.
BOUND_TOLERANCE = 1e-7

#: The seconds for holding an answer against the user's models.
MODEL_SECONDS = 600.0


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
    models
        The user's models that were given, and that the answer was found to obey.
    """

    faults: tuple[str, ...]
    verified_bound: float
    bound_confirmed: bool
    models: tuple[str, ...] = ()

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


def _in_models(
    result: Result, instance: Instance, settings: dict[str, Any]
) -> tuple[list[str], tuple[str, ...]]:
    """The faults of the answer in the models among the ``settings``, and the names of those."""
    objects = name_objects(settings)
    config = Config().updated(settings)
    plugins = Plugins.of(config, objects)
    if not plugins.decides:
        return [], ()
    solver = None
    if plugins.minizinc and not (solver := installations().get(name := config.pricing.solver or "gecode")):
        raise unavailable(name)
    own = plugins.bound_to(instance, result.k, result.rules, solver)
    found = confirm(own, blocks_of(result.submatrices), result.objective, Deadline().within(MODEL_SECONDS))
    return found.faults + found.doubts, tuple(config.user_models.values())


def verify(
    matrix: Any,
    result: Result | PathLike,
    certificate: Certificate | PathLike | None = None,
    *,
    pricing_model: Any = None,
    master: Any = None,
    formulation: Any = None,
    data: Any = None,
    pricing_solver: str | None = None,
) -> Verdict:
    """Check disjointness, rules, weights, labels and bounds against ``matrix``, read as recorded.

    The answer is also held against the models that are given here, as they are to `mwsdsp.solve`. A model
    that only the result names is never run.
    """
    result = result if isinstance(result, Result) else Result.load(result)
    instance, rules = Instance.replay(result, matrix), result.rules
    faults = solution_faults(
        instance.stored, result.k, result.submatrices, result.objective, rules, result.bonus
    )
    given = {"pricing_model": pricing_model, "master": master, "formulation": formulation, "data": data}
    models: tuple[str, ...] = ()
    if not faults:
        faults, models = _in_models(result, instance, given | {"pricing_solver": pricing_solver})
        faults += _label_faults(result, instance)
    if result.bonus is not None and not (
        result.config.get("master") or result.config.get("formulation") not in STOCK_MODELS
    ):
        faults.append("the objective has a bonus, but no model that could give one is named")
    faults += _claim_faults(result)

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
    # A model can forbid cells and add to the objective, so its bounds are not those of the matrix alone.
    for source, bound in {}.items() if result.user_models else proven.items():
        if bound > (stated := result.bounds.get(source, proven["positive-sum"])) * (1 + BOUND_TOLERANCE):
            faults.append(f"the {source} bound is said to be {stated}, but only {bound} is proven")
    best = min(proven.values())
    is_confirmed = result.bonus is None and best <= result.upper_bound * (1 + BOUND_TOLERANCE)
    return Verdict(tuple(faults), best, is_confirmed, models)
