"""Find meters that are not on the feeder at all.

The sun and a shared substation move every feeder alike, but the imbalance between the phases is each feeder's own. So
the feeder grows from its tightest core, by the meters that follow its imbalance or one of its meters. Those left over
may still be on it: near the source, or behind a delta-wye transformer, a meter sees little but its local drop. They
are foreign only if the model of `local_drop.py` leaves most of their variance unexplained. That takes kW to show,
and readings fine enough to rule out a regulator.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import recorded_phases
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.series import (
    Rows,
    beyond,
    dot,
    in_strips,
    largest,
    sampled_load_changes,
    sampled_voltage_changes,
    spread_over,
    unit_rows,
)
from feederproof.estimators.numerics.statistics import MIN_INCREMENTS, SIGNIFICANT_IN_SEARCH, correlation_error
from feederproof.estimators.screening.local_drop import MAX_ON_POLE_TRANSFORMER, LocalDrops, load_drivers
from feederproof.estimators.screening.noise import Noise

_MIN_METERS = MAX_ON_POLE_TRANSFORMER  # for a feeder
_CORE_SHARE, _ROUNDS = 1 / 3, 6  # of the meters, which lies within either of two feeders; and steps to find or grow it
_TAP_CLIP = 2  # median increments. A regulator's taps would drown what the meters behind it share with the rest.
_MIN_IMBALANCE_RATIO = 0.1  # of the typical member's share of imbalance. What the drivers leave of the sun gives half.
_NEIGHBOUR_CORRELATION = 0.5  # beyond the drivers and free of noise, which like places on two feeders do not reach
_MIN_UNEXPLAINED = 0.5  # of a cluster's variance beyond the drivers
CONFIDENCE = 0.99  # A meter that shares nothing may yet hang from the substation's own busbar.


class Outsiders(NamedTuple):
    foreign: list[str]
    unplaced: list[str]  # They share nothing either, but a load or a tap that no meter shows could be the cause.


def find_outsiders(readings: Readings, noise: Noise) -> Outsiders:
    names, none = np.array(list(readings.channels)), Outsiders([], [])
    if len(names) < _MIN_METERS or readings.consecutive.sum() < MIN_INCREMENTS:
        return none
    model = _Likeness(readings, noise)
    ours = model.grown(model.core(model.moving))
    if readings.root is not None and not ours[root := names == readings.root].any():
        # Of two feeders, the root says which is meant.
        other = model.grown(model.core(model.moving & ~ours)) & ~ours
        ours = other if model.imbalance(other)[1][root] > model.imbalance(ours)[1][root] else ours
        ours = model.grown(ours | root) if ours.any() else ours
    if ours.sum() < _MIN_METERS:
        return none
    foreign, unplaced = np.zeros((2, len(names)), bool)
    if clusters := model.clusters(model.moving & ~ours, ours):
        drops = LocalDrops(readings, ours, noise)
        for cluster in clusters:
            unexplained = drops.of(cluster)
            (unplaced if unexplained.may_be_hidden else foreign)[cluster] = unexplained.share > _MIN_UNEXPLAINED
    return Outsiders(names[foreign].tolist(), names[unplaced].tolist())


class _Likeness:
    """Sets of meters are masks."""

    def __init__(self, readings: Readings, noise: Noise) -> None:
        change = sampled_voltage_changes(readings)
        self._bus, self._phase = bus_numbers(readings), recorded_phases(readings)
        noise_squares = noise.increment_variance * np.count_nonzero(change, axis=1)
        most = _TAP_CLIP * np.median(
            np.abs(change.take(spread_over(np.arange(change.shape[1])), 1)), axis=1, keepdims=True
        )
        most = np.where(most > 0, most, np.inf)
        self._unit = in_strips(
            lambda rows: unit_rows(np.minimum(np.maximum(change[rows], -most[rows]), most[rows])), np.empty_like(change)
        )
        self._squares = dot(self._unit, self._unit)
        self._noise_share = np.minimum(noise_squares / (dot(change, change) + 1e-30), 1)
        self._error = correlation_error(min(int(readings.consecutive.sum()), change.shape[1]))
        self.moving = np.bincount(self._bus, change.any(axis=1)) > 0
        self._drivers = [] if readings.kw is None else load_drivers(readings, sampled_load_changes(readings))

    def imbalance(self, members: Bools) -> tuple[Floats, Floats]:
        """By meter, the share of its signal that the members' imbalance explains, and that as a z-score."""
        inside = members[self._bus]
        if np.bincount(self._phase[inside] + 1, minlength=4)[1:].min() < 2:
            return np.zeros(len(members)), np.zeros(len(members))
        a, b, c, outside = self._means([*(inside & (self._phase == phase) for phase in range(3)), ~inside])
        # The others' mean holds the sun as they see it. A few would be most of their own mean, and so are left out.
        theirs = [outside] * bool((self.moving & ~members).sum() >= _MIN_METERS)
        common = orth(np.array([*self._drivers, *theirs, a + b + c]).T)
        contrast = orth((own := np.array([a - b, a - c]).T) - common @ (common.T @ own))
        squares = (self._unit @ np.hstack([common, contrast])) ** 2
        shared, explained = (part.sum(axis=1) for part in np.hsplit(squares, [common.shape[1]]))
        signal = np.maximum(1 - self._noise_share - shared, explained + self._error**2)
        z = np.sqrt(np.bincount(self._bus, explained / (1.001 - shared))) / self._error
        return np.bincount(self._bus, explained) / np.bincount(self._bus, signal), z

    def core(self, candidates: Bools) -> Bools:
        """The meters that best follow their own imbalance, by concentration steps (Rousseeuw and Van Driessen 1999)."""
        members, size = candidates, max(int(_CORE_SHARE * candidates.sum()), _MIN_METERS)
        for _ in range(_ROUNDS):
            z = self.imbalance(members)[1] / np.sqrt(np.bincount(self._bus)) * candidates
            members = np.zeros_like(members)
            for phase in range(3):  # Each phase keeps its share, or the core would shrink to one lateral.
                members[largest(z * (np.bincount(self._bus, self._phase == phase) > 0), size // 3)] = True
            members &= z > SIGNIFICANT_IN_SEARCH
        return members

    def grown(self, members: Bools) -> Bools:
        """Also the meters that follow their imbalance or one of them, and those that follow these in turn."""
        compared = np.zeros_like(members)
        while (fresh := members & ~compared).any():
            share, z = self.imbalance(members)
            members = members | (z > SIGNIFICANT_IN_SEARCH) & (share > _MIN_IMBALANCE_RATIO * np.median(share[members]))
            outside, compared = np.flatnonzero((self.moving & ~members)[self._bus]), compared | fresh
            linked = self._linked(outside, np.flatnonzero(fresh[self._bus]), np.ones_like(members))
            members[self._bus[outside[linked.any(axis=1)]]] = True
        return members

    def clusters(self, meters: Bools, members: Bools) -> list[Bools]:
        """These meters, in sets that follow each other."""
        channels = np.flatnonzero(meters[self._bus])
        bus = self._bus[channels]
        number = connected_components(self._linked(channels, channels, members) | (bus == bus[:, None]))[1]
        return [np.isin(np.arange(len(meters)), bus[number == k]) for k in np.unique(number)]

    def _means(self, sets: list[Bools]) -> Rows:
        return np.array([channels / max(channels.sum(), 1) for channels in sets], np.float32) @ self._unit

    def _linked(self, first: Ints, second: Ints, common: Bools) -> Bools:
        """Whether each two channels are neighbours, given the drivers and the mean of the `common` meters."""
        if not len(first):
            return np.zeros((0, len(second)), bool)
        given = [*self._drivers, *self._means([common[self._bus]])]
        basis, a = orth(unit_rows(np.array(given)).T), beyond(self._unit[first], given)
        # What is taken out of one side of a product need not be taken out of the other.
        sizes = [dot(a, a), np.maximum(self._squares - np.sum((self._unit @ basis) ** 2, axis=1), 0)[second]]
        signals = [
            np.maximum(size - self._noise_share[rows], 0) for size, rows in zip(sizes, (first, second), strict=True)
        ]
        by_chance = SIGNIFICANT_IN_SEARCH * self._error * np.sqrt(np.outer(*sizes))
        return a @ self._unit[second].T > np.maximum(_NEIGHBOUR_CORRELATION * np.sqrt(np.outer(*signals)), by_chance)
