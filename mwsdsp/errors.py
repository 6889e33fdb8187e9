"""The exceptions that users see. Each message names the cause and the place."""

from collections.abc import Mapping
from typing import Any

#: The message of an `OutputError` has at most this many parts.
MAX_FAILURES_SHOWN = 4


class MwsdspError(Exception):
    """The base class of all errors of mwsdsp.

    The message names the cause and the place. The command line prints it alone and exits with status 2.
    """


class InputError(MwsdspError, ValueError):
    """A matrix, file, argument or setting cannot be used as it is.

    Examples
    --------
    >>> import mwsdsp
    >>> try:
    ...     mwsdsp.Config(seed=-1)
    ... except mwsdsp.InputError as error:
    ...     print(error)
    seed must be a whole number of at least 0, not -1
    """


class CellTypeError(InputError, TypeError):
    """A cell of an array of objects is neither a number nor text."""


class SolverUnavailableError(InputError):
    """A named solver or an optional package is unknown, not installed or unfit for its role.

    The message lists the choices or says how to install it. No other solver is used in its place.
    """


class ModelTooLargeError(InputError):
    """A MILP could not even be loaded within the time limit or the memory."""


class InfeasibleError(InputError):
    """It is proven that the user's models allow no answer, not even the empty one.

    The message starts with ``infeasible:``.
    """

    def __str__(self) -> str:
        return f"infeasible: {super().__str__()}"


class OutputError(InputError):
    """The solving is done, but files could not be written. The error carries the answer, and can be pickled.

    Attributes
    ----------
    failures
        The message for each path that could not be written.
    result
        What the call would have returned: a `Result`, or a `Sweep`.
    """

    def __init__(self, failures: Mapping[str, str], result: Any) -> None:
        messages = list(failures.values())
        if len(messages) > MAX_FAILURES_SHOWN:
            shown = messages[: MAX_FAILURES_SHOWN - 1]
            messages = [*shown, f"nor {len(messages) - len(shown)} more files"]
        super().__init__("; ".join(messages))
        self.failures = dict(failures)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.failures, self.result)


class SolverError(MwsdspError, RuntimeError):
    """A solver crashed or answered with nonsense.

    A solve that can go on without that answer does not raise this, and adds a warning to its result.
    """


class NoSolutionError(SolverError):
    """No answer is known that the user's models allow, not even the empty one.

    Unlike `InfeasibleError`, this proves nothing: more time or a start may find one. The message starts
    with ``no solution found:``, and the command line exits with status 3.
    """

    def __str__(self) -> str:
        return f"no solution found: {super().__str__()}"
