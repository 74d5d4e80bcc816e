from dataclasses import replace

import numpy as np
import pytest

from feederproof.estimators.customers.clustering import transformer_groups
from feederproof.estimators.customers.coupling import Couplings
from feederproof.estimators.customers.junctions import Depths, fit_junctions
from feederproof.estimators.customers.network import find_network
from feederproof.estimators.customers.one_network import one_network
from feederproof.estimators.customers.phasing import service_phases
from feederproof.estimators.customers.services import Services, impedances


def test_the_instrument_takes_the_sun_out_of_an_impedance():
    own, sun = np.array([[1.0, -1, 1, -1]]), np.array([[1.0, 1, -1, -1]])
    voltage = -2 * (own + sun) - 6 * sun
    assert impedances(voltage, [own + sun], [own]) == pytest.approx(2)
    assert impedances(voltage, [own + sun], [own + sun]) == pytest.approx(5)


def test_two_legs_are_one_service_and_two_phases_are_two(linear):
    services = Services.of(linear(1e-3 * np.eye(4), "p.b1 p.b2 q.a q.c"))
    assert services.columns == [[0, 1], [2], [3]] and services.recorded.tolist() == [1, 0, 2]
    assert services.own_impedance[0] == pytest.approx([5e-4, 1e-3, 1e-3], rel=0.01)
    assert np.abs(services.upstream).max() < 1e-5


def test_meters_share_their_transformers_impedance_and_strangers_none(town):
    readings, group, _ = town()
    coupling = Couplings(Services.of(readings)).given(group)
    same, apart = (group == group[:, None]) & ~np.eye(72, dtype=bool), group != group[:, None]
    assert coupling.shared[same].mean() == pytest.approx(1e-3, rel=0.15)
    assert np.abs(coupling.shared[apart]).mean() < 1e-4 and coupling.own.mean() == pytest.approx(2e-3, rel=0.15)
    assert np.std((coupling.shared * np.sqrt(coupling.weight))[apart]) == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("power", [True, False])
def test_transformers_are_found_without_records(town, power):
    readings, group, _ = town()
    services = Services.of(readings if power else replace(readings, kw=None))
    found = transformer_groups(services, Couplings(services), one_network(services))
    assert ((found == found[:, None]) == (group == group[:, None])).all()


def test_wrong_labels_give_way_even_those_of_a_whole_transformer(town):
    readings, group, phase = town(labels={5: "c", 0: "b", 1: "b", 2: "b", 3: "b", 9: "?"})
    found = service_phases(Services.of(readings), group, None)
    assert found.phase.tolist() == phase.tolist() and found.confidence.min() > 0.95 and found.named


def test_where_the_phases_move_alike_the_record_stands(town):
    readings, group, _ = town(labels={5: "c"}, primary=0)
    found = service_phases(Services.of(readings), group, None)
    assert found.confidence[found.phase != Services.of(readings).recorded].max(initial=0) < 0.95


def test_a_lone_network_is_known_by_its_winding_and_its_neutral(linear):
    phase = np.arange(12) % 3
    mutual = np.array([1, 0.15, -0.35])[(phase - phase[:, None]) % 3]
    network = one_network(Services.of(linear(1e-3 * (mutual + np.eye(12)), noise=1e-4)))
    assert ((network.phase == network.phase[:, None]) == (phase == phase[:, None])).all() and network.one_transformer
    assert network.winding == pytest.approx(0.5, rel=0.05)  # of a service's own impedance
    assert network.log_likelihood(network.phase).argmax(axis=1).tolist() == network.phase.tolist()
    assert one_network(Services.of(linear(1e-3 * (np.eye(12) + (phase == phase[:, None])), noise=1e-4))) is None


SHARED = np.array([[5, 3, 1, 1], [3, 7, 1, 1], [1, 1, 4, 2], [1, 1, 2, 8]], float)


def test_junctions_lie_at_the_depths_that_pairs_share():
    weight = np.array([np.full((4, 4), 1e4), np.zeros((4, 4))])
    tree = fit_junctions(Depths(SHARED * weight, weight), 0)
    assert tree.depth[tree.joint] == pytest.approx(SHARED)


def test_each_branch_of_a_network_gets_its_resistance(linear):
    services = Services.of(linear(1e-4 * SHARED))
    network = find_network(services, np.zeros(4, int), np.zeros(4, int))
    ohms = {child: 1e4 * value for (_, child), value in zip(network.branches, network.resistance, strict=True)}
    assert [ohms[f"m{k}"] for k in range(4)] == pytest.approx([2, 4, 2, 6], rel=0.03)
    assert sorted(value for name, value in ohms.items() if name[0] == "+") == pytest.approx([1, 1, 2], rel=0.03)
