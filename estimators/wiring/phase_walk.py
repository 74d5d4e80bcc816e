"""Carry the phases from the root down the draft tree.

Where the branch-flow equations have shown how a bus is connected, its phases follow from its parent's. Elsewhere its
channels are matched with the parent's by correlation (Liao et al.). Two things can remain open, and the labels of the
bus and of all below it are then weighed too: a match with a small lead, and which way a delta-wye transformer shifts.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from feederproof.estimators.connections import is_across_two_phases, phase_of_connection
from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.labels import are_legs, is_line_to_line, recorded_phases
from feederproof.estimators.numerics.division import finite_log
from feederproof.estimators.numerics.naming import NAMINGS, likeliest_naming, renaming_likelihoods
from feederproof.estimators.numerics.trees import Ancestry, top_down
from feederproof.estimators.paper.phase_identifier import correlation_similarity, phases_from_parent
from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.phase_evidence import by_pair, match_evidence, signal_shares

_DECISIVE = 12.0  # log odds, which no labels outweigh
# The most log odds for a match that the branch-flow equation has failed to show. Under a nearly balanced head, for one,
# the correlations follow the loads and not the phases.
_MAX_UNCONFIRMED = 5.0
# The log odds for a bank's connection, which only its current shows. A regulator can pass for one.
_BANK_EVIDENCE = 9.0
# A delta-wye transformer's phase a lies across the primary's a and b if it leads by 30 degrees, and across c and a if
# it lags. No magnitude or power tells which. These are the namings that follow, starting from the pairs' own names.
_LEADS = NAMINGS[:, :3].tolist().index([0, 1, 2])
_LAGS = NAMINGS[:, :3].tolist().index([1, 2, 0])
_LAGGING_FEEDERS = 0.8  # the share on which such transformers lag as a rule, as IEEE C57.12.00 has it
_EXCEPTIONS = 0.02  # of a feeder's transformers, which shift the other way


class Walk(NamedTuple):
    """The phases as they were carried down the tree, under the names that the root was given."""

    phase: Ints  # by channel; -1 for no answer
    confidence: Floats  # by bus, in its phases against the root's
    line_to_line: Bools  # by bus: whether it is known to be on a single winding across two phases


def walk_down(draft: Draft, at_root: Ints) -> Walk:
    """Find every bus's phases from its parent's. `at_root` holds the phase index of each of the root's channels."""
    phase, line_to_line = _matched_phases(draft, at_root)
    confidence = _rename_by_labels(draft, phase, line_to_line)
    return Walk(phase, confidence, line_to_line)


def _matched_phases(draft: Draft, at_root: Ints) -> tuple[Ints, Bools]:
    """`Walk.phase` and `Walk.line_to_line`, before the labels are weighed."""
    readings = draft.readings
    columns = list(readings.channels.values())
    similarity = draft.similarity()
    first_phase = recorded_phases(readings)
    first_phase[columns[draft.tree.root]] = at_root
    phase_so_far = first_phase.tolist()
    line_to_line = np.zeros(len(columns), bool)
    for bus in top_down(draft.tree.parent):
        parent_bus = int(draft.tree.parent[bus])
        if parent_bus < 0:
            continue
        parent_phases = [phase_so_far[k] for k in columns[parent_bus]]
        if bus in draft.windings and min(parent_phases) >= 0:
            windings = draft.windings[bus]
            bus_phases = [phase_of_connection(winding, parent_phases) for winding in windings]
            is_across = is_across_two_phases(windings[0])
        elif _is_labelled_across(readings, columns[bus], columns[parent_bus], parent_phases):
            with_pair, pairs = by_pair(similarity(bus, parent_bus), np.array(parent_phases))
            bus_phases = [int(pairs[with_pair.sum(axis=0).argmax()])] * len(columns[bus])
            is_across = True
        else:
            bus_phases = phases_from_parent(
                readings, columns[bus], columns[parent_bus], similarity(bus, parent_bus), phase_so_far
            )
            is_across = False
        line_to_line[bus] = len(set(bus_phases)) == 1 and (is_across or line_to_line[parent_bus])
        for column, index in zip(columns[bus], bus_phases, strict=True):
            phase_so_far[column] = index
    return np.array(phase_so_far), line_to_line


