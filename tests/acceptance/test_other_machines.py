import platform
import subprocess
import sys

import pytest

# Kernels that every processor of the family runs, and that sum in different orders.
KERNELS = ("ARMV8", "CORTEXA57") if platform.machine().lower() in ("arm64", "aarch64") else ("Nehalem", "Sandybridge")
SCENARIO = """
feeder = "ieee123"
seed = 1
repeats = 2
time.days = 30
meters.buses = "all"
sweep.meters.phasors = [false, true]
[[check]]
estimator = "chow-liu"
[[check]]
estimator = "single-phase"
[[check]]
estimator = "robust"
"""


@pytest.mark.slow
def test_identical_buses_give_the_same_metrics_on_other_blas_kernels_and_thread_counts(write, cli):
    write("s.toml", SCENARIO)
    machines = [({}, 2), ({"OPENBLAS_CORETYPE": KERNELS[0]}, 1), ({"OPENBLAS_CORETYPE": KERNELS[1]}, 2)]
    first, *others = (
        [
            (r["metrics"], r["mistakes"])
            for r in cli("run", "s.toml", "--json", "--jobs", jobs, **kernel).json["results"]
        ]
        for kernel, jobs in machines
    )
    assert first[0][0]["error_percent"] > 0 and all(other == first for other in others)


@pytest.mark.slow
def test_a_tree_that_is_mostly_guessed_does_not_move_with_rounding(write, cli):
    noisy = "meters = { power = true, noise_percent = 0.2 }\npv.penetration_percent = 20\n"
    write("s.toml", f'feeder = "ieee123"\nseed = 1\ntime.days = 30\n{noisy}[[check]]\nestimator = "robust"\n')
    first, other = (
        cli("run", "s.toml", "--json", "--jobs", jobs, OPENBLAS_CORETYPE=kernel).json["results"][0]
        for jobs, kernel in enumerate(KERNELS, 1)
    )
    assert first["metrics"]["error_percent"] > 50 and first["mistakes"] == other["mistakes"]


@pytest.mark.parametrize(
    "text", ['feeder = "hopper"\nestimator = "kalman"', '[feeder]\nestimator = "x"\n[[check]]\nurl = "y"']
)
def test_another_projects_toml_is_not_collected(write, tmp_path, text):
    write("plant.toml", text)
    write("test_theirs.py", "def test_theirs():\n    assert 1 + 1 == 2")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and "1 passed" in done.stdout
