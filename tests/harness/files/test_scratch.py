"""Temporary folders."""

import tempfile

from filelock import FileLock

from feederproof.harness.files.scratch import scratch_folder


def test_what_a_killed_run_left_is_removed_and_what_a_live_one_holds_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("dead", "live"):
        (tmp_path / f"feederproof-held-{name}" / "files").mkdir(parents=True)
    with FileLock(tmp_path / "feederproof-held-live" / "lock"), scratch_folder():
        pass
    assert [folder.name for folder in tmp_path.iterdir()] == ["feederproof-held-live"]
