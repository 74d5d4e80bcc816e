"""Recognise a lone low-voltage network, and sort its services by phase, from its customers' power.

Services on one phase all share the transformer's winding, so each one's load lowers the others' voltage. Between unlike
phases the coupling is small, and turned by 120 degrees, one way from the first to the second and the other way back.
Among few customers that tells the phases apart far better than the likeness of their voltages.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.customers.paths import MAX_AT_ONCE, Points, Regression, regressed
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.statistics import SIGNIFICANT

_SAMPLES_PER_TERM = 3
_NEAR_BUSBAR = 0.25  # This quantile of the services' own impedances has little cable in it.
_WINDING = 0.15  # of that. A transformer is a third or more, and the primary between several a tenth or less.
_NEUTRAL = 0.025  # of that, for the most mutual pairs. Separate transformers on three phases have less.
_MAX_MUTUAL = 0.1  # the share of the pairs on unlike phases that counts as those
_MODEL_ERROR = 0.15  # of the winding's impedance


@dataclass(frozen=True, eq=False)
class OneNetwork:
    phase: Ints  # by service, under arbitrary names
    shared: Floats  # (services, services)
    weight: Floats
    winding: float  # the least that like phases share
    one_transformer: bool  # whether the phases share cables; if not, each may have a transformer of its own

    def log_likelihood(self, phase: Ints) -> Floats:
        """(services, 3): of each phase for each service, given that of the others."""
        member = (phase == np.arange(3)[:, None]).T.astype(float)
        weight = self.weight @ member + 1e-100
        mean, variance = (self.shared * self.weight) @ member / weight, 1 / weight + (_MODEL_ERROR * self.winding) ** 2
        inside, outside = (np.maximum(excess, 0) ** 2 / variance / 2 for excess in (self.winding - mean, mean))
        return outside - inside - outside.sum(axis=1, keepdims=True)


def one_network(services: Services) -> OneNetwork | None:
    count, samples = services.voltage.shape
    if not services.loads or not 3 < count <= min(MAX_AT_ONCE, samples / (_SAMPLES_PER_TERM * len(services.loads))):
        return None
    loads, each = [load.astype(float) for load in services.loads], np.arange(count)
    fit = regressed(Points(services.voltage.astype(float), loads, np.full(count, -1), each), [])
    # A load that never moves shows nothing, but its meter's voltage still answers to the others.
    known = np.outer(services.voltage.any(axis=1), services.loads[0].any(axis=1))
    direction = np.median(fit.coefficient[each, each], axis=0)
    if direction[0] <= 0:
        return None
    direction /= direction @ direction
    impedance = fit.coefficient @ direction
    variance = np.outer(fit.variance, fit.covariance @ direction @ direction)
    own = float(np.quantile(impedance.diagonal(), _NEAR_BUSBAR))
    ways = known.astype(int) + known.T
    shared = (impedance * known + (impedance * known).T) / np.maximum(ways, 1)
    weight = ways**2 / (variance * known + (variance * known).T + 1e-100) * (each != each[:, None])
    phase, least = each.copy(), dict[int, float]()

    def merit(mean: Floats, error: Floats, row: int) -> Floats:
        return np.where(mean > np.maximum(_WINDING * own, SIGNIFICANT * error), mean, -np.inf)

    for kept, joined, mean in merges(shared, weight, merit):
        phase[phase == joined], least[kept] = kept, mean
        least.pop(joined, None)
    phase = np.unique(phase, return_inverse=True)[1]
    if not least or phase.max() not in (1, 2):
        return None
    unlike = phase != phase[:, None]
    if not all(_are_unlike(fit, known, phase == a, phase == b) for a, b in combinations(range(phase.max() + 1), 2)):
        return None
    mutual = np.quantile((shared + SIGNIFICANT / 2 / np.sqrt(weight + 1e-100))[unlike], _MAX_MUTUAL)
    joined_at_meters = (unlike & (services.meter == services.meter[:, None])).any()
    return OneNetwork(phase, shared, weight, min(least.values()), bool(joined_at_meters or -mutual > _NEUTRAL * own))


def _are_unlike(fit: Regression, known: Bools, first: Bools, second: Bools) -> bool:
    """Whether two sets of services are on unlike phases. Two transformers on one phase move each other alike."""
    weight = known[..., None] / (fit.variance[:, None, None] * fit.covariance.diagonal(axis1=1, axis2=2))
    blocks = np.ix_(first, second), np.ix_(second, first)
    precision = np.array([weight[block].sum(axis=(0, 1)) for block in blocks]) + 1e-100
    there, back = np.array([(weight * fit.coefficient)[block].sum(axis=(0, 1)) for block in blocks]) / precision
    significant = np.sum((there - back) ** 2 / (1 / precision).sum(axis=0)) > SIGNIFICANT**2
    return bool(significant and np.linalg.norm(there - back) > np.linalg.norm(there + back))
