"""Assembling a sparse mixed-integer program from named groups of variables and constraints."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Indices

#: The index of a variable that was left out, because it is 0.
ABSENT = -1


class ProgramBuilder:
    """A `Program` under construction. Variables are known by their indices, and constraints by a name."""

    def __init__(self) -> None:
        self.variable_count = 0
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self._is_integer: list[np.ndarray] = []
        self._objective_terms: list[tuple[Indices, Floats]] = []
        self._matrices: list[sparse.csr_array] = []
        self._limits: list[Floats] = []
        self._names: list[np.ndarray] = []

    @property
    def constraint_count(self) -> int:
        """The number of constraints so far."""
        return sum(len(limits) for limits in self._limits)

    def add_variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0, is_integer: ArrayLike = True
    ) -> Indices:
        """Add ``count`` variables, which are binary by default, and return their indices."""
        self._lower.append(np.full(count, lower, float))
        self._upper.append(np.full(count, upper, float))
        self._is_integer.append(np.full(count, is_integer, bool))
        first = self.variable_count
        self.variable_count += count
        return np.arange(first, self.variable_count)

    def add_to_objective(self, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add a term for each of the ``variables`` that is not absent."""
        indices, factors = np.broadcast_arrays(variables, coefficients)
        is_present = indices != ABSENT
        self._objective_terms.append((indices[is_present], factors[is_present]))

    def add_matrix(self, name: str | np.ndarray, matrix: Any, limits: ArrayLike) -> Indices:
        """Add the constraints ``matrix @ x <= limits``, and return their indices.

        The ``name`` is for all of them, or an array with one for each.
        """
        count = matrix.shape[0]
        first = self.constraint_count
        self._matrices.append(sparse.csr_array(matrix))
        self._limits.append(np.full(count, limits, float))
        self._names.append(np.full(count, name, object))
        return np.arange(first, first + count)

    def add_sums(self, name: str, variables: Indices, coefficients: ArrayLike, limit: float) -> Indices:
        """Add one constraint for each row of ``variables``: their weighted sum is at most ``limit``."""
        indices, factors = np.broadcast_arrays(variables, coefficients)
        is_present = indices != ABSENT
        constraints = np.nonzero(is_present)[0]
        entries = (factors[is_present].astype(float), (constraints, indices[is_present]))
        return self.add_matrix(name, sparse.csr_array(entries, (len(indices), self.variable_count)), limit)

    def constraint_names(self) -> np.ndarray:
        """Return the name of each constraint."""
        return np.concatenate(self._names)

    def build(self) -> Program:
        """Return the program as it stands."""
        objective = np.zeros(self.variable_count)
        for variables, coefficients in self._objective_terms:
            np.add.at(objective, variables, coefficients)
        for matrix in self._matrices:
            matrix.resize(matrix.shape[0], self.variable_count)
        matrix = sparse.vstack(self._matrices, "csr")
        matrix.eliminate_zeros()
        return Program(
            objective,
            matrix,
            np.concatenate(self._limits),
            np.concatenate(self._lower),
            np.concatenate(self._upper),
            np.concatenate(self._is_integer),
        )
