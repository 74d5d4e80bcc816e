"""Write the files that report on an audit."""

import json
from pathlib import Path

from feederproof.errors import short_list
from feederproof.harness.files.out_folder import write_files
from feederproof.harness.files.records.table import RecordsTable
from feederproof.harness.report.audit.document import AuditDocument, is_inconclusive, is_territory, visit_rows
from feederproof.harness.report.audit.geojson import findings_geojson
from feederproof.harness.report.audit.map_data import map_data
from feederproof.harness.report.audit.spreadsheets import spreadsheets
from feederproof.harness.report.audit.wording import event_lines, summary_line, unchecked_line, validation_lines
from feederproof.harness.report.html import render_page
from feederproof.harness.work_list.feeder_map import FeederMap, evidence_key
from feederproof.harness.work_list.head_end import merge_head_end_findings

AUDIT_FILES = (
    "audit.json",
    "visits.csv",
    "findings.csv",
    "findings.geojson",
    "filled.csv",
    "groups.csv",
    "records-corrected.csv",
    "changes.csv",
    "edits.dss",
    "report.html",
)


def write_audit(
    folder: Path, document: AuditDocument, feeder_map: FeederMap, table: RecordsTable | None, edits: str | None = None
) -> None:
    """Write those of the `AUDIT_FILES` that apply to an audit of one feeder or of a territory.

    Args:
        document: the audit's, in which each meter still has its own clock finding. The spreadsheets and the map keep
            those, while audit.json has one finding for a clock offset that many meters share.
        feeder_map: each meter's record and position, and the evidence for each visit.
        table: the user's records, if any were given.
        edits: the DSS commands that correct the model on record.
    """
    published_document = merge_head_end_findings(document)
    files = {"audit.json": json.dumps(published_document, indent=1) + "\n"}
    files |= spreadsheets(document, feeder_map, table)
    if feeder_map.has_positions:
        files["findings.geojson"] = findings_geojson(document, feeder_map)
    if edits:
        files["edits.dss"] = edits
    files["report.html"] = _audit_page(document, feeder_map, summary_line(published_document), list(files))
    write_files(folder, files)


def _audit_page(document: AuditDocument, feeder_map: FeederMap, summary: str, file_names: list[str]) -> str:
    variables = {
        "document": document,
        "summary": summary,
        "unchecked": unchecked_line(document),
        "is_inconclusive": is_inconclusive(document),
        "validation_lines": validation_lines(document),
        "event_lines": event_lines(document),
        "file_names": file_names,
        "short_list": short_list,
    }
    if is_territory(document):
        return render_page("territory.html", **variables)
    evidence = [feeder_map.evidence.get(evidence_key(visit["kind"], visit["subjects"])) for visit in document["visits"]]
    script_data = {"map": map_data(document, feeder_map), "evidence": evidence}
    return render_page("audit.html", **variables, visits=visit_rows(document), script_data=script_data)
