"""Count the site visits that any estimator's findings would take."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

from feederproof.estimators.contract import Finding, MeterRecord, Records
from feederproof.harness.scoring.findings import Verdict

MIN_SHARED_CLOCKS = 5  # meters. Faults of their own would not give so many the same offset.


def clock_offset(finding_value: str | None) -> str:
    """The offset in a clock finding, such as "1 h late". Its dates are dropped, as they differ a little by meter."""
    return re.sub(r" (from|until) [\d-]+", "", finding_value or "")


def visit_metrics(verdicts: Sequence[Verdict], records: Records) -> dict[str, float]:
    """The number of site visits, and the number that are wasted because none of their findings is right.

    A meter takes one visit for all its findings, and the meters of a transformer take one for a wrong phase that they
    share. A clock offset that many meters share takes none, because it is a setting of the head-end system that
    collects their readings.
    """
    findings = [verdict.finding for verdict in verdicts]
    offset_counts = Counter(clock_offset(finding.found) for finding in findings if finding.kind == "clock")
    phase_change_counts = Counter(_phase_change_of_transformer(finding, records) for finding in findings)

    sites = set()
    useful_sites = set()
    for _, finding, is_right in verdicts:
        if finding.kind == "clock" and offset_counts[clock_offset(finding.found)] >= MIN_SHARED_CLOCKS:
            continue
        phase_change = _phase_change_of_transformer(finding, records)
        is_shared = phase_change is not None and phase_change_counts[phase_change] > 1
        site = phase_change if is_shared else finding.subject
        sites.add(site)
        if is_right:
            useful_sites.add(site)
    return {"site_visits": len(sites), "wasted_site_visits": len(sites - useful_sites)}


def _phase_change_of_transformer(finding: Finding, records: Records) -> Hashable | None:
    """For a phase finding, the meter's recorded transformer with the old and the new phase."""
    transformer = records.meters.get(finding.subject, MeterRecord()).transformer
    if finding.kind == "phase" and transformer:
        return transformer, finding.recorded, finding.found
    return None
