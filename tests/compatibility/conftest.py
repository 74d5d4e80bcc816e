import shutil

import pytest


@pytest.fixture
def copy_release(tmp_path):
    """A function that copies a release's stored files into the test's folder, ready to run."""

    def copy(release_folder):
        shutil.copytree(release_folder, tmp_path, dirs_exist_ok=True)
        # The scenario is stored under another suffix, so that pytest does not collect it.
        (tmp_path / "scenario.toml.txt").rename(tmp_path / "scenario.toml")

    return copy
