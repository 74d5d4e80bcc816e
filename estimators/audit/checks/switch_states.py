"""The radial states of the switches in the model on record. A *state* is the set of the names of the closed ones."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Ints, Line, Records

State = frozenset[str]
_MIN_PHASE_SHARE = 0.1  # of the segments that a switch feeds, for a phase to count. A few labels may be wrong.


class Paths(NamedTuple):
    """How each segment is fed in one state."""

    lines: list[Line]  # those that feed any segment
    feeds: sparse.csr_array  # (lines, segments): 1 where the line lies between the segment and the source


class SwitchedNetwork:
    """The lines on record, as sections that are joined by switches."""

    def __init__(self, records: Records) -> None:
        self._source = records.source
        self._fixed = nx.Graph()
        for line in records.lines:
            self._fixed.add_nodes_from([line.start, line.end])
            if line.closed and not line.switch:
                self._fixed.add_edge(line.start, line.end, line=line)
        # A *section* is what stays connected whatever the switches do.
        self._section = {
            bus: number for number, buses in enumerate(nx.connected_components(self._fixed)) for bus in buses
        }
        # Of parallel switches, a closed one stands for all.
        closed_last = sorted(records.lines, key=lambda line: line.closed)
        distinct = {frozenset([line.start, line.end]): line for line in closed_last if line.switch}
        # A switch within a section, such as a regulator's bypass, changes nothing that a meter could see.
        self.switches = [switch for switch in distinct.values() if len(set(self._ends(switch))) == 2]

    def has_bus(self, bus: str | None) -> bool:
        """Whether the model has both this bus and the source."""
        return bus in self._section and self._source in self._section

    def _ends(self, switch: Line) -> tuple[int, int]:
        return self._section[switch.start], self._section[switch.end]

    def recorded_state(self) -> State:
        """The state on record, with a switch opened on each loop, and a tie closed to each island."""
        connected = nx.utils.UnionFind()
        closed = set()
        # This is Kruskal's algorithm. It prefers the switches that are closed on record, and then those with more
        # phases.
        for switch in sorted(self.switches, key=lambda line: (not line.closed, -line.phases, line.name)):
            start, end = self._ends(switch)
            if connected[start] != connected[end]:
                connected.union(start, end)
                closed.add(switch.name)
        return frozenset(closed)

    def exchanges(self, state: State) -> list[State]:
        """The states in which one tie is closed, and one switch on its loop is opened."""
        tree = nx.Graph(
            (*self._ends(switch), {"name": switch.name}) for switch in self.switches if switch.name in state
        )
        states = []
        for tie in self.switches:
            if tie.name not in state:
                loop = nx.shortest_path(tree, *self._ends(tie))
                states += [state - {tree.edges[pair]["name"]} | {tie.name} for pair in nx.utils.pairwise(loop)]
        return states

    def paths(self, state: State, buses: list[str]) -> Paths:
        """The lines between each segment and the source in this state. `buses` has the bus of each segment."""
        graph = self._fixed.copy()
        graph.add_edges_from((line.start, line.end, {"line": line}) for line in self.switches if line.name in state)
        parent = {bus: above for above, bus in nx.bfs_edges(graph, self._source)}
        row_of: dict[str, int] = {}  # by the bus that the line feeds
        rows = []
        columns = []
        for segment, bus in enumerate(buses):
            while bus in parent:
                rows.append(row_of.setdefault(bus, len(row_of)))
                columns.append(segment)
                bus = parent[bus]
        lines = [graph.edges[bus, parent[bus]]["line"] for bus in row_of]
        return Paths(lines, sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(lines), len(buses))))


def has_enough_phases(paths: Paths, phase: Ints) -> bool:
    """Whether each tie that this state closes has as many phases as the segments that it would feed."""
    fed = paths.feeds @ (phase[:, None] == np.arange(3))
    needed = (fed > _MIN_PHASE_SHARE * fed.sum(axis=1, keepdims=True)).sum(axis=1)
    return all(
        line.phases >= count for line, count in zip(paths.lines, needed, strict=True) if line.switch and not line.closed
    )
