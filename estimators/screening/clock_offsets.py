"""Clocks that are off by a fraction of a step.

`offset_fit.py` measures each meter's offset against a reference. The reference is made of other meters, of which some
are off too, so fitting and correcting alternate for a few rounds. What then remains is fitted on each half of the
period. A meter that is off alike in both halves is a suspect, and is reported but not corrected.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import recorded_phases
from feederproof.estimators.numerics.peers import Peers, bus_numbers
from feederproof.estimators.numerics.rows import Rows, fill_in_strips, sum_unit_rows_by_group
from feederproof.estimators.numerics.series import per_unit_increments
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH
from feederproof.estimators.screening.offset_fit import MIN_SMEAR, fit_offsets, without_offsets

_REFERENCE_PEERS = 12  # One wrong clock among these hardly moves their mean.
_BLURRED_PEERS = 6  # An edge may pass over a meter that is off, and then joins two of this many of its peers.
_MAX_OFFSET = 0.45  # of a step. The inverse filter is unstable from a half.
_MANY_OFF = 0.08  # of the meters. From here on, a meter's peers are those that share its clock.
_MAX_CORRECTED = 0.3  # of the meters. Past that no meter shows the true time, and the filter would add error.
_MIN_SUSPECT_OFFSET = 0.1  # of a step from the median, in both halves
_MANY_SUSPECTS = 0.02  # of the meters. As many again go unseen, so then no edge has high confidence.
_MAX_SUSPECTS = 0.15  # of the meters. More are a zone behind a regulator.
_MIN_POLLING_SPREAD = 0.25  # of a step, between the quartiles. Even polling gives 0.5, and regulators under 0.2.
_MIN_AGREEMENT = 0.7  # the correlation over the meters between their offsets in the two halves
_RANK_TOLERANCE = 1e-4  # Phase means that differ by less are one series in single precision.


class Offsets(NamedTuple):
    """The clock errors of a fraction of a step. Each array is (meters,)."""

    offset: Floats  # in steps, positive if late, and 0 unless it is significant
    correctable: bool  # whether enough meters are on time to define the true time
    suspect: Bools  # It seems off, but the evidence is too weak to correct it.
    blurred: Bools  # It or one of its peers is off, which no filter undoes exactly.
    spread: float  # steps between the quartiles, if every meter is polled at its own minute; or else 0


class _RemainingOffsets(NamedTuple):
    """Against the whole feeder, and less the median of all meters."""

    halves: Floats  # (2, meters): the offset in each half of the period, in steps
    smear: Floats  # (meters,): the mean of the two halves


def find_offsets(readings: Readings, increments: Rows) -> Offsets:
    """Measure each meter's offset. `increments` is (channels, increments), of the readings' voltages in per unit."""
    meter = bus_numbers(readings)
    offset, corrected_increments = _fit_and_correct(readings, increments, meter)
    is_off = offset != 0
    remaining = _remaining_offsets(readings, corrected_increments, meter)
    is_suspect = _is_suspect(remaining) & ~is_off

    is_blurred = _with_peers(is_suspect | is_off, corrected_increments, meter)
    if is_suspect.mean() > _MANY_SUSPECTS:
        is_blurred = np.ones_like(is_blurred)
    correctable = bool(is_off.mean() < _MAX_CORRECTED)
    return Offsets(offset, correctable, is_suspect, is_blurred, _polling_spread(remaining))


def _fit_and_correct(readings: Readings, increments: Rows, meter: Ints) -> tuple[Floats, Rows]:
    """Each meter's offset, and the increments without the offsets."""
    offset: Floats = np.zeros(len(readings.channels))
    seems_off = fit_offsets(increments, _peer_reference(increments, readings), meter).significant
    if not seems_off.any():
        return offset, increments

    reference_by_round = [_peer_reference, _peer_reference]
    if seems_off.mean() > _MANY_OFF:
        reference_by_round.insert(0, _phase_reference)
    for reference in reference_by_round:
        fit = fit_offsets(increments, reference(increments, readings), meter)
        is_off = fit.significant | (offset != 0)
        offset = np.clip(offset + fit.offset * is_off, -_MAX_OFFSET, _MAX_OFFSET)
        channels = np.flatnonzero(offset[meter])
        voltage = without_offsets(readings.voltage[:, channels], offset[meter][channels])
        increments = increments.copy()
        increments[channels] = per_unit_increments(readings, voltage)
    return offset, increments


