"""Settings: frozen dataclasses that TOML files, flags and Python arguments all fill in the same way."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.rules import Rules
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.registry import METHODS, PART_CHOICES, STAGES, selects_part
from mwsdsp.support.validation import (
    check_choice,
    check_switch,
    validate_choices,
    validate_finite,
    validate_integer,
    validate_positive,
)

FORMULATIONS = ("big-m", "tight", "coverage")

#: The name relaxed stands for the model natural. It stays, since stored settings have it.
PRICING_MODELS = ("natural", "relaxed", "dolls")
STOCK_MODELS = (*FORMULATIONS, *PRICING_MODELS)

#: The groups of parts. The group master is empty, and its name stays since stored settings have it.
PARTS = ("starts", "search", "low-rank", "master", "exact")
DEFAULT_PARTS = ("starts", "search", "low-rank", "exact")

#: How a result records a model that was passed as a Python function, and data passed as a mapping.
IN_MEMORY = "the Python function "
IN_MEMORY_DATA = "a Python mapping"

#: The pricing stage ``core`` needs at least this many free columns.
MIN_CORE_SIZE = 2


def _validate_model(name: str, value: Any, stock: tuple[str, ...], may_be_minizinc: bool = False) -> str:
    """Return the name of one of the ``stock`` models, or the place of a user's. Nothing is read or run."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    pattern = rf"{IN_MEMORY}.*|.+\.py:\w+"
    choices = list(stock)
    if may_be_minizinc:
        pattern += r"|.+\.mzn"
        choices.append("FILE.mzn")
    choices.append("FILE.py:function")
    if isinstance(value, str) and (value in stock or re.fullmatch(pattern, value)):
        return value
    raise InputError(f"unknown {name} {value!r}; the choices are {', '.join(choices)}")


