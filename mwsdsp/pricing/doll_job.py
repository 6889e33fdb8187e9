"""One search with the Russian-doll bound, as a job that threads share."""

import time
from collections import deque

from mwsdsp.blocks import Mask
from mwsdsp.engine.parallel_search import ParallelTreeSearch
from mwsdsp.kernels.doll_search import Dolls, DollStack
from mwsdsp.kernels.found_sets import FoundSets
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.propagation import Domains, SideConstraints
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import SLICE_WORK


class DollJob(ParallelTreeSearch[tuple[DollStack, Domains]]):
    """The open branches of one search, each with the state of the side constraints.

    Attributes
    ----------
    reported_batches
        The column sets that may lie above the cutoff, for the owner to evaluate. The search waits if they
        pile up.
    nodes, seconds
        How many nodes were expanded, and the time that took in all threads together.
    """

    def __init__(
        self,
        kernels: Kernels,
        dolls: Dolls,
        side_constraints: SideConstraints,
        root: DollStack,
        cutoff: int,
        solves_doll: bool,
    ) -> None:
        root_domains = Domains.of(side_constraints, len(dolls.guarded) + 1)
        super().__init__((root, root_domains), cutoff)
        self._kernels = kernels
        self._dolls = dolls
        self._side_constraints = side_constraints
        self._solves_doll = solves_doll
        node_cost = dolls.columns.shape[1] + SLICE_WORK.doll_node_overhead
        self._nodes_per_burst = int(SLICE_WORK.doll_search / PRICING.bursts_per_slice / node_cost) + 1
        self.nodes = 0
        self.seconds = 0.0
        self.reported_batches: deque[Mask] = deque()

    def has_work(self) -> bool:
        """Return whether a branch is waiting for a thread, and the queue can take the sets that it finds."""
        return super().has_work() and len(self.reported_batches) < PRICING.max_waiting_reports

    def work(self) -> None:
        """Work for one slice, in bursts, so that a thread with nothing to do soon gets a branch."""
        for _ in range(PRICING.bursts_per_slice):
            super().work()

    def advance(self, branch: tuple[DollStack, Domains]) -> bool:
        """Search a branch for one burst, split it if few others wait, and return whether it is open."""
        stack, domains = branch
        found = FoundSets.empty(PRICING.max_reported_sets, len(self._dolls.columns), self.cutoff)
        started = time.monotonic()
        nodes = self._kernels.search_dolls(
            self._dolls,
            stack,
            self._side_constraints,
            domains,
            found,
            self._solves_doll,
            self._nodes_per_burst,
        )
        with self._lock:
            self.nodes += nodes
            self.seconds += time.monotonic() - started
        self.raise_cutoff(int(found.cutoff[0]))
        if found.set_count[0]:
            self.reported_batches.append(found.sets[: found.set_count[0]])
        while stack.height[0] > 1 and self.waiting_count < PRICING.spare_branches:
            copied_domains = Domains(*(array.copy() for array in domains))
            self.add((stack.split(), copied_domains))
        return bool(stack.height[0])
