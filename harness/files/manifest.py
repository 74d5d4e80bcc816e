"""The manifest of an output folder, which lists the files that feederproof wrote there with their hashes."""

import hashlib
import json
from pathlib import Path

from feederproof.harness.files.atomic import write_json

MANIFEST = ".feederproof.manifest"

Hashes = dict[str, str]  # SHA-256 by path below the folder, with forward slashes


def file_hash(file: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_manifest(folder: Path) -> Hashes:
    """Read a folder's manifest. A missing or damaged one lists nothing, so that every file is kept."""
    try:
        document = json.loads((folder / MANIFEST).read_bytes())
        return dict(document["files"].items())
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def write_manifest(folder: Path, hashes: Hashes) -> None:
    """Write a manifest of these files into the folder."""
    write_json(folder / MANIFEST, {"format": 1, "files": hashes})
