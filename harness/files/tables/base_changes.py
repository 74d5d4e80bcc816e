"""Undo a step in the base of a channel's voltages, as when a meter is exchanged for one with another ratio.

The *base* is the scale on which a meter reports: 120 or 240 V, for example, or primary volts in place of secondary.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.harness.files.tables.voltages import SENTINELS

_MIN_RATIO = 1.12  # more than all of a regulator's range in one step, and less than from 208 to 240 V
# From 208 to 240 V; from line-to-neutral to line-to-line; from 120 to 240 or 480 V; then the ratios of voltage
# transformers; and from kV to V.
_USUAL_RATIOS = np.array([2 / 3**0.5, 3**0.5, 2, 4, 10, 20, 60, 100, 120, 1000])
_USUAL_RATIO_SLACK = 0.03  # A measured ratio within about 3% of a usual one is taken to be that one.


class BaseChange(NamedTuple):
    """One step to another base."""

    sample: int  # the first on the new base
    ratio: float  # by which the earlier voltages were multiplied


def scale_to_last_base(voltage: Floats, min_duration: int) -> list[BaseChange]:
    """Scale a channel's earlier voltages to its last base, in place, and return the steps that were undone.

    Args:
        voltage: (samples,), in any unit. Missing readings, zeros and sentinels are left as they are.
        min_duration: The fewest readings for which a base must last.
    """
    lowest = np.fmin.reduce(voltage, initial=np.inf)
    highest = np.fmax.reduce(voltage, initial=0)
    if not highest > _MIN_RATIO * lowest:  # Most channels span too little to hold a step.
        return []
    valid = np.flatnonzero((voltage > 0) & ~np.isin(voltage, SENTINELS))
    if len(valid) < 2 * min_duration:
        return []

    changes: list[BaseChange] = []
    while True:
        log_voltage = np.log(voltage[valid])
        step = _first_step(log_voltage, min_duration)
        if step is None:
            return changes
        before = np.median(log_voltage[step - min_duration : step])
        after = np.median(log_voltage[step : step + min_duration])
        ratio = _nearest_usual_ratio(after - before)
        voltage[valid[:step]] *= ratio
        changes.append(BaseChange(int(valid[step]), ratio))


def _first_step(log_voltage: Floats, min_duration: int) -> int | None:
    """The index of the first reading after the first lasting step, if there is one."""
    # The blocks are half as long as a base lasts, so that each base fills one. A step lies within three of them.
    block_size = min_duration // 2
    block_count = len(log_voltage) // block_size
    blocks = log_voltage[: block_count * block_size].reshape(block_count, block_size)
    block_median = np.sort(blocks)[:, block_size // 2]
    differs_from_next_but_one = np.abs(block_median[2:] - block_median[:-2]) > np.log(_MIN_RATIO)

    for block in np.flatnonzero(differs_from_next_but_one).tolist():
        start = block * block_size
        window = log_voltage[start : start + 3 * block_size]
        # The cumulative deviation from the mean peaks at the last reading before a step.
        last_before = int(np.abs(np.cumsum(window - window.mean())).argmax())
        step = start + last_before + 1
        if step < min_duration or step + min_duration > len(log_voltage):
            continue
        if _are_distinct_levels(log_voltage[step - min_duration : step], log_voltage[step : step + min_duration]):
            return step
    return None


def _are_distinct_levels(before: Floats, after: Floats) -> bool:
    """Whether the medians differ by a step, and the bulk of the two sides leaves more than half of that step empty."""
    quantiles = [np.quantile(side, [0.1, 0.5, 0.9]) for side in (before, after)]
    lower_side, upper_side = sorted(quantiles, key=sum)
    _, lower_median, lower_top = lower_side
    upper_bottom, upper_median, _ = upper_side
    step_size = upper_median - lower_median
    return bool(step_size > np.log(_MIN_RATIO) and upper_bottom - lower_top > step_size / 2)


def _nearest_usual_ratio(log_ratio: float) -> float:
    """The usual ratio, or its inverse, that a measured one stands for. If none is near, it is the measured one."""
    usual_logs = np.log(_USUAL_RATIOS)
    nearest = np.sign(log_ratio) * usual_logs[np.abs(usual_logs - abs(log_ratio)).argmin()]
    is_usual = abs(nearest - log_ratio) < _USUAL_RATIO_SLACK
    return float(np.exp(nearest if is_usual else log_ratio))
