"""Exact pricing by Russian dolls: the best of the last columns bounds every subtree above them.

docs/bounds.md has the proof. Profits are rounded up to 16-bit integers, so that all sums are exact. Work is
measured in slices throughout.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.engine.time_policy import TIMING, DollAccuracy
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels.doll_search import UNKNOWN_BOUND, Dolls, DollStack
from mwsdsp.kernels.intrinsics import LANES
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.pricing.doll_job import DollJob
from mwsdsp.pricing.doll_shifts import EliteSets, fit_shifts, guess_shifts
from mwsdsp.pricing.frontier import Frontier
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.tuning.proofs import PRICING, SHIFT_FITTING
from mwsdsp.tuning.schedules import SLICE_WORK

INT16_MIN = np.iinfo(np.int16).min
INT16_MAX = np.iinfo(np.int16).max

#: More rows could overflow a 32-bit total.
MAX_DOLL_ROWS = 500_000

#: The prices are 64-bit integers, so their sum counts only by this factor against the range of 16 bits.
PRICE_RANGE_FACTOR = 1e-8

#: A limit on the size of a column set makes a tree much smaller only if it is below this.
SMALL_SIZE_LIMIT = 30

#: Exponents are cut off here, so that no power overflows: that of a tree's growth with its columns, that of
#: the number of nodes at a depth, and that of the doubling of a doll's slack.
MAX_GROWTH_EXPONENT = 1000
MAX_DEPTH_EXPONENT = 200
MAX_SLACK_DOUBLINGS = 30

#: The costs of so many of the latest dolls decide whether the next one pays, set its budget of nodes, and
#: estimate the work that is left.
DOLLS_FOR_PAYOFF = 3
DOLLS_FOR_BUDGET = 6
DOLLS_FOR_PROJECTION = 8

#: With fewer dolls built, their costs say nothing yet about the work that is left.
MIN_DOLLS_FOR_PROJECTION = 12


def estimate_min_doll_work(rows: int, columns: int, max_columns: int | None) -> float:
    """Return the work of a search whose tree grows as slowly as any does, or holds just all small sets."""
    nodes = PRICING.min_search_nodes * PRICING.min_growth_per_column ** min(columns, MAX_GROWTH_EXPONENT)
    if max_columns and max_columns < SMALL_SIZE_LIMIT:
        small_sets = sum(math.comb(columns, size) for size in range(max_columns + 1))
        nodes = min(nodes, small_sets)
    return _nodes_to_work(nodes, rows)


def fitting_work(rows: int, columns: int) -> float:
    """Return the work of fitting the shifts."""
    return _nodes_to_work(SHIFT_FITTING.cost_in_nodes * columns, rows)


def _nodes_to_work(nodes: float, rows: int) -> float:
    """Return the work of expanding so many ``nodes`` in a matrix with so many ``rows``."""
    return nodes * (rows + SLICE_WORK.doll_node_overhead) / SLICE_WORK.doll_search


def _choose_scale(relaxed: RelaxedPricing) -> float:
    """Return the factor on the profits under which each row's sum fits 16 bits, even when rounded up."""
    row_gains = np.maximum(relaxed.columns, 0).sum(axis=0) + np.maximum(relaxed.initial_sums, 0)
    largest = max(row_gains.max(initial=0), np.abs(relaxed.column_prices).sum() * PRICE_RANGE_FACTOR)
    if largest == 0:
        largest = 1.0
    scale = (INT16_MAX - len(relaxed.columns) - 1) / largest
    if all(np.array_equal(values, np.rint(values)) for values in (relaxed.columns, relaxed.initial_sums)):
        return 2.0 ** math.floor(math.log2(scale))  # Then no tie is broken by rounding.
    return scale


