"""The types of the arrays that kernels take.

Each annotation holds Numba's code for the element type and the number of dimensions. A digit at the end of a
name is that number, and a name without one is a vector.
"""

from typing import Annotated

import numpy as np

Singles = Annotated[np.ndarray, "f4", 1]
Singles2 = Annotated[np.ndarray, "f4", 2]
Singles3 = Annotated[np.ndarray, "f4", 3]
Doubles = Annotated[np.ndarray, "f8", 1]
Doubles2 = Annotated[np.ndarray, "f8", 2]
Shorts = Annotated[np.ndarray, "i2", 1]
Shorts2 = Annotated[np.ndarray, "i2", 2]
Flags = Annotated[np.ndarray, "b1", 1]
Flags2 = Annotated[np.ndarray, "b1", 2]
Masks = Annotated[np.ndarray, "i4", 1]
Counts2 = Annotated[np.ndarray, "i4", 2]
Integers = Annotated[np.ndarray, "i8", 1]
Integers2 = Annotated[np.ndarray, "i8", 2]
Bytes2 = Annotated[np.ndarray, "u1", 2]

#: A named tuple is immutable, so a single number that a kernel changes is an array with one element.
IntegerScalar = Integers
DoubleScalar = Doubles
