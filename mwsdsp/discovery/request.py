"""From the keywords and the TOML file of a discovery to checked settings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from mwsdsp.config import SETTINGS, Config
from mwsdsp.discovery.choices import MODELS
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.files import PathLike, read_toml
from mwsdsp.support.validation import check_choice, flag, positive_number, whole_number
from mwsdsp.weighing.recipe import Recipe

RECIPE_KEYS = tuple(each.name for each in fields(Recipe) if each.name != "scored")
READING_KEYS = tuple(each.name for each in fields(ReadOptions))
DEFAULTS: dict[str, Any] = {"model": "both", "alpha": 0.05, "resamples": 10, "annotations": None}
DEFAULTS |= {"adjust": (), "gene_sets": None, "gene_table": None}


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asked for. ``steps`` and ``rules`` hold only what was given; the data choose the rest."""

    steps: dict[str, Any]
    rules: dict[str, Any]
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
        """The keywords that make this request again, beside its ``config`` and ``reading``."""
        rules = self.rules | (
            {"exclusive": self.rules["exclusive"] or "none"} if "exclusive" in self.rules else {}
        )
        return {key: getattr(self, key) for key in DEFAULTS} | self.steps | rules

    @classmethod
    def of(
        cls, settings: Mapping[str, Any], config: Config | PathLike | None, reading: ReadOptions | None = None
    ) -> "Request":
        """Check ``settings``, which override a TOML file. None leaves a setting alone."""
        given = {key: value for key, value in settings.items() if value is not None}
        if isinstance(config, str | os.PathLike):
            stored = read_toml(config)
            for key in ("annotations", "gene_sets"):
                if isinstance(path := stored.get(key), str):
                    stored[key] = os.path.join(os.path.dirname(config), os.path.expanduser(path))
            try:
                from_file = cls.of(stored, None)
            except InputError as error:
                raise InputError(f"{config}: {error}") from error
            given = from_file.settings() | given
            config, reading = from_file.config, reading or from_file.reading
        for key in given.keys() - {"lp", "mip", "pricing"}:
            check_choice("setting", key, (*DEFAULTS, *RECIPE_KEYS, *SETTINGS, *READING_KEYS))
        own = _checked({key: given.pop(key, usual) for key, usual in DEFAULTS.items()})
        steps = {key: given.pop(key) for key in RECIPE_KEYS if key in given}
        rules = {key: given.pop(key) for key in vars(NO_RULES) if key in given}
        Recipe(**steps)
        config, reading, _ = split_settings(given, config, reading, None)
        if config.user_models or config.data:
            raise InputError(f"discover takes no {flag(next(iter(config.user_models), 'data'))}; solve does")
        kept = {key: value for key, value in vars(config.rules).items() if value != getattr(NO_RULES, key)}
        rules = kept | rules | ({"exclusive": None} if rules.get("exclusive") == "none" else {})
        if Rules(**rules).overlap:
            raise InputError("discover takes no --overlap; solve does")
        return cls(steps, rules, config, reading, **own)


def _checked(own: dict[str, Any]) -> dict[str, Any]:
    """The settings that only `discover` has."""
    check_choice("model", own["model"], MODELS)
    if (alpha := positive_number("alpha", own["alpha"])) > 1:
        raise InputError(f"alpha must be at most 1, not {own['alpha']!r}")
    names = own["adjust"].split(",") if isinstance(own["adjust"], str) else own["adjust"]
    if not isinstance(names, list | tuple) or not all(
        isinstance(name, str) and name.strip() for name in names
    ):
        raise InputError(f"adjust must name traits, as in batch,donor, not {own['adjust']!r}")
    if not isinstance(own["gene_table"], str | os.PathLike | None):
        raise InputError(f"gene_table must be the path of a file, not {own['gene_table']!r}")
    adjust = tuple(dict.fromkeys(name.strip() for name in names))
    return own | {
        "alpha": alpha,
        "resamples": whole_number("resamples", own["resamples"], 0),
        "adjust": adjust,
    }
