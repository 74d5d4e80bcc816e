"""The impedances that are read from a model's series capacitors."""

import math

import pytest

from feederproof.harness.simulation.feeder.circuit_tree import CircuitTree
from feederproof.harness.simulation.feeder.extraction import circuit_of_model
from feederproof.harness.simulation.feeder.model import Model

OHMS_OF_1000_MICROFARADS = -1j / (2 * math.pi * 60 * 1e-3)
BASE_OHMS = 100  # at 10 kV and 1 MVA


@pytest.mark.parametrize(
    ("properties", "ohms"),
    [
        ("kv=1 kvar=500", -2j),
        ("cuf=1000", OHMS_OF_1000_MICROFARADS),
        ("cuf=1000 r=0.5 xl=1", 0.5 + 1j + OHMS_OF_1000_MICROFARADS),
        ("numsteps=2 cuf=[400 600]", OHMS_OF_1000_MICROFARADS),
        ("numsteps=2 cuf=[1000 600] states=[1 0]", OHMS_OF_1000_MICROFARADS),
    ],
)
def test_a_series_capacitor_is_on_record_with_its_own_negative_reactance(properties, ohms):
    script = f"""
        new circuit.c bus1=s basekv=10
        new line.l bus1=s bus2=a
        new capacitor.c bus1=a bus2=b {properties}
        new load.l bus1=b kv=10 kw=10
    """
    circuit = circuit_of_model(Model.from_text("series", script.strip()))
    (capacitor,) = [line for line in CircuitTree(circuit).lines if line.name == "c"]
    assert complex(capacitor.resistance, capacitor.reactance) == pytest.approx(ohms / BASE_OHMS, rel=1e-3)
