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

FORMAT_VERSION = 1

#: The status of a result that has no submatrix and whose gap is still open.
NO_SOLUTION = "no solution found"


class _ReadOnly(dict[str, Any]):
    """A dict that cannot be changed, yet pickles and converts to JSON like any other."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a Result is immutable; to_dict() gives a copy to change")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _ReadOnly({key: _frozen(item) for key, item in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value


@dataclass(frozen=True)
class Submatrix:
    """Rows and columns by 0-based index, their labels (the indices as text if none), and the weight."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]
    row_labels: tuple[str, ...]
    column_labels: tuple[str, ...]
    weight: float


@dataclass(frozen=True)
class TracePoint:
    """The best objective and bound known ``time`` seconds into the run, and what improved one of them."""

    time: float
    objective: float
    upper_bound: float
    source: str


@dataclass(frozen=True)
class RoundRecord:
    """One round of pricing: the LP's value if there was an LP, the run's state after it, and its yield."""

    time: float
    lp_value: float | None
    upper_bound: float
    objective: float
    candidates: int
    stage: str
    node: int


@dataclass(frozen=True, repr=False)
class Result:
    """A checked solution with a proven bound. docs/results.md describes each field."""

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
        for each in fields(self):
            object.__setattr__(self, each.name, _frozen(getattr(self, each.name)))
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
        """The size limits, exclusivity and costs that it was solved under."""
        return Rules.among(self.config)

    @property
    def user_models(self) -> tuple[str, ...]:
        """The names of the user's own models that it was solved with."""
        return tuple(self.models_by_setting.values())

    @property
    def models_by_setting(self) -> dict[str, str]:
        """The same names, under ``pricing_model``, ``master`` and ``formulation``."""
        named = {
            "pricing_model": self.config.get("pricing", {}).get("model"),
            "master": self.config.get("master"),
            "formulation": self.config.get("formulation"),
        }
        return {key: str(name) for key, name in named.items() if name and name not in STOCK_MODELS}

    def to_dict(self) -> dict[str, Any]:
        """The content of ``result.json``."""
        return {"format_version": FORMAT_VERSION, **_plain(self)}

    @classmethod
    def from_dict(cls, content: Any, place: str = "the result") -> "Result":
        """The inverse of `to_dict`; ``place`` names the content in errors."""
        if not isinstance(content, Mapping) or "format_version" not in content:
            raise InputError(f"{place} is not an mwsdsp result: it has no format_version")
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{place} has format version {content['format_version']!r}, but this release reads "
                f"version {FORMAT_VERSION}; upgrade mwsdsp"
            )
        try:
            check_result(content)
            Rules.among(content["config"])
            content = {"rounds": (), "discovery": None, "bonus": None, "wrong_cells": None, **content}
            values = {each.name: content[each.name] for each in fields(cls)}
            values["rounds"] = [RoundRecord(**each) for each in values["rounds"]]
            values["submatrices"] = [Submatrix(**_frozen(each)) for each in values["submatrices"]]
            values["trace"] = [TracePoint(**each) for each in values["trace"]]
            return cls(**values)
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{place} is damaged: {error}") from error

    def save(self, path: PathLike) -> None:
        """Write JSON atomically, one field to a line."""
        lines = (f'  "{key}": {json.dumps(value)}' for key, value in self.to_dict().items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read what `save` or ``--output`` wrote."""
        try:
            content = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a JSON result: {error}") from error
        return cls.from_dict(content, str(path))

    def factors(self) -> tuple[Mask, Mask]:
        """The Boolean matrices of rows by submatrices, and of submatrices by columns.

        Their Boolean product, ``left @ right`` in NumPy, marks the covered cells.
        """
        if faults := layout_faults(self.shape, self.submatrices, overlap=True):
            raise InputError(f"the result is damaged: {faults[0]}")
        rows, columns = memberships(blocks_of(self.submatrices), self.shape)
        return rows.T, columns

    def to_frame(self) -> "pandas.DataFrame":
        """The membership table: one line for each row and each column of each submatrix."""
        from mwsdsp.reports.tables import membership_frame

        return membership_frame(self)

    def plot(self, matrix: Any = None, path: PathLike | None = None) -> Any:
        """Draw the reordered heatmap, and return the Matplotlib figure.

        ``matrix`` is what was solved, in any form that `solve` takes; by default the recorded file is
        read again. With ``path`` the picture is also saved as PNG, SVG or PDF.
        """
        from mwsdsp.reports.figures import plot_result

        return plot_result(self, matrix, path)

    def _repr_html_(self) -> str:
        from mwsdsp.reports.notebook import result_html

        return result_html(self)
