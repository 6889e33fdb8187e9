"""A certificate and its file, and the low-rank bound for its multipliers. docs/bounds.md has the proof."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, positive_sum, rounding_error
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.errors import InputError
from mwsdsp.support.files import PathLike, atomic_path
from mwsdsp.support.sparse_storage import Cropped, to_dense

#: The version of the file that `Certificate.save` writes. Version 1 has only the multipliers.
FORMAT_VERSION = 2

#: The bound is computed on this many cells at a time, to save memory.
CHUNK_CELLS = 2**21

#: A chunk has at least one row for this many columns, so that adding it to the Gram matrix is efficient.
COLUMNS_PER_CHUNK_ROW = 4

#: With a and b above this, the margin for rounding also covers every term that underflows.
MIN_MULTIPLIER = 1e-100

#: The names of the arrays of a `PriceCertificate` start with this in the file.
PRICES_PREFIX = "lagrangian_"


@dataclass(frozen=True, eq=False)
class Certificate:
    """The evidence for an upper bound, which `verify` checks without trusting the run that found it.

    It holds the multipliers N, a and b of the low-rank bound, and the prices of the best Lagrangian bound if
    there was one. Any multipliers give a valid bound, for any K.

    Attributes
    ----------
    rows, columns : numpy.ndarray of int
        The lines that the multipliers are for, in rising order. Cells outside them count with their positive
        part.
    n : numpy.ndarray
        The multiplier N of each cell in those lines.
    a, b : numpy.ndarray
        The positive multiplier of each of those rows, and of each of those columns.
    scale : float
        The multipliers are for the weights divided by this.
    prices : PriceCertificate or None
        The prices of the best Lagrangian bound.
    k : int
        The K of the run that wrote the certificate, or 0 if it is unknown.
    upper_bound : float
        The bound that this run reached.

    Examples
    --------
    >>> import numpy as np
    >>> import mwsdsp
    >>> weights = np.array([[3.0, -1.0], [-1.0, 2.0]])
    >>> certificate = mwsdsp.Certificate(
    ...     rows=np.arange(2), columns=np.arange(2), n=weights, a=np.ones(2), b=np.ones(2), scale=1.0
    ... )
    >>> round(certificate.bound(weights, 1), 6)
    4.0
    """

    rows: Indices
    columns: Indices
    n: Floats
    a: Floats
    b: Floats
    scale: float
    prices: PriceCertificate | None = None
    k: int = 0
    upper_bound: float = 0.0

    def bound(self, weights: Floats | Cropped, k: int) -> float:
        """Compute the low-rank bound that the multipliers prove.

        Parameters
        ----------
        weights : numpy.ndarray
            The prepared weights, in which -inf is a forbidden cell.
        k : int
            The most submatrices allowed.

        Returns
        -------
        float
            A bound on the weight of ``k`` disjoint submatrices, rounding included. It may be infinite.

        Raises
        ------
        InputError
            If the multipliers are malformed, or do not fit the matrix.
        """
        self._check(weights.shape)
        if isinstance(weights, Cropped):
            row_places, column_places = weights.places()
            rows = row_places[self.rows]
            columns = column_places[self.columns]
            if (rows >= 0).all() and (columns >= 0).all():
                return replace(self, rows=rows, columns=columns).bound(weights.cells, k)
            weights = to_dense(weights)
        is_gain_outside = weights > 0
        is_gain_outside[self.rows[:, None], self.columns] = False
        with np.errstate(all="ignore"):
            total = float(weights.sum(where=is_gain_outside, dtype=float))
            if self.n.size:
                total += self._bound_listed_cells(weights, k) * float(self.scale)
        if not math.isfinite(total):
            return math.inf
        return total + rounding_error(weights.shape, total)

    def _bound_listed_cells(self, weights: Floats, k: int) -> float:
        """Return the bound for the cells in the listed lines, in units of the scale."""
        if len(self.rows) < len(self.columns):  # The Gram matrix should be that of the short side.
            transposed = replace(self, rows=self.columns, columns=self.rows, n=self.n.T, a=self.b, b=self.a)
            return transposed._bound_listed_cells(weights.T, k)
        a = self.a.astype(float)
        b = self.b.astype(float)
        if min(a.min(), b.min()) < MIN_MULTIPLIER:
            return math.inf
        root_a = np.sqrt(a)
        root_b = np.sqrt(b)

        column_count = len(self.columns)
        excess = 0.0  # The sum of the positive parts of M - N.
        magnitude = 0.0  # The size of the terms in that sum, for its rounding error.
        gram = np.zeros((column_count, column_count))
        chunk_rows = max(CHUNK_CELLS // column_count, column_count // COLUMNS_PER_CHUNK_ROW)
        for start in range(0, len(self.rows), chunk_rows):
            chunk = slice(start, start + chunk_rows)
            cells = np.divide(weights[self.rows[chunk]][:, self.columns], self.scale, dtype=float)
            n = self.n[chunk].astype(float, copy=False)
            excess += positive_sum(cells - n)
            magnitude += positive_sum(cells) + float(np.abs(n).sum())
            root_c = root_a[chunk, None] * root_b
            x = n / root_c + root_c
            gram += x.T @ x
        if not np.isfinite(gram).all():
            return math.inf

        # The decomposition is a full one, since an iterative one would under-estimate.
        top_eigenvalue_sum = float(np.maximum(np.linalg.eigvalsh(gram)[-k:], 0).sum())
        norm = math.sqrt(np.trace(gram)) + 2 * float(np.linalg.norm(root_a) * np.linalg.norm(root_b))
        error = rounding_error(self.n.shape, magnitude + min(k, column_count) * norm * norm)
        return excess + top_eigenvalue_sum / 4 + error

    def _check(self, shape: tuple[int, ...]) -> None:
        """Raise an `InputError` unless the multipliers give a bound for a matrix of this ``shape``."""
        _check_lines("rows", self.rows, shape[0])
        _check_lines("columns", self.columns, shape[1])
        row_count = len(self.rows)
        column_count = len(self.columns)
        multipliers = (self.n, self.a, self.b)
        expected_shapes = [(row_count, column_count), (row_count,), (column_count,)]
        if [array.shape for array in multipliers] != expected_shapes:
            raise InputError("the certificate's multipliers do not match its rows and columns")
        if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in multipliers):
            raise InputError("the certificate's multipliers are not all finite numbers")
        if not ((self.a > 0).all() and (self.b > 0).all() and 0 < self.scale < math.inf):
            raise InputError("the certificate's a, b and scale are not all positive")

    def save(self, path: PathLike) -> None:
        """Write the certificate in NumPy's npz format.

        Parameters
        ----------
        path : str or os.PathLike
            The exact name of the file. No suffix is added.

        Raises
        ------
        OutputError
            If the file cannot be written.
        """
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "prices"}
        if self.prices:
            for name, value in vars(self.prices).items():
                arrays[PRICES_PREFIX + name] = value
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Certificate":
        """Read a certificate that `save` or ``--certificate`` wrote.

        Parameters
        ----------
        path : str or os.PathLike
            The file.

        Returns
        -------
        Certificate
            Its contents. They are checked against a matrix only when a bound is computed.

        Raises
        ------
        InputError
            If the file cannot be read, is damaged, or has a newer format.
        """
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
                version = _read_field(archive, "format_version", int)
                if 1 <= version <= FORMAT_VERSION:
                    return cls(**_read_certificate_fields(archive, version))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        except Exception as error:  # The readers of zip files and of arrays fail in many ways.
            raise InputError(f"{path} is not a whole mwsdsp certificate: {error}") from error
        raise InputError(f"{path} has format version {version}; upgrade mwsdsp to read it")


def _check_lines(name: str, lines: Indices, count: int) -> None:
    """Raise an `InputError` unless ``lines`` are rising indices below ``count``."""
    is_rising = lines.ndim == 1 and lines.dtype.kind == "i" and (lines[1:] > lines[:-1]).all()
    if not is_rising or (len(lines) and not 0 <= lines[0] <= lines[-1] < count):
        raise InputError(f"the certificate's {name} are not {name} of this matrix")


def _read_certificate_fields(archive: Any, version: int) -> dict[str, Any]:
    """Return the fields of a `Certificate` that a file of this ``version`` holds, by name."""
    skipped = {"prices"}
    if version == 1:
        skipped |= {"k", "upper_bound"}
    values = {}
    for field in fields(Certificate):
        if field.name not in skipped:
            values[field.name] = _read_field(archive, field.name, field.type)
    if any(name.startswith(PRICES_PREFIX) for name in archive):
        price_values = {}
        for field in fields(PriceCertificate):
            price_values[field.name] = _read_field(archive, PRICES_PREFIX + field.name, field.type)
        values["prices"] = PriceCertificate(**price_values)
    return values


def _read_field(archive: Any, name: str, field_type: Any) -> Any:
    """Return one field from a file. A number is stored as an array with no dimension."""
    if name not in archive:
        raise ValueError(f"it has no {name}")
    array = np.asarray(archive[name])
    if field_type not in (bool, int, float):
        return array
    if array.ndim or not np.can_cast(array.dtype, field_type, "same_kind"):
        raise ValueError(f"{name} is not one {field_type.__name__}")
    return field_type(array)
