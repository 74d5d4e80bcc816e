"""The correction that replaces the Gaussian prior on each edge's length by a positive one.

A Gaussian prior can be integrated out exactly, but it lets a wrong tree fit with lines of negative length. So each
edge adds to the log-likelihood

    log  ( integral of  L(x) positive(x) dx )  /  ( integral of  L(x) gaussian(x) dx )

where L is the likelihood of its length x. `positive` is the gamma density 4 x exp(-2 x), of shape 2 and mean 1, plus a
low Cauchy tail that admits any length. The edges are corrected one by one, as if their lengths were independent.
"""

import math

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.compiled import compile_loop

_OUTLIER_LOG_DENSITY = -9.0  # at the peak of the Cauchy tail, which bounds what one negative length can cost
_OUTLIER_SCALE = 5.0  # typical lengths, the width of that tail
_MIN_VARIANCE = 1e-12  # of a length, which rounding may have made negative
_MAX_VARIANCE_SHARE = 0.99  # of the prior's, so that a length of which the readings say nothing has a likelihood
_SURELY_POSITIVE = 8.0  # standard deviations above zero, past which a Gaussian has no mass below it, to the last digit
_FAR_NEGATIVE = -20.0  # standard deviations, past which the exact integral loses its digits and a series is used


@compile_loop
def total_length_correction(mean: Floats, variance: Floats, prior_variance: Floats) -> Floats:
    """(trees,): the sum of `length_correction` over the edges. Each argument is (trees, edges)."""
    tree_count, edge_count = mean.shape
    total = np.zeros(tree_count)
    for tree in range(tree_count):
        for edge in range(edge_count):
            total[tree] += length_correction(mean[tree, edge], variance[tree, edge], prior_variance[tree, edge])
    return total


@compile_loop
def length_correction(mean: float, variance: float, prior_variance: float) -> float:
    """For a length with this posterior mean and variance, under a Gaussian prior of mean 1."""
    variance = min(max(variance, _MIN_VARIANCE), _MAX_VARIANCE_SHARE * prior_variance)
    # The likelihood is the posterior divided by the prior, and so is a Gaussian too.
    likelihood_variance = 1 / (1 / variance - 1 / prior_variance)
    estimate = likelihood_variance * (mean / variance - 1 / prior_variance)

    under_gamma = _gamma_integral(estimate, likelihood_variance)
    under_outlier = math.exp(_OUTLIER_LOG_DENSITY) / (1 + (estimate / _OUTLIER_SCALE) ** 2)
    total_variance = likelihood_variance + prior_variance
    gaussian_peak = 1 / math.sqrt(2 * math.pi * total_variance)
    gaussian_exponent = -((estimate - 1) ** 2) / total_variance / 2
    return math.log((under_gamma + under_outlier) / gaussian_peak) - gaussian_exponent


@compile_loop
def _gamma_integral(mean: float, variance: float) -> float:
    """The integral over x > 0 of 4 x exp(-2 x) times a Gaussian density.

    It is 4 sd exp(2 variance - 2 mean) (z Phi(z) + phi(z)), with z = (mean - 2 variance) / sd.
    """
    sd = math.sqrt(variance)
    z = (mean - 2 * variance) / sd
    if z > _SURELY_POSITIVE:
        return 4 * sd * math.exp(2 * (variance - mean)) * z
    if z > _FAR_NEGATIVE:
        cumulative = math.erfc(-z / math.sqrt(2)) / 2
        density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return 4 * sd * math.exp(2 * (variance - mean)) * (z * cumulative + density)
    series = (1 - 3 / z**2) / z**2
    return 4 * sd * math.exp(-(mean**2) / variance / 2) / math.sqrt(2 * math.pi) * series
