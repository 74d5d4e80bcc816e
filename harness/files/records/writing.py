"""Write the records of simulated readings as a utility would export them."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from feederproof.estimators.contract import Line, MeterRecord, Readings, Records
from feederproof.estimators.labels import UNKNOWN
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.records.gis import Point


def record_rows(readings: Readings, records: Records) -> list[list[str]]:
    """Return a header, and then a row for each meter that has readings."""
    has_transformer_positions = any(record.transformer_position for record in records.meters.values())
    has_feeders = any(record.feeder for record in records.meters.values())
    header = ["meter", "phase", "transformer", "bus", "x", "y"]
    if has_transformer_positions:
        header += ["transformer_x", "transformer_y"]
    if has_feeders:
        header.append("feeder")

    rows = [header]
    for meter, channels in readings.channels.items():
        record = records.meters.get(meter, MeterRecord())
        phase = _phase_cell([readings.labels[channel] for channel in channels])
        row = [meter, phase, record.transformer or "", record.bus or "", *_position_cells(record.position)]
        if has_transformer_positions:
            row += _position_cells(record.transformer_position)
        if has_feeders:
            row.append(record.feeder or "")
        rows.append(row)
    return rows


def _phase_cell(labels: list[str]) -> str:
    """Return a meter's phases, with each letter once: "a" for the legs a1 and a2, and "abc" for ab, bc and ca."""
    letters = "".join(sorted(label.rstrip("12") for label in labels))
    if UNKNOWN in letters:
        return ""
    if len(labels) == 1:
        return letters
    return "".join(dict.fromkeys(letters))


def _position_cells(position: Point | None) -> list[str]:
    if not position:
        return ["", ""]
    return [str(coordinate) for coordinate in position]


def write_records(readings: Readings, folder: Path) -> dict[str, Path]:
    """Write records.csv, and lines.csv if there is a model on record. Return the files, by their stems."""
    records = readings.records
    if records is None:
        return {}
    files = {"records": folder / "records.csv"}
    _write_csv(files["records"], record_rows(readings, records))
    if records.lines:
        files["lines"] = folder / "lines.csv"
        header = (*Line._fields, "from_source")
        # The last column, from_source, is True for a line that starts at the source's bus.
        rows = [(*line, line.start == records.source) for line in records.lines]
        _write_csv(files["lines"], [header, *rows])
    return files


def _write_csv(file: Path, rows: Sequence[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_text(file, text.getvalue())
