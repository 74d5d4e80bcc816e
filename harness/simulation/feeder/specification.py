"""The specification of a synthetic radial feeder, which says what is where, and the DSS script that follows from it.

Bus number k is named `nk`. The line that feeds it is `lk`, or the service transformer `tk`.

Line impedances are those of the IEEE 13 and 37-node test feeders' configurations, credited to the
IEEE PES Test Feeder Working Group.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

from feederproof.harness.files import limits
from feederproof.harness.simulation.feeder.circuit import ROOT3

# The primary conductors, in ohms per mile. Each is the lower triangle of a three-phase matrix, row by row.
PRIMARY_CONDUCTORS = {
    "overhead": (
        (0.3465 + 1.0179j,),
        (0.1560 + 0.5017j, 0.3375 + 1.0478j),
        (0.1580 + 0.4236j, 0.1535 + 0.3849j, 0.3414 + 1.0348j),
    ),
    "light": (
        (0.7526 + 1.1814j,),
        (0.1580 + 0.4236j, 0.7475 + 1.1983j),
        (0.1560 + 0.5017j, 0.1535 + 0.3849j, 0.7436 + 1.2112j),
    ),
    "cable": (
        (0.7982 + 0.4463j,),
        (0.3192 + 0.0328j, 0.7891 + 0.4041j),
        (0.2849 - 0.0143j, 0.3192 + 0.0328j, 0.7982 + 0.4463j),
    ),
}
# Ohms per km of one conductor with its return, for aluminium of about 185, 70 and 35 square millimetres.
SECONDARY_CONDUCTORS = {"main": 0.17 + 0.075j, "branch": 0.45 + 0.08j, "service": 0.9 + 0.09j}
# These two take the place of a conductor.
SWITCH = "switch"
REGULATOR = "regulator"
ALL_PHASES = (1, 2, 3)

# The kinds of service transformer. The empty one is none.
#   one-phase: one 240 V winding to the neutral.
#   split-phase: a centre-tapped winding, with two legs of 120 V.
#   three-phase: 416 V, and wye-wye or delta-delta as the primary is.
#   delta-wye: 416 V, with a delta primary.
#   apartments: as three-phase, but at 208 V.
#   open-wye and open-delta: two one-phase units that feed a 416 V delta.
# Below, `service` is the kind that supplies a bus, and is empty for a bus on the primary.
TransformerKind = Literal[
    "", "one-phase", "split-phase", "three-phase", "delta-wye", "apartments", "open-wye", "open-delta"
]
_OPEN_BANKS = ("open-wye", "open-delta")  # two one-phase units, named for their primary, that feed a three-wire delta

_SERVICE_KV = 0.24  # line to neutral, or across both legs of a split-phase service
_LEG_KV = 0.12
_THREE_PHASE_KV = 0.416  # line to line
_APARTMENT_KV = 0.208  # line to line
_ZERO_SEQUENCE_FACTOR = 3  # times the positive-sequence impedance, for a cable whose neutral is as thick as a phase

# A regulator's control works on the secondary of a potential transformer.
_CONTROL_BASE_VOLTS = 120
_CONTROL_TARGET_VOLTS = 122
_CONTROL_BAND_VOLTS = 2

# The substation is sized for its load, as real ones are.
_MIN_SHORT_CIRCUIT_MVA = 200.0
_KW_PER_SHORT_CIRCUIT_MVA = 20
_MIN_SUBSTATION_KVA = 10_000.0
SUBSTATION_KVA_PER_KW = 2


class Span(NamedTuple):
    """A bus, with its loads and the line or the service transformer that feeds it."""

    parent: int  # Buses count from 0, the root, and a parent comes before its children.
    phases: tuple[int, ...]  # of 1, 2 and 3, and among the parent's. In a delta feeder there are two or three.
    # A key of PRIMARY_CONDUCTORS or SECONDARY_CONDUCTORS, or else SWITCH or REGULATOR. It is empty for a transformer.
    conductor: str
    metres: float
    # The nameplate load on each phase, pair of phases or leg. On a split-phase service or in an apartment, a single
    # value is one load across both wires.
    kw: tuple[float, ...] = ()
    # The service transformer that feeds the bus in place of a line. `phases` are then its primary's.
    transformer: TransformerKind = ""
    kva: float = 0.0  # the rating of that transformer
    name: str = ""  # of a switch


@dataclass(frozen=True)
class FeederSpecification:
    """The specification of a radial feeder."""

    spans: tuple[Span, ...]  # The first is the root, which the substation's transformer feeds.
    delta: bool = False  # whether the primary is a three-wire delta
    kv: float = 12.47  # of the primary, line to line

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The name of each bus's parent and its own, for every bus but the root."""
        return [(f"n{span.parent}", f"n{bus}") for bus, span in enumerate(self.spans) if bus > 0]

    def dss_script(self) -> str:
        """Return the feeder's DSS script."""
        limits.require_at_most(len(self.spans), limits.BUSES, "generated buses", "Ask for a smaller feeder.")
        return "\n".join(self._commands()) + "\n"

    def regulator_control(self, transformer: str) -> str:
        """Return the DSS command for a control that regulates the second winding of a transformer on the primary."""
        ratio = self.kv * 1000 / ROOT3 / _CONTROL_BASE_VOLTS
        settings = f"winding=2 vreg={_CONTROL_TARGET_VOLTS} band={_CONTROL_BAND_VOLTS} ptratio={ratio:.2f}"
        return f"new regcontrol.{transformer} transformer={transformer} {settings}"

    @property
    def _line_to_neutral_kv(self) -> float:
        return round(self.kv / ROOT3, 4)

    @property
    def _connections_as_primary(self) -> str:
        """The DSS `conns` of a three-phase transformer that is connected on both sides as the primary is."""
        return "delta delta" if self.delta else "wye wye"

    def _commands(self) -> Iterator[str]:
        yield from self._substation()
        line_codes = {(span.conductor, span.phases) for span in self.spans if span.conductor in PRIMARY_CONDUCTORS}
        for conductor, phases in sorted(line_codes):
            yield _line_code(conductor, phases)

        services: list[TransformerKind] = []  # the kind of service transformer at or above each bus
        for bus, span in enumerate(self.spans):
            service_above: TransformerKind = services[span.parent] if bus > 0 else ""
            services.append(span.transformer or service_above)
            if bus > 0:
                yield from self._supply(bus, span, services[bus])
            yield from self._loads(bus, span, services[bus])

        bases = [self.kv, _THREE_PHASE_KV, _APARTMENT_KV] if any(services) else [self.kv]
        yield f"set voltagebases=[{' '.join(map(str, bases))}]"
        yield "calcvoltagebases"

    def _substation(self) -> Iterator[str]:
        kw = total_kw(self.spans)
        mva = max(_MIN_SHORT_CIRCUIT_MVA, kw / _KW_PER_SHORT_CIRCUIT_MVA)
        yield f"new circuit.generated bus1=grid basekv={self.kv} pu=1.03 mvasc3={mva:g} mvasc1={mva:g}"
        kva = max(_MIN_SUBSTATION_KVA, SUBSTATION_KVA_PER_KW * kw)
        ratings = _ratings([self.kv, self.kv], kva)
        yield f"new transformer.sub buses=[grid n0] conns=[{self._connections_as_primary}] {ratings} xhl=6"

    def _supply(self, bus: int, span: Span, service: TransformerKind) -> Iterator[str]:
        """The elements between a bus and its parent."""
        if span.conductor == REGULATOR:
            yield from self._regulator_bank(bus, span)
        elif span.transformer in _OPEN_BANKS:
            yield from self._open_bank(bus, span)
        elif span.transformer in ("one-phase", "split-phase"):
            yield self._one_phase_transformer(bus, span)
        elif span.transformer:
            yield self._three_phase_transformer(bus, span)
        else:
            yield _line(bus, span, service)

    def _regulator_bank(self, bus: int, span: Span) -> Iterator[str]:
        """One unit for each phase, which taps on its own."""
        ratings = _ratings([self._line_to_neutral_kv, self._line_to_neutral_kv], kva=5000)
        for phase in span.phases:
            name = f"r{bus}_{phase}"
            buses = f"buses=[n{span.parent}.{phase} n{bus}.{phase}]"
            yield f"new transformer.{name} phases=1 {buses} {ratings} xhl=0.01 %loadloss=0.001"
            yield self.regulator_control(name)

    def _open_bank(self, bus: int, span: Span) -> Iterator[str]:
        """The span's phases are in their order of rotation: two for an open wye, and three for an open delta."""
        primaries: list[tuple[int, ...]]
        if span.transformer == "open-wye":
            primaries = [(phase,) for phase in span.phases]
            primary_kv = self._line_to_neutral_kv
        else:
            primaries = [span.phases[:2], span.phases[1:]]
            primary_kv = self.kv
        ratings = _ratings([primary_kv, _THREE_PHASE_KV], span.kva)
        for number, primary in enumerate(primaries, 1):
            buses = f"buses=[{_terminal(span.parent, primary)} {_terminal(bus, (number, number + 1))}]"
            yield f"new transformer.t{bus}_{number} phases=1 {buses} {ratings} xhl=2 %loadloss=1.2"

    def _one_phase_transformer(self, bus: int, span: Span) -> str:
        """Its primary goes from one phase to the neutral, or lies across two."""
        primary = _terminal(span.parent, span.phases)
        primary_kv = self.kv if len(span.phases) == 2 else self._line_to_neutral_kv
        if span.transformer == "split-phase":
            windings = f"windings=3 buses=[{primary} n{bus}.1.0 n{bus}.0.2]"
            ratings = _ratings([primary_kv, _LEG_KV, _LEG_KV], span.kva)
            impedances = "xhl=2.04 xht=2.04 xlt=1.36 %rs=[0.6 1.2 1.2]"
        else:
            windings = f"buses=[{primary} n{bus}.1]"
            ratings = _ratings([primary_kv, _SERVICE_KV], span.kva)
            impedances = "xhl=2 %loadloss=1.2"
        return f"new transformer.t{bus} phases=1 {windings} {ratings} {impedances}"

    def _three_phase_transformer(self, bus: int, span: Span) -> str:
        connections = "delta wye" if span.transformer == "delta-wye" else self._connections_as_primary
        secondary_kv = _APARTMENT_KV if span.transformer == "apartments" else _THREE_PHASE_KV
        windings = f"buses=[n{span.parent} n{bus}] conns=[{connections}]"
        return f"new transformer.t{bus} {windings} {_ratings([self.kv, secondary_kv], span.kva)} xhl=4 %loadloss=1.1"

    def _loads(self, bus: int, span: Span, service: TransformerKind) -> Iterator[str]:
        node_groups, rating = self._load_positions(span, service)
        for nodes, kw in zip(node_groups, span.kw, strict=False):
            if kw:
                yield f"new load.n{bus}_{_digits(nodes)} bus1={_terminal(bus, nodes)} phases=1 {rating} kw={kw:g}"

    def _load_positions(self, span: Span, service: TransformerKind) -> tuple[list[tuple[int, ...]], str]:
        """The nodes for each entry of `span.kw`, and the DSS properties that rate a load there."""
        nodes = _nodes(span, service)
        if service == "split-phase" and len(span.kw) == 1:
            return [nodes], f"kv={_SERVICE_KV}"
        if service == "apartments" and len(span.kw) == 1:
            return [nodes], f"kv={_APARTMENT_KV}"
        if service in _OPEN_BANKS or (self.delta and service in ("", "three-phase")):
            kv = _THREE_PHASE_KV if service else self.kv
            return list(combinations(nodes, 2)), f"conn=delta kv={kv}"
        if service == "split-phase":
            kv = _LEG_KV
        elif service:
            kv = _SERVICE_KV
        else:
            kv = self.kv / ROOT3
        return [(node,) for node in nodes], f"kv={kv:.4f}"


