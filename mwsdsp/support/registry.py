"""Each method and each pricing stage, described once. To add one, write its function and list it here.

An entry names its function as text, so that reading the settings imports no solving code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A function that improves a `Run` until it must stop, and returns why it stopped.

    Attributes
    ----------
    stages
        Its pricing stages if the user names neither stages nor a solver; none if it does not price.
    native
        Whether it is built on the compiled search, which wants a presolved matrix with few columns.
    parallel
        Whether it runs parts on several threads, the low-rank bound among them.
    check
        A function of the `Problem` and the `Config` that may refuse them before the work starts.
    """

    function: str
    stages: tuple[str, ...]
    native: bool = False
    parallel: bool = False
    check: str | None = None


@dataclass(frozen=True)
class Stage:
    """A function from the `Run` and a `PricingProblem` to `Priced`.

    Attributes
    ----------
    uses_solver
        Whether it calls the pricing solver.
    proves
        Whether it can prove a bound.
    obeys_models
        Whether it keeps to a user's pricing model, if only by finding nothing.
    short_side
        Whether it wants the matrix turned so that the columns are the short side.
    """

    function: str
    uses_solver: bool = False
    proves: bool = False
    obeys_models: bool = True
    short_side: bool = True


STAGES = {
    "alternation": Stage(
        "mwsdsp.pricing.alternation:price_by_alternation", obeys_models=False, short_side=False
    ),
    "enumeration": Stage("mwsdsp.pricing.enumeration:enumerate_columns", proves=True),
    "core": Stage("mwsdsp.pricing.core:price_core", uses_solver=True),
    "whole": Stage("mwsdsp.pricing.solver_models:price_whole", uses_solver=True, proves=True),
}

_PAPER_STAGES = ("alternation", "core", "whole")

#: The stages under a pricing model of the user's, unless a solver is named.
MODEL_STAGES = ("core", "enumeration", "whole")

METHODS = {
    "auto": Method("mwsdsp.methods.auto:auto", tuple(STAGES), native=True, parallel=True),
    "greedy": Method("mwsdsp.methods.greedy:greedy", _PAPER_STAGES),
    "cg": Method("mwsdsp.methods.cg:column_generation", _PAPER_STAGES),
    "milp": Method("mwsdsp.methods.milp:milp", (), check="mwsdsp.methods.milp:check_size"),
    "bnp": Method("mwsdsp.methods.bnp:branch_and_price", tuple(STAGES), native=True),
}
