"""The plain data that reports draw. `Result` and `Sweep` fit these shapes, and call on the reports."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class Figures(Protocol):
    """A weight and its bound."""

    @property
    def objective(self) -> float:
        """The total weight of the best solution known."""

    @property
    def upper_bound(self) -> float:
        """What no solution can exceed."""


class Answer(Figures, Protocol):
    """The fields of a result."""

    @property
    def status(self) -> str:
        """``optimal``, ``feasible`` or ``no solution found``."""

    @property
    def stop_reason(self) -> str:
        """Why the run ended."""

    @property
    def gap(self) -> float:
        """How far the bound lies above the objective, as a share of the objective."""

    @property
    def k(self) -> int:
        """The most submatrices allowed; there may be fewer."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the matrix as read."""

    @property
    def submatrices(self) -> Sequence[Any]:
        """Heaviest first, each with its rows, columns, labels and weight."""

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
        """What those models add to the objective; None if they leave it as it is."""

    @property
    def discovery(self) -> Mapping[str, Any] | None:
        """The choices of `mwsdsp.discover` and each module's figures; None for a result of `solve`."""

    @property
    def rounds(self) -> Sequence[Any]:
        """The rounds of column generation."""

    @property
    def trace(self) -> Sequence[Any]:
        """The `Figures` at each improvement, each with its ``time``."""
