"""Timestamps, numbered intervals, and the grid for meters that are polled at different times."""

import numpy as np
import pytest

from feederproof import FeederproofError
from feederproof.harness.files.tables.polling import find_polling_grid
from feederproof.harness.files.tables.time_columns import interval_starts
from feederproof.harness.files.tables.timestamps import NO_TIME, parse_times, time_text, to_utc


def parse(texts):
    return parse_times(texts, None, None, lambda index, cause: FeederproofError(f"at {index}: {cause}"))


@pytest.mark.parametrize(
    ("text", "expected_is_utc"),
    [
        ("2024-01-31 12:00", False),
        ("Wed, Jan 31st 2024 12:00 p.m.", False),
        ("31.01.24 12:00", False),
        ("202401311200", False),
        ("45322.5", False),
        ("2024-01-31T17:30+05:30", True),
        ("1706702400", True),
        ("1706702400000", True),
    ],
)
def test_one_time_may_be_written_in_many_ways(text, expected_is_utc):
    seconds, is_utc = parse([text])
    assert time_text(seconds[0]) == "2024-01-31 12:00"
    assert is_utc[0] == expected_is_utc


def test_one_clear_date_settles_the_order_of_all():
    seconds, _ = parse(["03/04/2024", "03/13/2024"])
    assert time_text(seconds[0]) == "2024-03-04 00:00"


@pytest.mark.parametrize("text", ["2024-02-30", "2024-01-01 13:00 pm", "1700-01-01"])
def test_an_impossible_time_is_refused_with_its_place(text):
    with pytest.raises(FeederproofError, match=r"at 1: .* is not a valid date"):
        parse(["2024-01-01", text])


def test_a_repeated_local_time_has_two_meanings_and_a_skipped_one_none():
    local, _ = parse(["2024-10-27 02:30", "2024-03-31 02:30"])
    earlier, later = to_utc(local, "Europe/Zurich")
    assert time_text(earlier[0]) == "2024-10-27 00:30"
    assert time_text(later[0]) == "2024-10-27 01:30"
    assert earlier[1] == later[1] == NO_TIME


@pytest.mark.parametrize(
    ("header", "starts"),
    [
        ("interval", {"1": "00:00", "48": "23:30"}),
        ("hour", {"1": "00:00", "24": "23:00"}),
        ("hour", {"1": "01:00", "23": "23:00"}),
        ("time", {"23:30": "23:00", "24:00": "23:30"}),
        ("time", {"0000": "00:00", "0015": "00:15"}),
    ],
)
def test_an_interval_is_stamped_with_its_start(header, starts):
    assert interval_starts(list(starts), header, are_ends=False) == starts


@pytest.mark.parametrize(("last_period", "start_of_second"), [(50, "00:30"), (100, "00:15")])
def test_the_extra_hour_of_a_clock_change_leaves_the_length_of_a_period_alone(last_period, start_of_second):
    periods = [str(number) for number in range(1, last_period + 1)]
    assert interval_starts(periods, "period", are_ends=False)["2"] == start_of_second


def test_the_grid_takes_the_step_offset_and_span_of_the_slowest_meters():
    hourly = 3600 * np.arange(1, 5) + 120
    quarter_hourly = 900 * np.arange(24)
    channel = np.repeat([0, 1, 2], [len(hourly), len(hourly), len(quarter_hourly)])
    grid = find_polling_grid(channel, np.concatenate([hourly, hourly, quarter_hourly]))
    assert grid.step == 3600
    assert grid.offset == 120
    assert grid.grid_times(np.array([0, 3720, 6300, 18000])).tolist() == [NO_TIME, 3600, 7200, NO_TIME]


def test_meters_that_share_their_times_need_no_grid():
    assert find_polling_grid(np.repeat([0, 1], 4), np.tile(3600 * np.arange(4), 2)) is None
