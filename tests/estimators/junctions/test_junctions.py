import numpy as np
import pytest

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.junctions.distances import ImpedanceModel, first_impedance_model, shared_distances
from feederproof.estimators.junctions.network import fit_customer_network
from feederproof.estimators.junctions.regression import LeafSeries, regress_on_loads
from feederproof.estimators.junctions.tree import LIKE, UNLIKE, DistanceSums, fit_junction_tree

# Meters 0 and 1 part at the distance 3, meters 2 and 3 at 2, and the two pairs at 1.
SHARED = np.array([[5, 3, 1, 1], [3, 7, 1, 1], [1, 1, 4, 2], [1, 1, 2, 8]], float)


@pytest.fixture
def regression(rng):
    """Of four meters on one phase, whose shared impedances are `SHARED` with an X/R of a half."""
    kw, kvar = rng.normal(size=(2, 4, 400))
    voltage = -SHARED @ kw - 0.5 * SHARED @ kvar
    series = LeafSeries(voltage, [kw, kvar], phase=np.zeros(4, int), leaf=np.arange(4))
    return regress_on_loads(series, upstream_voltages=[])


def test_the_coefficients_are_the_shared_resistances_and_reactances(regression):
    assert regression.coefficient[..., 0] == pytest.approx(SHARED, rel=1e-4)
    assert regression.coefficient[..., 1] == pytest.approx(0.5 * SHARED, rel=1e-4)


def test_the_first_model_gives_distances_that_are_resistances(regression):
    model = first_impedance_model(regression)
    distances = shared_distances(regression, model)
    assert model.per_distance[0] == pytest.approx([1, 0.5], rel=1e-4)
    assert distances.mean[LIKE] == pytest.approx(SHARED, rel=1e-4)
    assert not distances.weight[UNLIKE].any()


def test_rescaling_moves_only_the_distances_on_unlike_phases():
    model = ImpedanceModel(per_distance=np.array([[1.0], [6], [6]]), offset=np.zeros((3, 1)))
    rescaled = model.with_unlike_rescaled(intercept=1, slope=2)
    # The coefficient 12 was at the distance 2 on unlike phases, and is now at 1 + 2 * 2.
    assert ((12 - rescaled.offset) / rescaled.per_distance).ravel().tolist() == [12, 5, 5]


def test_junctions_lie_at_the_impedances_that_pairs_share():
    weight = np.zeros((2, 4, 4))
    weight[LIKE] = 1e4
    tree = fit_junction_tree(DistanceSums(total=SHARED * weight, weight=weight), scatter=0)
    assert tree.distance[tree.parting_node] == pytest.approx(SHARED)


def test_each_branch_of_a_network_gets_its_resistance(linear):
    segments = Segments.of(linear(1e-4 * SHARED))
    network = fit_customer_network(segments, phase=np.zeros(4, int), transformer=np.zeros(4, int))
    children = [child for _, child in network.branches]
    resistance_above = dict(zip(children, 1e4 * np.array(network.resistance), strict=True))
    above_meters = [resistance_above[f"m{k}"] for k in range(4)]
    above_junctions = [resistance for name, resistance in resistance_above.items() if name.startswith("+")]
    assert above_meters == pytest.approx([2, 4, 2, 6], rel=0.03)
    assert sorted(above_junctions) == pytest.approx([1, 1, 2], rel=0.03)
