"""What an audit leaves behind: the work list, the corrected records, the edits and the page."""

import json
import math
from collections.abc import Mapping
from typing import Any

from feederproof.errors import counted, some
from feederproof.estimators.audit import Audited
from feederproof.estimators.contract import SURE, Finding, Records
from feederproof.harness.audit.edits import model_edits
from feederproof.harness.audit.evidence import Evidence
from feederproof.harness.audit.inputs import Inputs
from feederproof.harness.audit.visits import Visit
from feederproof.harness.files.records_file import spelling_of
from feederproof.harness.report.html import render
from feederproof.harness.report.spreadsheet import spreadsheet_csv

FILES = (
    "audit.json",
    "visits.csv",
    "findings.csv",
    "findings.geojson",
    "records-corrected.csv",
    "edits.dss",
    "report.html",
)
VISIT_HEADER = ("visit", "kind", "place", "what", "meters", "confidence", "subjects")
Point = tuple[float, float]


def audit_document(audited: Audited, inputs: Inputs, visits: list[Visit], named: Mapping[str, Any]) -> dict[str, Any]:
    """What `audit --json` prints."""
    return {
        "format": 1,
        "findings": [finding._asdict() for finding in audited.findings if audited.worth_a_visit(finding)],
        "doubts": [finding._asdict() for finding in audited.findings if not audited.worth_a_visit(finding)],
        "visits": [
            {"kind": v.kind, "place": v.place, "what": v.task, "confidence": v.confidence, "subjects": v.subjects}
            for v in visits
        ],
        "events": [spell.event._asdict() for spell in audited.spells],
        "inputs": {**named, "meter_count": len(inputs.readings.channels)},
        "health": audited.health.lines,
        "screening": audited.health.summary,
        "notes": [*inputs.readings.notes, *inputs.notes, *audited.notes],
    }


def summary_of(document: Mapping[str, Any]) -> str:
    if "screening" in document and not document["screening"]["can_answer"]:
        return document["health"][0]
    meters, visits, findings = document["inputs"]["meter_count"], len(document["visits"]), len(document["findings"])
    return (
        f"{meters:,} meters: {counted(findings, 'finding')}, in {counted(visits, 'site visit')}; "
        f"{counted(len(document['doubts']), 'weaker doubt')}."
    )


def event_lines(document: Mapping[str, Any]) -> list[str]:
    return [
        f"From {event['start']} to {event['end'] or 'the end'}, about {counted(len(event['meters']), 'meter')}"
        f"{' of feeder ' + event['feeder'] if 'feeder' in event else ''} left their usual feed, as when a section is "
        f"switched: {some(event['meters'])}. That makes no record wrong."
        for event in document["events"]
    ]


def visit_rows(document: Mapping[str, Any]) -> list[list[Any]]:
    return [
        [
            k,
            visit["kind"],
            visit["place"],
            visit["what"],
            len(visit["subjects"]) * (visit["kind"] != "switch"),
            visit["confidence"],
            "; ".join(visit["subjects"]),
        ]
        for k, visit in enumerate(document["visits"], 1)
    ]


def audit_files(document: Mapping[str, Any], audited: Audited, inputs: Inputs, visits: list[Visit]) -> dict[str, str]:
    """The text of each file, by name."""
    places, listed = _places(inputs), list(filter(audited.worth_a_visit, audited.findings))
    number = {(f.kind, f.subject): k for k, visit in enumerate(visits, 1) for f in visit.findings}
    files = {
        "audit.json": json.dumps(document, indent=1) + "\n",
        "visits.csv": spreadsheet_csv(VISIT_HEADER, visit_rows(document)),
        "findings.csv": spreadsheet_csv((*Finding._fields, "visit"), [[*f, number[f.kind, f.subject]] for f in listed]),
        "records-corrected.csv": _corrected(inputs, [f for f in listed if f.confidence >= SURE]),
    }
    if places:
        located = [f for visit in visits for f in visit.findings if (f.kind == "switch", f.subject) in places]
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": places[f.kind == "switch", f.subject]},
                "properties": f._asdict() | {"visit": number[f.kind, f.subject]},
            }
            for f in located
        ]
        files["findings.geojson"] = json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
    if inputs.model:
        files["edits.dss"] = model_edits(visits, inputs)
    evidence = Evidence(audited, inputs) if audited.connections else None
    data = {
        "map": _map(inputs, places, visits),
        "evidence": [evidence.of(visit) for visit in visits] if evidence else [],
    }
    page = render(
        "audit.html",
        document=document,
        summary=summary_of(document),
        rows=visit_rows(document),
        events=event_lines(document),
        data=data,
        files=list(files),
        some=some,
    )
    return files | {"report.html": page}


