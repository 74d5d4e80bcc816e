from feederproof.harness.scoring.calibration import calibration_bins, high_confidence_metrics, pooled_bins

EMPTY_BIN = (0, 0, 0)


def test_a_bin_includes_its_lower_end():
    confidences = [0, 0.2999, 0.3, 0.5, 0.7, 0.85, 0.9494, 0.95, 0.99, 1]
    are_right = [True, False] * 5
    bins = calibration_bins(zip(are_right, confidences, strict=True))
    assert bins == [(2, 1, 0.3), (1, 1, 0.3), (1, 0, 0.5), (1, 1, 0.7), (2, 1, 1.799), (1, 0, 0.95), (2, 1, 1.99)]


def test_the_shares_of_high_confidence_statements_and_of_right_ones_among_them():
    bins = [(5, 5, 1), EMPTY_BIN, EMPTY_BIN, EMPTY_BIN, (7, 7, 6), (3, 1, 2.9), (5, 5, 5)]
    assert high_confidence_metrics(bins, "edges") == {"sure_edges_percent": 40, "sure_edges_right_percent": 75}


def test_the_share_of_an_empty_set_is_undefined():
    assert high_confidence_metrics(calibration_bins([(True, 0.9)]), "edges") == {"sure_edges_percent": 0}
    assert high_confidence_metrics(calibration_bins([]), "edges") == {}
    assert high_confidence_metrics([], "edges") == {}


def test_seeds_add_up_unless_one_states_no_confidence():
    assert pooled_bins([[(1, 0, 0.1), (2, 2, 0.7)], [(3, 1, 0.2), EMPTY_BIN]]) == [(4, 1, 0.3), (2, 2, 0.7)]
    assert pooled_bins([[(1, 1, 1.0)], []]) == []
