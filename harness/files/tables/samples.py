"""What a column's first values show. A header gives a column its role only where these agree."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from feederproof.harness.files.tables.meanings import meaning_of
from feederproof.harness.files.tables.numbers import ABSENT
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import label_of
from feederproof.harness.files.tables.table import cell_texts
from feederproof.harness.files.tables.voltages import not_voltages

_SAMPLE_ROWS, _MOST_KINDS, _MANY_ROWS = 200, 500, 20_000
_MOST_CODES = 12  # whole numbers. A column with no more is a code or a count, unless its header has a unit.


def holds_numbers(column: pa.Array, options: FileOptions) -> bool:
    if not (
        pa.types.is_string(column.type) or pa.types.is_large_string(column.type) or pa.types.is_dictionary(column.type)
    ):
        return not pa.types.is_temporal(column.type) and not pa.types.is_boolean(column.type)
    if all(re.fullmatch(r"[\d.,]+", cell or "") for cell in column[:3].to_pylist()):
        return True
    absent = {*ABSENT, *(word.lower() for word in options.missing)}
    cells = {cell.lower() for cell in cell_texts(column.unique()[:_SAMPLE_ROWS])} - absent
    return 2 * sum(bool(re.match(r"(?!\d+[-/]\d+[-/]\d)[-+(\u2212]?[.,]?\d", cell)) for cell in cells) >= len(cells)


def kinds_of(column: pa.Array, options: FileOptions) -> list[str]:
    return [options.means.get(kind, kind) for kind in cell_texts(column.unique()[:_MOST_KINDS])]


def names_quantities(kinds: Sequence[str]) -> bool:
    return 2 * sum(bool(meaning_of(kind).quantity) for kind in kinds) > len(kinds)


def names_phases(kinds: Sequence[str]) -> bool:
    known = [bool(label_of(kind) or kind.lower() in (*"uvwy",)) for kind in kinds if kind.lower() not in (*ABSENT, "0")]
    return 2 * sum(known) >= len(known)


def voltage_level(column: pa.Array) -> float | None:
    """The median of a column that could be one meter's voltage: it moves, and stays near that."""
    cells = (cell.replace(",", ".") for cell in cell_texts(column[:_SAMPLE_ROWS]))
    values = np.array([float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)])
    values = values[values > 0]
    if len(set(values)) < 2 or (values.max() <= _MOST_CODES and (values % 1 == 0).all()):
        return None
    return None if not_voltages(values[None], np.array([True]))[0] else float(np.median(values))


def repeats(columns: Sequence[pa.Array]) -> bool:
    """Whether two rows have the same cells."""
    rows = [row for row in zip(*(cell_texts(column[: 10 * _SAMPLE_ROWS]) for column in columns), strict=True) if row[0]]
    return len(set(rows)) < len(rows)


def is_attribute(column: pa.Array, meters: Sequence[pa.Array], coded: bool) -> bool:
    """Whether it stays the same for each meter, as no reading does; or, if `coded`, is a few whole numbers."""
    cells = cell_texts(column[:_MANY_ROWS])
    owners = list(zip(*(cell_texts(names[:_MANY_ROWS]) for names in meters), strict=True)) or [()] * len(cells)
    filled, kinds = [pair for pair in zip(owners, cells, strict=True) if pair[1]], set(cells) - {""}
    count = len({owner for owner, _ in filled})
    if coded and len(kinds) <= _MOST_CODES < len(filled) and all(map(str.isdecimal, kinds)):
        return True
    return len(set(filled)) == count and len(filled) > 2 * count and kinds != {"0"}
