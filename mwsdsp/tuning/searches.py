"""The parameters of the heuristics that look for solutions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalSearchParameters:
    """The parameters of the starting solutions, and of the local search that changes all blocks together."""

    #: The number of starts of the alternation heuristic times the cells of the matrix.
    alternation_work: float = 2e7
    #: The range within which the number of those starts is kept.
    alternation_start_range: tuple[int, int] = (24, 192)
    #: The number of rounds of alternation from each start.
    alternation_rounds: int = 12
    #: The number of singular vectors that suggest starts for faint submatrices.
    singular_vectors: int = 12
    #: The number of power iterations that estimate those vectors.
    power_steps: int = 3
    #: The range of the standard deviations by which a line must stand out to join such a start. Without this,
    #: half of all lines would join.
    faint_deviation_range: tuple[float, float] = (1.0, 2.75)

    #: The number of candidates that a greedy step asks for, divided by K.
    greedy_candidates_per_block: int = 4
    #: A greedy step takes all compatible blocks that weigh at least this fraction of the best.
    greedy_batch_fraction: float = 0.8
    #: The number of blocks that are remembered for later greedy steps, divided by K.
    remembered_per_block: int = 4
    #: The probability that a greedy start rebuilds random blocks of the best solution, and not the lightest.
    random_rebuild_probability: float = 0.3

    #: The range of a restart's first temperature, as a fraction of the mean weight of a block.
    temperature_range: tuple[float, float] = (0.005, 0.15)
    #: The number of rounds of the first restart, divided by K.
    initial_rounds_per_block: int = 60
    #: The factor by which the rounds grow from one restart to the next.
    rounds_growth: float = 1.3
    #: The number of rounds, divided by K, at which they stop growing.
    max_rounds_per_block: int = 2000
    #: The probability that a restart begins from a solution that another heuristic has left.
    shared_start_probability: float = 0.15
    #: The most such solutions that wait to be used.
    max_shared_starts: int = 8
    #: The probability that any other restart begins from the best solution, and not from no blocks.
    best_start_probability: float = 0.4

    #: The K from which it pays to search a window: a few blocks, with the others fixed.
    min_k_for_windows: int = 8
    #: The smallest number of blocks in a window.
    min_window_size: int = 4
    #: The largest number of blocks in a window.
    max_window_size: int = 12
    #: The number of rounds for each block in a window.
    window_rounds_per_block: int = 25
    #: What is added to each block's similarity, so that any can enter a window, as a fraction of the largest.
    base_similarity: float = 0.1

    #: The number of slices, divided by K, when another method only wants a start.
    warm_start_slices_per_block: int = 4


LOCAL_SEARCH = LocalSearchParameters()


@dataclass(frozen=True)
class ColumnAnnealingParameters:
    """The parameters of the annealing of the columns, in which the rows are always at their best."""

    #: With more columns than this, changing one membership at a time is too slow a way to move.
    max_columns: int = 128
    #: The same holds with more blocks than this.
    max_k: int = 12
    #: The range of a restart's first temperature, as a fraction of the mean weight of a column.
    temperature_range: tuple[float, float] = (0.05, 0.22)
    #: The last temperature, in the same unit.
    last_temperature: float = 0.018
    #: The number of moves of the first restart, for each pair of a column and a block.
    initial_moves: int = 150
    #: The factor by which the moves grow from one restart to the next.
    moves_growth: float = 1.12
    #: The number of moves for each such pair at which they stop growing.
    max_moves: int = 3000
    #: The probability that a restart begins from the best solution.
    best_start_probability: float = 0.2
    #: The probability that it begins from no blocks.
    empty_start_probability: float = 0.25
    #: Any other restart begins after so many rounds of local search for each block.
    start_rounds_per_block: int = 15
    #: A move is rejected if enumerating the sets of blocks that a row can join takes more steps than this.
    max_plan_steps: int = 400
    #: The standard deviation of the change in a row's gain under a move, as a fraction of the size of a cell.
    gain_deviation: float = 0.45


COLUMN_ANNEALING = ColumnAnnealingParameters()


@dataclass(frozen=True)
class SparseAnnealingParameters:
    """The parameters of the annealing of one block at a time in a sparse matrix."""

    #: A matrix is sparse if at most this fraction of its cells is not 0.
    max_density: float = 0.1
    #: The range of a restart's first temperature, in median sizes of a cell.
    temperature_range: tuple[float, float] = (0.3, 1.2)
    #: The last temperature, in the same unit.
    last_temperature: float = 0.08
    #: The number of sweeps over the columns in the first restart.
    initial_sweeps: int = 200
    #: The factor by which the sweeps grow from one restart to the next.
    sweeps_growth: float = 1.5
    #: The most sweeps of a restart.
    max_sweeps: int = 100_000
    #: The probability that a restart takes a block of the best solution, although that has fewer than K.
    existing_block_probability: float = 0.3


SPARSE_ANNEALING = SparseAnnealingParameters()


@dataclass(frozen=True)
class OverlapAnnealingParameters:
    """The parameters of the annealing of blocks that may overlap."""

    #: The highest temperature at which a round starts to cool its window, in mean sizes of a cell.
    max_temperature: float = 1.2
    #: The temperature to which a round cools its window, in the same unit.
    min_temperature: float = 0.08
    #: The number of different sizes that a window may have, counted from the smallest.
    window_range: int = 8
    #: The range of the first temperature at which a restart accepts rounds that lose, as a fraction of the
    #: mean weight of a block.
    acceptance_temperature_range: tuple[float, float] = (0.003, 0.05)
    #: That temperature falls in about so many stages, or in more if a stage would be longer than a slice.
    cooling_stages: int = 5
    #: The number of rounds of the first restart, divided by K.
    initial_rounds_per_block: int = 15
    #: The factor by which the rounds grow from one restart to the next.
    rounds_growth: float = 1.15
    #: The most rounds of a restart, divided by K.
    max_rounds_per_block: int = 400
    #: The probability that a restart begins from no blocks.
    empty_start_probability: float = 0.35
    #: The probability that it begins from the best solution. Any other begins from a crossover.
    best_start_probability: float = 0.2
    #: The number of best results that are kept as parents for a crossover.
    elite_size: int = 6


OVERLAP_ANNEALING = OverlapAnnealingParameters()


@dataclass(frozen=True)
class FixAndOptimiseParameters:
    """The search under a user's models. Temperatures and prices are shares of the mean value of a column."""

    #: The relative gap of each MILP.
    gap: float = 2e-5
    #: The free lines that a MILP decides, beside those that are fractional in its LP.
    core_lines: int = 200
    #: The share by which the relaxed choice of rows may overestimate its answer.
    max_overestimate: float = 1e-4
    #: The single lines that are completed in each round while there is no answer.
    single_lines_per_round: int = 2

    #: The largest number of submatrices that are annealed together.
    window: int = 8
    #: The range of the first temperature of a jump, and the first temperature of a step of a descent.
    jump_temperatures: tuple[float, float] = (0.04, 0.3)
    descent_temperature: float = 0.025
    #: The last temperature, and the least number of stages down to it.
    last_temperature: float = 0.012
    cooling_stages: int = 12
    #: The moves of a jump for each column of each submatrix: at first, at most, and their growth.
    first_jump_moves: int = 40
    max_jump_moves: int = 400
    jump_growth: float = 1.1
    #: Those of a step of a descent.
    descent_moves: int = 12
    #: Further columns than these bring no more moves.
    max_counted_columns: int = 200
    #: A jump may start where the last descent ended, if that is at most this share below the best.
    max_start_loss: float = 0.15
    #: Where a model forces rows, the probability that a jump restarts from single rows and not empty sets.
    row_pattern_probability: float = 0.4
    #: The factors on the prices in a jump.
    price_factors: tuple[float, ...] = (0.3, 0.55, 0.75, 1.0, 1.0, 1.3, 1.8)
    #: A descent's first price for changing a column, and its factors after no change and after a bad one.
    first_proximal_weight: float = 0.01
    proximal_decrease: float = 0.25
    proximal_increase: float = 3.0
    #: The failed steps in a row that end a descent.
    max_descent_failures: int = 4
    #: The range of the first penalty for breaking a master's constraint on columns. It rises in cooling.
    master_penalties: tuple[float, float] = (0.3, 3.0)

    #: The rows, and the columns, that are freed together near the best solution: at first, and at least.
    first_free_lines: int = 24
    min_free_lines: int = 6
    #: The time for one such neighbourhood.
    nearby_seconds: float = 0.3
    #: Their time for each second of annealing: at least, and after one has improved the objective by this
    #: share. Each failure then multiplies it by the decay.
    min_nearby_share: float = 0.2
    max_nearby_share: float = 3.0
    min_nearby_improvement: float = 1e-3
    nearby_share_decay: float = 0.8
    #: The probability that the entering lines are chosen among those that the constraints connect most
    #: closely to the submatrix, and the number of those for each that enters.
    affinity_probability: float = 0.5
    affinity_pool: int = 3

    #: The lines that a constraint solver may choose from: at first for each line that gains, and at least.
    first_breadth: float = 0.8
    min_solver_lines: int = 64
    #: The factors on the size of a neighbourhood after a solver has finished it, and has found nothing.
    widening: float = 1.1
    narrowing: float = 0.4


FIX_AND_OPTIMISE = FixAndOptimiseParameters()


@dataclass(frozen=True)
class VariationParameters:
    """The search under a master that reads its candidates."""

    #: The variations in a round, and the suggestions that they come from.
    variations: int = 60
    remembered: int = 40
    #: The rounds of those at the end of `cg`.
    varying_rounds: int = 30


VARIATIONS = VariationParameters()
