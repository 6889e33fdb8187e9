"""Re-checking a stored result: its submatrices, the user's models if they are given, and its bounds."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.backends.roles import unavailable
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.config import IN_MEMORY, Config
from mwsdsp.engine.arguments import name_objects
from mwsdsp.engine.model_calls import awaited_in_models
from mwsdsp.engine.plugins import Plugins
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.problems.kinds import problem_of
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.feasibility import blocks_of, solution_faults, wrong_cells
from mwsdsp.support.files import PathLike
from mwsdsp.support.gaps import exceeds, is_closed, relative_gap
from mwsdsp.support.validation import positive_number
from mwsdsp.user_models.last_check.confirmation import Confirmation, confirm

#: A proof that falls short of a stated bound by more than this share rejects the result. A smaller shortfall
#: may come from its margins. It confirms nothing either, unless it is below `GAP_FLOOR`.
CONTRADICTION = 1e-7

#: The seconds for the models and the exact pricing, unless the caller gives a limit.
DEFAULT_SECONDS = 100.0


@dataclass(frozen=True)
class Verdict:
    """What `verify` found.

    Attributes
    ----------
    faults
        Empty if the result is accepted.
    verified_bound, verified_by
        The best bound on the weight that was proven anew, and which kind it is. It counts nothing that a
        model adds to the objective.
    bound_confirmed
        Whether that proves the result's ``upper_bound``, up to rounding of 1e-9. A tighter bound from a
        solver, from enumeration or from a user's model can only be checked by solving again.
    optimality_confirmed
        Whether it shows the result to be optimal, within the gap that the result allows itself.
    models
        The user's models that were given, and that the answer was found to obey.
    ran_out_of_time
        Whether the certificate's exact pricing was cut short.
    weight
        What the submatrices weigh, net of costs, as added up anew. It is 0 if they are at fault.
    missing_models
        The models that the result names, and that were not given, or not with data.
    is_weight
        Whether the objective is known to be the weight: no model is missing, and none can add to it.
        Otherwise neither the bound nor optimality is confirmed.
    """

    faults: tuple[str, ...]
    verified_bound: float
    bound_confirmed: bool
    models: tuple[str, ...] = ()
    verified_by: str = "positive-sum"
    optimality_confirmed: bool = False
    ran_out_of_time: bool = False
    weight: float = 0.0
    missing_models: tuple[str, ...] = ()
    is_weight: bool = False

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
    elif listed > (least := min(result.bounds.values())):
        faults.append(f"the upper bound {bound} is not the least of the bounds, which is {least}")
    if not math.isclose(result.gap, relative_gap(objective, bound), abs_tol=1e-12):
        faults.append(f"the gap is said to be {result.gap}, but is {relative_gap(objective, bound)}")
    statuses = {"feasible"}  # Earlier releases said so of an empty answer too.
    is_gap_closed = is_closed(objective, bound, result.config.get("gap", 0))
    if is_gap_closed and result.stop_reason != "unconfirmed":
        statuses.add("optimal")
    if not result.submatrices and (result.user_models or not is_gap_closed):
        statuses.add(NO_SOLUTION)
    if result.status not in statuses:
        faults.append(f"the status {result.status!r} does not follow from the bound")
    if result.bonus is not None and not result.user_models:
        faults.append("the objective has a bonus, but no model that could give one is named")
    return faults


def _label_faults(result: Result, instance: Instance) -> list[str]:
    return [
        f"the labels of submatrix {number} are not those of its rows and columns"
        for number, each in enumerate(result.submatrices, 1)
        if (each.row_labels, each.column_labels) != instance.labels(each.rows, each.columns)
    ]


@dataclass(frozen=True)
class _InModels:
    """What the given models say of the answer. With no model at all, the objective is the weight."""

    faults: list[str] = field(default_factory=list)
    obeyed: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    is_weight: bool = True


def _is_same_model(named: str, given: str) -> bool:
    """Whether two names agree but for the folder. Of a function in memory, only its own name is known."""
    marks = r"[/\\:. ]" if named.startswith(IN_MEMORY) or given.startswith(IN_MEMORY) else r"[/\\]"
    return re.split(marks, named)[-1] == re.split(marks, given)[-1]


def _missing_models(result: Result, config: Config) -> tuple[str, ...]:
    """A model without its data is another model."""
    given = {} if result.config.get("data") and not config.data else config.user_models
    named = result.models_by_setting.items()
    return tuple(name for key, name in named if key not in given or not _is_same_model(name, given[key]))


def _in_models(result: Result, instance: Instance, settings: dict[str, Any], deadline: Deadline) -> _InModels:
    """Hold the answer against the models among the ``settings``."""
    objects = name_objects(settings)
    config = Config().updated(settings)
    plugins = Plugins.of(config, objects)
    for message in plugins.data_warnings():
        logging.getLogger("mwsdsp").warning(message)
    missing = _missing_models(result, config)
    if not plugins.decides:
        return _InModels(missing=missing, is_weight=not missing)
    solver = None
    if plugins.minizinc and not (solver := installations().get(name := config.pricing.solver or "gecode")):
        raise unavailable(name)
    mip_solver = result.config.get("mip", {}).get("solver") or "highs"
    # A model that is missing may have added to the objective.
    objective = None if missing else result.objective

    def check() -> Confirmation:
        own = plugins.bound_to(instance, result.k, result.rules, solver)
        return confirm(own, blocks_of(result.submatrices), objective, deadline, mip_solver)

    try:
        found = awaited_in_models(check, deadline)
    except TimeoutError:
        found = Confirmation.undecided(config.user_models.values())
    is_weight = found.is_weight and not missing
    if result.status == NO_SOLUTION and not result.submatrices:  # It does not claim to obey the models.
        return _InModels(missing=missing, is_weight=is_weight)
    faults = found.faults + found.warnings
    if is_weight and result.bonus and not faults:
        faults.append(f"the models are said to add {result.bonus}, but their objective is the weight")
    return _InModels(faults, tuple(config.user_models.values()), missing, is_weight)


class _Proofs:
    """The bounds that were proven anew, and where they contradict the result."""

    def __init__(self, result: Result, instance: Instance) -> None:
        self._result, self._weights = result, instance.stored
        if instance.weighed:
            self.bounds = {"positive-sum": instance.weighed.positive_sum}
        else:
            self._problem = problem_of(self._weights, result.k, False, rules=result.rules)
            self.bounds = {"positive-sum": self._rounded(self._problem.positive_sum * self._problem.scale)}
        self.faults: list[str] = []
        self.is_cut_short = False
        self._compare("positive-sum", self.bounds["positive-sum"])

    def _rounded(self, bound: float) -> float:
        return self._problem.safe_bound(bound / self._problem.scale) * self._problem.scale

    def _compare(self, source: str, bound: float) -> None:
        """A model can forbid cells and add to the objective, so its bounds are not the bare matrix's."""
        stated = self._result.bounds.get(
            source, self.bounds["positive-sum"] if source != "lagrangian" else math.inf
        )
        if exceeds(bound, stated, CONTRADICTION) and not self._result.user_models:
            self.faults.append(f"the {source} bound is said to be {stated}, but only {bound} is proven")

    def check(self, certificate: Certificate, deadline: Deadline, progress: Callable[[str], object]) -> None:
        """Prove what the certificate allows."""
        result = self._result
        self.bounds["low-rank"] = self._rounded(certificate.bound(self._weights, self._problem.rank))
        self._compare("low-rank", self.bounds["low-rank"])
        if certificate.k == result.k and exceeds(certificate.upper_bound, result.upper_bound, CONTRADICTION):
            self.faults.append(
                f"the upper bound is said to be {result.upper_bound}, but the run that wrote the certificate "
                f"reached only {certificate.upper_bound}"
            )
        if certificate.prices:
            self._check_prices(certificate.prices, deadline, progress)

    def _check_prices(
        self, prices: PriceCertificate, deadline: Deadline, progress: Callable[[str], object]
    ) -> None:
        from mwsdsp.bounds.lagrangian_verifier import proven_bounds

        weights, rules = prices.cut_from(self._weights, self._result.rules)
        claim = prices.claim(self._result.k)
        self._compare("lagrangian", claim and min(claim, self._rounded(claim)))
        if self.faults or claim >= min(self.bounds.values()):
            return
        steps = 0
        for bound, is_as_claimed in proven_bounds(weights, self._result.k, rules, prices, deadline, progress):
            self.bounds["lagrangian"], steps = self._rounded(bound), steps + 1
            if not is_as_claimed:
                self.faults.append(f"a submatrix beats the certificate's profit of {prices.profit}")
                return
        self.is_cut_short = steps < 2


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
    time_limit: float = DEFAULT_SECONDS,
    progress: Callable[[str], object] | None = None,
) -> Verdict:
    """Check disjointness, rules, weights, labels and bounds against ``matrix``, read as recorded.

    Parameters
    ----------
    pricing_model, master, formulation, data, pricing_solver
        As for `mwsdsp.solve`. The answer is held against these models. One that only the result names
        is never run.
    time_limit
        The seconds for the models and for the certificate's exact pricing.
    progress
        Called a few times a second with the step that the exact pricing is at.
    """
    deadline = Deadline().within(positive_number("time_limit", time_limit))
    result = result if isinstance(result, Result) else Result.load(result)
    instance, stated = Instance.replay(result, matrix), (result.objective, result.rules, result.bonus)
    faults = solution_faults(instance.stored, result.k, result.submatrices, *stated)
    given = {"pricing_model": pricing_model, "master": master, "formulation": formulation, "data": data}
    models, weight = _InModels(is_weight=False), 0.0
    if not faults:
        weight = result.rules.net_weight(instance.stored, blocks_of(result.submatrices))
        models = _in_models(result, instance, given | {"pricing_solver": pricing_solver}, deadline)
        faults = models.faults + _label_faults(result, instance)
    faults += _claim_faults(result)
    if not faults and result.wrong_cells is not None:
        wrong = wrong_cells(instance.stored, result.submatrices)
        if wrong != result.wrong_cells:
            faults.append(f"{result.wrong_cells} cells are said to be wrong, but {wrong} are")
    proofs = _Proofs(result, instance)
    if certificate is not None and instance.weighed:
        raise InputError("a result of discover has no certificate")
    if certificate is not None:
        certificate = certificate if isinstance(certificate, Certificate) else Certificate.load(certificate)
        try:
            proofs.check(certificate, Deadline(0) if faults else deadline, progress or (lambda _: None))
        except InputError as error:
            faults.append(str(error))
    faults += proofs.faults
    source, best = min(proofs.bounds.items(), key=lambda item: item[1])
    bounds_objective = models.is_weight and not faults
    is_close = result.status != NO_SOLUTION and is_closed(weight, best, result.config.get("gap", 0))
    return Verdict(
        faults=tuple(faults),
        verified_bound=best,
        bound_confirmed=bounds_objective and not exceeds(best, result.upper_bound),
        models=models.obeyed,
        verified_by=source,
        optimality_confirmed=bounds_objective and is_close,
        ran_out_of_time=proofs.is_cut_short,
        weight=weight,
        missing_models=models.missing,
        is_weight=models.is_weight,
    )
