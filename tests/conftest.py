import json
import multiprocessing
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


# Loading these takes most of a short command's time. On Linux, commands are forked from a process that has done so.
LIBRARIES = ["jinja2", "networkx", "pandas", "pyarrow.parquet", "pydantic.main", "rich.progress", "typer"]
LIBRARIES += [f"scipy.{part}" for part in ("fft", "ndimage", "optimize", "sparse.csgraph")]
AS_A_COMMAND = """
import atexit, os, runpy, sys
os.chdir(folder)
os.environ.clear()
os.environ.update(environment)
sys.argv[1:], sys.path[:] = words, [folder, *path]
for stream, file in zip((sys.stdout, sys.stderr), files):
    os.dup2(os.open(file, os.O_WRONLY), stream.fileno())
    stream.reconfigure(encoding="utf-8")
try:
    runpy.run_module("feederproof", run_name="__main__", alter_sys=True)
finally:
    atexit._run_exitfuncs()
"""


@cache
def fresh_path():
    """Without the folders that pytest and the tests add."""
    return json.loads(subprocess.check_output([sys.executable, "-Pc", "import json, sys; print(json.dumps(sys.path))"]))


def forked(words, folder, environment):
    """As `python -m feederproof`, in a process that has loaded nothing of feederproof."""
    (context := multiprocessing.get_context("forkserver")).set_forkserver_preload(LIBRARIES)
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as error:
        given = {"words": words, "folder": str(folder), "environment": environment, "path": fresh_path()}
        process = context.Process(target=exec, args=(AS_A_COMMAND, given | {"files": [out.name, error.name]}))
        process.start()
        process.join()
        texts = (Path(file.name).read_text("utf-8") for file in (out, error))
        return subprocess.CompletedProcess(words, process.exitcode, *texts)


@pytest.fixture
def cli(tmp_path):
    """Run the command as a user would, in a folder of its own. No run may end in a traceback."""

    def run(*words, code=0, users_code=False, **environment):
        words, own_start = list(map(str, words)), bool(environment) or sys.platform != "linux"
        environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | {k: str(v) for k, v in environment.items()}
        if own_start:  # Python and the libraries read their variables as they load.
            command = [sys.executable, "-m", "feederproof", *words]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        else:
            done = forked(words, tmp_path, environment)
        assert users_code or "Traceback" not in done.stderr, done.stderr
        assert "A fault in feederproof" not in done.stderr, done.stderr
        assert done.returncode == code, done.stdout + done.stderr
        done.json = json.loads(done.stdout) if "--json" in words else None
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
