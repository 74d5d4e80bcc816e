"""Score an estimate's `transformers`: the groups of meters that share a service transformer."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from feederproof.estimators.labels import WYE
from feederproof.harness.scoring.phases import PhaseByChannel, Phases, phase_by_channel, phase_of
from feederproof.harness.scoring.shares import Counts, percentages
from feederproof.harness.simulation.meters.answer_key import AnswerKey

_PAIR_WITHOUT = {"c": "ab", "a": "bc", "b": "ca"}


def _renaming(new_names: tuple[str, ...]) -> dict[str, str]:
    """New names for a, b and c, and with them for the pairs. A pair follows the phase that it lacks."""
    of_phases = dict(zip(WYE, new_names, strict=True))
    return of_phases | {_PAIR_WITHOUT[old]: _PAIR_WITHOUT[new] for old, new in of_phases.items()}


_RENAMINGS = [_renaming(new_names) for new_names in permutations(WYE)]


def group_metrics(groups: Sequence[Sequence[str]], phases: Phases | None, key: AnswerKey) -> dict[str, float]:
    """Compare these groups of meters with the true ones. A meter in no group is taken to be alone on its transformer.

    Each metric is a share of the meters that are behind a service transformer:

        transformer_percent     those whose group has exactly the meters of their transformer
        grouped_percent         those in the group that is matched to their transformer, whatever else it holds
        phase_within_percent    those with the right phases, once each transformer's three are renamed as fits best
    """
    true_groups: dict[str, set[str]] = {}
    for bus, transformer in key.transformer_of.items():
        true_groups.setdefault(transformer, set()).add(bus)
    estimated_groups = set()
    for group in groups:
        estimated_groups.add(frozenset(key.bus_of[meter] for meter in group))
    for bus in set(key.transformer_of).difference(*estimated_groups):
        estimated_groups.add(frozenset([bus]))

    meter_count = len(key.transformer_of)
    in_exact_group = sum(len(group) for group in true_groups.values() if group in estimated_groups)
    counts: Counts = {
        "transformer_percent": (in_exact_group, meter_count),
        "grouped_percent": (_count_in_matched_group(estimated_groups, list(true_groups), key), meter_count),
    }
    if phases is not None:
        estimated_phase = {channel: phase_of(phase) for channel, phase in phase_by_channel(phases, key).items()}
        with_right_phases = sum(_count_with_right_phases(group, estimated_phase, key) for group in true_groups.values())
        counts["phase_within_percent"] = (with_right_phases, meter_count)
    return percentages(counts)


def _count_in_matched_group(groups: Collection[frozenset[str]], transformers: list[str], key: AnswerKey) -> int:
    """The number of meters in their own transformer's group, under the best one-to-one match of groups with those."""
    column_of_transformer = {transformer: column for column, transformer in enumerate(transformers)}
    overlap = np.zeros((len(groups), len(transformers)))
    for row, group in enumerate(groups):
        for bus in group.intersection(key.transformer_of):
            overlap[row, column_of_transformer[key.transformer_of[bus]]] += 1
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    return int(overlap[rows, columns].sum())


def _count_with_right_phases(buses: set[str], estimated_phase: PhaseByChannel, key: AnswerKey) -> int:
    """The number of one transformer's meters that have the right phases, under the best renaming of its three."""
    # A meter's *pattern* is the true and the estimated phase of each channel. Many meters have the same one.
    meters_by_pattern = Counter[frozenset[tuple[str, str | None]]]()
    for bus in buses & key.phases.keys():
        pattern = frozenset((true, estimated_phase.get((bus, label))) for label, true in key.phases[bus].items())
        meters_by_pattern[pattern] += 1

    def right_count(renaming: dict[str, str]) -> int:
        count = 0
        for pattern, meter_count in meters_by_pattern.items():
            if all(renaming[true] == estimated for true, estimated in pattern):
                count += meter_count
        return count

    return max(right_count(renaming) for renaming in _RENAMINGS)
