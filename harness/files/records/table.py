"""A table of records, with a row per meter: its phase, transformer, bus, feeder and place."""

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.contract import MeterRecord, Readings
from feederproof.estimators.labels import WYE, phase_index
from feederproof.harness.files.records import cells, gis
from feederproof.harness.files.records.cells import Phases
from feederproof.harness.files.records.columns import find_columns, meter_column, roles_in
from feederproof.harness.files.records.gis import Point
from feederproof.harness.files.records.sheet import Sheet, read_sheet, unguarded
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.options import AXES, RECORD_ROLES, FileOptions
from feederproof.harness.files.tables.uses import NOT_USED, use_notes

_TOTALS = {"total", "totals", "sum", "grandtotal"}
_ALL = 100_000  # A message about faulty records lists this many, which is all of them.
_DEGREES = 1000  # Coordinates that are further from the origin than this leave no meter on it.


@dataclass(frozen=True, eq=False)
class RecordsTable:
    name: str
    header: list[str]
    rows: list[list[str]]  # as written
    names: list[str]  # the meter of each row
    column: dict[str, int]
    meters: dict[str, MeterRecord]
    phases: dict[str, Phases]
    codes: dict[str, str]  # in which the phases are written, if any
    crs: str | None
    uses: dict[str, str]  # of each column
    notes: list[str]
    faults: list[str]

    @cached_property
    def placed(self) -> bool:
        """Whether it has coordinates, which then count in place of a model's."""
        return any(record.position for record in self.meters.values())

    @cached_property
    def geographic(self) -> bool:
        return bool(self.crs and gis.is_geographic(self.crs))

    def named_like(self, meters: Collection[str]) -> "RecordsTable":
        """With its meters spelt as these are."""
        if not (new := cells.spelt_as(self.meters, meters)):
            return self
        note = f"{counted(len(new), 'meter')} on record matched the readings but for case or a trailing .0."
        return replace(
            self,
            names=[new.get(name, name) for name in self.names],
            meters={new.get(name, name): record for name, record in self.meters.items()},
            phases={new.get(name, name): phases for name, phases in self.phases.items()},
            notes=[*self.notes, note],
        )

    def by_feeder(self) -> dict[str, "RecordsTable"]:
        parts: dict[str, RecordsTable] = {}
        for row, meter in zip(self.rows, self.names, strict=True):
            if feeder := (record := self.meters[meter]).feeder:
                if feeder not in parts:
                    parts[feeder] = replace(self, rows=[], names=[], meters={}, phases={}, notes=[])
                parts[feeder].rows.append(row)
                parts[feeder].names.append(meter)
                parts[feeder].meters[meter] = record
                parts[feeder].phases.update({meter: self.phases[meter]} if meter in self.phases else {})
        return parts

    @cached_property
    def other_columns(self) -> dict[int, str]:
        """Those that say something else than the audit does, such as an address."""
        used = {k for role, k in self.column.items() if role != "bus"}
        return {k: name for k, name in enumerate(self.header) if name and k not in used}

    @cached_property
    def _spelling(self) -> dict[Phases, str]:
        written = Counter(
            (self.phases.get(meter, ()), row[self.column["phase"]])
            for row, meter in zip(self.rows, self.names, strict=True)
            if "phase" in self.column
        )
        coded = {phases: code for code, phases in cells.read_phases(self.codes, self.codes).items() if phases}
        return coded | {phases: text for (phases, text), _ in reversed(written.most_common()) if phases}

    def spelt(self, found: str) -> str:
        """Phases such as "a", "ca" or "b c a", as this table most often writes them."""
        phases = tuple(found.replace(" ", ""))
        in_any_order = self._spelling.get(tuple(sorted(phases))) if self.codes or " " not in found else None
        return self._spelling.get(phases) or in_any_order or " ".join(self._spelling.get((p,), p) for p in phases)


def open_records(source: Path | pd.DataFrame, options: FileOptions) -> Sheet:
    return read_sheet(source, options, lambda row: len(roles_in(row)))


