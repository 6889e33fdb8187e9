"""The store of finished runs, with one file for each, which lets a study resume."""

import importlib.metadata
import json
from dataclasses import replace
from pathlib import Path

from mwsdsp.bench.trials import FIRST_DEFAULT_PARTS, FIRST_VERSION, Record, Trial
from mwsdsp.config import DEFAULT_PARTS
from mwsdsp.errors import InputError
from mwsdsp.result import NO_SOLUTION
from mwsdsp.support.files import check_writable, write_text

#: The statuses of a run that found a solution.
SOLVED = ("optimal", "feasible")

#: A run that found nothing has still ended as it should, and may have proven a bound.
ANSWERED = (*SOLVED, NO_SOLUTION)
UNANSWERED = ("failed", "refused")

#: The record of an answered run is damaged unless it has these keys.
ANSWER_KEYS = {"objective", "upper_bound", "trace"}


def find_other_release(record: Record) -> str | None:
    """Return the version of mwsdsp that stored a run, or None if it is the installed one."""
    release = str(record.get("release", FIRST_VERSION))
    if release == importlib.metadata.version("mwsdsp"):
        return None
    return release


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
        header = {
            "instance": trial.case.name,
            "configuration": trial.configuration,
            "seed": trial.config.seed,
            "release": importlib.metadata.version("mwsdsp"),
        }
        write_text(self._folder / trial.file_name, json.dumps(header | record) + "\n")

    def load(self, trial: Trial) -> Record | None:
        """Return the record of exactly this run, or None if there is none or it is damaged."""
        record = self._read_record(trial.file_name)
        if record is None:
            # Earlier code took the version from what is installed, which in a checkout may be this release.
            installed_version = importlib.metadata.version("mwsdsp")
            record = self._read_record(trial.build_file_name(installed_version))
        if record is None and trial.config.parts == FIRST_DEFAULT_PARTS:
            record = self._load_under_default_name(trial)
        return record

    def _load_under_default_name(self, trial: Trial) -> Record | None:
        """Return a run that an earlier release stored while the trial's parts were the default ones."""
        default_trial = replace(trial, config=replace(trial.config, parts=DEFAULT_PARTS))
        record = self._read_record(default_trial.file_name)
        if record is None:
            return None
        recorded_parts = tuple(record.get("config", {}).get("parts", ()))
        if recorded_parts != trial.config.parts:
            return None
        return record

    def _read_record(self, file_name: str) -> Record | None:
        try:
            record: Record = json.loads((self._folder / file_name).read_bytes())
            status = record["status"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if status in UNANSWERED:
            return record
        if status in ANSWERED and ANSWER_KEYS.issubset(record):
            return record
        return None
