"""The truth is the circuit that OpenDSS solves, however the model is written."""

from typing import NamedTuple

import numpy as np
import opendssdirect
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederproof import FeederproofError, estimate
from feederproof.harness.scoring.score import score
from feederproof.harness.simulation.feeder.circuit import GROUND, connected_bus_pairs
from feederproof.harness.simulation.feeder.extraction import circuit_of_model, extract_circuit
from feederproof.harness.simulation.feeder.model import read_model
from feederproof.harness.simulation.feeder.opendss import compiled_engine
from feederproof.harness.simulation.injections.plan import plan_injections
from feederproof.harness.simulation.observe import open_capture
from feederproof.harness.simulation.powerflow.time_series import engine_loads

PLAIN = opendssdirect.NewContext()  # OpenDSS as a user would run it, without the harness
PLAIN.Basic.AllowChangeDir(False)
MAIN_LINE = """
New Circuit.t basekv=12.47 bus1=s
New Linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 units=km
New Line.l1 bus1=s bus2=n1 linecode=c length=1 units=km
New Line.l2 bus1=n1 bus2=n2 linecode=c length=1 units=km
New Line.l3 bus1=n2 bus2=n3 linecode=c length=1 units=km
New Line.l4 bus1=n1 bus2=n4 linecode=c length=1 units=km
New Line.tie bus1=n3 bus2=n4 switch=yes
New Line.spur bus1=n4 bus2=n5 switch=yes
New Load.d2 bus1=n2 kv=12.47 kw=300
New Load.d3 bus1=n3 kv=12.47 kw=200 status=fixed
New Load.d5 bus1=n5 kv=12.47 kw=100
"""
CENTRE_TAP = "phases=1 windings=3 kvas=[50 50 50] xhl=2 xht=2 xlt=1.4"


class Part(NamedTuple):
    """Some lines that may be added to MAIN_LINE."""

    script: str
    note: str = ""  # a word that a note must then hold
    bus: str = ""  # any bus that the part adds
    base_volts: tuple[float, ...] = ()  # of that bus's channels


class PlainSolution(NamedTuple):
    closed_switches: set[str]
    live_nodes: set[str]
    load_kw: float
    generator_kw: float


PARTS = [
    Part("Open Line.tie 1"),
    Part("Open Line.spur 2"),
    Part("Close Line.tie 1"),
    Part("New Fuse.f monitoredobj=Line.tie ratedcurrent=400", note="fuse.f"),
    Part("New Fuse.thin monitoredobj=Line.spur ratedcurrent=0.1", note="fuse.thin"),
    Part("New Recloser.r monitoredobj=Line.spur phasetrip=800 groundtrip=800", note="recloser.r"),
    Part("New Relay.r monitoredobj=Line.tie phasetrip=800 groundtrip=800", note="relay.r"),
    Part(
        "New SwtControl.t switchedobj=Line.tie switchedterm=1 action=close\nEdit SwtControl.t action=open",
        note="swtcontrol",
    ),
    Part("New SwtControl.s switchedobj=Line.spur switchedterm=1 normal=open", note="swtcontrol.s"),
    Part("Set controlmode=off"),
    Part("Set loadmult=0.5", note="loadmult"),
    Part("Set genmult=0.25", note="genmult"),
    Part("Set mode=daily", note="mode=daily"),
    Part("Solve"),
    Part("New Fault.f bus1=n2.1 phases=1 r=500", note="fault.f"),
    Part("New Generator.g bus1=n3 kv=12.47 kw=150 pf=0.95"),
    Part("New Load.q bus1=n2 kv=12.47 kw=0 kvar=100", note="load.q"),
    Part("New Capacitor.k bus1=n3 kv=12.47 kvar=12000"),
    Part(
        f"New Transformer.x {CENTRE_TAP} buses=[n3.2.1 x.1.0 x.0.2] kvs=[12.47 0.12 0.12]\n"
        "New Load.x bus1=x.1 phases=1 kv=0.12 kw=6",
        bus="x",
        base_volts=(120, 120),
    ),
    Part(
        f"New Transformer.y {CENTRE_TAP} buses=[n2.2 y.1.3 y.3.2] kvs=[7.2 0.12 0.12]\n"
        "New Reactor.y phases=1 bus1=y.3 r=5 x=0\nNew Load.y bus1=y.2.3 phases=1 kv=0.12 kw=6",
        bus="y",
        base_volts=(120, 120),
    ),
    Part(
        "New Transformer.power phases=1 buses=[n3.2 h.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n"
        f"New Transformer.light {CENTRE_TAP} buses=[n3.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12]\n"
        "New Load.h bus1=h conn=delta kv=0.24 kw=15",
        bus="h",
        base_volts=(240, 240, 240),
    ),
    Part(
        "New Transformer.oa phases=1 buses=[n1.1 o.1.2] kvs=[7.2 0.48] kvas=[150 150] xhl=4\n"
        "New Transformer.ob phases=1 buses=[n1.2 o.2.3] kvs=[7.2 0.48] kvas=[150 150] xhl=4\n"
        "New Load.o bus1=o conn=delta kv=0.48 kw=60",
        bus="o",
        base_volts=(480, 480, 480),
    ),
]


