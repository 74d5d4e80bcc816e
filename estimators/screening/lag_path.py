"""The likeliest lag of a series against its reference, in each block of time.

In a block, the correlation at each lag is a z-score, with mean m at the true lag and 0 at the others. The
log-likelihood of a lag is therefore m z, up to a constant. A path gives each block one lag, and the Viterbi algorithm
finds the path that maximises

    sum over the blocks of m z(block, lag)  -  penalty * number of changes of lag

An axis of lags runs from `max_lag` steps early to as many late, so that its middle entry means "on time".
"""

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.rows import Rows
from feederproof.estimators.numerics.statistics import correlation_error

BLOCK = 24  # samples, which are a day of hourly readings
_ON_TIME_WEIGHT = 1.5  # on the score at lag 0. Unless another lag beats that, the error is a fraction of a step.
_START_DISCOUNT = 1  # off the penalty, so that a lag from the first block is preferred to one from the second
_MIN_NORM = 1e-30  # for a block without readings. A masked division would slow the largest arrays of the stage.


def at_every_lag(rows: Rows, max_lag: int) -> Rows:
    """(..., lags, samples): each series of (..., samples) delayed by each lag, and padded with zeros."""
    padding = [(0, 0)] * (rows.ndim - 1) + [(max_lag, max_lag)]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(rows, padding), rows.shape[-1], axis=-1)
    return windows[..., ::-1, :]


def in_blocks(rows: Rows) -> Rows:
    """(blocks, series, BLOCK), from (series, samples). The last block is padded with zeros."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % BLOCK)))
    return padded.reshape(len(rows), -1, BLOCK).swapaxes(0, 1)


def block_norms(blocks: Rows) -> Rows:
    """(blocks, series): the root of the sum of squares in each block."""
    return np.sqrt(np.vecdot(blocks, blocks))


def z_scores(products: Rows, norm_products: Rows) -> Floats:
    """Correlations over one block in standard errors, from x . y and |x| |y|. A block without readings scores 0."""
    return products / (norm_products + _MIN_NORM) / correlation_error(BLOCK)


def likeliest_lags(scores: Floats, penalty: float) -> Ints:
    """The best path of each series.

    Args:
        scores: (blocks, series, lags), z-scores.
        penalty: the log-likelihood that one change of lag costs.

    Returns:
        (blocks, series), in steps. A positive lag is late.
    """
    on_time = scores.shape[2] // 2
    log_likelihood = _log_likelihood(scores)
    # Most series are spared the search, because even the best lag of every block would not pay for one change.
    greatest_gain = (log_likelihood.max(axis=2) - log_likelihood[..., on_time]).sum(axis=0)
    may_be_off = greatest_gain >= penalty - _START_DISCOUNT
    path = np.zeros(scores.shape[:2], int)
    if may_be_off.any():
        path[:, may_be_off] = _viterbi_path(log_likelihood[:, may_be_off], penalty) - on_time
    return path


def _log_likelihood(scores: Floats) -> Floats:
    """(blocks, series, lags): m z, with m estimated for each series."""
    on_time = scores.shape[2] // 2
    # A lone meter on its phase may move against the others. That shows its time as well as moving with them would.
    mean_score = scores.mean(axis=0)
    moves_against = -mean_score[:, on_time] > mean_score.max(axis=1)
    scores = scores.copy()
    scores[:, moves_against, on_time] *= -1

    # A series that changes its lag has its mean score split between two lags.
    best_two = np.sort(scores.mean(axis=0))[:, -2:]
    mean_at_true_lag = best_two.clip(0).sum(axis=1)
    log_likelihood = scores * mean_at_true_lag[:, None]
    if_on_time = log_likelihood[..., on_time]
    log_likelihood[..., on_time] = np.maximum(if_on_time, _ON_TIME_WEIGHT * if_on_time)
    return log_likelihood


def _viterbi_path(log_likelihood: Floats, penalty: float) -> Ints:
    """(blocks, series): positions on the axis of lags."""
    block_count, series_count, lag_count = log_likelihood.shape
    series = np.arange(series_count)
    starts_off = np.arange(lag_count) != lag_count // 2
    total = np.tile(np.where(starts_off, _START_DISCOUNT - penalty, 0), (series_count, 1))

    # The best path to a lag either stays at that lag, or changes from the lag that was best before the block.
    best_before = np.empty((block_count, series_count), int)
    has_changed = np.empty(log_likelihood.shape, bool)
    for block in range(block_count):
        best_before[block] = total.argmax(axis=1)
        total_by_change = total[series, best_before[block], None] - penalty
        has_changed[block] = total_by_change > total
        total = np.maximum(total, total_by_change) + log_likelihood[block]

    path = np.empty((block_count, series_count), int)
    lag = total.argmax(axis=1)
    for block in reversed(range(block_count)):
        path[block] = lag
        lag = np.where(has_changed[block, series, lag], best_before[block], lag)
    return path
