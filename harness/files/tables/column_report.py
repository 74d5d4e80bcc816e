"""How each column of a table was used, for the user to check."""

from collections.abc import Mapping, Sequence

from feederproof.errors import short_list
from feederproof.harness.files.tables.headers import is_data_column
from feederproof.harness.files.tables.rows import NO_ROLE, ScannedTable
from feederproof.harness.files.tables.series import ReadingSeries

NOT_USED = "not used"
_USE_OF_ROLE = {
    "bus": "the meter",
    "phase": "the phase",
    "quantity": "the quantity",
    "channel": "a channel of unknown phase",
    "quality": "the quality flag",
    NO_ROLE: NOT_USED,
}
_MAX_NAMES_PER_USE = 4
_MAX_UNUSED_NAMES = 100  # The user should see every column that was left out.


def column_uses(tables: Sequence[ScannedTable], chosen: Sequence[ReadingSeries], main_quantity: str) -> dict[str, str]:
    """The use of each header, in words. Of several tables with one header, the first that uses it counts."""
    contents = _reading_column_contents(tables, chosen, main_quantity)
    uses: dict[str, str] = {}
    for table_number, scanned in enumerate(tables):
        use_of_column = {column: _USE_OF_ROLE[role] for column, role in scanned.key_roles.items()}
        for index, column in enumerate(scanned.layout.reading_columns):
            use_of_column[column] = short_list(contents.get((table_number, index), [NOT_USED]))
        use_of_column |= dict.fromkeys(scanned.layout.time_columns, "the time")
        for column, name in enumerate(scanned.table.header):
            if is_data_column(name) and uses.get(name, NOT_USED) == NOT_USED:
                uses[name] = use_of_column.get(column, NOT_USED)
    return uses


def _reading_column_contents(
    tables: Sequence[ScannedTable], chosen: Sequence[ReadingSeries], main_quantity: str
) -> dict[tuple[int, int], list[str]]:
    """The distinct things that were read from each reading column, in words, by its table and its index there."""
    distinct_series = dict.fromkeys((series.table, series.column, series.name, series.meaning) for series in chosen)
    contents: dict[tuple[int, int], list[str]] = {}
    for table, column, name, meaning in distinct_series:
        meaning = meaning._replace(quantity=meaning.quantity or main_quantity)
        is_named_by_header = name in tables[table].table.header
        # A phase that the rows give is not the column's.
        text = str(meaning._replace(phase=None)) if is_named_by_header else f'{meaning} ("{name}")'
        contents.setdefault((table, column), []).append(text)
    return {address: list(dict.fromkeys(texts)) for address, texts in contents.items()}


def column_use_notes(uses: Mapping[str, str], subject: str = "Columns") -> list[str]:
    """A note that lists the used columns by their use, and another for any that were not used.

    A use that starts with NOT_USED may go on to give the reason.
    """
    names_by_use: dict[str, list[str]] = {}
    unused = []
    for name, use in uses.items():
        if use.startswith(NOT_USED):
            unused.append(name + use.removeprefix(NOT_USED))
        else:
            names_by_use.setdefault(use, []).append(name)
    used = "; ".join(f"{short_list(names, _MAX_NAMES_PER_USE)} as {use}" for use, names in names_by_use.items())
    notes = [f"{subject} used: {used}."]
    if unused:
        notes.append(f"{subject} not used: {short_list(unused, _MAX_UNUSED_NAMES)}.")
    return notes
