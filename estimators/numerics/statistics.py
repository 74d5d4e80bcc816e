"""Significance levels and constants of the normal distribution, which the statistical tests share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

SIGNIFICANT = 4.0  # standard errors for one planned test, which chance passes once in 30,000 tries
SIGNIFICANT_IN_SEARCH = 6.0  # standard errors for the best of many meters, lags or dates: once in a billion
MAX_CONFIDENCE = 0.999  # No model of a feeder is more certain than this.
MAD_TO_SD = 1.4826  # A normal variable's standard deviation, over its median absolute value.
# Successive increments of white noise correlate by -1/2, which widens the variance of a sum of products by 1 + 2 / 4.
INCREMENT_OVERLAP = 1.5
MIN_INCREMENTS = 100  # for a correlation to be known to an eighth
_MAX_TRUSTED_LOG_ODDS = float(np.log(100))
_MAX_PROBABILITY = 1 - 1e-15  # Its log odds are still finite.


def correlation_error(increment_count: int) -> float:
    """The standard error of the correlation between two unrelated series of this many increments."""
    return float(np.sqrt(INCREMENT_OVERLAP / increment_count))


def largest_by_chance(count: int) -> float:
    """The approximate size of the largest of this many standard normal variables."""
    return float(np.sqrt(2 * np.log(max(count, 2))))


def tempered_probability(probability: ArrayLike) -> NDArray[np.float64]:
    """Temper a model's probability into a confidence to report, rounded to four places.

    The model may itself be wrong, so odds past 100 to 1 grow only with their logarithm. They keep their order, which
    ranks the findings by their evidence.
    """
    log_odds = logit(np.clip(probability, 0, _MAX_PROBABILITY))
    trusted = np.minimum(log_odds, _MAX_TRUSTED_LOG_ODDS)
    excess = np.maximum(log_odds - _MAX_TRUSTED_LOG_ODDS, 0)
    return np.round(expit(trusted + np.log1p(excess)), 4)
