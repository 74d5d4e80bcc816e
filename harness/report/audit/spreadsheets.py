"""An audit's spreadsheets: the work list that a crew carries, the findings, and the corrected records."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from feederproof.estimators.contract import Finding
from feederproof.harness.files.records.gis import Point, is_geographic, to_wgs84
from feederproof.harness.files.records.table import RecordsTable
from feederproof.harness.report.audit.corrected_records import corrected_files
from feederproof.harness.report.audit.document import (
    AuditDocument,
    is_territory,
    visit_columns,
    visit_numbers,
    visit_rows,
    with_feeder_column,
    with_status_column,
)
from feederproof.harness.report.spreadsheet import spreadsheet_csv
from feederproof.harness.work_list.feeder_map import FeederMap
from feederproof.harness.work_list.verified import VERIFIED_COLUMNS


def spreadsheets(document: AuditDocument, feeder_map: FeederMap, table: RecordsTable | None) -> dict[str, str]:
    """Return the text of each CSV file, by its name. filled.csv and groups.csv are left out if they have no row."""
    files = {"visits.csv": _work_list_csv(document, feeder_map, table), "findings.csv": _findings_csv(document)}
    files |= corrected_files(document, feeder_map, table)
    if document["filled"]:
        header = with_feeder_column(document, ["kind", "subject", "found", "confidence"])
        files["filled.csv"] = _csv_of_dicts(header, document["filled"])
    group_rows = []
    for number, group in enumerate(document["groups"], 1):
        group_rows += [group | {"group": number, "meter": meter} for meter in group["meters"]]
    if group_rows:
        files["groups.csv"] = _csv_of_dicts(with_feeder_column(document, ["kind", "group", "meter"]), group_rows)
    return files


def _csv_of_dicts(header: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> str:
    return spreadsheet_csv(header, [list(map(row.get, header)) for row in rows])


def _findings_csv(document: AuditDocument) -> str:
    numbers = visit_numbers(document)
    rows = [finding | {"visit": numbers[finding["kind"], finding["subject"]]} for finding in document["findings"]]
    header = with_feeder_column(document, with_status_column(document, [*Finding._fields, "visit"]))
    return _csv_of_dicts(header, rows)


def _work_list_csv(document: AuditDocument, feeder_map: FeederMap, table: RecordsTable | None) -> str:
    """Each row has the visit, its position, the user's other columns such as an address, and blanks for the crew."""
    rows = visit_rows(document)
    positions = []
    for row, visit in zip(rows, document["visits"], strict=True):
        subject = _representative_subject(visit, feeder_map)
        row["meter"] = "" if visit["kind"] == "switch" else subject
        positions.append(feeder_map.position_of(visit["kind"], subject))
    coordinate_columns = _add_coordinates(rows, positions, feeder_map)
    audit_columns = [*visit_columns(document), "meter", *coordinate_columns]
    crew_columns = _crew_columns(document)

    other_columns = table.other_columns if table else {}
    reserved_titles = {*audit_columns, *crew_columns, *VERIFIED_COLUMNS.values()}
    other_titles = [_distinct_title(title, reserved_titles) for title in other_columns.values()]
    record_of_meter = dict(zip(table.row_meters, table.rows, strict=True)) if table else {}
    crew_cells = [""] * len(crew_columns)
    cells = []
    for row in rows:
        record = record_of_meter.get(row["meter"])
        other_cells = [record[column] if record else "" for column in other_columns]
        cells.append([*map(row.get, audit_columns), *other_cells, *crew_cells])
    return spreadsheet_csv([*audit_columns, *other_titles, *crew_columns], cells)


def _representative_subject(visit: Mapping[str, Any], feeder_map: FeederMap) -> str:
    """A visit to several meters is listed under the first that has a position."""
    for subject in visit["subjects"]:
        if feeder_map.position_of(visit["kind"], subject):
            return subject
    return visit["subjects"][0]


def _add_coordinates(
    rows: Sequence[dict[str, Any]], positions: Sequence[Point | None], feeder_map: FeederMap
) -> list[str]:
    """Add x and y, longitude and latitude, or both, to the rows that have a position. Return the new columns."""
    if not feeder_map.has_positions:
        return []
    located_rows = [row for row, position in zip(rows, positions, strict=True) if position]
    points = [position for position in positions if position]
    columns = []
    is_in_degrees = feeder_map.crs and is_geographic(feeder_map.crs)
    if not is_in_degrees:
        columns += ["x", "y"]
        for row, (x, y) in zip(located_rows, points, strict=True):
            row.update(x=x, y=y)
    if feeder_map.crs:
        columns += ["lon", "lat"]
        for row, (longitude, latitude) in zip(located_rows, to_wgs84(points, feeder_map.crs), strict=True):
            row.update(lon=longitude, lat=latitude)
    return columns


def _crew_columns(document: AuditDocument) -> list[str]:
    """A crew fills these in, and `--verified` reads them back."""
    columns = [VERIFIED_COLUMNS["phase"], VERIFIED_COLUMNS["transformer"]]
    is_feeder_of_territory = "feeder" in document["inputs"]
    if is_territory(document) or is_feeder_of_territory:
        columns.append(VERIFIED_COLUMNS["feeder"])
    return [*columns, "remarks"]


def _distinct_title(title: str, reserved_titles: Collection[str]) -> str:
    return f"{title} (on record)" if title.lower() in reserved_titles else title
