"""The tree and phases of a feeder with noisy meters."""

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.covariance import as_correlation
from feederproof.estimators.robust.distances import Distances, nearest_tree
from feederproof.estimators.robust.evidence import regress
from feederproof.estimators.robust.margins import Rivals, Tree, margins
from feederproof.estimators.robust.noise import components, filled
from feederproof.estimators.robust.phases import Phasing, find_phases
from feederproof.estimators.robust.search import Search
from feederproof.estimators.tree import Constraints

_MOST_BUSES_SEARCHED = 300


def denoised_tree(readings: Readings, limits: Constraints, moving: Bools, noise: float) -> tuple[Tree, Phasing]:
    columns, live = list(readings.channels.values()), np.flatnonzero(moving)
    still = [bus for bus, own in enumerate(columns) if not moving[own].any()]
    voltage = filled(readings.voltage[:, live] / np.nanmean(readings.voltage[:, live], axis=0))
    found = components((voltage - 1).T @ (voltage - 1), len(voltage), noise)
    regression = regress(readings, live, voltage, found)
    if regression and np.trace(regression.explained) > 3 * len(live) * len(regression.sources) * noise**2:
        # Only the noise that happens to look like some load's current gets through the regression.
        found = components(regression.explained, len(regression.sources), regression.noise)
    vectors = np.zeros((len(moving), len(found.strength)))
    vectors[live] = found.vectors
    distances = Distances.of(found._replace(vectors=vectors))

    def grown(widths: Ints, phase: list[int] | None) -> tuple[Ints, Floats]:
        distance = distances.of_buses(columns, phase)
        distance[:, [bus for bus in still if bus not in heads]] = np.inf
        distance[still] = np.where(np.isin(np.arange(limits.count), heads), 1e9, np.inf)
        return nearest_tree(distance, widths, heads, limits), distance

    widths = np.array([len(own) for own in columns])
    heads = limits.heads or [
        _shallowest(distances.depth, columns, np.where(np.isin(np.arange(limits.count), still), 0, widths))
    ]
    parent, _ = grown(widths, None)
    alike = _denoised_correlations(np.diff(voltage, axis=0)[readings.consecutive], live, vectors, found.aim)
    phasing = find_phases(readings, parent, lambda bus, above: alike[np.ix_(columns[bus], columns[above])])
    phases = [{phasing.phase[k] for k in own} for own in columns]
    parent, distance = grown(np.array([len(own) for own in phases]), phasing.phase)
    rivals, closeness = Rivals(limits.count), -np.log(np.minimum(distance, distance.T) + 1e-12)
    rivals(np.arange(limits.count), closeness + 30)
    margin, runner_up = margins(parent, rivals)
    # An edge whose drop is lost in the noise wins by chance, whatever its margin. The figures are a logistic fit.
    seen = float(np.sum(found.aim)) / len(live)
    tree = Tree(parent, expit(seen * (22 * margin + 11) - 1.3), runner_up, heads[0])
    if regression and phasing.backbone and len(heads) == 1 and limits.count <= _MOST_BUSES_SEARCHED:
        fixed = {*still, *limits.pinned(parent)}

        def allowed(bus: int, above: int) -> bool:
            free = bus not in fixed and above not in still and (bus, above) not in limits.banned
            return free and min(above, parent[bus]) >= 0 and phases[bus] <= phases[above]

        # The matrices are small, and one thread also keeps the rounding, and so the search, the same everywhere.
        with threadpool_limits(1):
            search = Search(
                regression.evidence(readings, live, phasing.phase), parent, allowed, np.argsort(distance)[:, :7]
            )
            search.run()
            odds, runner_up = search.doubts(2 * max(search.model.misfit(), 1))
        tree = Tree(search.parent, 1 / (1 + odds), runner_up, heads[0])
    return tree, phasing


def _denoised_correlations(change: Floats, live: Ints, vectors: Floats, aim: Floats) -> Floats:
    """(channels, channels), of the increments within the components that stand out of the noise."""
    scores = change @ vectors[live] * aim
    return as_correlation(vectors @ (scores.T @ scores) @ vectors.T)


def _shallowest(depth: Floats, columns: list[list[int]], widths: Ints) -> int:
    return int(np.lexsort(([depth[own].mean() for own in columns], -widths))[0])
