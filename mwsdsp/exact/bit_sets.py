"""Small sets that are stored as the bits of integers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mwsdsp.blocks import Mask


def decode_sets(codes: NDArray[Any], size: int) -> Mask:
    """Return a membership vector of this size for each code. Element i is in the set if bit i is 1."""
    bits = (codes[:, None] >> np.arange(size)) & 1
    return bits.astype(bool)
