from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from feederproof.harness.scoring.triplets import TIE, first_to_part, triples_of, triplet_metrics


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
def test_two_pairs_of_meters(truth_of, key_of, network, share):
    found = triplet_metrics(pairs(network), None, truth_of("jk jl ka kb lc ld", "abcd"), key_of("abcd"), 0)
    assert found == {"triplet_percent": share}


def test_triples_that_the_truth_leaves_tied_do_not_count(truth_of, key_of):
    truth, key = truth_of("jk ka kb jc jd", "abcd"), key_of("abcd")
    # abc and abd count. The answer has the first right, and agrees that acd is tied.
    assert triplet_metrics(pairs("12 2A 2B 1C 2D"), None, truth, key, 0) == {"triplet_percent": 50}
    assert triplet_metrics(pairs("12 2A 2B 1C 1D"), None, truth, key, 0) == {"triplet_percent": 100}
    assert triplet_metrics(pairs("AB"), None, truth_of("ja jb jc", "abc"), key, 0) == {}
    assert triplet_metrics(pairs("AB"), None, truth_of("ab"), key, 0) == {}


@pytest.mark.parametrize(
    ("edges", "root", "share"), [("BC AB", None, 100), ("BA CB", None, 0), ("BA CB", "A", 100), ("AB BC", "C", 0)]
)
def test_edges_hang_from_the_root_or_else_as_they_point(truth_of, key_of, edges, root, share):
    assert triplet_metrics(pairs(edges), root, truth_of("cb ba", heads="a"), key_of("abc"), 0) == {
        "triplet_percent": share
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_first_to_part_agrees_with_paths_from_the_source(seed):
    rng = np.random.default_rng(seed)
    tree = nx.Graph((f"n{rng.integers(max(k - 3, 0), k)}", f"n{k}") for k in range(1, 24))
    paths, meters = nx.shortest_path(tree, "n0"), list(tree)[1:]
    triples, wanted = np.array(list(combinations(range(len(meters)), 3))), []
    for a, b, c in ([set(paths[meters[k]]) for k in triple] for triple in triples):
        shared = [len(b & c), len(c & a), len(a & b)]
        wanted.append(TIE if len(set(shared)) == 1 else shared.index(max(shared)))
    assert first_to_part(tree, ["n0"], meters, triples).tolist() == wanted and TIE < 0


def test_many_triples_are_sampled_by_the_seed():
    assert triples_of(4, 0).tolist() == [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    assert len(triples_of(72, 0)) == 59_640
    sample = triples_of(73, 5)
    assert sample.shape == (pytest.approx(60_000 * 72 * 71 / 73**2, rel=0.01), 3)
    assert (np.diff(np.sort(sample)) > 0).all() and (sample.min(), sample.max()) == (0, 72)
    # Stored results rest on this sample.
    assert sample[0].tolist() == [43, 61, 31] and not np.array_equal(sample[:9], triples_of(73, 6)[:9])
