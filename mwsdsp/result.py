"""The immutable answer of a solve, and its JSON form."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from mwsdsp.blocks import Mask, memberships
from mwsdsp.config import STOCK_MODELS
from mwsdsp.errors import InputError
from mwsdsp.rules import Rules
from mwsdsp.support.feasibility import blocks_of, layout_faults
from mwsdsp.support.files import PathLike, write_text
from mwsdsp.support.json_schema import FINITE
from mwsdsp.support.result_format import check_result

if TYPE_CHECKING:
    import pandas

#: The version of the format of ``result.json``.
FORMAT_VERSION = 1

#: The fields that files of earlier releases lack, with the values that they then get.
_OPTIONAL_FIELDS = {"rounds": (), "discovery": None, "bonus": None, "wrong_cells": None}

#: The status of a result that has no submatrix and whose gap is still open.
NO_SOLUTION = "no solution found"


class _ReadOnly(dict[str, Any]):
    """A dict that cannot be changed, yet pickles and converts to JSON like any other."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a Result is immutable; to_dict() gives a copy to change")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _freeze(value: Any) -> Any:
    """Return ``value`` with all mappings in it read-only, and all lists in it as tuples."""
    if isinstance(value, Mapping):
        return _ReadOnly({key: _freeze(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(map(_freeze, value))
    return value


def _to_plain(value: Any) -> Any:
    """Return ``value`` with all dataclasses and mappings in it as dicts, and all tuples in it as lists."""
    if is_dataclass(value):
        return {field.name: _to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_to_plain, value))
    return value


@dataclass(frozen=True)
class Submatrix:
    """One submatrix of a `Result`.

    Attributes
    ----------
    rows, columns
        The indices of its rows and columns in the matrix as it was read, from 0.
    row_labels, column_labels
        The labels of those lines. For a matrix without labels they are the indices as text.
    weight
        The sum of its cells in the prepared weights, with no costs taken off.

    Examples
    --------
    >>> import mwsdsp
    >>> result = mwsdsp.solve([[3, 2, -9], [1, 4, -9], [-9, -9, 5]], 1)
    >>> result.submatrices[0]
    Submatrix(rows=(0, 1), columns=(0, 1), row_labels=('0', '1'), column_labels=('0', '1'), weight=10.0)
    """

    rows: tuple[int, ...]
    columns: tuple[int, ...]
    row_labels: tuple[str, ...]
    column_labels: tuple[str, ...]
    weight: float


@dataclass(frozen=True)
class TracePoint:
    """The state of a run at one moment, as ``result.trace`` holds it and ``progress`` is given it.

    Attributes
    ----------
    time
        The seconds since the start of the run.
    objective
        The objective of the best solution so far.
    upper_bound
        The best proven bound so far.
    source
        The bound or the algorithm that improved one of the two, such as ``"search"``.
    """

    time: float
    objective: float
    upper_bound: float
    source: str


@dataclass(frozen=True)
class RoundRecord:
    """The record of one round of pricing, as ``result.rounds`` holds it.

    Attributes
    ----------
    time
        The seconds since the start of the run.
    lp_value
        The value of the LP master, which is no bound. It is None in a round with no LP.
    upper_bound, objective
        The proven bound and the objective of the best solution after the round.
    candidates
        The number of candidates that were added, or listed.
    stage
        The stage that priced. It is ``"listing"`` for a pass of root enumeration, and ``"branching"`` for
        a node that was split without pricing.
    node
        The node of the branch-and-price tree, from 0 for the root.
    """

    time: float
    lp_value: float | None
    upper_bound: float
    objective: float
    candidates: int
    stage: str
    node: int


@dataclass(frozen=True, repr=False)
class Result:
    """A solution that was checked against the matrix, with a proven bound on the optimum.

    `solve` and `discover` return one, and `load` reads one that `save` wrote. It cannot be changed: its
    sequences are tuples and its mappings are read-only.

    Attributes
    ----------
    status
        ``"optimal"`` if the proven gap is at most the setting ``gap``, and any models of yours have
        confirmed the answer. Otherwise it is ``"feasible"``, or ``"no solution found"`` if the run ended
        before it had a submatrix. An optimal result with no submatrix proves that none pays.
    stop_reason
        Why the run ended.

        - ``"gap_closed"``: the result is optimal.
        - ``"unconfirmed"``: the gap is closed, but the answer could not be checked in your model.
        - ``"time_limit"``, ``"iteration_limit"``, ``"interrupted"``: a limit was reached, or a signal came.
        - ``"stopping_rule"``: your own stopping rule ended ``cg``.
        - ``"stalled"``: nothing improved for a while, or pricing found nothing and proved nothing.
        - ``"converged"``: ``cg`` solved the LP master, whose value lies above the best solution.
        - ``"finished"``: the method came to its end with the gap open.
        - ``"solver_failed"``: ``warnings`` says how.
        - ``"running"``: this is a checkpoint of a run that has not ended.
    objective
        The total weight of the submatrices, less any costs, plus any ``bonus``. With overlap, a cell
        counts once.
    upper_bound
        A finite, proven bound: no solution that keeps the rules and your models has a higher objective.
    gap
        ``(upper_bound - objective) / abs(objective)``. It is 0 if both are 0, and 1 if only the objective is.
    bound_source
        The name of the best of the ``bounds``, such as ``"low-rank"`` or ``"lagrangian"``.
    k
        The maximum number of submatrices that was allowed.
    shape
        The numbers of rows and columns of the matrix as it was read.
    seconds
        The time that the run took.
    submatrices
        At most ``k`` of `Submatrix`, the heaviest first. None of them is empty.
    bounds
        Each bound that was proven, by name.
    warnings
        The warnings of the run, which the command line also prints.
    input
        The ``source`` of the matrix, the options for its ``reading`` and ``preparation``, the count of
        ``missing`` cells, and the reader's ``notes``.
    config
        The fields of the `Config` as they were resolved, by name.
    versions
        The versions of the solvers and the packages, by name.
    statistics
        The ``calls`` and ``seconds`` of each pricing stage, master and part of ``auto``, the nodes of the
        ``tree``, and the ``failures`` of solvers.
    trace
        A `TracePoint` for each improvement of the objective or the bound.
    rounds
        A `RoundRecord` for each round of pricing, thinned evenly to at most 1,000. The default is empty.
    discovery
        What `discover` adds: the ``model``, its ``choices``, the ``factors``, and the statistics of the
        ``modules``. The default, None, is for a result of `solve`.
    bonus
        What the objective of your own model adds to the weight. It is None by default, and whenever the
        objective is the weight.
    wrong_cells
        With overlap on a table of two values, the ones left out plus the zeros covered. Otherwise it is
        None, which is the default.

    Examples
    --------
    >>> import mwsdsp
    >>> result = mwsdsp.solve([[3, 2, -9], [1, 4, -9], [-9, -9, 5]], 2)
    >>> result.status, result.objective, result.upper_bound
    ('optimal', 15.0, 15.0)
    >>> for submatrix in result.submatrices:
    ...     print(submatrix.rows, submatrix.columns, submatrix.weight)
    (0, 1) (0, 1) 10.0
    (2,) (2,) 5.0
    >>> mwsdsp.Result.from_dict(result.to_dict()) == result
    True
    """

    status: str
    stop_reason: str
    objective: float
    upper_bound: float
    gap: float
    bound_source: str
    k: int
    shape: tuple[int, int]
    seconds: float
    submatrices: tuple[Submatrix, ...]
    bounds: Mapping[str, float]
    warnings: tuple[str, ...]
    input: Mapping[str, Any]
    config: Mapping[str, Any]
    versions: Mapping[str, str]
    statistics: Mapping[str, Any]
    trace: tuple[TracePoint, ...]
    rounds: tuple[RoundRecord, ...] = ()
    discovery: Mapping[str, Any] | None = None
    bonus: float | None = None
    wrong_cells: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _freeze(getattr(self, field.name)))
        for name in ("objective", "upper_bound", "gap"):
            FINITE(getattr(self, name), name)

    def __repr__(self) -> str:
        if self.discovery:
            return f"Result(model={self.discovery['model']!r}, modules={len(self.submatrices)})"
        return (
            f"Result(status={self.status!r}, objective={self.objective:.8g}, "
            f"upper_bound={self.upper_bound:.8g}, gap={self.gap:.2%}, submatrices={len(self.submatrices)})"
        )

    @property
    def rules(self) -> Rules:
        """The size limits, exclusive lines, costs and overlap that it was solved under."""
        return Rules.among(self.config)

    @property
    def user_models(self) -> tuple[str, ...]:
        """The names of the user's own models that it was solved with."""
        return tuple(self.models_by_setting.values())

    @property
    def models_by_setting(self) -> dict[str, str]:
        """The names of the user's own models, under ``pricing_model``, ``master`` and ``formulation``."""
        models = {
            "pricing_model": self.config.get("pricing", {}).get("model"),
            "master": self.config.get("master"),
            "formulation": self.config.get("formulation"),
        }
        return {setting: str(name) for setting, name in models.items() if name and name not in STOCK_MODELS}

    def to_dict(self) -> dict[str, Any]:
        """Return the content of ``result.json``, as plain dicts and lists that may be changed."""
        return {"format_version": FORMAT_VERSION, **_to_plain(self)}

    @classmethod
    def from_dict(cls, content: Any, place: str = "the result") -> "Result":
        """Return the result that `to_dict` turned into ``content``.

        Parameters
        ----------
        content
            The content of ``result.json``, from this release or an earlier one.
        place
            The name of the content in error messages.

        Raises
        ------
        InputError
            If the content is no result, has another format version, or is damaged. The message names the
            first field that is missing or of the wrong kind.
        """
        if not isinstance(content, Mapping) or "format_version" not in content:
            raise InputError(f"{place} is not an mwsdsp result: it has no format_version")
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{place} has format version {content['format_version']!r}, but this release reads "
                f"version {FORMAT_VERSION}; upgrade mwsdsp"
            )
        try:
            check_result(content)
            Rules.among(content["config"])  # This raises if the rules are not valid.
            content = {**_OPTIONAL_FIELDS, **content}
            values = {field.name: content[field.name] for field in fields(cls)}
            values["rounds"] = [RoundRecord(**record) for record in values["rounds"]]
            values["submatrices"] = [Submatrix(**_freeze(record)) for record in values["submatrices"]]
            values["trace"] = [TracePoint(**record) for record in values["trace"]]
            return cls(**values)
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{place} is damaged: {error}") from error

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, with one field to a line.

        Parameters
        ----------
        path
            The file, which is replaced atomically.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        lines = [f'  "{key}": {json.dumps(value)}' for key, value in self.to_dict().items()]
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Return the result in a file. Its form is checked, and `verify` checks its figures.

        Parameters
        ----------
        path
            A file that `save` or ``--output`` wrote.

        Raises
        ------
        InputError
            If the file cannot be read, is no result, or is damaged.
        """
        try:
            content = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a JSON result: {error}") from error
        return cls.from_dict(content, str(path))

    def factors(self) -> tuple[Mask, Mask]:
        """Return the memberships as two Boolean matrices, whose product ``left @ right`` marks the cover.

        Returns
        -------
        left : numpy.ndarray
            For each row and each submatrix, whether the submatrix holds the row.
        right : numpy.ndarray
            For each submatrix and each column, whether the submatrix holds the column.

        Raises
        ------
        InputError
            If a submatrix of a loaded result does not fit its ``shape``.
        """
        faults = layout_faults(self.shape, self.submatrices, overlap=True)
        if faults:
            raise InputError(f"the result is damaged: {faults[0]}")
        has_row, has_column = memberships(blocks_of(self.submatrices), self.shape)
        return has_row.T, has_column

    def to_frame(self) -> "pandas.DataFrame":
        """Return the membership table, which has a record for each row and each column of each submatrix."""
        from mwsdsp.reports.tables import build_membership_frame

        return build_membership_frame(self)

    def plot(self, matrix: Any = None, path: PathLike | None = None) -> Any:
        """Draw the heatmap of the matrix, reordered to show the submatrices.

        Parameters
        ----------
        matrix
            The matrix that was solved, in any form that `solve` takes. By default the recorded file is
            read again.
        path
            A PNG, SVG or PDF file in which to save the picture too.

        Returns
        -------
        matplotlib.figure.Figure
            The picture.
        """
        from mwsdsp.reports.figures import plot_result

        return plot_result(self, matrix, path)

    def _repr_html_(self) -> str:
        from mwsdsp.reports.notebook import render_result_html

        return render_result_html(self)
