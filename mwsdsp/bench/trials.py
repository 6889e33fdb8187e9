"""One run of a study: an instance, a named configuration and a seed.

A run is stored under a name that holds a digest of all that it depends on. Whatever enters that digest,
the names of the fields of `Baseline` and `Limits` included, must stay as it is for stored studies to resume.
"""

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
from mwsdsp.config import DEFAULT_PARTS, Config
from mwsdsp.errors import InputError
from mwsdsp.rules import NO_RULES
from mwsdsp.user_models.from_minizinc.model_files import read_model_files

#: What a run leaves behind: its outcome and measurements and, if it gave an answer, the fields of that.
Record = dict[str, Any]

#: A file's name has at most this many characters of the instance's name, and of the configuration's.
MAX_NAME_LENGTH = 48

#: It ends in this many hexadecimal digits of the digest.
DIGEST_LENGTH = 16

#: The version of stored runs that record none. All names hold it, so that every version finds those runs.
FIRST_VERSION = "0.1.0"

#: The first release's default for `Config.parts`. In a digest it stands for the default of any release.
FIRST_DEFAULT_PARTS = ("starts", "search", "low-rank", "master", "exact")

#: The settings that the first release lacked. They enter a digest only if they differ from their defaults.
LATER_SETTINGS = (*asdict(NO_RULES), "master", "log", "verbose", "data", "stabilise")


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
        """The name of the run's file. It is safe on any file system, and changes with any setting."""
        return self.build_file_name(FIRST_VERSION)

    def build_file_name(self, version: str) -> str:
        """Return the name of the run's file, with ``version`` in its digest."""
        settings = [_identify_config(self.config)]
        if self.baseline:
            settings.append(asdict(self.baseline))
        settings.append(asdict(self.limits))
        identity = [version, [self.case.name, self.configuration], self.case.digest, self.case.k, settings]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        return f"{_slugify(self.case.name)}_{_slugify(self.configuration)}_{digest[:DIGEST_LENGTH]}.json"


def _slugify(name: str) -> str:
    """Return the start of the name, with hyphens for everything but ASCII letters and digits."""
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:MAX_NAME_LENGTH]


def _identify_config(config: Config) -> dict[str, Any]:
    """Return what tells one run's settings from another's, the text of the user's models included."""
    settings = asdict(config)
    defaults = asdict(Config())
    for name in LATER_SETTINGS:
        if settings[name] == defaults[name]:
            del settings[name]
    settings["parts"] = _identify_parts(config.parts)
    settings["pricing"]["core_size"] = config.pricing.core_size or Solver.core_size

    for key, model in config.user_models.items():
        with suppress(OSError, InputError):  # The run reports a file that is missing or faulty.
            content = _read_model_content(model)
            if key == "pricing_model":
                settings["pricing"]["model"] = content
            else:
                settings[key] = content
    if config.data:
        with suppress(OSError):
            settings["data"] = hashlib.sha256(Path(config.data).read_bytes()).hexdigest()
    return settings


def _identify_parts(parts: tuple[str, ...]) -> tuple[str, ...]:
    if parts == DEFAULT_PARTS:
        return FIRST_DEFAULT_PARTS
    if parts == FIRST_DEFAULT_PARTS:
        # That list stands for the default, so a user who gives it needs another.
        return ("listed", *FIRST_DEFAULT_PARTS)
    return parts


def _read_model_content(model: str) -> list[str]:
    """Return what a user's model says, which does not depend on where its file lies."""
    if model.endswith(".mzn"):
        return list(read_model_files(model).texts.values())
    file, _, function = model.rpartition(":")
    return [Path(file).read_bytes().hex(), function]
