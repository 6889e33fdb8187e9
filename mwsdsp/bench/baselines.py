"""What the other tools have in common: where each is found, and how its answers are scored and traced."""

import importlib.metadata
import os
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mwsdsp.backends.cp_sat import FULL_PORTFOLIO
from mwsdsp.bench.trials import Record
from mwsdsp.blocks import Block, Floats
from mwsdsp.config import Config
from mwsdsp.result import NO_SOLUTION
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import is_closed

#: The tools take seeds that fit a signed 32-bit integer.
SEED_MODULUS = 2**31

#: Times are recorded with this many decimals.
TIME_DECIMALS = 4


class Tool(NamedTuple):
    """A baseline's module in this package, its function there, and the distribution that it runs."""

    module: str
    function: str
    distribution: str


TOOLS = {
    "spectral-biclustering": Tool("spectral", "bicluster", "scikit-learn"),
    "spectral-coclustering": Tool("spectral", "cocluster", "scikit-learn"),
}

#: This baseline is no tool of its own, but a name for the settings of `configure_cp_sat`.
CP_SAT = "cp-sat"

BASELINES = (CP_SAT, *TOOLS)


def configure_cp_sat(config: Config, options: Mapping[str, Any]) -> Config:
    """Return the settings under which CP-SAT solves the tight MILP, with no start from our own search."""
    if config.threads is None:
        # CP-SAT does better with its whole portfolio even on two cores.
        options = {"num_workers": max(FULL_PORTFOLIO, os.cpu_count() or 1), **options}
    shared = Config(time_limit=config.time_limit, gap=config.gap, seed=config.seed, threads=config.threads)
    milp = {"method": "milp", "formulation": "tight", "parts": ["exact"]}
    return shared.updated(milp | {"mip_solver": CP_SAT, "mip_options": dict(options)})


class BaselineRun:
    """One run of a baseline: its problem, its clock, which starts at creation, and its best solution."""

    def __init__(self, weights: Floats, k: int, config: Config) -> None:
        self.weights = weights
        self.k = k
        self.config = config
        self.seed = config.seed % SEED_MODULUS
        self._started = time.monotonic()
        self.deadline = Deadline().within(config.time_limit or 0)
        self.upper_bound: float | None = None
        self._best_blocks: list[Block] = []
        self._objective = 0.0
        self._trace: list[dict[str, float]] = []

    def offer(self, blocks: Iterable[Block]) -> None:
        """Trim ``blocks`` as our own methods do, take the K heaviest, and keep them if they are the best."""
        trimmed_blocks = [block.trimmed(self.weights) for block in blocks]
        nonempty_blocks = [block for block in trimmed_blocks if block.size]
        nonempty_blocks.sort(key=lambda block: -block.weight(self.weights))
        solution = nonempty_blocks[: self.k]
        objective = sum(block.weight(self.weights) for block in solution)
        if objective > self._objective:
            self._best_blocks = solution
            self._objective = objective
            self._trace.append({"time": self._measure_seconds(), "objective": objective})

    def build_record(self, baseline_name: str) -> Record:
        """Return the best solution, under the same keys as in a result."""
        distribution = TOOLS[baseline_name].distribution
        return {
            "status": self._decide_status(),
            "stop_reason": self._decide_stop_reason(),
            "objective": self._objective,
            "upper_bound": self.upper_bound,
            "seconds": self._measure_seconds(),
            "submatrices": [
                {
                    "rows": block.rows.tolist(),
                    "columns": block.columns.tolist(),
                    "weight": block.weight(self.weights),
                }
                for block in self._best_blocks
            ],
            "config": {key: getattr(self.config, key) for key in ("time_limit", "gap", "seed", "threads")},
            "versions": {distribution: importlib.metadata.version(distribution)},
            "trace": self._trace,
        }

    def _measure_seconds(self) -> float:
        return round(time.monotonic() - self._started, TIME_DECIMALS)

    def _is_gap_closed(self) -> bool:
        return self.upper_bound is not None and is_closed(self._objective, self.upper_bound, self.config.gap)

    def _decide_status(self) -> str:
        if self._is_gap_closed():
            return "optimal"
        if self._best_blocks:
            return "feasible"
        return NO_SOLUTION

    def _decide_stop_reason(self) -> str:
        if self._is_gap_closed():
            return "gap_closed"
        if self.deadline.expired():
            return "time_limit"
        return "finished"
