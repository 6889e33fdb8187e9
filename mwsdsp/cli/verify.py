"""``mwsdsp verify``. The exit status is 1 if the result is rejected."""

import argparse
import sys

from mwsdsp.reports.wording import printable
from mwsdsp.result import Result
from mwsdsp.verification import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the three files: matrix, result and certificate."""
    parser.add_argument("matrix", metavar="MATRIX", help="the file that was solved")
    parser.add_argument("result", metavar="RESULT", help="what --output wrote")
    parser.add_argument("--certificate", metavar="FILE", help="what --certificate wrote")
    add = parser.add_argument_group("models", "Also hold the answer against your own models.").add_argument
    add("--pricing-model", metavar="MODEL", help="FILE.mzn or FILE.py:function")
    add("--master", metavar="FILE.py:function", help="as for solve")
    add("--formulation", metavar="FILE.py:function", help="as for solve")
    add("--data", metavar="FILE", help="the models' data")
    add("--pricing-solver", metavar="NAME", help="the solver of a MiniZinc model; default: gecode")


def run(args: argparse.Namespace) -> int:
    """Print what could be verified. The exit status is 1 if the result is rejected."""
    result = Result.load(args.result)
    names = ("pricing_model", "master", "formulation", "data", "pricing_solver")
    verdict = verify(args.matrix, result, args.certificate, **{name: getattr(args, name) for name in names})
    if not verdict:
        print(f"mwsdsp: {args.result} is rejected: {'; '.join(verdict.faults)}", file=sys.stderr)
        return 1
    weight = result.objective - (result.bonus or 0)
    print(f"verified: {len(result.submatrices)} disjoint submatrices weigh {weight:.10g}")
    print(f"verified: no solution weighs more than {verdict.verified_bound:.10g}")
    if result.rules:
        print(f"verified: they keep the rules {result.rules}, and their weight is net of any costs")
    for name in verdict.models:
        print(f"verified: they obey {printable(name)}")
    if len(verdict.models) < len(result.user_models):
        others = tuple(printable(name) for name in result.user_models if name not in verdict.models)
        worth = "" if result.bonus is None else f" and are worth {result.objective:.10g} there"
        print(f"not verified: that they obey {' and '.join(others)}{worth}; that needs the model as a flag")
    if not verdict.bound_confirmed:
        has_certificate = result.bound_source == "low-rank" and not result.discovery
        need = "its --certificate" if has_certificate else "solving again"
        print(f"not verified: the {result.bound_source} bound {result.upper_bound:.10g}, which needs {need}")
    return 0
