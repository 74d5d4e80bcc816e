"""A meter's own load lowers its voltage. If its readings of power raise it, its transducer is the wrong way round."""

import numpy as np
from scipy.special import expit

from feederproof.estimators.contract import Floats
from feederproof.estimators.customers.coupling import log_ratio
from feederproof.estimators.customers.drops import Drops
from feederproof.estimators.customers.services import Services

_REVERSED = 0.005  # the prior share of meters
_NO_DROP = 0.05  # and of those that have no impedance of their own, as on the primary
_SLACK = 0.1  # of the typical impedance, which those may still show either way


def p_reversed(services: Services, drops: Drops, sign: Floats | None = None) -> Floats:
    """By meter. With the `sign` that `services` gave each one's power, it is of the readings as they came."""
    count = services.meter.max() + 1
    if not len(services.loads) or not (known := np.isfinite(drops.own)).any():
        return np.zeros(count)
    # A load across two phases may raise one of them, but lowers their mean.
    width = np.maximum(np.bincount(services.meter, known), 1)
    own = np.bincount(services.meter, np.where(known, drops.own * (1 if sign is None else sign), 0)) / width
    variance = np.bincount(services.meter, np.where(known, drops.own_variance, 0)) / width
    typical = np.full(count, np.median(np.abs(drops.own[known])))
    turned, upright = (log_ratio(side * own, variance, typical, _SLACK * typical) for side in (-1, 1))
    return expit(turned + np.log(_REVERSED) - np.logaddexp(upright, np.log(_NO_DROP))) * (variance > 0)
