"""What the audit's page shows for a visit: the evidence for its findings as a chart, and its figures in words.

A *running slope* is a regression's sum of products so far, over its whole sum of squares, so it ends at the slope.
`Evidence` says what the series of each test are. In the titles, a voltage's "answer" to a load is its sensitivity.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feederproof.errors import count_and_noun
from feederproof.estimators.audit.findings.evidence import Evidence, Series
from feederproof.estimators.contract import Finding, Floats, Ints
from feederproof.harness.work_list.visits import Visit

_CHART_SAMPLES = 96  # four hourly days, which a chart can still show one by one
_SAMPLES_BEFORE_CHANGE = 36
_TITLES = {
    "shared impedance": "Running answer to their load, against that to its own",
    "feeder load": "Running answer to the feeder's load, against the usual one",
    "own load": "Running fall in voltage per kW of its own",
    "voltage": "Voltage as read, less its daily profile",
    "switch": "Change in voltage, less each phase's mean",
}


def chart_of(visit: Visit, evidence_of: Mapping[tuple[str, str], Evidence], has_times: bool) -> dict[str, Any]:
    """Return the data from which the page draws a visit's chart.

    Args:
        evidence_of: The evidence for each finding, by its kind and subject.
        has_times: Whether the readings have time stamps.

    Returns:
        The `title`; the `span` from the first time to the last; the name of each of the `series` and its values, in
        percent; and the `figures`, which are lines of text.
    """
    if visit.parts:
        charts = [chart_of(part, evidence_of, has_times) for part in visit.parts]
        figures = []
        for chart in charts:
            figures += chart["figures"]
        return charts[0] | {"figures": figures}

    evidences = [evidence_of[finding.kind, finding.subject] for finding in visit.findings]
    # The meters of a transformer or a lateral have one wrong phase, so their series are averaged.
    evidence = _mean_evidence(evidences) if visit.kind == "phase" else evidences[0]
    samples = _samples_to_show(evidence, visit.findings[0])
    return {
        "title": _TITLES[evidence.test],
        "span": _time_span(evidence.seconds[samples]) if has_times else ["", ""],
        "series": [[series.name, _chart_values(series.values[samples])] for series in evidence.series],
        "figures": _figures(evidence),
    }


def _mean_evidence(evidences: Sequence[Evidence]) -> Evidence:
    """Average the first evidence with those of the others that have the same test and the same series."""
    first = evidences[0]
    values = []
    for evidence in evidences:
        if evidence.test == first.test and _series_names(evidence) == _series_names(first):
            values.append([series.values for series in evidence.series])
    means = np.mean(values, axis=0)
    mean_series = [series._replace(values=mean) for series, mean in zip(first.series, means, strict=True)]
    return first._replace(series=mean_series)


def _series_names(evidence: Evidence) -> list[str]:
    return [series.name for series in evidence.series]


def _samples_to_show(evidence: Evidence, finding: Finding) -> Ints:
    """A running slope is shown over the whole period, and a voltage around its change or at the end."""
    sample_count = len(evidence.seconds)
    is_running_slope = evidence.test not in ("voltage", "switch")
    if is_running_slope:
        return np.linspace(0, sample_count - 1, _CHART_SAMPLES).round().astype(int)
    change_seconds = np.datetime64(finding.since, "s").astype(int) if finding.since else evidence.seconds[-1]
    change_sample = np.searchsorted(evidence.seconds, change_seconds)
    latest_start = max(sample_count - _CHART_SAMPLES, 0)
    start = int(np.clip(change_sample - _SAMPLES_BEFORE_CHANGE, 0, latest_start))
    return np.arange(start, min(start + _CHART_SAMPLES, sample_count))


def _time_span(seconds: Ints) -> list[str]:
    """Return the first and the last of these times, to the minute."""
    ends = seconds[[0, -1]].astype("datetime64[s]").astype("datetime64[m]")
    return [str(time).replace("T", " ") for time in ends]


def _chart_values(values: Floats) -> list[float | None]:
    """Return the values in percent. NaN and 0 stand for a missing reading, which leaves a gap in the chart."""
    return [round(100 * value, 3) if value else None for value in np.nan_to_num(values).tolist()]


def _figures(evidence: Evidence) -> list[str]:
    if evidence.test == "shared impedance":
        return [
            f"Shares {_slope_percent(series):.0f}% of its impedance "
            f"with {count_and_noun(series.meter_count, 'meter')} of {series.name}"
            for series in evidence.series
        ]
    if evidence.test == "feeder load":
        return [
            f"Has {_slope_percent(series):.0f}% of the usual answer to the load of {series.name}"
            for series in evidence.series
        ]
    if evidence.test == "own load":
        meter_slope, typical_slope = map(_slope_percent, evidence.series)
        return [f"Its voltage falls by {meter_slope:.2f}% per kW, and a typical one's by {typical_slope:.2f}%"]
    if evidence.test == "switch":
        measured, as_recorded, as_proposed = evidence.series
        recorded_error = _rms_error_percent(measured, as_recorded)
        proposed_error = _rms_error_percent(measured, as_proposed)
        return [f"Left unexplained: {recorded_error:.3f}% as recorded, {proposed_error:.3f}% as proposed"]
    return []


def _slope_percent(running_slope: Series) -> float:
    """A running slope ends at the slope of the whole regression."""
    return float(100 * running_slope.values[-1])


def _rms_error_percent(measured: Series, prediction: Series) -> float:
    return float(100 * np.sqrt(np.mean((measured.values - prediction.values) ** 2)))
