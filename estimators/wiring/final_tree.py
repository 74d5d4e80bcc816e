"""Stage: the final tree.

On clean readings with kW the draft is already final. By clean voltages alone, a metered primary gets the tree of
`resistance_tree.py`. On noisy readings the tree is drawn again, now that the phases are known, and with kW it is then
improved by the search of `noisy/`.
"""

from dataclasses import replace

import numpy as np

from feederproof.estimators.numerics.threads import one_thread
from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.metering import Metering
from feederproof.estimators.wiring.noisy.allowed_parents import AllowedParents
from feederproof.estimators.wiring.noisy.denoising import Denoised
from feederproof.estimators.wiring.noisy.patches import PatchCutter
from feederproof.estimators.wiring.resistance_tree import MAX_CHANNELS, resistance_tree
from feederproof.estimators.wiring.tree import Tree

_WITHOUT_CHOW_LIU = 0.85  # the most confidence in an edge of the resistance tree that the Chow-Liu tree lacks
_SIMILAR_BUSES = 7  # nearest neighbours by voltage that are tried as parents, beside those near in the tree


def find_tree(draft: Draft, metering: Metering) -> Tree:
    """The final tree, by the method that suits the readings."""
    denoised = draft.denoised
    if denoised is None:
        return _clean_tree(draft, metering)
    phase = metering.phasing.phase.tolist()
    tree = denoised.tree(phase)
    if denoised.series is None or not metering.meters_are_on_lines or draft.scope.health.too_weak:
        return tree
    from feederproof.estimators.wiring.noisy.feeder_search import FeederSearch  # Its compiler is slow to load.

    cutter = PatchCutter(
        series=denoised.series,
        channel_bus=draft.scope.bus_of_channel,
        channel_phase=np.maximum(phase, 0),  # A channel of unknown phase is fitted as if on the first.
        similar_buses=_similar_buses(denoised, phase),
    )
    allowed = AllowedParents.of(denoised.neighbours, phase, tree.parent)
    # The matrices are small, and one thread also keeps the rounding, and so the search, the same everywhere.
    with one_thread():
        return FeederSearch(tree, cutter, allowed).run()


def is_drawn_by_resistance(draft: Draft, metering: Metering) -> bool:
    """Whether the final tree is `resistance_tree`. Only the Chow-Liu tree knows of the prior's parts."""
    if draft.denoised or draft.peeled or not metering.is_primary_metered:
        return False
    return len(draft.readings.buses) <= MAX_CHANNELS and len(draft.scope.constraints.parts) == 1


def _clean_tree(draft: Draft, metering: Metering) -> Tree:
    if not is_drawn_by_resistance(draft, metering):
        return draft.tree
    assert draft.compared is not None
    tree = resistance_tree(draft.compared, draft.scope.constraints, draft.scope.is_moving)
    return replace(tree, confidence=np.where(tree.parent == draft.tree.parent, 1, _WITHOUT_CHOW_LIU))


def _similar_buses(denoised: Denoised, phase: list[int]) -> list[list[int]]:
    """For each bus, the others of most similar voltage, the most similar first."""
    distance = denoised.neighbours.distance(phase)
    np.fill_diagonal(distance, np.inf)
    count = min(_SIMILAR_BUSES, len(distance) - 1)
    return np.argsort(distance, kind="stable")[:, :count].tolist()
