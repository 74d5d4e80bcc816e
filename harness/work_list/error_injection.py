"""Make copies of a user's records with injected errors, for the self-test.

An error is harder to find among many others. So a copy keeps the real errors, found or not, and each injected one takes
the place of one that was found. Copies of records with every finding applied would flatter the audit.

To *exchange* a finding is to correct its record in a copy, so that an injected error can take its place. A
*whole-transformer* error gives the same wrong phase to every meter of one transformer.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from feederproof.errors import UnsuitableFeederError
from feederproof.estimators.audit.feeder import FeederAudit, by_confidence
from feederproof.estimators.contract import HIGH_CONFIDENCE, Finding, MeterRecord, Readings, Records
from feederproof.estimators.labels import phase_index
from feederproof.harness.scenario.schema import RecordErrors
from feederproof.harness.simulation.meters.answer_key import InjectedError, InjectedErrors
from feederproof.harness.simulation.meters.record_errors import Assets, inject_errors
from feederproof.harness.simulation.meters.surveyed import TRANSFORMER_PREFIX, surveyed_assets
from feederproof.harness.simulation.randomness import random_stream
from feederproof.harness.work_list.verified import VerifiedValues

INJECTED_KINDS = ("phase", "transformer")
LIKELY = 0.5  # the confidence from which a record is likelier wrong than right
# One mistake of these kinds makes many records wrong. Each kind has a copy of its own.
BULK_MISTAKES = {
    "lateral": RecordErrors(lateral_percent=10),
    "crossing": RecordErrors(crossed_percent=35),
    "unrecorded": RecordErrors(unrecorded_transformer_percent=8),
}

# The share of the high-confidence findings that a copy exchanges for injected errors. Wrong transformers hide each
# other where they name the same neighbour, and only those that are injected together do that.
_EXCHANGED_PHASE_SHARE = 0.5
_EXCHANGED_TRANSFORMER_SHARE = 1.0
_MIN_INJECTED_PERCENT = 5.0  # of the records of each kind, however few the findings are
_MAX_WHOLE_TRANSFORMER_PERCENT = 50  # of the one-phase transformers, whose meters all get a wrong phase


class _AssumedTruth(NamedTuple):
    """The records with the likely findings applied, which stand in for the ground truth."""

    findings: list[Finding]
    readings: Readings
    assets: Assets  # Its transformers have TRANSFORMER_PREFIX before their names, since a meter may have the same.


class _WrongRecords(NamedTuple):
    """The records that were made wrong in one copy, and the answer key to them."""

    labels: dict[int, str]  # the wrong ones, by channel
    transformers: dict[str, str]  # the wrong ones, by meter
    faults: InjectedErrors  # the right value of each


def copies_with_errors(readings: Readings, audit: FeederAudit) -> Iterator[tuple[Readings, InjectedErrors]]:
    """Yield copies without end, each with the errors that were injected into it.

    These are errors of single meters and transformers, in about the mix that the audit found.
    """
    truth = _assumed_truth(readings, audit)
    whole_transformer_of = _wholly_wrong_transformers(truth.findings, truth.assets)
    for seed in count():
        rates = _error_rates(truth, len(whole_transformer_of), random_stream(seed, "whole transformers"))
        errors = _inject_errors(truth.readings, truth.assets, rates, seed)
        rng = random_stream(seed, "mended records")
        exchanged_findings = _findings_to_exchange(truth.findings, errors.faults, whole_transformer_of, rng)
        corrected_readings = _with_findings_applied(readings, audit, exchanged_findings)
        yield _with_records(corrected_readings, errors.labels, errors.transformers), errors.faults


def copy_with_bulk_mistake(
    readings: Readings, audit: FeederAudit, kind: str, seed: int
) -> tuple[Readings, InjectedErrors]:
    """Return a copy with one of BULK_MISTAKES in place of the real errors, and the errors that this injects.

    If the feeder has no place for such a mistake, the copy has no errors.
    """
    assert audit.solution
    truth = _assumed_truth(readings, audit)
    rates = BULK_MISTAKES[kind]
    # Two phases are crossed at one pole. The section is the meters beyond it, which are those furthest from the source.
    section = audit.solution.far_section(rates.crossed_percent / 100) if rates.crossed_percent else {}
    assets = replace(truth.assets, laterals=audit.solution.laterals(), section=section)
    try:
        errors = _inject_errors(truth.readings, assets, rates, seed)
    except UnsuitableFeederError:
        return truth.readings, InjectedErrors()
    return _with_records(truth.readings, errors.labels, errors.transformers), errors.faults


# The assumed truth


def _assumed_truth(readings: Readings, audit: FeederAudit) -> _AssumedTruth:
    candidates = [*audit.findings, *audit.doubts]
    findings = by_confidence(
        [finding for finding in candidates if finding.confidence >= LIKELY and finding.kind in INJECTED_KINDS]
    )
    true_readings = _with_findings_applied(readings, audit, findings)
    transformer_of = {
        meter: TRANSFORMER_PREFIX + record.transformer if record.transformer else None
        for meter, record in _meter_records(true_readings).items()
    }
    assets = surveyed_assets(true_readings, transformer_of)
    if not all(record.position for record in _meter_records(readings).values()):
        assets = replace(assets, nearest=_nearest_on_primary(audit, transformer_of))
    return _AssumedTruth(findings, true_readings, assets)


def _nearest_on_primary(audit: FeederAudit, transformer_of: Mapping[str, str | None]) -> Callable[[str], list[str]]:
    """Return a function that sorts the transformers by their distance from a meter along the primary.

    The distance is that between the primary voltages. The voltages as read include each transformer's own drop, so by
    them a lightly loaded transformer would seem near to all meters.
    """
    solution = audit.solution
    assert solution

    def nearest_transformers(meter: str) -> list[str]:
        meters = solution.nearest_on_primary(meter) if meter in solution.meters else solution.meters
        transformers = [transformer_of.get(other) for other in meters]
        return list(dict.fromkeys(name for name in transformers if name))

    return nearest_transformers


def _meter_records(readings: Readings) -> dict[str, MeterRecord]:
    """Return the record of each meter that has readings, or a blank one."""
    records = (readings.records or Records()).meters
    return {meter: records.get(meter, MeterRecord()) for meter in readings.channels}


def _with_records(readings: Readings, labels: Mapping[int, str], transformers: Mapping[str, str]) -> Readings:
    """Return the readings with these labels, by channel, and these transformers. No record in them is verified."""
    changes = VerifiedValues({("transformer", meter): name for meter, name in transformers.items()})
    records = Records(meters=changes.apply_to(_meter_records(readings)))
    all_labels = tuple(labels.get(channel, label) for channel, label in enumerate(readings.labels))
    return replace(readings, labels=all_labels, records=records)


def _with_findings_applied(readings: Readings, audit: FeederAudit, findings: Sequence[Finding]) -> Readings:
    assert audit.solution
    likeliest_transformer = audit.solution.transformers()
    labels: dict[int, str] = {}
    transformers = {}
    for finding in findings:
        if finding.kind == "phase":
            labels |= _proposed_labels(readings, finding)
        elif finding.kind == "transformer":
            name = likeliest_transformer[finding.subject]
            # A transformer that is not on record has only a number, and needs a name.
            transformers[finding.subject] = name if isinstance(name, str) else f"{TRANSFORMER_PREFIX}{name}"
    return _with_records(readings, labels, transformers)


def _proposed_labels(readings: Readings, finding: Finding) -> dict[int, str]:
    """Return the label that a phase finding proposes for each channel of its meter."""
    recorded_phases = (finding.recorded or "").split()
    proposed_phases = (finding.found or "").split()
    proposed_phase_of = dict(zip(recorded_phases, proposed_phases, strict=True))
    labels = {}
    for channel in readings.channels[finding.subject]:
        phase = readings.labels[channel].rstrip("12")
        leg = readings.labels[channel].removeprefix(phase)
        labels[channel] = proposed_phase_of.get(phase, phase) + leg
    return labels


# How many errors to inject


def _wholly_wrong_transformers(findings: Sequence[Finding], assets: Assets) -> dict[str, str]:
    """Return the transformer of each meter whose wrong phase is shared by all the others on that transformer."""
    phase_findings = [finding for finding in findings if finding.kind == "phase"]
    meter_counts = Counter(assets.transformer.values())
    finding_counts = Counter((assets.transformer[finding.subject], finding.recorded) for finding in phase_findings)
    transformer_of = {}
    for finding in phase_findings:
        transformer = assets.transformer[finding.subject]
        meter_count = meter_counts[transformer]
        if transformer and meter_count > 1 and finding_counts[transformer, finding.recorded] == meter_count:
            transformer_of[finding.subject] = transformer
    return transformer_of


def _error_rates(truth: _AssumedTruth, whole_transformer_finding_count: int, rng: np.random.Generator) -> RecordErrors:
    """Return rates of errors that resemble the findings.

    Wrong phases come by whole transformers, and wrong transformers lie on another phase, as often as in the findings.

    Args:
        whole_transformer_finding_count: The number of phase findings that come by whole transformers.
    """
    assets = truth.assets
    meter_count = len(truth.readings.channels)
    phase_findings = [finding for finding in truth.findings if finding.kind == "phase"]
    transformer_findings = [finding for finding in truth.findings if finding.kind == "transformer"]
    phase_percent = _percent_to_inject(phase_findings, _EXCHANGED_PHASE_SHARE, meter_count)
    transformer_percent = _percent_to_inject(transformer_findings, _EXCHANGED_TRANSFORMER_SHARE, meter_count)

    size_of = Counter(name for name in assets.transformer.values() if name)  # the meters of each transformer
    # `assets.phases` takes a transformer or a meter, and gives -1 for an unknown phase.
    one_phase_sizes = [size for name, size in size_of.items() if len(assets.phases(name) - {-1}) == 1]
    whole_transformer_share = whole_transformer_finding_count / max(len(phase_findings), 1)
    whole_transformer_percent = 0.0
    if one_phase_sizes:
        expected_count = phase_percent / 100 * whole_transformer_share * meter_count / np.mean(one_phase_sizes)
        # The count is rounded at random: an expected 0.3 gives one transformer in 30% of the copies.
        whole_transformer_count = int(expected_count + rng.random())
        whole_transformer_percent = 100 * whole_transformer_count / len(one_phase_sizes)

    return RecordErrors(
        phase_percent=phase_percent * (1 - whole_transformer_share),
        transformer_phase_percent=min(whole_transformer_percent, _MAX_WHOLE_TRANSFORMER_PERCENT),
        transformer_percent=transformer_percent if len(size_of) > 1 else 0.0,
        other_phase_percent=_other_phase_percent(transformer_findings, assets),
    )


def _percent_to_inject(findings: Sequence[Finding], exchanged_share: float, meter_count: int) -> float:
    """Return the percentage of records to make wrong, so that the new errors are as many as the exchanged findings."""
    exchanged_count = exchanged_share * sum(finding.confidence >= HIGH_CONFIDENCE for finding in findings)
    # An injected error adds nothing where it falls on a record that stays wrong.
    right_record_count = meter_count - len(findings) + exchanged_count
    return max(100 * exchanged_count / max(right_record_count, 1), _MIN_INJECTED_PERCENT)


def _other_phase_percent(findings: Sequence[Finding], assets: Assets) -> float:
    """Return how often these transformer findings are of a record whose transformer lacks the meter's phase."""
    true_transformers = set(assets.transformer.values())
    recorded_transformer_of = {}
    for finding in findings:
        transformer = TRANSFORMER_PREFIX + (finding.recorded or "")
        if transformer in true_transformers:
            recorded_transformer_of[finding.subject] = transformer
    other_phase_count = sum(
        not assets.phases(meter) <= assets.phases(transformer) for meter, transformer in recorded_transformer_of.items()
    )
    return 100 * other_phase_count / max(len(recorded_transformer_of), 1)


