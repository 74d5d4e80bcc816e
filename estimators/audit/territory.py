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
        """Keep the small parts of an audit, so that its readings can be freed."""
        named = audit.solution.phases.named if audit.solution else None
        namings = named.naming_with_sequence.tolist() if named else None
        return cls(audit.findings, audit.doubts, audit.filled, audit.transfers, audit.statistics, namings)

    def as_text(self) -> str:
        """The summary as JSON, to be stored or sent to another process."""
        statistics = self.statistics and self.statistics.as_text()
        return json.dumps([self.findings, self.doubts, self.filled, self.transfers, statistics, self.namings])

    @classmethod
    def from_text(cls, text: str) -> "FeederSummary":
        """The inverse of `as_text`."""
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
    """The feeders whose phase names depend on the others' phase sequence, each with parameters that give it."""
    namings = {name: np.array(summary.namings) for name, summary in summaries.items() if summary.namings}
    shares = abc_shares_to_retry(namings, parameters)
    return {name: replace(parameters, abc_share=share) for name, share in shares.items()}


def compare_feeders(
    summaries: Mapping[str, FeederSummary], verified: Collection[tuple[str, str]], parameters: Parameters
) -> dict[str, FeederResult]:
    """Add the wrong feeders to each recorded feeder's findings, and give each load transfer to one feeder.

    `verified` has the (kind, meter) pairs that a crew has inspected.
    """
    statistics = {name: summary.statistics for name, summary in summaries.items() if summary.statistics}
    on_other_feeder: dict[str | None, list[Finding]] = {name: [] for name in summaries}
    for finding in wrong_feeders(statistics, parameters):
        if (finding.kind, finding.subject) not in verified:
            on_other_feeder[finding.recorded].append(finding)
    events = without_echoes([summary.transfers for summary in summaries.values()])
    return {
        name: _result(summary, on_other_feeder[name], feeder_events)
        for (name, summary), feeder_events in zip(summaries.items(), events, strict=True)
    }


def _result(summary: FeederSummary, on_other_feeder: list[Finding], events: list[Event]) -> FeederResult:
    """A meter whose true feeder is known is no longer merely foreign, and gets no value from its recorded feeder."""
    high_confidence = [finding for finding in on_other_feeder if finding.confidence >= HIGH_CONFIDENCE]
    elsewhere = {finding.subject for finding in high_confidence}

    def without_foreign(findings: list[Finding]) -> list[Finding]:
        return [finding for finding in findings if not (finding.kind == "foreign" and finding.subject in elsewhere)]

    return FeederResult(
        findings=[*without_foreign(summary.findings), *high_confidence],
        doubts=[
            *without_foreign(summary.doubts),
            *(finding for finding in on_other_feeder if finding.confidence < HIGH_CONFIDENCE),
        ],
        filled=[value for value in summary.filled if value.subject not in elsewhere],
        events=events,
    )
