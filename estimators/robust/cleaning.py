"""Take out readings that no power flow gave: those of a stuck meter, spikes, and the jumps of a tap change."""

from dataclasses import replace

import numpy as np

from feederproof.errors import some
from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.robust.noise import MOST_CHANNELS
from feederproof.estimators.robust.peers import Peers
from feederproof.estimators.tree import top_down

_SPIKE = 0.025  # of the voltage
_TAP = 0.004  # A regulator's step is 0.625%, and a substation's is larger.


def without_faults(readings: Readings, peers: Peers) -> tuple[Readings, list[str]]:
    """Spikes and stuck stretches become missing. A channel that never moves is left as it is."""
    voltage, repeats, jumpy = readings.voltage, np.zeros(len(readings.buses)), []
    for k, series in enumerate(voltage.T):
        change = np.abs(np.diff(series))
        repeats[k] = np.count_nonzero(change == 0) / len(change)
        if peers.moving[k] and np.fmax.reduce(change) > _SPIKE * np.fmin.reduce(series) > 0:
            jumpy.append(k)
    # Rounding makes healthy meters repeat too. A stuck run is one that their rate would not give.
    longest = np.log(1e-12) / np.log(np.clip(np.median(repeats), 0.01, 0.99))
    suspects = np.flatnonzero((repeats * (len(voltage) - 1) >= longest) & peers.moving).tolist()
    stuck = {k: found for k in suspects if (found := _stuck_runs(voltage[:, k], longest)).any()}
    near, alike = peers.of(np.array(jumpy, dtype=np.intp), 5)
    spikes = {
        k: found
        for k, own, score in zip(jumpy, near, alike, strict=True)
        if (score > -2).sum() >= 3 and (found := _spikes(voltage[:, k], voltage.T[own[score > -2]])).any()
    }
    notes = []
    for what, faults in {"repeated reading(s) of stuck meters": stuck, "spike(s)": spikes}.items():
        if faults:
            buses = some(dict.fromkeys(readings.buses[k] for k in faults), 5)
            notes.append(f"Left out {sum(found.sum() for found in faults.values()):,} {what}, at {buses}.")
    if not notes:
        return readings, notes
    times = np.any([*stuck.values(), *spikes.values()], axis=0)
    if len(repeats) > MOST_CHANNELS and times.mean() < 0.1:
        # On a large feeder, gaps that differ by meter cost far more than a few lost samples.
        return with_gaps(readings, times[1:] | times[:-1]), notes
    voltage = voltage.copy(order="F")
    for k, found in [*stuck.items(), *spikes.items()]:
        voltage[found, k] = np.nan
    return replace(readings, voltage=voltage), notes


def _stuck_runs(series: Floats, longest: float) -> Bools:
    seen = np.flatnonzero(~np.isnan(series))
    run = np.cumsum(np.append(True, np.diff(series[seen]) != 0))
    stuck = np.zeros(len(series), bool)
    lengths = np.bincount(run)
    # Near the source a healthy voltage can rest between two marks all night.
    stuck[seen] = lengths[run] > longest + 150 * np.mean(lengths > 1) * (len(lengths) > 20)
    return stuck


def _spikes(series: Floats, others: Floats) -> Bools:
    """Readings that stand far from every peer's. A real dip shows next door too."""
    ratio = series / others
    usual = ratio[:, :: max(len(series) // 200, 1)]
    level = _row_quantiles(usual)
    apart = np.abs(usual / level - 1)
    # One home's own swings have a long tail, which the median alone would take for spikes.
    limit = np.maximum(np.maximum(_SPIKE, 18 * _row_quantiles(apart)), 3 * _row_quantiles(apart, 0.96))
    nearest = np.sort(np.abs(ratio / level - 1) / limit, axis=0)
    # One peer may spike at the same moment.
    return (nearest[0] > 1) | (nearest[1] > 1.8)


def _row_quantiles(rows: Floats, share: float = 0.5) -> Floats:
    """(rows, 1), without the NaNs, and far quicker than numpy's nanquantile on short rows."""
    return np.take_along_axis(np.sort(rows), (share * (~np.isnan(rows)).sum(axis=1, keepdims=True)).astype(int), 1)


def tap_changes(readings: Readings, parent: Ints) -> Bools:
    """(samples - 1,): where the voltage ratio across an edge, steady otherwise, jumps by a regulator's step."""
    columns, voltage = list(readings.channels.values()), readings.voltage.T
    below, found = np.ones(len(parent), int), np.zeros(len(readings.voltage) - 1, bool)
    for bus in reversed(top_down(parent)):
        if parent[bus] < 0:
            continue
        below[parent[bus]] += below[bus]
        for k in columns[bus] if below[bus] >= 3 else ():
            start = voltage[columns[parent[bus]], :100] / voltage[k, :100]
            above = columns[parent[bus]][
                np.nan_to_num(_row_quantiles(np.abs(np.diff(start) / start[:, 1:])), nan=1).argmin()
            ]
            ratio = voltage[k] / voltage[above]
            jump = np.abs(ratio[1:] / ratio[:-1] - 1)
            # Loads give jumps of every size. Taps give whole steps, with a gap below the first.
            if (steps := jump >= _TAP).any() and np.count_nonzero(jump >= _TAP / 2) <= 1.15 * steps.sum():
                quiet = np.count_nonzero(jump < _TAP / 4) >= 0.9 * np.count_nonzero(jump < _TAP)
                found |= steps & quiet & (steps.sum() >= 3)
    return found & readings.consecutive


def with_gaps(readings: Readings, breaks: Bools) -> Readings:
    """The same readings with a gap in time wherever `breaks` is set, which no increment then crosses."""
    keep = readings.consecutive & ~breaks
    if keep.mean() < 0.27:  # The usual step could no longer be told from the gaps.
        return readings
    clock = np.cumsum(np.append(0, np.where(keep, 1, 10)))
    return replace(readings, times=clock.astype("datetime64[s]"))
