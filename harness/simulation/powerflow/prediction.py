"""Predict the voltages of many samples at once, for OpenDSS to start from. It still solves each to its own tolerance.

With frozen controls the admittance matrix Y is constant, and V = Y^-1 (I_source + I_loads(V)) is OpenDSS's own fixed
point. Here that iteration runs on a few samples side by side, in one compiled loop over the LU factors of Y.

Each of those samples has a *lane*, which is its place on the last axis of an array. The *idle* voltages are those with
no load, and with the controls where the mean load has left them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.compiled import compile_inline, compile_loop
from feederproof.harness.simulation.feeder.circuit import Complexes

_LANES = 16  # samples side by side: enough for vector instructions, and few enough to stay in the cache
_MAX_ITERATIONS = 40
# The rows of `_FactoredNetwork.load_nodes`. The factorisation puts voltages and currents in different orders.
_PLUS_VOLTAGE = 0
_MINUS_VOLTAGE = 1
_PLUS_CURRENT = 2
_MINUS_CURRENT = 3
# The middle axis of the compiled loops' arrays.
_REAL = 0
_IMAG = 1


class _Factor(NamedTuple):
    """A triangular factor in compressed rows. Each row is divided by its diagonal entry, and does not hold it."""

    row_starts: Ints
    columns: Ints
    entries: Complexes
    inverse_diagonal: Complexes

    @classmethod
    def of(cls, triangle: sparse.csc_array) -> "_Factor":
        diagonal = triangle.diagonal()
        off_diagonal = triangle - sparse.diags_array(diagonal)
        scaled = sparse.csr_array(sparse.diags_array(1 / diagonal) @ off_diagonal)
        return cls(scaled.indptr.astype(np.uint32), scaled.indices.astype(np.uint32), scaled.data, 1 / diagonal)


class _FactoredNetwork(NamedTuple):
    """The factors of Y, and the places of the loads in them."""

    lower: _Factor
    upper: _Factor
    load_nodes: Ints  # (4, loads)
    load_idle_volts: Complexes  # (loads,), across each when nothing draws power


class Predictor:
    """A predictor estimates the node voltages under constant-power loads. Its nodes are the engine's, ground first."""

    def __init__(
        self, admittance: sparse.csc_array, idle_volts: Complexes, plus: Ints, minus: Ints, tolerance: float
    ) -> None:
        """Factor the admittance matrix.

        Args:
            admittance: (nodes, nodes), siemens, without ground.
            idle_volts: (nodes + 1,), with no load.
            plus: (loads,), the node from which each load draws its current.
            minus: (loads,), the node to which it returns it.
            tolerance: The relative change in the loads' currents at which the iteration stops.
        """
        # Y is symmetric, so pivots on the diagonal keep its factors sparse.
        factors = splu(admittance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options={"SymmetricMode": True})
        # These two arrays give each of the engine's nodes its row. Ground is the engine's first node, and the last row.
        ground_row = len(idle_volts) - 1
        current_row = np.append(ground_row, factors.perm_r).astype(np.uint32)
        voltage_row: np.ndarray = np.append(ground_row, factors.perm_c).astype(np.uint32)
        self._network = _FactoredNetwork(
            lower=_Factor.of(factors.L),
            upper=_Factor.of(factors.U),
            load_nodes=np.array([voltage_row[plus], voltage_row[minus], current_row[plus], current_row[minus]]),
            load_idle_volts=idle_volts[plus] - idle_volts[minus],
        )
        self._voltage_row = voltage_row
        self._idle_volts = idle_volts
        self._tolerance = tolerance

    def __call__(self, power: Complexes, source_factor: Floats) -> Complexes:
        """Predict the voltages.

        Args:
            power: (samples, loads), kW + j kvar.
            source_factor: (samples,), on the voltage of the sources.

        Returns:
            (samples, nodes + 1), volts. An overloaded sample may have values that are not finite.
        """
        volts = np.empty((len(power), len(self._idle_volts)), complex)
        source_factor = np.asarray(source_factor, float)
        _predict(self._network, power, source_factor, self._voltage_row, self._idle_volts, self._tolerance, volts)
        return volts


# Below, an array of three axes is (nodes or loads, real and imaginary, lanes), with ground as the last node.
# Every inner loop runs over the constant _LANES, which lets the compiler turn it into a few vector instructions.
# The steps are inlined. A step that is compiled apart is optimised again within its caller, and only that second copy
# is loaded from the cache. The first run would then differ from later ones in the last digit.


