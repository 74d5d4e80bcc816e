"""Find the readings that the head-end system made up to fill a gap, and did not flag.

A real voltage follows the rest of the feeder. An estimate, whether copied from an earlier week or interpolated, does
not. Taken as real, it would look like a move to another transformer.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.intervals import best_intervals
from feederproof.estimators.numerics.rows import Rows, dot

_BLOCK = 12  # increments, which have one variance
_MIN_LOG_RATIO = 15  # for the best of all intervals of all meters
_ROUNDS = 3  # of the usual slope, each without the estimates found so far


def estimated_samples(voltage: Rows, kw: Rows) -> Bools:
    """(segments, samples), from series without their daily profile that are 0 where they are missing."""
    is_estimated = np.zeros(voltage.shape, bool)
    block_count = (voltage.shape[1] - 1) // _BLOCK
    if not block_count:
        return is_estimated
    own, others = (
        rows[:, : block_count * _BLOCK].reshape(-1, block_count, _BLOCK) for rows in _increments(voltage, kw)
    )
    own_squares = dot(own, own)
    products = dot(own, others)
    others_squares = dot(others, others)
    sample_count = np.count_nonzero(own, axis=2)

    is_real = np.ones(own_squares.shape, bool)
    for _ in range(_ROUNDS):
        slope = ratio((products * is_real).sum(axis=1), (others_squares * is_real).sum(axis=1))[:, None]
        residual_squares = own_squares - 2 * slope * products + slope**2 * others_squares
        # The log-likelihood ratio of a slope of 0 against the usual one, with each block's variance fitted.
        worse_by = np.where((residual_squares > 0) & (own_squares > 0), ratio(residual_squares, own_squares), 1)
        is_real = ~_in_best_intervals(sample_count / 2 * np.log(worse_by))

    for segment, block in zip(*np.nonzero(~is_real), strict=True):
        # The estimates may begin in the block before, and end in the one after.
        is_estimated[segment, max(block - 1, 0) * _BLOCK : (block + 2) * _BLOCK] = True
    return is_estimated


def _increments(voltage: Rows, kw: Rows) -> tuple[Rows, Rows]:
    """Those of each voltage, without the drop from its own load; and those of the mean of all the others."""
    is_read = (voltage[:, 1:] != 0) & (voltage[:, :-1] != 0)
    own = np.diff(voltage) * is_read
    others = ratio(own.sum(axis=0) - own, is_read.sum(axis=0, dtype=np.float32) - 1) * is_read
    load = np.diff(kw) * is_read
    own_impedance = ratio(dot(others - own, load), dot(load, load)).astype(np.float32)
    return own + own_impedance[:, None] * load, others


def _in_best_intervals(log_ratio: Floats) -> Bools:
    is_inside = np.zeros(log_ratio.shape, bool)
    total = np.cumsum(np.pad(log_ratio, ((0, 0), (1, 0))), axis=1)
    largest_sum = (total - np.minimum.accumulate(total, axis=1)).max(axis=1)
    for row in np.flatnonzero(largest_sum >= _MIN_LOG_RATIO):
        for blocks in best_intervals(log_ratio[row], _MIN_LOG_RATIO):
            is_inside[row, blocks] = True
    return is_inside
