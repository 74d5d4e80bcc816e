"""The likeliest tree of a feeder of any size, searched a patch of neighbouring buses at a time.

To a patch, the rest of the feeder is a voltage at its top, which is left unknown, and currents at its rim, which the
meters beyond give. So each patch is a small feeder, and the work grows in step with the number of buses.

An edge's confidence is its posterior among the trees one move away, with the log-likelihood divided by a temperature.
That grows with the patch's excess chi-square against a free regression, since errors that the model lacks could as well
have favoured a wrong tree.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Bools, Ints
from feederproof.estimators.numerics.trees import children_of, depth_first
from feederproof.estimators.wiring.evidence import Evidence, Series, as_evidence, can_regress
from feederproof.estimators.wiring.line_prior import LinePrior
from feederproof.estimators.wiring.margins import Tree
from feederproof.estimators.wiring.search import Moves, Search

_CORE, _PATCH = 10, 28  # buses that are moved, and buses in all: about two more hops on every side
_MAX_VISITS = 6  # to one bus, which bounds the work where the readings leave many trees alike
_FIRST_LESSONS = 4  # steps of learning the prior on the first patch
_LOCAL_OPTIMA = 2  # The least temperature: the odds count only trees one move away, and there are others.
_MAX_LOG_ODDS = 3.0  # of one move that the search could not make


class Patches:
    """`bus` and `phase` go by channel, and `near[bus]` lists the buses most like it.

    `allowed(buses)` says which of them, by row, may hang from which.
    """

    def __init__(
        self, series: Series, live: Ints, bus: Ints, phase: Ints, allowed: Callable[[Ints], Bools], near: Ints
    ) -> None:
        self._series, self._allowed, self._near = series, allowed, near.tolist()
        self._bus, self._phase = bus[live], phase[live]
        self._source_bus = bus[series.current_column]
        self._source_flow = phase[series.current_column] + 3 * series.reactive
        self._prior: LinePrior | None = None

    def search(self, start: Tree) -> Tree:
        self._parent, self._children = start.parent.copy(), children_of(start.parent)
        self._confidence, self._runner_up = np.zeros(len(start.parent)), start.runner_up.copy()
        waiting = set(np.flatnonzero(start.parent >= 0).tolist())
        for _ in range(_MAX_VISITS):
            due, waiting = waiting, set[int]()
            for centre in depth_first(self._parent):
                if centre in due:
                    core, moved = self._visit(centre, due)
                    due -= set(core)
                    waiting = (waiting - set(core)) | moved
        return Tree(self._parent, self._confidence, self._runner_up, start.root, self._confidence > 0)

    def _visit(self, centre: int, due: set[int]) -> tuple[list[int], set[int]]:
        """Search around one bus. Return the buses that were settled, and those that now need another look."""
        core = [bus for bus in self._grown([centre], 2 * _CORE) if bus in due][:_CORE]
        size = _PATCH
        while (evidence := self._evidence(patch := self._patch(core, size))) is None and size > _CORE:
            core, size = core[: len(core) // 2 + 1], size * 2 // 3
        if evidence is None:
            return core, set()
        number = {bus: k for k, bus in enumerate(patch)}
        core = [bus for bus in core if bus in number]
        before = np.array([number.get(int(self._parent[bus]), -1) for bus in patch])
        near = [[number[other] for other in self._near[bus] if other in number] for bus in patch]
        allowed, in_core = self._allowed(np.array(patch)) & (before >= 0)[:, None], np.isin(patch, core)
        try:
            search = Search(evidence, before, allowed, near, self._prior)
            for _ in range(1 if self._prior else _FIRST_LESSONS):
                search.model.learn_prior(patch)
                search.model.refit()
            moves = search.run(in_core)
        except np.linalg.LinAlgError:  # The currents are too few or too alike to fit. The patch stays in doubt.
            return core, set()
        search.model.learn_prior(patch)
        self._prior = search.model.prior
        changed = {
            patch[k] for bus in np.flatnonzero(search.parent != before) for k in (bus, before[bus], search.parent[bus])
        }
        self._parent[np.array(patch)[before >= 0]] = np.array(patch)[search.parent[before >= 0]]
        self._children = children_of(self._parent) if changed else self._children
        self._weigh(patch, in_core, search, moves)
        if moves.are_flat(in_core):
            return core, set()
        again = {other for bus in changed for other in (bus, int(self._parent[bus]), *self._children[bus])}
        settled = set(core) - changed
        return core, {bus for bus in again - settled if bus >= 0 and self._parent[bus] >= 0}

    def _weigh(self, patch: list[int], core: Bools, search: Search, moves: Moves) -> None:
        temperature, buses = _LOCAL_OPTIMA * (1 + search.model.misfit()), np.array(patch)
        confidence = 1 / (1 + np.exp(np.minimum(moves.gain / temperature, _MAX_LOG_ODDS)) @ moves.moved)
        runner_up = np.full(len(patch), -1)
        for k in np.flatnonzero(moves.moved.any(axis=0)):
            runner_up[k] = buses[moves.parent[moves.moved[:, k].argmax(), k]]
        # A bus beyond the core keeps what its own visit found, unless this one raises a doubt.
        judged = (search.parent >= 0) & (core | (confidence < self._confidence[buses]))
        self._confidence[buses[judged]], self._runner_up[buses[judged]] = confidence[judged], runner_up[judged]

    def _grown(self, seeds: list[int], size: int) -> list[int]:
        """The seeds, and then their neighbours outwards."""
        found = dict.fromkeys(seeds)
        queue = list(found)
        for bus in queue:
            for other in (int(self._parent[bus]), *self._children[bus]):
                if other >= 0 and other not in found and len(found) < size:
                    found[other] = None
                    queue.append(other)
        return queue

    def _patch(self, core: list[int], size: int) -> list[int]:
        """A connected set around the core, with the paths to each core bus's most alike where there is room."""
        patch = dict.fromkeys(core[:1])
        for bus in (
            *core,
            *(self._near[bus][rank] for rank in range(2) for bus in core if rank < len(self._near[bus])),
        ):
            path = self._path(bus, patch)
            if len(patch) + len(path) <= (size if bus in core else (size + _CORE) // 2 + 3):
                patch |= dict.fromkeys(path)
        return self._grown(list(patch), size)

    def _path(self, bus: int, patch: dict[int, None]) -> list[int]:
        """The buses that join this one to the patch."""
        top = next(member for member in patch if int(self._parent[member]) not in patch)
        above = [top]
        while self._parent[above[-1]] >= 0 and len(above) <= _PATCH:
            above.append(int(self._parent[above[-1]]))
        path: list[int] = []
        while bus >= 0 and bus not in patch and bus not in above and len(path) <= _PATCH:
            path.append(bus)
            bus = int(self._parent[bus])
        if bus in patch:
            return path
        return [*path, *above[1 : above.index(bus) + 1]] if bus in above else list(range(_PATCH + 1))

    def _evidence(self, patch: list[int]) -> Evidence | None:
        """None if the samples are too few for a patch of this size."""
        # Each bus below the patch counts as load on the one that feeds it.
        feeds, queue = [-1] * len(self._parent), list(patch)
        for k, bus in enumerate(patch):
            feeds[bus] = k
        channels = np.flatnonzero(np.array(feeds)[self._bus] >= 0)
        for bus in queue:
            for child in self._children[bus]:
                if feeds[child] < 0:
                    feeds[child] = feeds[bus]
                    queue.append(child)
        within = np.array(feeds)
        rows = np.flatnonzero(within[self._source_bus] >= 0)
        flows, source = np.unique(6 * within[self._source_bus[rows]] + self._source_flow[rows], return_inverse=True)
        if len(channels) < 2 or not len(flows) or not can_regress(len(channels), len(flows), self._series.freedom):
            return None
        by_flow, starts = rows[np.argsort(source, kind="stable")], np.append(0, np.bincount(source).cumsum())
        summing = sparse.csr_array((np.ones(len(rows)), by_flow, starts), shape=(len(flows), len(self._source_bus)))
        regression = self._series.regression(channels, summing)
        return as_evidence(regression, flows // 6, flows % 6, within[self._bus[channels]], self._phase[channels])
