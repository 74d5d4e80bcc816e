"""Whether values can be voltages, and which single values cannot be readings at all."""

import numpy as np

from feederproof.estimators.contract import Bools, Floats

_SENTINELS = np.array([999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 32767, 32768, 65535, 6553.5])
_PLAUSIBLE = (0.5, 1.5)  # of a channel's median
_SAMPLE = 200  # values of a channel are enough to judge it
_BAND, _IN_BAND = (
    0.15,
    0.75,
)  # Supply standards allow 10% either way. A load is within 15% of its median half the time at most.
_LEAST_RISES = 8  # in a row, which chance gives once in 360,000 times
_MOST_VOLTS = 500e3
_STEP = 1.12  # More than all of a regulator's range in one step, and less than from 208 to 240 V.
_BASES, _OF_BASE = (
    np.array([2 / 3**0.5, 3**0.5, 2, 4, 10, 20, 60, 100, 120, 1000]),
    0.03,
)  # usual ratios; and their slack
_MAINS_HZ = np.array([50, 60])


def not_voltages(values: Floats, unnamed: Bools) -> Bools:
    """Which of the (channels, samples) swing like a load.

    An `unnamed` one also fails if it is like a register, an ID or a frequency.
    """
    wrong, level, moving = np.zeros(len(values), bool), np.full(len(values), np.nan), np.zeros(len(values), bool)
    for k, series in enumerate(values[:, :: max(values.shape[1] // _SAMPLE, 1)]):
        series = series[series > 0]
        if len(series := series[~np.isin(series, _SENTINELS)] if series.max(initial=0) >= _SENTINELS[0] else series):
            level[k], steps = np.sort(series)[len(series) // 2], np.diff(series)
            wrong[k], moving[k] = (
                np.mean(np.abs(series / level[k] - 1) < _BAND) < _IN_BAND and len(series) > 3,
                steps.any(),
            )
            if unnamed[k]:
                mains = np.abs(level[k] / _MAINS_HZ - 1).min() < 0.004 and np.ptp(series) < 0.01 * level[k]
                wrong[k] |= (
                    mains or level[k] > _MOST_VOLTS or ((steps >= 0).all() and (steps > 0).sum() >= _LEAST_RISES)
                )
    # A stuck meter stands at the level of some other.
    levels = level[moving & ~wrong]
    for k in np.flatnonzero(unnamed & ~moving & (level > 0)).tolist() if len(levels) else ():
        wrong[k] |= np.abs(level[k] / levels - 1).min() > _BAND
    return wrong


def on_one_base(series: Floats, least: int) -> list[tuple[int, float]]:
    """Scale a channel's earlier readings to its last base, as after a meter's exchange.

    Return each step's first sample and ratio. A base lasts for `least` readings or more.
    """
    if not np.fmax.reduce(series, initial=0) > _STEP * np.fmin.reduce(series, initial=np.inf):
        return []
    at, steps = np.flatnonzero((series > 0) & ~np.isin(series, _SENTINELS)), []
    while len(at) >= 2 * least:
        logs = np.log(series[at])
        # Blocks of half that length, so that each base fills one.
        blocks = np.sort(logs[: len(logs) // (least // 2) * (least // 2)].reshape(-1, least // 2))[:, least // 4]
        for block in np.flatnonzero(np.abs(blocks[2:] - blocks[:-2]) > np.log(_STEP)).tolist():
            near = logs[(start := block * (least // 2)) : start + 3 * (least // 2)]
            cut = start + 1 + int(np.abs(np.cumsum(near - near.mean())).argmax())
            before, after = logs[max(cut - least, 0) : cut], logs[cut : cut + least]
            low, high = sorted((np.quantile(side, [0.1, 0.5, 0.9]) for side in (before, after)), key=sum)
            if len(before) + len(after) == 2 * least and high[0] - low[2] > (high[1] - low[1]) / 2 > np.log(_STEP) / 2:
                break
        else:
            break
        measured = np.median(after) - np.median(before)
        usual = np.sign(measured) * np.log(_BASES)[np.abs(np.log(_BASES) - abs(measured)).argmin()]
        ratio = float(np.exp(usual if abs(usual - measured) < _OF_BASE else measured))
        series[at[:cut]] *= ratio
        steps.append((int(at[cut]), ratio))
    return steps


def drop_impossible_voltage(series: Floats) -> int:
    least, most = np.fmin.reduce(series, initial=np.inf), np.fmax.reduce(series, initial=0)
    if 0 < most <= _PLAUSIBLE[1] * least and not ((least <= _SENTINELS) & (most >= _SENTINELS)).any():
        return 0
    trusted = series[(series > 0) & ~np.isin(series, _SENTINELS)]
    low, high = np.median(trusted) * np.array(_PLAUSIBLE) if len(trusted) else (np.inf, np.inf)
    wrong = (series < low) | (series > high)
    if len(trusted):
        wrong |= np.isin(series, _SENTINELS) & ((series < trusted.min()) | (series > trusted.max()))
    series[wrong] = np.nan
    return int(wrong.sum())


def drop_sentinels(series: Floats) -> int:
    """Blank values such as -9999 where they lie far beyond the series' other values; return how many."""
    size = np.abs(series)
    if not (size >= _SENTINELS[0]).any():
        return 0
    suspect = np.isin(size, _SENTINELS)
    wrong = suspect & (size > 2 * np.nanmax(size[~suspect], initial=0))
    series[wrong] = np.nan
    return int(wrong.sum())
