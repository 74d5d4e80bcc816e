"""How each column of a table was used, for the user to check."""

from collections.abc import Mapping, Sequence

from feederproof.errors import some
from feederproof.harness.files.tables.cells import Cells
from feederproof.harness.files.tables.meanings import Meaning
from feederproof.harness.files.tables.streams import Stream

NOT_USED = "not used"
_KEYS = {"bus": "the meter", "channel": "a channel of unknown phase", "quality": "the quality flag", "": NOT_USED}
_MOST_NAMED = 100  # columns that are not used. Those that are go by their use.


def column_uses(tables: Sequence[Cells], streams: Sequence[Stream], main: str) -> dict[str, str]:
    held: dict[tuple[int, int], dict[str, None]] = {}
    for table, series, name, meaning in {(s.table, s.series, s.name, s.meaning._replace(rest="")): 0 for s in streams}:
        own = name in tables[table].layout.table.header
        held.setdefault((table, series), {})[_worded(meaning, main, own) + f' ("{name}")' * (not own)] = None
    uses: dict[str, str] = {}
    for number, cells in enumerate(tables):
        layout = cells.layout
        own_uses = {k: _KEYS.get(role, f"the {role}") for k, role in (layout.keys | cells.roles).items()}
        own_uses |= {k: some(held.get((number, series), [NOT_USED])) for series, k in enumerate(layout.series)}
        for k, name in enumerate(layout.table.header):
            if name and not name.startswith("__index") and uses.get(name, NOT_USED) == NOT_USED:
                uses[name] = "the time" if k in layout.clock else own_uses.get(k, NOT_USED)
    return uses


def _worded(meaning: Meaning, main: str, by_header: bool) -> str:
    """A phase that the rows give is not the column's."""
    return str(meaning._replace(quantity=meaning.quantity or main, phase=None if by_header else meaning.phase))


def use_notes(uses: Mapping[str, str], subject: str = "Columns") -> list[str]:
    by_use: dict[str, list[str]] = {}
    for name, use in uses.items():
        by_use.setdefault(use, []).append(name)
    unused = [name + use.removeprefix(NOT_USED) for name, use in uses.items() if use.startswith(NOT_USED)]
    used = "; ".join(f"{some(names, 4)} as {use}" for use, names in by_use.items() if not use.startswith(NOT_USED))
    return [f"{subject} used: {used}.", *[f"{subject} not used: {some(unused, _MOST_NAMED)}."] * bool(unused)]
