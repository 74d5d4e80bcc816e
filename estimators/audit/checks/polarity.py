"""Find the meters whose current transformer is the wrong way round."""

import numpy as np

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.own_impedance import own_impedance, reversed_probability
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Finding
from feederproof.estimators.numerics.partitions import first_members
from feederproof.estimators.numerics.statistics import tempered_probability


def counts_consumption_as_negative(segments: Segments) -> bool:
    """Whether the search has turned most meters' power round. That is then the export's convention, and no fault."""
    return bool(np.median(segments.sign) < 0)


def reversed_meters(segments: Segments, parameters: Parameters) -> list[Finding]:
    """A finding for every meter, with its probability."""
    convention = -1 if counts_consumption_as_negative(segments) else 1
    sign = segments.sign[first_members(segments.meter_interval)]
    impedance, variance = own_impedance(segments)
    as_exported = sign * impedance  # The search has turned the power of some meters round.
    probability = reversed_probability(convention * as_exported, variance, parameters)
    confidence = tempered_probability(probability[segments.meter_interval[segments.current_of_meter]])
    return [
        Finding("polarity", meter, "forward", "reversed", meter_confidence)
        for meter, meter_confidence in zip(segments.meter_names, confidence.tolist(), strict=True)
    ]
