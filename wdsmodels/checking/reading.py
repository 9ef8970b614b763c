"""The numbers of a certificate, which may be a stranger's. Anything but what is asked for is a ValueError."""

from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints

_LARGEST = 1e60  # so that no sum of products of a few of them can overflow


def numbers(given: Any, *shape: int) -> Floats:
    """Of this shape, where a length of -1 may be any. Text is no number."""
    if (array := np.array(given)).dtype.kind not in "iuf":
        raise ValueError("not numbers")
    array = array.astype(float)
    if not array.size and -1 in shape:
        array = array.reshape([max(length, 0) for length in shape])
    fits = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (fits and (np.abs(array) <= _LARGEST).all()):
        raise ValueError("not numbers of the right shape and size")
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
