import numpy as np
import pytest

from feederproof.harness.simulation.feeder.circuit import VoltageBand, VoltageDependence
from feederproof.harness.simulation.powerflow.load_power import LoadCurves

BAND = VoltageBand(rated_volts=100, vminpu=0.8, vmaxpu=1.25, vlowpu=0.5)


@pytest.mark.parametrize(
    ("response", "volts", "relative_power"),
    [
        (VoltageDependence(), 20, 1),
        (VoltageDependence(z=0.4, i=0.3, p=0.3), 100, 0.4 * 0.25 + 0.3 * 0.5 + 0.3),
        (VoltageDependence(exponent=3), 100, 0.125),
        (VoltageDependence(band=BAND), 90, 1),
        (
            VoltageDependence(band=BAND),
            250,
            4,
        ),  # Above the band it is the impedance that draws the rated power at 1.25.
        (
            VoltageDependence(band=BAND),
            65,
            0.65 * (0.5 + 1.25) / 2,
        ),  # Its current is halfway between those at 0.5 and 0.8.
        (VoltageDependence(band=BAND), 40, 0.16),  # Below 0.5 it is the rated impedance.
    ],
)
def test_a_load_follows_its_response_within_its_band_and_becomes_an_impedance_outside(response, volts, relative_power):
    curves = LoadCurves.of([response], nominal_volts=[200])
    assert curves.relative_power(np.array([[volts]], float)).item() == pytest.approx(relative_power)
