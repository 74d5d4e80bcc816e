"""Test each meter against its recorded transformer, and against every other.

Pooled over a group's other meters, a meter's shared impedance (`coupling.py`) is near the group's own if it belongs,
and near zero if not. The two likelihoods, and a prior that the record is right, give a posterior over the groups and
"none of these". Meters move one at a time, the surest first, so that a stray one casts no doubt on its neighbours.
Only meters on a common phase are compared, since one record may cover a bank of three transformers.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from feederproof.estimators.audit.transformer_names import WRONG_SHARE, renamed, with_rival_names
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.customers.coupling import MIN_SHARED_IMPEDANCE_RATIO, Coupling, Couplings
from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.statistics import MAX_CONFIDENCE

_UNKNOWN_HOME = 0.25  # of those, whose true transformer has no other meter
_PASSES, _MAX_ROUNDS = 2, 8  # of fitting the couplings, and of moves after each
# A member's shared impedance, as multiples of the expected one, and their weights: secondaries add, and meters alone on
# a cable share only the transformer.
_MULTIPLES, _WEIGHTS = np.array([0.2, 0.35, 0.6, 1.0, 1.6, 3.0]), np.array([0.002, 0.018, 0.23, 0.5, 0.2, 0.05])
_USUAL, _MAX_OF_OWN = 0.5, 0.7  # of a meter's own impedance
_FEW = 3  # meters in a group, which wrong records alone could bring together
_SPREAD = 0.25  # of each multiple, which fills the gaps between them
_PRIMARY = 0.04  # of the expected impedance, which a stranger may still share on the primary
_PRIMARY_BY_VOLTAGE = 0.15  # Without power, the sun and the weather add to it.
_TAILS = 12  # Student's degrees of freedom for a stranger, whose load may resemble a member's by more than chance
_MAX_AGAINST = -2.0  # the log odds that a missing link gives without power
_FAR = 3  # standard errors
_WORTH_WEIGHING = 2.5  # standard errors. A group that shares less is no candidate.
_BY_PLACE = (-1.0, 2.0)  # the log odds that a place may add to a record's, so that it never accuses on its own


class Verdicts(NamedTuple):
    """By meter."""

    group: Ints  # the likeliest; a number past the recorded ones for a transformer of its own
    p_wrong: Floats  # Probability that the record is wrong.
    p_either: Floats  # That it or a rival's is, where two meters cannot both be on the transformer that they name.
    p_group: Floats  # Probability of the likeliest group, given that the record is wrong.
    coupling: Coupling


def check_membership(couplings: Couplings, recorded: Ints, phases: Bools, stray: Floats) -> Verdicts:
    """`recorded` is each meter's group, or -1; `phases` is (meters, 3); `stray` is from `places.py`."""
    count, groups = len(recorded), recorded.max() + 1
    alone = groups + np.arange(count)
    group, comparable = np.where(recorded >= 0, recorded, alone), phases.astype(np.float32) @ phases.T > 0
    lean = np.clip(stray, *_BY_PLACE)
    for _ in range(_PASSES):
        coupling = couplings.given(group)
        weight = coupling.weight * comparable
        total = coupling.shared * weight
        for _ in range(_MAX_ROUNDS):
            belief = _log_posterior(total, weight, coupling, group, recorded, lean)
            if not _move(group, belief, alone):
                break
        group = renamed(
            _unmixed(group, recorded, coupling.shared, weight, alone) if coupling.by_power else group, recorded, stray
        )
    belief = softmax(_log_posterior(total, weight, coupling, group, recorded, lean), axis=1)
    wrong = np.where(recorded >= 0, 1 - belief[np.arange(count), recorded], 0)
    wrong, either = with_rival_names(wrong, group, recorded, stray)
    belief[np.arange(count), recorded] *= recorded < 0
    return Verdicts(
        group,
        np.minimum(wrong, MAX_CONFIDENCE),
        np.minimum(either, MAX_CONFIDENCE),
        belief.max(axis=1) / (belief.sum(axis=1) + 1e-300),
        coupling,
    )


def _unmixed(group: Ints, recorded: Ints, shared: np.ndarray, weight: np.ndarray, alone: Ints) -> Ints:
    """Part the meters that followed a stray one into a group that none of them belongs to."""
    group = group.copy()
    for number in np.unique(group[(group != recorded) & (group <= recorded.max())]):
        members = np.flatnonzero(group == number)
        block, part, within = np.ix_(members, members), np.arange(len(members)), np.full(len(members), np.inf)
        for kept, joined, mean in merges(shared[block], weight[block], lambda mean, error, row: mean - _FAR * error):
            apart = np.ix_(members[part == kept], members[part == joined])
            most = mean + _FAR / np.sqrt(weight[apart].sum() + 1e-100)
            if most > _MULTIPLES[0] * within[[kept, joined]].max() or np.isinf(within[[kept, joined]]).any():
                part[part == joined], within[kept] = kept, mean
                continue
            strangers = min((part == kept, part == joined), key=lambda side: np.mean(recorded[members[side]] == number))
            if (recorded[members[strangers]] != number).any():
                group[members[strangers]] = alone[members[strangers]]
            break
    return group


