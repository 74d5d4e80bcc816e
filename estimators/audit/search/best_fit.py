"""The best fit on the primary, among several starts. Wrong labels may lead one start to confirm them."""

from functools import partial

import numpy as np

from feederproof.estimators.audit.likelihood.primary import Primary
from feederproof.estimators.audit.likelihood.sensitivities import CONNECTIONS
from feederproof.estimators.audit.prior.labels import Labels
from feederproof.estimators.audit.search.connections import ConnectionSearch, PrimaryFit
from feederproof.estimators.audit.search.restarts import (
    clustered_voltages,
    is_another_grouping,
    opposite_starts,
    starts_with_a_section_moved,
)
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.naming import likeliest_naming, naming_likelihoods
from feederproof.estimators.numerics.threads import map_in_threads

_MAX_SECTION_MOVES = 3
_SECTION_FINALISTS = 4  # of the starts for one move, which get the further passes

FinishedFit = tuple[PrimaryFit, float]  # with the probability that its phases rotate a, b, c


def best_fit(secondary: SecondaryFit, primary: Primary) -> FinishedFit:
    """Start from the labels, and from each other grouping that the readings suggest. Then try to move sections."""
    search = ConnectionSearch(primary, secondary.prior)
    labels = Labels(secondary.assignment, secondary.prior, primary.head_evidence)
    by_labels = labels.belief(np.zeros((len(primary), CONNECTIONS))).phase
    by_voltages = _starts_by_voltages(secondary, primary)
    has_names = (secondary.segments.recorded_phase >= 0).any() or primary.head_evidence.any()
    start = by_labels if has_names or not by_voltages else by_voltages.pop()
    best = search.further_passes(search.first_fit(start, labels))

    fit = best[0]
    differs = partial(is_another_grouping, primary, fit.belief.phase)
    opposite = _first_passes(search, fit, opposite_starts(primary, fit.belief, by_labels))
    rivals = map_in_threads(search.further_passes, opposite)
    for start in filter(differs, by_voltages):
        rival = search.further_passes(search.first_fit(start, labels))
        if _gains_enough(search, primary, rival[0], fit):
            rivals.append(rival)
    # A rival that only gives the phases other names is no better.
    best = _likeliest(search, [best, *(rival for rival in rivals if differs(rival[0].belief.phase))])

    for _ in range(_MAX_SECTION_MOVES):
        moved = _with_a_section_moved(search, primary, best[0], by_labels)
        if not moved:
            break
        best = moved
    return best


def _starts_by_voltages(secondary: SecondaryFit, primary: Primary) -> list[Floats]:
    """Three clusters of the voltages, named as most labels have it. There is no such start for fewer groups."""
    if primary.has_voltage.sum() < 3:
        return []
    segments = secondary.segments
    cluster = clustered_voltages(primary.voltage)
    likelihoods = naming_likelihoods(cluster[secondary.group], segments.recorded_phase, segments.meter_interval)
    return [np.eye(3)[likeliest_naming(likelihoods)[cluster]]]


def _with_a_section_moved(
    search: ConnectionSearch, primary: Primary, fit: PrimaryFit, by_labels: Floats
) -> FinishedFit | None:
    """None unless such a move gains enough."""
    moved = _first_passes(search, fit, starts_with_a_section_moved(primary, fit.belief, by_labels))
    by_phases = {rival.belief.phase.argmax(axis=1).tobytes(): rival for rival in moved}
    by_phases.pop(fit.belief.phase.argmax(axis=1).tobytes(), None)  # Those have only come back.
    if not by_phases:
        return None
    finalists = sorted(by_phases.values(), key=search.log_posterior)[-_SECTION_FINALISTS:]
    best = _likeliest(search, map_in_threads(search.further_passes, finalists))
    return best if _gains_enough(search, primary, best[0], fit) else None


def _gains_enough(search: ConnectionSearch, primary: Primary, rival: PrimaryFit, fit: PrimaryFit) -> bool:
    return search.log_posterior(rival) >= search.log_posterior(fit) + primary.parameters.min_section_gain


def _first_passes(search: ConnectionSearch, fit: PrimaryFit, starts: list[Floats]) -> list[PrimaryFit]:
    """From these (groups, connections) probabilities, with the reference and the phase sequence of the fit."""
    one_pass = partial(search.one_pass, reference_weight=fit.reference_weight, phase_sequence=fit.model.phase_sequence)
    return map_in_threads(one_pass, starts)


def _likeliest(search: ConnectionSearch, fits: list[FinishedFit]) -> FinishedFit:
    return max(fits, key=lambda finished: search.log_posterior(finished[0]))
