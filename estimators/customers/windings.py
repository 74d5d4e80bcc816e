"""Sort services into windings: the sets that share a transformer and a phase.

Pooled over a winding's other services, a shared impedance (`coupling.py`) is near the winding's own for a member, and
near zero for a stranger. That likelihood ratio and the records' prior give the log odds of joining two sets. Sets are
joined from single services up, and then each service moves to where it fits best.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.customers.coupling import Coupling
from feederproof.estimators.customers.expectation import STRANGER, Expectation
from feederproof.estimators.customers.naming import ANY_PHASE, majority, transformers_of
from feederproof.estimators.customers.on_file import PARTED_WAY, UNKNOWN_HOME, OnFile
from feederproof.estimators.numerics.series import same_group, summed_by, transposed
from feederproof.estimators.numerics.statistics import largest_by_chance

_WORTH_WEIGHING = 0.7  # of the standard errors that chance gives among so many. With less, no prior is outweighed.
_UNEVEN = 0.12  # of what a service shares with its own winding
# That another phase of a transformer shares much one way: through the neutral, and where both lie between phases.
_ONE_WAY = (0.01, 0.3)
_MAX_ROUNDS = 12  # of moves
_MOVES_AT_ONCE = 1 / 8  # of a winding's services, beside the first
_SERVICES_PER_WINDING = 4  # for the prior of two that have no record


class Options(NamedTuple):
    """Where some sets of services may belong: each row is one set and one winding."""

    unit: Ints
    winding: Ints  # -1 for one of its own
    kept: Bools  # whether its recorded transformer is then right
    log_odds: Floats

    @property
    def belief(self) -> Floats:
        top = np.full(self.unit.max() + 1, -np.inf)
        np.maximum.at(top, self.unit, self.log_odds)
        odds = np.exp(self.log_odds - top[self.unit])
        return odds / np.bincount(self.unit, odds)[self.unit]


class Sorter:
    """`before` holds the windings that the couplings were fitted with."""

    def __init__(self, couplings: list[Coupling], on_file: OnFile, before: Ints) -> None:
        self._on_file, self._count = on_file, len(before)
        scales = [Expectation(coupling, before, STRANGER * (k == 0), on_file) for k, coupling in enumerate(couplings)]
        self._scales = [scale for scale in scales if scale.usual >= STRANGER]  # The rest could tell no one apart.
        self._least = _WORTH_WEIGHING * largest_by_chance(len(before))
        self._homes = max(len(on_file.names), len(before) / _SERVICES_PER_WINDING, 2)
        self._of_one_meter = same_group(on_file.meter).nonzero()  # No two of them share a winding.
        self._summed: tuple[Ints, list[list[tuple[Floats, Floats]]]] | None = None

    def windings(self) -> Ints:
        on_file = self._on_file
        winding = self._settled(self._joined(np.arange(self._count), on_file))
        # Records that are now known to be wrong keep no two sets apart.
        kept = transformers_of(winding, on_file) == on_file.transformer
        joined = self._joined(winding, replace(on_file, transformer=np.where(kept, on_file.transformer, -1)))
        again = self._joined(joined, on_file)
        return self._settled(again) if again.max() < winding.max() else winding

    def _settled(self, winding: Ints) -> Ints:
        """Services move singly; and with those of their winding that have the same record, who hold them there."""
        on_file, tried, kind = self._on_file, {winding.tobytes()}, 0
        transformer = transformers_of(winding, on_file)
        while kind < 3 and len(tried) <= _MAX_ROUNDS:
            record = winding * (len(on_file.names) + 1) + on_file.transformer
            unit = np.unique((np.arange(len(winding)), 4 * record + on_file.phase, record)[kind], return_inverse=True)[
                1
            ]
            size = np.bincount(unit)[unit]
            moved = None
            if not kind or ((size > 1) & (size < np.bincount(winding)[winding])).any():
                moved = _moved(winding, unit, self.options(unit, winding, transformer), on_file.meter)
            if moved is None or moved.tobytes() in tried:
                kind += 1
                continue
            tried.add(moved.tobytes())
            winding, transformer = moved, transformers_of(moved, on_file)
        return winding

    def _chance(self, size: Floats) -> Floats:
        """That a service with a wrong record, or none, is on a given winding of this size."""
        return (1 - UNKNOWN_HOME) * np.maximum(1 / self._homes, size / self._count)

    def _against_other_phase(self, odds: Floats, weaker: Floats, across: Floats, same: Bools) -> Floats:
        """A set that is no member may be on another phase of the same transformer, and then share much one way.

        Only the weaker of the two ways speaks against that.
        """
        chance = np.where(same, 1, 1 / self._homes) * (_ONE_WAY[0] + across * np.diff(_ONE_WAY))
        return -np.logaddexp(np.log1p(-chance) - odds, np.log(chance) - weaker)

    def _joined(self, group: Ints, on_file: OnFile) -> Ints:
        sums, number = [[scale.coupling.total, scale.coupling.weight] for scale in self._scales], group
        while True:
            if not np.array_equal(number, np.arange(len(number))):
                sums = [[summed_by(number, summed_by(number, matrix).T) for matrix in pair] for pair in sums]
            size, (name, count, _, lean) = np.bincount(group), majority(group, on_file)
            wanted = (name[:, None] == name) & (name >= 0)
            for total, weight in sums:
                wanted |= total + transposed(total) > self._least * np.sqrt(weight + transposed(weight))
            wanted[group[self._of_one_meter[0]], group[self._of_one_meter[1]]] = False
            a, b = np.nonzero(np.triu(wanted, 1))
            same = (name[a] == name[b]) & (name[a] >= 0)
            labels, merit, weaker = on_file.phase_by_labels(group), np.zeros(len(a)), np.full(len(a), np.inf)
            for scale, pair in zip(self._scales, sums, strict=True):
                log_own = np.bincount(group, scale.log_own) / size
                ways = np.array([[matrix[i, j] for matrix in pair] for i, j in ((a, b), (b, a))], float)
                within = 2 * np.array([matrix[a, a] + matrix[b, b] for matrix in pair], float)
                given = within, np.minimum(log_own[a], log_own[b]), np.maximum(size[a], size[b]), ~same / self._homes
                merit += scale.log_ratio(ways.sum(axis=0), *given)
                if scale.coupling.by_power:
                    weaker = np.minimum(*(scale.log_ratio(way, *given) for way in ways))
            alike, all_wrong = (labels[a] * labels[b]).sum(axis=1), on_file.all_wrong(count, lean)
            wrong = np.maximum(all_wrong[a], all_wrong[b])
            across = np.bincount(group, on_file.line_to_line) / size
            merit = self._against_other_phase(merit, weaker, across[a] * across[b], same)
            several = np.append(on_file.p_several, 0)[name[a]]
            apart = np.exp(wrong) * UNKNOWN_HOME * ANY_PHASE + several * np.maximum(1 - alike, 0) / 2
            merit += np.log(alike + 1e-300)
            merit += np.where(
                same, -np.log(apart + 1e-300), wrong + np.log(3 * self._chance(np.maximum(size[a], size[b])))
            )
            if (matched := _matched(a, b, merit, len(size))) is None:
                return group
            group, number = matched[group], matched

    def _with_windings(self, winding: Ints) -> list[list[tuple[Floats, Floats]]]:
        """Each matrix of each scale, and its sums for each service with each winding, each way. The last are kept."""
        if self._summed is None or not np.array_equal(self._summed[0], winding):
            pairs = [(scale.coupling.total, scale.coupling.weight) for scale in self._scales]
            self._summed = winding, [[(own, _each_way(own, winding)) for own in pair] for pair in pairs]
        return self._summed[1]

    def options(self, unit: Ints, winding: Ints, transformer: Ints) -> Options:
        """Each unit is a set of services that have one winding and one recorded transformer."""
        on_file, first = self._on_file, np.unique(unit, return_index=True)[1]
        at, recorded, each = winding[first], on_file.transformer[first], np.arange(len(first))
        name = transformer[np.unique(winding, return_index=True)[1]]
        size, sizes, is_own = np.bincount(unit), np.bincount(winding), at[:, None] == np.arange(len(name))
        named = (recorded[:, None] == name) & (sizes > size[:, None] * is_own)
        wanted, sums = named.copy(), []
        for matrices in self._with_windings(winding):
            sums.append([_pooled(matrix, ways, unit, at) for matrix, ways in matrices])
            total, weight = (ways.sum(axis=0) for ways, _, _ in sums[-1])
            wanted |= total > self._least * np.sqrt(np.maximum(weight, 0))
        wanted[unit[self._of_one_meter[0]], winding[self._of_one_meter[1]]] = False
        wanted[each, at] = sizes[at] > size
        u, w = np.nonzero(wanted)
        own = is_own[u, w]

        def without_unit(values: Floats) -> Floats:
            return summed_by(winding, values)[w] - (summed_by(unit, values)[u].T * own).T

        others, odds, weaker = sizes[w] - size[u] * own, np.zeros(len(u)), np.full(len(u), np.inf)
        for scale, pair in zip(self._scales, sums, strict=True):
            log_own = np.minimum((np.bincount(unit, scale.log_own) / size)[u], without_unit(scale.log_own) / others)
            ways = np.array([pooled[:, u, w] for pooled, _, _ in pair], float).swapaxes(0, 1)
            given = (
                np.array([whole[w] - part[u] * own for _, whole, part in pair]),
                log_own,
                others,
                ~named[u, w] / self._homes,
            )
            found = scale.log_ratio(ways.sum(axis=0), *given)
            if scale.coupling.by_power:
                found = _against_siblings(found, ways.sum(axis=0), u * (name.max() + 1) + name[w])
                weaker = np.minimum(*(scale.log_ratio(way, *given) for way in ways))
            odds += found
        across = (
            (summed_by(unit, on_file.line_to_line.astype(float)) / size)[u]
            * without_unit(on_file.line_to_line.astype(float))
            / others
        )
        odds = self._against_other_phase(odds, weaker, across, named[u, w])
        labels = on_file.phase_by_labels(unit)
        alike = (labels[u] * softmax(without_unit(on_file.label_likelihood), axis=1)).sum(axis=1)
        wrong = on_file.all_wrong(summed_by(unit, on_file.share), summed_by(unit, on_file.lean))
        kept, width = named[u, w], named.sum(axis=1)
        odds += np.log(alike + 1e-300)
        nearby, chance = on_file.nearby[first[u]], self._chance(others)
        by_place = (nearby == name[w, None]).any(axis=1) * (1 - UNKNOWN_HOME) / nearby.shape[1]
        elsewhere = (
            odds + wrong[u] + np.log(3 * ANY_PHASE * np.where(nearby[:, 0] < 0, chance, (chance + by_place) / 2))
        )
        # The odds of a winding of its own on the recorded transformer: the first, if that name is free, or one more.
        shares, windings = np.array([1, *on_file.windings, 0]), np.minimum(width, 3)
        free = np.maximum(1 - np.bincount(u, alike * kept, len(first)), 0)
        more = np.where(width == 0, 1, shares[windings + 1] / shares[windings]) / np.maximum(3 - width, 1) * free
        more = np.where(np.bincount(on_file.meter)[on_file.meter[first]] > 1, (width < 3) / 3, more) * (recorded >= 0)
        more += (width > 1) * UNKNOWN_HOME * on_file.wrong_transformer**2  # One of those may be a stray.
        more, stray = np.log(more + PARTED_WAY**size * on_file.large[first] + 1e-300), np.log(UNKNOWN_HOME * ANY_PHASE)
        # Another winding may be that one, if the records that give it its name are wrong.
        naming = on_file.transformer == transformer
        renamed = on_file.all_wrong(*(without_unit(part * naming) for part in (on_file.share, on_file.lean)))
        renamed = np.where(name[w] < len(on_file.names), renamed, -stray) + (more - np.log(width + 1))[u]
        rows: list[tuple[ArrayLike, ...]] = [
            (u, w, kept, np.where(kept, odds - np.log(np.maximum(width[u], 1)), elsewhere)),
            (u[~kept], w[~kept], True, (odds + renamed)[~kept]),
            (each, -1, False, wrong + stray),
            (each, -1, True, more),
        ]
        return Options(*map(np.concatenate, zip(*(np.broadcast_arrays(*row) for row in rows), strict=True)))


def _against_siblings(odds: Floats, between: Floats, contest: Ints) -> Floats:
    """A service may share something with every winding of its transformer, but shares most with its own."""
    variance = 1 / np.maximum(between[1], 1e-100)
    value, contest = between[0] * variance, np.unique(contest, return_inverse=True)[1]
    order = np.lexsort((2 * np.sqrt(variance) - value, contest))
    best = order[np.searchsorted(contest[order], contest)]
    lead = np.maximum(value[best] - value, 0) ** 2 / (variance + variance[best] + (_UNEVEN * value[best]) ** 2)
    return np.where(odds[best] > 0, np.minimum(odds, odds[best] - lead / 2), odds)


def _each_way(matrix: Floats, winding: Ints) -> Floats:
    """(2, services, windings): the sums down the columns of a (services, services) matrix, and along its rows."""
    ways = np.empty((2, len(winding), winding.max() + 1), matrix.dtype)
    for way, own in zip(ways, (matrix, matrix.T), strict=True):
        transposed(summed_by(winding, own), way)
    return ways


def _pooled(matrix: Floats, ways: Floats, unit: Ints, at: Ints) -> tuple[Floats, Floats, Floats]:
    """Sums over pairs: of each unit with each winding's others, each way; within each winding; and a unit's part."""
    each, inside = np.arange(len(at)), np.zeros(len(at))
    if (unit == np.arange(len(unit))).all():
        ways = ways.copy()
    else:
        ways = np.array([summed_by(unit, way) for way in ways])
        inside += np.bincount(unit, summed_by(unit, matrix)[unit, np.arange(len(unit))])
    within = summed_by(at, ways[:, each, at].sum(axis=0, dtype=float))
    ways[:, each, at] -= inside
    return ways, within, 2 * (ways[:, each, at].sum(axis=0) + inside)


def _matched(a: Ints, b: Ints, merit: Floats, count: int) -> Ints | None:
    """New numbers, which join disjoint pairs, the best first. A set whose far better partner is taken waits."""
    best, number, free = np.zeros(count), np.arange(count), np.ones(count, bool)
    for side in (a, b):
        np.maximum.at(best, side, merit)
    good = np.flatnonzero(merit > np.maximum(best[a], best[b]) * 0.75)
    good = good[np.argsort(-merit[good].round(3), kind="stable")]
    for first, second in zip(a[good].tolist(), b[good].tolist(), strict=True):
        if free[first] and free[second]:
            number[second], free[first], free[second] = first, False, False
    return np.unique(number, return_inverse=True)[1] if len(good) else None


def _moved(winding: Ints, unit: Ints, options: Options, meter: Ints) -> Ints | None:
    """Move the units that gain most. Few enter or leave a winding at once, so that a stray takes none with it."""
    sizes, at = np.bincount(winding), winding[np.unique(unit, return_index=True)[1]]
    present = np.where(sizes[at] > np.bincount(unit), at, -1)
    now, here = np.full(len(at), -np.inf), options.winding == present[options.unit]
    np.maximum.at(now, options.unit[here], options.log_odds[here])
    gain = (options.log_odds - now[options.unit]).round(3)
    room, moved, done = np.append(1 + _MOVES_AT_ONCE * sizes, np.inf), winding.copy(), set[int]()
    for row in sorted(np.flatnonzero(gain > 0).tolist(), key=lambda row: -gain[row]):
        number, target = options.unit[row], options.winding[row]
        if done.isdisjoint(meters := meter[unit == number].tolist()) and min(room[target], room[at[number]]) >= 1:
            room[[target, at[number]]] -= len(meters)
            moved[unit == number] = target if target >= 0 else len(sizes) + number
        done.update(meters)
    first, number = np.unique(moved, True, True)[1:]
    return np.argsort(np.argsort(first))[number] if done else None
