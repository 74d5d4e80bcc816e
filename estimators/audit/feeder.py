"""The audit of one feeder: the health check, the search, the separate checks, and the findings."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from feederproof.errors import count_and_noun, short_list
from feederproof.estimators.audit.assignment import UNRECORDED
from feederproof.estimators.audit.checks.events import Transfer, find_transfers
from feederproof.estimators.audit.checks.feeders import FeederStatistics
from feederproof.estimators.audit.checks.polarity import counts_consumption_as_negative, reversed_meters
from feederproof.estimators.audit.checks.resistance import bad_joints
from feederproof.estimators.audit.checks.switches import WrongSwitch, wrong_switches
from feederproof.estimators.audit.data.power_stamps import with_power_in_step
from feederproof.estimators.audit.data.records import SegmentRecords
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.findings.blanks import (
    UnnamedGroup,
    filled_phases,
    filled_transformers,
    unnamed_groups,
)
from feederproof.estimators.audit.findings.evidence import Evidence, EvidenceFinder, LoadedEvidenceFinder
from feederproof.estimators.audit.findings.phases import (
    UnsettledNames,
    meters_on_this_feeder,
    meters_without_phase_evidence,
    unsettled_names,
    wrong_phases,
)
from feederproof.estimators.audit.findings.transformers import (
    TransformerVerdicts,
    judge_transformers,
    meters_without_transformer_evidence,
    transformer_findings,
)
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.posterior import LogPosterior, log_posterior
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.search.changes import split_at_changes
from feederproof.estimators.audit.search.group_phases import CONDUCTOR
from feederproof.estimators.audit.search.phases import Phases, find_phases
from feederproof.estimators.audit.search.secondary import SecondaryFit, fit_secondary
from feederproof.estimators.contract import HIGH_CONFIDENCE, Finding, Readings, Records
from feederproof.estimators.labels import name_phases, phase_index
from feederproof.estimators.numerics.rows import Rows
from feederproof.estimators.numerics.sampling import step_of
from feederproof.estimators.numerics.statistics import tempered_probability
from feederproof.estimators.screening.health import Health, check_health


@dataclass(frozen=True, eq=False)
class Solution:
    """The likeliest assignment. Its methods give what the work list and the self-test need, by meter."""

    secondary: SecondaryFit
    phases: Phases
    verdicts: TransformerVerdicts

    @property
    def meters(self) -> list[str]:
        return self.secondary.segments.meter_names

    def log_posterior(self) -> LogPosterior:
        secondary = self.secondary
        assert secondary.joins
        return log_posterior(
            secondary.assignment,
            secondary.joins.membership,
            replace(secondary.prior, phase_probability=None),  # Those would count the sensitivities twice.
            sensitivities=self.phases.fit.log_likelihood,
        )

    def phase_names(self) -> dict[str, dict[str, str]]:
        """As `Estimate.phases`."""
        segments = self.secondary.segments
        return name_phases(segments.readings, segments.by_channel(self.phases.phase).tolist())

    def transformers(self) -> dict[str, str | int]:
        """The name of each meter's likeliest transformer, or a number for one that the records lack."""
        names = self.secondary.records.names
        rows = zip(self.meters, self.verdicts.name.tolist(), self.verdicts.transformer.tolist(), strict=True)
        return {meter: number if name == UNRECORDED else names[name] for meter, name, number in rows}

    def primary_voltages(self) -> Rows:
        """(meters, samples): each voltage without the drops below its transformer."""
        return self.secondary.segments.by_meter(self.secondary.drops.primary, mean=True)

    def laterals(self) -> list[list[str]]:
        """The meters of one-phase transformers, in the sets that are likely on one lateral."""
        if not self.phases.named:
            return []
        layout = self.phases.named.layout
        lateral = np.arange(len(layout.parent))
        for transformer in layout.parents_first:
            if layout.parent[transformer] >= 0 and layout.same_lateral[transformer] > 0.5:
                lateral[transformer] = lateral[layout.parent[transformer]]
        transformer = self.phases.primary.assignment.transformer[self.secondary.segments.current_of_meter]
        of_meter = np.where(layout.is_on_lateral, lateral, -1)[transformer]
        return [np.array(self.meters)[of_meter == number].tolist() for number in np.unique(of_meter[of_meter >= 0])]

    def far_section(self, share: float) -> dict[str, int]:
        """About this share of the meters, the furthest from the source.

        Each has the phase of its own that keeps its name if the primary's b and c are crossed.
        """
        fit, first = self.phases.fit, self.secondary.segments.current_of_meter
        group = self.secondary.group[first]
        transformer = self.phases.primary.transformer
        distance = (np.bincount(transformer, fit.distance) / np.bincount(transformer))[transformer[group]]
        unchanged = (self.phases.phase[first] - CONDUCTOR[fit.belief.connection.argmax(axis=1)][group]) % 3
        is_far = distance >= np.quantile(distance, 1 - share)
        return {self.meters[meter]: int(unchanged[meter]) for meter in np.flatnonzero(is_far)}

    def nearest_on_primary(self, meter: str) -> list[str]:
        """All meters, by the distance of their primary voltage from this one's. Its own group comes last."""
        group = self.secondary.group[self.secondary.segments.current_of_meter]
        distance = self.phases.primary.voltage_distance[group[self.meters.index(meter)], group]
        return [self.meters[other] for other in np.argsort(distance, kind="stable")]


