"""How bounds are proven. No value here can make a bound wrong, only weaker or later."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExactPricing:
    """Finding the best set of columns."""

    #: Sets times rows that NumPy lists faster than the pruned search, and that it weighs at a time.
    listed_cells: int = 2**18
    chunk_cells: int = 2**18
    #: So many chunks go together where compiled code screens them first.
    screened_chunks: int = 8
    #: If this share of the cells kills its row, the search that drops dead rows takes turns with the others.
    least_deadly: float = 0.1
    #: It gets so many slices first, and works alone on more columns than this.
    alive_head_start: int = 10
    most_bounded: int = 200
    #: For K = 1 it is tried on up to so many cells.
    most_alive_cells: int = 20_000_000
    #: With fewer columns the chord bound works alone.
    fewest_for_dolls: int = 16
    #: With more it gets so many slices first, and then a turn after every so many slices of the dolls.
    chord_head_start: int = 2
    chord_every: int = 12
    most_chord_turns: int = 30
    #: The slices that a search gets before its work is estimated.
    short_slices: int = 3
    #: A whole search has at least this many nodes, times this for each column.
    first_nodes: int = 1000
    least_growth: float = 1.12
    #: The nodes of each depth that estimate the size of a tree: their range, and their number times the rows.
    sample: tuple[int, int] = (200, 8000)
    sample_cells: float = 6e5
    #: A subtree grows about with this power of the lead of its bound over the floor.
    lead_power: int = 2
    #: Dolls are built upwards until a depth costs this many nodes for each prefix that it could prune.
    nodes_per_prefix: float = 1.0
    #: A doll's slack does not double before this many nodes.
    least_budget: int = 50_000
    #: The least growth of a doll's cost with each column, and the cost of the last search beside all dolls.
    doll_growth: float = 1.08
    search_per_dolls: float = 1.5
    #: The branches kept ready for other threads, since one may be tiny, and how often in a slice that is
    #: done.
    spare_walks: int = 4
    bursts_per_slice: int = 4
    #: The sets that one call may report, and the calls whose sets may wait to be weighed.
    reported_sets: int = 128
    most_waiting: int = 16
    #: The depths that get a doll in MiniZinc, as shares of the columns. Each costs as much as the model
    #: itself.
    minizinc_depths: tuple[float, ...] = (0.4, 0.5, 0.6, 0.7)
    #: The free rows of the stage ``core`` for each free column.
    core_rows_per_column: int = 4
    #: How often a user's model chooses the columns there, and to what gap.
    model_steps: int = 3
    model_gap: float = 1e-4
    #: The most sets that a MIP solver lists, each by a solve of its own.
    most_by_mip: int = 150
    #: The most that a constraint solver lists, and the cells up to which a solver prices within seconds.
    most_by_solver: int = 5000
    most_solver_cells: int = 1000
    #: Exact pricing is cheap if it takes no more slices than this.
    cheap_slices: int = 8
    #: It is out of reach if even the most hopeful estimate has more than this.
    most_slices: float = 1e5
    #: If a user's model allows at most this many sets, they are listed once. Where the pruned search would
    #: not see all of the model, it is the second number, up to so many sets times rows.
    menu_size: int = 20_000
    long_menu_size: int = 2_000_000
    menu_cells: int = 10**9


PRICING = ExactPricing()


@dataclass(frozen=True)
class ShiftFitting:
    """Fitting the shifts of the Russian dolls to the nodes that they must prune."""

    #: The mean guessed shift, as a share of the rows' mean positive sum over the remaining columns.
    guess: float = 0.15
    #: A fit takes as long as this many nodes for each column.
    cost_in_nodes: int = 40_000
    #: It starts once the dolls, or the search, would cost this many times as much.
    dolls_per_fit: float = 0.4
    search_per_fit: float = 2.5
    #: Above this depth all nodes can be followed, so it needs no doll.
    first_depth: int = 8
    #: A step as a share of a row's deviation, and the steps after which new sets are sought.
    rate: float = 0.3
    renewal_steps: int = 4
    #: The temperature of the soft maximum, and a lead that every node is given, as shares of the floor.
    temperature: float = 0.02
    least_lead: float = 0.005
    #: The nodes that are followed, those that give the slope, and the fewest that go on to the next depth.
    nodes: int = 250
    batch: int = 128
    fewest_nodes: int = 20
    #: The best sets that are kept, those that are made anew, and the columns that change in a shaken one.
    kept_sets: int = 48
    new_sets: int = 32
    shaken: float = 2.5


FITTING = ShiftFitting()


@dataclass(frozen=True)
class PriceSteps:
    """Finding good prices by gradient steps."""

    #: The steps of the first descent. Each is twice as long, until one gains less than this share of the gap.
    first_steps: int = 64
    most_descents: int = 9
    least_gain: float = 0.03
    #: The first step as a share of a cell's size, and the first temperature as a share of the best profit.
    rate: float = 0.1
    temperature: float = 0.03
    #: Under a model that can make losing cells pay, the least mean size of a cell, in largest weights.
    least_gains: float = 0.02
    #: Both fall to this share within a descent, and the next descent starts this much lower.
    cooling: float = 0.03
    restart: float = 0.6
    #: The steps between two renewals of the sets, and the temperatures within which a set counts.
    renewal_steps: int = 8
    reach: int = 25
    #: The most sets that are kept, and that are weighed in every step.
    most_kept: int = 700
    most_active: int = 250
    #: The climbs of one renewal that start from kept sets and from rows, and the steps of each.
    shaken_starts: int = 14
    fresh_starts: int = 8
    climb_steps: int = 10
    #: Where the sets are listed, a renewal tries so many from the list and so many neighbours of the best.
    sampled_sets: int = 150
    neighbours: int = 400
    #: As the pricer of a small master, the renewals of one call, and the sets that it returns.
    pricing_renewals: int = 2
    priced_sets: int = 60
    #: How many of a descent's sets are combined into solutions, and in how many slices.
    combined_sets: int = 40
    combining_slices: int = 5
    #: A proof between two descents may take as many slices as the descents so far, and these.
    trial_slices: int = 20


DESCENT = PriceSteps()


@dataclass(frozen=True)
class Closing:
    """Closing the gap that the prices leave: by listing, and by the tree."""

    #: Tuples of column sets, times their subsets, times rows, that NumPy tries in about a tenth of a second.
    most_tiny_work: int = 20_000_000
    #: Root enumeration takes at most so many submatrices, and sets times rows.
    most_k: int = 8
    most_cells: int = 10_000_000
    #: Each pass aims this many times further below the bound, and at least this share of the gap; more if
    #: slow.
    deepening: float = 1.3
    least_depth: float = 0.05
    least_slow_depth: float = 0.34
    #: The slices of work at the root before the tree starts, and then for each round of the tree.
    head_start: int = 400
    slices_per_round: int = 20
    #: A master with constraints on at most so many lines is small. The two figures above are then these.
    most_lines: int = 800
    short_head_start: int = 60
    few_slices_per_round: int = 1
    #: The most whole submatrices that are listed for the integer master.
    most_blocks: int = 3000
    #: With overlap, the prices leave so few only in a matrix up to this size.
    most_covered_cells: int = 150
    #: With overlap, the nodes after which a group takes no further column, and how that grows with each pass.
    group_nodes: int = 3000
    group_growth: int = 12
    #: The most maximal submatrices that are listed, in a matrix with no side longer than this; the work in a
    #: slice of that; and the most cells in all of them that the covering master takes.
    most_maximal: int = 20_000
    most_maximal_lines: int = 3000
    intersections_per_slice: int = 200_000
    most_master_cells: int = 400_000
    #: For K = 1 the MIP solver gets a turn after so many slices, up to this size, if a bound is within this
    #: factor.
    single_slices: int = 50
    most_mip_cells: int = 20_000
    dominant: float = 1.03
    #: The weight of the best duals so far, at first and after each fruitless try; the candidates of a round.
    smoothing: tuple[float, ...] = (0.8, 0.5)
    candidates_per_round: int = 25
    #: A node that cannot be pruned branches once its bound is this close to its LP, as a share of its gap.
    early_branching: float = 0.3
    #: The fractional rows that are compared for that.
    rows_examined: int = 40
    #: The candidates that a node keeps, and the nodes between two integer masters.
    pool_size: int = 300
    integer_every: int = 50
    #: The candidates of a node whose master is small.
    small_pool_size: int = 1200
    #: The penalty on a required cell that is not covered: at first and at most, in largest weights, and its
    #: rise.
    first_penalty: float = 2.0
    highest_penalty: float = 2.0**25
    penalty_rise: float = 4.0


CLOSING = Closing()


@dataclass(frozen=True)
class LowRankSteps:
    """Finding the multipliers of the low-rank bound."""

    #: The first step on N as a share of 2c, its momentum, and the first step on log a and log b.
    step: float = 0.6
    momentum: float = 0.85
    rate: float = 0.1
    #: The first temperature as a share of the K-th value. It and the step on N halve after so many steps.
    temperature: float = 0.2
    half_steps: int = 30
    #: A singular vector with a smaller share is left out. While the last has more, the basis widens up to
    #: this.
    least_share: float = 2e-3
    most_width: int = 100
    #: Up to this many columns a full eigendecomposition is cheaper than subspace iteration.
    full_columns: int = 48
    #: It ends when half as many steps again gained less than this share of the gap, within these numbers of
    #: steps.
    converged: float = 1.5e-3
    least_steps: int = 100
    most_steps: int = 20_000
    #: For timing a proof: a cautious rate, a long one's speed beside a matrix product's, and a factor of
    #: safety.
    flops: float = 1e10
    efficiency: float = 0.6
    proof_margin: float = 1.5


LOW_RANK = LowRankSteps()
