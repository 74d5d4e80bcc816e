"""The weather of every simulation: the typical year at Greensboro, North Carolina, that pvlib ships (NREL TMY3)."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Time

HOURS_PER_YEAR = 8760


@cache
def typical_year() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the hourly weather, stamped at the middle of each hour, and the description of the site."""
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, site = pvlib.iotools.read_tmy3(file, coerce_year=2023, map_variables=True)
    return weather.set_axis(weather.index - pd.Timedelta(minutes=30)), site


def air_temperature() -> Floats:
    """Return the (8760,) outdoor temperatures of the typical year, in degrees Celsius."""
    weather, _ = typical_year()
    return weather["temp_air"].to_numpy()


def interpolate_year(yearly: Floats, time: Time, hours: Floats) -> Floats:
    """Interpolate an hourly series of the typical year. The year repeats.

    Args:
        yearly: (8760,), the value at the middle of each hour.
        time: The simulated period.
        hours: (moments,), hours after the start of that period.

    Returns:
        (moments,), in the unit of `yearly`.
    """
    start_hour = 24 * (time.start.timetuple().tm_yday - 1)
    hour_of_year = (start_hour + hours) % HOURS_PER_YEAR
    # One more hour at each end bridges New Year's Eve.
    padded_hours = np.arange(-1, HOURS_PER_YEAR + 1) + 0.5
    return np.interp(hour_of_year, padded_hours, np.pad(yearly, 1, "wrap"))
