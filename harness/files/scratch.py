"""Temporary folders. One that a killed run leaves behind is removed by a later run."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

_PREFIX = "feederproof-held-"
_LOCK = "lock"
_FILES = "files"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield an empty folder. It is locked while in use, so that a later run can tell one that was left behind."""
    temporary_root = Path(tempfile.gettempdir())
    _remove_abandoned_folders(temporary_root)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=temporary_root, ignore_cleanup_errors=True) as name,
        FileLock(Path(name, _LOCK)),
    ):
        folder = Path(name, _FILES)
        folder.mkdir()
        yield folder


@cache  # Once in each process is enough.
def _remove_abandoned_folders(temporary_root: Path) -> None:
    """Remove each scratch folder whose lock is free, since the run that held it has ended."""
    for folder in temporary_root.glob(f"{_PREFIX}*/{_FILES}"):
        with suppress(OSError, Timeout):
            if not folder.parent.is_symlink():
                with FileLock(folder.parent / _LOCK, timeout=0):
                    shutil.rmtree(folder)
                # The lock's own file goes last, because Windows cannot remove it while it is held.
                shutil.rmtree(folder.parent)
