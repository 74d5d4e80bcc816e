"""The changes that findings ask of a DSS model. Phases are numbered 0, 1 and 2."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import HIGH_CONFIDENCE, Finding, Records
from feederproof.estimators.labels import phase_index
from feederproof.harness.work_list.edits.commands import set_switch
from feederproof.harness.work_list.edits.customers import Customer, customers_of
from feederproof.harness.work_list.edits.moves import (
    Attempt,
    Edit,
    attempts_to_rephase,
    devices_edit,
    nearest_bus_with_phase,
)
from feederproof.harness.work_list.edits.solved import SolvedModel
from feederproof.harness.work_list.network_model import NetworkModel
from feederproof.harness.work_list.visits import Visit


class ModelChange(Protocol):
    """A state that the model should reach, and the ways of reaching it."""

    @property
    def findings(self) -> Sequence[Finding]:
        """The findings that ask for this change."""

    def is_done(self, solved: SolvedModel) -> bool:
        """Whether the model agrees with the findings."""

    def attempts(self, solved: SolvedModel) -> Iterator[Attempt]:
        """Yield the attempts at an edit, with the best first."""


def possible_edits(change: ModelChange, solved: SolvedModel) -> Iterator[Edit]:
    """Yield the edits for a change that the model allows, with the best first."""
    for attempt in change.attempts(solved):
        with suppress(FeederproofError):
            yield attempt()


@dataclass(frozen=True)
class _SwitchChange:
    """Some switches are in the other state. All change at once, since one alone would cut off a section or loop."""

    findings: Sequence[Finding]

    def is_done(self, solved: SolvedModel) -> bool:
        is_closed = {line.name: line.closed for line in solved.tree.lines}
        return all(is_closed.get(finding.subject) == (finding.found == "closed") for finding in self.findings)

    def attempts(self, solved: SolvedModel) -> Iterator[Attempt]:
        yield partial(self._edit, solved)

    def _edit(self, solved: SolvedModel) -> Edit:
        commands = []
        for finding in self.findings:
            commands += set_switch(solved, finding.subject, closed=finding.found == "closed")
        return Edit(commands, moved=frozenset())


@dataclass(frozen=True)
class _BranchPhaseChange:
    """A one-phase lateral or transformer, from the bus `head` down, is on another phase."""

    findings: Sequence[Finding]
    head: str
    phase: int

    def is_done(self, solved: SolvedModel) -> bool:
        return solved.supply[self.head].phase == self.phase

    def attempts(self, solved: SolvedModel) -> Iterator[Attempt]:
        if self.head in solved.tree.parent:
            yield from attempts_to_rephase(solved, self.head, self.phase)


@dataclass(frozen=True)
class _TransformerChange:
    """A meter is on another transformer. Each transformer goes by its low-voltage bus."""

    findings: Sequence[Finding]
    customer: Customer
    old_bus: str | None
    new_bus: str | None  # None for an unrecorded transformer
    phase: int | None  # where the new transformer has several, and a finding names one

    def is_done(self, solved: SolvedModel) -> bool:
        secondary_bus = self.customer.supply(solved).secondary_bus
        if self.new_bus:
            return secondary_bus == self.new_bus
        return secondary_bus != self.old_bus

    def attempts(self, solved: SolvedModel) -> Iterator[Attempt]:
        if self.new_bus:
            yield from self.customer.attempts_to_move(solved, self.new_bus, self.phase)
        else:
            yield from self.customer.attempts_to_move_to_new_transformer(solved, phase=None)


@dataclass(frozen=True)
class _MeterPhaseChange:
    """A meter is on another phase.

    If its transformer lacks that phase, the meter is moved to a copy of the transformer on the right phase. That is not
    done if `keeps_transformer`, which means that another finding has named the transformer that the meter is on.
    """

    findings: Sequence[Finding]
    customer: Customer
    phase: int
    keeps_transformer: bool

    def is_done(self, solved: SolvedModel) -> bool:
        return self.customer.supply(solved).phase == self.phase

    def attempts(self, solved: SolvedModel) -> Iterator[Attempt]:
        customer = self.customer
        # The best edit moves the highest one-phase bus that feeds only this customer, with all that is below it.
        one_phase_buses = [bus for bus in customer.private_buses(solved) if len(solved.tree.phases(bus)) == 1]
        if one_phase_buses:
            yield from attempts_to_rephase(solved, one_phase_buses[-1], self.phase)

        meter_bus = customer.bus(solved)
        target = nearest_bus_with_phase(solved, meter_bus, self.phase)
        # The next best moves only the devices. A meter that is named like a bus cannot follow them to another.
        meter_stays_with_devices = target == meter_bus or not customer.fixed_bus
        if customer.devices and target and meter_stays_with_devices:
            yield partial(devices_edit, solved, customer.devices, target, self.phase)

        if not self.keeps_transformer:
            yield from customer.attempts_to_move_to_new_transformer(solved, self.phase)


class ChangeStages(NamedTuple):
    """The changes of each kind, in the order in which they are applied."""

    switches: list[ModelChange]
    branches: list[ModelChange]
    transformers: list[ModelChange]
    phases: list[ModelChange]


def plan_changes(visits: Sequence[Visit], model: NetworkModel, records: Records, solved: SolvedModel) -> ChangeStages:
    """Return the changes that the high-confidence findings of these visits ask for."""
    customers = customers_of(model, solved)
    switch_findings = []
    transformer_findings = {}  # by meter
    phase_findings = {}  # by meter
    for visit in visits:
        for finding in visit.findings:
            if finding.confidence < HIGH_CONFIDENCE:
                continue
            if finding.kind == "switch":
                switch_findings.append(finding)
            elif finding.kind == "transformer" and finding.subject in customers:
                transformer_findings[finding.subject] = finding
            elif finding.kind == "phase" and finding.subject in customers and _proposes_one_phase(finding):
                phase_findings[finding.subject] = finding
    new_phase_of = {meter: phase_index(finding.found or "") for meter, finding in phase_findings.items()}

    stages = ChangeStages(switches=[], branches=[], transformers=[], phases=[])
    if switch_findings:
        stages.switches.append(_SwitchChange(switch_findings))

    for visit in visits:
        branch_findings = [
            finding
            for finding in visit.findings
            if phase_findings.get(finding.subject) == finding and finding.subject not in transformer_findings
        ]
        if visit.head_bus and branch_findings:
            new_phase = new_phase_of[branch_findings[0].subject]
            stages.branches.append(_BranchPhaseChange(branch_findings, visit.head_bus, new_phase))

    secondary_bus_of = _secondary_buses(model, records)
    for meter, finding in transformer_findings.items():
        if finding.found is None or finding.found in secondary_bus_of:
            customer = customers[meter]
            old_bus = customer.supply(solved).secondary_bus
            new_bus = secondary_bus_of.get(finding.found or "")
            change = _TransformerChange([finding], customer, old_bus, new_bus, new_phase_of.get(meter))
            stages.transformers.append(change)

    for meter, finding in phase_findings.items():
        keeps_transformer = meter in transformer_findings and transformer_findings[meter].found is not None
        stages.phases.append(_MeterPhaseChange([finding], customers[meter], new_phase_of[meter], keeps_transformer))
    return stages


def _proposes_one_phase(finding: Finding) -> bool:
    """The finding of a meter with several phases has a word for each. No edit expresses that."""
    return len((finding.found or "").split()) == 1


def _secondary_buses(model: NetworkModel, records: Records) -> Mapping[str, str]:
    """Return the low-voltage bus of each transformer on record."""
    secondary_bus_of = {}
    for meter, bus in model.bus_of.items():
        transformer = records.meters[meter].transformer
        secondary_bus = model.tree.circuit.buses[bus].service_bus
        if transformer and secondary_bus:
            secondary_bus_of[transformer] = secondary_bus
    return secondary_bus_of
