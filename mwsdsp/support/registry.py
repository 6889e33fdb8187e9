"""The methods, the pricing stages and the parts of the default method that the settings can name.

To add a method or a stage, write its function and list it here. An entry names its function as text, so
that reading the settings imports no solving code.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A function that improves a `Run` until it must stop, and returns why it stopped.

    Attributes
    ----------
    function
        Its place, as ``module:name``.
    stages
        Its pricing stages if the user names neither stages nor a solver; none if it does not price.
    uses_compiled_search
        Whether it is built on the compiled search, which wants a presolved matrix with few columns.
    parallel
        Whether it runs parts on several threads, the low-rank bound among them.
    check
        A function of the `Problem` and the `Config` that may refuse them before the work starts.
    """

    function: str
    stages: tuple[str, ...]
    uses_compiled_search: bool = False
    parallel: bool = False
    check: str | None = None


@dataclass(frozen=True)
class Stage:
    """A function from the `Run` and a `PricingProblem` to `Priced`, and what it can do.

    The algorithms choose stages by these attributes. With the defaults, a stage is a quick heuristic that
    runs wherever the settings name it, in the tree too.

    Attributes
    ----------
    function
        Its place, as ``module:name``.
    uses_solver
        Whether it calls the pricing solver.
    proves
        Whether it can prove a bound.
    obeys_models
        Whether it keeps to a user's pricing model, if only by finding nothing.
    short_side
        Whether it wants the matrix transposed so that the columns are the short side.
    enumerates
        Whether it is the compiled enumeration, which the root also runs in slices and uses to list sets.
    is_complete
        Whether it can solve every pricing problem, under any branching decisions and any user's model.
    is_neighbourhood_search
        Whether it gives the solver only the lines around a local optimum. That is wasted where the
        enumeration prices, or where the whole matrix is no larger than such a neighbourhood.
    only_saves_time
        Whether it is there only to spare calls of exact pricing. The tree skips it if those are cheap.
    """

    function: str
    uses_solver: bool = False
    proves: bool = False
    obeys_models: bool = True
    short_side: bool = True
    enumerates: bool = False
    is_complete: bool = False
    is_neighbourhood_search: bool = False
    only_saves_time: bool = False


STAGES = {
    "alternation": Stage(
        "mwsdsp.pricing.alternation:price_by_alternation",
        obeys_models=False,
        short_side=False,
        only_saves_time=True,
    ),
    "enumeration": Stage("mwsdsp.pricing.enumeration:enumerate_columns", proves=True, enumerates=True),
    "core": Stage("mwsdsp.pricing.core:price_core", uses_solver=True, is_neighbourhood_search=True),
    "whole": Stage(
        "mwsdsp.pricing.solver_models:price_whole", uses_solver=True, proves=True, is_complete=True
    ),
}

#: The default stages of the paper's methods, in which a solver does all exact pricing.
PAPER_STAGES = ("alternation", "core", "whole")

#: The stages under a pricing model of the user's, unless a solver is named.
MODEL_STAGES = ("core", "enumeration", "whole")

#: The stages that build a first solution at once, whatever the settings name.
START_STAGES = ("alternation",)


def list_solver_stages() -> tuple[str, ...]:
    """Return the stages that call the pricing solver, which are the default if that solver is named."""
    return tuple(name for name, stage in STAGES.items() if stage.uses_solver)


def find_enumeration_stage(names: Iterable[str]) -> str | None:
    """Return the first of these stages that is the compiled enumeration, or None if there is none."""
    for name in names:
        if STAGES[name].enumerates:
            return name
    return None


def find_complete_stage(names: Iterable[str] = ()) -> str:
    """Return the first of these stages that can solve every pricing problem, or else the first listed one."""
    return next(name for name in (*names, *STAGES) if STAGES[name].is_complete)


METHODS = {
    "auto": Method("mwsdsp.methods.auto:auto", tuple(STAGES), uses_compiled_search=True, parallel=True),
    "greedy": Method("mwsdsp.methods.greedy:greedy", PAPER_STAGES),
    "cg": Method("mwsdsp.methods.cg:column_generation", PAPER_STAGES),
    "milp": Method("mwsdsp.methods.milp:milp", (), check="mwsdsp.methods.milp:check_size"),
    "bnp": Method("mwsdsp.methods.bnp:branch_and_price", tuple(STAGES), uses_compiled_search=True),
}

#: The parts of the default method, by the group that selects them in the setting ``parts``.
#: `mwsdsp.methods.parts` builds them. The group master is empty, and stays because stored settings have it.
PART_GROUPS = {
    "starts": ("construction", "greedy-start"),
    "search": ("local-search", "windows", "annealing", "sparse-annealing", "overlap-search"),
    "low-rank": ("low-rank",),
    "master": (),
    "exact": (
        "exhaustive-search",
        "compact-model",
        "maximal-submatrices",
        "overlap-proof",
        "branch-and-price",
        "workers",
    ),
}

#: The parts that run wherever they apply, whatever the setting says.
REQUIRED_PARTS = ("kernels", "bare", "fix-and-optimise", "variations")


def _list_part_choices() -> tuple[str, ...]:
    names = list(PART_GROUPS)
    for members in (*PART_GROUPS.values(), REQUIRED_PARTS):
        names += [name for name in members if name not in names]
    return tuple(names)


#: The names that the setting ``parts`` accepts: the groups, and then the single parts.
PART_CHOICES = _list_part_choices()


def selects_part(setting: Collection[str], part: str) -> bool:
    """Return whether a value of the setting ``parts`` lets this part run, by its own name or by its group."""
    if part in setting or part in REQUIRED_PARTS:
        return True
    return any(part in PART_GROUPS.get(name, ()) for name in setting)
