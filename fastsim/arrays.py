"""Names for the NumPy arrays that packages hand to one another."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Codes = NDArray[np.int8]  # values of an IntEnum, such as statuses
CancelFlag = NDArray[np.uint8]  # one byte, which any thread can set to stop a kernel
