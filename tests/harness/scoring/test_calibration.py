from feederproof.harness.scoring.calibration import binned, pooled, sure_metrics

NONE = (0, 0, 0)


def test_a_bin_holds_its_lower_end():
    stated = [0, 0.2999, 0.3, 0.5, 0.7, 0.85, 0.9494, 0.95, 0.99, 1]
    found = binned(zip([True, False] * 5, stated, strict=True))
    assert found == [(2, 1, 0.3), (1, 1, 0.3), (1, 0, 0.5), (1, 1, 0.7), (2, 1, 1.799), (1, 0, 0.95), (2, 1, 1.99)]


def test_sure_answers_and_the_right_ones_among_them():
    bins = [(5, 5, 1), NONE, NONE, NONE, (7, 7, 6), (3, 1, 2.9), (5, 5, 5)]
    assert sure_metrics(bins, "edges") == {"sure_edges_percent": 40, "sure_edges_right_percent": 75}


def test_a_share_of_nothing_has_no_value():
    assert sure_metrics(binned([(True, 0.9)]), "edges") == {"sure_edges_percent": 0}
    assert sure_metrics(binned([]), "edges") == sure_metrics([], "edges") == {}


def test_seeds_add_up_unless_one_states_no_confidence():
    assert pooled([[(1, 0, 0.1), (2, 2, 0.7)], [(3, 1, 0.2), NONE]]) == [(4, 1, 0.3), (2, 2, 0.7)]
    assert pooled([[(1, 1, 1.0)], []]) == []
