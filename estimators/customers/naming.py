"""Which transformer each winding belongs to, and which one on record that is.

The readings only say which services share a winding. A naming gives each transformer at most one name, and its log
probability is the sum, over the records that it keeps, of the log odds that such a record is right. When a recorded
group falls into equal parts, as into two lone meters, two namings tie, and only the meters' places can tell them apart.
"""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.on_file import BY_PLACE, FACT, UNKNOWN_HOME, OnFile
from feederproof.estimators.numerics.series import summed_by

ANY_PHASE = 0.5  # the chance of its label for a stray meter, which is more often than not on its neighbours' phase
_MIN_LOG_ODDS = 0.5  # log odds that any record keeps, however far its meter lies
_PARTED = 1e-4  # the chance of more than three windings, which is that the sorting has parted one
_MIN_WAY = 3  # records of a large network, from which a winding with most of them is one of its ways
_MAX_RIVALS = 5  # windings with one name that are tried as the phases of one transformer


class Majority(NamedTuple):
    """By group, the name that most of its records give."""

    name: Ints  # -1 if none
    records: Floats  # that give it
    lead: Floats  # over the next name's
    lean: Floats  # of those records


def majority(group: Ints, on_file: OnFile) -> Majority:
    size, width = group.max() + 1, len(on_file.names) + 1
    keys, pair = np.unique(group * width + on_file.transformer + 1, return_inverse=True)
    count, lean = summed_by(pair, on_file.share), summed_by(pair, on_file.lean)
    order = np.lexsort((lean, -count, keys // width))
    first = np.searchsorted(keys[order] // width, np.arange(size))
    top, second = order[first], order[np.minimum(first + 1, len(order) - 1)]
    rival = count[second] * (keys[second] // width == np.arange(size)) * (second != top)
    return Majority(keys[top] % width - 1, count[top], count[top] - rival, lean[top])


def transformers_of(winding: Ints, on_file: OnFile) -> Ints:
    """By service, the number of its name; or a number past them, for a transformer that is not on record."""
    # Without voltage, a service's winding is too much of a guess to make two transformers one.
    group = _components(winding, np.where(on_file.metered, on_file.meter, len(winding) + np.arange(len(winding))))
    return _named(_with_banks(group, winding, on_file), on_file)


def _components(first: Ints, second: Ints) -> Ints:
    """Number the sets of services that have either in common."""
    size = first.max() + 1
    links = sparse.coo_array((np.ones(len(first)), (first, size + second)), shape=(size + second.max() + 1,) * 2)
    return np.unique(connected_components(links, directed=False)[1][first], return_inverse=True)[1]


def _with_banks(group: Ints, winding: Ints, on_file: OnFile) -> Ints:
    """Windings that have one name and unlike labels are one transformer's, or else all but one are strays."""
    (name, count, lead, lean), labels = majority(group, on_file), on_file.phase_by_labels(winding)
    stray = np.where(lead > 0, on_file.all_wrong(lead, lean) + np.log(UNKNOWN_HOME * ANY_PHASE), 0)
    joined = np.arange(len(name))
    for number in np.flatnonzero(np.bincount(name[name >= 0]) > 1):
        rivals = np.flatnonzero(name == number)
        main, *rest = rivals[np.argsort(stray[rivals], kind="stable")][:_MAX_RIVALS].tolist()
        own = {part: np.unique(winding[group == part]).tolist() for part in (main, *rest)}
        best, chosen, alone = -np.inf, (), _PARTED
        for parts in (parts for size in range(3) for parts in combinations(rest, size)):
            members = [w for part in (main, *parts) for w in own[part]]
            chance = _PARTED * alone
            if len(members) <= 3:
                orders = np.array(list(permutations(range(3), len(members))))
                chance = labels[members, orders].prod(axis=1).mean() * on_file.windings[len(members) - 1]
            alone = alone if parts else chance
            best, chosen = max((best, chosen), (np.log(chance + 1e-300) - stray[list(parts)].sum(), parts))
        joined[list(chosen)] = main
        if on_file.large[on_file.transformer == number].any():
            joined[rivals[count[rivals] >= _MIN_WAY]] = main
    return joined[group]


class _Dispute(NamedTuple):
    """Groups that contend for the same names."""

    services: Ints
    parts: Ints  # the groups
    names: Ints
    row: Ints  # of each service, among the parts
    column: Ints  # and of its record, among the names
    merit: Floats  # (parts, names)


def _named(group: Ints, on_file: OnFile) -> Ints:
    name, known = len(on_file.names) + np.arange(group.max() + 1), on_file.transformer >= 0
    name[group[known]] = on_file.transformer[known]
    for dispute in _disputes(group, on_file):
        rows, columns = linear_sum_assignment(dispute.merit, maximize=True)
        kept = dispute.merit[rows, columns] > 0
        name[dispute.parts] = len(on_file.names) + dispute.parts
        name[dispute.parts[rows[kept]]] = dispute.names[columns[kept]]
    return name[group]


def with_rival_names(wrong: Floats, transformer: Ints, on_file: OnFile) -> tuple[Floats, Floats, Floats]:
    """`wrong` is the probability that each record is, given these names.

    Return it given that they may be others; the probability that either it or a rival's is; and that of its name.
    """
    result, either, named = wrong.copy(), wrong.copy(), np.ones(len(wrong))
    for services, _, _, row, column, merit in _disputes(transformer, on_file):
        for a, b in set(zip(row.tolist(), column.tolist(), strict=True)):
            barred = merit.copy()
            barred[a, b] = 0
            other_name = expit(_best(barred) - merit[a, b] - _best(np.delete(np.delete(merit, a, 0), b, 1)))
            own, rivals = services[(row == a) & (column == b)], services[(row == a) != (column == b)]
            if transformer[own[0]] != on_file.transformer[own[0]]:
                result[own] = wrong[own] * other_name
            else:
                named[services[row == a]] = 1 - other_name
                either[own] = np.maximum(wrong[own], wrong[rivals].max(initial=0))
                result[own] = np.maximum(wrong[own], either[own] * other_name)
    return result, either, named


def _best(merit: Floats) -> float:
    return float(merit[linear_sum_assignment(merit, maximize=True)].sum())


def _disputes(group: Ints, on_file: OnFile) -> list[_Dispute]:
    known, disputes = np.flatnonzero(on_file.transformer >= 0), list[_Dispute]()
    if not len(known):
        return disputes
    component = _components(group[known], on_file.transformer[known])
    pairs = np.unique([component, group[known], on_file.transformer[known]], axis=1)[0]
    for number in np.flatnonzero(np.bincount(pairs) > 1):
        members = known[component == number]
        (parts, row), (names, column) = (
            np.unique(by[members], return_inverse=True) for by in (group, on_file.transformer)
        )
        merit = np.zeros((len(parts), len(names)))
        stray, near = on_file.stray[members], np.zeros_like(merit)
        np.add.at(
            merit, (row, column), on_file.share[members] * np.maximum(on_file.kept - stray.clip(0), _MIN_LOG_ODDS)
        )
        # A group's meters stand together, so that their nearness to a transformer counts once.
        np.maximum.at(near, (row, column), -np.maximum(stray, BY_PLACE[0]))
        merit += near
        np.add.at(merit, (row, column), (FACT * on_file.share * on_file.verified_transformer)[members])
        disputes.append(_Dispute(members, parts, names, row, column, merit))
    return disputes
