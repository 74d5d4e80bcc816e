"""What a winding's services are expected to share: as its members do, or else the usual part of their own impedance."""

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.coupling import Coupling, log_ratio
from feederproof.estimators.customers.on_file import OnFile
from feederproof.estimators.numerics.series import same_group, summed_by, transposed

_USUAL, _MAX_OF_OWN = 0.5, 0.7  # of a service's own impedance, which its winding's others share
_MIN_OF_USUAL = 0.35  # that a winding's members are expected to share, since they may all be strangers
_FEW = 3  # services in a group, which wrong records alone could bring together
STRANGER = 0.12  # of a service's own impedance. A transformer is a third or more, and the primary a twentieth or less.
_PRIMARY = 0.04  # of the expected impedance, or of half the usual one, which a stranger may share on the primary
_PRIMARY_BY_VOLTAGE = 0.075  # of a residual's variance, which the sun and the weather give to one phase's meters
_MAX_AGAINST = -2.0  # the log odds that a missing covariance gives, since a meter's own load can hide it
_NEIGHBOUR = 0.25  # of the expected impedance, which the next transformer may share at the far end of a long line
_CLEARLY = 2  # standard errors
_POLE = 8  # services on a pole transformer. One for more has that much less impedance.


class Expectation:
    """By one coupling. `before` holds the windings that it was fitted with."""

    def __init__(self, coupling: Coupling, before: Ints, least: float, on_file: OnFile) -> None:
        self._slack = _PRIMARY_BY_VOLTAGE / np.median(np.bincount(on_file.meter))
        # Only records can tell so little from the primary between two large networks.
        self._pole = _POLE if on_file.names else np.inf
        self.coupling, own = coupling, np.abs(coupling.own)
        typical = np.nanmedian(own) if (own > 0).any() else 1.0
        self._typical = typical
        # An own impedance that is lost in its error is as the others' are.
        trust = np.nan_to_num(typical**2 / (typical**2 + 4 * coupling.own_variance)) * (own > 0)
        self.log_own = np.log(trust * np.nan_to_num(own) + (1 - trust) * typical + 1e-30)
        (i, j), size = same_group(before).nonzero(), np.bincount(before)[before]
        total, weight = (np.bincount(i, matrix[i, j] + matrix[j, i]) for matrix in (coupling.total, coupling.weight))
        ratio = total / (weight + 1e-30) / np.exp(self.log_own)
        # Where most meters are alone, the few recorded pairs may all be wrong ones.
        telling = (weight > 0) & (size > np.where(ratio > least, 1, _FEW))
        self.usual = float(
            np.clip(np.median([*ratio[telling], *[_USUAL * (least > 0)] * 2]), max(least, 1e-3), _MAX_OF_OWN)
        )
        # Without records, the far ways of one network could not be told from such neighbours.
        self._neighbourly = self._share_with_neighbour(before) if coupling.by_power and on_file.names else 0.0

    def _share_with_neighbour(self, before: Ints) -> float:
        """Of the windings, those that clearly share something with another transformer's. A short primary has none."""
        numbers, group = np.unique(before, return_inverse=True)
        total, weight = (summed_by(group, summed_by(group, m).T) for m in (self.coupling.total, self.coupling.weight))
        total, weight = (total + transposed(total)).astype(float), (weight + transposed(weight)).astype(float)
        own = np.exp(np.bincount(group, self.log_own) / np.bincount(group))
        least = _NEIGHBOUR / 2 * self.usual * np.minimum.outer(own, own)
        shares = (total > least * weight + _CLEARLY * np.sqrt(np.abs(weight))) & (numbers[:, None] // 3 != numbers // 3)
        return float((shares.any(axis=1).sum() + 1) / (len(numbers) + 1))

    def log_ratio(self, between: Floats, within: Floats, log_own: Floats, size: Floats, beside: Floats) -> Floats:
        """The first two hold the total and the weight, of one way or of both.

        `beside` is the chance that a stranger is the next on the primary.
        """
        by_own = self.usual * np.exp(log_own)
        shown = np.clip(within[0] / (within[1] + 1e-30), _MIN_OF_USUAL * by_own, _MAX_OF_OWN * np.exp(log_own))
        expected = np.where((size >= _FEW) & (within[1] > 0), shown, by_own)
        weight = np.maximum(between[1], 1e-12 / expected**2)
        value, variance = between[0] / weight, 1 / weight
        if not self.coupling.by_power:
            return np.maximum(log_ratio(value, variance, expected, self._slack * np.exp(log_own)), _MAX_AGAINST)
        slack = _PRIMARY * np.maximum(expected, self.usual * self._typical / 2)
        least = np.minimum(self._pole / size, 1)
        return log_ratio(
            value,
            variance,
            expected,
            slack,
            least,
            (self._neighbourly * beside, _NEIGHBOUR * expected * np.sqrt(least)),
        )
