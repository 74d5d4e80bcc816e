"""Customers' readings as series to regress on one another.

A service is one phase of one meter; the two legs of a split-phase meter are one service. The time of day, the sun and
the weather move all loads and voltages together, and so are projected out of both (Frisch and Waugh 1933). What is left
of a load moves another meter's voltage only through an impedance that the two share.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.customers.legs import split_phase_meters
from feederproof.estimators.labels import DELTA, phase_index
from feederproof.estimators.numerics.series import Rows, detrended, dot, per_unit, unit_rows
from feederproof.estimators.numerics.subspace import leading

_MAX_DRIVERS = 8  # principal components of the loads: the sun from each side, the weather, and timers
_LOADS_PER_DRIVER = 4  # Among fewer, a component would be one customer's own load.
_LINGERING = 4  # samples of a load that count as one, in the Marchenko-Pastur edge
_ONE_LOAD = 0.9  # a correlation


@dataclass(frozen=True, eq=False)
class Services:
    readings: Readings
    columns: list[list[int]]  # the channels of each service
    meter: Ints  # of each service, in the order of `readings.channels`
    recorded: Ints  # phase; -1 if unknown
    spell: Ints  # (services, 2): its first sample, and the one after its last
    sign: Floats  # of its power: -1 behind a reversed transducer

    @classmethod
    def of(cls, readings: Readings) -> "Services":
        columns, meter, legs = list[list[int]](), list[int](), split_phase_meters(readings)
        for number, (name, channels) in enumerate(readings.channels.items()):
            parts = [channels] if name in legs else [[k] for k in channels]
            columns += parts
            meter += [number] * len(parts)
        recorded = np.array([phase_index(readings.labels[c[0]]) for c in columns])
        whole = np.tile([0, len(readings.voltage)], (len(meter), 1))
        return cls(readings, columns, np.array(meter), recorded, whole, np.ones(len(meter)))

    def split(self, services: Ints, samples: Ints) -> "Services":
        """These begin at those samples. Their earlier parts are appended, as meters with no record."""
        spell = np.vstack([self.spell, self.spell[services]])
        spell[services, 0] = spell[len(self.meter) :, 1] = samples
        return replace(
            self,
            columns=self.columns + [self.columns[k] for k in services],
            meter=np.append(self.meter, self.meter.max() + 1 + np.arange(len(services))),
            recorded=np.append(self.recorded, np.full(len(services), -1)),
            spell=spell,
            sign=np.append(self.sign, self.sign[services]),
        )

    @cached_property
    def line_to_line(self) -> Bools:
        """On record; a blank is as most are."""
        labels = [self.readings.labels[columns[0]] for columns in self.columns]
        known, across = np.array([phase_index(label) >= 0 for label in labels]), np.isin(labels, DELTA)
        return np.where(known, across, 2 * across.sum() > known.sum())

    @cached_property
    def across(self) -> Bools:
        """Whether it is one of a meter's two phases that carry one load between them."""
        found, first = np.zeros(len(self.meter), bool), np.flatnonzero(np.bincount(self.meter)[self.meter] == 2)[::2]
        if len(self.loads):
            found[first] = found[first + 1] = dot(*(unit_rows(self.loads[0][first + k]) for k in (0, 1))) > _ONE_LOAD
        return found

    @cached_property
    def levels(self) -> Floats:
        """(services, samples), per unit, NaN where missing."""
        return self._summed(per_unit(self.readings.voltage)) / np.array(list(map(len, self.columns)))[:, None]

    @cached_property
    def power(self) -> list[Floats]:
        """kW, and kvar if there is any, in the same shape."""
        arrays = () if self.readings.kw is None else (self.readings.kw, self.readings.kvar)
        return [self._summed(array.T) * self.sign[:, None] for array in arrays if array is not None]

    @cached_property
    def seen(self) -> Bools:
        """Where `voltage` has a value."""
        moving = np.fmax.reduce(self.levels, axis=1) > np.fmin.reduce(self.levels, axis=1)
        return ~np.isnan(self.levels) & self._in_spell & moving[:, None]

    @cached_property
    def voltage(self) -> Rows:
        return _without(detrended(self.levels, self.readings), self._drivers) * self.seen

    @cached_property
    def loads(self) -> Rows:
        """(kW and kvar, services, samples)"""
        rows = [_without(current, self._drivers) * self._in_spell for current in self._currents]
        return np.array(rows, np.float32).reshape(-1, *self.levels.shape)

    def by_meter(self, rows: Rows, mean: bool = False) -> Rows:
        weights = 1 / np.bincount(self.meter)[self.meter] if mean else np.ones(len(self.meter))
        return sparse.csr_array((weights.astype(np.float32), (self.meter, np.arange(len(self.meter))))) @ rows

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        """Of the services that last to the end."""
        spread, last = np.empty(len(self.readings.buses), values.dtype), self.meter < len(self.readings.channels)
        columns = self.columns[: last.sum()]
        spread[np.concatenate(columns)] = np.repeat(values[last], list(map(len, columns)))
        return spread

    @cached_property
    def _in_spell(self) -> Bools:
        samples = np.arange(len(self.readings.voltage))
        return (self.spell[:, :1] <= samples) & (samples < self.spell[:, 1:])

    @cached_property
    def _currents(self) -> list[Rows]:
        """A drop is linear in the current. The feeder's mean voltage has none of a meter's own noise."""
        seen = self.levels > 0
        mean = (self.levels.sum(axis=0, where=seen) + 1e-9) / (seen.sum(axis=0) + 1e-9)
        return [detrended(power / mean, self.readings) for power in self.power]

    @cached_property
    def _drivers(self) -> Rows:
        """The components of the loads that stand out of chance."""
        loads = [row for row in self._currents[0] if row.any()] if self.power else []
        if not (most := min(_MAX_DRIVERS, min(len(loads), self.levels.shape[1]) // _LOADS_PER_DRIVER)):
            return np.zeros((0, self.levels.shape[1]), np.float32)
        sizes, vectors = leading(unit_rows(np.array(loads, float)), most, rounds=4)
        return vectors[sizes > 1 + np.sqrt(_LINGERING * len(loads) / vectors.shape[1])].astype(np.float32)

    def _summed(self, rows: Floats) -> Floats:
        total = rows[[columns[0] for columns in self.columns]]
        second = [(k, columns[1]) for k, columns in enumerate(self.columns) if len(columns) > 1]
        total[[k for k, _ in second]] += rows[[column for _, column in second]]
        return total


def _without(rows: Rows, drivers: Rows) -> Rows:
    """Each row's residual on the drivers, over the samples that it has."""
    if not len(drivers):
        return rows
    seen, count = (rows != 0).astype(np.float32), len(drivers)
    gram = (seen @ (drivers[:, None] * drivers).reshape(count**2, -1).T).reshape(-1, count, count)
    slopes = np.linalg.solve(gram + 1e-4 * np.eye(count), (rows @ drivers.T)[..., None])[..., 0]
    return (rows - slopes.astype(np.float32) @ drivers) * seen