def total_kw(spans: Sequence[Span]) -> float:
    """Return the sum of the nameplate loads on these buses."""
    return sum(sum(span.kw) for span in spans)


def position_commands(positions: Sequence[complex]) -> list[str]:
    """Return the DSS commands that set the coordinates of buses 0, 1, ..., from their positions x + jy in metres."""
    return [f"setbusxy bus=n{bus} x={point.real:.1f} y={point.imag:.1f}" for bus, point in enumerate(positions)]


def _line_code(conductor: str, phases: tuple[int, ...]) -> str:
    """A lateral takes the rows and columns of its own phases from the conductor's matrix."""
    triangle = PRIMARY_CONDUCTORS[conductor]
    resistance_rows = []
    reactance_rows = []
    for row in phases:
        impedances = [triangle[row - 1][column - 1] for column in phases if column <= row]
        resistance_rows.append(" ".join(f"{impedance.real:g}" for impedance in impedances))
        reactance_rows.append(" ".join(f"{impedance.imag:g}" for impedance in impedances))
    matrices = f"rmatrix=[{' | '.join(resistance_rows)}] xmatrix=[{' | '.join(reactance_rows)}]"
    return f"new linecode.{conductor}{_digits(phases)} nphases={len(phases)} units=mi {matrices}"


def _line(bus: int, span: Span, service: TransformerKind) -> str:
    nodes = _nodes(span, service)
    name = span.name or f"l{bus}"
    start = f"new line.{name} bus1={_terminal(span.parent, nodes)} bus2={_terminal(bus, nodes)}"
    if span.conductor == SWITCH:
        return f"{start} switch=yes"
    length = f"length={span.metres:g} units=m"
    if not service:
        return f"{start} linecode={span.conductor}{_digits(nodes)} {length}"
    z1 = SECONDARY_CONDUCTORS[span.conductor] / 1000  # per metre
    z0 = z1 * _ZERO_SEQUENCE_FACTOR if len(nodes) > 1 else z1
    impedances = f"r1={z1.real:g} x1={z1.imag:g} r0={z0.real:g} x0={z0.imag:g} c1=0 c0=0"
    return f"{start} phases={len(nodes)} {impedances} {length}"


def _nodes(span: Span, service: TransformerKind) -> tuple[int, ...]:
    """The node numbers of a bus. Behind one-phase units they start from 1, whatever the primary's phases."""
    if service in _OPEN_BANKS:
        return ALL_PHASES
    if service == "split-phase":
        return (1, 2)
    if service == "one-phase":
        return (1,)
    return span.phases


def _ratings(kvs: Sequence[float], kva: float) -> str:
    """The DSS properties for windings of these voltages, all of one size."""
    kvas = [f"{kva:g}" for _ in kvs]
    return f"kvs=[{' '.join(map(str, kvs))}] kvas=[{' '.join(kvas)}]"


def _terminal(bus: int, nodes: Sequence[int]) -> str:
    return ".".join([f"n{bus}", *map(str, nodes)])


def _digits(nodes: Sequence[int]) -> str:
    return "".join(map(str, nodes))
