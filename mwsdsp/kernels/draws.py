"""What the searches share: random numbers from a state that the caller keeps, and bit masks."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.states import Integers


@kernel
def uniform(rng: Integers) -> float:
    """A number in [0, 1) from the high bits of Knuth's 64-bit linear congruential generator."""
    rng[0] = np.uint64(rng[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (rng[0] >> 24 & 2**40 - 1) / 2**40


@kernel
def below(rng: Integers, count: int) -> int:
    """A whole number from 0 to ``count`` - 1."""
    return int(uniform(rng) * count)


def _trailing_zeros(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


#: ``lowest(bits)`` is the place of the lowest set bit, in one instruction.
lowest: Any = intrinsic(_trailing_zeros)
