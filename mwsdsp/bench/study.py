"""The reader of a study's TOML file, which lists its runs. Whatever is wrong is reported before any run."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from mwsdsp.backends.catalogue import SOLVERS
from mwsdsp.backends.roles import Solvers
from mwsdsp.bench.baselines import BASELINES
from mwsdsp.bench.cases import Case, FileSource, GeneratedSource, Source
from mwsdsp.bench.trials import Baseline, Limits, Trial
from mwsdsp.config import Config, Role
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.validation import check_choice, validate_integer, validate_positive
from mwsdsp.user_models.settings import resolve
from mwsdsp.user_models.sources import ModelSources

LIMIT_KEYS = tuple(field.name for field in fields(Limits))
STUDY_KEYS = ("instances", "configurations", "settings", "seeds", *LIMIT_KEYS)
BASELINE_KEYS = ("options", "time_limit", "threads", "gap")
GENERATOR_KEYS = ("family", "layout", "shape", "k", "scale", "seed")
READ_OPTION_KEYS = tuple(field.name for field in fields(ReadOptions))
PREPARATION_KEYS = tuple(field.name for field in fields(Preparation))
FILE_KEYS = ("file", "k", "name", "group", "truth", *READ_OPTION_KEYS, *PREPARATION_KEYS)

DEFAULT_FAMILY = "planted"

#: The text that precedes an argument of the generator in the name of an instance.
NAME_PREFIXES = {"k": "K=", "scale": "s=", "seed": "#"}

#: The time limit for checking the solvers of one configuration.
SOLVER_CHECK_SECONDS = 60.0

Table = Mapping[str, Any]


class _Configuration(NamedTuple):
    """The contents of a ``[configurations.NAME]`` table."""

    name: str
    config: Config
    baseline: Baseline | None


class _InstanceEntry(NamedTuple):
    """One of the instances that an ``[[instances]]`` table describes, before it is loaded."""

    name: str
    k: int
    source: Source


def load_study(path: PathLike, time_limit: float | None = None) -> list[Trial]:
    """List the runs of a study, instance by instance; ``time_limit`` replaces every limit in the file."""
    Config(time_limit=time_limit)  # A bad limit is refused here, so that the file is not blamed for it.
    study = read_toml(path)
    folder = Path(path).absolute().parent
    with _locate_errors(str(path)):
        for key in study:
            check_choice("key", key, STUDY_KEYS)
        limits = Limits(**{key: validate_positive(key, study[key]) for key in LIMIT_KEYS if key in study})
        seeds = [validate_integer("a seed", seed, 0) for seed in _list_values(study, "seeds", default=0)]
        with _locate_errors("[settings]"):
            shared_config = _apply_settings(Config(), study.get("settings", {}))
        configurations = _read_configurations(study.get("configurations"), shared_config, time_limit)
        cases = _read_cases(study.get("instances"), folder)

    trials = []
    distinct_seeds = dict.fromkeys(seeds)
    for case, seed, configuration in itertools.product(cases, distinct_seeds, configurations):
        config = configuration.config.updated({"seed": seed}).beside(folder)
        trials.append(Trial(case, configuration.name, config, configuration.baseline, limits))
    return trials


def check_configurations(trials: Iterable[Trial], is_local: bool) -> None:
    """Refuse settings that `solve` would refuse on any matrix, such as a misspelt solver.

    The workers of a cluster may have solvers that this machine lacks. So unless the study ``is_local``,
    only a solver that is not in our catalogue is looked for here.
    """
    configs = {trial.configuration: trial.config for trial in trials if not trial.baseline}
    for name, config in configs.items():
        with _locate_errors(f"configuration {name!r}"):
            resolved_config = resolve(config, ModelSources.of(config, {}))
            solver_names = {role.solver for role in (config.lp, config.mip, config.pricing) if role.solver}
            if is_local or not solver_names.issubset(SOLVERS):
                Solvers(resolved_config, Deadline().within(SOLVER_CHECK_SECONDS)).close()


def _read_configurations(
    tables: Any, shared_config: Config, time_limit: float | None
) -> list[_Configuration]:
    if not isinstance(tables, dict) or not tables:
        raise InputError("a study needs at least one [configurations.NAME] table")
    configurations = []
    for name, table in tables.items():
        with _locate_errors(f"configuration {name!r}"):
            configurations.append(_read_configuration(name, table, shared_config, time_limit))
    return configurations


def _read_configuration(
    name: str, table: Any, shared_config: Config, time_limit: float | None
) -> _Configuration:
    settings = _require_table(table)
    baseline = _pop_baseline(settings)
    config = _apply_settings(shared_config, settings).updated({"time_limit": time_limit})
    if baseline and (config.rules or config.user_models):
        raise InputError(f"the baseline {baseline.name} knows no rules and no models; give them elsewhere")
    if config.log:
        raise InputError("log names one file for all runs; each run's record holds its rounds")
    if config.time_limit is None:
        raise InputError("it has no time_limit; give one here or under [settings]")
    return _Configuration(_require_text("its name", name), config, baseline)


def _pop_baseline(settings: dict[str, Any]) -> Baseline | None:
    """Remove the baseline and its native options from ``settings``, and return them if there is one."""
    name = settings.pop("baseline", None)
    if name is None:
        return None
    check_choice("baseline", name, BASELINES)
    for key in settings:
        check_choice("setting of a baseline", key, BASELINE_KEYS)
    # `Role` checks the options as it does those of our own solvers.
    options = Role(options=settings.pop("options", {})).options
    return Baseline(name, options)


def _apply_settings(config: Config, settings: Any) -> Config:
    if "seed" in _require_table(settings):
        raise InputError("give seeds = [...] at the top of the file instead of seed")
    return config.updated(settings)


def _read_cases(tables: Any, folder: Path) -> list[Case]:
    """Load each instance once, to check it and to take its shape and its digest."""
    if not isinstance(tables, list) or not tables:
        raise InputError("a study needs at least one [[instances]] table")
    cases: dict[str, Case] = {}
    for number, table in enumerate(tables, 1):
        with _locate_errors(f"[[instances]] table {number}"):
            group, entries = _read_instance_table(_require_table(table), folder)
            for name, k, source in entries:
                loaded = source.load()
                if name in cases:
                    raise InputError(f"there are two instances called {name!r}; drop or rename one")
                cases[name] = Case(
                    name=name,
                    group=_require_text("group", group),
                    k=k,
                    source=source,
                    shape=loaded.instance.weights.shape,
                    digest=loaded.compute_digest(),
                )
    return list(cases.values())


def _read_instance_table(table: Table, folder: Path) -> tuple[Any, Iterator[_InstanceEntry]]:
    """Return the group and the instances of one ``[[instances]]`` table."""
    has_file = "file" in table
    has_shape = "shape" in table
    if "k" not in table or has_file == has_shape:
        raise InputError("it needs k, and either a file or the shape of a matrix to generate")
    if has_file:
        return table.get("group", "files"), _list_file_instances(table, folder)
    family = table.get("family", DEFAULT_FAMILY)
    return table.get("group", family), _list_generated_instances(table)


def _list_generated_instances(table: Table) -> Iterator[_InstanceEntry]:
    """Yield an instance for each combination of the generator's arguments."""
    for key in table:
        check_choice("key", key, (*GENERATOR_KEYS, "group"))
    choices = {}
    for key in GENERATOR_KEYS:
        if key == "family":
            choices[key] = [table.get(key, DEFAULT_FAMILY)]
        elif key in table:
            choices[key] = _list_values(table, key)

    for combination in itertools.product(*choices.values()):
        arguments = dict(zip(choices, combination, strict=True))
        shape = arguments["shape"]
        if not isinstance(shape, list) or len(shape) != 2:
            raise InputError(f"a shape is [rows, columns], not {shape!r}")
        name = _name_generated_instance(arguments)
        n_rows, n_columns = arguments.pop("shape")
        arguments.update(rows=n_rows, columns=n_columns)
        yield _InstanceEntry(name, arguments["k"], GeneratedSource(arguments))


