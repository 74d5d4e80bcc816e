import networkx as nx
import pytest

from feederproof import FeederproofError
from feederproof.harness.scoring.edges import reference_edges, score_edges

EMPTY_BIN = (0, 0, 0)


def pairs(text):
    return [tuple(pair) for pair in text.split()]


def test_error_counts_false_and_missing_edges_without_direction(truth_of, key_of):
    score = score_edges(pairs("BA CB DA EA"), None, truth_of("ab bc cd de ef"), key_of("abcdef"))
    assert score.metrics == {"error_percent": 100}
    assert score.false_edges == pairs("ad ae")
    assert score.missing_edges == pairs("cd de ef")
    assert score.calibration == []


@pytest.mark.parametrize(("answer", "error"), [("AB BC CD DE", 0), ("", 100), ("AB BC CD", 25), ("AC AD AE BD", 200)])
def test_error_runs_from_0_to_200(truth_of, key_of, answer, error):
    score = score_edges(pairs(answer), None, truth_of("ab bc cd de"), key_of("abcde"))
    assert score.metrics == {"error_percent": error}


def test_a_loop_has_one_more_edge(truth_of, key_of):
    assert score_edges(pairs("AB BC CD"), None, truth_of("ab bc cd da"), key_of("abcd")).missing_edges == pairs("ad")


def test_edges_within_another_feeder_do_not_count_and_one_that_joins_it_is_false(truth_of, key_of):
    key = key_of("abcxy", foreign=frozenset("xy"))
    truth = truth_of("ja jb jc", "abc")
    score = score_edges(pairs("XY AB BC CX"), [0.1, 0.4, 0.6, 0.99], truth, key)
    assert score.metrics == {"error_percent": 50}
    assert score.false_edges == pairs("cx")
    assert score.missing_edges == []
    assert score.calibration == [EMPTY_BIN, (1, 1, 0.4), (1, 1, 0.6), EMPTY_BIN, EMPTY_BIN, EMPTY_BIN, (1, 0, 0.99)]


def test_an_edge_that_bridges_stuck_meters_is_neither_right_nor_wrong(truth_of, key_of):
    key = key_of("abcdefgh", stuck=frozenset("cd"))
    truth = truth_of("ab bc cd de ef fg gh")
    # Of ab, ef, fg and gh, the last two are missed. be bridges c and d, ac touches one, and ag, ah and bh are false.
    score = score_edges(pairs("AB BE EF AC AG AH BH"), None, truth, key)
    assert score.metrics["healthy_error_percent"] == 125


def test_with_no_edge_between_healthy_meters_their_error_is_undefined(truth_of, key_of):
    score = score_edges(pairs("AB"), None, truth_of("ab bc"), key_of("abc", stuck=frozenset("b")))
    assert score.metrics == {"error_percent": 50}


@pytest.mark.parametrize("ties", ["ab bc", "ac bc", "ba ca"])
def test_around_an_unmetered_junction_any_shortest_tree_is_right(ties):
    graph = nx.Graph(pairs("ja jb jc cd"))
    expected = {tuple(sorted(pair)) for pair in pairs(f"{ties} cd")}
    assert reference_edges(graph, "abcd", pairs(f"{ties} ad")) == expected


def test_an_estimated_edge_does_not_make_up_for_one_more_hop():
    assert reference_edges(nx.Graph(pairs("ja ab bc")), "cab", pairs("ca")) == set(pairs("ab bc"))


def test_a_long_feeder_is_joined_across_strips():
    names = [f"{k:04}" for k in range(600)]
    graph = nx.path_graph(names[:-3])
    graph.add_edges_from(("junction", bus) for bus in names[-4:])
    ties = {(names[-4], names[-1]), (names[-3], names[-1]), (names[-2], names[-1])}
    assert reference_edges(graph, names, ties) == set(nx.path_graph(names[:-3]).edges) | ties


def test_meters_that_only_the_source_joins_have_no_edge():
    graph = nx.Graph(pairs("ab bc jd"))
    assert reference_edges(graph, "acd", pairs("ad")) == {("a", "c")}
    with pytest.raises(FeederproofError, match=r"^No two customers are joined beyond the source, so .* to score\.$"):
        reference_edges(graph, "ad", [])
