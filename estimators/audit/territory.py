"""What only several feeders together can show: their phase sequence, wrong feeders, and whose section was switched.

The estimator that simulations score and the command `feederproof audit` both merge their feeders here.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.checks.events import Transfer, without_echoes
from feederproof.estimators.audit.checks.feeders import FeederStatistics, wrong_feeders
from feederproof.estimators.audit.feeder import FeederAudit
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.rotation import abc_shares_to_retry
from feederproof.estimators.contract import HIGH_CONFIDENCE, Event, Finding


class FeederSummary(NamedTuple):
    """All that the comparison needs of one feeder's audit, once its readings are gone."""

    findings: list[Finding]
    doubts: list[Finding]
    filled: list[Finding]
    transfers: list[Transfer]
    statistics: FeederStatistics | None
    namings: list[list[float]] | None  # as `GroupPhases.naming_with_sequence`

    @classmethod
    def of(cls, audit: FeederAudit) -> "FeederSummary":
        named = audit.solution.phases.named if audit.solution else None
        namings = named.naming_with_sequence.tolist() if named else None
        return cls(audit.findings, audit.doubts, audit.filled, audit.transfers, audit.statistics, namings)

    def as_text(self) -> str:
        statistics = self.statistics and self.statistics.as_text()
        return json.dumps([self.findings, self.doubts, self.filled, self.transfers, statistics, self.namings])

    @classmethod
    def from_text(cls, text: str) -> "FeederSummary":
        findings, doubts, filled, transfers, statistics, namings = json.loads(text)
        return cls(
            findings=[Finding(*row) for row in findings],
            doubts=[Finding(*row) for row in doubts],
            filled=[Finding(*row) for row in filled],
            transfers=[Transfer(Event(*event), jump) for event, jump in transfers],
            statistics=FeederStatistics.from_text(statistics) if statistics else None,
            namings=namings,
        )


class FeederResult(NamedTuple):
    """One feeder's part of the territory's answer."""

    findings: list[Finding]
    doubts: list[Finding]
    filled: list[Finding]
    events: list[Event]


def feeders_to_audit_again(summaries: Mapping[str, FeederSummary], parameters: Parameters) -> dict[str, Parameters]:
    """Those whose phase names depend on the phase sequence of the others, each with parameters that give it."""
    namings = {name: np.array(summary.namings) for name, summary in summaries.items() if summary.namings}
    shares = abc_shares_to_retry(namings, parameters)
    return {name: replace(parameters, abc_share=share) for name, share in shares.items()}


def compare_feeders(
    summaries: Mapping[str, FeederSummary], verified: Collection[tuple[str, str]], parameters: Parameters
) -> dict[str, FeederResult]:
    """By recorded feeder. `verified` has the (kind, meter) pairs that a crew has inspected."""
    statistics = {name: summary.statistics for name, summary in summaries.items() if summary.statistics}
    misplaced: dict[str | None, list[Finding]] = {name: [] for name in summaries}
    for finding in wrong_feeders(statistics, parameters):
        if (finding.kind, finding.subject) not in verified:
            misplaced[finding.recorded].append(finding)
    events = without_echoes([summary.transfers for summary in summaries.values()])
    return {
        name: _result(summary, misplaced[name], own_events)
        for (name, summary), own_events in zip(summaries.items(), events, strict=True)
    }


def _result(summary: FeederSummary, misplaced: list[Finding], events: list[Event]) -> FeederResult:
    """A meter whose true feeder is known is no longer merely foreign, and gets no value from its recorded feeder."""
    sure = [finding for finding in misplaced if finding.confidence >= HIGH_CONFIDENCE]
    elsewhere = {finding.subject for finding in sure}

    def without_foreign(findings: list[Finding]) -> list[Finding]:
        return [finding for finding in findings if not (finding.kind == "foreign" and finding.subject in elsewhere)]

    return FeederResult(
        findings=[*without_foreign(summary.findings), *sure],
        doubts=[
            *without_foreign(summary.doubts),
            *(finding for finding in misplaced if finding.confidence < HIGH_CONFIDENCE),
        ],
        filled=[value for value in summary.filled if value.subject not in elsewhere],
        events=events,
    )
