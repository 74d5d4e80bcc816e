"""A channel's peers: the channels of other buses whose voltage increments correlate most with its own."""

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.rows import (
    CHANNELS_PER_STRIP,
    Rows,
    clip_outliers,
    largest_columns,
    same_group,
    unit_rows,
)
from feederproof.estimators.numerics.sampling import random_subset
from feederproof.estimators.numerics.threads import map_in_threads

NO_PEER = -2  # in place of a correlation, and lower than any


def bus_numbers(readings: Readings) -> Ints:
    """(channels,): the bus of each channel, numbered in the order of `readings.channels`."""
    number = {name: bus for bus, name in enumerate(readings.channels)}
    return np.array([number[name] for name in readings.buses])


class Peers:
    """A search for the peers of any channel, on a sample of the increments.

    Attributes:
        bus: (channels,), the number of each channel's bus.
        varies: (channels,), whether the channel's voltage ever changes.
    """

    def __init__(self, increments: Rows, bus: Ints) -> None:
        """`increments` is (channels, increments), and zero where a reading is missing."""
        sample = random_subset(np.arange(increments.shape[1]))
        self._unit_increments = unit_rows(increments.take(sample, axis=1))
        self._is_same_bus = same_group(bus)
        self.bus = bus
        self.varies: Bools = np.count_nonzero(self._unit_increments, axis=1) > 0

    @classmethod
    def from_readings(cls, readings: Readings) -> "Peers":
        """The search on the voltage increments of these readings, with their outliers clipped."""
        samples = random_subset(np.flatnonzero(readings.consecutive))
        voltage = readings.voltage.T
        increments = np.nan_to_num(voltage.take(samples + 1, axis=1) - voltage.take(samples, axis=1))
        return cls(unit_rows(clip_outliers(increments)).astype(np.float32), bus_numbers(readings))

    def best_for(self, columns: Ints, count: int) -> tuple[Ints, Floats]:
        """The `count` best peers of each of these channels.

        Returns:
            (columns, count), the peers with the best first; and their correlations, of the same shape. Where a channel
            has fewer peers, the correlation is `NO_PEER`.
        """
        count = min(count, len(self.bus))
        peers = np.empty((len(columns), count), np.intp)
        peer_correlation = np.empty((len(columns), count))

        def search_strip(start: int) -> None:
            strip = slice(start, start + CHANNELS_PER_STRIP)
            correlation = self._unit_increments[columns[strip]] @ self._unit_increments.T
            correlation[self._is_same_bus[columns[strip]].nonzero()] = NO_PEER
            correlation[:, np.flatnonzero(~self.varies)] = NO_PEER
            peers[strip] = largest_columns(correlation, count)
            peer_correlation[strip] = np.take_along_axis(correlation, peers[strip], axis=1)

        map_in_threads(search_strip, range(0, len(columns), CHANNELS_PER_STRIP))
        return peers, peer_correlation
