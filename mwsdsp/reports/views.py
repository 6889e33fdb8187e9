"""The protocols through which reports see a result. `Result` imports the reports, not the reverse."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class ObjectiveAndBound(Protocol):
    """An objective value and the upper bound that was proven with it."""

    @property
    def objective(self) -> float:
        """The total weight of the best solution known."""

    @property
    def upper_bound(self) -> float:
        """The proven value that no solution can exceed."""


class Answer(ObjectiveAndBound, Protocol):
    """The fields of a `Result` that the reports read."""

    @property
    def status(self) -> str:
        """The status, which is ``optimal``, ``feasible`` or ``no solution found``."""

    @property
    def stop_reason(self) -> str:
        """The reason why the run ended."""

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, as a fraction of the objective."""

    @property
    def k(self) -> int:
        """The maximum number of submatrices; there may be fewer."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the matrix as read."""

    @property
    def submatrices(self) -> Sequence[Any]:
        """The submatrices, heaviest first, each with its rows, columns, labels and weight."""

    @property
    def input(self) -> Mapping[str, Any]:
        """The source, and the options that it was read and prepared with."""

    @property
    def config(self) -> Mapping[str, Any]:
        """The settings as they were resolved."""

    @property
    def versions(self) -> Mapping[str, str]:
        """The version of each solver and package, by name."""

    @property
    def rules(self) -> Any:
        """The size limits, exclusivity and costs."""

    @property
    def user_models(self) -> Sequence[str]:
        """The names of the user's own models."""

    @property
    def bonus(self) -> float | None:
        """The amount that those models add to the objective; None if they leave it as it is."""

    @property
    def discovery(self) -> Mapping[str, Any] | None:
        """The choices of `mwsdsp.discover` and each module's figures; None for a result of `solve`."""

    @property
    def rounds(self) -> Sequence[Any]:
        """The rounds of column generation."""

    @property
    def trace(self) -> Sequence[Any]:
        """The objective, the bound and the ``time`` at each improvement."""
