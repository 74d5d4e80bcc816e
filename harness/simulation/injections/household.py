"""Simulate household demand, appliance by appliance.

Each appliance runs at random times that follow the hour of day or the weather. A sample is the exact mean power over
its interval, so the same seed gives the same homes at every step length. The figures are round values for all-electric
homes, set so that the hourly changes match those of measured Swiss homes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.threads import map_in_threads
from feederproof.harness.scenario.schema import Time
from feederproof.harness.simulation.injections.time_axis import MINUTES_PER_DAY
from feederproof.harness.simulation.injections.weather import HOURS_PER_YEAR, air_temperature, interpolate_year
from feederproof.harness.simulation.randomness import Rng, random_stream


class Peak(NamedTuple):
    """A peak is a Gaussian bump in an appliance's use over the day."""

    hour: float
    width_hours: float
    weight: float


class Thermostat(NamedTuple):
    """A thermostat runs its appliance when the outdoor air is beyond a temperature."""

    celsius: float
    direction: int  # -1 to run below that temperature, and 1 to run above it


class Appliance(NamedTuple):
    """An appliance draws constant power during each run. Its use follows either daily peaks or a thermostat."""

    name: str
    ownership: float  # the share of homes that have one
    runs_per_day: float  # on average over the year
    kw: float
    minutes: float  # of a run
    peaks: tuple[Peak, ...] = ()
    thermostat: Thermostat | None = None


APPLIANCES = (
    Appliance("lights and electronics", 1.0, 2.5, 0.3, 170, (Peak(7, 1.5, 1), Peak(19, 2.5, 3))),
    Appliance("cooking", 0.9, 1.8, 2.0, 32, (Peak(7.5, 1, 1), Peak(12, 1, 1.5), Peak(18.5, 1.2, 2))),
    Appliance("water heating", 0.8, 1.6, 2.5, 90, (Peak(0.5, 0.5, 3), Peak(7.5, 1.5, 1), Peak(14, 3, 0.5))),
    Appliance("laundry", 0.9, 0.7, 2.0, 75, (Peak(11, 3, 2), Peak(19, 2, 1))),
    Appliance("dishwasher", 0.7, 0.6, 1.2, 60, (Peak(13.5, 1, 1), Peak(20.5, 1.5, 2))),
    Appliance("heating", 0.85, 3.5, 1.7, 110, thermostat=Thermostat(16.0, -1)),
    Appliance("cooling", 0.8, 1.8, 1.7, 110, thermostat=Thermostat(21.0, 1)),
)
_OFF_PEAK_WEIGHT = 0.05
_SATURATION_KELVIN = 10  # Equipment is sized for ordinary days, so demand levels off in extreme weather.
_LEAST_KELVIN = 1e-6  # It keeps every hour's rate above zero, so that their cumulative sum can be inverted.

_BASE_KW = 0.35  # refrigeration and standby
_FRIDGE_SWING_KW = 0.04
_FRIDGE_CYCLE_MINUTES = (35, 75)

# Homes and runs differ from the typical ones by these amounts.
_BASE_LOG_DEVIATION = 0.4
_HABIT_DEVIATION_HOURS = 0.5  # There are early risers and late ones.
_USE_FACTORS = (0.6, 1.4)
_KW_FACTORS = (0.7, 1.3)
_DURATION_FACTORS = (0.4, 1.6)

_LEAD_HOURS = 24  # Appliances may already be running at the first sample.
_TRAIL_HOURS = 2  # An early riser's runs come from after the last sample.
_QUANTILES_PER_HOUR = 8
_HOME_HOURS_PER_BATCH = 2**19  # It bounds the memory of a thread. Each batch has a random stream of its own.


class _Schedule(NamedTuple):
    """The times at which a typical home starts an appliance. Hours count from `_LEAD_HOURS` before the period."""

    appliance: Appliance
    expected_runs: float
    start_quantiles: Floats  # the hour by which each of evenly spaced shares of the runs has started


class _Runs(NamedTuple):
    """The runs of one appliance in many homes. Each array is (runs,), and hours count from the start of the period."""

    home: Ints
    start_hour: Floats
    end_hour: Floats
    kw: Floats


def household_loads(homes: Ints, time: Time, seed: int) -> NDArray[np.float32]:
    """Draw the demand of loads that each consist of some homes.

    Args:
        homes: (loads,), the number of homes in each load.
        time: The period and its step.
        seed: The seed of the simulation.

    Returns:
        (loads, samples), as a multiple of each load's expected mean over a year.
    """
    hours = np.arange(-_LEAD_HOURS, np.ceil(time.days * 24) + _TRAIL_HOURS) + 0.5
    schedules = [_schedule(appliance, time, hours) for appliance in APPLIANCES]
    demand = np.empty((len(homes), time.samples), np.float32)
    batch_of_load = np.cumsum(homes) * len(hours) // _HOME_HOURS_PER_BATCH

    def fill_batch(batch: int) -> None:
        loads = np.flatnonzero(batch_of_load == batch)
        demand[loads] = _relative_demand(homes[loads], time, schedules, random_stream(seed, f"households {batch}"))

    map_in_threads(fill_batch, np.unique(batch_of_load).tolist())
    return demand


def _schedule(appliance: Appliance, time: Time, hours: Floats) -> _Schedule:
    """Spread an appliance's runs over the period. `hours` has the middle of each hour, counted from its start."""
    start_rate = _start_rate_over_year(appliance)
    relative_rate = interpolate_year(start_rate / np.mean(start_rate), time, hours)
    runs_per_hour = relative_rate * appliance.runs_per_day / 24
    expected_runs = runs_per_hour.sum()
    share_started = np.append(0, np.cumsum(runs_per_hour)) / expected_runs
    even_shares = np.linspace(0, 1, _QUANTILES_PER_HOUR * len(hours) + 1)
    return _Schedule(appliance, expected_runs, np.interp(even_shares, share_started, np.arange(len(hours) + 1.0)))


