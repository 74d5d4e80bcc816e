"""What is done to the circuit: bad joints, customers and transformers that move during the period, and switching."""

from dataclasses import replace

from feederproof.errors import FeederproofError, counted
from feederproof.harness.scenario.schema import Change, Meters, Scenario, Switches
from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.feeder.model import Command, Model
from feederproof.harness.simulation.feeder.wiring import Wiring, quoted, terminal_text
from feederproof.harness.simulation.seeds import stream


def later_states(model: Model, scenario: Scenario, circuit: Circuit, seed: int) -> list[tuple[Model, Scenario]]:
    """The model and the switch states after each change, in order of time. Nothing moves twice."""
    wiring, rng, states = Wiring(circuit), stream(seed, "changes"), []
    loaded = list(dict.fromkeys(c.bus for c in circuit.connections if c.kind == "load"))
    customers = [bus for bus in loaded if _is_one_phase_end(wiring, bus)]
    services = list(
        dict.fromkeys(s for bus in loaded if (s := circuit.buses[bus].service) and len(wiring.phases(s)) == 1)
    )
    waiting = [[buses[k] for k in rng.permutation(len(buses))] for buses in (customers, services)]
    moved, start = set[str](), scenario.switches
    movers = [customers[k] for k in stream(seed, "moves").permutation(len(customers))]
    for change in scenario.timeline():
        edits = []
        for key, count, buses in zip(
            ("customers", "transformers"), (change.customers, change.transformers), waiting, strict=True
        ):
            for _ in range(count):
                edits += _next_move(wiring, buses, moved, int(rng.integers(1, 3)), key, model.name)
        for _ in range(change.moves):
            edits += _to_next_transformer(wiring, movers, moved, model.name)
        model = _edited(model, edits, "change")
        scenario = scenario.model_copy(update={"switches": _switched(scenario.switches, change, start, wiring)})
        states.append((model, scenario))
    return states


def with_bad_joints(model: Model, spec: Meters, circuit: Circuit, seed: int) -> tuple[Model, list[str]]:
    """A resistance in some customers' own service wires, and those customers' buses."""
    wiring, loaded = Wiring(circuit), dict.fromkeys(c.bus for c in circuit.connections if c.kind == "load")
    ends = [
        bus
        for bus in loaded
        if circuit.buses[bus].service and wiring.graph.degree[bus] == 1
        if [element.kind for element in wiring.feeds.get(bus, ())] == ["line"]
    ]
    if len(ends) < spec.bad_joints:
        raise FeederproofError(f"meters.bad_joints: {model.name} has {counted(len(ends), 'service wire')}.")
    chosen, edits = [ends[k] for k in stream(seed, "bad joints").permutation(len(ends))[: spec.bad_joints]], []
    for number, bus in enumerate(chosen):
        (line,), joint = wiring.feeds[bus], f"feederproof_joint{number}"
        side, nodes = next((k, end.nodes) for k, end in enumerate(line.terminals, 1) if end.bus == bus)
        # A load across two wires has both in its loop.
        ohms, before = spec.joint_ohms / (2 if line.phases == 2 else 1), terminal_text(joint, nodes)
        edits.append(f"edit {quoted(line.name)} bus{side}={before}")
        edits.append(
            f"new reactor.{joint} phases={line.phases} bus1={before} bus2={terminal_text(bus, nodes)} r={ohms} x=0"
        )
    return _edited(model, edits, "bad joint"), chosen


def _edited(model: Model, edits: list[str], why: str) -> Model:
    return replace(model, commands=(*model.commands, *(Command(edit, why, k + 1) for k, edit in enumerate(edits))))


def _to_next_transformer(wiring: Wiring, buses: list[str], moved: set[str], name: str) -> list[str]:
    """Hang the next customer's service from the nearest other transformer of its kind, on whatever phase that is."""
    circuit = wiring.circuit

    def kind(bus: str) -> tuple[int, int, int]:
        return len(circuit.buses[bus].channels), len(wiring.phases(bus)), round(circuit.buses[bus].volts)

    while buses:
        bus = buses.pop()
        if (own := circuit.buses[bus].service) in (None, bus) or not moved.isdisjoint(wiring.path_up(bus)):
            continue
        for other in wiring.nearest(bus):
            if circuit.buses[other].service == other != own and kind(other) == kind(bus) and other not in moved:
                moved.add(bus)
                return wiring.rehung(
                    bus, other, sorted(circuit.nodes[c.plus][1] for c in circuit.buses[other].channels)
                )
    raise FeederproofError(f"change.moves: {name} has too few customers with another one-phase transformer to go to.")


def _is_one_phase_end(wiring: Wiring, bus: str) -> bool:
    return len(wiring.phases(bus)) == 1 and wiring.graph.degree[bus] == 1 and bus in wiring.parent


def _next_move(wiring: Wiring, buses: list[str], moved: set[str], turn: int, key: str, name: str) -> list[str]:
    """A customer behind a one-phase transformer can only move with it, and so only if no one else is on it."""
    while buses:
        top = bus = buses.pop()
        while len(wiring.phases(wiring.parent[top])) == 1 and wiring.circuit.buses[wiring.parent[top]].service:
            top = wiring.parent[top]
            if wiring.graph.degree[top] > 2:
                break
        else:
            if moved.isdisjoint(wiring.path_up(bus)) and (
                edits := wiring.rephased(top, (min(wiring.phases(top)) + turn) % 3)
            ):
                moved.add(top)
                return edits
    raise FeederproofError(f"change.{key}: {name} has too few that can move to another phase on their own.")


def _switched(switches: Switches, change: Change, start: Switches, wiring: Wiring) -> Switches:
    """A state that is back at the start is the start's, and so shares its power flow."""
    after = Switches(
        open=[*(name for name in switches.open if name not in change.close), *change.open],
        close=[*(name for name in switches.close if name not in change.open), *change.close],
    )
    closed = {line.name: line.closed for line in wiring.lines}
    same = all(closed.get(name.removeprefix("line.")) == (name in after.close) for name in (*after.open, *after.close))
    return start if same else after