def _round_up(relaxed: RelaxedPricing, scale: float) -> tuple[Floats, Floats]:
    """Return the columns and the initial row sums, scaled and rounded up.

    Rows that can never gain are added, so that the rows fill the processor's vectors.
    """
    column_count, row_count = relaxed.columns.shape
    padded_row_count = row_count + LANES - row_count % LANES
    cells = np.full((column_count + 1, padded_row_count), float(INT16_MIN))
    with np.errstate(over="ignore"):
        scaled = np.vstack([relaxed.columns, relaxed.initial_sums]) * scale
        cells[:, :row_count] = np.ceil(scaled, out=scaled).clip(INT16_MIN)
    cells[:column_count, row_count:] = 0
    return cells[:column_count], cells[column_count]


def _unsolved_doll_values(column_count: int) -> np.ndarray:
    """Return a value for each depth, unknown but for the last doll, which has no columns."""
    values = np.full(column_count + 1, UNKNOWN_BOUND)
    values[column_count] = 0
    return values


class DollSearch:
    """A Russian-doll search: first `build` the dolls, then `search` above a cutoff.

    Before a long search it pays to `fit` the shifts first.

    Attributes
    ----------
    relaxed
        The problem that is searched.
    depth
        The dolls from this depth on are built. The doll of depth d holds all but the first d columns.
    """

    def __init__(
        self,
        kernels: Kernels,
        relaxed: RelaxedPricing,
        cutoff: float,
        worker_pool: WorkerPool,
        accuracy: DollAccuracy = TIMING.doll_accuracy,
    ) -> None:
        self.relaxed = relaxed
        self.depth = len(relaxed.columns)
        self._kernels = kernels
        self._worker_pool = worker_pool
        self._accuracy = accuracy
        self._scale = _choose_scale(relaxed)
        columns, initial_sums = _round_up(relaxed, self._scale)
        self._columns = columns.astype(np.float32)
        self._initial_sums: np.ndarray = initial_sums.astype(np.int16)
        self._shifts = guess_shifts(columns)
        self._dolls = Dolls(
            columns=columns.astype(np.int16),
            prices=np.floor(relaxed.column_prices * self._scale).astype(np.int64),
            row_floors=(-self._shifts).astype(np.int16),
            plain_bounds=_unsolved_doll_values(len(columns)),
            shifted_bounds=_unsolved_doll_values(len(columns)),
            min_columns=relaxed.min_columns,
            max_columns=relaxed.max_columns,
            slack=max(0, int(accuracy.slack * self._to_integer_cutoff(cutoff))),
            guarded=relaxed.order[: relaxed.column_constraints.involved.sum()].astype(np.int64),
        )
        self._side_constraints = relaxed.column_constraints.side_constraints
        self._rng = np.random.default_rng(0)
        self._nodes_by_doll: list[int] = []
        self._total_nodes = 0
        self._total_seconds = TIMING.slice_seconds  # One slice of the usual length is the prior estimate.

    # The three steps.

    def fit(self, cutoff: float) -> Iterator[None]:
        """Fit the shifts to a search above ``cutoff``. The dolls must then be built again."""
        dolls = self._dolls
        self.depth = len(self._columns)
        dolls.shifted_bounds[: self.depth] = UNKNOWN_BOUND
        self._nodes_by_doll = []
        shifts_by_depth = fit_shifts(
            self._columns,
            self._initial_sums,
            dolls.prices,
            self.relaxed.max_columns,
            self._to_integer_cutoff(cutoff) - dolls.slack,
            self._accuracy.fitting_steps,
            self._rng,
        )
        depths_per_slice = math.ceil(1 / self._work_of(SHIFT_FITTING.cost_in_nodes))
        for depth, shifts in enumerate(shifts_by_depth, 1):
            self._shifts[depth] = shifts
            dolls.row_floors[depth] = -shifts
            if depth % depths_per_slice == 0:
                yield

    def build(self, until: int | None = None) -> Generator[None, None, None]:
        """Solve the dolls from the last column up: ``until`` a depth, or else while that pays."""
        dolls = self._dolls
        row_count = len(self._initial_sums)
        plain_elite = EliteSets(self._columns, dolls.prices, self.relaxed.max_columns, self._rng)
        shifted_elite = EliteSets(self._columns, dolls.prices, self.relaxed.max_columns, self._rng)
        cost_since_pause = 0.0
        while self._wants_next_doll(until):
            depth = self.depth - 1
            nodes = yield from self._solve_doll(depth, np.zeros(row_count), plain_elite, dolls.plain_bounds)
            nodes += yield from self._solve_doll(
                depth, self._shifts[depth], shifted_elite, dolls.shifted_bounds
            )
            self.depth = depth
            self._nodes_by_doll.append(nodes)
            cost_since_pause += nodes * (row_count + SLICE_WORK.doll_node_overhead)
            if cost_since_pause > SLICE_WORK.doll_search:
                cost_since_pause = 0.0
                yield

    def search(self, cutoff: float, evaluate: Callable[[Mask], float]) -> Generator[None, None, None]:
        """Pass all sets that may lie above ``cutoff`` to ``evaluate``, which returns the next cutoff."""
        root = DollStack.starting_at(0, self._initial_sums, len(self._columns))
        integer_cutoff = self._to_integer_cutoff(cutoff)
        job = DollJob(
            self._kernels, self._dolls, self._side_constraints, root, integer_cutoff, solves_doll=False
        )
        yield from self._run_job(job, evaluate)

    def _wants_next_doll(self, until: int | None) -> bool:
        """Return whether the next doll is asked for, or else will cost less than it can save."""
        if until:
            return self.depth > until
        if self.depth <= 1:
            return False
        if not self._nodes_by_doll:
            return True
        prefixes = 2 ** min(self.depth, MAX_DEPTH_EXPONENT)
        return max(self._nodes_by_doll[-DOLLS_FOR_PAYOFF:]) < PRICING.nodes_per_prefix * prefixes

    def _solve_doll(
        self, depth: int, shifts: Floats, elite: EliteSets, doll_values: np.ndarray
    ) -> Generator[None, None, int]:
        """Put a bound on one doll into ``doll_values`` unless it is known, and return the nodes that took."""
        if doll_values[depth] < UNKNOWN_BOUND:
            return 0
        dolls = self._dolls
        usual_nodes = float(np.median([0, *self._nodes_by_doll[-DOLLS_FOR_BUDGET:]]))
        node_budget = max(PRICING.min_doll_node_budget, self._accuracy.budget * usual_nodes)
        heuristic_value = elite.refresh(depth, shifts.astype(np.float32))
        empty_set_value = np.maximum(-shifts, 0).sum()  # The kernel evaluates every set but this one.
        cutoff = int(max(heuristic_value, empty_set_value)) + dolls.slack
        root = DollStack.starting_at(depth, (-shifts).astype(np.int16), len(self._columns))
        job = DollJob(self._kernels, dolls, self._side_constraints, root, cutoff, solves_doll=True)
        for _ in self._run_job(job):
            # A doll that costs far more than its neighbours is not worth knowing so well.
            doublings = min(job.nodes / node_budget, MAX_SLACK_DOUBLINGS)
            job.raise_cutoff(cutoff + int((dolls.slack + 1) * (2**doublings - 1)))
            yield
        # The kernel totals max(sums, -shift), which is max(sums + shift, 0) less the shift.
        doll_values[depth] = job.cutoff + int(shifts.sum())
        return job.nodes

    def _run_job(self, job: DollJob, evaluate: Callable[[Mask], float] | None = None) -> Iterator[None]:
        """Work on ``job`` together with the worker threads, and yield after each slice but the last."""
        worker_pool = self._worker_pool
        try:
            with worker_pool.posted(job):
                while True:
                    job.work_or_wait()
                    # This is asked first, so that the last sets of another thread are not missed.
                    is_done = job.is_done()
                    while evaluate and job.reported_batches:
                        column_sets = self.relaxed.to_original_columns(job.reported_batches.popleft())
                        job.raise_cutoff(self._to_integer_cutoff(evaluate(column_sets)))
                    if is_done:
                        return
                    yield
        finally:
            self._total_seconds += job.seconds
            self._total_nodes += job.nodes

    def _to_integer_cutoff(self, cutoff: float) -> int:
        """Return the highest value in the kernel's integers that does not beat ``cutoff``."""
        scaled = (cutoff - self.relaxed.dual_constant) * self._scale
        return math.floor(min(max(scaled, -UNKNOWN_BOUND), UNKNOWN_BOUND))

    # The dolls that are built, in the units of the profits.

    def shifts_and_value(self, depth: int) -> tuple[Floats, float]:
        """Return the shifts of the doll of this ``depth``, and its value under them."""
        dolls = self._dolls
        shifts = self._shifts[depth]
        value = float(dolls.shifted_bounds[depth] - shifts.sum())
        return shifts / self._scale, value / self._scale

    def built_dolls(self) -> tuple[Indices, Floats, Floats]:
        """Return the depths of all dolls, their shifts on every row, and their plain and shifted values."""
        dolls = self._dolls
        is_row_kept = self.relaxed.is_row_kept
        depths = np.arange(self.depth, len(self._columns))
        all_shifts = np.zeros((len(depths), len(is_row_kept)))
        values = np.zeros((len(depths), 2))
        for index, depth in enumerate(depths):
            shifts, shifted_value = self.shifts_and_value(int(depth))
            all_shifts[index, is_row_kept] = shifts[: is_row_kept.sum()]
            plain_value = dolls.plain_bounds[depth] / self._scale
            values[index] = (plain_value, shifted_value)
        return depths, all_shifts, values

    # Estimates of work, from which the time policy decides.

    @property
    def slice_seconds(self) -> float:
        """The mean time that one thread has taken for a slice."""
        return self._total_seconds / (1 + self.spent())

    def spent(self) -> float:
        """Return the work of all searches so far."""
        return self._work_of(self._total_nodes)

    def fitting_work(self) -> float:
        """Return the work that `fit` takes."""
        return fitting_work(len(self._initial_sums), len(self._columns))

    def projected_work(self) -> float:
        """Return a rough and low estimate of the work that is left, from what the last dolls cost."""
        if len(self._nodes_by_doll) < MIN_DOLLS_FOR_PROJECTION:
            return 0.0
        doll_nodes = float(np.median(self._nodes_by_doll[-DOLLS_FOR_PROJECTION:]))
        total_nodes = 0.0
        for depth in range(self.depth, 0, -1):
            prefixes = 2.0 ** min(depth, MAX_DEPTH_EXPONENT)
            if doll_nodes >= PRICING.nodes_per_prefix * prefixes:
                break
            total_nodes += doll_nodes
            doll_nodes *= PRICING.doll_growth
        return self._work_of(total_nodes * (1 + PRICING.search_to_dolls_ratio))

    def search_work(self, cutoff: float) -> float:
        """Estimate the work of a search above ``cutoff``, from a sample of the nodes of each depth."""
        dolls = self._dolls
        column_constraints = self.relaxed.column_constraints
        integer_cutoff = self._to_integer_cutoff(cutoff)
        sample_size = int(np.clip(PRICING.sample_cells / len(self._initial_sums), *PRICING.sample_size_range))
        frontier = Frontier(self._initial_sums, sample_size, self._rng)
        nodes = 0.0
        for depth, (column, price) in enumerate(zip(self._columns, dolls.prices, strict=True), 1):
            nodes += float(frontier.weights.sum())
            frontier.branch(column, price)
            shifts = self._shifts[depth]
            doll_value = dolls.shifted_bounds[depth] - shifts.sum()
            excesses = frontier.partial_bounds(shifts) + (doll_value - integer_cutoff)
            if depth <= len(dolls.guarded):
                excesses *= column_constraints.passes(frontier.taken, dolls.guarded[:depth])
            can_grow = frontier.sizes < self.relaxed.max_columns
            frontier.prune(excesses * can_grow)
        return self._work_of(nodes)

    def _work_of(self, nodes: float) -> float:
        """Return the work of expanding so many ``nodes`` of this search."""
        return _nodes_to_work(nodes, len(self._initial_sums))
