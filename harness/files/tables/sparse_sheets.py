"""Close the wide gaps of a worksheet. Its reader fills every cell up to the last, so one stray could cost gigabytes."""

import re
import zipfile
from collections.abc import Iterable
from functools import reduce
from pathlib import Path

_REFERENCE = re.compile(rb'(<(?:\w+:)?(?:c|row) (?:[^>]*? )?r=")([A-Z]*)(\d+)"')
_ROW_GAP, _COLUMN_GAP = 1000, 20  # empty ones in a row, which are kept


def compacted(path: Path, copy: Path) -> Path:
    """The workbook itself, or a copy in which no cell is lost and none lies far from the others."""
    with zipfile.ZipFile(path) as book:
        sheets = [part for part in book.infolist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename)]
        if not (sparse := {part.filename for part in sheets if _may_be_sparse(book, part)}):
            return path
        with zipfile.ZipFile(copy, "w") as out:
            for name in book.namelist():
                out.writestr(name, _closed_up(book.read(name)) if name in sparse else book.read(name))
    return copy


def _may_be_sparse(book: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Whether it spans more cells than it has bytes, or does not say."""
    with book.open(part) as sheet:
        span = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
    return not span or _column(span[1]) * int(span[2]) > part.file_size


def _closed_up(sheet: bytes) -> bytes:
    rows, letters = set[int](), set[bytes]()
    for found in _REFERENCE.finditer(sheet):
        rows.add(int(found[3]))
        letters.add(found[2])
    row, column = _renumbered(rows, _ROW_GAP), _renumbered(map(_column, letters), _COLUMN_GAP)
    if all(old == new for numbers in (row, column) for old, new in numbers.items()):
        return sheet
    named = {old: _letters(column[_column(old)]) for old in letters}
    sheet = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", sheet, count=1)
    return _REFERENCE.sub(lambda found: b'%s%s%d"' % (found[1], named[found[2]], row[int(found[3])]), sheet)


def _renumbered(numbers: Iterable[int], gap: int) -> dict[int, int]:
    new, last = {0: 0}, 0
    for number in sorted(numbers):
        new[number], last = new[last] + min(number - last, gap), number
    return new


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _letters(column: int) -> bytes:
    return _letters((column - 1) // 26) + bytes([65 + (column - 1) % 26]) if column else b""
