"""A phase baseline: k-means on the voltages, as compared by Hoogsteyn et al. (arXiv:2204.06372).

Each channel is a point whose coordinates are its voltage increments, scaled to unit length. k-means makes three
clusters, one for each phase. They get the three names in the order that agrees with the most recorded labels.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

from feederproof.estimators.baselines.increments import interpolated_increments
from feederproof.estimators.contract import Estimate, Floats, Ints, Readings
from feederproof.estimators.labels import name_phases, recorded_phases
from feederproof.estimators.numerics.rows import unit_rows


@dataclass(frozen=True, kw_only=True)
class KMeansPhases:
    """The estimator `k-means`, which answers only the phases.

    Attributes:
        starts: the number of runs from random centres. The one with the tightest clusters is kept.
    """

    starts: int = 10

    def __call__(self, readings: Readings) -> Estimate:
        increments = interpolated_increments(readings, "k-means")
        cluster = k_means(unit_rows(increments.values), 3, self.starts)

        phase = recorded_phases(readings)
        recorded = phase[increments.channels]
        is_labelled = recorded >= 0
        label_counts = np.zeros((3, 3))  # (clusters, phases)
        np.add.at(label_counts, (cluster[is_labelled], recorded[is_labelled]), 1)
        _, phase_of_cluster = linear_sum_assignment(label_counts, maximize=True)
        phase[increments.channels] = phase_of_cluster[cluster]
        return Estimate(root=readings.root, phases=name_phases(readings, phase.tolist()))


def k_means(points: Floats, cluster_count: int, starts: int = 3) -> Ints:
    """(points,): the cluster of each of the (points, coordinates), from 0. It is the same at every call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Identical channels leave it fewer distinct points than clusters.
        return KMeans(min(cluster_count, len(points)), n_init=starts, random_state=0).fit_predict(points)
