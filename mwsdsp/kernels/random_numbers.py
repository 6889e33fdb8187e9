"""Random numbers for kernels, from Knuth's 64-bit linear congruential generator.

The state of the generator is an array with one element, which the caller keeps.
"""

import numpy as np

from mwsdsp.kernels.array_types import Integers
from mwsdsp.kernels.decorator import kernel

#: Each draw multiplies the state by the first number and adds the second.
MULTIPLIER = 6364136223846793005
INCREMENT = 1442695040888963407

#: The low bits of the state have short periods, so a draw leaves out so many of them.
DISCARDED_BITS = 24

#: The number of different values that the remaining bits can take.
VALUE_COUNT = 2 ** (64 - DISCARDED_BITS)


def create_random_state(rng: np.random.Generator) -> Integers:
    """Return a new state for the kernels' generator, seeded from ``rng``."""
    return rng.integers(2**63, size=1)


@kernel
def draw_uniform(rng: Integers) -> float:
    """Return a random number in [0, 1)."""
    rng[0] = np.uint64(rng[0]) * np.uint64(MULTIPLIER) + np.uint64(INCREMENT)
    high_bits = (rng[0] >> DISCARDED_BITS) & (VALUE_COUNT - 1)
    return high_bits / VALUE_COUNT


@kernel
def draw_integer(rng: Integers, count: int) -> int:
    """Return a random integer from 0 to ``count`` - 1."""
    return int(draw_uniform(rng) * count)
