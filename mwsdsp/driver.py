"""The entry point `solve`, which goes from a matrix to a checked result within one deadline."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mwsdsp.backends.roles import Solvers
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.certificate_builder import assemble_certificate
from mwsdsp.bounds.standalone import Bound
from mwsdsp.config import Config
from mwsdsp.engine.advice import (
    advise_on_single_lines,
    advise_on_time_limit,
    warn_of_bypassed_pricer,
    warn_of_no_search,
)
from mwsdsp.engine.arguments import split_settings
from mwsdsp.engine.hooks import Hooks
from mwsdsp.engine.result_builder import build_result
from mwsdsp.engine.round_log import write_log
from mwsdsp.engine.run import Incumbent, Run
from mwsdsp.engine.supervisor import Checkpoints, supervise
from mwsdsp.engine.thread_limits import apply_thread_settings
from mwsdsp.instance import Instance
from mwsdsp.kernels import kernel_loader
from mwsdsp.methods.procedure import Procedure
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import OutputFiles, PathLike, check_writable, is_stream
from mwsdsp.support.package_paths import check_model_folders
from mwsdsp.support.signals import hold_back_signals, signal_scope
from mwsdsp.support.stock_files import edited_file_warnings
from mwsdsp.support.validation import validate_integer
from mwsdsp.user_models.settings import choose_procedure, name_objects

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
    k
        The largest number of submatrices.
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
        A function that is called a few times a second with the state of the run.
    pricer
        A function from `PricingProblem` to `Priced`. Stages named in ``pricing_stages`` follow it.
    master
        A replacement for `mwsdsp.models.master.master_model`, or its place as ``FILE.py:function``.
        ``formulation`` and ``pricing_model`` among the settings take a function too, and ``data`` a mapping.
    observer
        A function that is called with each `Round` of the method ``cg``.
    stabiliser
        For the method ``cg``: a function from the `Generation` to the points at which to price before the
        LP's own duals. A point is a weight from 0 to 1 for the stability centre, or an array of cell duals.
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
        The best solution, checked against the matrix. After Ctrl-C or SIGTERM it is the best so far. In a
        worker process, SIGTERM ends the process instead, once the files are written.

    Raises
    ------
    InputError
        If the matrix, a setting or a solver's name cannot be used.
    OutputError
        If ``output`` or ``certificate`` cannot be written in the end. Its ``result`` is the result.

    Examples
    --------
    >>> import mwsdsp
    >>> matrix = [[4, 3, -9], [5, 2, -9], [-9, -9, 6]]
    >>> result = mwsdsp.solve(matrix, 2)
    >>> result.status, result.objective
    ('optimal', 20.0)
    >>> [(submatrix.rows, submatrix.columns) for submatrix in result.submatrices]
    [((0, 1), (0, 1)), ((2,), (2,))]
    """
    if started is None:
        started = time.monotonic()
    check_model_folders()
    k = validate_integer("K", k, 1)
    settings["master"] = master
    model_objects = name_objects(settings)
    config, reading, preparation = split_settings(settings, config, reading, preparation)
    hooks = Hooks(pricer, observer, stabiliser, stopping_rule)
    procedure = choose_procedure(config, model_objects, hooks, progress)
    files = _OutputFiles(output, certificate, config.log)
    files.check_paths()
    earlier = _load_start(start)

    with signal_scope() as signals, ExitStack() as until_written:
        with _start_session(procedure.config, started) as session:
            instance = Instance.of(matrix, reading, preparation, earlier)
            run = _create_run(procedure, instance, k, session)
            # Up to here there is no answer to save, and a signal must be able to stop a long read.
            until_written.enter_context(hold_back_signals(signals))
            _warn_about_inputs(procedure, run, instance)
            procedure.offer_first_solutions(run, instance, earlier)
            _check_before_search(procedure, run, session, is_matrix_ready=instance is matrix)
            reason, answer = _search(procedure, run, instance, files, signals)
        result, evidence = _build_final_result(run, instance, answer, reason, signals)
        if files.has_stream():
            until_written.close()  # A pipe can block for ever, and then only a signal helps.
        files.write(run, result, evidence, k)
    return result


def upper_bound(matrix: Any, k: int, **settings: Any) -> Bound:
    """Prove a bound on the weight of any ``k`` disjoint submatrices of ``matrix``.

    It stops once the bound has converged, or at ``time_limit``. A `Bound` cannot say that it was cut short,
    so Ctrl-C and SIGTERM go on to the program.

    Parameters
    ----------
    matrix
        Anything that `solve` takes as its matrix.
    k
        The largest number of submatrices.
    **settings
        The same settings as for `solve`, except that ``method`` and ``parts`` are fixed.

    Returns
    -------
    Bound
        The proven value, and the certificate from which it can be checked.

    Raises
    ------
    InputError
        If the matrix or a setting cannot be used.

    Examples
    --------
    >>> import mwsdsp
    >>> bound = mwsdsp.upper_bound([[4, 3, -9], [5, 2, -9], [-9, -9, 6]], 2)
    >>> round(bound.value, 6)
    20.0
    """
    settings.update(method="auto", parts=["low-rank"])
    with signal_scope(reraise=True), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.npz"
        result = solve(matrix, k, certificate=path, **settings)
        return Bound(result.upper_bound, Certificate.load(path))


