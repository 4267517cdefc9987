"""The types of the arrays that kernels take: C-contiguous, with as many axes as the digit says."""

from typing import Annotated

import numpy as np

Bools1 = Annotated[np.ndarray, np.bool_, 1]
Bools2 = Annotated[np.ndarray, np.bool_, 2]
Bytes2 = Annotated[np.ndarray, np.uint8, 2]
Doubles1 = Annotated[np.ndarray, np.float64, 1]
Doubles2 = Annotated[np.ndarray, np.float64, 2]
Doubles3 = Annotated[np.ndarray, np.float64, 3]
Floats1 = Annotated[np.ndarray, np.float32, 1]
Floats2 = Annotated[np.ndarray, np.float32, 2]
Floats3 = Annotated[np.ndarray, np.float32, 3]
Floats4 = Annotated[np.ndarray, np.float32, 4]
Halves2 = Annotated[np.ndarray, np.uint16, 2]  # the bits of float16, a type that Numba lacks
Ints1 = Annotated[np.ndarray, np.int64, 1]
Ints2 = Annotated[np.ndarray, np.int64, 2]
Shorts2 = Annotated[np.ndarray, np.int16, 2]
