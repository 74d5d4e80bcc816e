"""What real meters and head-end systems do, each against the same readings without it."""

import numpy as np
import pytest

from feederproof import FeederproofError, read_meters

# Forty meters, ten of them with three phases.
UTILITY = {
    "feeder": {"kind": "utility", "customers": 30, "seed": 3, "three_phase_services": 10},
    "time__days": 1,
    "records": {},
    "meters__buses": "customers",
    "meters__power": True,
    "meters__one_reading": True,
}
HOURS_PER_WEEK = 168


@pytest.fixture
def utility(observed):
    return lambda **keys: observed(**UTILITY | keys)


def meters_that_differ(first, second, quantity):
    """Return the columns of each meter whose readings of a quantity differ."""
    is_same = np.isclose(getattr(first, quantity), getattr(second, quantity), rtol=1e-9, equal_nan=True).all(axis=0)
    return {meter: columns for meter, columns in first.channels.items() if not is_same[columns].all()}


def test_a_constant_load_has_nothing_else_and_the_other_homes_keep_their_demand(utility):
    keys = {"loads__ev_percent": 100, "pv__penetration_percent": 50, "loads__power_factor": [0.7, 0.9]}
    usual = utility(**keys).readings
    readings = utility(loads__constant_percent=25, loads__constant_kw=0.06, **keys).readings
    constant = meters_that_differ(usual, readings, "kw")
    assert len(constant) == 10
    assert {len(columns) for columns in constant.values()} == {1, 3}
    for columns in constant.values():
        assert readings.kw[:, columns].sum(axis=1) == pytest.approx(0.06)
        assert readings.kvar[:, columns].sum(axis=1) == pytest.approx(0.045)


def write_three_phase_totals(readings, file):
    """Write an export of the three-phase meters, with a voltage for each phase but only the totals of kW and kvar."""
    report = ["timestamp", "bus"]
    frame = readings.to_frame()
    frame = frame[frame.groupby(report).phase.transform("size") == 3]
    voltages = frame.pivot(index=report, columns="phase", values="voltage").add_prefix("voltage_")
    totals = frame.groupby(report)[["kw", "kvar"]].sum()
    voltages.join(totals).to_csv(file)


def test_a_total_is_split_as_the_file_reader_splits_it(utility, tmp_path):
    usual = utility().readings
    simulated = utility(meters__total_power=True).readings
    write_three_phase_totals(usual, tmp_path / "export.csv")
    from_file = read_meters(tmp_path / "export.csv")
    assert len(from_file.channels) == 10
    assert from_file.channels.keys() == meters_that_differ(usual, simulated, "kw").keys()
    for meter, columns in from_file.channels.items():
        assert simulated.kw[:, simulated.channels[meter]] == pytest.approx(from_file.kw[:, columns])
        assert simulated.kvar[:, simulated.channels[meter]] == pytest.approx(from_file.kvar[:, columns])


def test_the_errors_of_a_total_are_those_of_one_register(utility):
    readings = utility(meters__total_power=True, meters__accuracy_class=1, meters__resolution_kwh=0.5).readings
    for columns in readings.channels.values():
        register_units = readings.kw[:, columns].sum(axis=1) / 0.5
        assert not np.ptp(readings.kw[:, columns], axis=1).any()
        assert register_units == pytest.approx(register_units.round())


def test_rotated_terminals_change_labels_but_make_no_record_wrong(utility):
    usual = utility()
    rotated = utility(meters__rotated_percent=60)
    key = rotated.key
    assert key.unordered == {bus for bus in key.phases if len(key.phases[bus]) == 3}
    assert key.unordered != usual.key.unordered
    assert not key.injected

    orders = [key.phases[bus]["a"] + key.phases[bus]["b"] + key.phases[bus]["c"] for bus in key.unordered]
    assert orders.count("abc") == 4
    assert set(orders) == {"abc", "bca", "cab"}

    channels = zip(rotated.readings.buses, rotated.readings.labels, strict=True)
    true_phases = tuple(key.phases[key.bus_of[meter]][label] for meter, label in channels)
    assert true_phases == usual.readings.labels
    assert np.array_equal(rotated.readings.voltage, usual.readings.voltage)


