"""The readings of IEEE 123 with each meter fault, against those of perfect meters."""

import numpy as np
import pytest

IEEE_123 = {"feeder": "ieee123", "time__days": 20, "meters__power": True}


@pytest.fixture
def perfect(observed):
    return observed(**IEEE_123).readings


@pytest.fixture
def readings_with(observed):
    """Return the readings with these keys of the [meters] table."""
    return lambda **keys: observed(**IEEE_123, **{f"meters__{key}": value for key, value in keys.items()}).readings


def meters_of(readings, is_chosen_column):
    return {readings.buses[column] for column in np.flatnonzero(is_chosen_column)}


def test_names_are_opaque_and_channels_shuffled(observed):
    simulation = observed(**IEEE_123)
    other_seed = observed(**IEEE_123, seed=302)
    meters = np.array(simulation.readings.buses)
    assert set(meters) == {f"m{index + 1}" for index in range(len(simulation.truth.metered))}
    assert simulation.key.bus_of != other_seed.key.bus_of
    assert np.mean(meters[1:] == meters[:-1]) < 0.1


def test_the_share_of_wrong_labels_is_met_on_meters_of_any_number_of_phases_and_never_at_the_root(observed):
    simulation = observed(**IEEE_123, meters__mislabelled_percent=80, meters__unknown_percent=10)
    phases = simulation.key.phases
    blank = {bus for bus in phases if min(phases[bus]).startswith("?")}
    wrong = {bus for bus in phases if list(phases[bus]) != list(phases[bus].values())} - blank
    assert len(wrong) == 90
    assert len(blank) == 11
    assert simulation.truth.root not in wrong | blank
    assert {len(phases[bus]) for bus in wrong} == {1, 2, 3}


def test_noise_is_a_share_of_each_reading_power_included(perfect, readings_with):
    noisy = readings_with(noise_percent=0.1)
    has_load = perfect.kw.all(axis=0)
    assert np.std(noisy.voltage / perfect.voltage) == pytest.approx(1e-3, rel=0.02)
    assert np.std(noisy.kw[:, has_load] / perfect.kw[:, has_load]) == pytest.approx(1e-3, rel=0.02)


def test_a_gain_error_is_fixed_and_within_its_bound(perfect, readings_with):
    gain = readings_with(gain_percent=0.5).voltage / perfect.voltage
    assert gain.std(axis=0).max() < 1e-12
    assert 0.004 < np.abs(gain - 1).max() <= 0.005


def test_almost_all_errors_lie_within_the_accuracy_class(perfect, readings_with):
    error = np.abs(readings_with(accuracy_class=0.5).voltage / perfect.voltage - 1)
    assert np.mean(error <= 0.005) > 0.999
    assert error.mean() > 0.001


@pytest.mark.parametrize("base_volts", [120, 240])
def test_voltage_is_rounded_on_the_meters_base(perfect, readings_with, base_volts):
    rounded = readings_with(resolution_volts=0.1, base_volts=base_volts)
    np.testing.assert_allclose(rounded.voltage * base_volts, (perfect.voltage * base_volts).round(1))


def test_a_reading_is_the_mean_of_its_interval(perfect, readings_with):
    averaged = readings_with(interval="3h")
    np.testing.assert_allclose(averaged.voltage[1], perfect.voltage[3:6].mean(axis=0))
    assert averaged.times[1] - averaged.times[0] == np.timedelta64(3, "h")


def test_a_missing_report_lacks_voltage_and_power_alike(readings_with):
    readings = readings_with(missing_percent=5)
    assert np.isnan(readings.voltage).mean() == pytest.approx(0.05, rel=0.1)
    assert np.array_equal(np.isnan(readings.voltage), np.isnan(readings.kw))


def test_an_outage_lasts_its_hours(readings_with):
    missing_by_channel = np.isnan(readings_with(outages=1, outage_hours=30).voltage).sum(axis=0)
    assert set(missing_by_channel) == {0, 30}


def test_the_number_of_stuck_meters_is_met(readings_with):
    readings = readings_with(stuck=2)
    assert len(meters_of(readings, np.ptp(readings.voltage, axis=0) == 0)) == 2


def test_the_share_of_spikes_is_met(perfect, readings_with):
    assert np.mean(readings_with(spike_percent=1).voltage != perfect.voltage) == pytest.approx(0.01, rel=0.15)


def test_the_share_of_wrong_clocks_is_met(perfect, readings_with):
    readings = readings_with(clock_percent=10)
    assert len(meters_of(readings, (readings.voltage != perfect.voltage).any(axis=0))) == 11


def test_kw_may_come_without_kvar(readings_with):
    assert readings_with(kvar=False).kvar is None


def test_phasors_lie_120_degrees_apart(readings_with):
    readings = readings_with(phasors=True)
    angles = {readings.labels[column]: readings.angle[0, column] for column in readings.channels[readings.root]}
    assert angles == pytest.approx({"a": 0, "b": -120, "c": 120}, abs=1)


def test_each_leg_of_a_service_meters_its_own_power(write, observed):
    model = write(
        "service.dss",
        """
        new circuit.c basekv=12.47 bus1=s
        new line.l bus1=s bus2=p length=1 units=km
        new transformer.t phases=1 windings=3 buses=[p.2 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
        new load.one bus1=x.1 phases=1 kv=0.12 kw=5
        new load.two bus1=x.2 phases=1 kv=0.12 kw=20
        """,
    )
    readings = observed(feeder=str(model), meters__power=True, time__days=365).readings
    mean_kw = dict(zip(readings.labels, readings.kw.mean(axis=0), strict=True))
    share_of_nameplate = 0.3
    assert mean_kw["b1"] == pytest.approx(share_of_nameplate * 5, rel=0.1)
    assert mean_kw["b2"] == pytest.approx(share_of_nameplate * 20, rel=0.1)
