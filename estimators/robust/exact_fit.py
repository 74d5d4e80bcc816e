"""Check each edge against Ohm's law, where readings are clean enough for it to hold almost exactly.

The parent's voltage follows from the child's and from the currents drawn at and below the child. A
bus one span away also carries other customers' current, and so fits far worse.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.robust.margins import Ancestry, Rivals, Tree
from feederproof.estimators.robust.peers import spread_over, unit_rows
from feederproof.estimators.tree import Constraints, children_of, top_down

_SAMPLES = 400
_CANDIDATES = 16
_CLEARLY = 4.0  # A rival's squared residual must be this many times smaller, or larger, to count.
_ROUNDS = 4
_SHUNT = 0.01


def refit(readings: Readings, tree: Tree, rivals: Rivals, phase: list[int], limits: Constraints) -> Tree:
    """Move each bus to the parent that fits, from the leaves up."""
    fitter = _Fitter(readings, phase, rivals, limits)
    parent, confidence, runner_up = tree.parent.copy(), tree.confidence.copy(), tree.runner_up.copy()
    waiting = set(range(len(parent))) - {bus for edge in limits.known for bus in edge if parent[bus] in edge}
    free = waiting.copy()
    for _ in range(_ROUNDS):
        children, flows, stale = children_of(parent), dict[int, dict[int, Floats]](), set[int]()
        ancestry = Ancestry(parent)
        for bus in reversed(top_down(parent)):
            flows[bus] = fitter.currents(bus, [flows.pop(child) for child in children[bus] if child in flows])
            if bus not in waiting or parent[bus] < 0:
                continue
            if found := fitter.best_parents(bus, flows[bus], parent, children, ancestry):
                new, runner_up[bus], sure = found
                if new == parent[bus]:
                    confidence[bus] = max(confidence[bus], sure)
                elif bus not in (path := _path_up(parent, new)):
                    stale |= set(path) ^ set(_path_up(parent, parent[bus]))
                    parent[bus], confidence[bus] = new, sure
        if not (waiting := stale & free):
            break
    return replace(tree, parent=parent, confidence=confidence, runner_up=runner_up)


def _path_up(parent: Ints, bus: int) -> list[int]:
    path = [int(bus)]
    while parent[path[-1]] >= 0:
        path.append(int(parent[path[-1]]))
    return path


class _Fitter:
    def __init__(self, readings: Readings, phase: list[int], rivals: Rivals, limits: Constraints) -> None:
        assert readings.kw is not None
        rows = spread_over(np.flatnonzero(readings.consecutive), _SAMPLES)
        self._rows, self._phase, self._rivals = np.concatenate([rows, rows + 1]), phase, rivals
        self._columns, self._power = list(readings.channels.values()), [readings.kw, readings.kvar]
        self._voltage = readings.voltage.T[:, self._rows]
        self._voltage /= np.fmax.reduce(np.abs(self._voltage), axis=1, keepdims=True, initial=1e-300)
        self._change = self._increments(np.log(np.maximum(self._voltage, 1e-3)))
        self._banned = {pair for a, b in limits.forbidden for pair in ((a, b), (b, a))}

    def _increments(self, series: Floats) -> Floats:
        half = len(self._rows) // 2
        return series[:, half:] - series[:, :half]

    def currents(self, bus: int, below: list[dict[int, Floats]]) -> dict[int, Floats]:
        """Real and reactive current by loaded channel; or, once there are several, by phase under the keys -1 to -4."""
        parts = [item for own in below for item in own.items()]
        for k in self._columns[bus]:
            drawn = np.array([array[self._rows, k] for array in self._power if array is not None])
            if np.nan_to_num(drawn).any():
                parts.append((k, drawn / self._voltage[k]))
        total: dict[int, Floats] = {}
        for key, current in parts:
            key = -2 - self._phase[key] if key >= 0 and (len(parts) > 3 or min(k for k, _ in parts) < 0) else key
            total[key] = total[key] + current if key in total else current
        return total

    def best_parents(
        self, bus: int, flows: dict[int, Floats], parent: Ints, children: list[list[int]], ancestry: Ancestry
    ) -> tuple[int, int, float] | None:
        """The parent, the runner-up and the confidence; None if the readings do not decide."""
        own = self._columns[bus]
        matches = {
            other: theirs
            for other in self._near(bus, parent, children, ancestry)
            if (theirs := self._matching(bus, other))
        }
        if len(matches) < 2 or not flows:
            return None
        current = np.vstack(list(flows.values()))
        current = current / np.fmax.reduce(np.abs(current), axis=1, keepdims=True, initial=1e-300)
        # The products stand for losses and the turn in angle along the edge.
        products = [a * b for a, b in combinations_with_replacement(current, 2)]
        legs = [self._change[k] - self._change[own[0]] for k in own[1:] if self._phase[k] == self._phase[own[0]]]
        terms = np.vstack([self._increments(np.vstack([current, *products])), *legs])
        across = np.array([self._change[theirs] - self._change[own] for theirs in matches.values()])
        across = np.vstack([across, self._change[None, own]])
        whole = ~(np.isnan(terms).any(axis=0) | np.isnan(across).any(axis=(0, 1)))
        if whole.sum() < 3 * len(terms):
            return None
        terms, across = unit_rows(terms[:, whole]), across[:, :, whole]
        gram, rest = terms @ terms.T + 1e-13 * np.eye(len(terms)), across.reshape(-1, whole.sum())
        rest = rest - np.linalg.solve(gram, terms @ rest.T).T @ terms
        rest, level, across = rest.reshape(across.shape)[:-1], rest[-len(own) :], across[:-1]
        # Capacitors draw a current that follows the bus's own voltage. Left free, that term would fit a stiff root.
        slope = np.clip((rest * level).sum(axis=2) / ((level**2).sum(axis=1) + 1e-300), -_SHUNT, _SHUNT)
        misfit = ((rest - slope[:, :, None] * level) ** 2).sum(axis=(1, 2)) + 1e-16 * whole.sum()
        others, distance = list(matches), (across**2).sum(axis=(1, 2))
        # Along a stretch that feeds nothing else every bus fits, and the nearest is the parent.
        fitting = misfit <= _CLEARLY * misfit.min()
        stays = others[0] == parent[bus] and fitting[0]
        best = 0 if stays else int(np.where(misfit <= 1.5 * misfit.min(), distance, np.inf).argmin())
        if not stays and misfit[best] > 1e-3 * distance[best]:
            return None
        ratio = np.maximum(misfit / misfit[best], (distance / max(distance[best], 1e-300)) ** 0.5 * (misfit[best] < 1e-6 * distance[best]))
        ratio[best] = np.inf
        return others[best], others[int(ratio.argmin())], float(1 - 1 / (1 + ratio.min() ** 2))

    def _near(self, bus: int, parent: Ints, children: list[list[int]], ancestry: Ancestry) -> list[int]:
        """The present parent, the bus's rivals, and then outwards from the parent."""
        ball = [int(parent[bus])]
        for own in ball:
            if len(ball) >= _CANDIDATES:
                break
            ball += [other for other in (int(parent[own]), *children[own]) if other not in (-1, bus, *ball)]
        near = np.array(list(dict.fromkeys([*ball[: 2 * _CANDIDATES], *self._rivals.others[bus].tolist()])))
        near = near[(near >= 0) & ~ancestry.holds(bus, near)]
        return [other for other in near.tolist() if (bus, other) not in self._banned]

    def _matching(self, bus: int, other: int) -> list[int]:
        """The other bus's channel for each of this bus's; none if it lacks a phase."""
        own, theirs = self._columns[bus], self._columns[other]
        found = []
        for k in own:
            same = [j for j in theirs if self._phase[j] == self._phase[k]]
            if len(same) > 1:
                same = [min(same, key=lambda j: np.nansum((self._change[j] - self._change[k]) ** 2))]  # noqa: B023
            found += same
        return found if len(found) == len(own) else []
