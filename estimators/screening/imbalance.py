"""Which meters move with a feeder, and how the others cluster.

The sun, the weather and a shared substation move all feeders alike, but the imbalance between the phases is each
feeder's own. With a, b and c the mean voltage increments of its meters on each recorded phase, a channel is fitted as

    dv = common terms + x (a - b) + y (a - c)

where the common terms are a + b + c and the total loads. A meter *follows* the imbalance if the last two terms explain
enough of it. Two channels are *neighbours* if they correlate strongly, given the common terms and free of noise.

A feeder starts from a core of the meters that best follow their own imbalance, and grows by followers and neighbours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import recorded_phases
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import (
    Rows,
    dot,
    fill_in_strips,
    largest_columns,
    regression_residual,
    sum_unit_rows_by_group,
    unit_rows,
)
from feederproof.estimators.numerics.sampling import random_subset
from feederproof.estimators.numerics.series import sampled_load_increments, sampled_voltage_increments
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH, correlation_error
from feederproof.estimators.screening.noise import Noise

MIN_FEEDER_METERS = 12  # Fewer could all be behind one pole transformer.
_MIN_PHASE_CHANNELS = 2  # The mean of one channel would explain that channel perfectly.
_CORE_SHARE = 1 / 3  # of the meters, so that the core fits within either of two feeders
_CORE_ROUNDS = 6  # These are enough for the core to settle on one feeder.
_TAP_CLIP = 2  # median increments. A regulator's taps would drown what the meters behind it share with the rest.
_MIN_FOLLOWING = 0.1  # of the median member's share. What the total loads leave of the sun gives half of this.
_MIN_NEIGHBOUR_CORRELATION = 0.5  # Like places on two feeders do not reach this.
_VARIANCE_FLOOR = 0.001  # of a channel's, for one that the common terms explain entirely


class Following(NamedTuple):
    """How each meter follows a feeder's imbalance. Each array is (meters,)."""

    share: Floats  # that the imbalance explains, of the variance beyond the noise and the common terms
    z_score: Floats


def total_loads(readings: Readings, kw_increments: Rows) -> list[Rows]:
    """Up to two series: the sum of the channels that never export, for the weather, and of the rest, for the sun.

    `kw_increments` is (channels, increments). Every channel has the same weight in its sum.
    """
    assert readings.kw is not None
    exports = np.fmin.reduce(readings.kw) < 0
    return list(sum_unit_rows_by_group(exports.astype(int), kw_increments))


