import itertools
from dataclasses import replace

import numpy as np

from mwsdsp import solve
from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.user_models import problem_reading
from mwsdsp.user_models.system import unconstrained


def test_what_a_solver_chooses_wrongly_is_not_taken(need, kernels, tmp_path, monkeypatch):
    need("gecode")
    matrix, model = np.arange(1.0, 13).reshape(4, 3), tmp_path / "few.mzn"
    model.write_text('include "submatrix.mzn";\nconstraint sum(takes_row) <= 2;\n')
    read, choose, calls = problem_reading.read_models, ConstraintSolver.choose, itertools.count()

    def unread(*arguments):
        return replace(read(*arguments), each=unconstrained(matrix.shape), knows_each=False)

    def err_at_first(self, model, choice, deadline):
        return choose(self, model, choice, deadline) if next(calls) else (np.ones(4, bool), True)

    monkeypatch.setattr(problem_reading, "read_models", unread)
    monkeypatch.setattr(ConstraintSolver, "choose", err_at_first)
    result = solve(matrix, 1, pricing_model=str(model), parts=["search"], iterations=15)
    assert next(calls) > 1
    assert ([each.rows for each in result.submatrices], result.objective) == ([(2, 3)], 57)
