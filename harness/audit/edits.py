"""DSS commands that make a model agree with an audit's findings, to redirect after its master."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import SURE, Finding
from feederproof.estimators.labels import DELTA, phase_index
from feederproof.harness.audit.inputs import Inputs
from feederproof.harness.audit.model import OnRecord
from feederproof.harness.audit.visits import Visit
from feederproof.harness.simulation.feeder.wiring import quoted, terminal_text


def model_edits(visits: Sequence[Visit], inputs: Inputs) -> str:
    assert inputs.model
    editor = _Editor(
        inputs,
        {f.subject: f for visit in visits for f in visit.findings if f.kind == "transformer" and f.confidence >= SURE},
    )
    lines = [_remark(f"Edits that feederproof audit proposes for {inputs.model.name}. Redirect this file after it.")]
    for visit in (part for whole in visits for part in whole.parts or [whole]):
        try:
            edits = list(editor.edits(visit))
        except FeederproofError:  # A name that no DSS command can hold.
            edits = []
        lines += ["", _remark(f"{visit.place}: {visit.task} (confidence {visit.confidence:g})")]
        lines += edits or ["! No edit of the model expresses this."]
    return "\n".join([*lines, "", "makebuslist", "calcvoltagebases" if editor.added else "", ""])


def _remark(text: str) -> str:
    return "! " + re.sub(r"[^\S ]|[\x00-\x1f]", " ", text)


class _Editor:
    def __init__(self, inputs: Inputs, moving: dict[str, Finding]) -> None:
        assert inputs.model and inputs.readings.records
        self._model: OnRecord = inputs.model
        self._wiring, self._moving, self.added = inputs.model.wiring, moving, 0
        buses, records = self._wiring.circuit.buses, inputs.readings.records.meters
        self._meters_below = Counter(
            member for bus in inputs.model.bus.values() for member in self._wiring.path_up(bus)
        )
        self._service_of = {records[meter].transformer: buses[bus].service for meter, bus in inputs.model.bus.items()}
        self._loads_at = {
            bus: [c for c in self._wiring.circuit.connections if c.bus == bus] for bus in set(inputs.model.bus.values())
        }

    def edits(self, visit: Visit) -> Iterator[str]:
        finding = visit.findings[0]
        if finding.kind == "switch":
            line = quoted(f"line.{finding.subject}")
            yield from [f"enable {line}"] * any(
                tie.name == f"line.{finding.subject}" for tie in self._wiring.circuit.ties
            )
            yield from [f"close {line} 1", f"close {line} 2"] if finding.found == "closed" else [f"open {line} 1"]
        elif finding.subject not in self._model.bus or finding.confidence < SURE:
            return
        elif finding.kind == "transformer":
            yield from self._to_transformer(finding)
        elif finding.kind == "phase" and " " not in (finding.found or " "):
            if set(visit.subjects) <= {meter for meter, moved in self._moving.items() if moved.found}:
                yield "! Its move to another transformer mends this too."
            else:
                yield from self._to_phase(visit, phase_index(finding.found or ""))

    def _to_phase(self, visit: Visit, phase: int) -> list[str]:
        wiring, meter = self._wiring, visit.subjects[0]
        bus = self._model.bus[meter]
        if visit.top:
            # Below a one-phase transformer the secondary has no other phase, so the transformer itself moves.
            service = wiring.circuit.buses[visit.top].service
            if service is None or service == visit.top or len(wiring.phases(wiring.parent[visit.top])) > 1:
                return wiring.rephased(visit.top, phase)
        if phase in wiring.phases(bus) and len(wiring.phases(bus)) > 1:
            delta = wiring.circuit.buses[bus].channels[0].label in DELTA
            return self._moved_loads(meter, bus, wiring.nodes_of(bus, phase, delta))
        return [] if meter in self._moving else self._to_new_transformer(meter, phase)

    def _to_transformer(self, finding: Finding) -> list[str]:
        meter, target = finding.subject, self._service_of.get(finding.found) if finding.found else None
        return self._to_service(meter, target, target) if target else self._to_new_transformer(meter, None)

    def _to_new_transformer(self, meter: str, phase: int | None) -> list[str]:
        """A copy of the recorded one, on the same primary bus or on the nearest with the phase, for this meter
        alone.
        """
        wiring = self._wiring
        service = wiring.circuit.buses[self._model.bus[meter]].service
        if service is None or len(wiring.feeds[service]) > 1:
            return []
        (unit,), self.added = wiring.feeds[service], self.added + 1
        name, bus = f"transformer.audit_{self.added}_{service}", f"audit_{self.added}_{service}"
        lines = [f"new {quoted(name)} like={quoted(unit.name.partition('.')[2])}"]
        for k, terminal in enumerate(unit.terminals):
            lines.append(
                f"~ wdg={k + 1} bus={terminal_text(bus if terminal.bus == service else terminal.bus, terminal.nodes)}"
            )
        turned = (
            []
            if phase is None
            else [edit.replace(quoted(unit.name), quoted(name), 1) for edit in wiring.rephased(service, phase)]
        )
        moved = self._to_service(meter, bus, service)
        return [*lines, *turned, *moved] if moved and (turned or phase is None) else []

    def _to_service(self, meter: str, target: str, like: str) -> list[str]:
        """Hang the meter's own wire, or else its loads, from a transformer's bus, which has the nodes of `like`."""
        wiring, circuit, bus = self._wiring, self._wiring.circuit, self._model.bus[meter]
        service = circuit.buses[bus].service
        private = [
            member
            for member in wiring.path_up(bus)
            if self._meters_below[member] == 1 and member != service and circuit.buses[member].service == service
        ]
        channels, theirs = circuit.buses[bus].channels, circuit.buses[like].channels
        alike = (
            [c for c in theirs if c.phase in {channel.phase for channel in channels}]
            if len(wiring.phases(like)) > 1
            else []
        )
        nodes = [circuit.nodes[channel.plus][1] for channel in (alike or theirs)]
        if private and len(nodes) >= len(channels):
            return wiring.rehung(private[-1], target, nodes[: len(channels)])
        return self._moved_loads(meter, target, nodes) if meter in self._model.load else []

    def _moved_loads(self, meter: str, bus: str, nodes: list[int]) -> list[str]:
        loads = self._model.load.get(meter) or [
            load for load in self._loads_at[self._model.bus[meter]] if load.kind == "load"
        ]
        phases = Counter(load.name for load in loads)
        pair = {load.name: load.minus >= 0 and len(nodes) > 1 for load in loads}
        return [
            f"edit {quoted(name)} bus1={terminal_text(bus, nodes[: max(count, 1 + pair[name])])}"
            for name, count in phases.items()
        ]
