from dataclasses import replace

import numpy as np
import pytest

from feederproof import Prior, estimate
from feederproof.estimators.screening.health import check_health


def can_answer(readings):
    return check_health(readings).summary["can_answer"]


def test_what_each_kind_of_readings_can_answer(town):
    readings = town()[0]
    assert can_answer(readings) == ["phases", "transformers"] and can_answer(replace(readings, kw=None)) == ["phases"]
    assert can_answer(replace(readings, prior=Prior(trunk_metered=True))) == ["phases", "transformers", "wiring"]
    assert can_answer(town(samples=200, noise=2e-3)[0]) == ["phases"] and can_answer(town(samples=100)[0]) == []


@pytest.mark.parametrize("days", [49, 365])
@pytest.mark.parametrize("estimator", ["audit", "robust"])
def test_daily_minima_answer_nothing_and_accuse_nobody(town, days, estimator):
    hourly = town(samples=24 * days, labels={0: "b"})[0]
    daily = replace(hourly, voltage=hourly.voltage.reshape(days, 24, -1).min(axis=1), kw=None, times=hourly.times[::24])
    answer = estimate(daily, estimator)
    assert answer.screening["can_answer"] == answer.findings == [] and answer.health[-1] == "Can answer: nothing."


def test_voltage_that_is_read_less_often_than_energy_is_not_stuck(town):
    readings = town(samples=2000)[0]
    readings.voltage[np.arange(2000) % 4 > 0, 0] = np.nan
    health = check_health(readings)
    assert health.stuck == [] and "less often than every step at 1 meter: m0" in " ".join(health.notes)
    readings.voltage[np.arange(2000) % 4 > 0] = np.nan
    health = check_health(readings)
    assert health.stuck == [] and "500 readings, 240 minutes apart" in health.lines[1]
    assert (health.readings.kw == readings.kw[::4]).all() and "phases" in health.summary["can_answer"]


def test_meters_that_take_turns_can_answer_nothing_and_are_not_stuck(town):
    readings = town()[0]
    readings.voltage[(np.arange(1500)[:, None] + np.arange(72)) % 4 > 0] = np.nan
    health = check_health(readings)
    assert health.stuck == [] and "not read at common times" in health.lines[0]


@pytest.mark.parametrize(("stated", "line"), [(None, "not metered, which is a guess"), (True, "metered, as stated")])
def test_the_trunk_may_be_stated_and_a_guess_is_printed_as_one(town, stated, line):
    answer = estimate(town(6, prior=Prior(trunk_metered=stated))[0])
    assert f"Trunk: {line}." in answer.health and (answer.transformers is None) == bool(stated)
    assert stated or "wiring" not in answer.screening["can_answer"]
