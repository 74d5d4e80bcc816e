"""The audit of one feeder, from its readings and records to its document."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from feederproof.errors import FeederproofError, some
from feederproof.estimators.audit import Audited, audit_records
from feederproof.harness.audit.evidence import Evidence
from feederproof.harness.audit.inputs import Inputs
from feederproof.harness.audit.self_test import self_test
from feederproof.harness.audit.sketch import Sketch, evidence_key, sketch_of
from feederproof.harness.audit.visits import Visit, plan_visits
from feederproof.harness.files import limits

UNKNOWN_SYSTEM = "The system of x and y is not known, so findings.geojson keeps them and is not in WGS 84. Pass --crs."


class Asked(NamedTuple):
    named: Mapping[str, Any]  # the inputs
    with_files: bool
    planted: float  # errors of each kind that a self-test is to plant; 0 for none
    crs: str | None


class FeederAudit(NamedTuple):
    document: dict[str, Any]  # what `audit --json` prints
    sketch: Sketch
    audited: Audited
    visits: list[Visit]


def audit_feeder(inputs: Inputs, asked: Asked) -> FeederAudit:
    readings, table = inputs.readings, inputs.table
    remedy = "Give the records a `feeder` column, and each feeder is audited on its own."
    limits.require_at_most(len(readings.channels), limits.METERS_PER_FEEDER, "meters on one feeder", remedy)
    try:
        audited = audit_records(readings)
        tested = {"self_test": self_test(readings, audited, asked.planted)} if asked.planted else {}
    except FeederproofError as error:
        raise FeederproofError(f"{some(asked.named['meters'], 3)}: {error}") from None
    visits = plan_visits(audited, inputs)
    evidence = Evidence(audited, inputs) if asked.with_files and audited.connections else None
    shown = {evidence_key(visit.kind, visit.subjects): evidence.of(visit) for visit in visits} if evidence else {}
    sketch = sketch_of(inputs, shown, asked.crs)
    unknown = asked.with_files and not sketch.crs and sketch.placed
    document = {
        "format": 1,
        "findings": [finding._asdict() for finding in audited.findings if audited.worth_a_visit(finding)],
        "doubts": [finding._asdict() for finding in audited.findings if not audited.worth_a_visit(finding)],
        "visits": [
            {"kind": v.kind, "place": v.place, "what": v.task, "confidence": v.confidence, "subjects": v.subjects}
            for v in visits
        ],
        "events": [spell.event._asdict() for spell in audited.spells],
        "filled": [finding._asdict() for finding in audited.filled],
        "groups": [group._asdict() for group in audited.groups],
        **tested,
        "inputs": {**asked.named, "meter_count": len(readings.channels)},
        "columns": {"readings": readings.columns and dict(readings.columns), "records": table and table.uses},
        "health": audited.health.lines,
        "screening": audited.health.summary,
        "notes": [*readings.notes, *inputs.notes, *audited.notes, *[UNKNOWN_SYSTEM] * unknown],
    }
    return FeederAudit(document, sketch, audited, visits)
