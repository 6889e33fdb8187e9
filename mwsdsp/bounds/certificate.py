"""A certificate and its file, and the low-rank bound for its multipliers. docs/bounds.md has the proof."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, positive_sum, rounding_error
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.errors import InputError
from mwsdsp.support.files import PathLike, atomic_path
from mwsdsp.support.sparse_storage import Cropped, dense

#: Format 1 has only the multipliers.
FORMAT_VERSION = 2
CHUNK_CELLS = 2**21

#: With a and b above this, the margin for rounding also covers every term that underflows.
LEAST_MULTIPLIER = 1e-100

#: What the names of the arrays of a `PriceCertificate` start with in the file.
PRICES = "lagrangian_"


def _stored(content: Any, name: str, kind: Any) -> Any:
    """One field from a file. A number is stored as an array with no dimension."""
    if name not in content:
        raise ValueError(f"it has no {name}")
    array = np.asarray(content[name])
    if kind not in (bool, int, float):
        return array
    if array.ndim or not np.can_cast(array.dtype, kind, "same_kind"):
        raise ValueError(f"{name} is not one {kind.__name__}")
    return kind(array)


def _arrays(content: Any, kind: Any, prefix: str, but: tuple[str, ...]) -> dict[str, Any]:
    """The fields of a dataclass from a file."""
    wanted = (each for each in fields(kind) if each.name not in but)
    return {each.name: _stored(content, prefix + each.name, each.type) for each in wanted}


@dataclass(frozen=True, eq=False)
class Certificate:
    """Multipliers N, a and b for the listed ``rows`` and ``columns`` of a matrix divided by ``scale``.

    Any values give a valid bound, for any K. Cells outside the listed lines count with their positive part.

    Attributes
    ----------
    prices
        Those of the best Lagrangian bound, if there was one.
    k, upper_bound
        What the run that wrote it was for, and reached. A ``k`` of 0 is unknown.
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
        """The low-rank bound on the weight of ``k`` disjoint submatrices of ``weights``."""
        self._check(weights.shape)
        if isinstance(weights, Cropped):
            rows, columns = (
                at[own] for at, own in zip(weights.places(), (self.rows, self.columns), strict=True)
            )
            if (rows >= 0).all() and (columns >= 0).all():
                return replace(self, rows=rows, columns=columns).bound(weights.cells, k)
            weights = dense(weights)
        outside = weights > 0
        outside[self.rows[:, None], self.columns] = False
        with np.errstate(all="ignore"):
            rest = float(weights.sum(where=outside, dtype=float))
            inside = self._inner_bound(weights, k) * float(self.scale) if self.n.size else 0.0
        total = rest + inside
        return total + rounding_error(weights.shape, total) if math.isfinite(total) else math.inf

    def _inner_bound(self, weights: Floats, k: int) -> float:
        rows, columns, n, a, b = self.rows, self.columns, self.n, self.a, self.b
        if len(rows) < len(columns):
            weights, rows, columns, n, a, b = weights.T, columns, rows, n.T, b, a
        a, b = a.astype(float), b.astype(float)
        if min(a.min(), b.min()) < LEAST_MULTIPLIER:
            return math.inf
        root_a, root_b = np.sqrt(a), np.sqrt(b)
        excess, reach, gram = 0.0, 0.0, np.zeros((len(columns), len(columns)))
        step = max(CHUNK_CELLS // len(columns), len(columns) // 4)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            cells = np.divide(weights[rows[part]][:, columns], self.scale, dtype=float)
            own = n[part].astype(float, copy=False)
            excess += positive_sum(cells - own)
            reach += positive_sum(cells) + float(np.abs(own).sum())
            root_c = root_a[part, None] * root_b
            x = own / root_c + root_c
            gram += x.T @ x
        if not np.isfinite(gram).all():
            return math.inf
        # A full decomposition: an iterative one would under-estimate.
        top = float(np.maximum(np.linalg.eigvalsh(gram)[-k:], 0).sum())
        norm = math.sqrt(np.trace(gram)) + 2 * float(np.linalg.norm(root_a) * np.linalg.norm(root_b))
        return excess + top / 4 + rounding_error(n.shape, reach + min(k, len(gram)) * norm * norm)

    def _check(self, shape: tuple[int, ...]) -> None:
        for name, lines, count in (("rows", self.rows, shape[0]), ("columns", self.columns, shape[1])):
            ordered = lines.ndim == 1 and lines.dtype.kind == "i" and (lines[1:] > lines[:-1]).all()
            if not ordered or (len(lines) and not 0 <= lines[0] <= lines[-1] < count):
                raise InputError(f"the certificate's {name} are not {name} of this matrix")
        sizes = (len(self.rows), len(self.columns))
        if (self.n.shape, self.a.shape, self.b.shape) != (sizes, sizes[:1], sizes[1:]):
            raise InputError("the certificate's multipliers do not match its rows and columns")
        if not all(each.dtype.kind == "f" and np.isfinite(each).all() for each in (self.n, self.a, self.b)):
            raise InputError("the certificate's multipliers are not all finite numbers")
        if not ((self.a > 0).all() and (self.b > 0).all() and 0 < self.scale < math.inf):
            raise InputError("the certificate's a, b and scale are not all positive")

    def save(self, path: PathLike) -> None:
        """Write NumPy's npz format, under exactly this name."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "prices"}
        arrays |= {PRICES + name: value for name, value in (vars(self.prices) if self.prices else {}).items()}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Certificate":
        """Read what `save` or ``--certificate`` wrote. A damaged or newer file is an `InputError`."""
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as content:
                version = _stored(content, "format_version", int)
                if 1 <= version <= FORMAT_VERSION:
                    later = ("prices", "k", "upper_bound")
                    arrays = _arrays(content, cls, "", later if version == 1 else later[:1])
                    if any(name.startswith(PRICES) for name in content):
                        arrays["prices"] = PriceCertificate(**_arrays(content, PriceCertificate, PRICES, ()))
                    return cls(**arrays)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        except Exception as error:  # The readers of zip files and of arrays fail in many ways.
            raise InputError(f"{path} is not a whole mwsdsp certificate: {error}") from error
        raise InputError(f"{path} has format version {version}; upgrade mwsdsp to read it")
