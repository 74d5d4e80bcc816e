"""A capture made from a third party's recorded voltages, in place of a power flow."""

import json
from pathlib import Path

import numpy as np

from feederproof.errors import FeederproofError
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.recorded import IDLE_PHASORS, recorded_circuit
from feederproof.harness.simulation.powerflow.capture import CaptureWriter, Layout


def require_replayable(model: Model, scenario: Scenario) -> None:
    """Refuse what the record cannot give, rather than pass it over."""
    physics = scenario.model_dump(
        include={"controls", "loads", "pv", "source", "switches", "change"}, exclude_defaults=True
    )
    unmet = [
        *physics,
        *(
            f"meters.{key}"
            for key in ("phasors", "power", "foreign_percent", "bad_joints")
            if getattr(scenario.meters, key)
        ),
    ]
    if unmet or scenario.time.minutes != 60 or scenario.time.days > 20:
        raise FeederproofError(
            f"{model.name} is a record of 480 voltage magnitudes, taken as 20 hourly days. "
            + (f"Remove {', '.join(unmet)}." if unmet else 'Set time.step = "1h" and time.days to 20 or fewer.')
        )


def replay(model: Model, samples: int, folder: Path) -> None:
    circuit, series = recorded_circuit(model), json.loads(model.files["voltages"])
    layout = Layout(circuit, (), samples)
    rows, writer = np.zeros(samples, layout.row), CaptureWriter(folder, layout)
    for k, (bus, node) in enumerate(circuit.nodes):
        rows["voltage"][:, k] = np.array(series[bus][f"phase_{'ABC'[node - 1]}"][:samples]) * IDLE_PHASORS[node - 1]
    for block in layout.blocks:
        writer.write(block, rows[block])
    writer.finish()
