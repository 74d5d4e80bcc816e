"""What a column's first values show. A header gives a column its role only where these agree."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from feederproof.harness.files.tables.numbers import MISSING_MARKS
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import label_of
from feederproof.harness.files.tables.quantity_names import meaning_of
from feederproof.harness.files.tables.table import cell_texts
from feederproof.harness.files.tables.voltages import unlike_voltages

# Each test looks at only so much of a table, so that it stays quick on a large one.
COLUMNS_CHECKED = 30
_NUMBERS_CHECKED = 200
_DISTINCT_TEXTS_CHECKED = 500
_ROWS_CHECKED_FOR_REPEATS = 2000
_ROWS_CHECKED_FOR_ATTRIBUTES = 20_000

_MAX_CODES = 12  # A column with no more whole numbers is a code or a count, unless its header has a unit.
_START_OF_NUMBER = re.compile(r"(?!\d+[-/]\d+[-/]\d)[-+(\u2212]?[.,]?\d")  # but not that of a date


def holds_numbers(column: pa.Array, options: FileOptions) -> bool:
    """Whether at least half of a column's distinct cells are numbers. Missing readings do not count."""
    kind = column.type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind)
    if not is_text:
        return not pa.types.is_temporal(kind) and not pa.types.is_boolean(kind)
    # Three plain numbers settle it, which spares most columns of a wide table the longer test.
    if all(re.fullmatch(r"[\d.,]+", cell or "") for cell in column[:3].to_pylist()):
        return True
    missing_marks = {*MISSING_MARKS, *(mark.lower() for mark in options.missing)}
    cells = {cell.lower() for cell in cell_texts(column.unique()[:_NUMBERS_CHECKED])} - missing_marks
    number_count = sum(bool(_START_OF_NUMBER.match(cell)) for cell in cells)
    return 2 * number_count >= len(cells)


def distinct_texts(column: pa.Array, options: FileOptions) -> list[str]:
    """A column's first distinct cells, each replaced by what the user has said that it means."""
    return [options.translate(text) for text in cell_texts(column.unique()[:_DISTINCT_TEXTS_CHECKED])]


def names_quantities(texts: Collection[str]) -> bool:
    """Whether most of these texts name a quantity."""
    return 2 * sum(bool(meaning_of(text).quantity) for text in texts) > len(texts)


def names_phases(texts: Collection[str]) -> bool:
    """Whether at least half of these texts name a phase. Blanks do not count."""
    filled = [text for text in texts if text.lower() not in (*MISSING_MARKS, "0")]
    # U, V, W and Y (yellow) are phases only in alphabets that `label_of` does not assume by itself.
    phases = [text for text in filled if label_of(text) or text.lower() in ("u", "v", "w", "y")]
    return 2 * len(phases) >= len(filled)


def voltage_level(column: pa.Array) -> float | None:
    """The median of a column that could be one meter's voltage, since it varies and stays near that. Else None."""
    cells = (cell.replace(",", ".") for cell in cell_texts(column[:_NUMBERS_CHECKED]))
    values = np.array([float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)])
    values = values[values > 0]
    if len(set(values)) < 2:
        return None
    are_codes = values.max() <= _MAX_CODES and (values % 1 == 0).all()
    if are_codes or unlike_voltages(values[None], is_unnamed=np.array([True])).item():
        return None
    return float(np.median(values))


def has_repeats(columns: Sequence[pa.Array]) -> bool:
    """Whether two rows have the same cells in these columns. A row whose first cell is blank does not count."""
    texts = [cell_texts(column[:_ROWS_CHECKED_FOR_REPEATS]) for column in columns]
    rows = [row for row in zip(*texts, strict=True) if row[0]]
    return len(set(rows)) < len(rows)


def is_attribute(column: pa.Array, meter_columns: Sequence[pa.Array], may_be_code: bool) -> bool:
    """Whether a column describes its meters, as a nominal voltage does, rather than holding their readings.

    Args:
        column: The cells in question. They are an attribute if they stay the same for each meter.
        meter_columns: The columns that name each row's meter. With none, all the rows are one meter's.
        may_be_code: Whether a column of a few whole numbers counts as an attribute too.
    """
    cells = cell_texts(column[:_ROWS_CHECKED_FOR_ATTRIBUTES])
    meter_texts = [cell_texts(names[:_ROWS_CHECKED_FOR_ATTRIBUTES]) for names in meter_columns]
    filled_rows = [(cell, tuple(meter)) for cell, *meter in zip(cells, *meter_texts, strict=True) if cell]
    distinct_cells = set(cells) - {""}
    has_few_values = len(distinct_cells) <= _MAX_CODES < len(filled_rows)
    if may_be_code and has_few_values and all(cell.isdecimal() for cell in distinct_cells):
        return True

    meter_count = len({meter for _, meter in filled_rows})
    has_one_value_per_meter = len(set(filled_rows)) == meter_count
    has_enough_rows = len(filled_rows) > 2 * meter_count
    is_idle_register = distinct_cells == {"0"}  # such as the received energy of homes without PV
    return has_one_value_per_meter and has_enough_rows and not is_idle_register
