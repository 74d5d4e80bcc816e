"""The phase sequence that the feeders of one utility share: a, b, c, or a, c, b.

The readings show in which order a feeder's three phases follow each other. If the labels give the other order than on
the utility's other feeders, two of them have changed places. That can settle the names of the phases on a feeder whose
own labels leave them in doubt.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.division import ratio

_MATERIAL_CHANGE = 0.01  # in the probability of a naming


def abc_shares_to_retry(namings: Mapping[str, Floats], parameters: Parameters) -> dict[str, float]:
    """The `abc_share` that the other feeders give each one, for the feeders whose phase names that would change.

    Args:
        namings: By feeder, the (namings, 2) joint probability of each naming with the sequence abc and with acb, under
            `parameters.abc_share`.
    """
    prior = np.array([parameters.abc_share, 1 - parameters.abc_share])
    exception = parameters.other_sequence_share
    same_as_utility = np.array([[1 - exception, exception], [exception, 1 - exception]])
    log_ratio = {}
    for feeder, joint in namings.items():
        if_abc, if_acb = same_as_utility @ (joint.sum(axis=0) / prior)
        log_ratio[feeder] = np.log(if_abc / if_acb)
    total_log_odds = logit(parameters.abc_share) + sum(log_ratio.values())

    shares = {}
    for feeder, joint in namings.items():
        utility_is_abc = expit(total_log_odds - log_ratio[feeder])
        own_prior = same_as_utility @ [utility_is_abc, 1 - utility_is_abc]
        naming = joint @ (own_prior / prior)
        if np.abs(ratio(naming, naming.sum()) - joint.sum(axis=1)).max() > _MATERIAL_CHANGE:
            shares[feeder] = round(float(own_prior[0]), 3)
    return shares
