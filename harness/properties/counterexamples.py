"""Make a failing feeder or utility smaller, and name the file in which it is saved."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Network = TypeVar("Network", bound=Hashable)


def shrink(
    network: Network,
    simplifications: Callable[[Network], Iterable[Network]],
    still_fails: Callable[[Network], bool],
    max_tries: int,
) -> Network:
    """Simplify a failing network, one step at a time, for as long as it still fails.

    Args:
        network: One that is known to fail.
        simplifications: Gives the networks that are one step simpler, with the largest step first.
        still_fails: Tries one of them.
        max_tries: The most calls of `still_fails`, each of which is a simulation.
    """
    tried = {network}
    for _ in range(max_tries):
        untried = (simpler for simpler in simplifications(network) if simpler not in tried)
        candidate = next(untried, None)
        if candidate is None:
            break
        tried.add(candidate)
        if still_fails(candidate):
            network = candidate
    return network


def file_stem(estimator_name: str) -> str:
    """A stem for a counterexample's files. That of the estimator "../lib/mine:estimate" is "mine-estimate"."""
    _, _, without_folder = estimator_name.rpartition("/")
    return re.sub(r"[^A-Za-z0-9]", "-", without_folder)