def plain_solution(master):
    """Compile and solve a model in OpenDSS alone."""
    for command in ("clear", f'redirect "{master}"', "solve"):
        PLAIN.Text.Command(command)
    closed_switches = {name for name in ("line.tie", "line.spur") if has_closed_phase(name)}
    node_volts = zip(PLAIN.Circuit.AllNodeNames(), PLAIN.Circuit.AllBusVMag(), strict=True)
    live_nodes = {name for name, volts in node_volts if volts > 50}
    # Outside its voltage band OpenDSS turns a device into an impedance, which would hide its rating.
    for command in ("set controlmode=off", "batchedit load..* vmaxpu=2", "batchedit generator..* vmaxpu=2", "solve"):
        PLAIN.Text.Command(command)
    return PlainSolution(closed_switches, live_nodes, kw_drawn(PLAIN.Loads), -kw_drawn(PLAIN.Generators))


def has_closed_phase(line):
    PLAIN.Circuit.SetActiveElement(line)
    is_open = PLAIN.CktElement.IsOpen
    return any(not is_open(1, phase) and not is_open(2, phase) for phase in (1, 2, 3))


def kw_drawn(devices):
    return sum(sum(PLAIN.CktElement.Powers()[::2]) for _ in devices)


def nameplate_kw(circuit, kind):
    return sum(connection.kw for connection in circuit.connections if connection.kind == kind)


def metered_nodes(circuit):
    """By their DSS names."""
    indices = set()
    for bus in circuit.buses.values():
        for channel in bus.channels:
            indices |= {channel.plus, channel.minus}
    return {"{}.{}".format(*circuit.nodes[index]) for index in indices - {GROUND}}


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PARTS), unique_by=lambda part: part.script, max_size=10))
def test_an_untidy_model_gives_the_circuit_of_a_plain_compile_and_solve(tmp_path_factory, parts):
    master = tmp_path_factory.getbasetemp() / "untidy.dss"
    ending = "Set voltagebases=[12.47 0.48 0.208]\nCalcvoltagebases"
    master.write_text("\n".join([MAIN_LINE, *(part.script for part in parts), ending]), encoding="utf-8")
    plain = plain_solution(master)
    circuit = circuit_of_model(read_model(master, "untidy"))

    switches = [element for element in circuit.elements if element.kind == "switch"]
    assert {switch.name for switch in switches if connected_bus_pairs(switch)} == plain.closed_switches
    assert metered_nodes(circuit) - {"y.3"} == plain.live_nodes  # y.3 is a neutral.
    assert nameplate_kw(circuit, "load") == pytest.approx(plain.load_kw, rel=0.01, abs=0.1)
    assert nameplate_kw(circuit, "generator") == pytest.approx(plain.generator_kw, rel=0.01, abs=0.1)
    for bus in ("n1", "n2", "n3"):
        PLAIN.Circuit.SetActiveBus(bus)
        assert circuit.buses[bus].nominal_volts == pytest.approx(1000 * PLAIN.Bus.kVBase())
    for part in parts:
        assert part.note in " ".join(circuit.notes)
        if part.bus:
            base_volts = [channel.base_volts for channel in circuit.buses[part.bus].channels]
            assert base_volts == pytest.approx(part.base_volts, rel=0.01)


@pytest.fixture
def simulate_case(checkout, observed):
    """Simulate one of the models in tests/cases/models."""

    def simulate(name, **keys):
        return observed(feeder=str(checkout / "tests/cases/models" / f"{name}.dss"), meters__power=True, **keys)

    return simulate


@pytest.mark.parametrize(
    ("name", "meters", "edges", "kw", "note"),
    [
        ("fault-left-in", 4, 3, 900, "fault.f"),
        ("generator-at-night", 4, 3, 900, "load.q"),
        ("load-multiplier", 4, 3, 900, "loadmult=0.001"),
        ("long-line-marked-switch", 5, 4, 1800, ""),
        ("open-tie-with-fuse", 4, 3, 900, "fuse.f"),
        ("redirect-variable", 4, 3, 1200, ""),
        ("source-50hz-only", 4, 3, 900, "50 Hz"),
        ("tie-opened-by-action", 4, 3, 900, "line.tie opened"),
        ("unused-shape-missing", 4, 3, 900, "absent.csv"),
    ],
)
def test_meters_edges_and_load_are_the_models(simulate_case, name, meters, edges, kw, note):
    simulation = simulate_case(name)
    assert len(simulation.truth.metered) == meters
    assert len(simulation.truth.edges) == edges
    assert note in " ".join(simulation.truth.notes)
    assert nameplate_kw(simulation.circuit, "load") == pytest.approx(kw)


