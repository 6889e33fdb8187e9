"""What compiled pricing knows of a user's pricing model never cuts off an allowed submatrix."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

from mwsdsp.blocks import Block
from mwsdsp.user_models.pricing.row_constraints import derive_cell_inequalities
from mwsdsp.user_models.system import SystemBuilder


@pytest.mark.parametrize("seed", range(5))
def test_the_cell_inequalities_state_a_limit_on_each_taken_row(seed):
    """A taken row has at most one marked column. The model says so through a binary for each row."""
    shape = (3, 4)
    is_marked = np.random.default_rng(seed).random(shape) < 0.7
    builder = SystemBuilder(shape, for_each=True)
    for row in range(shape[0]):
        is_exempt = builder.add_auxiliary(0, 1, True)
        builder.require({builder.row(row): 1, is_exempt: 1}, -np.inf, 1, "exempt")
        marked = {builder.column(column): 1 for column in np.flatnonzero(is_marked[row])}
        builder.require(marked | {is_exempt: -3}, -np.inf, 1, "at most one")
    inequalities = derive_cell_inequalities(builder.build())

    assert len(inequalities) and not inequalities.mentions.auxiliary.any()
    for lines in itertools.product([False, True], repeat=sum(shape)):
        block = Block.where(np.array(lines[: shape[0]]), np.array(lines[shape[0] :]))
        is_allowed = (is_marked[np.ix_(block.rows, block.columns)].sum(axis=1) <= 1).all()
        assert (inequalities.slack([block]) >= 0).all() == is_allowed


def test_reading_narrows_the_auxiliary_variables_without_numba():
    code = """
import sys
from mwsdsp.user_models.system import SystemBuilder
builder = SystemBuilder((2, 2), for_each=True)
size = builder.add_auxiliary(0, 100, True)
builder.require({size: 1, builder.column(0): -1, builder.column(1): -1}, 0, 0, "size")
print(builder.build().high[0], "numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2.0", "False"]
