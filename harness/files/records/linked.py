"""Columns of the records that follow from a meter's transformer, feeder or phase, such as XFMR_KVA or SUBSTATION.

When the audit corrects one of those three, the linked columns must change with it. A column is linked if its header
says so and its values agree. Values alone are not enough: the meters of a transformer often share a street name too.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from feederproof.harness.files.records.header_roles import subjects_of

_MIN_AGREEMENT = 0.9  # A few cells of a linked column may be stale or mistyped.


@dataclass(frozen=True)
class LinkedColumn:
    """A column whose cells follow from the transformer, the feeder or the phase of their rows."""

    number: int
    kind: str  # what it follows: "transformer", "feeder" or "phase"
    usual: dict[Hashable, str]  # the most common cell of each transformer, feeder or phase


def linked_columns(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    roles: Mapping[str, int],
    keys: Mapping[str, Sequence[Hashable | None]],
) -> list[LinkedColumn]:
    """Find the linked columns. One may follow two things: TRANSFORMER_PHASE follows the transformer and the phase.

    Args:
        roles: The column of each role.
        keys: By kind, the transformer, feeder or phases of each row; None where they are blank.
    """
    role_of = {number: role for role, number in roles.items()}
    linked = []
    for number, name in enumerate(header):
        role = role_of.get(number, "")
        is_transformer_position = role.startswith("transformer_")
        if role == "bus" or is_transformer_position:
            kinds = ["transformer"]
        elif role:
            continue
        else:
            kinds = subjects_of(name)
        for kind in kinds:
            counts = _cell_counts(keys[kind], [row[number] for row in rows])
            usual = {key: cells.most_common(1)[0][0] for key, cells in counts.items()}
            if is_transformer_position or _follows_key(role or kind, counts, usual):
                linked.append(LinkedColumn(number, kind, usual))
    return linked


def _cell_counts(keys: Sequence[Hashable | None], cells: Sequence[str]) -> dict[Hashable, Counter[str]]:
    counts: dict[Hashable, Counter[str]] = defaultdict(Counter)
    for key, cell in zip(keys, cells, strict=True):
        if key is not None and cell:
            counts[key][cell] += 1
    return counts


def _follows_key(subject: str, counts: Mapping[Hashable, Counter[str]], usual: Mapping[Hashable, str]) -> bool:
    """Whether rows with the same key have the same cell. A key's first row is no evidence of that.

    `subject` is "bus" for the column of buses, and otherwise what the key is: "transformer", "feeder" or "phase".
    """
    repeat_count = sum(cells.total() - 1 for cells in counts.values())
    agreeing_count = sum(cells[usual[key]] - 1 for key, cells in counts.items())
    # A column that names phases has a different cell for each, and at least two are needed to show that.
    if subject == "phase" and len(set(usual.values())) < max(len(usual), 2):
        return False  # It counts phases, and does not name them.
    if subject == "bus" and not repeat_count:
        return False  # Where each transformer has one meter, the bus may be the meter's own.
    return agreeing_count >= _MIN_AGREEMENT * repeat_count
