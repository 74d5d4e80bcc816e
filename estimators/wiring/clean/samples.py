"""A few hundred increments of the readings, which are all that a fit without noise needs.

An array of *pairs* has the shape (..., 2, increments): the value before each increment, and the value after it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederproof.estimators.contract import Complexes, Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.sampling import random_subset

_INCREMENTS = 320  # ten for each term of a three-phase edge


@dataclass(frozen=True, eq=False)
class Samples:
    """By bus, the pairs (channels, 2, increments) of its meter."""

    voltage: list[Floats]  # as a share of each channel's highest
    load: list[Complexes]  # kW + j kvar

    @classmethod
    def of(cls, readings: Readings) -> Self:
        """A random subset of the increments, among those that every meter has if they are enough."""
        assert readings.kw is not None
        is_incomplete = np.isnan(readings.voltage.sum(axis=1) + readings.kw.sum(axis=1))
        is_complete = readings.consecutive & ~is_incomplete[1:] & ~is_incomplete[:-1]
        is_usable = is_complete if is_complete.sum() >= _INCREMENTS else readings.consecutive
        before = random_subset(np.flatnonzero(is_usable), _INCREMENTS)
        rows = np.stack([before, before + 1])

        voltage = readings.voltage.T.take(rows, axis=1).astype(float)
        voltage[voltage <= 0] = np.nan
        voltage /= np.fmax.reduce(voltage, axis=(1, 2), keepdims=True)
        load = _power_pairs(readings.kw, rows).astype(complex)
        if readings.kvar is not None:
            load += 1j * _power_pairs(readings.kvar, rows)
        columns_of_buses = readings.channels.values()
        return cls([voltage[columns] for columns in columns_of_buses], [load[columns] for columns in columns_of_buses])


def _power_pairs(power: Floats, rows: Ints) -> Floats:
    """A channel that never gives this kind of power is taken to draw none."""
    pairs = power.T.take(rows, axis=1)
    pairs[np.isnan(pairs).all(axis=(1, 2))] = 0
    return pairs


def increments(pairs: np.ndarray) -> np.ndarray:
    """(..., increments): the value after each increment less that before it, from (..., 2, increments) pairs."""
    return pairs[..., 1, :] - pairs[..., 0, :]


def imbalance(voltage: Floats) -> float:
    """The mean square by which the increments of a bus's channels differ from their mean, summed over the channels."""
    change = increments(voltage)
    squares = ((change - change.mean(axis=0)) ** 2).sum(axis=0)
    return float(ratio(np.nansum(squares), np.isfinite(squares).sum()))


def without_gaps(series: np.ndarray) -> np.ndarray:
    """Zero in place of NaN."""
    return np.where(np.isnan(series), 0, series)
