"""How the time is shared. A run that counts iterations depends only on the work in a slice."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SliceWork:
    """The work between two looks at the clock, which takes some 10 to 30 ms."""

    #: Additions, in the local search and in annealing under a user's models.
    additions: float = 1e8
    #: Rows times submatrices times moves.
    annealing: float = 2e8
    #: Cells times sweeps.
    sparse_annealing: float = 1e7
    #: Cells times rounds.
    overlap_search: float = 4e6
    #: Multiplications in one call, and the calls that count as a slice if they end early.
    chords: float = 2e7
    chord_calls: int = 30
    #: Words of 64 rows.
    alive: float = 2e7
    #: Rows times nodes, and what a node costs beyond its rows.
    dolls: float = 1.5e8
    node_overhead: int = 150
    #: Additions in the search of tuples.
    tuples: float = 4e7
    #: Sums that are updated.
    overlap_proof: float = 2e8
    #: Cells times steps, and what a step costs beyond its cells.
    low_rank: float = 1e6
    step_overhead: float = 2e4


SLICE = SliceWork()


@dataclass(frozen=True)
class Allowances:
    """The seconds and the shares of a time limit that single steps may take."""

    #: One call of a solver that may finish a proof.
    exact_call: float = 10.0
    #: One call that only looks for a better solution.
    heuristic_call: float = 5.0
    #: One call that chooses among maximal submatrices.
    cover_call: float = 30.0
    #: One of the many small LPs and MILPs under a user's models.
    short_call: float = 2.0
    #: One exact pricing in `auto`, after which its exact part gives up.
    exact_pricing: float = 3.0
    #: Building the dolls that a certificate holds.
    certificate_dolls: float = 3.0
    #: Searching for a good start, before a solver that is slow to call gets to mend it.
    search_before_solver: float = 1.5
    #: Loading the kernels for a start: enough for the cache, but not to compile them.
    loading: float = 4.0
    #: The share for a first solution, before a method's own work.
    start_share: float = 0.2
    #: The same in `bnp`, whose proof gains most from a good one.
    bnp_start_share: float = 0.3
    #: In `cg`: the share of the greedy start, the most of one call, and the most of all integer masters.
    greedy_share: float = 0.1
    call_share: float = 0.5
    integer_share: float = 0.4
    #: With no limit, `cg` ends after so many iterations without a better solution.
    stall_iterations: int = 25
    #: The most times that a method starts again, if the last check keeps rejecting its answer.
    restarts: int = 20
    #: The share kept for a certificate after a method that makes none.
    certificate_share: float = 0.25
    #: The share of a sweep that may go to loading the kernels.
    loading_share: float = 0.5


ALLOWED = Allowances()
