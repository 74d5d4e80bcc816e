"""Series as rows of an array: detrending, increments, and the sums and products that every test is made of."""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from itertools import product
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.threads import side_by_side

Rows = NDArray[Any]  # (series, samples) in single precision, zero where missing
Source = TypeVar("Source")
DAY = 86400
_SAMPLED = 500  # rows, which are enough to find a channel's neighbours or its size
STRIP = 256  # channels at a time, which bounds the memory
_CACHED = 2**16  # values
_STRIPS_AT_ONCE = 16  # of those, which are worth a thread
_FEW_VALUES = 2**14  # which are summed sooner than a sparse matrix is set up
_TILE = 256  # rows and columns, which are transposed within the cache
_SET = 8  # columns, in a search for a wide row's largest
_MIN_DAYS = 7  # With fewer, a daily profile would take too much of the signal with it.
_LARGE_FEEDER = 2000  # channels, from which a pass over a year takes seconds
QUARTER = 2200  # increments: three months of hourly ones, which give a correlation to 0.03 and a median to 3%
_CLIP = 8  # mean absolute values, six standard deviations. A few spikes would otherwise outweigh all the rest.


def seconds_of(readings: Readings) -> Ints:
    """The time of each sample. Without times they count as hourly."""
    if readings.times is None:
        return 3600 * np.arange(len(readings.voltage))
    return readings.times.astype("datetime64[s]").astype(np.int64)


def step_of(readings: Readings) -> int:
    """The usual seconds between samples."""
    return max(int(np.quantile(np.diff(seconds_of(readings)), 0.25, method="lower")), 1)


def per_unit(voltage: Floats) -> Floats:
    """(channels, samples), each over its mean, from (samples, channels)."""
    if np.isnan(mean := voltage.sum(axis=0) / max(len(voltage), 1)).any():
        seen = ~np.isnan(voltage)
        mean = voltage.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    return voltage.T / np.maximum(mean, 1e-300)[:, None]


