import pytest

from feederproof.harness.execution.portable import estimator_files, unpack_files
from feederproof.harness.scenario.schema import Check


@pytest.fixture
def study(write, tmp_path):
    for name in ("beside.py", "package/__init__.py", "package/deep/part.py", "loose/other.py", "tool.sh"):
        write(f"study/{name}", name)
    write("lib/mine.py", "mine")
    return tmp_path / "study"


@pytest.mark.parametrize(
    ("check", "further_files"),
    [
        (Check(estimator="../lib/mine.py:estimate"), {"../lib/mine.py"}),
        (Check(estimator="loose.other:estimate"), {"loose/other.py"}),
        (Check.model_validate({"command": "sh tool.sh {meters}"}), {"tool.sh"}),
    ],
)
def test_a_users_check_takes_the_python_files_beside_it_and_those_that_it_names(study, check, further_files):
    python_files = {"beside.py", "package/__init__.py", "package/deep/part.py"}
    assert estimator_files(check, study).keys() == python_files | further_files


def test_a_built_in_estimator_takes_no_files(study):
    assert estimator_files(Check(estimator="chow-liu"), study) == {}


def test_files_above_the_trials_folder_are_unpacked_inside_the_scratch_folder(tmp_path):
    scratch = tmp_path / "scratch"
    folder = unpack_files({"../../lib/mine.py": b"far", "near.py": b"near"}, scratch)
    assert (scratch / "lib" / "mine.py").read_bytes() == b"far"
    assert (folder / "../../lib/mine.py").read_bytes() == b"far"
    assert (folder / "near.py").read_bytes() == b"near"
