"""The command ``mwsdsp verify``, which re-checks a result. The exit status is 1 if it is rejected."""

import argparse
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from mwsdsp.cli import EXIT_CHECK_FAILED, EXIT_SUCCESS
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.reports.wording import printable
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.gaps import GAP_FLOOR, exceeds, relative_gap
from mwsdsp.support.validation import flag
from mwsdsp.verification import CONTRADICTION_TOLERANCE, DEFAULT_SECONDS, Verdict, verify

#: The seconds between two lines of progress.
PROGRESS_SECONDS = 5.0

#: The bounds that a certificate can prove.
CERTIFIED_BOUNDS = ("low-rank", "lagrangian")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the three files, the limit, and the user's models."""
    parser.add_argument("matrix", metavar="MATRIX", help="the file that was solved")
    parser.add_argument("result", metavar="RESULT", help="what --output wrote")
    parser.add_argument("--certificate", metavar="FILE", help="what --certificate wrote")
    parser.add_argument(
        "--time-limit", type=float, default=DEFAULT_SECONDS, metavar="S", help=f"default: {DEFAULT_SECONDS:g}"
    )
    parser.add_argument(
        "--strict", action="store_true", help="reject a result that states anything which is not verified"
    )

    group = parser.add_argument_group("models", "Also hold the answer against your own models.")
    group.add_argument("--pricing-model", metavar="MODEL", help="FILE.mzn or FILE.py:function")
    group.add_argument("--master", metavar="FILE.py:function", help="as for solve")
    group.add_argument("--formulation", metavar="FILE.py:function", help="as for solve")
    group.add_argument("--data", metavar="FILE", help="the models' data")
    group.add_argument(
        "--pricing-solver", metavar="NAME", help="the solver of a MiniZinc model; default: gecode"
    )


def run(args: argparse.Namespace) -> int:
    """Print what was assumed, what was verified, and what was not."""
    result = Result.load(args.result)
    verdict = verify(
        args.matrix,
        result,
        args.certificate,
        progress=_ProgressLog().write_if_due,
        pricing_model=args.pricing_model,
        master=args.master,
        formulation=args.formulation,
        data=args.data,
        pricing_solver=args.pricing_solver,
        time_limit=args.time_limit,
    )
    if not verdict:
        print(f"mwsdsp: {args.result} is rejected: {printable('; '.join(verdict.faults))}", file=sys.stderr)
        return EXIT_CHECK_FAILED

    unverified = list(_list_unverified_claims(result, verdict, has_certificate=args.certificate is not None))
    for assumption in _list_assumptions(result):
        print(f"assumed: {printable(assumption)}")
    for claim in _list_verified_claims(result, verdict):
        print(f"verified: {printable(claim)}")
    for claim in unverified:
        print(f"not verified: {printable(claim)}")
    if args.strict and unverified:
        return EXIT_CHECK_FAILED
    return EXIT_SUCCESS


class _ProgressLog:
    """A writer of the step that is being checked, every few seconds."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._last_written = self._started

    def write_if_due(self, step: str) -> None:
        now = time.monotonic()
        if now > self._last_written + PROGRESS_SECONDS:
            self._last_written = now
            print(f"mwsdsp: checking {step}, time {now - self._started:.0f} s", file=sys.stderr, flush=True)


def _list_assumptions(result: Result) -> Iterator[str]:
    """Yield what the result itself says about its problem. A bound means nothing without it."""
    reading = result.input.get("reading", {})
    preparation = result.input.get("preparation", {})
    reading_flags = _format_as_flags(reading, asdict(ReadOptions()))
    preparation_flags = _format_as_flags(preparation, asdict(Preparation()))
    n_rows, n_columns = result.shape

    if reading_flags:
        yield f"the matrix is {n_rows} x {n_columns}, as read with {reading_flags}"
    else:
        yield f"the matrix is {n_rows} x {n_columns}, as read"
    yield from result.input.get("notes", ())

    if "recipe" in result.input:
        yield "the weights are those that discover made of it"
    elif preparation_flags:
        yield f"the weights are its cells after {preparation_flags}"
    else:
        yield "the weights are its cells"

    top_rows = preparation.get("top_rows")
    if top_rows:
        yield f"only the {min(top_rows, n_rows)} rows of largest variance may be used"

    if result.rules:
        yield f"K is {result.k}, and the rules are {result.rules}"
    else:
        yield f"K is {result.k}, with no rules"

    gap_tolerance = max(result.config.get("gap", 0), GAP_FLOOR)
    yield f"a gap of up to {100 * gap_tolerance:g}% counts as optimal"


def _format_as_flags(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Return the options that differ from their defaults, spelt as on the command line."""
    words = []
    for name, value in options.items():
        if name == "reader_version" or value == defaults.get(name):
            continue
        words.append(flag(name))
        if isinstance(value, tuple):
            words.append(" ".join(str(item) for item in value))
        elif value is not True:
            words.append(str(value))
    return " ".join(words)


def _list_verified_claims(result: Result, verdict: Verdict) -> Iterator[str]:
    if result.status == NO_SOLUTION:
        yield "the result holds no solution"
    else:
        n_submatrices = len(result.submatrices)
        if result.rules.overlap:
            yield f"{n_submatrices} submatrices cover cells that weigh {verdict.weight:.10g}"
        else:
            yield f"{n_submatrices} disjoint submatrices weigh {verdict.weight:.10g}"
        if result.rules:
            yield "they keep the rules, and their weight is net of any costs"
    for model_name in verdict.models:
        yield f"they obey {model_name}"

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
        if verdict.verified_bound > verdict.weight:
            yield f"they are optimal to within {gap}"
        else:
            yield "they are optimal"


def _list_unverified_claims(result: Result, verdict: Verdict, has_certificate: bool) -> Iterator[str]:
    if verdict.missing_models and result.status != NO_SOLUTION:
        claim = f"that they obey {' and '.join(verdict.missing_models)}"
        if result.bonus is not None:
            claim += f" and are worth {result.objective:.10g} there"
        claim += "; that needs the model as a flag"
        if result.config.get("data"):
            claim += ", and its --data"
        yield claim
    if not verdict.bound_confirmed:
        reason = _explain_unverified_bound(result, verdict, has_certificate)
        yield f"the {result.bound_source} bound {result.upper_bound:.10g}, {reason}"
    if result.status == "optimal" and not verdict.optimality_confirmed:
        yield "that they are optimal"


def _explain_unverified_bound(result: Result, verdict: Verdict, has_certificate: bool) -> str:
    if not verdict.is_weight:
        return "which is for an objective that a model may add to"
    if not exceeds(verdict.verified_bound, result.upper_bound, CONTRADICTION_TOLERANCE):
        return f"which lies {verdict.verified_bound - result.upper_bound:.2g} below what is proven"
    if result.bound_source in CERTIFIED_BOUNDS and not result.discovery and not result.user_models:
        if not has_certificate:
            return "which needs its --certificate"
        if verdict.ran_out_of_time:
            return "which needs a longer --time-limit"
    return "which needs solving again"
