"""Settings: frozen dataclasses that TOML files, flags and Python arguments all fill in the same way."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.support.checks import (
    check_choice,
    check_switch,
    finite_number,
    positive_number,
    some_of,
    whole_number,
)
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, STAGES

FORMULATIONS = ("big-m", "tight")
PRICING_MODELS = ("natural", "relaxed")
PARTS = ("starts", "search", "low-rank", "master", "exact")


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
            object.__setattr__(self, "stages", some_of("pricing stage", self.stages, STAGES))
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
        check_switch("root_enumeration", self.root_enumeration)
        if self.presolve is not None:
            check_switch("presolve", self.presolve)
        checked: dict[str, Any] = {
            "gap": finite_number("gap", self.gap),
            "seed": whole_number("seed", self.seed, 0),
            "parts": some_of("part", self.parts, PARTS),
        }
        for name in ("iterations", "threads"):
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), 1)
        if self.time_limit is not None:
            checked["time_limit"] = positive_number("time_limit", self.time_limit)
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
