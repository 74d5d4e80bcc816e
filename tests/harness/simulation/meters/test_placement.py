"""The meters of the feeder in conftest.py, and the prior knowledge of how they are connected."""

import pytest

from feederproof import FeederproofError, Prior
from feederproof.harness.scenario.schema import Meters, PriorKnowledge
from feederproof.harness.simulation.feeder.truth import ground_truth
from feederproof.harness.simulation.meters.placement import place_meters, with_one_reading
from feederproof.harness.simulation.meters.prior import prior_knowledge


def test_each_meter_has_the_columns_of_its_channels(make_placement):
    placement = make_placement("default")
    assert tuple(placement.columns) == placement.truth.metered
    assert placement.truth.metered[placement.root_meter] == "busbar"
    for bus, columns in placement.columns.items():
        expected = {(bus, channel) for channel in placement.circuit.buses[bus].channels}
        assert {placement.channels[column] for column in columns} == expected


@pytest.mark.parametrize(("buses", "percent", "count"), [("customers", 20, 4), ("customers", 90, 2), ("all", 90, 14)])
def test_only_customers_lose_their_meters_and_two_always_stay(make_circuit, buses, percent, count):
    circuit = make_circuit()
    placement = place_meters(circuit, ground_truth(circuit, buses), Meters(buses=buses, unmetered_percent=percent), 0)
    assert len(placement.meter_name) == count


@pytest.mark.parametrize(
    ("labels", "label", "volts"),
    [("b1 b2", "b", 2000), ("ca1 ca2", "ca", 2000), ("a b", "ab", 1732), ("b c", "bc", 1732), ("a c", "ca", 1732)],
)
def test_one_reading_lies_across_a_customers_two_wires(make_circuit, labels, label, volts):
    circuit = make_circuit(h11=labels)
    first, second = circuit.buses["h11"].channels
    (channel,) = with_one_reading(circuit).buses["h11"].channels
    assert channel == (first.plus, second.plus, label, pytest.approx(volts, abs=0.1))


def test_one_reading_leaves_the_primary_and_other_services_alone(make_circuit):
    circuit = make_circuit(lateral="a b", h11="a b c", h12="ab bc")
    assert with_one_reading(circuit).buses == circuit.buses


def test_nothing_is_known_unless_the_scenario_says_so(make_placement):
    assert prior_knowledge(make_placement("default"), PriorKnowledge()) == Prior()


def test_the_prior_has_the_service_transformers_the_levels_and_the_branches_in_opaque_names(make_placement):
    placement = make_placement("default")
    bus_of = {meter: bus for bus, meter in placement.meter_name.items()}
    spec = PriorKnowledge(
        service_transformers=True, split=True, branches=True, forbidden_edges=[["p2", "q1"]], heads=["busbar"]
    )
    prior = prior_knowledge(placement, spec)

    def buses(groups):
        return {" ".join(sorted(bus_of[meter] for meter in group)) for group in groups}

    assert buses(prior.known_edges) == {"lateral t1", "lateral t2", "p2 t3", "q1 t4"}
    assert buses(prior.forbidden_edges) == {"p2 q1"}
    assert buses([prior.heads]) == {"busbar"}
    assert buses(prior.parts) == {"busbar lateral p1 p2 q1", "h11 h12 h21 h31 h41 t1 t2 t3 t4"}
    assert [branch.reactance for branch in prior.branches] == [2] * 13
    assert buses(branch[:2] for branch in prior.branches if branch.switch) == {"p1 p2"}


def test_a_prior_on_a_bus_without_a_meter_is_refused(make_placement):
    with pytest.raises(FeederproofError, match='prior: "p1" is not a metered bus'):
        prior_knowledge(make_placement(), PriorKnowledge(known_edges=[["h11", "p1"]]))