def _rename_by_labels(draft: Draft, phase: Ints, line_to_line: Bools) -> Floats:
    """Weigh the readings against the labels at each bus, from the root down, and return `Walk.confidence`.

    Where the labels win, the phases of the bus and of all below it are renamed in `phase`.
    """
    parent = draft.tree.parent
    columns = list(draft.readings.channels.values())
    delta_wye_buses = _delta_wye_buses(draft)
    labels = _LabelEvidence(draft, delta_wye_buses)
    shift_priors = _shift_priors({bus: labels.log_likelihood(bus, phase) for bus in delta_wye_buses})
    connections = _ConnectionEvidence(draft, shift_priors)

    confidence = np.ones(len(parent))
    for bus in top_down(parent):
        if parent[bus] < 0:
            continue
        confidence[bus] = confidence[parent[bus]]
        bus_phases = phase[columns[bus]]
        edge_log_odds = connections.log_odds(bus, phase)
        if edge_log_odds is None or _rules_out_every_change(edge_log_odds, bus_phases):
            continue

        log_posterior = edge_log_odds + labels.log_likelihood(bus, phase)
        naming = likeliest_naming(log_posterior)
        confidence[bus] *= softmax(log_posterior) @ _namings_that_give(naming[bus_phases], bus_phases)

        is_below = labels.channels_at_or_below(bus)
        # A naming acts on the bus's own kind of index. If the bus is itself on a pair, those below are renamed alike.
        is_pair = line_to_line[draft.scope.bus_of_channel[is_below]] & ~line_to_line[bus]
        phase[is_below] = renamed(phase[is_below], is_pair, naming)
    return confidence


class _LabelEvidence:
    """What the labels at and below a bus say of the names of its phases."""

    def __init__(self, draft: Draft, delta_wye_buses: list[int]) -> None:
        self._recorded = recorded_phases(draft.readings)
        self._bus_of_channel = draft.scope.bus_of_channel
        self._ancestry = Ancestry(draft.tree.parent)
        self._nearest_delta_wye = _nearest_at_or_above(delta_wye_buses, draft.tree.parent)

    def channels_at_or_below(self, bus: int) -> Bools:
        """(channels,): whether each belongs to the bus's subtree."""
        return self._ancestry.subtree_contains(bus, self._bus_of_channel)

    def log_likelihood(self, bus: int, phase: Ints) -> Floats:
        """(6,): for each of `NAMINGS` of these (channels,) phases.

        Labels behind a further delta-wye transformer are left out. They count only for the way in which that shifts.
        """
        has_same_shift = self._nearest_delta_wye[self._bus_of_channel] == self._nearest_delta_wye[bus]
        is_counted = self.channels_at_or_below(bus) & has_same_shift
        return renaming_likelihoods(phase[is_counted], self._recorded[is_counted], self._bus_of_channel[is_counted])


class _ConnectionEvidence:
    """What the edge from a bus to its parent says of the names of its phases, apart from that bus's labels."""

    def __init__(self, draft: Draft, shift_priors: dict[int, Floats]) -> None:
        self._draft = draft
        self._shift_priors = shift_priors
        self._columns = list(draft.readings.channels.values())
        self._correlation = correlation_similarity(draft.readings)
        self._signal_share = signal_shares(draft.readings, draft.scope.noise)
        self._increment_count = int(draft.readings.consecutive.sum())

    def log_odds(self, bus: int, phase: Ints) -> Floats | None:
        """(6,): for each of `NAMINGS` of these (channels,) phases. None if the edge leaves no doubt."""
        if bus in self._shift_priors:
            return self._shift_priors[bus]
        windings = self._draft.windings.get(bus)
        if windings is None:
            return self._log_odds_by_correlation(bus, phase)
        if _is_bank(windings):
            bus_phases = phase[self._columns[bus]]
            return np.where(_namings_that_give(bus_phases, bus_phases), 0, -_BANK_EVIDENCE)
        return None

    def _log_odds_by_correlation(self, bus: int, phase: Ints) -> Floats:
        parent_bus = int(self._draft.tree.parent[bus])
        channels = self._columns[bus]
        parent_channels = self._columns[parent_bus]
        parent_phases = phase[parent_channels]
        correlation = self._correlation(bus, parent_bus)
        # Noise lets no correlation be higher than this.
        ceiling = np.sqrt(np.outer(self._signal_share[channels], self._signal_share[parent_channels]))
        if _is_labelled_across(self._draft.readings, channels, parent_channels, parent_phases.tolist()):
            ceiling, _ = by_pair(ceiling, parent_phases)
            correlation, parent_phases = by_pair(correlation, parent_phases)

        log_odds = match_evidence(correlation, ceiling, phase[channels], parent_phases, self._increment_count)
        if self._draft.peeled and len(set(parent_phases.tolist())) > 1:
            return np.maximum(log_odds, -_MAX_UNCONFIRMED)
        return log_odds


