"""The exceptions that users see. Each message names the cause and the place."""


class MwsdspError(Exception):
    """Base class. The command line prints the message alone and exits with status 2."""


class InputError(MwsdspError, ValueError):
    """A matrix, file, argument or setting cannot be used as it is."""


class SolverUnavailableError(InputError):
    """A named solver or an optional package is unknown, not installed or unfit for its role."""


class ModelTooLargeError(InputError):
    """A MILP could not even be loaded within the time limit or the memory."""


class SolverError(MwsdspError, RuntimeError):
    """A solver crashed or answered with nonsense."""
