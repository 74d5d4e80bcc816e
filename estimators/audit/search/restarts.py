"""Other starts for the search on the primary, where the labels are missing or may have misled it."""

from itertools import product

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.cluster.vq import kmeans, vq

from feederproof.estimators.audit.likelihood.primary import Primary
from feederproof.estimators.audit.prior.labels import PhaseBelief
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.naming import ORDERS
from feederproof.estimators.numerics.rows import Rows, unit_rows
from feederproof.estimators.numerics.subspace import truncated_svd

_COMPONENTS = 12  # principal components, in which the voltages are clustered
_STARTS = 10


def clustered_voltages(voltage: Rows) -> Ints:
    """(groups,): three clusters of alike voltages."""
    coordinates = _coordinates(voltage)
    centres = kmeans(coordinates, 3, iter=_STARTS, seed=0)[0]
    return vq(coordinates, centres)[0].astype(np.intp)


def _coordinates(voltage: Rows) -> Floats:
    """(groups, some): the principal components, once what all have in common is removed."""
    unit = unit_rows(voltage)
    common = unit_rows(unit.mean(axis=0))
    rest = unit_rows(unit - np.outer(unit @ common, common))
    return (rest @ truncated_svd(rest, min(_COMPONENTS, len(rest)))[1].T).astype(float)


def opposite_starts(primary: Primary, belief: PhaseBelief, by_labels: Floats) -> list[Floats]:
    """Connections in which the groups that left a label together keep it, and those that stayed leave.

    The readings show that the two sets differ. But a set with much of the load's variance follows whichever current it
    is summed into, so the passes cannot bring it back (a split-and-merge move; Ueda, Nakano, Ghahramani and Hinton
    2000).

    Args:
        by_labels: (groups, 3), the probability of each phase by the labels alone.
    """
    label = by_labels.argmax(axis=1)
    phase = belief.phase.argmax(axis=1)
    can_move = primary.is_one_phase & (by_labels.max(axis=1) > 0.5)
    moved_load = _cross_table(label, phase, primary.load_squares * (can_move & (label != phase)))
    if moved_load.max() <= primary.parameters.material_load_share * primary.load_squares.sum():
        return []
    old, new = np.unravel_index(moved_load.argmax(), moved_load.shape)
    has_label = can_move & (label == old)
    left = has_label & (phase == new)
    stayed = has_label & (phase == old)
    starts = []
    for steps in (1, 2):
        by_kind = belief.connection.reshape(-1, 2, 3).copy()
        for members, turn in ((left, old - new), (stayed, steps)):
            by_kind[members] = np.roll(by_kind[members], turn, axis=2)
        starts.append(by_kind.reshape(belief.connection.shape))
    return starts


def starts_with_a_section_moved(primary: Primary, belief: PhaseBelief, by_labels: Floats) -> list[Floats]:
    """Connections in which one cluster of alike voltages on one phase has moved to another.

    There are none unless much load has left its labels, which shows that they may have misled the search.
    """
    has_left = (by_labels.max(axis=1) > 0.5) & (by_labels.argmax(axis=1) != belief.phase.argmax(axis=1))
    if primary.load_squares @ has_left <= primary.parameters.material_load_share * primary.load_squares.sum():
        return []
    phase = belief.connection.argmax(axis=1) % 3
    coordinates = _coordinates(primary.voltage)
    starts = []
    for present in range(3):
        members = np.flatnonzero((phase == present) & primary.has_voltage & primary.is_one_phase)
        if len(members) < 2:
            continue
        half = fcluster(ward(coordinates[members]), 2, "maxclust")
        for number, steps in product((1, 2), (1, 2)):
            by_kind = belief.connection.reshape(-1, 2, 3).copy()
            moved = members[half == number]
            by_kind[moved] = np.roll(by_kind[moved], steps, axis=2)
            starts.append(by_kind.reshape(belief.connection.shape))
    return starts


def is_another_grouping(primary: Primary, first: Floats, second: Floats) -> bool:
    """Whether two sets of (groups, 3) probabilities differ by more than the names of the phases."""
    common_load = _cross_table(first.argmax(axis=1), second.argmax(axis=1), primary.load_squares)
    best_agreement = common_load[np.arange(3), ORDERS].sum(axis=1).max()
    return bool(best_agreement < (1 - primary.parameters.material_load_share) * common_load.sum())


def _cross_table(row: Ints, column: Ints, weight: Floats) -> Floats:
    table = np.zeros((3, 3))
    np.add.at(table, (row, column), weight)
    return table
