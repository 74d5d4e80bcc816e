import datetime

import numpy as np
import pytest

from feederproof import FeederproofError
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.scenario.schema import Time
from feederproof.harness.simulation.injections.household import household_loads
from feederproof.harness.simulation.injections.measured import Profiles, measured_loads, swiss_homes
from feederproof.harness.simulation.injections.plan import plan_injections
from feederproof.harness.simulation.injections.profile_file import read_profiles
from feederproof.harness.simulation.injections.solar import SOUTH, roof_output
from feederproof.harness.simulation.injections.weather import interpolate_year

AUTUMN = Time(days=49, start=datetime.date(2023, 10, 30))
HOURS_PER_WEEK = 168
MIDNIGHTS = slice(0, None, 24)
NOONS = slice(12, None, 24)


def relative_swing(demand):
    """Return the median over loads of the standard deviation of the hourly changes, as a share of the mean."""
    return np.median(np.diff(demand).std(axis=1) / demand.mean(axis=1))


def mean_correlation(demand):
    """Return the mean over pairs of loads of the correlation of their hourly changes."""
    return np.corrcoef(np.diff(demand))[np.triu_indices(len(demand), 1)].mean()


def sums_of_ten(demand):
    count = len(demand) // 10
    return demand[: 10 * count].reshape(count, 10, -1).sum(axis=1)


@pytest.fixture(scope="module")
def hourly_swiss_kw(data):
    data("swiss")
    kw = swiss_homes().kw
    return kw.reshape(len(kw), -1, 4).mean(axis=2)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_households_change_like_measured_swiss_homes_and_are_about_as_independent(hourly_swiss_kw, seed):
    single_homes = household_loads(np.full(400, 1), AUTUMN, seed)
    ten_homes = household_loads(np.full(60, 10), AUTUMN, seed)
    assert relative_swing(single_homes) == pytest.approx(relative_swing(hourly_swiss_kw), rel=0.3)
    assert relative_swing(ten_homes) == pytest.approx(relative_swing(sums_of_ten(hourly_swiss_kw)), rel=0.3)
    assert mean_correlation(single_homes) == pytest.approx(mean_correlation(hourly_swiss_kw), abs=0.04)


def test_the_same_homes_come_out_at_every_step():
    homes = np.array([1, 10])
    by_minute = household_loads(homes, Time(days=3, step="1min"), 1)
    hourly = household_loads(homes, Time(days=3, step="1h"), 1)
    np.testing.assert_allclose(by_minute.reshape(2, -1, 60).mean(axis=2), hourly, atol=2e-3)


def test_demand_is_higher_in_winter_than_in_spring():
    homes = np.array([200])
    winter = household_loads(homes, Time(days=20, start=datetime.date(2023, 1, 1)), 1)
    spring = household_loads(homes, Time(days=20, start=datetime.date(2023, 5, 1)), 1)
    assert winter.mean() > 1.15 * spring.mean()


def test_the_typical_year_is_interpolated_across_its_end():
    hour_numbers = np.arange(8760.0)
    values = interpolate_year(hour_numbers, Time(start=datetime.date(2023, 12, 31)), np.array([0.5, 23.5, 24, 25]))
    assert values.tolist() == [8736, 8759, 8759 / 2, 0.5]


def test_roofs_are_dark_at_night_and_yield_a_plausible_year():
    output = roof_output(Time(days=365))
    yearly_kwh = output.sum(axis=1)
    assert not output[:, MIDNIGHTS].any()
    assert 1200 < yearly_kwh[SOUTH] < 1600
    assert len(np.unique(yearly_kwh)) == len(output)


def test_power_factors_span_the_papers_range_and_pv_leaves_the_loads_alone(observed, trial_of):
    def power_with_pv(percent):
        return plan_injections(observed().circuit, trial_of(pv__penetration_percent=percent).scenario, None, 1).power

    without_pv = power_with_pv(0)
    power_factor = without_pv.real / np.abs(without_pv)
    assert (power_factor.min(), power_factor.max()) == pytest.approx((0.8, 0.95), abs=1e-3)
    assert without_pv.imag.min() >= 0

    with_pv = power_with_pv(50)
    np.testing.assert_array_equal(without_pv[:, MIDNIGHTS], with_pv[:, MIDNIGHTS])
    pv_power = (with_pv - without_pv)[:, NOONS].sum()
    assert pv_power.real < 0
    assert -pv_power.real / abs(pv_power) == pytest.approx(0.9, abs=1e-3)


def test_reused_homes_are_shifted_by_whole_weeks_and_never_copies():
    kw = np.random.default_rng(0).uniform(1, 2, (3, 4 * HOURS_PER_WEEK)).astype(np.float32)
    profiles = Profiles("few", kw, 60, np.datetime64("2023-01-01"))
    loads = measured_loads(profiles, np.ones(12, int), Time(days=28), 1)
    shifted_homes = [np.roll(home, -HOURS_PER_WEEK * weeks) / home.mean() for home in kw for weeks in range(4)]
    matches = [int(np.abs(shifted_homes - load).sum(axis=1).argmin()) for load in loads]
    assert sorted(matches) == list(range(12))
    with pytest.raises(FeederproofError, match="too few"):
        measured_loads(profiles, np.ones(13, int), Time(days=28), 1)


def test_a_users_profile_table_drives_the_loads(write, observed):
    rng = np.random.default_rng(0)
    lines = ["Zeit;" + ";".join(f"h{home}" for home in range(40))]
    for hour in np.arange("2023-01-01", "2023-01-29", dtype="datetime64[h]"):
        cells = [f"{kw:.2f}".replace(".", ",") for kw in rng.uniform(0.2, 3, 40)]
        lines.append(";".join([str(hour), *cells]))
    file = write("homes.csv", "\n".join(lines))
    total_kw = observed(loads__source=str(file), time__days=28, meters__power=True).readings.kw.sum(axis=1)
    lag_1_correlation = np.corrcoef(total_kw[1:], total_kw[:-1])[0, 1]
    assert abs(lag_1_correlation) < 0.2  # The table is white noise, unlike the demand of households.


def test_a_gap_in_a_profile_is_filled_from_another_day_and_an_idle_home_is_dropped(write):
    file = write(
        "homes.csv",
        """
        timestamp,first,second,idle
        2023-01-01 00:00,1,,0
        2023-01-01 12:00,2,6,0
        2023-01-02 00:00,3,7,0
        2023-01-02 12:00,,8,0
        """,
    )
    profiles = read_profiles(file, FileOptions())
    assert profiles.minutes == 720
    assert profiles.kw.tolist() == [[1, 2, 3, 2], [7, 6, 7, 8]]
