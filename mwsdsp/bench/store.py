"""Keeping one file for each finished run, which is what lets a study resume."""

import importlib.metadata
import json
from dataclasses import replace
from pathlib import Path

from mwsdsp.bench.trials import FIRST_VERSION, Record, Trial
from mwsdsp.config import DEFAULT_PARTS, PARTS
from mwsdsp.errors import InputError
from mwsdsp.result import NO_SOLUTION
from mwsdsp.support.files import check_writable, write_text

SOLVED = ("optimal", "feasible")
#: A run that found nothing has still ended as it should, and may have proven a bound.
ANSWERED = (*SOLVED, NO_SOLUTION)
UNANSWERED = ("failed", "refused")


def other_release(record: Record) -> str | None:
    """The version of mwsdsp that stored a run, unless it is this one."""
    release = str(record.get("release", FIRST_VERSION))
    return None if release == importlib.metadata.version("mwsdsp") else release


class Store:
    """The folder ``runs`` inside a study's output folder."""

    def __init__(self, output: Path) -> None:
        self._folder = output / "runs"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {self._folder}: {error.strerror}") from error
        check_writable(self._folder / "run.json")

    def save(self, trial: Trial, record: Record) -> None:
        """Write the record atomically, with the instance, configuration and seed that it belongs to."""
        names = {"instance": trial.case.name, "configuration": trial.configuration, "seed": trial.config.seed}
        release = {"release": importlib.metadata.version("mwsdsp")}
        write_text(self._folder / trial.file_name, json.dumps(names | release | record) + "\n")

    def load(self, trial: Trial) -> Record | None:
        """The record of exactly this run, or None if there is none or it is damaged."""
        # Earlier code took the version from what is installed, which in a checkout may be this release.
        installed = trial.file_name_in(importlib.metadata.version("mwsdsp"))
        record = self._read(trial.file_name) or self._read(installed)
        if record is None and trial.config.parts == PARTS:  # Earlier releases named it like the default.
            earlier = self._read(replace(trial, config=replace(trial.config, parts=DEFAULT_PARTS)).file_name)
            return earlier if earlier and tuple(earlier.get("config", {}).get("parts", ())) == PARTS else None
        return record

    def _read(self, name: str) -> Record | None:
        try:
            record: Record = json.loads((self._folder / name).read_bytes())
            answered = record["status"] in ANSWERED and {"objective", "upper_bound", "trace"} <= record.keys()
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return record if answered or record["status"] in UNANSWERED else None
