"""The channels of one bus: which pairs of nodes a meter reads, on which phase each lies, and its base voltage.

A channel is named after the upstream phase that is nearest to it in angle, with no load on the circuit.
"""

import cmath
import math
from collections.abc import Mapping, Sequence

from feederproof.estimators.labels import DELTA, WYE
from feederproof.harness.simulation.feeder.circuit import GROUND, MIN_LIVE_VOLTS, ROOT3, Complexes

NEUTRAL_SHARE = 0.4  # of the highest voltage at a bus. A conductor under it is a neutral.

_PHASE_SPACING = 2 * math.pi / 3
_TIE_BREAK = 0.1  # Far under the gap between two phases' fits, and far over the error in an angle.
_MAX_SINE_ON_ONE_WINDING = 0.1  # of the angle between two channels that are in phase or opposite
# The voltage to ground of a lone wire in a delta zone, in multiples of the nominal line to neutral. It may be a phase
# of a corner-grounded delta, the high leg of a four-wire one, a phase of an ungrounded one, or a centre-tapped leg.
_LONE_DELTA_WIRE_MULTIPLES = (ROOT3, 1.5, 1.0, ROOT3 / 2)


def measured_node_pairs(node_indices: Mapping[int, int], voltages: Complexes, is_delta: bool) -> list[tuple[int, int]]:
    """Return the indices of the two nodes of each channel of a bus.

    Args:
        node_indices: The index of each node that may be metered, by node number.
        voltages: (nodes + 1,), volts to ground with no load.
        is_delta: Whether the meter reads from line to line, for want of a neutral.
    """
    wires = [node_indices[node] for node in sorted(node_indices)]
    highest_volts = max((abs(voltages[wire]) for wire in wires), default=0.0)
    min_phase_volts = max(NEUTRAL_SHARE * highest_volts, MIN_LIVE_VOLTS)
    phase_wires = [wire for wire in wires if abs(voltages[wire]) > min_phase_volts]
    if is_delta:
        # Without three phase wires, one that is near 0 V is a grounded corner of the delta and not a neutral.
        return _line_to_line_pairs(phase_wires if len(phase_wires) == 3 else wires)
    neutrals = [wire for wire in wires if wire not in phase_wires]
    neutral = neutrals[-1] if neutrals else GROUND  # By convention the neutral has the highest node number.
    return [(wire, neutral) for wire in phase_wires]


def nearest_phases(phasors: Sequence[complex], upstream_angle: float) -> tuple[list[int], float]:
    """Find the phase of each channel of a bus.

    Args:
        phasors: The voltage of each channel with no load.
        upstream_angle: The angle of phase a at the bus that feeds this one, in radians.

    Returns:
        The phase of each channel, as 0, 1 or 2 for a, b or c; and the angle of phase a at this bus, in radians.
        That angle is taken from the last channel. It carries a transformer's phase shift on to the buses downstream.
    """
    sines = [math.sin(cmath.phase(phasor / phasors[0])) for phasor in phasors]
    is_one_winding = all(abs(sine) < _MAX_SINE_ON_ONE_WINDING for sine in sines)
    phases = []
    phase_a_angle = upstream_angle
    for phasor in phasors:
        angle = cmath.phase(phasor)
        offsets = [angle - upstream_angle + phase * _PHASE_SPACING for phase in range(3)]
        fits = [_phase_fit(offset, is_one_winding) for offset in offsets]
        phase = fits.index(max(fits))
        phases.append(phase)
        is_reversed = math.cos(offsets[phase]) < 0
        phase_a_angle = angle + phase * _PHASE_SPACING + (math.pi if is_reversed else 0)
    return phases, phase_a_angle


def channel_labels(phases: Sequence[int], is_line_to_line: bool) -> list[str]:
    """Return the label of each channel of a bus. Those on the same phase are legs, and are numbered from 1."""
    names = DELTA if is_line_to_line else WYE
    labels = []
    for position, phase in enumerate(phases):
        label = names[phase]
        if phases.count(phase) > 1:
            leg = phases[:position].count(phase) + 1
            label += str(leg)
        labels.append(label)
    return labels


def base_multiples(is_delta: bool, channel_count: int) -> tuple[float, ...]:
    """Return the bases that a bus's channels may have, in multiples of its nominal voltage from line to neutral."""
    if not is_delta:
        return (1.0,)
    return (ROOT3,) if channel_count > 1 else _LONE_DELTA_WIRE_MULTIPLES


def _line_to_line_pairs(wires: Sequence[int]) -> list[tuple[int, int]]:
    if not wires:
        return []
    if len(wires) == 1:
        return [(wires[0], GROUND)]
    if len(wires) == 2:
        return [(wires[0], wires[1])]
    a, b, c = wires[:3]
    return [(a, b), (b, c), (c, a)]


def _phase_fit(offset: float, is_one_winding: bool) -> float:
    """How well a channel fits a phase that is `offset` radians from it. Its winding may be reversed, hence the abs.

    A voltage across two phases fits both equally, at 30 and at 150 degrees. Behind a three-phase unit, the one at 30
    wins. A single winding goes by its pair, whichever way round it is connected, so that ab and ba both count as a.
    """
    # Either term is positive at 30 degrees and negative at 150. Only the sine is the same for a reversed winding.
    tie_break = math.sin(2 * offset) if is_one_winding else math.cos(offset)
    return abs(math.cos(offset)) + _TIE_BREAK * tie_break