@pytest.mark.parametrize("error", ["records__phase_percent", "meters__mislabelled_percent", "records__crossed_percent"])
def test_no_mistake_falls_on_a_record_that_says_only_abc(utility, error):
    without_errors = utility(meters__rotated_percent=60).key
    key = utility(meters__rotated_percent=60, **{error: 100}).key
    assert key.injected
    assert key.unordered.isdisjoint(bus for _, bus in key.injected)
    assert all(key.phases[bus] == without_errors.phases[bus] for bus in key.unordered)


def test_an_estimate_repeats_the_week_before_its_gap(utility):
    usual = utility(time__days=20).readings
    readings = utility(time__days=20, meters__estimated_percent=15, meters__estimated_days=[9, 9]).readings
    estimated = meters_that_differ(usual, readings, "voltage")
    assert len(estimated) == 6
    assert not np.isnan(readings.voltage).any()
    for column, *_ in estimated.values():
        gap = np.flatnonzero(readings.voltage[:, column] != usual.voltage[:, column])
        assert np.array_equal(gap, gap[0] + np.arange(9 * 24))
        assert gap[0] >= HOURS_PER_WEEK
        for array in (readings.voltage, readings.kw, readings.kvar):
            assert np.array_equal(array[gap, column], array[gap - HOURS_PER_WEEK, column])


def test_some_meters_stamp_their_power_with_the_end_of_the_interval(utility):
    usual = utility(meters__interval="2h", meters__power_late_percent=0).readings
    readings = utility(meters__interval="2h", meters__power_late_percent=40).readings
    late = meters_that_differ(usual, readings, "kw")
    assert len(late) == 16
    assert not meters_that_differ(usual, readings, "voltage")
    for columns in late.values():
        assert np.array_equal(readings.kvar[1:, columns], usual.kvar[:-1, columns])
        assert np.isnan(readings.kw[0, columns]).all()


@pytest.mark.parametrize(
    ("start", "true_hours", "since"),
    [
        ("2024-03-10", [0, 1, None, *range(2, 23)], "2024-03-10"),
        ("2024-07-01", [None, *range(23)], None),
        ("2024-11-03", [None, *range(1, 24)], "2024-11-03"),
    ],
)
def test_a_meter_on_daylight_saving_time_is_an_hour_late_in_summer(utility, start, true_hours, since):
    usual = utility(time__start=start).readings
    simulation = utility(time__start=start, meters__daylight_saving_percent=25)
    late = meters_that_differ(usual, simulation.readings, "voltage")
    assert len(late) == 10
    assert simulation.key.injected == {("clock", simulation.key.bus_of[meter]): (None, since) for meter in late}
    for column, *_ in late.values():
        for quantity in ("voltage", "kw"):
            true_series = getattr(usual, quantity)[:, column]
            expected = [np.nan if hour is None else true_series[hour] for hour in true_hours]
            np.testing.assert_array_equal(getattr(simulation.readings, quantity)[:, column], expected)


def test_homes_without_a_smart_meter_still_draw_power(utility):
    all_meters = utility()
    few_meters = utility(meters__unmetered_percent=80)
    assert len(few_meters.readings.channels) == len(few_meters.readings.records.meters) == 8
    usual = all_meters.readings.renamed(all_meters.key.bus_of)
    readings = few_meters.readings.renamed(few_meters.key.bus_of)
    for bus, columns in readings.channels.items():
        # The channels of a meter may come in another order.
        assert np.array_equal(np.sort(readings.voltage[:, columns]), np.sort(usual.voltage[:, usual.channels[bus]]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"meters__total_power": True, "meters__power": False}, "total_power needs meters.power"),
        ({"meters__power_late_percent": 5, "meters__power": False}, "power_late_percent needs meters.power"),
        ({"meters__estimated_percent": 5, "time__days": 7}, "more than 7"),
        ({"meters__estimated_percent": 5, "time__days": 9, "time__step": "5h"}, "divides a week"),
        ({"meters__daylight_saving_percent": 5, "time__step": "2h"}, "divides an hour"),
        ({"meters__daylight_saving_percent": 5}, "no daylight saving time"),
        ({"meters__rotated_percent": 5, "feeder__three_phase_services": 0}, "no three-phase meter"),
        ({"meters__total_power": True, "feeder__three_phase_services": 0}, "no three-phase meter"),
    ],
)
def test_conditions_that_make_no_sense_are_refused(utility, keys, cause):
    with pytest.raises(FeederproofError, match=cause):
        utility(**keys)
