"""Tariff registers, scaled units and time zones in an export."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feederproof import FeederproofError, read_meters

CASES = Path(__file__).parents[3] / "cases" / "columns"
HOURS = np.arange(72)
TIMES = pd.Timestamp("2023-01-10") + pd.to_timedelta(HOURS, "h")
KW = np.random.default_rng(0).uniform(0.2, 3, (72, 2)).round(3)  # (samples, meters)
VOLTS = np.random.default_rng(1).normal(230, 1, (3, 72, 2)).round(1)  # (phases, samples, meters)


def export(registers, phases=1, running=True, idle_value=0.0):
    """A table of two meters, whose energy counts in each register in turn, for eight hours.

    The registers hold running totals, or else the energy of each hour, with `idle_value` out of their turn.
    """
    tables = []
    for meter in range(2):
        table = pd.DataFrame({"timestamp": TIMES, "meter": f"m{meter}"})
        for phase in range(phases):
            table[f"voltage_l{phase + 1}"] = VOLTS[phase, :, meter]
        for number, name in enumerate(registers):
            is_in_turn = HOURS // 8 % len(registers) == number
            energy = np.where(is_in_turn, KW[:, meter], idle_value)
            table[name] = 500 + np.cumsum(energy) - energy if running else energy
        tables.append(table)
    return pd.concat(tables)


def as_wide(table, separator):
    wide = table.pivot(index="timestamp", columns="meter")
    return wide.set_axis([f"{meter}{separator}{quantity}" for quantity, meter in wide.columns], axis=1)


def assert_total_kw_is_right(readings):
    by_meter = np.column_stack([readings.kw[:, columns].sum(axis=1) for columns in readings.channels.values()])
    np.testing.assert_allclose(by_meter[:-1], KW[:-1], atol=1e-9)


TARIFF_HEADERS = [
    ("kWh_delivered_1", "kWh_delivered_2"),
    ("kWh_1", "kWh_2", "kWh_3"),
    ("kWh T1", "kWh T2"),
    ("K Wh Delivered 1", "K Wh Delivered 2"),
    ("EnergyDeliveredTariff1", "EnergyDeliveredTariff2"),
    ("HT (kWh)", "NT (kWh)"),
    ("Peak kWh", "Off-peak kWh", "Shoulder kWh"),
    ("kwh_day", "kwh_night"),
    ("import_high_kwh", "import_low_kwh"),
    ("1-0:1.8.1", "1-0:1.8.2"),
]


@pytest.mark.parametrize("registers", TARIFF_HEADERS, ids=" ".join)
@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("running", [True, False])
def test_tariff_registers_are_added_up(registers, phases, running):
    readings = read_meters(export(registers, phases, running))
    assert_total_kw_is_right(readings)
    np.testing.assert_allclose(readings.kw[:, 0], readings.kw[:, phases - 1])


def test_tariffs_are_added_up_in_every_layout(tmp_path):
    table = export(("kWh_T1", "kWh_T2")).rename(columns={"voltage_l1": "voltage"})
    assert_total_kw_is_right(read_meters(table.melt(["timestamp", "meter"], var_name="quantity")))
    assert_total_kw_is_right(read_meters(as_wide(table, separator="_")))
    for meter, rows in table.groupby("meter"):
        rows.drop(columns="meter").to_csv(tmp_path / f"{meter}.csv", index=False)
    assert_total_kw_is_right(read_meters(tmp_path))


def test_a_total_beside_its_tariffs_is_not_counted_twice():
    table = export(("1.8.1", "1.8.2"))
    assert_total_kw_is_right(read_meters(table.assign(**{"1.8.0": table["1.8.1"] + table["1.8.2"]})))


def test_a_tariff_that_never_counts_or_is_blank_out_of_its_hours_adds_nothing():
    assert_total_kw_is_right(read_meters(export(["kWh T1"]).assign(**{"kWh T2": 812.5})))
    assert_total_kw_is_right(read_meters(export(("kWh T1", "kWh T2"), running=False, idle_value=np.nan)))


def test_the_totals_of_a_few_hours_are_not_taken_for_intervals():
    table = export(("kWh T1", "kWh T2"))
    np.testing.assert_allclose(read_meters(table[table.timestamp < TIMES[6]]).kw[:5], KW[:5])


def test_a_lost_reading_of_one_tariff_is_a_gap_and_no_smaller_sum():
    table = export(("kWh T1", "kWh T2"), running=False).reset_index(drop=True)
    table.loc[3, "kWh T1"] = np.nan
    assert np.argwhere(np.isnan(read_meters(table).kw)).tolist() == [[3, 0]]


def test_numbered_registers_that_count_together_are_phases():
    table = export([], phases=3)
    for number in (1, 2, 3):
        table[f"kWh_{number}"] = number * KW.T.ravel()
    np.testing.assert_allclose(read_meters(table).kw[:, :3], np.outer(KW[:, 0], [1, 2, 3]))


def test_meters_may_be_named_like_tariffs():
    table = export(["kWh"]).replace({"m0": "T1", "m1": "T2"}).rename(columns={"voltage_l1": "voltage"})
    readings = read_meters(as_wide(table, separator=" "))
    assert readings.buses == ("T1", "T2")
    assert_total_kw_is_right(readings)


def test_the_sample_of_two_tariffs_gives_each_meters_mean_power():
    rows = pd.read_csv(CASES / "tariff-columns.csv")
    rows["total"] = rows.kWh_delivered_1 + rows.kWh_delivered_2
    total = rows.pivot(index="timestamp", columns="meter", values="total")
    mean_kw = np.nanmean(read_meters(CASES / "tariff-columns.csv").kw, axis=0)
    np.testing.assert_allclose(mean_kw, total.diff().mean(), rtol=1e-6)


def test_a_factor_after_a_unit_names_no_meter():
    readings = read_meters(CASES / "scaled-volts")
    assert list(readings.channels) == ["M1", "M2", "M3"]
    assert readings.labels == ("a", "b", "c") * 3
    assert len(readings.times) == 96
    assert readings.kw[0, 0] == pytest.approx(0.322)
    assert readings.kvar[0, 0] == pytest.approx(0.109)


def test_scaled_volts_and_milliamps_give_true_power():
    columns = {"Voltage_Vx10": 10 * VOLTS[0].T.ravel(), "Current_mA": 2000.0 + np.arange(144), "Power factor angle": 60}
    readings = read_meters(export([], phases=0).assign(**columns))
    assert readings.kw[0, 0] == pytest.approx(VOLTS[0, 0, 0] * 2 * 0.5 / 1000)


@pytest.mark.parametrize(
    ("zone", "timezone", "hours"),
    [
        ("AEST", None, 10),
        ("AEST", "Australia/Sydney", 10),
        ("ACDT", None, 10.5),
        ("NZDT", None, 13),
        ("EDT", None, -4),
        ("CEST", None, 2),
        ("MEZ", None, 1),
        ("CST", None, -6),
        ("CST", "Asia/Shanghai", 8),
        ("IST", "Asia/Kolkata", 5.5),
    ],
)
def test_a_time_zones_abbreviation_gives_its_offset(zone, timezone, hours):
    table = export([])
    readings = read_meters(table.assign(timestamp=table.timestamp.astype(str) + f" {zone}"), timezone=timezone)
    assert readings.times[0] == TIMES[0] - pd.Timedelta(hours=hours)


def test_an_abbreviation_of_several_zones_is_refused():
    table = export([])
    with pytest.raises(FeederproofError, match=r"zone IST .* --timezone"):
        read_meters(table.assign(timestamp=table.timestamp.astype(str) + " IST"))


def test_meter_ids_in_scientific_notation_are_refused():
    with pytest.raises(FeederproofError, match=r'"4.10003E\+11" has lost digits'):
        read_meters(export([]).replace({"m0": "4.10003E+11", "m1": "4.10004E+11"}))


def test_file_suffixes_may_be_in_capitals(tmp_path):
    export(["kWh"]).to_csv(tmp_path / "EXPORT.ZIP", index=False, compression={"method": "zip", "archive_name": "A.CSV"})
    assert_total_kw_is_right(read_meters(tmp_path / "EXPORT.ZIP"))
