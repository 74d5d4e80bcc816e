"""Match the spellings of an ID that a spreadsheet or a database has changed, such as T20 and t20, or 029 and 29.0."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence


def canonical_id(name: str) -> str:
    """Return an ID in lower case, without a number's leading zeros and without a trailing .0."""
    return re.sub(r"^0+(?=\d+$)", "", _without_case_or_fraction(name))


def _without_case_or_fraction(name: str) -> str:
    return re.sub(r"(?<=\d)\.0$", "", name).casefold()


def match_spellings(names: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Return the known spelling of each name that is not itself among the known IDs.

    A name is left out unless the match is one to one: "8" matches neither "08" nor "008" if both are known.
    """
    distinct_names = set(names)
    unmatched_names = [name for name in distinct_names if name not in known]
    if not unmatched_names:
        return {}
    unmatched_ids: dict[str, list[str]] = {}
    for known_id in known:
        if known_id not in distinct_names:
            unmatched_ids.setdefault(canonical_id(known_id), []).append(known_id)

    name_counts = Counter(map(canonical_id, unmatched_names))
    spellings = {}
    for name in unmatched_names:
        key = canonical_id(name)
        candidates = unmatched_ids.get(key, [])
        if len(candidates) == 1 and name_counts[key] == 1:
            spellings[name] = candidates[0]
    return spellings


def usual_spellings(cells: Sequence[str]) -> dict[str, str]:
    """Return, for each ID of one column, the most common of those that differ from it only in case or a trailing .0.

    Leading zeros count here, because a spreadsheet drops them from all the cells of a column or from none.
    """
    counts = Counter(cells)
    most_common: dict[str, str] = {}
    for name, _ in counts.most_common():
        most_common.setdefault(_without_case_or_fraction(name), name)
    return {name: most_common[_without_case_or_fraction(name)] for name in counts}
