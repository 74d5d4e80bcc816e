"""One grid of times for meters that are polled at their own minute and rate. All times and steps are in seconds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from feederproof.estimators.contract import Ints
from feederproof.harness.files.tables.timestamps import NO_TIME

USUAL_STEP_QUANTILE = 0.25  # Lost readings make some steps longer, so a low quantile gives the usual one.
_SLOW_SHARE = 0.1  # The grid is as coarse as this share of the channels need. Slower ones keep their gaps.
_SAME_RATE = 0.75  # A step that is longer than this share of the grid's step counts as the same.
_MAX_UNROUNDED_STEP = 45  # A longer step is meant to be whole minutes.


class PollingGrid(NamedTuple):
    """A grid whose times are whole multiples of its step."""

    step: int
    offset: int  # from a grid time, at which the slowest meters are mostly read
    channel_steps: pd.Series  # by channel, for those with enough readings to show it
    first: int  # the time of the slowest meters' first reading
    last: int  # and that of their last

    def grid_times(self, times: Ints) -> Ints:
        """The grid time of each time. It is NO_TIME before the slowest meters' first reading, or after their last."""
        nearest = self._nearest(times)
        start, end = self._nearest(np.array([self.first, self.last]))
        return np.where((start <= nearest) & (nearest <= end), nearest, NO_TIME)

    def _nearest(self, times: Ints) -> Ints:
        return (times - self.offset + self.step // 2) // self.step * self.step


def find_polling_grid(channel: Ints, times: Ints) -> PollingGrid | None:
    """The grid for some readings, or None if they already share their times or are too few to tell.

    Args:
        channel: (readings,), the number of each one's channel.
        times: (readings,), seconds since 1970.
    """
    readings = pd.DataFrame({"channel": channel, "time": times}).drop_duplicates().sort_values(["channel", "time"])
    channel_steps = _channel_steps(readings)
    if channel_steps.empty:
        return None
    step = int(channel_steps.quantile(1 - _SLOW_SHARE, interpolation="lower"))
    shortest_gap = np.diff(np.unique(times)).min()
    if shortest_gap > _SAME_RATE * step:  # No meter is read between the times of the others.
        return None

    slow_channels = channel_steps.index[channel_steps > _SAME_RATE * step]
    slow_times = readings.time[readings.channel.isin(slow_channels)].to_numpy()
    # The offset is a circular mean, so that readings just before and just after a grid time average to it.
    phasors = np.exp(2j * np.pi * (slow_times % step) / step)
    share_of_step = np.angle(phasors.mean()) / (2 * np.pi)
    return PollingGrid(step, round(share_of_step * step), channel_steps, slow_times.min(), slow_times.max())


def _channel_steps(readings: pd.DataFrame) -> pd.Series:
    """The usual step of each channel that has more than two readings."""
    by_channel = readings.groupby("channel")
    steps = by_channel.time.diff().groupby(readings.channel).quantile(USUAL_STEP_QUANTILE, interpolation="lower")
    steps = steps[by_channel.size() > 2]
    whole_minutes = (steps / 60).round() * 60
    return whole_minutes.where(steps > _MAX_UNROUNDED_STEP, steps)
