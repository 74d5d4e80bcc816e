"""The typical year at Greensboro, North Carolina, that ships with pvlib (NREL TMY3)."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Time

HOURS = 8760


@cache
def typical_year() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Hourly weather, stamped at the middle of each hour, and the site."""
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, site = pvlib.iotools.read_tmy3(file, coerce_year=2023, map_variables=True)
    return weather.set_axis(weather.index - pd.Timedelta(minutes=30)), site


def at_hours(yearly: Floats, time: Time, hours: Floats) -> Floats:
    """Interpolate an hourly series of the typical year at `hours` after the start. The year repeats."""
    offset = 24 * (time.start.timetuple().tm_yday - 1)
    return np.interp((offset + hours) % HOURS, np.arange(-1, HOURS + 1) + 0.5, np.pad(yearly, 1, "wrap"))
