"""A shortcut for small feeders with long, whole records: one pass over the readings gives all that is needed."""

from collections.abc import Iterator

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.series import as_correlation
from feederproof.estimators.paper.information import RANK_TOLERANCE, from_cross

_MAX_CHANNELS = 1000
_MIN_SAMPLES = 50
_CELLS_PER_PASS = 2**18  # These stay in the processor's cache.


class Covariance:
    """The sums of products of every channel's increments."""

    def __init__(self, readings: Readings, products: Floats, sums: Floats, samples: int) -> None:
        self._columns = list(readings.channels.values())
        self._centred = products - np.outer(sums, sums) / samples
        self._correlation = as_correlation(products)

    @classmethod
    def of(cls, readings: Readings) -> "Covariance | None":
        """None for phasors, gaps, many channels or few samples."""
        voltage, keep, count = readings.voltage, readings.consecutive, len(readings.buses)
        if readings.angle is not None or count > _MAX_CHANNELS or keep.sum() < _MIN_SAMPLES:
            return None
        products, sums, size = np.zeros((count, count)), np.zeros(count), _CELLS_PER_PASS // count
        scratch = np.empty_like(voltage[:size], dtype=float)
        for start in range(0, len(keep), size):
            rows = voltage[start : start + size + 1]
            change = np.subtract(rows[1:], rows[:-1], out=scratch[: len(rows) - 1])
            change[~keep[start : start + size]] = 0
            sums += np.ones(len(change)) @ change
            if np.isnan(sums).any():
                return None
            products += change.T @ change
        return cls(readings, products, sums, int(keep.sum()))

    def correlations(self, bus: int, other: int) -> Floats:
        return self._correlation.take(self._columns[bus], 0).take(self._columns[other], 1)

    def among(self, buses: list[int]) -> "_Among":
        return _Among(self._centred, [self._columns[bus] for bus in buses])


class _Among:
    """As `Information`, in a single tile."""

    def __init__(self, centred: Floats, columns: list[list[int]]) -> None:
        norm = np.sqrt(np.maximum(centred.diagonal(), 0))
        scale = np.divide(1.0, norm, out=np.zeros_like(norm), where=norm > 0)
        widths = np.array([len(channels) if norm[channels].any() else 0 for channels in columns])
        order = np.argsort(widths, kind="stable")
        self.order: Ints = order[widths[order] > 0]
        self.ranks = widths
        self._unit, self._groups = centred * scale * scale[:, None], list[tuple[Ints, Floats]]()
        for width in np.unique(widths[self.order]):
            members = np.array([columns[bus] for bus in np.flatnonzero(widths == width)])
            values, vectors = np.linalg.eigh(self._unit[members[:, :, None], members[:, None, :]])
            # A direction that a bus does not span becomes zero, and so carries no information.
            basis = (
                vectors * np.where(values > RANK_TOLERANCE, np.maximum(values, RANK_TOLERANCE) ** -0.5, 0)[:, None, :]
            )
            self._groups.append((members, basis.transpose(0, 2, 1)))

    def tiles(self) -> Iterator[Floats]:
        if not self._groups:
            return
        tile, ends = np.empty((len(self.order),) * 2), np.cumsum([0, *(len(members) for members, _ in self._groups)])
        for i, (rows, left) in enumerate(self._groups):
            half = (left @ self._unit[rows]).reshape(rows.size, -1).T
            for k, (columns, right) in enumerate(self._groups[: i + 1]):
                cross = (right @ half[columns]).reshape(*columns.shape, *rows.shape).transpose(2, 3, 0, 1)
                block = tile[ends[i] : ends[i + 1], ends[k] : ends[k + 1]] = from_cross(cross)
                tile[ends[k] : ends[k + 1], ends[i] : ends[i + 1]] = block.T
        yield tile
