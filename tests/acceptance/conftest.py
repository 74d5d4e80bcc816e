import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

import feederproof
from feederproof.harness.files.meter_file import write_meters
from feederproof.harness.files.records.writing import write_records


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        try:
            chromium = driver.chromium.launch(executable_path=shutil.which("chromium"))
        except playwright.Error:
            pytest.skip("needs Chromium: playwright install chromium")
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a page offline. It may fetch nothing, log no error and run no user's text."""
    context, faults, pages = browser.new_context(offline=True, viewport={"width": 1280, "height": 720}), [], []

    def open_page(file):
        pages.append(page := context.new_page())
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url)
        )
        page.goto(file.as_uri())
        return page

    yield open_page
    assert not faults and not any(page.evaluate("window.hacked") for page in pages)
    context.close()


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    """The README's example: a folder with its files, the planted errors, and the readings."""
    folder, simulation = tmp_path_factory.mktemp("export"), feederproof.simulate("field/audit-example", seed=301)
    readings = simulation.readings.renamed(simulation.buses)
    write_meters(readings, folder / "meters.parquet")
    write_records(readings, folder)
    return folder, {(f.kind, simulation.buses[f.subject]): f.found for f in simulation.truth.findings}, readings


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait


@pytest.fixture
def start(tmp_path):
    """Start a module in the background; whatever is left of it is killed afterwards."""
    # A shell's background job ignores interrupts, and its children would too, unless a handler is set.
    started, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)

    def launch(*words, **environment):
        environment = os.environ | {key: str(value) for key, value in environment.items()}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        started.append(psutil.Popen([sys.executable, "-m", *map(str, words)], cwd=tmp_path, env=environment, **streams))
        return started[-1]

    yield launch
    signal.signal(signal.SIGINT, before)
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture
def cluster(start, wait_for, tmp_path):
    """A Dask scheduler on this machine: its address, and a way to start a worker."""
    pytest.importorskip("distributed")
    file, local = (
        tmp_path / "address.json",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    start("dask", "scheduler", *local, "--port", 0, "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_bytes().endswith(b"}"))
    address = json.loads(file.read_bytes())["address"]
    return SimpleNamespace(
        address=address, worker=partial(start, "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny")
    )
