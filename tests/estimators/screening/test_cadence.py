"""Voltage that is read less often than energy."""

import numpy as np
import pytest

from feederproof.estimators.screening.cadence import at_voltage_times


@pytest.mark.parametrize("without_voltage", [0, 7])
def test_only_the_times_with_voltages_are_kept_however_many_meters_have_none(readings_of, rng, without_voltage):
    voltage = np.full((400, 10), np.nan)
    voltage[::4, without_voltage:] = 1 + 0.01 * rng.normal(size=(100, 10 - without_voltage))
    thinned, notes = at_voltage_times(readings_of(voltage.T))
    assert np.array_equal(thinned.voltage, voltage[::4], equal_nan=True)
    assert "one step in 4" in notes[0]
