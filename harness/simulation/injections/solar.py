"""The output of rooftop PV, from pvlib's PVWatts model."""

from functools import cache
from itertools import product

import numpy as np
import pvlib

from feederproof.estimators.contract import Floats
from feederproof.harness.scenario.schema import Time
from feederproof.harness.simulation.injections.weather import interpolate_year, typical_year

_TILT_DEGREES = (15, 25, 35)
_AZIMUTH_DEGREES = range(90, 271, 30)  # from east to west
ORIENTATIONS = list(product(_TILT_DEGREES, _AZIMUTH_DEGREES))
SOUTH = ORIENTATIONS.index((25, 180))

_SYSTEM_LOSS = 0.14  # PVWatts' default
_TEMPERATURE_COEFFICIENT = -0.004  # the relative change in power per kelvin of the cells
_RATED_KW = 1.0


def roof_output(time: Time) -> Floats:
    """Return the output of a roof of each of the `ORIENTATIONS`, at the middle of each sample.

    Returns:
        (orientations, samples), AC kW per kW of panels.
    """
    hours = (np.arange(time.samples) + 0.5) * time.step_minutes / 60
    return np.array([interpolate_year(yearly, time, hours) for yearly in _yearly_output()])


@cache
def _yearly_output() -> list[Floats]:
    """Return the (8760,) AC kW per kW of panels, for each of the `ORIENTATIONS`.

    The names are pvlib's. `dni`, `ghi` and `dhi` are the direct normal, global horizontal and diffuse horizontal
    irradiance, and `poa_global` is the irradiance in the plane of the panels. All are in watts per square metre.
    """
    weather, site = typical_year()
    sun = pvlib.solarposition.get_solarposition(weather.index, site["latitude"], site["longitude"], method="ephemeris")
    sun_zenith = sun["apparent_zenith"].to_numpy()
    sun_azimuth = sun["azimuth"].to_numpy()
    dni, ghi, dhi, temp_air, wind_speed = weather[["dni", "ghi", "dhi", "temp_air", "wind_speed"]].to_numpy(float).T
    outputs = []
    for tilt, azimuth in ORIENTATIONS:
        irradiance = pvlib.irradiance.get_total_irradiance(tilt, azimuth, sun_zenith, sun_azimuth, dni, ghi, dhi)
        poa_global = irradiance["poa_global"]
        temp_cell = pvlib.temperature.faiman(poa_global, temp_air, wind_speed)
        dc_kw = pvlib.pvsystem.pvwatts_dc(poa_global, temp_cell, _RATED_KW, _TEMPERATURE_COEFFICIENT)
        ac_kw = pvlib.inverter.pvwatts(dc_kw * (1 - _SYSTEM_LOSS), _RATED_KW)
        outputs.append(np.nan_to_num(ac_kw))
    return outputs
