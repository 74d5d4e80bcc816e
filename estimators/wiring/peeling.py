"""The tree of clean readings with power, built from the leaves up.

A leaf's own load explains the drop from its parent exactly (`exact_fit.py`). Once it is attached, its flow counts as
its parent's load, which may then be a leaf of what remains. The best fit is always taken first. A bus that fits nowhere
keeps its parent in the Chow-Liu tree. Where two parents fit nearly alike, Kirchhoff's current law decides: the edge
between them either carries the child's current or does not.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from feederproof.estimators.contract import Bools, Ints, Readings
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.trees import children_of, depth_first, top_down
from feederproof.estimators.wiring.exact_fit import EXACT, PLAUSIBLE, Fit, Fitter, Flows
from feederproof.estimators.wiring.margins import Rivals, Tree

_NEAR_IN_TREE, _MAX_INFORMATIVE, _SUGGESTED = 5, 3, 4  # candidate parents of each kind
_REACH, _EVERYWHERE = 200, 10**9  # channels around the best parent so far, among which others are suggested
_HOPS = 12  # The fit improves along the way to the parent, which may lie beyond the first candidates.
_PERFECT = 1e-10  # A fit that leaves less of the drop is at the readings' own precision.
_ONE_PHASE_ERROR = 1e-6  # what a transformer's magnetising current leaves, and more
_PROMISING = 0.3  # A fit that leaves more of the drop lacks a child's current, and looking further is in vain.
_CLOSE_RIVAL = 30  # times the misfit. Up to this, a rival is also judged by the edges between the two parents.
_RIVALS_JUDGED = 4
_LONGEST_PATH = 8  # edges between two such parents
_MIN_GAIN = 0.05  # in the summed log misfit: over 320 increments, a log-likelihood of 8
_ROUNDS = 4  # Each undoes what one layer of misplaced buses spoilt; a second is rare.
_MAX_REOPENINGS = 2  # of one bus, which bounds the work where nothing fits well
_TIED = 4  # times the misfit. Within this, the edge's own fit cannot tell two parents apart.
_SIDE_LOAD = (
    0.25  # of the squared drop between two such parents. With less from other loads, both are on the bus's way.
)


@dataclass(frozen=True, eq=False)
class Peeled:
    tree: Tree
    exact: Bools  # by bus: whether its edge fits
    matches: dict[int, Ints]  # where that is beyond doubt, the parent's channel that each of the bus's continues


def peel(readings: Readings, draft: Tree, rivals: Rivals, limits: Constraints) -> Peeled:
    peeling = _Peeling(Fitter(readings, depth_first(draft.parent)), draft, rivals, limits)
    for _ in range(_ROUNDS):
        peeling.attach_all()
        # A bus that was misplaced spoils the fits above it, which deserve another try.
        if not peeling.settle_rivals() or not peeling.reopen_unfit():
            break
    peeling.attach_all()
    peeling.offer_idle_buses()
    exact = peeling.exact()
    confidence = np.where(
        exact, 1 / (1 + np.exp(-2 * peeling.margin)), draft.confidence * (peeling.parent == draft.parent)
    )
    runner_up = np.where(exact, peeling.runner_up, draft.runner_up)
    root = _path_up(peeling.parent, draft.root)[-1]
    matches = {bus: fit.match for bus, fit in peeling.fits.items() if exact[bus] and fit.decisive}
    return Peeled(Tree(peeling.parent, confidence, runner_up, root, exact), exact, matches)


class _Peeling:
    def __init__(self, fitter: Fitter, draft: Tree, rivals: Rivals, limits: Constraints) -> None:
        self._fitter, self._rivals, self._limits = fitter, rivals, limits
        self._pinned = {bus: int(draft.parent[bus]) for bus in limits.pinned(draft.parent)}
        self._draft, self._draft_children, count = draft.parent, children_of(draft.parent), limits.count
        self.parent, self.runner_up, self.margin = np.full(count, -1), np.full(count, -1), np.full(count, np.inf)
        self.fits: dict[int, Fit] = {}
        self._close: dict[int, list[int]] = {}
        self._flows = [fitter.load(bus) for bus in range(count)]
        self._sent: dict[int, Flows] = {}
        self._best: dict[int, Fit | None] = {}  # of each bus that is not yet attached
        self._queue: list[tuple[float, int]] = []  # of buses that fit, the best first
        self._stuck: list[tuple[int, int]] = []  # of loaded buses that do not, the deepest in the draft first
        self._depth, self._reopened = np.argsort(top_down(draft.parent)).tolist(), [0] * count
        self._searched: set[int] = set()  # thoroughly
        for bus in sorted(set(range(count)).difference(limits.heads)):
            self._consider(bus)

    def exact(self) -> Bools:
        return np.array([bus in self.fits and self.fits[bus].share < EXACT for bus in range(len(self.parent))])

    def attach_all(self) -> None:
        for loaded in (True, False):
            if not loaded:  # Buses with no flow wait longest, since a child may yet find them.
                self._stuck = sorted((-self._depth[bus], bus) for bus in self._best)
            while self._queue or self._stuck:
                if not self._queue:
                    if (bus := heapq.heappop(self._stuck)[1]) in self._best:
                        self._consider(bus, thorough=True) if bus not in self._searched else self._attach_as_drafted(
                            bus
                        )
                        self._searched.add(bus)
                    continue
                share, bus = heapq.heappop(self._queue)
                if (fit := self._best.get(bus)) and fit.share == share:
                    self._consider(bus) if self._below(fit.parent, bus) else self._attach(bus, fit.parent, fit)

    def _attach_as_drafted(self, bus: int) -> None:
        if (above := self._drafted_parent(bus)) >= 0:
            self._attach(bus, above, next(iter(self._fitter.fit(bus, self._flows[bus], [above])), None))

    def _drafted_parent(self, bus: int) -> int:
        """Of the bus with all that hangs from it, or -1. The draft often has a transformer below its own customers."""
        above = int(self._draft[bus])
        while above >= 0 and (self._below(above, bus) or (bus, above) in self._limits.banned):
            above = int(self._draft[above])
        return above

    def _attach(self, bus: int, above: int, fit: Fit | None) -> None:
        del self._best[bus]
        self.parent[bus] = above
        if fit is None:
            return
        # A child may come late, to a bus that fitted well enough without it. That bus then looks for a parent anew.
        late = self.parent[above] >= 0 and fit.share < EXACT and self._reopened[above] < _MAX_REOPENINGS
        opened = self._detach(above) if late else [above]
        self.fits[bus], self._sent[bus] = _light(fit), self._fitter.sent(bus, self._flows[bus], fit)
        self._flows[above] = self._flows[above] + self._sent[bus]
        for member in (member for member in opened if member in self._best):
            self._consider(member)

    def _detach(self, bus: int) -> list[int]:
        """Undo the edges from the bus up, whose flows are about to change. Return the buses on that path."""
        path = _path_up(self.parent, bus)
        for member, above in reversed(list(pairwise(path))):
            self._flows[above] = _less(self._flows[above], self._sent.pop(member, 0.0))
            self.fits.pop(member, None)
            self.parent[member], self._best[member], self.margin[member] = -1, None, np.inf
            self._reopened[member] += 1
        return path

    def reopen_unfit(self) -> bool:
        """Let the buses that fit nowhere look again, if there are any."""
        unfit = np.flatnonzero(~self.exact() & (self.parent >= 0)).tolist()
        opened = {member for bus in unfit for member in self._detach(bus)}
        for bus in sorted(opened.intersection(self._best)):
            self._consider(bus)
        return bool(unfit)

    def offer_idle_buses(self) -> None:
        """A bus that is astray has most likely passed over one that was then left with no flow."""
        idle = [bus for bus, flows in enumerate(self._flows) if self.parent[bus] >= 0 and not flows[0].any()]
        known = self._limits.pinned(self.parent)
        for bus in [bus for bus, fit in self.fits.items() if _is_astray(fit) and bus not in known]:
            offered = [k for k in idle if (bus, k) not in self._limits.banned and not self._below(k, bus)]
            fits = self._fitter.fit(bus, self._flows[bus], offered) if offered else []
            if fits and (best := _nearest_on_run(fits)).misfit * _CLOSE_RIVAL < self.fits[bus].misfit:
                self.runner_up[bus], self.parent[bus], self.fits[bus] = self.parent[bus], best.parent, _light(best)

    def _consider(self, bus: int, thorough: bool = False) -> None:
        """Find the bus's best parent for the flows that it has so far."""
        self._best[bus], tried = None, dict[int, Fit]()
        if (loaded := self._flows[bus][0].any()) or thorough:
            heapq.heappush(self._stuck, (-self._depth[bus], bus))
        if not loaded:
            return
        centre, best, suggested = bus, None, list[int]()
        for _ in range(_HOPS):
            if not (fresh := [other for other in self._candidates(bus, centre, suggested) if other not in tried]):
                break
            tried |= {fit.parent: fit for fit in self._fitter.fit(bus, self._flows[bus], fresh)}
            if not tried:
                break
            best = _nearest_on_run(list(tried.values()))
            if best.share > _PROMISING and not thorough:
                break
            reach = _EVERYWHERE if thorough or _is_astray(best) else _REACH
            centre, suggested = (
                best.parent,
                self._fitter.suggested(best, _SUGGESTED, reach) if best.share > _PERFECT else [],
            )
        if best is None or best.share >= (PLAUSIBLE if self._draft[bus] >= 0 else EXACT):
            return
        others = sorted((fit for fit in tried.values() if fit is not best), key=lambda fit: fit.misfit)
        self._close[bus] = [fit.parent for fit in others[:_RIVALS_JUDGED] if fit.misfit < _CLOSE_RIVAL * best.misfit]
        self.runner_up[bus] = others[0].parent if others else -1
        self._best[bus] = _light(best)
        heapq.heappush(self._queue, (best.share, bus))

    def _candidates(self, bus: int, centre: int, suggested: list[int]) -> list[int]:
        if bus in self._pinned:
            return [] if self._below(self._pinned[bus], bus) else [self._pinned[bus]]
        ball = [centre]
        for member in ball:
            if len(ball) > _NEAR_IN_TREE:
                break
            around = (self.parent[member], self._draft[member], *self._draft_children[member][:_NEAR_IN_TREE])
            ball += [int(other) for other in dict.fromkeys(around) if other >= 0 and other not in ball]
        tops = [_path_up(self.parent, other)[-1] for other in suggested]
        informative = self._rivals.best(centre, _MAX_INFORMATIVE)
        others = dict.fromkeys([*ball, *suggested, *tops, *informative, self._drafted_parent(bus)])
        return [k for k in others if k >= 0 and (bus, k) not in self._limits.banned and not self._below(k, bus)]

    def _below(self, other: int, bus: int) -> bool:
        up = self.parent.data
        while other >= 0 and other != bus:
            other = up[other]
        return other == bus

    def settle_rivals(self) -> bool:
        """Move each bus to a close rival if all the edges concerned then fit better. Return whether any moved."""
        moved = False
        for bus in reversed(top_down(self.parent)):
            if bus not in self._close or bus not in self.fits or bus in self._pinned:
                continue
            options = [(*found, rival) for rival in self._close.pop(bus) if (found := self._tried_under(bus, rival))]
            if not options:
                continue
            gain, changes, self.runner_up[bus] = max(options, key=lambda option: option[0])
            self.margin[bus] = abs(gain)
            if gain > _MIN_GAIN:
                self.parent[bus], self.runner_up[bus] = self.runner_up[bus], self.parent[bus]
                moved, self._pinned[bus] = True, int(self.parent[bus])
                for member, (flows, fit, sent) in changes.items():
                    self._flows[member], self.fits[member], self._sent[member] = flows, _light(fit), sent
        return moved

    def _tried_under(self, bus: int, rival: int) -> tuple[float, dict[int, tuple[Flows, Fit, Flows]]] | None:
        """The fall in the summed log misfit if the bus hung from the rival, and the edges that would change."""
        # Paths that do not meet within these steps are too long.
        old, new = (_path_up(self.parent, start, _LONGEST_PATH) for start in (self.parent[bus], rival))
        shared = set(old) & set(new)
        old, new = (list(takewhile(lambda member: member not in shared, path)) for path in (old, new))
        if rival == self.parent[bus] or bus in new or len(old) + len(new) > _LONGEST_PATH:
            return None
        if not all(member in self.fits for member in (*old, *new)):
            return None
        if old and not _less(self._flows[old[0]], self._sent[bus])[0].any():
            return None  # The parent's own drop would be left with no current to cause it.
        changes: dict[int, tuple[Flows, Fit, Flows]] = {}

        def carried(path: list[int], parents: Iterator[int], extra: Flows | float) -> bool:
            for member in path:
                flows = _less(self._flows[member], -extra)
                if not (fits := self._fitter.fit(member, flows, [next(parents)])):
                    return False
                changes[member] = flows, fits[0], self._fitter.sent(member, flows, fits[0])
                extra = changes[member][2] - (0 if member == bus else self._sent[member])
            return True

        if not carried([bus, *new], iter([rival, *self.parent[new].tolist()]), 0.0):
            return None
        if not carried(old, iter(self.parent[old].tolist()), -self._sent[bus]):
            return None
        return sum(np.log(self.fits[member].misfit / fit.misfit) for member, (_, fit, _) in changes.items()), changes


