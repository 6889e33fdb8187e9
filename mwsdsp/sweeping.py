"""Solving for several values of K, each from the answer before it, to help choose one."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mwsdsp.config import Config
from mwsdsp.driver import solve
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.kernels import kernel_loader
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.result import NO_SOLUTION, Result, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import OutputFiles, PathLike, check_writable, is_stream
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import validate_integer
from mwsdsp.tuning.schedules import BUDGETS

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

logger = logging.getLogger("mwsdsp")

#: The maximum number of values of K in one sweep.
MAX_STEPS = 1000

#: A time limit must be above 0, so this is the limit of a solve that has no time.
MIN_TIME_LIMIT = 1e-3


class Step(NamedTuple):
    """The figures of one K in a `Sweep`.

    Attributes
    ----------
    k, objective, upper_bound, gap, status
        The fields of the same names in the `Result` for this K.
    gain
        The rise in the objective since the K before it in the sweep, or since K = 0 for K = 1. It is None
        if the sweep starts with this K above 1, or if no solution was found for one of the two.
    """

    k: int
    objective: float
    gain: float | None
    upper_bound: float
    gap: float
    status: str


class Sweep(tuple[Result, ...]):
    """The answer of `sweep`: a tuple with a `Result` for each K, in rising order of K.

    Examples
    --------
    >>> import mwsdsp
    >>> results = mwsdsp.sweep([[3, 2, -9], [1, 4, -9], [-9, -9, 5]], [1, 2])
    >>> results[-1].k, results[-1].objective
    (2, 15.0)
    >>> results.to_frame()["gain"].to_dict()
    {1: 10.0, 2: 5.0}
    """

    __slots__ = ()

    def steps(self) -> list[Step]:
        """Return a `Step` with the figures of each K, and with what it gained over the K before it."""
        steps = []
        previous_objective = None
        if self and self[0].k == 1:
            previous_objective = 0.0
        for result in self:
            gain = None
            if result.status == NO_SOLUTION:
                previous_objective = None
            else:
                if previous_objective is not None:
                    gain = result.objective - previous_objective
                previous_objective = result.objective
            steps.append(
                Step(result.k, result.objective, gain, result.upper_bound, result.gap, result.status)
            )
        return steps

    def to_frame(self) -> "pandas.DataFrame":
        """Return a table with the figures of each `Step`, indexed by K."""
        import pandas

        return pandas.DataFrame(self.steps()).set_index("k")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the objective and the bound against K.

        Parameters
        ----------
        path
            A PNG, SVG or PDF file in which to save the picture too.

        Returns
        -------
        matplotlib.figure.Figure
            The picture.
        """
        from mwsdsp.reports.figures import plot_sweep

        return plot_sweep(self, path)


def step_paths(output: PathLike | None, ks: Iterable[int]) -> dict[int, Path]:
    """Return the file of each K, such as ``result.k3.json`` beside ``result.json``. A stream has none."""
    if output is None or is_stream(output):
        return {}
    check_writable(output)
    path = Path(output)
    return {k: path.with_name(f"{path.stem}.k{k}{path.suffix}") for k in ks}


def validate_ks(ks: Iterable[int]) -> list[int]:
    """Return the distinct values of ``ks`` in rising order, or raise if they do not make a sweep."""
    if isinstance(ks, str) or not isinstance(ks, Iterable):
        raise InputError(f"a sweep takes several values of K, such as range(1, 11), not {ks!r}")
    values = [validate_integer("K", k, 1) for k in islice(ks, MAX_STEPS + 1)]
    if not values:
        raise InputError(f"a sweep takes 1 to {MAX_STEPS:,} values of K, not none")
    if len(values) > MAX_STEPS:
        raise InputError(f"a sweep takes 1 to {MAX_STEPS:,} values of K, not more")
    return sorted(set(values))


