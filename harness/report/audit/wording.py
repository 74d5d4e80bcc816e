"""Put an audit into words, which are the same in the terminal and on the page."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from feederproof.errors import count_and_noun, short_list
from feederproof.harness.report.audit.document import AuditDocument, is_territory

_BULK_ERRORS = {
    "lateral": "whole laterals on a wrong phase",
    "crossing": "two phases crossed beyond a pole",
    "unrecorded": "transformers missing from the records",
}


def summary_line(document: AuditDocument) -> str:
    """Count the meters, findings and visits, or say why the readings can answer no question."""
    if "screening" in document and not document["screening"]["can_answer"]:
        return document["health"][0]
    findings = count_and_noun(len(document["findings"]), "finding")
    visits = count_and_noun(len(document["visits"]), "site visit")
    parts = [f"{findings}, in {visits}", count_and_noun(len(document["doubts"]), "weaker doubt")]
    if document["filled"]:
        parts.append(f"{count_and_noun(len(document['filled']), 'blank')} filled")
    if document["groups"]:
        parts.append(f"{count_and_noun(len(document['groups']), 'group')} with no name")
    return f"{document['inputs']['meter_count']:,} meters: {'; '.join(parts)}."


def unchecked_line(document: AuditDocument) -> str:
    """Count the records that the readings could not check, so that nobody takes "no findings" for "all correct"."""
    unchecked = document["unchecked"]
    parts = [f"the {kind} of {count_and_noun(len(meters), 'meter')}" for kind, meters in unchecked.items() if meters]
    if not parts:
        return "The readings bear out every other phase and transformer on record."
    return f"Could not tell {' or '.join(parts)}: the readings neither confirm those records nor overturn them."


def validation_lines(document: AuditDocument) -> list[str]:
    """Report how reliable the audit is on the user's own data, by the self-test and by what crews have verified."""
    lines = []
    if document.get("self_test") is not None:
        lines += _self_test_lines(document)
    if document.get("previous"):
        lines += _follow_up_lines(document)
    return lines


def event_lines(document: AuditDocument) -> list[str]:
    """Describe each load transfer that the readings show."""
    lines = []
    for event in document["events"]:
        meters = count_and_noun(len(event["meters"]), "meter")
        if "feeder" in event:
            meters += f" of feeder {event['feeder']}"
        lines.append(
            f"From {event['start']} to {event['end'] or 'the end'}, about {meters} left their usual feed, as when a "
            f"section is switched: {short_list(event['meters'])}. That makes no record wrong."
        )
    return lines


def _self_test_lines(document: AuditDocument) -> list[str]:
    """The self-test injects errors into copies of the records, and counts those that the audit finds.

    It injects single errors, and `bulk` ones that affect many meters at once. It also audits each half of the period
    alone, to see how many of the real findings recur.
    """
    self_test = document["self_test"]
    lines = [_recall_line(kind, self_test[kind]) for kind in ("phase", "transformer")]
    if self_test["phase"]["planted"]:
        lines.append("The recall leaves out phases crossed before their first meters, which only --head can show.")
    lines += _bulk_error_lines(self_test["bulk"])
    halves = self_test["halves"]
    if halves["findings"]:
        scope = " within feeders" if is_territory(document) else ""
        lines.append(
            f"Of the {count_and_noun(halves['findings'], 'real finding')}{scope}, the first half of the period alone "
            f"supports {halves['first']:,}, the second {halves['second']:,}, and both {halves['both']:,}."
        )
    return lines


def _recall_line(kind: str, counts: Mapping[str, Any]) -> str:
    if not counts["planted"]:
        return f"Self-test: no wrong {kind} could be planted in these records."
    low, high = counts["interval_percent"]
    return (
        f"Self-test: of {counts['planted']:,} wrong {kind}s planted in copies of these records, "
        f"{counts['found']:,} were found and {counts['doubted']:,} more doubted. The findings should then hold "
        f"{counts['recall_percent']:.0f}% of the real ones (95% interval {low:.0f} to {high:.0f})."
    )


def _bulk_error_lines(counts_by_kind: Mapping[str, Mapping[str, int]]) -> list[str]:
    lines = []
    for kind, description in _BULK_ERRORS.items():
        counts = counts_by_kind[kind]
        if counts["planted"]:
            lines.append(
                f"Self-test: with {description}, the audit found {counts['found']:,} of "
                f"{count_and_noun(counts['planted'], 'wrong record')}, and listed {counts['doubted']:,} more with low "
                "confidence."
            )
    if any(map(_most_were_missed, counts_by_kind.values())):
        lines.append("The readings can hide such a mistake, and if the records have one, the true recall is lower.")
    return lines


def _most_were_missed(counts: Mapping[str, int]) -> bool:
    listed = counts["found"] + counts["doubted"]
    return 2 * listed < counts["planted"]


def _follow_up_lines(document: AuditDocument) -> list[str]:
    statuses = Counter(finding["status"] for finding in document["findings"])
    reasons = Counter(finding["reason"] for finding in document["cleared"])
    cleared = f"{len(document['cleared']):,} cleared"
    if reasons:
        reason_counts = "; ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
        cleared += f" ({reason_counts})"
    lines = [f"Since the previous audit: {statuses['new']:,} new, {statuses['repeated']:,} repeated and {cleared}."]
    previous = document["previous"]
    if previous["verified"]:
        lines.append(
            f"Crews confirmed {previous['confirmed']:,} of the "
            f"{count_and_noun(previous['verified'], 'earlier finding')} that they checked: "
            f"{previous['confirmed_percent']:.0f}%."
        )
    return lines
