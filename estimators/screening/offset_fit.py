"""The regression that measures a clock error of a fraction of a step, and the filter that undoes it.

A meter that is late by a fraction f of a step reads (1 - f) v(t) + f v(t - 1), and an early one mixes in v(t + 1).
Its increments y are regressed on those of a reference x that keeps the true time:

    y(t) = a x(t) + b [x(t - 1) + x(t + 1)] + c [x(t - 1) - x(t + 1)]

With the gain g = a + 2 b, the *offset* is f = 2 c / g, and the *smear* is 2 b / g. A clock error has a smear of |f|.
A regulator also makes one side of it lag the other, but its smear is negative.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import Rows, fill_in_strips
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH, correlation_error

MIN_SMEAR = 1 / 3  # of the offset. Less than this points to a regulator.
_MIN_OFFSET = 0.02  # of a step. A smaller one does no harm.
_MIN_PARTIAL_R2 = 0.1  # of the term c. Loads that lead or lag a little explain far less.
_MAX_UNEXPLAINED = 0.35  # of a meter's variance. If more is left, the reference is not its neighbourhood.
_MIN_SQUARES = 1e-30  # This keeps the weight of an exact fit finite.


class OffsetFit(NamedTuple):
    """The regression's result for each meter. Each array is (meters,)."""

    offset: Floats  # in steps, positive if late
    smear: Floats  # in steps, as the top of this module defines it
    significant: Bools  # whether the offset is beyond chance, large enough to matter, and smeared as a clock's is


def fit_offsets(increments: Rows, reference: Rows, meter: Ints) -> OffsetFit:
    """Regress each channel on its reference, and pool the channels of a meter by their precision.

    Args:
        increments: (channels, increments), of voltage.
        reference: (channels, increments), in any scale.
        meter: (channels,), the number of each one's meter.
    """
    products = _sums_of_products(increments, reference)  # Indices 0, 1 and 2 are the terms a, b and c, and 3 is y.
    inverse_gram = np.linalg.pinv(products[:, :3, :3])
    cross_products = products[:, 3, :3]
    slopes = (inverse_gram @ cross_products[..., None])[..., 0]
    a, b, c = slopes.T
    gain = a + 2 * b

    total_squares = products[:, 3, 3]
    residual_squares = np.maximum(total_squares - (slopes * cross_products).sum(axis=1), _MIN_SQUARES)
    offset_squares = ratio(c**2, inverse_gram[:, 2, 2])  # what the term c adds to the explained sum of squares
    precision = ratio(gain**2, inverse_gram[:, 2, 2] * residual_squares)

    def by_meter(values: Floats) -> np.ndarray:
        return np.bincount(meter, values)

    offset = ratio(by_meter(precision * ratio(2 * c, gain)), by_meter(precision))
    smear = ratio(by_meter(precision * ratio(2 * b, gain)), by_meter(precision))
    partial_r2 = by_meter(offset_squares) / by_meter(offset_squares + residual_squares)
    r2_by_chance = (SIGNIFICANT_IN_SEARCH * correlation_error(increments.shape[1] - 2)) ** 2
    significant = (
        (partial_r2 > max(_MIN_PARTIAL_R2, r2_by_chance))
        & (by_meter(residual_squares) < _MAX_UNEXPLAINED * by_meter(total_squares))
        & (np.abs(offset) > _MIN_OFFSET)
        & (smear > MIN_SMEAR * np.abs(offset))
    )
    return OffsetFit(offset, smear, significant)


def _sums_of_products(increments: Rows, reference: Rows) -> Floats:
    """(channels, 4, 4), among the regressors of a, b and c, and then y."""

    def of_strip(rows: slice) -> Floats:
        before = reference[rows, :-2]
        after = reference[rows, 2:]
        terms = [reference[rows, 1:-1], before + after, before - after, increments[rows, 1:-1]]
        products = np.empty((len(before), 4, 4))
        for i, j in combinations_with_replacement(range(4), 2):
            products[:, i, j] = products[:, j, i] = np.vecdot(terms[i], terms[j])
        return products

    return fill_in_strips(of_strip, np.empty((len(increments), 4, 4)), increments.shape[1])


def without_offsets(array: Floats, offset: Floats) -> Floats:
    """The true series v, by the inverse of reading(t) = (1 - f) v(t) + f v(t - 1).

    Args:
        array: (samples, channels), with NaN for a missing reading, which stays missing.
        offset: (channels,), f in steps, under a half in size. For an early clock the filter runs backwards in time.
    """
    from scipy.signal import lfilter  # It takes most of a second to load.

    array = array.copy(order="F")
    samples = np.arange(len(array))
    for channel in np.flatnonzero(offset):
        direction = 1 if offset[channel] > 0 else -1
        series = array[::direction, channel]  # a view, through which the result is written
        is_read = ~np.isnan(series)
        if not is_read.any():
            continue
        fraction = abs(offset[channel])
        first_reading = series[is_read][0]  # The filter starts from rest, so the series must start from 0.
        without_gaps = np.interp(samples, samples[is_read], series[is_read])
        true_series = lfilter([1], [1 - fraction, fraction], without_gaps - first_reading) + first_reading
        series[is_read] = true_series[is_read]
    return array
