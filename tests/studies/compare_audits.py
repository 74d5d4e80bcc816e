"""Does a change to the audit lose recall or add false findings? `make compare` audits the same random utilities twice.

With --set, other values of `Parameters` are compared with the defaults. With --peer, this checkout is compared with the
feederproof of another Python, such as a release.
"""

import argparse
import ast
import pickle
import subprocess
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial

from feederproof.estimators.audit.estimator import Audit
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import HIGH_CONFIDENCE, Finding
from feederproof.harness.properties.utility import random_utility
from feederproof.harness.scoring.findings import verdicts

MAX_RECALL_LOSS = 1  # percentage points, for each kind of finding
MAX_EXTRA_FALSE = 0.3  # high-confidence findings per 1,000 meters
PEER_LOOP = """
import pickle, sys, feederproof
while sys.stdin.buffer.peek():
    findings = feederproof.estimate(pickle.load(sys.stdin.buffer), "audit").findings
    pickle.dump([tuple(finding) for finding in findings], sys.stdout.buffer)
    sys.stdout.flush()
"""


@dataclass
class Counts:
    """Totals over some utilities. The two audits are called "before" and "after"."""

    utilities: int = 0
    meters: int = 0
    injected: Counter = field(default_factory=Counter)  # by kind of error
    right_findings: Counter = field(default_factory=Counter)  # by audit and kind of error
    false_findings: Counter = field(default_factory=Counter)  # by audit. Only high-confidence ones count.

    def __add__(self, other):
        return Counts(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def recall_percent(self, audit, kind):
        return 100 * self.right_findings[audit, kind] / self.injected[kind]

    def false_per_1000_meters(self, audit):
        return 1000 * self.false_findings[audit] / self.meters


@cache
def peer_process(python):
    return subprocess.Popen([python, "-P", "-c", PEER_LOOP], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def findings_of_peer(python, readings):
    peer = peer_process(python)
    pickle.dump(readings, peer.stdin)
    peer.stdin.flush()
    return [Finding(*row) for row in pickle.load(peer.stdout)]


def count_findings(seed, peer, parameters, number):
    """Audit one utility twice."""
    utility = random_utility(seed, number)
    if not utility.is_solvable():
        return Counts()
    key = utility.observed.key
    findings_by_audit = {
        "before": findings_of_peer(peer, utility.readings) if peer else Audit()(utility.readings).findings,
        "after": Audit(parameters=parameters)(utility.readings).findings,
    }
    counts = Counts(utilities=1, meters=len(key.bus_of), injected=Counter(kind for kind, _ in key.injected))
    for audit, findings in findings_by_audit.items():
        for verdict in verdicts(findings, key):
            kind, _ = verdict.subject
            if verdict.is_right:
                counts.right_findings[audit, kind] += 1
            elif verdict.finding.confidence >= HIGH_CONFIDENCE:
                counts.false_findings[audit] += 1
    return counts


def parameters_with(settings):
    changes = {}
    for setting in settings:
        name, value = setting.split("=")
        changes[name] = ast.literal_eval(value)
    return Parameters(**changes)


def print_comparison(total):
    """Return whether the audit is worse after the change."""
    is_worse = False
    for kind, errors in sorted(total.injected.items()):
        before = total.recall_percent("before", kind)
        after = total.recall_percent("after", kind)
        print(f"{kind}: {before:.1f}% of {errors:,} errors were found before, and {after:.1f}% after.")
        if after < before - MAX_RECALL_LOSS:
            is_worse = True
    before = total.false_per_1000_meters("before")
    after = total.false_per_1000_meters("after")
    print(f"False high-confidence findings per 1,000 meters: {before:.2f} before, and {after:.2f} after.")
    return is_worse or after > before + MAX_EXTRA_FALSE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--utilities", type=int, default=300)
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    job = partial(count_findings, options.seed, options.peer, parameters_with(options.set))
    with ProcessPoolExecutor() as pool:
        total = sum(pool.map(job, range(options.utilities)), Counts())
    print(f"{total.utilities} utilities of seed {options.seed}, with {total.meters:,} meters:")
    is_worse = print_comparison(total)
    return 1 if is_worse else 0


if __name__ == "__main__":
    sys.exit(main())
