"""Loads made of measured homes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from feederproof.errors import FeederproofError, counted
from feederproof.estimators.contract import Ints
from feederproof.harness.files import datasets
from feederproof.harness.files.fingerprint import digest
from feederproof.harness.scenario.schema import Time
from feederproof.harness.simulation.seeds import stream

_WEEK = 7 * 1440


@dataclass(frozen=True, eq=False)
class Profiles:
    name: str
    kw: NDArray[np.float32]  # (homes, samples)
    minutes: int
    start: np.datetime64
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        return digest(self.kw.tobytes(), self.kw.shape, self.minutes, self.start)

    @property
    def days(self) -> float:
        return self.kw.shape[1] * self.minutes / 1440


def swiss_homes() -> Profiles:
    """Seven weeks at 15 minutes, without the homes that have negative values or 5% of zeros."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weeks = rdata.read_rda(datasets.locate("swiss") / "data" / "elcons_15min.rda")["elcons_15min"]
    kw = 4 * np.hstack([weeks[week].iloc[:, 1:].to_numpy(np.float32) for week in sorted(weeks)])
    usable = (kw >= 0).all(axis=1) & ((kw == 0).mean(axis=1) < 0.05)
    return Profiles("swiss", kw[usable], 15, np.datetime64("2022-10-31"))  # The Monday of a week 44.


def citylearn_homes() -> Profiles:
    """A year of 17 homes, hourly from August, without their own PV."""
    import pandas as pd

    folder = datasets.locate("citylearn")
    files = [folder / path for path in datasets.datasets()["citylearn"].files if path.endswith(".csv")]
    kw = np.array([pd.read_csv(file)["non_shiftable_load"] for file in files], np.float32)
    return Profiles("citylearn", kw, 60, np.datetime64("2022-07-31T23:00"))


PUBLIC_PROFILES: dict[str, Callable[[], Profiles]] = {"swiss": swiss_homes, "citylearn": citylearn_homes}


def measured_loads(profiles: Profiles, homes: Ints, time: Time, seed: int) -> NDArray[np.float32]:
    """(loads, samples): sums of `homes[i]` measured homes, as multiples of their mean.

    Homes are dealt without replacement. Each further round is shifted by another whole week.
    """
    if time.minutes % profiles.minutes:
        raise FeederproofError(
            f"loads.source: {profiles.name} has a reading every {profiles.minutes} minutes, "
            f"so time.step should be a multiple of that, not {time.minutes} minutes."
        )
    count, length = profiles.kw.shape
    weeks = length * profiles.minutes // _WEEK
    week = _WEEK // profiles.minutes
    period = weeks * week or length
    elapsed = (np.datetime64(time.start) - profiles.start) // np.timedelta64(profiles.minutes, "m")
    per_sample = time.minutes // profiles.minutes
    moments = elapsed + np.arange(time.samples * per_sample)
    rng, weeks = stream(seed, "measured homes"), max(weeks, 1)
    deck = [(home, k % weeks) for k in range(homes.sum() // count + 1) for home in rng.permutation(count).tolist()]
    demand, dealt = np.empty((len(homes), time.samples), np.float32), set()
    for load in rng.permutation(len(homes)):
        hand, deck = sorted(deck[: homes[load]]), deck[homes[load] :]
        for _ in range(200):
            if tuple(hand) not in dealt and (len(set(hand)) == len(hand) or len(hand) > count * weeks // 4):
                break
            hand = sorted((int(rng.integers(count)), int(rng.integers(weeks))) for _ in hand)
        else:
            raise FeederproofError(
                f"loads.source: {profiles.name} has {counted(count, 'home')} over {profiles.days:g} days, "
                "too few to give "
                f"{len(homes):,} loads a profile each. Add homes or weeks."
            )
        dealt.add(tuple(hand))
        total = sum(np.roll(profiles.kw[home, :period], -shift * week).astype(float) for home, shift in hand)
        demand[load] = np.take(total, moments % period).reshape(-1, per_sample).mean(axis=1) / np.abs(total).mean()
    return demand