@dataclass(frozen=True, eq=False)
class FeederAudit:
    """Lists of findings have the highest confidence first."""

    readings: Readings
    health: Health
    notes: list[str]
    solution: Solution | None = None  # None if the readings cannot be audited
    findings: list[Finding] = field(default_factory=list)  # those that are worth a site visit
    doubts: list[Finding] = field(default_factory=list)  # the low-confidence ones
    # Lone meters that name one transformer but cannot both be on it, and the confidence that one record is wrong.
    disputed: dict[str, float] = field(default_factory=dict)
    unsettled: UnsettledNames | None = None
    filled: list[Finding] = field(default_factory=list)
    groups: list[UnnamedGroup] = field(default_factory=list)
    transfers: list[Transfer] = field(default_factory=list)
    switches: list[WrongSwitch] = field(default_factory=list)

    @cached_property
    def evidence(self) -> dict[tuple[str, str], Evidence]:
        """For each finding and each disputed record, by its kind and subject."""
        if not self.solution:
            return {}
        shown = [
            *self.findings,
            *(doubt for doubt in self.doubts if doubt.kind == "transformer" and doubt.subject in self.disputed),
        ]
        if self.unsettled:
            shown.append(self.unsettled.to_inspect)
        kind = LoadedEvidenceFinder if self.solution.secondary.segments.has_power else EvidenceFinder
        finder = kind(self.readings, self.solution.secondary, self.solution.phases, self.findings, self.switches)
        return {(finding.kind, finding.subject): finder.evidence(finding) for finding in shown}

    @cached_property
    def unchecked(self) -> dict[str, list[str]]:
        """By kind, the meters with a record that is no finding only because the readings cannot tell."""
        records = (self.readings.records or Records()).meters
        phase = {
            meter
            for meter, label in zip(self.readings.buses, self.readings.labels, strict=True)
            if phase_index(label) >= 0
        }
        transformer = {meter for meter in self.readings.channels if meter in records and records[meter].transformer}
        by_kind = {"phase": phase, "transformer": transformer}
        if solution := self.solution:
            doubted = {kind: {doubt.subject for doubt in self.doubts if doubt.kind == kind} for kind in by_kind}
            phase &= {*meters_without_phase_evidence(solution.secondary, solution.phases), *doubted["phase"]}
            transformer &= {*meters_without_transformer_evidence(solution.secondary), *doubted["transformer"]}
        settled = {finding[:2] for finding in self.findings} | (self.readings.records or Records()).verified
        return {kind: sorted(m for m in meters if (kind, m) not in settled) for kind, meters in by_kind.items()}

    @cached_property
    def statistics(self) -> FeederStatistics | None:
        """For the comparison with other feeders, which needs kW."""
        if not self.solution or not self.solution.secondary.segments.has_power:
            return None
        return FeederStatistics.of(self.solution.secondary, self.solution.phases)


def by_confidence(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (-finding.confidence, finding.kind, finding.subject))


def solve(readings: Readings, parameters: Parameters) -> Solution:
    """Find the groups, split the segments that changed, find the phases, and name the transformers again."""
    segments = Segments.of(readings)
    prior = RecordPrior.of(SegmentRecords.of(segments, readings.records), parameters)
    secondary = split_at_changes(fit_secondary(segments, prior))
    phases = find_phases(secondary)
    # Within single groups, a default phase among many other wrong labels can pass for one heavily loaded phase.
    relearned = secondary.prior.with_label_errors_of(secondary.group, phases.by_readings)
    if relearned.one_phase_errors.default_share > secondary.prior.one_phase_errors.default_share:
        secondary = replace(secondary, prior=relearned)
        phases = find_phases(secondary)
    secondary = secondary.with_phases(phases.of_group)
    return Solution(secondary, phases, judge_transformers(secondary))


