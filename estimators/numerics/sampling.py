"""The times of the samples, and subsets of them that stand for the whole period."""

from functools import lru_cache

import numpy as np

from feederproof.estimators.contract import Ints, Readings

SECONDS_PER_DAY = 86400
THREE_MONTHS_HOURLY = 2200  # increments, which give a correlation to 0.03 and a median to 3%
_HOUR = 3600  # seconds
_SMALL_SAMPLE = 500  # increments, which are enough to find a channel's peers or its size


def seconds_of(readings: Readings) -> Ints:
    """(samples,): the time of each sample, in seconds. Readings without times count as hourly."""
    if readings.times is None:
        return _HOUR * np.arange(len(readings.voltage))
    return readings.times.astype("datetime64[s]").astype(np.int64)


def step_of(readings: Readings) -> int:
    """The usual time between two samples, in seconds. It is the lower quartile, which gaps do not lengthen."""
    steps = np.diff(seconds_of(readings))
    return max(int(np.quantile(steps, 0.25, method="lower")), 1)


def date_of(readings: Readings, sample: int) -> str | None:
    """The date of a sample, as in 2024-02-10, or None if the readings have no times."""
    if readings.times is None:
        return None
    return str(readings.times[sample].astype("datetime64[D]"))


def random_subset(indices: Ints, max_count: int = _SMALL_SAMPLE) -> Ints:
    """A random subset of these indices, in rising order. It is the same at every call.

    Unlike every nth sample, a random subset covers all times of day as well as the whole period.
    """
    chosen = _permutation(len(indices))[:max_count]
    return np.sort(indices[chosen])


@lru_cache(maxsize=8)
def _permutation(count: int) -> Ints:
    return np.random.default_rng(0).permutation(count)
