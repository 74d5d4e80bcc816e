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
    exception_share = parameters.other_sequence_share
    same_as_utility = np.array([[1 - exception_share, exception_share], [exception_share, 1 - exception_share]])
    log_ratio = {}  # by feeder, the log-likelihood ratio that the utility's sequence is abc
    for feeder, joint in namings.items():
        # A posterior over its prior is a likelihood, here that of the feeder's own sequence.
        if_abc, if_acb = same_as_utility @ (joint.sum(axis=0) / prior)
        log_ratio[feeder] = np.log(if_abc / if_acb)
    total_log_odds = logit(parameters.abc_share) + sum(log_ratio.values())

    shares = {}
    for feeder, joint in namings.items():
        # The feeder's own evidence is left out, or its next audit would count that twice.
        utility_is_abc = expit(total_log_odds - log_ratio[feeder])
        prior_from_others = same_as_utility @ [utility_is_abc, 1 - utility_is_abc]
        reweighted_naming = joint @ (prior_from_others / prior)
        if np.abs(ratio(reweighted_naming, reweighted_naming.sum()) - joint.sum(axis=1)).max() > _MATERIAL_CHANGE:
            shares[feeder] = round(float(prior_from_others[0]), 3)
    return shares
