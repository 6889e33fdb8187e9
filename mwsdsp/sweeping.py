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
from mwsdsp.kernels import loading
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.result import NO_SOLUTION, Result, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery, PathLike, check_writable, is_stream
from mwsdsp.support.registry import METHODS
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import whole_number
from mwsdsp.tuning.schedules import ALLOWED

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

logger = logging.getLogger("mwsdsp")

MOST_STEPS = 1000

#: A time limit must be above 0, so this is the limit of a solve that has no time.
INSTANT = 1e-3


class Step(NamedTuple):
    """One K in figures. ``gain`` is the rise in weight since the K before it, or since K = 0 for K = 1.

    There is no gain to or from a K for which no solution was found.
    """

    k: int
    objective: float
    gain: float | None
    upper_bound: float
    gap: float
    status: str


class Sweep(tuple[Result, ...]):
    """The results of `sweep`, by rising K."""

    __slots__ = ()

    def steps(self) -> list[Step]:
        """The figures of each K, with what it gained over the K before it."""
        steps: list[Step] = []
        before = 0.0 if self and self[0].k == 1 else None
        for each in self:
            found = None if each.status == NO_SOLUTION else each.objective
            gain, before = None if found is None or before is None else found - before, found
            steps.append(Step(each.k, each.objective, gain, each.upper_bound, each.gap, each.status))
        return steps

    def to_frame(self) -> "pandas.DataFrame":
        """The figures of each `Step`, indexed by K."""
        import pandas

        return pandas.DataFrame(self.steps()).set_index("k")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw weight and bound against K. With ``path`` the picture is also saved as PNG, SVG or PDF."""
        from mwsdsp.reports.figures import plot_sweep

        return plot_sweep(self, path)


def step_paths(output: PathLike | None, ks: Iterable[int]) -> dict[int, Path]:
    """Where the result of each K goes: ``result.k3.json`` beside ``result.json``."""
    if output is None or is_stream(output):
        return {}
    check_writable(output)
    path = Path(output)
    return {k: path.with_name(f"{path.stem}.k{k}{path.suffix}") for k in ks}


def checked_ks(ks: Iterable[int]) -> list[int]:
    """The distinct values of ``ks`` in rising order."""
    if isinstance(ks, str) or not isinstance(ks, Iterable):
        raise InputError(f"a sweep takes several values of K, such as range(1, 11), not {ks!r}")
    values = [whole_number("K", k, 1) for k in islice(ks, MOST_STEPS + 1)]
    if not 1 <= len(values) <= MOST_STEPS:
        raise InputError(f"a sweep takes 1 to {MOST_STEPS:,} values of K, not {'more' if values else 'none'}")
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

    The parameters are those of `mwsdsp.solve`, with these differences.

    Parameters
    ----------
    ks
        The values of K, such as ``range(1, 11)``.
    output
        Holds the result of the largest K so far. Each K is also saved beside it, as ``result.k3.json``.
    certificate
        Is for the largest K.
    **settings
        ``time_limit`` covers the whole sweep: each K gets an even share of what is left. If none is left,
        the sweep skips to the largest K. ``iterations`` applies to each K. ``log`` is for the largest
        K, and the others get one beside it.

    Returns
    -------
    Sweep
        After Ctrl-C or SIGTERM it ends with the K that was being solved.

    Raises
    ------
    OutputError
        At the end, if a file could not be written. Its ``result`` is the whole sweep.
    """
    started = time.monotonic() if started is None else started
    ks = checked_ks(ks)
    functions = {key: settings.pop(key) for key in [*settings] if callable(settings[key]) or key == "data"}
    config, reading, preparation = split_settings(settings, config, reading, preparation)
    paths, logs = step_paths(output, ks), step_paths(config.log, ks[:-1])
    for path in [*paths.values(), *logs.values(), *([certificate] if certificate else [])]:
        check_writable(path)
    given = [] if start is None else [start if isinstance(start, Result) else Result.load(start)]
    instance = Instance.of(matrix, reading, preparation, *given)

    results: list[Result] = []
    delivery = Delivery()
    with signal_scope() as heard, _warning_once(), loading.in_use():
        try:
            if config.time_limit and METHODS[config.method].native:
                # Otherwise the first values of K would spend their share waiting, and show a false plateau.
                loading.load(
                    Deadline(started + ALLOWED.loading_share * config.time_limit),
                    "cover" if config.overlap else "iterate",
                )
            for k, seconds in _schedule(ks, config.time_limit, started):
                step = partial(
                    solve,
                    instance,
                    k,
                    config=config,
                    time_limit=seconds,
                    start=_best_start([*results[-1:], *given], k),
                    output=output if paths else None,
                    certificate=certificate if k == ks[-1] else None,
                    progress=progress,
                    log=logs.get(k),
                    **functions,
                )
                results.append(result := delivery.answer_of(step))
                delivery.attempt(paths.get(k), result.save)
                # A signal that comes as the gap closes does not show in the result.
                if heard or result.stop_reason == "interrupted":
                    break
        except KeyboardInterrupt:
            if not results:
                raise
        if results[-1].k < ks[-1]:
            lost = ", so there is no certificate" if certificate else ""
            logger.warning(f"the sweep was interrupted and ends at K = {results[-1].k}{lost}")
        delivery.attempt(output, results[-1].save)
    delivery.finish(answer := Sweep(results))
    return answer


def _schedule(ks: list[int], limit: float | None, started: float) -> Iterator[tuple[int, float | None]]:
    """Each K with its time limit, worked out when its turn comes."""
    for done, k in enumerate(ks):
        if limit is None:
            yield k, None
        elif (left := started + limit - time.monotonic()) > 0:
            yield k, max(INSTANT, left / (len(ks) - done))
        else:
            if k < ks[-1]:
                logger.warning(f"the time ran out before K = {k}, so the sweep skips to K = {ks[-1]}")
            yield ks[-1], INSTANT
            return


def _best_start(results: list[Result], k: int) -> Result | None:
    """The result whose ``k`` heaviest submatrices weigh the most, which under a model may be below 0."""

    def weight(result: Result) -> float:
        if len(result.submatrices) <= k:
            return result.objective
        return sum(
            sorted((each.weight - result.rules.cost(each) for each in result.submatrices), reverse=True)[:k]
        )

    return max((each for each in results if each.status != NO_SOLUTION), key=weight, default=None)


@contextmanager
def _warning_once() -> Iterator[None]:
    """Every K would repeat the warnings about the matrix."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in seen
        seen.add(record.getMessage())
        return new

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)
