"""Numbers such as -9999 that a GIS stores where it has no value."""

import re
from collections import Counter
from collections.abc import Sequence

_WHOLE_NUMBER = re.compile(r"(-?\d{1,30})(?:[.,]0+)?")
_NEGATIVE = re.compile(r"-(1|9+|9{2,}8|8{3,}|32767|32768|2147483647|2147483648|9223372036854775808)")
_NOT_NEGATIVE = re.compile(r"0|9{3,}|32767|65535|2147483647|4294967295")
_NO_COORDINATE = re.compile(r"-9{3,}([.,]0+|[.,]9+)?")
_NEIGHBOURHOOD = 10  # A number that is this close to another ID belongs to the same numbering.
_MAX_SIZE_RATIO = 2  # A real ID such as 0 has at most this many times the rows of the most common other ID.


def placeholders_in(cells: Sequence[str], only_negative: bool) -> set[str]:
    """Return the cells of one column that stand for "no value".

    A usual placeholder is a real ID if it continues the column's numbering, as 0 does in 0, 1, 2, unless far more rows
    have it than any other ID.

    Args:
        only_negative: Whether 0 and 999 are always real, as they are for buses and feeders.
    """
    counts = Counter(filter(None, cells))
    number_of = {}
    for text in counts:
        match = _WHOLE_NUMBER.fullmatch(text)
        if match:
            number_of[text] = int(match[1])
    suspects = {text for text, number in number_of.items() if _is_usual_placeholder(number, only_negative)}
    other_numbers = [number for text, number in number_of.items() if text not in suspects]
    largest_other_count = max((count for text, count in counts.items() if text not in suspects), default=0)

    placeholders = set()
    for text in suspects:
        continues_numbering = any(_are_neighbours(number_of[text], other) for other in other_numbers)
        is_too_common = counts[text] > _MAX_SIZE_RATIO * largest_other_count
        if is_too_common or not continues_numbering:
            placeholders.add(text)
    return placeholders


def _are_neighbours(first: int, second: int) -> bool:
    have_same_sign = (first < 0) == (second < 0)
    return have_same_sign and abs(first - second) <= _NEIGHBOURHOOD


def _is_usual_placeholder(number: int, only_negative: bool) -> bool:
    if number < 0:
        return bool(_NEGATIVE.fullmatch(str(number)))
    return not only_negative and bool(_NOT_NEGATIVE.fullmatch(str(number)))


def is_placeholder_position(x: str, y: str) -> bool:
    """Whether both coordinates are a placeholder such as -9999."""
    return bool(_NO_COORDINATE.fullmatch(x) and _NO_COORDINATE.fullmatch(y))