def _is_astray(fit: Fit) -> bool:
    """On one phase the equation is exact, so a fit that is merely good has not found the parent yet."""
    return _ONE_PHASE_ERROR < fit.share < EXACT and len(set(fit.match)) == 1


def _nearest_on_run(fits: list[Fit]) -> Fit:
    """The best fit. Along a stretch that feeds nothing else every bus fits, and the nearest is the parent."""
    best = min(fits, key=lambda fit: (not fit.forward, fit.misfit))
    least = best.misfit
    for fit in sorted(fits, key=lambda fit: -fit.drop):
        if fit.forward and fit.drop < best.drop and fit.share < PLAUSIBLE:
            left, explained = (
                np.sum(part**2) for part in (fit.residual - best.residual, fit.explained - best.explained)
            )
            best = fit if left < (_SIDE_LOAD if fit.misfit < _TIED * least else EXACT) * explained else best
    return best


def _less(flows: Flows, part: Flows | float) -> Flows:
    """The difference, in which what cancels to rounding is no load."""
    rest = flows - part
    return np.where(np.abs(rest) < 1e-9 * np.abs(flows), 0, rest)


def _light(fit: Fit) -> Fit:
    """Without the series, which only the comparison of candidates needs."""
    return fit._replace(residual=np.empty(0), explained=np.empty(0))


def _path_up(parent: Ints, bus: int, most: int = _EVERYWHERE) -> list[int]:
    path, up = [bus := int(bus)], parent.data  # A memoryview gives plain integers, three times as fast.
    for _ in range(most):
        if (bus := up[bus]) < 0:
            break
        path.append(bus)
    return path
