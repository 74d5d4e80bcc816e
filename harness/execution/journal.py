"""The outcomes of a run that is under way, so that a rerun after an interruption goes on where it stopped.

Each is a file in the cache, named by its job's key. Its first line is a checksum, and the rest is the outcome as JSON.
"""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.fingerprint import digest
from feederproof.harness.files.results import Outcome
from feederproof.harness.simulation.powerflow.cache import advise_on_unwritable_cache, cache_folder


def remember(key: str, outcome: Outcome) -> None:
    """Store the outcome of a finished job."""
    text = outcome.model_dump_json()
    checksum = digest(key, text)
    with advise_on_unwritable_cache():
        write_text(_file_of(key), f"{checksum}\n{text}")


def recall(keys: Iterable[str]) -> dict[str, Outcome]:
    """Return the stored outcomes of these jobs, by key. A job whose file is missing or damaged is left out."""
    outcomes = {}
    for key in keys:
        with suppress(OSError, ValueError):
            checksum, _, text = _file_of(key).read_text(encoding="utf-8").partition("\n")
            if checksum == digest(key, text):
                outcomes[key] = Outcome.model_validate_json(text)
    return outcomes


def forget(keys: Iterable[str]) -> None:
    """Remove the outcomes of these jobs. A run does so when it ends, so that the next asks every estimator afresh."""
    for key in keys:
        with suppress(OSError):
            _file_of(key).unlink()


def clear() -> None:
    """Remove the outcomes of every interrupted run."""
    shutil.rmtree(_folder(), ignore_errors=True)


def _folder() -> Path:
    return cache_folder() / "journal"


def _file_of(key: str) -> Path:
    return _folder() / f"{key}.json"
