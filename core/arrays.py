"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Samples = NDArray[np.complex64]
Labels = NDArray[np.uint16]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
