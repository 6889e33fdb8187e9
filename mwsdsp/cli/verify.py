"""``mwsdsp verify``. The exit status is 1 if the result is rejected."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict

from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.reports.wording import printable
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.gaps import GAP_FLOOR, exceeds, relative_gap
from mwsdsp.support.validation import flag
from mwsdsp.verification import CONTRADICTION, DEFAULT_SECONDS, Verdict, verify

#: The seconds between two lines of progress.
PROGRESS_SECONDS = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the three files, the limit, and the user's models."""
    add = parser.add_argument
    add("matrix", metavar="MATRIX", help="the file that was solved")
    add("result", metavar="RESULT", help="what --output wrote")
    add("--certificate", metavar="FILE", help="what --certificate wrote")
    add(
        "--time-limit", type=float, default=DEFAULT_SECONDS, metavar="S", help=f"default: {DEFAULT_SECONDS:g}"
    )
    add("--strict", action="store_true", help="reject a result that states anything which is not verified")
    add = parser.add_argument_group("models", "Also hold the answer against your own models.").add_argument
    add("--pricing-model", metavar="MODEL", help="FILE.mzn or FILE.py:function")
    add("--master", metavar="FILE.py:function", help="as for solve")
    add("--formulation", metavar="FILE.py:function", help="as for solve")
    add("--data", metavar="FILE", help="the models' data")
    add("--pricing-solver", metavar="NAME", help="the solver of a MiniZinc model; default: gecode")


def _progress() -> Callable[[str], None]:
    began = shown = time.monotonic()

    def show(step: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) > shown + PROGRESS_SECONDS:
            shown = now
            print(f"mwsdsp: checking {step}, time {now - began:.0f} s", file=sys.stderr, flush=True)

    return show


def _flags(recorded: dict[str, object], defaults: dict[str, object]) -> Iterator[str]:
    for name, value in recorded.items():
        if name != "reader_version" and value != defaults.get(name):
            values = " ".join(map(str, value)) if isinstance(value, tuple) else value
            yield flag(name) if value is True else f"{flag(name)} {values}"


def _assumed(result: Result) -> Iterator[str]:
    """What the result itself says about its problem. A bound means nothing without it."""
    record = result.input
    read, prepared = (
        " ".join(_flags(dict(record.get(key, {})), asdict(kind())))
        for key, kind in (("reading", ReadOptions), ("preparation", Preparation))
    )
    yield "the matrix is {} x {}".format(*result.shape) + (f", as read with {read}" if read else ", as read")
    yield from record.get("notes", ())
    if "recipe" in record:
        yield "the weights are those that discover made of it"
    else:
        yield f"the weights are its cells after {prepared}" if prepared else "the weights are its cells"
    if top := record.get("preparation", {}).get("top_rows"):
        yield f"only the {min(top, result.shape[0])} rows of largest variance may be used"
    yield f"K is {result.k}, " + (f"and the rules are {result.rules}" if result.rules else "with no rules")
    yield f"a gap of up to {100 * max(result.config.get('gap', 0), GAP_FLOOR):g}% counts as optimal"


def _verified(result: Result, verdict: Verdict) -> Iterator[str]:
    if result.status == NO_SOLUTION:
        yield "the result holds no solution"
    else:
        what = "submatrices cover cells that" if result.rules.overlap else "disjoint submatrices"
        yield f"{len(result.submatrices)} {what} weigh {verdict.weight:.10g}"
        if result.rules:
            yield "they keep the rules, and their weight is net of any costs"
    yield from (f"they obey {name}" for name in verdict.models)
    bound = f"{verdict.verified_bound:.10g} ({verdict.verified_by})"
    gap = f"{100 * relative_gap(verdict.weight, verdict.verified_bound):.4g}%"
    if not verdict.is_weight:
        yield f"the cells of a solution weigh at most {bound}; that is no bound on the objective of a model"
    elif result.discovery or not result.submatrices:
        # The modules of a discovery are chosen by tests, so how far they lie from the heaviest says nothing.
        yield f"no solution weighs more than {bound}"
    else:
        yield f"no solution weighs more than {bound}, a gap of {gap}"
    if verdict.optimality_confirmed:
        yield "they are optimal" + (f" to within {gap}" if verdict.verified_bound > verdict.weight else "")


def _why_unproven(result: Result, verdict: Verdict, has_certificate: bool) -> str:
    if not verdict.is_weight:
        return "which is for an objective that a model may add to"
    if not exceeds(verdict.verified_bound, result.upper_bound, CONTRADICTION):
        return f"which lies {verdict.verified_bound - result.upper_bound:.2g} below what is proven"
    if result.bound_source in ("low-rank", "lagrangian") and not (result.discovery or result.user_models):
        if not has_certificate:
            return "which needs its --certificate"
        if verdict.ran_out_of_time:
            return "which needs a longer --time-limit"
    return "which needs solving again"


def _open(result: Result, verdict: Verdict, has_certificate: bool) -> Iterator[str]:
    if verdict.missing_models and result.status != NO_SOLUTION:
        others = " and ".join(verdict.missing_models)
        worth = "" if result.bonus is None else f" and are worth {result.objective:.10g} there"
        data = ", and its --data" if result.config.get("data") else ""
        yield f"that they obey {others}{worth}; that needs the model as a flag{data}"
    if not verdict.bound_confirmed:
        why = _why_unproven(result, verdict, has_certificate)
        yield f"the {result.bound_source} bound {result.upper_bound:.10g}, {why}"
    if result.status == "optimal" and not verdict.optimality_confirmed:
        yield "that they are optimal"


def run(args: argparse.Namespace) -> int:
    """Print what was assumed, what was verified, and what was not."""
    result = Result.load(args.result)
    names = ("pricing_model", "master", "formulation", "data", "pricing_solver", "time_limit")
    settings = {name: getattr(args, name) for name in names}
    verdict = verify(args.matrix, result, args.certificate, progress=_progress(), **settings)
    if not verdict:
        print(f"mwsdsp: {args.result} is rejected: {printable('; '.join(verdict.faults))}", file=sys.stderr)
        return 1
    unproven = list(_open(result, verdict, args.certificate is not None))
    for kind, lines in (
        ("assumed", _assumed(result)),
        ("verified", _verified(result, verdict)),
        ("not verified", unproven),
    ):
        for line in lines:
            print(f"{kind}: {printable(line)}")
    return int(args.strict and bool(unproven))
