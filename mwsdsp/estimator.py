"""`solve` and `discover` as scikit-learn biclustering estimators."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
import pandas
from sklearn.base import BaseEstimator, BiclusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from mwsdsp.blocks import Floats, memberships
from mwsdsp.discovery.pipeline import discover
from mwsdsp.driver import solve
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import CellTypeError, InputError
from mwsdsp.instance import Instance
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Calibration, Preparation
from mwsdsp.reading import ReadOptions, read_matrix
from mwsdsp.reports.wording import why_empty
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import whole_number
from mwsdsp.weighing.weights import genes_as_rows


def _applied(function: Callable[..., Any], matrix: Any, *arguments: Any, **settings: Any) -> Any:
    """Call ``function``, and refuse a matrix in the words that scikit-learn's users and checks look for."""
    if hasattr(matrix, "__array__") and not hasattr(matrix, "shape"):
        matrix = np.asarray(matrix)
    kind = getattr(getattr(matrix, "dtype", None), "kind", None)
    shape = tuple(getattr(matrix, "shape", ()))
    if kind == "c":
        raise InputError("Complex data not supported: the cells must be real numbers")
    if len(shape) == 1:
        raise InputError(
            "a matrix has 2 dimensions, not 1. Reshape your data with reshape(1, -1) for one sample"
        )
    if shape[1:] == (0,):
        raise InputError(
            f"the matrix is empty: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    try:
        with signal_scope(hand_on=True):
            return function(matrix, *arguments, **settings)
    except CellTypeError as error:
        rule = "each cell of the argument must be a string among na_values, or a number"
        raise CellTypeError(f"{error}; {rule}") from None


def _read_and_solve(source: Any, k: int, /, **settings: Any) -> tuple[LabelledMatrix, Result]:
    """`solve`, and the matrix as it was read for that."""
    settings.setdefault("started", time.monotonic())
    names = [each.name for kind in (ReadOptions, Preparation) for each in fields(kind)]
    steps = {name: settings.pop(name) for name in names if name in settings}
    objects = (settings.pop(name, None) for name in ("config", "reading", "preparation"))
    config, reading, preparation = split_settings(steps, *objects)
    start = settings.pop("start", None)
    earlier = start if start is None or isinstance(start, Result) else Result.load(start)
    instance = Instance.of(source, reading, preparation, earlier)
    return instance.matrix, solve(instance, k, config=config, start=earlier, **settings)


class _Biclusters(BiclusterMixin, TransformerMixin, BaseEstimator):
    """What the two estimators share. Samples are rows, as everywhere in scikit-learn."""

    random_state: int | np.random.RandomState | None

    def _keywords(self) -> dict[str, Any]:
        given = {name: value for name, value in self.get_params(deep=False).items() if value is not None}
        given.pop("n_clusters", None)
        settings = given.pop("settings", {})
        if not isinstance(settings, Mapping):
            raise InputError(f"settings must be a dict of keywords, not {settings!r}")
        if given.pop("random_state", None) is not None or "seed" not in settings:
            given["seed"] = self._seed()
        return {**settings, **given}

    def _validate(self, names: Sequence[Any] | None, count: int, reset: bool) -> None:
        """Note the number and the names of the features, or check them. Names that repeat tell nothing."""
        header = pandas.DataFrame(columns=names if len(set(names or ())) == count else range(count))
        try:
            validate_data(self, header, reset=reset, skip_check_array=True)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _keep(self, result: Result, matrix: LabelledMatrix) -> Self:
        self._validate(matrix.column_labels, matrix.shape[1], reset=True)
        self.result_ = result
        self.rows_, self.columns_ = memberships(blocks_of(result.submatrices), result.shape)
        self.weights_ = np.array([each.weight for each in result.submatrices])
        return self

    def _new_samples(self, X: Any) -> LabelledMatrix:
        """Read ``X`` as in `fit`, but with all its samples, and check that it has the same features."""
        check_is_fitted(self)
        if isinstance(X, pandas.DataFrame) and X.isna().all(axis=None):
            # Reindexing by wrong names leaves no value, and the names are then the cause to report.
            self._validate(list(X.columns), X.shape[1], reset=False)
        reading = ReadOptions.recorded(self.result_.input["reading"])
        reading = (
            replace(reading, drop_columns=(), keep_columns=())
            if reading.transpose
            else replace(reading, drop_rows=())
        )
        matrix: LabelledMatrix = (
            _applied(read_matrix, X.matrix) if isinstance(X, Instance) else _applied(read_matrix, X, reading)
        )
        self._validate(matrix.column_labels, matrix.shape[1], reset=False)
        return matrix

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the columns that `transform` returns."""
        check_is_fitted(self)
        if input_features is not None:
            if not np.array_equal(input_features, getattr(self, "feature_names_in_", input_features)):
                raise InputError("input_features is not equal to feature_names_in_")
            if len(input_features) != self.n_features_in_:
                raise InputError(f"input_features should have length equal to {self.n_features_in_}")
        return np.array([f"module_{number + 1}" for number in range(len(self.rows_))], object)

    def get_submatrix(self, i: int, data: Any) -> Any:
        """The cells of ``data`` in bicluster ``i``. Missing and forbidden cells are allowed, as in `fit`."""
        data = check_array(data, accept_sparse="csr", ensure_all_finite=False)
        return data[np.ix_(*self.get_indices(i))]

    def _seed(self) -> int:
        if isinstance(self.random_state, np.random.RandomState | None):
            return int(check_random_state(self.random_state).randint(2**31 - 1))
        return whole_number("random_state", self.random_state, 0)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


class DisjointSubmatrices(_Biclusters):
    """Biclusters that share no cell, unless they may ``overlap``, and have the largest total weight.

    Parameters
    ----------
    n_clusters
        K, the most biclusters to find.
    method, time_limit, iterations, overlap
        As in `mwsdsp.Config`.
    standardize, threshold, quantile
        As in `mwsdsp.Preparation`. By default the matrix is solved as given.
    settings
        Any other keywords of `mwsdsp.solve`, such as ``{"log2": True, "threads": 1}``.
    random_state
        The seed, or a ``RandomState`` to draw it from. None draws it from NumPy's global state.

    Attributes
    ----------
    rows_, columns_
        For each bicluster, heaviest first, which rows and which columns it holds. No bicluster is empty,
        so there may be fewer than ``n_clusters``.
    biclusters_
        The pair ``(rows_, columns_)``, as ``sklearn.metrics.consensus_score`` takes it.
    weights_
        The weight of each bicluster.
    result_
        The `mwsdsp.Result`, with the labels and the proven bound.
    n_features_in_, feature_names_in_
        The number of columns, and their names if they have distinct ones.
    """

    #: An estimator that was pickled before there was this parameter has no such attribute.
    overlap: bool | None = None

    def __init__(
        self,
        n_clusters: int = 3,
        *,
        method: str | None = None,
        time_limit: float | None = None,
        iterations: int | None = None,
        standardize: str | None = None,
        threshold: float | None = None,
        quantile: float | None = None,
        settings: Mapping[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = None,
        overlap: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.overlap = overlap
        self.method = method
        self.time_limit = time_limit
        self.iterations = iterations
        self.standardize = standardize
        self.threshold = threshold
        self.quantile = quantile
        self.settings = settings
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the biclusters of ``X``, which may be anything that `mwsdsp.solve` takes. ``y`` is ignored.

        After Ctrl-C or SIGTERM it sets no attribute, and hands the signal on to the program's handler. If
        that returns, it raises KeyboardInterrupt or SystemExit. If it finds no bicluster, and has not proven
        that none pays, it gives a ``ConvergenceWarning``.
        """
        k = whole_number("n_clusters", self.n_clusters, 1)
        matrix, result = _applied(_read_and_solve, X, k, **self._keywords())
        if result.status == NO_SOLUTION:
            warnings.warn(" ".join(why_empty(result)), ConvergenceWarning, stacklevel=2)
        steps = Preparation(**result.input["preparation"])
        values = matrix.stored if Calibration.needs_matrix(steps) else np.zeros((1, result.shape[1]))
        self.calibration_ = Calibration.fit(values, steps)
        return self._keep(result, matrix)

    def transform(self, X: Any) -> Floats:
        """For each row of ``X`` and each bicluster, the row's mean weight in the bicluster's columns.

        The columns' means and deviations, and the level of a quantile, are those of `fit`.
        """
        matrix = self._new_samples(X)
        if (calibration := getattr(self, "calibration_", None)) is None:
            if Calibration.needs_matrix(steps := Preparation(**self.result_.input["preparation"])):
                raise InputError("this estimator was pickled before it learnt its scales; fit it again")
            calibration = Calibration.fit(np.zeros((1, self.n_features_in_)), steps)
        weights = calibration.weights(matrix)
        means = [weights[:, columns].mean(axis=1) for columns in self.columns_]
        return np.reshape(means, (len(means), len(weights))).T


class ModuleFinder(_Biclusters):
    """`mwsdsp.discover` for a table with samples as rows and genes as columns.

    Parameters
    ----------
    n_clusters
        The most modules. By default the data choose.
    model, alpha, resamples, time_limit, iterations
        As in `mwsdsp.discover`.
    settings
        Any other keywords of `mwsdsp.discover`, such as ``{"values": "counts"}``.
    random_state
        The seed, or a ``RandomState`` to draw it from. None draws it from NumPy's global state.

    Attributes
    ----------
    rows_, columns_, biclusters_, weights_, result_, n_features_in_
        As in `DisjointSubmatrices`, factor by factor. There may be no module.
    directions_
        For each module and gene, 1 if it goes up, -1 if it goes down, and 0 if it is no member.
    scorer_
        The library size and each gene's level and spread, as learnt in `fit`.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        model: str | None = None,
        alpha: float | None = None,
        resamples: int | None = None,
        time_limit: float | None = None,
        iterations: int | None = None,
        settings: Mapping[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.model = model
        self.alpha = alpha
        self.resamples = resamples
        self.time_limit = time_limit
        self.iterations = iterations
        self.settings = settings
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the modules of ``X``. ``y`` is ignored."""
        k = None if self.n_clusters is None else whole_number("n_clusters", self.n_clusters, 1)
        if (keywords := {"genes": "columns", **self._keywords()})["genes"] != "columns":
            raise InputError("an estimator takes genes as columns; transpose the table")
        result = _applied(discover, X, k, **keywords)
        table = _applied(lambda matrix: Instance.replay(result, matrix), X)
        self.scorer_ = table.weighed.scorer
        self.directions_ = self._keep(result, table.matrix).columns_.astype(int)
        for directions, down in zip(self.directions_, result.input["down"], strict=True):
            directions[list(down)] = -1
        return self

    def transform(self, X: Any) -> Floats:
        """For each sample of ``X`` and each module, the mean score of its genes, negated where they fall."""
        values = self._new_samples(X).stored
        directions = self.directions_[:, self.scorer_.genes]
        directions = directions[:, members := np.flatnonzero(directions.any(axis=0))]
        scores = self.scorer_.scores(genes_as_rows(values, "columns"), members)
        return np.asarray(np.nan_to_num(scores).T @ directions.T / np.abs(directions).sum(axis=1))
