"""One radial three-phase network, described both for OpenDSS and for power-grid-model."""

import math
from typing import Any, NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints

_KV = 12.47  # line to line
_HERTZ = 60.0
_SOURCE_OHMS = 0.02 + 0.2j  # in every sequence
_POSITIVE_OHMS_PER_KM = 0.19 + 0.39j
_ZERO_OHMS_PER_KM = 0.42 + 1.2j
_MIN_LINE_KM = 0.06
_MAX_LINE_KM = 0.25
_KW_PER_PHASE = 5.0  # of nameplate, which is one home
_CHAIN_SHARE = 0.9  # of buses that continue a line, rather than branch off one


class RadialNetwork(NamedTuple):
    """The source is at bus 0. Line k feeds bus k + 1, which has a load on each phase."""

    parents: Ints  # (lines,), the bus at which each line starts
    km: Floats  # (lines,)


def random_network(bus_count: int) -> RadialNetwork:
    """Generate a network, which is always the same for one size. Only the first line leaves the source."""
    rng = np.random.default_rng(0)
    line_count = bus_count - 1
    # Line k feeds bus k + 1, either from bus k or from a random one of buses 1 to k.
    previous_bus = np.arange(line_count)
    any_earlier_bus = rng.integers(1, np.maximum(previous_bus, 1) + 1)
    continues_line = rng.random(line_count) < _CHAIN_SHARE
    parents = np.where(continues_line | (previous_bus == 0), previous_bus, any_earlier_bus)
    km = rng.uniform(_MIN_LINE_KM, _MAX_LINE_KM, line_count).round(3)
    return RadialNetwork(parents, km)


def dss_script(network: RadialNetwork) -> str:
    """Return the network's DSS commands. Bus k is named nk."""
    source_impedance = _sequence_impedances(_SOURCE_OHMS, _SOURCE_OHMS)
    line_impedance = _sequence_impedances(_POSITIVE_OHMS_PER_KM, _ZERO_OHMS_PER_KM)
    load_rating = f"phases=1 kv={_KV / math.sqrt(3):.4f} kw={_KW_PER_PHASE}"
    commands = [
        f"new circuit.peer bus1=n0 basekv={_KV} {source_impedance}",
        f"new linecode.main nphases=3 units=km {line_impedance} c1=0 c0=0",
    ]
    for bus, (parent, km) in enumerate(zip(network.parents, network.km, strict=True), 1):
        commands.append(f"new line.l{bus} bus1=n{parent} bus2=n{bus} linecode=main length={km} units=km")
        commands += [f"new load.n{bus}_{node} bus1=n{bus}.{node} {load_rating}" for node in (1, 2, 3)]
    commands += [f"set voltagebases=[{_KV}]", "calcvoltagebases"]
    return "\n".join(commands)


def _sequence_impedances(positive: complex, zero: complex) -> str:
    return f"r1={positive.real} x1={positive.imag} r0={zero.real} x0={zero.imag}"


def power_grid_model(network: RadialNetwork) -> Any:
    """Return the network as a `PowerGridModel`, with constant-power loads that are all zero."""
    import power_grid_model as pgm

    tables: dict[Any, Any] = {}

    def add_table(component: Any, count: int, **columns: object) -> None:
        first_id = sum(map(len, tables.values()))  # Ids are unique over all the tables.
        table = pgm.initialize_array(pgm.DatasetType.input, component, count)
        table["id"] = first_id + np.arange(count)
        for column, values in columns.items():
            table[column] = values
        tables[component] = table

    line_count = len(network.parents)
    load_buses = np.arange(1, line_count + 1)
    positive_ohms = _POSITIVE_OHMS_PER_KM * network.km
    zero_ohms = _ZERO_OHMS_PER_KM * network.km
    series = {"r1": positive_ohms.real, "x1": positive_ohms.imag, "r0": zero_ohms.real, "x0": zero_ohms.imag}
    shunt = {"c1": 0, "tan1": 0, "c0": 0, "tan0": 0}
    ends = {"from_node": network.parents, "to_node": load_buses, "from_status": 1, "to_status": 1}
    no_load = {"type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    short_circuit_va = (1000 * _KV) ** 2 / abs(_SOURCE_OHMS)
    rx_ratio = _SOURCE_OHMS.real / _SOURCE_OHMS.imag

    add_table("node", line_count + 1, u_rated=1000 * _KV)  # Nodes come first, so that their ids are the bus numbers.
    add_table("line", line_count, **ends, **series, **shunt)
    add_table("asym_load", line_count, node=load_buses, status=1, **no_load)
    add_table("source", 1, node=0, status=1, u_ref=1, sk=short_circuit_va, rx_ratio=rx_ratio, z01_ratio=1)
    return pgm.PowerGridModel(tables, system_frequency=_HERTZ)
