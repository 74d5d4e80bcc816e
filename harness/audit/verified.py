"""What crews saw: a table in the records' columns, or a work list that they have filled in."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from feederproof.errors import counted, some
from feederproof.estimators.contract import MeterRecord
from feederproof.harness.files.records import cells
from feederproof.harness.files.records.columns import find_columns, meter_column
from feederproof.harness.files.records.sheet import Sheet
from feederproof.harness.files.records.table import RecordsTable, open_records, refuse_faults
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.uses import NOT_USED, use_notes

KINDS = ("phase", "transformer", "feeder")
TO_FILL_IN = {kind: f"verified_{kind}" for kind in KINDS}  # columns of the work list


@dataclass(frozen=True)
class Verified:
    values: dict[tuple[str, str], str] = field(default_factory=dict)  # by kind and meter; phases as in "a b c"
    notes: list[str] = field(default_factory=list)

    def of(self, meters: Collection[str], keep: bool = False) -> "Verified":
        """Those of these meters, spelt as they are; and to `keep`, the others too."""
        new = cells.spelt_as({meter for _, meter in self.values}, meters)
        values = {(kind, new.get(meter, meter)): value for (kind, meter), value in self.values.items()}
        return replace(self, values={key: value for key, value in values.items() if keep or key[1] in meters})

    def phases(self) -> dict[str, tuple[str, ...]]:
        return {meter: tuple(value.split()) for (kind, meter), value in self.values.items() if kind == "phase"}

    def applied_to(self, records: Mapping[str, MeterRecord]) -> dict[str, MeterRecord]:
        """The place of a transformer goes with its name."""
        changed = dict(records)
        poles = {r.transformer: r.transformer_position for r in records.values() if r.transformer_position}
        for (kind, meter), value in self.values.items():
            record = changed.get(meter, MeterRecord())
            if kind == "transformer" and value != record.transformer:
                changed[meter] = record._replace(transformer=value, transformer_position=poles.get(value))
            elif kind == "feeder":
                changed[meter] = record._replace(feeder=value)
        return changed


def read_verified(
    source: Path | pd.DataFrame, options: FileOptions, table: RecordsTable | None, meters: Collection[str]
) -> Verified:
    sheet = open_records(source, FileOptions(encoding=options.encoding, missing=options.missing))
    column = _columns(sheet, options, table, meters)
    codes = table.codes if table else options.phase_codes
    spelt = cells.read_phases(set(sheet.columns[column["phase"]]), codes) if "phase" in column else {}
    values, faults, strangers = dict[tuple[str, str], str](), list[str](), list[str]()
    for kind, row, names in _entries(sheet, column, meters):
        text, place = sheet.columns[column[kind]][row], f"{sheet.unit} {sheet.lines[row]}"
        if kind == "phase" and spelt[text] is None:
            faults.append(f'{place}: "{text}" is no phase. Write it as the records do, or as A, B, C or ABC.')
        elif value := " ".join(spelt[text] or ()) if kind == "phase" else text:
            faults += [f"{place} names no meter."] * (not names)
            strangers += [name for name in names if name not in meters]
            for name in (name for name in names if name in meters):
                if values.setdefault((kind, name), value) != value:
                    faults.append(f'{place}: the {kind} of "{name}" is {text}, and {values[kind, name]} further up.')
    if strangers and not values:
        faults.append(f"Its meters ({some(strangers, 3)}) are not named like those of the audit ({some(meters, 3)}).")
    refuse_faults(sheet.name, faults)
    for kind in KINDS[1:] if table else ():
        on_file = {name for record in table.meters.values() if (name := getattr(record, kind))} if table else set()
        new = cells.spelt_as({value for key, value in values.items() if key[0] == kind}, on_file)
        values |= {key: new[value] for key, value in values.items() if key[0] == kind and value in new}
    uses = {sheet.header[k]: f"the {role}" for role, k in column.items()}
    notes = [*use_notes(dict.fromkeys(filter(None, sheet.header), NOT_USED) | uses, f"Columns of {sheet.name}")]
    notes += [f"{sheet.name}: {note}" for note in sheet.notes]
    notes += [f"{sheet.name}: took {counted(len(values), 'verified value')} as fact."]
    notes += [f"{sheet.name}: passed over meters that are not in this audit: {some(strangers, 50)}."] * bool(strangers)
    return Verified(values, notes)


def _columns(sheet: Sheet, options: FileOptions, table: RecordsTable | None, meters: Collection[str]) -> dict[str, int]:
    """In a work list only the columns to fill in count. In another table, those named as in the records do."""
    number = {plain(name): k for k, name in enumerate(sheet.header)}
    column = {kind: number[plain(name)] for kind, name in TO_FILL_IN.items() if plain(name) in number}
    if column and "meter" in number:
        return column | {role: number[role] for role in ("meter", "subjects") if role in number}
    headers = {role: plain(table.header[k]) for role, k in table.column.items()} if table else {}
    alike = {role: sheet.header[number[name]] for role, name in headers.items() if name in number}
    own = FileOptions(record_columns=dict(alike), phase_codes=options.phase_codes)
    found, reasons = find_columns(replace(sheet, options=own))
    column = column or {kind: found[kind] for kind in KINDS if kind in found}
    meter = found["meter"] if "meter" in found else meter_column(sheet, {*found.values(), *reasons}, meters)
    if meter is None or not column:
        raise sheet.error(
            f"what crews saw needs a column `meter`, and one or more of {some(KINDS)}. The header has "
            f"{some(sheet.header, 12)}."
        )
    return column | {"meter": meter}


def _entries(sheet: Sheet, column: dict[str, int], meters: Collection[str]) -> Iterator[tuple[str, int, list[str]]]:
    """Each cell that is filled in, and its meters. A visit's phase or feeder holds for all of the visit's meters."""
    named = sheet.columns[column["meter"]]
    listed = sheet.columns[column["subjects"]] if "subjects" in column else named
    groups = [[cell] if cell in meters else cell.split("; ") for cell in listed]
    kinds = next((own for name, own in zip(sheet.header, sheet.columns, strict=True) if plain(name) == "kind"), named)
    new = cells.spelt_as({*named, *(name for group in groups for name in group)}, meters)
    for kind in (kind for kind in KINDS if kind in column):
        for row, (text, meter, group) in enumerate(zip(sheet.columns[column[kind]], named, groups, strict=True)):
            whole = kind == kinds[row] != "transformer" and new.get(meter, meter) in map(new.get, group, group)
            if text:
                yield kind, row, [new.get(name, name) for name in (group if whole else [meter]) if name]
