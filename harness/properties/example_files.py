"""One example of a training set as Parquet files: FOLDER/TABLE/NAME.parquet for each table.

Every file of a table has the same columns and types, so a library can read the table's folder as one.

An estimator is given `readings`, `head` (the meter at the feeder's head) and `records`. The right answer is in `truth`
(phases and transformers), `network` and `edges` (the topology with and without unmetered junctions), and `errors`.
`examples` has one row that sums up the example. docs/random-feeders.md describes each column.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import feederproof
from feederproof.errors import FeederproofError, did_you_mean
from feederproof.estimators.contract import Edge, Estimate, Finding, Floats, MeterRecord, Readings, Records
from feederproof.harness.files.atomic import replace_atomically

Row = dict[str, Any]
_QUANTITIES = ("voltage", "kw", "kvar")
_TEXT = pa.string()
_REAL = pa.float64()
_WHOLE = pa.int64()
_READINGS_COLUMNS = {
    "meter": _TEXT,
    "phase": _TEXT,
    "timestamp": pa.timestamp("ms"),
    "voltage": _REAL,
    "kw": _REAL,
    "kvar": _REAL,
}
# The columns of each table. Every file also has a first column, "example", with the example's name.
_COLUMNS = {
    "examples": {
        "seed": _WHOLE,
        "conditions": pa.list_(_TEXT),
        "meters": _WHOLE,
        "samples": _WHOLE,
        "root": _TEXT,
        "version": _TEXT,
    },
    "readings": _READINGS_COLUMNS,
    "head": _READINGS_COLUMNS,
    "records": {
        "meter": _TEXT,
        "transformer": _TEXT,
        "feeder": _TEXT,
        "x": _REAL,
        "y": _REAL,
        "transformer_x": _REAL,
        "transformer_y": _REAL,
    },
    "truth": {"meter": _TEXT, "phase": _TEXT, "true_phase": _TEXT, "transformer_group": _WHOLE},
    "network": {"parent": _TEXT, "child": _TEXT},
    "edges": {"parent": _TEXT, "child": _TEXT},
    "errors": {"kind": _TEXT, "subject": _TEXT, "recorded": _TEXT, "found": _TEXT, "since": _TEXT},
}


class Example(NamedTuple):
    """What an estimator is given, and the right answer under the same opaque names."""

    readings: Readings
    truth: Estimate


def has_example(folder: Path, name: str) -> bool:
    """Whether the folder holds this example's file in every table."""
    return all(_path(folder, table, name).is_file() for table in _COLUMNS)


def _path(folder: Path, table: str, name: str) -> Path:
    return folder / table / f"{name}.parquet"


def write_example(folder: Path, name: str, example: Example, seed: int, conditions: Sequence[str]) -> None:
    """Write an example's file in every table. `seed` and `conditions` are those of its simulation."""
    for table_name, table in _tables(example, seed, conditions).items():
        with_name = table.add_column(0, "example", pa.repeat(name, len(table)))
        with replace_atomically(_path(folder, table_name, name)) as scratch, scratch.open("wb") as file:
            pq.write_table(with_name, file, compression="zstd")


def _tables(example: Example, seed: int, conditions: Sequence[str]) -> dict[str, pa.Table]:
    readings, truth = example
    errors = [*(truth.findings or ()), *(truth.filled or ())]
    summary = {
        "seed": seed,
        "conditions": list(conditions),
        "meters": len(readings.channels),
        "samples": len(readings.voltage),
        "root": readings.root,
        "version": feederproof.__version__,
    }
    rows: dict[str, list[Row]] = {
        "examples": [summary],
        "records": _record_rows(readings.records or Records()),
        "truth": _truth_rows(readings, truth),
        "network": _edge_rows(truth.network or ()),
        "edges": _edge_rows(truth.edges or ()),
        "errors": [error._asdict() for error in errors],
    }
    tables = {table: pa.Table.from_pylist(rows[table], pa.schema(_COLUMNS[table])) for table in rows}
    tables["readings"] = _readings_table(readings)
    tables["head"] = _readings_table(readings.head) if readings.head else pa.schema(_READINGS_COLUMNS).empty_table()
    return tables


def _readings_table(readings: Readings) -> pa.Table:
    """The rows are all the samples of the first channel, then those of the second, and so on."""
    assert readings.times is not None
    sample_count, channel_count = readings.voltage.shape
    channel_of_row = np.repeat(np.arange(channel_count), sample_count)
    columns = {
        "meter": pa.array(readings.buses).take(channel_of_row),
        "phase": pa.array(readings.labels).take(channel_of_row),
        "timestamp": np.tile(readings.times, channel_count),
    }
    for quantity in _QUANTITIES:
        values = getattr(readings, quantity)
        if values is None:
            columns[quantity] = pa.nulls(len(channel_of_row))
        else:
            columns[quantity] = pa.array(values.T.ravel(), from_pandas=True)  # NaN becomes null.
    return pa.table(columns).cast(pa.schema(_READINGS_COLUMNS))


