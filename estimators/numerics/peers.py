"""The channels whose voltages move most alike: nearest neighbours by the Pearson correlation of increments."""

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.series import STRIP, Rows, clipped, largest, same_group, spread_over, unit_rows
from feederproof.estimators.numerics.threads import side_by_side

NO_PEER = -2  # in place of a correlation


def bus_numbers(readings: Readings) -> Ints:
    """The bus of each channel, numbered in the order of `readings.channels`."""
    number = {bus: k for k, bus in enumerate(readings.channels)}
    return np.array([number[bus] for bus in readings.buses])


class Peers:
    """`unit` holds a row of increments per channel, of length 1, or 0 if the channel never moves."""

    def __init__(self, change: Rows, bus: Ints) -> None:
        self.bus, self.unit = bus, unit_rows(change.take(spread_over(np.arange(change.shape[1])), axis=1))
        self.moving: Bools = np.count_nonzero(self.unit, axis=1) > 0
        self._fellows = same_group(bus)

    @classmethod
    def among(cls, readings: Readings) -> "Peers":
        rows, voltage = spread_over(np.flatnonzero(readings.consecutive)), readings.voltage.T
        change = np.nan_to_num(voltage.take(rows + 1, axis=1) - voltage.take(rows, axis=1))
        return cls(unit_rows(clipped(change)).astype(np.float32), bus_numbers(readings))

    def of(self, columns: Ints, count: int) -> tuple[Ints, Floats]:
        """Each channel's most alike on other buses, the best first, and their correlations, or NO_PEER."""
        count = min(count, len(self.bus))
        found, alike = np.empty((len(columns), count), np.intp), np.empty((len(columns), count))

        def fill(low: int) -> None:
            strip = slice(low, low + STRIP)
            score = self.unit[columns[strip]] @ self.unit.T
            score[self._fellows[columns[strip]].nonzero()] = score[:, np.flatnonzero(~self.moving)] = NO_PEER
            found[strip] = largest(score, count)
            alike[strip] = np.take_along_axis(score, found[strip], 1)

        side_by_side(fill, range(0, len(columns), STRIP))
        return found, alike
