"""Which columns give a row's time. An interval is stamped with its start where the table gives or implies one."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.table import Batch, Table, cell_texts
from feederproof.harness.files.tables.timestamps import is_dated

_DAY = 1440
_SAMPLE_ROWS = 20_000
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::00)?(?: ?(?:-|to) ?\d\d?:\d\d(?::00)?)?")
_SLOT = re.compile(r"(?i)(.*?)[ _]*(\d\d?:\d\d(?::00)?(?: ?- ?\d\d?:\d\d)?|\d{1,4})")
_PER_DAY = (24, 48, 96, 144, 288)


def clock_columns(table: Table, candidates: Sequence[int]) -> list[int]:
    """A timestamp, or a date and a time: whichever tells the most times apart, which a ruined column does not."""
    if len(candidates) < 2:
        return list(candidates)
    texts = {k: cell_texts(table.sample[k][:_SAMPLE_ROWS]) for k in candidates}
    dated = [k for k in candidates if any(map(is_dated, list(dict.fromkeys(texts[k]))[:20]))]
    timed = [
        k
        for k in candidates
        if k not in dated and any(re.match(r"\d\d?:\d\d|\d{1,4}([.,]0)?$", text) for text in texts[k][:20])
    ]
    choices = [[k] for k in dated] + [[day, time] for day in dated for time in timed if _is_a_day(texts[day])]

    def merit(columns: list[int]) -> tuple[int, ...]:
        names = [plain(table.header[k]) for k in columns]
        ruined = any(re.fullmatch(r"\d\d:\d\d\.\d", text) for k in columns for text in texts[k][:20])
        distinct = len(set(zip(*(texts[k] for k in columns), strict=True)))
        return (
            not ruined,
            distinct,
            -sum(bool(re.search("end|to$", name)) for name in names),
            "timestamp" in names,
            len(columns),
        )

    return max(choices, key=merit, default=[candidates[0]])


def _is_a_day(texts: list[str]) -> bool:
    return not any(re.search(r":(?!00)|[ T](?!0?0:)\d\d?:", text) for text in set(texts))


def stamp_texts(stamps: Sequence[tuple[str, ...]], names: Sequence[str]) -> list[str]:
    """One text for each distinct timestamp, or date and time."""
    if len(names) < 2:
        return ["".join(stamp) for stamp in stamps]
    name, pairs = plain(names[1]), [(_day(day), re.sub(r"^(\d+)[.,]0$", r"\1", time)) for day, time in stamps]
    times = list({time for day, time in pairs if re.match(r"\d", time) and re.search(r"\d", day)})
    starts = _starts(times, name, name == "he" or "ending" in name)
    return [f"{day} {starts.get(time, time)}" for day, time in pairs]


def _day(text: str) -> str:
    if re.fullmatch(r"[2-7]\d{4}([.,]0)?", text):  # Excel's day number
        return str(np.datetime64("1899-12-30") + int(text[:5]))
    return re.sub(r"[T ]00:00(:00(.0+)?)?$", "", text)


def _starts(times: list[str], name: str, ending: bool) -> dict[str, str]:
    """The clock time at which each numbered or named interval of a day starts. Empty if they are no such intervals."""
    if times and all(time.isdecimal() for time in times):
        numbers = np.array(list(map(int, times)))
        hourly = name in ("he", "h") or "hour" in name
        if numbers.max() > max(_PER_DAY) + 1 or min(map(len, times)) == 4:
            if max(map(len, times)) > 4:
                return {}
            minutes = numbers // 100 * 60 + numbers % 100
        else:
            per_day = 24 if hourly else next((count for count in _PER_DAY if numbers.max() <= count), 24)
            ending |= bool(numbers.min() > 0 and (numbers.max() == per_day or not hourly))
            minutes = (numbers - ending) * (_DAY // per_day)
            return {
                time: f"{minute // 60:02}:{minute % 60:02}"
                for time, minute in zip(times, minutes.tolist(), strict=True)
            }
    elif times and all(clocks := list(map(_TIME_OF_DAY.fullmatch, times))):
        minutes = np.array([int(clock[1]) * 60 + int(clock[2]) for clock in clocks if clock])
    else:
        return {}
    if (ending or (minutes.max() == _DAY and minutes.min() > 0)) and len(distinct := np.unique(minutes)) > 1:
        minutes = minutes - np.diff(distinct).min() if minutes.min() > 0 else minutes
    return {time: f"{minute // 60:02}:{minute % 60:02}" for time, minute in zip(times, minutes.tolist(), strict=True)}


def stacked(table: Table) -> Table | None:
    """A table in which each meter has its own column of times, as one with a row per reading; None if it is another."""
    firsts = ["".join(cell_texts(column[:1])) for column in table.sample]
    clocks = [k for k, text in enumerate(firsts) if ":" in text and is_dated(text)]
    runs = [range(k + 1, end) for k, end in pairwise([*clocks, len(firsts)])]
    if len(clocks) < 2 or clocks[0] or not all(runs):
        return None
    if len({tuple(cell_texts(table.sample[k])) for k in clocks}) < 2:
        return None

    def stack(batch: Batch) -> Iterator[Batch]:
        lines, columns = batch
        for k in (k for run in runs for k in run if table.header[k]):
            times = columns[max(clock for clock in clocks if clock < k)]
            filled = pc.not_equal(times.cast(pa.string()).fill_null(""), "")
            rows = lines[np.array(filled)]
            yield rows, [times.filter(filled), pa.repeat(table.header[k], len(rows)), columns[k].filter(filled)]

    table.notes.append(f"Each of {len(clocks):,} columns of times goes with the columns after it.")
    batches = chain.from_iterable(map(stack, table.batches))
    return replace(table, header=["timestamp", "meter", "value"], batches=batches)


def unfolded(table: Table, clock: Sequence[int]) -> Table | None:
    """A table with a row per day and a column per interval, as one with a row per interval; None if it is another."""
    runs: dict[str, dict[int, str]] = {}
    for k, name in enumerate(table.header):
        if slot := _SLOT.fullmatch(name):
            runs.setdefault(slot[1], {})[k] = slot[2]
    word, slots = max(runs.items(), key=lambda run: len(run[1]), default=("", {}))
    if len(clock) != 1 or len(slots) < 4 or not _is_a_day(days := cell_texts(table.sample[clock[0]][:_SAMPLE_ROWS])):
        return None
    times = list(slots.values())
    # Numbered columns are meters too, unless a day comes more than once or they are called intervals.
    called = plain(word) in ("h", "he", "hr", "hour", "hourending", "interval", "int", "period")
    if ":" not in times[0] and not (len(slots) in _PER_DAY and (called or len(set(days)) < len(days))):
        return None
    if times[-1] in ("00:00", "0:00", "0000", "00:00:00"):
        times[-1] = "2400" if times[-1].isdecimal() else "24:00"
    if not (starts := _starts(times, plain(word) if len(slots) == 24 else "", plain(word) in ("he", "hourending"))):
        return None
    kept = [k for k in range(len(table.header)) if k not in slots]

    def unfold(batch: Batch) -> Batch:
        lines, columns = batch
        row, slot = np.divmod(np.arange(len(lines) * len(slots)), len(slots))
        values = pa.concat_arrays([columns[k].cast(pa.string()) for k in slots]).take(slot * len(lines) + row)
        return lines[row], [
            *(columns[k].take(row) for k in kept),
            pa.array([starts[time] for time in times]).take(slot),
            values,
        ]

    table.notes.append(f"Each row holds a day of {len(slots)} intervals.")
    header = [*(table.header[k] for k in kept), "time", "value" if called or not word else f"value {word}"]
    return replace(table, header=header, batches=map(unfold, table.batches))
