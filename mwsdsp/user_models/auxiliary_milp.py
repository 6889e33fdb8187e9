"""The small MILP that finds the best values of a model's auxiliary variables for given submatrices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mwsdsp.backends.conditioning import condition_program
from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.system import System, max_activities

#: The seconds for finding values for a model's auxiliary variables.
DECIDING_SECONDS = 5.0

#: A gain is rounded to this many significant digits, which removes the noise of a solver's arithmetic.
GAIN_DIGITS = 12


def find_best_gain(
    system: System, blocks: Sequence[Block], solver: LinearSolver, deadline: Deadline
) -> float | None:
    """Return the most that the auxiliary variables gain, given the ``blocks``.

    That is minus infinity if no values meet the ``system``, and None if the solver could not decide.
    """
    if system.gains[~system.is_integer].any():
        # A real variable that gains would take up the room that is left for rounding, so try without it.
        exact_room = system.limits - system.usage(blocks).sum(axis=1)
        gain = _maximise_within(system, exact_room, solver, deadline)
        if gain != -np.inf:
            return gain
    return _maximise_within(system, system.slack(blocks), solver, deadline)


def _maximise_within(system: System, room: Floats, solver: LinearSolver, deadline: Deadline) -> float | None:
    """Maximise the gain where the auxiliary terms of each inequality may add up to its ``room``."""
    may_bind = max_activities(system.coefficients.auxiliary, system.low, system.high) > room
    if (may_bind & ~system.mentions.auxiliary).any():
        return -np.inf
    if not may_bind.any():
        return system.max_gain
    matrix = system.coefficients.auxiliary[np.flatnonzero(may_bind)]
    program = Program(system.gains, matrix, room[may_bind], system.low, system.high, system.is_integer)
    program, _ = condition_program(program)
    try:
        return _solve(program, solver, deadline.within(DECIDING_SECONDS))
    except SolverError:
        return None


def _solve(program: Program, solver: LinearSolver, deadline: Deadline) -> float | None:
    """Return the optimum. Real variables that gain are chosen again with the integers rounded and fixed.

    So no gain comes from the solver's tolerance for integers.
    """
    outcome = solver.solve(program.task(), deadline)
    if outcome.termination is Termination.INFEASIBLE:
        return -np.inf
    if outcome.values and not program.objective_coefficients.any():
        return 0.0
    if outcome.termination is not Termination.FINISHED:
        return None
    is_integer = program.is_integer
    values = np.where(is_integer, outcome.values["x"].round(), outcome.values["x"])
    if is_integer.any() and program.objective_coefficients[~is_integer].any():
        with_integers_fixed = replace(
            program,
            low=np.where(is_integer, values, program.low),
            high=np.where(is_integer, values, program.high),
            is_integer=np.zeros_like(is_integer),
        )
        return _solve(with_integers_fixed, solver, deadline)
    return float(f"{program.objective_coefficients @ values:.{GAIN_DIGITS}g}")
