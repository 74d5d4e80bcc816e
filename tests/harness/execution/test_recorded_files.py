"""Scenarios on a tiny export with its survey."""

import pytest

import feederproof

METERS = ["Head", "M1", "M2", "17"]


@pytest.fixture
def simulate(write):
    """A function that simulates a scenario whose `feeder` table has these further keys."""
    rows = [f"2024-01-01 0{hour}:00,{meter},{230 + hour}" for hour in range(4) for meter in METERS]
    write("export.csv", "\n".join(["timestamp,meter,voltage", *rows]))
    write("survey.csv", "\n".join(["meter,phase", *(f"{meter},A" for meter in METERS)]))

    def simulate_with(keys):
        feeder = f'feeder = {{ readings = "export.csv", records = "survey.csv", {keys} }}'
        return feederproof.simulate(write("s.toml", f'{feeder}\n[[check]]\nestimator = "chow-liu"\n'))

    return simulate_with


@pytest.mark.parametrize(("root", "meter"), [('"Head"', "Head"), ('"head"', "Head"), ('"m1"', "M1"), ("17", "17")])
def test_the_root_is_found_however_its_name_is_capitalised(simulate, root, meter):
    simulation = simulate(f"root = {root}")
    assert simulation.buses[simulation.readings.root] == meter


def test_a_root_that_is_no_meter_is_refused_as_it_was_written(simulate):
    with pytest.raises(feederproof.FeederproofError, match='"Heap" is not a metered bus'):
        simulate('root = "Heap"')


def test_a_separate_part_may_start_at_a_junction_without_a_meter(simulate, write):
    write("edges.csv", "from,to\nHead,M1\njunction,M2\nM2,17\n")
    simulation = simulate('root = "Head", edges = "edges.csv"')
    assert [simulation.buses[head] for head in simulation.readings.prior.heads] == ["Head"]
    assert simulation.score(simulation.truth)["error_percent"] == 0
