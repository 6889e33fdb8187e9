"""The parameters that divide the time. A run that counts iterations depends only on the work in a slice."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SliceWork:
    """The work that each algorithm does between two looks at the clock, which takes some 10 to 30 ms."""

    #: The additions in the local search, and in annealing under a user's models.
    local_search: float = 1e8
    #: What a round of the local search costs, beyond the cells, for each line and each pair of blocks.
    local_search_pair_work: int = 8
    #: The fixed cost of such a pair, in lines.
    local_search_line_overhead: int = 100
    #: The smallest number of rounds of the local search in a slice.
    min_local_search_rounds: int = 2

    #: The rows times blocks times moves in the annealing of columns.
    column_annealing: float = 2e8
    #: What one of its moves costs beyond its rows, in rows.
    annealing_row_overhead: int = 512

    #: The nonzero cells times sweeps in the annealing of a sparse matrix.
    sparse_annealing: float = 1e7
    #: What a column costs there beyond its cells, in cells.
    sparse_column_overhead: int = 4

    #: The cells times rounds in the annealing of blocks that may overlap.
    overlap_annealing: float = 4e6
    #: What one of its rounds costs beyond its cells, in cells.
    overlap_round_overhead: int = 20_000

    #: The multiplications in one call of the search with the chord bound.
    chord_search: float = 2e7
    #: The number of such calls that count as a slice if they end early.
    chord_calls: int = 30

    #: The words of 64 rows that the search for a matrix with many forbidden cells reads.
    forbidden_cell_search: float = 2e7

    #: The rows times nodes in the Russian-doll search.
    doll_search: float = 1.5e8
    #: What one of its nodes costs beyond its rows, in rows.
    doll_node_overhead: int = 150

    #: The additions in the search over tuples of column sets.
    tuple_search: float = 4e7

    #: The sums that the exact search for blocks that may overlap updates.
    overlap_proof: float = 2e8

    #: The cells times steps in the descent of the low-rank bound.
    low_rank: float = 1e6
    #: What one of its steps costs beyond its cells, in cells.
    low_rank_step_overhead: float = 2e4


SLICE_WORK = SliceWork()


@dataclass(frozen=True)
class Budgets:
    """The seconds, the fractions of a time limit and the repetitions that single steps may take."""

    #: The time for one call of a solver that may finish a proof.
    exact_call_seconds: float = 10.0
    #: The time for one call that only looks for a better solution.
    heuristic_call_seconds: float = 5.0
    #: The time for one call that chooses among maximal submatrices.
    covering_call_seconds: float = 30.0
    #: The time for one of the many small LPs and MILPs under a user's models.
    short_call_seconds: float = 2.0
    #: The time for one exact pricing in `auto`, after which the decomposition gives up.
    exact_pricing_seconds: float = 3.0
    #: The time for building the dolls that a certificate holds.
    certificate_dolls_seconds: float = 3.0
    #: The time for finding a good start, before a solver that is slow to call gets to repair it.
    search_before_solver_seconds: float = 1.5
    #: The time for loading the kernels for a warm start. It is enough to read them, but not to compile them.
    kernel_loading_seconds: float = 4.0

    #: The fraction of the time for a first solution, before a method's own work.
    start_fraction: float = 0.2
    #: The same in `bnp`, whose proof gains most from a good first solution.
    bnp_start_fraction: float = 0.3
    #: The fraction of the time for the greedy start of `cg`.
    cg_greedy_fraction: float = 0.1
    #: The largest fraction of the remaining time for one call of a solver in `cg`.
    cg_call_fraction: float = 0.5
    #: The largest fraction of the elapsed time for all integer masters of `cg`.
    cg_integer_fraction: float = 0.4
    #: The fraction of the time that is kept for a certificate after a method that makes none.
    certificate_fraction: float = 0.25
    #: The fraction of a sweep's time that may go to loading the kernels.
    sweep_loading_fraction: float = 0.5

    #: With no limit, `cg` ends after so many iterations without a better solution.
    cg_stall_iterations: int = 25
    #: The most times that a method starts again, if the last check keeps rejecting its answer.
    max_restarts: int = 20


BUDGETS = Budgets()
