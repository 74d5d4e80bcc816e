"""Temporary folders that do not outlive a killed run for good."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

_PREFIX, _LOCK, _FILES = "feederproof-held-", "lock", "files"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder. It is locked while in use, so that a later run can tell one that was left behind."""
    _sweep(home := Path(tempfile.gettempdir()))
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=home, ignore_cleanup_errors=True) as name,
        FileLock(Path(name, _LOCK)),
    ):
        (folder := Path(name, _FILES)).mkdir()
        yield folder


@cache
def _sweep(home: Path) -> None:
    for folder in home.glob(f"{_PREFIX}*/{_FILES}"):
        with suppress(OSError, Timeout):
            if not folder.parent.is_symlink():
                with FileLock(folder.parent / _LOCK, timeout=0):
                    shutil.rmtree(folder)
                shutil.rmtree(folder.parent)
