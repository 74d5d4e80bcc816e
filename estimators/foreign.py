"""Find meters that are not on the feeder at all.

The sun, the daily profile and a shared substation move the voltages of every feeder alike, but the imbalance between
the phases is each feeder's own. So a meter belongs if, given those common drivers, it correlates with the differences
between the feeder's three phase means. The feeder grows from one tight neighbourhood, so that two are never mixed.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Readings
from feederproof.estimators.labels import phase_index
from feederproof.estimators.peers import bus_numbers, spread_over, unit_rows
from feederproof.estimators.swings import Rows, changes, clipped, dot, per_unit

_MOST_SAMPLES, _LEAST_SAMPLES = 2200, 200  # On fewer, no partial correlation is known well enough to call it none.
_LEAST_METERS = 12
_MOST_SEEDS = 100
_SEED_SHARE = 0.1  # of the channels, for the first neighbourhood
_ROUNDS = 5  # of growing. It settles in three.
_TIGHT = 0.4  # The typical meter of one feeder owes more than this share of its own variance to the imbalance.
_UNRELATED = 0.1  # of that typical share. What the drivers leave of the sun stays under half of this.
_MOST_FOREIGN = 0.6  # of the meters. Past that they are many separate networks, and none is the feeder.
_ABOVE_NOISE = 0.5  # of its variance. A steadier meter, next to the source, correlates with little and still belongs.
_OWN_LOAD = 0.7  # of its variance
_MOST_LOADS = 0.1  # per sample, for a regression on all of them
_NOTHING_LEFT = 0.1  # of its variance
_NEIGHBOURS = 0.7  # a correlation beyond the drivers, which like places on two feeders do not reach
_AS_ONE = 0.3  # of a meter's small changes, by which its neighbour's differ. Two feeders differ by over half.
_QUARTILE_OF_NORMAL = 0.3186  # of its absolute value
_CLIP = 2  # median changes
_SIGNIFICANT = 20  # in chi-square, over its mean
_RELATED = 0.2  # a correlation beyond the sun and the weather: six standard errors on 60 hourly days
_OWN_TAIL = 0.008  # of the meters. Among thousands, this many of the feeder's own hardly follow its imbalance.
_SURE = 0.99  # A meter that shares nothing may yet hang from the substation's own busbar.
_PERHAPS = 0.6  # One that shares some swings is on another feeder of the substation, or behind a regulator of its own.


def foreign_meters(readings: Readings, noise: float) -> dict[str, float]:
    """With the confidence in each."""
    names = np.array(list(readings.channels))
    if len(names) < _LEAST_METERS or readings.consecutive[:_MOST_SAMPLES].sum() < _LEAST_SAMPLES:
        return {}
    meters = _Meters(readings, noise)
    if meters.judged.sum() < _LEAST_METERS or (ours := meters.grown(meters.seed())).sum() < _LEAST_METERS:
        return {}
    others = meters.judged & ~ours
    if not others.any():
        return {}
    if readings.root is not None and others.sum() >= _LEAST_METERS:
        root = list(names).index(readings.root)
        if meters.follow(others)[1][root] > meters.follow(ours)[1][root] and (second := meters.grown(others)).any():
            ours = second
    share, chi_square = meters.follow(ours)
    ours = meters.with_neighbours(ours)
    # A clear gap must part the two. Meters behind their own transformers fill the whole range.
    others = meters.judged & ~ours
    if (
        not others.any()
        or others.mean() > _MOST_FOREIGN
        or np.quantile(share[ours], 0.2) < 2 * np.quantile(share[others], 0.9)
    ):
        return {}
    # With another feeder in the file, a steady meter may be at its head, and needs to show that it is on this one.
    unproven = meters.moving & ~meters.judged & ~ours & (chi_square < _SIGNIFICANT + 2 * np.bincount(meters.bus))
    foreign = (others | unproven) & (names != readings.root)
    foreign &= ~meters.hidden_by_loads(foreign, ours, readings)
    related = meters.related(foreign)
    if related.mean() <= _OWN_TAIL or (not noise and related.sum() < _LEAST_METERS):
        foreign &= ~related
    confidence = np.where(related, _PERHAPS, _SURE)
    return dict(zip(names[foreign].tolist(), confidence[foreign].tolist(), strict=True))


class _Meters:
    def __init__(self, readings: Readings, noise: float) -> None:
        window, self.bus, self._noise = slice(_MOST_SAMPLES), bus_numbers(readings), noise
        levels = per_unit(readings.voltage[window])
        change = clipped(changes(levels, readings, window))
        self._signal = np.maximum(1 - 2 * noise**2 * change.shape[1] / (dot(change, change) + 1e-30), 0) * change.any(
            axis=1
        )
        # A regulator's taps would drown what the meters behind it share with the rest.
        most = _CLIP * np.median(np.abs(change), axis=1, keepdims=True)
        change = np.where(most > 0, np.clip(change, -most, most), change)
        # Taking out the daily profile would spread a regulator's taps over all the samples.
        self._change = np.nan_to_num(np.diff(levels)).astype(np.float32)
        self._unit, self._label = unit_rows(change), np.array([phase_index(label) for label in readings.labels])
        self.judged, self.moving = (
            np.bincount(self.bus, part) > 0 for part in (self._signal > _ABOVE_NOISE, change.any(axis=1))
        )
        self._drivers: list[Rows] = []
        if readings.kw is not None:  # The sun shows in the loads that it turns negative, and the weather in all.
            load, exporting = changes(readings.kw[window].T, readings, window), np.fmin.reduce(readings.kw[window]) < 0
            # Such a meter is next to the source, behind its own transformer, and has nothing else to show.
            by_own_load = np.bincount(self.bus, dot(self._unit, unit_rows(load)) ** 2) > _OWN_LOAD * np.bincount(
                self.bus
            )
            self.judged, self.moving = self.judged & ~by_own_load, self.moving & ~by_own_load
            self._drivers = [unit_rows(load[chosen]).sum(axis=0) for chosen in (exporting, ~exporting) if chosen.any()]

    def seed(self) -> Bools:
        """The meters around the meter of three phases that has the most like it; or else all."""
        wide = np.flatnonzero((np.bincount(self.bus) == 3) & self.judged)
        if len(wide) < _SEED_SHARE * len(self.judged):
            return self.judged
        size, best, chosen = max(int(_SEED_SHARE * len(self.bus) / 3), 3), -np.inf, self.judged
        for meter in spread_over(wide, _MOST_SEEDS):
            alike = self._unit[self.bus == meter] @ self._unit.T
            near = np.argpartition(alike, -size)[:, -size:]
            if (tightness := np.take_along_axis(alike, near, 1).mean()) > best:
                best, chosen = tightness, np.isin(np.arange(len(self.judged)), self.bus[near])
        return chosen

    def grown(self, members: Bools) -> Bools:
        """All the meters that follow these, and those that follow them in turn; none if they are no tight feeder."""
        for _ in range(_ROUNDS):
            share = self.follow(members)[0]
            if (typical := np.median(share[members])) < _TIGHT:
                return np.zeros_like(members)
            before, members = members, self.judged & (share > _UNRELATED * typical)
            if (members == before).all():
                break
        return members

    def with_neighbours(self, members: Bools) -> Bools:
        """Also the meters that closely follow a member, such as those on the near side of a busy regulator."""
        common = np.linalg.qr(np.array([*self._drivers, self._unit.mean(axis=0)]).T)[0]
        rest, fresh = unit_rows(self._unit - self._unit @ common @ common.T), members
        while fresh.any() and (outside := np.flatnonzero(~members[self.bus])).size:
            linked = (rest[outside] @ rest[fresh[self.bus]].T).max(axis=1) > _NEIGHBOURS
            # Between tap changes, the two sides of a regulator move as one.
            inside = np.flatnonzero(members[self.bus])
            nearest = inside[(np.sign(self._change[outside]) @ np.sign(self._change[inside]).T).argmax(axis=1)]
            apart, size = (
                np.quantile(np.abs(rows), 0.25, axis=1)
                for rows in (self._change[outside] - self._change[nearest], self._change[outside])
            )
            # Noise is in each series once, and in their difference twice.
            noise = 2 * (_QUARTILE_OF_NORMAL * self._noise) ** 2 * self.judged[self.bus[outside]]
            linked |= apart**2 - 2 * noise < _AS_ONE**2 * (size**2 - noise)
            fresh = np.isin(np.arange(len(members)), self.bus[outside[linked]])
            members = members | fresh
        return members

    def hidden_by_loads(self, meters: Bools, members: Bools, readings: Readings) -> Bools:
        """Which of these closely follow a member, or are steady, once the drop from their own and each other's
        loads is taken out.
        """
        rows, window = np.flatnonzero(meters[self.bus]), slice(_MOST_SAMPLES)
        powers = [
            changes(array[window].T[rows], readings, window)
            for array in (readings.kw, readings.kvar)
            if array is not None
        ]
        if not powers or not 0 < len(rows) <= self._unit.shape[1] * _MOST_LOADS:
            return np.zeros_like(meters)
        # The members' mean goes too, since another feeder of the substation shares that.
        loads = np.vstack([*powers, self._unit[members[self.bus]].mean(axis=0)]).astype(float)
        loads = np.linalg.qr(loads[loads.any(axis=1)].T)[0]
        rest = changes(per_unit(readings.voltage[window][:, rows]), readings, window).astype(float)
        size = dot(rest, rest)
        rest, theirs = (part - part @ loads @ loads.T for part in (rest, self._unit[members[self.bus]]))
        linked = (unit_rows(rest) @ unit_rows(theirs).T).max(axis=1, initial=0) > _NEIGHBOURS
        linked |= (dot(rest, rest) < _NOTHING_LEFT * size) & (meters.sum() < _LEAST_METERS)
        return np.isin(np.arange(len(meters)), self.bus[rows[linked]])

    def related(self, meters: Bools) -> Bools:
        """Which of these correlate with some other meter, given the drivers."""
        rest, chosen = self._unit, meters[self.bus]
        if self._drivers:
            common = np.linalg.qr(np.array(self._drivers).T)[0]
            rest = unit_rows(rest - rest @ common @ common.T)
        linked = (rest[chosen] @ rest[~chosen].T).max(axis=1, initial=0) > _RELATED
        return np.isin(np.arange(len(meters)), self.bus[chosen][linked])

    def follow(self, members: Bools) -> tuple[Floats, Floats]:
        """By meter, the share of its signal that the members' imbalance explains, and that as a chi-square."""
        inside, outside = members[self.bus], (self.judged & ~members)[self.bus]
        if min((inside & (self._label == phase)).sum() for phase in range(3)) < 2:
            return np.zeros(len(members)), np.zeros(len(members))
        a, b, c = (self._unit[inside & (self._label == phase)].mean(axis=0) for phase in range(3))
        # A few strays would be most of their own mean, and so look like nothing else.
        theirs = [self._unit[outside].mean(axis=0)] if outside.sum() >= _LEAST_METERS else []
        parts = (self._unit @ np.linalg.qr(np.array([*self._drivers, *theirs, a + b + c, a - b, a - c]).T)[0]) ** 2
        explained, common = parts[:, -2:].sum(axis=1), parts[:, :-2].sum(axis=1)
        share = np.bincount(self.bus, explained) / np.maximum(np.bincount(self.bus, self._signal - common), 1e-9)
        return np.minimum(share, 1), np.bincount(self.bus, explained / (1.001 - common)) * self._unit.shape[1] / 1.5
