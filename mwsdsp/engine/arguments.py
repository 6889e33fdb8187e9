"""The steps that turn the keyword arguments of a solve into settings with nothing left open."""

import os
from dataclasses import fields, replace
from typing import Any

from mwsdsp.config import FORMULATIONS, SETTINGS, Config
from mwsdsp.engine.hooks import Hooks
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.cores import available_cores
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, list_solver_stages
from mwsdsp.support.validation import check_choice

#: The keywords that hold a table of settings for one role of a solver.
ROLE_TABLES = {"lp", "mip", "pricing"}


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


def fill_in_defaults(config: Config, hooks: Hooks) -> Config:
    """Settle the formulation, the pricing stages, presolve and the threads, where they were left open."""
    method = METHODS[config.method]
    if config.formulation == "coverage" and not config.overlap:
        raise InputError("the formulation coverage lets submatrices share cells, so it needs --overlap")
    changes: dict[str, Any] = {"threads": config.threads or available_cores()}
    if config.overlap and config.formulation in FORMULATIONS:
        changes["formulation"] = "coverage"
    if config.presolve is None:
        changes["presolve"] = method.uses_compiled_search and not hooks.pricer
    if config.pricing.stages is None and not hooks.pricer:
        # The stabilised loop of cg calls a solver only if the cheap stages find nothing.
        is_stabilised = config.method == "cg" and config.stabilise
        if config.pricing.solver and not is_stabilised:
            changes["pricing_stages"] = list_solver_stages()
        else:
            changes["pricing_stages"] = method.stages or None
    return config.updated(changes)
