"""`solve` as a scikit-learn biclustering estimator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mwsdsp.blocks import memberships
from mwsdsp.driver import solve
from mwsdsp.errors import InputError
from mwsdsp.result import Result
from mwsdsp.support.checking import blocks_of
from mwsdsp.support.checks import whole_number
from mwsdsp.support.extras import missing_extra
from mwsdsp.support.signals import signal_scope

try:
    from sklearn.base import BaseEstimator, BiclusterMixin
    from sklearn.utils import Tags, check_array, check_random_state
except ImportError as error:
    raise missing_extra("scikit-learn", "sklearn", "the estimator") from error


class CellTypeError(InputError, TypeError):
    """A cell is no number. scikit-learn expects a TypeError for that."""


def _solve(matrix: Any, k: int, settings: dict[str, Any]) -> Result:
    """`solve`, which here refuses a matrix in the words that scikit-learn's users and checks look for."""
    kind = getattr(getattr(matrix, "dtype", None), "kind", None)
    shape = tuple(getattr(matrix, "shape", ()))
    if kind == "c":
        raise InputError("Complex data not supported: the cells must be real numbers")
    if shape[1:] == (0,):
        raise InputError(
            f"the matrix is empty: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    try:
        with signal_scope(hand_on=True):
            return solve(matrix, k, **settings)
    except InputError as error:
        if kind == "O" and str(error).endswith("is not a real number"):
            rule = "each cell of the argument must be a string among na_values, or a number"
            raise CellTypeError(f"{error}; {rule}") from None
        raise


class DisjointSubmatrices(BiclusterMixin, BaseEstimator):
    """Biclusters that share no cell and have the largest total weight.

    Parameters
    ----------
    n_clusters
        K, the most biclusters to find.
    method, time_limit, iterations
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
    n_features_in_
        The number of columns.
    """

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
    ) -> None:
        self.n_clusters = n_clusters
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
        that returns, it raises KeyboardInterrupt or SystemExit.
        """
        given = {name: value for name, value in self.get_params(deep=False).items() if value is not None}
        k = whole_number("n_clusters", given.pop("n_clusters", None), 1)
        settings = given.pop("settings", {})
        if not isinstance(settings, Mapping):
            raise InputError(f"settings must be a dict of keywords for solve, not {settings!r}")
        if given.pop("random_state", None) is not None or "seed" not in settings:
            given["seed"] = self._seed()
        self.result_ = _solve(X, k, {**settings, **given})
        self.rows_, self.columns_ = memberships(blocks_of(self.result_.submatrices), self.result_.shape)
        self.weights_ = np.array([each.weight for each in self.result_.submatrices])
        self.n_features_in_ = self.result_.shape[1]
        return self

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
