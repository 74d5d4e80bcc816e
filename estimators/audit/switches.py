"""Test the switch states on record against their neighbours: one tie closed, and one switch on its loop opened.

LinDistFlow on the recorded impedances predicts each meter's voltage increments from the metered loads, for each state.
With r the residual under one state and d the change in prediction to another, g = <r, d> / <d, d> is 0 if the first
is true and 1 if the second is. Wrong impedances blur g by a tenth or two, and so cannot be taken for switching.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import ndtr

from feederproof.estimators.contract import Finding, Floats, Ints, Line, Records
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import date_of
from feederproof.estimators.numerics.statistics import INCREMENT_OVERLAP, MAX_CONFIDENCE

_MAX_SAMPLES = 480  # for each state that is tried. Only the date needs them all.
_MIN_SIDE = 24  # samples after a change
_IMPEDANCE_ERROR = 0.15  # of g, for impedances that are off by a fifth
_MAX_EXCHANGES = 6
_USUAL_KVAR = 0.4  # per kW, where meters give none


class _Lead(NamedTuple):
    """Of one state over another, from a sample on."""

    gain: float
    confidence: float
    sample: int


def check_switches(services: Services, phase: Ints, records: Records) -> list[tuple[Finding, Floats]]:
    """Each finding, with the three series of `_Grid.witness`."""
    grid = _Grid(services, np.maximum(phase, 0), records)
    if not grid.switches or not grid.rows.size:
        return []
    steps = np.flatnonzero(services.readings.consecutive)
    sampled = steps[:: max(len(steps) // _MAX_SAMPLES, 1)]
    first = state = grid.as_recorded()
    for _ in range(_MAX_EXCHANGES):
        leads = {other: grid.lead(other, state, sampled) for other in grid.neighbours(state)}
        better = {other: lead for other, lead in leads.items() if lead.confidence > 0.5 and other != first}
        if not better:
            break
        state = max(better, key=lambda other: better[other].gain)
    findings, start = [], grid.lead(state, first, steps).sample if state != first else 0
    later, since = sampled[sampled >= start], date_of(services.readings, start + 1) if start else None
    for switch in grid.switches:
        if (switch.name in state) == switch.closed or not (switch.closed or grid.carries_load(state, switch)):
            continue
        # It is only as sure as its lead over every state in which this switch is as recorded.
        rivals = [other for other in {first, *grid.neighbours(state)} if (switch.name in other) == switch.closed]
        confidence = min(
            (grid.lead(state, other, later, dated=False).confidence for other in rivals), default=MAX_CONFIDENCE
        )
        words = ("closed", "open") if switch.closed else ("open", "closed")
        finding = Finding("switch", switch.name, *words, round(min(confidence, MAX_CONFIDENCE), 3), since)
        findings.append((finding, grid.witness(state, first if first != state else next(iter(rivals), state))))
    return findings


class _Grid:
    """A state is the set of closed switches, and always radial."""

    def __init__(self, services: Services, phase: Ints, records: Records) -> None:
        self._source, self._fixed = records.source, nx.Graph()
        self._fixed.add_nodes_from(end for line in records.lines for end in line[1:3])
        self._fixed.add_edges_from(
            (line.start, line.end, {"line": line}) for line in records.lines if not line.switch and line.closed
        )
        part = {bus: k for k, buses in enumerate(nx.connected_components(self._fixed)) for bus in buses}
        # A switch beside a line, such as a regulator's bypass, changes nothing that a meter could see.
        switches = {
            frozenset(line[1:3]): line for line in sorted(records.lines, key=lambda line: line.closed) if line.switch
        }
        self.switches, self._part = [line for line in switches.values() if part[line.start] != part[line.end]], part
        names = [*services.readings.channels, *[""] * len(phase)]  # The earlier part of a split service has none.
        buses = [record.bus if (record := records.meters.get(names[meter])) else None for meter in services.meter]
        self.rows = np.flatnonzero([bus in part and self._source in part for bus in buses])
        self._buses, self._phase = [buses[k] for k in self.rows], phase[self.rows]
        self._fall = -np.diff(services.levels[self.rows])
        real, *reactive = (np.nan_to_num(np.diff(power[self.rows])) for power in services.power)
        self._load = real - 1j * (reactive[0] if reactive else _USUAL_KVAR * real)
        self._paths: dict[frozenset[str], tuple[sparse.csr_array, list[Line]] | None] = {}

    def as_recorded(self) -> frozenset[str]:
        """The radial state nearest to the record."""
        joined, state = nx.utils.UnionFind(), set()
        for switch in sorted(self.switches, key=lambda line: (not line.closed, -line.phases, line.name)):
            if joined[self._part[switch.start]] != joined[self._part[switch.end]]:
                joined.union(self._part[switch.start], self._part[switch.end])
                state.add(switch.name)
        return frozenset(state)

    def neighbours(self, state: frozenset[str]) -> list[frozenset[str]]:
        closed = nx.Graph(
            (self._part[s.start], self._part[s.end], {"name": s.name}) for s in self.switches if s.name in state
        )
        found = []
        for tie in (switch for switch in self.switches if switch.name not in state):
            loop = nx.shortest_path(closed, self._part[tie.start], self._part[tie.end])
            found += [state - {closed.edges[pair]["name"]} | {tie.name} for pair in nx.utils.pairwise(loop)]
        return [other for other in found if self._path_matrix(other)]

    def carries_load(self, state: frozenset[str], switch: Line) -> bool:
        return bool((paths := self._path_matrix(state)) and switch in paths[1])

    def lead(self, state: frozenset[str], other: frozenset[str], steps: Ints, dated: bool = True) -> _Lead:
        seen = ~np.isnan(self._fall[:, steps])
        fall = self._centred(np.nan_to_num(self._fall[:, steps]), seen)
        ours, theirs = (self._fitted(self._predictors(option, steps, seen), fall) for option in (state, other))
        products, size = ((fall - theirs) * (ours - theirs)).sum(axis=0), ((ours - theirs) ** 2).sum(axis=0)
        gains = np.cumsum((2 * products - size)[::-1])[::-1]
        start = int(gains[: max(len(gains) - _MIN_SIDE, 1)].argmax()) if dated else 0
        # A change needs a time before it in which the other state is clearly true.
        start = start if start >= _MIN_SIDE / 4 and products[:start].sum() < size[:start].sum() / 4 else 0
        products, size = products[start:], size[start:]
        slope = products.sum() / (size.sum() + 1e-300)
        error = np.sqrt(INCREMENT_OVERLAP * np.sum((products - slope * size) ** 2)) / (size.sum() + 1e-300)
        z = (slope - 0.5) / np.hypot(error * (1 + bool(start)), _IMPEDANCE_ERROR) if size.any() else 0
        return _Lead(float(gains[start]), float(ndtr(z)), int(steps[start]) if start else 0)

    def witness(self, state: frozenset[str], other: frozenset[str]) -> Floats:
        """(3, samples): at the meters where two states differ most, the change in voltage, and what each predicts."""
        steps, seen = np.arange(self._fall.shape[1]), ~np.isnan(self._fall)
        fall = self._centred(np.nan_to_num(self._fall), seen)
        ours, theirs = (self._fitted(self._predictors(option, steps, seen), fall) for option in (state, other))
        difference = ours - theirs
        alike = difference @ difference[np.linalg.norm(difference, axis=1).argmax()]
        return -np.pad(
            np.array([rows[alike >= alike.max() / 2].mean(axis=0) for rows in (fall, theirs, ours)]), ((0, 0), (1, 0))
        )

    def _centred(self, rows: Floats, seen: np.ndarray) -> Floats:
        """Less each phase's mean at each time, which the source and the regulators at the head set."""
        member = (self._phase == np.arange(3)[:, None]).astype(float)
        return (rows - ((member @ (rows * seen)) / np.maximum(member @ seen, 1))[self._phase]) * seen

    def _predictors(self, state: frozenset[str], steps: Ints, seen: np.ndarray) -> Floats:
        """The drop from the load on a meter's own phase, and its real and imaginary part from the other two."""
        paths = self._path_matrix(state) or self._path_matrix(state, checked=False)
        assert paths
        above, lines = paths
        impedance, load = np.array([complex(line.resistance, line.reactance) for line in lines]), self._load[:, steps]
        drops = np.array(
            [above.T @ (impedance[:, None] * (above[:, self._phase == p] @ load[self._phase == p])) for p in range(3)]
        )
        own, *mutual = (drops[(self._phase + turn) % 3, np.arange(len(load))] for turn in range(3))
        return np.array(
            [self._centred(part, seen) for part in (own.real, *(m.real for m in mutual), *(m.imag for m in mutual))]
        )

    @staticmethod
    def _fitted(predictors: Floats, fall: Floats) -> Floats:
        flat = predictors.reshape(len(predictors), -1)
        return (np.linalg.lstsq(flat @ flat.T, flat @ fall.ravel(), rcond=1e-9)[0] @ flat).reshape(fall.shape)

    def _path_matrix(self, state: frozenset[str], checked: bool = True) -> tuple[sparse.csr_array, list[Line]] | None:
        """(lines, services): which lines feed each. None if a switch would feed more phases than it has."""
        if state in self._paths and checked:
            return self._paths[state]
        graph = self._fixed.copy()
        graph.add_edges_from((s.start, s.end, {"line": s}) for s in self.switches if s.name in state)
        parent, number, entries = {bus: above for above, bus in nx.bfs_edges(graph, self._source)}, dict[str, int](), []
        for column, bus in enumerate(self._buses):
            while bus in parent:
                entries.append((number.setdefault(str(bus), len(number)), column))
                bus = parent[bus]
        lines = [graph.edges[bus, parent[bus]]["line"] for bus in number]
        above = sparse.csr_array(
            (np.ones(len(entries)), np.array(entries).reshape(-1, 2).T), shape=(len(lines), len(self._buses))
        )
        # A phase counts if it has a fair part of the meters, since a few labels may be wrong.
        fed = above @ (self._phase[:, None] == np.arange(3))
        needed = (fed > fed.sum(axis=1, keepdims=True) / 10).sum(axis=1)
        possible = not checked or all(
            line.phases >= count for line, count in zip(lines, needed, strict=True) if line.switch and not line.closed
        )
        if checked:
            self._paths[state] = (above, lines) if possible else None
        return (above, lines) if possible else None
