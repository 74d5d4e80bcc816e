import os
import sys
import time

import pytest

from feederproof.harness.execution.dependencies import ChangeTimes, DependencyRecorder
from feederproof.harness.files.results import Dependencies


@pytest.fixture
def dependencies_after(monkeypatch):
    """The dependencies after these audit events. The hook is not installed, because it could not be removed."""
    hooks = []
    monkeypatch.setattr(sys, "addaudithook", hooks.append)

    def replay(*events):
        recorder = DependencyRecorder()
        with recorder.recording():
            for name, arguments in events:
                hooks[-1](name, arguments)
        return recorder.dependencies()

    return replay


def opening(file, flags=os.O_RDONLY):
    return "open", (file, None, flags)


def test_only_the_users_files_that_were_read_and_never_written_count(dependencies_after, write):
    data = write("data.csv", "")
    log = write("log.txt", "")
    descriptor = 3
    events = [opening(data), opening(log, os.O_WRONLY), opening(log), opening(os.__file__), opening(descriptor)]
    assert dependencies_after(*events).paths == [str(data)]


def test_bytecode_stands_for_its_source_and_an_installed_module_for_its_package(dependencies_after, write, tmp_path):
    source = write("mine.py", "")
    installed = write("site-packages/library/part/module.py", "")
    events = [opening(tmp_path / "__pycache__" / "mine.cpython-312.pyc"), opening(installed)]
    assert dependencies_after(*events).paths == [str(source), str(tmp_path / "site-packages" / "library")]


def test_the_dependencies_are_unknown_once_a_program_has_been_started(dependencies_after):
    assert dependencies_after(("subprocess.Popen", ())) is None


@pytest.mark.parametrize(
    ("name", "read_after_seconds", "is_unchanged"),
    [
        ("lib/data.csv", 60, True),
        ("lib/data.csv", -60, False),
        ("lib", 60, True),
        ("lib", -60, False),
        ("gone", 60, False),
    ],
)
def test_a_path_is_unchanged_if_it_was_last_written_before_it_was_read(
    write, tmp_path, name, read_after_seconds, is_unchanged
):
    write("lib/data.csv", "")
    dependencies = Dependencies(since=time.time() + read_after_seconds, paths=[str(tmp_path / name)])
    assert ChangeTimes().are_unchanged(dependencies) == is_unchanged
