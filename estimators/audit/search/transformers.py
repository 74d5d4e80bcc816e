"""Which groups are the phases of one transformer, and which name on record each transformer has.

The couplings term depends only on the groups. So both questions are settled by the prior alone.
"""

from collections import Counter

import numpy as np

from feederproof.estimators.audit.assignment import NO_TRANSFORMER, Assignment
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.prior.tally import Tally
from feederproof.estimators.audit.search.naming import best_names
from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.naming import ORDERS
from feederproof.estimators.numerics.partitions import best_of_each, members_of_parts, partition_by


def assign_transformers(group: Ints, prior: RecordPrior) -> Assignment:
    """An assignment with these (segments,) groups. They are joined greedily, and then get the best names."""
    by_meters = _named(group, _joined_by_meters(group, prior), prior)
    joined = _joined_by_records(by_meters, prior)
    assignment = by_meters
    any_joined = joined.max() < by_meters.transformer.max()
    if any_joined:
        assignment = _named(group, joined[by_meters.group_transformer], prior)
    tally = prior.tally(assignment.transformer, assignment.phase)
    order = ORDERS[tally.order_log_likelihood.argmax(axis=1)]
    return Assignment(assignment.transformer, order[assignment.transformer, assignment.phase], assignment.name)


def _named(group: Ints, group_transformer: Ints, prior: RecordPrior) -> Assignment:
    """Each transformer's groups take its first phases, in any order."""
    order = np.argsort(group_transformer, kind="stable")
    group_phase = np.empty_like(order)
    group_phase[order] = np.arange(len(order)) - np.searchsorted(group_transformer[order], group_transformer[order])
    transformer = group_transformer[group]
    phase = group_phase[group]
    return Assignment(transformer, phase, best_names(prior.tally(transformer, phase), prior))


def _joined_by_meters(group: Ints, prior: RecordPrior) -> Ints:
    """(groups,): the groups of one meter's phases are on one transformer, as far as that makes three at most.

    The groups that most meters join come first. Without voltage, a segment's group is too much of a guess.
    """
    segments = prior.records.segments
    linking = np.flatnonzero((segments.meter_phase_count > 1) & segments.has_voltage)
    meters = members_of_parts(partition_by(segments.meter_interval[linking])) if len(linking) else []
    links = Counter(frozenset(group[linking[members]].tolist()) for members in meters)
    transformer = np.arange(group.max() + 1)
    for groups, _ in links.most_common():
        together = np.isin(transformer, transformer[list(groups)])
        if together.sum() <= 3:
            transformer[together] = transformer[together].min()
    return partition_by(transformer)


def _joined_by_records(assignment: Assignment, prior: RecordPrior) -> Ints:
    """(transformers,): new numbers, under which a named transformer has the others that are likely its further phases.

    A named transformer is a *host*, and a *guest* is another whose most common record is the host's name. A host may
    take any one guest, or its best guest and a second. Two may gain where one does not, as two phases are rare.
    """
    tally = prior.tally(assignment.transformer, assignment.phase)
    alone = prior.terms(tally, assignment.name).total  # (transformers,): the log prior of each as it is
    host, guest = _hosts_and_guests(assignment, tally)
    with_one = tally.take(host) + tally.take(guest).rotated(assignment.phase_count[host])
    gain_of_one = prior.terms(with_one, assignment.name[host]).total - alone[host] - alone[guest]
    options = [(gain_of_one[pair], host[pair], [guest[pair]]) for pair in range(len(host))]

    # Each host's best guest, together with any other guest for which it still has a phase.
    best_pair_of_host = np.zeros(len(alone), np.intp)
    best_pairs = best_of_each(host, gain_of_one)
    best_pair_of_host[host[best_pairs]] = best_pairs
    best_pair = best_pair_of_host[host]
    has_room = with_one.phase_count[best_pair] + assignment.phase_count[guest] <= 3
    second_pair = np.flatnonzero(has_room & (guest != guest[best_pair]))
    best_pair = best_pair[second_pair]
    host_of_two = host[second_pair]
    first_guest = guest[best_pair]
    second_guest = guest[second_pair]
    with_two = with_one.take(best_pair) + tally.take(second_guest).rotated(with_one.phase_count[best_pair])
    gain_of_two = prior.terms(with_two, assignment.name[host_of_two]).total
    gain_of_two -= alone[host_of_two] + alone[first_guest] + alone[second_guest]
    options += [(gain_of_two[k], host_of_two[k], [first_guest[k], second_guest[k]]) for k in range(len(host_of_two))]

    new_number = np.arange(len(alone))
    is_used = np.zeros(len(alone), bool)
    for gain, chosen_host, guests in sorted(options, reverse=True):
        if gain > 0 and not is_used[[chosen_host, *guests]].any():
            is_used[[chosen_host, *guests]] = True
            new_number[guests] = chosen_host
    return partition_by(new_number)


def _hosts_and_guests(assignment: Assignment, tally: Tally) -> tuple[Ints, Ints]:
    """The pairs of transformers that have three groups at most between them."""
    votes = tally.votes
    guest = votes.transformer
    host = assignment.transformer_named(votes.name)
    most_votes = np.zeros(len(assignment.name))
    np.maximum.at(most_votes, guest, votes.meter_count)
    is_pair = (host != NO_TRANSFORMER) & (host != guest) & (votes.meter_count == most_votes[guest])
    is_pair &= assignment.phase_count[host] + assignment.phase_count[guest] <= 3
    return host[is_pair], guest[is_pair]
