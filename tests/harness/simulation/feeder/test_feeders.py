"""Bundled, published and generated feeders, from their files to their ground truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from feederproof import FeederproofError, estimate
from feederproof.harness.scenario.feeders import GeneratedFeeder
from feederproof.harness.scoring.score import score
from feederproof.harness.simulation.feeder.extraction import circuit_of_model
from feederproof.harness.simulation.feeder.generated_feeder import generated_model
from feederproof.harness.simulation.feeder.model import find_model, read_model
from feederproof.harness.simulation.feeder.opendss import compiled_engine
from feederproof.harness.simulation.feeder.truth import ground_truth

OFFICIAL_MASTERS = {"ieee37": "37Bus/ieee37.dss", "ieee123": "123Bus/IEEE123Master.dss"}
WINDOWS_MODEL = {
    "My Feeder/MASTER.DSS": r"""
        Clear
        Set DefaultBaseFrequency=50
        New Circuit.town basekv=33 bus1=Grid pu=1.02
        New Transformer.sub buses=[Grid MV] conns=[delta wye] kvs=[33 11] kvas=[8000 8000] xhl=8
        Redirect "Parts List\lines.dss"
        New Loadshape.day npts=3 interval=8 mult=(file=Shapes\DAY.csv)
        New Load.a bus1=B2 phases=3 kv=11 kw=300 daily=day
        New Load.b bus1=B3.2 phases=1 kv=6.35 xfkva=100 allocationfactor=0.6
        New Load.c bus1=LV2.1.4 phases=1 kv=0.23 kw=15
        New Load.d bus1=LV2.3.4 phases=1 kv=0.23 kw=15
        New Load.e bus1=Aux phases=3 conn=delta kv=0.69 kw=60
        New Load.off bus1=B4 phases=3 kv=11 kw=50 enabled=no
        New Load.cut bus1=Island phases=3 kv=11 kw=50
        New PVSystem.roof bus1=B2 phases=3 kv=11 pmpp=50 kva=50
        New Generator.chp bus1=B2 phases=3 kv=11 kw=20
        Open Line.tie 1
        Solve
        Show voltages
        Plot circuit
        Export voltages
        """,
    "My Feeder/parts list/Lines.dss": """
        New Reactor.series bus1=MV bus2=B1 phases=3 r=0.05 x=0.4
        New Line.l2 bus1=B1 bus2=B2.1.2.3 length=1.5 units=km r1=0.3 x1=0.35 r0=0.6 x0=1.2
        New Line.l3 bus1=B2.2 bus2=B3.2 phases=1 length=0.8 units=km r1=0.6 x1=0.4 r0=0.6 x0=0.4
        New Line.l4 bus1=B2 bus2=B4 length=1 units=km
        New Line.gone bus1=B1 bus2=B4 length=1 units=km enabled=no
        New Line.tie bus1=B2 bus2=Island switch=yes
        New Transformer.t windings=3 buses=[B1 LV.1.2.3.4 Aux] conns=[delta wye delta]
        ~ kvs=[11 0.4 0.69] kvas=[400 400 400]
        New Reactor.earth bus1=LV.4 bus2=LV.0 phases=1 r=0.5 x=0
        New Line.lv bus1=LV.1.2.3.4 bus2=LV2.1.2.3.4 phases=4 length=0.1 units=km r1=0.2 x1=0.08 r0=0.2 x0=0.08
        """,
    "My Feeder/shapes/day.csv": "0.5\n1\n0.7\n",
}


def per_unit_voltages(model):
    """By node, with the model's own loads and its controls acting."""
    with compiled_engine(model) as engine:
        engine.run("set controlmode=static")
        engine.solve()
        buses = engine.network.buses()
        voltages = zip(engine.nodes(), engine.voltages()[1:], strict=True)
        return {(bus, node): volts / buses[bus].base_volts for (bus, node), volts in voltages}


def labels_at(circuit, bus):
    return [channel.label for channel in circuit.buses[bus].channels]


@pytest.mark.parametrize("name", OFFICIAL_MASTERS)
def test_bundled_models_agree_with_the_official_ones(name, data, tmp_path):
    master = data(name) / "Version8/Distrib/IEEETestCases" / OFFICIAL_MASTERS[name]
    official = per_unit_voltages(read_model(master, name))
    bundled = per_unit_voltages(find_model(name, tmp_path))
    shared_nodes = official.keys() & bundled.keys()
    assert len(shared_nodes) >= 0.94 * len(official)
    assert max(abs(bundled[node] - official[node]) for node in shared_nodes) < 1e-4


def test_the_default_rule_merges_switches_and_regulators_and_drops_unloaded_stubs(tmp_path):
    circuit = circuit_of_model(find_model("ieee123", tmp_path))
    truth = ground_truth(circuit, "default")
    assert truth.site_of["152"] == "13"
    assert truth.site_of["160"] == "60"
    assert {"610", "250", "450"} <= set(truth.dropped)
    assert "8" in truth.metered
    assert truth.graph.has_edge("13", "52")

    every_bus = ground_truth(circuit, "all")
    assert not every_bus.merged
    assert every_bus.graph.has_edge("13", "152")
    assert "610" in every_bus.metered


