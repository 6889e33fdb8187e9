"""From the keyword arguments of a solve to settings with nothing left open."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from mwsdsp.config import IN_MEMORY, IN_MEMORY_DATA, SETTINGS, Config
from mwsdsp.engine.plugins import Plugins
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.cores import available_cores
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, MODEL_STAGES, STAGES
from mwsdsp.support.validation import check_choice
from mwsdsp.user_models.from_pyomo.model_function import NEEDS


def load_settings(path: PathLike) -> tuple[Config, ReadOptions, Preparation]:
    """Read a TOML file, which may say how to read and prepare the matrix too."""
    settings = read_toml(path)
    read, prepare = (
        {each.name: settings.pop(each.name) for each in fields(kind) if each.name in settings}
        for kind in (ReadOptions, Preparation)
    )
    try:
        steps = ReadOptions(**read), Preparation(**prepare)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Config.of_file(settings, path), *steps


def split_settings(
    settings: dict[str, Any],
    config: Config | PathLike | None,
    reading: ReadOptions | None,
    preparation: Preparation | None,
) -> tuple[Config, ReadOptions, Preparation]:
    """Hand each keyword to the object that has such a field."""
    names = [[each.name for each in fields(kind)] for kind in (ReadOptions, Preparation)]
    for key in settings.keys() - {"lp", "mip", "pricing"}:
        check_choice("setting", key, [*SETTINGS, *names[0], *names[1]])
    read, prepare = ({key: settings.pop(key) for key in group if key in settings} for group in names)
    if not isinstance(config, Config):
        if not isinstance(config, str | os.PathLike | None):
            raise InputError(f"config must be a Config or the path of a TOML file, not {config!r}")
        stored = (Config(), None, None) if config is None else load_settings(config)
        config, reading, preparation = stored[0], reading or stored[1], preparation or stored[2]
    return (
        config.updated(settings),
        replace(reading or ReadOptions(), **read),
        replace(preparation or Preparation(), **prepare),
    )


def name_objects(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the models and data that are Python objects out of ``settings``, and leave their names there."""
    objects = {key: settings[key] for key in NEEDS if callable(settings.get(key))}
    for key, function in objects.items():
        settings[key] = IN_MEMORY + getattr(function, "__name__", type(function).__name__)
    if isinstance(settings.get("data"), Mapping):
        objects["data"], settings["data"] = settings["data"], IN_MEMORY_DATA
    return objects


def _method(config: Config, plugins: Plugins) -> str:
    """The method that runs all that the user brought."""
    wanted = {
        "a formulation": (plugins.formulation, ("milp",)),
        "an observer": (plugins.hooks.observer, ("cg",)),
        "a stabiliser": (plugins.hooks.stabiliser, ("cg",)),
        "a stopping rule": (plugins.hooks.stopping_rule, ("cg",)),
        "a restricting pricer": (plugins.hooks.pricer and plugins.restricts, ("bnp", "cg", "greedy")),
        "a custom pricer": (
            plugins.hooks.pricer,
            ("bnp", "cg") if plugins.master else ("cg", "bnp", "greedy"),
        ),
        "a custom master": (plugins.master, ("auto", "bnp", "cg")),
        "a pricing model": (plugins.has_pricing_model, ("auto", "bnp", "cg", "greedy")),
    }
    method, reason = config.method, ""
    for what, (given, methods) in wanted.items():
        if given and method == "auto":
            method, reason = methods[0], f", which {what} needs"
        if given and method not in methods:
            named = " or ".join(each for each in methods if each != "auto")
            raise InputError(f"{what} needs the method {named}, not {method}{reason}")
    return method


def _stages(config: Config, plugins: Plugins, method: str) -> tuple[str, ...] | None:
    stages = config.pricing.stages
    if plugins.hooks.pricer and plugins.restricts and (stages or plugins.has_pricing_model):
        raise InputError("a restricting pricer works alone: no pricing stage or model knows its restriction")
    if plugins.hooks.pricer and plugins.has_pricing_model:
        raise InputError("a custom pricer does not know the pricing model; give one of the two")
    if stages is None and not plugins.hooks.pricer:
        by_solver = tuple(name for name, stage in STAGES.items() if stage.uses_solver)
        # The steadied loop of cg calls a solver only if the cheap stages find nothing.
        is_steadied = method == "cg" and config.stabilise and not plugins.has_pricing_model
        stages = by_solver if config.pricing.solver and not is_steadied else METHODS[method].stages or None
        if plugins.has_pricing_model and not config.pricing.solver:
            stages = MODEL_STAGES
    elif stages and plugins.has_pricing_model:
        if deaf := [name for name in stages if not STAGES[name].obeys_models]:
            raise InputError(
                f"the pricing stage {deaf[0]} does not know {config.pricing.model}; leave it out"
            )
        if "whole" not in stages:
            raise InputError(f"{config.pricing.model} needs the pricing stage whole")
    return stages


def resolve(config: Config, plugins: Plugins) -> Config:
    """Settle what the user left open, and refuse what would leave a model of theirs unheard."""
    method, presolve = _method(config, plugins), config.presolve
    if presolve and plugins.decides:
        raise InputError("presolve could break the constraints of your model; leave it off")
    if presolve is None:
        presolve = METHODS[method].native and not (plugins.hooks.pricer or plugins.decides)
    if config.formulation == "coverage" and not config.overlap:
        raise InputError("the formulation coverage lets submatrices share cells, so it needs --overlap")
    if config.overlap and not plugins.formulation:
        config = config.updated({"formulation": "coverage"})
    settled = {"method": method, "pricing_stages": _stages(config, plugins, method), "presolve": presolve}
    return config.updated(settled | {"threads": config.threads or available_cores()})
