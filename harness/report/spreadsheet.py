"""Write CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")
# A signed number such as -1.5E+02, -.5 or -1 234,5 is no formula, and neither is a dash that stands for a blank.
_NUMBER = re.compile(r" *[-+]([0-9]+([., '][0-9]+)*[.,]?|[.,][0-9]+)([eE][-+]?[0-9]+)?%? *|-+")


def spreadsheet_csv(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (header, *rows):
        writer.writerow([f"'{cell}" if _is_formula(cell) else cell for cell in row])
    return text.getvalue()


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and bool(_FORMULA_START.match(cell)) and not _NUMBER.fullmatch(cell)
