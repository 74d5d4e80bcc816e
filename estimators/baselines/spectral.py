"""A phase baseline: windowed spectral clustering with a co-association matrix.

This follows the approach that Blakely and Reno published at Sandia National Laboratories. Each window
of increments is clustered alone, a matrix counts how often two channels fall together, and that
matrix is clustered once more. Each final cluster takes the majority of its recorded labels.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar, qr
from sklearn.manifold import spectral_embedding

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Estimate, Floats, Ints, Readings
from feederproof.estimators.labels import name_phases, recorded_phases

_MAX_CHANNELS = 10_000


@dataclass(frozen=True, kw_only=True)
class Spectral:
    """Answers phases only. `window` is in samples; `clusters` are tried in every window."""

    window: int = 96
    clusters: tuple[int, ...] = (6, 12)
    final_clusters: int = 7
    most_windows: int = 30

    def __call__(self, readings: Readings) -> Estimate:
        count = len(readings.buses)
        if count > _MAX_CHANNELS:
            raise FeederproofError(f"spectral handles up to {_MAX_CHANNELS:,} channels; these are {count:,}.")
        change = readings.increments()[readings.consecutive]
        if len(change) < 8:
            raise FeederproofError(f"Too few samples: spectral needs 8 changes between readings, not {len(change)}.")
        together, seen = np.zeros((2, count, count), np.int32)
        windows = np.array_split(change, max(len(change) // self.window, 1))
        for window in windows[:: -(-len(windows) // self.most_windows)]:
            # The published method leaves out a meter with any gap in the window. At 1% missing that
            # would be most of them, so a few gaps count as no change.
            rows = np.nan_to_num(window.T)
            usable = np.flatnonzero((np.isnan(window).mean(axis=0) < 0.25) & rows.any(axis=1))
            if len(usable) < 4:
                continue
            unit = rows[usable] / np.linalg.norm(rows[usable], axis=1, keepdims=True)
            distance = np.maximum(2 - 2 * unit @ unit.T, 0)
            affinity = np.exp(-distance / max(float(np.median(distance)), 1e-12))
            cluster = np.full(count, np.nan)  # which equals none, so that a channel that is left out joins no other
            for group in _clusterings(affinity, self.clusters):
                cluster[usable] = group
                together += cluster[:, None] == cluster
                seen += np.outer(cluster >= 0, cluster >= 0)
        recorded = recorded_phases(readings)
        phase, usable = recorded.copy(), np.flatnonzero(seen.diagonal())
        if len(usable):
            share = (together / np.maximum(seen, 1))[np.ix_(usable, usable)]
            (group,) = _clusterings(share + 1e-6, [self.final_clusters])
            for members in (usable[group == g] for g in np.unique(group)):
                votes = np.bincount(recorded[members] + 1, minlength=4)[1:]
                phase[members] = votes.argmax() if votes.any() else -1
        return Estimate(root=readings.root, phases=name_phases(readings, phase.tolist()))


def _clusterings(affinity: Floats, counts: Sequence[int]) -> list[Ints]:
    """Into each number of clusters, from the leading columns of one embedding."""
    counts = [min(count, max(3, len(affinity) // 5)) for count in counts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Well separated phases make a graph "not fully connected".
        embedding = spectral_embedding(affinity, n_components=max(counts, default=1), random_state=0, drop_first=False)
    return [_nearest_axis(embedding[:, :count]) for count in counts]


def _nearest_axis(points: Floats) -> Ints:
    """Pivoted QR picks one point for each cluster, which is turned onto an axis (Damle, Minden and Ying, 2019)."""
    picked = qr(points.T, mode="r", pivoting=True)[1][: points.shape[1]]
    return np.abs(points @ polar(points[picked].T)[0]).argmax(axis=1)
