"""Decide which readings of an export are used, and for which channel.

A stream is one column's cells in the rows of one key. Its meaning comes from its header, then from the key, and in an
export of several tables from the table's name.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feederproof.errors import counted, some
from feederproof.estimators.contract import QUANTITIES
from feederproof.estimators.labels import UNKNOWN, WYE
from feederproof.harness.files.tables.cells import Cells
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.meanings import OTHER, Meaning, meaning_of, meanings_with_meters
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import label_of, labels_of

_NOT_MEASURED = re.compile(
    r"[es]\d*|est|sub|(estimat|substitut|interpolat|invalid|suspect|error|fail|missing|bad|edited).*"
)
_MEASURED = {"", "a", "act", "actual", "ok", "good", "valid", "validated", "measured", "raw", "normal", "0", "false"}
_YES, _NO = {"1", "y", "yes", "true", "x"}, {"0", "n", "no", "false"}
_EXTREMES = ("minimum", "maximum")


class Stream(NamedTuple):
    table: int
    series: int
    key: int
    meter: str
    label: str | None  # None for the meter as a whole
    meaning: Meaning  # Its quantity is empty where only the values can show that it is the main one.
    name: str  # as the export has it


class Key(NamedTuple):
    meter: str
    meaning: Meaning
    name: str
    measured: bool


def keys_of(cells: Cells, options: FileOptions) -> list[Key]:
    layout = cells.layout
    roles, header = list(layout.keys.values()), [layout.table.header[k] for k in layout.keys]
    parts = [[(role, name, text) for role, name, text in zip(roles, header, key, strict=True)] for key in cells.keys]
    meters = [" ".join(text for role, _, text in key if role == "bus") for key in parts]
    said = [
        [(role, options.means.get(text, text)) for role, _, text in key if role in ("phase", "quantity")]
        for key in parts
    ]
    meanings = [_meaning_of_cells(key) for key in said]
    if not any(meaning.quantity for meaning in layout.series.values()):
        # One text may name both the meter and the quantity, as in sensor.shed_voltage_l1.
        texts = (
            [" ".join(text for role, text in key if role == "quantity") for key in said]
            if layout.wide
            else [options.means.get(meter, meter) for meter in meters]
        )
        if (layout.wide and "quantity" in roles) or not any(meaning.quantity for meaning in meanings):
            named = meanings_with_meters(texts)
            if any(meaning.quantity == "voltage" and meaning.rest for meaning in named):
                meters = [meaning.rest for meaning in named]
                meanings = [
                    mine._replace(rest="").over(theirs._replace(rest=""))
                    for mine, theirs in zip(named, meanings, strict=True)
                ]
    return [
        Key(
            meter,
            meaning,
            " ".join(text for role, text in cells_of if role == "quantity"),
            all(
                _is_measured(name, options.means.get(text, text)) is not False
                for role, name, text in key
                if role == "quality"
            ),
        )
        for meter, meaning, cells_of, key in zip(meters, meanings, said, parts, strict=True)
    ]


def _meaning_of_cells(cells: list[tuple[str, str]]) -> Meaning:
    merged = Meaning()
    for role, text in sorted(cells):
        meaning = meaning_of(text)
        if role == "phase" and (
            label_of(text) or text.lower() in ("u", "v", "w") or meaning.quantity not in QUANTITIES
        ):
            meaning = Meaning(phase=None if text.lower() in ("total", "sum", "all") else text)
        elif role == "quantity" and text in ("A", "VA") and merged.phase is not None:
            meaning = Meaning(OTHER)  # units, since another cell has named the phase
        merged = merged.over(meaning)
    return merged


def _is_measured(column: str, flag: str) -> bool | None:
    word, name = flag.lower(), plain(column)
    if word in _YES | _NO and name.endswith(("estimated", "valid")):
        return (word in _YES) == name.endswith("valid")
    return False if _NOT_MEASURED.fullmatch(word) else True if word in _MEASURED else None


def choose_streams(tables: Sequence[Cells], options: FileOptions, main: str, notes: list[str]) -> list[Stream]:
    streams = [stream for number, cells in enumerate(tables) for stream in _streams(number, cells, options, notes)]
    labels = labels_of({stream.label for stream in streams if stream.label is not None})
    streams = [stream._replace(label=None if stream.label is None else labels[stream.label]) for stream in streams]
    named = {stream.table for stream in streams if stream.meaning.quantity == main}
    for cells in (cells for number, cells in enumerate(tables) if number not in named):
        _require_a_name(cells, options, main)
    usable = [s for s in streams if s.meaning.quantity in QUANTITIES or not (s.meaning.quantity or s.table in named)]
    rivals: dict[tuple[str, str | None, str], list[Stream]] = {}
    for stream in usable:
        rivals.setdefault((stream.meter, stream.label, stream.meaning.quantity or main), []).append(stream)
    chosen = [
        stream
        for key, group in rivals.items()
        if not _is_redundant(key, group, rivals, main)
        for stream in _best(group, tables)
    ]
    used = {stream.name for stream in chosen}
    if unused := [
        *(name for cells in tables for name in cells.layout.unused),
        *(s.name for s in streams if s.name not in used),
    ]:
        notes.append(f"Columns not used: {some(dict.fromkeys(unused))}.")
    if extreme := {s.name: None for s in chosen if s.meaning.statistic in _EXTREMES}:
        notes.append(f"For want of a mean, a minimum or maximum was used: {some(extreme)}.")
    of_main = {stream.label for stream in chosen if (stream.meaning.quantity or main) == main}
    if odd := sorted(
        text
        for text, label in labels.items()
        if label in of_main and label[0] == UNKNOWN and label != UNKNOWN and not text.startswith(UNKNOWN)
    ):
        notes.append(f"Phase labels not understood, and taken as unknown: {some(odd)}.")
    return chosen


def _streams(number: int, cells: Cells, options: FileOptions, notes: list[str]) -> Iterator[Stream]:
    """Those that hold a reading, with their labels as spelt."""
    layout, table, keys = cells.layout, cells.layout.table, keys_of(cells, options)
    whole = table_meaning(cells)
    if "quality" in layout.keys.values():
        _note_flags(cells, keys, options, notes)
    for series, (column, header) in enumerate(layout.series.items()):
        filled = (
            np.bincount(cells.rows.key[~np.isnan(cells.rows.values[series])], minlength=len(keys))
            if len(keys) > 1
            else [1]
        )
        for k, key in enumerate(keys):
            if not key.measured or not filled[k]:
                continue
            meaning = (
                (header._replace(rest="") if layout.wide else header).over(key.meaning).over(whole._replace(rest=""))
            )
            meter = key.meter or ((header.rest or whole.rest) if layout.wide else "")
            name = (
                key.name
                if key.name and len(layout.series) == 1
                else f"{table.header[column]} {key.name * (not header.quantity)}".strip()
            )
            if meter:
                yield Stream(number, series, k, meter, meaning.phase, meaning, name)
    if not layout.wide and (nameless := np.array([not key.meter for key in keys])[cells.rows.key]).any():
        notes.append(
            f"Dropped {counted(nameless.sum(), 'row')} with no bus: {table.unit} {some(cells.rows.lines[nameless], 5)}."
        )


def table_meaning(cells: Cells) -> Meaning:
    """What a table's name says: the meter, and perhaps the quantity."""
    table = cells.layout.table
    if table.stem is None:
        return Meaning(rest=re.split(r"[\\/]", table.name)[-1].partition(".")[0])
    found = meanings_with_meters([table.stem])[0]
    return found if found.quantity and not re.fullmatch(r"(?i)[a-z]\W?\d*", table.stem) else Meaning(rest=table.stem)