def _validate_path(name: str, value: Any, kind: str) -> str:
    """Return a path as text. ``kind`` says what sort of file the setting ``name`` takes."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of {kind}, not {value!r}")
    return os.fspath(value)


def _validate_verbosity(value: Any) -> int:
    if value in (0, 1):  # False and True are accepted too.
        value = int(value)
    return validate_integer("verbose", value, 0)


@dataclass(frozen=True)
class Role:
    """The solver of one role, with its native options.

    Attributes
    ----------
    solver
        The name of the solver, such as ``"highs"``, which is the default, ``"cbc"``, ``"glpk"``, ``"scip"``
        or ``"gurobi"``. Any name that Pyomo knows works.
    options
        The solver's own options by name. There are none by default.
    """

    solver: str | None = "highs"
    options: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        is_name = isinstance(self.solver, str) and self.solver != ""
        if self.solver is not None and not is_name:
            raise InputError(f"a solver is named by text, not by {self.solver!r}")
        if not isinstance(self.options, Mapping):
            raise InputError(f"solver options are a table of names and values, not {self.options!r}")
        for name, value in self.options.items():
            if not isinstance(value, str | int | float):
                raise InputError(f"solver option {name} must be text, a number or a switch, not {value!r}")
        object.__setattr__(self, "options", dict(self.options))


@dataclass(frozen=True)
class Pricing(Role):
    """The settings of pricing, which finds the candidates of column generation.

    Attributes
    ----------
    solver, options
        The solver of the stages ``core`` and ``whole``, and its native options.
    stages
        The stages of pricing, in order.
    model
        The model that the solver is given.
    core_size
        The number of free columns in the stage ``core``.

    See Also
    --------
    Config : Gives the default and the allowed values of each field.
    """

    solver: str | None = None
    stages: tuple[str, ...] | None = None
    model: str = "natural"
    core_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stages is not None:
            object.__setattr__(self, "stages", validate_choices("pricing stage", self.stages, STAGES))
        model = _validate_model("pricing model", self.model, PRICING_MODELS, may_be_minizinc=True)
        object.__setattr__(self, "model", model)
        if self.core_size is not None:
            object.__setattr__(
                self, "core_size", validate_integer("core_size", self.core_size, MIN_CORE_SIZE)
            )


@dataclass(frozen=True)
class Config:
    """The settings of a solve, which cannot be changed once they are made.

    Pass one to `solve` as ``config``, or give single settings to `solve` as keywords. Each setting has the
    same name as a key in a TOML file and as a flag. A field of ``lp``, ``mip`` or ``pricing`` is spelt with
    that name in front, as in ``lp_solver="glpk"``, both for `solve` and for `updated`.

    Attributes
    ----------
    method
        The algorithm. ``"auto"``, the default, lets heuristics, bounds and exact methods take turns.
        ``"greedy"`` takes the best submatrix K times, ``"cg"`` is column generation, ``"milp"`` solves one
        compact model, and ``"bnp"`` is branch and price.
    time_limit
        The seconds for everything from reading the matrix to solving, above 0. With the default, None,
        ``auto`` stops soon after the solution settles, ``cg`` stops when it stalls, and ``milp`` and ``bnp``
        go on towards a proof.
    iterations
        An amount of work in place of a time, at least 1: iterations of ``cg``, or short turns of ``auto``
        and ``bnp``. With ``seed`` it makes a run repeatable. The default, None, sets no limit.
    gap
        The proven relative gap that counts as optimal, at least 0. The default is 1e-4.
    seed
        The source of all randomness, the solvers' included. It is an integer from 0, which is the default.
    threads
        The number of threads, at least 1. The default, None, uses all available cores.
    formulation
        The model of ``milp``: ``"big-m"``, which is the default, ``"tight"``, ``"coverage"``, which
        ``overlap`` always uses, or your own as ``"FILE.py:function"``.
    presolve
        Whether to drop lines with no positive cell and to merge identical ones. The default, None, does so
        for ``auto`` and ``bnp``. It is never done under a model of your own.
    parts
        The parts that ``auto`` uses, as a list of at least one name. The default is all of ``"starts"``,
        ``"search"``, ``"low-rank"`` and ``"exact"``. The name ``"master"`` is accepted and does nothing.
        The names of single parts, such as ``"annealing"``, are accepted too.
    root_enumeration
        Whether to try to close the gap without branching. The default is True.
    lp
        The solver of the LP master, as a `Role`. ``lp_solver`` is ``"highs"`` by default, or ``"cbc"``,
        ``"glpk"``, ``"gurobi"`` or another that Pyomo knows. ``lp_options`` maps the names of its native
        options to their values, and is empty by default.
    mip
        The solver of the integer master and of ``milp``, as a `Role`. ``mip_solver`` and ``mip_options``
        are like those of ``lp``, and the solver may also be ``"scip"``.
    pricing
        The settings of pricing, as a `Pricing`.

        - ``pricing_solver`` is ``"gecode"``, ``"chuffed"``, another solver that MiniZinc knows, or a MIP
          solver. The default, None, takes Gecode if it is installed and otherwise HiGHS.
        - ``pricing_options`` holds its native options, and is empty by default.
        - ``pricing_stages`` lists some of ``"alternation"``, ``"enumeration"``, ``"core"`` and ``"whole"``,
          in the order in which they are tried. The default, None, takes those that suit the method.
        - ``pricing_model`` is ``"natural"``, which is the default, ``"dolls"``, or your own as
          ``"FILE.mzn"`` or ``"FILE.py:function"``.
        - ``pricing_core_size`` is the number of free columns in the stage ``core``, at least 2. The
          default, None, means 12, or 7 for Chuffed.
    min_rows, min_columns
        Each submatrix has at least this many, even if some of them lose weight. The default is 1.
    max_rows, max_columns
        Each submatrix has at most this many. The default, None, sets no limit.
    exclusive
        With ``"rows"`` no row is in two submatrices, with ``"columns"`` no column is, and with ``"both"``
        neither is. The default, None, keeps only the cells apart.
    row_cost, column_cost
        What each submatrix pays for each of its rows and columns, in prepared weights. It is at least 0,
        which is the default.
    master
        Your own master problem, as ``"FILE.py:function"``. The default, None, uses the stock master.
    log
        The path of a CSV file that gets a line for each round of pricing. The default, None, writes none.
    verbose
        With 1, each round of pricing is printed on standard error, and with 2 the solvers' own output
        too. The default is 0.
    data
        The path of a file with data for your own models. The default is None.
    stabilise
        Whether ``cg`` stabilises its duals. The default is True, and False follows the paper.
    overlap
        Whether submatrices may share cells, in which case a covered cell counts once. The default is
        False, and True cannot go with ``exclusive``.

    Raises
    ------
    InputError
        If a value is not allowed. The message names the setting and lists any choices.

    Examples
    --------
    >>> import mwsdsp
    >>> config = mwsdsp.Config(method="milp", time_limit=60, min_rows=2)
    >>> config = config.updated({"mip_options": {"presolve": "off"}})
    >>> config.mip
    Role(solver='highs', options={'presolve': 'off'})
    >>> matrix = [[3, 2, -9], [1, 4, -9], [-9, -9, 5]]
    >>> mwsdsp.solve(matrix, 2, config=config).objective
    10.0
    """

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
        for name, value in self._validate_values().items():
            object.__setattr__(self, name, value)

    def _validate_values(self) -> dict[str, Any]:
        """Check the settings that may be given in several types, and return them in their plain types."""
        values: dict[str, Any] = {
            "gap": validate_finite("gap", self.gap),
            "seed": validate_integer("seed", self.seed, 0),
            "parts": validate_choices("part", self.parts, PART_CHOICES),
            "formulation": _validate_model("formulation", self.formulation, FORMULATIONS),
            "verbose": _validate_verbosity(self.verbose),
        }
        values.update(vars(self.rules))
        if self.master is not None:
            values["master"] = _validate_model("master", self.master, stock=())
        if self.log is not None:
            values["log"] = _validate_path("log", self.log, "a CSV file")
        if self.data is not None:
            values["data"] = _validate_path("data", self.data, "a file")
        if self.iterations is not None:
            values["iterations"] = validate_integer("iterations", self.iterations, 1)
        if self.threads is not None:
            values["threads"] = validate_integer("threads", self.threads, 1)
        if self.time_limit is not None:
            values["time_limit"] = validate_positive("time_limit", self.time_limit)
        return values

    @property
    def rules(self) -> Rules:
        """The size limits, exclusive lines, costs and overlap among the settings."""
        return Rules.among(vars(self))

    @property
    def user_models(self) -> dict[str, str]:
        """The user's own models, by the name of their setting."""
        models = {"pricing_model": self.pricing.model, "master": self.master, "formulation": self.formulation}
        return {setting: name for setting, name in models.items() if name and name not in STOCK_MODELS}

    @property
    def may_price(self) -> bool:
        """Whether a run may call the pricing solver."""
        return self.method != "auto" or selects_part(self.parts, "branch-and-price") or bool(self.user_models)

    @property
    def model_files(self) -> list[str]:
        """The files that hold the user's own models and their data."""
        files = []
        for setting, place in self._file_settings.items():
            if setting == "data" or place.endswith(".mzn"):
                files.append(place)
            else:
                file, _, _function = place.rpartition(":")
                files.append(file)
        return files

    @property
    def _file_settings(self) -> dict[str, str]:
        """The settings that name a file with a model of the user's or its data."""
        models = self.user_models
        places = {setting: name for setting, name in models.items() if not name.startswith(IN_MEMORY)}
        if self.data and self.data != IN_MEMORY_DATA:
            places["data"] = self.data
        return places

    def beside(self, folder: PathLike) -> "Config":
        """Return a copy in which the relative paths of the user's models and data start from a folder.

        Parameters
        ----------
        folder
            The folder that is put in front of each relative path.
        """
        places = {setting: os.path.join(folder, place) for setting, place in self._file_settings.items()}
        return self.updated(places)

    def updated(self, settings: Mapping[str, Any]) -> "Config":
        """Return a copy with some settings changed.

        Parameters
        ----------
        settings
            The new values by name. None leaves a setting as it is. The settings of a role come as a table,
            as in ``{"lp": {"solver": "cbc"}}``, or flat, as in ``{"lp_solver": "cbc"}``.

        Raises
        ------
        InputError
            If a name is unknown or a value is not allowed.
        """
        changes: dict[str, Any] = {}
        for key, value in settings.items():
            if key not in _ROLES:
                check_choice("setting", key, SETTINGS)
            if value is None:
                continue
            role, _, role_field = key.partition("_")
            if role not in _ROLES:
                changes[key] = value
                continue
            current = changes.get(role, getattr(self, role))
            if role_field:
                changes[role] = _update_role(role, current, {role_field: value})
            else:
                changes[role] = _update_role(role, current, value)
        return replace(self, **changes)

    @classmethod
    def load(cls, path: PathLike) -> "Config":
        """Return the settings in a TOML file.

        Parameters
        ----------
        path
            The file. The models that it names are looked for beside it.

        Raises
        ------
        InputError
            If the file cannot be read, or has an unknown key or a value that is not allowed.
        """
        return cls.of_file(read_toml(path), path)

    @classmethod
    def of_file(cls, settings: Mapping[str, Any], path: PathLike) -> "Config":
        """Return the configuration for settings that were already read from a file.

        Parameters
        ----------
        settings
            The values by name, as `updated` takes them.
        path
            The file, which errors name, and beside which the models are looked for.

        Raises
        ------
        InputError
            If a name is unknown or a value is not allowed.
        """
        try:
            return cls().updated(settings).beside(os.path.dirname(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def _field_names(dataclass_or_instance: Any) -> list[str]:
    return [member.name for member in fields(dataclass_or_instance)]


def _update_role(role: str, current: Role, table: Any) -> Role:
    """Return the ``current`` settings of a ``role`` with those of ``table``, a mapping or a `Role`."""
    if isinstance(table, Role):
        table = asdict(table)
    if not isinstance(table, Mapping):
        raise InputError(f'{role} is a table, as in [{role}] solver = "highs", not {table!r}')
    for key in table:
        check_choice(f"key in [{role}]", key, _field_names(current))
    return replace(current, **table)


def _flat_setting_names() -> tuple[str, ...]:
    names = [name for name in _field_names(Config) if name not in _ROLES]
    for role, role_class in _ROLES.items():
        names += [f"{role}_{name}" for name in _field_names(role_class)]
    return tuple(names)


#: The class that holds the settings of each role.
_ROLES = {"lp": Role, "mip": Role, "pricing": Pricing}

#: The flat name of every setting.
SETTINGS = _flat_setting_names()
