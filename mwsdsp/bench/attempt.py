"""A run as its own process sees it: load the matrix, solve it, and check the answer."""

import importlib
from collections.abc import Callable

from mwsdsp.bench.baselines import BASELINES, Contest
from mwsdsp.bench.recovery import recovery
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.errors import InputError, ModelTooLargeError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.kernels import loading
from mwsdsp.result import Submatrix
from mwsdsp.support.feasibility import blocks_of, solution_faults
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import signal_scope


def attempt(trial: Trial, start_clock: Callable[[], None]) -> Record:
    """Return the answer. Loading the matrix and importing the tool come before ``start_clock``."""
    case = trial.case
    loaded = case.source.load()
    if loaded.digest() != case.digest:
        raise InputError("the instance is not the one that was read when the study started")
    weights = loaded.instance.weights
    if trial.baseline:
        module, function, _ = BASELINES[trial.baseline.name]
        tool = getattr(importlib.import_module(f"mwsdsp.bench.{module}"), function)
        start_clock()
        contest = Contest(weights, case.k, trial.config)
        tool(contest, trial.baseline.options)
        answer = contest.answer(trial.baseline.name)
    else:
        answer = _solve(trial, loaded.instance, start_clock)
    if answer["status"] == "refused":
        return answer
    submatrices = [
        Submatrix(tuple(each["rows"]), tuple(each["columns"]), (), (), each["weight"])
        for each in answer["submatrices"]
    ]
    stated = answer["objective"], trial.config.rules, answer.get("bonus")
    if faults := solution_faults(weights, case.k, submatrices, *stated):
        raise SolverError(f"the answer failed its check: {'; '.join(faults)}")
    if loaded.truth:
        answer["truth_weight"] = sum(block.weight(weights) for block in loaded.truth)
        answer |= recovery(blocks_of(submatrices), loaded.truth, weights.shape)
    return answer


def _solve(trial: Trial, instance: Instance, start_clock: Callable[[], None]) -> Record:
    # Imported here, because the process of the baseline cp-sat must never load highspy.
    from mwsdsp.driver import solve

    if METHODS[trial.config.method].native or trial.config.formulation == "tight":
        loading.load_all()
    start_clock()
    try:
        with signal_scope() as heard:
            result = solve(instance, trial.case.k, config=trial.config)
    except ModelTooLargeError as error:
        return {"status": "refused", "message": str(error)}
    if heard:
        raise SolverError("a signal interrupted the run")
    record = result.to_dict() | {"message": "; ".join(result.warnings)}
    # A run outlives the crash of a solver, but its answer then says nothing about that solver.
    if result.statistics.get("failures") or result.stop_reason == "solver_failed":
        record["status"] = "failed"
    return record
