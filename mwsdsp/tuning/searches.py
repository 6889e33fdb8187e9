"""How solutions are looked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalSearch:
    """The starts, and the local search that changes all submatrices together."""

    #: Alternation takes as many starts, within this range, as the work allows, and so many rounds from each.
    alternation_work: float = 2e7
    alternation_starts: tuple[int, int] = (24, 192)
    alternation_rounds: int = 12
    #: The singular vectors that suggest faint submatrices, and the steps that estimate them.
    singular_vectors: int = 12
    power_steps: int = 3
    #: By how many standard deviations a line must stand out to join such a start. Else half of all would.
    faint_deviations: tuple[float, float] = (1.0, 2.75)
    #: Starts are taken together while they weigh this share of the best. So many are kept for each submatrix.
    close_enough: float = 0.8
    known_blocks: int = 4
    #: The range of an episode's first temperature, as a share of the mean weight of a submatrix.
    heat: tuple[float, float] = (0.005, 0.15)
    #: The rounds of an episode for each submatrix: at first, at most, and their growth.
    first_rounds: int = 60
    most_rounds: int = 2000
    growth: float = 1.3
    #: The share of episodes that start from a suggestion, and of the others that start from the best
    #: solution.
    from_seed: float = 0.15
    from_best: float = 0.4
    #: The submatrices of a window, its rounds for each, and the K from which windows pay.
    window: tuple[int, int] = (4, 12)
    window_rounds: int = 25
    first_windowed_k: int = 8
    #: The slices for each submatrix when another method only wants a start.
    warm_start_slices: int = 4


SEARCH = LocalSearch()


@dataclass(frozen=True)
class ColumnAnnealing:
    """Annealing the columns while the rows stay at their best, and its form for sparse matrices."""

    #: Beyond these, changing one membership at a time is too slow a way to move.
    most_columns: int = 128
    most_k: int = 12
    #: The range of an episode's first temperature, and its last, as shares of the mean weight of a column.
    heat: tuple[float, float] = (0.05, 0.22)
    last_heat: float = 0.018
    #: The moves of an episode for each membership: at first, at most, and their growth.
    first_moves: int = 150
    most_moves: int = 3000
    growth: float = 1.12
    #: The shares of episodes from the best solution and from nothing. The others follow so many rounds of
    #: search.
    from_best: float = 0.2
    from_nothing: float = 0.25
    start_rounds: int = 15
    #: The most steps in which an episode cools.
    most_steps: int = 400
    #: How much a move changes a row's gain, as a share of the size of the cell.
    spread: float = 0.45
    #: A matrix is sparse if at most this share of its cells is not 0.
    most_filled: float = 0.1
    #: The temperatures there, in median sizes of a cell.
    sparse_heat: tuple[float, float] = (0.3, 1.2)
    last_sparse_heat: float = 0.08
    #: The sweeps of an episode there: at first, at most, and their growth.
    first_sweeps: int = 200
    most_sweeps: int = 100_000
    sweep_growth: float = 1.5


ANNEALING = ColumnAnnealing()


@dataclass(frozen=True)
class OverlapSearch:
    """The search where submatrices may overlap."""

    #: The range of temperatures of a cooling, in mean sizes of a cell.
    hottest: float = 1.2
    coldest: float = 0.08
    #: The range of the loss accepted at first, as a share of a submatrix's mean weight; the steps of its
    #: fall.
    tolerance: tuple[float, float] = (0.003, 0.05)
    steps: int = 5
    #: The rounds of an episode for each submatrix: at first, at most, and their growth.
    first_rounds: int = 15
    most_rounds: int = 400
    growth: float = 1.15
    #: About the most submatrices that are cooled together, and the solutions that are kept to start from.
    window: int = 8
    kept: int = 6


COVERING = OverlapSearch()


@dataclass(frozen=True)
class Repairing:
    """The search under a user's models. Temperatures and prices are shares of the mean weight of a column."""

    #: The range of the first temperature of a jump, and that of a step.
    jump_heat: tuple[float, float] = (0.04, 0.3)
    step_heat: float = 0.025
    #: The last temperature, and the steps down to it.
    last_heat: float = 0.012
    cooling_steps: int = 12
    #: The moves of a jump for each membership: at first, at most, and their growth. Then those of a step.
    first_moves: int = 40
    most_moves: int = 400
    growth: float = 1.1
    step_moves: int = 12
    #: A jump may start where the last descent ended, if that is worth more than this share of the best.
    least_start: float = 0.85
    #: The factors on the prices in a jump.
    price_factors: tuple[float, ...] = (0.3, 0.55, 0.75, 1.0, 1.0, 1.3, 1.8)
    #: A step's first price for changing a membership, and the failed steps that end a descent.
    first_tether: float = 0.01
    most_failures: int = 4
    #: The range of the first price of a column too many. It rises in cooling.
    fine: tuple[float, float] = (0.3, 3.0)
    #: The most submatrices that are annealed together, and the relative gap of each MILP.
    window: int = 8
    gap: float = 2e-5
    #: The share by which the quick choice of rows may overrate its answer.
    shortfall: float = 1e-4
    #: The rows that such a MILP decides, beside those that are fractional in its LP.
    core_rows: int = 200
    #: The lines that a constraint solver may choose from, for each that gains; and how that changes after a
    #: call.
    first_breadth: float = 0.8
    widening: float = 1.1
    narrowing: float = 0.4
    #: For a master that reads its candidates: the variations in a round, and the suggestions that they come
    #: from.
    variations: int = 60
    remembered: int = 40
    #: The rounds of those at the end of `cg`.
    varying_rounds: int = 30


REPAIR = Repairing()
