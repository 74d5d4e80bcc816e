"""The corrected records, and the list of changed cells that goes back into a GIS.

The corrected table is made by applying that list to the records, so the two cannot disagree.

A *linked* column follows from a meter's transformer, feeder or phase, as XFMR_KVA follows from its transformer, and
must change with it. Its `usual` has the most common cell of each transformer, feeder or phase.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from feederproof.harness.files.records.linked import LinkedColumn, linked_columns
from feederproof.harness.files.records.table import RecordsTable
from feederproof.harness.report.audit.document import AuditDocument
from feederproof.harness.report.audit.original_records import OriginalRecords, original_records
from feederproof.harness.report.grouping import distinct
from feederproof.harness.report.spreadsheet import spreadsheet_csv
from feederproof.harness.work_list.corrections import Cause, Correction, MeterConnection, corrections_of, phase_key
from feederproof.harness.work_list.feeder_map import FeederMap
from feederproof.harness.work_list.verified import RECORD_KINDS

_NOTE_COLUMN = "audit_note"  # It says what is wrong with a row and could not be corrected.
_CHANGES_HEADER = ("meter", "column", "old", "new", "confidence", "source")
_CLEARING_OF_NOTE = Cause("earlier note", None)  # why the note of an earlier audit is removed

_Column = int | str  # its index, or the title of a column that the table lacks


class _NewCell(NamedTuple):
    text: str
    cause: Cause


class _CellChange(NamedTuple):
    row: int
    column: _Column
    old: str
    new: str
    cause: Cause


def corrected_files(document: AuditDocument, feeder_map: FeederMap, table: RecordsTable | None) -> dict[str, str]:
    """Return the text of records-corrected.csv and of changes.csv, by those names."""
    records = original_records(feeder_map, table)
    corrections = corrections_of(document, records.connections)
    meters_without_row = sorted(corrections.keys() - set(records.meters))
    meters = [*records.meters, *meters_without_row]
    rows = [*records.rows, *(_blank_row(records, meter) for meter in meters_without_row)]
    changes = list(_cell_changes(records, meters, rows, corrections))

    new_titles = distinct(change.column for change in changes if isinstance(change.column, str))
    header = [*records.header, *new_titles]
    blank_cells = [""] * len(new_titles)
    corrected_rows = [[*row, *blank_cells] for row in rows]
    change_rows = []
    for change in changes:
        column = change.column
        if isinstance(column, str):
            column = len(records.header) + new_titles.index(column)
        row = corrected_rows[change.row]
        row[column] = change.new
        meter = row[records.column_of_role["meter"]]
        change_rows.append(
            (meter, header[column], change.old, change.new, change.cause.confidence, change.cause.source)
        )
    return {
        "records-corrected.csv": spreadsheet_csv(header, corrected_rows),
        "changes.csv": spreadsheet_csv(_CHANGES_HEADER, distinct(change_rows)),  # A meter's row may be repeated.
    }


def _blank_row(records: OriginalRecords, meter: str) -> list[str]:
    row = [""] * len(records.header)
    row[records.column_of_role["meter"]] = meter
    return row


def _cell_changes(
    records: OriginalRecords,
    meters: Sequence[str],
    rows: Sequence[Sequence[str]],
    corrections: Mapping[str, Correction],
) -> Iterator[_CellChange]:
    """`meters` and `rows` are those of the records, followed by the corrected meters that have no row there."""
    linked = _linked_columns(records)
    note_column = records.header.index(_NOTE_COLUMN) if _NOTE_COLUMN in records.header else _NOTE_COLUMN
    on_old_buses = _meters_on_old_buses(records, corrections)
    for row_index, (meter, row) in enumerate(zip(meters, rows, strict=True)):
        new_cells: dict[_Column, _NewCell] = {}
        notes: dict[str, Cause] = {}
        correction = corrections.get(meter)
        if correction:
            new_cells |= _connection_cells(records, meter, row, correction)
            new_cells |= _linked_cells(linked, row, records.connections.get(meter, MeterConnection()), correction)
            notes = correction.notes | _notes_on_cells(records, row, new_cells, correction, meter in on_old_buses)
        first_cause = next(iter(notes.values()), _CLEARING_OF_NOTE)
        new_cells[note_column] = _NewCell("; ".join(notes), first_cause)
        for column, cell in new_cells.items():
            old = row[column] if isinstance(column, int) else ""
            if cell.text != old:
                yield _CellChange(row_index, column, old, cell.text, cell.cause)


def _linked_columns(records: OriginalRecords) -> list[LinkedColumn]:
    """The columns that follow from a transformer, phase or feeder, with the transformer's first."""
    keys_by_kind = {}
    for kind in RECORD_KINDS:
        keys_by_kind[kind] = [_link_key(kind, records.connections[meter]) for meter in records.meters]
    columns = linked_columns(records.header, records.rows, records.column_of_role, keys_by_kind)
    # A column such as TRANSFORMER_PHASE is listed for both kinds. The later entry overwrites the transformer's cell.
    return sorted(columns, key=lambda column: column.kind != "transformer")


