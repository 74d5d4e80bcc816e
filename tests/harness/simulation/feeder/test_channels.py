"""The channels of a bus, from voltages that are written by hand."""

import cmath
import math

import numpy as np
import pytest

from feederproof.harness.simulation.feeder.channels import channel_labels, measured_node_pairs, nearest_phases
from feederproof.harness.simulation.feeder.circuit import GROUND


def phasors_at(*degrees):
    return [cmath.rect(120, math.radians(angle)) for angle in degrees]


@pytest.mark.parametrize(
    ("volts", "is_delta", "pairs"),
    [
        ([120, 120], False, [(0, GROUND), (1, GROUND)]),
        ([120, 120, 2], False, [(0, 2), (1, 2)]),
        ([0.5], False, []),
        ([120], True, [(0, GROUND)]),
        ([120, 120], True, [(0, 1)]),
        ([240, 240, 0], True, [(0, 1), (1, 2), (2, 0)]),
        ([120, 0, 120, 208], True, [(0, 2), (2, 3), (3, 0)]),
    ],
    ids=["wye", "neutral wire", "dead", "one delta wire", "two delta wires", "grounded corner", "high leg"],
)
def test_a_meter_reads_to_the_neutral_or_else_from_line_to_line(volts, is_delta, pairs):
    node_indices = {index + 1: index for index in range(len(volts))}
    assert measured_node_pairs(node_indices, np.array([*volts, 0], complex), is_delta) == pairs


@pytest.mark.parametrize(
    ("degrees", "phases", "phase_a_degrees"),
    [
        ([0, -120, 120], [0, 1, 2], 0),
        ([-30, -150, 90], [0, 1, 2], -30),
        ([-120, 60], [1, 1], 0),
        ([30], [0], 30),
        ([-150], [0], 30),
    ],
    ids=["wye", "behind delta-wye", "two legs on b", "across ab", "across ba"],
)
def test_a_channel_lies_on_the_phase_that_is_nearest_in_angle(degrees, phases, phase_a_degrees):
    actual_phases, phase_a_angle = nearest_phases(phasors_at(*degrees), upstream_angle=0.0)
    assert actual_phases == phases
    assert cmath.rect(120, phase_a_angle) == pytest.approx(phasors_at(phase_a_degrees)[0])


def test_only_channels_that_share_a_phase_are_numbered_as_legs():
    assert channel_labels([1, 0, 1], is_line_to_line=False) == ["b1", "a", "b2"]
    assert channel_labels([2, 2], is_line_to_line=True) == ["ca1", "ca2"]
