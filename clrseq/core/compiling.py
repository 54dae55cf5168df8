"""Compiling a loop with Numba. Only work that repays it imports this, since the compiler is slow to load."""

from collections.abc import Callable

import numba


def compiled(function: Callable) -> Callable:
    """It runs without Python's lock, and divides by zero as NumPy does."""
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # there is nowhere to keep the compiled code
        return numba.njit(nogil=True, error_model="numpy")(function)
