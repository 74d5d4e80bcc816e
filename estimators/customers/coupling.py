"""The impedance that each two meters share below the primary.

    u_i  =  - sum_j b_ij a_j  +  error,        a_j = p_j + k q_j

u_i is meter i's voltage, less its own drop and a multiple of the primary's voltage, and a_j is meter j's idiosyncratic
load. The primary's voltage is the mean of the most alike meters outside i's group. Idiosyncratic loads are nearly
uncorrelated, so each b_ij is a simple regression, and all come from one matrix product. Without power, b_ij is the
covariance of u_i and u_j, to which the shared drop is all that the two have in common.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.services import Services, without_drop
from feederproof.estimators.numerics.series import Rows, dot, largest, unit_rows
from feederproof.estimators.numerics.statistics import MAD_TO_SD

MIN_SHARED_IMPEDANCE_RATIO = (
    0.12  # A transformer is a third or more of a customer's impedance, and the primary a twentieth or less.
)
_REACTANCE = 1.3  # k: the X/R of a distribution transformer is 1 to 4, and of its secondaries less
_PRIMARY_PEERS = 40  # Their mean has a sixth of one meter's noise.
_MAX_PEER_SHARE = 1 / 6  # of the meters, so that all can lie on one phase
_MAX_WEIGHT = 10  # times the median, so that no one meter stands for the primary
_BEST_BY_CHANCE = 1.0  # standard errors: what the best of three to six pairings gains from chance alone
_SCATTER_ROWS, _MIN_FOR_SCATTER = 200, 40  # meters that are sampled; and the fewest, for most pairs to be strangers
_MAX_SCATTER = 2  # Past this it is no error but the network itself, as when all share one transformer.


@dataclass(frozen=True, eq=False)
class Coupling:
    """(meters, meters), symmetric, with no weight on the diagonal."""

    shared: Rows
    weight: Rows  # the inverse of its variance
    own: Floats  # by meter: the same figure for its own load
    by_power: bool


class Couplings:
    """With power, each meter is one row. Without, each phase is, since every phase has a drop of its own to share."""

    def __init__(self, services: Services) -> None:
        self._load: Rows | None = None
        self._meter, self._voltage = services.meter, services.upstream
        if services.loads:
            self._meter, self._voltage = np.unique(services.meter), services.by_meter(services.upstream, mean=True)
            factors = np.array([1, _REACTANCE], np.float32)[: len(services.loads)]
            self._load = services.by_meter(np.tensordot(factors, services.idiosyncratic, 1))
            self._own_drop = self._voltage - services.by_meter(services.voltage, mean=True)
            self._loads, self._instruments = (
                [services.by_meter(rows) for rows in kind] for kind in (services.loads, services.idiosyncratic)
            )
        self._seen, unit = self._voltage != 0, unit_rows(self._voltage)
        self._alike = unit @ unit.T

    def given(self, group: Ints | None) -> Coupling:
        """With no groups yet, the mean of all the other meters stands for the primary."""
        if group is None:
            weight: Rows = np.ones(len(self._meter), np.float32)
            for _ in range(2):  # The steadiest meters show the primary best.
                residual, variance = self._beyond(self._mean_of_others(weight))
                weight = np.minimum(np.median(variance) / variance, _MAX_WEIGHT)
        else:
            residual, variance = self._beyond(self._mean_of_peers(group[self._meter]))
        if self._load is not None:
            own = dot(self._own_drop - residual, self._load) / (dot(self._load, self._load) + 1e-30)
            # Without the primary's swings, a meter's own drop shows more precisely than it did at first.
            residual = without_drop(residual, self._loads, self._instruments) * self._seen
            variance = self._variance(residual)
        precision = self._seen.any(axis=1) / variance
        if self._load is None:
            shared, weight, own = self._covariances(residual, variance.astype(float))
        else:
            one_way = np.outer(precision, dot(self._load, self._load) * (precision > 0))
            pull = (residual @ self._load.T) * precision[:, None] * (precision > 0)
            weight = one_way + one_way.T
            shared = -(pull + pull.T) / (weight + 1e-30)
        np.fill_diagonal(weight, 0)
        # Most pairs share nothing, so their scatter shows how far lingering and common loads widen the errors.
        rows = slice(None, None, max(len(weight) // _SCATTER_ROWS, 1))
        t = (shared[rows] * np.sqrt(weight[rows]))[weight[rows] > 0]
        scatter = MAD_TO_SD * np.median(np.abs(t - np.median(t))) if len(weight) >= _MIN_FOR_SCATTER and t.size else 1
        return Coupling(shared, weight / np.clip(scatter, 1, _MAX_SCATTER) ** 2, own, self._load is not None)

    def _beyond(self, primary: Rows) -> tuple[Rows, Rows]:
        """u, and its variance."""
        slope = dot(self._voltage, primary) / (dot(primary, primary) + 1e-30)
        residual = (self._voltage - slope.astype(np.float32)[:, None] * primary) * self._seen
        return residual, self._variance(residual)

    def _variance(self, residual: Rows) -> Rows:
        return (dot(residual, residual) / np.maximum(self._seen.sum(axis=1), 1) + 1e-24).astype(np.float32)

    def _covariances(self, residual: Rows, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """Between meters of several phases, the mean over the best pairing of their phases."""
        samples, width = residual.shape[1], np.bincount(self._meter)
        own = np.bincount(self._meter, variance) / width
        precision = (np.bincount(self._meter, self._seen.any(axis=1)) > 0) / own
        covariance, pairs = np.pad(residual @ residual.T / samples, (0, 1)), np.minimum.outer(width, width).clip(max=3)
        weight = samples * pairs * np.outer(precision, precision)
        if width.max() == 1:
            return covariance[:-1, :-1], weight, own
        slots = [np.where(k < width, np.cumsum(width) - width + k, -1) for k in range(3)]
        blocks = [[covariance[np.ix_(mine, theirs)] for theirs in slots] for mine in slots]
        best = np.max([sum(blocks[k][j] for k, j in enumerate(order)) for order in permutations(range(3))], axis=0)
        chance = _BEST_BY_CHANCE * (np.maximum.outer(width, width) > 1) / np.sqrt(weight + 1e-300) * (weight > 0)
        return best / pairs - chance, weight, own

    def _mean_of_others(self, weight: Rows) -> Rows:
        summing = sparse.csr_array((weight, (self._meter, np.arange(len(weight)))))
        sums, counts = summing @ self._voltage, summing @ self._seen.astype(np.float32)
        return ((sums.sum(axis=0) - sums) / np.maximum(counts.sum(axis=0) - counts, 1e-3))[self._meter]

    def _mean_of_peers(self, group: Ints) -> Rows:
        count = len(group)
        size = int(np.clip(count * _MAX_PEER_SHARE, 1, _PRIMARY_PEERS))
        alike = np.where(group[:, None] == group, np.float32(-2), self._alike)
        near = largest(alike, size)
        outside = (np.take_along_axis(alike, near, 1) > 0).astype(np.float32)
        peers = sparse.csr_array((outside.ravel(), near.ravel(), size * np.arange(count + 1)), shape=(count, count))
        return (peers @ self._voltage) / np.maximum(peers @ self._seen.astype(np.float32), 1)
