"""Find the moments at which a regulator tapped.

Across a regulator the ratio of the two voltages is constant, except at a tap change, when it jumps by whole steps.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Ints, Readings
from feederproof.estimators.numerics.series import row_quantiles, spread_over
from feederproof.estimators.numerics.trees import top_down

_TAP = 0.004  # A regulator's step is 0.625%, and a substation's is larger.
_MIN_BUSES_BEHIND = 3  # One customer's own load can jump as a tap does.
_MIN_TAPS = 3
_MATCHING_SAMPLES = 100  # enough to tell which of the parent's channels is on the same phase
# Loads give jumps of every size, and taps give whole steps. So few jumps may lie between a half and a whole step,
# and nearly all smaller ones lie under a quarter.
_HALF_STEPS_PER_TAP = 1.15
_QUIET_SHARE = 0.9


def tap_changes(readings: Readings, parent: Ints) -> Bools:
    """(samples - 1,): where the voltage ratio across an edge, steady otherwise, jumps by a regulator's step."""
    columns, voltage = list(readings.channels.values()), readings.voltage.T
    below, found = np.ones(len(parent), int), np.zeros(len(readings.voltage) - 1, bool)
    rows = spread_over(np.arange(len(found)), _MATCHING_SAMPLES)
    sampled = voltage[:, rows + 1] / voltage[:, rows]
    for bus in reversed(top_down(parent)):
        if parent[bus] < 0:
            continue
        below[parent[bus]] += below[bus]
        for k in columns[bus] if below[bus] >= _MIN_BUSES_BEHIND else ():
            apart = row_quantiles(np.abs(sampled[columns[parent[bus]]] / sampled[k] - 1))
            above = columns[parent[bus]][np.nan_to_num(apart, nan=1).argmin()]
            ratio = voltage[k] / voltage[above]
            jump = np.abs(ratio[1:] / ratio[:-1] - 1)
            if (steps := jump >= _TAP).any() and np.count_nonzero(
                jump >= _TAP / 2
            ) <= _HALF_STEPS_PER_TAP * steps.sum():
                quiet = np.count_nonzero(jump < _TAP / 4) >= _QUIET_SHARE * np.count_nonzero(jump < _TAP)
                found |= steps & quiet & (steps.sum() >= _MIN_TAPS)
    return found & readings.consecutive
