"""A user's matrix with its signed weights, and the record from which a result can compute them again."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.discovery.scoring.weights import ModuleWeights, WeightedTable
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import SIGN_ADVICE, Preparation, prepare
from mwsdsp.reading import ReadOptions, read_matrix
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.support.phrases import format_count
from mwsdsp.support.sparse_storage import dense_on_demand, stored_entries

Options = TypeVar("Options")


class Recorded(Protocol):
    """The part of a `Result` that describes its matrix."""

    @property
    def input(self) -> Mapping[str, Any]:
        """The source, and the options that it was read and prepared with."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the matrix as read."""

    @property
    def submatrices(self) -> Sequence[Any]:
        """The submatrices, in which the genes of a discovery have their directions."""


def _find_repeated(labels: Iterable[str] | None) -> list[str]:
    return [label for label, count in Counter(labels).items() if count > 1]


def _select_labels(labels: Sequence[str] | None, indices: Sequence[int]) -> tuple[str, ...]:
    if labels:
        return tuple(labels[index] for index in indices)
    return tuple(str(index) for index in indices)


def _build_record(
    matrix: LabelledMatrix, reading: ReadOptions, preparation: Preparation, missing_count: int
) -> dict[str, Any]:
    """Return the ``input`` field of a result for this matrix."""
    record: dict[str, Any] = {
        "source": matrix.source,
        "reading": asdict(reading),
        "preparation": asdict(preparation),
        "missing": missing_count,
        "notes": matrix.notes,
    }
    if matrix.genes:
        record["genes"] = matrix.genes
    repeated = [_find_repeated(matrix.row_labels), _find_repeated(matrix.column_labels)]
    if any(repeated):
        record["repeated"] = repeated
    return record


def _restore_options(build: Callable[..., Options], result: Recorded, name: str) -> Options:
    """Build the options that a result records under this ``name`` in its input. They check themselves."""
    try:
        return build(**result.input[name])
    except (TypeError, ValueError) as error:
        raise InputError(f"the result's record of its {name} is damaged: {error}") from error


def _restore_reading(**options: Any) -> ReadOptions:
    return ReadOptions.recorded(options)


