"""Opaque names, such as m17 and t4. A model's own names can spell out its topology and phases."""

from collections.abc import Collection, Iterable

from feederproof.harness.simulation.randomness import Rng, random_stream


def opaque_names(names: Collection[str], prefix: str, rng: Rng) -> dict[str, str]:
    """Give each name the prefix and a number. The numbers count from 1, in random order."""
    numbers = rng.permutation(len(names)) + 1
    return {name: f"{prefix}{number}" for name, number in zip(names, numbers, strict=True)}


def opaque_feeder_names(feeders: Iterable[str], seed: int) -> dict[str, str]:
    """Name each feeder, given the feeder of every meter. The records and the head meters use the same names."""
    return opaque_names(sorted(set(feeders)), "f", random_stream(seed, "feeder names"))
