"""Quotients and logarithms that say what a zero means."""

import numpy as np
from numpy.typing import ArrayLike

_SMALLEST_PROBABILITY = 1e-300


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> np.ndarray:
    """The quotient, or 0 where the denominator is 0: the mean of no samples, or the slope on a constant series."""
    top, bottom = np.broadcast_arrays(numerator, denominator)
    zeros = np.zeros(top.shape, np.result_type(top, bottom, np.float32))
    return np.divide(top, bottom, out=zeros, where=bottom != 0)


def precision_of(variance: np.ndarray, floor: float = 0) -> np.ndarray:
    """The weight 1 / (variance + floor). A variance of exactly 0 belongs to a series without readings, and gets 0."""
    return ratio(variance > 0, variance + floor)


def finite_log(probability: ArrayLike) -> np.ndarray:
    """The logarithm, with 0 taken as a tiny probability, so that two impossible options can still be compared."""
    return np.log(np.add(probability, _SMALLEST_PROBABILITY))