# Injecting them, and taking as many real ones out


def _inject_errors(truth: Readings, assets: Assets, rates: RecordErrors, seed: int) -> _WrongRecords:
    right_labels = {}  # For each meter, these map a true label to the one on record.
    for meter, channels in truth.channels.items():
        right_labels[meter] = {truth.labels[channel]: truth.labels[channel] for channel in channels}
    wrong_records = inject_errors(assets, rates, right_labels, seed)

    errors = _WrongRecords(labels={}, transformers={}, faults=InjectedErrors())
    for meter, recorded_label_of in wrong_records.labels.items():
        has_known_phases = all(phase_index(label) >= 0 for label in recorded_label_of)
        if has_known_phases and recorded_label_of != right_labels[meter]:
            for channel in truth.channels[meter]:
                errors.labels[channel] = recorded_label_of[truth.labels[channel]]
            errors.faults["phase", meter] = InjectedError(_true_phases(recorded_label_of))

        recorded_transformer = wrong_records.transformer[meter]
        true_transformer = assets.transformer[meter] or ""
        if recorded_transformer and recorded_transformer != true_transformer:
            errors.transformers[meter] = recorded_transformer.removeprefix(TRANSFORMER_PREFIX)
            is_unrecorded = true_transformer in wrong_records.unrecorded
            right_name = None if is_unrecorded else true_transformer.removeprefix(TRANSFORMER_PREFIX)
            errors.faults["transformer", meter] = InjectedError(right_name)
    return errors


