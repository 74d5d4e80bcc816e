"""Try the audit on the user's own readings: plant errors in a copy of their records, and see how many it finds."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

from feederproof.errors import FeederproofError
from feederproof.estimators.audit import Audited, audit_records
from feederproof.estimators.contract import Finding, Readings, with_arrays
from feederproof.harness.audit.copies import KINDS, LIKELY, planted_copies
from feederproof.harness.scoring.findings import score_findings
from feederproof.harness.simulation.meters.key import Key

PLANTED = 200  # errors of each kind, whose recall is then known to about 6 points
_MOST_COPIES = 12  # of the records, since each takes a whole audit


def self_test(readings: Readings, audited: Audited, wanted: float) -> dict[str, Any]:
    """Copies of the records are audited until `wanted` errors of each kind have been planted in them."""
    listed = list(filter(audited.worth_a_visit, audited.findings))
    planted, found = Counter[str](), Counter[str]()
    for copy, faults in islice(planted_copies(readings, audited), _MOST_COPIES) if audited.connections else ():
        again, key = audit_records(copy), Key({m: m for m in copy.channels}, {}, {}, frozenset(), None, faults)
        missed = score_findings(list(filter(again.worth_a_visit, again.findings)), key).missed
        planted.update(kind for kind, _ in faults)
        found.update(kind for kind, _ in faults.keys() - missed)
        if min(planted.values(), default=wanted) >= wanted:
            break
    first, second = (_supported(listed, readings, half) for half in (0, 1))
    halves = {"findings": len(listed), "first": len(first), "second": len(second), "both": len(first & second)}
    return {kind: _recall(planted[kind], found[kind]) for kind in KINDS} | {"halves": halves}


def summed(tests: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of a territory's feeders."""
    halves = {key: sum(test["halves"][key] for test in tests) for key in ("findings", "first", "second", "both")}
    counts = {kind: [sum(test[kind][key] for test in tests) for key in ("planted", "found")] for kind in KINDS}
    return {kind: _recall(*counts[kind]) for kind in KINDS} | {"halves": halves}


def _recall(planted: int, found: int) -> dict[str, Any]:
    from scipy.stats import binomtest  # It is slow to load, and most audits have no self-test.

    ends = binomtest(found, planted).proportion_ci(method="wilson") if planted else None
    return {
        "planted": planted,
        "found": found,
        "recall_percent": round(100 * found / planted, 1) if planted else None,
        "interval_percent": ends and [round(100 * float(end), 1) for end in ends],
    }


def _supported(findings: Sequence[Finding], readings: Readings, half: int) -> set[tuple[str, str]]:
    """Those that an audit of this half alone also takes for likely, with no other value."""
    middle = math.ceil(len(readings.voltage) / 2)
    rows = slice(middle, None) if half else slice(middle)
    times = None if readings.times is None else readings.times[rows]
    try:
        again = (
            audit_records(with_arrays(readings, itemgetter(rows), times=times, breaks=None)).findings
            if findings
            else []
        )
    except FeederproofError:  # Half may be too little to audit.
        return set()
    likely = {(f.kind, f.subject): f.found for f in again if f.confidence >= LIKELY}
    return {
        (f.kind, f.subject)
        for f in findings
        if (key := (f.kind, f.subject)) in likely
        if f.kind not in KINDS or len({f.found, likely[key]} - {None}) < 2
    }
