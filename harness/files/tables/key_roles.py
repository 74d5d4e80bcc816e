"""Check the role of each key column against all of a table's rows.

A header only proposes a column's role. The column keeps it if its cells fit that role, as A, B and C fit "phase", or if
it explains *clashes*: rows that have the same meter and time but different values. Otherwise it gets no role, and
changes nothing.
"""

import re
from collections.abc import Sequence

import numpy as np

from feederproof.harness.files.tables.column_values import names_phases, names_quantities
from feederproof.harness.files.tables.headers import plain_header
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import are_phase_counts, label_of
from feederproof.harness.files.tables.quality import holds_quality_flags
from feederproof.harness.files.tables.quantity_names import meaning_of
from feederproof.harness.files.tables.rows import NO_ROLE, ScannedTable

_ROWS_SEARCHED_FOR_CLASHES = 200_000
_MIN_CLASH_SHARE = 0.3  # of a meter's rows, for its clashes to be systematic. Two readings for every time give a half.
_MAX_CLASHES_LEFT = 0.75  # A column tells rows apart if it leaves less than this share of the clashes.


def revise_key_roles(scanned: ScannedTable, options: FileOptions) -> None:
    """Fill `scanned.revised_roles` for all the key columns, except the meter's and those that the user has assigned.

    A revised role is "phase", "quantity", "quality", NO_ROLE, or "channel" for a column that numbers a meter's
    channels without naming their phases.
    """
    layout = scanned.layout
    columns = [
        column for column, role in layout.key_columns.items() if role != "bus" and column not in layout.user_columns
    ]
    cells = {column: list(map(options.translate, scanned.key_cells(column))) for column in columns}  # one for each key
    scanned.revised_roles = dict.fromkeys(columns, NO_ROLE)
    keys_name_quantities = _assign_roles_by_cells(scanned, cells)
    _assign_roles_by_clashes(scanned, cells, keys_name_quantities)


def _assign_roles_by_cells(scanned: ScannedTable, cells: dict[int, list[str]]) -> bool:
    """Give its role to each column whose cells fit it. Return whether any of those columns names a quantity."""
    meters = scanned.key_meters()
    quantities = [""] * len(meters)  # of each key, by the columns so far

    def wordiness(column: int) -> int:
        return sum(len(text) for text in set(cells[column]) if meaning_of(text).quantity)

    # The wordiest come first, since a letter is easily a code for something else.
    for column in sorted(cells, key=wordiness, reverse=True):
        proposed_role = scanned.layout.key_columns[column]
        header = scanned.table.header[column]
        meters_with_text: dict[str, set[str]] = {}
        for text, meter in zip(cells[column], meters, strict=True):
            meters_with_text.setdefault(text, set()).add(meter)
        texts = list(meters_with_text)

        # A column such as "ReadType" holds either quantities or quality flags.
        if proposed_role == "quality" or (plain_header(header).startswith("read") and not names_quantities(texts)):
            if holds_quality_flags(header, meters_with_text):
                scanned.revised_roles[column] = "quality"
        elif proposed_role == "phase":
            if _holds_phases(meters_with_text, meter_count=len(set(meters))):
                scanned.revised_roles[column] = "phase"
        elif _describes_quantities(scanned, header, [text for text in texts if text]):
            merged = _merged_quantities(quantities, [meaning_of(text).quantity for text in cells[column]])
            if merged is not None:
                scanned.revised_roles[column] = proposed_role
                quantities = merged
    return any(quantities)


def _holds_phases(meters_with_text: dict[str, set[str]], meter_count: int) -> bool:
    """A column with one cell for each meter, mostly 1 or 3, may count the meter's phases and not name them."""
    texts = list(meters_with_text)
    meter_counts = {text: len(meters) for text, meters in meters_with_text.items()}
    counts_phases = sum(meter_counts.values()) == meter_count and are_phase_counts(meter_counts)
    return (names_phases(texts) and not counts_phases) or names_quantities(texts)


def _describes_quantities(scanned: ScannedTable, header: str, texts: list[str]) -> bool:
    """Whether these cells name quantities, or add a unit or the like to a header that names one."""
    if _needs_quantity_from_keys(scanned) and names_quantities(texts):
        return True
    return 2 * sum(_adds_detail(plain_header(header), text) for text in texts) > len(texts)


def _needs_quantity_from_keys(scanned: ScannedTable) -> bool:
    """Whether the header of some reading column names no quantity, as "value" does not."""
    return "" in scanned.layout.header_quantities


