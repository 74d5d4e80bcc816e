import platform
import subprocess
import sys

import pytest

IS_ARM = platform.machine().lower() in ("arm64", "aarch64")
# OpenBLAS kernels that every processor of the family runs, and that sum in different orders.
FIRST_KERNEL, SECOND_KERNEL = ("ARMV8", "CORTEXA57") if IS_ARM else ("Nehalem", "Sandybridge")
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
    def figures(jobs, **environment):
        results = cli("run", "s.toml", "--json", "--jobs", jobs, **environment).json["results"]
        return [(result["metrics"], result["mistakes"]) for result in results]

    write("s.toml", SCENARIO)
    on_default_kernel = figures(jobs=2)
    first_metrics, _ = on_default_kernel[0]
    assert first_metrics["error_percent"] > 0
    assert figures(jobs=1, OPENBLAS_CORETYPE=FIRST_KERNEL) == on_default_kernel
    assert figures(jobs=2, OPENBLAS_CORETYPE=SECOND_KERNEL) == on_default_kernel


@pytest.mark.slow
def test_a_tree_that_is_mostly_guessed_does_not_move_with_rounding(write, cli):
    noisy = "meters = { power = true, noise_percent = 0.2 }\npv.penetration_percent = 20\n"
    write("s.toml", f'feeder = "ieee123"\nseed = 1\ntime.days = 30\n{noisy}[[check]]\nestimator = "robust"\n')
    (first,) = cli("run", "s.toml", "--json", "--jobs", 1, OPENBLAS_CORETYPE=FIRST_KERNEL).json["results"]
    (second,) = cli("run", "s.toml", "--json", "--jobs", 2, OPENBLAS_CORETYPE=SECOND_KERNEL).json["results"]
    assert first["metrics"]["error_percent"] > 50
    assert first["mistakes"] == second["mistakes"]


@pytest.mark.parametrize(
    "text", ['feeder = "hopper"\nestimator = "kalman"', '[feeder]\nestimator = "x"\n[[check]]\nurl = "y"']
)
def test_another_projects_toml_is_not_collected(write, tmp_path, text):
    write("plant.toml", text)
    write("test_theirs.py", "def test_theirs():\n    assert 1 + 1 == 2")
    run = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 0
    assert "1 passed" in run.stdout