def _start_rate_over_year(appliance: Appliance) -> Floats:
    """Return the (8760,) rates at which the appliance starts, in an arbitrary unit."""
    thermostat = appliance.thermostat
    if thermostat:
        kelvin = thermostat.direction * (air_temperature() - thermostat.celsius)
        return np.tanh(np.maximum(kelvin, _LEAST_KELVIN) / _SATURATION_KELVIN)
    hour_of_day = np.arange(HOURS_PER_YEAR) % 24 + 0.5
    peak_rate = np.zeros(HOURS_PER_YEAR)
    for peak in appliance.peaks:
        hours_from_peak = (hour_of_day - peak.hour + 12) % 24 - 12
        peak_rate += peak.weight * np.exp(-0.5 * (hours_from_peak / peak.width_hours) ** 2)
    return _OFF_PEAK_WEIGHT + peak_rate


def _relative_demand(homes: Ints, time: Time, schedules: list[_Schedule], rng: Rng) -> Floats:
    """Compute `household_loads` for one batch of loads."""
    load_of_home = np.repeat(np.arange(len(homes)), homes)
    home_count = len(load_of_home)
    habit_hours = rng.normal(0, _HABIT_DEVIATION_HOURS, home_count)
    shift_hours = habit_hours - _LEAD_HOURS  # A schedule's hours count from before the period, and a run's do not.
    base_kw = _BASE_KW * rng.lognormal(0, _BASE_LOG_DEVIATION, home_count)

    expected_kw = base_kw.copy()
    all_runs = []
    for schedule in schedules:
        appliance = schedule.appliance
        is_owner = rng.random(home_count) < appliance.ownership
        use = is_owner * rng.uniform(*_USE_FACTORS, home_count)
        kw = appliance.kw * rng.uniform(*_KW_FACTORS, home_count)
        expected_kw += use * kw * appliance.runs_per_day * appliance.minutes / MINUTES_PER_DAY
        all_runs.append(_draw_runs(schedule, use, kw, shift_hours, rng))

    demand_kw = _mean_kw_of_runs(all_runs, load_of_home, len(homes), time)
    demand_kw += np.bincount(load_of_home, base_kw)[:, None] + _fridge_cycles(homes, time, rng)
    return np.maximum(demand_kw, 0) / np.bincount(load_of_home, expected_kw)[:, None]


def _draw_runs(schedule: _Schedule, use: Floats, kw: Floats, shift_hours: Floats, rng: Rng) -> _Runs:
    """Draw the runs as a Poisson process. The three arrays are (homes,), and `use` scales a home's rate."""
    home = np.repeat(np.arange(len(use)), rng.poisson(use * schedule.expected_runs))
    # The quantiles are evenly spaced, so interpolating them needs no search.
    quantiles = schedule.start_quantiles
    position = rng.random(len(home)) * (len(quantiles) - 1)
    below = position.astype(np.intp)
    start_hour = quantiles[below] + (position - below) * np.diff(quantiles)[below] + shift_hours[home]
    duration = rng.uniform(*_DURATION_FACTORS, len(home)) * (schedule.appliance.minutes / 60)
    return _Runs(home, start_hour, start_hour + duration, kw[home])


def _mean_kw_of_runs(all_runs: list[_Runs], load_of_home: Ints, load_count: int, time: Time) -> Floats:
    """Return the (loads, samples) mean kW, as the cumulative sum of the steps in power at each start and end."""
    # The steps of all loads lie in one flat array. Two spare cells in each row take those after the period.
    row_length = time.samples + 2
    cell_count = load_count * row_length
    samples_per_hour = 60 / time.step_minutes
    positions = []
    step_sizes = []
    for runs in all_runs:
        row_start = load_of_home[runs.home] * row_length
        for hour, kw in ((runs.start_hour, runs.kw), (runs.end_hour, -runs.kw)):
            positions.append(row_start + np.clip(hour * samples_per_hour, 0, time.samples))
            step_sizes.append(kw)
    position = np.concatenate(positions)
    step_kw = np.concatenate(step_sizes)

    # A step raises the mean of the sample that it falls in by only a part of its size. The rest shows in the next.
    cell = position.astype(np.intp)
    deferred_kw = np.bincount(cell, step_kw * (position - cell), cell_count)
    change_kw = np.bincount(cell, step_kw, cell_count) - deferred_kw
    change_kw[1:] += deferred_kw[:-1]
    return np.cumsum(change_kw.reshape(load_count, row_length), axis=1)[:, : time.samples]


def _fridge_cycles(homes: Ints, time: Time, rng: Rng) -> Floats:
    """Return the (loads, samples) kW of the cycling part of the base load, as one sine wave for each load."""
    radians_per_sample = 2 * np.pi * time.step_minutes / rng.uniform(*_FRIDGE_CYCLE_MINUTES, (len(homes), 1))
    first_angle = rng.uniform(0, 2 * np.pi, (len(homes), 1))
    angle = (radians_per_sample * (np.arange(time.samples) + 0.5) + first_angle).astype(np.float32)
    amplitude_kw = _FRIDGE_SWING_KW * np.sqrt(homes)[:, None]  # The fridges of a load are not in step.
    attenuation = np.sinc(radians_per_sample / (2 * np.pi))  # by averaging over a sample
    return amplitude_kw * attenuation * np.sin(angle)
