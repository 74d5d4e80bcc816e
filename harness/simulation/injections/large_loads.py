"""Large loads that act together in many homes: EVs on a timer, and air conditioners under the same weather."""

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Loads, Time
from feederproof.harness.simulation.injections.time_axis import boundary_hours
from feederproof.harness.simulation.injections.weather import air_temperature, interpolate_year
from feederproof.harness.simulation.randomness import Rng

_SHARE_OF_NIGHTS_CHARGED = 0.7
_MEDIAN_CHARGE_KWH = 10.0  # about 55 km
_CHARGE_LOG_DEVIATION = 0.6
_MAX_CHARGE_HOURS = 10

# Each air conditioner draws its own values from these ranges.
_COMPRESSOR_KW = (2.0, 4.5)
_BALANCE_CELSIUS = (19, 25)  # the outdoor temperature at which it starts to run
_CYCLE_HOURS = (0.3, 0.9)
_LAG_HOURS = (0, 3)  # by which a house follows the outdoor air
_FULL_DUTY_KELVIN = 14  # This far above the balance temperature, it runs all the time.
COOLING_KVAR_PER_KW = 0.4


def ev_charging_kw(spec: Loads, time: Time, rng: Rng) -> Floats:
    """Draw the demand of one EV. Every EV starts at the same hour, and stops when it is full.

    Returns:
        (samples,), the mean kW in each sample.
    """
    days = np.arange(-1, np.ceil(time.days))  # A charge from the night before may still be running at the start.
    kwh_if_charged = _MEDIAN_CHARGE_KWH * rng.lognormal(0, _CHARGE_LOG_DEVIATION, len(days))
    is_charged = rng.random(len(days)) < _SHARE_OF_NIGHTS_CHARGED
    kwh = np.where(is_charged, kwh_if_charged, 0)
    duration = np.minimum(kwh / spec.ev_kw, _MAX_CHARGE_HOURS)
    start = 24 * days + spec.ev_hour

    # The hours charged so far rise from each start to its end, and stay level in between. Interpolating between
    # the corners of that curve gives the hours charged by any moment, and their differences the hours in each sample.
    charged_at_end = np.cumsum(duration)
    charged_at_start = np.append(0, charged_at_end[:-1])
    corner_hours = np.column_stack([start, start + duration]).ravel()
    charged_at_corner = np.column_stack([charged_at_start, charged_at_end]).ravel()
    hours_in_sample = np.diff(np.interp(boundary_hours(time), corner_hours, charged_at_corner))
    return spec.ev_kw * hours_in_sample * 60 / time.step_minutes


def air_conditioner_kw(time: Time, rng: Rng) -> Floats:
    """Draw the demand of one air conditioner, which is a square wave whose duty follows the outdoor temperature.

    Returns:
        (samples,), the mean kW in each sample.
    """
    compressor_kw = rng.uniform(*_COMPRESSOR_KW)
    balance_celsius = rng.uniform(*_BALANCE_CELSIUS)
    cycle_hours = rng.uniform(*_CYCLE_HOURS)
    lag_hours = rng.uniform(*_LAG_HOURS)

    boundaries = boundary_hours(time)
    middles = (boundaries[1:] + boundaries[:-1]) / 2
    celsius = interpolate_year(air_temperature(), time, middles - lag_hours)
    duty = np.clip((celsius - balance_celsius) / _FULL_DUTY_KELVIN, 0, 1)
    elapsed_cycles = boundaries / cycle_hours + rng.random()
    running_cycles = _running_time(elapsed_cycles[1:], duty) - _running_time(elapsed_cycles[:-1], duty)
    return compressor_kw * running_cycles / np.diff(elapsed_cycles)


def _running_time(elapsed_cycles: Floats, duty: Floats) -> Floats:
    """Return how long a compressor has run, in cycles, if it runs for the first part of each cycle."""
    return np.floor(elapsed_cycles) * duty + np.minimum(elapsed_cycles % 1, duty)
