"""The types of numpy arrays, under the names that all packages use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Integers = NDArray[np.int64]
# Whole seconds since 1970, UTC.
Times = NDArray[np.int64]
Mask = NDArray[np.bool_]
