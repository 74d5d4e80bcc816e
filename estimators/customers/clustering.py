"""Group meters by service transformer, with no records to start from.

Meters on one transformer share its impedance, which is many times that of the primary between two transformers. So
clusters are joined while what they share is significant, and a material part of what each shares within itself.
"""

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.coupling import MIN_SHARED_IMPEDANCE_RATIO, Coupling, Couplings
from feederproof.estimators.customers.one_network import OneNetwork
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.statistics import largest_by_chance

_PASSES = 3  # Each takes the primary's voltage from outside the last one's groups.
_MARGIN = 1.0  # standard errors beyond the largest that chance gives among all pairs
# That share without power, when the sun adds to what neighbours share. A pole transformer is most of what its
# meters' voltages have beyond the primary, and in a network of three-phase customers the cables are.
_MIN_SHARED_VARIANCE_RATIO = {False: 0.42, True: 0.2}
_ONE_TRANSFORMER = 0.16  # of a group's own impedance. Cables share a third or more, and transformers a tenth or less.
_MAX_CABLES = 24  # times their phases, on one transformer
_LINGERING = 3  # Errors that linger make a slope's variance about this many times as large.


def transformer_groups(services: Services, couplings: Couplings, network: OneNetwork | None) -> Ints:
    """A group number for each meter."""
    if network and network.one_transformer:
        return np.zeros(services.meter[-1] + 1, np.intp)
    # The mean of all meters stands for the primary only where each meter has all its phases.
    networks = bool(np.median(np.bincount(services.meter)) > 1)
    group = None if networks else np.arange(services.meter[-1] + 1)
    for _ in range(_PASSES):
        coupling = couplings.given(group)
        group = _clustered(
            coupling, MIN_SHARED_IMPEDANCE_RATIO if services.loads else _MIN_SHARED_VARIANCE_RATIO[networks]
        )
    assert group is not None
    return np.zeros_like(group) if _are_cables(services, group) else group


def _clustered(coupling: Coupling, min_ratio: float) -> Ints:
    group, within = np.arange(len(coupling.own)), np.maximum(coupling.own, 0)
    least = largest_by_chance(len(group)) + _MARGIN

    def merit(mean: Floats, error: Floats, row: int) -> Floats:
        fair = mean > min_ratio * np.minimum(within, within[row])
        return np.where((mean > least * error) & fair, mean - least * error, -np.inf)

    size = np.ones(len(group))
    for kept, joined, mean in merges(coupling.shared, coupling.weight, merit):
        group[group == joined] = kept
        # The mean over all pairs, each meter with itself included, so that no chain of ever weaker links forms.
        pairs = (
            size[kept] ** 2 * within[kept] + size[joined] ** 2 * within[joined] + 2 * size[kept] * size[joined] * mean
        )
        size[kept] += size[joined]
        within[kept] = pairs / size[kept] ** 2
    return np.unique(group, return_inverse=True)[1]


def _are_cables(services: Services, group: Ints) -> bool:
    """Whether the groups are only the cables or phases of one transformer, by how much impedance they share."""
    count = group.max() + 1
    if not services.loads or not 1 < count <= min(_MAX_CABLES, services.voltage.shape[1] // 8):
        return False
    member = (group[services.meter] == np.arange(count)[:, None]).astype(float)
    voltage, loads = (
        member @ services.voltage / member.sum(axis=1, keepdims=True),
        np.vstack([member @ load for load in services.loads]),
    )
    inverse = np.linalg.pinv(loads @ loads.T, 1e-9)
    slopes = voltage @ loads.T @ inverse
    variance = np.outer(np.var(voltage - slopes @ loads, axis=1), inverse.diagonal())
    # The squared impedance, less what errors add to it.
    size = (slopes**2 - _LINGERING * variance).reshape(count, -1, count).sum(axis=1)
    return bool(np.median(size[~np.eye(count, dtype=bool)]) > _ONE_TRANSFORMER**2 * np.median(size.diagonal()))
