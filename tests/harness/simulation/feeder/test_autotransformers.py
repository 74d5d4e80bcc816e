"""However an autotransformer is written, each side has its own sites, channels and bases."""

import pytest

from feederproof.harness.scenario.schema import Switches
from feederproof.harness.simulation.feeder.circuit import per_unit_impedance
from feederproof.harness.simulation.feeder.extraction import circuit_of_model, extract_circuit
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.opendss import compiled_engine
from feederproof.harness.simulation.feeder.opendss_active import activate_enabled
from feederproof.harness.simulation.feeder.truth import ground_truth
from feederproof.harness.workflows.starter import write_starter

UNIT = "phases=1 windings=2 kvas=[800 800] %loadloss=0.8"
SWITCH = "switch=yes"
JUMPER = "linecode=oh length=0.0005 units=km"
LINE = "linecode=oh length=0.5 units=km"


def script_of(high_kv, low_kv, middle, has_bases=True, phases=(1, 2, 3)):
    """The chain src-h1-h2, then `middle` from h2 to m0, then m0-m1-m2 on `phases`. The kV are from line to neutral."""
    nodes = "".join(f".{phase}" for phase in phases)
    impedances = "r1=0.3 x1=0.4 r0=0.8 x0=1.3 c1=0 c0=0"
    lines = [
        f"New Circuit.c bus1=src basekv={high_kv * 3**0.5} mvasc3=200 mvasc1=200",
        f"New Linecode.oh nphases=3 {impedances} units=km",
        f"New Line.h1 bus1=src bus2=h1 {LINE}",
        f"New Line.h2 bus1=h1 bus2=h2 {LINE}",
        middle,
        f"New Line.m1 bus1=m0{nodes} bus2=m1{nodes} phases={len(phases)} {impedances}",
        f"New Line.m2 bus1=m1{nodes} bus2=m2{nodes} phases={len(phases)} {impedances}",
        *loads("h1", high_kv, (1, 2, 3)),
        *loads("h2", high_kv, (1, 2, 3)),
        *loads("m1", low_kv, phases),
        *loads("m2", low_kv, phases),
    ]
    if has_bases:
        lines += [f"Set voltagebases=[{high_kv * 3**0.5} {low_kv * 3**0.5}]", "Calcvoltagebases"]
    return "\n".join(lines)


def loads(bus, kv, phases):
    return [f"New Load.{bus}_{phase} bus1={bus}.{phase} phases=1 kv={kv} kw=50" for phase in phases]


def bank(buses, kvs="7.2 7.2", xhl=4, phases=(1, 2, 3)):
    """One unit for each phase. In `buses`, {p} is the phase's node, and {t} its tap."""
    script = ""
    for phase in phases:
        unit_buses = buses.format(p=phase, t=phase + 3)
        script += f"New Transformer.u{phase} {UNIT} buses=[{unit_buses}] kvs=[{kvs}] xhl={xhl}\n"
    return script


def tail(kind, start="h2.4.5.6", end="m0.1.2.3"):
    """The line or switch that joins the tap to the next bus."""
    return f"New Line.tail bus1={start} bus2={end} {kind}\n"


