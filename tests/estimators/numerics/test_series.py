from dataclasses import replace

import numpy as np
import pytest

from feederproof.estimators.numerics.sampling import THREE_MONTHS_HOURLY
from feederproof.estimators.numerics.series import (
    detrend,
    increments_without_profile,
    sampled_load_increments,
    sampled_voltage_increments,
    without_profile,
)

HOURS = np.arange(24 * 8)


def test_the_daily_profile_is_removed_and_a_single_event_stays():
    event = np.where(HOURS == 30, 8, 0)
    series = np.sin(HOURS * np.pi / 12) + event
    series[5] = np.nan
    (residual,) = without_profile(series[None], seconds=3600 * HOURS, step=3600)
    # Over eight days, the event adds 1 to the mean at its time of day.
    event_in_profile = np.where(HOURS % 24 == 6, 1, 0)
    assert residual == pytest.approx(event - event_in_profile, abs=1e-6)


def test_under_a_week_only_the_mean_is_removed():
    assert without_profile(np.array([[1.0, 2, 6]]), seconds=3600 * np.arange(3), step=3600).tolist() == [[-2, -1, 3]]


def test_a_slow_trend_is_removed(readings_of):
    trend = HOURS[None] / 100.0
    away_from_the_ends = detrend(trend, readings_of(trend))[0, 24:-24]
    assert np.abs(trend - trend.mean()).max() > 0.9
    assert np.abs(away_from_the_ends).max() < 0.13


def test_no_increment_is_taken_across_a_gap(readings_of):
    readings = readings_of(np.array([[1.0, 2, 9, 12, 17]]))
    readings = replace(readings, times=readings.times + np.array([0, 0, 5, 5, 5], "timedelta64[h]"))
    # The other increments are 1, 3 and 5, less their mean. The mean voltage is 8.2.
    assert increments_without_profile(readings, readings.voltage).tolist() == [[-2, 0, 0, 2]]
    assert increments_without_profile(readings, readings.voltage, relative=True)[0, 0] == pytest.approx(-2 / 8.2)


def test_only_a_large_feeder_is_sampled_and_at_the_same_times_in_voltage_and_power(readings_of, rng):
    kw = rng.normal(size=(2001, 2400))
    large = readings_of(1 - 1e-3 * kw, kw=kw).with_breaks(np.arange(2399) < 100)
    voltage = sampled_voltage_increments(large)
    load = sampled_load_increments(large)
    assert voltage.shape == load.shape == (2001, THREE_MONTHS_HOURLY)
    assert load.any(axis=0).all()
    assert np.allclose(voltage, -1e-3 * load, atol=2e-6)

    small = large.of_buses({"m0", "m1"})
    assert sampled_load_increments(small).shape == (2, 2399)
