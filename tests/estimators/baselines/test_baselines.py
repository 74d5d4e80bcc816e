import networkx as nx
import numpy as np
import pytest

from feederproof import estimate
from feederproof.estimators.baselines.pairwise_regression import fit_pair


def test_the_pair_regression_gives_the_summed_reactance_and_the_noise(rng):
    real, reactive = rng.normal(10, 3, (2, 2, 5000))
    voltage = rng.normal(240, 2, 5000) - [[0.02], [0.05]] * real - [[0.01], [0.03]] * reactive
    voltage[0] += rng.normal(0, 0.1, 5000)
    assert fit_pair(voltage, real, reactive) == pytest.approx((0.01, 0.04), rel=0.05)


def test_recursive_grouping_joins_siblings(linear):
    shared = np.array([[5, 3, 1, 1], [3, 7, 1, 1], [1, 1, 4, 2], [1, 1, 2, 8]], float)
    network = nx.Graph(estimate(linear(1e-4 * shared), "recursive-grouping").network)
    assert [nx.shortest_path_length(network, a, b) == 2 for a, b in (("m0", "m1"), ("m2", "m3"), ("m0", "m2"))] == [
        1,
        1,
        0,
    ]


def test_spectral_clusters_take_their_majoritys_label(town):
    readings, _, phase = town(labels={5: "c"}, primary=1e-3)
    found = estimate(readings, "spectral").phases
    assert [next(iter(found[f"m{k}"].values())) for k in range(72)] == ["abc"[p] for p in phase]
