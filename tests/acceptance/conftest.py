"""The fixtures of the acceptance tests: a browser, an example export, background processes and a Dask cluster."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import psutil
import pytest

import feederproof
from feederproof.harness.files.meter_file import write_meters
from feederproof.harness.files.records.writing import write_records

WAIT_LIMIT_SECONDS = 180
LOCAL_URL_SCHEMES = ("file:", "data:", "blob:")
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def browser():
    """A headless Chromium. The test is skipped if there is none."""
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        try:
            chromium = driver.chromium.launch(executable_path=shutil.which("chromium"))
        except playwright.Error:
            pytest.skip("needs Chromium: playwright install chromium")
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """A function that opens a page offline. The page may fetch nothing, raise no error and run no user's text."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 720})
    pages = []
    script_errors = []
    requested_urls = []

    def open_file(file):
        page = context.new_page()
        pages.append(page)
        page.on("pageerror", lambda error: script_errors.append(error))
        page.on("request", lambda request: requested_urls.append(request.url))
        page.goto(file.as_uri())
        return page

    yield open_file
    assert script_errors == []
    assert [url for url in requested_urls if not url.startswith(LOCAL_URL_SCHEMES)] == []
    # The tests put text that would set this variable into names and descriptions.
    assert not any(page.evaluate("window.hacked") for page in pages)
    context.close()


class Export(NamedTuple):
    folder: Path  # with meters.parquet and records.csv
    injected: dict  # the right value of each injected error, by (kind, meter)
    readings: feederproof.Readings


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    """The README's example of an export with wrong records."""
    folder = tmp_path_factory.mktemp("export")
    simulation = feederproof.simulate("field/audit-example", seed=301)
    readings = simulation.readings.renamed(simulation.buses)
    write_meters(readings, folder / "meters.parquet")
    write_records(readings, folder)
    injected_errors = {
        (finding.kind, simulation.buses[finding.subject]): finding.found for finding in simulation.truth.findings
    }
    return Export(folder, injected_errors, readings)


@pytest.fixture
def wait_for():
    """A function that waits until a condition is true, and fails the test if that takes too long."""

    def wait(condition):
        deadline = time.monotonic() + WAIT_LIMIT_SECONDS
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait


@pytest.fixture
def start(tmp_path):
    """A function that starts a Python module in the background. If it outlives the test, it is killed."""
    processes = []
    # A shell's background job ignores interrupts, and its children would too, unless a handler is set.
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)

    def launch(*words, **variables):
        command = [sys.executable, "-m", *map(str, words)]
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        process = psutil.Popen(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        processes.append(process)
        return process

    yield launch
    signal.signal(signal.SIGINT, previous_handler)
    for process in processes:
        if process.poll() is None:
            process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture
def cluster(start, wait_for, tmp_path):
    """A Dask scheduler on this machine, with its `address` and a function `worker` that starts a worker."""
    pytest.importorskip("distributed")
    address_file = tmp_path / "address.json"
    start("dask", "scheduler", *LOOPBACK_ONLY, "--port", 0, "--scheduler-file", address_file)
    wait_for(lambda: address_file.exists() and address_file.read_bytes().endswith(b"}"))
    address = json.loads(address_file.read_bytes())["address"]
    start_worker = partial(start, "dask", "worker", address, *LOOPBACK_ONLY, "--nthreads", 1, "--no-nanny")
    return SimpleNamespace(address=address, worker=start_worker)
