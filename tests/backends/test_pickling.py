"""A job reaches its worker even if an object gains an attribute while it is pickled."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import sparse

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.pickling import pickle_snapshot
from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.system import unconstrained


class Interruption:
    """It stands for another thread, which runs ``action`` in the middle of the pickling."""

    def __init__(self, action):
        self.action = action

    def __reduce__(self):
        self.action()
        return int, ()


@pytest.mark.parametrize(
    ("make", "lazy_attribute"),
    [
        (lambda: unconstrained((3, 2)), "coefficients"),
        (lambda: sparse.csr_array(([1.0], [0], [0, 1, 1, 1]), (3, 2)), "has_sorted_indices"),
    ],
)
def test_an_attribute_may_appear_during_the_pickling(make, lazy_attribute):
    shared = make()
    vars(shared)["interruption"] = Interruption(partial(getattr, shared, lazy_attribute))
    vars(shared)["last"] = None
    attributes = len(vars(shared))
    worker = SolverProcess("test")
    try:
        assert worker.call(lambda each, *_: each.shape, (shared,), Deadline(), None) == (3, 2)
    finally:
        worker.close()
    assert len(vars(shared)) > attributes


def test_what_is_pickled_by_name_stays_so():
    content = [np.sum, np.add, Termination.FINISHED, Termination, pickle, len]
    assert all(
        copy is each for copy, each in zip(pickle.loads(pickle_snapshot(content)), content, strict=True)
    )
