"""Names for the array types that the rules exchange, and a few operations that numpy lacks or is slow at.

An agent's arrays have a handful of entries, so its round costs by the number of numpy calls, not by their size.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
"""An array of numbers."""
Flags = NDArray[np.bool_]
"""An array of booleans."""
Indices = NDArray[np.intp]
"""An array of integers, such as row numbers."""

but_not = np.greater
"""For flags: `first & ~second`, in one call."""

_ZERO = np.array(0.0)  # Numpy would convert a plain 0 at every call.


def every(flags: Flags) -> bool:
    """`flags.all()`, ten times as fast on a small array."""
    return 0 not in flags.tobytes()


def some(flags: Flags) -> bool:
    """`flags.any()`, likewise."""
    return 1 in flags.tobytes()


def smaller(first: Floats, second: Floats) -> Floats:
    """By entry: 0 if the signs differ, and otherwise the one nearer to 0."""
    return np.minimum(np.maximum(first, np.minimum(second, _ZERO)), np.maximum(second, _ZERO))


def check_shape(rule: object, answer: object, expected: tuple[int, ...]) -> None:
    """Numpy would broadcast a user's misshapen answer into a wrong result without a word."""
    shape = getattr(answer, "shape", None)
    if shape != expected:
        found = type(answer).__name__ if shape is None else f"an array of shape {shape}"
        raise ValueError(f"{type(rule).__name__} gave {found}; it must give an array of shape {expected}")
