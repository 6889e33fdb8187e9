"""Re-checking a stored result: its submatrices, the user's models if they are given, and its bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.problems.kinds import create_problem
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.feasibility import blocks_of, solution_faults, wrong_cells
from mwsdsp.support.files import PathLike
from mwsdsp.support.gaps import exceeds, is_closed, relative_gap
from mwsdsp.support.validation import validate_positive
from mwsdsp.user_models.stored_results import ModelCheck, check_in_models

#: A proof that falls short of a stated bound by more than this fraction rejects the result. A smaller
#: shortfall may come from its margins. It confirms nothing either, unless it is below `GAP_FLOOR`.
CONTRADICTION_TOLERANCE = 1e-7

#: The stated gap may differ by this much from the one that follows from the objective and the bound.
STATED_GAP_TOLERANCE = 1e-12

#: The seconds for the models and the exact pricing, unless the caller gives a limit.
DEFAULT_SECONDS = 100.0

#: The number of bounds that a complete check of a certificate's prices gives.
PRICE_CHECK_STEPS = 2


@dataclass(frozen=True)
class Verdict:
    """The findings of `verify`. It is true if the result is accepted, which means that it has no fault.

    Attributes
    ----------
    faults
        A message for each thing that is wrong with the result.
    verified_bound
        The best bound on the weight that was proven anew. It counts nothing that a model adds to the
        objective.
    bound_confirmed
        Whether that proves the result's ``upper_bound``, up to rounding of 1e-9. A tighter bound from a
        solver, from enumeration or from a user's model can only be checked by solving again.
    models
        The user's models that were given, and that the answer was held against.
    verified_by
        The kind of ``verified_bound``: ``"positive-sum"``, ``"low-rank"`` or ``"lagrangian"``.
    optimality_confirmed
        Whether ``verified_bound`` shows the result to be optimal, within the result's setting ``gap``.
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


def _allowed_gap(result: Result) -> float:
    """Return the relative gap that counted as optimal in the run."""
    return result.config.get("gap", 0)


def _claim_faults(result: Result) -> list[str]:
    """Return the ways in which the result's bounds, gap, status and bonus contradict one another."""
    objective = result.objective
    bound = result.upper_bound
    faults = []
    if bound < objective:
        faults.append(f"the upper bound {bound} is below the objective {objective}")
    named_bound = result.bounds.get(result.bound_source)
    if named_bound is None or bound != max(objective, named_bound):
        faults.append(
            f"the upper bound {bound} is not the {result.bound_source} bound, which is {named_bound}"
        )
    else:
        best_bound = min(result.bounds.values())
        if named_bound > best_bound:
            faults.append(f"the upper bound {bound} is not the least of the bounds, which is {best_bound}")
    gap = relative_gap(objective, bound)
    if not math.isclose(result.gap, gap, abs_tol=STATED_GAP_TOLERANCE):
        faults.append(f"the gap is said to be {result.gap}, but is {gap}")
    if result.status not in _possible_statuses(result):
        faults.append(f"the status {result.status!r} does not follow from the bound")
    if result.bonus is not None and not result.user_models:
        faults.append("the objective has a bonus, but no model that could give one is named")
    return faults


def _possible_statuses(result: Result) -> set[str]:
    """Return the statuses that agree with the result's objective and bound."""
    statuses = {"feasible"}  # Earlier releases said so of an empty answer too.
    is_gap_closed = is_closed(result.objective, result.upper_bound, _allowed_gap(result))
    if is_gap_closed and result.stop_reason != "unconfirmed":
        statuses.add("optimal")
    if not result.submatrices and (result.user_models or not is_gap_closed):
        statuses.add(NO_SOLUTION)
    return statuses


def _label_faults(result: Result, instance: Instance) -> list[str]:
    """Return a message for each submatrix whose labels are not those of the matrix."""
    faults = []
    for number, submatrix in enumerate(result.submatrices, 1):
        labels = instance.labels(submatrix.rows, submatrix.columns)
        if (submatrix.row_labels, submatrix.column_labels) != labels:
            faults.append(f"the labels of submatrix {number} are not those of its rows and columns")
    return faults


