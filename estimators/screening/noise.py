"""The level and the autocorrelation of the noise in the voltages.

A reading is v = u (1 + e), where u is the true voltage. The error e is an autoregression with the same parameters at
every meter. `noise_probe.py` isolates e in each of many neighbourhoods. The quietest of these probes give its level,
and the Yule-Walker equations on their autocorrelation give the filter that makes it white.

A probe of clean readings holds a trace of load instead, which must not be taken for noise. Rounding sets a floor under
the level either way.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_toeplitz

from feederproof.estimators.contract import Floats, Readings
from feederproof.estimators.numerics.peers import NO_PEER, Peers
from feederproof.estimators.numerics.sampling import random_subset
from feederproof.estimators.screening.noise_probe import Probe, probe_noise

_PROBES = 60  # from all over the feeder, so that a dozen of them are quiet
_PROBE_CHANNELS = 10  # These are enough to cancel the few series that neighbours share.
_QUIET_QUANTILE = 0.2  # This quantile of the probes gives the level; the louder ones still hold some load.
_QUIET_MARGIN = 1.2  # times that level, for a probe to count as noise alone
_MAX_LEVEL_RATIO = 10  # No probe lies this far under a real floor of noise.
_NEGLIGIBLE_LEVEL = 4e-6  # of the voltage: a tenth of what a short span drops under one home
_NEGLIGIBLE_CORRELATION = 0.05  # at lag 1, which costs nothing to ignore
_MAX_POWER_R2 = 0.3  # The probe's own power explains nearly all of a trace of load, and nearly none of noise.
_MAX_EXCESS_KURTOSIS = 0.15  # of increments. It is 0 for noise, and over 0.3 even for the sum of fifty homes.
_RANDOM_WALK = 0.94  # From this lag-1 correlation on, taking increments removes the residual, whatever it is.
_MIN_INNOVATION_VARIANCE = 1e-4  # A sampled autocorrelation can imply none at all, or less.
_ROUNDING_WEIGHT = 1.75  # Close neighbours round alike, so their errors do more harm than independent ones.
_GRID_TOLERANCE = 1e-3  # of a rounding step, for the error of floating point


@dataclass(frozen=True, eq=False)
class Noise:
    """The error of the voltage readings, which is taken to be alike at every meter."""

    level: float  # the standard deviation of a reading's error as a share of the reading, or 0 if none shows
    rounding: float = 0.0  # the step between possible readings, as a share of them
    correlation: float = 0.0  # of the error from one sample to the next
    filter: Floats = field(default_factory=lambda: np.ones(1))  # the coefficients that whiten the error, from lag 0
    innovation: float = 1.0  # the share of the level that is left after the filter

    @property
    def increment_variance(self) -> float:
        """The variance of e(t) - e(t - 1), in per unit squared."""
        return 2 * self.level**2 * (1 - self.correlation)

    def whitened(self, series: Floats) -> Floats:
        """(samples, columns) without gaps, filtered so that the noise in each column is white."""
        if len(self.filter) == 1:
            return series
        from scipy.signal import lfilter  # It takes most of a second to load.

        return lfilter(self.filter, 1, series - series.mean(axis=0), axis=0)


def model_noise(readings: Readings, peers: Peers) -> Noise:
    """The noise that the probes show, or that of rounding if it is greater."""
    channels = random_subset(np.flatnonzero(peers.varies), _PROBES)
    if not len(channels):
        return Noise(0.0)
    rounding = float(np.median([rounding_step(readings.voltage[:, channel]) for channel in channels]))
    rounding_level = float(_ROUNDING_WEIGHT * rounding / np.sqrt(12))  # An error within one step is uniform.

    nearest, correlation = peers.best_for(channels, _PROBE_CHANNELS - 1)
    probes = []
    for row, channel in enumerate(channels):
        channel_peers = nearest[row, correlation[row] > NO_PEER]
        if probe := probe_noise(readings, np.append(channel, channel_peers)):
            probes.append(probe)
    noise = _noise_of_probes(probes, rounding)

    if max(noise.level, rounding_level) < _NEGLIGIBLE_LEVEL:
        return Noise(0.0)
    return noise if noise.level >= rounding_level else Noise(rounding_level, rounding)


def rounding_step(series: Floats) -> float:
    """The step between one channel's possible readings, as a share of their mean. It is 0 if they lie on no grid."""
    values = series[~np.isnan(series)]
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 0.0
    step = gaps.min()
    # The readings lie on a grid if they take few distinct values, or if all gaps are whole multiples of the least.
    most_values_recur = len(gaps) < len(values) / 2
    multiples = gaps / step
    if most_values_recur or np.abs(multiples - multiples.round()).max() < _GRID_TOLERANCE:
        return float(step / np.abs(values).mean())
    return 0.0


def _noise_of_probes(probes: list[Probe], rounding: float) -> Noise:
    no_noise = Noise(0.0, rounding)
    if not probes:
        return no_noise
    levels = np.array([probe.level for probe in probes])
    level = float(np.quantile(levels, _QUIET_QUANTILE))
    if level < _NEGLIGIBLE_LEVEL or levels.min() < level / _MAX_LEVEL_RATIO:
        return no_noise

    quiet = [probe for probe in probes if probe.level <= _QUIET_MARGIN * level]
    power_r2 = np.median([probe.explained_by_power() for probe in quiet])
    if power_r2 > _MAX_POWER_R2:
        return no_noise
    autocorrelation = np.mean([probe.autocorrelation for probe in quiet], axis=0)
    sample_count = float(np.median([probe.samples for probe in quiet]))
    if autocorrelation[1] < _NEGLIGIBLE_CORRELATION + 1 / np.sqrt(sample_count):
        return Noise(level, rounding)

    # The residual is autocorrelated, as load is too. Loads differ from place to place, and a kind of meter does not.
    is_uneven = np.mean(levels <= _QUIET_MARGIN**2 * level) < 0.5
    lacks_power = np.isnan(power_r2)
    if is_uneven or (lacks_power and _behaves_like_load(quiet, sample_count)):
        return no_noise
    whitening_filter, innovation = yule_walker_filter(autocorrelation)
    return Noise(level, rounding, float(autocorrelation[1]), whitening_filter, innovation)


def _behaves_like_load(probes: list[Probe], sample_count: float) -> bool:
    """Whether the residuals have the heavy tails of appliances that switch, or wander like a random walk."""
    kurtosis = np.median([probe.excess_kurtosis for probe in probes])
    kurtosis_error = np.sqrt(24 / sample_count / len(probes))
    persistence = np.median([probe.persistence for probe in probes])
    return bool(kurtosis > _MAX_EXCESS_KURTOSIS + kurtosis_error or persistence > _RANDOM_WALK)


def yule_walker_filter(autocorrelation: Floats) -> tuple[Floats, float]:
    """The whitening filter of an autoregression, and the share of the standard deviation that it leaves.

    For e(t) = sum of w_k e(t - k) + innovation, the filter is (1, -w_1, -w_2, ...). Both arrays start at lag 0.
    """
    weights = solve_toeplitz(autocorrelation[:-1], autocorrelation[1:])
    innovation_variance = max(1 - weights @ autocorrelation[1:], _MIN_INNOVATION_VARIANCE)
    return np.append(1, -weights), float(np.sqrt(innovation_variance))
