"""Time stamps that are off by whole steps, throughout the period or from one date to another.

A series that is stamped k steps late correlates best with its reference delayed by k steps. `lag_path.py` finds k in
each block of time, and a cumulative sum (Page 1954) then dates each change to the sample.

Meters are tested twice. All are compared with the mean of the others, at half the significance. The suspects from that
test are compared with their neighbours, which correlate more and share any delay that a regulator causes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings, map_arrays
from feederproof.estimators.numerics.rows import Rows, dot, fill_in_strips, row_lengths, unit_rows
from feederproof.estimators.numerics.sampling import THREE_MONTHS_HOURLY, random_subset, seconds_of, step_of
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH, correlation_error, largest_by_chance
from feederproof.estimators.numerics.threads import map_in_threads
from feederproof.estimators.screening.lag_path import (
    BLOCK,
    at_every_lag,
    block_norms,
    in_blocks,
    likeliest_lags,
    z_scores,
)

Result = TypeVar("Result")

_MAX_LAG_HOURS = 14  # No time zone lies further from UTC.
_MAX_LAG = 120  # steps, which bounds the work on readings that are minutes apart
_OWN_LAGS = 2  # Beyond this lag a meter's increments hardly correlate with themselves.
_PENALTY = SIGNIFICANT_IN_SEARCH**2  # The log-likelihood of one lag throughout is about its z-score squared.
_SUSPECT_PENALTY = (SIGNIFICANT_IN_SEARCH / 2) ** 2  # The first test is lenient, because the second one follows.
_OTHER_PHASE_WEIGHT = 1 / 3  # in the mean of the others. It is not 0, since a label may be wrong.
_MIN_NEIGHBOUR_WEIGHT = 1e-9  # A meter without any neighbour is thus compared with the plain mean.
_INDEPENDENT_SERIES = 4  # Many series count as no more than this, since all share the weather.
_DATING_BLOCKS = 2  # on either side of a change in the path, within which the true change lies
_METERS_AT_ONCE = 100  # This bounds the memory.


class Spell(NamedTuple):
    """An interval in which the samples from `start` up to `stop` are stamped `lag` steps late."""

    start: int
    stop: int
    lag: int


def max_lag_of(readings: Readings) -> int:
    """The largest lag that is tried, in steps."""
    furthest_time_zone = _MAX_LAG_HOURS * 3600 // step_of(readings)
    quarter_of_period = len(readings.voltage) // 4
    return min(max(furthest_time_zone, _OWN_LAGS), _MAX_LAG, quarter_of_period)


def late_meters(increments: Rows, phase: Ints, max_lag: int) -> dict[int, list[Spell]]:
    """The intervals in which each meter is late or early. The majority of the meters defines the true time.

    Args:
        increments: (meters, increments), of voltage, in any scale.
        phase: (meters,), the recorded phase, or -1 for a meter that has several or none.
        max_lag: in steps.

    Returns:
        By the meter's row, and only for the meters that are off.
    """
    increments = _prewhitened(increments)
    suspects = _lags_against_mean(increments, phase, max_lag)
    if len(suspects) in (0, len(increments)):
        return {}
    return _spells_against_neighbours(increments, suspects, max_lag)


def common_spells(increments: Rows, references: Rows, max_lag: int) -> list[Spell]:
    """The intervals in which all series are late together.

    Both arrays are (series, increments), and each series is compared with the reference in the same row.
    """
    references_by_lag = at_every_lag(references, max_lag).swapaxes(0, 1)
    products = np.array([dot(increments.T, delayed.T) for delayed in references_by_lag])  # (lags, increments)
    increment_norms = block_norms(in_blocks(np.linalg.norm(increments, axis=0)[None]))
    reference_norms = block_norms(in_blocks(at_every_lag(np.linalg.norm(references, axis=0), max_lag)))
    scores = z_scores(in_blocks(products).sum(axis=2), increment_norms * reference_norms)
    scores = scores * np.sqrt(min(len(increments), _INDEPENDENT_SERIES))
    path = likeliest_lags(scores[:, None], _PENALTY)[:, 0]
    return _dated_spells(path, products)


def restamped(readings: Readings, names: tuple[str, ...], faults: list[tuple[list[int], list[Spell]]]) -> Readings:
    """The readings at their true times. Those within half a block of a change of lag become missing.

    Args:
        names: the quantities to move, such as "kw".
        faults: pairs of some channels and the intervals in which they are off.
    """
    seconds = seconds_of(readings)
    step = step_of(readings)
    moves = [(channels, *_stamped_and_true_samples(seconds, step, spells)) for channels, spells in faults]

    def at_true_times(array: Floats) -> Floats:
        result = array.copy(order="F")
        for channels, stamped_samples, true_samples in moves:
            result[:, channels] = np.nan
            result[true_samples[:, None], channels] = array[stamped_samples[:, None], channels]
        return result

    return map_arrays(readings, at_true_times, names)


def _stamped_and_true_samples(seconds: Ints, step: int, spells: list[Spell]) -> tuple[Ints, Ints]:
    """The samples whose true time is known and is in the period, and the sample at which each belongs."""
    true_seconds = seconds.copy()
    is_known = np.ones(len(seconds), bool)
    for spell in spells:
        true_seconds[spell.start : spell.stop] -= spell.lag * step
        for boundary in {spell.start, spell.stop} - {0, len(seconds)}:
            is_known[max(boundary - BLOCK // 2, 0) : boundary + BLOCK // 2] = False
    nearest = np.minimum(np.searchsorted(seconds, true_seconds - step // 2), len(seconds) - 1)
    has_sample = np.abs(seconds[nearest] - true_seconds) <= step // 2
    stamped = np.flatnonzero(is_known & has_sample)
    return stamped, nearest[stamped]


def _prewhitened(increments: Rows) -> Rows:
    """Unit rows without the lag-1 autocorrelation of their mean (Box and Jenkins 1970).

    The sun moves smoothly, so a wrong lag would otherwise correlate too.
    """
    mean = unit_rows((1 / row_lengths(increments)) @ increments)
    autocorrelation = max(mean[1:] @ mean[:-1], 0)

    def of_strip(rows: slice) -> Rows:
        return unit_rows(increments[rows] - autocorrelation * np.roll(increments[rows], 1, axis=1))

    return fill_in_strips(of_strip, np.empty_like(increments))


def _lags_against_mean(increments: Rows, phase: Ints, max_lag: int) -> dict[int, Ints]:
    """The first test: the lag in each block, for each meter that seems off."""

    def suspects_among(reference: Rows, meters: Ints) -> dict[int, Ints]:
        paths = likeliest_lags(_scores_against_others(increments[meters], reference), _SUSPECT_PENALTY)
        return {int(meters[k]): paths[:, k] for k in np.flatnonzero(paths.any(axis=0))}

    suspects = dict[int, Ints]()
    for label in np.unique(phase):
        has_full_weight = (phase == label) | (label < 0)
        weights = np.where(has_full_weight, 1, _OTHER_PHASE_WEIGHT).astype(increments.dtype)
        reference = in_blocks(at_every_lag(weights @ increments, max_lag))
        suspects |= _in_batches(partial(suspects_among, reference), np.flatnonzero(phase == label))
    return suspects


def _scores_against_others(increments: Rows, reference: Rows) -> Floats:
    """(blocks, meters, lags): z-scores against a (blocks, lags, BLOCK) sum that includes each of these meters.

    Each meter's products with itself are subtracted, or it would always seem on time.
    """
    block_count = len(reference)
    on_time = reference.shape[1] // 2
    rest_of_last_block = -increments.shape[1] % BLOCK
    padded = np.pad(increments, ((0, 0), (_OWN_LAGS, _OWN_LAGS + rest_of_last_block)))

    def blocks_delayed_by(lag: int) -> Rows:
        start = _OWN_LAGS - lag
        return padded[:, start : start + block_count * BLOCK].reshape(-1, block_count, BLOCK).swapaxes(0, 1)

    blocks = blocks_delayed_by(0)
    products = blocks @ reference.swapaxes(1, 2)
    for lag in range(-_OWN_LAGS, _OWN_LAGS + 1):
        products[..., on_time + lag] -= np.einsum("bmt,bmt->bm", blocks, blocks_delayed_by(lag))
    return z_scores(products, block_norms(blocks)[..., None] * block_norms(reference)[:, None])


def _spells_against_neighbours(increments: Rows, suspects: dict[int, Ints], max_lag: int) -> dict[int, list[Spell]]:
    """The second test: each suspect against a weighted sum of the meters that are not suspects."""
    is_on_time = ~np.isin(np.arange(len(increments)), list(suspects))
    sampled = random_subset(np.arange(increments.shape[1]), THREE_MONTHS_HOURLY)
    sampled_increments = unit_rows(increments.take(sampled, axis=1))
    by_chance = largest_by_chance(len(increments)) * correlation_error(len(sampled))

    def correlation_with_all(series: Rows) -> Rows:
        return unit_rows(series.take(sampled, axis=1)) @ sampled_increments.T

    def spells_among(meters: Ints) -> dict[int, list[Spell]]:
        as_stamped = increments[meters]
        as_corrected = np.array([_without_lags(increments[meter], suspects[meter]) for meter in meters])
        correlation = np.maximum(correlation_with_all(as_stamped), correlation_with_all(as_corrected))
        # Only correlation beyond chance counts, so that the choice of neighbours cannot create a lag in noise.
        weights = (np.maximum(correlation - by_chance, 0) ** 2 + _MIN_NEIGHBOUR_WEIGHT) * is_on_time
        references = weights.astype(increments.dtype) @ increments

        paths = likeliest_lags(_scores_row_by_row(as_stamped, references, max_lag), _PENALTY)
        return {
            int(meters[k]): _dated_spells(paths[:, k], as_stamped[k] * at_every_lag(references[k], max_lag))
            for k in np.flatnonzero(paths.any(axis=0))
        }

    return _in_batches(spells_among, np.array(list(suspects)))


def _without_lags(series: Rows, path: Ints) -> Rows:
    """One series with each block moved back by its lag."""
    samples = np.arange(len(series))
    corrected = np.zeros_like(series)
    corrected[(samples - path[samples // BLOCK]) % len(series)] = series
    return corrected


def _scores_row_by_row(increments: Rows, references: Rows, max_lag: int) -> Floats:
    """(blocks, meters, lags): the z-scores of each meter against its own reference."""
    blocks = in_blocks(increments)
    scores = []
    for meter, reference in enumerate(references):
        meter_blocks = blocks[:, meter, None]
        delayed = in_blocks(at_every_lag(reference, max_lag))
        scores.append(z_scores(np.vecdot(meter_blocks, delayed), block_norms(meter_blocks) * block_norms(delayed)))
    return np.stack(scores, axis=1)


def _dated_spells(path: Ints, products: Floats) -> list[Spell]:
    """From the lag of each block, and the (lags, increments) products with the reference.

    A change is dated where the cumulative advantage of the old lag over the new one is greatest.
    """
    on_time = len(products) // 2
    starts = [0]
    lags = [int(path[0])]
    for block in (np.flatnonzero(np.diff(path)) + 1).tolist():
        first = max((block - _DATING_BLOCKS) * BLOCK, starts[-1])
        window = slice(first, (block + _DATING_BLOCKS) * BLOCK)
        advantage = products[on_time + path[block - 1], window] - products[on_time + path[block], window]
        starts.append(first + int(np.cumsum(advantage, dtype=float).argmax()) + 1)
        lags.append(int(path[block]))
    sample_count = products.shape[1] + 1
    stops = [*starts[1:], sample_count]
    return [Spell(start, stop, lag) for start, stop, lag in zip(starts, stops, lags, strict=True) if lag]


def _in_batches(work: Callable[[Ints], dict[int, Result]], meters: Ints) -> dict[int, Result]:
    batches = np.array_split(meters, len(meters) // _METERS_AT_ONCE + 1)
    return {meter: result for results in map_in_threads(work, batches) for meter, result in results.items()}
