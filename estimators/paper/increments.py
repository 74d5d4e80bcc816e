"""The series that the paper's algorithms compare: changes between consecutive samples, bus by bus."""

import numpy as np

from feederproof.estimators.contract import Floats, Readings
from feederproof.estimators.labels import phase_index

_H = complex(-0.5, np.sqrt(3) / 2)
_TO_SEQUENCE = np.array([[1, _H, _H.conjugate()], [1, _H.conjugate(), _H], [1, 1, 1]]) / 3


def bus_increments(readings: Readings, *, sequence: bool = False, polar: bool = True) -> list[Floats]:
    """A (dimensions, samples) array per bus, in the order of `readings.channels`.

    Magnitudes give one dimension per channel. Phasors give two: the change in magnitude and in angle, or, unless
    `polar`, in the real and the imaginary part. `sequence` turns them into the real and imaginary parts of the
    sequence components, with zeros for a missing phase.
    """
    keep = readings.consecutive
    buses = list(readings.channels.values())
    per_channel = 1 if readings.angle is None else 2
    widths = np.array([max(6, 2 * len(columns)) if sequence else per_channel * len(columns) for columns in buses])
    # Buses of one width lie end to end in one array, so that the Gram product needs no copy of them.
    store = np.empty((widths.sum(), int(keep.sum())))
    order = np.argsort(widths, kind="stable")
    starts = np.empty_like(widths)
    starts[order] = np.cumsum(widths[order]) - widths[order]
    series = [store[start : start + width] for start, width in zip(starts, widths, strict=True)]
    for columns, out in zip(buses, series, strict=True):
        if per_channel == 1 and not sequence:
            magnitude_increments(readings, columns, out)
            continue
        values = readings.voltage[:, columns].T
        change: np.ndarray
        if readings.angle is None:
            change = np.diff(values)[:, keep]
        elif polar:
            turn = np.diff(readings.angle[:, columns].T)
            turn -= 360 * np.round(turn / 360)
            # A constant factor gives the change in angle the unit of the magnitude, and alters no information.
            change = (np.diff(values) + 1j * np.radians(turn) * np.fmax.reduce(values, axis=1, keepdims=True))[:, keep]
        else:
            change = np.diff(values * np.exp(1j * np.radians(readings.angle[:, columns].T)))[:, keep]
        if sequence:
            change = _sequence_components(change, [readings.labels[k] for k in columns])
        out[:] = np.vstack([change.real, change.imag]) if np.iscomplexobj(change) else change
    return series


def magnitude_increments(readings: Readings, columns: list[int], out: Floats | None = None) -> Floats:
    """(columns, samples), without the changes that cross a gap in time."""
    keep = readings.consecutive
    out = np.empty((len(columns), np.count_nonzero(keep))) if out is None else out
    for row, column in zip(out, columns, strict=True):
        series = readings.voltage[:, column]
        if len(row) == len(keep):
            np.subtract(series[1:], series[:-1], out=row)
        else:
            row[:] = (series[1:] - series[:-1])[keep]
    return out


def _sequence_components(change: np.ndarray, labels: list[str]) -> np.ndarray:
    if len(labels) > 3:
        return change.astype(complex)
    slots = [phase_index(label) for label in labels]
    if min(slots) < 0 or len(set(slots)) < len(slots):
        slots = list(range(len(labels)))
    parts = _TO_SEQUENCE[:, slots] @ change
    # Line-to-line phasors have no zero sequence. Whitening would blow its rounding error up into a dimension.
    size = np.nansum(np.abs(parts), axis=1)
    parts[size < 1e-9 * size.max()] *= 0
    return parts
