"""`solve`: from a matrix to a checked result, within one deadline."""

import math
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from mwsdsp.backends.roles import Solvers
from mwsdsp.blocks import Block
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.certificate_builder import certificate_of, complete_certificate
from mwsdsp.bounds.standalone import Bound
from mwsdsp.config import Config
from mwsdsp.engine.arguments import name_objects, resolve, split_settings
from mwsdsp.engine.first_solutions import first_solutions, warn_of_bypassed_pricer
from mwsdsp.engine.hooks import Hooks
from mwsdsp.engine.plugins import Plugins
from mwsdsp.engine.result_builder import build_result, single_line_warning
from mwsdsp.engine.round_log import write_log
from mwsdsp.engine.run import Run
from mwsdsp.engine.supervisor import Checkpoints, supervise
from mwsdsp.engine.thread_limits import tuned
from mwsdsp.instance import Instance
from mwsdsp.kernels import loading
from mwsdsp.preparation import Preparation
from mwsdsp.problems.kinds import problem_of
from mwsdsp.reading import ReadOptions
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery, PathLike, check_writable, is_stream
from mwsdsp.support.gaps import relative_gap
from mwsdsp.support.package_paths import check_model_folders
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import held_back, signal_scope
from mwsdsp.support.stock_files import edited_file_warnings
from mwsdsp.support.validation import whole_number
from mwsdsp.tuning.schedules import ALLOWED

if TYPE_CHECKING:
    from mwsdsp.master.loop import Generation, Stabiliser
    from mwsdsp.methods.cg import Round
    from mwsdsp.problems.subproblem import Pricer


def solve(
    matrix: Any,
    k: int,
    *,
    config: Config | PathLike | None = None,
    reading: ReadOptions | None = None,
    preparation: Preparation | None = None,
    start: Result | PathLike | None = None,
    output: PathLike | None = None,
    certificate: PathLike | None = None,
    progress: Callable[[TracePoint], None] | None = None,
    pricer: "Pricer | None" = None,
    master: Callable[..., Any] | str | None = None,
    observer: "Callable[[Round], None] | None" = None,
    stabiliser: "Stabiliser | None" = None,
    stopping_rule: "Callable[[Generation], object] | None" = None,
    started: float | None = None,
    **settings: Any,
) -> Result:
    """Find at most ``k`` cell-disjoint submatrices of maximum total weight, and bound the optimum.

    Parameters
    ----------
    matrix
        An array, DataFrame, sparse matrix, AnnData object, `Instance`, or the path of a file.
    config
        A `Config` or a TOML file.
    reading, preparation
        How to read the matrix and turn it into signed weights. By default it is solved as given.
    start
        An earlier result for this matrix, or its file, to continue from. Its K may differ.
    output
        A JSON file that holds the best result so far during the run, and the final one after it.
    certificate
        A file for what proves the low-rank and the Lagrangian bound, which `verify` can check.
    progress
        Called a few times a second with the state of the run.
    pricer
        A function from `PricingProblem` to `Priced`. Stages named in ``pricing_stages`` follow it.
    master
        A replacement for `mwsdsp.models.master.master_model`, or its place as ``FILE.py:function``.
        ``formulation`` and ``pricing_model`` among the settings take a function too, and ``data`` a mapping.
    observer
        Called with each `Round` of the method ``cg``.
    stabiliser
        For the method ``cg``: a function from the `Generation` to the points at which to price before the
        LP's own duals. A point is a weight from 0 to 1 for the centre, or an array of duals on the cells.
    stopping_rule
        For the method ``cg``: a function of the `Generation` that ends the loop by returning True.
    started
        The `time.monotonic` moment from which the time limit counts; now by default.
    **settings
        Single fields of `Config`, `ReadOptions` or `Preparation`, which override those objects: for
        example ``method``, ``time_limit``, ``seed``, ``mip_solver``, ``max_columns``, ``quantile``.

    Returns
    -------
    Result
        Checked against the matrix. After Ctrl-C or SIGTERM it is the best so far. In a worker process,
        SIGTERM ends the process instead, once the files are written.

    Raises
    ------
    InputError
        If the matrix, a setting or a solver's name cannot be used.
    OutputError
        If ``output`` or ``certificate`` cannot be written in the end. Its ``result`` is the result.
    """
    started = time.monotonic() if started is None else started
    check_model_folders()
    k = whole_number("K", k, 1)
    objects = name_objects(settings := settings | {"master": master})
    config, reading, preparation = split_settings(settings, config, reading, preparation)
    plugins = Plugins.of(config, objects, hooks := Hooks(pricer, observer, stabiliser, stopping_rule))
    config = resolve(config, plugins)
    method = METHODS[config.method]
    for path in (output, certificate, config.log):
        if path is not None:
            check_writable(path)
    earlier = start if start is None or isinstance(start, Result) else Result.load(start)
    deadline = Deadline(started + (config.time_limit or math.inf))

    with signal_scope() as heard, ExitStack() as until_written:
        called = time.monotonic()
        solvers = Solvers(config, deadline)
        try:
            checking = time.monotonic() - called
            instance = Instance.of(matrix, reading, preparation, earlier)
            config.rules.check_possible(instance.stored)
            tall = method.native and not (pricer or plugins.decides)
            # What the user brought counts the rows as the user does, so it needs them all.
            weights = instance.weights if any(hooks) or plugins.decides else instance.stored
            problem = problem_of(weights, k, bool(config.presolve), tall, config.rules, plugins.decides)
            run = Run(problem, config, solvers, started, deadline, hooks)
            if plugins.decides:
                if method.check:
                    resolve_name(method.check)(problem, config)
                from mwsdsp.engine import modelled_run

                run = modelled_run.under_models(run, plugins, instance, progress)
            run.has_whole_limit = not instance.is_inner
            # Up to here there is no answer to save, and a signal must be able to stop a long read.
            until_written.enter_context(held_back(heard))
            for message in (
                *edited_file_warnings(),
                *instance.warnings_for(plugins.decides),
                *plugins.data_warnings(),
                *solvers.notices,
            ):
                run.warn(message)
            suggested = first_solutions(run, instance, earlier)
            if deadline.expired() and not run.closed and run.has_whole_limit:
                # The time before the call went to reading if the caller brings the matrix ready.
                _warn_of_no_search(run, 0.0 if instance is matrix else called - started, checking)
            if method.check and not run.closed:
                resolve_name(method.check)(problem, config)
            checkpoints = Checkpoints(
                run,
                [
                    (output, lambda path: build_result(run, run.answer, instance, "running").save(path)),
                    (config.log, lambda path: write_log(list(run.rounds), path)),
                ],
            )
            with tuned(config, problem.weights.size), loading.in_use():
                run.wants_certificate = certificate is not None
                work = partial(_work, run, suggested)
                attempt = partial(supervise, run, work, checkpoints, progress, heard)
                reason, answer = (
                    modelled_run.confirmed(run, attempt) if plugins.decides else (attempt(), None)
                )
                deadline.stop.set()
                warn_of_bypassed_pricer(run)
                if run.has_whole_limit and reason != "interrupted":
                    _advise_on_time(run)
                if loading.is_compiling() and not run.closed:
                    run.warn(loading.why_not_loaded())
        finally:
            deadline.stop.set()
            solvers.close()
        with run.lock:
            result = build_result(run, answer or run.answer, instance, "interrupted" if heard else reason)
            proofs = run.evidence.get("low-rank"), run.evidence.get("lagrangian")
        if not instance.is_inner and (advice := single_line_warning(result)):
            run.warn(advice)
            result = replace(result, warnings=(*result.warnings, advice))
        if any(path is not None and is_stream(path) for path in (output, certificate, config.log)):
            until_written.close()  # A pipe can block for ever, and then only a signal helps.
        delivery = Delivery()
        delivery.attempt(output, result.save)
        delivery.attempt(config.log, partial(write_log, list(run.rounds)))
        if certificate is not None:
            proof = replace(certificate_of(*proofs, run.problem), k=k, upper_bound=result.upper_bound)
            delivery.attempt(certificate, proof.save)
        delivery.finish(result)
    return result


