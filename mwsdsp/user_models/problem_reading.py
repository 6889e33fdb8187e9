"""From a user's models to the problem that they state, with a quick test of whether anything meets them."""

from dataclasses import replace

from mwsdsp.backends.roles import LinearSolver, find_model_installation
from mwsdsp.config import Config
from mwsdsp.engine.run import Run
from mwsdsp.errors import InfeasibleError, InputError
from mwsdsp.instance import Instance
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import METHODS
from mwsdsp.user_models.conditions import Conditions
from mwsdsp.user_models.model_reading import read_models
from mwsdsp.user_models.presolve import tailored
from mwsdsp.user_models.problem import Modelled
from mwsdsp.user_models.sources import Plugins


def read_problem(stock_run: Run, sources: Plugins, instance: Instance, deadline: Deadline) -> Modelled:
    """Read the models by the ``deadline``, and return the problem of ``stock_run`` under them."""
    config = stock_run.config
    solvers = stock_run.solvers
    installation = None
    if sources.minizinc:
        installation = find_model_installation(solvers.pricing.name)
    models = sources.bound_to(instance, stock_run.problem.k, config.rules, installation)
    reading = read_models(models, solvers.pricing.worker, deadline)
    if sources.minizinc and isinstance(solvers.pricing, LinearSolver) and not reading.knows_each:
        message = (
            f"the pricing solver {solvers.pricing.name} cannot run {config.pricing.model}, "
            "which could not be read as linear constraints; use gecode or chuffed"
        )
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    has_pricer = bool(sources.hooks.pricer)
    if has_pricer and sources.restricts:
        reading = replace(reading, knows_each=False)

    is_for_compiled_code = METHODS[config.method].uses_compiled_search and not has_pricer
    stock, each, together = tailored(stock_run.problem, reading, is_for_compiled_code)
    conditions = Conditions(
        each, together, reading.knows_each, reading.knows_together, solvers.mip, stock_run.deadline
    )
    problem = Modelled.around(stock, own=models, reading=reading, conditions=conditions)

    if sources.has_pricing_model and conditions.allows_no_block(problem.rules):
        message = f"no submatrix can meet {config.pricing.model}"
        if config.rules:
            message += f" with {config.rules}"
        raise InputError("; ".join([message, *reading.remarks[:1]]))
    if not problem.allows_empty and conditions.allows_no_answer(problem.k):
        raise infeasibility_error(config, problem.k)
    return problem


def infeasibility_error(config: Config, k: int) -> InfeasibleError:
    """Return the error that says that no answer meets the models."""
    message = f"no answer can meet {' and '.join(config.user_models.values())} with K = {k}"
    if config.rules:
        message += f" and {config.rules}"
    return InfeasibleError(message)
