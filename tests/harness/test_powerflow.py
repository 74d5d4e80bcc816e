import subprocess
import sys

import numpy as np
import pytest

from feederproof import FeederproofError
from feederproof.harness.simulation.feeder.opendss import Engine, compiled
from feederproof.harness.simulation.feeder.survey import survey
from feederproof.harness.simulation.injections.plan import plan_injections
from feederproof.harness.simulation.observe import open_capture
from feederproof.harness.simulation.powerflow import stepping


def simulate(trial, folder, threads=1):
    folder.mkdir()
    stepping.simulate(trial.model, trial.scenario, None, trial.seed, folder, threads)
    return (folder / "samples.bin").read_bytes()


def test_threads_do_not_change_a_bit(trial_of, tmp_path):
    trial = trial_of(feeder={"buses": 1000}, time__days=50)
    assert simulate(trial, tmp_path / "one") == simulate(trial, tmp_path / "two", threads=2)


def test_a_new_thread_survives_new_environment_variables():
    script = """
import os
os.environ["FIRST"] = "1"
from feederproof.harness.simulation.feeder.opendss import in_background, opendssdirect
os.environ.update({f"V{k}": "x" * k for k in range(3000)})
litter = [b"\\xff" * size for size in range(500, 5000)]
in_background(lambda: litter.append(opendssdirect.NewContext())).result()
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_prediction_leaves_opendss_one_iteration(trial_of, tmp_path, monkeypatch):
    solve, iterations = Engine.solve, []
    monkeypatch.setattr(Engine, "solve", lambda self: (solve(self), iterations.append(self._dss.Solution.Iterations())))
    trial = trial_of(feeder={"buses": 1000}, time__days=21, source__wander_percent=1)
    simulate(trial, tmp_path / "capture")
    assert len(iterations) > trial.scenario.time.samples and np.mean(iterations) < 1.2


@pytest.mark.parametrize(("buses", "days"), [(80, 3), (80, 60), (1000, 21)], ids=["stepped", "predicted", "large"])
def test_the_capture_equals_a_plain_loop_within_the_tolerance(trial_of, buses, days):
    trial = trial_of(feeder={"buses": buses}, time__days=days, pv__penetration_percent=50)
    with compiled(trial.model) as engine:
        circuit = survey(engine, trial.model, trial.scenario.switches)
        injections = plan_injections(circuit, trial.scenario, None, trial.seed)
        plain = np.abs(list(engine.plain_loop(stepping.placed(circuit, injections.connections), injections.power)))
    with open_capture(trial) as capture:
        ours = np.abs(np.vstack([voltage[:, :-1] for _, voltage, _ in capture.blocks()]))
    np.testing.assert_allclose(np.sort(ours), np.sort(plain), rtol=1e-7)


def test_power_that_is_not_delivered_is_noticed(trial_of, tmp_path, monkeypatch):
    attach = Engine.attach
    # With the wrong rated voltage, OpenDSS quietly turns a load into an impedance.
    monkeypatch.setattr(
        Engine, "attach", lambda self, loads: attach(self, [own._replace(volts=own.volts * 3) for own in loads])
    )
    with pytest.raises(FeederproofError, match=r"did not get the .* kW asked"):
        simulate(trial_of(time__days=1), tmp_path / "capture")


def test_live_controls_tap_and_frozen_ones_do_not(observed):
    def largest_jump(controls):
        seen = observed(feeder="ieee123", controls=controls, meters__buses="all", time__days=10)
        column = {
            (seen.key.bus_of[b], own): k
            for k, (b, own) in enumerate(zip(seen.readings.buses, seen.readings.labels, strict=True))
        }
        return np.abs(
            np.diff(seen.readings.voltage[:, column["160r", "a"]] / seen.readings.voltage[:, column["160", "a"]])
        ).max()

    assert largest_jump("frozen") < 1e-4 and largest_jump("live") > 0.006


@pytest.mark.parametrize(("model", "exponent"), [("constant-power", 0), ("zip", 1.1)])
def test_loads_follow_voltage_as_their_model_says(observed, model, exponent):
    still, wandering = (
        observed(feeder={"buses": 10}, loads__model=model, source__wander_percent=own, meters__power=True).readings
        for own in (0, 1)
    )
    slope = np.polyfit(
        np.log(wandering.voltage / still.voltage)[:, still.kw.any(axis=0)].ravel(),
        np.log(wandering.kw[:, still.kw.any(axis=0)] / still.kw[:, still.kw.any(axis=0)]).ravel(),
        1,
    )[0]
    assert slope == pytest.approx(exponent, abs=0.03)


def test_extra_load_reaches_every_channel(observed):
    assert observed(feeder="ieee123", loads__extra_kw=5, meters__power=True, time__days=2).readings.kw.min() > 0