def _note_flags(cells: Cells, keys: list[Key], options: FileOptions, notes: list[str]) -> None:
    rows, flags = np.bincount(cells.rows.key, minlength=len(keys)), Counter[tuple[str, bool | None]]()
    for place, (column, role) in enumerate(cells.layout.keys.items()):
        for key, count in zip(cells.keys, rows.tolist(), strict=True) if role == "quality" else ():
            flags[
                key[place], _is_measured(cells.layout.table.header[column], options.means.get(key[place], key[place]))
            ] += count
    if dropped := [flag for (flag, measured), count in flags.items() if measured is False and count]:
        count = sum(rows[k] for k, key in enumerate(keys) if not key.measured)
        notes.append(
            f"Took {counted(count, 'row')} flagged {some(dropped)} as missing: "
            "their quality flag says they are estimates, not measured."
        )
    if unknown := [flag for (flag, measured), count in flags.items() if measured is None and count]:
        notes.append(
            f"Kept the rows with the unknown quality flags {some(unknown)}. To drop some, pass --means FLAG=estimated."
        )


def _require_a_name(cells: Cells, options: FileOptions, main: str) -> None:
    """Rows that tell several unknown things apart may be other phases or quantities."""
    names: dict[tuple[str, str | None], set[str]] = {}
    for key in keys_of(cells, options) if "quantity" in cells.layout.keys.values() else ():
        names.setdefault((key.meter, key.meaning.phase), set()).update([key.name] * (not key.meaning.quantity))
    if len(kinds := max(names.values(), key=len, default=set())) > 1:
        first = min(kinds)
        raise cells.layout.explained(
            f"none of {some(sorted(kinds))} is known to be the {main}. Say what each is, "
            f'as in --means "{first}={main} L1".'
        )


