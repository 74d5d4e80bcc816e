"""The readings of a feeder's meters while faults are being added to them."""

from dataclasses import dataclass, field

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.harness.simulation.injections.time_axis import days_in
from feederproof.harness.simulation.randomness import Rng, share_of


@dataclass(eq=False)
class Recording:
    """A recording holds (samples, channels) arrays, which meter faults change in place. NaN is a missing reading.

    A meter is known by its number, which is its index in `columns`.
    """

    columns: list[list[int]]  # the channels of each meter
    root: int | None  # the meter at the head of the feeder
    start: np.datetime64  # to the second
    minutes: int  # between samples
    voltage: Floats  # per unit
    angle: Floats | None = None  # degrees
    kw: Floats | None = None
    kvar: Floats | None = None

    # The faults note here what the answer key needs.
    # For each meter with a wrong clock: the day on which its offset last changed, or None if that never does.
    wrong_clocks: dict[int, float | None] = field(default_factory=dict)
    reversed_meters: list[int] = field(default_factory=list)  # whose power has the wrong sign
    stuck_meters: list[int] = field(default_factory=list)

    @property
    def samples(self) -> int:
        """Each array has this many rows."""
        return len(self.voltage)

    @property
    def days(self) -> float:
        """The recording covers this many days."""
        return days_in(self.samples, self.minutes)

    @property
    def times(self) -> np.ndarray:
        """These are the (samples,) timestamps."""
        return self.start + np.timedelta64(60 * self.minutes, "s") * np.arange(self.samples)

    @property
    def voltage_arrays(self) -> list[Floats]:
        """These are the magnitudes, and the angles if the meters read them."""
        return [array for array in (self.voltage, self.angle) if array is not None]

    @property
    def power_arrays(self) -> list[Floats]:
        """These are those of kW and kvar that the meters read."""
        return [array for array in (self.kw, self.kvar) if array is not None]

    @property
    def arrays(self) -> list[Floats]:
        """These are the arrays of all the quantities that the meters read."""
        return [*self.voltage_arrays, *self.power_arrays]

    def columns_of(self, meters: list[int]) -> list[int]:
        """Return the channels of all these meters."""
        return [column for meter in meters for column in self.columns[meter]]

    def choose_meters(self, count: int, rng: Rng) -> list[int]:
        """Choose so many meters at random, but never the root."""
        meters = rng.permutation(len(self.columns)).tolist()
        return [meter for meter in meters if meter != self.root][:count]

    def choose_share_of_meters(self, percent: float, rng: Rng) -> list[int]:
        """Choose a percentage of the meters at random, but never the root."""
        return self.choose_meters(share_of(len(self.columns), percent), rng)


def delayed(array: Floats, steps: int) -> Floats:
    """Return the array with its rows moved so many steps later, and NaN in the rows that nothing moves into."""
    moved = np.roll(array, steps, axis=0)
    if steps >= 0:
        moved[:steps] = np.nan
    else:
        moved[steps:] = np.nan
    return moved
