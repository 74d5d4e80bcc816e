"""Is the self-test's recall near the true one? `make self-test` audits random utilities as a user would.

Arguments: the seed, and how many utilities to generate.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean
from typing import NamedTuple

import feederproof
from feederproof.harness.properties.utility import random_utility

TOLERANCE_POINTS = 10
MIN_WITHIN_TOLERANCE_PERCENT = 90
MAX_EXCESS_POINTS = 30  # by which the self-test may never be too hopeful
MIN_ERRORS = 30  # of a kind. With fewer, three errors would be more than the tolerance.
LATERAL_ALLOWANCE = 2  # A lateral may be far larger than the average, and then has more errors than expected.


class Comparison(NamedTuple):
    """The true recall of one kind of error on one utility, and what the self-test said."""

    number: int
    kind: str
    errors: int
    true_percent: float
    self_test: dict

    @property
    def difference_points(self):
        return (self.self_test["recall_percent"] or 0) - self.true_percent

    @property
    def is_within_interval(self):
        low, high = self.self_test["interval_percent"] or (0, 0)  # Where it could inject nothing, it promises nothing.
        return low <= round(self.true_percent, 1) <= high

    def __str__(self):
        return (
            f"Draw {self.number}, {self.errors} wrong {self.kind}s: {self.true_percent:.0f}% found. "
            f"Self-test: {self.self_test}"
        )


def may_have_enough_errors(settings):
    """Judge a utility by its settings, which saves simulating most of those with too few errors."""
    feeder = settings["feeder"]
    _, most_on_a_network = feeder.get("network_customers", (0, 0))
    meters = feeder["customers"] + feeder.get("networks", 0) * most_on_a_network
    causes = (
        "phase",
        "transformer_phase",
        "lateral",
        "crossed",
        "default_phase",
        "transformer",
        "unrecorded_transformer",
    )
    wrong_percent = sum(settings["records"].get(f"{cause}_percent", 0) for cause in causes)
    return LATERAL_ALLOWANCE * meters * wrong_percent / 100 >= MIN_ERRORS


def compare_recalls(seed, number):
    """Return a comparison for each kind of error of which this utility has enough."""
    utility = random_utility(seed, number)
    if not may_have_enough_errors(utility.settings) or not utility.is_solvable():
        return []
    errors = Counter(kind for kind, _ in utility.observed.key.injected)
    kinds = [kind for kind in ("phase", "transformer") if errors[kind] >= MIN_ERRORS]
    if not kinds:
        return []
    audit = feederproof.audit(utility.readings, self_test=True, jobs=1)
    findings = [finding for finding in audit["findings"] if finding["kind"] in kinds]
    metrics = utility.metrics(lambda readings: {"findings": findings})
    bulk = {"bulk": audit["self_test"]["bulk"]}
    return [
        Comparison(number, kind, errors[kind], metrics[f"{kind}_recall_percent"], audit["self_test"][kind] | bulk)
        for kind in kinds
    ]


def main(seed, utility_count):
    comparisons = []
    with ProcessPoolExecutor() as pool:
        for of_utility in pool.map(partial(compare_recalls, seed), range(utility_count)):
            for comparison in of_utility:
                print(comparison, flush=True)
                comparisons.append(comparison)
    differences = [comparison.difference_points for comparison in comparisons]
    within_tolerance = sum(abs(difference) <= TOLERANCE_POINTS for difference in differences)
    within_interval = sum(comparison.is_within_interval for comparison in comparisons)
    print(
        f"Within {TOLERANCE_POINTS} points in {within_tolerance} of {len(comparisons)} cases, "
        f"and within its interval in {within_interval}."
    )
    print(
        f"It is {fmean(differences):+.1f} points off on average, "
        f"and from {min(differences):+.0f} to {max(differences):+.0f}."
    )
    is_mostly_near = 100 * within_tolerance >= MIN_WITHIN_TOLERANCE_PERCENT * len(comparisons)
    return 0 if is_mostly_near and max(differences) < MAX_EXCESS_POINTS else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
