"""A clock offset that many meters share is a setting of the head-end system, which collects their readings.

It is one finding, and no crew need visit the meters. The map and the follow-up of an earlier audit still go by meter,
so a document keeps a finding for each meter until it is *published*: written to audit.json or returned to the caller.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from feederproof.estimators.contract import Finding
from feederproof.harness.scoring.visits import MIN_SHARED_CLOCKS, clock_offset

HEAD_END = "head-end system"  # the place of such a visit, and the subject of such a finding

Item = dict[str, Any]  # a finding or a visit, as an audit's document has it


def shared_clock_offsets(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    """Return the clock findings that many meters share, by their offset, such as "1 h late"."""
    by_offset: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.kind == "clock":
            by_offset.setdefault(clock_offset(finding.found), []).append(finding)
    return {offset: group for offset, group in by_offset.items() if len(group) >= MIN_SHARED_CLOCKS}


def without_shared_clock_offsets(findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings that the head-end system does not explain."""
    of_head_end = set(chain.from_iterable(shared_clock_offsets(findings).values()))
    return [finding for finding in findings if finding not in of_head_end]


def merge_head_end_visits(visits: Sequence[Item]) -> list[Item]:
    """Return a territory's visits with only one for each clock offset, because its feeders share a head-end system."""
    merged_visits: list[Item] = []
    visit_of_task: dict[str, Item] = {}
    for visit in visits:
        task = visit["what"]
        if visit["place"] != HEAD_END:
            merged_visits.append(visit)
        elif task not in visit_of_task:
            visit_of_task[task] = dict(visit)
            merged_visits.append(visit_of_task[task])
        else:
            first_visit = visit_of_task[task]
            first_visit["subjects"] = first_visit["subjects"] + visit["subjects"]
            first_visit["feeder"] = f"{first_visit['feeder']}; {visit['feeder']}"
    return merged_visits


def merge_head_end_findings(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the document with one finding for each visit to the head-end system, in place of those of its meters."""
    findings = document["findings"]
    for visit in document["visits"]:
        if visit["place"] == HEAD_END:
            findings = _merge_findings_of_visit(findings, visit)
    return {**document, "findings": findings}


def _merge_findings_of_visit(findings: Sequence[Item], visit: Item) -> list[Item]:
    meters = set(visit["subjects"])
    clock_findings = []
    other_findings = []
    for finding in findings:
        if finding["kind"] == "clock" and finding["subject"] in meters:
            clock_findings.append(finding)
        else:
            other_findings.append(finding)

    # The meters have one offset, but the dates on which it is seen to begin may differ.
    value_counts = Counter(finding["found"] for finding in clock_findings)
    typical_finding = max(clock_findings, key=lambda finding: value_counts[finding["found"]])
    head_end_finding = typical_finding | {"subject": HEAD_END, "meters": visit["subjects"]}
    head_end_finding |= {key: visit[key] for key in ("feeder", "status") if key in visit}
    return sorted([head_end_finding, *other_findings], key=lambda finding: -finding["confidence"])


def split_head_end_findings(findings: Iterable[Item]) -> list[Item]:
    """Return a published document's findings with one for each meter in place of each of the head-end system."""
    split_findings = []
    for finding in findings:
        if finding["subject"] == HEAD_END and isinstance(finding.get("meters"), list):
            common_values = {key: value for key, value in finding.items() if key != "meters"}
            split_findings += [common_values | {"subject": str(meter)} for meter in finding["meters"]]
        else:
            split_findings.append(finding)
    return split_findings
