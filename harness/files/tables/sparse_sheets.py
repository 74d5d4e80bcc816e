"""Close the wide gaps of a worksheet. Its reader fills every cell up to the last, so one stray could cost gigabytes."""

import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

_SHEET_FILE = re.compile(r"xl/worksheets/[^/]+\.xml")
# The place of a cell, as in <c r="B7">, or of a row, as in <row r="7">.
_REFERENCE = re.compile(rb'(?P<tag><(?:\w+:)?(?:c|row) (?:[^>]*? )?r=")(?P<column>[A-Z]*)(?P<row>\d+)"')
_LAST_CELL = re.compile(rb'dimension ref="\w+:(?P<column>[A-Z]+)(?P<row>\d+)"')
_DIMENSION_TAG = re.compile(rb"<(\w+:)?dimension [^>]*/>")
_DIMENSION_SEARCH_BYTES = 4096  # The tag stands near the start of a sheet.

# Gaps up to these sizes are kept, so that messages name the rows that the user sees.
_MAX_ROW_GAP = 1000
_MAX_COLUMN_GAP = 20


def close_gaps(path: Path, copy: Path) -> Path:
    """Return the workbook itself, or write a copy in which no cell is lost and none lies far from the others."""
    with zipfile.ZipFile(path) as book:
        sheets = [part for part in book.infolist() if _SHEET_FILE.fullmatch(part.filename)]
        sparse_sheets = {sheet.filename for sheet in sheets if _may_be_sparse(book, sheet)}
        if not sparse_sheets:
            return path
        with zipfile.ZipFile(copy, "w") as new_book:
            for name in book.namelist():
                new_book.writestr(name, _without_gaps(book.read(name)) if name in sparse_sheets else book.read(name))
    return copy


def _may_be_sparse(book: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> bool:
    """Whether a sheet spans more cells than it has bytes, or does not say."""
    with book.open(sheet) as file:
        last_cell = _LAST_CELL.search(file.read(_DIMENSION_SEARCH_BYTES))
    if last_cell is None:
        return True
    return _column_number(last_cell["column"]) * int(last_cell["row"]) > sheet.file_size


def _without_gaps(sheet: bytes) -> bytes:
    rows = set()
    column_letters = set()
    for reference in _REFERENCE.finditer(sheet):
        rows.add(int(reference["row"]))
        column_letters.add(reference["column"])
    new_row = _new_numbers(rows, _MAX_ROW_GAP)
    new_column = _new_numbers(map(_column_number, column_letters), _MAX_COLUMN_GAP)
    if all(old == new for old, new in [*new_row.items(), *new_column.items()]):
        return sheet
    new_letters = {old: _column_letters(new_column[_column_number(old)]) for old in column_letters}

    def new_reference(old: re.Match[bytes]) -> bytes:
        return b'%s%s%d"' % (old["tag"], new_letters[old["column"]], new_row[int(old["row"])])

    sheet = _DIMENSION_TAG.sub(b"", sheet, count=1)
    return _REFERENCE.sub(new_reference, sheet)


def _new_numbers(numbers: Iterable[int], max_gap: int) -> dict[int, int]:
    """A new number for each, in the same order, and at most `max_gap` past the one before."""
    new_number = {0: 0}
    previous = 0
    for number in sorted(numbers):
        new_number[number] = new_number[previous] + min(number - previous, max_gap)
        previous = number
    return new_number


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27. No letters give 0."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _column_letters(number: int) -> bytes:
    letters = b""
    while number:
        number, last_letter = divmod(number - 1, 26)
        letters = bytes([ord("A") + last_letter]) + letters
    return letters
