"""A user's type checker must see the types of the installed package."""

import subprocess
import sys

import pytest

PROGRAM_WITH_TWO_ERRORS = """
import feederproof

count: int = feederproof.read_meters("meters.csv").buses
feederproof.read_meterz("meters.csv")
"""


@pytest.mark.parametrize("in_checkout", [False, True])
@pytest.mark.parametrize("checker", ["mypy", "pyright"])
@pytest.mark.slow
def test_type_checkers_follow_the_public_names(write, checkout, tmp_path, tmp_path_factory, checker, in_checkout):
    pytest.importorskip(checker)
    if checker == "mypy":
        options = ["--cache-dir", tmp_path_factory.getbasetemp() / "mypy"]
    else:
        options = ["--pythonpath", sys.executable]
    command = [sys.executable, "-m", checker, *options, write("mine.py", PROGRAM_WITH_TWO_ERRORS)]
    working_folder = checkout if in_checkout else tmp_path
    process = subprocess.run(command, cwd=working_folder, capture_output=True, encoding="utf-8")

    errors = [line for line in process.stdout.splitlines() if "mine.py" in line and " error" in line]
    assert len(errors) == 2, process.stdout + process.stderr
    wrong_type, unknown_name = errors
    assert "tuple[str, ...]" in wrong_type
    assert "read_meterz" in unknown_name
