"""A user's matrix on its way to signed weights, and the record that lets a result retrace it."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import SIGN_ADVICE, Preparation, prepare
from mwsdsp.reading import ReadOptions, read_matrix
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.support.phrases import counted
from mwsdsp.support.sparse_storage import dense_on_demand, entries
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.weights import ModuleWeights, Weighed

Options = TypeVar("Options")


class Recorded(Protocol):
    """What a result says about its matrix."""

    @property
    def input(self) -> Mapping[str, Any]:
        """The source, and the options that it was read and prepared with."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the matrix as read."""

    @property
    def submatrices(self) -> Sequence[Any]:
        """Its submatrices, in which the genes of a discovery have their directions."""


def _record(
    matrix: LabelledMatrix, reading: ReadOptions, preparation: Preparation, missing: int
) -> dict[str, Any]:
    record = {"source": matrix.source, "reading": asdict(reading), "preparation": asdict(preparation)}
    sides = (matrix.row_labels, matrix.column_labels)
    repeated = [[name for name, count in Counter(side).items() if count > 1] for side in sides]
    extras = {"genes": matrix.genes, "repeated": repeated if any(repeated) else None}
    return (
        record
        | {"missing": missing, "notes": matrix.notes}
        | {key: each for key, each in extras.items() if each}
    )


def _recorded(kind: Callable[..., Options], result: Recorded, name: str) -> Options:
    """The options that a result has under this ``name`` in its input. They check themselves."""
    try:
        return kind(**result.input[name])
    except (TypeError, ValueError) as error:
        raise InputError(f"the result's record of its {name} is damaged: {error}") from error


@dense_on_demand("weights")
@dataclass(frozen=True, eq=False)
class Instance:
    """The matrix as read, its weights as prepared, and the ``input`` field of a result.

    `mwsdsp.solve` accepts one in place of a matrix, so that several solves read a file once. Replayed
    for a result of `mwsdsp.discover`, it has the scores in ``weighed``. One that ``is_inner`` was made by
    `mwsdsp.discover` for a search of its own, so the user gets no advice on its rules or its time limit.
    """

    matrix: LabelledMatrix
    weights: Floats
    record: Mapping[str, Any]
    warnings: tuple[str, ...]
    weighed: Weighed | None = None
    is_inner: bool = False

    @property
    def stored(self) -> Any:
        """The weights as they are held. Reading ``weights`` fills in the rows that are out of play."""
        return vars(self)["weights"]

    def warnings_for(self, has_models: bool) -> tuple[str, ...]:
        """The warnings for a run. Under a user's models the signs of the weights decide nothing."""
        return tuple(each for each in self.warnings if not (has_models and each in SIGN_ADVICE))

    @classmethod
    def of(
        cls,
        source: Any,
        reading: ReadOptions | None = None,
        preparation: Preparation | None = None,
        start: Recorded | None = None,
    ) -> "Instance":
        """Read and prepare a file or an object, with the version of the reader that a ``start`` had."""
        reading, preparation = reading or ReadOptions(), preparation or Preparation()
        if isinstance(source, Instance):
            if (reading, preparation) != (ReadOptions(), Preparation()):
                raise InputError("an Instance is read and prepared already; give the options to Instance.of")
            return source
        if start and start.input.get("source") and "reading" in start.input:
            version = start.input["reading"].get("reader_version", 1)
            reading = replace(reading, reader_version=min(version, reading.reader_version))
        matrix = read_matrix(source, reading)
        prepared = prepare(matrix, preparation)
        return cls(
            matrix,
            prepared.stored,
            _record(matrix, reading, preparation, prepared.missing),
            prepared.warnings,
        )

    @classmethod
    def as_read(cls, source: Any, reading: ReadOptions | None = None) -> "Instance":
        """Read a table for `mwsdsp.discover`, which makes its own weights. These are just its values."""
        reading = reading or ReadOptions()
        matrix = read_matrix(source, reading)
        missing = int(np.count_nonzero(np.isnan(entries(matrix.stored))))
        warnings = (f"{counted(missing, 'missing cell')} given weight 0",) if missing else ()
        return cls(matrix, matrix.stored, _record(matrix, reading, Preparation(), missing), warnings)

    def weighing(self, recipe: Recipe, adjusted: Sequence[Mapping[str, Any]] = ()) -> Weighed:
        """The table under a recipe. The last one is kept, so that all outputs of a discovery share it."""
        adjusted = json.loads(json.dumps(adjusted))
        kept = vars(self).setdefault("_weighings", [])
        if not (kept and (kept[0].recipe, kept[0].adjusted) == (recipe, adjusted)):
            kept[:] = [Weighed(self.matrix.stored, recipe, adjusted)]
        return cast(Weighed, kept[0])

    def _under_recipe(self, result: Recorded) -> "Instance":
        """The weights that a result of `mwsdsp.discover` has its submatrices in."""
        weighed = self.weighing(_recorded(Recipe, result, "recipe"), result.input.get("adjusted", ()))
        modules = list(zip(blocks_of(result.submatrices), result.input["down"], strict=True))
        weights: Any = ModuleWeights(weighed, modules)
        return replace(self, weights=weights, weighed=weighed)

    @classmethod
    def replay(cls, result: Recorded, source: Any = None) -> "Instance":
        """Read and prepare ``source``, by default the recorded file, as it was done for ``result``."""
        if source is None and (source := result.input.get("source")) in (None, "standard input"):
            raise InputError("this result does not come from a file; pass the matrix that was solved")
        reading = _recorded(lambda **options: ReadOptions.recorded(options), result, "reading")
        preparation = _recorded(Preparation, result, "preparation")
        if not isinstance(source, Instance):
            source = (
                cls.as_read(source, reading)
                if "recipe" in result.input
                else cls.of(source, reading, preparation)
            )
        source.check_shape(result)
        return source._under_recipe(result) if "recipe" in result.input else source

    def labels(self, rows: Sequence[int], columns: Sequence[int]) -> tuple[tuple[str, ...], ...]:
        """The labels of these rows and columns; their indices as text where the matrix has none."""
        sides = ((self.matrix.row_labels, rows), (self.matrix.column_labels, columns))
        return tuple(tuple(names[i] if names else str(i) for i in indices) for names, indices in sides)

    def genes_and_samples(self, genes: str) -> tuple[tuple[str, ...], ...]:
        """The labels of all genes and of all samples. ``genes`` is ``rows`` or ``columns``."""
        rows, columns = self.labels(*map(range, self.matrix.shape))
        return (rows, columns) if genes == "rows" else (columns, rows)

    def check_shape(self, result: Recorded) -> None:
        """Raise `InputError` if ``result`` belongs to a matrix of another shape."""
        if self.matrix.shape != result.shape:
            raise InputError(
                "the result is for a {} x {} matrix, but this one is {} x {}".format(
                    *result.shape, *self.matrix.shape
                )
            )
