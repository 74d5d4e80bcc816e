"""Isolate the meters' noise in one neighbourhood. A *probe* is one channel and its peers.

A reading is v = u (1 + e), where u is the true voltage and e is independent between channels. Neighbouring channels
have nearly the same u. So the smallest eigenvalue of their covariance is the variance of e, and its eigenvector
combines them into a *residual* in which u cancels.

On clean readings the residual is a trace of load instead. A probe also holds the statistics that tell the two apart.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.sampling import random_subset

_SAMPLES_PER_CHANNEL = 8  # for the smallest eigenvalue to be known to a third
_MIN_SAMPLES = 64  # for the same, however few the channels
_EIGENVALUE_BIAS = 0.7  # of that at Marchenko and Pastur's lower edge, since a few dimensions hold signal
_LAGS = 12  # These are enough for a slow drift under white noise.
_POWER_SAMPLES = 1200  # ten for each term of the regression on power
_MIN_SAMPLES_PER_TERM = 3  # in that regression, for the adjustment of R^2 to hold
_RANK_TOLERANCE = 1e-10  # The two legs of a service may report the same power.


class Probe(NamedTuple):
    """The statistics of one neighbourhood's residual."""

    level: float  # the residual's standard deviation, as a share of the voltage
    autocorrelation: Floats  # of the residual, from lag 0
    persistence: float  # its lag-1 correlation, with no pair across a gap in time
    excess_kurtosis: float  # of its increments
    explained_by_power: Callable[[], float]  # an adjusted R^2, NaN without power. It is slow, and few probes need it.
    samples: int  # the number of increments on which it rests


def probe_noise(readings: Readings, channels: Ints) -> Probe | None:
    """The probe of these channels, nearest first. None if the first two have too few samples in common."""
    voltage = readings.voltage.T[channels]
    is_read = _is_read_by_first(voltage)
    has_increment = is_read[:, 1:] & is_read[:, :-1] & readings.consecutive
    channel_count = _usable_channel_count(has_increment)
    if channel_count < 2:
        return None
    is_read = is_read[channel_count - 1]
    increment_starts = np.flatnonzero(has_increment[channel_count - 1])

    level, residual = _smallest_component(voltage[:channel_count], increment_starts)
    residual = np.where(is_read, residual, 0)
    autocovariance = _autocovariance(residual, is_read)
    variance = autocovariance[0]
    residual_increments = residual[increment_starts + 1] - residual[increment_starts]
    increment_variance = np.mean(residual_increments**2)
    fourth_moment = np.mean((residual_increments**2) ** 2)
    sampled = random_subset(np.arange(len(increment_starts)), _POWER_SAMPLES)
    return Probe(
        level=level,
        autocorrelation=ratio(autocovariance, variance),
        persistence=float(1 - increment_variance / (2 * variance)) if variance else 1.0,
        excess_kurtosis=float(fourth_moment / increment_variance**2 - 3) if fourth_moment else -3.0,
        explained_by_power=partial(
            _power_r2, readings, channels[:channel_count], increment_starts[sampled], residual_increments[sampled]
        ),
        samples=len(increment_starts),
    )


def _is_read_by_first(voltage: Floats) -> Bools:
    """(channels, samples): in row k, whether all the channels up to k have a reading."""
    is_read = ~np.isnan(voltage)
    for row in range(1, len(is_read)):
        is_read[row] &= is_read[row - 1]
    return is_read


def _usable_channel_count(has_increment: Bools) -> int:
    """How many of the first channels have enough increments in common. Where gaps are many, they are few."""
    for count, row in enumerate(has_increment):
        if np.count_nonzero(row) < max(_SAMPLES_PER_CHANNEL * (count + 1), _MIN_SAMPLES):
            return count
    return len(has_increment)


def _smallest_component(voltage: Floats, samples: Ints) -> tuple[float, Floats]:
    """The standard deviation and the series of the smallest principal component, which is fitted on these samples."""
    centred = voltage.take(samples, axis=1)
    scale = np.abs(centred).mean(axis=1)
    mean = centred.mean(axis=1)
    centred -= mean[:, None]
    covariance = centred @ centred.T / np.outer(scale, scale) / len(samples)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    # The smallest eigenvalue of a sample covariance lies below the true one.
    shrinkage = 1 - _EIGENVALUE_BIAS * np.sqrt(len(voltage) / len(samples))
    level = np.sqrt(max(eigenvalues[0], 0)) / shrinkage
    weights = eigenvectors[:, 0] / scale
    return float(level), weights @ voltage - weights @ mean


def _autocovariance(residual: Floats, is_read: Bools) -> Floats:
    autocovariance = np.zeros(_LAGS + 1)
    for lag in range(_LAGS + 1):
        stop = len(residual) - lag
        pair_count = np.count_nonzero(is_read[lag:] & is_read[:stop])
        autocovariance[lag] = residual[lag:] @ residual[:stop] / max(int(pair_count), 1)
    return autocovariance


def _power_r2(readings: Readings, channels: Ints, increment_starts: Ints, residual_increments: Floats) -> float:
    """The adjusted R^2 of the residual's increments on those of all kW and kvar at the probe's meters."""
    powers = [power for power in (readings.kw, readings.kvar) if power is not None]
    if not powers:
        return np.nan
    at_meters = sorted({other for channel in channels for other in readings.channels[readings.buses[channel]]})
    series = [power[:, channel] for power in powers for channel in at_meters]
    terms = np.array([power.take(increment_starts + 1) - power.take(increment_starts) for power in series])
    terms[np.isnan(terms)] = 0
    terms = terms[terms.any(axis=1)]
    terms = terms[: len(increment_starts) // _MIN_SAMPLES_PER_TERM]
    if not terms.size:
        return 0.0
    slopes = np.linalg.lstsq(terms @ terms.T, terms @ residual_increments, rcond=_RANK_TOLERANCE)[0]
    error = residual_increments - slopes @ terms
    unexplained = ratio(error @ error, residual_increments @ residual_increments)
    return float(1 - unexplained * len(increment_starts) / (len(increment_starts) - len(terms)))
