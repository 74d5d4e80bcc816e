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
    """From (channels, samples). Channels are written as in "m0.a m0.b", and by default each is a meter on phase a."""

    def make(voltage, channels=None, kw=None, **fields):
        pairs = (
            [name.split(".") for name in channels.split()]
            if channels
            else [(f"m{k}", "a") for k in range(len(voltage))]
        )
        buses, labels = zip(*pairs, strict=True)
        times = START + np.arange(voltage.shape[1]) * np.timedelta64(1, "h")
        kw = None if kw is None else np.array(kw, float).T
        return Readings(
            buses=buses, labels=labels, voltage=np.array(voltage, float).T, kw=kw, **{"times": times} | fields
        )

    return make


@pytest.fixture
def linear(rng, readings_of):
    """Each channel has one load, with a standard deviation of 1 kW. `resistance` is in per unit per kW."""

    def make(resistance, channels=None, samples=1500, noise=0.0, **fields):
        kw = 3 + rng.normal(size=(len(resistance), samples))
        return readings_of(1 - resistance @ kw + noise * rng.normal(size=kw.shape), channels, kw, **fields)

    return make


@pytest.fixture
def path_matrix():
    """The resistance that each two buses share, from their parents and that of the span above each."""

    def make(parent, spans):
        above = np.eye(len(parent))
        for bus, up in enumerate(parent):
            above[bus] += above[up] * (up >= 0)
        return (above * spans) @ above.T

    return make


@pytest.fixture
def town(linear):
    """Customers on transformers that go round the three phases: their readings, transformers and phases."""

    def make(transformers=18, homes=4, labels=None, primary=2e-4, **keys):
        group = np.repeat(np.arange(transformers), homes)
        phase = group % 3
        resistance = primary * (phase == phase[:, None]) + 1e-3 * (group == group[:, None]) + 1e-3 * np.eye(len(group))
        channels = " ".join(f"m{k}.{(labels or {}).get(k, 'abc'[p])}" for k, p in enumerate(phase))
        return linear(resistance, channels, **{"noise": 3e-4} | keys), group, phase

    return make
