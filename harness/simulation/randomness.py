"""Named random streams, and the kinds of draw that all stages of a simulation make.

Each stream follows from the seed and its own name. Adding PV to a scenario therefore leaves its loads as they were.
"""

import math
import zlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_banded

from feederproof.estimators.contract import Floats

Rng = np.random.Generator
Item = TypeVar("Item")


def random_stream(seed: int, name: str) -> Rng:
    """Return the random generator for one purpose. Changing a stream's name changes the readings of every seed."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def share_of(count: int, percent: float) -> int:
    """Return how many of `count` things a percentage stands for. Any percentage above zero gives at least one."""
    least = 1 if percent > 0 else 0
    return min(count, max(round(count * percent / 100), least))


def shuffled(items: Sequence[Item], rng: Rng) -> list[Item]:
    """Return the items in random order."""
    return [items[index] for index in rng.permutation(len(items))]


def random_share(items: Sequence[Item], percent: float, rng: Rng) -> list[Item]:
    """Choose a percentage of the items at random. A higher percentage keeps the items of a lower one."""
    return shuffled(items, rng)[: share_of(len(items), percent)]


def autoregression(shocks: Floats, correlation: float) -> Floats:
    """Return a stationary AR(1) series of unit variance: x[0] = e[0], and x[t] - r x[t - 1] = sqrt(1 - r^2) e[t].

    These equations are solved as one banded system. `scipy.signal.lfilter` gives the same values, but takes most of a
    second to load in every worker.

    Args:
        shocks: (samples,), the standard normal e.
        correlation: The lag-1 correlation r.

    Returns:
        (samples,), the series x.
    """
    innovations = math.sqrt(1 - correlation**2) * shocks
    innovations[0] = shocks[0]
    diagonals = np.outer([1, -correlation], np.ones(len(shocks)))
    return solve_banded((1, 0), diagonals, innovations)
