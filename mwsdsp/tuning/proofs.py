"""The parameters of the proofs. No value here can make a bound wrong, only weaker or later."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PricingParameters:
    """The parameters of exact pricing, which finds the best set of columns."""

    #: Up to this number of sets times rows, NumPy evaluates all sets faster than the pruned search.
    max_listed_cells: int = 2**18
    #: The number of sets times rows that NumPy evaluates at a time.
    chunk_cells: int = 2**18
    #: The number of chunks that go together where compiled code screens them first.
    screened_chunks: int = 8

    #: The search for forbidden cells takes turns with the others if this fraction of the cells is forbidden.
    min_forbidden_fraction: float = 0.1
    #: The number of slices that this search gets before the others start.
    forbidden_search_head_start: int = 10
    #: With more columns than this, it works alone.
    max_columns_for_bounds: int = 200
    #: For K = 1, it is tried on matrices with up to so many cells.
    max_forbidden_search_cells: int = 20_000_000

    #: With fewer columns than this, the chord bound works without the Russian dolls.
    min_columns_for_dolls: int = 16
    #: The number of slices that the chord bound gets before the dolls start.
    chord_head_start: int = 2
    #: The chord bound then gets a turn after every so many slices of the dolls.
    doll_slices_per_chord_turn: int = 12
    #: The most such turns that it gets.
    max_chord_turns: int = 30
    #: The number of slices that a search gets before its work is estimated.
    slices_before_estimate: int = 3
    #: The most hopeful estimate of the nodes of a search, before its columns are counted.
    min_search_nodes: int = 1000
    #: The factor by which each column raises that estimate.
    min_growth_per_column: float = 1.12
    #: The range of the number of nodes of each depth from which the size of a tree is estimated.
    sample_size_range: tuple[int, int] = (200, 8000)
    #: Within that range, the number of those nodes times the rows.
    sample_cells: float = 6e5
    #: A subtree grows about with this power of the amount by which its bound exceeds the cutoff.
    subtree_size_exponent: int = 2
    #: Dolls are built upwards until a depth costs this many nodes for each prefix that it could prune.
    nodes_per_prefix: float = 1.0
    #: A doll's slack does not double before this many nodes.
    min_doll_node_budget: int = 50_000
    #: The smallest factor by which the cost of a doll grows with each column.
    doll_growth: float = 1.08
    #: The cost of the last search as a multiple of the cost of all dolls.
    search_to_dolls_ratio: float = 1.5
    #: The number of branches that are kept ready for other threads, since one may be tiny.
    spare_branches: int = 4
    #: How often in a slice those branches are replenished.
    bursts_per_slice: int = 4
    #: The most sets that one call of a kernel may report.
    max_reported_sets: int = 128
    #: The most calls whose sets may wait to be evaluated.
    max_waiting_reports: int = 16
    #: The depths that get a doll in MiniZinc, as fractions of the columns. Each costs as much as the model
    #: itself.
    minizinc_depths: tuple[float, ...] = (0.4, 0.5, 0.6, 0.7)

    #: The number of free rows of the stage ``core`` for each free column.
    core_rows_per_column: int = 4
    #: How often a user's model chooses the columns in that stage.
    model_steps: int = 3
    #: The relative gap to which it does so.
    model_gap: float = 1e-4

    #: The most sets that a MIP solver lists, each by a solve of its own.
    max_sets_by_mip: int = 150
    #: The most sets that a constraint solver lists.
    max_sets_by_solver: int = 5000
    #: The number of cells up to which a solver prices within seconds.
    max_solver_cells: int = 1000
    #: Exact pricing is cheap if it takes no more slices than this.
    max_cheap_slices: int = 8
    #: It is out of reach if even the most hopeful estimate has more slices than this.
    max_affordable_slices: float = 1e5

    #: If a user's model allows at most this many sets of columns, they are enumerated once.
    max_enumerated_sets: int = 20_000
    #: The same limit where some of the model is hidden from the pruned search.
    max_enumerated_sets_if_hidden: int = 2_000_000
    #: The limit on those sets times the rows in that case.
    max_enumerated_cells: int = 10**9


PRICING = PricingParameters()


@dataclass(frozen=True)
class ShiftFittingParameters:
    """The parameters for fitting the shifts of the Russian dolls to the nodes that they must prune."""

    #: The mean shift before fitting, as a fraction of the rows' mean positive sum over the remaining columns.
    initial_shift_fraction: float = 0.15
    #: A fit takes as long as this many nodes for each column.
    cost_in_nodes: int = 40_000
    #: A fit starts once the dolls have cost this many times as much as it would.
    doll_cost_ratio: float = 0.4
    #: It also starts if the search would cost this many times as much.
    search_cost_ratio: float = 2.5
    #: At smaller depths than this, all nodes can be followed, so they need no doll.
    first_depth: int = 8
    #: The size of a gradient step, as a fraction of a row's standard deviation.
    step_size: float = 0.3
    #: The number of steps after which new sets of columns are sought.
    steps_per_renewal: int = 4
    #: The temperature of the soft maximum, as a fraction of the cutoff.
    temperature: float = 0.02
    #: What is added to each node's excess over the cutoff when nodes are sampled, as a fraction of the
    #: cutoff.
    min_excess: float = 0.005
    #: The number of nodes of each depth that are followed.
    sampled_nodes: int = 250
    #: The number of nodes from which one gradient is estimated.
    batch_size: int = 128
    #: The smallest number of nodes that go on to the next depth.
    min_surviving_nodes: int = 20
    #: The number of best sets that are kept.
    kept_sets: int = 48
    #: The number of sets that a renewal makes by perturbing kept ones.
    new_sets: int = 32
    #: The mean number of columns that such a perturbation changes.
    perturbed_columns: float = 2.5


SHIFT_FITTING = ShiftFittingParameters()


@dataclass(frozen=True)
class DualDescentParameters:
    """The parameters of the dual descent, which finds good duals by gradient steps."""

    #: The number of steps of the first descent. Each later descent is twice as long as the one before.
    initial_steps: int = 64
    #: The most descents.
    max_descents: int = 9
    #: The descents end once one closes less than this fraction of the gap.
    min_gap_reduction: float = 0.03
    #: The size of the first step, as a fraction of the size of a cell.
    step_size: float = 0.1
    #: The first temperature, as a fraction of the best profit.
    temperature: float = 0.03
    #: The step size and the temperature fall to this fraction within a descent.
    cooling_factor: float = 0.03
    #: Each descent starts at this fraction of the values at which the one before started.
    restart_factor: float = 0.6
    #: Under a model that can make losing cells pay, the smallest mean size of a cell, in largest weights.
    min_mean_cell_size: float = 0.02

    #: The number of steps between two renewals of the working set.
    steps_per_renewal: int = 8
    #: A set of columns is active if its profit is within so many temperatures of the best.
    active_range: int = 25
    #: The most sets that the working set keeps.
    max_kept_sets: int = 700
    #: The most sets that are evaluated in every step.
    max_active_sets: int = 250
    #: The number of tabu searches in a renewal that start from a perturbed set of the working set.
    perturbed_starts: int = 14
    #: The number of those that start from the positive cells of a row.
    fresh_starts: int = 8
    #: The number of steps of each tabu search.
    tabu_steps: int = 10
    #: Where all allowed sets are enumerated, the number of them that a renewal tries.
    sampled_sets: int = 150
    #: The number of neighbours of the best sets that it then also tries.
    neighbours: int = 400
    #: The number of renewals in one call as the pricer of a small master.
    pricing_renewals: int = 2
    #: The number of sets that such a call returns.
    priced_sets: int = 60

    #: The number of a descent's best sets that are combined into solutions.
    combined_sets: int = 40
    #: The most slices that combining them may take.
    combining_slices: int = 5
    #: A proof between two descents may take so many slices, plus half of those of the descents so far.
    trial_slices: int = 20


DUAL_DESCENT = DualDescentParameters()


@dataclass(frozen=True)
class GapClosingParameters:
    """The parameters of the enumerations and the tree, which close the gap that the duals leave."""

    #: The most work of the exhaustive search, in tuples of column sets times their subsets times rows. NumPy
    #: needs about a tenth of a second for that.
    max_exhaustive_work: int = 20_000_000

    #: The largest K for root enumeration.
    max_enumeration_k: int = 8
    #: The largest number of sets times rows that root enumeration stores.
    max_enumeration_cells: int = 10_000_000
    #: The target of each of its passes lies this many times further below the bound than the last.
    target_growth: float = 1.3
    #: Each pass lowers the target by at least this fraction of the gap.
    min_target_step: float = 0.05
    #: The same fraction where exact pricing is slow.
    min_target_step_if_slow: float = 0.34
    #: The most blocks that are enumerated for the integer master.
    max_enumerated_blocks: int = 3000
    #: With overlap, the duals leave so few blocks only in a matrix with up to so many cells.
    max_overlap_enumeration_cells: int = 150

    #: With overlap, a group of columns takes no further column once one has cost so many nodes.
    initial_group_nodes: int = 3000
    #: The factor by which that limit grows with each pass.
    group_nodes_growth: int = 12

    #: The most maximal submatrices that are enumerated.
    max_maximal_blocks: int = 20_000
    #: They are enumerated only in a matrix with no side longer than this.
    max_lines_for_maximal: int = 3000
    #: The work in a slice of that enumeration.
    intersections_per_slice: int = 200_000
    #: The most cells in all of them together that the covering master takes.
    max_covering_master_cells: int = 400_000

    #: For K = 1, the MIP solver gets a turn after so many slices.
    slices_before_mip: int = 50
    #: It gets that turn only in a matrix with up to so many cells.
    max_mip_cells: int = 20_000
    #: It also needs the upper bound to be within this factor of the objective.
    max_bound_ratio_for_mip: float = 1.03

    #: The weight of the stability centre in dual smoothing: at first, and after each mispricing.
    smoothing_weights: tuple[float, ...] = (0.8, 0.5)
    #: The most candidates that a round of column generation adds.
    candidates_per_round: int = 25
    #: The first penalty on a required cell that is not covered, in largest weights.
    initial_penalty: float = 2.0
    #: The highest such penalty, in largest weights.
    max_penalty: float = 2.0**25
    #: The factor by which the penalty rises.
    penalty_growth: float = 4.0

    #: The number of slices of work at the root before the tree starts.
    root_head_start: int = 400
    #: The number of slices at the root for each round of the tree after that.
    root_slices_per_round: int = 20
    #: A node that cannot be pruned branches once its bound is this close to its LP, as a fraction of its gap.
    early_branching_fraction: float = 0.3
    #: The number of fractional rows that are compared to choose a branching decision.
    branching_rows: int = 40
    #: The number of candidates that a node keeps.
    pool_size: int = 300
    #: The number of nodes between two solves of the integer master.
    nodes_per_integer_master: int = 50

    #: A master is small if it has constraints on at most so many lines.
    max_small_master_lines: int = 800
    #: The head start of the root if the master is small.
    small_master_head_start: int = 60
    #: The slices at the root for each round of the tree if the master is small.
    small_master_slices_per_round: int = 1
    #: The number of candidates that a node keeps if the master is small.
    small_master_pool_size: int = 1200


GAP_CLOSING = GapClosingParameters()


@dataclass(frozen=True)
class LowRankParameters:
    """The parameters of the descent that finds the multipliers of the low-rank bound."""

    #: The size of the first step on N, as a fraction of 2c.
    multiplier_step_size: float = 0.6
    #: The momentum of the steps on N.
    momentum: float = 0.85
    #: The size of the first step on log a and log b.
    scaling_step_size: float = 0.1
    #: The first temperature, as a fraction of the K-th value.
    temperature: float = 0.2
    #: The temperature and the step on N have halved after so many steps.
    half_life_steps: int = 30
    #: A singular vector with a smaller weight than this is left out.
    min_vector_weight: float = 2e-3
    #: While the last vector has more weight, the basis widens to at most so many vectors beyond K.
    max_basis_width: int = 100
    #: Up to this many columns, a full eigendecomposition is cheaper than subspace iteration.
    max_columns_for_full_decomposition: int = 48
    #: The descent ends when half as many steps again have closed less than this fraction of the gap.
    min_gap_reduction: float = 1.5e-3
    #: The smallest number of steps of the descent.
    min_steps: int = 100
    #: The largest number of steps of the descent.
    max_steps: int = 20_000
    #: A cautious estimate of the operations in a second, with which a short proof is timed.
    flops: float = 1e10
    #: The speed of a long proof, as a fraction of the speed of a matrix product.
    proof_efficiency: float = 0.6
    #: The factor of safety on the estimated time of a proof.
    proof_time_factor: float = 1.5


LOW_RANK = LowRankParameters()
