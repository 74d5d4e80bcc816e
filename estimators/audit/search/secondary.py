"""The search below the primary: which segments share a transformer and a phase.

The drops depend on the groups, and the groups on the couplings that the drops leave. So the two are fitted in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederproof.estimators.audit.assignment import UNRECORDED, Assignment
from feederproof.estimators.audit.data.records import SegmentRecords
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.drops import Drops
from feederproof.estimators.audit.likelihood.measurements import likelihood_for
from feederproof.estimators.audit.likelihood.membership import Membership
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.search.groups import best_of_two_starts, climb
from feederproof.estimators.audit.search.placements import Placements, placements
from feederproof.estimators.audit.search.transformers import assign_transformers
from feederproof.estimators.audit.search.unit_joins import UnitJoins
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.partitions import first_members, partition_by

_MAX_PASSES = 3
_SETTLED_SHARE = 0.01  # of the groups, which may still change in the last pass


@dataclass(frozen=True, eq=False)
class SecondaryFit:
    """The likeliest groups and transformers, with the prior and the regressions that they were judged by."""

    segments: Segments  # with the power of reversed meters turned round
    prior: RecordPrior
    assignment: Assignment
    drops: Drops  # fitted before the last climb, under `drops.assignment`
    joins: UnitJoins | None  # None if the groups were set, and not searched for

    @property
    def records(self) -> SegmentRecords:
        """The GIS records of each segment."""
        return self.prior.records

    @property
    def parameters(self) -> Parameters:
        """The priors and thresholds that the search ran with."""
        return self.prior.parameters

    @property
    def group(self) -> Ints:
        """(segments,): the group of each."""
        return self.assignment.group

    @property
    def transformer(self) -> Ints:
        """(segments,): the transformer of each."""
        return self.assignment.transformer

    def placements(self, unit: Ints, may_exchange: bool = False) -> Placements:
        """Where each unit of this partition may belong."""
        assert self.joins
        return placements(self.assignment, unit, self.joins, self.prior, may_exchange)

    def with_phases(self, probability: Floats) -> "SecondaryFit":
        """Assign the same groups to transformers again, with (groups, 3) probabilities in place of the labels."""
        prior = replace(self.prior, phase_probability=probability[self.group])
        return replace(self, prior=prior, assignment=assign_transformers(self.group, prior))

    def with_each_meter_alone(self) -> "SecondaryFit":
        """Make each meter a transformer of its own. `robust` does so on a feeder that is one low-voltage network."""
        return replace(self, assignment=assign_transformers(np.arange(len(self.segments)), self.prior), joins=None)

    def with_drops_refitted(self) -> "SecondaryFit":
        """The same fit, with the drops fitted afresh under its present assignment and with a broad proxy."""
        fit_drops = likelihood_for(self.segments).fit_drops
        return replace(self, drops=fit_drops(self.segments, self.assignment, self.parameters, narrow_proxy=False))


def fit_secondary(segments: Segments, prior: RecordPrior, start: Assignment | None = None) -> SecondaryFit:
    """Search from this assignment, or else from the one on record and from the readings alone."""
    parameters = prior.parameters
    records = prior.records
    likelihood = likelihood_for(segments)
    segments = likelihood.with_true_polarity(segments, parameters)
    is_complete = (records.transformer >= 0) & (records.phase >= 0)
    has_transformers = (records.transformer >= 0).mean() > 0.5
    assignment = start or recorded_assignment(records)
    drops = None
    for pass_number in range(_MAX_PASSES):
        # Unless a transformer's segments are together, the nearest of them pass for each other's primary. Only with
        # transformers on record is that sure enough, and then after a first pass if most labels are blank.
        narrow_proxy = bool(has_transformers and (pass_number > 0 or is_complete.mean() > 0.5))
        drops = likelihood.fit_drops(segments, assignment, parameters, narrow_proxy, drops)
        membership = Membership(likelihood.couplings(segments, drops, parameters), assignment, records, parameters)
        previous = assignment
        if pass_number == 0 and not start:
            assignment = best_of_two_starts(assignment, membership, prior)
        else:
            assignment = climb(assignment.group, UnitJoins(membership), prior)
        prior = prior.learned(assignment)
        if _is_nearly_the_same(previous, assignment):
            break
    assert drops
    # What members usually share is learned again, from the final groups.
    membership = Membership(membership.all_couplings, assignment, records, parameters)
    return SecondaryFit(segments, prior, assignment, drops, UnitJoins(membership))


def recorded_assignment(records: SegmentRecords) -> Assignment:
    """The assignment that the records give.

    A segment that lacks its transformer or its label is alone on an unrecorded transformer.
    """
    is_complete = (records.transformer >= 0) & (records.phase >= 0)
    alone = len(records.names) + np.arange(len(is_complete))
    transformer = partition_by(np.where(is_complete, records.transformer, alone))
    name = np.where(is_complete, records.transformer, UNRECORDED)[first_members(transformer)]
    return Assignment(transformer, records.phase * is_complete, name)


def _is_nearly_the_same(first: Assignment, second: Assignment) -> bool:
    """Whether few groups differ. The intersection of two equal partitions has no more parts than either."""
    intersection_count = partition_by(first.group, second.group).max() + 1
    return bool(intersection_count * (1 - _SETTLED_SHARE) <= min(first.group_count, second.group_count))
