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
_LEADS, _LAGS = (NAMINGS[:, :3].tolist().index(order) for order in ([0, 1, 2], [1, 2, 0]))
_LAGGING_FEEDERS = 0.8  # the share on which such transformers lag as a rule, as IEEE C57.12.00 has it
_EXCEPTIONS = 0.02  # of a feeder's transformers, which shift the other way


class Walk(NamedTuple):
    phase: Ints  # by channel; -1 for no answer
    confidence: Floats  # by bus, in its phases against the root's
    line_to_line: Bools  # by bus: whether it is known to be on a single winding across two phases


def walk_down(draft: Draft, at_root: Ints) -> Walk:
    """`at_root` holds the phase index of each of the root's channels."""
    phase, line_to_line = _matched_phases(draft, at_root)
    confidence = _rename_by_labels(draft, phase, line_to_line)
    return Walk(phase, confidence, line_to_line)


def _matched_phases(draft: Draft, at_root: Ints) -> tuple[Ints, Bools]:
    readings = draft.readings
    columns = list(readings.channels.values())
    similarity = draft.similarity()
    phase = recorded_phases(readings)
    phase[columns[draft.tree.root]] = at_root
    found = phase.tolist()
    line_to_line = np.zeros(len(columns), bool)
    for bus in top_down(draft.tree.parent):
        above = int(draft.tree.parent[bus])
        if above < 0:
            continue
        above_phases = [found[k] for k in columns[above]]
        if bus in draft.windings and min(above_phases) >= 0:
            windings = draft.windings[bus]
            own = [phase_of_connection(winding, above_phases) for winding in windings]
            is_across = is_across_two_phases(windings[0])
        elif _is_labelled_across(readings, columns[bus], columns[above], above_phases):
            with_pair, pairs = by_pair(similarity(bus, above), np.array(above_phases))
            own = [int(pairs[with_pair.sum(axis=0).argmax()])] * len(columns[bus])
            is_across = True
        else:
            own = phases_from_parent(readings, columns[bus], columns[above], similarity(bus, above), found)
            is_across = False
        line_to_line[bus] = len(set(own)) == 1 and (is_across or line_to_line[above])
        for column, index in zip(columns[bus], own, strict=True):
            found[column] = index
    return np.array(found), line_to_line


def _rename_by_labels(draft: Draft, phase: Ints, line_to_line: Bools) -> Floats:
    """Return `Walk.confidence`. Branches whose labels outweigh the readings are renamed in `phase`."""
    readings = draft.readings
    parent = draft.tree.parent
    columns = list(readings.channels.values())
    recorded = recorded_phases(readings)
    bus_of_channel = draft.scope.bus_of_channel
    ancestry = Ancestry(parent)
    correlation = correlation_similarity(readings)
    signal = signal_shares(readings, draft.scope.noise)
    samples = int(readings.consecutive.sum())

    delta_wye = _delta_wye_buses(draft)
    last_shift = np.full(len(parent), -1)  # by bus: the nearest delta-wye bus at or above it
    for bus in top_down(parent):
        if bus in delta_wye:
            last_shift[bus] = bus
        elif parent[bus] >= 0:
            last_shift[bus] = last_shift[parent[bus]]

    def label_evidence(bus: int) -> Floats:
        """From the labels at and below it. Those behind a further shift count only for that shift's direction."""
        counts = ancestry.subtree_contains(bus, bus_of_channel) & (last_shift[bus_of_channel] == last_shift[bus])
        return renaming_likelihoods(phase[counts], recorded[counts], bus_of_channel[counts])

    shifts = _shift_priors({bus: label_evidence(bus) for bus in delta_wye})
    confidence = np.ones(len(parent))
    for bus in top_down(parent):
        above = int(parent[bus])
        if above < 0:
            continue
        confidence[bus] = confidence[above]
        own = phase[columns[bus]]
        if bus in shifts:
            evidence = shifts[bus]
        elif bus in draft.windings:
            if not _is_bank(draft.windings[bus]):
                continue
            evidence = np.where((NAMINGS[:, own] == own).all(axis=1), 0, -_BANK_EVIDENCE)
        else:
            ceiling = np.sqrt(np.outer(signal[columns[bus]], signal[columns[above]]))
            measured = correlation(bus, above)
            above_phases = phase[columns[above]]
            if _is_labelled_across(readings, columns[bus], columns[above], above_phases.tolist()):
                ceiling, _ = by_pair(ceiling, above_phases)
                measured, above_phases = by_pair(measured, above_phases)
            evidence = match_evidence(measured, ceiling, own, above_phases, samples)
            if draft.peeled and len(set(above_phases.tolist())) > 1:
                evidence = np.maximum(evidence, -_MAX_UNCONFIRMED)
        is_change = (NAMINGS[:, own] != own).any(axis=1)
        if (evidence[is_change] < -_DECISIVE).all():
            continue
        log_posterior = evidence + label_evidence(bus)
        best = likeliest_naming(log_posterior)
        confidence[bus] *= softmax(log_posterior) @ (NAMINGS[:, own] == best[own]).all(axis=1)
        below = ancestry.subtree_contains(bus, bus_of_channel)
        is_pair = line_to_line[bus_of_channel[below]] & ~line_to_line[bus]
        phase[below] = renamed(phase[below], is_pair, best)
    return confidence


def renamed(phase: Ints, is_pair: Bools, naming: Ints) -> Ints:
    """The phase indices under one of `NAMINGS`. A pair is known by the phase that it lacks, as ab lacks c."""
    lacking = naming[(phase + 2) % 3]
    return np.where(is_pair & (phase >= 0), (lacking + 1) % 3, naming[phase])


def _is_bank(windings: Floats) -> bool:
    """Whether three channels are fed otherwise than from one of the parent's phases each."""
    return len(windings) == 3 and int(np.count_nonzero(windings)) > 3


def _is_labelled_across(readings: Readings, channels: list[int], above: list[int], above_phases: list[int]) -> bool:
    """Whether the bus's labels put it on one winding across two phases, of a parent that has them to the neutral."""
    labels = [readings.labels[channel] for channel in channels]
    has_one_winding = len(labels) == 1 or are_legs(labels)
    is_parent_wye = len(set(above_phases) - {-1}) > 1 and not is_line_to_line(readings.labels[above[0]])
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


def _shift_priors(label_evidence: dict[int, Floats]) -> dict[int, Floats]:
    """By delta-wye transformer, the log prior of each naming, given the labels behind the feeder's other ones."""
    # The rows are the feeder's rule, and the columns a transformer's shift: it leads, or it lags.
    by_rule = np.array([[1 - _EXCEPTIONS, _EXCEPTIONS], [_EXCEPTIONS, 1 - _EXCEPTIONS]])
    for_rule = {bus: logsumexp(own[[_LEADS, _LAGS]], b=by_rule, axis=1) for bus, own in label_evidence.items()}
    total = sum(for_rule.values(), np.log([1 - _LAGGING_FEEDERS, _LAGGING_FEEDERS]))
    priors = {}
    for bus, own in for_rule.items():
        prior = np.zeros(len(NAMINGS))
        prior[[_LEADS, _LAGS]] = softmax(total - own) @ by_rule
        priors[bus] = finite_log(prior)
    return priors
