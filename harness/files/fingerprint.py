"""Hashes of content, and the versions of the software that made a result."""

import hashlib
import json
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

import feederproof

_HARNESS = Path(__file__).resolve().parent.parent
_DIGEST_CHARACTERS = 20
_NUMERICAL_LIBRARIES = ("opendssdirect.py", "dss-python", "dss-python-backend", "numpy", "scipy", "pvlib")


def digest(*parts: object) -> str:
    """Return a short hash of these parts, each of which is bytes or a JSON value."""
    sha256 = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True, default=str).encode()
        # Without the lengths, the parts "ab", "c" would have the hash of "a", "bc".
        sha256.update(len(data).to_bytes(8) + data)
    return sha256.hexdigest()[:_DIGEST_CHARACTERS]


@cache
def code_digest(*patterns: str) -> str:
    """Return a hash of some source files and of the libraries' versions. The patterns are relative to `harness`.

    It is the key of what only those files can change, such as a cached power flow.
    """
    files: list[Path] = []
    for pattern in patterns:
        files += _HARNESS.glob(pattern)
    contents = [file.read_bytes() for file in sorted(files)]
    return digest(versions(), *contents)


@cache
def source_digest() -> str:
    """Return a hash of the harness and the built-in estimators, which is the same on every platform.

    It is the key of what any of the code can change, such as a cached result.
    """
    estimators = _HARNESS.parent / "estimators"
    files = [*_HARNESS.rglob("*.py"), *estimators.rglob("*.py")]
    file_digests = [digest(file.read_text(encoding="utf-8")) for file in files]
    return digest(sorted(file_digests))


@cache
def versions() -> dict[str, str]:
    """Return the versions of feederproof, of Python, and of the libraries that can change a result."""
    version_of = {"feederproof": feederproof.__version__, "python": platform.python_version()}
    for library in _NUMERICAL_LIBRARIES:
        version_of[library] = metadata.version(library)
    return version_of


@cache
def commit() -> str | None:
    """Return the commit that feederproof runs in or was installed from, if there is one."""
    is_checkout = (_HARNESS.parent / ".git").exists()
    return _commit_of_checkout() if is_checkout else _commit_of_install()


def _commit_of_checkout() -> str | None:
    # With every tag excluded, git gives the commit's hash, and adds "-dirty" if files have been edited since.
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        process = subprocess.run(command, cwd=_HARNESS, capture_output=True, encoding="utf-8")
    except OSError:
        return None
    return process.stdout.strip() or None


def _commit_of_install() -> str | None:
    try:
        origin = metadata.distribution("feederproof").read_text("direct_url.json")
    except metadata.PackageNotFoundError:
        return None
    return json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")
