"""Readings as series for a regression: in per unit, without their daily profile, and detrended or as increments.

`Readings` has a column for each channel. The series that are made here have a row for each.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import uniform_filter1d

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.rows import Rows, clip_outliers, fill_in_strips
from feederproof.estimators.numerics.sampling import (
    SECONDS_PER_DAY,
    THREE_MONTHS_HOURLY,
    random_subset,
    seconds_of,
    step_of,
)

Source = TypeVar("Source")
_MIN_DAYS = 7  # With fewer, a daily profile would take too much of the signal with it.
_MIN_TREND_SAMPLES = 7  # So would a moving mean of fewer samples.
_LARGE_FEEDER = 2000  # channels, from which a pass over a year takes seconds
_TINY = 1e-300  # A channel without readings divides by this instead of 0.


def per_unit(voltage: Floats) -> Floats:
    """(channels, samples): each channel's voltage over its own mean, from (samples, channels) in any unit."""
    mean = voltage.sum(axis=0) / max(len(voltage), 1)
    if np.isnan(mean).any():
        is_valid = ~np.isnan(voltage)
        mean = voltage.sum(axis=0, where=is_valid) / np.maximum(is_valid.sum(axis=0), 1)
    return voltage.T / np.maximum(mean, _TINY)[:, None]


class _DailyProfile:
    """The mean of a series at each time of day. Under a week of samples, it is just the mean of the series."""

    def __init__(self, seconds: Ints, step: int) -> None:
        _, slot = np.unique(seconds % SECONDS_PER_DAY // step, return_inverse=True)
        slot_count = slot.max(initial=0) + 1
        if len(slot) < _MIN_DAYS * slot_count:
            slot = np.zeros_like(slot)
        self._slot = slot  # (samples,): the time of day, numbered from 0
        self._samples_by_slot = np.argsort(slot, kind="stable")
        self._slot_sizes = np.bincount(slot)

    def subtract_from(self, series: Floats) -> Rows:
        is_missing = np.isnan(series)
        has_gaps = is_missing.any()
        counts = self._slot_sizes
        if has_gaps:
            series = np.where(is_missing, 0, series)
            counts = np.maximum(counts - self._sums_by_slot(is_missing), 1)
        profile = self._sums_by_slot(series) / counts
        residual = (series - profile.take(self._slot, axis=1)).astype(np.float32)
        if has_gaps:
            residual[is_missing] = 0
        return residual

    def _sums_by_slot(self, series: np.ndarray) -> np.ndarray:
        slot_starts = np.cumsum(self._slot_sizes) - self._slot_sizes
        return np.add.reduceat(series.take(self._samples_by_slot, axis=1), slot_starts, axis=1, dtype=float)


def without_profile(series: Floats, seconds: Ints, step: int) -> Rows:
    """Each series less its own mean at that time of day.

    Args:
        series: (series, samples), NaN where missing.
        seconds: (samples,), the time of each sample.
        step: the usual seconds between two samples.
    """
    profile = _DailyProfile(seconds, step)
    return fill_in_strips(lambda rows: profile.subtract_from(series[rows]), np.empty(series.shape, np.float32))


def detrend(series: Floats, readings: Readings) -> Rows:
    """Each of the (series, samples) at the readings' times, less its daily profile and the moving mean of a day.

    Unlike increments, these do not double the variance of white noise.
    """
    step = step_of(readings)
    window = max(SECONDS_PER_DAY // step, _MIN_TREND_SAMPLES)
    if window % 2 == 0:
        window += 1  # An odd window is centred on its sample.
    rows = without_profile(series, seconds_of(readings), step)
    rows -= uniform_filter1d(rows, window, axis=1, mode="reflect")
    rows[np.isnan(series)] = 0
    return rows


def increments_without_profile(
    readings: Readings, array: Floats, relative: bool = False, subset: Ints | None = None
) -> Rows:
    """The increments of each column of an array, less their daily profile.

    Args:
        array: (samples, columns), at the readings' times.
        relative: whether to take each column per unit of its mean.
        subset: the numbers of the increments to keep. By default all are kept.

    Returns:
        (columns, increments), zero across a gap in time or a missing reading.
    """
    kept = slice(None) if subset is None else subset
    seconds = seconds_of(readings)[1:][kept]
    across_gaps = np.flatnonzero(~readings.consecutive[kept])
    profile = _DailyProfile(seconds, step_of(readings))

    def increments_of_strip(columns: slice) -> Rows:
        strip = array[:, columns]
        increments = np.diff(per_unit(strip) if relative else strip.T).astype(float, copy=False)
        if subset is not None:
            increments = increments.take(subset, axis=1)
        increments[:, across_gaps] = np.nan
        return profile.subtract_from(increments)

    sample_count, column_count = array.shape
    return fill_in_strips(increments_of_strip, np.empty((column_count, len(seconds)), np.float32), sample_count)


def per_unit_increments(readings: Readings, voltage: Floats, subset: Ints | None = None) -> Rows:
    """(channels, increments) of these (samples, channels) voltages: per unit, less the daily profile, and clipped."""
    increments = increments_without_profile(readings, voltage, relative=True, subset=subset)
    return fill_in_strips(lambda rows: clip_outliers(increments[rows]), increments)


def cache_per_argument(function: Callable[[Source], Rows]) -> Callable[[Source], Rows]:
    """Cache a function's array, read-only, for as long as its argument exists. Several stages need the same rows."""
    cache = WeakKeyDictionary[Source, Rows]()

    @wraps(function)
    def cached_function(source: Source) -> Rows:
        if source not in cache:
            cache[source] = function(source)
            cache[source].flags.writeable = False
        return cache[source]

    return cached_function


@cache_per_argument
def voltage_increments_of(readings: Readings) -> Rows:
    """(channels, increments) of the voltages: per unit, less the daily profile, and with outliers clipped."""
    return per_unit_increments(readings, readings.voltage)


@cache_per_argument
def load_increments_of(readings: Readings) -> Rows:
    """(channels, increments) of the loads: in kW, less the daily profile."""
    assert readings.kw is not None
    return increments_without_profile(readings, readings.kw)


@cache_per_argument
def sampled_voltage_increments(readings: Readings) -> Rows:
    """The voltage increments for a question about the period as a whole. On a large feeder, a subset answers it."""
    subset = _subset_for_large_feeder(readings)
    if subset is None:
        return voltage_increments_of(readings)
    return per_unit_increments(readings, readings.voltage, subset)


@cache_per_argument
def sampled_load_increments(readings: Readings) -> Rows:
    """The load increments in kW, at the same times as the sampled voltage increments."""
    assert readings.kw is not None
    subset = _subset_for_large_feeder(readings)
    if subset is None:
        return load_increments_of(readings)
    return increments_without_profile(readings, readings.kw, subset=subset)


def _subset_for_large_feeder(readings: Readings) -> Ints | None:
    usable = np.flatnonzero(readings.consecutive)
    if len(readings.buses) > _LARGE_FEEDER and len(usable) > THREE_MONTHS_HOURLY:
        return random_subset(usable, THREE_MONTHS_HOURLY)
    return None
