"""Stage: take out readings that no power flow gave, those of a stuck meter and spikes.

If healthy meters repeat a reading with probability r, a run of n repeats has probability r^n, and is stuck when that
is negligible. A spike is an outlier in a channel's ratio to each of its nearest peers.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.clocks import Timed, set_clocks
from feederproof.estimators.contract import Bools, Floats, Readings
from feederproof.estimators.peers import NO_PEER, Peers
from feederproof.estimators.significance import why_too_weak
from feederproof.estimators.tree import Constraints

_LEAST_INCREMENTS = 4  # With fewer, no correlation has any freedom left.
_RUN_CHANCE = 1e-12  # Far under one in the readings of a territory.
_RESTING_SAMPLES = 150  # Near the source a healthy voltage that often repeats can rest between two marks this long.
_LEAST_RUNS = 20  # to tell that it often repeats
_SPIKE = 0.025  # of the voltage. One home's load does not move it this far from its neighbours'.
_SPIKE_PEERS, _LEAST_SPIKE_PEERS = 5, 3
_SPIKE_MEDIANS = 18  # median deviations: 12 standard deviations of Gaussian noise
_SPIKE_TAIL = (3, 0.96)  # and this multiple of that quantile, since one home's swings have a long tail
_CLEAR_SPIKE = 1.8  # times the limit. Then one peer may spike at the same moment.
_USUAL_SAMPLES = 200  # from which those quantiles are taken
_LARGE_FEEDER = 2000  # channels
_MOST_TIMES_DROPPED = 0.1  # On a large feeder, gaps that differ by meter cost far more than this share of samples.


@dataclass(frozen=True, eq=False)
class Screened:
    readings: Readings  # magnitudes and power, with clocks set and faulty readings missing
    limits: Constraints
    peers: Peers
    timed: Timed
    stuck: list[str]  # for a part of the period or all of it
    too_weak: str | None  # why, if these readings can answer nothing
    notes: list[str]


def screen(readings: Readings) -> Screened:
    if (changes := readings.consecutive.sum()) < _LEAST_INCREMENTS:
        raise FeederproofError(
            f"Too few samples: {changes} usable changes between consecutive readings. "
            "Supply a longer period; a useful answer takes a few hundred."
        )
    limits, peers = Constraints.of(readings), Peers(readings)
    readings, too_weak = replace(readings, angle=None), why_too_weak(readings)
    timed = Timed(readings, {}, 0) if too_weak else set_clocks(readings, peers.bus)
    peers = Peers(timed.readings) if timed.late else peers
    readings, stuck, notes = _without_faults(timed.readings, peers)
    still = [bus for bus, columns in readings.channels.items() if not peers.moving[columns].any()]
    return Screened(readings, limits, peers, timed, [*still, *stuck], too_weak, [*timed.notes, *notes])


def _without_faults(readings: Readings, peers: Peers) -> tuple[Readings, list[str], list[str]]:
    """Spikes and stuck stretches become missing. A channel that never moves is left as it is.

    Also the meters that stuck, and notes.
    """
    voltage, repeats, jumpy = readings.voltage, np.zeros(len(readings.buses)), []
    for k, series in enumerate(voltage.T):
        change = np.abs(np.diff(series))
        repeats[k] = np.count_nonzero(change == 0) / len(change)
        if peers.moving[k] and np.fmax.reduce(change) > _SPIKE * np.fmin.reduce(series) > 0:
            jumpy.append(k)
    # Rounding makes healthy meters repeat too. A stuck run is one that their rate would not give.
    longest = np.log(_RUN_CHANCE) / np.log(np.clip(np.median(repeats), 0.01, 0.99))
    suspects = np.flatnonzero((repeats * (len(voltage) - 1) >= longest) & peers.moving).tolist()
    stuck = {k: found for k in suspects if (found := _stuck_runs(voltage[:, k], longest)).any()}
    near, alike = peers.of(np.array(jumpy, dtype=np.intp), _SPIKE_PEERS)
    spikes = {
        k: found
        for k, others, score in zip(jumpy, near, alike, strict=True)
        if (score > NO_PEER).sum() >= _LEAST_SPIKE_PEERS
        and (found := _spikes(voltage[:, k], voltage.T[others[score > NO_PEER]])).any()
    }
    notes = []
    for what, faults in {"stuck reading": stuck, "spike": spikes}.items():
        if faults:
            buses = some(dict.fromkeys(readings.buses[k] for k in faults), 5)
            notes.append(f"Left out {counted(sum(found.sum() for found in faults.values()), what)}, at {buses}.")
    meters = list(dict.fromkeys(readings.buses[k] for k in stuck))
    if not notes:
        return readings, meters, notes
    times = np.any([*stuck.values(), *spikes.values()], axis=0)
    if len(repeats) > _LARGE_FEEDER and times.mean() < _MOST_TIMES_DROPPED:
        return readings.with_breaks(times[1:] | times[:-1]), meters, notes
    voltage = voltage.copy(order="F")
    for k, found in [*stuck.items(), *spikes.items()]:
        voltage[found, k] = np.nan
    return replace(readings, voltage=voltage), meters, notes


def _stuck_runs(series: Floats, longest: float) -> Bools:
    seen = np.flatnonzero(~np.isnan(series))
    run = np.cumsum(np.append(True, np.diff(series[seen]) != 0))
    stuck = np.zeros(len(series), bool)
    lengths = np.bincount(run)
    stuck[seen] = lengths[run] > longest + _RESTING_SAMPLES * np.mean(lengths > 1) * (len(lengths) > _LEAST_RUNS)
    return stuck


def _spikes(series: Floats, others: Floats) -> Bools:
    """Readings that stand far from every peer's. A real dip shows next door too."""
    ratio = series / others
    usual = ratio[:, :: max(len(series) // _USUAL_SAMPLES, 1)]
    level = row_quantiles(usual)
    apart = np.abs(usual / level - 1)
    tail = _SPIKE_TAIL[0] * row_quantiles(apart, _SPIKE_TAIL[1])
    limit = np.maximum(np.maximum(_SPIKE, _SPIKE_MEDIANS * row_quantiles(apart)), tail)
    nearest = np.sort(np.abs(ratio / level - 1) / limit, axis=0)
    return (nearest[0] > 1) | (nearest[1] > _CLEAR_SPIKE)


def row_quantiles(rows: Floats, share: float = 0.5) -> Floats:
    """(rows, 1), without the NaNs, and far quicker than numpy's nanquantile on short rows."""
    return np.take_along_axis(np.sort(rows), (share * (~np.isnan(rows)).sum(axis=1, keepdims=True)).astype(int), 1)
