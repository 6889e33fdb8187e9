"""A user's matrix on its way to signed weights, and the record that lets a result retrace it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Preparation, prepare
from mwsdsp.reading import ReadOptions, read_matrix


class Recorded(Protocol):
    """What a result says about its matrix."""

    @property
    def input(self) -> Mapping[str, Any]:
        """The source, and the options that it was read and prepared with."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the matrix as read."""


@dataclass(frozen=True, eq=False)
class Instance:
    """The matrix as read, its weights as prepared, and the ``input`` field of a result.

    `mwsdsp.solve` accepts one in place of a matrix, so that several solves read a file once.
    """

    matrix: LabelledMatrix
    weights: Floats
    record: Mapping[str, Any]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, source: Any, reading: ReadOptions | None = None, preparation: Preparation | None = None
    ) -> "Instance":
        """Read and prepare a file or an object."""
        reading, preparation = reading or ReadOptions(), preparation or Preparation()
        if isinstance(source, Instance):
            if (reading, preparation) != (ReadOptions(), Preparation()):
                raise InputError("an Instance is read and prepared already; give the options to Instance.of")
            return source
        matrix = read_matrix(source, reading)
        prepared = prepare(matrix, preparation)
        record = {
            "source": matrix.source,
            "reading": asdict(reading),
            "preparation": asdict(preparation),
            "missing": prepared.missing,
            "notes": matrix.notes,
        }
        return cls(matrix, prepared.weights, record, prepared.warnings)

    @classmethod
    def replay(cls, result: Recorded, source: Any = None) -> "Instance":
        """Read and prepare ``source``, by default the recorded file, as it was done for ``result``."""
        if source is None and (source := result.input.get("source")) in (None, "standard input"):
            raise InputError("this result does not come from a file; pass the matrix that was solved")
        if not isinstance(source, Instance):
            try:
                reading = ReadOptions(**result.input["reading"])
                preparation = Preparation(**result.input["preparation"])
            except (KeyError, TypeError) as error:
                raise InputError(f"the result's record of its input is damaged: {error}") from error
            source = cls.of(source, reading, preparation)
        source.check_shape(result)
        return source

    def labels(self, rows: Sequence[int], columns: Sequence[int]) -> tuple[tuple[str, ...], ...]:
        """The labels of these rows and columns; their indices as text where the matrix has none."""
        sides = ((self.matrix.row_labels, rows), (self.matrix.column_labels, columns))
        return tuple(tuple(names[i] if names else str(i) for i in indices) for names, indices in sides)

    def check_shape(self, result: Recorded) -> None:
        """Raise `InputError` if ``result`` belongs to a matrix of another shape."""
        if self.weights.shape != result.shape:
            raise InputError(
                "the result is for a {} x {} matrix, but this one is {} x {}".format(
                    *result.shape, *self.weights.shape
                )
            )
