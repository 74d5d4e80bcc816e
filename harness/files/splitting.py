"""Split a territory's export by feeder in one pass, so that no more than a batch of it is ever in memory."""

import io
import pickle
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.contract import QUANTITIES, Readings
from feederproof.harness.files.fingerprint import digest
from feederproof.harness.files.meter_file import readings_of
from feederproof.harness.files.records.cells import folded
from feederproof.harness.files.tables.cells import Cells, Rows
from feederproof.harness.files.tables.grid import grid_of
from feederproof.harness.files.tables.keys import keys_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.sources import Source, files_in, first_table, listed, name_of, scan_export
from feederproof.harness.files.tables.streams import table_meaning

Export = Source | Sequence[Source] | Readings


@dataclass(eq=False)
class Part:
    """One feeder's rows, in a scratch file until the part is sent to a worker."""

    name: str
    options: FileOptions
    tables: dict[int, Cells]
    rows: Path | bytes

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"rows": self._bytes()}

    def _bytes(self) -> bytes:
        return self.rows if isinstance(self.rows, bytes) else self.rows.read_bytes() if self.tables else b""

    def read(self) -> Readings:
        if not self.tables:
            raise FeederproofError(f"{self.name} has no readings of its meters.")
        file, parts = io.BytesIO(data := self._bytes()), dict[int, list[Rows]]()
        while file.tell() < len(data):
            number, rows = pickle.load(file)  # `split_export` wrote it.
            parts.setdefault(number, []).append(rows)
        for number, cells in self.tables.items():
            cells.rows = Rows.joined(parts.pop(number))
        return readings_of(
            grid_of(self.name, list(self.tables.values()), self.options, "voltage", [], True), None, True
        )


class Share(NamedTuple):
    """One feeder's meters among readings that are in memory. Only theirs are sent to a worker."""

    readings: Readings
    meters: set[str]

    def __reduce__(self) -> tuple[Any, ...]:
        return Share, (self.read() if self.meters else None, self.meters)

    def read(self) -> Readings:
        if not self.meters:
            raise FeederproofError("there are no readings of its meters.")
        return replace(self.readings.of_buses(self.meters), notes=(), records=None)


def some_meters(meters: Export, options: FileOptions) -> set[str]:
    """Names from the start of an export, by which to tell the column of the records that has them."""
    if isinstance(meters, Readings):
        return set(meters.channels)
    if (cells := first_table(meters, options)) is None:
        return set()
    keyed = (key.meter for key in keys_of(cells, options))
    return {*keyed, *(meaning.rest for meaning in cells.layout.series.values()), table_meaning(cells).rest} - {""}


def fingerprint_of(meters: Export) -> str:
    """Changes when the export does."""
    if isinstance(meters, Readings):
        arrays = (getattr(meters, name) for name in (*QUANTITIES, "times", "breaks"))
        return digest(meters.buses, meters.labels, *(a is not None and digest(a.tobytes()) for a in arrays))
    parts: list[object] = []
    for source in listed(meters):
        if isinstance(source, pd.DataFrame):
            parts += [list(source.columns), pd.util.hash_pandas_object(source).to_numpy().tobytes()]
        else:
            parts += [
                (file.resolve(), file.stat().st_size, file.stat().st_mtime_ns)
                for file in files_in(source)
                if file.exists()
            ]
    return digest(*parts)


def split_export(
    meters: Export,
    options: FileOptions,
    feeder_of: Mapping[str, str],
    wanted: Collection[str],
    scratch: Path,
    notes: list[str],
) -> Mapping[str, Part | Share]:
    """A meter's name may differ from its record's in case, or by a trailing .0."""
    by_fold, strangers = {folded(meter): feeder for meter, feeder in feeder_of.items()}, set[str]()

    def feeder_for(meter: str) -> str:
        if not (feeder := feeder_of.get(meter) or by_fold.get(folded(meter), "")) and meter:
            strangers.add(meter)
        return feeder

    parts: Mapping[str, Part | Share]
    if isinstance(meters, Readings):
        parts = shares = {feeder: Share(meters, set()) for feeder in wanted}
        for meter in meters.channels:
            shares.get(feeder_for(meter), Share(meters, set())).meters.add(meter)
        notes += meters.notes
    else:
        parts = _split(meters, options, feeder_for, wanted, scratch, notes)
    if strangers:
        notes.append(
            f"Passed over {counted(len(strangers), 'meter')} with readings but no feeder on record: "
            f"{some(sorted(strangers))}."
        )
    return parts


def _split(
    meters: Source | Sequence[Source],
    options: FileOptions,
    feeder_for: Callable[[str], str],
    wanted: Collection[str],
    scratch: Path,
    notes: list[str],
) -> dict[str, Part]:
    table_numbers = count()
    parts = {feeder: Part(name_of(meters), options, {}, scratch / str(k)) for k, feeder in enumerate(sorted(wanted))}
    ordered, number_of = list(parts.values()), {feeder: k for k, feeder in enumerate(parts)}

    def feeders(names: list[str]) -> np.ndarray:
        return np.array([number_of.get(feeder_for(name), -1) for name in names], np.int32)

    def keep(cells: Cells, batches: Iterator[Rows]) -> None:
        table, layout = next(table_numbers), cells.layout
        of_series = (
            feeders([meaning.rest or table_meaning(cells).rest for meaning in layout.series.values()])
            if layout.wide and not _by_row(cells)
            else None
        )
        of_key, shares, local = np.empty(0, np.int32), dict[int, Cells](), list[int]()
        for rows in batches:
            if of_series is None and len(of_key) < len(cells.keys):
                fresh = cells.keys[len(of_key) :]
                of_key = np.append(
                    of_key,
                    feeders(
                        [key.meter or table_meaning(cells).rest for key in keys_of(replace(cells, keys=fresh), options)]
                    ),
                )
                for key, feeder in zip(fresh, of_key[len(local) :].tolist(), strict=True):
                    keys = shares.setdefault(feeder, Cells(layout)).keys
                    local.append(len(keys))
                    keys.append(key)
            for feeder, share in _by_feeder(rows, of_series, of_key, np.array(local, np.int32)):
                if of_series is not None and feeder not in shares:
                    series = {
                        k: meaning
                        for (k, meaning), its in zip(layout.series.items(), of_series, strict=True)
                        if its == feeder
                    }
                    shares[feeder] = Cells(replace(layout, series=series), keys=cells.keys)
                with (scratch / str(feeder)).open("ab") as file:
                    pickle.dump((table, share), file)
        for feeder, piece in shares.items():
            if feeder >= 0:
                piece.stamps, ordered[feeder].tables[table] = cells.stamps, piece

    scan_export(meters, options, "voltage", notes, keep)
    return parts


def _by_row(cells: Cells) -> bool:
    return "quantity" in cells.layout.keys.values() and not any(
        meaning.rest for meaning in cells.layout.series.values()
    )


def _by_feeder(
    rows: Rows, of_series: np.ndarray | None, of_key: np.ndarray, local: np.ndarray
) -> Iterator[tuple[int, Rows]]:
    if of_series is not None:
        yield from (
            (feeder, rows._replace(values=rows.values[of_series == feeder]))
            for feeder in sorted(set(of_series.tolist()) - {-1})
        )
        return
    feeder = of_key[rows.key]
    order = np.argsort(feeder, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(feeder[order])) + 1):
        if feeder[chosen[0]] >= 0:
            yield (
                int(feeder[chosen[0]]),
                Rows(rows.lines[chosen], rows.time[chosen], local[rows.key[chosen]], rows.values[:, chosen]),
            )
