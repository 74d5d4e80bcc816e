"""Each meter's own impedance, before any assignment is known, and the probability that its sign is reversed.

A meter's own load lowers its voltage. If its readings of power raise it, its current transformer is the wrong way
round. The regression is on its own load and the mean of all other voltages. A nearer mean could be its own
transformer's, and would take that part of the drop with it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.membership import member_log_ratio
from feederproof.estimators.audit.likelihood.regression import block_starts, least_squares, variance_inflation
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import CHANNELS_PER_STRIP, dot, sum_by_group
from feederproof.estimators.numerics.series import cache_per_argument

_BLOCKS = 24


def with_true_polarity(segments: Segments, parameters: Parameters) -> Segments:
    """The same segments, with the power of each meter that is likely reversed turned round."""
    impedance, variance = own_impedance(segments)
    is_reversed = reversed_probability(impedance, variance, parameters)[segments.meter_interval] > 0.5
    if not is_reversed.any():
        return segments
    return replace(segments, sign=np.where(is_reversed, -segments.sign, segments.sign))


@cache_per_argument  # It is computed once for each `Segments`.
def own_impedance(segments: Segments) -> Floats:
    """(2, meter intervals): the fall in per-unit voltage per kW, and its variance. Both are 0 where it is unknown."""
    voltage = segments.voltage
    is_read = segments.is_read
    total = voltage.sum(axis=0)
    other_count = np.maximum(is_read.sum(axis=0, dtype=np.float32) - 1, 1)
    starts = block_starts(voltage.shape[1], _BLOCKS)
    impedance = np.zeros(len(segments))
    variance = np.zeros(len(segments))
    for start in range(0, len(segments), CHANNELS_PER_STRIP):
        rows = slice(start, start + CHANNELS_PER_STRIP)
        kw = segments.loads[0, rows] * is_read[rows]
        others_mean = (total - voltage[rows]) / other_count * is_read[rows]
        regressors = np.stack([kw, others_mean], axis=1)
        slopes = least_squares(voltage[rows], regressors)
        residual = voltage[rows] - (slopes[:, None].astype(np.float32) @ regressors)[:, 0]
        impedance[rows] = -slopes[:, 0]

        every_load = segments.loads[0]  # Only their average spectrum is used.
        noise = ratio(dot(residual, residual), is_read[rows].sum(axis=1)) * variance_inflation(residual, every_load)
        # A few days of switching may hold nearly all the residual, which the scatter of blocks of time shows.
        block_scatter = (np.add.reduceat(residual * kw, starts, axis=1).astype(float) ** 2).sum(axis=1)
        squares = dot(kw, kw)
        variance[rows] = ratio(np.maximum(noise * squares, block_scatter), squares**2)

    # A load across two phases may raise one of them, but it lowers their mean. Their errors go together, so
    # the mean is no more precise than one of them.
    meter_interval = segments.meter_interval
    known_count = np.maximum(np.bincount(meter_interval, variance > 0), 1)
    return np.array([sum_by_group(meter_interval, impedance), sum_by_group(meter_interval, variance)]) / known_count


def reversed_probability(impedance: Floats, variance: Floats, parameters: Parameters) -> Floats:
    """The probability that each meter is reversed, from the two rows of `own_impedance`.

    Its impedance is about the typical one, about the negative of that, or none. The likelihood ratio of a join serves
    for each of the first two hypotheses against the third.
    """
    is_known = variance > 0
    if not is_known.any():
        return np.zeros(len(impedance))
    typical = np.full(len(impedance), np.median(np.abs(impedance[is_known])))
    spread = np.zeros(len(impedance))
    variance = np.where(is_known, variance, 1)
    negative = member_log_ratio(-impedance, variance, typical, spread, parameters)
    positive = member_log_ratio(impedance, variance, typical, spread, parameters)
    not_reversed = np.logaddexp(positive, np.log(parameters.no_impedance_share))
    return expit(negative + np.log(parameters.reversed_share) - not_reversed) * is_known
