"""Sort the segments into groups: climb the log posterior from two starts, and keep the better result.

The start from the records does well where the readings are weak. That from the readings alone does well where many
records are wrong, since it cannot be led to confirm them.
"""

from collections.abc import Callable

import numpy as np

from feederproof.estimators.audit.assignment import NO_GROUP, Assignment
from feederproof.estimators.audit.likelihood.joins import main_branches
from feederproof.estimators.audit.likelihood.membership import Membership
from feederproof.estimators.audit.posterior import log_posterior
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.search.placements import Placements, placements
from feederproof.estimators.audit.search.transformers import assign_transformers
from feederproof.estimators.audit.search.unit_joins import UnitJoins
from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.partitions import (
    best_of_each,
    first_members,
    in_order_of_appearance,
    members_of_parts,
    partition_by,
    union_of_partitions,
)

_MAX_ROUNDS = 30  # of moves, in one climb
_MOVES_AT_ONCE = 1 / 8  # of a group's segments, beside the first
_NEARLY_BEST = 0.75  # of a unit's best gain. It makes no lesser move, and waits for the next round instead.
_DECIMALS = 3  # of a gain, so that rounding errors break no tie


def best_of_two_starts(recorded: Assignment, membership: Membership, prior: RecordPrior) -> Assignment:
    """Climb from the groups on record and from those of the readings alone, and combine the best parts of both."""
    joins = UnitJoins(membership)
    by_readings = _groups_by_readings_alone(joins, prior)
    # No label has shaped these groups, so they show how good the labels are.
    prior = prior.with_label_errors_of(by_readings)
    from_records = climb(recorded.group, joins, prior)
    from_readings = climb(by_readings, joins, prior)
    better = better_groups(from_records, from_readings, membership, prior)
    for candidate in (from_records, from_readings):
        if np.array_equal(candidate.group, better):
            return candidate
    return climb(better, joins, prior)


def _groups_by_readings_alone(joins: UnitJoins, prior: RecordPrior) -> Ints:
    """Start with each segment alone, and merge groups for as long as that gains."""
    blank_prior = prior.without_records()
    group = np.arange(len(prior.records.segments))
    while True:
        places = placements(Assignment.of_separate_groups(group), group, joins, blank_prior)
        merged = _after_best_moves(group, group, places, prior.records.segments.meter_interval)
        if merged.max() == group.max():
            return group
        group = merged


def better_groups(first: Assignment, second: Assignment, membership: Membership, prior: RecordPrior) -> Ints:
    """(segments,): the groups of whichever assignment is better in each part of the feeder.

    The log posterior is a sum over transformers, so the parts can be judged apart.
    """
    if np.array_equal(first.group, second.group):
        return first.group
    # A region is a set of segments that no transformer of either assignment leaves.
    region = union_of_partitions(first.transformer, second.transformer)
    first_score, second_score = (
        np.bincount(
            region[first_members(assignment.transformer)], log_posterior(assignment, membership, prior).by_transformer
        )
        for assignment in (first, second)
    )
    takes_second = (second_score > first_score)[region]
    return in_order_of_appearance(np.where(takes_second, first.group_count + second.group, first.group))


def climb(group: Ints, joins: UnitJoins, prior: RecordPrior) -> Assignment:
    """Make the moves that gain, until none does or an earlier partition comes back.

    Segments move singly. Those with the same record may hold each other in a group, so they also move together, and
    so do whole groups, and the main branches of each large one.
    """
    records = prior.records
    kinds_of_unit: list[Callable[[Ints], Ints]] = [
        lambda group: np.arange(len(group)),
        lambda group: group,
        lambda group: in_order_of_appearance(partition_by(group, records.transformer, records.phase)),
        lambda group: in_order_of_appearance(partition_by(group, records.transformer)),
        lambda group: main_branches(group, joins.membership.couplings[0]),
    ]
    assignment = assign_transformers(group, prior)
    visited = {assignment.group.tobytes()}
    for _ in range(_MAX_ROUNDS):
        group = assignment.group
        tried = set()
        for kind in kinds_of_unit:
            unit = kind(group)
            if unit.tobytes() in tried:
                continue
            tried.add(unit.tobytes())
            places = placements(assignment, unit, joins, prior)
            moved = _after_best_moves(group, unit, places, records.segments.meter_interval)
            if moved.tobytes() not in visited:
                break
        else:  # No kind of unit leads to a new partition.
            break
        visited.add(moved.tobytes())
        assignment = assign_transformers(moved, prior)
    return assignment


def _after_best_moves(group: Ints, unit: Ints, places: Placements, meter: Ints) -> Ints:
    """The groups after one round. Its moves are each scored as if the others were not made.

    Few segments enter or leave a group at once, so that a misassigned meter takes no others with it.
    """
    size = np.bincount(group)
    present_group = group[first_members(unit)]
    is_whole_group = np.bincount(unit) == size[present_group]
    # A whole group stays as it is by joining no other.
    stays = np.flatnonzero(places.group == np.where(is_whole_group, NO_GROUP, present_group)[places.unit])
    present_log_odds = places.log_odds[stays[best_of_each(places.unit[stays], places.log_odds[stays])]]
    gain = (places.log_odds - present_log_odds[places.unit]).round(_DECIMALS)
    best_gain = gain[best_of_each(places.unit, gain)]
    gaining_moves = np.flatnonzero(gain > _NEARLY_BEST * best_gain[places.unit])
    if not len(gaining_moves):
        return group

    members = members_of_parts(unit)
    # How many more segments may enter or leave each group in this round.
    room = [*(1 + _MOVES_AT_ONCE * size), np.inf]  # The last entry is that of NO_GROUP.
    moved = group.copy()
    moved_meters: set[int] = set()
    gaining_moves = gaining_moves[np.argsort(-gain[gaining_moves], kind="stable")]
    for moving_unit, target in zip(
        places.unit[gaining_moves].tolist(), places.group[gaining_moves].tolist(), strict=True
    ):
        source = present_group[moving_unit]
        if min(room[source], room[target]) < 1 or not moved_meters.isdisjoint(meter[members[moving_unit]].tolist()):
            continue
        room[source] -= len(members[moving_unit])
        room[target] -= len(members[moving_unit])
        # A unit that joins no group gets a number that no other has.
        moved[members[moving_unit]] = len(size) + moving_unit if target == NO_GROUP else target
        moved_meters.update(meter[members[moving_unit]].tolist())
    return in_order_of_appearance(moved)