@pytest.mark.parametrize("wander", [0, 1])
@pytest.mark.parametrize(
    ("name", "labels", "volts"),
    [
        ("base-from-no-load-rise", ["a"], 240),
        ("centre-tap-line-to-line", ["ab1", "ab2"], 120),
        ("centre-tap-neutral-node-3", ["b1", "b2"], 120),
        ("high-leg-delta", ["ab", "bc", "ca"], 240),
        ("open-wye-open-delta", ["ab", "bc", "ca"], 480),
    ],
)
def test_services_have_their_channels_and_both_estimators_their_phases(simulate_case, name, labels, volts, wander):
    simulation = simulate_case(name, source__wander_percent=wander)
    channels = simulation.circuit.buses["x"].channels
    assert [channel.label for channel in channels] == labels
    assert all(channel.base_volts == pytest.approx(volts, rel=0.01) for channel in channels)
    assert simulation.key.voltage_range.within_percent == 100
    for estimator in ("chow-liu", "robust"):
        result = score(estimate(simulation.readings, estimator), simulation.truth, simulation.key, 0)
        assert result.metrics["phase_percent"] == 100


def test_a_generator_keeps_its_rating_whatever_the_models_hour(simulate_case):
    assert nameplate_kw(simulate_case("generator-at-night").circuit, "generator") == pytest.approx(500)


def test_fixed_taps_are_kept_with_live_controls(simulate_case):
    assert 1.04 < simulate_case("fixed-taps-control-off", controls="live").key.voltage_range.max_pu < 1.051


def test_small_loads_get_small_pv(simulate_case):
    simulation = simulate_case("small-loads-get-roofs", pv__penetration_percent=20)
    assert simulation.readings.kw.sum(axis=1).min() > -5
    assert simulation.key.voltage_range.within_percent == 100


def test_a_capacitor_on_a_clock_switches_as_in_a_plain_yearly_loop(checkout, trial_of):
    master = checkout / "tests/cases/models/capacitor-on-a-clock.dss"
    trial = trial_of(feeder=str(master), controls="live", time__days=2)
    with compiled_engine(trial.model) as engine:
        circuit = extract_circuit(engine, trial.model, trial.scenario.switches)
        injections = plan_injections(circuit, trial.scenario, None, trial.seed)
        loads = engine_loads(circuit, injections.connections)
        plain_volts = np.abs(list(engine.reference_time_series(loads, injections.power, live=True)))
    with open_capture(trial) as capture:
        our_volts = np.abs(np.vstack([voltage[:, :GROUND] for _, voltage, _ in capture.blocks()]))
    # The two have their nodes in different orders.
    np.testing.assert_allclose(np.sort(our_volts), np.sort(plain_volts), rtol=2e-7)
    by_day = our_volts[8:18]
    by_night = our_volts[0:6]
    assert (by_day.max(axis=1) > by_night.max()).all()


def test_a_model_whose_loads_are_all_0_kw_says_so(simulate_case):
    with pytest.raises(FeederproofError, match=r"all 0 kW.*loads\.extra_kw"):
        simulate_case("zero-kw-loads")


def test_a_model_that_open_lines_leave_with_one_load_says_so(write, observed):
    master = write("m.dss", MAIN_LINE + "New Load.d1 bus1=n1 kv=12.47 kw=9\nOpen Line.l2 1\nOpen Line.l4 1")
    with pytest.raises(FeederproofError, match=r"All loads beyond the source are at n1.*does not reach.*n3"):
        observed(feeder=str(master))


@pytest.mark.parametrize(
    "include",
    ["Redirect part.dss and a remark", "Redirect,part.dss", "var @p=part\nRedirect @p.dss", "Redirect (part)"],
)
def test_includes_are_read_as_opendss_reads_them(write, include):
    write("part.dss", "New Load.more bus1=n1 kv=12.47 kw=50")
    circuit = circuit_of_model(read_model(write("m.dss", MAIN_LINE + include), "m.dss"))
    assert sum(connection.kw for connection in circuit.connections) == pytest.approx(650)


def test_a_temporary_folder_with_an_accent_works_in_any_locale(write, cli, tmp_path):
    write("m.dss", MAIN_LINE + "Buscoords xy.csv")
    write("xy.csv", "n1,0,0")
    folder = tmp_path / "Jos\u00e9"
    folder.mkdir()
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    assert "Wrote m.toml" in cli("init", "m.dss", TMPDIR=folder, TEMP=folder, **ascii_only).stdout