def _wrong_cell_faults(result: Result, instance: Instance) -> list[str]:
    """Return a message if the result states a number of wrong cells, and that number is not right."""
    if result.wrong_cells is None:
        return []
    count = wrong_cells(instance.stored, result.submatrices)
    if count == result.wrong_cells:
        return []
    return [f"{result.wrong_cells} cells are said to be wrong, but {count} are"]


class _BoundCheck:
    """The bounds that are proven anew for a result, starting with the sum of the positive cells.

    Attributes
    ----------
    bounds
        The bounds that were proven so far, by name.
    faults
        The ways in which they contradict the result.
    is_cut_short
        Whether the time ran out during the exact pricing.
    """

    def __init__(self, result: Result, instance: Instance) -> None:
        self._result = result
        self._weights = instance.stored
        if instance.weighed:
            positive_sum = instance.weighed.positive_sum
        else:
            self._problem = create_problem(self._weights, result.k, False, rules=result.rules)
            positive_sum = self._round_safely(self._problem.positive_sum * self._problem.scale)
        self.bounds = {"positive-sum": positive_sum}
        self.faults: list[str] = []
        self.is_cut_short = False
        self._compare_with_stated("positive-sum", positive_sum)

    def _round_safely(self, bound: float) -> float:
        """Return ``bound`` rounded as a solve rounds it, in the units of the prepared weights."""
        scale = self._problem.scale
        return self._problem.safe_bound(bound / scale) * scale

    def _compare_with_stated(self, source: str, bound: float) -> None:
        """Note a fault if the result states a tighter bound from this ``source`` than is proven."""
        if self._result.user_models:
            return  # A model can forbid cells and add to the objective, so its bounds are not the matrix's.
        if source in self._result.bounds:
            stated = self._result.bounds[source]
        elif source == "lagrangian":
            stated = math.inf
        else:
            stated = self.bounds["positive-sum"]
        if exceeds(bound, stated, CONTRADICTION_TOLERANCE):
            self.faults.append(f"the {source} bound is said to be {stated}, but only {bound} is proven")

    def check_certificate(
        self, certificate: Certificate, deadline: Deadline, progress: Callable[[str], object]
    ) -> None:
        """Prove the bounds that the certificate holds."""
        result = self._result
        self.bounds["low-rank"] = self._round_safely(certificate.bound(self._weights, self._problem.rank))
        self._compare_with_stated("low-rank", self.bounds["low-rank"])
        if certificate.k == result.k and exceeds(
            certificate.upper_bound, result.upper_bound, CONTRADICTION_TOLERANCE
        ):
            self.faults.append(
                f"the upper bound is said to be {result.upper_bound}, but the run that wrote the certificate "
                f"reached only {certificate.upper_bound}"
            )
        if certificate.prices:
            self._check_prices(certificate.prices, deadline, progress)

    def _check_prices(
        self, prices: PriceCertificate, deadline: Deadline, progress: Callable[[str], object]
    ) -> None:
        """Prove the Lagrangian bound by exact pricing, unless it cannot improve on the other bounds."""
        from mwsdsp.bounds.lagrangian_verifier import verify_lagrangian_bound

        k = self._result.k
        weights, rules = prices.cut_from(self._weights, self._result.rules)
        claimed_bound = prices.claim(k)
        rounded_claim = claimed_bound
        if claimed_bound != 0:
            rounded_claim = min(claimed_bound, self._round_safely(claimed_bound))
        self._compare_with_stated("lagrangian", rounded_claim)
        if self.faults or claimed_bound >= min(self.bounds.values()):
            return
        steps_done = 0
        for bound, is_as_claimed in verify_lagrangian_bound(weights, k, rules, prices, deadline, progress):
            self.bounds["lagrangian"] = self._round_safely(bound)
            steps_done += 1
            if not is_as_claimed:
                self.faults.append(f"a submatrix beats the certificate's profit of {prices.profit}")
                return
        self.is_cut_short = steps_done < PRICE_CHECK_STEPS


