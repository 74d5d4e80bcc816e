"""Single readings that stand far from those of the neighbours.

A real dip shows next door too, and so leaves the ratio of two neighbouring voltages unchanged. A spike is an outlier
in a channel's ratio to each of its peers. The limit for a peer follows from how much that ratio usually deviates.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats
from feederproof.estimators.numerics.peers import NO_PEER, Peers
from feederproof.estimators.numerics.rows import row_quantiles

_PEERS = 5  # against which a channel is tested
_MIN_PEERS = 3  # With fewer, it is unclear which of them has the spike.
_MIN_SPIKE = 0.025  # of the voltage. One home's load does not move it this far from its neighbours'.
_MEDIAN_MULTIPLE = 18  # times the median deviation, which is 12 standard deviations of Gaussian noise
_TAIL_QUANTILE = 0.96  # One home's drops have a long tail, which the median misses.
_TAIL_MULTIPLE = 3  # times the deviation at that quantile
_CLEAR_SPIKE = 1.8  # times the limit. Such a spike counts even if one peer has a spike at the same moment.
_QUANTILE_SAMPLES = 200  # These are enough for the quantiles.


def spike_readings(voltage: Floats, peers: Peers) -> dict[int, Bools]:
    """A (samples,) mask for each channel that has a spike. `voltage` is (samples, channels)."""
    candidates = [channel for channel in np.flatnonzero(peers.varies).tolist() if _has_jump(voltage[:, channel])]
    nearest, correlation = peers.best_for(np.array(candidates, dtype=np.intp), _PEERS)
    spikes = {}
    for row, channel in enumerate(candidates):
        series = voltage[:, channel]
        channel_peers = nearest[row, correlation[row] > NO_PEER]
        if len(channel_peers) < _MIN_PEERS:
            continue
        # This shortcut spares most channels the full test.
        if all(_stays_close(series, voltage[:, peer]) for peer in channel_peers[:2]):
            continue
        is_spike = _is_spike(series, voltage.T[channel_peers])
        if is_spike.any():
            spikes[channel] = is_spike
    return spikes


def _has_jump(series: Floats) -> bool:
    lowest = np.fmin.reduce(series)
    largest_change = np.fmax.reduce(np.abs(np.diff(series)))
    return bool(lowest > 0 and largest_change > _MIN_SPIKE * lowest)


def _stays_close(series: Floats, peer_voltage: Floats) -> bool:
    ratio = series / peer_voltage
    return bool(np.fmax.reduce(ratio) < (1 + _MIN_SPIKE) * np.fmin.reduce(ratio))


def _is_spike(series: Floats, peer_voltages: Floats) -> Bools:
    """(samples,), from one channel's voltage and its peers' (peers, samples)."""
    deviation = _deviation_over_limit(series / peer_voltages)

    def peers_within(limit: float) -> np.ndarray:
        return np.asarray((deviation <= limit).sum(axis=0, dtype=np.int8))

    read_count = peers_within(np.inf)
    is_far_from_all = (read_count > 0) & (peers_within(1) == 0)
    is_clear_of_all_but_one = (read_count > 1) & (peers_within(_CLEAR_SPIKE) <= 1)
    return is_far_from_all | is_clear_of_all_but_one


def _deviation_over_limit(ratio: Floats) -> Floats:
    """(peers, samples): how far the ratio to each peer lies from its median, where 1 is the limit for that peer."""
    stride = max(ratio.shape[1] // _QUANTILE_SAMPLES, 1) | 1  # An odd stride reaches more times of day.
    sample = ratio[:, ::stride]
    median = row_quantiles(sample)
    usual_deviation = np.abs(sample / median - 1)
    by_median = _MEDIAN_MULTIPLE * row_quantiles(usual_deviation)
    by_tail = _TAIL_MULTIPLE * row_quantiles(usual_deviation, _TAIL_QUANTILE)
    limit = np.maximum(np.maximum(by_median, by_tail), _MIN_SPIKE)
    return np.abs(ratio / median - 1) / limit