def _peer_reference(increments: Rows, readings: Readings) -> Rows:
    """(channels, increments): the sum of each channel's peers."""
    count = min(_REFERENCE_PEERS, len(increments) // 3)
    peers, _ = Peers(increments, bus_numbers(readings)).best_for(np.arange(len(increments)), count)

    def sum_of_peers(rows: slice) -> Rows:
        return reduce(np.add, (increments[peer] for peer in peers[rows].T))

    return fill_in_strips(sum_of_peers, np.empty_like(increments))


def _phase_reference(increments: Rows, readings: Readings) -> Rows:
    """(channels, increments): each channel's fit on the means of the recorded phases, which do not share its clock."""
    means = sum_unit_rows_by_group(recorded_phases(readings) + 1, increments)  # Unknown labels form group 0.
    return (increments @ np.linalg.pinv(means, _RANK_TOLERANCE)) @ means


def _remaining_offsets(readings: Readings, increments: Rows, meter: Ints) -> _RemainingOffsets:
    reference = _phase_reference(increments, readings)
    middle = increments.shape[1] // 2
    half_periods = (slice(middle), slice(middle, None))
    fits = [fit_offsets(increments[:, half], reference[:, half], meter) for half in half_periods]
    halves = np.array([np.clip(fit.offset - np.median(fit.offset), -1, 1) for fit in fits])
    smear = np.mean([fit.smear - np.median(fit.smear) for fit in fits], axis=0)
    return _RemainingOffsets(halves, smear)


def _is_suspect(remaining: _RemainingOffsets) -> Bools:
    """Whether a meter's offset is large in both halves. The difference between the halves measures its error."""
    size = np.abs(remaining.halves).min(axis=0)
    disagreement = np.abs(remaining.halves[0] - remaining.halves[1])
    threshold = max(_MIN_SUSPECT_OFFSET, SIGNIFICANT_IN_SEARCH * np.median(disagreement))
    is_suspect = (size > threshold) & (size > disagreement) & (remaining.smear > MIN_SMEAR * size)
    return is_suspect if is_suspect.mean() <= _MAX_SUSPECTS else np.zeros_like(is_suspect)


def _polling_spread(remaining: _RemainingOffsets) -> float:
    """The interquartile range of the offsets, if it shows that every meter is polled at its own minute; or else 0."""
    first, second = remaining.halves
    halves_agree = first @ second > _MIN_AGREEMENT * np.linalg.norm(first) * np.linalg.norm(second)
    offset = remaining.halves.mean(axis=0)
    low, high = np.quantile(offset, [0.25, 0.75])
    # Wrong clocks smear the early meters and the late ones alike. A regulator's delay has a negative smear.
    early_smear = np.median(remaining.smear[offset <= low])
    late_smear = np.median(remaining.smear[offset >= high])
    if halves_agree and min(early_smear, late_smear) > 0 and high - low > _MIN_POLLING_SPREAD:
        return float(high - low)
    return 0.0


def _with_peers(is_off: Bools, increments: Rows, meter: Ints) -> Bools:
    """These meters and their peers."""
    if not 0 < is_off.mean() <= _MAX_CORRECTED:
        return is_off
    peers, _ = Peers(increments, meter).best_for(np.flatnonzero(is_off[meter]), _BLURRED_PEERS)
    return is_off | np.isin(np.arange(len(is_off)), meter[peers])
