"""Find the ID that a cell held before a spreadsheet took it for a number or a date."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property

from feederproof.harness.files.records.id_spelling import canonical_id

_NUMBER = re.compile(r"\d{1,40}([.,]\d{1,40})?(?P<exponent>[eE]\+?\d{1,2})?")
_GROUPED = re.compile(r"\d{1,3}([,. '\u2019\u202f])\d{3}(\1\d{3})*")
_SPREADSHEET_DIGITS = 15  # A spreadsheet turns any further digits of a number into zeros.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_PART = rf"(\d{{1,2}}(?!\d)|{'|'.join(_MONTHS)})"
_DAY_AND_MONTH = re.compile(rf"{_DATE_PART}[-/. ]?{_DATE_PART}")
_YEAR = re.compile(r"^20\d\d-|[-/.]20\d\d$")
_MIDNIGHT = re.compile(r"[t ]0?0:00(:00)?$")


class KnownIds:
    """The IDs of one kind that an audit knows, such as those of its transformers."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = set(ids)

    def candidates(self, text: str, keeps_long_numbers: bool = False) -> list[str]:
        """Return the IDs that a spreadsheet may have turned into this text. Only a single one identifies it.

        Args:
            keeps_long_numbers: Whether the text's column has kept the digits after the 15th in some other cell. Zeros
                there are then the ID's own.
        """
        spelling = canonical_id(text)
        if spelling.isdecimal() and len(spelling) > _SPREADSHEET_DIGITS:
            is_cut = not keeps_long_numbers and not has_long_digits(text)
            was_float = text.endswith(".0")  # A float keeps about as few digits, but does not end in zeros.
            if is_cut or was_float:
                lost_digits = len(spelling) - _SPREADSHEET_DIGITS
                return self._ids_near(Decimal(spelling), tolerance=Decimal(10) ** lost_digits - 1)
        if text in self.ids:
            return [text]
        if spelling in self._by_spelling:
            return sorted(self._by_spelling[spelling])
        return sorted({*self._number_candidates(text), *self._date_candidates(text)})

    def _number_candidates(self, text: str) -> list[str]:
        """A spreadsheet may write 410003127554 as 4.10003E+11, 100019 as 100,019, and 12.10 as 12.1."""
        candidates = []
        if _GROUPED.fullmatch(text):
            digits = re.sub(r"\D", "", text)
            candidates += self._ids_near(Decimal(digits), tolerance=Decimal(0))
        number = _NUMBER.fullmatch(text)
        if number:
            value = Decimal(text.replace(",", "."))
            last_digit = Decimal(10) ** int(value.as_tuple().exponent)
            rounding_error = last_digit / 2 if number["exponent"] else Decimal(0)
            candidates += self._ids_near(value, tolerance=rounding_error)
        return candidates

    def _date_candidates(self, text: str) -> list[str]:
        """A spreadsheet may write 3-12 as 12-Mar or 2024-03-12. It always adds the month's name or a year."""
        date = _MIDNIGHT.sub("", text.lower())
        without_year = _YEAR.sub("", date)
        has_year = without_year != date
        has_month_name = re.search(r"[a-z]{3}[-. ]|[-. ][a-z]{3}", date)
        if not has_year and not has_month_name:
            return []
        numbers = _day_and_month(without_year)
        return self._by_day_and_month.get(numbers, []) if numbers else []

    def _ids_near(self, value: Decimal, tolerance: Decimal) -> list[str]:
        first = bisect_left(self._by_value, value - tolerance, key=lambda item: item[0])
        last = bisect_right(self._by_value, value + tolerance, key=lambda item: item[0])
        return [name for _, name in self._by_value[first:last]]

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self.ids:
            names[canonical_id(name)].append(name)
        return dict(names)

    @cached_property
    def _by_value(self) -> list[tuple[Decimal, str]]:
        return sorted((Decimal(name.replace(",", ".")), name) for name in self.ids if _NUMBER.fullmatch(name))

    @cached_property
    def _by_day_and_month(self) -> dict[tuple[int, ...], list[str]]:
        names = defaultdict(list)
        for name in self.ids:
            numbers = _day_and_month(name.lower())
            if numbers:
                names[numbers].append(name)
        return dict(names)


def has_long_digits(text: str) -> bool:
    """Whether this is a number with more significant digits than a spreadsheet keeps."""
    return text.isdecimal() and len(text.strip("0")) > _SPREADSHEET_DIGITS


def _day_and_month(text: str) -> tuple[int, ...] | None:
    """Return the two numbers of a text such as 3-12 or mar12, sorted, because their order depends on the locale."""
    date = _DAY_AND_MONTH.fullmatch(text)
    if date is None:
        return None
    numbers = [_MONTHS.index(part) + 1 if part in _MONTHS else int(part) for part in date.groups()]
    return tuple(sorted(numbers))
