import shlex
from dataclasses import replace

import numpy as np

from mwsdsp import InputError, solve
from mwsdsp.backends import roles
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.pricing.solver_models import price_whole
from mwsdsp.problems.subproblem import PricingProblem

MATRIX = np.array([[3.0, -1, 2], [2, 4, -5], [-1, 1, 1]])


def test_minizinc_is_started_once_a_call(need, make_run, tmp_path, monkeypatch):
    need("gecode")
    found, starts, counting = installations()["gecode"], tmp_path / "starts", tmp_path / "minizinc"
    real, log = (shlex.quote(str(path)) for path in (found.executable, starts))
    counting.write_text(f'#!/bin/sh\necho >> {log}\nexec {real} "$@"\n')
    counting.chmod(0o755)
    monkeypatch.setattr(roles, "installations", lambda: {"gecode": replace(found, executable=counting)})
    run = make_run(MATRIX, 1, pricing_solver="gecode")
    price_whole(run, PricingProblem(MATRIX))
    starts.write_text("")
    bounds = [price_whole(run, PricingProblem(MATRIX[:rows])).bound for rows in (1, 2, 3)]
    assert bounds == [5, 8, 8] and starts.read_text() == "\n" * 3


def test_global_constraints_work_or_the_error_says_what_to_do(need, tmp_path):
    need("gecode")

    def with_library(file):
        text = f'include "submatrix.mzn"; include "{file}"; constraint increasing(takes_col);'
        (tmp_path / "own.mzn").write_text(text)
        return solve(MATRIX, 1, method="greedy", pricing_model=tmp_path / "own.mzn").objective

    assert with_library("increasing.mzn") == 6
    try:
        assert with_library("globals.mzn") == 6
    except InputError as error:
        assert "include only the files that you need" in str(error)


def test_output_with_windows_line_ends_is_read(need, tmp_path, monkeypatch):
    need("gecode")
    found, windows = installations()["gecode"], tmp_path / "minizinc"
    real = shlex.quote(str(found.executable))
    windows.write_text(f'#!/bin/sh\n{real} "$@" | awk \'{{ printf "%s\\r\\n", $0 }}\'\n')
    windows.chmod(0o755)
    monkeypatch.setattr(roles, "installations", lambda: {"gecode": replace(found, executable=windows)})
    model = tmp_path / "own.mzn"
    model.write_text('include "mwsdsp_objective.mzn"; solve maximize weight - 2 * sum(takes_col);')
    result = solve(MATRIX, 1, method="greedy", pricing_model=model)
    assert (result.status, result.objective, result.warnings) == ("optimal", 4, ())
