"""A table of records, with a row per meter: its phase, transformer, bus, feeder and place."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from feederproof.errors import FeederproofError, some
from feederproof.estimators.contract import Line, MeterRecord, Readings
from feederproof.estimators.labels import UNKNOWN, WYE, phase_index
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import phases_of
from feederproof.harness.files.tables.table import cell_texts, open_table

_SYNONYMS = {
    "meter": "meter meterid meterno meternumber metername meterserial serial serialnumber servicepoint servicepointid "
    "deviceid customer customerid id name",
    "phase": "phase phases phasing phaselabel recordedphase phasecode ph",
    "transformer": "transformer transformerid transformername xfmr xfmrid trafo tx dt dtid",
    "bus": "bus busid busname node nodeid",
    "feeder": "feeder feederid feedername circuit circuitid",
    "x": "x easting xcoord xcoordinate",
    "y": "y northing ycoord ycoordinate",
    "lon": "lon long lng longitude",
    "lat": "lat latitude",
}
_AXES = ("x", "y", "lon", "lat")
# The recorded transformer's place, as in transformer_x or xfmr_lat.
_SYNONYMS |= {
    f"transformer_{axis}": " ".join(
        unit + word for unit in _SYNONYMS["transformer"].split() for word in _SYNONYMS[axis].split()
    )
    for axis in _AXES
}
_BLANK = {"", "-", "?", "na", "n/a", "nan", "none", "null", "unknown"}
_TOTALS = {"total", "totals", "sum", "grandtotal"}
_ALL = 100_000  # A message about faulty records lists this many, which is all of them.


@dataclass(frozen=True, eq=False)
class RecordsTable:
    name: str
    header: list[str]
    rows: list[list[str]]  # as written
    column: dict[str, int]
    meters: dict[str, MeterRecord]
    phases: dict[str, tuple[str, ...]]
    faults: list[str] = field(default_factory=list)

    @property
    def geographic(self) -> bool:
        return "lat" in self.column and "lon" in self.column

    @cached_property
    def placed(self) -> bool:
        """Whether it has coordinates, which then count in place of a model's."""
        return any(record.position for record in self.meters.values())

    def meter_of(self, row: list[str]) -> str:
        return _unguarded(row[self.column["meter"]])

    def by_feeder(self) -> dict[str, "RecordsTable"]:
        parts: dict[str, RecordsTable] = {}
        for row in self.rows:
            if feeder := (record := self.meters[meter := self.meter_of(row)]).feeder:
                if feeder not in parts:
                    parts[feeder] = replace(self, rows=[], meters={}, phases={})
                parts[feeder].rows.append(row)
                parts[feeder].meters[meter] = record
                parts[feeder].phases.update({meter: self.phases[meter]} if meter in self.phases else {})
        return parts


def is_records_header(header: list[str]) -> bool:
    roles = _columns(header)
    ends = {"from", "frombus", "fromnode", "parent", "bus1"}.intersection(map(plain, header))
    return "meter" in roles and bool(roles.keys() & {"phase", "transformer"}) and not ends


def read_records_table(source: Path | pd.DataFrame, encoding: str | None = None) -> RecordsTable:
    """`faults` lists what is wrong with its rows, for the caller to report along with any others."""
    with open_table(source, FileOptions(encoding=encoding), lambda row: "meter" in _columns(row)) as table:
        numbered = [
            (int(line), list(row))
            for lines, columns in table.batches
            for line, *row in zip(lines, *map(cell_texts, columns), strict=True)
            if any(row) and list(row) != table.header
        ]
    column, numbered = _columns(table.header), sorted(numbered)
    if "meter" not in column and "bus" in column:
        column["meter"] = column.pop("bus")
    if "meter" not in column or len(column) < 2:
        raise table.error(
            None,
            f"records need a column `meter`, and one or more of {some(list(_SYNONYMS)[1:9], 9)}. "
            f"The header has {some(table.header, 12)}.",
        )
    numbered = _without_trimmings(numbered, column)
    meters, written, lines, faults = dict[str, MeterRecord](), dict[str, str](), dict[str, list[int]](), list[str]()
    for line, row in numbered:
        cell = {role: text for role, k in column.items() if (text := _unguarded(row[k])).lower() not in _BLANK}
        if not (meter := _unguarded(row[column["meter"]])):
            faults.append(f"{table.unit} {line} names no meter.")
            continue
        try:
            places = _position(cell, ""), _position(cell, "transformer_")
        except ValueError:
            faults.append(f'{table.unit} {line}: the coordinates of "{meter}" are not two numbers in range.')
            places = None, None
        meters[meter], written[meter] = (
            MeterRecord(cell.get("transformer"), cell.get("bus"), cell.get("feeder"), *places),
            cell.get("phase", ""),
        )
        lines.setdefault(meter, []).append(line)
    if repeated := [f'"{meter}" ({table.unit}s {some(found)})' for meter, found in lines.items() if len(found) > 1]:
        faults.append(f"Meters with more than one row: {some(repeated, _ALL)}.")
    spelt = phases_of(set(written.values()))
    if odd := [f'"{text}" ({table.unit} {lines[meter][0]})' for meter, text in written.items() if spelt[text] is None]:
        faults.append(f"Phases that are none of A B C, 1 2 3, L1 L2 L3, R S T or R Y B: {some(odd, _ALL)}.")
    if not meters:
        raise table.error(None, "there are no records under the header.")
    phases = {meter: found for meter, text in written.items() if (found := spelt[text])}
    return RecordsTable(table.name, table.header, [row for _, row in numbered], column, meters, phases, faults)


