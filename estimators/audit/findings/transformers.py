"""How likely each meter's recorded transformer is wrong, and which is then the right one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.assignment import NO_GROUP, NO_TRANSFORMER, UNRECORDED
from feederproof.estimators.audit.data.name_sums import NameSums
from feederproof.estimators.audit.findings.dates import change_dates
from feederproof.estimators.audit.prior.distances import is_out_of_reach
from feederproof.estimators.audit.search.naming import over_namings
from feederproof.estimators.audit.search.placements import Placements
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import HIGH_CONFIDENCE, Bools, Finding, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.partitions import (
    best_of_each,
    first_members,
    part_sizes,
    partition_by,
    union_of_partitions,
)
from feederproof.estimators.numerics.rows import sum_by_group
from feederproof.estimators.numerics.statistics import tempered_probability


class TransformerVerdicts(NamedTuple):
    """What the audit concludes of each meter's transformer. Each array is (meters,)."""

    recorded: Ints  # a name; -1 if blank
    transformer: Ints  # the likeliest, as numbered in the assignment
    name: Ints  # of that transformer, or UNRECORDED
    record_wrong: Floats  # a probability
    either_wrong: Floats  # that it or a rival's is, where two lone meters cannot both be on the one that they name
    likeliest_right: Floats  # that it is on that transformer, given that its record is wrong or blank


def judge_transformers(fit: SecondaryFit) -> TransformerVerdicts:
    """Weigh each meter's transformer record against the other places where it, or its group, may belong."""
    segments = fit.segments
    records = fit.records
    assignment = fit.assignment
    singly = fit.placements(np.arange(len(segments)))
    is_as_recorded = assignment.transformer_name == records.transformer
    namings = over_namings(wrong_given_the_names(fit, singly, is_as_recorded), assignment, fit.prior)

    # The whole group may also be a phase of another transformer, or a transformer of its own.
    group_as_recorded, group_as_assigned = _probabilities_of_group_names(fit)
    wrong = np.where(is_as_recorded, namings.record_wrong, np.minimum(namings.record_wrong, 1 - group_as_recorded))
    name_right = np.minimum(namings.name_right, group_as_assigned)
    is_lone = (part_sizes(fit.group) == 1) & segments.has_voltage
    either_wrong = np.where(is_lone, namings.either_wrong, wrong)
    # If all the meters are on one transformer, its drop is part of the proxy for the primary, and cannot be seen.
    is_testable = (len(records.names) > 1) & ~_is_split_off_its_recorded_transformer(fit)
    wrong = wrong * is_testable
    either_wrong = either_wrong * is_testable

    likeliest_right = _probability_of_present_transformer(fit, singly) * name_right
    likeliest_right[_expected_misdirected_meters(fit, wrong, name_right) > fit.parameters.max_misdirected_meters] = 0

    # Of a meter's current segments, the one that is least in doubt speaks for it.
    chosen = best_of_each(segments.meter, np.where(segments.is_current, -wrong, -np.inf))
    name = assignment.transformer_name[chosen]
    proposed = [None if number == UNRECORDED else records.names[number] for number in name]
    is_possible = ~is_out_of_reach(records.by_meter, proposed, fit.parameters)
    return TransformerVerdicts(
        recorded=records.transformer[chosen],
        transformer=fit.transformer[chosen],
        name=name,
        record_wrong=wrong[chosen],
        either_wrong=either_wrong[chosen],
        likeliest_right=likeliest_right[chosen] * is_possible,
    )


def wrong_given_the_names(fit: SecondaryFit, singly: Placements, is_as_recorded: Bools) -> Floats:
    """(segments,): the probability that its record is wrong, if every transformer keeps its present name.

    A group's segments with one record may hold each other in place. So it is the lower of two probabilities: when the
    segment moves alone, and when all those move together. Together they can refute a finding. But a segment that is as
    recorded may be the only wrong one of them, so they do not lower its probability below a half.

    `singly` has the placements in which each segment is a unit of its own.
    """
    recorded = fit.records.transformer
    unit = partition_by(fit.group, recorded)
    alone = _wrong_record_probability(singly, recorded)
    together = _wrong_record_probability(fit.placements(unit), recorded[first_members(unit)])[unit]
    together = np.where(is_as_recorded, np.maximum(together, 0.5), together)
    return np.minimum(alone, together) * (recorded >= 0)


def _is_split_off_its_recorded_transformer(fit: SecondaryFit) -> Bools:
    """(segments,): whether its group has no name, and may be a separate cable of its recorded transformer.

    The cables of a large transformer share so little impedance that the search may split one phase in two. That shows
    if the group has a phase of a meter on that transformer, or if its meters stand about that transformer on the map.
    """
    name = fit.assignment.transformer_name
    recorded = fit.records.transformer
    joined = union_of_partitions(fit.transformer, fit.segments.meter_interval)
    # Subtracting UNRECORDED makes every name 0 or more, as `NameSums` needs.
    names_joined = NameSums.of(joined, name - UNRECORDED, np.ones((len(name), 1)))
    shares_a_meter = names_joined.at(joined, recorded - UNRECORDED)[:, 0] > 0

    positions = fit.prior.tally(fit.transformer).positions[fit.transformer]
    stands_about_it = fit.prior.centres.log_ratio(positions, recorded) > 0
    is_large = part_sizes(recorded + 1) > 3 * fit.parameters.pole_transformer_segments
    return (name == UNRECORDED) & (shares_a_meter | (stands_about_it & is_large))


