"""Find the files that a model names. Most models were written on Windows, whose rules for paths are looser."""

import re
from pathlib import Path

_WINDOWS_ABSOLUTE_PATH = re.compile(r"[A-Za-z]:|\\\\")


def find_file(folder: Path, name: str, *, is_folder: bool = False) -> Path | None:
    """Resolve a path from `folder` as Windows would, in any case and with either slash. Return None if it is absent."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            path = _entry_in_any_case(path, part)
        exists = path.is_dir() if is_folder else path.is_file()
    except (OSError, ValueError):
        return None
    return path if exists else None


def find_moved_file(folder: Path, name: str) -> Path | None:
    """Find a file by an absolute Windows path from its author's machine. The path's tail is often still in `folder`."""
    if not _WINDOWS_ABSOLUTE_PATH.match(name):
        return None
    parts = re.split(r"[\\/]", name)
    for start in range(1, len(parts)):
        path = find_file(folder, "/".join(parts[start:]))
        if path:
            return path
    return None


def _entry_in_any_case(folder: Path, name: str) -> Path:
    if not (folder / name).exists():
        for entry in sorted(folder.iterdir()):
            if entry.name.lower() == name.lower():
                return entry
    return folder / name
