"""Settings: frozen dataclasses that TOML files, flags and Python arguments all fill in the same way."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.rules import Rules
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, STAGES
from mwsdsp.support.validation import (
    check_choice,
    check_switch,
    finite_number,
    positive_number,
    some_of,
    whole_number,
)

FORMULATIONS = ("big-m", "tight", "coverage")

#: The name relaxed stands for the model natural. It stays, since stored settings have it.
PRICING_MODELS = ("natural", "relaxed", "dolls")
STOCK_MODELS = (*FORMULATIONS, *PRICING_MODELS)

#: The part master does nothing. Its name stays, since stored settings have it.
PARTS = ("starts", "search", "low-rank", "master", "exact")
DEFAULT_PARTS = ("starts", "search", "low-rank", "exact")

#: How a result records a model that was passed as a Python function, and data passed as a mapping.
IN_MEMORY = "the Python function "
IN_MEMORY_DATA = "a Python mapping"


def _model(name: str, value: Any, stock: tuple[str, ...], *files: str) -> str:
    """One of the ``stock`` models, or the place of a user's. Nothing is read or run here."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    pattern = rf"{IN_MEMORY}.*|.+\.py:\w+" + (r"|.+\.mzn" if files else "")
    if not (isinstance(value, str) and (value in stock or re.fullmatch(pattern, value))):
        choices = ", ".join((*stock, *files, "FILE.py:function"))
        raise InputError(f"unknown {name} {value!r}; the choices are {choices}")
    return value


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
    core_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stages is not None:
            object.__setattr__(self, "stages", some_of("pricing stage", self.stages, STAGES))
        object.__setattr__(self, "model", _model("pricing model", self.model, PRICING_MODELS, "FILE.mzn"))
        if self.core_size is not None:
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
    parts: tuple[str, ...] = DEFAULT_PARTS
    root_enumeration: bool = True
    lp: Role = field(default_factory=Role)
    mip: Role = field(default_factory=Role)
    pricing: Pricing = field(default_factory=Pricing)
    min_rows: int = 1
    max_rows: int | None = None
    min_columns: int = 1
    max_columns: int | None = None
    exclusive: str | None = None
    row_cost: float = 0.0
    column_cost: float = 0.0
    master: str | None = None
    log: str | None = None
    verbose: int = 0
    data: str | None = None
    stabilise: bool = True
    overlap: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_switch("root_enumeration", self.root_enumeration)
        check_switch("stabilise", self.stabilise)
        if self.presolve is not None:
            check_switch("presolve", self.presolve)
        checked: dict[str, Any] = {
            "gap": finite_number("gap", self.gap),
            "seed": whole_number("seed", self.seed, 0),
            "parts": some_of("part", self.parts, PARTS),
            "formulation": _model("formulation", self.formulation, FORMULATIONS),
            "verbose": whole_number(
                "verbose", int(self.verbose) if self.verbose in (0, 1) else self.verbose, 0
            ),
            **vars(self.rules),
        }
        if self.master is not None:
            checked["master"] = _model("master", self.master, ())
        for name, kind in (("log", "a CSV file"), ("data", "a file")):
            if (path := getattr(self, name)) is not None:
                if not isinstance(path, str | os.PathLike):
                    raise InputError(f"{name} must be the path of {kind}, not {path!r}")
                checked[name] = os.fspath(path)
        for name in ("iterations", "threads"):
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), 1)
        if self.time_limit is not None:
            checked["time_limit"] = positive_number("time_limit", self.time_limit)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def rules(self) -> Rules:
        """The size limits, exclusivity and costs."""
        return Rules.among(vars(self))

    @property
    def user_models(self) -> dict[str, str]:
        """The user's own models, by the name of their setting."""
        named = {"pricing_model": self.pricing.model, "master": self.master, "formulation": self.formulation}
        return {key: name for key, name in named.items() if name and name not in STOCK_MODELS}

    @property
    def may_price(self) -> bool:
        """Whether a run may call the pricing solver."""
        return self.method != "auto" or "exact" in self.parts or bool(self.user_models)

    @property
    def model_files(self) -> list[str]:
        """The files that hold the user's own models and their data."""
        places = self._places.items()
        return [
            name if key == "data" or name.endswith(".mzn") else name.rpartition(":")[0]
            for key, name in places
        ]

    @property
    def _places(self) -> dict[str, str]:
        places = {key: name for key, name in self.user_models.items() if not name.startswith(IN_MEMORY)}
        return places | ({"data": self.data} if self.data and self.data != IN_MEMORY_DATA else {})

    def beside(self, folder: PathLike) -> "Config":
        """Return a copy in which the relative paths of the user's models and data start from ``folder``."""
        return self.updated({key: os.path.join(folder, name) for key, name in self._places.items()})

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
        """Read a TOML file. The models that it names are looked for beside it."""
        return cls.of_file(read_toml(path), path)

    @classmethod
    def of_file(cls, settings: Mapping[str, Any], path: PathLike) -> "Config":
        """The ``settings`` that were read from ``path``."""
        try:
            return cls().updated(settings).beside(os.path.dirname(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


_ROLES = {"lp": Role, "mip": Role, "pricing": Pricing}

#: The flat name of every setting.
SETTINGS = (
    *(each.name for each in fields(Config) if each.name not in _ROLES),
    *(f"{role}_{each.name}" for role, kind in _ROLES.items() for each in fields(kind)),
)
