import numpy as np
import pytest

from feederproof.estimators.paper.phase_identifier import correlation, follows_two, match_channels, walk_phases


def test_correlation_over_the_samples_that_both_have():
    others = np.array([[4.0, 3, 9], [0, 0, 0]])
    assert correlation(np.array([[3, 4, np.nan]]), others) == pytest.approx(np.array([[0.96, 0]]))


def test_channels_take_the_best_matching_and_legs_one_phase():
    score = np.array([[0.9, 0.8, 0], [0.85, 0.1, 0]])
    assert match_channels(score, False).tolist() == [1, 0] and match_channels(score, True).tolist() == [0, 0]
    assert match_channels(np.array([[0.99, 0.5, 0], [0.98, 0.4, 0]]), False).tolist() == [0, 0]  # legs without labels


def test_a_winding_across_two_phases_follows_both():
    assert follows_two(np.array([0.8, 0.78, 0.1])) and not follows_two(np.array([0.99, 0.78, 0.1]))


def test_phases_are_carried_down_the_tree(linear, path_matrix):
    resistance = np.kron(path_matrix([-1, 0, 1], [1e-3, 1e-4, 1e-4]), np.eye(3))
    readings = linear(resistance, "r.a r.b r.c s.b s.c s.a t.c t.b t.a")
    assert walk_phases(readings, np.array([-1, 0, 1])) == [0, 1, 2] * 3