class Imbalance:
    """The voltage increments of all meters. Every set of meters is a (meters,) mask."""

    def __init__(self, readings: Readings, noise: Noise) -> None:
        increments = sampled_voltage_increments(readings)
        self._meter = bus_numbers(readings)
        self._phase = recorded_phases(readings)
        self._increments = _clipped_unit_rows(increments)
        self._sum_of_squares = dot(self._increments, self._increments)  # 1, or 0 for a channel that never moves
        noise_squares = noise.increment_variance * np.count_nonzero(increments, axis=1)
        self._noise_share = np.minimum(ratio(noise_squares, dot(increments, increments)), 1)
        self._correlation_error = correlation_error(min(int(readings.consecutive.sum()), increments.shape[1]))
        self._total_loads = [] if readings.kw is None else total_loads(readings, sampled_load_increments(readings))
        self.is_moving = self._by_meter(increments.any(axis=1)) > 0

    def following(self, members: Bools) -> Following:
        """How every meter follows the imbalance of these members. All is 0 if they lack a phase."""
        is_inside = members[self._meter]
        on_phase = [is_inside & (self._phase == phase) for phase in range(3)]
        if min(channels.sum() for channels in on_phase) < _MIN_PHASE_CHANNELS:
            return Following(np.zeros(len(members)), np.zeros(len(members)))
        a, b, c, outside_mean = self._means([*on_phase, ~is_inside])

        common_terms = list(self._total_loads)
        # The outsiders' mean holds the sun as they see it. If they are few, each would be much of that mean.
        if (self.is_moving & ~members).sum() >= MIN_FEEDER_METERS:
            common_terms.append(outside_mean)
        common_terms.append(a + b + c)
        common_basis = orth(np.array(common_terms).T)
        contrasts = np.array([a - b, a - c]).T
        imbalance_basis = orth(contrasts - common_basis @ (common_basis.T @ contrasts))

        r2_by_term = (self._increments @ np.hstack([common_basis, imbalance_basis])) ** 2
        common_r2 = r2_by_term[:, : common_basis.shape[1]].sum(axis=1)
        imbalance_r2 = r2_by_term[:, common_basis.shape[1] :].sum(axis=1)
        # This is what the noise and the common terms leave of each channel. Its floor keeps `share` under 1.
        explainable_share = np.maximum(1 - self._noise_share - common_r2, imbalance_r2 + self._correlation_error**2)
        partial_r2 = imbalance_r2 / (1 + _VARIANCE_FLOOR - common_r2)
        return Following(
            share=self._by_meter(imbalance_r2) / self._by_meter(explainable_share),
            z_score=np.sqrt(self._by_meter(partial_r2)) / self._correlation_error,
        )

    def feeder_among(self, candidates: Bools) -> Bools:
        """The feeder whose core lies among these meters."""
        return self.with_followers(self._core(candidates))

    def with_followers(self, members: Bools) -> Bools:
        """These meters, their followers and neighbours, and those of the added meters in turn."""
        all_meters = np.ones_like(members)
        is_compared = np.zeros_like(members)
        while (is_new := members & ~is_compared).any():
            following = self.following(members)
            min_share = _MIN_FOLLOWING * np.median(following.share[members])
            follows = (following.z_score > SIGNIFICANT_IN_SEARCH) & (following.share > min_share)
            members = members | follows

            outside = self._channels_of(self.is_moving & ~members)
            has_neighbour = self._are_neighbours(outside, self._channels_of(is_new), all_meters).any(axis=1)
            members[self._meter[outside[has_neighbour]]] = True
            is_compared |= is_new
        return members

    def clusters_outside(self, members: Bools) -> list[Bools]:
        """The other meters that move, in sets that chains of neighbours connect."""
        channels = self._channels_of(self.is_moving & ~members)
        meter = self._meter[channels]
        is_joined = self._are_neighbours(channels, channels, members) | (meter == meter[:, None])
        count, cluster = connected_components(is_joined)
        return [np.isin(np.arange(len(members)), meter[cluster == number]) for number in range(count)]

    def _core(self, candidates: Bools) -> Bools:
        """The meters that best follow their own imbalance, by concentration steps (Rousseeuw and Van Driessen 1999)."""
        size = max(int(_CORE_SHARE * candidates.sum()), MIN_FEEDER_METERS)
        channel_count = np.bincount(self._meter)
        core = candidates
        for _ in range(_CORE_ROUNDS):
            z_per_channel = self.following(core).z_score / np.sqrt(channel_count) * candidates
            core = np.zeros_like(candidates)
            for phase in range(3):  # Each phase keeps its third, or the core would shrink to one lateral.
                has_phase = self._by_meter(self._phase == phase) > 0
                core[largest_columns(z_per_channel * has_phase, size // 3)] = True
            core &= z_per_channel > SIGNIFICANT_IN_SEARCH
        return core

    def _are_neighbours(self, first: Ints, second: Ints, common_meters: Bools) -> Bools:
        """(first, second): whether each channel of one list is a neighbour of each channel of the other.

        The common terms are the total loads, and the mean voltage of the meters in the (meters,) mask `common_meters`.
        """
        if not len(first):
            return np.zeros((0, len(second)), bool)
        common_terms = [*self._total_loads, *self._means([common_meters[self._meter]])]
        first_residual = regression_residual(self._increments[first], common_terms)
        # The residual is orthogonal to the common terms, so they need not be taken out of the second side too.
        covariance = first_residual @ self._increments[second].T

        basis = orth(unit_rows(np.array(common_terms)).T)
        common_squares = np.sum((self._increments @ basis) ** 2, axis=1)
        first_variance = dot(first_residual, first_residual)
        second_variance = np.maximum(self._sum_of_squares - common_squares, 0)[second]
        first_signal = np.maximum(first_variance - self._noise_share[first], 0)
        second_signal = np.maximum(second_variance - self._noise_share[second], 0)

        if_neighbours = _MIN_NEIGHBOUR_CORRELATION * np.sqrt(np.outer(first_signal, second_signal))
        by_chance = SIGNIFICANT_IN_SEARCH * self._correlation_error * np.sqrt(np.outer(first_variance, second_variance))
        return covariance > np.maximum(if_neighbours, by_chance)

    def _means(self, channel_masks: list[Bools]) -> Rows:
        weights = np.array([mask / max(mask.sum(), 1) for mask in channel_masks], np.float32)
        return weights @ self._increments

    def _by_meter(self, values: ArrayLike) -> np.ndarray:
        return np.bincount(self._meter, values)

    def _channels_of(self, meters: Bools) -> Ints:
        return np.flatnonzero(meters[self._meter])


def _clipped_unit_rows(increments: Rows) -> Rows:
    """A channel whose median increment is 0, as under coarse rounding, is not clipped."""
    sample = increments.take(random_subset(np.arange(increments.shape[1])), axis=1)
    median = np.median(np.abs(sample), axis=1, keepdims=True)
    limit = np.where(median > 0, _TAP_CLIP * median, np.inf)

    def of_strip(rows: slice) -> Rows:
        return unit_rows(np.minimum(np.maximum(increments[rows], -limit[rows]), limit[rows]))

    return fill_in_strips(of_strip, np.empty_like(increments))
