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


def run(args: argparse.Namespace) -> int:
    """Print what could be verified. The exit status is 1 if the result is rejected."""
    result = Result.load(args.result)
    verdict = verify(args.matrix, result, args.certificate)
    if not verdict:
        print(f"mwsdsp: {args.result} is rejected: {'; '.join(verdict.faults)}", file=sys.stderr)
        return 1
    print(f"verified: {len(result.submatrices)} disjoint submatrices weigh {result.objective:.10g}")
    print(f"verified: no solution weighs more than {verdict.verified_bound:.10g}")
    if result.rules:
        print(f"verified: they keep the rules {result.rules}, and their weight is net of any costs")
    for name in result.user_models:
        print(f"not verified: that they obey {printable(name)}, since verifying runs no model")
    if not verdict.bound_confirmed:
        has_certificate = result.bound_source == "low-rank" and not result.discovery
        need = "its --certificate" if has_certificate else "solving again"
        print(f"not verified: the {result.bound_source} bound {result.upper_bound:.10g}, which needs {need}")
    return 0
