"""Record the files that a user's estimator reads, so that a resumed run can tell whether they have changed.

Python reports each import, each opened file and each started program to the hook of `sys.addaudithook`. A worker keeps
one record for its whole life, because a module that one trial imported stays loaded for the next.
"""

import math
import os
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from feederproof.harness.files.results import Dependencies

_PROGRAM_START_EVENTS = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "_winapi.CreateProcess"}
_WRITE_FLAGS = os.O_WRONLY | os.O_RDWR
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_SYSTEM_FOLDERS = (sysconfig.get_path("stdlib"), "/dev", "/proc", "/sys")


class DependencyRecorder:
    """Notes the files that this process reads inside `recording` blocks."""

    def __init__(self) -> None:
        self._start_time = time.time()
        self._is_recording = False
        self._has_started_a_program = False
        self._files_read: set[str] = set()
        self._files_written: set[str] = set()
        sys.addaudithook(self._note_event)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Add to the record for the length of a `with` block."""
        self._is_recording = True
        try:
            yield
        finally:
            self._is_recording = False

    def dependencies(self) -> Dependencies | None:
        """The files that were read and never written. None if they are unknown, because another program was started."""
        if self._has_started_a_program:
            return None
        # A file that the estimator writes, such as a cache of its own, would always seem to have changed.
        inputs = self._files_read - self._files_written
        paths = {_path_to_watch(name) for name in inputs}
        return Dependencies(since=self._start_time, paths=sorted(str(path) for path in paths if path))

    def _note_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._is_recording:
            return
        if event == "open":
            name, _, flags = arguments
            self._note_open(name, flags)
        elif event == "import":
            _, extension_file, *_ = arguments
            if extension_file:  # A compiled extension is loaded without being opened.
                self._files_read.add(extension_file)
        elif event in _PROGRAM_START_EVENTS:
            self._has_started_a_program = True

    def _note_open(self, name: str | bytes | os.PathLike[str] | int, flags: int) -> None:
        if isinstance(name, int):  # This is the descriptor of a file that is already open.
            return
        path = os.path.abspath(os.fsdecode(name))  # noqa: PTH100
        if flags & _WRITE_FLAGS:
            self._files_written.add(path)
        else:
            self._files_read.add(path)


@cache
def recorder() -> DependencyRecorder:
    """The one recorder of this process. Its hook cannot be removed, so only a worker asks for it."""
    return DependencyRecorder()


@cache
def _path_to_watch(name: str) -> Path | None:
    """The path whose change would matter: the file, a bytecode file's source, or the whole of an installed package.

    It is None for a file of the standard library or the operating system, and for one that does not exist.
    """
    path = Path(name)
    if path.parent.name == "__pycache__":
        module = path.name.partition(".")[0]
        path = path.parent.with_name(f"{module}.py")
    for ancestor in (path, *path.parents):
        if ancestor.parent.name in _PACKAGE_FOLDERS:
            return ancestor if ancestor.exists() else None
    is_system_file = any(path.is_relative_to(folder) for folder in _SYSTEM_FOLDERS)
    if is_system_file or not path.is_file():
        return None
    return path


class ChangeTimes:
    """When each path last changed. The trials of a run share their paths, so each is looked up once."""

    def __init__(self) -> None:
        self._times: dict[str, float] = {}

    def are_unchanged(self, dependencies: Dependencies) -> bool:
        """Whether all of these paths are as they were when the estimator first read any."""
        for path in dependencies.paths:
            if path not in self._times:
                self._times[path] = _last_change_time(Path(path))
        return all(self._times[path] < dependencies.since for path in dependencies.paths)


def _last_change_time(path: Path) -> float:
    """The time is in seconds since 1970, and is infinite for a path that is gone."""
    files = [path]
    if path.is_dir():
        files = [file for file in path.rglob("*") if file.is_file() and file.suffix != ".pyc"]
    try:
        statuses = [file.stat() for file in files]
    except OSError:
        return math.inf
    # A file that is copied into place may keep its old mtime, but it gets a new ctime.
    times = [max(status.st_mtime, status.st_ctime) for status in statuses]
    return max(times, default=math.inf)
