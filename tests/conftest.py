import json
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from functools import cache
from pathlib import Path

import hypothesis
import pytest

from feederproof.errors import MissingDataError
from feederproof.harness.execution.plan import find_cases, plan
from feederproof.harness.files import datasets
from feederproof.harness.simulation.observe import observe

hypothesis.settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("quick")


def pytest_configure(config):
    # The tests leave the user's cache alone, and are not helped by it.
    folder = tempfile.mkdtemp(prefix="feederproof-tests-")
    os.environ["FEEDERPROOF_CACHE"] = folder
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    config.addinivalue_line("markers", "slow: left out of `make test`")


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of a public data set, or a skip."""

    def locate(name):
        try:
            return datasets.locate(name)
        except MissingDataError as error:
            pytest.skip(f"missing data: {error}")

    return locate


@pytest.fixture
def write(tmp_path):
    def write_file(name, text, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding=encoding, newline="")
        return path

    return write_file


@pytest.fixture
def cli(tmp_path):
    """Run the command as a user would, in a folder of its own. No run may end in a traceback."""

    def run(*words, code=0, users_code=False, **environment):
        command = [sys.executable, "-m", "feederproof", *map(str, words)]
        environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | {k: str(v) for k, v in environment.items()}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        assert users_code or "Traceback" not in done.stderr, done.stderr
        assert "A fault in feederproof" not in done.stderr, done.stderr
        assert done.returncode == code, done.stdout + done.stderr
        done.json = json.loads(done.stdout) if "--json" in command else None
        return done

    return run


@pytest.fixture(scope="session")
def trial_of(tmp_path_factory):
    """The first trial of a scenario with these keys, where a double underscore stands for a dot."""
    file = tmp_path_factory.mktemp("scenario") / "case.toml"
    file.write_text('feeder = "ieee37"\nseed = 301\n[[check]]\nestimator = "chow-liu"\n', encoding="utf-8")

    def first(**keys):
        (entry,) = plan(find_cases([str(file)], {key.replace("__", "."): value for key, value in keys.items()}))
        if isinstance(entry.refusal, MissingDataError):
            pytest.skip(f"missing data: {entry.refusal}")
        if entry.refusal:
            raise entry.refusal
        return entry.trials[0]

    return first


@pytest.fixture(scope="session")
def observed(trial_of):
    """The circuit, truth, readings and key of such a trial. Tests must not change them."""
    once = cache(lambda keys: observe(trial_of(**json.loads(keys))))
    return lambda **keys: once(json.dumps(keys, sort_keys=True, default=str))
