"""Readings from v = 1 - R p with independent loads, so that every statistic has a known value."""

import numpy as np
import pytest

from feederproof import Readings

START = np.datetime64("2024-01-01T00", "s")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def readings_of():
    """Make hourly readings from (channels, samples) arrays.

    Channels are written as in "m0.a m0.b". By default, each is a meter of its own on phase a.
    """

    def make(voltage, channels=None, kw=None, **fields):
        channel_count, sample_count = voltage.shape
        names = channels.split() if channels else [f"m{k}.a" for k in range(channel_count)]
        buses, labels = zip(*(name.split(".") for name in names), strict=True)
        fields.setdefault("times", START + np.arange(sample_count) * np.timedelta64(1, "h"))
        if kw is not None:
            kw = np.array(kw, float).T
        return Readings(buses=buses, labels=labels, voltage=np.array(voltage, float).T, kw=kw, **fields)

    return make


@pytest.fixture
def linear(rng, readings_of):
    """Make readings from a (channels, channels) resistance, in per unit per kW.

    Each channel has one load, with a standard deviation of 1 kW.
    """

    def make(resistance, channels=None, samples=1500, noise=0.0, **fields):
        kw = 3 + rng.normal(size=(len(resistance), samples))
        voltage = 1 - resistance @ kw + noise * rng.normal(size=kw.shape)
        return readings_of(voltage, channels, kw, **fields)

    return make


@pytest.fixture
def path_matrix():
    """Make the resistance that each two buses share, from their parents and the resistance of the span above each."""

    def make(parent, spans):
        has_on_path = np.eye(len(parent))
        for bus, parent_bus in enumerate(parent):
            if parent_bus >= 0:
                has_on_path[bus] += has_on_path[parent_bus]
        return (has_on_path * spans) @ has_on_path.T

    return make


@pytest.fixture
def town(linear):
    """Make customers on transformers that take the three phases in turn: their readings, transformers and phases.

    `labels` gives the label of any meter that is recorded wrongly, by the meter's number.
    """

    def make(transformers=18, homes=4, labels=None, primary=2e-4, noise=3e-4, **keys):
        transformer = np.repeat(np.arange(transformers), homes)
        phase = transformer % 3
        on_primary = primary * (phase == phase[:, None])
        in_transformer = 1e-3 * (transformer == transformer[:, None])
        in_service_drop = 1e-3 * np.eye(len(transformer))
        label_of_meter = {meter: "abc"[index] for meter, index in enumerate(phase)} | (labels or {})
        channels = " ".join(f"m{meter}.{label_of_meter[meter]}" for meter in range(len(phase)))
        readings = linear(on_primary + in_transformer + in_service_drop, channels, noise=noise, **keys)
        return readings, transformer, phase

    return make
