"""OpenDSS changes nothing outside our scratch folder, and an engine that is used again remembers nothing."""

import subprocess
import sys

import numpy as np
import pytest

from feederproof.harness.simulation.feeder.extraction import circuit_of_model
from feederproof.harness.simulation.feeder.load_removal import without_loads
from feederproof.harness.simulation.feeder.model import Model, read_model
from feederproof.harness.simulation.feeder.opendss_library import opendssdirect
from feederproof.harness.simulation.observe import open_capture
from feederproof.harness.simulation.powerflow import reuse, time_series
from feederproof.harness.simulation.powerflow.capture import Capture

MODEL = """
new circuit.t basekv=12.47 bus1=s
new line.l1 bus1=s bus2=n1 r1=3 x1=4 r0=3 x0=4
new line.l2 bus1=n1 bus2=n2 r1=3 x1=4 r0=3 x0=4
new load.near bus1=n1 kv=12.47 kw=900
new load.far bus1=n2 kv=12.47 kw=900
"""


def test_a_script_that_changed_its_directory_stays_there(tmp_path):
    script = """
import os, sys, opendssdirect
os.chdir(sys.argv[1])
import feederproof
feederproof.simulate("quick/ieee37", seed=77, settings={"time.days": 1})
print(os.path.samefile(".", sys.argv[1]), opendssdirect.Basic.AllowChangeDir())
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path], encoding="utf-8")
    assert output.split() == ["True", "True"]


@pytest.mark.parametrize(
    "lines",
    [
        "set data={}/made",
        "set datapath={}/made",
        "solve datapath={}/made",
        "set casename=../../../../../../../..{}/x demandinterval=yes diverbose=yes mode=daily\nsolve",
        "set log=yes querylog=yes tracecontrol=yes\nexport voltages {}/v.csv",
        "new loadshape.s npts=1 mult=[1]\nset dat={}\nedit loadshape.s action=dblsave",
        "cd {}\nnew monitor.m element=line.l1\nsolve\nedit monitor.m action=save\nsave circuit dir={}/saved",
    ],
)
def test_a_model_writes_no_file(write, tmp_path, monkeypatch, lines):
    fuse = "new fuse.f monitoredobj=line.l2 ratedcurrent=900\n"  # It makes the engine solve the model as written.
    master = write("master.dss", MODEL + fuse + lines.replace("{}", tmp_path.as_posix()))
    monkeypatch.chdir(tmp_path)
    assert len(circuit_of_model(read_model(master, "master")).connections) == 6
    assert list(tmp_path.rglob("*")) == [master]


@pytest.mark.parametrize("load_model", [1, 2, 5])
def test_a_native_load_under_its_own_vminpu_draws_what_a_plain_solution_gives(write, trial_of, load_model):
    script = f"{MODEL}batchedit load..* vminpu=0.995 model={load_model}\n"
    trial = trial_of(feeder=str(write("master.dss", script)), loads__model="native", time__days=1)
    injections = time_series.plan_injections(circuit_of_model(trial.model), trial.scenario, None, trial.seed)
    requested_power = injections.power[:, 0]
    with open_capture(trial) as capture:
        _, _, delivered_power = next(capture.blocks())
        layout = capture.layout
    delivered_kw = delivered_power[0].real
    np.testing.assert_allclose(delivered_kw, plain_solution_kw(layout, requested_power, load_model), rtol=1e-5)
    assert (delivered_kw < 0.995 * requested_power.real).any()


def plain_solution_kw(layout, requested_power, load_model):
    """The kW that each connection draws when OpenDSS solves MODEL's lines with ordinary loads of this power."""
    dss = opendssdirect.NewContext()
    dss.Text.Commands(MODEL.partition("new load")[0])
    for number, (connection, power) in enumerate(zip(layout.connections, requested_power.tolist(), strict=True)):
        bus, node = layout.circuit.nodes[connection.plus]
        size = f"kv={12.47 / 3**0.5} kw={power.real} kvar={power.imag}"
        dss.Text.Command(f"new load.p{number} phases=1 bus1={bus}.{node} {size} vminpu=0.995 model={load_model}")
    dss.Text.Commands("set tolerance=1e-9 maxiterations=100\nsolve")
    return [sum(dss.CktElement.Powers()[::2]) for _ in dss.Loads]


def simulate_voltages(trial, folder):
    folder.mkdir()
    time_series.solve_time_series(trial.model, trial.scenario, None, trial.seed, folder)
    with Capture(folder) as capture:
        return np.vstack([volts for _, volts, _ in capture.blocks()])


@pytest.mark.parametrize("feeder", [{"buses": 30}, "ieee123"], ids=["no controls", "regulators"])
def test_a_seed_gives_the_same_bits_after_any_other(trial_of, tmp_path, feeder):
    trial = trial_of(feeder=feeder, seed=1, time__days=2, source__wander_percent=1)
    other_trial = trial_of(feeder=feeder, seed=2, time__days=2, source__wander_percent=1)
    first = simulate_voltages(trial, tmp_path / "first")
    simulate_voltages(other_trial, tmp_path / "other")
    np.testing.assert_array_equal(simulate_voltages(trial, tmp_path / "again"), first)


@pytest.mark.parametrize("feeder", ["ieee37", "ieee123", {"kind": "utility", "customers": 30, "networks": 1}], ids=str)
def test_a_network_that_is_built_without_its_loads_has_the_same_voltages(trial_of, tmp_path, monkeypatch, feeder):
    trial = trial_of(feeder=feeder, time__days=1)
    whole = simulate_voltages(trial, tmp_path / "whole")
    assert len(without_loads(trial.model).commands) < len(trial.model.commands) - 20
    monkeypatch.setattr(reuse, "_MANY_LOADS", 0)
    other_trial = trial_of(feeder={"buses": 5}, time__days=1)
    simulate_voltages(other_trial, tmp_path / "other")  # This takes the kept engine.
    np.testing.assert_allclose(simulate_voltages(trial, tmp_path / "unloaded"), whole, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("line", ["new monitor.m element=load.far", "allocateloads", "var @size=3", "kw=5"])
def test_loads_stay_if_another_command_may_need_them(line):
    model = Model.from_text("m", MODEL + line)
    assert without_loads(model) is model
