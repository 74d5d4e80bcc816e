"""Conversions between the samples of a period and its hours and days."""

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Time

MINUTES_PER_DAY = 1440


def samples_in(days: float, step_minutes: int) -> int:
    """Return the nearest whole number of samples in so many days. That is also the index of the sample on that day."""
    return round(days * MINUTES_PER_DAY / step_minutes)


def days_in(samples: int, step_minutes: int) -> float:
    """Return the days that so many samples cover."""
    return samples * step_minutes / MINUTES_PER_DAY


def boundary_hours(time: Time) -> Floats:
    """Return the (samples + 1,) hours after the start at which the samples' intervals begin and end."""
    return np.arange(time.samples + 1) * time.step_minutes / 60
