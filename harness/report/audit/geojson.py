"""An audit's findings as GeoJSON, for a GIS."""

import json

from feederproof.harness.files.records.gis import to_wgs84
from feederproof.harness.report.audit.document import AuditDocument, findings_to_visit
from feederproof.harness.work_list.feeder_map import FeederMap


def findings_geojson(document: AuditDocument, feeder_map: FeederMap) -> str:
    """Return a point for each finding that has a visit and a position.

    Points are in longitude and latitude if the coordinate system is known, and otherwise as on record.
    """
    findings = []
    positions = []
    for finding in findings_to_visit(document):
        position = feeder_map.position_of(finding["kind"], finding["subject"])
        if position:
            findings.append(finding)
            positions.append(position)
    if feeder_map.crs:
        positions = to_wgs84(positions, feeder_map.crs)
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": position}, "properties": finding}
        for finding, position in zip(findings, positions, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
