import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import feederproof
from feederproof import FeederproofError, check_estimator

HEAD = 'feeder = "ieee37"\ntime.days = 30\nmeters.mislabelled_percent = 20\n'


def pytest_in(folder, *flags):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-v", *flags]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8").stdout


def test_the_worked_example_runs_in_someone_elses_repository(checkout, tmp_path, write):
    for file in (checkout / "examples").glob("nearest.*"):
        assert len(file.read_bytes().splitlines()) < 30
        shutil.copy(file, tmp_path)
    write("config.toml", 'feeder = "of the cat"')
    write(
        "strict.toml",
        f'{HEAD}meters.noise_percent = 1\n[[check]]\nestimator = "nearest:estimate"\nmax_error_percent = 0\n',
    )
    write("broken.toml", f'{HEAD}slow = true\nsede = 1\n[[check]]\nestimator = "chow-liu"\n')
    write(
        "test_mine.py",
        """
        from hypothesis import given, settings
        from nearest import estimate

        import feederproof
        from feederproof.strategies import Envelope, feeders

        def test_conforms():
            feederproof.check_estimator(estimate)

        @settings(deadline=None, max_examples=3)
        @given(feeders(Envelope(buses=(3, 5))))
        def test_drawn(feeder):
            assert feeder.metrics(estimate)["error_percent"] <= 200
        """,
    )
    shown = pytest_in(tmp_path)
    assert "nearest.toml::nearest PASSED" in shown and "2 failed, 3 passed" in shown and "config.toml" not in shown
    assert "False edges on seed 0" in shown and "sede: unknown key" in shown
    assert "1 deselected" in pytest_in(tmp_path, "--collect-only", "-m", "not slow")


def test_a_class_a_file_an_entry_point_and_a_command_get_the_same_readings(write, cli, tmp_path):
    write(
        "lib/mine.py",
        """
        import feederproof

        class Mine:
            def __init__(self, parts=("edges", "phases")):
                self.parts = parts

            def __call__(self, readings):
                print("chatter")
                answer = feederproof.estimate(readings, "chow-liu")
                return {part: getattr(answer, part) for part in self.parts}
        """,
    )
    write("lib/mine-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    write("lib/mine-1.dist-info/entry_points.txt", "[feederproof.estimators]\nplugged = mine:Mine\n")
    command = '"{python} -m feederproof estimate {meters} --root {root} --estimator chow-liu --json"'
    checks = [
        'estimator = "chow-liu"',
        'estimator = "plugged"',
        f"command = {command}",
        'estimator = "lib/mine.py:Mine"\noptions.parts = ["phases"]',
    ]
    write("s.toml", HEAD + "meters.noise_percent = 0.02\n" + "".join(f"[[check]]\n{own}\n" for own in checks))
    built_in, plugged, external, phases = (
        r["metrics"] for r in cli("run", "s.toml", "--json", PYTHONPATH=tmp_path / "lib").json["results"]
    )
    assert built_in == plugged == external and built_in["error_percent"] > 0
    assert phases["phase_percent"] == built_in["phase_percent"] and "error_percent" not in phases


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "it is None"),
        ({}, "neither edges nor phases"),
        ({"edge": []}, 'Did you mean "edges"'),
        ({"edges": [("m1", "701")]}, "'701', which is not a metered bus"),
        ({"edges": [("m1", "m2"), ("m2", "m1")]}, "listed twice"),
        ({"edges": [("m1", "m2")], "edge_confidence": [float("nan")]}, "from 0 to 1"),
        ({"phases": {"m1": {"ab": "d"}}}, "gives the phase 'd'"),
    ],
)
def test_a_malformed_answer_is_a_clear_error(observed, answer, cause):
    with pytest.raises(FeederproofError, match=f"malformed answer.*{cause}"):
        feederproof.estimate(observed().readings, lambda readings: answer)


def test_the_conformance_check_can_fail():
    rng = np.random.default_rng(0)

    def in_order(readings, names=None):
        names = list(readings.channels) if names is None else names
        return {"edges": [(names[0], other) for other in names[1:]]}

    def scribbling(readings):
        readings.voltage[0] = 1
        return in_order(readings, rng.permutation(list(readings.channels)))

    with pytest.raises(FeederproofError, match="depends on the names"):
        check_estimator(in_order)
    with pytest.raises(FeederproofError, match=r"changed the readings.*\n.*differently"):
        check_estimator(scribbling)
