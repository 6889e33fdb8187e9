"""One run of a study: an instance, a named configuration and a seed."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mwsdsp.backends.catalogue import Solver
from mwsdsp.bench.cases import Case
from mwsdsp.config import DEFAULT_PARTS, PARTS, Config
from mwsdsp.errors import InputError
from mwsdsp.rules import NO_RULES
from mwsdsp.user_models.from_minizinc.model_files import read_model_files

#: What a run leaves behind: its outcome and measurements and, if it gave an answer, the fields of that.
Record = dict[str, Any]

NAME_CHARACTERS = 48

#: The version of stored runs that record none. All names hold it, so that every version finds those runs.
FIRST_VERSION = "0.1.0"


@dataclass(frozen=True)
class Baseline:
    """Another tool in place of ours, and its native options."""

    name: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Limits:
    """A run is killed ``overtime`` seconds after its time limit, or above ``memory_limit`` GB."""

    overtime: float = 30.0
    memory_limit: float | None = None


def _content(model: str) -> list[str]:
    """What a user's model says, wherever it lies."""
    if model.endswith(".mzn"):
        return list(read_model_files(model).texts.values())
    file, _, function = model.rpartition(":")
    return [Path(file).read_bytes().hex(), function]


def _identity(config: Config) -> dict[str, Any]:
    """What tells one run's settings from another's, the text of the user's models included.

    The later settings count only where they are given, so that runs stored without them keep their names.
    """
    settings, defaults = asdict(config), asdict(Config())
    for name in (*asdict(NO_RULES), "master", "log", "verbose", "data", "stabilise"):
        if settings[name] == defaults[name]:
            del settings[name]
    # Stored runs of the default have the list of all parts in their names, so that list needs another.
    settings["parts"] = {DEFAULT_PARTS: PARTS, PARTS: ("listed", *PARTS)}.get(config.parts, config.parts)
    settings["pricing"]["core_size"] = config.pricing.core_size or Solver.core_size
    for key, name in config.user_models.items():
        table, entry = (settings["pricing"], "model") if key == "pricing_model" else (settings, key)
        with suppress(OSError, InputError):  # The run reports a file that is missing or faulty.
            table[entry] = _content(name)
    if config.data:
        with suppress(OSError):
            settings["data"] = hashlib.sha256(Path(config.data).read_bytes()).hexdigest()
    return settings


@dataclass(frozen=True)
class Trial:
    """Everything that a run depends on. ``config`` holds the seed and always has a time limit."""

    case: Case
    configuration: str
    config: Config
    baseline: Baseline | None
    limits: Limits

    def __str__(self) -> str:
        return f"{self.case.name} / {self.configuration} / seed {self.config.seed}"

    @cached_property
    def file_name(self) -> str:
        """Safe on any file system, and different as soon as the instance or a setting is."""
        return self.file_name_in(FIRST_VERSION)

    def file_name_in(self, version: str) -> str:
        """The name from code that put the installed ``version`` into it."""
        names = [self.case.name, self.configuration]
        settings = [_identity(self.config), *(asdict(each) for each in (self.baseline, self.limits) if each)]
        identity = [version, names, self.case.digest, self.case.k, settings]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        parts = [re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:NAME_CHARACTERS] for name in names]
        return "_".join([*parts, digest[:16]]) + ".json"
