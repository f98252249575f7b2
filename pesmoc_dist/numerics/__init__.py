"""Mathematics that knows nothing of a problem, and the names of array types, which need only NumPy."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
