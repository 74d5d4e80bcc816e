"""The data of the map on an audit's page, which `templates/audit_map.js` draws.

Each item is a named tuple. JSON stores it as a plain array, which keeps a page with thousands of meters small.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feederproof.harness.files.records.distances import in_metres
from feederproof.harness.files.records.gis import Point
from feederproof.harness.report.audit.document import AuditDocument, findings_to_visit
from feederproof.harness.report.grouping import distinct, group_by
from feederproof.harness.work_list.feeder_map import FeederMap

_NO_TRANSFORMER = -1
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # A spiral with this step fills a disc evenly.
_SPIRAL_RADIUS = 0.4  # of the spacing of a schematic's transformers, so that neighbouring discs do not touch
_SPIRAL_START = 2  # The first steps are left out, to leave room for the transformer's symbol.

_Corrections = Mapping[tuple[str, str], str | None]  # the right value, if it is known, by kind and meter


class MapMeter(NamedTuple):
    """A meter, with its phase and transformer after the audit's corrections."""

    x: float
    y: float
    name: str
    phase: str
    transformer: int  # an index into the map's transformers


class MapTransformer(NamedTuple):
    """A service transformer."""

    x: float
    y: float
    name: str
    has_recorded_position: bool


class MapMark(NamedTuple):
    """A meter or switch that a crew is to visit. Only a finding on its transformer has the last two fields."""

    x: float
    y: float
    visit: int  # an index into the work list, from 0
    subject: str
    recorded_transformer: int = _NO_TRANSFORMER
    proposed_transformer: int = _NO_TRANSFORMER


class _MapFrame:
    """Converts positions to the map's coordinates, which are metres if the user's system allows it."""

    def __init__(self, positions: Sequence[Sequence[float]], crs: str | None, is_to_scale: bool) -> None:
        points = distinct(map(_as_point, positions))
        metres = in_metres(points, crs) if is_to_scale else None
        self.unit: str | None
        if metres is None:
            offsets = np.array(points) - points[0]
            self.unit = "units" if is_to_scale else None
        else:
            offsets = metres
            self.unit = "m"
        self._offsets = dict(zip(points, offsets.tolist(), strict=True))

    def coordinates(self, position: Sequence[float]) -> Point:
        """Six digits are enough for a screen, and keep the page small."""
        x, y = self._offsets[_as_point(position)]
        return float(f"{x:.6g}"), float(f"{y:.6g}")


def map_data(document: AuditDocument, feeder_map: FeederMap) -> dict[str, Any]:
    """Return the `meters`, `transformers`, `lines` and `marks` of the map, and the `unit` of their coordinates.

    The unit is "m", or "units" for the user's own. It is None if no meter has a position, and the map is a schematic.
    """
    statements = (*document["findings"], *document["filled"], *document.get("verified", ()))
    corrections = {(statement["kind"], statement["subject"]): statement["found"] for statement in statements}
    meter_positions, transformer_positions = _positions(feeder_map, corrections)
    positions: list[Sequence[float]] = [
        *meter_positions.values(),
        *transformer_positions.values(),
        *feeder_map.switches.values(),
    ]
    for line in feeder_map.lines:  # Each is the x and y of one end, and then those of the other.
        positions += [line[:2], line[2:]]
    frame = _MapFrame(positions, feeder_map.crs, is_to_scale=feeder_map.has_positions)
    transformer_indices: dict[str | None, int] = {name: index for index, name in enumerate(transformer_positions)}

    meters = []
    for meter, position in meter_positions.items():
        record = feeder_map.sites[meter]
        phase = corrections.get(("phase", meter)) or record.phase or ""
        transformer = corrections.get(("transformer", meter), record.transformer)
        transformer_index = transformer_indices.get(transformer, _NO_TRANSFORMER)
        meters.append(MapMeter(*frame.coordinates(position), meter, phase, transformer_index))
    transformers = [
        MapTransformer(*frame.coordinates(position), name, name in feeder_map.transformers)
        for name, position in transformer_positions.items()
    ]
    lines = []
    if feeder_map.has_positions:
        lines = [[*frame.coordinates(line[:2]), *frame.coordinates(line[2:])] for line in feeder_map.lines]
    marks = []
    for finding in findings_to_visit(document):
        subject_positions = feeder_map.switches if finding["kind"] == "switch" else meter_positions
        if finding["subject"] in subject_positions:
            coordinates = frame.coordinates(subject_positions[finding["subject"]])
            marks.append(_mark(finding, coordinates, transformer_indices))
    return {"meters": meters, "transformers": transformers, "lines": lines, "marks": marks, "unit": frame.unit}


def _mark(finding: Mapping[str, Any], coordinates: Point, transformer_indices: Mapping[str | None, int]) -> MapMark:
    mark = MapMark(*coordinates, visit=finding["visit"] - 1, subject=finding["subject"])
    if finding["kind"] != "transformer":
        return mark
    return mark._replace(
        recorded_transformer=transformer_indices.get(finding["recorded"], _NO_TRANSFORMER),
        proposed_transformer=transformer_indices.get(finding["found"], _NO_TRANSFORMER),
    )


def _positions(feeder_map: FeederMap, corrections: _Corrections) -> tuple[dict[str, Point], dict[str, Point]]:
    """The positions of the meters and of the transformers. A transformer that has none stands amid its meters."""
    meters_by_transformer = group_by(feeder_map.sites, lambda meter: feeder_map.sites[meter].transformer)
    if not feeder_map.has_positions:
        return _schematic_positions(meters_by_transformer)
    meter_positions = {meter: record.position for meter, record in feeder_map.sites.items() if record.position}
    transformer_positions = dict(feeder_map.transformers)
    for transformer, meters in meters_by_transformer.items():
        if not transformer or transformer in transformer_positions:
            continue
        staying_meters = [meter for meter in meters if ("transformer", meter) not in corrections]
        positions = [meter_positions[meter] for meter in staying_meters or meters if meter in meter_positions]
        if positions:
            transformer_positions[transformer] = _as_point(np.median(positions, axis=0).tolist())
    return meter_positions, transformer_positions


def _schematic_positions(
    meters_by_transformer: Mapping[str | None, list[str]],
) -> tuple[dict[str, Point], dict[str, Point]]:
    """Put the transformers on a square grid, each with its meters on a spiral around it."""
    meter_positions = {}
    transformer_positions = {}
    column_count = math.ceil(math.sqrt(len(meters_by_transformer)))
    transformers = sorted(meters_by_transformer, key=lambda transformer: transformer or "")
    for cell, transformer in enumerate(transformers):
        row, column = divmod(cell, column_count)
        x = float(column)
        y = float(-row)
        if transformer:
            transformer_positions[transformer] = (x, y)
        meters = meters_by_transformer[transformer]
        for step, meter in enumerate(meters):
            radius = _SPIRAL_RADIUS * math.sqrt((step + _SPIRAL_START) / (len(meters) + _SPIRAL_START))
            angle = step * _GOLDEN_ANGLE
            meter_positions[meter] = (x + radius * math.cos(angle), y + radius * math.sin(angle))
    return meter_positions, transformer_positions


def _as_point(coordinates: Sequence[float]) -> Point:
    """A position that has been stored as JSON is a list, which cannot be a key."""
    return coordinates[0], coordinates[1]
