"""What the other tools have in common: where each is found, and how its answers are scored and traced."""

import importlib.metadata
import time
from collections.abc import Iterable

from mwsdsp.bench.trials import Record
from mwsdsp.blocks import Block, Floats
from mwsdsp.config import Config
from mwsdsp.result import NO_SOLUTION
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import is_closed

#: For each baseline: its module in this package, its function there, and the distribution that it runs.
BASELINES = {
    "cp-sat": ("cpsat", "solve_directly", "ortools"),
    "spectral-biclustering": ("spectral", "bicluster", "scikit-learn"),
    "spectral-coclustering": ("spectral", "cocluster", "scikit-learn"),
}


class Contest:
    """A baseline's problem and clock, and the best that it has handed in. The clock starts at creation."""

    def __init__(self, weights: Floats, k: int, config: Config) -> None:
        self.weights, self.k, self.config = weights, k, config
        self.seed = config.seed % 2**31  # The tools take 32-bit seeds.
        self._started = time.monotonic()
        self.deadline = Deadline().within(config.time_limit or 0)
        self.upper_bound: float | None = None
        self._best: list[Block] = []
        self._objective = 0.0
        self._trace: list[dict[str, float]] = []

    def offer(self, blocks: Iterable[Block]) -> None:
        """Trim ``blocks`` as our own methods do, take the K heaviest, and keep them if they are the best."""
        trimmed = [block for each in blocks if (block := each.trimmed(self.weights)).size]
        kept = sorted(trimmed, key=lambda block: -block.weight(self.weights))[: self.k]
        if (value := sum(block.weight(self.weights) for block in kept)) > self._objective:
            self._best, self._objective = kept, value
            self._trace.append({"time": round(time.monotonic() - self._started, 4), "objective": value})

    def answer(self, name: str) -> Record:
        """The best solution, under the same keys as in a result."""
        closed = self.upper_bound is not None and is_closed(
            self._objective, self.upper_bound, self.config.gap
        )
        package = BASELINES[name][2]
        return {
            "status": "optimal" if closed else "feasible" if self._best else NO_SOLUTION,
            "stop_reason": "gap_closed"
            if closed
            else "time_limit"
            if self.deadline.expired()
            else "finished",
            "objective": self._objective,
            "upper_bound": self.upper_bound,
            "seconds": round(time.monotonic() - self._started, 4),
            "submatrices": [
                {
                    "rows": each.rows.tolist(),
                    "columns": each.columns.tolist(),
                    "weight": each.weight(self.weights),
                }
                for each in self._best
            ],
            "config": {key: getattr(self.config, key) for key in ("time_limit", "gap", "seed", "threads")},
            "versions": {package: importlib.metadata.version(package)},
            "trace": self._trace,
        }
