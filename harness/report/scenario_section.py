"""One scenario's section of the results page, in Markdown."""

from collections.abc import Sequence

from feederproof.harness.files.results import PaperChecks, Result, format_sweep_value
from feederproof.harness.report.claims import case_verdict, explanations
from feederproof.harness.report.escaping import markdown_text
from feederproof.harness.report.grouping import by_estimator, distinct, group_by
from feederproof.harness.report.markdown import paragraphs, table_lines, utility_lines
from feederproof.harness.report.ranking import seconds_per_estimate
from feederproof.harness.report.wording import extra_metric_titles, metric_text, short_key

# These metrics get a column wherever they have a value, whatever the limits. Topology error comes before them.
_STANDARD_METRIC_TITLES = {
    "phase_percent": "Phases %",
    "healthy_error_percent": "Error among the others",  # that is, among the meters that are not stuck
    "transformer_percent": "Transformers %",
    "site_visits": "Site visits",
}


def scenario_section(scenario: str, results: Sequence[Result]) -> list[str]:
    """Return the lines of a scenario's heading, description, table and notes."""
    lines = paragraphs(f"### {markdown_text(scenario)}")
    first = results[0]
    # A suite of random feeders is known by passing without metrics, and one of random utilities by its `draws`.
    is_random_feeders = all(result.is_acceptable and not result.metrics for result in results)
    if first.draws or is_random_feeders:
        return lines + _random_suite_lines(results)

    description = f"{markdown_text(first.description)} Seeds: {first.repeats:,}, from {first.seed}."
    lines += paragraphs(description.strip())
    asks_for_grid = "grid" in first.layout  # by the scenario's report.grid
    sweeps_several_keys = len(first.point) > 1
    if asks_for_grid and sweeps_several_keys:
        for estimator, estimator_results in by_estimator(results).items():
            lines += _error_grid(estimator, estimator_results)
    else:
        lines += _results_table(results)
    lines += paragraphs(*map(markdown_text, _notes(results)))
    if first.diagnostics:
        lines += _correlation_lines(first.diagnostics)
        lines += _breakdown_lines(first.diagnostics)
    return lines


def _random_suite_lines(results: Sequence[Result]) -> list[str]:
    lines = []
    for result in results:
        subject = f"{markdown_text(result.estimator)}, on {result.repeats:,} draws from seed {result.seed}."
        lines += paragraphs(f"{subject} {markdown_text(result.message)}")
        if result.draws:
            lines += utility_lines(result.draws)
    return lines


def _notes(results: Sequence[Result]) -> list[str]:
    """Explain the reference figures that are not reproduced, and then the unexpected failures."""
    failures = [result.message for result in results if result.message and result.status not in ("passed", "xfailed")]
    return distinct([*explanations(results), *failures])


def _results_table(results: Sequence[Result]) -> list[str]:
    """A table with a row for each result, without the columns that have no value."""
    columns = {}
    for key in results[0].point:
        columns[short_key(key, results[0].point)] = [_sweep_value_text(result.point[key]) for result in results]
    columns["Estimator"] = [result.estimator for result in results]
    columns["Error"] = [_error_text(result) for result in results]
    columns["Worst"] = [_worst_error_text(result) for result in results]
    for metric, title in _metric_titles(results).items():
        with_spread = metric != "phase_percent"
        columns[title] = [metric_text(result, metric, with_spread=with_spread) for result in results]
    columns["Reference"] = [f"{result.reference.error_percent:g}" if result.reference else "-" for result in results]
    columns["Reproduced"] = [case_verdict(result) for result in results]

    optional_columns = results[0].layout
    feeders = [result.feeder for result in results if result.feeder]
    if "buses" in optional_columns and len(feeders) == len(results):
        columns["Metered, merged, dropped"] = [
            f"{feeder.metered_buses}, {feeder.merged_buses}, {feeder.dropped_buses}" for feeder in feeders
        ]
    if "seconds" in optional_columns:
        columns["Seconds"] = [f"{seconds_per_estimate(result):.2f}" for result in results]

    filled_columns = {title: cells for title, cells in columns.items() if set(cells) != {"-"}}
    rows = zip(*filled_columns.values(), strict=True)
    return table_lines(list(filled_columns), rows)


def _metric_titles(results: Sequence[Result]) -> dict[str, str]:
    titles = dict(_STANDARD_METRIC_TITLES)
    for metric, title in extra_metric_titles(results).items():
        if metric != "error_percent":
            titles.setdefault(metric, title)
    return titles


def _error_text(result: Result) -> str:
    return metric_text(result, "error_percent") if result.metrics else result.status


def _worst_error_text(result: Result) -> str:
    if result.repeats > 1 and "error_percent" in result.spread:
        return f"{result.spread['error_percent'].worst:.2f}"
    return "-"


def _sweep_value_text(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} = {_sweep_value_text(part)}" for key, part in value.items()) or "as modelled"
    if isinstance(value, list):
        return ", ".join(map(_sweep_value_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format_sweep_value(value)


def _error_grid(estimator: str, results: Sequence[Result]) -> list[str]:
    """A table of one estimator's mean error, with a column for each value of the last swept key."""
    *row_keys, column_key = results[0].point
    first_value, *other_values = distinct(_sweep_value_text(result.point[column_key]) for result in results)
    *row_titles, column_title = (short_key(key, results[0].point) for key in results[0].point)
    header = [*row_titles, f"{column_title} = {first_value}", *other_values]

    def row_labels(result: Result) -> tuple[str, ...]:
        return tuple(_sweep_value_text(result.point[key]) for key in row_keys)

    rows = []
    for labels, row_results in group_by(results, row_labels).items():
        errors = [metric_text(result, "error_percent", with_spread=False) for result in row_results]
        rows.append([*labels, *errors])
    worst_phases = min(result.metrics.get("phase_percent", 0) for result in results)
    caption = f"Mean error of {markdown_text(estimator)}. Phases: {worst_phases:.2f}% or more in every cell."
    return table_lines(header, rows) + paragraphs(caption)


def _correlation_lines(checks: PaperChecks) -> list[str]:
    rows = []
    for correlation in checks.correlations:
        pairs = zip(correlation.values, correlation.reference, strict=True)
        cells = [f"{ours or 0:.4f} ({published:.4f})" for ours, published in pairs]
        rows.append([f"{correlation.bus}, phase {correlation.phase}", correlation.neighbour, *cells])
    lines = paragraphs("Correlation of voltage increments, with the published figure in brackets:")
    return lines + table_lines(("Channel", "With bus", "Phase a", "Phase b", "Phase c"), rows)


def _breakdown_lines(checks: PaperChecks) -> list[str]:
    breakdowns = {"By the chain rule": checks.breakdown, "As printed in the paper": checks.printed_breakdown}
    rows = []
    for name, terms in breakdowns.items():
        if terms:
            rows.append([name, *(f"{nats:.2f}" for nats in terms)])
    lines = paragraphs("Mean information between two buses, in nats:")
    return lines + table_lines(("Terms", "A (magnitudes)", "B (angles)", "C (angles)"), rows)
