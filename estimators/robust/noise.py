"""How noisy the voltages are, and what is left of them without the noise."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.robust.peers import Peers, spread_over

MOST_CHANNELS = 2000  # for which the whole covariance is decomposed
_PROBES = 60
# Neighbours that lie closer than a step round alike, so their errors do more harm than independent ones.
_ROUNDING_WEIGHT = 1.75
_PROBE_CHANNELS = 10
_NEGLIGIBLE = 4e-6  # of the voltage


def noise_level(readings: Readings, peers: Peers) -> float:
    """The standard deviation of a reading's error as a share of it, or 0 if none shows."""
    probes = spread_over(np.flatnonzero(peers.moving), _PROBES)
    rounding = float(np.median([_rounding(readings.voltage[:, k]) for k in probes] or [0]))
    noise = max(_white_noise(readings, peers, probes), _ROUNDING_WEIGHT * rounding)
    return noise if noise >= _NEGLIGIBLE else 0.0


def _rounding(series: Floats) -> float:
    """The error of rounding, if the readings lie on a grid. It lingers while a voltage stays between two marks."""
    seen = series[~np.isnan(series)]
    steps = np.diff(np.unique(seen))
    if not len(steps):
        return 0.0
    multiples = steps / steps.min()
    on_grid = 2 * len(steps) < len(seen) or np.abs(multiples - multiples.round()).max() < 1e-3
    return float(on_grid * steps.min() / np.sqrt(12) / np.abs(seen).mean())


def _white_noise(readings: Readings, peers: Peers, probes: Ints) -> float:
    """Some blend of a few neighbouring channels cancels nearly all load.

    What is left is either a trace of load, which lingers from one sample to the next, or noise, which does not.
    """
    floors, lingering, samples = [], [], []
    for k, near, alike in zip(probes, *peers.of(probes, _PROBE_CHANNELS - 1), strict=True):
        local = readings.voltage[:, [k, *near[alike > -2]]]
        # Where gaps are many, fewer channels have enough samples in common.
        whole = np.logical_and.accumulate(~np.isnan(local), axis=1)
        usable = whole[1:] & whole[:-1] & readings.consecutive[:, None]
        width = np.count_nonzero(usable.sum(axis=0) >= np.maximum(8 * np.arange(1, local.shape[1] + 1), 64))
        if width < 2:
            continue
        local, pairs = local[:, :width], np.flatnonzero(usable[:, width - 1])
        local = local / np.abs(local[pairs]).mean(axis=0)
        local -= local[pairs].mean(axis=0)
        values, vectors = np.linalg.eigh(local[pairs].T @ local[pairs] / len(pairs))
        rest = local @ vectors[:, 0]
        floors.append(np.sqrt(max(values[0], 0)) / (1 - 0.7 * np.sqrt(local.shape[1] / len(pairs))))
        lingering.append(rest[pairs] @ rest[pairs + 1] / max(rest[pairs] @ rest[pairs], 1e-300))
        samples.append(len(pairs))
    if not floors or (floor := float(np.quantile(floors, 0.2))) < _NEGLIGIBLE or min(floors) < floor / 10:
        return 0.0
    lowest = np.array(floors) <= 1.2 * floor
    return floor if np.median(np.array(lingering)[lowest]) < 0.05 + 1 / np.sqrt(np.median(samples)) else 0.0


def filled(series: Floats) -> Floats:
    """(samples, columns) with each gap filled by its best linear guess from the rest of that sample."""
    gaps = np.isnan(series)
    if not gaps.any():
        return series
    mean = np.nanmean(series, axis=0)
    series, rows = series - mean, np.flatnonzero(gaps.any(axis=1))
    for column, lost in zip(series.T, gaps.T, strict=True):
        column[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), column[~lost])
    for step in range(8):
        gram = series.T @ series
        # A ridge that shrinks each round keeps the first, rough guesses from confirming themselves.
        precision = np.linalg.inv(gram + np.diag(gram.diagonal() * max(0.1 * 0.1**step, 1e-7) + 1e-300))
        for row, pull in zip(rows, series[rows] @ precision, strict=True):
            lost = np.flatnonzero(gaps[row])
            series[row, lost] -= np.linalg.solve(precision[np.ix_(lost, lost)], pull[lost])
    return series + mean


class Components(NamedTuple):
    """The principal components that stand out of the noise."""

    vectors: Floats  # (channels, components), the strongest last
    strength: Floats  # true variance, in units of the noise's
    aim: Floats  # the squared cosine between each vector and the true one


def components(gram: Floats, samples: int, noise: float) -> Components:
    """By the spiked covariance model, for a Gram matrix of this many samples."""
    values, vectors = np.linalg.eigh(gram / (samples * noise**2))
    ratio = len(gram) / samples
    edge = (1 + np.sqrt(ratio)) ** 2
    values[-1] = max(values[-1], 1.01 * edge)
    vectors, values = vectors[:, values > edge], values[values > edge]
    strength = (values + 1 - ratio + np.sqrt((values + 1 - ratio) ** 2 - 4 * values)) / 2 - 1
    return Components(vectors, strength, (1 - ratio / strength**2) / (1 + ratio / strength))
