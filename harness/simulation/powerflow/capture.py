"""A capture is a stored power flow: the complex voltage at every node and the power at every connection, by sample.

It is a folder of two files. `samples.bin` holds a row for each sample. `about.json` holds a line of checksums, and then
the layout. The rows are mapped one block at a time, so a year of a large feeder never sits in memory.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from feederproof.harness.simulation.feeder.circuit import Circuit, Complexes, DeviceConnection

_FORMAT = 1
_SAMPLES_FILE = "samples.bin"
_ABOUT_FILE = "about.json"
# A block has about this many bytes, within these limits on its samples.
_BLOCK_BYTES = 2**24
_BLOCK_SAMPLES = (8, 512)


class DamagedCaptureError(Exception):
    """A capture is incomplete or was altered."""


@dataclass(frozen=True)
class CaptureLayout:
    """The layout says what the rows of a capture hold, and how many there are."""

    circuit: Circuit
    connections: tuple[DeviceConnection, ...]  # those of the `Injections`, which add up the circuit's own
    samples: int

    @property
    def row_dtype(self) -> np.dtype:
        """A row has the fields `voltage` and `power`, as in a `Block`."""
        voltage = ("voltage", "<c16", (len(self.circuit.no_load_voltages),))
        power = ("power", "<c8", (len(self.connections),))
        return np.dtype([voltage, power])

    @property
    def blocks(self) -> list[slice]:
        """The samples are solved, checked and read in these blocks."""
        size = int(np.clip(_BLOCK_BYTES // self.row_dtype.itemsize, *_BLOCK_SAMPLES))
        return [slice(start, min(start + size, self.samples)) for start in range(0, self.samples, size)]


class Block(NamedTuple):
    """A block holds some consecutive samples of a capture."""

    samples: slice
    voltage: Complexes  # (samples, nodes + 1), volts at each node and then at ground
    power: NDArray[np.complex64]  # (samples, connections), the kW + j kvar that each draws


_LAYOUT_ADAPTER = TypeAdapter(CaptureLayout)


class CaptureWriter:
    """The writer of a capture takes its blocks in any order, from any thread."""

    def __init__(self, folder: Path, layout: CaptureLayout) -> None:
        self.layout = layout
        self._folder = folder
        self._checksum_by_start: dict[int, int] = {}
        (folder / _SAMPLES_FILE).touch()

    def write(self, samples: slice, rows: np.ndarray) -> None:
        """Write one of the layout's blocks. The rows have its `row_dtype`."""
        self._checksum_by_start[samples.start] = _checksum(rows)
        with (self._folder / _SAMPLES_FILE).open("r+b") as file:
            file.seek(samples.start * rows.itemsize)
            file.write(rows.view(np.uint8).data)

    def finish(self) -> None:
        """Write the layout and the checksums, once every block has been written."""
        checksums = [self._checksum_by_start[samples.start] for samples in self.layout.blocks]
        layout_json = _LAYOUT_ADAPTER.dump_json(self.layout)
        header = json.dumps({"format": _FORMAT, "checksum": zlib.crc32(layout_json), "blocks": checksums})
        (self._folder / _ABOUT_FILE).write_bytes(header.encode() + b"\n" + layout_json)


class Capture:
    """An open capture stays readable even if the cache drops it meanwhile."""

    def __init__(self, folder: Path) -> None:
        try:
            header_json, _, layout_json = (folder / _ABOUT_FILE).read_bytes().partition(b"\n")
            header = json.loads(header_json)
            if header["format"] != _FORMAT or header["checksum"] != zlib.crc32(layout_json):
                raise ValueError("its description was altered")
            self.layout = _parse_layout(layout_json)
            self._checksums = list(header["blocks"])
            self._file: BinaryIO = (folder / _SAMPLES_FILE).open("rb")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise DamagedCaptureError(f"{folder}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def is_intact(self) -> bool:
        """Tell whether every block is there and has its checksum."""
        try:
            return [_checksum(self._map_rows(samples)) for samples in self.layout.blocks] == self._checksums
        except (OSError, ValueError):
            return False

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in order of time. Their arrays are read-only views of the file."""
        for samples in self.layout.blocks:
            rows = self._map_rows(samples)
            yield Block(samples, rows["voltage"], rows["power"])

    def _map_rows(self, samples: slice) -> np.ndarray:
        dtype = self.layout.row_dtype
        offset = samples.start * dtype.itemsize
        return np.asarray(np.memmap(self._file, dtype, "r", offset, shape=samples.stop - samples.start))


@lru_cache(maxsize=1)  # The seeds of a scenario mostly have the same layout.
def _parse_layout(text: bytes) -> CaptureLayout:
    return _LAYOUT_ADAPTER.validate_json(text)


def _checksum(rows: np.ndarray) -> int:
    return zlib.crc32(rows.view(np.uint8).data)