@dense_on_demand("weights")
@dataclass(frozen=True, eq=False)
class Instance:
    """An instance holds a matrix as it was read, and its weights as they were prepared.

    `mwsdsp.solve` accepts one in place of a matrix, so that several solves read a file only once.
    Make one with `Instance.of`.

    Attributes
    ----------
    matrix
        The values and the labels as they were read.
    weights
        The signed weights, as an array.
    record
        The source and the options, which become the ``input`` field of a result.
    warnings
        The warnings from reading and preparing the matrix.
    weighed
        The scores, if the instance was replayed for a result of `mwsdsp.discover`; otherwise None.
    is_inner
        Whether `mwsdsp.discover` made the instance for a search of its own. The user then gets no advice
        on its rules or its time limit.

    Examples
    --------
    >>> import mwsdsp
    >>> instance = mwsdsp.Instance.of([[3, 0], [1, 4]], preparation=mwsdsp.Preparation(threshold=2))
    >>> instance.weights.tolist()
    [[1.0, -2.0], [-1.0, 2.0]]
    """

    matrix: LabelledMatrix
    weights: Floats
    record: Mapping[str, Any]
    warnings: tuple[str, ...]
    weighed: WeightedTable | None = None
    is_inner: bool = False

    @property
    def stored(self) -> Any:
        """The weights as they are held, which may be sparse. Reading ``weights`` makes them an array."""
        return vars(self)["weights"]

    def warnings_for(self, has_models: bool) -> tuple[str, ...]:
        """Return the warnings that apply to a run.

        Parameters
        ----------
        has_models
            Whether the run has a user's own models. The signs of the weights then decide nothing.

        Returns
        -------
        tuple of str
            The ``warnings``, without those about signs if ``has_models``.
        """
        if has_models:
            return tuple(warning for warning in self.warnings if warning not in SIGN_ADVICE)
        return tuple(self.warnings)

    @classmethod
    def of(
        cls,
        source: Any,
        reading: ReadOptions | None = None,
        preparation: Preparation | None = None,
        start: Recorded | None = None,
    ) -> "Instance":
        """Read a file or an object, and prepare its weights.

        Parameters
        ----------
        source
            A matrix in any form that `mwsdsp.solve` takes. An instance is returned as it is.
        reading
            How to read it.
        preparation
            How to turn its values into weights. By default they are used as they are.
        start
            An earlier result for the same file. The file is read by that result's version of the reader.

        Returns
        -------
        Instance
            The matrix and its weights.

        Raises
        ------
        InputError
            If the source cannot be read or prepared, or is an instance and comes with options.
        """
        reading = reading or ReadOptions()
        preparation = preparation or Preparation()
        if isinstance(source, Instance):
            if reading != ReadOptions() or preparation != Preparation():
                raise InputError("an Instance is read and prepared already; give the options to Instance.of")
            return source
        if start and start.input.get("source") and "reading" in start.input:
            start_version = start.input["reading"].get("reader_version", 1)
            reading = replace(reading, reader_version=min(start_version, reading.reader_version))
        matrix = read_matrix(source, reading)
        prepared = prepare(matrix, preparation)
        record = _build_record(matrix, reading, preparation, prepared.missing)
        return cls(matrix, prepared.stored, record, prepared.warnings)

    @classmethod
    def as_read(cls, source: Any, reading: ReadOptions | None = None) -> "Instance":
        """Read a table for `mwsdsp.discover`, which makes its own weights.

        Parameters
        ----------
        source
            A table in any form that `mwsdsp.read_matrix` takes.
        reading
            How to read it.

        Returns
        -------
        Instance
            The table, with its unchanged values as the ``weights``.

        Raises
        ------
        InputError
            If the source cannot be read.
        """
        reading = reading or ReadOptions()
        matrix = read_matrix(source, reading)
        missing_count = int(np.count_nonzero(np.isnan(stored_entries(matrix.stored))))
        warnings: tuple[str, ...] = ()
        if missing_count:
            warnings = (f"{format_count(missing_count, 'missing cell')} given weight 0",)
        record = _build_record(matrix, reading, Preparation(), missing_count)
        return cls(matrix, matrix.stored, record, warnings)

    def weighing(self, recipe: Recipe, adjusted: Sequence[Mapping[str, Any]] = ()) -> WeightedTable:
        """Score the table under a recipe. The last answer is cached, so the outputs of a discovery share it.

        Parameters
        ----------
        recipe
            The steps from values to weights.
        adjusted
            The traits whose effects are taken out, as in ``result.input["adjusted"]``.

        Returns
        -------
        `WeightedTable`
            The table with its scores and weights.

        Raises
        ------
        InputError
            If the values do not suit the recipe, as negative counts do not.
        """
        # A result holds tuples where a new run has lists. After a trip through JSON they compare as equal.
        adjusted = json.loads(json.dumps(adjusted))
        # The class is frozen, so the cache, which holds at most one table, goes straight into its dict.
        cache: list[WeightedTable] = vars(self).setdefault("_weighings", [])
        is_cached = bool(cache) and cache[0].recipe == recipe and cache[0].adjusted == adjusted
        if not is_cached:
            cache[:] = [WeightedTable(self.matrix.stored, recipe, adjusted)]
        return cache[0]

    def _apply_recipe(self, result: Recorded) -> "Instance":
        """Return this instance with the weights that the modules of a discovery have."""
        recipe = _restore_options(Recipe, result, "recipe")
        table = self.weighing(recipe, result.input.get("adjusted", ()))
        modules = list(zip(blocks_of(result.submatrices), result.input["down"], strict=True))
        weights: Any = ModuleWeights(table, modules)
        return replace(self, weights=weights, weighed=table)

    @classmethod
    def replay(cls, result: Recorded, source: Any = None) -> "Instance":
        """Read and prepare a matrix as it was done for a result.

        Parameters
        ----------
        result
            A result of `mwsdsp.solve` or `mwsdsp.discover`.
        source
            The matrix. By default it is the file that the result records.

        Returns
        -------
        Instance
            The matrix, with the weights that the result's submatrices have.

        Raises
        ------
        InputError
            If there is no source, the matrix has another shape, or the result's record is damaged.
        """
        if source is None:
            source = result.input.get("source")
            if source in (None, "standard input"):
                raise InputError("this result does not come from a file; pass the matrix that was solved")
        reading = _restore_options(_restore_reading, result, "reading")
        preparation = _restore_options(Preparation, result, "preparation")
        is_discovery = "recipe" in result.input

        if isinstance(source, Instance):
            instance = source
        elif is_discovery:
            instance = cls.as_read(source, reading)
        else:
            instance = cls.of(source, reading, preparation)
        instance.check_shape(result)
        if is_discovery:
            return instance._apply_recipe(result)
        return instance

    def labels(self, rows: Sequence[int], columns: Sequence[int]) -> tuple[tuple[str, ...], ...]:
        """Return the labels of some rows and columns.

        Parameters
        ----------
        rows, columns
            Their indices, from 0.

        Returns
        -------
        tuple
            The row labels and the column labels. A side with no labels gives its indices as text.
        """
        row_labels = _select_labels(self.matrix.row_labels, rows)
        column_labels = _select_labels(self.matrix.column_labels, columns)
        return row_labels, column_labels

    def genes_and_samples(self, genes: str) -> tuple[tuple[str, ...], ...]:
        """Return the labels of all genes and of all samples.

        Parameters
        ----------
        genes
            The side that holds the genes, ``rows`` or ``columns``.

        Returns
        -------
        tuple
            The labels of the genes, and those of the samples.
        """
        row_count, column_count = self.matrix.shape
        row_labels, column_labels = self.labels(range(row_count), range(column_count))
        if genes == "rows":
            return row_labels, column_labels
        return column_labels, row_labels

    def check_shape(self, result: Recorded) -> None:
        """Check that a result belongs to a matrix of this shape.

        Parameters
        ----------
        result
            A result of `mwsdsp.solve` or `mwsdsp.discover`.

        Raises
        ------
        InputError
            If the shapes differ.
        """
        if self.matrix.shape != result.shape:
            result_rows, result_columns = result.shape
            rows, columns = self.matrix.shape
            raise InputError(
                f"the result is for a {result_rows} x {result_columns} matrix, "
                f"but this one is {rows} x {columns}"
            )
