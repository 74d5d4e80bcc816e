"""Groups whose primary voltages are alike. That needs neither labels nor kW, but is weak evidence of a phase."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.cluster.vq import kmeans, vq

from feederproof.estimators.audit.likelihood.primary import Primary
from feederproof.estimators.audit.likelihood.sensitivities import CONNECTIONS
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.rows import Rows, unit_rows
from feederproof.estimators.numerics.subspace import truncated_svd

_COMPONENTS = 12  # principal components, in which the voltages are clustered
_STARTS = 10
_OTHER_CLUSTER = -5.0  # a log-likelihood, which one transformer's labels do not outweigh


def cluster_evidence(primary: Primary) -> Floats:
    """(groups, connections): log-likelihoods if three k-means clusters are the phases, under any names."""
    if primary.has_voltage.sum() < 3:
        return np.zeros((len(primary), CONNECTIONS))
    coordinates = _coordinates(primary.voltage)
    centres = kmeans(coordinates, 3, iter=_STARTS, seed=0)[0]
    cluster = vq(coordinates, centres)[0]
    is_other_phase = np.arange(CONNECTIONS) % 3 != cluster[:, None]
    return _OTHER_CLUSTER * is_other_phase * primary.has_voltage[:, None]


def small_clusters(voltage: Rows, count: int) -> Ints:
    """(groups,): at most so many clusters, by Ward's method."""
    return fcluster(ward(_coordinates(voltage)), count, "maxclust")


def _coordinates(voltage: Rows) -> Floats:
    """(groups, some): the principal components, once what all have in common is removed."""
    normalised = unit_rows(voltage)
    common = unit_rows(normalised.mean(axis=0))
    without_common = unit_rows(normalised - np.outer(normalised @ common, common))
    return (without_common @ truncated_svd(without_common, min(_COMPONENTS, len(without_common)))[1].T).astype(float)
