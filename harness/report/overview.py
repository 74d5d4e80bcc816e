"""The top of the results page: what the run shows about each estimator, and the known misses."""

from collections.abc import Sequence
from statistics import mode

from feederproof.errors import count_and_noun
from feederproof.harness.files.results import Result, UtilityTotals
from feederproof.harness.report.calibration import calibrations
from feederproof.harness.report.claims import Claim, claims_summary
from feederproof.harness.report.grouping import by_estimator, distinct, group_by
from feederproof.harness.report.markdown import paragraphs, table_lines
from feederproof.harness.report.random_utilities import counts_over_all
from feederproof.harness.scoring.topology_limits import confident_false_per_1000


def overview_table(results: Sequence[Result], claims: Sequence[Claim]) -> list[str]:
    """Return a Markdown table with a row for each estimator that has a published claim or states a confidence."""
    # The claims are credited to the estimator that has the most reference figures.
    referenced_estimators = [result.estimator for result in results if result.reference]
    published_estimator = mode(referenced_estimators) if referenced_estimators else ""
    rows = []
    for estimator, estimator_results in by_estimator(results).items():
        sentences = []
        if claims and estimator == published_estimator:
            sentences.append(claims_summary(claims))
        sentences += _utility_sentences(estimator_results)
        sentences += _calibration_sentences(estimator_results)
        if sentences:
            missed_scenarios = _scenario_names(_known_misses(estimator_results))
            rows.append((estimator, " ".join(sentences), missed_scenarios or "none"))
    if not rows:
        return []
    return table_lines(("Estimator", "What this run shows", "Known misses, with their reasons below"), sorted(rows))


def known_misses_section(results: Sequence[Result]) -> list[str]:
    """Return a Markdown section with a row for each estimator and reason, or nothing if there is no known miss."""
    misses_by_reason = group_by(_known_misses(results), lambda miss: (miss.estimator, _reason_of(miss)))
    rows = [(estimator, _scenario_names(misses), reason) for (estimator, reason), misses in misses_by_reason.items()]
    if not rows:
        return []
    return paragraphs("## Known misses") + table_lines(("Estimator", "Scenario", "Why"), sorted(rows))


def _known_misses(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.status == "xfailed"]


def _reason_of(miss: Result) -> str:
    """The message of a known miss ends with "Expected: " and the check's `expect_failure`."""
    return miss.message.rpartition("Expected: ")[2]


def _scenario_names(results: Sequence[Result]) -> str:
    return ", ".join(distinct(result.scenario for result in results))


def _utility_sentences(results: Sequence[Result]) -> list[str]:
    return [
        _utility_sentence(counts_over_all(result.draws))
        for result in results
        if result.draws and result.draws.by_condition
    ]


def _utility_sentence(total: UtilityTotals) -> str:
    topology = total.topology
    if topology:
        return (
            f"On {total.draws:,} random utilities with meters on the primary, its mean topology error is "
            f"{topology.error_percent:.2f}% with kW and kvar and {topology.voltage_error_percent:.1f}% by voltage "
            f"alone, against {topology.chow_liu_error_percent:.1f}% for chow-liu."
        )
    recalls = [
        f"{100 * detected / injected:.0f}% of wrong {kind}s"
        for kind, (detected, injected) in total.found.items()
        if kind in ("phase", "transformer")
    ]
    return (
        f"On {total.draws:,} drawn utilities it makes {confident_false_per_1000(total):.1f} sure false "
        f"findings per 1,000 meters, and finds {' and '.join(recalls) or 'no wrong phase or transformer'}."
    )


def _calibration_sentences(results: Sequence[Result]) -> list[str]:
    """Sum up one estimator's confidence in its edges, or else in its findings if it also ran on random utilities."""
    summaries = {calibration.kind: calibration.summary for calibration in calibrations(results)}
    if "edges" in summaries:
        errors = [result.metrics["error_percent"] for result in results if "error_percent" in result.metrics]
        return [f"It is exact in {errors.count(0):,} of {count_and_noun(len(errors), 'case')}.", summaries["edges"]]
    if "findings" in summaries and any(result.draws for result in results):
        return [f"In the scenarios, {summaries['findings']}"]
    return []
