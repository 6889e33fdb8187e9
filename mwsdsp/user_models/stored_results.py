"""Holding the answer of a stored result against the user's models, for `verify`."""

import logging
import re
from dataclasses import dataclass, field
from typing import Any

from mwsdsp.backends.minizinc_process import Installation
from mwsdsp.backends.roles import find_model_installation
from mwsdsp.config import IN_MEMORY, Config
from mwsdsp.instance import Instance
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.user_models.last_check.confirmation import Confirmation, confirm
from mwsdsp.user_models.model_calls import await_model_call
from mwsdsp.user_models.settings import name_objects
from mwsdsp.user_models.sources import ModelSources


@dataclass(frozen=True)
class ModelCheck:
    """The outcome of holding an answer against the user's models. `Verdict` explains the fields."""

    faults: list[str] = field(default_factory=list)
    models: tuple[str, ...] = ()
    missing_models: tuple[str, ...] = ()
    is_weight: bool = False


def _is_same_model(recorded: str, given: str) -> bool:
    """Return whether two names agree but for the folder. Of a function in memory, only its name counts."""
    separators = r"[/\\]"
    if recorded.startswith(IN_MEMORY) or given.startswith(IN_MEMORY):
        separators = r"[/\\:. ]"
    return re.split(separators, recorded)[-1] == re.split(separators, given)[-1]


def _missing_models(result: Result, config: Config) -> tuple[str, ...]:
    """Return the models that the result names and that ``config`` does not give."""
    if result.config.get("data") and not config.data:
        return result.user_models  # A model without its data is another model.
    given = config.user_models
    missing = []
    for setting, name in result.models_by_setting.items():
        if setting not in given or not _is_same_model(name, given[setting]):
            missing.append(name)
    return tuple(missing)


def _find_minizinc_solver(sources: ModelSources, config: Config) -> Installation | None:
    """Return the solver for the user's MiniZinc model, or None if there is no such model."""
    if not sources.minizinc:
        return None
    return find_model_installation(config.pricing.solver)


def check_in_models(
    result: Result, instance: Instance, settings: dict[str, Any], deadline: Deadline
) -> ModelCheck:
    """Hold the answer against the models among the ``settings``."""
    objects = name_objects(settings)
    config = Config().updated(settings)
    sources = ModelSources.of(config, objects)
    for message in sources.data_warnings():
        logging.getLogger("mwsdsp").warning(message)
    missing = _missing_models(result, config)
    if not sources.constrain_solutions:
        return ModelCheck(missing_models=missing, is_weight=not missing)
    minizinc_solver = _find_minizinc_solver(sources, config)
    mip_solver = result.config.get("mip", {}).get("solver") or "highs"
    # A model that is missing may have added to the objective.
    objective = None if missing else result.objective

    def confirm_answer() -> Confirmation:
        models = sources.instantiate(instance, result.k, result.rules, minizinc_solver)
        return confirm(models, blocks_of(result.submatrices), objective, deadline, mip_solver)

    try:
        confirmation = await_model_call(confirm_answer, deadline)
    except TimeoutError:
        confirmation = Confirmation.undecided(config.user_models.values())
    is_weight = confirmation.is_weight and not missing
    if result.status == NO_SOLUTION and not result.submatrices:  # It does not claim to obey the models.
        return ModelCheck(missing_models=missing, is_weight=is_weight)
    faults = confirmation.faults + confirmation.warnings
    if is_weight and result.bonus and not faults:
        faults.append(f"the models are said to add {result.bonus}, but their objective is the weight")
    return ModelCheck(faults, tuple(config.user_models.values()), missing, is_weight)
