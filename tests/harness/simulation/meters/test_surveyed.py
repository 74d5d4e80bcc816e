import numpy as np
import pytest

from feederproof import Readings
from feederproof.estimators.contract import MeterRecord, Records
from feederproof.harness.simulation.meters.surveyed import surveyed_assets, surveyed_circuit, surveyed_truth

TRANSFORMERS = {"x": "s", "y": "t", "z": "u"}
VOLTS = np.array([[230, 120, 240], [231, 119, 242], [232, 118, 243]], float)  # The voltages of x and z rise together.


def export(root=None, **records):
    return Readings(
        buses=("x", "y", "z"), labels=("a", "b", "?"), voltage=VOLTS, root=root, records=Records(meters=records)
    )


def test_a_transformer_has_the_phases_of_its_meters():
    assets = surveyed_assets(export(), {"x": "s", "y": "s", "z": None})
    assert [assets.phases(name) for name in "xyzs"] == [{0}, {1}, {-1}, {0, 1}]


def test_transformers_are_near_by_position_if_all_meters_have_one_or_else_by_voltage():
    positions = {"x": MeterRecord(position=(0, 0)), "y": MeterRecord(position=(1, 0))}
    assert surveyed_assets(export(**positions), TRANSFORMERS).nearest("x") == ["s", "u", "t"]
    positions["z"] = MeterRecord(position=(0, 2))
    assert surveyed_assets(export(**positions), TRANSFORMERS).nearest("x") == ["s", "t", "u"]


def test_a_channel_has_its_column_and_its_median_as_base():
    circuit = surveyed_circuit(export(y=MeterRecord("y")), [("junction", "x")])
    (channel,) = circuit.buses["y"].channels
    assert (channel.plus, channel.label, channel.base_volts) == (1, "b", 119)
    assert circuit.buses["y"].service_bus == "transformer/y"
    assert circuit.buses["junction"].channels == ()


@pytest.mark.parametrize(
    ("edges", "root", "heads"),
    [("", None, ""), ("", "y", "y"), ("xy zx", None, "z"), ("xy zx", "y", "y"), ("xy jz", None, "xj")],
)
def test_each_part_of_the_topology_has_one_head(edges, root, heads):
    assert surveyed_truth(export(root), [tuple(edge) for edge in edges.split()]).heads == tuple(heads)
