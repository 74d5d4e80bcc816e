"""What the cells beside a reading say of it: its meter, phase, quantity and quality.

A header only proposes a column's role. The column keeps it if its cells say such a thing, or if it tells apart rows
that have one meter and one time. Otherwise it changes nothing.
"""

import re
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import QUANTITIES
from feederproof.estimators.labels import UNKNOWN
from feederproof.harness.files.tables.cells import Cells
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.meanings import OTHER, Meaning, meaning_of, meanings_with_meters
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import is_count, label_of
from feederproof.harness.files.tables.quality import flags_quality, is_measured
from feederproof.harness.files.tables.samples import names_phases, names_quantities

_SAMPLED = 200_000  # rows, in which to look for those that clash
_SYSTEMATIC = 0.3  # of a meter's rows. Two readings for every time are a half.


class Key(NamedTuple):
    meter: str
    meaning: Meaning
    name: str
    measured: bool


def keys_of(cells: Cells, options: FileOptions) -> list[Key]:
    layout = cells.layout
    roles, header = list((layout.keys | cells.roles).values()), [layout.table.header[k] for k in layout.keys]
    parts = [[(role, name, text) for role, name, text in zip(roles, header, key, strict=True)] for key in cells.keys]
    meters = [" ".join(text for role, _, text in key if role == "bus") for key in parts]
    said = [
        [(role, options.means.get(text, text)) for role, _, text in key if role in ("phase", "quantity", "channel")]
        for key in parts
    ]
    meanings = [_meaning_of_cells(key) for key in said]
    if not any(meaning.quantity for meaning in layout.series.values()):
        # One text may name both the meter and the quantity, as in sensor.shed_voltage_l1.
        texts = (
            [" ".join(text for role, text in key if role == "quantity") for key in said]
            if layout.wide
            else [options.means.get(meter, meter) for meter in meters]
        )
        if (layout.wide and "quantity" in roles) or not any(meaning.quantity for meaning in meanings):
            named = meanings_with_meters(texts)
            if any(meaning.quantity == "voltage" and meaning.rest for meaning in named):
                meters = [meaning.rest for meaning in named]
                meanings = [
                    mine._replace(rest="").over(theirs._replace(rest=""))
                    for mine, theirs in zip(named, meanings, strict=True)
                ]
    return [
        Key(
            meter,
            meaning,
            " ".join(text for role, text in cells_of if role == "quantity"),
            all(
                is_measured(name, options.means.get(text, text)) is not False
                for role, name, text in key
                if role == "quality"
            ),
        )
        for meter, meaning, cells_of, key in zip(meters, meanings, said, parts, strict=True)
    ]


def _meaning_of_cells(cells: list[tuple[str, str]]) -> Meaning:
    merged = Meaning()
    for role, text in sorted(cells):
        meaning = meaning_of(text)
        if role == "channel":
            meaning = Meaning(phase=UNKNOWN + text)
        elif role == "phase" and (
            label_of(text) or text.lower() in ("u", "v", "w") or meaning.quantity not in QUANTITIES
        ):
            meaning = Meaning(phase=None if text.lower() in ("total", "sum", "all") else text)
        elif role == "quantity" and text in ("A", "VA") and merged.phase is not None:
            meaning = Meaning(OTHER)  # units, since another cell has named the phase
        merged = merged.over(meaning)
    return merged


