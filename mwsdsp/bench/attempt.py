"""A run as its own process sees it: load the matrix, solve it, and check the answer."""

import importlib
from collections.abc import Callable

from mwsdsp.bench.baselines import CP_SAT, TOOLS, BaselineRun, configure_cp_sat
from mwsdsp.bench.recovery import measure_recovery
from mwsdsp.bench.trials import Baseline, Record, Trial
from mwsdsp.blocks import Floats
from mwsdsp.config import Config
from mwsdsp.driver import solve
from mwsdsp.errors import InputError, ModelTooLargeError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.kernels import kernel_loader
from mwsdsp.result import Submatrix
from mwsdsp.support.feasibility import blocks_of, solution_faults
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import signal_scope

#: The baseline cp-sat builds its model with these modules, which take seconds to import.
CP_SAT_IMPORTS = ("pyomo.environ", "scipy.sparse")


def solve_trial(trial: Trial, start_clock: Callable[[], None]) -> Record:
    """Return the checked answer. Loading the matrix and importing the tool come before ``start_clock``."""
    loaded = trial.case.source.load()
    if loaded.compute_digest() != trial.case.digest:
        raise InputError("the instance is not the one that was read when the study started")
    weights = loaded.instance.weights

    if trial.baseline is None:
        if METHODS[trial.config.method].uses_compiled_search or trial.config.formulation == "tight":
            kernel_loader.load_all()
        record = _solve_with_mwsdsp(loaded.instance, trial.case.k, trial.config, start_clock)
    elif trial.baseline.name == CP_SAT:
        for module in CP_SAT_IMPORTS:
            importlib.import_module(module)
        config = configure_cp_sat(trial.config, trial.baseline.options)
        record = _solve_with_mwsdsp(loaded.instance, trial.case.k, config, start_clock)
    else:
        record = _solve_with_baseline(trial, trial.baseline, weights, start_clock)
    if record["status"] == "refused":
        return record

    submatrices = _read_submatrices(record)
    faults = solution_faults(
        weights, trial.case.k, submatrices, record["objective"], trial.config.rules, record.get("bonus")
    )
    if faults:
        raise SolverError(f"the answer failed its check: {'; '.join(faults)}")
    if loaded.truth:
        record["truth_weight"] = sum(block.weight(weights) for block in loaded.truth)
        record |= measure_recovery(blocks_of(submatrices), loaded.truth, weights.shape)
    return record


def _solve_with_baseline(
    trial: Trial, baseline: Baseline, weights: Floats, start_clock: Callable[[], None]
) -> Record:
    tool = TOOLS[baseline.name]
    module = importlib.import_module(f"mwsdsp.bench.{tool.module}")
    run_tool = getattr(module, tool.function)
    start_clock()
    run = BaselineRun(weights, trial.case.k, trial.config)
    run_tool(run, baseline.options)
    return run.build_record(baseline.name)


def _solve_with_mwsdsp(instance: Instance, k: int, config: Config, start_clock: Callable[[], None]) -> Record:
    start_clock()
    try:
        with signal_scope() as received_signals:
            result = solve(instance, k, config=config)
    except ModelTooLargeError as error:
        return {"status": "refused", "message": str(error)}
    if received_signals:
        raise SolverError("a signal interrupted the run")
    record = result.to_dict() | {"message": "; ".join(result.warnings)}
    # A run outlives the crash of a solver, but its answer then says nothing about that solver.
    if result.statistics.get("failures") or result.stop_reason == "solver_failed":
        record["status"] = "failed"
    return record


def _read_submatrices(record: Record) -> list[Submatrix]:
    return [
        Submatrix(
            rows=tuple(entry["rows"]),
            columns=tuple(entry["columns"]),
            row_labels=(),
            column_labels=(),
            weight=entry["weight"],
        )
        for entry in record["submatrices"]
    ]
