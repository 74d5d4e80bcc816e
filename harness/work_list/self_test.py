"""Try the audit on the user's own readings, where no ground truth is known.

The self-test has three parts. It injects single errors into copies of the records, which gives the recall. It audits
each half of the period alone, to see whether the findings repeat. And it injects each kind of bulk mistake once.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from feederproof.errors import FeederproofError
from feederproof.estimators.audit.feeder import FeederAudit, audit_feeder
from feederproof.estimators.contract import Finding, Readings
from feederproof.harness.scoring.findings import score_findings
from feederproof.harness.simulation.meters.answer_key import AnswerKey, InjectedErrors
from feederproof.harness.work_list.error_injection import (
    BULK_MISTAKES,
    INJECTED_KINDS,
    LIKELY,
    copies_with_errors,
    copy_with_bulk_mistake,
)
from feederproof.harness.work_list.head_end import without_shared_clock_offsets
from feederproof.harness.work_list.recall import COUNT_KEYS, seeded_recall

ERRORS_TO_INJECT = 200  # errors to inject of each kind. The share that is found is then known to about 6 points.
_MAX_COPIES = 8  # of the records, since each takes a whole audit


@dataclass
class _ErrorCounts:
    """The injected errors by kind, and what the audit made of them."""

    injected: Counter[str] = field(default_factory=Counter)
    detected: Counter[str] = field(default_factory=Counter)  # as a finding
    noticed: Counter[str] = field(default_factory=Counter)  # as a finding of high or low confidence

    def add_audit_of(self, copy: Readings, faults: InjectedErrors) -> None:
        """Audit a copy of the records, and count the errors that were injected into it."""
        audit = audit_feeder(copy)
        same_names = {meter: meter for meter in copy.channels}
        key = AnswerKey(
            bus_of=same_names, phases={}, transformer_of={}, stuck=frozenset(), voltage_range=None, injected=faults
        )
        undetected = score_findings(audit.findings, key).missed_errors
        unnoticed = score_findings([*audit.findings, *audit.doubts], key).missed_errors
        self.injected.update(kind for kind, _ in faults)
        self.detected.update(kind for kind, _ in faults.keys() - undetected)
        self.noticed.update(kind for kind, _ in faults.keys() - unnoticed)


def self_test(readings: Readings, audit: FeederAudit, errors_to_inject: float) -> dict[str, Any]:
    """Return the `self_test` of an audit's document.

    Args:
        audit: The audit of these readings with the user's own records.
        errors_to_inject: Copies of the records are audited until so many of each kind have been injected.
    """
    counts = _count_single_errors(readings, audit, errors_to_inject)
    findings = without_shared_clock_offsets(audit.findings)
    test = {}
    for kind in INJECTED_KINDS:
        test[kind] = seeded_recall(
            injected=counts.injected[kind],
            detected=counts.detected[kind],
            low_confidence=counts.noticed[kind] - counts.detected[kind],
            real_findings=sum(finding.kind == kind for finding in findings),
            real_low_confidence=sum(finding.confidence for finding in audit.doubts if finding.kind == kind),
        )
    test["halves"] = _count_findings_in_halves(readings, findings)
    test["bulk"] = {kind: _count_bulk_errors(readings, audit, kind) for kind in BULK_MISTAKES}
    return test


def sum_self_tests(tests: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the self-test of a territory, from those of its feeders."""
    total = {}
    for kind in INJECTED_KINDS:
        counts = _sum_by_key([test[kind] for test in tests], COUNT_KEYS)
        total[kind] = seeded_recall(*counts.values())
    total["halves"] = _sum_by_key([test["halves"] for test in tests], ("findings", "first", "second", "both"))
    total["bulk"] = {}
    for kind in BULK_MISTAKES:
        total["bulk"][kind] = _sum_by_key([test["bulk"][kind] for test in tests], ("planted", "found", "doubted"))
    return total


def _sum_by_key(items: Sequence[Mapping[str, Any]], keys: Iterable[str]) -> dict[str, Any]:
    sums = {}
    for key in keys:
        sums[key] = sum(item[key] for item in items)
    return sums


def _count_single_errors(readings: Readings, audit: FeederAudit, errors_to_inject: float) -> _ErrorCounts:
    counts = _ErrorCounts()
    if not audit.solution:
        return counts
    for copy, faults in islice(copies_with_errors(readings, audit), _MAX_COPIES):
        counts.add_audit_of(copy, faults)
        # A kind for which the feeder has no place has no count, and is not waited for.
        if all(count >= errors_to_inject for count in counts.injected.values()):
            break
    return counts


def _count_bulk_errors(readings: Readings, audit: FeederAudit, kind: str) -> dict[str, int]:
    """How many such mistakes the real records have is unknown, so these counts are no part of the recall."""
    counts = _ErrorCounts()
    if audit.solution:
        copy, faults = copy_with_bulk_mistake(readings, audit, kind, seed=0)
        if faults:
            counts.add_audit_of(copy, faults)
    detected = counts.detected.total()
    return {"planted": counts.injected.total(), "found": detected, "doubted": counts.noticed.total() - detected}


def _count_findings_in_halves(readings: Readings, findings: Sequence[Finding]) -> dict[str, int]:
    middle = math.ceil(len(readings.voltage) / 2)
    in_first = _repeated_findings(findings, readings, slice(middle))
    in_second = _repeated_findings(findings, readings, slice(middle, None))
    in_both = in_first & in_second
    return {"findings": len(findings), "first": len(in_first), "second": len(in_second), "both": len(in_both)}


def _repeated_findings(findings: Sequence[Finding], readings: Readings, samples: slice) -> set[tuple[str, str]]:
    """Return the kind and subject of each finding that an audit of these samples alone also takes for likely."""
    if not findings:
        return set()
    try:
        audit = audit_feeder(readings.at_samples(samples))
    except FeederproofError:  # Half of the period may be too little to audit.
        return set()
    likely_findings = {
        (finding.kind, finding.subject): finding
        for finding in (*audit.findings, *audit.doubts)
        if finding.confidence >= LIKELY
    }
    repeated: set[tuple[str, str]] = set()
    for finding in findings:
        key = (finding.kind, finding.subject)
        if key in likely_findings and not _propose_different_records(finding, likely_findings[key]):
            repeated.add(key)
    return repeated


def _propose_different_records(first: Finding, second: Finding) -> bool:
    if first.kind not in INJECTED_KINDS or first.found is None or second.found is None:
        return False
    return first.found != second.found
