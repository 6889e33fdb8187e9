"""The settings under which everything that a user brought is obeyed: their models and their own code."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mwsdsp.config import IN_MEMORY, IN_MEMORY_DATA, Config
from mwsdsp.engine.arguments import fill_in_defaults
from mwsdsp.engine.hooks import Hooks
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.methods.procedure import Procedure, ProgressCallback
from mwsdsp.problems.base import Problem
from mwsdsp.support.registry import MODEL_STAGES, STAGES, find_complete_stage, list_solver_stages
from mwsdsp.user_models.from_pyomo.model_function import NEEDS
from mwsdsp.user_models.sources import ModelSources

if TYPE_CHECKING:
    from mwsdsp.methods.exported_models import ExportedModels


def name_objects(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the models and data that are Python objects out of ``settings``, and leave their names there."""
    objects = {key: settings[key] for key in NEEDS if callable(settings.get(key))}
    for key, function in objects.items():
        settings[key] = IN_MEMORY + getattr(function, "__name__", type(function).__name__)
    if isinstance(settings.get("data"), Mapping):
        objects["data"] = settings["data"]
        settings["data"] = IN_MEMORY_DATA
    return objects


def choose_procedure(
    config: Config, objects: dict[str, Any], hooks: Hooks, progress: ProgressCallback | None
) -> Procedure:
    """Return the procedure that obeys all that the user brought, with the settings resolved.

    The ``objects`` are the models and data that `name_objects` took out of the settings.
    """
    sources = ModelSources.of(config, objects, hooks)
    config = resolve(config, sources)
    if not sources.constrain_solutions:
        return Procedure(config, hooks, progress)
    from mwsdsp.user_models.procedure import ModelledProcedure  # It imports SciPy and Pyomo.

    return ModelledProcedure(config, sources, progress)


def choose_models_to_export(
    sources: ModelSources, instance: Instance, problem: Problem, config: Config
) -> "ExportedModels":
    """Return the object that builds the models for an export, with those of the user if there are any."""
    if not sources.constrain_solutions:
        from mwsdsp.methods.exported_models import ExportedModels

        return ExportedModels(problem, config)
    from mwsdsp.user_models.exported_models import ExportedUserModels

    return ExportedUserModels(sources, instance, problem, config)


def resolve(config: Config, sources: ModelSources) -> Config:
    """Settle what the user left open, and refuse settings under which a model of theirs would be ignored."""
    changes: dict[str, Any] = {"method": _choose_method(config, sources)}
    if changes["method"] == "milp":
        _check_formulation(config, sources)
    if sources.constrain_solutions:
        if config.presolve:
            raise InputError("presolve could break the constraints of your model; leave it off")
        changes["presolve"] = False
    if sources.hooks.pricer:
        _check_pricer_works_alone(config, sources)
    elif sources.has_pricing_model:
        changes["pricing_stages"] = _choose_stages_for_model(config)
    return fill_in_defaults(config.updated(changes), sources.hooks)


def _list_method_requirements(sources: ModelSources) -> dict[str, tuple[str, ...]]:
    """Return the methods that can run each thing that the user brought, the preferred one first."""
    hooks = sources.hooks
    requirements: dict[str, tuple[str, ...]] = {}
    if sources.formulation:
        requirements["a formulation"] = ("milp",)
    if hooks.observer:
        requirements["an observer"] = ("cg",)
    if hooks.stabiliser:
        requirements["a stabiliser"] = ("cg",)
    if hooks.stopping_rule:
        requirements["a stopping rule"] = ("cg",)
    if hooks.pricer and sources.restrict_submatrices:
        requirements["a restricting pricer"] = ("bnp", "cg", "greedy")
    if hooks.pricer and sources.master:
        requirements["a custom pricer"] = ("bnp", "cg")
    elif hooks.pricer:
        requirements["a custom pricer"] = ("cg", "bnp", "greedy")
    if sources.master:
        requirements["a custom master"] = ("auto", "bnp", "cg", "milp")
    return requirements


def _choose_method(config: Config, sources: ModelSources) -> str:
    """Return the method that runs all that the user brought."""
    method = config.method
    explanation = ""
    for plugin, methods in _list_method_requirements(sources).items():
        if method == "auto":
            method = methods[0]
            explanation = f", which {plugin} needs"
        if method not in methods:
            choices = " or ".join(name for name in methods if name != "auto")
            raise InputError(f"{plugin} needs the method {choices}, not {method}{explanation}")
    return method


def _check_formulation(config: Config, sources: ModelSources) -> None:
    """Refuse a named formulation beside the models from which the compact model is built."""
    if (sources.has_pricing_model or sources.master) and (
        sources.formulation or config.formulation == "tight"
    ):
        raise InputError(
            f"the formulation {config.formulation} does not know your pricing model or master; leave it out, "
            "and the method milp builds the compact model from those"
        )


def _check_pricer_works_alone(config: Config, sources: ModelSources) -> None:
    if sources.restrict_submatrices and (config.pricing.stages or sources.has_pricing_model):
        raise InputError("a restricting pricer works alone: no pricing stage or model knows its restriction")


def _choose_stages_for_model(config: Config) -> tuple[str, ...]:
    """Return the user's pricing stages if they obey the pricing model, or the default ones that do."""
    stages = config.pricing.stages
    if stages is None:
        return list_solver_stages() if config.pricing.solver else MODEL_STAGES
    for name in stages:
        if not STAGES[name].obeys_models:
            raise InputError(f"the pricing stage {name} does not know {config.pricing.model}; leave it out")
    complete_stage = find_complete_stage(stages)
    if complete_stage not in stages:
        raise InputError(f"{config.pricing.model} needs the pricing stage {complete_stage}")
    return stages
