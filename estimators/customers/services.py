"""Customers' readings as series to regress on one another.

A service is one phase of one meter; the two legs of a split-phase meter are one service. Its voltage falls with its own
power through its own wires, which says nothing of its place, and so that part is taken out. The idiosyncratic part of a
load is what the sun, the weather and the time of day leave of it. It moves another meter's voltage only through an
impedance that the two share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import are_legs, phase_index
from feederproof.estimators.numerics.series import Rows, detrended, dot, per_unit, summed_by, unit_rows
from feederproof.estimators.numerics.subspace import leading

_DRIVERS = 3  # principal components of the loads: the sun, from two sides, and the weather
_LOADS_PER_DRIVER = 20  # Among fewer, a component would be one customer's own load.
_ONE_WINDING = 0.25  # Two unlabelled channels that differ by less of their variance than this are legs.


@dataclass(frozen=True, eq=False)
class Services:
    readings: Readings
    columns: list[list[int]]  # the channels of each service
    meter: Ints  # of each service, in the order of `readings.channels`
    recorded: Ints  # phase; -1 if unknown

    @classmethod
    def of(cls, readings: Readings) -> "Services":
        columns, meter = list[list[int]](), list[int]()
        for number, channels in enumerate(readings.channels.values()):
            parts = [channels] if _one_service(readings, channels) else [[k] for k in channels]
            columns += parts
            meter += [number] * len(parts)
        return cls(readings, columns, np.array(meter), np.array([phase_index(readings.labels[c[0]]) for c in columns]))

    @cached_property
    def levels(self) -> Floats:
        """(services, samples), per unit, NaN where missing."""
        return self._summed(per_unit(self.readings.voltage)) / np.array(list(map(len, self.columns)))[:, None]

    @cached_property
    def power(self) -> list[Floats]:
        """kW, and kvar if there is any, in the same shape."""
        arrays = () if self.readings.kw is None else (self.readings.kw, self.readings.kvar)
        return [self._summed(array.T) for array in arrays if array is not None]

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.levels)

    @cached_property
    def voltage(self) -> Rows:
        return detrended(self.levels, self.readings)

    @cached_property
    def loads(self) -> list[Rows]:
        return [detrended(power, self.readings) for power in self.power]

    @cached_property
    def idiosyncratic(self) -> list[Rows]:
        if not self.loads or not (count := min(_DRIVERS, int(self.loads[0].any(axis=1).sum()) // _LOADS_PER_DRIVER)):
            return self.loads
        drivers = leading(unit_rows(self.loads[0]), count)[1]
        return [(load - (load @ drivers.T) @ drivers) * (load != 0) for load in self.loads]

    @cached_property
    def own_impedance(self) -> Floats:
        """(kW and kvar, services): the fall in each one's voltage with its own load."""
        return impedances(self.voltage, self.loads, self.idiosyncratic)

    @cached_property
    def upstream(self) -> Rows:
        """The voltage without the drop of the service's own load."""
        return _raised(self.voltage, self.loads, self.own_impedance) * self.seen

    def on_primary(self, group: Ints) -> Rows:
        """`upstream`, less the drop that the rest of each meter's group causes."""
        voltage, member = self.upstream, group[self.meter]
        if self.loads:
            loads, instruments = (
                [summed_by(member, rows)[member] - rows for rows in kind] for kind in (self.loads, self.idiosyncratic)
            )
            voltage = without_drop(voltage, loads, instruments)
        return voltage * self.seen

    def by_meter(self, rows: Rows, mean: bool = False) -> Rows:
        weights = 1 / np.bincount(self.meter)[self.meter] if mean else np.ones(len(self.meter))
        return sparse.csr_array((weights.astype(np.float32), (self.meter, np.arange(len(self.meter))))) @ rows

    def by_channel(self, values: np.ndarray) -> np.ndarray:
        spread = np.empty(len(self.readings.buses), values.dtype)
        spread[np.concatenate(self.columns)] = np.repeat(values, list(map(len, self.columns)))
        return spread

    def _summed(self, rows: Floats) -> Floats:
        total = rows[[columns[0] for columns in self.columns]]
        second = [(k, columns[1]) for k, columns in enumerate(self.columns) if len(columns) > 1]
        total[[k for k, _ in second]] += rows[[column for _, column in second]]
        return total


def _one_service(readings: Readings, channels: list[int]) -> bool:
    labels = [readings.labels[k] for k in channels]
    if len(channels) != 2 or max(map(phase_index, labels)) >= 0:
        return are_legs(labels)
    first, second = np.nan_to_num(np.diff(per_unit(readings.voltage[:, channels])))
    if readings.kw is not None:  # Each leg's own load pulls the two apart.
        loads = np.nan_to_num(np.diff(readings.kw[:, channels], axis=0))
        first, second = (leg - loads @ np.linalg.lstsq(loads, leg, rcond=None)[0] for leg in (first, second))
    return bool(np.sum((first - second) ** 2) < _ONE_WINDING * np.sum((first + second) ** 2))


def impedances(voltage: Rows, loads: list[Rows], instruments: list[Rows]) -> Floats:
    """(kW and kvar, rows), by instrumental variables: the sun moves both a load and the whole feeder's voltage."""
    if not loads:
        return np.zeros((0, len(voltage)))
    gram = np.array([[dot(a, b) for b in loads] for a in instruments]).transpose(2, 0, 1)
    return -(np.linalg.pinv(gram, 1e-4) @ np.array([dot(a, voltage) for a in instruments]).T[..., None])[..., 0].T


def without_drop(voltage: Rows, loads: list[Rows], instruments: list[Rows]) -> Rows:
    """Each row less its fall with its own row of these loads."""
    return _raised(voltage, loads, impedances(voltage, loads, instruments))


def _raised(voltage: Rows, loads: list[Rows], ohms: Floats) -> Rows:
    return voltage + sum(z[:, None] * load for z, load in zip(ohms.astype(np.float32), loads, strict=True))
