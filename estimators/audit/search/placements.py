"""The posterior over where a few segments belong, given where all the others are.

A *unit* is a part of one group that moves together: one segment, those with the same record, or the whole group. The
score of a placement is the log posterior with the unit there, less that of the feeder without the unit. Only two things
differ between those: the prior of the transformer that takes the unit, and one new join at the top of its group's tree.

The search moves units to their best placement, and the findings take their probabilities from the same scores.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feederproof.estimators.audit.assignment import NO_GROUP, NO_TRANSFORMER, UNRECORDED, Assignment
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.search.unit_joins import UnitJoins
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.partitions import best_of_each, first_members


class Placements(NamedTuple):
    """Each row is one place for one unit."""

    unit: Ints
    transformer: Ints  # or NO_TRANSFORMER, for a new one
    phase: Ints
    name: Ints  # of that transformer
    group: Ints  # the one that the unit joins, or NO_GROUP if it has that phase to itself
    log_odds: Floats  # up to a constant for each unit

    @classmethod
    def of_blocks(cls, blocks: list["Placements"]) -> "Placements":
        """The rows of all, one block after another."""
        return cls._make(np.concatenate(column) for column in zip(*blocks, strict=True))

    @property
    def probability(self) -> Floats:
        """The probability of each row. Those of one unit sum to 1."""
        largest = self.log_odds[best_of_each(self.unit, self.log_odds)]
        odds = np.exp(self.log_odds - largest[self.unit])
        return odds / np.bincount(self.unit, odds)[self.unit]


def placements(
    assignment: Assignment, unit: Ints, joins: UnitJoins, prior: RecordPrior, may_exchange: bool = False
) -> Placements:
    """Score the places where each unit may belong.

    Args:
        unit: (segments,), a partition that divides the groups.
        may_exchange: As in `UnitJoins.worth_scoring`.
    """
    units = _Units(assignment, unit, prior)
    blocks = [units.in_groups(joins, may_exchange), units.on_free_phases(), *units.on_new_transformers()]
    places = Placements.of_blocks(blocks)
    return places._replace(log_odds=places.log_odds + units.prior_log_odds(places))


def _block(
    unit: Ints, transformer: ArrayLike, phase: ArrayLike, name: ArrayLike, group: ArrayLike, log_odds: ArrayLike = 0.0
) -> Placements:
    """Some rows of placements. A single value stands for a whole column."""
    return Placements(*np.broadcast_arrays(unit, transformer, phase, name, group, log_odds))


class _Units:
    """Its arrays have a row for each unit. Its blocks of placements are scored by the likelihood alone."""

    def __init__(self, assignment: Assignment, unit: Ints, prior: RecordPrior) -> None:
        self._assignment = assignment
        self._unit = unit
        self._prior = prior
        first = first_members(unit)
        self._numbers = np.arange(len(first))
        self._transformer = assignment.transformer[first]
        self._phase = assignment.phase[first]
        size = np.bincount(unit)
        self._is_whole_group: Bools = size == np.bincount(assignment.group)[assignment.group[first]]
        self._is_whole_transformer: Bools = size == np.bincount(assignment.transformer)[self._transformer]

        self._tally = prior.tally(unit)
        # These three have a row for each name that any of a unit's records give. The *claimant* is that unit, and the
        # *holder* is the transformer that has the name now, or NO_TRANSFORMER.
        votes = self._tally.votes
        self._claimant = votes.transformer
        self._claimed_name = votes.name
        self._holder = assignment.transformer_named(self._claimed_name)

    def in_groups(self, joins: UnitJoins, may_exchange: bool) -> Placements:
        """The placements in which a unit joins a group, which may be the rest of its present one."""
        assignment = self._assignment
        is_held = self._holder != NO_TRANSFORMER
        is_as_recorded = np.zeros((len(self._numbers), len(assignment.name)), bool)
        is_as_recorded[self._claimant[is_held], self._holder[is_held]] = True
        is_as_recorded = is_as_recorded[:, assignment.group_transformer]
        unit, group, log_ratio = joins.worth_scoring(assignment.group, self._unit, is_as_recorded, may_exchange)
        transformer = assignment.group_transformer[group]
        return _block(unit, transformer, assignment.group_phase[group], assignment.name[transformer], group, log_ratio)

    def on_free_phases(self) -> Placements:
        """Alone on the phase that it has to itself now, or on a further phase of a transformer on its records."""
        assignment = self._assignment
        stays = self._is_whole_group & ~self._is_whole_transformer
        is_free = assignment.group_at[self._holder] == NO_GROUP
        is_there_alone = self._is_whole_group[self._claimant] & (self._transformer[self._claimant] == self._holder)
        is_offered = (self._holder != NO_TRANSFORMER) & is_free.any(axis=1) & ~is_there_alone

        unit = np.append(self._numbers[stays], self._claimant[is_offered])
        transformer = np.append(self._transformer[stays], self._holder[is_offered])
        phase = np.append(self._phase[stays], is_free.argmax(axis=1)[is_offered])
        return _block(unit, transformer, phase, assignment.name[transformer], NO_GROUP)

    def on_new_transformers(self) -> list[Placements]:
        """Alone on an unrecorded transformer, or on one that it has on record and that no other segment is on."""
        is_there_alone = self._is_whole_transformer[self._claimant] & (
            self._transformer[self._claimant] == self._holder
        )
        is_free = (self._holder == NO_TRANSFORMER) | is_there_alone
        return [
            _block(self._numbers, NO_TRANSFORMER, 0, UNRECORDED, NO_GROUP),
            _block(self._claimant[is_free], NO_TRANSFORMER, 0, self._claimed_name[is_free], NO_GROUP),
        ]

    def prior_log_odds(self, places: Placements) -> Floats:
        """For each placement, the log prior of its transformer with the unit, less that without it.

        A unit's tally is in the first slot, and is rotated to its phase. Row -1 of any tally is empty.
        """
        assignment = self._assignment
        prior = self._prior
        is_there_now = places.transformer == self._transformer[places.unit]
        present_part = self._tally.take(np.where(is_there_now, places.unit, -1)).rotated(self._phase[places.unit])
        without_unit = prior.tally(assignment.transformer, assignment.phase).take(places.transformer) - present_part
        with_unit = without_unit + self._tally.take(places.unit).rotated(places.phase)
        return prior.terms(with_unit, places.name).total - prior.terms(without_unit, places.name).total
