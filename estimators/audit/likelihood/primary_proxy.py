"""Means of other groups' voltages, which stand for the unmetered primary voltage at each segment."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from feederproof.estimators.audit.assignment import Assignment
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Bools, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import CHANNELS_PER_STRIP, Rows, dot, sum_by_group
from feederproof.estimators.numerics.subspace import truncated_svd

# A narrow mean has about so many groups beside the nearest, and each segment takes the one that fits it best. Few may
# lie behind one phase of a regulator.
_NARROW_COUNTS = (2, 6, 20)
_BROAD_SEGMENTS = 80  # in a broad mean, of which a transformer's own segments must be a small part
_MAX_BROAD_SHARE = 1 / 6  # of all segments, so that those of a broad mean can all lie on one phase
_MIN_OTHER_GROUPS = 3  # on other transformers. With fewer, a transformer's other phases must show the source.
_STEEPNESS = 2  # The last group of a narrow mean has e^-2 of the nearest one's weight.
_REACH = 8  # times the distance of that last group, past which a weight is lost in single precision
_GAP_WEIGHT = np.float32(1e-3)  # A predicted value counts only where the whole group has a gap.
_EXCLUDED = np.float32(1e9)  # a distance
_MIN_WIDTH = 1e-20  # where several groups are equally near


class PrimaryProxy:
    """Two regressors for each segment: the mean of all other groups, and what the mean of the nearest adds to it.

    Distance is the mean square difference of two voltages, less that to the nearest group. The nearest mean is *narrow*
    once each transformer's own drop can be fitted: its weights then fall exponentially with distance. Until then it is
    *broad* and flat, so that no one group is much of it.
    """

    def __init__(
        self,
        segments: Segments,
        assignment: Assignment,
        primary: Rows,
        predicted: Rows,
        narrow: bool,
        parameters: Parameters,
    ) -> None:
        """`primary` is each segment's voltage less its drops, and `predicted` fills its gaps."""
        self._segments = segments
        self._assignment = assignment
        self._narrow = narrow
        self._parameters = parameters
        is_read = segments.is_read
        has_voltage = segments.has_voltage
        filled = np.where(is_read, primary, predicted)

        self._groups, member_of = np.unique(assignment.group[has_voltage], return_inverse=True)  # those with a voltage
        weight = is_read[has_voltage] + _GAP_WEIGHT
        means = (
            sum_by_group(member_of, filled[has_voltage] * weight) / sum_by_group(member_of, weight)
            if has_voltage.any()
            else filled[:0]
        )
        # All series are held as differences from the mean of the groups, which is most of each.
        self._centre = means.sum(axis=0) / max(len(means), 1)
        self._means = means - self._centre
        self._voltage = (filled - self._centre) * is_read
        self._gram = self._means @ self._means.T
        self._read_share = is_read.mean(axis=1, dtype=np.float32)

        # The mean of all groups has inverse-variance weights. The median keeps any one weight from growing too large.
        sums_of_squares = self._gram.diagonal()
        self._precision = 1 / (sums_of_squares + (np.median(sums_of_squares) if has_voltage.any() else 0) + _MIN_WIDTH)
        self._weighted_sum = self._precision @ self._means
        # The number of groups beside the nearest, for each mean that is tried.
        self._counts = _NARROW_COUNTS if narrow else (self._broad_count(),)

    def _broad_count(self) -> int:
        count_with_voltage = self._segments.has_voltage.sum()
        # Where meters have all three phases, each phase surely has a third of the segments.
        is_three_phase = np.median(np.bincount(self._segments.meter_interval)) == 3
        segment_count = min(_BROAD_SEGMENTS, (1 / 3 if is_three_phase else _MAX_BROAD_SHARE) * count_with_voltage)
        group_count = round(segment_count * len(self._means) / max(count_with_voltage, 1))
        return max(group_count - 2, 0)  # without the segment's own group, and without the nearest

    def batches(self, kinds: Sequence[Ints]) -> list[Ints]:
        """Split each set of segments into batches. Alike voltages go together, so that few groups are near a batch."""
        if max(map(len, kinds)) > CHANNELS_PER_STRIP and len(self._means) > 1:
            components = truncated_svd(self._means, 2, rounds=1)[1]
            angle = np.arctan2(*components @ self._voltage.T)
            kinds = [rows[np.argsort(angle[rows])] if len(rows) > CHANNELS_PER_STRIP else rows for rows in kinds]
        return [
            rows[start : start + CHANNELS_PER_STRIP]
            for rows in kinds
            for start in range(0, len(rows), CHANNELS_PER_STRIP)
        ]

    def regressors(self, rows: Ints) -> Rows:
        """(2, rows, samples), per unit, for these segments."""
        usable = self._usable_groups(rows)
        if not usable.any():
            return np.zeros((2, len(rows), len(self._centre)), np.float32)
        # Few groups are unusable, so it is quicker to take those from the sum of all.
        total = self._weighted_sum - sparse.csr_array(~usable * self._precision) @ self._means
        has_any = usable.any(axis=1, keepdims=True)
        mean_of_all = total * ratio(has_any, np.sum(usable * self._precision, axis=1, keepdims=True))
        return np.array([mean_of_all + self._centre * has_any, self._nearest_mean(rows, usable) - mean_of_all])

    def _usable_groups(self, rows: Ints) -> Bools:
        """(rows, groups): those of other transformers, as far as there are enough."""
        assignment = self._assignment
        elsewhere = assignment.transformer[rows, None] != assignment.group_transformer[self._groups]
        unrelated = elsewhere & ~self._follows_load(rows)
        usable = np.where(unrelated.any(axis=1, keepdims=True), unrelated, elsewhere)
        too_few = usable.sum(axis=1, keepdims=True) < _MIN_OTHER_GROUPS
        return usable | (too_few & (assignment.group[rows, None] != self._groups))

    def _follows_load(self, rows: Ints) -> Bools:
        """(rows, groups): those whose voltage falls with the segment's load as on its own transformer.

        Their mean would take the shared drop with it, and so confirm the assignment that keeps them apart.
        """
        kw = self._segments.loads[0, rows]
        kw_when_read = kw * self._segments.is_read[rows]
        own_impedance = -ratio(dot(self._segments.voltage[rows] - self._centre, kw_when_read), dot(kw, kw_when_read))
        squares = dot(kw, kw)[:, None]
        shared_impedance = -ratio(kw @ self._means.T, squares)
        standard_error = np.sqrt(ratio(self._gram.diagonal() / kw.shape[1], squares))
        return (
            shared_impedance
            > self._parameters.same_transformer_shared * np.abs(own_impedance[:, None]) + standard_error
        )

    def _nearest_mean(self, rows: Ints, usable: Bools) -> Rows:
        """(rows, samples): the weighted mean of the usable groups nearest to each segment, less the centre."""
        cross = self._voltage[rows] @ self._means.T
        read_share = self._read_share[rows, None]
        # This is the squared distance without the segment's own sum of squares, which is the same for every group.
        distance = np.where(usable, read_share * self._gram.diagonal() - 2 * cross, _EXCLUDED)
        distance -= distance.min(axis=1, keepdims=True)

        # The width of each mean is the distance of its last group.
        ranks = np.minimum(self._counts, usable.sum(axis=1, keepdims=True) - 1).clip(0)
        nearest = np.sort(np.partition(distance, ranks.max())[:, : ranks.max() + 1])
        widths = np.take_along_axis(nearest, ranks, axis=1)

        reach = _REACH if self._narrow else 1
        in_reach = np.flatnonzero((usable & (distance <= reach * widths[:, -1:])).any(axis=0))
        usable, cross, distance = (matrix.take(in_reach, axis=1) for matrix in (usable, cross, distance))
        if not self._narrow:
            flat = (usable & (distance <= widths)).astype(np.float32)
            return ratio(flat, flat.sum(axis=1, keepdims=True)) @ self._means[in_reach]

        gram = self._gram[in_reach].take(in_reach, axis=1)
        best_weights = np.zeros_like(distance)
        least_error = np.full(len(rows), np.inf)
        for width in widths.T[..., None]:
            weights = np.exp(-_STEEPNESS * np.minimum(distance / (width + _MIN_WIDTH), reach))
            weights *= usable & (distance <= reach * width)
            weights = ratio(weights, weights.sum(axis=1, keepdims=True))
            error = dot(weights, read_share * (weights @ gram) - 2 * cross)
            is_better = error < least_error
            best_weights[is_better] = weights[is_better]
            least_error = np.minimum(error, least_error)
        return best_weights @ self._means[in_reach]