class _OutputFiles(NamedTuple):
    """The paths that one solve writes to. A file that is not wanted is None."""

    output: PathLike | None
    certificate: PathLike | None
    log: PathLike | None

    def check_paths(self) -> None:
        """Refuse a path that cannot be written, before any time is spent."""
        for path in self:
            if path is not None:
                check_writable(path)

    def has_stream(self) -> bool:
        """Return whether one of the paths is a pipe or a device."""
        return any(path is not None and is_stream(path) for path in self)

    def create_checkpoints(self, run: Run, instance: Instance) -> Checkpoints:
        """Return the checkpoints that keep the result file and the log current during the run."""

        def save_result(path: PathLike) -> None:
            build_result(run, run.answer, instance, "running").save(path)

        def save_log(path: PathLike) -> None:
            write_log(list(run.rounds), path)

        return Checkpoints(run, [(self.output, save_result), (self.log, save_log)])

    def write(self, run: Run, result: Result, evidence: dict[str, Any], k: int) -> None:
        """Write the final files. If one fails, the others are still written."""
        delivery = OutputFiles()
        delivery.attempt(self.output, result.save)
        delivery.attempt(self.log, partial(write_log, list(run.rounds)))
        if self.certificate is not None:
            proof = assemble_certificate(evidence.get("low-rank"), evidence.get("lagrangian"), run.problem)
            proof = replace(proof, k=k, upper_bound=result.upper_bound)
            delivery.attempt(self.certificate, proof.save)
        delivery.finish(result)


class _Session(NamedTuple):
    """The solvers and the clock of one solve.

    Attributes
    ----------
    started
        The moment from which the time limit counts.
    startup_seconds, solver_check_seconds
        The time that passed before the solvers were checked, and the time that checking them took.
    """

    solvers: Solvers
    deadline: Deadline
    started: float
    startup_seconds: float
    solver_check_seconds: float


@contextmanager
def _start_session(config: Config, started: float) -> Iterator[_Session]:
    """Set the deadline and check the solvers. On leaving, stop all work and close the solvers."""
    deadline = Deadline(started + (config.time_limit or math.inf))
    check_started = time.monotonic()
    solvers = Solvers(config, deadline)
    try:
        check_seconds = time.monotonic() - check_started
        yield _Session(solvers, deadline, started, check_started - started, check_seconds)
    finally:
        deadline.stop.set()
        solvers.close()


def _load_start(start: Result | PathLike | None) -> Result | None:
    if start is None or isinstance(start, Result):
        return start
    return Result.load(start)


def _create_run(procedure: Procedure, instance: Instance, k: int, session: _Session) -> Run:
    """Refuse rules that nothing can meet, and return the run for the problem."""
    procedure.config.rules.check_possible(instance.stored)
    run = procedure.create_run(instance, k, session.solvers, session.started, session.deadline)
    run.owns_time_limit = not instance.is_inner
    return run


def _warn_about_inputs(procedure: Procedure, run: Run, instance: Instance) -> None:
    for message in (*edited_file_warnings(), *procedure.list_input_warnings(instance), *run.solvers.notices):
        run.warn(message)


def _check_before_search(procedure: Procedure, run: Run, session: _Session, is_matrix_ready: bool) -> None:
    """Unless the first solutions are optimal, warn if the time is up and let the method refuse."""
    if run.is_optimal:
        return
    if session.deadline.expired() and run.owns_time_limit:
        # The time before the call went to reading if the caller brings the matrix ready.
        startup_seconds = 0.0 if is_matrix_ready else session.startup_seconds
        warn_of_no_search(run, startup_seconds, session.solver_check_seconds)
    procedure.let_method_refuse(run)


def _search(
    procedure: Procedure, run: Run, instance: Instance, files: _OutputFiles, signals: list[int]
) -> tuple[str, Incumbent | None]:
    """Run the method under supervision, and return why it stopped and any answer that was checked."""
    checkpoints = files.create_checkpoints(run, instance)
    with apply_thread_settings(run.config, run.problem.weights.size), kernel_loader.in_use():
        run.wants_certificate = files.certificate is not None
        work = partial(procedure.run_method, run)
        attempt = partial(supervise, run, work, checkpoints, procedure.progress, signals)
        reason, answer = procedure.find_answer(run, attempt)
        run.deadline.stop.set()
        warn_of_bypassed_pricer(run)
        if run.owns_time_limit and reason != "interrupted":
            advise_on_time_limit(run)
        if kernel_loader.is_compiling() and not run.is_optimal:
            run.warn(kernel_loader.explain_missing_kernels())
    return reason, answer


def _build_final_result(
    run: Run, instance: Instance, answer: Incumbent | None, reason: str, signals: list[int]
) -> tuple[Result, dict[str, Any]]:
    """Return the checked result, and the evidence for its bounds as of the same moment."""
    with run.lock:
        if signals:
            reason = "interrupted"
        result = build_result(run, answer or run.answer, instance, reason)
        evidence = dict(run.evidence)
    if not instance.is_inner:
        advice = advise_on_single_lines(result)
        if advice:
            run.warn(advice)
            result = replace(result, warnings=(*result.warnings, advice))
    return result, evidence
