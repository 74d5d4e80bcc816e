"""Meter files in and out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.contract import QUANTITIES, Readings
from feederproof.harness.files.atomic import replacing
from feederproof.harness.files.tables.grid import Grid, read_grid
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.sources import Source
from feederproof.harness.files.tables.timestamps import written
from feederproof.harness.files.tables.voltages import drop_impossible_voltage, on_one_base

_LEAST_ON_BASE = 24  # readings, and a day. Anything shorter is an outage or a fault.


def read_meters(source: Source | Sequence[Source], *, root: str | None = None, **options: Any) -> Readings:
    """Read an export: a file, folder, archive or pandas frame, or a list of them. `notes` says what was read and why.

    `options` settle what is ambiguous: columns, means, timezone, date_order, duplicates, decimal, delimiter,
    encoding, sheet and missing, or a `layout` file of them. docs/meter-files.md describes them.
    """
    return readings_of(read_grid(source, FileOptions.of(options), "voltage"), root)


def readings_of(grid: Grid, root: str | None = None, unmetered: bool = False) -> Readings:
    """`unmetered` keeps the meters that have power and no voltage."""
    values, notes = grid.values, grid.notes
    notes += _rebased(grid)
    if dropped := sum(map(drop_impossible_voltage, values["voltage"].T)):
        notes.append(f"Took {counted(dropped, 'zero, sentinel or impossible voltage')} as missing.")
    values = {
        name: values[name]
        for name in QUANTITIES
        if name in values and (name == "voltage" or not np.isnan(values[name]).all())
    }
    alive = np.isnan(values["voltage"]).sum(axis=0) < len(values["voltage"])
    metered = {bus for (bus, _), live in zip(grid.channels, alive, strict=True) if live}
    if unmetered and "kw" in values:
        alive |= np.array([bus not in metered for bus, _ in grid.channels]) & ~np.isnan(values["kw"]).all(axis=0)
    channels = [channel for channel, keep in zip(grid.channels, alive, strict=True) if keep]
    if not alive.all():
        empty = (f"{bus}.{label}" for (bus, label), keep in zip(grid.channels, alive, strict=True) if not keep)
        notes.append(f"Dropped {counted((~alive).sum(), 'channel')} with no voltage reading: {some(empty)}.")
        values = {quantity: array.T[alive].T for quantity, array in values.items()}
    meters = len({bus for bus, _ in channels})
    if len(metered) < 2:
        cause = (
            f"{counted(len(metered), 'meter has', 'meters have')} voltage readings, "
            f"in {counted(len(channels), 'channel')}: too few, "
            "since at least two meters are needed."
        )
        raise grid.tables[0].layout.explained(f"{cause} If a column names the meter, pass --column bus=NAME.")
    span = "" if grid.times is None else " from {} to {}".format(*map(written, grid.times[[0, -1]].astype(np.int64)))
    summary = (
        f"Read {', '.join(values)} of {meters:,} meters ({len(channels):,} channels) at {len(values['voltage']):,} "
        f"times{span}; {100 * np.isnan(values['voltage']).mean():.2f}% of the voltages are missing."
    )
    buses, labels = zip(*channels, strict=True)
    try:
        return Readings(
            buses=buses,
            labels=labels,
            voltage=values["voltage"],
            angle=values.get("angle"),
            kw=values.get("kw"),
            kvar=values.get("kvar"),
            times=grid.times,
            root=None if root is None else str(root).strip(),
            notes=(summary, *dict.fromkeys(notes)),
            columns=grid.columns,
        )
    except FeederproofError as error:
        raise FeederproofError(f"{grid.name}: {error}") from None


def _rebased(grid: Grid) -> list[str]:
    """Put each channel's voltages on one base, and say where that changed."""
    step = 3600 if grid.times is None or len(grid.times) < 2 else np.median(np.diff(grid.times).astype(int))
    least, changed = max(_LEAST_ON_BASE, int(86400 // step)), dict[str, str]()
    for (bus, _), series in zip(grid.channels, grid.values["voltage"].T, strict=True):
        for sample, ratio in on_one_base(series, least):
            when = f"sample {sample + 1:,}" if grid.times is None else written(grid.times[sample].astype(np.int64))
            changed.setdefault(bus, f"{bus} (times {ratio:.3g} at {when})")
    return [
        f"The voltage of {counted(len(changed), 'meter')} steps to another base, as after an exchange, so the earlier "
        f"readings were scaled to it: {some(changed.values(), 50)}."
    ] * bool(changed)


def write_meters(readings: Readings, path: Path) -> None:
    """The long form, as CSV or Parquet by the suffix. Numbers keep every digit."""
    arrays = {name: array for name in QUANTITIES if (array := getattr(readings, name)) is not None}
    samples, count = readings.voltage.shape
    times = readings.times if readings.times is not None else np.arange(samples).astype("datetime64[h]")
    keys = {"timestamp": pa.timestamp("s"), "bus": pa.string(), "phase": pa.string()}
    schema = pa.schema(keys | dict.fromkeys(arrays, pa.float64()))
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".parquet":
            writer = pyarrow.parquet.ParquetWriter(file, schema)
        else:
            file.write(",".join(schema.names).encode() + b"\n")
            plain = not any(mark in bus for bus in readings.channels for mark in ',"\r\n')
            style = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none" if plain else "needed")
            writer = pyarrow.csv.CSVWriter(file, schema, write_options=style)
        with writer:
            size = max(2**19 // count, 1)
            for rows in (slice(start, start + size) for start in range(0, samples, size)):
                moments = times[rows].astype("datetime64[s]")
                channel = np.tile(np.arange(count), len(moments))
                names = [pa.array(texts).take(channel) for texts in (readings.buses, readings.labels)]
                numbers = [pa.array(array[rows].ravel(), from_pandas=True) for array in arrays.values()]
                writer.write_table(pa.table([np.repeat(moments, count), *names, *numbers], schema=schema))