def settle_roles(cells: Cells, options: FileOptions) -> None:
    """Fill `cells.roles`. A column with no role gets an empty one."""
    layout, header = cells.layout, cells.layout.table.header
    places = {column: place for place, column in enumerate(layout.keys)}
    meters = [" ".join(key[places[k]] for k, role in layout.keys.items() if role == "bus") for key in cells.keys]
    said = {k: [options.means.get(key[place], key[place]) for key in cells.keys] for k, place in places.items()}
    roles = cells.roles = {k: "" for k, role in layout.keys.items() if role != "bus" and k not in layout.chosen}
    named = [""] * len(meters)  # the quantity of each key so far
    # The wordiest come first, since a letter is easily a code for something else.
    for k in sorted(roles, key=lambda k: -sum(len(text) for text in set(said[k]) if meaning_of(text).quantity)):
        role, holders = layout.keys[k], dict[str, set[str]]()
        for text, meter in zip(said[k], meters, strict=True):
            holders.setdefault(text, set()).add(meter)
        if role == "quality" or (plain(header[k]).startswith("read") and not names_quantities(list(holders))):
            roles[k] = "quality" if flags_quality(header[k], holders) else ""
        elif role == "phase":
            counts = {text: len(own) for text, own in holders.items()}
            counted = sum(counts.values()) == len(set(meters)) and is_count(counts)
            roles[k] = role if (names_phases(list(holders)) and not counted) or names_quantities(list(holders)) else ""
        elif _says_what(cells, header[k], [text for text in holders if text]):
            own = [meaning_of(text).quantity for text in said[k]]
            if all(a == b or not (a and b) for a, b in zip(own, named, strict=True)):
                roles[k], named = role, [a or b for a, b in zip(own, named, strict=True)]
    idle = [k for k, role in roles.items() if not role and layout.keys[k] != "quality"]
    for k in sorted(idle, key=lambda k: (any(meaning_of(text).rest for text in set(said[k])), len(set(said[k])))):
        bare = layout.keys[k] == "quantity" and all(label_of(text) or len(text) < 3 for text in set(said[k]))
        active = [places[j] for j in layout.keys if roles.get(j, "given")]
        if 2 * _clashes(cells, [*active, places[k]], bare) < 1.5 * _clashes(cells, active, bare):
            lettered = plain(header[k]) == "channel" and not any(map(str.isdecimal, said[k])) and names_phases(said[k])
            roles[k] = (
                "phase" if bare and lettered else "channel" if bare and any(named) == _by_row(cells) else layout.keys[k]
            )


def _by_row(cells: Cells) -> bool:
    return not all(meaning.quantity for meaning in cells.layout.series.values())


def _says_what(cells: Cells, column: str, words: list[str]) -> bool:
    """Whether these cells name quantities, or add a unit or the like to a header that names one."""
    if _by_row(cells) and names_quantities(words):
        return True

    def adds(word: str) -> bool:
        meaning, name = meaning_of(word), plain(column)
        return bool(
            meaning.scale
            or (meaning.phase and (meaning.quantity or re.match(r"(?i)ph|l[123]", word)))
            or (meaning.direction and name == "direction")
            or (meaning.statistic and name in ("statistic", "aggregation"))
            or (meaning.quantity and name.startswith(("unit", "uom", "einheit")))
        )

    return 2 * sum(map(adds, words)) > len(words)


def _clashes(cells: Cells, places: list[int], voltage_only: bool) -> int:
    """How many rows give another value than one with their time and these cells, where that is the rule."""
    rows, number = cells.rows, dict[tuple[str, ...], int]()
    group = np.array([number.setdefault(tuple(key[k] for k in places), len(number)) for key in cells.keys])
    chosen = np.flatnonzero(rows.time % (len(rows.time) // _SAMPLED + 1) == 0)
    chosen = chosen[np.lexsort((rows.time[chosen], group[rows.key[chosen]]))]
    series = [not voltage_only or meaning.quantity in ("", "voltage") for meaning in cells.layout.series.values()]
    group, values = group[rows.key[chosen]], rows.values[:, chosen][series]
    clash = (np.diff(group) == 0) & (np.diff(rows.time[chosen]) == 0) & (np.abs(np.diff(values)) > 0).any(axis=0)
    count = np.bincount(group[1:], clash, len(number))
    return int(count[count > _SYSTEMATIC * np.bincount(group, minlength=len(number))].sum())