class _Profile:
    """Takes each series' mean at that time of day out of it."""

    def __init__(self, seconds: Ints, step: int) -> None:
        slot = np.unique(seconds % DAY // step, return_inverse=True)[1]
        self._slot = slot * (len(slot) >= _MIN_DAYS * (slot.max(initial=0) + 1))
        self._order, self._counts = np.argsort(self._slot, kind="stable"), np.bincount(self._slot)

    def __call__(self, series: Floats) -> Rows:
        lost = np.isnan(series)
        gaps = bool(lost.any())
        series = np.where(lost, 0, series) if gaps else series
        counts = np.maximum(self._counts - self._sums(lost), 1) if gaps else self._counts
        found = (series - (self._sums(series) / counts).take(self._slot, axis=1)).astype(np.float32)
        if gaps:
            found[lost] = 0
        return found

    def _sums(self, series: np.ndarray) -> Floats:
        return np.add.reduceat(series.take(self._order, axis=1), np.cumsum(self._counts) - self._counts, 1, float)


def in_strips(work: Callable[[slice], np.ndarray], found: np.ndarray, samples: int | None = None) -> np.ndarray:
    """Fill `found` a few series at a time, so that each pass over their samples stays in the processor's cache."""
    height = max(_CACHED // max(samples or found.shape[1], 1), 1)

    def fill(first: int) -> None:
        for low in range(first, min(first + height * _STRIPS_AT_ONCE, len(found)), height):
            found[low : low + height] = work(slice(low, low + height))

    side_by_side(fill, range(0, len(found), height * _STRIPS_AT_ONCE))
    return found


def without_profile(series: Floats, seconds: Ints, step: int) -> Rows:
    """(series, samples) less each one's mean at that time of day."""
    profile = _Profile(seconds, step)
    return in_strips(lambda rows: profile(series[rows]), np.empty(series.shape, np.float32))


def detrended(series: Floats, readings: Readings) -> Rows:
    """Less the moving mean of a day, too. Unlike increments, these do not double the variance of white noise."""
    step = step_of(readings)
    rows = without_profile(series, seconds_of(readings), step)
    rows -= uniform_filter1d(rows, max(DAY // step, _MIN_DAYS) | 1, axis=1, mode="reflect")
    rows[np.isnan(series)] = 0
    return rows


def changes(readings: Readings, array: Floats, relative: bool = False, picked: Ints | None = None) -> Rows:
    """The increments of each column of an array at the readings' times, or those `picked`, less their daily profile."""
    at = slice(None) if picked is None else picked
    seconds, broken = seconds_of(readings)[1:][at], np.flatnonzero(~readings.consecutive[at])
    profile = _Profile(seconds, step_of(readings))

    def of_strip(rows: slice) -> Rows:
        change = np.diff(per_unit(array[:, rows]) if relative else array[:, rows].T).astype(float, copy=False)
        change = change if picked is None else change.take(picked, axis=1)
        change[:, broken] = np.nan
        return profile(change)

    return in_strips(of_strip, np.empty((array.shape[1], len(seconds)), np.float32), len(array))


def once(function: Callable[[Source], Rows]) -> Callable[[Source], Rows]:
    """Several stages need the same rows, which are kept for as long as their source is."""
    kept = WeakKeyDictionary[Source, Rows]()

    @wraps(function)
    def recalled(source: Source) -> Rows:
        if source not in kept:
            kept[source] = function(source)
            kept[source].flags.writeable = False
        return kept[source]

    return recalled


@once
def voltage_changes(readings: Readings) -> Rows:
    """In per unit, and with outliers clipped."""
    return relative_changes(readings, readings.voltage)


@once
def load_changes(readings: Readings) -> Rows:
    assert readings.kw is not None
    return changes(readings, readings.kw)


@once
def sampled_voltage_changes(readings: Readings) -> Rows:
    """For a question about the period as a whole. Of a large feeder's increments, `QUARTER` answer it."""
    picked = _sample(readings)
    return voltage_changes(readings) if picked is None else relative_changes(readings, readings.voltage, picked)


@once
def sampled_load_changes(readings: Readings) -> Rows:
    """At the same times."""
    assert readings.kw is not None
    picked = _sample(readings)
    return load_changes(readings) if picked is None else changes(readings, readings.kw, picked=picked)


def _sample(readings: Readings) -> Ints | None:
    usable = np.flatnonzero(readings.consecutive)
    return spread_over(usable, QUARTER) if len(readings.buses) > _LARGE_FEEDER and len(usable) > QUARTER else None


def relative_changes(readings: Readings, voltage: Floats, picked: Ints | None = None) -> Rows:
    found = changes(readings, voltage, relative=True, picked=picked)
    return in_strips(lambda rows: clipped(found[rows]), found)


def clipped(rows: Rows) -> Rows:
    most = _CLIP * np.abs(rows).mean(axis=1, keepdims=True)
    return np.minimum(np.maximum(rows, -most), most)


def dot(first: Rows, second: Rows) -> Floats:
    """Row by row."""
    return np.vecdot(first, second).astype(float)


def grams(weighted: Rows, terms: Rows) -> Floats:
    """(rows, terms, terms), from (rows, terms, samples) with and without weights.

    A matrix product takes nearly three times as long for so few terms.
    """
    found = np.empty((*terms.shape[:2], terms.shape[1]))
    for k in range(terms.shape[1]):
        found[:, k, k:] = found[:, k:, k] = np.vecdot(weighted[:, k, None], terms[:, k:])
    return found


def transposed(matrix: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """In the order of its own rows. numpy's copy of a large one misses the cache at every step."""
    found = np.empty(matrix.shape[::-1], matrix.dtype) if out is None else out
    for i, j in product(*(range(0, size, _TILE) for size in matrix.shape)):
        found[j : j + _TILE, i : i + _TILE] = matrix[i : i + _TILE, j : j + _TILE].T
    return found


def lengths(rows: Floats) -> Floats:
    """Never zero, so that they can divide."""
    return np.maximum(np.sqrt(np.vecdot(rows, rows)), 1e-30)


def unit_rows(rows: Floats) -> Floats:
    return rows / lengths(rows)[..., None]


def row_quantiles(rows: Floats, share: float = 0.5) -> Floats:
    """(rows, 1), without the NaNs, and far quicker than numpy's nanquantile on short rows."""
    return np.take_along_axis(np.sort(rows), (share * (~np.isnan(rows)).sum(axis=1, keepdims=True)).astype(int), 1)


def spread_over(rows: Ints, most: int = _SAMPLED) -> Ints:
    """At most this many of the rows, from all over the period and all times of day."""
    return np.sort(rows[_shuffled(len(rows))[:most]])


@lru_cache(maxsize=8)
def _shuffled(count: int) -> Ints:
    return np.random.default_rng(0).permutation(count)


def as_correlation(products: Floats) -> Floats:
    """From sums of products. A channel that never moves correlates with nothing."""
    scale = np.sqrt(products.diagonal()) + 1e-150
    return products / scale / scale[:, None]


def date_of(readings: Readings, sample: int) -> str | None:
    return None if readings.times is None else str(readings.times[sample].astype("datetime64[D]"))


def summed_by(group: Ints, rows: np.ndarray, weights: Floats | None = None) -> np.ndarray:
    """(groups, samples): the sum of the rows in each group."""
    if weights is None and rows.dtype.kind == "f" and 0 < rows.size < _FEW_VALUES:
        width = rows.size // len(rows)
        sums = np.bincount((width * group[:, None] + np.arange(width)).ravel(), rows.ravel())
        return sums.reshape(-1, *rows.shape[1:]).astype(rows.dtype, copy=False)
    rows = transposed(rows.T) if rows.ndim == 2 and np.isfortran(rows) else rows
    weights, counts = np.ones(len(group), rows.dtype) if weights is None else weights, np.bincount(group)
    entries = weights[order := np.argsort(group, kind="stable")], order, np.append(0, counts.cumsum())
    return sparse.csr_array(entries, shape=(len(counts), len(group))) @ rows


def same_group(group: Ints) -> sparse.csr_array:
    """(rows, rows): whether two are in one group. Each is in its own."""
    member = sparse.csr_array((np.ones(len(group), bool), group, np.arange(len(group) + 1)))
    return sparse.csr_array(member @ member.T).sorted_indices()


def unit_rows_summed_by(group: Ints, rows: Rows) -> Rows:
    return summed_by(group, rows, 1 / lengths(rows))


def largest(scores: np.ndarray, count: int) -> Ints:
    """The columns of each row's largest scores, the largest first, in the same order on every processor."""
    if (sets := scores.shape[-1] // _SET) > _SET * count > 0:
        # They lie in the sets of columns with the largest maxima, and maxima are far quicker to find than ranks.
        most = scores[..., : sets * _SET].reshape(*scores.shape[:-1], _SET, sets).max(axis=-2)
        among = np.sort(np.argpartition(most, -count)[..., -count:])
        rest = np.broadcast_to(np.arange(sets * _SET, scores.shape[-1]), (*most.shape[:-1], scores.shape[-1] % _SET))
        among = np.concatenate([*(among + k * sets for k in range(_SET)), rest], axis=-1)
        return np.take_along_axis(among, largest(np.take_along_axis(scores, among, -1), count), -1)
    top = np.sort(np.argpartition(scores, -count)[..., -count:])
    return np.take_along_axis(top, np.argsort(-np.take_along_axis(scores, top, -1), kind="stable"), -1)


def beyond(rows: Rows, given: Sequence[Rows] | Rows) -> Rows:
    """What a regression on the given series leaves of each row."""
    basis = orth(unit_rows(np.array(given)).T)
    return rows - rows @ basis @ basis.T