DOWN = "h2.{p}.{t} h2.{t}.0"
UP = "h2.{t}.{p} h2.{p}.0"
AUTOTRANS = "New AutoTrans.t windings=2 conns=[s w] kvas=[900 900] xhx=3"
# Each case has the kV before and beyond the autotransformer, and its script.
THREE_PHASE = {
    "down, switch": (14.4, 7.2, bank(DOWN) + tail(SWITCH)),
    "down, jumper": (14.4, 7.2, bank(DOWN) + tail(JUMPER)),
    "down, line": (14.4, 7.2, bank(DOWN) + tail(LINE)),
    "down, tail written backwards": (14.4, 7.2, bank(DOWN) + tail(SWITCH, "m0.1.2.3", "h2.4.5.6")),
    "down to a third": (7.2, 2.4, bank(DOWN, "4.8 2.4") + tail(SWITCH)),
    "down, low impedance": (14.4, 7.2, bank(DOWN, xhl=0.01) + tail(SWITCH)),
    "up, switch": (7.2, 14.4, bank(UP) + tail(SWITCH)),
    "up, line": (7.2, 14.4, bank(UP) + tail(LINE)),
    "down, on the low bus": (14.4, 7.2, bank("m0.{t}.{p} m0.{p}.0") + tail(SWITCH, "h2", "m0.4.5.6")),
    "down, two buses": (14.4, 7.2, bank("h2.{p}.{t} m0.{p}.0") + tail(SWITCH)),
    "down, two buses, low impedance": (14.4, 7.2, bank("h2.{p}.{t} m0.{p}.0", xhl=0.01) + tail(SWITCH)),
    "up, two buses": (7.2, 14.4, bank("h2.{p}.0 m0.{p}.{t}") + tail(SWITCH, "h2", "m0.4.5.6")),
    "up, two buses, reactor": (
        7.2,
        14.4,
        bank("h2.{p}.0 m0.{p}.{t}") + "New Reactor.j bus1=h2 bus2=m0.4.5.6 r=0.0001 x=0.0001",
    ),
    "isolated windings on one bus": (14.4, 7.2, bank("h2.{p}.0 h2.{t}.0", "14.4 7.2") + tail(SWITCH)),
    "AutoTrans down": (14.4, 7.2, f"{AUTOTRANS} phases=3 buses=[h2 m0] kvs=[24.9415 12.4708]"),
    "AutoTrans up": (7.2, 14.4, f"{AUTOTRANS} phases=3 buses=[m0 h2] kvs=[24.9415 12.4708]"),
    "ratings a tenth apart": (7.967, 7.2, bank("h2.{p} m0.{p}", "7.967 7.2", xhl=0.01)),
    "a tap of one half": (14.4, 7.2, bank("h2.{p} m0.{p}", "14.4 14.4", xhl="0.01 taps=[1 0.5]")),
}
ONE_PHASE = {
    "down": (14.4, 7.2, bank(DOWN, phases=[2]) + tail(f"phases=1 {SWITCH}", "h2.5", "m0.2")),
    "up": (7.2, 14.4, bank(UP, phases=[2]) + tail(f"phases=1 {SWITCH}", "h2.5", "m0.2")),
    "AutoTrans down": (14.4, 7.2, f"{AUTOTRANS} phases=1 buses=[h2.2 m0.2] kvs=[14.4 7.2]"),
    "AutoTrans up": (7.2, 14.4, f"{AUTOTRANS} phases=1 buses=[m0.2 h2.2] kvs=[14.4 7.2]"),
}
CASES = {name: (*case, (1, 2, 3)) for name, case in THREE_PHASE.items()}
CASES |= {f"one phase, {name}": (*case, (2,)) for name, case in ONE_PHASE.items()}
CHAIN = [("h1", "h2"), ("h2", "m0"), ("m0", "m1"), ("m1", "m2")]


def circuit_of(text):
    return circuit_of_model(Model.from_text("m", text))


@pytest.mark.parametrize("has_bases", [True, False], ids=["bases", "no bases"])
@pytest.mark.parametrize("name", CASES)
def test_each_side_has_its_own_sites_channels_and_bases(name, has_bases):
    high_kv, low_kv, middle, phases = CASES[name]
    circuit = circuit_of(script_of(high_kv, low_kv, middle, has_bases, phases))
    assert ground_truth(circuit, "default").edges == CHAIN
    for bus in ("h1", "h2"):
        assert_bus_has(circuit, bus, high_kv, "abc")
    for bus in ("m0", "m1", "m2"):
        assert_bus_has(circuit, bus, low_kv, "abc" if len(phases) == 3 else "b")
    assert len(circuit.connections) == 6 + 2 * len(phases)


