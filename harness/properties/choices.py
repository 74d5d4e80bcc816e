"""The source of every choice in a random feeder or utility.

A feeder is described once, as a function of a `Chooser`. NumPy makes the choices for the nightly and for training sets,
and Hypothesis makes them when it searches for a failure.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")


@dataclass(frozen=True)
class Chooser:
    """Makes every choice from `index(count)`, which gives one of 0 to count - 1.

    Hypothesis shrinks an index towards 0, so the simplest option should come first.
    """

    index: Callable[[int], int]

    def integer(self, least: int, most: int) -> int:
        """Choose a whole number. Both ends are possible."""
        return least + self.index(most - least + 1)

    def one_of(self, options: Sequence[Option]) -> Option:
        """Choose one of these options."""
        return options[self.index(len(options))]

    def chance(self, percent: int) -> bool:
        """Choose True in this percentage of cases. The simplest choice is False."""
        return self.index(100) >= 100 - percent


def seeded_chooser(seed: int, number: int, purpose: str = "") -> Chooser:
    """A chooser for one member of a seed's series. Its choices are uniform, and depend only on these arguments.

    Args:
        number: The member's place in the series.
        purpose: Any text, such as the name of a suite. Each gives the seed an independent series.
    """
    rng = np.random.default_rng([seed, number, zlib.crc32(purpose.encode())])
    return Chooser(lambda count: int(rng.integers(count)))
