"""The test that an edge can be a line or a transformer from the parent to the child, from voltages alone.

With u the parent's voltage increments and v the child's, the statistic is the slope of u on the difference v - u:

    slope  =  cov(u, v - u) / var(v - u)

- If the parent feeds the child, v is u less a drop that is no smaller when u is low, so the slope is 0 or more.
- If both hang from a junction without a meter, v lacks the parent's own drop. Two like customers give -1/2.
- If the edge points the wrong way, u has the whole drop, and the slope is -1 or less.
"""

import numpy as np
from scipy.special import ndtr

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import Rows, dot
from feederproof.estimators.numerics.series import per_unit_increments
from feederproof.estimators.numerics.statistics import correlation_error

_MIN_SLOPE = -0.1  # Loads that move against each other, such as PV and demand, give a line a little under zero.


def direct_connection_p_values(readings: Readings, parent: Ints, noise_level: float) -> Floats:
    """The probability of so low a slope on a true edge, doubled so that a slope of `_MIN_SLOPE` or more gives 1.

    Args:
        parent: (buses,), or -1 where no edge is to be tested.
        noise_level: the standard deviation of a reading's error, per unit.

    Returns:
        (buses,), with the channels of each bus pooled. It is 1 where there is no edge.
    """
    bus_of_channel = bus_numbers(readings)
    channels = np.flatnonzero(parent[bus_of_channel] >= 0)
    child_increments, parent_increments = _increments_at_both_ends(readings, parent, channels)
    difference = child_increments - parent_increments
    increment_count = difference.shape[1]

    def summed_by_bus(values: Floats) -> np.ndarray:
        return np.bincount(bus_of_channel[channels], values, len(parent))

    # The parent's noise is in u and in v - u with opposite signs. The difference has the noise of both meters.
    noise_squares = 2 * noise_level**2 * increment_count
    difference_squares = dot(difference, difference)
    covariance = summed_by_bus(dot(difference, parent_increments) + noise_squares)
    variance = summed_by_bus(np.maximum(difference_squares - 2 * noise_squares, 0))

    covariance_scale = np.sqrt(summed_by_bus(difference_squares * dot(parent_increments, parent_increments)))
    covariance_error = correlation_error(increment_count) * covariance_scale
    z_score = ratio(covariance - _MIN_SLOPE * variance, covariance_error)
    return np.minimum(2 * ndtr(z_score), 1)


def _increments_at_both_ends(readings: Readings, parent: Ints, channels: Ints) -> tuple[Rows, Rows]:
    """Two (channels, increments) arrays, per unit: of these channels, and of the parent's that is nearest to each."""
    bus_of_channel = bus_numbers(readings)
    columns = list(readings.channels.values())
    is_needed = (parent[bus_of_channel] >= 0) | np.isin(bus_of_channel, parent)
    increments = per_unit_increments(readings, readings.voltage[:, np.flatnonzero(is_needed)])
    row_of_channel = np.cumsum(is_needed) - 1

    child_rows = row_of_channel[channels]
    parent_rows = np.empty_like(child_rows)
    for k, bus in enumerate(bus_of_channel[channels]):
        candidates = row_of_channel[columns[parent[bus]]]
        distance = ((increments[candidates] - increments[child_rows[k]]) ** 2).sum(axis=1)
        parent_rows[k] = candidates[distance.argmin()]
    return increments[child_rows], increments[parent_rows]
