"""The connections of a load to the phases above it, worked by hand."""

import numpy as np
import pytest

from feederproof.estimators.connections import (
    WINDINGS,
    is_across_two_phases,
    phase_of_connection,
    phase_phasors,
    possible_connections,
    power_shares,
    unit_phasors,
)

TAN_30 = 3**-0.5


def as_tuples(connections):
    return tuple(tuple(row) for row in connections.round(3).tolist())


def options(channel_count, phase_count):
    return {as_tuples(option) for option in possible_connections(channel_count, phase_count)}


@pytest.mark.parametrize("sequence", [1, -1])
def test_ab_leads_a_by_30_degrees_if_b_lags_a(sequence):
    degrees = sequence * np.array([0, -120, 120, 30, -90, 150])
    assert unit_phasors(sequence) == pytest.approx(np.exp(1j * np.radians(degrees)))
    assert phase_phasors(sequence, 2) == pytest.approx([1, -0.5 - sequence * 0.75**0.5 * 1j])


@pytest.mark.parametrize(
    ("connection", "sequence", "shares"),
    [
        ([0, 1, 0], 1, [0, 1, 0]),
        # a / (a - b) is 1 / sqrt(3) at -30 degrees.
        ([1, -1, 0], 1, [0.5 - 0.5j * TAN_30, 0.5 + 0.5j * TAN_30, 0]),
        ([1, -1], -1, [0.5 + 0.5j * TAN_30, 0.5 - 0.5j * TAN_30]),
        # a + b is 1 at -60 degrees, so a / (a + b) is 1 at 60 degrees.
        ([1, 1, 0], 1, [0.5 + 0.5j / TAN_30, 0.5 - 0.5j / TAN_30, 0]),
        # A floating star point is at zero, so the load has the voltage of a.
        ([2 / 3, -1 / 3, -1 / 3], 1, [2 / 3, 1 / 6 + 0.5j * TAN_30, 1 / 6 - 0.5j * TAN_30]),
    ],
)
def test_the_share_of_a_load_on_each_phase(connection, sequence, shares):
    assert power_shares(np.array([connection]), sequence) == pytest.approx(np.array([shares]))


def test_the_ways_to_feed_one_channel_or_two():
    a = (1, 0)
    b = (0, 1)
    ab = (1, -1)
    assert options(1, 2) == {(a,), (b,), (ab,)}
    assert options(2, 2) == {(a, b), (b, a), (a, a), (b, b), (ab, ab)}
    assert options(2, 1) == {((1,), (1,))}


def test_three_channels_need_an_open_wye_on_two_phases_and_cannot_come_from_one():
    assert {frozenset(option) for option in options(3, 2)} == {frozenset([(1, 0), (0, 1), (1, 1)])}
    assert len(options(3, 2)) == 6
    assert possible_connections(3, 1).shape == (0, 3, 1)


def test_three_phases_feed_three_channels_by_six_banks_in_six_orders():
    """They are a wye, three open wyes, a delta and a wye with a floating star point."""
    banks = {frozenset(option) for option in options(3, 3)}
    assert len(banks) == 6
    assert len(options(3, 3)) == len(possible_connections(3, 3)) == 36
    assert frozenset([(1, -1, 0), (1, 0, -1), (0, 1, -1)]) in banks
    assert frozenset([(0.667, -0.333, -0.333), (-0.333, 0.667, -0.333), (-0.333, -0.333, 0.667)]) in banks


def test_only_a_difference_of_two_phases_lies_across_them():
    assert [is_across_two_phases(winding) for winding in WINDINGS] == [False, False, False, True, True, True]
    assert not is_across_two_phases(np.array([1, 1, 0]))
    assert not is_across_two_phases(np.array([2 / 3, -1 / 3, -1 / 3]))


@pytest.mark.parametrize(
    ("connection", "phases", "phase"),
    [
        ([0, 1, 0], "cab", "a"),
        ([1, -1, 0], "abc", "a"),
        ([1, -1, 0], "bac", "a"),  # ba is ab
        ([0, 1, -1], "abc", "b"),
        ([1, 0, -1], "abc", "c"),  # ac is ca
        ([1, 1], "ab", "c"),  # a + b = -c
        ([-1 / 3, 2 / 3, -1 / 3], "abc", "b"),
        ([1, -1], "cc", "c"),  # across the two legs of one phase
    ],
)
def test_a_connection_has_the_phase_index_of_its_phase_or_pair(connection, phases, phase):
    phase_indices = ["abc".index(letter) for letter in phases]
    assert phase_of_connection(np.array(connection), phase_indices) == "abc".index(phase)