@compile_loop
def _predict(
    network: _FactoredNetwork,
    power: Complexes,
    source_factor: Floats,
    voltage_row: Ints,
    idle_volts: Complexes,
    tolerance: float,
    volts: Complexes,
) -> None:
    """Iterate to the fixed point of each sample, and write its voltages to `volts`."""
    load_count = power.shape[1]
    lane_power = np.empty((load_count, 2, _LANES))
    current = np.empty((load_count, 2, _LANES))
    change = np.empty((len(idle_volts), 2, _LANES))  # in each voltage, from its value with no load
    for first in range(0, len(power), _LANES):
        samples = np.minimum(np.arange(first, first + _LANES), len(power) - 1)  # The last one fills any spare lanes.
        lane_source = source_factor[samples]
        for load in range(load_count):
            for lane in range(_LANES):
                lane_power[load, _REAL, lane] = power[samples[lane], load].real
                lane_power[load, _IMAG, lane] = power[samples[lane], load].imag
        current[:] = 0
        change[:] = 0
        for _ in range(_MAX_ITERATIONS):
            if not _update_currents(network, lane_power, lane_source, change, current, tolerance):
                break
            # `change` now takes the currents at the nodes, and Y^-1 turns them into voltages in place.
            _sum_at_nodes(network.load_nodes, current, change)
            _substitute(network.lower, change, False)
            _substitute(network.upper, change, True)
        for node in range(len(idle_volts)):
            for lane in range(_LANES):
                node_change = complex(change[voltage_row[node], _REAL, lane], change[voltage_row[node], _IMAG, lane])
                volts[samples[lane], node] = lane_source[lane] * idle_volts[node] + node_change


@compile_inline
def _update_currents(
    network: _FactoredNetwork, power: Floats, source_factor: Floats, change: Floats, current: Floats, tolerance: float
) -> bool:
    """Set each load's current to conj(S / V), and tell whether those of any sample moved by more than the tolerance."""
    load_nodes = network.load_nodes
    load_idle_volts = network.load_idle_volts
    # For each lane, this sums |step|^2 - tolerance^2 |current|^2 over the loads. It is positive until convergence.
    excess = np.zeros(_LANES)
    for load in range(len(load_idle_volts)):
        plus = load_nodes[_PLUS_VOLTAGE, load]
        minus = load_nodes[_MINUS_VOLTAGE, load]
        idle = load_idle_volts[load]
        for lane in range(_LANES):
            v_real = source_factor[lane] * idle.real + change[plus, _REAL, lane] - change[minus, _REAL, lane]
            v_imag = source_factor[lane] * idle.imag + change[plus, _IMAG, lane] - change[minus, _IMAG, lane]
            kw = power[load, _REAL, lane]
            kvar = power[load, _IMAG, lane]
            scale = 1000 / (v_real * v_real + v_imag * v_imag)
            i_real = (kw * v_real + kvar * v_imag) * scale
            i_imag = (kw * v_imag - kvar * v_real) * scale
            squared_step = (i_real - current[load, _REAL, lane]) ** 2 + (i_imag - current[load, _IMAG, lane]) ** 2
            excess[lane] += squared_step - tolerance**2 * (i_real * i_real + i_imag * i_imag)
            current[load, _REAL, lane] = i_real
            current[load, _IMAG, lane] = i_imag
    return bool(excess.max() > 0)


@compile_inline
def _sum_at_nodes(load_nodes: Ints, current: Floats, injected: Floats) -> None:
    """Set `injected` to the sum of the loads' currents into each node. Ground gets none."""
    injected[:] = 0
    for load in range(len(current)):
        for node, sign in ((load_nodes[_PLUS_CURRENT, load], -1.0), (load_nodes[_MINUS_CURRENT, load], 1.0)):
            if node < len(injected) - 1:
                for lane in range(_LANES):
                    injected[node, _REAL, lane] += sign * current[load, _REAL, lane]
                    injected[node, _IMAG, lane] += sign * current[load, _IMAG, lane]


@compile_inline
def _substitute(factor: _Factor, x: Floats, backward: bool) -> None:
    """Solve a triangular system in place, by forward or backward substitution."""
    row_starts, columns, entries, inverse_diagonal = factor
    row_count = len(inverse_diagonal)
    total = np.empty((2, _LANES))
    for step in range(row_count):
        row = row_count - 1 - step if backward else step
        scale = inverse_diagonal[row]
        for lane in range(_LANES):
            total[_REAL, lane] = scale.real * x[row, _REAL, lane] - scale.imag * x[row, _IMAG, lane]
            total[_IMAG, lane] = scale.real * x[row, _IMAG, lane] + scale.imag * x[row, _REAL, lane]
        for position in range(row_starts[row], row_starts[row + 1]):
            column = columns[position]
            entry = entries[position]
            for lane in range(_LANES):
                total[_REAL, lane] -= entry.real * x[column, _REAL, lane] - entry.imag * x[column, _IMAG, lane]
                total[_IMAG, lane] -= entry.real * x[column, _IMAG, lane] + entry.imag * x[column, _REAL, lane]
        for lane in range(_LANES):
            x[row, _REAL, lane] = total[_REAL, lane]
            x[row, _IMAG, lane] = total[_IMAG, lane]
