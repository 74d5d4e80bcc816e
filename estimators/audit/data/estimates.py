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
    """(segments, samples): whether each reading seems to be an unflagged estimate.

    Both arguments have that shape, are without their daily profile, and are 0 where they are missing.
    """
    is_estimated = np.zeros(voltage.shape, bool)
    block_count = (voltage.shape[1] - 1) // _BLOCK
    if not block_count:
        return is_estimated
    # Each is (segments, blocks, increments).
    increments, feeder = (
        rows[:, : block_count * _BLOCK].reshape(-1, block_count, _BLOCK) for rows in _increments(voltage, kw)
    )
    squares = dot(increments, increments)
    products = dot(increments, feeder)
    feeder_squares = dot(feeder, feeder)
    sample_count = np.count_nonzero(increments, axis=2)

    is_real = np.ones(squares.shape, bool)
    for _ in range(_ROUNDS):
        slope = ratio((products * is_real).sum(axis=1), (feeder_squares * is_real).sum(axis=1))[:, None]
        residual_squares = squares - 2 * slope * products + slope**2 * feeder_squares
        # The log-likelihood ratio of a slope of 0 against the usual one, with each block's variance fitted.
        unexplained_share = np.where((residual_squares > 0) & (squares > 0), ratio(residual_squares, squares), 1)
        is_real = ~_in_best_intervals(sample_count / 2 * np.log(unexplained_share))

    for segment, block in zip(*np.nonzero(~is_real), strict=True):
        # The estimates may begin in the block before, and end in the one after.
        is_estimated[segment, max(block - 1, 0) * _BLOCK : (block + 2) * _BLOCK] = True
    return is_estimated


def _increments(voltage: Rows, kw: Rows) -> tuple[Rows, Rows]:
    """The increments of each voltage without the drop from its own load, and those of the mean of all the others."""
    is_read = (voltage[:, 1:] != 0) & (voltage[:, :-1] != 0)
    increments = np.diff(voltage) * is_read
    feeder = ratio(increments.sum(axis=0) - increments, is_read.sum(axis=0, dtype=np.float32) - 1) * is_read
    load = np.diff(kw) * is_read
    own_impedance = ratio(dot(feeder - increments, load), dot(load, load)).astype(np.float32)
    return increments + own_impedance[:, None] * load, feeder


def _in_best_intervals(log_ratio: Floats) -> Bools:
    """(segments, blocks): whether each block lies in an interval whose log-likelihood ratios have a large sum."""
    is_inside = np.zeros(log_ratio.shape, bool)
    total = np.cumsum(np.pad(log_ratio, ((0, 0), (1, 0))), axis=1)
    # The best interval's sum is the largest rise of the running total. Few rows are worth the slower search.
    largest_sum = (total - np.minimum.accumulate(total, axis=1)).max(axis=1)
    for row in np.flatnonzero(largest_sum >= _MIN_LOG_RATIO):
        for blocks in best_intervals(log_ratio[row], _MIN_LOG_RATIO):
            is_inside[row, blocks] = True
    return is_inside
