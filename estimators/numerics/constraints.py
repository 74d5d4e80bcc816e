"""What is known of a tree before it is estimated."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from feederproof.errors import FeederproofError, some
from feederproof.estimators.contract import Ints, Readings

Pair = tuple[int, int]


@dataclass(frozen=True)
class Constraints:
    """A prior in bus numbers. The root, if there is one, is the first head."""

    count: int
    known: list[Pair]
    forbidden: list[Pair]
    heads: list[int]
    parts: list[list[int]]

    @classmethod
    def of(cls, readings: Readings) -> "Constraints":
        prior, number = readings.prior, {bus: i for i, bus in enumerate(readings.channels)}
        heads = list(dict.fromkeys([readings.root, *prior.heads] if readings.root is not None else prior.heads))
        graph = nx.Graph(prior.known_edges)
        for a, b in prior.forbidden_edges:
            if graph.has_edge(a, b):
                raise FeederproofError(f"The prior lists the edge {a} - {b} as both known and forbidden.")
        nx.add_path(graph, heads)
        if graph and not nx.is_forest(graph):
            loop = some(a for a, _ in nx.find_cycle(graph))
            raise FeederproofError(f"The prior's known edges and heads close a loop through {loop}; remove one.")
        parts = [[number[bus] for bus in part] for part in prior.parts]
        rest = sorted(set(number.values()).difference(*parts))
        return cls(
            len(number),
            [(number[a], number[b]) for a, b in prior.known_edges],
            [(number[a], number[b]) for a, b in prior.forbidden_edges],
            [number[bus] for bus in heads],
            [part for part in [*parts, rest] if part],
        )

    @cached_property
    def banned(self) -> set[Pair]:
        """The forbidden edges, both ways round."""
        return {pair for a, b in self.forbidden for pair in ((a, b), (b, a))}

    def pinned(self, parent: Ints) -> set[int]:
        """The buses whose edge to their parent is a known one."""
        return {bus for edge in self.known for bus in edge if parent[bus] in edge}