def _adds_detail(plain_header: str, text: str) -> bool:
    meaning = meaning_of(text)
    return bool(
        meaning.scale
        or (meaning.phase and (meaning.quantity or re.match(r"(?i)ph|l[123]", text)))
        or (meaning.direction and plain_header == "direction")
        or (meaning.statistic and plain_header in ("statistic", "aggregation"))
        or (meaning.quantity and plain_header.startswith(("unit", "uom", "einheit")))
    )


def _merged_quantities(earlier: list[str], later: list[str]) -> list[str] | None:
    """The quantity of each key by both lists, or None if they contradict each other for any key."""
    merged = []
    for first, second in zip(earlier, later, strict=True):
        if first and second and first != second:
            return None
        merged.append(first or second)
    return merged


def _assign_roles_by_clashes(scanned: ScannedTable, cells: dict[int, list[str]], keys_name_quantities: bool) -> None:
    """Give a role to each remaining column that tells apart rows with one meter, one time and different values."""
    proposed_roles = scanned.layout.key_columns
    remaining = [
        column for column in cells if scanned.revised_roles[column] == NO_ROLE and proposed_roles[column] != "quality"
    ]
    headers_name_quantities = not _needs_quantity_from_keys(scanned)
    # The quantity is known if either the keys or all the headers name it, but not if both do.
    is_quantity_known = keys_name_quantities != headers_name_quantities

    def obscurity(column: int) -> tuple[bool, int]:
        texts = set(cells[column])
        has_unknown_words = any(meaning_of(text).remainder for text in texts)
        return has_unknown_words, len(texts)

    for column in sorted(remaining, key=obscurity):
        texts = set(cells[column])
        # Short cells such as 1, 2 or A, under a header such as "channel", may stand for phases or for quantities.
        holds_codes = proposed_roles[column] == "quantity" and all(label_of(text) or len(text) < 3 for text in texts)
        with_role = [other for other, role in scanned.key_roles.items() if role != NO_ROLE]
        clashes_before = _clash_count(scanned, with_role, voltage_only=holds_codes)
        clashes_after = _clash_count(scanned, [*with_role, column], voltage_only=holds_codes)
        if clashes_after >= _MAX_CLASHES_LEFT * clashes_before:
            continue
        if holds_codes and _holds_phase_letters(scanned.table.header[column], cells[column]):
            scanned.revised_roles[column] = "phase"
        elif holds_codes and is_quantity_known:
            scanned.revised_roles[column] = "channel"
        else:
            scanned.revised_roles[column] = proposed_roles[column]


def _holds_phase_letters(header: str, texts: list[str]) -> bool:
    """Channels A, B and C are phases. Channels 1, 2 and 3 may be anything."""
    return plain_header(header) == "channel" and not any(text.isdecimal() for text in texts) and names_phases(texts)


def _clash_count(scanned: ScannedTable, columns: Sequence[int], voltage_only: bool) -> int:
    """How many rows differ in a value from another row with the same time and the same cells in these key columns.

    The rows that share those cells are a group. Only the groups in which clashes are systematic are counted.
    """
    rows = scanned.rows
    positions = [position for position, column in enumerate(scanned.layout.key_columns) if column in columns]
    group_numbers: dict[tuple[str, ...], int] = {}
    group_of_key = np.empty(len(scanned.keys), int)
    for number, key in enumerate(scanned.keys):
        shared_cells = tuple(key[position] for position in positions)
        group_of_key[number] = group_numbers.setdefault(shared_cells, len(group_numbers))

    # A large table is thinned by whole stamps, so that the rows that could clash stay together.
    stamp_stride = len(rows.stamp) // _ROWS_SEARCHED_FOR_CLASHES + 1
    searched = np.flatnonzero(rows.stamp % stamp_stride == 0)
    by_group_then_stamp = np.lexsort((rows.stamp[searched], group_of_key[rows.key[searched]]))
    searched = searched[by_group_then_stamp]
    group = group_of_key[rows.key[searched]]

    is_compared = [meaning.may_be_voltage or not voltage_only for meaning in scanned.layout.reading_columns.values()]
    values = rows.values[:, searched][is_compared]
    repeats_previous = (np.diff(group) == 0) & (np.diff(rows.stamp[searched]) == 0)
    differs_from_previous = (np.abs(np.diff(values)) > 0).any(axis=0)
    clash_counts = np.bincount(group[1:], repeats_previous & differs_from_previous, len(group_numbers))
    row_counts = np.bincount(group, minlength=len(group_numbers))
    return int(clash_counts[clash_counts > _MIN_CLASH_SHARE * row_counts].sum())
