"""The chart and the figures that the page shows for a visit."""

import numpy as np
import pytest

from feederproof import Finding
from feederproof.estimators.audit.findings.evidence import Evidence, Series
from feederproof.harness.work_list.evidence import chart_of
from feederproof.harness.work_list.visits import Visit

HOURS = np.arange(240)  # ten days from 1970-01-01


def evidence_with(test, **values_by_name):
    series = [Series(name, np.broadcast_to(values, HOURS.shape), 2) for name, values in values_by_name.items()]
    return Evidence(test, 3600 * HOURS, series)


def visit_for(*findings, parts=()):
    return Visit(findings, "", "", 0.99, parts=parts)


def wrong_phase(meter, since=None):
    return Finding("phase", meter, "a", "b", 0.99, since)


def chart_for(finding, evidence, has_times=True):
    return chart_of(visit_for(finding), {(finding.kind, finding.subject): evidence}, has_times)


def test_a_running_slope_is_shown_over_the_whole_period_and_its_end_is_the_figure():
    chart = chart_for(wrong_phase("m"), evidence_with("shared impedance", t1=np.linspace(0.1, 0.6, 240)))
    ((name, values),) = chart["series"]
    assert name == "t1"
    assert len(values) == 96
    assert (values[0], values[-1]) == (10, 60)
    assert chart["span"] == ["1970-01-01 00:00", "1970-01-10 23:00"]
    assert chart["figures"] == ["Shares 60% of its impedance with 2 meters of t1"]


@pytest.mark.parametrize(
    ("since", "span"),
    [
        ("1970-01-05", ["1970-01-03 12:00", "1970-01-07 11:00"]),
        ("1970-01-02", ["1970-01-01 00:00", "1970-01-04 23:00"]),
        (None, ["1970-01-07 00:00", "1970-01-10 23:00"]),
    ],
)
def test_a_voltage_is_shown_for_four_days_around_its_change_or_at_the_end(since, span):
    assert chart_for(wrong_phase("m", since), evidence_with("voltage", meter=0.01))["span"] == span


def test_missing_readings_are_gaps_and_missing_times_leave_the_span_blank():
    chart = chart_for(wrong_phase("m"), evidence_with("voltage", meter=np.nan), has_times=False)
    assert chart["series"] == [["meter", [None] * 96]]
    assert chart["span"] == ["", ""]


def test_the_meters_of_a_phase_visit_are_averaged_if_they_have_the_same_test():
    evidence_of = {
        ("phase", "m1"): evidence_with("feeder load", b=0.8),
        ("phase", "m2"): evidence_with("feeder load", b=1.0),
        ("phase", "m3"): evidence_with("shared impedance", b=0.1),
    }
    visit = visit_for(wrong_phase("m1"), wrong_phase("m2"), wrong_phase("m3"))
    assert chart_of(visit, evidence_of, has_times=True)["series"] == [["b", [90] * 96]]


def test_a_switch_has_the_rms_error_of_each_state():
    evidence = evidence_with("switch", measured=0.010, recorded=0.007, proposed=0.011)
    chart = chart_for(Finding("switch", "s", "open", "closed", 0.99), evidence)
    assert chart["figures"] == ["Left unexplained: 0.300% as recorded, 0.100% as proposed"]


def test_a_visit_of_several_parts_has_the_first_chart_and_all_the_figures():
    findings = [Finding("resistance", "m", None, "3 times", 0.99), wrong_phase("m")]
    evidence_of = {
        ("resistance", "m"): evidence_with("own load", meter=0.006, typical=0.002),
        ("phase", "m"): evidence_with("shared impedance", t1=0.5),
    }
    visit = visit_for(*findings, parts=tuple(map(visit_for, findings)))
    chart = chart_of(visit, evidence_of, has_times=True)
    assert [name for name, _ in chart["series"]] == ["meter", "typical"]
    assert chart["figures"] == [
        "Its voltage falls by 0.60% per kW, and a typical one's by 0.20%",
        "Shares 50% of its impedance with 2 meters of t1",
    ]
