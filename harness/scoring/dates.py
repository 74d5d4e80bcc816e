"""Compare an estimated date with the true one."""

import datetime

MAX_DATE_ERROR_DAYS = 1  # A date that is off by no more than this is right.


def days_apart(first: str, second: str) -> int:
    """The number of days between two dates such as 2024-02-10, in either order."""
    difference = datetime.date.fromisoformat(first) - datetime.date.fromisoformat(second)
    return abs(difference.days)