def sweep(
    matrix: Any,
    ks: Iterable[int],
    *,
    config: Config | PathLike | None = None,
    reading: ReadOptions | None = None,
    preparation: Preparation | None = None,
    start: Result | PathLike | None = None,
    output: PathLike | None = None,
    certificate: PathLike | None = None,
    progress: Callable[[TracePoint], None] | None = None,
    started: float | None = None,
    **settings: Any,
) -> Sweep:
    """Solve for each K in rising order, starting from the answer before it, so that weights never fall.

    Parameters
    ----------
    matrix
        An array, DataFrame, sparse matrix, AnnData object, `Instance`, or the path of a file.
    ks
        The values of K, such as ``range(1, 11)``. There may be up to 1,000.
    config
        A `Config` or a TOML file.
    reading, preparation
        How to read the matrix and turn it into signed weights. By default it is solved as given.
    start
        An earlier result for this matrix, or its file. Each K starts from it or from the answer before,
        whichever is better.
    output
        A JSON file that holds the result of the largest K so far. Each K is also saved beside it, as
        ``result.k3.json``.
    certificate
        A file for the certificate of the largest K.
    progress
        A function that is called a few times a second with the `TracePoint` of the current solve.
    started
        The `time.monotonic` moment from which the time limit counts; now by default.
    **settings
        The other keywords of `solve`. ``time_limit`` covers the whole sweep: each K gets an even share of
        what is left, and if none is left, the sweep skips to the largest K. ``iterations`` applies to each
        K. ``log`` is for the largest K, and the others get a file beside it.

    Returns
    -------
    Sweep
        The result of each K. After Ctrl-C or SIGTERM it ends with the K that was being solved.

    Raises
    ------
    InputError
        If the matrix, ``ks`` or a setting cannot be used.
    OutputError
        At the end, if a file could not be written. Its ``result`` is the whole sweep.

    Examples
    --------
    >>> import mwsdsp
    >>> results = mwsdsp.sweep([[3, 2, -9], [1, 4, -9], [-9, -9, 5]], range(1, 4))
    >>> [(step.k, step.objective, step.gain) for step in results.steps()]
    [(1, 10.0, 10.0), (2, 15.0, 5.0), (3, 15.0, 0.0)]
    """
    if started is None:
        started = time.monotonic()
    ks = validate_ks(ks)
    largest_k = ks[-1]
    objects = _pop_objects(settings)
    config, reading, preparation = split_settings(settings, config, reading, preparation)
    result_paths = step_paths(output, ks)
    log_paths = step_paths(config.log, ks[:-1])
    for path in [*result_paths.values(), *log_paths.values()]:
        check_writable(path)
    if certificate:
        check_writable(certificate)
    given_starts = _load_start(start)
    instance = Instance.of(matrix, reading, preparation, *given_starts)

    # A stream cannot be rewritten, so it gets only the last result.
    checkpoint = output if result_paths else None
    solve_instance = partial(solve, instance, config=config, output=checkpoint, progress=progress)
    results: list[Result] = []
    files = OutputFiles()
    with signal_scope() as signals, _log_each_warning_once(), kernel_loader.in_use():
        try:
            _load_kernels(config, started)
            for k, seconds in _schedule(ks, config.time_limit, started):
                solve_step = partial(
                    solve_instance,
                    k,
                    time_limit=seconds,
                    start=_best_start([*results[-1:], *given_starts], k),
                    certificate=certificate if k == largest_k else None,
                    log=log_paths.get(k),
                    **objects,
                )
                result = files.collect_answer(solve_step)
                results.append(result)
                files.attempt(result_paths.get(k), result.save)
                # A signal that comes as the gap closes does not show in the result.
                if signals or result.stop_reason == "interrupted":
                    break
        except KeyboardInterrupt:
            if not results:
                raise
        last_result = results[-1]
        if last_result.k < largest_k:
            _warn_of_interruption(last_result.k, certificate)
        files.attempt(output, last_result.save)
    answer = Sweep(results)
    files.finish(answer)
    return answer


def _pop_objects(settings: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the functions and the data among ``settings``, which no `Config` can hold."""
    names = [name for name, value in settings.items() if callable(value) or name == "data"]
    return {name: settings.pop(name) for name in names}


def _load_start(start: Result | PathLike | None) -> list[Result]:
    """Return a list with the result that the user gave as a start, which is empty if there is none."""
    if start is None:
        return []
    if isinstance(start, Result):
        return [start]
    return [Result.load(start)]


def _load_kernels(config: Config, started: float) -> None:
    """Wait for the compiled search before the time is shared out.

    Otherwise the first values of K would spend their time waiting, and show a false plateau.
    """
    if config.time_limit and METHODS[config.method].uses_compiled_search:
        deadline = Deadline(started + BUDGETS.sweep_loading_fraction * config.time_limit)
        if config.overlap:
            kernel_loader.load(deadline, "anneal_covers")
        else:
            kernel_loader.load(deadline, "run_local_search")


def _schedule(ks: list[int], time_limit: float | None, started: float) -> Iterator[tuple[int, float | None]]:
    """Yield each K with its time limit, which is worked out when its turn comes."""
    largest_k = ks[-1]
    for position, k in enumerate(ks):
        if time_limit is None:
            yield k, None
            continue
        seconds_left = started + time_limit - time.monotonic()
        if seconds_left <= 0:
            if k < largest_k:
                logger.warning(f"the time ran out before K = {k}, so the sweep skips to K = {largest_k}")
            yield largest_k, MIN_TIME_LIMIT
            return
        steps_left = len(ks) - position
        yield k, max(MIN_TIME_LIMIT, seconds_left / steps_left)


def _best_start(results: list[Result], k: int) -> Result | None:
    """Return the result whose ``k`` heaviest submatrices weigh the most, or None if none has a solution."""

    def weight_for_k(result: Result) -> float:
        if len(result.submatrices) <= k:
            return result.objective
        rules = result.rules
        net_weights = [submatrix.weight - rules.cost(submatrix) for submatrix in result.submatrices]
        return sum(sorted(net_weights, reverse=True)[:k])

    # Under a user's model a solution may weigh less than 0, which is still better than having none.
    solved = [result for result in results if result.status != NO_SOLUTION]
    return max(solved, key=weight_for_k, default=None)


def _warn_of_interruption(last_k: int, certificate: PathLike | None) -> None:
    message = f"the sweep was interrupted and ends at K = {last_k}"
    if certificate:
        message += ", so there is no certificate"
    logger.warning(message)


@contextmanager
def _log_each_warning_once() -> Iterator[None]:
    """Keep repeated messages out of the log, since every K would repeat the warnings about the matrix."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in seen:
            return False
        seen.add(message)
        return True

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)