def upper_bound(matrix: Any, k: int, **settings: Any) -> Bound:
    """Prove a bound on the weight of any ``k`` disjoint submatrices of ``matrix``.

    It stops once the bound has converged, or at ``time_limit``. ``settings`` are as for `solve`.
    A `Bound` cannot say that it was cut short, so Ctrl-C and SIGTERM go on to the program.
    """
    settings.update(method="auto", parts=["low-rank"])
    with signal_scope(hand_on=True), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.npz"
        result = solve(matrix, k, certificate=path, **settings)
        return Bound(result.upper_bound, Certificate.load(path))


def _warn_of_no_search(run: Run, starting: float, checking: float) -> None:
    """Name the step that took the most seconds."""
    seconds = {
        "starting up": starting,
        "checking the solvers": checking,
        "reading and preparing the matrix": run.elapsed() - starting - checking,
    }
    run.warn(
        f"the time limit ran out before the search began; {max(seconds, key=seconds.__getitem__)} counts too"
    )


def _advise_on_time(run: Run) -> None:
    """Say what time limit would close a good part of the gap, if one within a day would."""
    if run.prospect and run.problem.is_stock and run.objective > 0 and not run.closed:
        bound, seconds = run.prospect
        gap, seconds = relative_gap(run.objective, bound), 2 * max(seconds, run.elapsed())
        if gap < 0.7 * relative_gap(run.objective, run.upper_bound) and seconds < 86_400:
            limit = float(f"{seconds:.1g}")
            run.warn(
                f"a time limit of roughly {limit:,.0f} s should bring the proven gap down to about {gap:.1%}"
            )


def _work(run: Run, suggested: list[Block]) -> str:
    method, whole = METHODS[run.config.method], run.deadline
    if run.wants_certificate and not method.parallel:
        run.deadline = whole.share(1 - ALLOWED.certificate_share)
    reason = "solver_failed"
    with run.tolerating_solver_failure(f"the method {run.config.method}"):
        if suggested and not run.over:
            from mwsdsp.methods.adoption import adopt

            adopt(run, suggested, "start")
        if run.over:
            reason = "finished"
        else:
            helpers = (
                1
                if method.parallel or not run.problem.is_stock or run.config.iterations
                else min(run.config.threads or 1, available_cores())
            )
            with run.worker_pool.staffed(helpers, lambda: run.over):
                reason = resolve_name(method.function)(run)
        if not (run.solution or run.problem.is_stock or method.native):
            from mwsdsp.methods.adoption import fall_back

            fall_back(run)
    if reason in ("finished", "stalled") and run.deadline.expired():
        reason = "time_limit"
    run.deadline = whole
    if run.wants_certificate:
        complete_certificate(run)
    return reason
