"""The steps that turn the keyword arguments of a solve into settings with nothing left open."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from mwsdsp.config import IN_MEMORY, IN_MEMORY_DATA, SETTINGS, Config
from mwsdsp.engine.hooks import Hooks
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.cores import available_cores
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, MODEL_STAGES, STAGES, find_complete_stage
from mwsdsp.support.validation import check_choice
from mwsdsp.user_models.from_pyomo.model_function import NEEDS
from mwsdsp.user_models.sources import Plugins

#: The keywords that hold a table of settings for one role of a solver.
ROLE_TABLES = {"lp", "mip", "pricing"}


def settle_arguments(
    settings: dict[str, Any],
    config: Config | PathLike | None,
    reading: ReadOptions | None,
    preparation: Preparation | None,
    hooks: Hooks,
) -> tuple[Config, ReadOptions, Preparation, Plugins]:
    """Merge the arguments of `solve` into final settings, and gather the user's own models and code."""
    objects = name_objects(settings)
    config, reading, preparation = split_settings(settings, config, reading, preparation)
    plugins = Plugins.of(config, objects, hooks)
    return resolve(config, plugins), reading, preparation, plugins


def _field_names(settings_class: type) -> list[str]:
    return [field.name for field in fields(settings_class)]


def _pop_fields(settings: dict[str, Any], settings_class: type) -> dict[str, Any]:
    """Remove the settings that are fields of this class, and return them."""
    return {name: settings.pop(name) for name in _field_names(settings_class) if name in settings}


def load_settings(path: PathLike) -> tuple[Config, ReadOptions, Preparation]:
    """Read a TOML file, which may say how to read and prepare the matrix too."""
    settings = read_toml(path)
    try:
        reading = ReadOptions(**_pop_fields(settings, ReadOptions))
        preparation = Preparation(**_pop_fields(settings, Preparation))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Config.of_file(settings, path), reading, preparation


def split_settings(
    settings: dict[str, Any],
    config: Config | PathLike | None,
    reading: ReadOptions | None,
    preparation: Preparation | None,
) -> tuple[Config, ReadOptions, Preparation]:
    """Hand each keyword to the object that has such a field, and return the three updated objects."""
    known_names = [*SETTINGS, *_field_names(ReadOptions), *_field_names(Preparation)]
    for key in settings.keys() - ROLE_TABLES:
        check_choice("setting", key, known_names)
    reading_changes = _pop_fields(settings, ReadOptions)
    preparation_changes = _pop_fields(settings, Preparation)
    if config is None:
        config = Config()
    elif isinstance(config, str | os.PathLike):
        config, stored_reading, stored_preparation = load_settings(config)
        reading = reading or stored_reading
        preparation = preparation or stored_preparation
    elif not isinstance(config, Config):
        raise InputError(f"config must be a Config or the path of a TOML file, not {config!r}")
    return (
        config.updated(settings),
        replace(reading or ReadOptions(), **reading_changes),
        replace(preparation or Preparation(), **preparation_changes),
    )


def name_objects(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the models and data that are Python objects out of ``settings``, and leave their names there."""
    objects = {key: settings[key] for key in NEEDS if callable(settings.get(key))}
    for key, function in objects.items():
        settings[key] = IN_MEMORY + getattr(function, "__name__", type(function).__name__)
    if isinstance(settings.get("data"), Mapping):
        objects["data"] = settings["data"]
        settings["data"] = IN_MEMORY_DATA
    return objects


def _list_method_requirements(plugins: Plugins) -> dict[str, tuple[str, ...]]:
    """Return the methods that can run each thing that the user brought, the preferred one first."""
    hooks = plugins.hooks
    requirements: dict[str, tuple[str, ...]] = {}
    if plugins.formulation:
        requirements["a formulation"] = ("milp",)
    if hooks.observer:
        requirements["an observer"] = ("cg",)
    if hooks.stabiliser:
        requirements["a stabiliser"] = ("cg",)
    if hooks.stopping_rule:
        requirements["a stopping rule"] = ("cg",)
    if hooks.pricer and plugins.restricts:
        requirements["a restricting pricer"] = ("bnp", "cg", "greedy")
    if hooks.pricer and plugins.master:
        requirements["a custom pricer"] = ("bnp", "cg")
    elif hooks.pricer:
        requirements["a custom pricer"] = ("cg", "bnp", "greedy")
    if plugins.master:
        requirements["a custom master"] = ("auto", "bnp", "cg")
    if plugins.has_pricing_model:
        requirements["a pricing model"] = ("auto", "bnp", "cg", "greedy")
    return requirements


def _choose_method(config: Config, plugins: Plugins) -> str:
    """Return the method that runs all that the user brought."""
    method = config.method
    explanation = ""
    for plugin, methods in _list_method_requirements(plugins).items():
        if method == "auto":
            method = methods[0]
            explanation = f", which {plugin} needs"
        if method not in methods:
            choices = " or ".join(name for name in methods if name != "auto")
            raise InputError(f"{plugin} needs the method {choices}, not {method}{explanation}")
    return method


def _choose_stages(config: Config, plugins: Plugins, method: str) -> tuple[str, ...] | None:
    """Return the pricing stages: the user's if they suit their models, and else the default ones."""
    stages = config.pricing.stages
    if plugins.hooks.pricer:
        if plugins.restricts and (stages or plugins.has_pricing_model):
            raise InputError(
                "a restricting pricer works alone: no pricing stage or model knows its restriction"
            )
        if plugins.has_pricing_model:
            raise InputError("a custom pricer does not know the pricing model; give one of the two")
        return stages
    if stages is None:
        return _default_stages(config, plugins, method)
    if plugins.has_pricing_model:
        _check_stages_obey_model(stages, config.pricing.model)
    return stages


def _default_stages(config: Config, plugins: Plugins, method: str) -> tuple[str, ...] | None:
    # The stabilised loop of cg calls a solver only if the cheap stages find nothing.
    is_stabilised = method == "cg" and config.stabilise and not plugins.has_pricing_model
    if config.pricing.solver and not is_stabilised:
        return tuple(name for name, stage in STAGES.items() if stage.uses_solver)
    if plugins.has_pricing_model:
        return MODEL_STAGES
    return METHODS[method].stages or None


def _check_stages_obey_model(stages: tuple[str, ...], model: str | None) -> None:
    for name in stages:
        if not STAGES[name].obeys_models:
            raise InputError(f"the pricing stage {name} does not know {model}; leave it out")
    complete_stage = find_complete_stage(stages)
    if complete_stage not in stages:
        raise InputError(f"{model} needs the pricing stage {complete_stage}")


def resolve(config: Config, plugins: Plugins) -> Config:
    """Settle what the user left open, and refuse settings under which a model of theirs would be ignored."""
    method = _choose_method(config, plugins)
    presolve = config.presolve
    if presolve and plugins.decides:
        raise InputError("presolve could break the constraints of your model; leave it off")
    if presolve is None:
        presolve = METHODS[method].uses_compiled_search and not (plugins.hooks.pricer or plugins.decides)
    if config.formulation == "coverage" and not config.overlap:
        raise InputError("the formulation coverage lets submatrices share cells, so it needs --overlap")
    if config.overlap and not plugins.formulation:
        config = config.updated({"formulation": "coverage"})
    return config.updated(
        {
            "method": method,
            "pricing_stages": _choose_stages(config, plugins, method),
            "presolve": presolve,
            "threads": config.threads or available_cores(),
        }
    )
