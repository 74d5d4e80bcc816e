from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from feederproof.harness.scoring.triplets import TIE, first_to_branch_off, triples_of, triplet_metrics


def pairs(text):
    return [tuple(pair) for pair in text.split()]


@pytest.mark.parametrize(
    ("network", "share"),
    [
        ("12 13 2A 2B 3C 3D", 100),
        ("12 13 2A 2C 3B 3D", 0),
        ("12 2A 2B 1C 1D", 50),  # acd and bcd are tied in the answer.
        ("12 23 3A 3B 2C 1D", 50),  # and here wrong.
        ("2A 2B", 50),  # What is left out hangs from the source.
        ("1A 1B 1C 1D", 0),
        ("", 0),
    ],
)
def test_the_share_of_right_triples_among_two_pairs_of_meters(truth_of, key_of, network, share):
    metrics = triplet_metrics(pairs(network), None, truth_of("jk jl ka kb lc ld", "abcd"), key_of("abcd"), 0)
    assert metrics == {"triplet_percent": share}


def test_triples_that_the_truth_leaves_tied_do_not_count(truth_of, key_of):
    truth = truth_of("jk ka kb jc jd", "abcd")
    key = key_of("abcd")
    # abc and abd count. The answer has the first right, and agrees that acd is tied.
    assert triplet_metrics(pairs("12 2A 2B 1C 2D"), None, truth, key, 0) == {"triplet_percent": 50}
    assert triplet_metrics(pairs("12 2A 2B 1C 1D"), None, truth, key, 0) == {"triplet_percent": 100}
    assert triplet_metrics(pairs("AB"), None, truth_of("ja jb jc", "abc"), key, 0) == {}
    assert triplet_metrics(pairs("AB"), None, truth_of("ab"), key, 0) == {}


@pytest.mark.parametrize(
    ("edges", "root", "share"), [("BC AB", None, 100), ("BA CB", None, 0), ("BA CB", "A", 100), ("AB BC", "C", 0)]
)
def test_edges_hang_from_the_root_or_else_as_they_point(truth_of, key_of, edges, root, share):
    metrics = triplet_metrics(pairs(edges), root, truth_of("cb ba", heads="a"), key_of("abc"), 0)
    assert metrics == {"triplet_percent": share}


@pytest.mark.parametrize("seed", range(3))
def test_the_first_to_branch_off_agrees_with_paths_from_the_source(seed):
    rng = np.random.default_rng(seed)
    tree = nx.Graph((f"n{rng.integers(max(k - 3, 0), k)}", f"n{k}") for k in range(1, 24))
    path_to = nx.shortest_path(tree, "n0")
    meters = list(tree)[1:]
    triples = np.array(list(combinations(range(len(meters)), 3)))
    expected = []
    for triple in triples:
        a, b, c = (set(path_to[meters[k]]) for k in triple)
        shared_by_other_two = [len(b & c), len(c & a), len(a & b)]
        is_tie = len(set(shared_by_other_two)) == 1
        expected.append(TIE if is_tie else np.argmax(shared_by_other_two))
    assert first_to_branch_off(tree, ["n0"], meters, triples).tolist() == expected
    assert TIE < 0


def test_many_triples_are_sampled_by_the_seed():
    assert triples_of(4, 0).tolist() == [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    assert len(triples_of(72, 0)) == 59_640
    sample = triples_of(73, 5)
    assert sample.shape == (pytest.approx(60_000 * 72 * 71 / 73**2, rel=0.01), 3)
    assert (np.diff(np.sort(sample)) > 0).all()
    assert (sample.min(), sample.max()) == (0, 72)
    # Stored results rest on this sample.
    assert sample[0].tolist() == [43, 61, 31]
    assert not np.array_equal(sample[:9], triples_of(73, 6)[:9])
