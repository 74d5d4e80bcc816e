"""The table that an audit corrects: the user's records, or a table made from the readings' labels and the model."""

from dataclasses import dataclass

from feederproof.harness.files.records.phase_spelling import PhaseSpelling
from feederproof.harness.files.records.table import RecordsTable
from feederproof.harness.work_list.corrections import MeterConnection, phase_letters
from feederproof.harness.work_list.feeder_map import FeederMap


@dataclass(frozen=True)
class OriginalRecords:
    """The records before any correction, both as cells and as the connections that those stand for."""

    header: list[str]
    rows: list[list[str]]
    meters: list[str]  # of each row, spelt as in the audit
    column_of_role: dict[str, int]  # Roles are "meter", "phase", "transformer" and so on.
    written_connections: dict[str, MeterConnection]  # by meter, what its row says
    connections: dict[str, MeterConnection]  # the same, with blanks taken from the readings' labels and the model
    phase_spelling: PhaseSpelling


def original_records(feeder_map: FeederMap, table: RecordsTable | None) -> OriginalRecords:
    """Return the user's table, or if there is none, one with each meter's phase and transformer."""
    return _from_table(table, feeder_map) if table else _from_labels_and_model(feeder_map)


def _from_table(table: RecordsTable, feeder_map: FeederMap) -> OriginalRecords:
    connections = _connections_by_labels_and_model(feeder_map)
    written_connections = {}
    for meter, record in table.meters.items():
        phase = "".join(table.phases.get(meter, ())) or None
        written = MeterConnection(phase, record.transformer, table.feeders.get(meter))
        fallback = connections.get(meter, MeterConnection())
        written_connections[meter] = written
        connections[meter] = MeterConnection(
            written.phase or fallback.phase, written.transformer or fallback.transformer, written.feeder
        )
    return OriginalRecords(
        header=table.header,
        rows=table.rows,
        meters=table.row_meters,
        column_of_role=table.column_of,
        written_connections=written_connections,
        connections=connections,
        phase_spelling=table.phase_spelling,
    )


def _from_labels_and_model(feeder_map: FeederMap) -> OriginalRecords:
    rows = []
    spelling_examples = []  # each row's phases and cell, from which a corrected phase is written in the same style
    for meter, record in feeder_map.sites.items():
        phase_cell = _phase_cell(record.phase or "")
        phases = tuple(phase_cell.replace(" ", ""))
        rows.append([meter, phase_cell, record.transformer or ""])
        spelling_examples.append((phases, phase_cell))
    connections = _connections_by_labels_and_model(feeder_map)
    return OriginalRecords(
        header=["meter", "phase", "transformer"],
        rows=rows,
        meters=list(feeder_map.sites),
        column_of_role={"meter": 0, "phase": 1, "transformer": 2},
        written_connections=connections,
        connections=connections,
        phase_spelling=PhaseSpelling(spelling_examples, {}),
    )


def _phase_cell(labels: str) -> str:
    """Write a meter's labels so that --records reads them again: the three-phase "ab bc ca" becomes "a b c"."""
    return " ".join(phase_letters(labels)) if " " in labels else labels


def _connections_by_labels_and_model(feeder_map: FeederMap) -> dict[str, MeterConnection]:
    connections = {}
    for meter, record in feeder_map.sites.items():
        phase = phase_letters(record.phase) if record.phase else record.phase
        connections[meter] = MeterConnection(phase, record.transformer, record.feeder)
    return connections
