"""What the cells beside a reading say of it: its meter, phase, quantity and quality."""

from typing import NamedTuple

from feederproof.estimators.contract import QUANTITIES
from feederproof.estimators.labels import UNKNOWN
from feederproof.harness.files.tables.meter_names import meanings_with_meters
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import label_of
from feederproof.harness.files.tables.quality import is_measured
from feederproof.harness.files.tables.quantity_names import Meaning, meaning_of
from feederproof.harness.files.tables.rows import ScannedTable
from feederproof.harness.files.tables.vocabulary import OTHER


class KeyMeaning(NamedTuple):
    """What one key says of the readings in its rows."""

    meter: str  # blank if the key names none
    meaning: Meaning
    quantity_name: str  # its cells in the quantity columns, as they are written
    is_measured: bool  # False if a quality flag marks the readings as estimates


class _Cell(NamedTuple):
    role: str
    text: str
    header: str


def key_meanings(scanned: ScannedTable, options: FileOptions) -> list[KeyMeaning]:
    """What each of a table's keys says, under the present roles of its key columns."""
    roles = list(scanned.key_roles.values())
    headers = [scanned.table.header[column] for column in scanned.key_roles]
    keys = []
    for key, meter in zip(scanned.keys, scanned.key_meters(), strict=True):
        cells = list(map(_Cell, roles, map(options.translate, key), headers))
        quantity_name = " ".join(cell.text for cell in cells if cell.role == "quantity")
        is_estimate = any(is_measured(cell.header, cell.text) is False for cell in cells if cell.role == "quality")
        keys.append(KeyMeaning(meter, _meaning_of_cells(cells), quantity_name, is_measured=not is_estimate))
    if any(scanned.layout.header_quantities):
        return keys
    return _with_compound_names_split(keys, scanned, options)


def _meaning_of_cells(cells: list[_Cell]) -> Meaning:
    merged = Meaning()
    # The cell that comes first wins, and the roles sort as they should: channel, phase, quantity.
    for role, text, _ in sorted(cells):
        if role == "channel":
            meaning = Meaning(phase=UNKNOWN + text)  # The text keeps a meter's channels of unknown phase apart.
        elif role == "phase":
            meaning = _meaning_of_phase_cell(text)
        elif role == "quantity" and text in ("A", "VA") and merged.phase is not None:
            meaning = Meaning(OTHER)  # These are units, since another cell has named the phase.
        elif role == "quantity":
            meaning = meaning_of(text)
        else:
            continue
        merged = merged.with_defaults(meaning)
    return merged


def _meaning_of_phase_cell(text: str) -> Meaning:
    """Such a cell is a phase, unless it clearly names a quantity too, as "Voltage L1" does."""
    if text.lower() in ("total", "sum", "all"):
        return Meaning()
    is_phase_name = label_of(text) or text.lower() in ("u", "v", "w")
    if not is_phase_name and meaning_of(text).quantity in QUANTITIES:
        return meaning_of(text)
    return Meaning(phase=text)


def _with_compound_names_split(keys: list[KeyMeaning], scanned: ScannedTable, options: FileOptions) -> list[KeyMeaning]:
    """Return the keys with each text split that names both a meter and a quantity, as sensor.shed_voltage_l1 does.

    Such a text is in the meter column or, if there is none, in the quantity column. Nothing is split if the keys give
    the meter and the quantity separately, or if no text names both a meter and a voltage.
    """
    is_wide = scanned.layout.is_wide
    has_only_quantity_names = is_wide and "quantity" in scanned.key_roles.values()
    if not has_only_quantity_names and any(key.meaning.quantity for key in keys):
        return keys
    names = [key.quantity_name if is_wide else options.translate(key.meter) for key in keys]
    compounds = meanings_with_meters(names)
    if not any(compound.quantity == "voltage" and compound.remainder for compound in compounds):
        return keys
    return [
        key._replace(meter=compound.remainder, meaning=compound.with_defaults(key.meaning).without_remainder())
        for key, compound in zip(keys, compounds, strict=True)
    ]