def feeders_in(sheet: Sheet) -> set[str]:
    column = find_columns(sheet)[0]
    return set(cells.unified(sheet.columns[column["feeder"]])) - {""} if "feeder" in column else set()


def records_of(sheet: Sheet, known: Collection[str] = ()) -> RecordsTable:
    """`known` are meters that have readings. `faults` lists what is wrong with the rows, for the caller to report."""
    column, reasons = find_columns(sheet)
    if "meter" not in column and (found := meter_column(sheet, {*column.values(), *reasons}, known)) is not None:
        column = {"meter": found} | {role: k for role, k in column.items() if k != found}
    if "meter" not in column or len(column) + len(reasons) < 2:
        raise sheet.error(
            f"records need a column `meter`, and one or more of {some(RECORD_ROLES[1:9], 9)}. The header has "
            f"{some(sheet.header, 12)}. To name one, pass --record-column ROLE=NAME."
        )
    notes, faults = list(sheet.notes), list[str]()
    kept = _without_trimmings(sheet, column, notes)
    text = {role: [sheet.columns[k][row] for row in kept] for role, k in column.items()}
    names, lines = [unguarded(sheet.rows[row][column["meter"]]) for row in kept], [sheet.lines[row] for row in kept]
    if not any(names):
        raise sheet.error("there are no records under the header.")
    blank = [""] * len(kept)
    units, feeders = (cells.unified(text.get(role, blank)) for role in ("transformer", "feeder"))
    codes, spelt = _phases(sheet, column, text.get("phase", blank), lines, notes, faults)
    places, poles, crs, used = _places(sheet, text, lines, faults)
    meters, phases, found_at, again = dict[str, MeterRecord](), dict[str, Phases](), dict[str, list[int]](), []
    for k, (meter, line) in enumerate(zip(names, lines, strict=True)):
        record = MeterRecord(
            units[k] or None, text.get("bus", blank)[k] or None, feeders[k] or None, places[k], poles[k]
        )
        if not meter:
            faults.append(f"{sheet.unit} {line} names no meter.")
        elif meter in meters and (meters[meter], phases.get(meter, ())) == (record, spelt[k]):
            again.append(line)
        else:
            meters[meter] = record
            phases |= {meter: spelt[k]} if spelt[k] else {}
            found_at.setdefault(meter, []).append(line)
    if repeated := [f'"{meter}" ({sheet.unit}s {some(at)})' for meter, at in found_at.items() if len(at) > 1]:
        faults.append(f"Meters with more than one row, and these differ: {listed(repeated)}.")
    if again:
        notes.append(
            f"Dropped {counted(len(again), 'row')} that repeat an earlier one: {sheet.unit} {some(again, 50)}."
        )
    role_of = {k: role for role, k in column.items() if role in (*RECORD_ROLES[:5], *used)}
    uses = {
        name: f"the {role_of[k].replace('_', ' ')}"
        if k in role_of
        else NOT_USED + f" ({reasons.get(k)})" * (k in reasons)
        for k, name in enumerate(sheet.header)
        if name
    }
    notes = [*use_notes(uses, "Columns of the records"), *(f"{sheet.name}: {note}" for note in notes)]
    rows = [sheet.rows[row] for row in kept]
    return RecordsTable(sheet.name, sheet.header, rows, names, column, meters, phases, codes, crs, uses, notes, faults)


def _without_trimmings(sheet: Sheet, column: dict[str, int], notes: list[str]) -> range:
    """The rows, without one of units under the header and one of totals at the end."""
    if not sheet.rows:
        return range(0)
    first, last = sheet.rows[0], sheet.rows[-1]
    named = any(first[column[role]] for role in ("meter", "phase") if role in column)
    units, totals = not named and not re.search(r"\d", "".join(first)), plain(last[column["meter"]]) in _TOTALS
    notes += [f"Dropped {sheet.unit} {sheet.lines[0]}, which holds units."] * units
    notes += [f"Dropped {sheet.unit} {sheet.lines[-1]}, which holds totals."] * totals
    return range(units, len(sheet.rows) - totals)


