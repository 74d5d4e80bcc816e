"""Group results for tables and charts. Groups and their members keep the order of the run."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from feederproof.harness.files.results import Result

Item = TypeVar("Item")
GroupKey = TypeVar("GroupKey", bound=Hashable)


def group_by(items: Iterable[Item], key: Callable[[Item], GroupKey]) -> dict[GroupKey, list[Item]]:
    """Return the items that have each value of `key`."""
    groups: dict[GroupKey, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_scenario(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Return the results of each scenario."""
    return group_by(results, lambda result: result.scenario)


def by_estimator(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Return the results of each estimator."""
    return group_by(results, lambda result: result.estimator)


def by_sweep_point(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Return the results at each sweep point of one scenario."""
    return group_by(results, lambda result: result.setting)


def distinct(values: Iterable[GroupKey]) -> list[GroupKey]:
    """Return each value once, in the order of first appearance."""
    return list(dict.fromkeys(values))