def _record_rows(records: Records) -> list[Row]:
    rows = []
    for meter, record in records.meters.items():
        row: Row = {"meter": meter, "transformer": record.transformer, "feeder": record.feeder}
        if record.position:
            row["x"], row["y"] = record.position
        if record.transformer_position:
            row["transformer_x"], row["transformer_y"] = record.transformer_position
        rows.append(row)
    return rows


def _edge_rows(edges: Iterable[Edge]) -> list[Row]:
    return [{"parent": parent, "child": child} for parent, child in edges]


def _truth_rows(readings: Readings, truth: Estimate) -> list[Row]:
    """A row for each channel, in their order."""
    assert truth.phases is not None
    group_of: dict[str, int] = {}
    for group, meters in enumerate(truth.transformers or ()):
        group_of |= dict.fromkeys(meters, group)
    return [
        {
            "meter": meter,
            "phase": label,
            "true_phase": truth.phases[meter][label],
            "transformer_group": group_of.get(meter),
        }
        for meter, label in zip(readings.buses, readings.labels, strict=True)
    ]


def read_example(folder: str | os.PathLike[str], name: str) -> Example:
    """Load one example, such as "utility-0-000001", of a training set that `dataset` wrote."""
    folder = Path(folder)
    if not _path(folder, "examples", name).is_file():
        names = (file.stem for file in folder.glob("examples/*.parquet"))
        raise FeederproofError(f'{folder} holds no example "{name}".{did_you_mean(name, names)}')
    tables = {table: _read_table(_path(folder, table, name), _COLUMNS[table]) for table in _COLUMNS}
    (summary,) = tables["examples"].to_pylist()
    records = _records(tables["records"].to_pylist())
    readings = _readings(tables["readings"], summary["root"], records)
    if len(tables["head"]):
        readings = replace(readings, head=_readings(tables["head"], root=None, records=None))
    return Example(readings, _truth(tables, summary["root"]))


def _truth(tables: Mapping[str, pa.Table], root: str | None) -> Estimate:
    channels = tables["truth"].to_pylist()
    errors = [Finding(**row, confidence=1.0) for row in tables["errors"].to_pylist()]
    wrong_records = [error for error in errors if error.recorded is not None]
    blank_records = [error for error in errors if error.recorded is None]
    return Estimate(
        root=root,
        edges=_edges(tables["edges"]),
        network=_edges(tables["network"]),
        phases=_true_phases(channels),
        transformers=_transformer_groups(channels) or None,
        findings=wrong_records,
        filled=blank_records or None,
    )


def _read_table(path: Path, columns: Iterable[str]) -> pa.Table:
    try:
        with path.open("rb") as file:
            return pq.read_table(file).select(list(columns))
    except (OSError, KeyError, pa.ArrowException):
        raise FeederproofError(
            f"{path} is missing or damaged. Delete it, and run the same `feederproof dataset` command again."
        ) from None


def _readings(table: pa.Table, root: str | None, records: Records | None) -> Readings:
    """The rows may be in any order. The channels come in the order of their first rows."""
    frame = table.to_pandas()
    channels = frame.groupby(["meter", "phase"], sort=False)
    channel_of_row = channels.ngroup().to_numpy()
    times, sample_of_row = np.unique(frame["timestamp"].to_numpy("datetime64[s]"), return_inverse=True)

    def matrix(quantity: str) -> Floats:
        values = np.full((len(times), channels.ngroups), np.nan)
        values[sample_of_row, channel_of_row] = frame[quantity]
        return values

    first_rows = channels.head(1)
    return Readings(
        buses=tuple(first_rows["meter"]),
        labels=tuple(first_rows["phase"]),
        voltage=matrix("voltage"),
        kw=matrix("kw"),
        kvar=matrix("kvar") if frame["kvar"].notna().any() else None,
        times=times,
        root=root,
        records=records,
    )


def _records(rows: Sequence[Mapping[str, Any]]) -> Records | None:
    meters = {
        row["meter"]: MeterRecord(
            transformer=row["transformer"],
            feeder=row["feeder"],
            position=_position(row["x"], row["y"]),
            transformer_position=_position(row["transformer_x"], row["transformer_y"]),
        )
        for row in rows
    }
    return Records(meters=meters) if meters else None


def _position(x: float | None, y: float | None) -> tuple[float, float] | None:
    return None if x is None or y is None else (x, y)


def _edges(table: pa.Table) -> list[Edge]:
    return [(row["parent"], row["child"]) for row in table.to_pylist()]


def _true_phases(channels: Sequence[Row]) -> dict[str, dict[str, str]]:
    phases: dict[str, dict[str, str]] = {}
    for channel in channels:
        phases.setdefault(channel["meter"], {})[channel["phase"]] = channel["true_phase"]
    return phases


def _transformer_groups(channels: Sequence[Row]) -> list[list[str]]:
    groups: dict[int, set[str]] = {}
    for channel in channels:
        if channel["transformer_group"] is not None:
            groups.setdefault(channel["transformer_group"], set()).add(channel["meter"])
    return [sorted(groups[number]) for number in sorted(groups)]
