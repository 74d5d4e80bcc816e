"""Least squares for many series at once, and the effect of autocorrelation on its errors."""

import numpy as np
from scipy.fft import rfft

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import Rows, dot, gram_matrices

_SAMPLED_SERIES = 100  # for their average spectrum
_RIDGE = 1e-5  # of each regressor's sum of squares, for kvar that is a multiple of kW
_ZERO_REGRESSOR_RIDGE = 1e-30  # A regressor that is all zeros gets a slope of 0.


def least_squares(targets: Rows, regressors: Rows) -> Floats:
    """The (rows, terms) slopes of each of (rows, samples) targets on its own (rows, terms, samples) regressors."""
    gram = gram_matrices(regressors, regressors)
    cross = (regressors @ targets[..., None]).astype(float)
    return np.linalg.solve(with_ridge(gram, _RIDGE), cross)[..., 0]


def with_ridge(gram: Floats, share: float) -> Floats:
    """A stack of Gram matrices, with their diagonals raised by this share so that each can be inverted."""
    return gram + (share * gram + _ZERO_REGRESSOR_RIDGE) * np.eye(gram.shape[-1])


def slope(target: Rows, regressor: Rows) -> Floats:
    """Of each row of `target` on the same row of `regressor`, through the origin."""
    return ratio(dot(target, regressor), dot(regressor, regressor))


def variance_inflation(residual: Rows, regressor: Rows) -> Floats:
    """The factor by which autocorrelation inflates the variance of a regression slope.

    This is Bartlett's formula, evaluated from the two periodograms. It is 1 for white residuals.

    Args:
        residual: (rows, samples).
        regressor: (any, samples). Only its average spectrum is used.

    Returns:
        (rows,), at least 1.
    """
    residual_spectrum = np.abs(rfft(residual)) ** 2
    spectra = np.abs(rfft(regressor[:: max(len(regressor) // _SAMPLED_SERIES, 1)])) ** 2
    average = ratio(spectra, spectra.mean(axis=1, keepdims=True)).sum(axis=0)
    return np.maximum(ratio(residual_spectrum @ average, residual_spectrum.sum(axis=1) * average.mean()), 1)


def block_starts(sample_count: int, block_count: int) -> Ints:
    """The first sample of each of at most so many equal blocks of time."""
    return np.unique(np.linspace(0, sample_count, block_count, endpoint=False).astype(int))
