"""Finished trials of a run that is under way, so that a rerun after an interruption goes on where it stopped."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from feederproof.harness.cache import cache_folder
from feederproof.harness.files.atomic import write_text
from feederproof.harness.fingerprint import digest
from feederproof.harness.results import Outcome


def _entry(key: str) -> Path:
    return cache_folder() / "journal" / f"{key}.json"


def remember(key: str, outcome: Outcome) -> None:
    text = outcome.model_dump_json()
    write_text(_entry(key), f"{digest(key, text)}\n{text}")


def recall(key: str) -> Outcome | None:
    """None also for an entry that is damaged."""
    with suppress(OSError, ValueError):
        checksum, _, text = _entry(key).read_text(encoding="utf-8").partition("\n")
        if checksum == digest(key, text):
            return Outcome.model_validate_json(text)
    return None


def forget(keys: Iterable[str]) -> None:
    """A run that has ended leaves nothing, so the next one asks every estimator afresh."""
    for key in keys:
        with suppress(OSError):
            _entry(key).unlink()


def clear() -> None:
    shutil.rmtree(cache_folder() / "journal", ignore_errors=True)