def _without_trimmings(numbered: list[tuple[int, list[str]]], column: dict[str, int]) -> list[tuple[int, list[str]]]:
    """Without a row of units under the header, and a row of totals at the end."""
    if not numbered:
        return numbered
    first, last = numbered[0][1], numbered[-1][1]
    units = not any(first[column[role]] for role in ("meter", "phase") if role in column) and not re.search(
        r"\d", "".join(first)
    )
    totals = plain(last[column["meter"]]) in _TOTALS
    return numbered[units : len(numbered) - totals]


def _columns(header: list[str]) -> dict[str, int]:
    """For each role, the column whose name comes first among its synonyms."""
    names = {plain(name): k for k, name in reversed(list(enumerate(header)))}
    found = {
        role: next((names[word] for word in words.split() if word in names), None) for role, words in _SYNONYMS.items()
    }
    return {role: k for role, k in found.items() if k is not None}


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _position(cell: dict[str, str], prefix: str) -> tuple[float, float] | None:
    """A transformer's place counts only in the same system as its meter's."""
    geographic = bool(cell.keys() & {"lon", "lat"})
    keys = [prefix + axis for axis in (_AXES[2:] if geographic else _AXES[:2])]
    if not cell.keys() >= set(keys):
        return None
    x, y = (float(_decimal_point(cell.get(key, ""))) for key in keys)
    if not math.isfinite(x + y) or (geographic and (abs(x) > 360 or abs(y) > 90)):
        raise ValueError
    return x, y


def _decimal_point(text: str) -> str:
    """The last of a point and a comma is the decimal sign, and any other mark groups digits."""
    text = re.sub(r"[\s'\u2019]", "", text).replace("\u2212", "-")
    return re.sub(r"[.,](?=.*[.,])", "", text).replace(",", ".")


def relabelled(readings: Readings, phases: dict[str, tuple[str, ...]]) -> Readings:
    """Label each meter's channels by its phases on record, where those fit its channels."""
    labels = list(readings.labels)
    for meter, columns in readings.channels.items():
        columns, recorded = sorted(columns, key=readings.labels.__getitem__), phases.get(meter, ())
        if len(recorded) == 1 and len(columns) == 2:
            recorded = (f"{recorded[0]}1", f"{recorded[0]}2")
        elif len(recorded) == 2 and len(columns) == 1 and set(recorded) <= set(WYE):
            first, second = map(phase_index, recorded)
            recorded = ("".join(recorded if (second - first) % 3 == 1 else recorded[::-1]),)
        # A meter's own labels say which channel is which. A record that lists the same phases adds nothing to them.
        if len(recorded) == len(columns) and {*map(phase_index, recorded)} != {phase_index(labels[k]) for k in columns}:
            for column, label in zip(columns, recorded, strict=True):
                labels[column] = label
    return replace(readings, labels=tuple(labels))


def refuse_faults(name: str, faults: list[str]) -> None:
    if faults:
        raise FeederproofError("\n  ".join([f"{name}: these records cannot be used as they are.", *faults]))


def listed(names: list[str]) -> str:
    return some(names, _ALL)


def spelling_of(table: RecordsTable) -> dict[str, str]:
    """How the table most often writes each phase."""
    cells = Counter(
        (table.phases.get(table.meter_of(row), ()), row[table.column["phase"]])
        for row in table.rows
        if "phase" in table.column
    )
    return {
        phases[0]: text
        for (phases, text), _ in reversed(cells.most_common())
        if len(phases) == 1 and phases[0] != UNKNOWN
    }


def write_records(readings: Readings, folder: Path) -> dict[str, Path]:
    """Write records.csv, and lines.csv if there is a model on record. Return those written, by their stems."""
    if (records := readings.records) is None:
        return {}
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
    tables: dict[str, Sequence[Sequence[object]]] = {"records": meters}
    if records.lines:
        tables["lines"] = [
            (*Line._fields, "from_source"),
            *((*line, line.start == records.source) for line in records.lines),
        ]
    for name, rows in tables.items():
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        write_text(folder / f"{name}.csv", text.getvalue())
    return {name: folder / f"{name}.csv" for name in tables}
