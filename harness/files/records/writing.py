"""Write the records of simulated readings."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from feederproof.estimators.contract import Line, MeterRecord, Readings, Records
from feederproof.estimators.labels import UNKNOWN
from feederproof.harness.files.atomic import write_text


def record_rows(readings: Readings, records: Records) -> list[list[str]]:
    """A header, and a row for each meter."""
    poles = any(record.transformer_position for record in records.meters.values())
    feeders = any(record.feeder for record in records.meters.values())
    meters = [
        [
            "meter",
            "phase",
            "transformer",
            "bus",
            "x",
            "y",
            *("transformer_x", "transformer_y") * poles,
            *["feeder"] * feeders,
        ]
    ]
    for meter, columns in readings.channels.items():
        record, labels = (
            records.meters.get(meter, MeterRecord()),
            sorted(readings.labels[k].rstrip("12") for k in columns),
        )
        phases = dict.fromkeys("".join(labels) if len(labels) > 1 else labels)
        places = (record.position, record.transformer_position)[: 1 + poles]
        meters.append(
            [
                meter,
                "" if UNKNOWN in "".join(labels) else "".join(phases),
                record.transformer or "",
                record.bus or "",
                *(str(value) for place in places for value in place or ("", "")),
                *[record.feeder or ""] * feeders,
            ]
        )
    return meters


def write_records(readings: Readings, folder: Path) -> dict[str, Path]:
    """Write records.csv, and lines.csv if there is a model on record. Return those written, by their stems."""
    if (records := readings.records) is None:
        return {}
    tables: dict[str, Sequence[Sequence[object]]] = {"records": record_rows(readings, records)}
    if records.lines:
        tables["lines"] = [
            (*Line._fields, "from_source"),
            *((*line, line.start == records.source) for line in records.lines),
        ]
    for name, rows in tables.items():
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        write_text(folder / f"{name}.csv", text.getvalue())
    return {name: folder / f"{name}.csv" for name in tables}
