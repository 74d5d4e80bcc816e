import numpy as np
import pytest
from scipy.signal import lfilter

from feederproof.estimators.numerics.peers import Peers
from feederproof.estimators.screening.noise import model_noise, rounding_step, yule_walker_filter
from feederproof.estimators.screening.noise_probe import probe_noise

LEVEL = 5e-4


def noise_of(readings):
    return model_noise(readings, Peers.from_readings(readings))


def autocorrelated_errors(rng, shape, correlation):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(0, LEVEL, shape))


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_level_and_the_lag_1_correlation_of_noise(rng, readings_of, shared_voltage, correlation):
    errors = autocorrelated_errors(rng, shared_voltage.shape, correlation)
    noise = noise_of(readings_of(shared_voltage + errors))
    assert noise.level == pytest.approx(LEVEL, rel=0.12)
    assert noise.correlation == pytest.approx(correlation, abs=0.04)
    assert noise.increment_variance == pytest.approx(np.diff(errors).var(), rel=0.15)
    white = noise.whitened(errors.T)
    assert abs(np.mean(white[1:] * white[:-1]) / white.var()) < 0.06


def test_clean_readings_have_no_noise(readings_of, shared_voltage):
    assert noise_of(readings_of(shared_voltage)).level == 0


def test_rounded_readings_show_their_step(readings_of, shared_voltage):
    volts = (240 * shared_voltage).round(1)
    assert noise_of(readings_of(volts)).rounding == pytest.approx(0.1 / 240, rel=0.01)


def test_only_values_on_a_grid_have_a_rounding_step():
    assert rounding_step(np.array([99, 99.5, np.nan, 101.5])) == pytest.approx(0.5 / 100)
    assert rounding_step(np.array([99, 99.5, 101.3])) == 0


def test_the_filter_of_a_first_order_autoregression():
    """With a correlation of 0.8, the innovation is sqrt(1 - 0.8^2)."""
    coefficients, innovation = yule_walker_filter(0.8 ** np.arange(4))
    assert coefficients == pytest.approx([1, -0.8, 0, 0])
    assert innovation == pytest.approx(0.6)


def test_a_probe_of_gaussian_noise_has_its_statistics(rng, readings_of, shared_voltage):
    voltage = shared_voltage + autocorrelated_errors(rng, shared_voltage.shape, 0.5)
    unrelated_kw = rng.normal(size=voltage.shape)
    probe = probe_noise(readings_of(voltage, kw=unrelated_kw), np.arange(10))
    assert probe.level == pytest.approx(LEVEL, rel=0.05)
    assert probe.autocorrelation[:3] == pytest.approx([1, 0.5, 0.25], abs=0.08)
    assert probe.persistence == pytest.approx(0.5, abs=0.08)
    assert probe.excess_kurtosis == pytest.approx(0, abs=0.3)
    assert probe.explained_by_power() == pytest.approx(0, abs=0.02)


def test_power_explains_a_probe_of_clean_readings(linear):
    readings = linear(1e-3 * (1 + np.eye(10)))
    assert probe_noise(readings, np.arange(10)).explained_by_power() == pytest.approx(1)
