"""Which columns give a row's time. An interval is stamped with its start where the table gives or implies one."""

import re
from collections.abc import Sequence

import numpy as np

from feederproof.estimators.contract import Ints
from feederproof.harness.files.tables.headers import plain_header
from feederproof.harness.files.tables.table import RawTable, cell_texts
from feederproof.harness.files.tables.timestamps import EXCEL_EPOCH, holds_date

INTERVALS_PER_DAY = (24, 48, 96, 144, 288)  # of 60, 30, 15, 10 and 5 minutes
_MINUTES_PER_DAY = 1440
_ROWS_CHECKED = 20_000
_CELLS_CHECKED_FOR_FORM = 20

_TIME_OF_DAY = re.compile(r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::00)?(?: ?(?:-|to) ?\d\d?:\d\d(?::00)?)?")  # or a range
_TIME_OR_INTERVAL_NUMBER = re.compile(r"\d\d?:\d\d|\d{1,4}([.,]0)?$")
_TIME_AFTER_MIDNIGHT = re.compile(r":(?!00)|[ T](?!0?0:)\d\d?:")
_RUINED_TIMESTAMP = re.compile(r"\d\d:\d\d\.\d")  # Excel saves one with fractions of a second as mm:ss.0.
_EXCEL_DAY = re.compile(r"(?P<number>[2-7]\d{4})([.,]0)?")


def choose_time_columns(table: RawTable, candidates: Sequence[int]) -> list[int]:
    """Choose a timestamp, or a date and a time, among the columns whose headers suggest a time.

    The choice that tells the most times apart wins, which a ruined column does not.
    """
    if len(candidates) < 2:
        return list(candidates)
    texts = {column: first_texts(table, column) for column in candidates}
    with_dates = [column for column in candidates if _has_dates(texts[column])]
    with_times = [column for column in candidates if column not in with_dates and _has_times_of_day(texts[column])]

    choices = [[column] for column in with_dates]
    for date in with_dates:
        if with_times and are_whole_days(texts[date]):
            choices += [[date, time] for time in with_times]

    def preference(columns: list[int]) -> tuple[int, ...]:
        """Rank a choice of columns. Each item counts only in a tie of those before it, and the greatest wins."""
        headers = [plain_header(table.header[column]) for column in columns]
        column_texts = [texts[column] for column in columns]
        is_intact = not any(map(_is_ruined, column_texts))
        distinct_time_count = len(set(zip(*column_texts, strict=True)))
        interval_end_count = sum(bool(re.search("end|to$", header)) for header in headers)
        return is_intact, distinct_time_count, -interval_end_count, "timestamp" in headers, len(columns)

    return max(choices, key=preference, default=[candidates[0]])


def first_texts(table: RawTable, column: int) -> list[str]:
    """Enough of a column's first cells to judge it as a column of times."""
    return cell_texts(table.first_batch[column][:_ROWS_CHECKED])


def are_whole_days(texts: list[str]) -> bool:
    """Whether none of these dates has a time of day other than midnight."""
    return not any(_TIME_AFTER_MIDNIGHT.search(text) for text in set(texts))


def _has_dates(texts: list[str]) -> bool:
    distinct = list(dict.fromkeys(texts))
    return any(holds_date(text) for text in distinct[:_CELLS_CHECKED_FOR_FORM])


def _has_times_of_day(texts: list[str]) -> bool:
    return any(_TIME_OR_INTERVAL_NUMBER.match(text) for text in texts[:_CELLS_CHECKED_FOR_FORM])


def _is_ruined(texts: list[str]) -> bool:
    return any(_RUINED_TIMESTAMP.fullmatch(text) for text in texts[:_CELLS_CHECKED_FOR_FORM])


def stamp_texts(time_cells: Sequence[tuple[str, ...]], headers: Sequence[str]) -> list[str]:
    """One text for each timestamp, or for each pair of a date and a time. `headers` are those of the time columns."""
    if len(headers) < 2:
        return ["".join(cells) for cells in time_cells]
    pairs = [(_date_text(date), re.sub(r"^(\d+)[.,]0$", r"\1", time)) for date, time in time_cells]
    times = list({time for date, time in pairs if re.match(r"\d", time) and re.search(r"\d", date)})
    header = plain_header(headers[1])
    start_of = interval_starts(times, header, are_ends=header == "he" or "ending" in header)  # HE is "hour ending".
    return [f"{date} {start_of.get(time, time)}" for date, time in pairs]


def _date_text(text: str) -> str:
    excel_day = _EXCEL_DAY.fullmatch(text)
    if excel_day:
        return str(np.datetime64(EXCEL_EPOCH) + int(excel_day["number"]))
    return re.sub(r"[T ]00:00(:00(.0+)?)?$", "", text)


def interval_starts(names: list[str], header: str, are_ends: bool) -> dict[str, str]:
    """The time of day, as HH:MM, at which each interval of a day starts.

    Args:
        names: What the table calls the intervals: numbers such as 1 to 48, or times such as 00:30 or 0030.
        header: Their header, as `plain_header` gives it. It may say that the numbers count hours.
        are_ends: Whether the header says that each interval is named for its end.

    Returns:
        A start for each name, or for none if the names are no such intervals.
    """
    minutes = _start_minutes(names, header, are_ends) if names else None
    if minutes is None:
        return {}
    return {name: f"{minute // 60:02}:{minute % 60:02}" for name, minute in zip(names, minutes.tolist(), strict=True)}


def _start_minutes(names: list[str], header: str, are_ends: bool) -> Ints | None:
    if all(name.isdecimal() for name in names):
        numbers = np.array([int(name) for name in names])
        lengths = [len(name) for name in names]
        # Numbers such as 0030 or 2330 are times of day. No day has so many intervals, and no count is padded so.
        is_hhmm = numbers.max() > max(INTERVALS_PER_DAY) + 1 or min(lengths) == 4
        if not is_hhmm:
            return _starts_of_numbered_intervals(numbers, header, are_ends)
        if max(lengths) > 4:
            return None
        return _starts_of_timed_intervals(numbers // 100 * 60 + numbers % 100, are_ends)

    times = [time for time in map(_TIME_OF_DAY.fullmatch, names) if time]
    if len(times) < len(names):
        return None
    minutes = np.array([int(time["hour"]) * 60 + int(time["minute"]) for time in times])
    return _starts_of_timed_intervals(minutes, are_ends)


def _starts_of_numbered_intervals(numbers: Ints, header: str, are_ends: bool) -> Ints:
    are_hours = header in ("he", "h") or "hour" in header
    per_day = 24
    if not are_hours:
        # The day on which the clocks go back has 25 hours, and so 50 half-hours.
        per_day = next((count for count in INTERVALS_PER_DAY if numbers.max() <= count * 25 // 24), 24)
    # Hours from 1 to 23 may be those of the clock, on a day that lacks its first reading.
    counts_from_one = numbers.min() > 0 and (numbers.max() == per_day or not are_hours)
    first_number = 1 if are_ends or counts_from_one else 0
    return (numbers - first_number) * (_MINUTES_PER_DAY // per_day)


def _starts_of_timed_intervals(minutes: Ints, are_ends: bool) -> Ints:
    """Times that run up to 24:00 are ends too, but none that include 00:00 are."""
    distinct = np.unique(minutes)
    if (are_ends or minutes.max() == _MINUTES_PER_DAY) and minutes.min() > 0 and len(distinct) > 1:
        interval_length = np.diff(distinct).min()
        return minutes - interval_length
    return minutes
