"""The arrays that kernels take, each annotated with the type of its elements and its dimensions."""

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
Bits = Annotated[np.ndarray, "i4", 1]
Counts2 = Annotated[np.ndarray, "i4", 2]
Integers = Annotated[np.ndarray, "i8", 1]
Integers2 = Annotated[np.ndarray, "i8", 2]
Bytes2 = Annotated[np.ndarray, "u1", 2]
Flags2 = Annotated[np.ndarray, "b1", 2]

#: A single number that a kernel changes is an array with one element.
Counter = Integers
Level = Doubles