def _is_redundant(
    key: tuple[str, str | None, str],
    group: list[Stream],
    rivals: dict[tuple[str, str | None, str], list[Stream]],
    main: str,
) -> bool:
    """A meter's total or mean beside its phases, or a line-to-line voltage beside all three to neutral."""
    meter, label, quantity = key
    if label is None:
        return any((meter, phase, quantity) in rivals for phase in (*WYE, "ab", "bc", "ca"))
    return quantity == main and label in ("ab", "bc", "ca") and all((meter, phase, main) in rivals for phase in WYE)


def _best(group: list[Stream], tables: Sequence[Cells]) -> Iterator[Stream]:
    """The mean before an instant before an extreme, and power before energy. Delivered and received go together."""
    if len(group) == 1:
        yield from group
        return
    group = [stream for stream in group if stream.meaning.statistic not in _EXTREMES] or group

    def rank(stream: Stream) -> tuple[bool, ...]:
        return stream.meaning.energy, bool(stream.meaning.rest), stream.meaning.statistic != "mean"

    for number in dict.fromkeys(stream.table for stream in group):
        here = [stream for stream in group if stream.table == number]
        here = [stream for stream in here if stream.meaning.energy == min(map(rank, here))[0]]
        directions = {stream.meaning.direction for stream in here}
        for direction in (
            ["net"] if "net" in directions else sorted(directions - ({""} if "delivered" in directions else set()))
        ):
            alike = [stream for stream in here if stream.meaning.direction == direction]
            best = [stream for stream in alike if rank(stream) == min(map(rank, alike))]
            if len({(stream.series, stream.meaning) for stream in best}) > 1:
                first, layout = best[0], tables[number].layout
                names, role = (
                    some(dict.fromkeys(f'"{stream.name}"' for stream in best)),
                    first.meaning.quantity or "voltage",
                )
                remedy = f'Say what each is, as in --means "{first.name}={role} L1".'
                remedy = (
                    f"Pass --column {role}=NAME. {remedy}" if len({stream.series for stream in best}) > 1 else remedy
                )
                raise layout.explained(
                    f"{names} could each be the {role} of bus "
                    f'"{first.meter}"{f" phase {first.label}" if first.label else ""}. {remedy}'
                )
            yield from best
