"""What only a territory's feeders together can show: meters on the wrong feeder, and whose section was switched."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from feederproof.estimators.audit import Audited, feeder_findings
from feederproof.estimators.audit.events import Spell, distinct
from feederproof.estimators.audit.feeders import Outline
from feederproof.estimators.contract import SURE, Event, Finding
from feederproof.harness.audit.self_test import summed
from feederproof.harness.audit.sketch import Site
from feederproof.harness.audit.visits import task_of
from feederproof.harness.files.tables.uses import NOT_USED


class Across(NamedTuple):
    """For one feeder on record."""

    strays: list[Finding]
    places: list[str]  # of each, for a crew
    events: list[Event]

    def added_to(self, document: dict[str, Any]) -> dict[str, Any]:
        """A meter whose true feeder is known is no longer just foreign."""
        groups: dict[tuple[str, str], list[Finding]] = {}
        for finding, place in zip(self.strays, self.places, strict=True):
            if finding.confidence >= SURE:
                groups.setdefault((place, task_of(finding)), []).append(finding)
        known = {finding.subject for group in groups.values() for finding in group}
        visits = [
            {
                "kind": "feeder",
                "place": place,
                "what": task,
                "confidence": max(finding.confidence for finding in group),
                "subjects": [finding.subject for finding in group],
            }
            for (place, task), group in groups.items()
        ]
        return document | {
            "findings": [f for f in document["findings"] if f["kind"] != "foreign" or f["subject"] not in known]
            + [finding._asdict() for group in groups.values() for finding in group],
            "doubts": document["doubts"] + [f._asdict() for f in self.strays if f.subject not in known],
            "visits": [v for v in document["visits"] if v["kind"] != "foreign" or v["subjects"][0] not in known]
            + visits,
            "events": [event._asdict() for event in self.events],
            "filled": [f for f in document["filled"] if f["subject"] not in known],
        }


def trace_of(audited: Audited) -> str:
    """All that is needed of a feeder once its readings are gone, as text for the journal."""
    outline = audited.outline
    return json.dumps({"outline": outline and outline.as_text(), "spells": audited.spells})


def across_feeders(
    traces: Mapping[str, str], sites: Mapping[str, Site], verified: Collection[tuple[str, str]]
) -> dict[str, Across]:
    parts = {name: json.loads(text) for name, text in traces.items()}
    strays = feeder_findings(
        {name: Outline.from_text(part["outline"]) for name, part in parts.items() if part["outline"]}
    )
    events = distinct([[Spell(Event(*event), jump) for event, jump in part["spells"]] for part in parts.values()])
    found = {name: Across([], [], own) for name, own in zip(parts, events, strict=True)}
    for finding in (finding for finding in strays if finding[:2] not in verified):
        own, transformer = found[finding.recorded or ""], sites[finding.subject].transformer
        own.strays.append(finding)
        own.places.append(f"transformer {transformer}" if transformer else f"meter {finding.subject}")
    return found


def merged(
    documents: Mapping[str, dict[str, Any]],
    errors: Mapping[str, str],
    folders: Mapping[str, str],
    named: Mapping[str, Any],
) -> dict[str, Any]:
    """One document for the territory, from those of its feeders; `errors` has the others."""
    rows = [
        {"name": name, "folder": folders[name], "error": error, "meters": 0, "visits": 0, "findings": 0}
        for name, error in errors.items()
    ]
    for name, own in documents.items():
        counts = {
            "meters": own["inputs"]["meter_count"],
            "visits": len(own["visits"]),
            "findings": len(own["findings"]),
        }
        remark = "" if own["screening"]["can_answer"] else own["health"][0]
        rows.append({"name": name, "folder": folders[name], "error": None, **counts, "remark": remark})
    lists = {
        key: sorted(
            (item | {"feeder": name} for name, own in documents.items() for item in own[key]),
            key=lambda item: -item.get("confidence", 0),
        )
        for key in ("findings", "doubts", "visits", "events", "filled", "groups")
    }
    uses = [pair for own in documents.values() for pair in (own["columns"]["readings"] or {}).items()]
    tests = [own["self_test"] for own in documents.values() if "self_test" in own]
    return {
        "format": 1,
        **lists,
        **({"self_test": summed(tests)} if tests else {}),
        "feeders": sorted(rows, key=lambda row: (not row["error"], -row["visits"], -row["findings"])),
        "inputs": {**named, "meter_count": sum(own["inputs"]["meter_count"] for own in documents.values())},
        "columns": {"readings": dict(uses) | {name: use for name, use in uses if use != NOT_USED} or None},
        "health": [],
    }
