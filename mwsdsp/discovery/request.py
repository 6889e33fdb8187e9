"""The checked settings of a discovery, from its keywords and its TOML file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from mwsdsp.config import SETTINGS, Config
from mwsdsp.discovery.presets import MODELS
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.validation import check_choice, flag, validate_integer, validate_positive

RECIPE_KEYS = tuple(field.name for field in fields(Recipe) if field.name != "scored")
READING_KEYS = tuple(field.name for field in fields(ReadOptions))

#: The settings that only `discover` has, with their defaults.
DEFAULTS: dict[str, Any] = {
    "model": "both",
    "alpha": 0.05,
    "resamples": 10,
    "annotations": None,
    "adjust": (),
    "gene_sets": None,
    "gene_table": None,
}

#: These keys for solvers are left to `split_settings` to check.
SOLVER_KEYS = frozenset({"lp", "mip", "pricing"})


@dataclass(frozen=True, eq=False)
class Request:
    """A request holds what the user asked of `discover`, whose parameters explain most of its fields.

    ``recipe_settings`` and ``rule_settings`` hold only those fields of `Recipe` and `Rules` that the user
    gave. The model and the data decide the rest.
    """

    recipe_settings: dict[str, Any]
    rule_settings: dict[str, Any]
    config: Config
    reading: ReadOptions
    model: str
    alpha: float
    resamples: int
    annotations: Any
    adjust: tuple[str, ...]
    gene_sets: Any
    gene_table: PathLike | None

    def settings(self) -> dict[str, Any]:
        """Return the keywords that make this request again, beside its ``config`` and ``reading``."""
        keywords = {key: getattr(self, key) for key in DEFAULTS}
        keywords.update(self.recipe_settings)
        keywords.update(self.rule_settings)
        if "exclusive" in keywords and not keywords["exclusive"]:
            # As a keyword, None would mean that the setting was not given.
            keywords["exclusive"] = "none"
        return keywords

    def build_rules(self, gene_side: str) -> Rules:
        """Return the rules in the table's own orientation. By default no sample is in two subtypes."""
        exclusive = None
        if self.model == "subtypes":
            exclusive = "columns" if gene_side == "rows" else "rows"
        return Rules(**{"exclusive": exclusive, **self.rule_settings})

    @classmethod
    def of(
        cls, settings: Mapping[str, Any], config: Config | PathLike | None, reading: ReadOptions | None = None
    ) -> "Request":
        """Check ``settings``, which override those of a TOML file. A setting that is None is not given."""
        given = {key: value for key, value in settings.items() if value is not None}
        if isinstance(config, str | os.PathLike):
            from_file = cls._load(config)
            given = from_file.settings() | given
            config = from_file.config
            reading = reading or from_file.reading
        for key in given.keys() - SOLVER_KEYS:
            check_choice("setting", key, (*DEFAULTS, *RECIPE_KEYS, *SETTINGS, *READING_KEYS))

        discovery_settings = _check_discovery_settings(DEFAULTS | _pop_settings(given, DEFAULTS))
        recipe_settings = _pop_settings(given, RECIPE_KEYS)
        rule_settings = _pop_settings(given, vars(NO_RULES))
        # A recipe checks its fields, and a bad one should be refused before the table is read.
        Recipe(**recipe_settings)
        config, reading, _ = split_settings(given, config, reading, None)
        _refuse_user_models(config)
        rule_settings = _merge_rule_settings(config.rules, rule_settings)
        return cls(recipe_settings, rule_settings, config, reading, **discovery_settings)

    @classmethod
    def _load(cls, path: PathLike) -> "Request":
        """Read a request from a TOML file. The input files that it names are relative to its folder."""
        settings = read_toml(path)
        for key in ("annotations", "gene_sets"):
            if isinstance(settings.get(key), str):
                settings[key] = os.path.join(os.path.dirname(path), os.path.expanduser(settings[key]))
        try:
            return cls.of(settings, None)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def _pop_settings(settings: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Remove the settings with these keys, and return them."""
    return {key: settings.pop(key) for key in keys if key in settings}


def _refuse_user_models(config: Config) -> None:
    if config.user_models or config.data:
        setting = next(iter(config.user_models), "data")
        raise InputError(f"discover takes no {flag(setting)}; solve does")


def _merge_rule_settings(config_rules: Rules, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the rules that a config sets, overridden by those that were given as ``keywords``."""
    merged = {key: value for key, value in vars(config_rules).items() if value != getattr(NO_RULES, key)}
    merged.update(keywords)
    if keywords.get("exclusive") == "none":
        merged["exclusive"] = None
    if Rules(**merged).overlap:
        raise InputError("discover takes no --overlap; solve does")
    return merged


def _check_discovery_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Check the settings that only `discover` has, and return them in their standard form."""
    check_choice("model", settings["model"], MODELS)
    alpha = validate_positive("alpha", settings["alpha"])
    if alpha > 1:
        raise InputError(f"alpha must be at most 1, not {settings['alpha']!r}")
    adjust = _parse_trait_names(settings["adjust"])
    if not isinstance(settings["gene_table"], str | os.PathLike | None):
        raise InputError(f"gene_table must be the path of a file, not {settings['gene_table']!r}")
    resamples = validate_integer("resamples", settings["resamples"], 0)
    return settings | {"alpha": alpha, "resamples": resamples, "adjust": adjust}


def _parse_trait_names(adjust: Any) -> tuple[str, ...]:
    """Return the distinct names in a list, or in a text with commas between them."""
    names = adjust
    if isinstance(adjust, str):
        names = adjust.split(",")
    is_list = isinstance(names, list | tuple)
    if not is_list or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"adjust must name traits, as in batch,donor, not {adjust!r}")
    return tuple(dict.fromkeys(name.strip() for name in names))
