"""Metrics of meters that are grouped by service transformer."""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from feederproof.estimators.labels import DELTA, WYE
from feederproof.harness.scoring.phases import Phases, phase_of
from feederproof.harness.scoring.shares import percentages
from feederproof.harness.simulation.meters.key import Key

# Each way to rename the three phases. A channel between two phases stays between two.
_RENAMINGS = [
    {names[old]: names[new] for names in (WYE, DELTA) for old, new in enumerate(order)}
    for order in permutations(range(3))
]


def group_metrics(groups: Sequence[Sequence[str]], phases: Phases | None, key: Key) -> dict[str, float]:
    """A meter that is in no group is taken to be alone on its transformer."""
    true: dict[str, set[str]] = {}
    for bus, service in key.services.items():
        true.setdefault(service, set()).add(bus)
    found = {frozenset(key.bus_of[name] for name in group) for group in groups}
    found |= {frozenset([bus]) for bus in set(key.services).difference(*found)}
    number = {service: k for k, service in enumerate(true)}
    overlap = np.zeros((len(found), len(true)))
    for row, group in enumerate(found):
        for bus in group.intersection(key.services):
            overlap[row, number[key.services[bus]]] += 1
    counts = {
        "transformer_percent": sum(len(group) for group in true.values() if group in found),
        "grouped_percent": int(overlap[linear_sum_assignment(overlap, maximize=True)].sum()),
    }
    if phases is not None:
        answers = {(key.bus_of[name], label): phase_of(p) for name in phases for label, p in phases[name].items()}
        counts["phase_within_percent"] = sum(_consistent(group, answers, key) for group in true.values())
    return percentages({name: (count, len(key.services)) for name, count in counts.items()})


def _consistent(group: set[str], answers: dict[tuple[str, str], str], key: Key) -> int:
    """How many of one transformer's meters have the right phases, under the best naming of its three."""
    meters = Counter(
        frozenset((answers.get((bus, label)), true) for label, true in key.phases[bus].items())
        for bus in group & key.phases.keys()
    )
    return max(
        sum(count for pairs, count in meters.items() if all(names[true] == found for found, true in pairs))
        for names in _RENAMINGS
    )
