"""Audit a utility's records against customers' meters: which named alternative explains the readings clearly better?"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feederproof.estimators.audit.dating import phase_changes
from feederproof.estimators.audit.membership import Verdicts, check_membership
from feederproof.estimators.audit.places import stray_log_odds
from feederproof.estimators.audit.switches import check_switches
from feederproof.estimators.contract import SURE, Estimate, Finding, Floats, Ints, MeterRecord, Readings, Records
from feederproof.estimators.customers.clustering import transformer_groups
from feederproof.estimators.customers.coupling import Couplings
from feederproof.estimators.customers.one_network import one_network
from feederproof.estimators.customers.phasing import Phases, service_phases
from feederproof.estimators.customers.services import Services
from feederproof.estimators.labels import name_phases, phase_findings
from feederproof.estimators.numerics.series import date_of
from feederproof.estimators.numerics.statistics import MAX_CONFIDENCE
from feederproof.estimators.screening.health import Health, check_health

WORTH_LISTING = 0.3  # A finding under this is no likelier than a record that nobody doubts.
_LIKELIER = 2 / 3  # twice as likely as its rival
_NAMED = 0.9  # The probability that one transformer must have, given that the record is wrong, to be named.


@dataclass(frozen=True, eq=False)
class Audited:
    """All that an audit found, with what a report needs to show its evidence."""

    health: Health
    findings: list[Finding]  # the surest first, down to WORTH_LISTING
    notes: list[str]
    services: Services | None = None
    phases: Phases | None = None
    transformers: tuple[str, ...] = ()  # on record; `verdicts.group` numbers them
    verdicts: Verdicts | None = None
    switch_series: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def disputed(self) -> dict[str, float]:
        """The meters whose transformer record, or else a rival's, is surely wrong; and how surely."""
        if self.services is None or self.verdicts is None:
            return {}
        pairs = zip(self.services.readings.channels, self.verdicts.p_either.tolist(), strict=True)
        return {meter: either for meter, either in pairs if either >= SURE}

    def worth_a_visit(self, finding: Finding) -> bool:
        """Whether it is sure; or a visit will surely find a wrong record there, and this is clearly the likelier."""
        disputed = finding.kind == "transformer" and finding.subject in self.disputed
        return finding.confidence >= (_LIKELIER if disputed else SURE)


@dataclass(frozen=True)
class Audit:
    """Answers phases, and the findings that are worth a site visit. Each feeder on record is audited on its own."""

    def __call__(self, readings: Readings) -> Estimate:
        on_file, feeders = (readings.records or Records()).meters, dict[str | None, set[str]]()
        for meter in readings.channels:
            feeders.setdefault(on_file.get(meter, MeterRecord()).feeder, set()).add(meter)
        if len(feeders.keys() - {None}) < 2 or (readings.records and readings.records.lines):
            return _answer(audit_records(readings))
        parts = [
            _answer(audit_records(readings.of_buses(meters)))
            for name, meters in feeders.items()
            if name and len(meters) > 1
        ]
        return Estimate(
            findings=[finding for part in parts for finding in part.findings or ()],
            phases={meter: found for part in parts for meter, found in (part.phases or {}).items()},
            notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        )


def _answer(audited: Audited) -> Estimate:
    services, phases = audited.services, audited.phases
    return Estimate(
        findings=list(filter(audited.worth_a_visit, audited.findings)),
        phases=name_phases(services.readings, services.by_channel(phases.phase).tolist())
        if services and phases
        else None,
        notes=audited.notes,
        health=audited.health.lines,
        screening=audited.health.summary,
    )


def audit_records(readings: Readings) -> Audited:
    health, records = check_health(readings), readings.records or Records()
    if "phases" in health.obstacles:
        return Audited(health, [], health.notes)
    readings, foreign = health.readings, set(health.outsiders.foreign)
    services = Services.of(readings.of_buses(readings.channels.keys() - foreign) if foreign else readings)
    names = list(services.readings.channels)
    on_file = [records.meters.get(name, MeterRecord()) for name in names]
    on_record = [record.transformer for record in on_file]
    transformers = tuple(sorted(set(filter(None, on_record))))
    number = {name: k for k, name in enumerate(transformers)}
    recorded = np.array([number.get(name or "", -1) for name in on_record])
    network = one_network(services)
    couplings = Couplings(services) if transformers or _has_networks(services) else None
    group = recorded if transformers or couplings is None else transformer_groups(services, couplings, network)
    phases, verdicts, findings, notes = service_phases(services, group, network), None, health.findings, health.notes
    if transformers and couplings:
        on_phase = np.zeros((len(names), 3), bool)
        on_phase[services.meter, phases.phase] = phases.phase >= 0
        on_phase[services.meter[phases.phase < 0]] = True
        verdicts = check_membership(couplings, recorded, on_phase, stray_log_odds(on_file))
        phases = service_phases(services, verdicts.group, network) if (verdicts.group != group).any() else phases
    since = _date_changes(services, phases)
    findings += _phase_findings(services, phases, since)
    if verdicts:
        # A meter that changed phase during the period has two homes, and fits neither.
        moved = {names[services.meter[service]] for service in since}
        findings += [
            f for f in _transformer_findings(names, transformers, recorded, verdicts) if f.subject not in moved
        ]
    switched = []
    if any(line.switch for line in records.lines):
        switched = check_switches(services, phases.phase, records) if services.power else []
        findings += [finding for finding, _ in switched]
        notes += [] if services.power else ["Switches were not checked: that needs kW."]
    notes += [] if phases.named else ["No phase is on record, so none was checked."]
    findings = sorted(
        (f for f in findings if f.confidence >= WORTH_LISTING), key=lambda f: (-f.confidence, f.kind, f.subject)
    )
    return Audited(
        health, findings, notes, services, phases, transformers, verdicts, {f.subject: series for f, series in switched}
    )


def _has_networks(services: Services) -> bool:
    """Whether most meters have several phases, as on low-voltage networks, whose phases must be told apart in each."""
    return bool(np.median(np.bincount(services.meter)) > 1)


def _date_changes(services: Services, phases: Phases) -> dict[int, int]:
    """Give each service that changed phase its last one, and return the sample from which it has been on that."""
    since = {}
    for change in phase_changes(services, phases):
        if change.confidence >= SURE:
            phases.phase[change.service], phases.confidence[change.service] = (
                change.phase,
                min(change.confidence, MAX_CONFIDENCE),
            )
            since[change.service] = change.sample
    return since


def _phase_findings(services: Services, phases: Phases, since: dict[int, int]) -> list[Finding]:
    readings, names = services.readings, list(services.readings.channels)
    dates = {names[services.meter[service]]: date_of(readings, sample) for service, sample in since.items()}
    findings = phase_findings(readings, services.by_channel(phases.phase), services.by_channel(phases.confidence))
    return [finding._replace(since=dates.get(finding.subject)) for finding in findings]


def _transformer_findings(
    names: list[str], transformers: tuple[str, ...], recorded: Ints, verdicts: Verdicts
) -> list[Finding]:
    findings = []
    for meter in np.flatnonzero(verdicts.p_wrong >= WORTH_LISTING).tolist():
        group = verdicts.group[meter]
        named = group < len(transformers) and group != recorded[meter] and verdicts.p_group[meter] >= _NAMED
        confidence = round(float(verdicts.p_wrong[meter]), 3)
        findings.append(
            Finding(
                "transformer",
                names[meter],
                transformers[recorded[meter]],
                transformers[group] if named else None,
                confidence,
            )
        )
    return findings
