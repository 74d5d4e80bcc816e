"""How strongly the correlations between a bus's channels and its parent's support one matching over the others."""

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.naming import NAMINGS
from feederproof.estimators.numerics.sampling import random_subset
from feederproof.estimators.numerics.series import per_unit
from feederproof.estimators.screening.noise import Noise

_MIN_SIGNAL_SHARE = 0.01
_UNLIKE_PHASES = 0.5  # their correlation, as a share of that of like phases. It stands in for a phase the parent lacks.
_LEAST_DISTANCE = 1e-12  # 1 - r, for equal voltages
# The most log odds for each unit of log ratio in 1 - r. Loads bias r, and that does not average out.
_MAX_ODDS_PER_RATIO = 6.0
_TIED = 3.0  # times the best matching's 1 - r. Across a delta winding two lie within this, however long the record.
_TIE_EVIDENCE = 1.0  # the log odds that such a tie still gives the present matching: one label outweighs it


def signal_shares(readings: Readings, noise: Noise) -> Floats:
    """By channel, the share of the increments' variance that is not noise."""
    increment_starts = random_subset(np.flatnonzero(readings.consecutive))
    # Both ends of the increments are put in per unit together, so that they have the same base.
    at_both_ends = readings.voltage.T.take(np.append(increment_starts + 1, increment_starts), axis=1).T
    after, before = np.hsplit(per_unit(at_both_ends), 2)
    increments = after - before
    variance = ratio(np.nansum(increments**2, axis=1), np.isfinite(increments).sum(axis=1))
    return np.clip(ratio(variance - noise.increment_variance, variance), _MIN_SIGNAL_SHARE, 1)


def by_pair(correlation: Floats, parent_phases: Ints) -> tuple[Floats, Ints]:
    """The mean correlation with each pair of the parent's phases, and each pair's phase index: ab is 0, bc 1 and ca 2.

    Args:
        correlation: (the bus's channels, the parent's).
        parent_phases: the phase index of each of the parent's channels.
    """
    channel_of = {phase: channel for channel, phase in enumerate(parent_phases.tolist())}
    pairs = [phase for phase in range(3) if phase in channel_of and (phase + 1) % 3 in channel_of]
    first = [channel_of[phase] for phase in pairs]
    second = [channel_of[(phase + 1) % 3] for phase in pairs]
    return (correlation[:, first] + correlation[:, second]) / 2, np.array(pairs, int)


def match_evidence(
    correlation: Floats, ceiling: Floats, phase: Ints, parent_phases: Ints, increment_count: int
) -> Floats:
    """For each of `NAMINGS`, the log odds of renaming the bus's phases so, against keeping them.

    Args:
        correlation: (the bus's channels, the parent's), of their increments.
        ceiling: of the same shape, the most that noise lets each correlation be.
        phase: the present phase index of each of the bus's channels.
        parent_phases: the phase index of each of the parent's channels.
        increment_count: the number of increments.
    """
    distance = _distances(correlation, phase, parent_phases)
    noise_free_distance = _distances(correlation / ceiling, phase, parent_phases)
    # The difference of two correlations has a variance of 4 (1 - r)(1 - r') / N at most, and half as much again for
    # increments of noise. So the log ratio of two distances has a variance of 6 / N on each of the bus's phases.
    z_score = np.log(distance / distance[0]) * np.sqrt(increment_count * len(set(phase.tolist())) / 6)
    max_log_odds = _MAX_ODDS_PER_RATIO * np.abs(np.log(noise_free_distance / noise_free_distance[0]))
    evidence = -np.sign(z_score) * np.minimum(z_score**2 / 2, max_log_odds)
    if len(set(parent_phases.tolist())) < 3:
        return evidence

    # A rival that is nearly as good, while some other naming is far worse, is a winding across two phases.
    least_distance = noise_free_distance.min()
    is_nearly_as_good = noise_free_distance < _TIED * least_distance
    is_in_best_third_of_range = noise_free_distance - least_distance <= np.ptp(noise_free_distance) / 3
    is_tied = is_nearly_as_good & is_in_best_third_of_range
    tie_evidence = np.clip(evidence, -_TIE_EVIDENCE, 0) if is_tied[0] else evidence[is_tied].max()
    return np.where(is_tied, tie_evidence, evidence)


def _distances(correlation: Floats, phase: Ints, parent_phases: Ints) -> Floats:
    """(6,): for each naming, 1 - r between each channel and the parent's on its phase, summed over the channels."""
    by_phase = np.tile(_UNLIKE_PHASES * correlation.max(axis=1), (4, 1))  # The last row is for an unknown phase.
    for index in set(parent_phases.tolist()) - {-1}:
        by_phase[index] = correlation[:, parent_phases == index].max(axis=1)
    matched = by_phase[NAMINGS[:, phase], np.arange(len(phase))]
    return np.maximum(1 - matched, _LEAST_DISTANCE).sum(axis=1)
