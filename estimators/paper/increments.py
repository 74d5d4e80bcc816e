"""The inputs of the paper's three algorithms: each bus's voltage increments, Δv_i[n] = v_i[n] - v_i[n - 1].

Where the paper writes |ΔV_i|, this is the signed increment of the magnitude. An increment across a gap in time is left
out.
"""

import numpy as np

from feederproof.estimators.contract import Complexes, Floats, Readings
from feederproof.estimators.labels import phase_index

# The paper's h = exp(j 2π / 3), and its H^-1, which turns phases a, b, c into positive, negative and zero sequence.
_H = complex(-0.5, np.sqrt(3) / 2)
_TO_SEQUENCE = np.array([[1, _H, _H.conjugate()], [1, _H.conjugate(), _H], [1, 1, 1]]) / 3
_ROUNDING_ERROR = 1e-9  # A sequence component under this share of the largest is taken as absent.


def bus_increments(readings: Readings, *, sequence: bool = False, polar: bool = True) -> list[Floats]:
    """The real vector of increments of each bus, in the order of `readings.channels`.

    Readings with angles give ΔV_i for Algorithm 1, with two dimensions for each channel. Magnitudes alone give |ΔV_i|
    for Algorithm 2, with one.

    Args:
        sequence: give ΔV_i^pnz for Algorithm 3 instead: the real and imaginary parts of the sequence components.
        polar: take the increments of a phasor's magnitude and angle, and not of its real and imaginary parts.

    Returns:
        For each bus, (dimensions, increments) in the unit of the voltage. A missing reading gives NaN.
    """
    columns_of_buses = list(readings.channels.values())
    dimensions = [_dimension(readings, len(columns), sequence) for columns in columns_of_buses]
    increments = _empty_arrays(dimensions, int(readings.consecutive.sum()))
    for columns, out in zip(columns_of_buses, increments, strict=True):
        if readings.angle is None and not sequence:
            magnitude_increments(readings, columns, out)
            continue
        change = _channel_increments(readings, columns, polar)[:, readings.consecutive]
        if sequence:
            change = _sequence_components(change, [readings.labels[column] for column in columns])
        out[:] = np.vstack([change.real, change.imag])
    return increments


def magnitude_increments(readings: Readings, columns: list[int], out: Floats | None = None) -> Floats:
    """(columns, increments): |ΔV| on these channels, in the unit of the voltage. It is written to `out` if given."""
    is_consecutive = readings.consecutive
    if out is None:
        out = np.empty((len(columns), np.count_nonzero(is_consecutive)))
    has_no_gap = out.shape[1] == len(is_consecutive)
    for row, column in zip(out, columns, strict=True):
        voltage = readings.voltage[:, column]
        if has_no_gap:
            np.subtract(voltage[1:], voltage[:-1], out=row)
        else:
            row[:] = (voltage[1:] - voltage[:-1])[is_consecutive]
    return out


def _dimension(readings: Readings, channel_count: int, sequence: bool) -> int:
    """The paper's r: the number of real series of a bus with this many channels."""
    if sequence:
        return 2 * max(3, channel_count)
    if readings.angle is not None:
        return 2 * channel_count
    return channel_count


def _empty_arrays(dimensions: list[int], increment_count: int) -> list[Floats]:
    """A (dimension, increments) array for each bus.

    Those of one dimension lie end to end in one buffer, so that `MutualInformation` can multiply them without a copy.
    """
    sizes = np.array(dimensions)
    buffer = np.empty((sizes.sum(), increment_count))
    order = np.argsort(sizes, kind="stable")
    starts = np.empty_like(sizes)
    starts[order] = np.cumsum(sizes[order]) - sizes[order]
    return [buffer[start : start + size] for start, size in zip(starts, sizes, strict=True)]


def _channel_increments(readings: Readings, columns: list[int], polar: bool) -> np.ndarray:
    """(columns, samples - 1), which is complex if the readings have angles."""
    magnitude = readings.voltage[:, columns].T
    if readings.angle is None:
        return np.diff(magnitude)
    degrees = readings.angle[:, columns].T
    if not polar:
        return np.diff(magnitude * np.exp(1j * np.radians(degrees)))
    angle_change = np.diff(degrees)
    angle_change -= 360 * np.round(angle_change / 360)
    # A constant factor gives the change in angle the unit of the magnitude, and alters no information.
    highest_magnitude = np.fmax.reduce(magnitude, axis=1, keepdims=True)
    return np.diff(magnitude) + 1j * np.radians(angle_change) * highest_magnitude


def _sequence_components(change: np.ndarray, labels: list[str]) -> Complexes:
    """Step 1 of Algorithm 3: ΔV^pnz = H^-1 ΔV, with zeros for a phase that the bus lacks.

    A bus with over three channels has no such components, and keeps its increments.
    """
    if len(labels) > 3:
        return change.astype(complex)
    phases = [phase_index(label) for label in labels]
    are_distinct_phases = min(phases) >= 0 and len(set(phases)) == len(phases)
    if not are_distinct_phases:
        phases = list(range(len(labels)))
    components = _TO_SEQUENCE[:, phases] @ change
    # Line-to-line phasors have no zero sequence. Whitening would blow its rounding error up into a dimension.
    size = np.nansum(np.abs(components), axis=1)
    components[size < _ROUNDING_ERROR * size.max()] *= 0  # A missing reading stays NaN.
    return components
