"""Build the tree from the leaves up. A bus is *open* until it has a parent, and then its flow joins the parent's.

1. Attach each bus whose own edge fits one parent beyond doubt. That parent may then be a leaf of what remains.
2. Visit the open buses, children first. Each takes the children whose currents its edge carries, and is then attached
   if its own edge fits. If it does not, the bus waits for its parent to take it.
3. The heads take their children.
4. A bus that is still open gets the parent that fits best, or else the one in the draft tree.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Readings
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.threads import one_thread
from feederproof.estimators.numerics.trees import top_down
from feederproof.estimators.wiring.clean.adoption import adopt
from feederproof.estimators.wiring.clean.children import ChildSearch
from feederproof.estimators.wiring.clean.edge_fit import CLOSE, COMPLETE, PLAUSIBLE, is_clear
from feederproof.estimators.wiring.clean.families import FamilySearch
from feederproof.estimators.wiring.clean.forest import Forest
from feederproof.estimators.wiring.clean.parents import ParentSearch
from feederproof.estimators.wiring.clean.samples import Samples
from feederproof.estimators.wiring.clean.visit_order import leaves_first
from feederproof.estimators.wiring.tree import Tree


@dataclass(frozen=True, eq=False)
class Peeled:
    """The tree that the branch-flow equations give, with the connections that they have shown."""

    tree: Tree
    exact: Bools  # by bus: whether the equations confirm its edge
    windings: dict[int, Floats]  # by bus, where beyond doubt: (its channels, the parent's), as in `connections.py`


def peel(readings: Readings, draft: Tree, constraints: Constraints) -> Peeled:
    """Build the tree by the four steps at the top of this module. The readings must have kW."""
    with one_thread():  # The matrices are small.
        forest = Forest(Samples.of(readings), draft.parent, constraints)
        parent_search = ParentSearch(forest)
        _attach_clear_fits(forest, parent_search)

        heads = forest.heads or [forest.top_of(draft.root)]
        child_search = ChildSearch(forest)
        family_search = FamilySearch(forest, parent_search, child_search)
        _visit_open_buses(forest, parent_search, child_search, family_search, heads)

        for head in heads:
            if forest.is_open[head] and (family := family_search.of_head(head)):
                adopt(forest, parent_search, head, family)
        _attach_the_rest(forest, parent_search)
    return _result(forest, draft)


def _attach_clear_fits(forest: Forest, parent_search: ParentSearch) -> None:
    """The buses that are deepest in the draft go first, and a bus is tried again whenever its flow grows."""
    place_from_top = np.argsort(top_down(forest.draft_parent)).tolist()
    queued = {bus for bus in forest.open_buses() if forest.flows[bus].any()}
    queue = sorted((-place_from_top[bus], bus) for bus in queued)
    while queue:
        _, bus = heapq.heappop(queue)
        queued.remove(bus)
        fits = parent_search.fits(bus, forest.flows[bus])
        if is_clear(fits, COMPLETE):
            forest.attach_by_fit(bus, fits)
            top = forest.top_of(bus)
            if top not in queued and top not in forest.heads:
                queued.add(top)
                heapq.heappush(queue, (-place_from_top[top], top))


def _visit_open_buses(
    forest: Forest,
    parent_search: ParentSearch,
    child_search: ChildSearch,
    family_search: FamilySearch,
    heads: list[int],
) -> None:
    with_voltage = [bus for bus in forest.open_buses() if parent_search.has_voltage[bus] and bus not in heads]
    changes = {bus: parent_search.changes_of(bus) for bus in with_voltage}
    stack = leaves_first(changes, [parent_search.changes_of(head) for head in heads])[::-1]
    to_visit = set(stack)
    waiting: set[int] = set()  # for the visits of their children
    while stack:
        bus = stack.pop()
        if bus not in to_visit or not forest.is_open[bus]:
            continue
        fits = parent_search.fits(bus, forest.flows[bus])
        family = family_search.of_bus(bus, fits)
        if family and family.flow is not forest.flows[bus]:  # It has children, or gaps where something switched.
            # Where the order is wrong, a child must first have its own children, and may prove to have another parent.
            unvisited = [child.bus for child in family.children if child.bus in to_visit and child.bus not in waiting]
            if unvisited:
                waiting.add(bus)
                stack += [bus, *unvisited]
                continue
            adopt(forest, parent_search, bus, family)
            child_search.update(bus)
            fits = parent_search.fits(bus, forest.flows[bus])
        to_visit.remove(bus)
        waiting.discard(bus)

        if is_clear(fits, PLAUSIBLE):
            forest.attach_by_fit(bus, fits)
            top = forest.top_of(bus)
            child_search.update(top)
            if top in changes and top not in to_visit:  # Its flow was incomplete at its visit.
                to_visit.add(top)
                stack.append(top)


def _attach_the_rest(forest: Forest, parent_search: ParentSearch) -> None:
    for bus in reversed(top_down(forest.draft_parent)):
        if not forest.is_open[bus] or bus in forest.heads:
            continue
        flow = forest.flows[bus]
        fits = parent_search.fits(bus, flow)
        is_draft_root = forest.draft_parent[bus] < 0
        if fits and fits[0].unexplained < (CLOSE if is_draft_root else PLAUSIBLE):
            forest.attach_by_fit(bus, fits)
            continue
        parent = forest.drafted_parent(bus)
        if parent < 0:
            continue
        if fit := parent_search.fit_to(bus, parent, flow):
            forest.attach_on_matched_phases(bus, fit)
        else:  # The phases of a meter without a voltage are not known, so its flow is left out.
            forest.attach(bus, parent, np.zeros((len(flow), len(forest.voltage[parent]))), np.zeros_like(flow))


def _result(forest: Forest, draft: Tree) -> Peeled:
    """An edge that the equations do not confirm has the draft's confidence, if the draft has it too."""
    parent = np.array(forest.parent)
    is_exact = np.zeros(len(parent), bool)
    confidence = draft.confidence * (parent == draft.parent)
    runner_up = draft.runner_up.copy()
    windings = {}
    for bus, evidence in forest.evidence.items():
        is_exact[bus] = evidence.is_exact
        runner_up[bus] = evidence.runner_up
        if evidence.is_exact:
            confidence[bus] = evidence.confidence
        if evidence.windings is not None:
            windings[bus] = evidence.windings
    runner_up[runner_up == parent] = -1
    tree = Tree(parent, confidence, runner_up, forest.top_of(draft.root), is_exact)
    return Peeled(tree, is_exact, windings)
