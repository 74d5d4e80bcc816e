"""Captures and their cache, with made-up voltages in place of a power flow."""

import os

import numpy as np
import pytest

from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.observe import _POWER_FLOW_SOURCES
from feederproof.harness.simulation.powerflow import cache
from feederproof.harness.simulation.powerflow.capture import CaptureLayout, CaptureWriter

ONE_NODE = Circuit(("s",), {}, (), (), (("s", 1),), (1 + 0j, 0j), ())
LAYOUT = CaptureLayout(ONE_NODE, (), samples=600)  # two blocks
KEYS = [digit * 20 for digit in "012"]


@pytest.fixture
def writes(tmp_path, monkeypatch):
    """This list gets an item each time that a capture is written, in a cache of the test's own."""
    monkeypatch.setenv("FEEDERPROOF_CACHE", str(tmp_path))
    return []


def cached_volts(key, writes):
    def write(folder):
        writes.append(key)
        rows = np.zeros(LAYOUT.samples, LAYOUT.row_dtype)
        rows["voltage"][:, 0] = np.arange(LAYOUT.samples)
        writer = CaptureWriter(folder, LAYOUT)
        for samples in reversed(LAYOUT.blocks):
            writer.write(samples, rows[samples])
        writer.finish()

    with cache.cached_capture(key, write) as capture:
        return np.concatenate([block.voltage[:, 0] for block in capture.blocks()]).tolist()


def test_a_capture_is_written_once_and_read_back_in_order(writes):
    assert cached_volts(KEYS[0], writes) == list(range(600))
    assert cached_volts(KEYS[0], writes) == list(range(600))
    assert len(writes) == 1


@pytest.mark.parametrize("name", ["samples.bin", "about.json"])
def test_a_damaged_capture_is_written_again(writes, tmp_path, name):
    cached_volts(KEYS[0], writes)
    file = tmp_path / "captures" / KEYS[0] / name
    file.write_bytes(file.read_bytes()[:-1] + b"x")
    assert cached_volts(KEYS[0], writes) == list(range(600))
    assert len(writes) == 2


def test_trimming_removes_the_least_recently_used_and_what_a_killed_run_left(writes, tmp_path):
    for age, key in enumerate(KEYS):
        cached_volts(key, writes)
        os.utime(tmp_path / "captures" / key, (0, 1e9 - 1000 * age))
    cached_volts(KEYS[2], writes)
    sizes = [size for _, size in cache.entries()]
    (tmp_path / "captures" / f"{KEYS[1]}.xyz.partial").mkdir()
    cache.trim(2 * sizes[0])
    assert [entry.name for entry, _ in cache.entries()] == [KEYS[2], KEYS[0]]


@pytest.mark.parametrize("pattern", _POWER_FLOW_SOURCES)
def test_each_pattern_of_the_cache_key_matches_a_source_file(checkout, pattern):
    assert list((checkout / "harness").glob(pattern))
