"""The unknowns of the audit: a service transformer and one of its phases for every segment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.partitions import first_members, in_order_of_appearance, partition_by

UNRECORDED = -1  # the name of a transformer that no name on record stands for
NO_GROUP = -1
NO_TRANSFORMER = -1


@dataclass(frozen=True, eq=False)
class Assignment:
    """A transformer and a phase for every segment. The segments that share both form a *group*.

    The readings below a transformer show which segments share a phase, but not which phase that is. So `phase` is only
    the likeliest by the labels, and the log posterior sums over the alternatives. `search/phases.py` weighs them.
    """

    transformer: Ints  # (segments,), numbered from 0 without gaps
    phase: Ints  # (segments,), 0, 1 or 2
    name: Ints  # (transformers,): its place in `SegmentRecords.names`, or UNRECORDED. No name is used twice.

    @classmethod
    def of_separate_groups(cls, group: Ints) -> "Assignment":
        """The assignment in which each of these (segments,) groups is an unrecorded transformer of one phase."""
        return cls(group, np.zeros_like(group), np.full(group.max() + 1, UNRECORDED))

    def of_segments(self, segments: Ints) -> "Assignment":
        """The same assignment after some segments were split.

        `segments` has, for each segment after the split, the present one that it comes from.
        """
        return Assignment(self.transformer[segments], self.phase[segments], self.name)

    @cached_property
    def transformer_name(self) -> Ints:
        """(segments,): the name of each one's transformer, or UNRECORDED."""
        return self.name[self.transformer]

    @cached_property
    def group(self) -> Ints:
        """(segments,): the number of each one's group. The numbers depend only on which segments are together."""
        return in_order_of_appearance(partition_by(self.transformer, self.phase))

    @cached_property
    def group_transformer(self) -> Ints:
        """(groups,): the transformer of each."""
        return self.transformer[first_members(self.group)]

    @cached_property
    def group_phase(self) -> Ints:
        """(groups,): the phase of each, which is 0, 1 or 2."""
        return self.phase[first_members(self.group)]

    @property
    def group_count(self) -> int:
        """The number of groups on all transformers together."""
        return len(self.group_phase)

    @cached_property
    def phase_count(self) -> Ints:
        """(transformers,): the number of groups on each."""
        return np.bincount(self.group_transformer)

    @cached_property
    def group_at(self) -> Ints:
        """(transformers, 3): the group on each phase, or NO_GROUP."""
        group_at = np.full((len(self.name), 3), NO_GROUP)
        group_at[self.transformer, self.phase] = self.group
        return group_at

    def transformer_named(self, names: Ints) -> Ints:
        """The transformer with each of these names, or NO_TRANSFORMER."""
        # The last entry is spare, and serves UNRECORDED.
        holder = np.full(max(self.name.max(), names.max(initial=0)) + 2, NO_TRANSFORMER)
        is_named = self.name != UNRECORDED
        holder[self.name[is_named]] = np.flatnonzero(is_named)
        return holder[names]

    def group_on_same_transformer(self, steps: int) -> Ints:
        """(segments,): the group so many phases after the segment's own, or NO_GROUP."""
        return self.group_at[self.transformer, (self.phase + steps) % 3]
