"""What the abbreviation after a time, such as AEST, says of its offset from UTC."""

import datetime
import zoneinfo
from functools import cache

# The tz database lacks the German names. It also gives CST and PST to Asian zones, which seldom write them.
_USUAL_HOURS = {"z": 0, "utc": 0, "gmt": 0, "mez": 1, "mesz": 2, "cst": -6, "cdt": -5, "pst": -8}
_WINTER_AND_SUMMER = (datetime.datetime(2020, 1, 15), datetime.datetime(2020, 7, 15))


@cache
def utc_offset(abbreviation: str, timezone: str | None) -> int | None:
    """The offset from UTC, in seconds, for which a lower-case abbreviation stands.

    Its meaning in the user's `timezone` comes first. The result is None if no zone uses the abbreviation, or if zones
    with different offsets do.
    """
    if timezone and abbreviation in _offsets_in(timezone):
        return _offsets_in(timezone)[abbreviation]
    if abbreviation in _USUAL_HOURS:
        return 3600 * _USUAL_HOURS[abbreviation]
    offsets = {_offsets_in(zone).get(abbreviation) for zone in zoneinfo.available_timezones()} - {None}
    return offsets.pop() if len(offsets) == 1 else None


@cache
def _offsets_in(timezone: str) -> dict[str, int]:
    """The offset in seconds of each abbreviation that a zone uses."""
    offsets = {}
    for day in _WINTER_AND_SUMMER:
        local_time = day.replace(tzinfo=zoneinfo.ZoneInfo(timezone))
        offset = local_time.utcoffset() or datetime.timedelta()
        offsets[str(local_time.tzname()).lower()] = int(offset.total_seconds())
    return offsets
