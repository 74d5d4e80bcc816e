import numpy as np
import pytest

from feederproof.estimators.paper.phase_identifier import (
    correlation,
    follows_two_phases,
    identify_phases,
    match_channels,
    phases_from_parent,
)

TWO_CHANNELS = np.array([[0.9, 0.8, 0], [0.85, 0.1, 0]])


def test_a_correlation_is_over_the_samples_that_both_have():
    others = np.array([[4.0, 3, 9], [0, 0, 0]])
    assert correlation(np.array([[3, 4, np.nan]]), others) == pytest.approx(np.array([[0.96, 0]]))


def test_channels_take_the_matching_with_the_largest_sum():
    assert match_channels(TWO_CHANNELS, has_legs=False).tolist() == [1, 0]


def test_labelled_legs_take_one_phase():
    assert match_channels(TWO_CHANNELS, has_legs=True).tolist() == [0, 0]


def test_unlabelled_legs_take_one_phase_if_it_fits_both_far_better():
    assert match_channels(np.array([[0.99, 0.5, 0], [0.98, 0.4, 0]]), has_legs=False).tolist() == [0, 0]


def test_behind_an_open_delta_the_sum_of_two_windings_takes_the_phase_that_is_left():
    # The largest sum would give the third channel the first phase.
    similarity = np.array([[0.9, 0.2, 0.6], [0.2, 0.9, 0.3], [0.8, 0.8, 0.1]])
    assert match_channels(similarity, has_legs=False).tolist() == [0, 1, 2]


def test_a_winding_across_two_phases_follows_both():
    assert follows_two_phases(np.array([0.8, 0.78, 0.1]))
    assert not follows_two_phases(np.array([0.99, 0.78, 0.1]))


def test_a_winding_across_c_and_a_has_the_phase_index_of_ca(readings_of):
    readings = readings_of(np.ones((4, 2)), "p.a p.b p.c q.?")
    similarity = np.array([[0.8, 0.1, 0.78]])
    assert phases_from_parent(readings, [3], [0, 1, 2], similarity, phase=[0, 1, 2, -1]) == [2]


def test_a_channel_that_the_parent_lacks_keeps_its_label_if_that_phase_is_free(readings_of):
    readings = readings_of(np.ones((4, 2)), "p.a q.a q.b q.c")
    similarity = np.array([[0.1], [0.9], [0.2]])
    assert phases_from_parent(readings, [1, 2, 3], [0], similarity, phase=[0, 0, 1, 2]) == [1, 0, 2]


def test_phases_are_carried_down_the_tree(linear, path_matrix):
    parent = [-1, 0, 1]
    resistance = np.kron(path_matrix(parent, [1e-3, 1e-4, 1e-4]), np.eye(3))
    readings = linear(resistance, "r.a r.b r.c s.b s.c s.a t.c t.b t.a")
    assert identify_phases(readings, np.array(parent)) == [0, 1, 2] * 3
