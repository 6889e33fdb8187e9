"""From a user's models to the problem that they state, with a quick test of whether anything meets them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver, find_model_installation
from mwsdsp.config import Config
from mwsdsp.engine.run import Run
from mwsdsp.errors import InfeasibleError, InputError, SolverError
from mwsdsp.instance import Instance
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS
from mwsdsp.user_models.model import UserModel
from mwsdsp.user_models.model_reading import read_models
from mwsdsp.user_models.presolve import tailored
from mwsdsp.user_models.problem import ModelledProblem
from mwsdsp.user_models.sources import ModelSources
from mwsdsp.user_models.system import System, size_limits

#: The test of whether anything meets the models may take this share of the time, and this many seconds.
FEASIBILITY_TEST_SHARE = 0.05
FEASIBILITY_TEST_SECONDS = 1.0


def read_problem(
    stock_run: Run, sources: ModelSources, instance: Instance, deadline: Deadline
) -> ModelledProblem:
    """Read the models by the ``deadline``, and return the problem of ``stock_run`` under them."""
    config = stock_run.config
    solvers = stock_run.solvers
    installation = None
    if sources.minizinc:
        installation = find_model_installation(solvers.pricing.name)
    models = sources.instantiate(instance, stock_run.problem.k, config.rules, installation)
    reading = read_models(models, solvers.pricing.worker, deadline)
    if sources.minizinc and isinstance(solvers.pricing, LinearSolver) and not reading.knows_each:
        message = (
            f"the pricing solver {solvers.pricing.name} cannot run {config.pricing.model}, "
            "which could not be read as linear constraints; use gecode or chuffed"
        )
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    has_pricer = bool(sources.hooks.pricer)
    if has_pricer and sources.restrict_submatrices:
        reading = replace(reading, knows_each=False)

    is_for_compiled_code = METHODS[config.method].uses_compiled_search and not has_pricer
    stock, each, together = tailored(stock_run.problem, reading, is_for_compiled_code)
    user_model = UserModel(
        each, together, reading.knows_each, reading.knows_together, solvers.mip, stock_run.deadline
    )
    problem = ModelledProblem.around(stock, models=models, reading=reading, user_model=user_model)

    if sources.has_pricing_model and _allows_no_block(user_model, problem.rules):
        message = f"no submatrix can meet {config.pricing.model}"
        if config.rules:
            message += f" with {config.rules}"
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    if not problem.allows_empty and _allows_no_answer(user_model, problem.k):
        raise infeasibility_error(config, problem.k)
    return problem


def _allows_no_block(user_model: UserModel, rules: Rules) -> bool:
    """Return whether a moment's work shows that no lines meet the pricing model and the size limits."""
    each = user_model.each
    on_lines = each.subsystem(~each.mentions.cells)
    sizes = size_limits(each.shape, rules.sizes(each.shape))
    return _is_infeasible(user_model, on_lines.combined_with(sizes), min_blocks=1, max_blocks=1)


def _allows_no_answer(user_model: UserModel, k: int) -> bool:
    """Return whether a moment's work shows that no uses of the lines meet the master."""
    together = user_model.together
    on_lines = together.subsystem(~together.mentions.cells)
    return _is_infeasible(user_model, on_lines, min_blocks=0, max_blocks=k)


def _is_infeasible(user_model: UserModel, system: System, min_blocks: int, max_blocks: int) -> bool:
    """Return whether the ``system`` is proven infeasible in the number of blocks and the uses of lines."""
    line_count = sum(system.shape)
    count_variables = 1 + line_count
    low = np.concatenate([[min_blocks], np.zeros(line_count), system.low])
    high = np.concatenate([np.full(count_variables, float(max_blocks)), system.high])
    is_integer = np.concatenate([np.ones(count_variables, bool), system.is_integer])
    coefficients = system.coefficients
    matrix = sparse.hstack([*coefficients[:3], coefficients.auxiliary], "csr")
    program = Program(np.zeros(len(low)), matrix, system.limits, low, high, is_integer)
    deadline = user_model.deadline.share(FEASIBILITY_TEST_SHARE).within(FEASIBILITY_TEST_SECONDS)
    try:
        outcome = user_model.solver.solve(program.task(), deadline)
    except SolverError:
        return False
    return outcome.termination is Termination.INFEASIBLE and not user_model.solver.distrust_reason


def infeasibility_error(config: Config, k: int) -> InfeasibleError:
    """Return the error that says that no answer meets the models."""
    message = f"no answer can meet {' and '.join(config.user_models.values())} with K = {k}"
    if config.rules:
        message += f" and {config.rules}"
    return InfeasibleError(message)
