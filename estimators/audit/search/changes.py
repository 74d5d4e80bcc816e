"""Find the segments whose connection may have changed during the period, and split each at that date.

Before and after a change, a segment's residual has different slopes on some series: the difference between two phases'
voltages, or the load of the group that it leaves or joins. The sup-Wald statistic (Andrews 1993) finds the date. This
only proposes a split. The usual search then places each part, and may well put both in one group.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.data.records import SegmentRecords
from feederproof.estimators.audit.likelihood.drops import effective_load
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.search.secondary import SecondaryFit, fit_secondary
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import precision_of, ratio
from feederproof.estimators.numerics.rows import CHANNELS_PER_STRIP, Rows, sum_by_group
from feederproof.estimators.numerics.sampling import SECONDS_PER_DAY, step_of
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH
from feederproof.estimators.numerics.threads import map_in_threads

_MIN_SAMPLES = 24  # on each side of a change
_NOISE_FLOOR = 1e-20  # per unit squared
_MIN_PHASE_MEMBERS = 1e-3  # A phase with less of a segment than this has no mean voltage.


class RunningSlope(NamedTuple):
    """(segments, samples) terms of a regression. Its slope is the sum of the first over that of the second."""

    products: Rows
    information: Rows


class SlopeChange(NamedTuple):
    """Each is (segments,), for the date with the largest statistic."""

    z_score: Floats
    size: Floats
    sample: Ints  # the first after the change


def split_at_changes(fit: SecondaryFit) -> SecondaryFit:
    """Search again with each changed segment in two parts. If there is none, the fit stays."""
    changed, samples = proposed_changes(fit)
    if not len(changed):
        return fit
    segments = fit.segments.split(changed, samples)
    origin = np.append(np.arange(len(fit.segments)), changed)
    start = fit.assignment.of_segments(origin)
    prior = RecordPrior.of(SegmentRecords.of(segments, segments.readings.records), fit.parameters)
    return fit_secondary(segments, prior.learned(start), start)


def proposed_changes(fit: SecondaryFit) -> tuple[Ints, Ints]:
    """The segments, and the first sample after each one's change."""
    segments = fit.segments
    margin = max(fit.parameters.min_change_days * SECONDS_PER_DAY // step_of(segments.readings), _MIN_SAMPLES)
    z_score = np.zeros(len(segments))
    sample = np.zeros(len(segments), np.intp)
    if segments.is_read.shape[1] <= 2 * margin:
        return sample[:0], sample[:0]
    tests = _LoadTests(fit) if segments.has_power else _ContrastTests(fit)

    def search(start: int) -> None:
        rows = np.arange(start, min(start + CHANNELS_PER_STRIP, len(segments)))
        for regression, min_size in tests.regressions(rows):
            change = sharpest_change(regression, margin)
            is_better = (change.size > min_size) & (change.z_score > z_score[rows])
            z_score[rows[is_better]] = change.z_score[is_better]
            sample[rows[is_better]] = change.sample[is_better]

    map_in_threads(search, range(0, len(segments), CHANNELS_PER_STRIP))
    is_after = np.arange(segments.is_read.shape[1]) >= sample[:, None]
    is_real = ~segments.is_estimated
    real_count = np.minimum((is_real & is_after).sum(axis=1), (is_real & ~is_after).sum(axis=1))
    # The phases of one meter move together, which the split of one segment would not show.
    can_split = (segments.meter_phase_count == 1) & (real_count >= margin)
    changed = np.flatnonzero((z_score > SIGNIFICANT_IN_SEARCH) & can_split)
    return changed, sample[changed]


def sharpest_change(regression: RunningSlope, margin: int) -> SlopeChange:
    """The most significant change of each slope, among the dates with at least `margin` samples on each side."""
    products = np.cumsum(regression.products, axis=1)
    information = np.cumsum(regression.information, axis=1)
    dates = slice(margin - 1, -margin)
    share_before = ratio(information[:, dates], information[:, -1:])
    # `excess` is the sum of products before each date, less what one slope throughout would give. Over `precision`, it
    # is the difference between the slopes before and after that date.
    excess = products[:, dates] - products[:, -1:] * share_before
    precision = information[:, -1:] * share_before * (1 - share_before)
    date = (ratio(excess, precision) * excess).argmax(axis=1)
    best = np.arange(len(date)), date
    size = ratio(np.abs(excess[best]), precision[best])
    return SlopeChange(size * np.sqrt(precision[best]), size, date + margin)


class _ContrastTests:
    """A change of phase turns round a segment's slope on the difference between two phases' mean voltages."""

    def __init__(self, fit: SecondaryFit) -> None:
        self._fit = fit
        on_phase = fit.prior.phase_by_labels(fit.group)[fit.group].T.astype(np.float32)
        means = on_phase @ fit.drops.primary / np.maximum(on_phase @ fit.segments.is_read, _MIN_PHASE_MEMBERS)
        self._contrasts = means - np.roll(means, 1, axis=0)
        # With kW, this variance is inflated for autocorrelation.
        precision = precision_of(fit.drops.variance, _NOISE_FLOOR).astype(np.float32)[:, None]
        self._weighted_residual = fit.drops.residual * precision
        self._weight = precision * fit.segments.is_read

    def regressions(self, rows: Ints) -> Iterator[tuple[RunningSlope, Floats | float]]:
        """Each with the least change of slope that would be a change of connection."""
        for contrast in self._contrasts:
            regression = RunningSlope(self._weighted_residual[rows] * contrast, self._weight[rows] * contrast**2)
            yield regression, self._fit.parameters.min_change_of_contrast


class _LoadTests(_ContrastTests):
    """With kW, a move also changes the impedance that a segment shares with the group that it leaves or joins.

    Each regression pools both directions: its voltage on the group's load, and the group's voltages on its load.
    """

    def __init__(self, fit: SecondaryFit) -> None:
        super().__init__(fit)
        self._load = effective_load(fit.segments, fit.parameters)
        self._group_load = sum_by_group(fit.group, self._load)
        self._group_residual = sum_by_group(fit.group, self._weighted_residual)
        self._group_weight = sum_by_group(fit.group, self._weight)

    def regressions(self, rows: Ints) -> Iterator[tuple[RunningSlope, Floats | float]]:
        yield from super().regressions(rows)
        residual = self._weighted_residual[rows]
        weight = self._weight[rows]
        load = self._load[rows]
        present_group = self._fit.group[rows]
        min_size = self._fit.parameters.min_change_of_own * np.nan_to_num(np.abs(self._fit.drops.own_per_kw[rows]))

        def both_directions(their_load: Rows, their_residual: Rows, their_weight: Rows) -> RunningSlope:
            return RunningSlope(
                residual * their_load + load * their_residual, weight * their_load**2 + load**2 * their_weight
            )

        with_present = both_directions(
            self._group_load[present_group] - load,
            self._group_residual[present_group] - residual,
            self._group_weight[present_group] - weight,
        )
        yield with_present, min_size

        # The first quarter shows a group that the segment may have left, and the last one that it may have joined. One
        # slope then falls as the other rises, so the test is on their difference.
        sample_count = residual.shape[1]
        for quarter in (slice(sample_count // 4), slice(-sample_count // 4, None)):
            other_group = self._most_coupled_group(rows, quarter)
            with_other = both_directions(
                self._group_load[other_group], self._group_residual[other_group], self._group_weight[other_group]
            )
            yield (
                RunningSlope(
                    with_present.products - with_other.products, with_present.information + with_other.information
                ),
                min_size,
            )

    def _most_coupled_group(self, rows: Ints, samples: slice) -> Ints:
        """For each of these segments, among the groups other than its own, over these samples."""
        load = self._load[rows, samples]
        group_load = self._group_load[:, samples].T
        products = self._weighted_residual[rows, samples] @ group_load + load @ self._group_residual[:, samples].T
        information = self._weight[rows, samples] @ group_load**2 + load**2 @ self._group_weight[:, samples].T
        z_score = -ratio(products, np.sqrt(information))  # A load lowers the voltage.
        z_score[np.arange(len(rows)), self._fit.group[rows]] = -np.inf
        return z_score.argmax(axis=1)