def _nearest_at_or_above(marked_buses: list[int], parent: Ints) -> Ints:
    """(buses,): the first of the marked buses on the way from each bus to its head, or -1 if there is none."""
    nearest = np.full(len(parent), -1)
    for bus in top_down(parent):
        if bus in marked_buses:
            nearest[bus] = bus
        elif parent[bus] >= 0:
            nearest[bus] = nearest[parent[bus]]
    return nearest


def _namings_that_give(new_phases: Ints, bus_phases: Ints) -> Bools:
    """(6,): whether each of `NAMINGS` turns a bus's phases into these. Several do if the bus has only one phase."""
    return np.asarray((NAMINGS[:, bus_phases] == new_phases).all(axis=1))


def _rules_out_every_change(log_odds: Floats, bus_phases: Ints) -> bool:
    """Whether each naming that would change the bus's phases is too unlikely for any labels to outweigh."""
    is_change = ~_namings_that_give(bus_phases, bus_phases)
    return bool((log_odds[is_change] < -_DECISIVE).all())


def renamed(phase: Ints, is_pair: Bools, naming: Ints) -> Ints:
    """The phase indices under one of `NAMINGS`. A pair is known by the phase that it lacks, as ab lacks c."""
    # The pair with the index p lacks the phase p + 2, so the pair that lacks the phase q has the index q + 1.
    lacking = naming[(phase + 2) % 3]
    return np.where(is_pair & (phase >= 0), (lacking + 1) % 3, naming[phase])


def _is_bank(windings: Floats) -> bool:
    """Whether three channels are fed through a transformer bank that mixes the parent's phases, such as a delta."""
    return len(windings) == 3 and int(np.count_nonzero(windings)) > 3


def _is_labelled_across(
    readings: Readings, channels: list[int], parent_channels: list[int], parent_phases: list[int]
) -> bool:
    """Whether the bus's labels put it on one winding across two phases, of a parent that has them to the neutral."""
    labels = [readings.labels[channel] for channel in channels]
    has_one_winding = len(labels) == 1 or are_legs(labels)
    is_parent_wye = len(set(parent_phases) - {-1}) > 1 and not is_line_to_line(readings.labels[parent_channels[0]])
    return has_one_winding and is_line_to_line(labels[0]) and is_parent_wye


def _delta_wye_buses(draft: Draft) -> list[int]:
    """The buses with three windings across the parent's phases, whose labels are not line to line too."""
    columns = list(draft.readings.channels.values())
    return [
        bus
        for bus, windings in draft.windings.items()
        if len(windings) == 3 and all(map(is_across_two_phases, windings))
        if not is_line_to_line(draft.readings.labels[columns[bus][0]])
    ]


def _shift_priors(label_likelihoods: dict[int, Floats]) -> dict[int, Floats]:
    """By delta-wye transformer, the log prior of each naming, given the labels behind the feeder's other ones.

    A feeder has a *rule*, that its transformers lead or that they lag, and a few of them are exceptions to it.

    Args:
        label_likelihoods: by transformer, the (6,) log-likelihood of the labels behind it under each naming.
    """
    # The rows are the feeder's rule, and the columns a transformer's shift: it leads, or it lags.
    shift_given_rule = np.array([[1 - _EXCEPTIONS, _EXCEPTIONS], [_EXCEPTIONS, 1 - _EXCEPTIONS]])
    rule_likelihoods = {
        bus: logsumexp(likelihood[[_LEADS, _LAGS]], b=shift_given_rule, axis=1)
        for bus, likelihood in label_likelihoods.items()
    }
    rule_log_prior = np.log([1 - _LAGGING_FEEDERS, _LAGGING_FEEDERS])
    rule_log_posterior = sum(rule_likelihoods.values(), rule_log_prior)
    priors = {}
    for bus, rule_likelihood in rule_likelihoods.items():
        # Its own labels are taken out again, since they are weighed against this prior later.
        rule_probability = softmax(rule_log_posterior - rule_likelihood)
        prior = np.zeros(len(NAMINGS))
        prior[[_LEADS, _LAGS]] = rule_probability @ shift_given_rule
        priors[bus] = finite_log(prior)
    return priors
