"""Prepare an OpenDSS engine for a time series, without repeating what an earlier seed did with the same model.

Two things are reused: the circuit that was extracted from the model, and the engine that still holds it. The result is
the same, bit for bit, whatever was simulated before.
"""

import threading
from collections.abc import Sequence

from feederproof.harness.scenario.schema import Switches
from feederproof.harness.simulation.feeder.circuit import Circuit, Complexes
from feederproof.harness.simulation.feeder.extraction import extract_circuit, prepare_engine
from feederproof.harness.simulation.feeder.load_removal import without_loads
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.opendss import Engine, Load

_MANY_LOADS = 1000  # from which it pays to build the network a second time, without them
_MAX_CIRCUITS_KEPT = 4  # A seed has one for each state of its switches.
_MAX_NODES_KEPT = 20_000  # A kept engine holds its memory while the estimators run.
_circuits: dict[object, Circuit] = {}
_circuits_lock = threading.Lock()


class PreparedEngine:
    """A prepared engine holds the energised part of a model, which `circuit` describes."""

    def __init__(self, engine: Engine, model: Model, switches: Switches) -> None:
        self.engine = engine
        self._model = model
        self._switches = switches
        self._key = (model.digest, model.notes, switches.model_dump_json())
        circuit = _circuits.get(self._key)
        is_first_use = circuit is None
        if circuit is None:
            engine.build(model)
            circuit = extract_circuit(engine, model, switches)
            _remember(self._key, circuit)
        self.circuit = circuit
        self._has_many_loads = len(circuit.connections) >= _MANY_LOADS
        # Extraction leaves the model's own loads in the engine, disabled. Many of them would slow every solution.
        is_ready_after_extraction = is_first_use and not self._has_many_loads
        holds_this_circuit = engine.kept_circuit_key == self._key  # from an earlier seed
        if not is_ready_after_extraction and not holds_this_circuit:
            self._rebuild()

    def attach(self, loads: Sequence[Load]) -> Complexes:
        """Add the loads to the engine, and return the (loads,) array through which their kW + j kvar are set."""
        engine = self.engine
        if engine.kept_circuit_key:
            if engine.attached_loads == tuple(loads):
                return engine.restart()
            self._rebuild()
        load_power = engine.attach_loads(loads)
        # A regulator or a capacitor control remembers its moves, and OpenDSS cannot make it forget them all.
        if len(self.circuit.nodes) <= _MAX_NODES_KEPT and not engine.has_controls():
            engine.kept_circuit_key = self._key
        return load_power

    def _rebuild(self) -> None:
        self.engine.build(without_loads(self._model) if self._has_many_loads else self._model)
        prepare_engine(self.engine, self.circuit, self._switches)


def _remember(key: object, circuit: Circuit) -> None:
    with _circuits_lock:
        _circuits[key] = circuit
        if len(_circuits) > _MAX_CIRCUITS_KEPT:
            oldest_key = next(iter(_circuits))
            del _circuits[oldest_key]
