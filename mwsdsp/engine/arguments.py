"""From the keyword arguments of a solve to settings with nothing left open."""

import os
from dataclasses import fields, replace
from typing import Any

from mwsdsp.config import SETTINGS, Config
from mwsdsp.engine.run import Plugins
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.checks import check_choice
from mwsdsp.support.cores import available_cores
from mwsdsp.support.files import PathLike
from mwsdsp.support.registry import METHODS, STAGES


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
        config = Config() if config is None else Config.load(config)
    return (
        config.updated(settings),
        replace(reading or ReadOptions(), **read),
        replace(preparation or Preparation(), **prepare),
    )


def resolve(config: Config, plugins: Plugins) -> Config:
    """Settle what the user left open."""
    method = config.method
    if plugins.master or plugins.observer:
        if method not in ("auto", "cg"):
            raise InputError(f"a custom master or an observer needs the method cg, not {method}")
        if plugins.master and config.presolve:
            raise InputError("presolve could break a custom master's constraints; leave it off")
        method = "cg"
    elif plugins.pricer and not METHODS[method].stages:
        raise InputError(f"the method {method} does no pricing, so it cannot use a custom pricer")
    elif plugins.pricer and method == "auto":
        method = "cg"
    stages = config.pricing.stages
    if stages is None and not plugins.pricer:
        by_solver = tuple(name for name, stage in STAGES.items() if stage.uses_solver)
        stages = by_solver if config.pricing.solver else METHODS[method].stages or None
    presolve = config.presolve
    if presolve is None:
        presolve = METHODS[method].native and not plugins.pricer
    settled = {"method": method, "pricing_stages": stages, "presolve": presolve}
    return config.updated(settled | {"threads": config.threads or available_cores()})