def _link_key(kind: str, connection: MeterConnection) -> Hashable | None:
    """The part of a connection on which a linked column of this kind depends."""
    if kind == "transformer":
        return connection.full_transformer
    if kind == "phase":
        return phase_key(connection.phase)
    return connection.feeder


def _connection_cells(
    records: OriginalRecords, meter: str, row: Sequence[str], correction: Correction
) -> dict[_Column, _NewCell]:
    """The cells of the phase, transformer and feeder. One that a crew confirmed keeps its own spelling."""
    cells: dict[_Column, _NewCell] = {}
    written = records.written_connections.get(meter, MeterConnection())
    corrected = correction.connection
    for kind, cause in correction.causes.items():
        if kind == "phase":
            is_already_written = phase_key(written.phase) == phase_key(corrected.phase)
            text = records.phase_spelling.of(tuple(corrected.phase or ""))
        else:
            is_already_written = getattr(written, kind) == getattr(corrected, kind)
            text = getattr(corrected, kind)
        if is_already_written:
            text = row[records.column_of_role[kind]]
        cells[records.column_of_role.get(kind, kind)] = _NewCell(text, cause)
    return cells


def _linked_cells(
    linked: Sequence[LinkedColumn], row: Sequence[str], original: MeterConnection, correction: Correction
) -> dict[_Column, _NewCell]:
    """Each becomes what the other rows of the new transformer, feeder or phase have, or blank if there are none."""
    cells: dict[_Column, _NewCell] = {}
    corrected = correction.connection
    for column in linked:
        if column.kind not in correction.causes:
            continue
        new_keys: list[Hashable]
        if column.kind == "transformer":
            is_stale = corrected.transformer != original.transformer
            # Feeders may use the same names for their transformers, so the meter's own feeder is tried first.
            new_keys = [(feeder, corrected.transformer) for feeder in (corrected.feeder, original.feeder, None)]
        else:
            old_key = _link_key(column.kind, original)
            new_key = _link_key(column.kind, corrected)
            # A cell that did not agree with the old phase or feeder did not follow from it, and is left alone.
            followed_old_key = row[column.number] == column.usual.get(old_key, "")
            is_stale = new_key != old_key and followed_old_key
            new_keys = [new_key]
        if is_stale:
            text = next((column.usual[key] for key in new_keys if key in column.usual), "")
            cells[column.number] = _NewCell(text, correction.causes[column.kind].consequence(column.kind))
    return cells


def _notes_on_cells(
    records: OriginalRecords,
    row: Sequence[str],
    new_cells: Mapping[_Column, _NewCell],
    correction: Correction,
    is_on_old_bus: bool,
) -> dict[str, Cause]:
    """Note the two corrections that the cells cannot express.

    A table may have one code for three phases in any order, so that correcting crossed phases leaves the cell as it
    was. And a meter that moves to another transformer may still name a bus of the network model behind the old one.
    """
    notes = {}
    phase_column = records.column_of_role.get("phase")
    if phase_column is not None and phase_column in new_cells:
        cell = new_cells[phase_column]
        if cell.cause.source == "finding" and cell.text == row[phase_column]:
            phases = " ".join(correction.connection.phase or "")
            notes[f"the phase is wrong, and should be {phases}"] = cell.cause
    if is_on_old_bus and records.column_of_role["bus"] not in new_cells:
        notes["the bus is one of the old transformer; the right one is not known"] = correction.causes["transformer"]
    return notes


def _meters_on_old_buses(records: OriginalRecords, corrections: Mapping[str, Correction]) -> set[str]:
    """The meters that move to another transformer, and whose bus is also that of a meter that stays."""
    if "bus" not in records.column_of_role:
        return set()
    buses_of_moved_meters = {}
    buses_of_staying_meters = set()
    for meter, row in zip(records.meters, records.rows, strict=True):
        transformer = records.connections[meter].transformer
        bus = row[records.column_of_role["bus"]]
        if meter in corrections and corrections[meter].connection.transformer != transformer:
            buses_of_moved_meters[meter] = (transformer, bus)
        elif transformer and bus:
            buses_of_staying_meters.add((transformer, bus))
    return {meter for meter, bus in buses_of_moved_meters.items() if bus in buses_of_staying_meters}
