"""Loads that act together, on top of any others: EVs on a timer, and air conditioners under one temperature."""

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Loads, Time
from feederproof.harness.simulation.injections.weather import at_hours, typical_year

Rng = np.random.Generator
_NIGHTS_CHARGED = 0.7
_CHARGE_KWH, _CHARGE_SPREAD = 10.0, 0.6  # the median for a night, about 55 km; and the deviation of its logarithm
_MAX_CHARGE_HOURS = 10
_COOLING_KW = (2.0, 4.5)  # of the compressor
_BALANCE_CELSIUS, _FULL_DUTY_KELVIN = (19, 25), 14  # outdoors, where it starts; and how much hotter it runs throughout
_CYCLE_HOURS = (0.3, 0.9)
_LAG_HOURS = (0, 3)  # by which a house follows the air
COOLING_KVAR = 0.4  # per kW


def charging(spec: Loads, time: Time, rng: Rng) -> Floats:
    """One EV's mean kW in each sample. All start at the same hour, and stop when they are full."""
    days = np.arange(-1, np.ceil(time.days))
    energy = _CHARGE_KWH * rng.lognormal(0, _CHARGE_SPREAD, len(days)) * (rng.random(len(days)) < _NIGHTS_CHARGED)
    hours, starts = np.minimum(energy / spec.ev_kw, _MAX_CHARGE_HOURS), 24 * days + spec.ev_hour
    # The hours run so far rise from each start to its end, and rest in between.
    moments, total = np.column_stack([starts, starts + hours]).ravel(), np.repeat(np.cumsum([0, *hours]), 2)[1:-1]
    return spec.ev_kw * np.diff(np.interp(_bounds(time), moments, total)) * 60 / time.minutes


def cooling(time: Time, rng: Rng) -> Floats:
    """One air conditioner's mean kW in each sample: a square wave whose duty follows the outdoor temperature."""
    kw, balance, cycle, lag = (rng.uniform(*span) for span in (_COOLING_KW, _BALANCE_CELSIUS, _CYCLE_HOURS, _LAG_HOURS))
    bounds = _bounds(time)
    air = at_hours(typical_year()[0]["temp_air"].to_numpy(), time, (bounds[1:] + bounds[:-1]) / 2 - lag)
    duty, turns = np.clip((air - balance) / _FULL_DUTY_KELVIN, 0, 1), bounds / cycle + rng.random()
    start, end = (np.floor(part) * duty + np.minimum(part % 1, duty) for part in (turns[:-1], turns[1:]))
    return kw * (end - start) / np.diff(turns)


def _bounds(time: Time) -> Floats:
    return np.arange(time.samples + 1) * time.minutes / 60