def _name_generated_instance(arguments: Table) -> str:
    """Return a name such as ``planted 100x50 K=3 s=0.5 #1``."""
    words = []
    for key, value in arguments.items():
        if key == "shape":
            n_rows, n_columns = value
            words.append(f"{n_rows}x{n_columns}")
        else:
            words.append(f"{NAME_PREFIXES.get(key, '')}{value}")
    return " ".join(words)


def _list_file_instances(table: Table, folder: Path) -> Iterator[_InstanceEntry]:
    """Yield an instance for each K of a file."""
    for key in table:
        check_choice("key", key, FILE_KEYS)
    path = _read_path(table, "file", folder)
    truth_path = None
    if "truth" in table:
        truth_path = _read_path(table, "truth", folder)
    reading = ReadOptions(**{key: table[key] for key in READ_OPTION_KEYS if key in table})
    preparation = Preparation(**{key: table[key] for key in PREPARATION_KEYS if key in table})
    source = FileSource(path, reading, preparation, truth_path)

    ks = _list_values(table, "k")
    name = _require_text("name", table.get("name", table["file"]))
    for k in ks:
        yield _InstanceEntry(f"{name} K={k}", validate_integer("K", k, 1), source)


def _read_path(table: Table, key: str, folder: Path) -> Path:
    return folder / Path(_require_text(key, table[key])).expanduser()


def _list_values(table: Table, key: str, default: Any = None) -> list[Any]:
    """Return the values of a key that may have one value or a list of them."""
    value = table.get(key, default)
    if not isinstance(value, list):
        return [value]
    if not value:
        raise InputError(f"{key} is an empty list")
    is_single_shape = key == "shape" and not isinstance(value[0], list)
    if is_single_shape:
        return [value]
    return value


def _require_table(value: Any) -> dict[str, Any]:
    """Return a copy of a TOML table, or refuse any other value."""
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys and values, not {value!r}")
    return dict(value)


def _require_text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{key} must be one line of text, not {value!r}")
    return value


@contextmanager
def _locate_errors(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
