"""Exact pricing by Russian dolls: the best of the last columns bounds every subtree above them.

docs/bounds.md has the proof. Profits are rounded up to 16-bit integers, so that all sums are exact.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.engine.time_policy import TIMING, DollAccuracy
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels.doll_search import UNKNOWN, Dolls, DollWalk
from mwsdsp.kernels.instructions import LANES
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.propagating import Guard
from mwsdsp.pricing.doll_job import DollJob
from mwsdsp.pricing.doll_shifts import BestSets, fitted_shifts, guessed_shifts
from mwsdsp.pricing.frontier import Frontier
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.tuning.proofs import FITTING, PRICING
from mwsdsp.tuning.schedules import SLICE

LEAST, MOST = np.iinfo(np.int16).min, np.iinfo(np.int16).max

#: More rows could overflow a 32-bit total.
MOST_ROWS = 500_000


def least_work(rows: int, columns: int, most: int | None) -> float:
    """The slices that a search takes if its tree grows as slowly as it ever does, or holds all small sets."""
    small = sum(math.comb(columns, size) for size in range(most + 1)) if most and most < 30 else math.inf
    return (
        min(PRICING.first_nodes * PRICING.least_growth ** min(columns, 1000), small)
        * (rows + SLICE.node_overhead)
        / SLICE.dolls
    )


def fitting_work(rows: int, columns: int) -> float:
    """The slices that fitting the shifts takes."""
    return FITTING.cost_in_nodes * columns * (rows + SLICE.node_overhead) / SLICE.dolls


class DollSearch:
    """First `build` the dolls, then `search` above a floor. A long search pays for a `fit` before both."""

    def __init__(
        self,
        kernels: Kernels,
        relaxed: Relaxed,
        floor: float,
        worker_pool: WorkerPool,
        care: DollAccuracy = TIMING.care,
    ) -> None:
        self._care = care
        self._kernels, self.relaxed, self._crew = kernels, relaxed, worker_pool
        count, rows = relaxed.columns.shape
        highest = (np.maximum(relaxed.columns, 0).sum(axis=0) + np.maximum(relaxed.start, 0)).max(initial=0)
        self._scale = (MOST - count - 1) / (max(highest, np.abs(relaxed.prices).sum() * 1e-8) or 1.0)
        if all(np.array_equal(each, np.rint(each)) for each in (relaxed.columns, relaxed.start)):
            self._scale = 2.0 ** math.floor(math.log2(self._scale))  # Then no tie is broken by rounding.
        cells = np.full((count + 1, rows + LANES - rows % LANES), float(LEAST))
        with np.errstate(over="ignore"):
            cells[:, :rows] = np.ceil(np.vstack([relaxed.columns, relaxed.start]) * self._scale).clip(LEAST)
        cells[:count, rows:] = 0
        self._start, self._shifts = cells[-1].astype(np.int16), guessed_shifts(cells[:-1])
        self._cells = cells[:-1].astype(np.float32)
        plain, shifted = np.full((2, count + 1), UNKNOWN)
        plain[count] = shifted[count] = 0
        self._dolls = Dolls(
            columns=cells[:-1].astype(np.int16),
            prices=np.floor(relaxed.prices * self._scale).astype(np.int64),
            floors=(-self._shifts).astype(np.int16),
            plain=plain,
            shifted=shifted,
            least=relaxed.least,
            most=relaxed.most,
            slack=max(0, int(care.slack * self._whole(floor))),
            guarded=relaxed.order[: relaxed.guarded].astype(np.int64),
        )
        self._guard = relaxed.propagator.guard if relaxed.propagator else Guard.none(0)
        self._rng = np.random.default_rng(0)
        self._costs: list[int] = []
        self._seconds, self._nodes = TIMING.slice_seconds, 0
        self.depth = count

    def _whole(self, floor: float) -> int:
        """The highest integer value that does not beat ``floor``."""
        return math.floor(min(max((floor - self.relaxed.dual_constant) * self._scale, -UNKNOWN), UNKNOWN))

    def _run(self, job: DollJob, take: Callable[[Mask], float] | None = None) -> Iterator[None]:
        """Work on ``job`` with the crew's help, and yield after each slice but the last."""
        try:
            with self._crew.posted(job):
                while True:
                    job.lead()
                    done = job.is_done()
                    while take and job.found:
                        job.raise_floor(self._whole(take(self.relaxed.restored(job.found.popleft()))))
                    if done:
                        return
                    yield
        finally:
            self._seconds, self._nodes = self._seconds + job.seconds, self._nodes + job.nodes

    @property
    def slice_seconds(self) -> float:
        """How long one thread has taken for a slice."""
        return self._seconds / (1 + self.spent())

    def spent(self) -> float:
        """The slices of all searches so far."""
        return self.work_of(self._nodes)

    def fitting_work(self) -> float:
        """The slices that `fit` takes."""
        return fitting_work(len(self._start), len(self._cells))

    def fit(self, floor: float) -> Iterator[None]:
        """Fit the shifts to a search above ``floor``. The dolls must then be built again."""
        dolls, count = self._dolls, len(self._cells)
        dolls.shifted[:count], self.depth, self._costs = UNKNOWN, count, []
        aim = self._whole(floor) - dolls.slack
        for depth, shifts in enumerate(
            fitted_shifts(
                self._cells, self._start, dolls.prices, dolls.most, aim, self._care.fitting_steps, self._rng
            ),
            1,
        ):
            self._shifts[depth], dolls.floors[depth] = shifts, -shifts
            if depth % math.ceil(1 / self.work_of(FITTING.cost_in_nodes)) == 0:
                yield

    def _pays(self) -> bool:
        """Whether the next doll will cost less than it can save."""
        return not self._costs or max(self._costs[-3:]) < PRICING.nodes_per_prefix * 2 ** min(self.depth, 200)

    def doll(self, depth: int) -> tuple[Floats, float]:
        """The shifts and the value of a doll that is built, in the units of the profits."""
        shifts = self._shifts[depth]
        return shifts / self._scale, float(self._dolls.shifted[depth] - shifts.sum()) / self._scale

    def solved(self) -> tuple[Indices, Floats, Floats]:
        """The depths of all dolls that are built, their shifts on every row, and their two values."""
        depths, alive = np.arange(self.depth, len(self._cells)), self.relaxed.alive
        shifts, values = np.zeros((len(depths), len(alive))), np.zeros((len(depths), 2))
        for place, depth in enumerate(depths):
            own, value = self.doll(int(depth))
            shifts[place, alive], values[place] = (
                own[: alive.sum()],
                (self._dolls.plain[depth] / self._scale, value),
            )
        return depths, shifts, values

    def build(self, until: int | None = None) -> Generator[None, None, None]:
        """Solve the dolls from the last column up: ``until`` a depth, or else while that pays."""
        dolls, rows = self._dolls, len(self._start)
        guesses = [BestSets(self._cells, dolls.prices, dolls.most, self._rng) for _ in range(2)]
        unpaid = 0.0
        while self.depth > (until or 1) and (until or self._pays()):
            depth, nodes = self.depth - 1, 0
            budget = max(PRICING.least_budget, self._care.budget * float(np.median([0, *self._costs[-6:]])))
            for bounds, shift, sets in zip(
                (dolls.plain, dolls.shifted), (np.zeros(rows), self._shifts[depth]), guesses, strict=True
            ):
                if bounds[depth] < UNKNOWN:
                    continue
                # The kernel weighs every set but the empty one.
                guess = max(sets.renew(depth, shift.astype(np.float32)), np.maximum(-shift, 0).sum())
                floor = int(guess) + dolls.slack
                root = DollWalk.at(depth, (-shift).astype(np.int16), len(dolls.columns))
                job = DollJob(self._kernels, dolls, self._guard, root, floor, solves_doll=True)
                for _ in self._run(job):
                    # A doll that costs far more than its neighbours is not worth knowing so well.
                    job.raise_floor(floor + int((dolls.slack + 1) * (2 ** min(job.nodes / budget, 30) - 1)))
                    yield
                # The kernel totals max(sums, -shift), which is max(sums + shift, 0) less the shift.
                bounds[depth], nodes = job.floor + int(shift.sum()), nodes + job.nodes
            self.depth = depth
            self._costs.append(nodes)
            if (unpaid := unpaid + nodes * (rows + SLICE.node_overhead)) > SLICE.dolls:
                unpaid = 0.0
                yield

    def work_of(self, nodes: float) -> float:
        """So many nodes in slices."""
        return nodes * (len(self._start) + SLICE.node_overhead) / SLICE.dolls

    def projected_work(self) -> float:
        """A rough and low estimate of the slices that are left, from what the last dolls cost."""
        costs, total = self._costs, 0.0
        if len(costs) < 12:
            return total
        cost = float(np.median(costs[-8:]))
        for depth in range(self.depth, 0, -1):
            if cost >= PRICING.nodes_per_prefix * 2.0 ** min(depth, 200):
                break
            total, cost = total + cost, cost * PRICING.doll_growth
        return self.work_of(total * (1 + PRICING.search_per_dolls))

    def search_work(self, floor: float) -> float:
        """Estimate the slices of a search above ``floor``, from a sample of the nodes of each depth."""
        dolls, whole, nodes = self._dolls, self._whole(floor), 0.0
        sample = Frontier(
            self._start, int(np.clip(PRICING.sample_cells / len(self._start), *PRICING.sample)), self._rng
        )
        for depth, (column, price) in enumerate(zip(self._cells, dolls.prices, strict=True), 1):
            nodes += float(sample.weights.sum())
            sample.branch(column, price)
            shifts = self._shifts[depth]
            leads = sample.shares(shifts) + (dolls.shifted[depth] - shifts.sum() - whole)
            if depth <= len(dolls.guarded) and (propagator := self.relaxed.propagator):
                leads *= propagator.passes(sample.taken, dolls.guarded[:depth])
            sample.prune(leads * (sample.sizes < dolls.most))
        return self.work_of(nodes)

    def search(self, floor: float, take: Callable[[Mask], float]) -> Generator[None, None, None]:
        """Pass all sets that may lie above ``floor`` to ``take``, which returns the floor from then on."""
        root = DollWalk.at(0, self._start, len(self._dolls.columns))
        job = DollJob(self._kernels, self._dolls, self._guard, root, self._whole(floor), solves_doll=False)
        yield from self._run(job, take)
