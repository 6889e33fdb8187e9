"""The master of a user whose function looks at the candidates, and so cannot be read in advance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.backends.linear import Task
from mwsdsp.blocks import Block, Floats
from mwsdsp.master.restricted import Master, solve_integer_master
from mwsdsp.models.master_rules import Holders, add_master_rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.master_model import UserMaster
from mwsdsp.user_models.from_pyomo.transformations import new_block
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.system import System


def build_users_master(
    master: UserMaster,
    terms: System,
    blocks: Sequence[Block],
    values: Floats,
    relaxed: bool,
    holders: tuple[Holders, Holders] | None,
) -> Any:
    """Return the model of the user's own function, for these ``blocks`` of the user's matrix."""
    m = master.linear(blocks, values, terms, relaxed)
    if holders:
        rules = new_block(m, "rules")
        rules.selects = pyo.Reference(m.selects)
        add_master_rules(rules, *holders)
    return m


class UnreadMaster(Master):
    """Its LP is the stock one, and its ILP is the user's own model."""

    def _choose(self, task: Task, blocks: Sequence[Block], deadline: Deadline) -> float:
        problem = as_modelled(self._run.problem)
        lifted = [problem.lift(block) for block in blocks]
        values = np.array(self.data.weights) * problem.scale
        arguments = (problem.models.master, problem.reading.master_terms, lifted, values, False, self.holders)
        task = replace(task, build=build_users_master, arguments=arguments, scale=task.scale / problem.scale)
        return solve_integer_master(self._run, task, blocks, deadline, 0.0) / problem.scale - problem.offset
