"""Numbers as they are written, and the checks and conversions of voltage, energy and angles."""

import numpy as np
import pyarrow as pa
import pytest

from feederproof import FeederproofError
from feederproof.harness.files.tables.angles import wander_apart
from feederproof.harness.files.tables.base_changes import scale_to_last_base
from feederproof.harness.files.tables.energy import mean_rate
from feederproof.harness.files.tables.numbers import NumberReader
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.power import Register, net_power
from feederproof.harness.files.tables.table import RawTable
from feederproof.harness.files.tables.voltages import drop_impossible_voltage, drop_sentinels, unlike_voltages


def read_numbers(texts):
    reader = NumberReader(RawTable("m.csv", ["kw"], iter(())), FileOptions())
    (values,) = reader.read({0: pa.array(texts)}, lines=np.arange(len(texts)) + 2)
    return values


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234", "0.5"], [1234, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["(3)", "4-", "230 V", "#N/A"], [-3, -4, 230, np.nan]),
    ],
)
def test_numbers_are_read_with_one_decimal_sign_and_without_decoration(texts, expected):
    np.testing.assert_array_equal(read_numbers(texts), expected)


def test_a_comma_that_could_be_either_sign_is_refused():
    with pytest.raises(FeederproofError, match=r"row 3: '1,234' .* --decimal"):
        read_numbers(["7", "1,234"])


def test_an_unnamed_channel_needs_more_evidence_to_be_a_voltage():
    ripple = np.tile([0, 1], 6)
    voltage = 230 + ripple
    load = 1 + ripple
    frequency = 50 + ripple / 100
    register = 5000 + np.arange(12)
    stuck_voltage = np.full(12, 231)
    constant = np.full(12, 17)
    values = np.array([voltage, stuck_voltage, load, frequency, register, constant])
    assert np.flatnonzero(unlike_voltages(values, is_unnamed=np.full(6, False))).tolist() == [2]
    assert np.flatnonzero(unlike_voltages(values, is_unnamed=np.full(6, True))).tolist() == [2, 3, 4, 5]


def test_a_sentinel_within_the_range_of_the_voltages_is_kept():
    voltage = np.array([6500, 6553.5, 6600, 0, 9999, 3000])
    assert drop_impossible_voltage(voltage) == 3
    np.testing.assert_array_equal(voltage, [6500, 6553.5, 6600, np.nan, np.nan, np.nan])


def test_a_sentinel_of_power_is_dropped_only_far_beyond_the_other_values():
    kw = np.array([800, 999, -9999.0])
    assert drop_sentinels(kw) == 1
    np.testing.assert_array_equal(kw, [800, 999, np.nan])


def test_a_lasting_step_is_undone_with_the_nearest_usual_ratio():
    voltage = np.repeat([121.0, 240.0], [30, 40])
    (change,) = scale_to_last_base(voltage, min_duration=24)
    assert change.sample == 30
    assert change.ratio == pytest.approx(2)
    np.testing.assert_allclose(voltage, np.repeat([242, 240], [30, 40]))


def test_a_short_sag_is_no_change_of_base():
    voltage = np.repeat([240.0, 120.0, 240.0], [30, 10, 30])
    assert scale_to_last_base(voltage, min_duration=24) == []


def test_each_channel_is_told_to_be_a_running_total_or_not():
    total_that_starts_again = [0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5]
    per_interval = [2, 3] * 6
    kwh = np.array([total_that_starts_again, per_interval], float)
    kw = mean_rate(kwh, "kw", hours=np.full(2, 0.5), times=1800 * np.arange(12), notes=[], is_energy=True)
    np.testing.assert_array_equal(kw[0], [2, 2, 2, 2, 2, np.nan] * 2)
    np.testing.assert_array_equal(kw[1], [4, 6] * 6)


def test_net_power_is_delivered_less_received_with_a_total_shared_out():
    delivered = Register("kw")
    received = Register("kw", is_received=True)
    arrays = {delivered: np.array([[6], [np.nan], [np.nan]]), received: np.array([[-1], [np.nan], [2]])}
    sharing_a_total = {delivered: [[0, 1]], received: []}
    values = net_power(arrays, sharing_a_total, hours=np.ones(3), times=np.array([0]), notes=[])
    assert values["kw"].tolist() == [[2], [3], [-2]]


def test_angles_that_turn_together_do_not_wander_apart():
    together = np.array([0, 40, 170]) + np.array([[0], [-120], [120]])
    wrapped = (together + 180.0) % 360 - 180
    assert not wander_apart(wrapped)
    assert wander_apart(np.array([[0, 10, 0], [0, -10, 0], [0, 0, 0]], float))
