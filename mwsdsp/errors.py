"""The exceptions that users see. Each message names the cause and the place."""

from collections.abc import Mapping
from typing import Any

MOST_FAILURES_SHOWN = 4


class MwsdspError(Exception):
    """Base class. The command line prints the message alone and exits with status 2."""


class InputError(MwsdspError, ValueError):
    """A matrix, file, argument or setting cannot be used as it is."""


class CellTypeError(InputError, TypeError):
    """A cell of an array of objects is neither a number nor text."""


class SolverUnavailableError(InputError):
    """A named solver or an optional package is unknown, not installed or unfit for its role."""


class ModelTooLargeError(InputError):
    """A MILP could not even be loaded within the time limit or the memory."""


class InfeasibleError(InputError):
    """It is proven that the user's models allow no answer, not even the empty one."""

    def __str__(self) -> str:
        return f"infeasible: {super().__str__()}"


class OutputError(InputError):
    """The solving is done, but files could not be written.

    Attributes
    ----------
    failures
        The message for each path.
    result
        What the call would have returned: a `Result`, or a `Sweep`.
    """

    def __init__(self, failures: Mapping[str, str], result: Any) -> None:
        messages = list(failures.values())
        if len(messages) > MOST_FAILURES_SHOWN:
            messages[MOST_FAILURES_SHOWN - 1 :] = [
                f"nor {len(messages) - MOST_FAILURES_SHOWN + 1} more files"
            ]
        super().__init__("; ".join(messages))
        self.failures, self.result = dict(failures), result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.failures, self.result)


class SolverError(MwsdspError, RuntimeError):
    """A solver crashed or answered with nonsense."""


class NoSolutionError(SolverError):
    """No answer is known that the user's models allow, not even the empty one. The exit status is 3."""

    def __str__(self) -> str:
        return f"no solution found: {super().__str__()}"
