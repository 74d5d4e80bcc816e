"""The paper's bus phase identification (Section III-D).

By its Lemma 4, the voltages at the two ends of a branch correlate most when they are on the same phase. The root's
labels are trusted. From there down the tree, each bus's channels are matched with its parent's so that the sum of the
correlations of their |ΔV| is largest, and each channel takes the phase of its match.

The paper's buses have one channel for each phase. Three other connections are added here: the two legs of a split-phase
service, a winding across two phases, and an open-delta bank.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.labels import DELTA, are_legs, phase_index
from feederproof.estimators.numerics.trees import top_down
from feederproof.estimators.paper.increments import magnitude_increments

# A channel has three correlations with a three-phase parent. Its *lead* is (best - second) / (best - worst).
_MAX_LEAD_ACROSS_TWO = 0.45  # A channel on one phase leads by more: its second best lies past the middle of the range.
_MAX_LEAD_IF_RECORDED_ACROSS_TWO = 0.65  # It takes more to overturn a label that names the two phases.
_MIN_LEAD_WITH_OWN_WINDING = 0.33  # of a channel that has a winding of an open bank to itself
# One match fits far better than another if its 1 - r is smaller by this factor.
_FAR_BETTER = 2
_TINY = 1e-300  # Three equal correlations have a lead of 0.

# From the numbers of a bus and its parent, the (bus's channels, parent's channels) correlations or a like measure.
Similarity = Callable[[int, int], Floats]


def identify_phases(readings: Readings, parent: Ints, similarity: Similarity | None = None) -> list[int]:
    """Carry the phases down the tree, from the labels of its heads.

    Args:
        parent: (buses,), the parent of each bus, or -1 at a head.
        similarity: by default, the correlation of the magnitude increments.

    Returns:
        The phase index of each channel. It is -1 where neither a parent nor a label gives one.
    """
    columns_of_bus = list(readings.channels.values())
    similarity = similarity or correlation_similarity(readings)
    phase = [phase_index(label) for label in readings.labels]
    for bus in top_down(parent):
        parent_bus = int(parent[bus])
        if parent_bus < 0:
            continue
        columns = columns_of_bus[bus]
        bus_phases = phases_from_parent(
            readings, columns, columns_of_bus[parent_bus], similarity(bus, parent_bus), phase
        )
        for column, bus_phase in zip(columns, bus_phases, strict=True):
            phase[column] = bus_phase
    return phase


def phases_from_parent(
    readings: Readings, columns: list[int], parent_columns: list[int], similarity: Floats, phase: list[int]
) -> list[int]:
    """The phase index of each of a bus's channels, from the phases of its parent.

    Args:
        columns: the bus's channels.
        parent_columns: its parent's channels.
        similarity: (columns, parent_columns), at most 1. If it is all zero, the bus keeps its labels.
        phase: the phase index of every channel: as identified for the parent, and as recorded for the bus.
    """
    recorded_phases = [phase[column] for column in columns]
    if not similarity.any():
        return recorded_phases
    labels = [readings.labels[column] for column in columns]
    parent_phases = [phase[column] for column in parent_columns]
    match = match_channels(similarity, are_legs(labels))
    phases = [parent_phases[channel] if channel >= 0 else -1 for channel in match]

    parent_is_wye = sorted(parent_phases) == [0, 1, 2] and readings.labels[parent_columns[0]] not in DELTA
    has_one_winding = len(set(match)) == 1
    if parent_is_wye and has_one_winding:
        mean_similarity = similarity.mean(axis=0)
        # A winding across two phases follows the third least. The pair ab lacks c and has the index of a, and so on.
        pair = (parent_phases[int(mean_similarity.argmin())] + 1) % 3
        if follows_two_phases(mean_similarity, is_recorded_so=phase_index(labels[0]) == pair):
            phases = [pair] * len(columns)

    # Under a parent with fewer channels, the rest keep their labels where those phases are still free.
    free_phases = [index for index in range(3) if index not in phases]
    for channel in np.flatnonzero(match < 0):
        if free_phases:
            recorded = recorded_phases[channel]
            phases[channel] = recorded if recorded in free_phases else free_phases[0]
            free_phases.remove(phases[channel])
    return phases


def match_channels(similarity: Floats, has_legs: bool) -> Ints:
    """Match each of a bus's channels with one of its parent's.

    Args:
        similarity: (the bus's channels, the parent's channels), at most 1.
        has_legs: whether the labels say that the bus is a split-phase service, whose two legs are on one phase.

    Returns:
        (the bus's channels,), the parent's channel, or -1 if the parent has too few.
    """
    channel_count = len(similarity)
    all_on_one = np.full(channel_count, similarity.sum(axis=0).argmax())
    if has_legs or channel_count == 1 or similarity.shape == (2, 1):
        return all_on_one

    rows, columns = linear_sum_assignment(similarity, maximize=True)
    one_to_one = np.full(channel_count, -1)
    one_to_one[rows] = columns

    if channel_count == 2:
        # Unlabelled legs of a split-phase service both fit one phase far better than any two.
        misfit_on_one = (1 - similarity[rows, all_on_one]).sum()
        misfit_on_two = (1 - similarity[rows, columns]).sum()
        if _FAR_BETTER * misfit_on_one < misfit_on_two:
            return all_on_one
    if similarity.shape == (3, 3):
        behind_open_delta = _open_delta_match(similarity)
        if behind_open_delta is not None:
            return behind_open_delta
    return one_to_one


def _open_delta_match(similarity: Floats) -> Ints | None:
    """The match of three channels behind an open-delta bank, or None if the similarities do not have its pattern.

    Two channels have a winding each, and clearly follow one phase each. The third is their sum. It takes the phase that
    is left, which is the one that it follows least.
    """
    worst, second, best = np.sort(similarity).T
    lead = (best - second) / (best - worst + _TINY)
    sum_channel = int(lead.argmin())
    match = similarity.argmax(axis=1)
    match[sum_channel] = similarity[sum_channel].argmin()
    others_lead_clearly = np.sort(lead)[1] > _MIN_LEAD_WITH_OWN_WINDING
    if others_lead_clearly and set(match.tolist()) == {0, 1, 2}:
        return match
    return None


def follows_two_phases(similarity: Floats, is_recorded_so: bool = False) -> bool:
    """Whether a channel follows two of three phases alike, as the voltage between them does.

    Args:
        similarity: (3,), with each of the parent's phases.
        is_recorded_so: whether the channel's label has the phase index of that pair.
    """
    worst, second, best = np.sort(similarity)
    max_lead = _MAX_LEAD_IF_RECORDED_ACROSS_TWO if is_recorded_so else _MAX_LEAD_ACROSS_TWO
    is_tied = best - second < max_lead * (best - worst)
    # A channel that follows one phase almost exactly lies on it.
    is_comparable = 1 - second < _FAR_BETTER * (1 - best)
    return bool(is_tied and is_comparable)


def correlation_similarity(readings: Readings) -> Similarity:
    """The paper's measure of similarity: the correlation of the magnitude increments |ΔV| of a bus and its parent."""
    columns_of_bus = list(readings.channels.values())

    @lru_cache(maxsize=2)  # Siblings come in a row, so their parent's increments are used again.
    def increments(bus: int) -> Floats:
        return magnitude_increments(readings, columns_of_bus[bus])

    def similarity(bus: int, parent_bus: int) -> Floats:
        return correlation(increments(parent_bus), increments(bus)).T

    return similarity


def correlation(first: Floats, second: Floats) -> Floats:
    """Correlate two sets of increments, taken as zero-mean, over the samples that each pair has.

    Args:
        first: (series, increments), NaN where missing.
        second: (other series, increments).

    Returns:
        (series, other series). It is 0 for a series that never changes.
    """
    products = first @ second.T
    if np.isnan(products).any():
        valid_in_first = ~np.isnan(first)
        valid_in_second = ~np.isnan(second)
        first = np.where(valid_in_first, first, 0.0)
        second = np.where(valid_in_second, second, 0.0)
        products = first @ second.T
        squares = ((first**2) @ valid_in_second.T) * (valid_in_first @ (second**2).T)
    else:
        squares = np.outer([row @ row for row in first], [row @ row for row in second])
    return np.divide(products, np.sqrt(squares), out=np.zeros_like(products), where=squares > 0)
