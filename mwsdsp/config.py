"""Settings: frozen dataclasses that TOML files, flags and Python arguments all fill in the same way."""

import math
import numbers
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.files import PathLike

METHODS = ("auto", "greedy", "cg", "milp", "bnp")
FORMULATIONS = ("big-m", "tight")
STAGES = ("alternation", "enumeration", "core", "whole")
PRICING_MODELS = ("natural", "relaxed")
PARTS = ("starts", "search", "low-rank", "master", "exact")


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int, or raise an `InputError` that names the setting."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise an `InputError` that lists the choices unless ``value`` is one of them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; the choices are {', '.join(choices)}")


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number that is not negative, not {value!r}")
    return float(value)


def _names(name: str, values: Any, choices: Collection[str]) -> tuple[str, ...]:
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"expected a list of {name}s from {', '.join(choices)}, not {values!r}")
    for value in values:
        check_choice(name, value, choices)
    return tuple(values)


def _check_switch(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")


@dataclass(frozen=True)
class Role:
    """The solver of one role and its native options."""

    solver: str | None = "highs"
    options: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.solver is not None and not (isinstance(self.solver, str) and self.solver):
            raise InputError(f"a solver is named by text, not by {self.solver!r}")
        if not isinstance(self.options, Mapping):
            raise InputError(f"solver options are a table of names and values, not {self.options!r}")
        for name, value in self.options.items():
            if not isinstance(value, str | int | float):
                raise InputError(f"solver option {name} must be text, a number or a switch, not {value!r}")
        object.__setattr__(self, "options", dict(self.options))


@dataclass(frozen=True)
class Pricing(Role):
    """How candidates are found. None lets the driver choose; docs/configuration.md says how."""

    solver: str | None = None
    stages: tuple[str, ...] | None = None
    model: str = "natural"
    core_size: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stages is not None:
            object.__setattr__(self, "stages", _names("pricing stage", self.stages, STAGES))
        check_choice("pricing model", self.model, PRICING_MODELS)
        object.__setattr__(self, "core_size", whole_number("core_size", self.core_size, 2))


@dataclass(frozen=True)
class Config:
    """Everything that steers a solve. docs/configuration.md describes each setting."""

    method: str = "auto"
    time_limit: float | None = None
    iterations: int | None = None
    gap: float = 1e-4
    seed: int = 0
    threads: int | None = None
    formulation: str = "big-m"
    presolve: bool | None = None
    parts: tuple[str, ...] = PARTS
    root_enumeration: bool = True
    lp: Role = field(default_factory=Role)
    mip: Role = field(default_factory=Role)
    pricing: Pricing = field(default_factory=Pricing)

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("formulation", self.formulation, FORMULATIONS)
        _check_switch("root_enumeration", self.root_enumeration)
        if self.presolve is not None:
            _check_switch("presolve", self.presolve)
        checked: dict[str, Any] = {
            "gap": _number("gap", self.gap),
            "seed": whole_number("seed", self.seed, 0),
            "parts": _names("part", self.parts, PARTS),
        }
        for name in ("iterations", "threads"):
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), 1)
        if self.time_limit is not None:
            checked["time_limit"] = _number("time_limit", self.time_limit)
            if not self.time_limit:
                raise InputError("time_limit must be above 0 seconds; leave it out for no limit")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def updated(self, settings: Mapping[str, Any]) -> "Config":
        """Return a copy with ``settings`` applied; None leaves a setting as it is.

        A role's settings come as a table (``{"lp": {"solver": "cbc"}}``) or flat (``{"lp_solver": "cbc"}``).
        """
        changes: dict[str, Any] = {}
        for key, value in settings.items():
            if key not in _ROLES:
                check_choice("setting", key, SETTINGS)
            role, _, name = key.partition("_")
            if value is None:
                continue
            if role not in _ROLES:
                changes[key] = value
                continue
            table = {name: value} if name else asdict(value) if isinstance(value, Role) else value
            if not isinstance(table, Mapping):
                raise InputError(f'{role} is a table, as in [{role}] solver = "highs", not {value!r}')
            current = changes.get(role, getattr(self, role))
            for inner in table:
                check_choice(f"key in [{role}]", inner, [each.name for each in fields(current)])
            changes[role] = replace(current, **table)
        return replace(self, **changes)

    @classmethod
    def load(cls, path: PathLike) -> "Config":
        """Read a TOML file."""
        settings = read_toml(path)
        try:
            return cls().updated(settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


_ROLES = {"lp": Role, "mip": Role, "pricing": Pricing}

#: The flat name of every setting.
SETTINGS = (
    *(each.name for each in fields(Config) if each.name not in _ROLES),
    *(f"{role}_{each.name}" for role, kind in _ROLES.items() for each in fields(kind)),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Parse a TOML file, with or without a byte-order mark."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid UTF-8 TOML: {error}") from error
