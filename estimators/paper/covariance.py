"""A shortcut for Algorithm 2 on small feeders with many samples and no missing reading.

One pass over the readings gives the covariance of all channels' increments. Both the mutual information and the phase
identifier's correlations follow from that matrix, so the increments themselves are never stored.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.rows import as_correlation
from feederproof.estimators.paper.information import information_from_products, order_by_rank
from feederproof.estimators.paper.whitening import RANK_TOLERANCE, inverse_lengths

_MAX_CHANNELS = 1000
_MIN_INCREMENTS = 50
_VALUES_PER_CHUNK = 2**18  # These stay in the processor's cache.


class IncrementCovariance:
    """The sums of products of every two channels' magnitude increments. Buses go in the order of the readings."""

    def __init__(self, readings: Readings, products: Floats, sums: Floats) -> None:
        """`products` is (channels, channels) and `sums` is (channels,), both over the consecutive increments."""
        self._columns_of_bus = list(readings.channels.values())
        self._centred_products = products - np.outer(sums, sums) / int(readings.consecutive.sum())
        self._correlation = as_correlation(products)

    @classmethod
    def of(cls, readings: Readings) -> "IncrementCovariance | None":
        """The covariance of these readings, or None if they have angles, gaps, many channels or few samples."""
        is_consecutive = readings.consecutive
        channel_count = len(readings.buses)
        if readings.angle is not None or channel_count > _MAX_CHANNELS or is_consecutive.sum() < _MIN_INCREMENTS:
            return None

        products = np.zeros((channel_count, channel_count))
        sums = np.zeros(channel_count)
        chunk_length = _VALUES_PER_CHUNK // channel_count
        buffer = np.empty_like(readings.voltage[:chunk_length], dtype=float)
        for start in range(0, len(is_consecutive), chunk_length):
            stop = start + chunk_length
            voltage = readings.voltage[start : stop + 1]
            increments = np.subtract(voltage[1:], voltage[:-1], out=buffer[: len(voltage) - 1])
            increments[~is_consecutive[start:stop]] = 0
            sums += np.ones(len(increments)) @ increments
            if np.isnan(sums).any():
                return None
            products += increments.T @ increments
        return cls(readings, products, sums)

    def correlations(self, bus: int, other: int) -> Floats:
        """(the bus's channels, the other's channels): the correlations of their increments."""
        rows = self._correlation.take(self._columns_of_bus[bus], axis=0)
        return rows.take(self._columns_of_bus[other], axis=1)

    def information_among(self, buses: list[int]) -> "InformationFromCovariance":
        """The mutual information of every pair of these buses."""
        return InformationFromCovariance(self._centred_products, [self._columns_of_bus[bus] for bus in buses])


class _BusGroup(NamedTuple):
    """The buses with one number of channels."""

    columns: Ints  # (buses, channels)
    whitening: Floats  # (buses, channels, channels), which whitens each bus's standardised increments
    place: slice  # in `InformationFromCovariance.order`


class InformationFromCovariance:
    """The mutual information of every pair of buses, with the `ranks`, `order` and strips of `MutualInformation`.

    The rank of a bus is here its number of channels, even if some are dependent, or 0 if its voltage never changes.
    """

    def __init__(self, centred_products: Floats, columns_of_bus: list[list[int]]) -> None:
        scale = inverse_lengths(np.maximum(centred_products.diagonal(), 0))
        self._correlation = centred_products * scale * scale[:, None]
        self.ranks: Ints = np.array([len(columns) if scale[columns].any() else 0 for columns in columns_of_bus])
        self.order = order_by_rank(self.ranks)

        self._groups: list[_BusGroup] = []
        start = 0
        for rank in np.unique(self.ranks[self.order]):
            columns = np.array([columns_of_bus[bus] for bus in np.flatnonzero(self.ranks == rank)])
            within_bus = self._correlation[columns[:, :, None], columns[:, None, :]]
            self._groups.append(_BusGroup(columns, _whitening(within_bus), slice(start, start + len(columns))))
            start += len(columns)

    def strips(self) -> Iterator[Floats]:
        """Yield the whole matrix as a single strip, in nats."""
        if not self._groups:
            return
        information = np.empty((len(self.order), len(self.order)))
        for number, row_group in enumerate(self._groups):
            rows = row_group.columns
            # (all channels, the group's whitened series)
            with_whitened_rows = (row_group.whitening @ self._correlation[rows]).reshape(rows.size, -1).T
            for column_group in self._groups[: number + 1]:
                columns = column_group.columns
                products = column_group.whitening @ with_whitened_rows[columns]
                products = products.reshape(*columns.shape, *rows.shape).transpose(2, 3, 0, 1)
                block = information_from_products(products)
                information[row_group.place, column_group.place] = block
                information[column_group.place, row_group.place] = block.T
        yield information


def _whitening(correlation: Floats) -> Floats:
    """For each (channels, channels) correlation matrix R, the matrix W for which W R W' is the identity."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    # A direction that a bus does not span becomes zero, and so carries no information.
    scale = np.where(eigenvalues > RANK_TOLERANCE, np.maximum(eigenvalues, RANK_TOLERANCE) ** -0.5, 0)
    return (eigenvectors * scale[:, None, :]).transpose(0, 2, 1)
