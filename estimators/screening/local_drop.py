"""How much of a cluster's voltage the feeder and the cluster's own loads leave unexplained.

A meter near the source, or behind a delta-wye transformer, sees little but its local drop. So the mean voltage of a
cluster of such meters is fitted, in increments, as

    v = daily profile + total loads + the feeder's voltages + z . own loads + noise

The first two terms are the *common* ones, which another feeder would share too. The feeder's voltages are the mean of
each recorded phase and the channels that are most like the cluster. The own loads enter in two ways.

- Behind *one transformer*, their sum passes through one impedance.
- On a *sister feeder*, which has the same busbar, each load has a sensitivity of its own. It depends on the load's
  place and on how its transformer is connected, so kW and kvar get free coefficients, and no label is used.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import recorded_phases
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import Rows, dot, largest_columns, regression_residual, sum_by_group
from feederproof.estimators.numerics.sampling import SECONDS_PER_DAY, random_subset, seconds_of
from feederproof.estimators.screening.imbalance import MIN_FEEDER_METERS, total_loads
from feederproof.estimators.screening.noise import Noise
from feederproof.estimators.screening.tap_steps import TapSteps, taps_would_show

_INCREMENTS = 2000  # from all over the period, which give a variance to a twentieth
_NEAREST_CHANNELS = 8  # These stand for the feeder's voltage near the cluster.
_INCREMENTS_PER_LOAD = 20  # With fewer, its kW and kvar terms would explain over a tenth of anything by chance.
_MIN_VOLTAGE = 1e-300  # A reading of 0 must still have a logarithm.
# Per unit per kW. A home's service drop and transformer have 0.05 ohms or more at 240 V, and a primary under half this.
_MIN_SERVICE_IMPEDANCE = 4e-4


class Unexplained(NamedTuple):
    """What the regression of one cluster's voltage leaves unexplained, and what else could account for it."""

    share: float  # of the variance that the common terms leave
    may_be_hidden: bool  # whether the cause could be unmetered load on their transformer, or taps under the noise
    is_primary_feeder: bool  # whether the cluster has a feeder's number of meters, and its loads are on a primary


class _Cluster(NamedTuple):
    """Each phase has taps of its own, so one third of the channels, the most alike, represent the cluster."""

    channels: Ints
    representatives: Ints  # channels, the most typical first
    is_read: Bools  # (increments,): whether any representative has one
    voltage: Floats  # (increments that are read,): the representatives' mean, in per unit
    is_small: bool  # whether one pole transformer could supply all its meters
    own_impedance: float | None  # the median over its channels, in per unit per kW; None if none has a load

    @property
    def is_on_primary(self) -> bool:
        """Whether its loads meet too little impedance to be behind service transformers."""
        return self.own_impedance is not None and self.own_impedance <= _MIN_SERVICE_IMPEDANCE

    @property
    def is_primary_feeder(self) -> bool:
        return self.is_on_primary and not self.is_small