def _log_posterior(
    total: np.ndarray, weight: np.ndarray, coupling: Coupling, group: Ints, recorded: Ints, lean: Floats
) -> Floats:
    """(meters, groups + 1), where the last is a transformer of the meter's own."""
    count, groups = len(group), recorded.max() + 1
    inside = np.flatnonzero(group < groups)
    member = sparse.csr_array((np.ones(len(inside)), (group[inside], inside)), shape=(groups, count))
    precision = (member @ weight).T
    mean = (member @ total).T / (precision + 1e-300)
    rows, columns = np.nonzero((mean * np.sqrt(precision) > _WORTH_WEIGHING) | (recorded[:, None] == np.arange(groups)))
    expected = _expected(mean, precision, coupling.own, group, recorded, (rows, columns))
    value, variance = mean[rows, columns], 1 / (precision[rows, columns] + 1e-100)

    centres = _MULTIPLES[:, None] * expected
    widths, width = (
        variance + (_SPREAD * centres) ** 2,
        variance + ((_PRIMARY if coupling.by_power else _PRIMARY_BY_VOLTAGE) * expected) ** 2,
    )
    # Far out on either side, a value counts as at the limit, so that each tail speaks for its own side.
    within = np.clip(value, 0, np.maximum(centres[-1], _FAR * np.sqrt(variance)))
    belongs = logsumexp(-((within - centres) ** 2 / widths + np.log(widths)) / 2, 0, _WEIGHTS[:, None])
    stranger = -(_TAILS + 1) / 2 * np.log1p(within**2 / width / _TAILS) - np.log(width) / 2
    prior = np.where(
        recorded[rows] == columns,
        1 - WRONG_SHARE,
        np.where(recorded[rows] < 0, 1, WRONG_SHARE) * (1 - _UNKNOWN_HOME) / groups,
    )
    belief = np.full((count, groups + 1), -np.inf)
    against = -np.inf if coupling.by_power else _MAX_AGAINST
    belief[rows, columns] = np.maximum(belongs - stranger, against) + np.log(prior)
    # Without power a meter's own load can hide all that it shares, so only a named alternative counts against a record.
    unknown = _UNKNOWN_HOME if coupling.by_power and groups > 1 else 1e-30
    belief[:, -1] = np.log(np.where(recorded < 0, _UNKNOWN_HOME, WRONG_SHARE * unknown))
    belief[np.arange(count), recorded] -= lean
    return belief


def _expected(
    mean: Floats, precision: Floats, own: Floats, group: Ints, recorded: Ints, candidates: tuple[Ints, Ints]
) -> Floats:
    """What a member would share: as the group's other members do, or else the usual part of their own impedances."""
    (rows, columns), inside = candidates, np.flatnonzero(group < mean.shape[1])
    shared = np.full(len(group), np.nan)
    shared[inside] = np.where(precision[inside, group[inside]] > 0, mean[inside, group[inside]], np.nan)
    # Only records that stand may set what is usual, or each false move would invite the next. And where most meters are
    # alone, the few recorded pairs may all be wrong ones.
    size = np.bincount(recorded[recorded == group], minlength=group.max() + 1)[group] * (recorded == group)
    telling = (own > 0) & ~np.isnan(shared) & (size > np.where(shared > MIN_SHARED_IMPEDANCE_RATIO * own, 1, _FEW))
    usual = max(float(np.median([*shared[telling] / own[telling], _USUAL, _USUAL])), 0)
    members: dict[int, list[int]] = {}
    for meter in inside.tolist():
        members.setdefault(int(group[meter]), []).append(meter)
    expected, sizes, links = np.empty(len(rows)), own.tolist(), shared.tolist()
    for k, (meter, number) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        others = [other for other in members.get(number, ()) if other != meter]
        by_own = usual * min(sizes[meter], median([sizes[other] for other in others] or [sizes[meter]]))
        known = [links[other] for other in others if not math.isnan(links[other])]
        expected[k] = max(median(known), _MULTIPLES[1] * by_own) if len(known) > 2 else by_own
    # A meter next to the busbar of a large network cannot share more than it has.
    return np.clip(expected, 0, np.maximum(_MAX_OF_OWN * own[rows], 0))


def _move(group: Ints, belief: Floats, alone: Ints) -> bool:
    """Move the meters that gain most, at most one into or out of each group."""
    last = belief.shape[1] - 1
    best = belief.argmax(axis=1)
    gain = belief.max(axis=1) - np.maximum(belief[np.arange(len(group)), np.minimum(group, last)], -1e3)
    touched: set[int] = set()
    for meter in sorted(np.flatnonzero(best != np.minimum(group, last)).tolist(), key=lambda meter: -gain[meter]):
        target = int(alone[meter] if best[meter] == last else best[meter])
        if touched.isdisjoint((target, int(group[meter]))):
            touched |= {target, int(group[meter])}
            group[meter] = target
    return bool(touched)