def _phases(
    sheet: Sheet, column: dict[str, int], texts: list[str], lines: list[int], notes: list[str], faults: list[str]
) -> tuple[dict[str, str], list[Phases]]:
    counts, codes = Counter(texts), sheet.options.phase_codes
    if not codes and cells.is_arcfm(counts):
        codes = cells.ARCFM
        notes.append("Phases were read as ArcFM's codes, 4=A,2=B,1=C,7=ABC. For others, pass --phase-codes.")
    if not codes and cells.may_count_from_zero(counts):
        faults.append(
            f'Under "{sheet.header[column["phase"]]}", 0 may be the first phase or an unknown one. '
            "Pass --phase-codes 0=A,1=B,2=C for the first, or --phase-codes 0=unknown."
        )
    spelt = cells.read_phases(counts, codes)
    if odd := [
        f'"{text}" ({sheet.unit} {line})' for text, line in zip(texts, lines, strict=True) if spelt[text] is None
    ]:
        faults.append(
            f"Phases that are none of A B C, 1 2 3, L1 L2 L3, R S T or R Y B: {listed(odd)}. "
            "If they are codes, say what each is, as in --phase-codes CODE=A,CODE=ABC,CODE=unknown."
        )
    return codes, [spelt[text] or () for text in texts]


def _places(
    sheet: Sheet, text: dict[str, list[str]], lines: list[int], faults: list[str]
) -> tuple[list[Point | None], list[Point | None], str | None, list[str]]:
    """Those of the meters and of their transformers, which must be in one system; that; and the roles used."""
    text, crs = dict(text), sheet.options.crs or sheet.crs
    origin = {role: role for role in text}
    for prefix in (prefix for prefix in ("", "transformer_") if f"{prefix}wkt" in text and f"{prefix}x" not in text):
        points = [cells.point_of(cell) or ("", "", None) for cell in text[f"{prefix}wkt"]]
        text |= {f"{prefix}x": [x for x, _, _ in points], f"{prefix}y": [y for _, y, _ in points]}
        origin |= {prefix + axis: f"{prefix}wkt" for axis in "xy"}
        crs = crs or next((point[2] for point in points if point[2]), None)
    in_degrees = text.keys() >= {"lon", "lat"}
    crs = gis.WGS84 if in_degrees else crs
    geographic, axes = bool(crs and gis.is_geographic(crs)), AXES[2:] if in_degrees else AXES[:2]
    pairs = [[prefix + axis for axis in axes] for prefix in ("", "transformer_")]
    used = [role for pair in pairs if text.keys() >= {*pair, *pairs[0]} for role in pair]
    decimal = None if geographic else cells.decimal_sign(cell for role in used for cell in text[role][:1000])
    found: list[list[Point | None]] = [[None] * len(lines) for _ in pairs]
    for pair, places in zip(pairs, found, strict=True):
        for k, (x, y) in enumerate(zip(*map(text.__getitem__, pair), strict=True) if pair[0] in used else ()):
            try:
                places[k] = _position(x, y, decimal, geographic)
            except ValueError:
                cause = f'the coordinates of "{text["meter"][k]}" are not two numbers in range.'
                faults.append(f"{sheet.unit} {lines[k]}: {cause}" + " Check --crs." * (geographic and not in_degrees))
        # A GIS puts what it cannot place on the origin.
        if geographic or min((math.hypot(*at) for at in places if at and any(at)), default=0) > _DEGREES:
            places[:] = [at if at and any(at) else None for at in places]
    if crs:
        gis.to_wgs84([at for at in found[0] if at], crs)
    return found[0], found[1], crs, [origin[role] for role in used]


def _position(first: str, second: str, decimal: str | None, geographic: bool) -> Point | None:
    if not (first and second):
        return None
    x, y = cells.number_of(first, decimal), cells.number_of(second, decimal)
    if not math.isfinite(x + y) or (geographic and (abs(x) > 360 or abs(y) > 90)):
        raise ValueError
    return x, y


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
