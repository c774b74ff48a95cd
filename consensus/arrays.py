"""Names for the array types that the rules exchange, and an operation that numpy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def smaller(first: Floats, second: Floats) -> Floats:
    """By entry: 0 if the signs differ, and otherwise the one nearer to 0."""
    return np.minimum(np.maximum(first, np.minimum(second, 0)), np.maximum(second, 0))
