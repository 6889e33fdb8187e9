"""Reading a study's TOML file into its list of runs. Whatever is wrong is reported before any run."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from mwsdsp.backends.catalogue import SOLVERS
from mwsdsp.backends.roles import Solvers
from mwsdsp.bench.baselines import BASELINES
from mwsdsp.bench.cases import Case, FileSource, GeneratedSource
from mwsdsp.bench.trials import Baseline, Limits, Trial
from mwsdsp.config import Config, Role
from mwsdsp.engine.arguments import resolve
from mwsdsp.engine.plugins import Plugins
from mwsdsp.errors import InputError
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.validation import check_choice, positive_number, whole_number

LIMIT_KEYS = tuple(each.name for each in fields(Limits))
STUDY_KEYS = ("instances", "configurations", "settings", "seeds", *LIMIT_KEYS)
GENERATOR_KEYS = ("family", "layout", "shape", "k", "scale", "seed")
BASELINE_KEYS = ("options", "time_limit", "threads", "gap")

#: The seconds for checking the solvers of one configuration.
CHECK_SECONDS = 60.0

Table = Mapping[str, Any]


def load_study(path: PathLike, time_limit: float | None = None) -> list[Trial]:
    """List the runs of a study, instance by instance; ``time_limit`` replaces every limit in the file."""
    Config(time_limit=time_limit)
    study = read_toml(path)
    with _within(str(path)):
        for key in study:
            check_choice("key", key, STUDY_KEYS)
        limits = Limits(**{key: positive_number(key, study[key]) for key in LIMIT_KEYS if key in study})
        seeds = dict.fromkeys(whole_number("a seed", each, 0) for each in _values(study, "seeds", 0))
        with _within("[settings]"):
            shared = _updated(Config(), study.get("settings", {}))
        configurations = _configurations(study.get("configurations"), shared, time_limit)
        cases = _cases(study.get("instances"), Path(path).absolute().parent)
    return [
        Trial(
            case, name, config.updated({"seed": seed}).beside(Path(path).absolute().parent), baseline, limits
        )
        for case, seed, (name, config, baseline) in itertools.product(cases, seeds, configurations)
    ]


def check_configurations(trials: Iterable[Trial], is_local: bool) -> None:
    """Refuse settings that `solve` would refuse on any matrix, such as a misspelt solver.

    The workers of a cluster may have solvers that this machine lacks. So unless the study ``is_local``,
    only a solver that is not in our catalogue is looked for here.
    """
    configs = {trial.configuration: trial.config for trial in trials if not trial.baseline}
    for name, config in configs.items():
        with _within(f"configuration {name!r}"):
            settled = resolve(config, Plugins.of(config, {}))
            named = {role.solver for role in (config.lp, config.mip, config.pricing) if role.solver}
            if is_local or not named.issubset(SOLVERS):
                Solvers(settled, Deadline().within(CHECK_SECONDS)).close()


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys and values, not {value!r}")
    return dict(value)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{key} must be one line of text, not {value!r}")
    return value


def _values(table: Table, key: str, default: Any = None) -> list[Any]:
    """A key's value, or each of its values if it lists several. A shape is a list already."""
    value = table.get(key, default)
    if value == []:
        raise InputError(f"{key} is an empty list")
    several = isinstance(value, list) and (key != "shape" or isinstance(value[0], list))
    return value if several else [value]


def _updated(config: Config, settings: Any) -> Config:
    if "seed" in _table(settings):
        raise InputError("give seeds = [...] at the top of the file instead of seed")
    return config.updated(settings)


def _configurations(
    tables: Any, shared: Config, time_limit: float | None
) -> list[tuple[str, Config, Baseline | None]]:
    if not isinstance(tables, dict) or not tables:
        raise InputError("a study needs at least one [configurations.NAME] table")
    configurations = []
    for name, table in tables.items():
        with _within(f"configuration {name!r}"):
            settings, baseline = _table(table), None
            if (tool := settings.pop("baseline", None)) is not None:
                check_choice("baseline", tool, BASELINES)
                for key in settings:
                    check_choice("setting of a baseline", key, BASELINE_KEYS)
                baseline = Baseline(tool, Role(options=settings.pop("options", {})).options)
            config = _updated(shared, settings).updated({"time_limit": time_limit})
            if baseline and (config.rules or config.user_models):
                raise InputError(f"the baseline {tool} knows no rules and no models; give them elsewhere")
            if config.log:
                raise InputError("log names one file for all runs; each run's record holds its rounds")
            if config.time_limit is None:
                raise InputError("it has no time_limit; give one here or under [settings]")
            configurations.append((_text("its name", name), config, baseline))
    return configurations


def _cases(tables: Any, folder: Path) -> list[Case]:
    if not isinstance(tables, list) or not tables:
        raise InputError("a study needs at least one [[instances]] table")
    cases: dict[str, Case] = {}
    for number, entry in enumerate(tables, 1):
        with _within(f"[[instances]] table {number}"):
            table = _table(entry)
            if "k" not in table or ("file" in table) == ("shape" in table):
                raise InputError("it needs k, and either a file or the shape of a matrix to generate")
            group = table.pop("group", "files" if "file" in table else table.get("family", "planted"))
            for name, k, source in _files(table, folder) if "file" in table else _generated(table):
                loaded = source.load()
                if name in cases:
                    raise InputError(f"there are two instances called {name!r}; drop or rename one")
                shape = loaded.instance.weights.shape
                cases[name] = Case(name, _text("group", group), k, source, shape, loaded.digest())
    return list(cases.values())


def _generated(table: Table) -> Iterator[tuple[str, int, GeneratedSource | FileSource]]:
    for key in table:
        check_choice("key", key, (*GENERATOR_KEYS, "group"))
    table = {"family": "planted", **table}
    keys = [key for key in GENERATOR_KEYS if key in table]
    for values in itertools.product(
        *([table[key]] if key == "family" else _values(table, key) for key in keys)
    ):
        arguments = dict(zip(keys, values, strict=True))
        if not isinstance(shape := arguments["shape"], list) or len(shape) != 2:
            raise InputError(f"a shape is [rows, columns], not {shape!r}")
        words = {"shape": "{0[0]}x{0[1]}", "k": "K={}", "scale": "s={}", "seed": "#{}"}
        name = " ".join(words.get(key, "{}").format(value) for key, value in arguments.items())
        arguments["rows"], arguments["columns"] = arguments.pop("shape")
        yield name, arguments["k"], GeneratedSource(arguments)


def _files(table: Table, folder: Path) -> Iterator[tuple[str, int, GeneratedSource | FileSource]]:
    reading, preparation = ([each.name for each in fields(kind)] for kind in (ReadOptions, Preparation))
    for key in table:
        check_choice("key", key, ("file", "k", "name", "group", "truth", *reading, *preparation))
    paths = {
        key: folder / Path(_text(key, table[key])).expanduser() for key in ("file", "truth") if key in table
    }
    source = FileSource(
        paths["file"],
        ReadOptions(**{key: table[key] for key in reading if key in table}),
        Preparation(**{key: table[key] for key in preparation if key in table}),
        paths.get("truth"),
    )
    for k in _values(table, "k"):
        yield f"{_text('name', table.get('name', table['file']))} K={k}", whole_number("K", k, 1), source
