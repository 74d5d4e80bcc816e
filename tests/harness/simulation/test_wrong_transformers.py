"""Wrong transformer records, and the positions of homes, on a generated feeder."""

import math

import numpy as np
import pytest
from scipy.spatial import KDTree

FEEDER = {"feeder": {"kind": "services", "buses": 60, "seed": 2}, "time__days": 1, "meters__buses": "customers"}


@pytest.fixture
def simulate(observed):
    """Simulate the feeder with these keys of the [records] table."""

    def with_records(seed=301, **keys):
        return observed(**FEEDER, seed=seed, records={"transformer_percent": 10, "coordinates": True} | keys)

    return with_records


def records_by_bus(simulation):
    return {bus: simulation.readings.records.meters[meter] for meter, bus in simulation.key.bus_of.items()}


def misassigned_buses(simulation):
    return {bus for kind, bus in simulation.key.injected if kind == "transformer"}


def distance_to_transformer(record):
    return math.dist(record.position, record.transformer_position)


def relative_distances(simulation):
    """Return each home's distance from its recorded transformer, in units of the median spacing of transformers."""
    records = records_by_bus(simulation).values()
    poles = np.unique([record.transformer_position for record in records], axis=0)
    distances_between_poles, _ = KDTree(poles).query(poles, 2)
    spacing = np.median(distances_between_poles[:, 1])
    return np.array([distance_to_transformer(record) for record in records]) / spacing


def test_each_seed_draws_its_own_share_of_errors(simulate):
    simulations = [simulate(seed, share_factor=[0.2, 4]) for seed in range(4)]
    shares = [len(misassigned_buses(simulation)) / len(simulation.key.bus_of) for simulation in simulations]
    assert 0.015 < min(shares) < max(shares) / 2 < 0.205


@pytest.mark.parametrize("other_phase_percent", [0, 100])
def test_a_wrong_transformer_is_on_the_phase_that_is_asked_for(simulate, other_phase_percent):
    simulation = simulate(other_phase_percent=other_phase_percent)
    recorded = {bus: record.transformer for bus, record in records_by_bus(simulation).items()}
    misassigned = misassigned_buses(simulation)
    meter_phases = {bus: set(by_label.values()) for bus, by_label in simulation.key.phases.items()}
    transformer_phases = {recorded[bus]: meter_phases[bus] for bus in recorded if bus not in misassigned}
    comparable = [bus for bus in misassigned if recorded[bus] in transformer_phases]
    is_on_same_phase = [meter_phases[bus] <= transformer_phases[recorded[bus]] for bus in comparable]
    assert len(comparable) > 20
    assert 100 * np.mean(is_on_same_phase) == 100 - other_phase_percent


def test_wrong_transformers_may_lie_further_off(simulate):
    def median_distance(nearby_transformers):
        simulation = simulate(nearby_transformers=nearby_transformers)
        records = records_by_bus(simulation)
        return np.median([distance_to_transformer(records[bus]) for bus in misassigned_buses(simulation)])

    assert median_distance(30) > 2 * median_distance(1)


def test_homes_lie_at_the_median_distance_that_is_asked_for(simulate):
    distances = relative_distances(simulate(transformer_percent=0, home_distance=2))
    assert np.median(distances) == pytest.approx(2, rel=0.15)


def test_homes_on_a_street_are_set_back_and_reach_twice_the_median_distance(simulate):
    distances = relative_distances(simulate(transformer_percent=0, home_layout="street", home_distance=1))
    assert 0.25 <= distances.min() < 0.3
    assert 1.9 < distances.max() <= np.hypot(2, 0.25)


def test_the_share_of_misplaced_homes_is_met(simulate):
    usual = relative_distances(simulate(transformer_percent=0))
    misplaced = relative_distances(simulate(transformer_percent=0, misplaced_percent=20))
    assert np.mean(misplaced != usual) == pytest.approx(0.2, abs=0.01)