def audit_feeder(readings: Readings, parameters: Parameters | None = None) -> FeederAudit:
    parameters = parameters or Parameters()
    records = readings.records or Records()
    health = check_health(readings)
    if "phases" in health.obstacles:  # The voltages are then too few or too noisy for any question.
        return FeederAudit(readings, health, health.notes)
    in_step, shifted = with_power_in_step(health.readings, parameters)
    if shifted:
        health = health.with_power_of(in_step)
    solution = solve(health.readings, parameters)
    secondary, phases, verdicts = solution.secondary, solution.phases, solution.verdicts
    segments = secondary.segments

    health = health.acquitting(meters_on_this_feeder(secondary, phases, health.outsiders.foreign))
    foreign = set(health.outsiders.foreign)
    of_records = [*wrong_phases(secondary, phases), *transformer_findings(secondary, verdicts)]
    candidates = [*(finding for finding in of_records if finding.subject not in foreign), *health.findings]
    notes = [*health.notes, *_notes(solution, shifted)]
    switches: list[WrongSwitch] = []
    transfers: list[Transfer] = []
    if segments.has_power:
        switches = wrong_switches(segments, phases.phase, records, parameters)
        transfers = find_transfers(secondary, phases)
        candidates += [*reversed_meters(segments, parameters), *bad_joints(secondary), *(s.finding for s in switches)]
    elif any(line.switch for line in records.lines):
        notes.append("Switches were not checked: that needs kW.")

    disputed = {meter: own for meter, own in _disputed_records(solution, records).items() if meter not in foreign}
    findings: list[Finding] = []
    doubts: list[Finding] = []
    for finding in by_confidence(candidates):
        if finding.confidence < parameters.min_listed_confidence or (finding.kind, finding.subject) in records.verified:
            continue
        is_disputed = finding.kind == "transformer" and finding.subject in disputed
        is_worth_a_visit = finding.confidence >= (
            parameters.min_disputed_confidence if is_disputed else HIGH_CONFIDENCE
        )
        (findings if is_worth_a_visit else doubts).append(finding)

    unsettled = unsettled_names(secondary, phases)
    if unsettled:
        others = [doubt for doubt in doubts if doubt[:2] != unsettled.to_inspect[:2]]
        doubts = by_confidence([*others, unsettled.to_inspect])

    filled = [*filled_phases(secondary, phases), *filled_transformers(secondary, verdicts)]
    return FeederAudit(
        readings=readings,
        health=health,
        notes=notes,
        solution=solution,
        findings=findings,
        doubts=doubts,
        disputed=disputed,
        unsettled=unsettled,
        filled=by_confidence([value for value in filled if value.subject not in foreign]),
        groups=unnamed_groups(secondary, phases, verdicts),
        transfers=transfers,
        switches=switches,
    )


def _disputed_records(solution: Solution, records: Records) -> dict[str, float]:
    confidences = zip(solution.meters, tempered_probability(solution.verdicts.either_wrong).tolist(), strict=True)
    return {
        meter: own
        for meter, own in confidences
        if own >= HIGH_CONFIDENCE and ("transformer", meter) not in records.verified
    }


def _notes(solution: Solution, shifted: list[str]) -> list[str]:
    """What was assumed, and what could not be checked."""
    secondary, phases = solution.secondary, solution.phases
    notes = []
    if counts_consumption_as_negative(secondary.segments):
        notes.append("Most meters' power raises their voltage, so the export counts consumption as negative.")
    if shifted:
        notes.append(
            f"At {count_and_noun(len(shifted), 'meter')} the power is stamped one interval apart from the voltage, as "
            f"a vendor's setting may cause. It was moved back: {short_list(shifted)}."
        )
    if estimated := secondary.segments.names_of(np.flatnonzero(secondary.segments.is_estimated.any(axis=1))):
        notes.append(
            f"At {count_and_noun(len(estimated), 'meter')} the voltage stops following the feeder's for a time, as "
            f"with unflagged estimates. Those readings were left out: {short_list(estimated)}."
        )
    if secondary.prior.terminals_are_unordered:
        notes.append("The three-phase meters' terminals are in no fixed order, so that order was not checked.")
    if (errors := secondary.prior.one_phase_errors).default_share:
        notes.append(
            f"About {errors.default_share:.0%} of the phases on record seem to be the default "
            f"{'ABC'[errors.default_phase]}, whatever the true phase."
        )
    if phases.named and phases.named.mistakes.crossed > 0.5:
        notes.append("Two phases seem to be crossed at a pole, so that the records beyond it exchange them.")
    if phases.named and phases.named.mistakes.renamed > 0.5:
        notes.append("From the source on, the records seem to give the phases each other's names.")
    if secondary.segments.readings.head and not phases.primary.head:
        notes.append("The head meter was not used, because its readings do not follow those of these meters.")
    if phases.primary.head and (lag := phases.primary.head.lag):
        hours = lag * step_of(secondary.segments.readings) / 3600
        notes.append(f"The head meter's stamps are {abs(hours):g} h {'late' if lag > 0 else 'early'}; corrected.")
    if len(secondary.records.names) == 1:
        notes.append("Transformers were not checked: that needs two on record.")
    if not phases.are_named:
        notes.append("No phase is on record, so the meters were only grouped. A few verified ones name the groups.")
    return notes
