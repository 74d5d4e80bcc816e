import subprocess
import sys

import pytest

PROGRAM = """
import feederproof

count: int = feederproof.read_meters("meters.csv").buses
feederproof.read_meterz("meters.csv")
"""


@pytest.mark.parametrize("in_checkout", [False, True])
@pytest.mark.parametrize("checker", ["mypy", "pyright"])
@pytest.mark.slow
def test_type_checkers_follow_the_public_names(write, checkout, tmp_path, tmp_path_factory, checker, in_checkout):
    pytest.importorskip(checker)
    cache = tmp_path_factory.getbasetemp() / "mypy"
    options = ["--cache-dir", cache] if checker == "mypy" else ["--pythonpath", sys.executable]
    command = [sys.executable, "-m", checker, *options, write("mine.py", PROGRAM)]
    done = subprocess.run(command, cwd=checkout if in_checkout else tmp_path, capture_output=True, encoding="utf-8")
    errors = [line for line in done.stdout.splitlines() if "mine.py" in line and " error" in line]
    assert len(errors) == 2 and "tuple[str, ...]" in errors[0] and "read_meterz" in errors[1], done.stdout + done.stderr
