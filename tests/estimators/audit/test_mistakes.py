"""The posterior of the mistakes that many phase labels share."""

from itertools import product

import numpy as np
import pytest

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.prior.labels import RENAMED_CONNECTION
from feederproof.estimators.audit.prior.laterals import likeliest_parents, same_lateral_chance
from feederproof.estimators.audit.prior.mistakes import Layout, infer_mistakes
from feederproof.estimators.audit.prior.routes import route_lengths
from feederproof.estimators.numerics.naming import ORDERS

PARAMETERS = Parameters()
AS_NAMED, B_AND_C_EXCHANGED = 0, 1
ROTATIONS = [0, 3, 4]


def inferred(labels, of_naming=0, order_on_map=None):
    """For 30 separate transformers on each phase, the nearest first, whose phases the readings show."""
    phase = np.repeat(range(3), 30)
    label = np.array(["abc".index(letter) for letter in labels])
    expected_label = ORDERS[:, ORDERS[:, phase]].T  # (transformers, namings, mistakes)
    log_likelihood = np.where(expected_label == label[:, None, None], 0, -30.0)
    rank = (np.tile(range(30), 3) + 0.5) / 30
    route_rank = np.full(90, np.nan) if order_on_map is None else rank[np.tile(order_on_map, 3)]
    layout = Layout(np.full(90, -1), np.zeros(90), np.ones(90, bool), label, rank, route_rank, np.arange(90))
    return infer_mistakes(log_likelihood, np.zeros(6) + of_naming, layout, PARAMETERS)


def test_right_labels_name_the_phases_unless_a_head_meter_overrules_them():
    right = inferred("a" * 30 + "b" * 30 + "c" * 30)
    assert right.naming[AS_NAMED] > 0.99 and right.renamed < 0.001
    overruled = inferred("a" * 30 + "b" * 30 + "c" * 30, of_naming=30 * np.eye(6)[3])
    assert overruled.naming[3] > 0.99 and overruled.renamed > 0.99


def test_the_meters_nearest_the_source_name_two_phases_that_are_crossed_for_the_majority():
    crossed = inferred("a" * 30 + "b" * 12 + "c" * 18 + "c" * 12 + "b" * 18)
    assert crossed.naming[AS_NAMED] > 0.99 and crossed.crossed > 0.99
    assert inferred("a" * 30 + "c" * 12 + "b" * 18 + "b" * 12 + "c" * 18).naming[B_AND_C_EXCHANGED] > 0.99


def test_two_namings_tie_where_the_labels_exchange_them_all_along_the_feeder():
    assert inferred("a" * 30 + "bc" * 30).naming[:2] == pytest.approx([0.5, 0.5], abs=0.02)


def test_the_map_settles_that_tie_if_the_exchanged_labels_lie_beyond_one_pole():
    even_ones_first = np.arange(30) // 2 + 15 * (np.arange(30) % 2)
    mistakes = inferred("a" * 30 + "bc" * 15 + "cb" * 15, order_on_map=even_ones_first)
    assert mistakes.naming[AS_NAMED] > 0.99 and mistakes.crossed > 0.99


def test_routes_follow_the_poles_round_a_bend_from_the_end_that_is_electrically_nearest():
    # The line goes 300 m east, 150 m north and 300 m back west. The last transformer is not on the map.
    position = np.array([[x, 0] for x in range(0, 301, 100)] + [[300, 75]] + [[x, 150] for x in range(300, -1, -100)])
    rough_distance = [0.1, 0.4, 0.35, np.nan, 0.6, 1.0, 0.8, 1.4, 1.2, 0.7]
    lengths = route_lengths(np.vstack([position, [np.nan, np.nan]]), np.array(rough_distance))
    assert lengths == pytest.approx([0, 100, 200, 300, 375, 450, 550, 650, 750, np.nan], nan_ok=True)
    assert np.isnan(route_lengths(position[:3], np.ones(3))).all()


def test_the_passes_over_the_tree_give_what_a_sum_over_every_case_does(rng):
    lateral_share, own_share = 0.2, 0.1
    parameters = Parameters(
        wrong_lateral_shares=(lateral_share,),
        wrong_transformer_phase_shares=(own_share,),
        wrong_share_weights=(1,),
        crossed_share=1e-30,
        renamed_share=1e-30,
    )
    parent, same = np.array([2, 2, -1, 0]), np.array([0.9, 0.4, 0, 0.7])
    rank = np.full(4, 0.5)
    layout = Layout(parent, same, np.ones(4, bool), np.zeros(4, int), rank, rank, np.array([2, 0, 1, 3]))
    likelihood = rng.random((4, 6, 6))

    def transition(share):
        return np.where(np.eye(3), 1 - share, share / 2)

    expected = np.zeros((4, 6, 6))
    fresh = transition(lateral_share)[0]
    cases = np.array(list(product(range(3), repeat=4)))
    for lateral, own in product(cases, cases):
        of_laterals = same * (lateral == lateral[parent]) + (1 - same) * fresh[lateral]
        prior = np.prod(of_laterals * transition(own_share)[lateral, own])
        mistake = np.take(ROTATIONS, own)
        expected[range(4), :, mistake] += prior * likelihood[range(4), :, mistake].prod(axis=0)
    result = infer_mistakes(np.log(likelihood), np.zeros(6), layout, parameters)
    assert result.by_transformer == pytest.approx(expected / expected[0].sum(), abs=1e-9)


def test_a_pair_of_phases_is_renamed_with_its_conductors():
    names = np.array(["a", "b", "c", "ab", "bc", "ca"])
    assert names[RENAMED_CONNECTION[B_AND_C_EXCHANGED]].tolist() == ["a", "c", "b", "ca", "bc", "ab"]
    assert names[RENAMED_CONNECTION[3]].tolist() == ["b", "c", "a", "bc", "ca", "ab"]


def test_neighbours_are_on_one_lateral_by_their_positions_or_else_by_their_voltages():
    position = np.array([[0, 0], [100, 0], [200, 0], [600, 0], [9000, 0], [9100, 0], [np.nan, np.nan]])
    similarity = np.eye(7)
    similarity[6, 5] = 0.8
    chance = same_lateral_chance(position, similarity, PARAMETERS)
    assert [chance[0, 1], chance[2, 3], chance[3, 4], chance[5, 6]] == pytest.approx([0.9, 0.45, 0, 0.44], abs=0.002)
    parent, order = likeliest_parents(chance)
    links = {frozenset((child, up)) for child, up in enumerate(parent.tolist()) if up >= 0}
    assert links == set(map(frozenset, [(0, 1), (1, 2), (2, 3), (4, 5), (5, 6)]))
    assert all(parent[node] in (-1, *order[:place]) for place, node in enumerate(order))
