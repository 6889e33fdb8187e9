"""`solve` and `discover` as scikit-learn biclustering estimators."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas
from sklearn.base import BaseEstimator, BiclusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from mwsdsp.blocks import Floats, memberships
from mwsdsp.discovery.pipeline import discover
from mwsdsp.discovery.scoring.weights import put_genes_in_rows
from mwsdsp.driver import solve
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import CellTypeError, InputError
from mwsdsp.instance import Instance
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Calibration, Preparation
from mwsdsp.reading import ReadOptions, read_matrix
from mwsdsp.reports.wording import explain_empty_answer
from mwsdsp.result import NO_SOLUTION, Result
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import validate_integer

#: A seed that is drawn from a ``RandomState`` lies below this, so that it fits a signed 32-bit integer.
SEED_LIMIT = 2**31 - 1


def _check_matrix(matrix: Any) -> None:
    """Refuse a matrix of the wrong type or shape, in the words that scikit-learn's checks look for."""
    dtype = getattr(matrix, "dtype", None)
    if getattr(dtype, "kind", None) == "c":
        raise InputError("Complex data not supported: the cells must be real numbers")
    shape = tuple(getattr(matrix, "shape", ()))
    if len(shape) == 1:
        raise InputError(
            "a matrix has 2 dimensions, not 1. Reshape your data with reshape(1, -1) for one sample"
        )
    if len(shape) == 2 and shape[1] == 0:
        raise InputError(
            f"the matrix is empty: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )


def _call_on_matrix(function: Callable[..., Any], matrix: Any, *arguments: Any, **settings: Any) -> Any:
    """Call ``function`` on a matrix, with the errors that scikit-learn's users and checks expect."""
    if hasattr(matrix, "__array__") and not hasattr(matrix, "shape"):
        matrix = np.asarray(matrix)
    _check_matrix(matrix)
    try:
        with signal_scope(reraise=True):
            return function(matrix, *arguments, **settings)
    except CellTypeError as error:
        rule = "each cell of the argument must be a string among na_values, or a number"
        raise CellTypeError(f"{error}; {rule}") from None


def _read_and_solve(source: Any, k: int, /, **settings: Any) -> tuple[LabelledMatrix, Result]:
    """Solve as `solve` does, and return the matrix as it was read together with the result."""
    settings.setdefault("started", time.monotonic())
    input_settings = {}
    for field in fields(ReadOptions) + fields(Preparation):
        if field.name in settings:
            input_settings[field.name] = settings.pop(field.name)
    config, reading, preparation = split_settings(
        input_settings,
        settings.pop("config", None),
        settings.pop("reading", None),
        settings.pop("preparation", None),
    )
    start = settings.pop("start", None)
    if start is not None and not isinstance(start, Result):
        start = Result.load(start)

    instance = Instance.of(source, reading, preparation, start)
    result = solve(instance, k, config=config, start=start, **settings)
    return instance.matrix, result


def _calibrate_without_data(preparation: Preparation, column_count: int) -> Calibration:
    """Return the calibration of a preparation that learns nothing from the matrix."""
    return Calibration.fit(np.zeros((1, column_count)), preparation)


class _Biclusters(BiclusterMixin, TransformerMixin, BaseEstimator):
    """The base class of the two estimators. Samples are rows, as everywhere in scikit-learn."""

    random_state: int | np.random.RandomState | None

    def _collect_keywords(self) -> dict[str, Any]:
        """Return the parameters that are set as keywords of `solve` or `discover`, without K."""
        parameters = self.get_params(deep=False)
        keywords = {name: value for name, value in parameters.items() if value is not None}
        keywords.pop("n_clusters", None)
        keywords.pop("random_state", None)
        settings = keywords.pop("settings", {})
        if not isinstance(settings, Mapping):
            raise InputError(f"settings must be a dict of keywords, not {settings!r}")
        if self.random_state is not None or "seed" not in settings:
            keywords["seed"] = self._choose_seed()
        return {**settings, **keywords}

    def _choose_seed(self) -> int:
        if isinstance(self.random_state, np.random.RandomState | None):
            return int(check_random_state(self.random_state).randint(SEED_LIMIT))
        return validate_integer("random_state", self.random_state, 0)

    def _validate_features(self, names: Sequence[Any] | None, count: int, reset: bool) -> None:
        """Record the number and the names of the features if ``reset``, and otherwise check them."""
        has_distinct_names = len(set(names or ())) == count
        if not has_distinct_names:
            names = range(count)
        header = pandas.DataFrame(columns=names)
        try:
            validate_data(self, header, reset=reset, skip_check_array=True)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _store_result(self, result: Result, matrix: LabelledMatrix) -> None:
        """Set the fitted attributes that both estimators have."""
        self._validate_features(matrix.column_labels, matrix.shape[1], reset=True)
        self.result_ = result
        self.rows_, self.columns_ = memberships(blocks_of(result.submatrices), result.shape)
        self.weights_ = np.array([submatrix.weight for submatrix in result.submatrices])

    def _read_new_samples(self, X: Any) -> LabelledMatrix:
        """Read ``X`` as in `fit`, but with all its samples, and check that it has the same features."""
        check_is_fitted(self)
        if isinstance(X, pandas.DataFrame) and X.isna().all(axis=None):
            # Reindexing by wrong names leaves no value, and the names are then the cause to report.
            self._validate_features(list(X.columns), X.shape[1], reset=False)

        reading = ReadOptions.recorded(self.result_.input["reading"])
        if reading.transpose:
            reading = replace(reading, drop_columns=(), keep_columns=())
        else:
            reading = replace(reading, drop_rows=())

        matrix: LabelledMatrix
        if isinstance(X, Instance):
            matrix = _call_on_matrix(read_matrix, X.matrix)
        else:
            matrix = _call_on_matrix(read_matrix, X, reading)
        self._validate_features(matrix.column_labels, matrix.shape[1], reset=False)
        return matrix

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the columns that `transform` returns.

        Parameters
        ----------
        input_features
            The names of the input's columns. They are only checked against those of `fit`.

        Returns
        -------
        numpy.ndarray
            The names ``module_1``, ``module_2`` and so on, one for each bicluster.

        Raises
        ------
        InputError
            If ``input_features`` are not the features of `fit`.
        """
        check_is_fitted(self)
        if input_features is not None:
            fitted_names = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(input_features, fitted_names):
                raise InputError("input_features is not equal to feature_names_in_")
            if len(input_features) != self.n_features_in_:
                raise InputError(f"input_features should have length equal to {self.n_features_in_}")
        return np.array([f"module_{index + 1}" for index in range(len(self.rows_))], object)

    def get_submatrix(self, i: int, data: Any) -> Any:
        """Return the cells of a matrix that lie in one bicluster.

        Parameters
        ----------
        i
            The index of the bicluster, from 0.
        data
            A dense or sparse matrix. Missing and forbidden cells are allowed, as in `fit`.

        Returns
        -------
        numpy.ndarray or sparse matrix
            The bicluster's rows and columns of ``data``.
        """
        data = check_array(data, accept_sparse="csr", ensure_all_finite=False)
        rows, columns = self.get_indices(i)
        return data[np.ix_(rows, columns)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags


class DisjointSubmatrices(_Biclusters):
    """This estimator finds biclusters of the largest total weight that share no cell, unless ``overlap``.

    Parameters
    ----------
    n_clusters
        K, the maximum number of biclusters.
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
    calibration_
        The columns' means and deviations and the level of a quantile, which `transform` uses again.

    Examples
    --------
    >>> import numpy as np
    >>> from mwsdsp import DisjointSubmatrices
    >>> weights = np.array([[3, 2, -4], [1, 2, -4], [-4, -4, 5]])
    >>> model = DisjointSubmatrices(n_clusters=2, random_state=0).fit(weights)
    >>> model.weights_.tolist()
    [8.0, 5.0]
    >>> model.get_submatrix(0, weights).tolist()
    [[3, 2], [1, 2]]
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
        """Find the biclusters of a matrix.

        After Ctrl-C or SIGTERM it sets no attribute, and hands the signal on to the program's handler. If
        that returns, it raises KeyboardInterrupt or SystemExit.

        Parameters
        ----------
        X
            The matrix, in any form that `mwsdsp.solve` takes.
        y
            It is ignored.

        Returns
        -------
        DisjointSubmatrices
            This estimator, fitted.

        Raises
        ------
        InputError
            If the matrix or a parameter is not valid.

        Warns
        -----
        ConvergenceWarning
            If it finds no bicluster, and has not proven that none has a positive weight.
        """
        k = validate_integer("n_clusters", self.n_clusters, 1)
        matrix, result = _call_on_matrix(_read_and_solve, X, k, **self._collect_keywords())
        if result.status == NO_SOLUTION:
            warnings.warn(" ".join(explain_empty_answer(result)), ConvergenceWarning, stacklevel=2)

        preparation = Preparation(**result.input["preparation"])
        if Calibration.needs_matrix(preparation):
            self.calibration_ = Calibration.fit(matrix.stored, preparation)
        else:
            self.calibration_ = _calibrate_without_data(preparation, result.shape[1])
        self._store_result(result, matrix)
        return self

    def transform(self, X: Any) -> Floats:
        """Compute each row's mean weight in the columns of each bicluster.

        The columns' means and deviations, and the level of a quantile, are those of `fit`.

        Parameters
        ----------
        X
            A matrix with the same columns as in `fit`.

        Returns
        -------
        numpy.ndarray
            The mean weights, with a row for each row of ``X`` and a column for each bicluster.

        Raises
        ------
        InputError
            If ``X`` cannot be read, or has other columns.
        """
        matrix = self._read_new_samples(X)
        weights = self._get_calibration().weights(matrix)
        means = [weights[:, columns].mean(axis=1) for columns in self.columns_]
        return np.reshape(means, (len(means), len(weights))).T

    def _get_calibration(self) -> Calibration:
        """Return the calibration of `fit`. An estimator that an early release pickled has none."""
        if getattr(self, "calibration_", None) is not None:
            return self.calibration_
        preparation = Preparation(**self.result_.input["preparation"])
        if Calibration.needs_matrix(preparation):
            raise InputError("this estimator was pickled before it learnt its scales; fit it again")
        return _calibrate_without_data(preparation, self.n_features_in_)


class ModuleFinder(_Biclusters):
    """This estimator runs `mwsdsp.discover` on a table with samples as rows and genes as columns.

    Parameters
    ----------
    n_clusters
        The maximum number of modules. By default the data choose.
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

    Examples
    --------
    >>> import numpy as np
    >>> from mwsdsp import ModuleFinder
    >>> logs = np.random.default_rng(0).normal(size=(12, 200))
    >>> logs[:4, :60] += 4
    >>> finder = ModuleFinder(model="subtypes", resamples=0, random_state=0).fit(logs)
    >>> np.flatnonzero(finder.rows_[0]).tolist()
    [0, 1, 2, 3]
    >>> finder.transform(logs).shape
    (12, 2)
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
        """Find the modules of an expression table.

        Parameters
        ----------
        X
            The table, with samples as rows, in any form that `mwsdsp.discover` takes.
        y
            It is ignored.

        Returns
        -------
        ModuleFinder
            This estimator, fitted.

        Raises
        ------
        InputError
            If the table or a parameter is not valid.
        """
        k = None
        if self.n_clusters is not None:
            k = validate_integer("n_clusters", self.n_clusters, 1)
        keywords = {"genes": "columns", **self._collect_keywords()}
        if keywords["genes"] != "columns":
            raise InputError("an estimator takes genes as columns; transpose the table")

        result = _call_on_matrix(discover, X, k, **keywords)
        instance = _call_on_matrix(partial(Instance.replay, result), X)
        self.scorer_ = instance.weighed.scorer
        self._store_result(result, instance.matrix)
        self.directions_ = self.columns_.astype(int)
        for directions, falling_genes in zip(self.directions_, result.input["down"], strict=True):
            directions[list(falling_genes)] = -1
        return self

    def transform(self, X: Any) -> Floats:
        """Compute each sample's mean score in the genes of each module, negated for genes that fall.

        Parameters
        ----------
        X
            A table with samples as rows, and the same genes as in `fit`.

        Returns
        -------
        numpy.ndarray
            The mean scores, with a row for each sample and a column for each module.

        Raises
        ------
        InputError
            If ``X`` cannot be read, or has other genes.
        """
        values = self._read_new_samples(X).stored
        scored_directions = self.directions_[:, self.scorer_.genes]
        members = np.flatnonzero(scored_directions.any(axis=0))
        directions = scored_directions[:, members]
        scores = self.scorer_.scores(put_genes_in_rows(values, "columns"), members)
        gene_counts = np.abs(directions).sum(axis=1)
        return np.asarray(np.nan_to_num(scores).T @ directions.T / gene_counts)