class LocalDrops:
    """The regression for any cluster outside the feeder's `members`. Every set of meters is a (meters,) mask."""

    def __init__(self, readings: Readings, members: Bools, noise: Noise) -> None:
        increment_starts = random_subset(np.flatnonzero(readings.consecutive), _INCREMENTS)
        self._meter = bus_numbers(readings)
        self._noise_variance = noise.increment_variance
        is_on_feeder = members[self._meter]
        self._outside_channels = np.flatnonzero(~is_on_feeder)

        before = np.maximum(readings.voltage.T.take(increment_starts, axis=1), _MIN_VOLTAGE)
        after = readings.voltage.T.take(increment_starts + 1, axis=1)
        self._voltage = after / before - 1
        self._taps = TapSteps(before, is_on_feeder)  # Taps show in the voltages themselves, not in their increments.
        self._feeder_voltage = _fill_gaps_with_zero(self._voltage[is_on_feeder])
        self._feeder_signs = _signs(self._feeder_voltage)
        self._phase_sums = sum_by_group(recorded_phases(readings)[is_on_feeder] + 1, self._feeder_voltage)

        # kW and then kvar, as far as the readings have them.
        self._powers = [
            _increments_of(power, increment_starts) for power in (readings.kw, readings.kvar) if power is not None
        ]
        hour = seconds_of(readings)[increment_starts] % SECONDS_PER_DAY // 3600
        common_terms = [hour == each for each in np.unique(hour)]
        if self._powers:
            common_terms += total_loads(readings, self._powers[0])
        self._common_terms = np.array(common_terms, float)

    def unexplained(self, meters: Bools) -> Unexplained:
        """What is left if the cluster is behind one transformer. A primary feeder is not, so its loads are omitted."""
        cluster = self._cluster_of(meters)
        if self._taps.is_behind_regulator(cluster.representatives[0], int(cluster.is_read.sum())):
            return Unexplained(0, False, cluster.is_primary_feeder)
        terms = self._feeder_terms(cluster)
        if not cluster.is_primary_feeder:
            terms += self._summed_loads(cluster)
        may_be_hidden = self._may_have_unmetered_load(cluster) or not self._taps_would_show(cluster)
        return Unexplained(self._unexplained_share(cluster, terms), may_be_hidden, cluster.is_primary_feeder)

    def unexplained_as_sister(self, meters: Bools) -> float:
        """The share that is left if the cluster is on a sister feeder, which may supply every outsider. It needs kW."""
        cluster = self._cluster_of(meters)
        return self._unexplained_share(cluster, [*self._feeder_terms(cluster), *self._outside_loads])

    @cached_property
    def _outside_loads(self) -> list[Floats]:
        """The kW and kvar of each channel outside the feeder.

        If these are too many for the regression, channels whose voltages move alike are summed. They share a place
        and a connection, and so a sensitivity.
        """
        kw = self._powers[0]
        loaded = self._outside_channels[kw[self._outside_channels].any(axis=1)]
        max_loads = kw.shape[1] // _INCREMENTS_PER_LOAD
        if len(loaded) <= max_loads:
            return [load for power in self._powers for load in power[loaded]]
        signs = _signs(_fill_gaps_with_zero(self._voltage[loaded]))
        centres = signs[random_subset(np.arange(len(loaded)), max_loads)]
        group = np.argmax(signs @ centres.T, axis=1)
        return [load for power in self._powers for load in sum_by_group(group, power[loaded])]

    def _cluster_of(self, meters: Bools) -> _Cluster:
        channels = np.flatnonzero(meters[self._meter])
        voltage = np.nan_to_num(self._voltage[channels])
        signs = _signs(voltage)
        most_typical = np.argmax(signs @ signs.sum(axis=0))
        most_alike = largest_columns(signs @ signs[most_typical], math.ceil(len(channels) / 3))
        representatives = channels[most_alike]
        read_count = np.sum(~np.isnan(self._voltage[representatives]), axis=0)
        is_read = read_count > 0
        return _Cluster(
            channels=channels,
            representatives=representatives,
            is_read=is_read,
            voltage=voltage[most_alike].sum(axis=0)[is_read] / read_count[is_read],
            is_small=bool(meters.sum() < MIN_FEEDER_METERS),
            own_impedance=self._own_impedance(channels, voltage),
        )

    def _own_impedance(self, channels: Ints, voltage: Floats) -> float | None:
        if not self._powers:
            return None
        kw = self._powers[0][channels]
        has_load = kw.any(axis=1)
        if not has_load.any():
            return None
        kw = regression_residual(kw[has_load], self._common_terms)
        drop = -regression_residual(voltage[has_load], self._common_terms)
        return float(np.median(ratio(dot(drop, kw), dot(kw, kw))))

    def _feeder_terms(self, cluster: _Cluster) -> list[Floats]:
        cluster_signs = _signs(_fill_gaps_with_zero(self._voltage[cluster.representatives])).sum(axis=0)
        nearest = largest_columns(self._feeder_signs @ cluster_signs, _NEAREST_CHANNELS)
        return [*self._phase_sums, *self._feeder_voltage[nearest]]

    def _summed_loads(self, cluster: _Cluster) -> list[Floats]:
        """The power through one transformer: in all, and on the representatives' phase."""
        both_sets = (cluster.channels, cluster.representatives)
        return [power[channels].sum(axis=0) for power in self._powers for channels in both_sets]

    def _unexplained_share(self, cluster: _Cluster, terms: list[Floats]) -> float:
        """The share, of the variance that the common terms leave, that is due neither to these terms nor to noise."""
        all_terms = np.array([*self._common_terms, *terms])
        variance = np.var(regression_residual(cluster.voltage, self._common_terms[:, cluster.is_read]))
        residual_variance = np.var(regression_residual(cluster.voltage, all_terms[:, cluster.is_read]))
        noise_variance = self._noise_variance / len(cluster.representatives)
        return float(ratio(residual_variance - noise_variance, variance))

    def _taps_would_show(self, cluster: _Cluster) -> bool:
        drop = np.zeros(1)  # Without a known impedance, only the noise is taken to blur the taps.
        if cluster.own_impedance:
            drop = cluster.own_impedance * self._powers[0][cluster.representatives[0]]
        return taps_would_show(int(cluster.is_read.sum()), self._noise_variance, drop)

    def _may_have_unmetered_load(self, cluster: _Cluster) -> bool:
        """Whether a load that the readings lack could dominate the drop across the cluster's transformer."""
        if cluster.is_on_primary:
            return False
        return cluster.is_small or cluster.own_impedance is None or self._has_total_power(cluster.channels)

    def _has_total_power(self, channels: Ints) -> bool:
        """Whether a meter gives one total for three phases. It was shared out equally, which hides each phase's."""
        meter = self._meter[channels]
        for three_phase_meter in np.flatnonzero(np.bincount(meter) == 3):
            kw = self._powers[0][channels[meter == three_phase_meter]]
            if kw.any() and (kw == kw[0]).all():
                return True
        return False


def _increments_of(power: Floats, increment_starts: Ints) -> Floats:
    """(channels, increments) of a (samples, channels) power, from each of these samples to the next."""
    return _fill_gaps_with_zero(power.T.take(increment_starts + 1, axis=1) - power.T.take(increment_starts, axis=1))


def _signs(increments: Floats) -> Rows:
    """The product of two rows of signs measures how alike they are, and a few large taps do not sway it."""
    return np.sign(increments).astype(np.float32)


def _fill_gaps_with_zero(rows: Floats) -> Floats:
    """This works in place, in a fraction of the time of `nan_to_num`."""
    rows[np.isnan(rows)] = 0
    return rows