def _places(inputs: Inputs) -> dict[tuple[bool, str], Point]:
    """Of meters, and under True of switches. A bus without coordinates takes those of the nearest above it."""
    records, model = inputs.readings.records or Records(), inputs.model
    places = {(False, meter): record.position for meter, record in records.meters.items() if record.position}
    if model is None or (inputs.table and inputs.table.placed):
        return places
    wanted = {(False, meter): bus for meter, bus in model.bus.items()} | {
        (True, line.name): line.start for line in records.lines if line.switch
    }
    found = {key: model.wiring.position(bus) for key, bus in wanted.items()}
    return {key: place for key, place in found.items() if place}


def _corrected(inputs: Inputs, findings: list[Finding]) -> str:
    """The user's own table with the findings applied; or, without one, the records as they were read."""
    table, readings = inputs.table, inputs.readings
    if table:
        header, column = list(table.header), dict(table.column)
        rows, names, spelling = (
            [list(row) for row in table.rows],
            list(map(table.meter_of, table.rows)),
            spelling_of(table),
        )
        for row, name in zip(rows, names, strict=True):
            row[column["meter"]] = name
    else:
        header, column, spelling = ["meter", "phase", "transformer"], {"phase": 1, "transformer": 2}, {}
        names, records = list(readings.channels), (readings.records or Records()).meters
        phases = [
            " ".join(dict.fromkeys(sorted(readings.labels[k].rstrip("12") for k in columns)))
            for columns in readings.channels.values()
        ]
        rows = [
            [name, "" if "?" in phase else phase, (name in records and records[name].transformer) or ""]
            for name, phase in zip(names, phases, strict=True)
        ]
    row_of = dict(zip(names, rows, strict=True))
    on_file = table.meters if table else {}
    by_transformer = {on_file[name].transformer: list(row) for name, row in row_of.items() if name in on_file}
    for finding in (f for f in findings if f.kind in ("phase", "transformer") and f.subject in row_of):
        if finding.kind not in column:
            column[finding.kind] = len(header)
            for row in (header, *rows):
                row.append(finding.kind if row is header else "")
        found = finding.found or ""
        # The place of the transformer on record goes with its name.
        for role in (role for role in column if finding.kind == "transformer" and role.startswith("transformer_")):
            row_of[finding.subject][column[role]] = (
                by_transformer[found][column[role]] if found in by_transformer else ""
            )
        row_of[finding.subject][column[finding.kind]] = (
            " ".join(spelling.get(p, p) for p in found.split()) if finding.kind == "phase" else found
        )
    return spreadsheet_csv(header, rows)


def _map(inputs: Inputs, places: dict[tuple[bool, str], Point], visits: list[Visit]) -> dict[str, Any]:
    """Each meter's name, place and visit. Without coordinates, transformers stand in rows."""
    records, to_scale, lines = (inputs.readings.records or Records()).meters, bool(places), []
    if not to_scale:
        order = sorted(
            inputs.readings.channels, key=lambda name: ((name in records and records[name].transformer) or "", name)
        )
        width = math.ceil(math.sqrt(1.5 * len(order)))
        places = {(False, name): (k % width, -(k // width)) for k, name in enumerate(order)}
    squeeze = (
        math.cos(math.radians(next(iter(places.values()))[1]))
        if to_scale and inputs.table and inputs.table.geographic
        else 1
    )
    if to_scale and inputs.model and not (inputs.table and inputs.table.placed):
        buses = inputs.model.wiring.circuit.buses
        ends = ((buses[bus].position, buses[above].position) for bus, above in inputs.model.wiring.parent.items())
        lines = [[*a, *b] for a, b in ends if a and b and a != b]
    visit_of = {
        (f.kind == "switch", f.subject): k for k, visit in reversed(list(enumerate(visits))) for f in visit.findings
    }
    points = [
        [key[1], x * squeeze, y, visit_of.get(key, -1)]
        for key, (x, y) in places.items()
        if not key[0] or key in visit_of
    ]
    spots = [
        [
            [squeeze * places[key][0], places[key][1]]
            for f in visit.findings
            if (key := (f.kind == "switch", f.subject)) in places
        ]
        for visit in visits
    ]
    return {"points": points, "lines": lines, "visits": spots, "to_scale": to_scale}