def assert_bus_has(circuit, bus, kv, labels):
    volts = pytest.approx(1000 * kv, rel=1e-3)
    channels = circuit.buses[bus].channels
    assert [channel.label for channel in channels] == list(labels)
    assert all(channel.base_volts == volts for channel in channels)
    assert circuit.buses[bus].nominal_volts == volts
    assert all(load.base_volts == volts for load in circuit.connections if load.bus == bus)


@pytest.mark.parametrize("name", CASES)
def test_a_sound_autotransformer_gets_no_warning(name, write, tmp_path):
    high_kv, low_kv, middle, phases = CASES[name]
    master = write("m.dss", script_of(high_kv, low_kv, middle, phases=phases))
    report = write_starter(str(master), tmp_path / "out")
    assert not [line for line in report if "Warning" in line]


def test_a_load_on_the_tap_has_the_base_of_the_tap():
    middle = bank(DOWN) + tail(SWITCH) + "New Load.tap bus1=h2.5 phases=1 kv=7.2 kw=10"
    circuit = circuit_of(script_of(14.4, 7.2, middle))
    (load,) = [connection for connection in circuit.connections if connection.name == "load.tap"]
    assert load.base_volts == pytest.approx(7200, rel=1e-3)


def test_the_line_from_the_tap_is_in_per_unit_of_its_own_level():
    circuit = circuit_of(script_of(14.4, 7.2, bank(DOWN) + tail(LINE)))
    (line,) = [element for element in circuit.elements if element.name == "line.tail"]
    assert per_unit_impedance(line, circuit) == pytest.approx(line.ohms * 1e6 / (3 * 7200**2), rel=1e-3)


def test_an_open_delta_bank_is_metered_from_line_to_line():
    units = (
        f"New Transformer.u1 {UNIT} buses=[h2.1.4 h2.4.2] kvs=[6.235 6.235] xhl=4\n"
        f"New Transformer.u3 {UNIT} buses=[h2.3.5 h2.5.2] kvs=[6.235 6.235] xhl=4\n"
    )
    circuit = circuit_of(script_of(7.2, 3.6, units + tail(SWITCH, "h2.4.2.5")))
    assert ground_truth(circuit, "default").edges == CHAIN
    assert [channel.label for channel in circuit.buses["h2"].channels] == ["a", "b", "c"]
    low_side = circuit.buses["m0"].channels
    assert [channel.label for channel in low_side] == ["ab", "bc", "ca"]
    assert [channel.base_volts for channel in low_side] == pytest.approx([6235] * 3, rel=1e-3)


@pytest.mark.parametrize(
    "middle",
    [bank("h2.{p} m0.{p}", xhl="0.01 taps=[1 1.1]"), bank(UP, "0.36 7.2", xhl=0.01) + tail(SWITCH)],
    ids=["regulator", "booster"],
)
def test_a_regulator_that_stays_on_its_level_is_still_one_site(middle):
    truth = ground_truth(circuit_of(script_of(7.2, 7.2, middle)), "default")
    assert truth.site_of["m0"] == "h2"


def test_the_readings_on_both_sides_are_near_one_per_unit(checkout, observed):
    master = checkout / "tests/cases/models/auto-on-one-bus.dss"
    simulation = observed(feeder=str(master), meters__power=True, time__days=2)
    assert simulation.truth.edges == [*CHAIN, ("m2", "m3")]
    assert simulation.key.voltage_range.within_percent == 100


@pytest.mark.parametrize("dss_class", ["Transformer", "AutoTrans"])
def test_the_control_of_a_regulator_on_an_island_is_disabled_with_it(dss_class):
    island = f"""New Line.link bus1=h2 bus2=m0 {LINE}
New {dss_class}.far phases=3 windings=2 buses=[x y] kvs=[13.2 12.47] kvas=[800 800]
New RegControl.far transformer=far winding=2 vreg=120 ptratio=60"""
    model = Model.from_text("island", script_of(7.2, 7.2, island))
    with compiled_engine(model) as engine:
        extract_circuit(engine, model, Switches())
        assert list(activate_enabled(engine._dss, "regcontrol")) == []
