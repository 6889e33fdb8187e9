"""Random numbers from a state that the caller keeps."""

import numpy as np

from mwsdsp.kernels.array_types import Integers
from mwsdsp.kernels.declaring import kernel


@kernel
def uniform(rng: Integers) -> float:
    """A number in [0, 1) from the high bits of Knuth's 64-bit linear congruential generator."""
    rng[0] = np.uint64(rng[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (rng[0] >> 24 & 2**40 - 1) / 2**40


@kernel
def below(rng: Integers, count: int) -> int:
    """A whole number from 0 to ``count`` - 1."""
    return int(uniform(rng) * count)