def _true_phases(recorded_label_of: Mapping[str, str]) -> str:
    """Return a meter's true phases as a finding would name them, in the alphabetical order of the recorded labels."""
    true_labels = sorted(recorded_label_of, key=lambda label: recorded_label_of[label])
    return " ".join(dict.fromkeys(label.rstrip("12") for label in true_labels))


def _findings_to_exchange(
    findings: Sequence[Finding],
    faults: InjectedErrors,
    whole_transformer_of: Mapping[str, str],
    rng: np.random.Generator,
) -> list[Finding]:
    """Choose at random as many high-confidence findings of each kind as there are new errors."""
    real_errors = {(finding.kind, finding.subject) for finding in findings}
    new_error_counts = Counter(kind for kind, _ in faults.keys() - real_errors)
    chosen = []
    for kind in INJECTED_KINDS:
        candidates = [
            finding
            for finding in findings
            if finding.kind == kind and finding.confidence >= HIGH_CONFIDENCE and (kind, finding.subject) not in faults
        ]
        groups = [finding.subject for finding in candidates]
        if kind == "phase":  # The wrong phases of a whole transformer are one mistake, and so go together.
            groups = [whole_transformer_of.get(meter, meter) for meter in groups]
        order = _random_order_by_group(groups, rng)
        chosen += [candidates[index] for index in order[: new_error_counts[kind]]]
    return chosen


def _random_order_by_group(groups: Sequence[str], rng: np.random.Generator) -> list[int]:
    """Return the indices of some items in a random order, in which those of one group are adjacent."""
    _, group_number = np.unique(groups, return_inverse=True)
    rank_of_group = rng.permutation(len(groups))
    return np.argsort(rank_of_group[group_number], kind="stable").tolist()