def test_a_delta_feeder_is_metered_line_to_line(observed):
    ieee37 = observed()
    assert set(ieee37.readings.labels) == {"ab", "bc", "ca"}
    assert len(ieee37.truth.edges) == 35


def test_both_legs_of_a_service_lie_on_its_primary_phase(data, tmp_path):
    data("ieee8500")
    circuit = circuit_of_model(find_model("ieee8500", tmp_path))
    customers = [bus for bus in circuit.buses if bus.startswith("sx")]
    assert len(customers) == 1177
    for bus in customers:
        phase = bus[-1]  # The model's own names end in the phase.
        assert labels_at(circuit, bus) == [f"{phase}1", f"{phase}2"]


def test_a_model_works_as_published_and_its_folder_is_left_alone(write, tmp_path, observed):
    for name, text in WINDOWS_MODEL.items():
        write(name, text.replace("\n", "\r\n"))

    def folder_contents():
        return {path: path.read_bytes() if path.is_file() else None for path in tmp_path.rglob("*")}

    contents_before = folder_contents()
    simulation = observed(feeder=str(tmp_path / "my feeder" / "master.dss"))
    truth = simulation.truth
    edges = {("mv", "b1"), ("b1", "b2"), ("b2", "b3"), ("b1", "lv"), ("b1", "aux"), ("lv", "lv2")}
    assert set(map(frozenset, truth.edges)) == set(map(frozenset, edges))
    assert labels_at(simulation.circuit, "lv2") == ["a", "b", "c"]
    assert labels_at(simulation.circuit, "b3") == ["b"]
    assert "island" in " ".join(truth.notes)
    assert truth.dropped == ("b4",)
    assert simulation.key.voltage_range.within_percent == 100

    # The three windings meet at a point that has no meter, so only the tertiary's place and phases are uncertain.
    result = score(estimate(simulation.readings), truth, simulation.key, 0)
    assert {bus for bus, *_ in result.mistakes.wrong_labels} <= {"aux"}
    assert folder_contents() == contents_before


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123-switches", "epri-ckt5", "ieee8500-balanced"])
@pytest.mark.slow
def test_published_models_run_with_their_phases_found(observed, name):
    simulation = observed(feeder=name, time__days=10, meters__mislabelled_percent=20)
    result = score(estimate(simulation.readings, "chow-liu"), simulation.truth, simulation.key, 0)
    assert result.metrics["phase_percent"] >= 99


def test_a_closed_tie_gives_a_note_on_its_loop(observed):
    simulation = observed(feeder="ieee123", switches={"close": ["sw7"]})
    assert "loop through" in " ".join(simulation.truth.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("new circuit.a\nredirect gone.dss", r"m\.dss, line 2: the file \"gone.dss\""),
        ("new circuit.a\nredirect m.dss", "including itself"),
        ("new circuit.a\nnew line.x bus1=a bus2=b colour=red", r"m\.dss, line 2: .*colour"),
        ("new circuit.a\nnwe line.x", "line 2: 'nwe' is not a DSS command"),
        ("! nothing", "no circuit is defined"),
    ],
)
def test_a_broken_model_is_blamed_by_file_and_line(write, text, cause):
    with pytest.raises(FeederproofError, match=cause):
        circuit_of_model(read_model(write("m.dss", text), "m.dss"))


def test_a_model_lists_every_file_that_it_reads_or_names(write, tmp_path, monkeypatch):
    master = """
        new circuit.a
        redirect parts/lines.dss
        new loadshape.day npts=1 mult=(file=day.csv)
        buscoords xy.csv
        giscoords "lat lon.csv"
        plot general file=marks.csv
        uuids absent.csv
        """
    files = [write("m.dss", master), write("parts/lines.dss", "! empty")]
    files += [write(name, "1") for name in ("day.csv", "xy.csv", "lat lon.csv", "marks.csv")]
    write("unrelated.csv", "1")
    monkeypatch.chdir(tmp_path)
    model = find_model("m.dss", Path())
    assert model.source_files == tuple(file.resolve() for file in files)
    assert model.digest == replace(model, source_files=()).digest


def test_generated_feeders_follow_their_seed():
    model = generated_model(GeneratedFeeder(buses=60, seed=1))
    assert model.digest == generated_model(GeneratedFeeder(buses=60, seed=1)).digest
    assert model.digest != generated_model(GeneratedFeeder(buses=60, seed=2)).digest
    assert len(ground_truth(circuit_of_model(model), "default").metered) == 60


def test_the_spanish_record_is_replayed_and_refuses_what_it_lacks(observed, trial_of):
    voltage = observed(feeder="spanish-1", time__days=20).readings.voltage
    assert voltage.shape == (480, 48)
    assert np.all(np.abs(voltage - 1) < 0.01)
    with pytest.raises(FeederproofError, match=r"Remove meters\.power"):
        trial_of(feeder="spanish-1", time__days=20, meters__power=True)
