"""Keeping one file for each finished run, which is what lets a study resume."""

import json
from pathlib import Path

from mwsdsp.bench.trials import Record, Trial
from mwsdsp.errors import InputError
from mwsdsp.support.files import check_writable, write_text

ANSWERED = ("optimal", "feasible")
UNANSWERED = ("failed", "refused")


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
        write_text(self._folder / trial.file_name, json.dumps(names | record) + "\n")

    def load(self, trial: Trial) -> Record | None:
        """The record of exactly this run, or None if there is none or it is damaged."""
        try:
            record: Record = json.loads((self._folder / trial.file_name).read_bytes())
            answered = record["status"] in ANSWERED and {"objective", "upper_bound", "trace"} <= record.keys()
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return record if answered or record["status"] in UNANSWERED else None
