"""Stage: each edge's confidence, from the readings in hand.

An edge that the branch-flow equations have judged keeps its posterior. Any other rests on voltages alone, and gets the
least of its margin's confidence, its agreement between blocks of time, and its chance under the wire test.
"""

from dataclasses import dataclass

import numpy as np

from feederproof.errors import some
from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.statistics import MAX_CONFIDENCE
from feederproof.estimators.wiring.agreement import agreement
from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.groups import Groups
from feederproof.estimators.wiring.margins import Tree
from feederproof.estimators.wiring.wires import wire_chances

_GUESS = 0.05  # of an edge to a meter that says nothing, or between two transformers
_WITHOUT_TRUNK = 0.5  # Meters that hang from an unmetered junction are neighbours in more than one right tree.
# The most for an edge that may point the wrong way, that power fails to explain, or whose meters' clocks differ.
_UNCHECKED = 0.9
_UNFIT_SHARE = 0.02  # of the edges. For fewer, drawing the tree again is not worth its time, and they get half.
_USABLE_TREE = 0.7  # Under this mean confidence, a third of the site visits would be wasted.


@dataclass(frozen=True, eq=False)
class Confidence:
    edges: Floats  # by bus, of the edge to its parent
    labels: Floats  # by channel
    notes: list[str]
    usable: bool = False  # whether the tree is worth acting on


def weigh_confidence(draft: Draft, groups: Groups, tree: Tree) -> Confidence:
    scope, has_parent, notes = draft.scope, tree.parent >= 0, []
    names, labels = list(scope.readings.channels), np.minimum(groups.phasing.confidence, MAX_CONFIDENCE)
    if scope.health.too_weak:
        return Confidence(np.full(len(names), _GUESS), np.full(len(labels), 1 / 3), [])
    edges = np.minimum(_from_voltages(draft, groups, tree), MAX_CONFIDENCE)
    if draft.denoised and (matched := groups.phasing.matched) is not None:
        # Only parents with a bus's phases were tried, so a doubt about those of it or above it is one about the edge.
        above = np.where(has_parent, tree.parent, tree.root)
        edges = np.minimum.reduce([edges, matched, matched[above], matched[above[above]]])
    still = np.bincount(scope.peers.bus, scope.peers.moving) == 0
    # Any edge may pass over a meter that says nothing.
    edges *= 1 - np.mean(still & has_parent)
    edges[still | (has_parent & still[tree.parent])] = _GUESS
    if still.any():
        notes.append(f"No usable change in voltage at {some(np.array(names)[still])}: placed by guess.")
    if not groups.trunk:
        edges *= _WITHOUT_TRUNK
        if groups.transformer is not None:
            edges = np.where(groups.transformer == groups.transformer[tree.parent], edges, np.minimum(edges, _GUESS))
        notes.append("The trunk has no meters, so an edge only joins neighbouring meters; it need not be a wire.")
    elif not scope.limits.heads:
        # Power shows which way an edge points, except at the top, which was only chosen as the steadiest.
        checked = (tree.parent != tree.root) & (False if tree.fitted is None else tree.fitted)
        edges = np.where(checked, edges, np.minimum(edges, _UNCHECKED))
        notes.append(f"With no root to trust, the tree hangs from {names[tree.root]}, the steadiest bus.")
    clocks = scope.health.clocks
    smeared = np.append(np.isin(names, clocks.blurred) | (not clocks.corrected), False)  # The last stands for no bus.
    edges = np.where(
        smeared[:-1] | smeared[tree.parent] | smeared[tree.runner_up], np.minimum(edges, _UNCHECKED), edges
    )
    for a, b in scope.limits.known:
        edges[a if tree.parent[a] == b else b] = 1
    expected = edges[has_parent].mean() if has_parent.any() else 1
    if expected < _USABLE_TREE and groups.trunk:
        notes.append(
            f"These readings cannot support a tree: expect only about {100 * expected:.0f}% of its edges to be right. "
            "More days, finer voltage readings, or kW and kvar would help. Phases need far less; see their confidence."
        )
    return Confidence(edges, labels, notes, bool(expected >= _USABLE_TREE))


def _from_voltages(draft: Draft, groups: Groups, tree: Tree) -> Floats:
    unfit = tree.parent >= 0 if tree.fitted is None else (tree.parent >= 0) & ~tree.fitted
    if unfit.mean() < _UNFIT_SHARE or not groups.trunk:
        return np.where(unfit, tree.confidence / (1 + groups.trunk), tree.confidence)
    stable = agreement(draft, groups.phasing.phase, tree.parent, unfit)
    wire = wire_chances(draft.readings, np.where(unfit, tree.parent, -1), draft.scope.noise.level)
    margin = draft.tree.confidence if draft.denoised else tree.confidence
    if draft.denoised:
        margin = np.sqrt(margin)
    most = 1.0 if tree.fitted is None else _UNCHECKED
    return np.where(unfit, np.minimum.reduce([margin * stable, wire, np.full(len(wire), most)]), tree.confidence)
