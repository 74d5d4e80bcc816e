"""The likelihood of joining each unit to each group, from sums of the couplings that serve all such pairs at once."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.likelihood.joins import JoinSums, Pooled
from feederproof.estimators.audit.likelihood.membership import Membership
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.partitions import first_members
from feederproof.estimators.numerics.rows import Rows, same_group, sum_by_group, transposed_copy
from feederproof.estimators.numerics.statistics import largest_by_chance

# Of the largest z-score that chance gives. A smaller coupling outweighs no prior, so its join is not scored.
_SHARE_OF_CHANCE = 0.7


class _Sums(NamedTuple):
    """Of one (segments, segments) matrix."""

    forward: Rows  # (units, groups): over the unit's rows and the group's columns
    backward: Rows  # (units, groups): over the group's rows and the unit's columns
    within_unit: Floats  # (units,)

    @classmethod
    def of_segments(cls, matrix: Rows, group: Ints) -> "_Sums":
        """Each segment is a unit. Where each is a group too, the largest arrays of an audit are not copied."""
        if np.array_equal(group, np.arange(len(group))):
            return cls(matrix, matrix.T, np.zeros(len(group)))
        forward = transposed_copy(sum_by_group(group, matrix.T))
        return cls(forward, transposed_copy(sum_by_group(group, matrix)), np.zeros(len(group)))

    def for_units(self, unit: Ints, matrix: Rows) -> "_Sums":
        """From those of the segments."""
        if np.array_equal(unit, np.arange(len(unit))):
            return self
        first, second = same_group(unit).nonzero()
        within_unit = sum_by_group(unit[first], matrix[first, second].astype(float))
        return _Sums(sum_by_group(unit, self.forward), sum_by_group(unit, self.backward), within_unit)

    def of_joins(self, unit: Ints, group: Ints, present: Ints) -> tuple[Floats, Floats, Floats]:
        """The sums for each pair of a unit and a group: from unit to group, from group to unit, and within the two.

        `present` is (units,), the group that each is in now. A unit is taken out of that group before it joins it
        again.
        """
        is_present = present[unit] == group
        own_part = self.within_unit[unit] * is_present
        forward = self.forward[unit, group] - own_part
        backward = self.backward[unit, group] - own_part
        within_group = np.bincount(present, self.forward[np.arange(len(present)), present])
        within_others = within_group[group] - own_part - (forward + backward) * is_present
        return forward, backward, within_others + self.within_unit[unit]


class UnitJoins:
    """Scores the joins of units to groups. It keeps its sums of the couplings for as long as the groups stay."""

    def __init__(self, membership: Membership) -> None:
        self.membership = membership
        self._same_meter = same_group(membership.segments.meter_interval).nonzero()
        self._summed_for = np.zeros(0, np.intp)
        self._of_segments: list[tuple[_Sums, _Sums]] = []

    def _sums(self, group: Ints, unit: Ints) -> list[tuple[_Sums, _Sums]]:
        """For each kind of coupling, the sums of estimate / variance, and those of 1 / variance."""
        kinds = self.membership.couplings
        if not np.array_equal(group, self._summed_for):  # Until the groups change, these serve every kind of unit.
            self._summed_for = group.copy()
            self._of_segments = [
                (_Sums.of_segments(kind.weighted, group), _Sums.of_segments(kind.weight, group)) for kind in kinds
            ]
        return [
            (weighted.for_units(unit, kind.weighted), weight.for_units(unit, kind.weight))
            for kind, (weighted, weight) in zip(kinds, self._of_segments, strict=True)
        ]

    def worth_scoring(
        self, group_of: Ints, unit_of: Ints, is_as_recorded: Bools, may_exchange: bool
    ) -> tuple[Ints, Ints, Floats]:
        """The unit, the group and the log-likelihood ratio of each join that might be made.

        Those are the joins to the rest of the unit's own group, to a group as recorded, and to any other group with a
        clear coupling and a likelihood ratio over 1. Two phases of one meter never share a group.

        Args:
            group_of: (segments,), the group of each.
            unit_of: (segments,), the unit of each.
            is_as_recorded: (units, groups), whether the group's transformer is on any of the unit's records.
            may_exchange: Whether a unit may join another phase of its own meters, which would then have to leave.
        """
        membership = self.membership
        present = group_of[first_members(unit_of)]
        sums = self._sums(group_of, unit_of)
        is_candidate = is_as_recorded.copy()
        min_z_score = _SHARE_OF_CHANCE * largest_by_chance(len(unit_of))
        for weighted, weight in sums:
            # The z-score of a pooled coupling is its weighted sum over the root of its weight.
            threshold = min_z_score * np.sqrt(weight.forward + weight.backward)
            is_candidate |= weighted.forward + weighted.backward > threshold
        if not may_exchange:
            is_candidate[unit_of[self._same_meter[0]], group_of[self._same_meter[1]]] = False
        # A unit can join its present group only if that has other segments.
        is_candidate[np.arange(len(present)), present] = np.bincount(unit_of) < np.bincount(group_of)[present]
        unit, group = np.nonzero(is_candidate)

        join_sums = [
            JoinSums(*map(Pooled, weighted.of_joins(unit, group, present), weight.of_joins(unit, group, present)))
            for weighted, weight in sums
        ]
        units = membership.sides(unit_of)
        others = units.summed(present).take(group) - units.take(np.where(present[unit] == group, unit, -1))
        log_ratio = membership.log_ratio(join_sums, units.take(unit), others)
        is_kept = (log_ratio > 0) | is_as_recorded[unit, group] | (present[unit] == group)
        return unit[is_kept], group[is_kept], log_ratio[is_kept]
