"""The numbers of a certificate, which may be a stranger's. Anything but what is asked for is a ValueError."""

from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints


def numbers(given: Any, *shape: int) -> Floats:
    """Finite, and of this shape. A length of -1 may be any."""
    array = np.array(given, dtype=float)
    if not array.size and -1 in shape:
        array = array.reshape([max(length, 0) for length in shape])
    fits = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (fits and np.isfinite(array).all()):
        raise ValueError("not finite numbers of the right shape")
    return array


def number(given: Any) -> float:
    return float(numbers(given))


def prices(given: Any) -> Floats:
    """A list of numbers that are 0 or more."""
    if ((array := numbers(given, -1)) < 0).any():
        raise ValueError("a negative price")
    return array


def indices(given: Any, size: int) -> Ints:
    """A list of distinct places in something of this size."""
    array = numbers(given, -1)
    if ((array < 0) | (array >= size) | (array % 1 != 0)).any() or len(np.unique(array)) < len(array):
        raise ValueError("not distinct indices")
    return array.astype(np.int64)