def _probabilities_of_group_names(fit: SecondaryFit) -> tuple[Floats, Floats]:
    """(segments,): that its group, if it joins no other, has the segment's recorded name; and its present one."""
    places = fit.placements(fit.group)
    places = Placements(*(column[places.group == NO_GROUP] for column in places))
    places = Placements.of_blocks([places, _taking_a_name(fit)])
    # Subtracting UNRECORDED makes every name 0 or more, as `NameSums` needs.
    by_name = NameSums.of(places.unit, places.name - UNRECORDED, places.probability[:, None])
    as_recorded = by_name.at(fit.group, fit.records.transformer - UNRECORDED)
    as_assigned = by_name.at(fit.group, fit.assignment.transformer_name - UNRECORDED)
    return as_recorded[:, 0], as_assigned[:, 0]


def _taking_a_name(fit: SecondaryFit) -> Placements:
    """One group of several leaves its transformer, with a name on its records that another transformer then loses."""
    assignment = fit.assignment
    prior = fit.prior
    groups = prior.tally(fit.group)
    votes = groups.votes
    present = assignment.group_transformer[votes.transformer]
    holder = assignment.transformer_named(votes.name)
    is_possible = (assignment.phase_count[present] > 1) & (holder != NO_TRANSFORMER) & (holder != present)
    group = votes.transformer[is_possible]
    name = votes.name[is_possible]
    holder = holder[is_possible]

    transformers = prior.tally(assignment.transformer, assignment.phase)
    unnamed = prior.transformer_records_term(transformers, np.full_like(assignment.name, UNRECORDED))
    loss = prior.transformer_records_term(transformers, assignment.name) - unnamed
    log_odds = prior.terms(groups.take(group), name).total - loss[holder]
    return Placements(*np.broadcast_arrays(group, NO_TRANSFORMER, 0, name, NO_GROUP, log_odds))


def _probability_of_present_transformer(fit: SecondaryFit, singly: Placements) -> Floats:
    """(segments,): that it is with others on its present transformer, given that its record is wrong."""
    recorded = fit.records.transformer
    is_there = (singly.group != NO_GROUP) & (singly.transformer == fit.transformer[singly.unit])
    there_and_wrong = sum_by_group(singly.unit, singly.probability * (is_there & ~_keeps_record(singly, recorded)))
    return ratio(there_and_wrong, _wrong_record_probability(singly, recorded))


def _expected_misdirected_meters(fit: SecondaryFit, wrong: Floats, name_right: Floats) -> Floats:
    """(segments,): if its transformer's name is proposed for every blank and every likely wrong record on it."""
    records = fit.records
    gets_the_name = np.where(records.transformer < 0, 1, records.share_of_meter * (wrong > 0.5))
    return (1 - name_right) * np.bincount(fit.transformer, gets_the_name)[fit.transformer]


def _keeps_record(places: Placements, record: Ints) -> Bools:
    """`record` is (units,), the name on the record of each."""
    return (places.name == record[places.unit]) & (places.name != UNRECORDED)


def _wrong_record_probability(places: Placements, record: Ints) -> Floats:
    """(units,): the probability that each belongs on a transformer other than the one that `record` names."""
    return sum_by_group(places.unit, places.probability * ~_keeps_record(places, record))


def meters_without_transformer_evidence(fit: SecondaryFit) -> list[str]:
    """Those that are in a group by their record, while the readings neither bear that out nor contradict it."""
    assert fit.joins
    segments = fit.segments
    each_segment = np.arange(len(segments))
    is_own_group = fit.group[:, None] == np.arange(fit.assignment.group_count)
    segment, group, log_ratio = fit.joins.worth_scoring(fit.group, each_segment, is_own_group, False)
    is_weak = (group == fit.group[segment]) & (log_ratio < fit.parameters.min_telling_log_odds)
    lacks_evidence = np.isin(each_segment, segment[is_weak]) & (part_sizes(fit.group) > 1)
    lacks_evidence |= (part_sizes(fit.group) == 1) & ~segments.has_voltage
    lacks_evidence |= len(fit.records.names) < 2
    meter_has_evidence = np.bincount(segments.meter, segments.is_current & ~lacks_evidence) > 0
    return segments.names_of(~meter_has_evidence[segments.meter] & (fit.records.transformer >= 0))


def transformer_findings(fit: SecondaryFit, verdicts: TransformerVerdicts) -> Iterator[Finding]:
    """A finding for each meter whose transformer record is likely enough to be wrong.

    The right transformer is named only with high confidence, and only if the records have it.
    """
    names = fit.records.names
    dates = change_dates(fit.segments, fit.transformer)
    for number in np.flatnonzero(verdicts.record_wrong >= fit.parameters.min_listed_confidence):
        meter = fit.segments.meter_names[number]
        recorded = verdicts.recorded[number]
        likeliest = verdicts.name[number]
        can_name = likeliest not in (recorded, UNRECORDED) and verdicts.likeliest_right[number] >= HIGH_CONFIDENCE
        confidence = float(tempered_probability(verdicts.record_wrong[number]))
        yield Finding(
            "transformer", meter, names[recorded], names[likeliest] if can_name else None, confidence, dates.get(meter)
        )
