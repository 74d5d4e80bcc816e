"""The paper's second baseline: choose among switch configurations under a DC power flow.

The paper says only that the method minimises a KL distance over candidate topologies and uses the DC
approximation. This version assumes the rest: the branches and their reactances are on record and
only the switch states are unknown; each bus is one node, its phases averaged; and the changes in
injection, B times the changes in angle, are independent Gaussians of unknown variance. The least KL
distance is then the greatest likelihood. Without phasors, magnitudes stand in for angles.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import networkx as nx
import numpy as np
from scipy import sparse

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Branch, Estimate, Floats, Readings

_MAX_CANDIDATES = 100_000
# The DC model has no place for a branch without reactance, such as a switch. Per unit on 1 MVA.
_MIN_REACTANCE = 1e-6


@dataclass(frozen=True)
class DcSwitch:
    """The most likely radial configuration of the switches on record."""

    def __call__(self, readings: Readings) -> Estimate:
        branches, names = readings.prior.branches, list(readings.channels)
        if not branches:
            raise FeederproofError("dc-switch needs the branches on record: set branches = true under [prior].")
        fixed = [branch for branch in branches if not branch.switch]
        switches = [branch for branch in branches if branch.switch]
        closed = len(names) - 1 - len(fixed)
        if comb(len(switches), max(closed, 0)) > _MAX_CANDIDATES:
            raise FeederproofError(f"dc-switch would try over {_MAX_CANDIDATES:,} states of {len(switches)} switches.")
        candidates = [[*fixed, *chosen] for chosen in combinations(switches, max(closed, 0))]
        radial = [c for c in candidates if _spans(c, names)]
        if not radial:
            raise FeederproofError("No state of the switches on record joins the metered buses in a tree.")
        if len(radial) == 1:
            raise FeederproofError(
                "The switches on record allow one tree only, so dc-switch has no choice to make. "
                'Both ends of each switch need a meter: set buses = "all" under [meters].'
            )
        change = _node_increments(readings)
        best = max(radial, key=lambda candidate: _log_likelihood(candidate, names, change, readings.root))
        return Estimate(
            root=readings.root,
            edges=[(branch.start, branch.end) for branch in best],
            notes=[f"Chose among {len(radial)} radial configurations."],
        )


def _spans(branches: list[Branch], names: list[str]) -> bool:
    graph = nx.MultiGraph([branch[:2] for branch in branches])
    graph.add_nodes_from(names)
    return bool(nx.is_tree(graph))


def _node_increments(readings: Readings) -> Floats:
    state = np.log(readings.voltage) if readings.angle is None else np.radians(readings.angle)
    change = (np.diff(state, axis=0)[readings.consecutive] + np.pi) % (2 * np.pi) - np.pi
    change = change[~np.isnan(change).any(axis=1)]
    if len(change) < 3:
        raise FeederproofError("Too few samples: dc-switch needs consecutive times at which every meter has a reading.")
    return np.array([change[:, columns].mean(axis=1) for columns in readings.channels.values()])


def _log_likelihood(branches: list[Branch], names: list[str], change: Floats, root: str | None) -> float:
    number = {bus: i for i, bus in enumerate(names)}
    ends = np.array([(number[branch.start], number[branch.end]) for branch in branches])
    susceptance = 1 / np.maximum([branch.reactance for branch in branches], _MIN_REACTANCE)
    rows = np.repeat(np.arange(len(ends)), 2)
    incidence = sparse.csr_array((np.tile([1.0, -1.0], len(ends)), (rows, ends.ravel())), shape=(len(ends), len(names)))
    variance = (incidence.T @ (susceptance[:, None] * (incidence @ change))).var(axis=1)
    variance = np.delete(variance, number[root] if root else 0)
    # The determinant of a tree's reduced B matrix is the product of its susceptances.
    return float(np.log(susceptance).sum() - 0.5 * np.log(variance + 1e-30).sum())
