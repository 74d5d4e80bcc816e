"""Local search over the trees of one patch, for the one that the branch-flow model finds most likely."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy

from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.trees import children_of, top_down
from feederproof.estimators.wiring.branch_flow import BranchFlow, Evidence, Swap
from feederproof.estimators.wiring.line_prior import LinePrior

Move = tuple[tuple[int, int], ...]  # buses and their new parents
_MIN_GAIN = 0.05  # in log-likelihood
_MAX_LOSS = 25.0  # A move that loses more is not won back by a few others.
_HOPELESS = -60.0  # A swap that loses more is not tried again on the same patch.
_ALIKE, _CHANCE_GAIN = 1.0, 3.0  # The second is what the best of a hundred moves gains from noise alone.
_LOOSE_SHARE, _MIN_LOOSE = 0.7, 6  # of the core's buses; a smaller core counts as this many
_MAX_STEPS = 40
_DECIMALS = 2  # of a gain. Processors differ by 1e-6, which must not decide between moves that are equally good.
_ESCAPES, _ESCAPE_STEPS = 3, 4
_MAX_SWAPPED = 4  # clusters. A move that changes more is reached in steps.


class Search:
    """`allowed(bus, parent)` says which edges may exist, and `near[bus]` lists far-off parents worth a try."""

    def __init__(
        self,
        evidence: Evidence,
        parent: Ints,
        allowed: Callable[[int, int], bool],
        near: Sequence[Sequence[int]],
        prior: LinePrior | None,
    ) -> None:
        self.parent, self._allowed, self._near = parent.copy(), allowed, near
        self._index()
        self.model = BranchFlow(evidence, self._edges(), prior)
        self._hopeless: dict[Swap, float] = {}

    def run(self, core: Sequence[int]) -> tuple[dict[Move, float], bool]:
        """Climb by moves of the core's buses, and try to leave the summit.

        Return the gain of each move from the end, and whether the likelihood is flat there.
        """
        gains = self._climb(core)
        if is_flat(gains, core):
            return gains, True
        near_misses = sorted((move for move in gains if gains[move] > -_MAX_LOSS), key=lambda move: -gains[move])
        if not any(self._escape(move, gains[move]) for move in near_misses[:_ESCAPES]):
            return gains, False
        return (gains := self._climb(core)), is_flat(gains, core)

    def _climb(self, core: Sequence[int]) -> dict[Move, float]:
        waiting = set(core)
        for _ in range(_MAX_STEPS):
            gains = self._gains(waiting)
            if is_flat(gains, core):
                return gains if len(waiting) == len(core) else self._gains(core)
            # Moves that lie apart hardly affect each other, and are made together.
            touched, chosen = set[int](), list[tuple[int, int]]()
            for move in sorted((move for move in gains if gains[move] > _MIN_GAIN), key=lambda move: -gains[move]):
                if touched.isdisjoint(around := self._around(move, 1)) and self._swap((*chosen, *move)):
                    chosen += move
                    touched |= around
            if chosen:
                waiting = self._around(tuple(chosen), 1).union(*(dict(m) for m in gains if gains[m] > _MIN_GAIN)) & set(
                    core
                )
                self._apply(tuple(chosen))
            elif len(waiting) == len(core):
                return gains
            else:
                waiting = set(core)
        return self._gains(core)

    def _escape(self, move: Move, gain: float) -> bool:
        """Make a losing move and climb nearby without undoing it. Keep the outcome if it is likelier."""
        # A shallow copy is enough, since BranchFlow replaces its arrays and never changes one in place.
        before, total, undoing = (self.parent.copy(), copy(self.model)), 0.0, {(bus, self._up[bus]) for bus, _ in move}
        for _ in range(_ESCAPE_STEPS):
            near = self._around(move, 0)
            self._apply(move)
            total += gain
            gains = self._gains(near, undoing)
            if not gains or (gain := gains[move := max(gains, key=gains.__getitem__)]) <= _MIN_GAIN:
                break
        if total <= _MIN_GAIN:
            self.parent, self.model = before
            self._index()
        return total > _MIN_GAIN

    def _gains(self, buses: Iterable[int], barred: set[tuple[int, int]] | None = None) -> dict[Move, float]:
        moves = dict.fromkeys(move for bus in sorted(buses) if self._up[bus] >= 0 for move in self._moves(bus))
        swaps = {
            move: swap for move in moves if not (barred and barred.intersection(move)) and (swap := self._swap(move))
        }
        fresh = [s for s in dict.fromkeys(swaps.values()) if len(s[0]) <= _MAX_SWAPPED and s not in self._hopeless]
        gains = dict(zip(fresh, self.model.gains(fresh).round(_DECIMALS).tolist(), strict=True)) if fresh else {}
        self._hopeless |= {swap: gain for swap, gain in gains.items() if gain < _HOPELESS}
        return {
            move: gain
            for move, swap in swaps.items()
            if (gain := gains.get(swap, self._hopeless.get(swap))) is not None
        }

    def _around(self, move: Move, radius: int) -> set[int]:
        return {other for bus, new in move for end in (bus, new, self._up[bus]) for other in self._ball(end, radius)}

    def _apply(self, move: Move) -> None:
        for bus, new in move:
            self.parent[bus] = new
        self._index()
        self.model.move_to(self._edges())

    def _index(self) -> None:
        self._up, self._children = self.parent.tolist(), children_of(self.parent)
        self._below = [1 << bus for bus in range(len(self.parent))]
        for bus in reversed(top_down(self.parent)):
            if self._up[bus] >= 0:
                self._below[self._up[bus]] |= self._below[bus]

    def _edges(self) -> dict[int, int]:
        return {bus: key for bus, key in enumerate(self._below) if self._up[bus] >= 0}

    def _ball(self, bus: int, radius: int) -> set[int]:
        found = {bus}
        for _ in range(radius):
            found |= {other for member in found for other in (self._up[member], *self._children[member]) if other >= 0}
        return found

    def _moves(self, bus: int) -> Iterator[Move]:
        up, children = self._up, self._children
        close = self._ball(bus, 2).union(self._near[bus][:3])
        lifted, moves = dict.fromkeys(children[bus], up[bus]), []
        for other in sorted(close.union(self._ball(bus, 3), self._near[bus]) - {bus}):
            outside = not self._below[bus] >> other & 1
            if outside:
                moves.append({bus: other})
            if children[bus] and other in close:
                moves.append(lifted | {bus: other})
            if up[other] >= 0 and other in close:
                # The bus goes into the edge above the other: alone, or with its branch.
                moves.append(lifted | {bus: lifted.get(other, up[other]), other: bus})
                if outside:
                    moves.append({bus: up[other], other: bus})
                    if not self._below[other] >> bus & 1:
                        moves.append({bus: other} | dict.fromkeys(children[other], bus))
                # The two trade places.
                trade = {bus: other, other: bus}
                movers = {bus, other, *children[bus], *children[other]}
                moves.append({trade.get(mover, mover): trade.get(up[mover], up[mover]) for mover in movers})
        if (top := up[above := up[bus]]) >= 0:
            # The bus rises above its parent, and one branch changes hands, as when two poles of a trunk are swapped.
            risen = {bus: top, above: bus}
            moves += [risen | {child: above} for child in children[bus]]
            moves += [risen | {other: bus} for other in (*children[above], *children[top]) if other not in risen]
        for move in moves:
            edges = tuple(sorted(edge for edge in move.items() if up[edge[0]] != edge[1]))
            if edges and all(self._allowed(*edge) for edge in edges):
                yield edges

    def _swap(self, move: Move) -> Swap | None:
        """The clusters that the move removes and adds; None if it would close a loop."""
        up, below, touched = self._up.copy(), self._below.copy(), set[int]()
        # First every branch is cut off, and then each is hung in its new place.
        for bus, _ in move:
            above, up[bus] = up[bus], -1
            while above >= 0:
                below[above] ^= below[bus]
                touched.add(above)
                above = up[above]
        for bus, above in move:
            if below[bus] >> above & 1:
                return None
            up[bus] = above
            while above >= 0:
                below[above] |= below[bus]
                touched.add(above)
                above = up[above]
        old, new = {self._below[bus] for bus in touched}, {below[bus] for bus in touched}
        return (tuple(sorted(old - new)), tuple(sorted(new - old))) if old != new else None


def is_flat(gains: dict[Move, float], core: Collection[int]) -> bool:
    """Whether no move raises the likelihood by more than noise would, and most buses have another parent as likely."""
    loose = {bus for move, gain in gains.items() if gain > -_ALIKE for bus, _ in move}.intersection(core)
    return len(loose) > _LOOSE_SHARE * max(len(core), _MIN_LOOSE) and max(gains.values()) < _CHANCE_GAIN
