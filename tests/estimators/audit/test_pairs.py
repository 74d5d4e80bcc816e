"""The start from the readings alone."""

from itertools import product

import numpy as np
import pytest

from feederproof.estimators.audit.likelihood.pairs import annealed_field, pair_log_likelihood
from feederproof.estimators.audit.likelihood.sensitivities import current_weights
from feederproof.estimators.audit.likelihood.sequence_model import rotations
from feederproof.estimators.audit.parameters import Parameters

LINE = 1e-4 * np.array(Parameters().usual_line)
A, B, C, AB, BC, CA = range(6)


def readings_at_one_place(connections, rng):
    """The drops and loads of groups that all lie at the typical electrical distance."""
    load = (rng.normal(size=(len(connections), 2, 2000)) * [[2], [1]]).astype(np.float32)
    currents = current_weights(np.eye(6)[connections], 1) @ load
    against_reference = LINE * [1, 1, 1, 1, 0.3, 0.3]
    drop = np.einsum("gi,git->gt", rotations(1)[connections] @ against_reference, currents.sum(axis=0) - currents)
    return (drop + 2e-4 * rng.normal(size=drop.shape)).astype(np.float32), load


@pytest.mark.parametrize("second", [A, B, C])
def test_two_groups_show_how_far_apart_their_phases_are_but_not_which_they_are(second, rng):
    drop, load = readings_at_one_place([A, second], rng)
    to_neutral = pair_log_likelihood(drop, load, np.ones(1999, bool), LINE)[0, :3, 1, :3]
    assert to_neutral.argmax(axis=1).tolist() == [second, (second + 1) % 3, (second + 2) % 3]
    assert to_neutral.max(axis=1) == pytest.approx(to_neutral.max(), rel=1e-4)


def test_the_connections_of_many_groups_are_found_up_to_a_rotation_of_the_names(rng):
    connections = np.array([A, A, B, C, C, B, A, AB, BC, CA, BC, C])
    pairs = pair_log_likelihood(*readings_at_one_place(connections, rng), np.ones(1999, bool), LINE)
    pairs *= 1 - np.eye(12)[:, None, :, None]
    found = annealed_field(pairs, np.zeros((12, 6))).argmax(axis=1)
    assert (found // 3).tolist() == (connections // 3).tolist()
    assert len(set((found - connections) % 3)) == 1


def test_annealing_finds_the_states_that_a_search_of_all_does(rng):
    one_way = 10 * rng.normal(size=(6, 3, 6, 3)) * (1 - np.eye(6))[:, None, :, None]
    pairs = one_way + one_way.transpose(2, 3, 0, 1)
    units = np.arange(6)

    def total(states):
        return pairs[units, states][:, units, states].sum()

    best = max(map(list, product(range(3), repeat=6)), key=total)
    assert annealed_field(pairs, np.zeros((6, 3))).argmax(axis=1).tolist() == best
