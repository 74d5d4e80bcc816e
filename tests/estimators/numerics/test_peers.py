import numpy as np
import pytest

from feederproof.estimators.numerics.peers import NO_PEER, Peers


def test_peers_are_the_most_correlated_channels_of_other_meters():
    increments = np.array([[1.0, 0], [1, 0], [3, 4], [4, 3], [0, 0]])
    bus = np.array([0, 0, 1, 2, 3])
    peers, correlation = Peers(increments, bus).best_for(np.array([0]), count=3)
    assert peers[0, :2].tolist() == [3, 2]
    assert correlation[0] == pytest.approx([0.8, 0.6, NO_PEER])
