"""One run of a study: an instance, a named configuration and a seed."""

import hashlib
import importlib.metadata
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from mwsdsp.bench.cases import Case
from mwsdsp.config import Config

#: What a run leaves behind: its outcome and measurements and, if it gave an answer, the fields of that.
Record = dict[str, Any]

NAME_CHARACTERS = 48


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
        """Safe on any file system, and different as soon as anything that shapes the run is."""
        names = [self.case.name, self.configuration]
        settings = [asdict(each) for each in (self.config, self.baseline, self.limits) if each]
        identity = [importlib.metadata.version("mwsdsp"), names, self.case.digest, self.case.k, settings]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        parts = [re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:NAME_CHARACTERS] for name in names]
        return "_".join([*parts, digest[:16]]) + ".json"
