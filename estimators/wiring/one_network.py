"""Whether all the customers are on one low-voltage network, behind one transformer.

The audit's model takes whatever the groups of customers share for the primary. On a lone network that is the
transformer and the main cable, whose impedance is a material part of each customer's own. So the statistic is

    shared impedance / own impedance

Each is the median, over the meter phases, of the slope of the drop below the mean voltage. The own impedance is the
slope on the meter's kW. The shared one is the slope on the *imbalance*: the other groups' kW on the same phase, less
half of that on the other two phases.
"""

import numpy as np

from feederproof.estimators.audit.likelihood.regression import slope
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.rows import Rows, sum_by_group

_MIN_SHARED = 0.08  # of the own impedance. Cables share a sixth or more in this test, and a primary a twentieth.


def is_one_network(fit: SecondaryFit, phase: Ints) -> bool:
    """`phase` holds each segment's phase index. Without kW no impedance shows, and the answer is no."""
    if not np.isfinite(fit.drops.own_per_kw).any():
        return False
    segments = fit.segments
    kw = segments.loads[0]
    drop = segments.voltage.mean(axis=0) - segments.voltage
    is_usable = kw.any(axis=1) & segments.has_voltage
    shared_impedance = np.median(slope(drop, load_imbalance(kw, phase, fit.group))[is_usable])
    own_impedance = np.median(slope(drop, kw)[is_usable])
    return bool(own_impedance > 0 and shared_impedance > _MIN_SHARED * own_impedance)


def load_imbalance(kw: Rows, phase: Ints, group: Ints) -> Rows:
    """(segments, samples), as `kw` is. `phase` and the transformer-phase `group` go by segment."""
    is_on_phase = np.eye(3, dtype=np.float32)[phase]
    kw_by_phase = is_on_phase.T @ kw
    phase_weight = np.where(is_on_phase, np.float32(1), np.float32(-0.5))
    own_group_kw = sum_by_group(group, kw)[group]
    return phase_weight @ kw_by_phase - own_group_kw
