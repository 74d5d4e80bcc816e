"""Find services whose own resistance is unusually high, as with a loose joint.

It is the fall in a meter's voltage with its own load, less that of the neighbour that its load moves most. In per unit
per kW, it is also the share of a 1 kW load that the service turns into heat, whatever the voltage.
"""

import numpy as np
from scipy.special import ndtr

from feederproof.estimators.contract import Floats
from feederproof.estimators.customers.connections import Connections
from feederproof.estimators.customers.drops import parts_of
from feederproof.estimators.numerics.series import dot

_MIN_FAULTY = 3e-3  # per unit per kW: 0.17 ohms at 240 V, or 100 m of 35 mm2 aluminium. At 10 kW that is 300 W of heat.
_MIN_OF_TYPICAL = 2.5  # times the median own impedance, transformer included
_LONE_TRANSFORMER = 2e-3  # per unit per kW, for one of 10 kVA, where no neighbour shows how much is the transformer's
_MODEL_ERROR = 0.1


def high_resistance(found: Connections) -> tuple[Floats, Floats]:
    """By meter: the resistance of its service, and the probability that this is over the limit."""
    services, drops, count = found.services, found.drops, found.services.meter.max() + 1
    if not len(services.loads) or not np.isfinite(drops.own).any():
        return np.zeros(count), np.zeros(count)
    real, own = services.loads[0], np.nan_to_num(drops.own)
    size, per_kw = dot(real, real) + 1e-30, parts_of(services, real).T
    limit = max(_MIN_FAULTY, _MIN_OF_TYPICAL * np.median(own[own != 0]))
    resistance, variance = own.copy(), drops.own_variance
    if len(services.loads) > 1:  # As far as kvar varies on its own, it shows the part that is reactance.
        apart = 1 - per_kw[:, 1] ** 2 * size / (dot(*services.loads[[1, 1]]) + 1e-30)
        resistance = np.minimum(own, drops.impedance[:, 0, 0] + 2 * np.sqrt(variance / np.maximum(apart, 1e-12)))
    for k in np.flatnonzero(own > limit).tolist():
        others = np.flatnonzero((found.winding == found.winding[k]) & services.seen.any(axis=1))
        if not len(others := others[others != k]):
            fellows = own[(found.transformer == found.transformer[k]) & (services.meter != services.meter[k])]
            resistance[k] = min(resistance[k] - _LONE_TRANSFORMER, own[k] - fellows.max(initial=0))
            continue
        answers = drops.impedance[others, 1] @ per_kw[k] - drops.residual[others] @ real[k] / size[k]
        # Power that is read too small makes every answer to it too large, which reciprocity shows.
        shared = drops.impedance[k, 1] @ per_kw[others].mean(axis=0)
        error = np.sqrt(np.median(drops.variance[others]) / size[k] + drops.variance[k] / size[others].sum())
        scale = max((np.median(answers) - 2 * error) / max(shared + 2 * error, 1e-30), 1)
        resistance[k] = min(resistance[k], own[k] - max(answers.max(), 0)) / scale
    chance = ndtr((resistance - limit) / np.sqrt(variance + (_MODEL_ERROR * resistance) ** 2 + 1e-30)) * (own > limit)
    # A load across two phases moves them unequally, so the lower one speaks for the meter.
    least, lowest = np.ones(count), np.full(count, np.inf)
    np.minimum.at(least, services.meter, chance)
    np.minimum.at(lowest, services.meter, resistance)
    return lowest, least
