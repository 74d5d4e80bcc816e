"""Split a territory's export by feeder in one pass, so that no more than a batch of it is ever in memory."""

import io
import pickle
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.contract import Readings
from feederproof.harness.files.fingerprint import digest
from feederproof.harness.files.meter_file import readings_of
from feederproof.harness.files.tables.cells import Cells, Rows
from feederproof.harness.files.tables.grid import grid_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.sources import Source, files_in, listed, name_of, scan_export
from feederproof.harness.files.tables.streams import keys_of, table_meaning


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
        return readings_of(grid_of(self.name, list(self.tables.values()), self.options, "voltage", []))


def fingerprint_of(meters: Source | Sequence[Source]) -> str:
    """Changes when the export does."""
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
    meters: Source | Sequence[Source],
    settings: Mapping[str, Any],
    feeder_of: Mapping[str, str],
    wanted: Collection[str],
    scratch: Path,
    notes: list[str],
) -> dict[str, Part]:
    options, strangers, table_numbers = FileOptions.of(settings), set[str](), count()
    parts = {feeder: Part(name_of(meters), options, {}, scratch / str(k)) for k, feeder in enumerate(sorted(wanted))}
    ordered, number_of = list(parts.values()), {feeder: k for k, feeder in enumerate(parts)}

    def feeders(names: list[str]) -> np.ndarray:
        strangers.update(name for name in names if name and name not in feeder_of)
        return np.array([number_of.get(feeder_of.get(name, ""), -1) for name in names], np.int32)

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
    if strangers:
        notes.append(
            f"Passed over {counted(len(strangers), 'meter')} with readings but no feeder on record: "
            f"{some(sorted(strangers))}."
        )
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
