"""Which recorded transformer each group of meters is.

The readings only say which meters share one. A naming gives each group at most one name, and its log probability is the
sum, over the records that it keeps, of the log odds that such a record is right. When a recorded group falls into equal
parts, as into two lone meters, two namings tie, and only the meters' places can tell them apart.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from feederproof.estimators.audit.places import NEIGHBOURS
from feederproof.estimators.contract import Floats, Ints

WRONG_SHARE = 0.05  # the prior share of wrong records
_KEPT = np.log((1 - WRONG_SHARE) / (WRONG_SHARE / NEIGHBOURS))  # A wrong record names one of the neighbours.
_MIN_LOG_ODDS = 0.5  # log odds that any record keeps, however far its meter lies
_PRESENT = 1e-6  # in favour of the present name, to settle a tie


class _Dispute(NamedTuple):
    """Groups that contend for the same names."""

    meters: Ints
    parts: Ints  # the groups
    names: Ints
    row: Ints  # of each meter, among the parts
    column: Ints  # and of its record, among the names
    merit: Floats  # (parts, names)


def renamed(group: Ints, recorded: Ints, stray: Floats) -> Ints:
    """The same groups under their likeliest names. One that gets none is numbered past the recorded ones."""
    named = group.copy()
    for dispute in _disputes(group, recorded, stray):
        pairs = zip(*linear_sum_assignment(dispute.merit, maximize=True), strict=True)
        name = {dispute.parts[a]: dispute.names[b] for a, b in pairs if dispute.merit[a, b]}
        for meter in np.flatnonzero(np.isin(group, dispute.parts)):
            named[meter] = name.get(group[meter], recorded.max() + 1 + meter)
    return named


def with_rival_names(wrong: Floats, group: Ints, recorded: Ints, stray: Floats) -> tuple[Floats, Floats]:
    """`wrong` is the probability that each record is, given these names.

    Return it given that they may be others; and the probability that either it or a rival's is.
    """
    result, either = wrong.copy(), wrong.copy()
    for meters, _, _, row, column, merit in _disputes(group, recorded, stray):
        for a, b in set(zip(row.tolist(), column.tolist(), strict=True)):
            barred = merit.copy()
            barred[a, b] = 0
            other_name = expit(_best(barred) - merit[a, b] - _best(np.delete(np.delete(merit, a, 0), b, 1)))
            own, rivals = meters[(row == a) & (column == b)], meters[(row == a) != (column == b)]
            if group[own[0]] != recorded[own[0]]:
                result[own] = wrong[own] * other_name
            else:
                either[own] = np.maximum(wrong[own], wrong[rivals].max(initial=0))
                result[own] = np.maximum(wrong[own], either[own] * other_name)
    return result, either


def _best(merit: Floats) -> float:
    return float(merit[linear_sum_assignment(merit, maximize=True)].sum())


def _disputes(group: Ints, recorded: Ints, stray: Floats) -> list[_Dispute]:
    known, size = np.flatnonzero(recorded >= 0), group.max() + 1
    links = sparse.coo_array(
        (np.ones(len(known)), (group[known], size + recorded[known])), shape=(size + len(group),) * 2
    )
    component, disputes = connected_components(links, directed=False)[1][group[known]], []
    for number in np.unique(component[group[known] != recorded[known]]):
        meters = known[component == number]
        (parts, row), (names, column) = (np.unique(by[meters], return_inverse=True) for by in (group, recorded))
        merit = np.zeros((len(parts), len(names)))
        np.add.at(merit, (row, column), np.maximum(_KEPT - stray[meters], _MIN_LOG_ODDS))
        merit += _PRESENT * (merit > 0) * (parts[:, None] == names)
        disputes.append(_Dispute(meters, parts, names, row, column, merit))
    return disputes