def _ignore_progress(_: str) -> None:
    """Do nothing with a report of progress."""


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
    """Check the disjointness, rules, weights, labels and bounds of a result against its matrix.

    No solver is needed unless models are given. A model that only the result names is never run.

    Parameters
    ----------
    matrix
        The matrix that was solved, in any form that `solve` takes. It is read and prepared as the result
        records.
    result
        A `Result`, or the path of its file.
    certificate
        The `Certificate` of the run, or the path of its file, from which the low-rank and the Lagrangian
        bound are proven anew. Without one, only the sum of the positive cells is proven.
    pricing_model, master, formulation
        Your own models, as `solve` takes them. The answer is held against them.
    data
        The data of those models, as a file or a mapping.
    pricing_solver
        The solver for a MiniZinc model; Gecode by default.
    time_limit
        The seconds for the models and for the certificate's exact pricing.
    progress
        A function that is called a few times a second with the step that the exact pricing is at.

    Returns
    -------
    Verdict
        The faults that were found, and what was proven. It is true if there is no fault.

    Raises
    ------
    InputError
        If the matrix, the result or the certificate cannot be read. A wrong result raises nothing.

    Examples
    --------
    >>> import dataclasses
    >>> import mwsdsp
    >>> matrix = [[3, 2, -9], [1, 4, -9], [-9, -9, 5]]
    >>> result = mwsdsp.solve(matrix, 2)
    >>> verdict = mwsdsp.verify(matrix, result)
    >>> bool(verdict), verdict.verified_bound, verdict.optimality_confirmed
    (True, 15.0, True)
    >>> mwsdsp.verify(matrix, dataclasses.replace(result, k=1)).faults
    ('there are 2 submatrices, but K is 1',)
    """
    deadline = Deadline().within(validate_positive("time_limit", time_limit))
    if not isinstance(result, Result):
        result = Result.load(result)
    instance = Instance.replay(result, matrix)
    model_settings = {
        "pricing_model": pricing_model,
        "master": master,
        "formulation": formulation,
        "data": data,
        "pricing_solver": pricing_solver,
    }

    faults = solution_faults(
        instance.stored, result.k, result.submatrices, result.objective, result.rules, result.bonus
    )
    weight = 0.0
    model_check = ModelCheck()
    if not faults:
        weight = result.rules.net_weight(instance.stored, blocks_of(result.submatrices))
        model_check = check_in_models(result, instance, model_settings, deadline)
        faults = model_check.faults + _label_faults(result, instance)
    faults += _claim_faults(result)
    if not faults:
        faults += _wrong_cell_faults(result, instance)

    bound_check = _BoundCheck(result, instance)
    if certificate is not None:
        if instance.weighed:
            raise InputError("a result of discover has no certificate")
        if not isinstance(certificate, Certificate):
            certificate = Certificate.load(certificate)
        if faults:
            deadline = Deadline(0)  # The result is rejected already, so it is not worth an exact pricing.
        try:
            bound_check.check_certificate(certificate, deadline, progress or _ignore_progress)
        except InputError as error:
            faults.append(str(error))
    faults += bound_check.faults
    return _make_verdict(result, faults, weight, model_check, bound_check)


def _make_verdict(
    result: Result, faults: list[str], weight: float, model_check: ModelCheck, bound_check: _BoundCheck
) -> Verdict:
    """Return the verdict, in which only a result without ``faults`` has anything confirmed."""
    source = min(bound_check.bounds, key=lambda name: bound_check.bounds[name])
    bound = bound_check.bounds[source]
    bounds_objective = model_check.is_weight and not faults
    closes_gap = result.status != NO_SOLUTION and is_closed(weight, bound, _allowed_gap(result))
    return Verdict(
        faults=tuple(faults),
        verified_bound=bound,
        bound_confirmed=bounds_objective and not exceeds(bound, result.upper_bound),
        models=model_check.models,
        verified_by=source,
        optimality_confirmed=bounds_objective and closes_gap,
        ran_out_of_time=bound_check.is_cut_short,
        weight=weight,
        missing_models=model_check.missing_models,
        is_weight=model_check.is_weight,
    )
