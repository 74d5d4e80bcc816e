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
    rows = random_subset(np.flatnonzero(readings.consecutive))
    after, before = np.hsplit(per_unit(readings.voltage.T.take(np.append(rows + 1, rows), axis=1).T), 2)
    change = after - before
    variance = ratio(np.nansum(change**2, axis=1), np.isfinite(change).sum(axis=1))
    return np.clip(ratio(variance - noise.increment_variance, variance), _MIN_SIGNAL_SHARE, 1)


def by_pair(correlation: Floats, above: Ints) -> tuple[Floats, Ints]:
    """The mean correlation with each pair of the parent's phases, and each pair's phase index: ab is 0, bc 1 and ca 2.

    Args:
        correlation: (the bus's channels, the parent's).
        above: the phase index of each of the parent's channels.
    """
    channel_of = {phase: channel for channel, phase in enumerate(above.tolist())}
    pairs = [phase for phase in range(3) if phase in channel_of and (phase + 1) % 3 in channel_of]
    first = [channel_of[phase] for phase in pairs]
    second = [channel_of[(phase + 1) % 3] for phase in pairs]
    return (correlation[:, first] + correlation[:, second]) / 2, np.array(pairs, int)


def match_evidence(correlation: Floats, ceiling: Floats, phase: Ints, above: Ints, samples: int) -> Floats:
    """For each of `NAMINGS`, the log odds of renaming the bus's phases so, against keeping them.

    Args:
        correlation: (the bus's channels, the parent's), of their increments.
        ceiling: of the same shape, the most that noise lets each correlation be.
        phase: the present phase index of each of the bus's channels.
        above: those of the parent's.
        samples: the number of increments.
    """
    measured = _distances(correlation, phase, above)
    without_noise = _distances(correlation / ceiling, phase, above)
    # The difference of two correlations has a variance of 4 (1 - r)(1 - r') / N at most, and half as much again for
    # increments of noise.
    z = np.log(measured / measured[0]) * np.sqrt(samples * len(set(phase.tolist())) / 6)
    most = _MAX_ODDS_PER_RATIO * np.abs(np.log(without_noise / without_noise[0]))
    evidence = -np.sign(z) * np.minimum(z**2 / 2, most)
    if len(set(above.tolist())) < 3:
        return evidence

    # A rival that is nearly as good, while some other naming is far worse, is a winding across two phases.
    least = without_noise.min()
    is_tied = (without_noise < _TIED * least) & (without_noise - least <= np.ptp(without_noise) / 3)
    tie = np.clip(evidence, -_TIE_EVIDENCE, 0) if is_tied[0] else evidence[is_tied].max()
    return np.where(is_tied, tie, evidence)


def _distances(correlation: Floats, phase: Ints, above: Ints) -> Floats:
    """For each naming, 1 - r between each channel and the parent's on its phase, summed over the channels."""
    by_phase = np.tile(_UNLIKE_PHASES * correlation.max(axis=1), (4, 1))  # The last row is for an unknown phase.
    for index in set(above.tolist()) - {-1}:
        by_phase[index] = correlation[:, above == index].max(axis=1)
    matched = by_phase[NAMINGS[:, phase], np.arange(len(phase))]
    return np.maximum(1 - matched, _LEAST_DISTANCE).sum(axis=1)
